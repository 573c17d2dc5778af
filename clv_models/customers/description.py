"""Tables that describe a base."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clv_models.arrays import dot

if TYPE_CHECKING:
    from clv_models.customers.base import CustomerBase


def customer_table(base: "CustomerBase") -> pd.DataFrame:
    table = pd.DataFrame({"x": base.x, "t_x": base.t_x, "T": base.T, "weight": base.weights}, index=base.ids)
    spend = base._repeat_spend
    table["mean_spend"] = np.nan if spend is None else spend / np.where(base.x > 0, base.x, np.nan)
    if base._log is not None:
        log = base._log
        first, has_bought = log.totals.first_tick, log.purchases > 0
        if log.signed_up is not None:
            table["signup"], repeats = base._clock.dates(first), log.repeats
            first = np.where(log.signed_up, log.totals.last_tick, first)
            np.minimum.at(first, log.customer[repeats], log.ticks[repeats])
        table["first_purchase"] = base._clock.dates(first).where(has_bought)
        table["last_purchase"] = base._clock.dates(log.totals.last_tick).where(has_bought)
        table["purchases"] = log.purchases
        table["revenue"] = base._log.revenue if base.has_amounts else np.nan
    return table


def describe(base: "CustomerBase") -> pd.Series:
    weights, repeaters = base.weights, base.x > 0
    customers = float(weights.sum())
    repeat_purchases = dot(weights, base.x.astype(np.float64))
    purchases = dot(weights, (base.x + 1 if base._log is None else base._log.purchases).astype(np.float64))
    figures: dict[str, object] = {"time_unit": base.time_unit}
    if base._log is not None:
        figures |= {"start": base.start, "end": base.end}
    figures |= {
        "customers": _whole(customers),
        "purchases": _whole(purchases),
        "purchases_per_customer": purchases / customers,
        "one_time_share": float(weights[~repeaters].sum() / customers),
        "mean_age": dot(weights, base.T) / customers,
    }
    if repeat_purchases:
        gaps = base.t_x[repeaters] / base.x[repeaters]
        figures["mean_time_between_purchases"] = float(np.average(gaps, weights=weights[repeaters]))
    if base._log is not None and base.has_amounts:
        revenue = dot(weights, base._log.revenue)
        figures |= {
            "revenue": revenue,
            "refunds": dot(weights[base._log.customer], base._log.refunded),
            "revenue_per_purchase": revenue / (purchases or np.nan),
        }
    if base._log is not None:
        figures["rows_set_aside"] = sum(base.set_aside.values())
    return pd.Series(figures, dtype=object, name="summary")


def _whole(count: float) -> float:
    return int(count) if count.is_integer() else count
