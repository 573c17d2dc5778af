"""Purchase logs drawn from a model."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clv_models.arrays import Floats
from clv_models.customers.base import CustomerBase
from clv_models.customers.clock import Clock, Moment
from clv_models.errors import InputError
from clv_models.purchases.rates import People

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
    log = pd.DataFrame({"customer_id": ids, "date": clock.dates(arrivals)})
    end = clock.date(first + clock.whole_ticks(periods))
    return _draw_log(model, values, CustomerBase.from_transactions(log, time_unit=time_unit, end=end), random)


def simulate_like(model: "PurchaseModel", values: Floats, base: CustomerBase, seed: int) -> pd.DataFrame:
    return _draw_log(model, values, base, np.random.default_rng(seed))


def _draw_log(model: "PurchaseModel", values: Floats, base: CustomerBase, random: np.random.Generator) -> pd.DataFrame:
    ids, clock, end_tick = base.ids, base._clock, base._end_tick
    arrivals, rows = base._ledger("A simulation of a base").totals.first_tick, model._rows(base, 0)
    within_tick, row = random.random(len(ids)), rows.row_of_customer
    arrived = (arrivals + within_tick - end_tick) / clock.ticks_per_unit
    people = People(rows.profile[row], rows.path[row], arrived, 1 / clock.ticks_per_unit - arrived)
    customer, times = model._draw(model._rates_at(values, rows), people, random)
    firsts = np.searchsorted(customer, np.arange(len(ids)))
    customer, times = np.insert(customer, firsts, np.arange(len(ids))), np.insert(times, firsts, 0.0)
    microseconds = ((within_tick[customer] + times * clock.ticks_per_unit) * clock._tick).astype(np.int64)
    stamps = np.minimum(arrivals[customer] * clock._tick + microseconds, (end_tick + 1) * clock._tick - 1)
    return pd.DataFrame({"customer_id": ids[customer], "date": _EXACT.dates(stamps)})
