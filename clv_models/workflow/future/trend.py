"""New customers by day from here on: a damped trend, and a season as far as the data show one."""

import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.covariates.season import Season
from clv_models.workflow.future.days import YEAR, business_days

Method = Literal["trend", "flat", "stopped", "plan"]

# Four weeks hold each weekday equally often, and thirteen such periods are a year.
_PERIOD, _PERIODS_A_YEAR = 28, 13
_FEWEST_FOR_A_TREND = 8
FEWEST_WEEKS_FOR_A_TREND = 4 * _FEWEST_FOR_A_TREND
_MOST_PERIODS = 5 * _PERIODS_A_YEAR
_QUARTER = 91
# Each period keeps this share of the last one's growth, so a trend has nearly run out after two years.
_DAMPING = 0.9
_BOUNDS = {"smoothing_level": (0.1, 0.9), "smoothing_trend": (0.01, 0.3)}
# Before any evidence, arrivals follow the season of repeat purchases to this power, give or take so much.
_USUAL_LOADING, _SPREAD_OF_LOADING = 0.7, 0.4
_FAINT_SEASON = 0.15
# The last quarter's first purchases, as shares of the first quarter's and of those half a year before.
_TRICKLE, _STILL_FALLING = 0.1, 0.6
# So few that chance hides whether they still fall.
_NEXT_TO_NOTHING = 0.02
# Dates that are usually further apart, in days, stand for whole months or years.
_WIDEST_SPACING = 7


@dataclass(frozen=True)
class Trend:
    by_day: Floats
    method: Method
    is_seasonal: bool = False


def has_stopped(days: Ints, today: int) -> bool:
    """Whether nobody has come for at least four weeks, and for far longer than ever before."""
    distinct = np.unique(days)
    return bool(today - distinct[-1] >= max(_PERIOD, 2 * np.diff(distinct).max(initial=0)))


def has_run_dry(days: Ints, today: int, season: Season | None) -> bool:
    """Whether first purchases have dwindled to a trickle and still fall, as a fixed panel's do."""
    if (length := today - days.min() + 1) < 3 * _QUARTER:
        return False

    def rate(start: int) -> float:
        """In the quarter that starts so many days from the end, without its season."""
        edges = np.array([start, start + _QUARTER], np.float64)
        came = np.count_nonzero((days - today > edges[0]) & (days - today <= edges[1]))
        return came / float(np.diff(business_days(season, today, edges))[0])

    first, last = rate(-length), rate(-_QUARTER)
    return last < _NEXT_TO_NOTHING * first or last < min(_TRICKLE * first, _STILL_FALLING * rate(-3 * _QUARTER))


