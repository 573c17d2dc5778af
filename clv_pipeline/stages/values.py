"""Each customer's forecast and value."""

from typing import Any

import numpy as np
import pandas as pd

from clv_models import CustomerBase
from clv_models.estimation.intervals import PercentileInterval
from clv_pipeline.config import Settings

PURCHASES, SPEND = "purchases", "spend"
TOTALS = ["p_alive", "expected_purchases", "expected_revenue", "clv"]
_HISTORY = ["first_purchase", "last_purchase", "purchases", "revenue"]


def forecast(fits: dict[str, Any], base: CustomerBase, settings: Settings) -> pd.DataFrame:
    options = settings.prediction
    table = fits[PURCHASES].predict(base, settings.horizon, options.annual_discount_rate, options.clv_horizon)
    if SPEND in fits:
        spend = fits[SPEND].predict(base)["expected_spend"].to_numpy()
    else:
        spend = np.full(len(base), 0.0 if base.has_amounts else np.nan)
    columns = {name: values.to_numpy() for name, values in table.items()}
    money = {
        "expected_spend": spend,
        "expected_revenue": spend * columns["expected_purchases"],
        "clv": options.margin * spend * columns["discounted_purchases"],
    }
    return pd.DataFrame(columns | money, index=base.ids, copy=False)


def value_customers(
    fits: dict[str, Any],
    samples: dict[str, pd.DataFrame],
    base: CustomerBase,
    cohort: str,
    notes: list[str],
    settings: Settings,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of customers, and the cohort's totals in each bootstrap sample."""
    table = forecast(fits, base, settings)
    low = high = np.full(len(base), np.nan)
    totals = {}
    if samples:
        numbers = samples[PURCHASES].index
        interval = PercentileInterval(table["clv"].to_numpy(), len(numbers), settings.uncertainty.level)
        for number in numbers:
            again = forecast({role: fit.at(samples[role].loc[number]) for role, fit in fits.items()}, base, settings)
            interval.add(again["clv"].to_numpy())
            totals[number] = [again[name].to_numpy().sum() for name in TOTALS]
        if base.has_amounts:
            low, high = interval.bounds()
    if not base.has_amounts:
        notes = [*notes, "The input has no amounts, so the money columns are empty."]
    elif not samples:
        notes = [*notes, "No bootstrap, so no interval."]

    customers = base.to_frame()[_HISTORY].join(table.drop(columns="discounted_purchases"))
    customers.insert(0, "cohort", cohort)
    customers.insert(1, "model", fits[PURCHASES].model.name)
    note = " ".join(filter(None, notes))
    refunded = f"{note} Refunds exceed the purchases in this log, so revenue is negative.".strip()
    customers = customers.assign(
        clv_low=low,
        clv_high=high,
        note=pd.Series(note, index=base.ids).mask(customers["revenue"] < 0, refunded),
        discounted_purchases=table["discounted_purchases"],
    )
    return customers.reset_index(), pd.DataFrame.from_dict(totals, orient="index", columns=TOTALS)
