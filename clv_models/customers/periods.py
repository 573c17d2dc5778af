"""Calendar periods, and the purchases in each."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from clv_models.arrays import Bools, Floats, Ints, sum_by
from clv_models.customers.base import CustomerBase
from clv_models.customers.clock import Clock
from clv_models.customers.ledger import Ledger

MONTHS = {"month": 1, "year": 12}
_FEWEST_PERIODS = 8


def natural_period(base: CustomerBase, end_tick: int) -> str:
    """Weeks, unless the data are too short to show a curve in them."""
    days = (end_tick - base._start_tick) / base._clock.ticks_per_unit * base._clock.days
    if days >= 7 * _FEWEST_PERIODS:
        return "week"
    return "hour" if base.time_unit == "hour" and days < _FEWEST_PERIODS else "day"


def month_ends(base: CustomerBase, steps: Iterable[int], months: int) -> Ints:
    """The ticks that are so many steps of calendar `months` from the base's end."""
    after = base._clock.date(base._end_tick + 1)
    return base._clock.ticks(pd.Series([after + pd.DateOffset(months=int(each) * months) for each in steps])) - 1


def period_ends(base: CustomerBase, end_tick: int, every: str) -> Ints:
    """The last tick of each period from the base's start to `end_tick`. One period ends where the base does."""
    if every in MONTHS:
        after, months = base._end_tick + 1, MONTHS[every]
        steps = [
            -(-ticks // (28 * months * base._clock.ticks_a_day))
            for ticks in (after - base._start_tick, end_tick - after + 1)
        ]
        ends = month_ends(base, range(-steps[0], steps[1] + 1), months)
        return np.unique(np.minimum(ends[ends >= base._start_tick], end_tick))
    step = max(Clock(every).days / base._clock.days * base._clock.ticks_per_unit, 1.0)
    before = np.ceil((base._end_tick - base._start_tick) / step - 1e-9)
    after = np.ceil((end_tick - base._end_tick) / step - 1e-9)
    ends = base._end_tick + np.round(np.arange(1 - max(before, 1), after + 1) * step).astype(np.int64)
    return np.unique(np.minimum(ends, end_tick))


def totals_by_period(log: Ledger, weights: Floats, values: Floats | Bools, ends: Ints) -> Floats:
    """The weighted sum of each entry's value, by period. Entries after the last period are left out."""
    return sum_by(np.searchsorted(ends, log.ticks), values * weights[log.customer], len(ends) + 1)[:-1]
