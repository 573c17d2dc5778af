"""Measures of a forecast against what happened."""

import numpy as np

from clv_models.arrays import Floats, dot


def forecast_metrics(actual: Floats, predicted: Floats, weights: Floats) -> dict[str, float]:
    """Errors by customer. A measure that is undefined, such as a correlation with a constant, is NaN."""
    error = predicted - actual
    actual_total, predicted_total = dot(weights, actual), dot(weights, predicted)
    return {
        "mae": float(np.average(np.abs(error), weights=weights)),
        "rmse": float(np.sqrt(np.average(error**2, weights=weights))),
        "bias": _ratio(predicted_total - actual_total, actual_total),
        "correlation": _correlation(actual, predicted, weights),
        "top10_hit_rate": hit_rate(actual, predicted, weights, 0.1),
        "top20_hit_rate": hit_rate(actual, predicted, weights, 0.2),
        "actual_total": actual_total,
        "predicted_total": predicted_total,
    }


def period_error(actual: Floats, predicted: Floats) -> float:
    """The mean absolute error of period totals, as a share of their mean. Unlike MAPE it allows an empty week."""
    return _ratio(float(np.abs(predicted - actual).sum()), float(actual.sum()))


def hit_rate(actual: Floats, predicted: Floats, weights: Floats, share: float) -> float:
    """How many of the truly best `share` of customers the forecast picks, relative to a perfect forecast.

    Customers who tie at the cut share its places, so the order of rows doesn't matter.
    """
    if np.ptp(actual) == 0:
        return np.nan
    best = _share_in_top(actual, weights, share)
    return dot(weights * best, _share_in_top(predicted, weights, share)) / dot(weights * best, best)


def _share_in_top(values: Floats, weights: Floats, share: float) -> Floats:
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
