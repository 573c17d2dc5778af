"""How A(t) = α + ∫a and D(t) = β + ∫d·exp(bt) grow while the covariates stay the same.

Both are kept as logs and as relative rates of growth, κ = A′/A and ρ = D′/D, which never overflow. With n = r + x, a
customer is alive and makes no purchase with a weight of A^-n · D^-s, and leaves at the rate s·ρ.
"""

import math

from clv_models.kernels import vector
from clv_models.kernels.quadrature import DECAY_SPAN, POLE_SPAN, log1p
from clv_models.kernels.runtime import inlined, kernel


@kernel
def _log1p(u: float) -> float:
    if u < 0.06:  # most steps are this small, and a short series is several times faster than log1p
        w = u / (2 + u)
        w2 = w * w
        return 2 * w * (1 + w2 * (1 / 3 + w2 * (1 / 5 + w2 * (1 / 7 + w2 * (1 / 9)))))
    return log1p(u)


@kernel
def grow(rho: float, b: float, time: float) -> tuple[float, float]:
    """The log of D's growth, and the factor by which ρ has changed."""
    if b == 0:
        return _log1p(rho * time), 1 / (1 + rho * time)
    if b * time < 30:
        aged = math.expm1(b * time) / b
        return _log1p(rho * aged), (1 + b * aged) / (1 + rho * aged)
    rest = rho / b + (1 - rho / b) * math.exp(-b * time)
    return b * time + math.log(rest), 1 / rest


@inlined
def fading(y: float) -> tuple[float, float, float]:
    """exp(−y), and over u from 0 to 1 the means of exp(−yu) and of (1 − u)·exp(−yu). It suits SIMD lanes."""
    if y < 0.25:  # the closed forms cancel
        square = y * y
        even = 1 / 720 + square * (1 / 40320 + square * (1 / 3628800 + square * (1 / 479001600)))
        odd = 1 / 120 + square * (1 / 5040 + square * (1 / 362880 + square * (1 / 39916800)))
        moment = 0.5 - y * (1 / 6 + square * odd) + square * (1 / 24 + square * even)
        mean = 1 - y * moment
        return 1 - y * mean, mean, moment
    kept, per_y = vector.exp(-y), 1 / y
    mean = (1 - kept) * per_y
    return kept, mean, (1 - mean) * per_y


@inlined
def widest_panel(decay: float, kappa: float, s: float, rho: float, b: float) -> float:
    """For an integrand with D^-(s+1), a pole of A, and any other `decay`. With ageing, ρ can treble in one panel."""
    leaving = (s + 1) * max(rho, min(3 * rho, b)) + b
    return 1 / max((decay + leaving) * (1 / DECAY_SPAN), max(kappa, rho) * (1 / POLE_SPAN), b)
