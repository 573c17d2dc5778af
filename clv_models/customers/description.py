"""Tables that describe a base."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, dot, sum_by
from clv_models.customers.clock import Clock
from clv_models.customers.ledger import Ledger
from clv_models.customers.summaries import Summary


def customer_table(ids: pd.Index, summary: Summary, log: Ledger | None, clock: Clock) -> pd.DataFrame:
    """One row for each customer. Dates and revenue need the log."""
    table = pd.DataFrame({"x": summary.x, "t_x": summary.t_x, "T": summary.T, "weight": summary.weights}, index=ids)
    spend = summary.repeat_spend
    table["mean_spend"] = np.nan if spend is None else spend / np.where(summary.x > 0, summary.x, np.nan)
    if log is None:
        return table
    first, has_bought = log.totals.first_tick, log.purchases > 0
    if log.signed_up is not None:
        table["signup"], repeats = clock.dates(first), log.repeats
        first = np.where(log.signed_up, log.totals.last_tick, first)
        np.minimum.at(first, log.customer[repeats], log.ticks[repeats])
    table["first_purchase"] = clock.dates(first).where(has_bought)
    table["last_purchase"] = clock.dates(log.totals.last_tick).where(has_bought)
    table["purchases"] = log.purchases
    table["revenue"] = np.nan if spend is None else log.revenue
    return table


def base_figures(summary: Summary, log: Ledger | None, set_aside: Mapping[str, int]) -> dict[str, object]:
    """The counts, means and sums of the whole base, with each customer counted by weight."""
    weights, repeaters = summary.weights, summary.x > 0
    customers = float(weights.sum())
    repeat_purchases = dot(weights, summary.x.astype(np.float64))
    purchases = dot(weights, (summary.x + 1 if log is None else log.purchases).astype(np.float64))
    figures: dict[str, object] = {
        "customers": _whole(customers),
        "purchases": _whole(purchases),
        "purchases_per_customer": purchases / customers,
        "one_time_share": float(weights[~repeaters].sum() / customers),
        "mean_age": dot(weights, summary.T) / customers,
    }
    if repeat_purchases:
        gaps = summary.t_x[repeaters] / summary.x[repeaters]
        figures["mean_time_between_purchases"] = float(np.average(gaps, weights=weights[repeaters]))
    if log is None:
        return figures
    if summary.repeat_spend is not None:
        revenue = dot(weights, log.revenue)
        figures |= {
            "revenue": revenue,
            "refunds": dot(weights[log.customer], log.refunded),
            "revenue_per_purchase": revenue / (purchases or np.nan),
        }
    return figures | {"rows_set_aside": sum(set_aside.values())}


def _whole(count: float) -> float:
    return int(count) if count.is_integer() else count


def period_figures(log: Ledger, weights: Floats, clock: Clock, has_amounts: bool) -> dict[str, object]:
    """Of the purchases in one period's log. The means by customer are over those who bought in it."""
    customer, ticks = log.customer[log.bought], log.ticks[log.bought]
    counts, weight = np.bincount(customer, minlength=len(weights)), weights[customer]
    is_later = np.append(False, customer[1:] == customer[:-1])[: len(customer)]
    gaps = sum_by(customer[is_later], clock.periods(np.diff(ticks)[is_later[1:]]), len(weights))
    buyers, repeaters = counts > 0, counts > 1
    figures: dict[str, object] = {
        "first_purchase": clock.date(int(ticks.min())) if len(ticks) else pd.NaT,
        "last_purchase": clock.date(int(ticks.max())) if len(ticks) else pd.NaT,
        "customers": _whole(float(weights[buyers].sum())),
        "purchases": _whole(float(weight.sum())),
        "one_time_share": weights[counts == 1].sum() / (weights[buyers].sum() or np.nan),
        **_with_spread("purchases_per_customer", counts[buyers].astype(np.float64), weights[buyers]),
        **_with_spread("time_between_purchases", gaps[repeaters] / (counts[repeaters] - 1), weights[repeaters]),
    }
    if has_amounts:
        figures |= _with_spread("amount", log.net[log.bought], weight) | {"revenue": dot(weights, log.revenue)}
    return figures


def _with_spread(name: str, values: Floats, weights: Floats) -> dict[str, float]:
    """The mean, and the sample's standard deviation."""
    total = weights.sum()
    mean = dot(weights, values) / total if total else np.nan
    spread = np.sqrt(dot(weights, (values - mean) ** 2) / (total - 1)) if total > 1 else np.nan
    return {f"mean_{name}": float(mean), f"sd_{name}": float(spread)}
