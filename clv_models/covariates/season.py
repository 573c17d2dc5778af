"""A smooth yearly pattern, as a covariate that is known for every date."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clv_models.arrays import Floats
from clv_models.customers.base import CustomerBase
from clv_models.customers.schedule import Schedule

SEASON = "season"
DAYS_A_YEAR = 365.2425
_DAYS_A_ROW = 7
_STEPS_A_YEAR = 1461
# A lifetime value follows the pattern for this long, and its average afterwards.
_YEARS_AHEAD = 2


def waves(days: Floats, harmonics: int) -> Floats:
    """Cosines, then sines, of the time of year. `days` count from 1970-01-01."""
    angles = 2 * np.pi * np.outer(days / DAYS_A_YEAR, np.arange(1, harmonics + 1))
    return np.hstack([np.cos(angles), np.sin(angles)])


@dataclass(frozen=True)
class Season:
    """A smooth yearly pattern in the purchase rate. `estimate_season` makes one.

    `fit_with_season` gives it to any family of orders, and some families take it as their option ``season``.

    At the time of year t, from 0 to 1, the log of the factor on the rate is Σ a_k cos(2πkt) + b_k sin(2πkt).

    Parameters
    ----------
    coefficients : sequence of float
        The cosines' coefficients a_1, a_2, …, and then as many of the sines' b_1, b_2, ….

    Examples
    --------
    >>> season = clv.Season((0.5, 0.0))
    >>> season.factor(["2025-01-01", "2025-07-01"]).round(2).tolist()
    [1.65, 0.61]
    """

    coefficients: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", tuple(map(float, self.coefficients)))

    def __repr__(self) -> str:
        year = np.exp(self._log_factor(np.arange(365.0)))
        return f"Season(from {year.min():.2f} to {year.max():.2f} times the usual rate)"

    def factor(self, dates: ArrayLike) -> pd.Series:
        """How many times the usual rate customers buy at on some dates.

        Parameters
        ----------
        dates : array-like
            The dates.

        Returns
        -------
        pandas.Series
            The factor, by date.
        """
        index = pd.DatetimeIndex(dates)
        days = (index - pd.Timestamp(0)) / pd.Timedelta(days=1)
        return pd.Series(np.exp(self._log_factor(days.to_numpy() + 0.5)), index=index, name="factor")

    def _log_factor(self, days: Floats) -> Floats:
        return waves(days, len(self.coefficients) // 2) @ self.coefficients

    def _lead(self, days: Floats) -> Floats:
        """How many days business time is ahead at these real times."""
        real, business = _year_of(self)
        return np.interp(days % DAYS_A_YEAR, real, business - real)

    def _lag(self, business_days: Floats) -> Floats:
        """How many days real time is behind at these business times."""
        real, business = _year_of(self)
        return np.interp(business_days % DAYS_A_YEAR, business, business - real)

    def _end(self, base: CustomerBase) -> int:
        return base._end_tick + round(_YEARS_AHEAD * base._clock.ticks_a_year)

    def _schedule(self, base: CustomerBase, until: float) -> Schedule:
        """Weekly rows on a grid that is the same for every base."""
        clock = base._clock
        step = _DAYS_A_ROW * clock.ticks_a_day
        end = self._end(base)
        rows = np.arange(base._start_tick // step, math.ceil(max(end, until) / step) + 1)
        values = pd.DataFrame({SEASON: self._log_factor((rows + 0.5) * _DAYS_A_ROW)})
        return Schedule(SEASON, np.zeros(len(base), np.int64), np.array([0, len(rows)]), rows * step, values, end, True)


@lru_cache(maxsize=32)
def _year_of(season: Season) -> tuple[Floats, Floats]:
    """Days through one year, and the business days that have passed by each, which also add up to a year."""
    days = np.linspace(0, DAYS_A_YEAR, _STEPS_A_YEAR + 1)
    log_factor = season._log_factor((days[1:] + days[:-1]) / 2)
    passed = np.append(0.0, np.cumsum(np.exp(log_factor - log_factor.max())))
    return days, passed / passed[-1] * DAYS_A_YEAR