def extrapolate(days: Ints, weights: Floats, since: int, today: int, ahead: int, season: Season | None) -> Trend:
    """From the day on which each customer came. Those before `since` are left out. `season` is that of repeats."""
    counts = _daily_counts(days, weights, since, today)
    periods = min(len(counts) // _PERIOD, _MOST_PERIODS)
    # The season's factor on each day, from the first that is counted to the last that is forecast.
    factors = np.diff(business_days(season, today, np.arange(-len(counts), ahead + 1.0)))
    past, coming = factors[: len(counts)], factors[len(counts) :]
    if periods < _FEWEST_FOR_A_TREND:
        rate = counts[-_QUARTER:].sum() / (past[-_QUARTER:] ** _USUAL_LOADING).sum()
        return Trend(rate * coming**_USUAL_LOADING, "flat", season is not None)

    def by_period(daily: Floats) -> Floats:
        return daily[-periods * _PERIOD :].reshape(periods, _PERIOD).mean(axis=1)

    rates = by_period(counts) + 0.5 / _PERIOD  # half a customer keeps an empty period's log finite
    loading = _loading(np.log(rates), np.log(by_period(past)))
    shared = by_period(past**loading)
    own = _own_season(np.log(rates / shared))
    exposure = shared * np.resize(own[::-1], periods)[::-1]
    steps = np.arange(ahead) // _PERIOD
    level = np.interp(
        np.arange(ahead) / _PERIOD - 0.5, np.arange(steps[-1] + 1), _level(rates, exposure, steps[-1] + 1)
    )
    pattern = coming**loading * own[steps % _PERIODS_A_YEAR]
    unpadded = 1 - 0.5 / _PERIOD / rates[-_PERIODS_A_YEAR:].mean()
    return Trend(level * pattern * unpadded, "trend", bool(np.ptp(np.log(exposure)) > _FAINT_SEASON))


def _daily_counts(days: Ints, weights: Floats, since: int, today: int) -> Floats:
    """Where dates are coarse, each one's customers are spread over the gap before it, and the last date ends them."""
    distinct, place = np.unique(days[days >= since], return_inverse=True)
    counts, gaps = np.bincount(place, weights[days >= since]), np.diff(distinct)
    if len(gaps) and np.median(gaps) > _WIDEST_SPACING and np.median(counts) > 2 * np.median(weights):
        return np.repeat(counts[1:] / gaps, gaps)
    return np.bincount(distinct - since, counts, today - since + 1).astype(np.float64)


def _loading(log_rates: Floats, log_season: Floats) -> float:
    """The power of the repeat purchases' season that arrivals follow: a regression on it and on time, with a prior."""
    time = np.linspace(-1, 1, len(log_rates))
    smooth = np.vander(time, 2 + len(time) // (2 * _PERIODS_A_YEAR))
    both = np.column_stack([log_rates, log_season])
    rates, season = (both - smooth @ np.linalg.lstsq(smooth, both)[0]).T
    if not (size := season @ season) > 1e-9:
        return 0.0
    best = rates @ season / size
    # Neighbouring periods err alike, so they say about half as much as independent ones.
    variance = 2 * np.sum((rates - best * season) ** 2) / (len(time) - smooth.shape[1] - 1) / size
    belief = _SPREAD_OF_LOADING**2 / (_SPREAD_OF_LOADING**2 + variance)
    return float(np.clip(_USUAL_LOADING + belief * (best - _USUAL_LOADING), 0.0, 1.5))


def _own_season(log_rates: Floats) -> Floats:
    """The factor of each coming period of a year, shrunk as far as the years disagree. It takes two years."""
    if len(log_rates) < 2 * _PERIODS_A_YEAR:
        return np.ones(_PERIODS_A_YEAR)
    from statsmodels.tsa.seasonal import seasonal_decompose  # slow to import

    parts = seasonal_decompose(log_rates, period=_PERIODS_A_YEAR, extrapolate_trend=_PERIODS_A_YEAR - 1)
    index, years = parts.seasonal[-_PERIODS_A_YEAR:], len(log_rates) / _PERIODS_A_YEAR
    noise = np.var(parts.resid) / (years - 1)
    return np.exp(max(1 - noise / max(np.var(index), 1e-12), 0.0) * index)


def _level(rates: Floats, exposure: Floats, steps: int) -> Floats:
    """The rate without its season in each coming period: the mean of Holt's damped trend and of no trend.

    A fall goes on in proportion, so it never reaches 0. A rise goes on by equal amounts, so it can't explode.
    """
    from statsmodels.tsa.holtwinters import ExponentialSmoothing  # slow to import

    logs = np.log(rates / exposure)
    with warnings.catch_warnings(action="ignore"):  # a search that ends on a bound is no fault here
        fit = ExponentialSmoothing(
            logs,
            trend="add",
            damped_trend=True,
            initialization_method="known",
            initial_level=logs[:3].mean(),
            initial_trend=0.0,
            bounds=_BOUNDS,
        ).fit(damping_trend=_DAMPING, use_brute=False, start_params=[0.4, 0.1])
    change = fit.forecast(steps) - fit.level[-1]
    # A level of logs is a median, and a budget needs the mean.
    year = slice(-YEAR // _PERIOD, None)
    smoothed = np.exp(np.convolve(np.pad(logs, 1, "edge"), np.ones(3) / 3, "valid"))
    to_mean = rates[year].sum() / (smoothed * exposure)[year].sum()
    with_trend = np.exp(fit.level[-1]) * to_mean * np.where(change > 0, 1 + change, np.exp(change))
    return (with_trend + rates[-3:].sum() / exposure[-3:].sum()) / 2
