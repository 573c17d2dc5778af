"""Each customer's forecast and value."""

from typing import Any

import numpy as np
import pandas as pd

from clv_models import CustomerBase
from clv_models.estimation.intervals import PercentileInterval
from clv_pipeline.config import Settings
from clv_pipeline.stages.dataset import PERIOD, Dataset

PURCHASES, SPEND = "purchases", "spend"
TOTALS = ["p_alive", "expected_purchases", "expected_revenue", "clv"]
UNPAID = "Has paid nothing after refunds, but is expected to spend like the average customer."
NO_INTERVAL = "No bootstrap, so no interval."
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


def history_of(base: CustomerBase, dataset: Dataset, cohort: str, model: str, settings: Settings) -> pd.DataFrame:
    """The first columns of the customers' table. They show all of the past, even where the model sees less."""
    whole = base if settings.data.start is None else dataset.base(settings, with_covariates=False)
    table = whole.to_frame()[_HISTORY]
    pooled = dataset.members is not None and PERIOD in dataset.members
    table.insert(0, "cohort", dataset.members[PERIOD] if pooled else cohort)  # type: ignore[index]
    table.insert(1, "model", model)
    return table


def value_customers(
    fits: dict[str, Any],
    samples: dict[str, pd.DataFrame],
    base: CustomerBase,
    history: pd.DataFrame,
    notes: list[str],
    settings: Settings,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of customers, and the cohort's totals in each bootstrap sample.

    `history` has each customer's cohort, model and past.
    """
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
        notes = [*notes, NO_INTERVAL]

    customers = history.join(table.drop(columns="discounted_purchases"))
    note = pd.Series(" ".join(filter(None, notes)), index=base.ids)
    own_notes = {
        "Refunds exceed the purchases in this log, so revenue is negative.": customers["revenue"] < 0,
        UNPAID: (customers["purchases"] > 1) & (customers["revenue"] < 1e-9 * customers["expected_spend"]),
        "Signed up, but has not bought yet.": customers["purchases"] == 0,
        "No purchase since data.start, so the whole history is used.": customers["last_purchase"]
        < (settings.data.start or pd.NaT),
    }
    for text, applies in own_notes.items():
        if applies.any():
            note[applies] = (note[applies] + f" {text}").str.strip()
    customers = customers.assign(
        clv_low=low,
        clv_high=high,
        note=note,
        discounted_purchases=table["discounted_purchases"],
    )
    return customers.reset_index(), pd.DataFrame.from_dict(totals, orient="index", columns=TOTALS)
