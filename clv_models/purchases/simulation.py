"""Purchase logs drawn from a model."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, Ints
from clv_models.customers.base import CustomerBase
from clv_models.customers.clock import Clock, Moment
from clv_models.errors import InputError, whole_number

_EXACT = Clock("hour")


def arrivals(
    customers: int,
    periods: float,
    acquisition_periods: float,
    start: Moment,
    time_unit: str,
    random: np.random.Generator,
) -> CustomerBase:
    """A base of first purchases alone."""
    whole_number(customers, "customers", 1)
    if not (0 < periods < math.inf and 0 <= acquisition_periods <= periods):
        raise InputError("periods must be positive, and acquisition_periods between 0 and periods.")
    clock = Clock(time_unit)
    # Whole ticks, so that the last day is watched to its end.
    first = clock.tick_of(start, "start")
    ticks = first + random.integers(max(clock.whole_ticks(acquisition_periods), 1), size=customers)
    ids = pd.RangeIndex(1, customers + 1)
    log = pd.DataFrame({"customer_id": ids, "date": clock.dates(ticks)})
    end = clock.date(first + clock.whole_ticks(periods))
    return CustomerBase.from_transactions(log, time_unit=time_unit, end=end)


def as_log(
    base: CustomerBase, draw: Callable[[Floats, Floats], tuple[Ints, Floats]], random: np.random.Generator
) -> pd.DataFrame:
    """The base's first purchases, and the repeats that `draw` gives: the customer and age of each, sorted by both.

    `draw` is told when each customer arrived, in periods from the base's end, and the age until which to draw.
    """
    ids, clock, end_tick = base.ids, base._clock, base._end_tick
    first_ticks, within_tick = base._ledger("A simulation of a base").totals.first_tick, random.random(len(ids))
    arrived = (first_ticks + within_tick - end_tick) / clock.ticks_per_unit
    customer, times = draw(arrived, 1 / clock.ticks_per_unit - arrived)
    firsts = np.searchsorted(customer, np.arange(len(ids)))
    customer, times = np.insert(customer, firsts, np.arange(len(ids))), np.insert(times, firsts, 0.0)
    microseconds = ((within_tick[customer] + times * clock.ticks_per_unit) * clock._tick).astype(np.int64)
    stamps = np.minimum(first_ticks[customer] * clock._tick + microseconds, (end_tick + 1) * clock._tick - 1)
    return pd.DataFrame({"customer_id": ids[customer], "date": _EXACT.dates(stamps)})
