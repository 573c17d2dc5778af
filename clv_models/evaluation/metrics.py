"""Measures of a forecast against what happened."""

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, Ints, dot
from clv_models.estimation.intervals import tail_share

_FREQUENT = 3
# A rule of thumb calls some outcomes impossible, and one such customer would make its score infinite.
_LEAST_CHANCE = 1e-9


def forecast_metrics(actual: Floats, predicted: Floats, weights: Floats) -> dict[str, float]:
    """Errors by customer. A measure that is undefined, such as a correlation with a constant, is NaN."""
    return {
        "mae": float(np.average(np.abs(predicted - actual), weights=weights)),
        **errors(actual, predicted, weights),
        "correlation": _correlation(actual, predicted, weights),
        "top10_hit_rate": hit_rate(actual, predicted, weights, 0.1),
        "top20_hit_rate": hit_rate(actual, predicted, weights, 0.2),
        "actual_total": dot(weights, actual),
        "predicted_total": dot(weights, predicted),
    }


def errors(actual: Floats, predicted: Floats, weights: Floats) -> dict[str, float]:
    error = predicted - actual
    return {
        "rmse": float(np.sqrt(np.average(error**2, weights=weights))),
        "bias": _ratio(dot(weights, error), dot(weights, actual)),
    }


def gini(actual: Floats, predicted: Floats) -> float:
    """The normalised Gini coefficient: 1 for a perfect ranking of customers, and 0 for a random one."""
    actual = np.maximum(actual, 0.0)
    centred = actual - actual.mean()
    found, best = (dot(centred, pd.Series(each).rank().to_numpy()) for each in (predicted, actual))
    return _ratio(found, best)


def period_error(actual: Floats, predicted: Floats) -> float:
    """The mean absolute error of period totals, as a share of their mean. Unlike MAPE it allows an empty week."""
    return _ratio(float(np.abs(predicted - actual).sum()), float(actual.sum()))


def percentage_error(actual: Floats, predicted: Floats) -> float:
    """MAPE, over the periods in which anything happened."""
    some = actual > 0
    return _ratio(float(np.abs(predicted[some] / actual[some] - 1).sum()), some.sum())


def distribution_metrics(
    counts: Floats, chances: Floats, past: Ints, weights: Floats, level: float
) -> dict[str, float]:
    """`chances` are those of any purchase, of fewer than `counts`, and of exactly so many."""
    any_purchase, fewer, exactly = chances
    tail = tail_share(level)
    held = ((fewer + exactly >= tail) & (fewer < 1 - tail)).astype(np.float64)
    frequent = weights * (past >= _FREQUENT)
    return {
        "coverage": float(np.average(held, weights=weights)),
        "coverage_frequent": _ratio(dot(frequent, held), frequent.sum()),
        "log_score": float(np.average(-np.log(np.maximum(exactly, _LEAST_CHANCE)), weights=weights)),
        "brier": float(np.average((any_purchase - (counts > 0)) ** 2, weights=weights)),
    }


def hit_rate(actual: Floats, predicted: Floats, weights: Floats, share: float) -> float:
    """How many of the truly best `share` of customers the forecast picks, relative to a perfect forecast.

    Customers who tie at the cut share its places, so the order of rows doesn't matter.
    """
    if np.ptp(actual) == 0:
        return np.nan
    best = share_in_top(actual, weights, share)
    return dot(weights * best, share_in_top(predicted, weights, share)) / dot(weights * best, best)


def share_in_top(values: Floats, weights: Floats, share: float) -> Floats:
    cut = np.quantile(values, 1 - share, weights=weights, method="inverted_cdf")
    above, tied = values > cut, values == cut
    return above + tied * (share * weights.sum() - weights[above].sum()) / weights[tied].sum()


def _correlation(actual: Floats, predicted: Floats, weights: Floats) -> float:
    if np.ptp(actual) == 0 or np.ptp(predicted) == 0:
        return np.nan
    left, right = (values - np.average(values, weights=weights) for values in (actual, predicted))
    return _ratio(dot(weights * left, right), np.sqrt(dot(weights * left, left) * dot(weights * right, right)))


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom else np.nan
