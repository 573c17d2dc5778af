"""Days and calendar months as whole numbers since 1970, whatever the base's time unit."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clv_models.arrays import Floats, Ints

if TYPE_CHECKING:  # a file is checked without loading any model
    from clv_models.covariates.season import Season
    from clv_models.customers.base import CustomerBase
    from clv_models.workflow.options import Options

YEAR = 365
FURTHEST_YEARS = 20
DAYS_A_MONTH = 365.25 / 12


def days_ahead(options: "Options") -> float:
    """How far the whole business is forecast."""
    return min(options.horizon_in_days, FURTHEST_YEARS * 365.25)


def day_of(moment: pd.Timestamp) -> int:
    return int(np.datetime64(moment, "D").astype(np.int64))


def days_of(dates: pd.Series) -> Ints:
    return dates.to_numpy().astype("datetime64[D]").astype(np.int64)


def today_in(base: "CustomerBase") -> int:
    """The last day observed."""
    return base._end_tick // base.clock.ticks_a_day


def month_of(days: ArrayLike) -> Ints:
    return np.asarray(days, np.int64).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def months_between(first: int, last: int) -> Ints:
    """Those of the two days too."""
    return np.arange(int(month_of(first)), int(month_of(last)) + 1)


def first_day_of(months: ArrayLike) -> Ints:
    return np.asarray(months, np.int64).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def dates_of(days: ArrayLike) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.asarray(days, np.int64).astype("datetime64[D]")).as_unit("us")


def day_text(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def month_text(month: int) -> str:
    return str(np.datetime64(int(month), "M"))


def month_ends(today: int, days: float) -> Floats:
    """The days from today to the end of each month within so many `days`, and last those days themselves."""
    ends = first_day_of(months_between(today, today + int(days)) + 1) - 1 - today
    return np.append(ends[(ends > 0) & (ends < days)], days).astype(np.float64)


def months_ending(today: int, steps: Floats) -> Ints:
    """The month in which each step ends, given as days from today."""
    return month_of(today + np.ceil(steps).astype(np.int64))


def business_days(season: "Season | None", today: int, days: Floats) -> Floats:
    """The business time from the end of today until so many days later, or earlier."""
    if season is None:
        return days
    return days + season._lead(today + 1.0 + days) - season._lead(np.array(today + 1.0))
