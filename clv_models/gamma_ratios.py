"""Ratios of gamma functions that stay exact as a distribution narrows to a spike."""

from collections.abc import Callable

import numpy as np
from scipy import special

from clv_models.arrays import Floats

# From here on Stirling's series is exact to rounding, and differences of SciPy's functions are not.
_LARGE = 50.0
_Formula = Callable[[Floats, Floats], Floats]


def log_rising_and_derivative(x: Floats | float, step: Floats) -> tuple[Floats, Floats]:
    """`log_rising`, and its derivative in `x`."""
    return log_rising(x, step), digamma_gap(x, step)


def log_rising(x: Floats | float, step: Floats | float) -> Floats:
    """log Γ(x + step) − log Γ(x)."""

    def rest(z: Floats) -> Floats:
        square = (1 / z) ** 2
        return (1 / 12 - square * (1 / 360 - square / 1260)) / z

    def series(x: Floats, step: Floats) -> Floats:
        return (x - 0.5) * np.log1p(step / x) + step * (np.log(x + step) - 1) + (rest(x + step) - rest(x))

    return _by_size(x, step, lambda x, step: special.gammaln(x + step) - special.gammaln(x), series)


def digamma_gap(x: Floats | float, step: Floats | float) -> Floats:
    """ψ(x + step) − ψ(x)."""

    def rest(z: Floats) -> Floats:
        square = (1 / z) ** 2
        return square * (1 / 12 - square * (1 / 120 - square / 252))

    def series(x: Floats, step: Floats) -> Floats:
        return np.log1p(step / x) + step / (x + step) / (2 * x) + (rest(x) - rest(x + step))

    return _by_size(x, step, lambda x, step: special.digamma(x + step) - special.digamma(x), series)


def _by_size(x: Floats | float, step: Floats | float, if_small: _Formula, if_large: _Formula) -> Floats:
    """Each formula is evaluated only where it applies."""
    x, step = np.asarray(x, float), np.asarray(step)
    if (small := x < _LARGE).all():
        return np.asarray(if_small(x, step))
    if not small.any():
        return np.asarray(if_large(x, step))
    x, step, small = np.broadcast_arrays(x, step, small)
    out = np.empty(x.shape)
    out[small], out[~small] = if_small(x[small], step[small]), if_large(x[~small], step[~small])
    return out
