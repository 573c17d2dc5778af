"""What a fit implies for any customer: the tables of the recursion, which no base enters."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from clv_models.arrays import Floats, Ints
from clv_models.kernels.propensity import Table, after_purchase, from_now
from clv_models.kernels.runtime import in_threads, without_blas_threads
from clv_models.purchases.families.propensity.curves import YEAR, Curves

# Customers share a table by their number of repeat purchases.
_GROUPS = np.array([0, 1, 2, 3, 4, 6, 9, 14, 21, 32, 45, 64, 90, 128, 181, 256, 362, 512, 1024])
_MIDDLES = np.append((_GROUPS[:-1] + _GROUPS[1:] - 1) / 2, _GROUPS[-1])
_AGES, _STEPS, _MOST_STEPS = 8, 20, 48
# A rate is a multiple of the curves, which hold the typical rate, so these grids suit any business.
_LOG_RATES = np.arange(-7.0, 9.01, 0.5)
_LOG_MEANS = np.arange(-5.0, 7.01, 0.25)
_QUANTILES = 64
_LONGEST = 100 * YEAR
_WEEK = 7.0


class Window(NamedTuple):
    """The days from now in which purchases count, their discount rate by day, and whether only the first counts."""

    start: float
    stop: float
    delta: float = 0.0
    only_first: bool = False


class Future:
    """Fitted curves, with the rule for the far future."""

    def __init__(self, curves: Curves, r: float, attrition: float) -> None:
        self.curves, self.r, self.attrition = curves, r, attrition
        self._totals = np.zeros(1)

    def totals(self, days: float) -> Floats:
        """The running total of the rate, by days since the last purchase from 0 to at least `days`."""
        totals, length = self._totals, math.ceil(days) + 1
        if len(totals) <= length:
            totals = self._totals = np.append(0.0, np.cumsum(self.curves.daily_rates(length)))
        return totals[: length + 1]

    def age_position(self, ages: Floats) -> Floats:
        """Where ages lie among those of the tables."""
        span = self.curves.design.span
        return (_AGES - 1) * np.log1p(np.minimum(ages, span) / _WEEK) / math.log1p(span / _WEEK)

    def moments(self, window: Window, repeats: Ints, states: Floats) -> Floats:
        """By row, the expected purchases in the window and their second factorial moment. See `from_now`."""
        moments = np.zeros((len(repeats), 2))
        window = window._replace(stop=min(window.stop, _LONGEST))
        if window.stop <= window.start or not len(repeats):
            return moments
        needs_table = window.start > 0 or not window.only_first
        times, rewards, followed, table = _kept_steps(self, window) if needs_table else self._make_steps(window)
        totals = self.totals(window.stop + states[:, 3].max())
        groups = np.searchsorted(_GROUPS, repeats + 1, side="right") - 1
        grid = table, _LOG_MEANS[0], _LOG_MEANS[1] - _LOG_MEANS[0]
        work = np.arange(len(repeats) + 1)
        in_threads(from_now, work, times, rewards, followed, totals, *grid, groups, states, moments)
        return moments

    def _make_steps(self, window: Window) -> tuple[Floats, Floats, int, Table]:
        """The times, rewards, number of followed steps and table that `from_now` takes."""
        before = _times(window.start)[:-1] if window.start > 0 else np.empty(0)
        times = np.concatenate([before, window.start + _times(window.stop - window.start)])
        # The curves already hold the attrition of the near future, but frequent buyers would hardly ever leave.
        stays = (1 - self.attrition) ** np.maximum(times / YEAR - 1, 0.0)
        worth = stays * np.exp(-window.delta * times)
        rewards = np.column_stack([worth[:-1], worth[1:]])
        rewards[: len(before)] = 0.0
        followed = len(before) if window.only_first else len(times) - 1
        if not followed:
            return times, rewards, 0, np.zeros((2, 1, 1, _AGES, 2), np.float32)

        ages = _WEEK * np.expm1(np.linspace(0, math.log1p(self.curves.design.span / _WEEK), _AGES))
        factors = self.curves.number_factor(_MIDDLES)[:, None, None] * self.curves.age_factor(times[:, None] + ages)
        rates = np.multiply.outer(factors, np.exp(_LOG_RATES)).reshape(len(_GROUPS), len(times), -1)
        moves_up, goes_on = np.append(1 / np.diff(_GROUPS), 0.0), 1 / (1 + self.curves.odds_of_leaving(_MIDDLES))
        known = after_purchase(times, rewards, followed, self.totals(times[-1]), moves_up, goes_on, rates)
        by_moment = np.moveaxis(known, 2, 0).reshape(2, len(_GROUPS), -1, len(_LOG_RATES))
        with without_blas_threads():
            table = by_moment @ _mixing(self.r)
        return times, rewards, followed, np.maximum(table, 0.0, dtype=np.float32).reshape(2, *factors.shape, -1)


# Forecasts go through a base in parts, and ask each for the same few windows. A table takes 1 to 4 MB.
_kept_steps = lru_cache(maxsize=64)(Future._make_steps)


def _times(days: float) -> Floats:
    """From 0 to `days`. Steps lengthen with time, and a longer window has more of them."""
    length = math.log1p(days / (4 * _WEEK))
    steps = min(max(round(8 * length), _STEPS), _MOST_STEPS)
    return days * np.expm1(np.linspace(0, length, steps + 1)) / math.expm1(length)


@lru_cache(maxsize=16)
def _mixing(r: float) -> Floats:
    """By moment, group, true rate and posterior mean, the weights that average a function of the rate over its gamma.

    They interpolate by cubics in the rate itself, so they are exact for the moments of a Poisson count. They also
    divide by the mean, or by its square.
    """
    shapes = r + _MIDDLES
    scores = np.linspace(-5.5, 5.5, _QUANTILES)
    chances = special.softmax(-(scores**2) / 2)
    relative = special.gammaincinv(shapes[:, None], special.ndtr(scores)) / shapes[:, None]
    nodes = np.exp(_LOG_RATES)
    rates = np.minimum(relative[:, None, :] * np.exp(_LOG_MEANS)[:, None], nodes[-1])
    first = np.clip(np.searchsorted(nodes, rates) - 2, 0, len(nodes) - 4)
    group, mean, _ = np.indices(rates.shape)
    weights = np.zeros((len(shapes), len(nodes), len(_LOG_MEANS)))
    for i in range(4):
        others = [nodes[first + j] for j in range(4) if j != i]
        share = np.prod([(rates - other) / (nodes[first + i] - other) for other in others], axis=0)
        np.add.at(weights, (group, first + i, mean), chances * share)
    return np.array([weights / np.exp(power * _LOG_MEANS) for power in (1, 2)])
