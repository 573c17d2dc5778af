"""The choice between models, in which a challenger must win by more than the noise."""

from collections.abc import Mapping

import numpy as np

from clv_models.arrays import Floats

LOSSES = {"rmse": np.square, "mae": np.abs}
# Two fits that collapse to one model differ by rounding, and so does the standard error of that difference.
_ROUNDING = 1e-4


def gain(default_loss: Floats, loss: Floats, weights: Floats) -> tuple[float, float]:
    """The mean of the paired differences in loss, positive where the challenger wins, and its standard error."""
    difference = default_loss - loss
    mean = float(np.average(difference, weights=weights))
    customers = weights.sum()
    if customers <= 1:
        return mean, np.nan
    return mean, float(np.sqrt(np.average((difference - mean) ** 2, weights=weights) / (customers - 1)))


def choose(losses: Mapping[str, Floats], default: str, weights: Floats, errors: float = 1.0) -> str:
    """The best of those that beat the default by more than so many standard `errors`, or else the default."""
    floor = _ROUNDING * np.average(losses[default], weights=weights)
    gains = {name: gain(losses[default], loss, weights) for name, loss in losses.items()}
    winners = {name: mean for name, (mean, error) in gains.items() if mean > errors * error and mean > floor}
    return max(winners, key=winners.__getitem__, default=default)
