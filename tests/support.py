"""Data that several test modules use."""

from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import clv_models as clv

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"

# True values to simulate from. The shared tests fail if a registered family is missing here.
TRUTH = {
    "nbd": {"r": 0.7, "alpha": 9.0},
    "pareto_nbd": {"r": 0.8, "alpha": 6.0, "s": 0.7, "beta": 15.0},
    "bg_nbd": {"r": 0.6, "alpha": 5.0, "a": 0.8, "b": 3.0},
}
SPEND_TRUTH = {"p": 5.0, "q": 4.0, "gamma": 20.0}


def shared(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, which is not part of the repository")
    return path


@cache
def simulated_log(family="pareto_nbd", customers=1500, periods=104, seed=0):
    model = clv.registry.PURCHASE_MODELS[family]()
    log = model.simulate(TRUTH[family], customers=customers, periods=periods, acquisition_periods=13, seed=seed)
    return clv.GammaGamma().simulate(SPEND_TRUTH, log, seed=seed)


def simulated_base(family="pareto_nbd", customers=1500, time_unit="week", seed=0):
    log = simulated_log(family, customers, seed=seed)
    return clv.CustomerBase.from_transactions(log, amount="amount", time_unit=time_unit)


def base_of(rows, **options):
    frame = pd.DataFrame(rows, columns=["customer_id", "date", "amount"])
    return clv.CustomerBase.from_transactions(frame, amount="amount", **options)


def histories(*rows, **options):
    return clv.CustomerBase.from_summary(pd.DataFrame(rows, columns=["x", "t_x", "T"]), **options)
