"""A yearly pattern, estimated from the repeat purchases."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import linalg, special

from clv_models.arrays import Floats
from clv_models.covariates.season import DAYS_A_YEAR, Season, waves
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.kernels.runtime import without_blas_threads
from clv_models.purchases.calendar_effects import Weeks, weekly_purchases
from clv_models.purchases.families.pareto_nbd import ParetoNBD
from clv_models.purchases.seasonal_clock import has_fine_dates

_FEWEST_WEEKS = 48
# As many as weekly counts can show.
_HARMONICS = 26
# In years, how long the season and the drift stay alike: a peak passes in weeks, and a change of fortune in months.
_SEASON_MEMORY, _DRIFT_MEMORY = 8 / 52, 0.5
# Standard deviations of the log rate. The trend's is for a year, and the others are averaged over.
_LEVEL, _TREND = 2.0, 0.3
_SEASONS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
_DRIFTS = (0.025, 0.05, 0.1, 0.2, 0.4, 0.8)
_NOISES = (0.03, 0.08, 0.2, 0.5, 1.0)
# One year can't show what recurs, so it rests on this lognormal prior for the season's size over the drift's.
_USUAL_RATIO, _SPREAD_OF_RATIO = 2.0, 0.8
# A pattern is dropped if it is both in doubt and so faint that it moves no forecast by this many days' purchases.
_DOUBT, _FAINT_DAYS = 0.02, 10.0


def estimate_season(base: CustomerBase) -> Season | None:
    """Find the yearly pattern in a base's repeat purchases, shrunk as far as the evidence is weak.

    The log of each week's rate is the sum of effects of the customers' ages and cohorts, a trend, a drift that doesn't
    recur, the week's own noise, and the season. The drift and the season are Gaussian processes, and the result is the
    season's posterior mean, averaged over their sizes. From one year it keeps only a part of what that year showed.

    Parameters
    ----------
    base : CustomerBase
        At least 48 weeks of dated purchases, of which the last five years are used. Give it training data only, if a
        holdout is to test it.

    Returns
    -------
    Season or None
        None if the purchases show no pattern, or are dated more coarsely than by the week.

    See Also
    --------
    fit_with_season : Gives the pattern to any family of orders.

    Notes
    -----
    Ages and cohorts are splines, fitted by comparing customers within each week, as they all share its season. The
    cohorts take up the keen first customers of a log that starts mid-business. The trend is a straight line, which
    doesn't close on itself after a year. The drift lasts for months. The season has 26 harmonics, and its prior is
    either smooth or rough enough for a sharp peak.

    The result is None for a pattern that is both in doubt and too faint to move a forecast by ten days' purchases, for
    fewer than 100 repeat purchases, and for dates coarser than weeks.

    Examples
    --------
    >>> print(clv.estimate_season(base))
    None
    """
    days = (base.end - base.start) // pd.Timedelta(days=1) + 1
    if days < 7 * _FEWEST_WEEKS:
        message = f"A yearly pattern needs at least {_FEWEST_WEEKS} weeks of data, and there are {days} days."
        raise InputError(message, code="too_short_for_season", days=days)
    ParetoNBD().check_data(base)
    if not has_fine_dates(base) or (weeks := weekly_purchases(base)) is None:
        return None
    with without_blas_threads():
        season, chance_of_none = _posterior(weeks)
    is_faint = np.ptp(season._lead(np.arange(DAYS_A_YEAR))) < _FAINT_DAYS
    return None if is_faint and chance_of_none > _DOUBT else season


def _posterior(weeks: Weeks) -> tuple[Season, float]:
    """The mean of the season, and the chance that there is none."""
    years, columns = (weeks.days - weeks.days.mean()) / DAYS_A_YEAR, waves(weeks.days, _HARMONICS)
    sharp, smooth = _spectrum(1), _spectrum(2)
    of_drift = np.exp(-np.abs(years[:, None] - years) / _DRIFT_MEMORY)
    of_rest = weeks.covariance + _LEVEL**2 + _TREND**2 * np.outer(years, years)
    # Generous sizes, so that the approximation is made near what each week showed.
    generous = of_rest + 0.5**2 * (columns * sharp) @ columns.T + 0.2**2 * of_drift
    log_rate, variance = _as_gaussian(weeks, generous, noise=0.2)

    sizes, without, with_season, means = np.array(_SEASONS)[:, None], [], list[float](), list[Floats]()
    for drift, noise in product(_DRIFTS, _NOISES):
        root = np.linalg.cholesky(of_rest + drift**2 * of_drift + np.diag(variance + noise**2))
        # With all else whitened, the season is a Bayesian linear regression.
        white = linalg.solve_triangular(root, np.column_stack([log_rate, columns]), lower=True, check_finite=False)
        target, design = white[:, 0], white[:, 1:]
        evidence = -target @ target / 2 - np.log(np.diag(root)).sum()
        without.append(evidence)
        information, score = design.T @ design, design.T @ target
        for spread in np.sqrt([sharp, smooth]):
            # Along these axes the coefficients are independent, whatever the season's size.
            known, axes = np.linalg.eigh(information * np.outer(spread, spread))
            along = axes.T @ (spread * score)
            shrunk = along / (known + 1 / sizes**2)
            gains = shrunk @ along / 2 - np.log1p(known * sizes**2).sum(axis=1) / 2
            with_season += list(
                evidence + gains - (np.log(sizes[:, 0] / drift / _USUAL_RATIO) / _SPREAD_OF_RATIO) ** 2 / 2
            )
            means += list(shrunk @ axes.T * spread)
    weights = special.softmax([*with_season, *without])[: len(means)]
    return Season(tuple(weights @ np.array(means))), float(1 - weights.sum())


def _spectrum(smoothness: int) -> Floats:
    """The coefficients' variances in a Matérn process on a circle, of variance 1. A smoothness of 1 allows spikes."""
    harmonic = np.tile(np.arange(1, _HARMONICS + 1), 2)
    variances = (1 + (2 * np.pi * harmonic * _SEASON_MEMORY / smoothness) ** 2) ** -smoothness
    return 2 * variances / variances.sum()


def _as_gaussian(weeks: Weeks, covariance: Floats, noise: float) -> tuple[Floats, Floats]:
    """The counts as Gaussian observations of the log rate, with their variances, by iterated weighted least squares."""
    fitted = np.zeros(len(weeks.days))
    for _ in range(50):
        mean = weeks.expected * np.exp(fitted)
        log_rate = fitted + weeks.actual / mean - 1
        factor = linalg.cho_factor(covariance + np.diag(1 / mean + noise**2))
        step = covariance @ linalg.cho_solve(factor, log_rate) - fitted
        if np.abs(step).max() < 1e-3:
            break
        fitted += step / max(np.abs(step).max(), 1.0)
    return log_rate, 1 / mean
