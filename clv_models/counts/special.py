"""Ratios of gamma functions that stay exact as a distribution narrows to a spike."""

import numpy as np
from scipy import special

from clv_models.arrays import Floats

_STIRLING_FROM = 1e4


def log_rising(start: Floats | float, steps: Floats) -> tuple[Floats, Floats]:
    """log Γ(start + steps) − log Γ(start), and its derivative in `start`."""
    end = start + steps
    value, slope = special.gammaln(end) - special.gammaln(start), special.digamma(end) - special.digamma(start)
    if np.any(huge := np.asarray(start) > _STIRLING_FROM):  # there the differences lose their digits
        growth, gap = np.log1p(steps / start), steps / start / end
        value = np.where(huge, (start - 0.5) * growth + steps * (np.log(end) - 1) - gap / 12, value)
        slope = np.where(huge, growth + gap / 2 + gap * (1 / start + 1 / end) / 12, slope)
    return value, slope
