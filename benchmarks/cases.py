"""The work that `speed.py` times, and the simulated data for it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

PARAMS = {"r": 0.55, "alpha": 10.6, "s": 0.6, "beta": 11.7}
EFFECTS = {"purchase.z": 0.5, "attrition.z": -0.3}
WEEKS = 104
HORIZON = 52
ACQUISITION_WEEKS = 13
START = "2020-01-05"


@dataclass(frozen=True)
class Case:
    title: str
    write: Callable[[Path], None]
    peers: tuple[str, ...] = ("CLVTools",)


def write(customers: int, kind: str | None, folder: Path) -> None:
    """The log, and a table of the covariate `z`, which acts on both rates. `kind` names that table."""
    import numpy as np
    import pandas as pd

    import clv_models as clv

    log = clv.ParetoNBD().simulate(
        PARAMS, customers=customers, periods=WEEKS, acquisition_periods=ACQUISITION_WEEKS, start=START
    )
    if kind is not None:
        base, random = clv.CustomerBase.from_transactions(log), np.random.default_rng(0)
        weeks = pd.DataFrame({"date": pd.date_range(START, periods=WEEKS + HORIZON + 2, freq="7D")})
        table = pd.DataFrame({"customer_id": base.ids})
        if kind == "calendar":
            table = weeks.assign(z=weeks["date"].dt.month.isin([6, 11, 12]).astype(int))
        else:
            table = table.merge(weeks, how="cross") if kind == "panel" else table
            table["z"] = (random.random(len(table)) < (0.25 if kind == "panel" else 0.5)).astype(int)
        table.to_csv(folder / f"{kind}.csv", index=False)
        model = clv.ParetoNBD(purchase="z", attrition="z")
        log = model.with_params(base.with_covariates(**{kind: table}), PARAMS | EFFECTS, hessian=False).simulate()
    log.assign(date=log["date"].dt.normalize()).sort_values("date").to_csv(folder / "log.csv", index=False)


CASES = {
    "million": Case(
        "Pareto/NBD, log to predictions, 1,000,000 customers",
        partial(write, 1_000_000, None),
        ("CLVTools", "PyMC-Marketing", "BTYDplus", "lifetimes"),
    ),
    "bootstrap": Case("100 bootstrap samples with predictions, 10,000 customers", partial(write, 10_000, None)),
    "static": Case("A binary static covariate, 1,000,000 customers", partial(write, 1_000_000, "customers")),
    "calendar": Case("A calendar covariate, 10,000 customers", partial(write, 10_000, "calendar")),
    "panel": Case("A weekly panel, 10,000 customers", partial(write, 10_000, "panel")),
    "calendar_million": Case("A calendar covariate, 1,000,000 customers", partial(write, 1_000_000, "calendar"), ()),
}
