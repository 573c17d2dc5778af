"""What a fit expects of a whole base, beside what happened."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, dot, sum_by
from clv_models.customers.base import CustomerBase
from clv_models.customers.clock import Moment
from clv_models.customers.holdout import Holdout
from clv_models.customers.periods import natural_period, period_ends, totals_by_period
from clv_models.errors import InputError
from clv_models.purchases.histories import States

if TYPE_CHECKING:
    from clv_models.purchases.fit import PurchaseFit


def count_chances(fit: "PurchaseFit", states: States, horizon: Floats, max_count: int) -> Floats:
    """For customers who are alive, the chances of 0 to `max_count` or more purchases."""
    if not (isinstance(max_count, int | np.integer) and max_count >= 1):
        raise InputError(f"max_count must be a whole number of at least 1, not {max_count!r}.")
    chances = fit.model._counts_if_alive(fit._values, states, horizon, max_count)
    return np.column_stack([chances, np.maximum(1 - chances.sum(axis=1), 0.0)])


def _at_arrival(base: CustomerBase) -> tuple[States, Floats, Floats]:
    """The customers just after their first purchase: their states, the time left to the base's end, and weights."""
    group, ages = pd.factorize(base.T, sort=True)
    return States(np.zeros(len(ages), np.int64), np.zeros(len(ages))), ages, sum_by(group, base.weights, len(ages))


def frequencies(fit: "PurchaseFit", base: CustomerBase, max_count: int) -> pd.DataFrame:
    states, ages, weights = _at_arrival(base)
    expected = weights @ count_chances(fit, states, ages, max_count)
    actual = sum_by(np.minimum(base.x, max_count), base.weights, max_count + 1)
    index = pd.RangeIndex(max_count + 1, name="repeat_purchases")
    return pd.DataFrame({"actual": actual, "expected": expected}, index=index)


def tracking(
    fit: "PurchaseFit", base: CustomerBase, holdout: Holdout | None, until: Moment | None, every: str | None
) -> pd.DataFrame:
    log, clock = base._ledger("Tracking over calendar time"), base._clock
    observed_until = base._end_tick if holdout is None else holdout._end_tick
    last = observed_until if until is None else clock.last_tick_of(until, "until")
    if last < base._start_tick:
        raise InputError(f"until, {until}, is before the first purchase, {clock.text(base._start_tick)}.")
    ends = period_ends(base, last, every or natural_period(base, last))

    repeats = log.bought & (log.ticks > log.totals.first_tick[log.customer])
    actual = totals_by_period(log, base.weights, repeats, ends)
    if holdout is not None:
        actual += totals_by_period(holdout._log, base.weights, holdout._log.bought, ends)

    states, ages, weights = _at_arrival(base)
    cumulative = [
        dot(weights, fit.model._purchases_if_alive(fit._values, states, np.maximum(ages + offset, 0.0), 0.0))
        for offset in clock.periods(ends - base._end_tick)
    ]
    return pd.DataFrame(
        {"actual": np.where(ends <= observed_until, actual, np.nan), "expected": np.diff(cumulative, prepend=0.0)},
        index=clock.dates(ends).rename("period_end"),
    )
