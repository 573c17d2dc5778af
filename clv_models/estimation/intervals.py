"""Percentile intervals from a stream of samples."""

import numpy as np

from clv_models.arrays import Floats
from clv_models.errors import InputError
from clv_models.kernels.extremes import keep_smallest


def tail_share(level: float) -> float:
    if not 0 < level < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.9, not {level}.")
    return (1 - level) / 2


class PercentileInterval:
    """Keeps only each value's extremes: 100 samples of a million customers would otherwise take 800 MB a column."""

    def __init__(self, estimate: Floats, samples: int, level: float) -> None:
        self._estimate = estimate
        self._position = tail_share(level) * (samples - 1)
        kept = min(int(self._position) + 2, samples)
        self._smallest, self._negated_largest = np.full((2, estimate.size, kept), np.inf)

    def add(self, sample: Floats) -> None:
        flat = np.array(sample, dtype=np.float64, order="C").ravel()
        keep_smallest(self._smallest, flat, 1.0)
        keep_smallest(self._negated_largest, flat, -1.0)

    def bounds(self) -> tuple[Floats, Floats]:
        """The percentiles, widened to hold the estimate, which can lie outside them when a fit is on a boundary."""
        low, high = self._percentile(self._smallest), -self._percentile(self._negated_largest)
        return np.minimum(low, self._estimate), np.maximum(high, self._estimate)

    def _percentile(self, kept: Floats) -> Floats:
        below = int(self._position)
        between = kept[:, below] + (self._position - below) * (kept[:, -1] - kept[:, below])
        return between.reshape(self._estimate.shape)
