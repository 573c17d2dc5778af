"""The forecast of a purchase fit and a spend fit together."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from clv_models.customers.base import CustomerBase
from clv_models.workflow.options import Options
from clv_models.workflow.results import PURCHASES, SPEND, FinalFits

Fits = Mapping[str, Any]
"""By role."""


def fits_of(final: FinalFits) -> dict[str, Any]:
    return {role: attempt.fit for role, attempt in final.by_role.items()}


def expected_values(fits: Fits, base: CustomerBase, options: Options) -> pd.DataFrame:
    """By customer, the purchase fit's predictions with `expected_spend`, `expected_revenue` and `clv`."""
    prediction = options.prediction
    table = fits[PURCHASES].predict(base, options.horizon, prediction.annual_discount_rate, prediction.clv_horizon)
    return with_money(table, fits, base, options)


def expected_spend(fits: Fits, base: CustomerBase, options: Options) -> np.ndarray:
    """That column of `expected_values`, without the rest where it can be had alone."""
    if SPEND in fits and not fits[PURCHASES].model.tags.models_spend:
        return fits[SPEND].predict(base)["expected_spend"].to_numpy()
    return expected_values(fits, base, options)["expected_spend"].to_numpy()


def with_money(table: pd.DataFrame, fits: Fits, base: CustomerBase, options: Options) -> pd.DataFrame:
    columns = {name: values.to_numpy() for name, values in table.items() if name != "value"}
    if "expected_spend" in columns:
        spend = columns["expected_spend"]
    elif SPEND in fits:
        spend = fits[SPEND].predict(base)["expected_spend"].to_numpy()
    else:
        spend = np.full(len(base), 0.0 if base.has_amounts else np.nan)
    # With several subscriptions at once, the purchases within the horizon have a mean amount of their own.
    revenue = columns["expected_revenue"] if "value" in table else spend * columns["expected_purchases"]
    money = {
        "expected_spend": spend,
        "expected_revenue": revenue,
        "clv": options.prediction.margin * base._margins * spend * columns["discounted_purchases"],
    }
    return pd.DataFrame(columns | money, index=base.ids, copy=False)
