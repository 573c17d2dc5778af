"""Purchase logs drawn from a model."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, Ints
from clv_models.customers.base import CustomerBase
from clv_models.customers.clock import Clock, Moment
from clv_models.errors import InputError

if TYPE_CHECKING:
    from clv_models.purchases.model import PurchaseModel

_EXACT = Clock("hour")


def simulate_new_customers(
    model: "PurchaseModel",
    values: Floats,
    customers: int,
    periods: float,
    acquisition_periods: float,
    start: Moment,
    time_unit: str,
    seed: int,
) -> pd.DataFrame:
    if not (isinstance(customers, int | np.integer) and customers >= 1):
        raise InputError(f"customers must be a whole number of at least 1, not {customers!r}.")
    if not (0 < periods < math.inf and 0 <= acquisition_periods <= periods):
        raise InputError("periods must be positive, and acquisition_periods between 0 and periods.")
    clock, random = Clock(time_unit), np.random.default_rng(seed)
    # Whole ticks, so that the last day is watched to its end.
    first = clock.tick_of(start, "start")
    arrivals = first + random.integers(max(clock.whole_ticks(acquisition_periods), 1), size=customers)
    ids = pd.RangeIndex(1, customers + 1)
    return _draw_log(model, values, ids, arrivals, first + clock.whole_ticks(periods), clock, random)


def simulate_like(model: "PurchaseModel", values: Floats, base: CustomerBase, seed: int) -> pd.DataFrame:
    arrivals = base._ledger("A simulation of a base").totals.first_tick
    return _draw_log(model, values, base.ids, arrivals, base._end_tick, base._clock, np.random.default_rng(seed))


def _draw_log(
    model: "PurchaseModel",
    values: Floats,
    ids: pd.Index,
    arrivals: Ints,
    end_tick: int,
    clock: Clock,
    random: np.random.Generator,
) -> pd.DataFrame:
    within_tick = random.random(len(ids))
    customer, times = model._draw(values, (end_tick + 1 - arrivals - within_tick) / clock.ticks_per_unit, random)
    firsts = np.searchsorted(customer, np.arange(len(ids)))
    customer, times = np.insert(customer, firsts, np.arange(len(ids))), np.insert(times, firsts, 0.0)
    microseconds = ((within_tick[customer] + times * clock.ticks_per_unit) * clock._tick).astype(np.int64)
    stamps = np.minimum(arrivals[customer] * clock._tick + microseconds, (end_tick + 1) * clock._tick - 1)
    return pd.DataFrame({"customer_id": ids[customer], "date": _EXACT.dates(stamps)})
