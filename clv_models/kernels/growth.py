"""How A(t) = α + ∫a and D(t) = β + ∫d·exp(bt) grow while the covariates stay the same.

Both are kept as logs and as relative rates of growth, κ = A′/A and ρ = D′/D, which never overflow. With n = r + x, a
customer is alive and makes no purchase with a weight of A^-n · D^-s, and leaves at the rate s·ρ.
"""

import math

from clv_models.kernels.quadrature import DECAY_SPAN, POLE_SPAN
from clv_models.kernels.runtime import inlined, kernel


@kernel
def grow_linearly(rate: float, time: float) -> tuple[float, float]:
    """The log of the growth, and the share of the new total that it added."""
    u = rate * time
    if u < 0.06:  # most steps are this small, and a short series is several times faster than log1p
        w = u / (2 + u)
        w2 = w * w
        return 2 * w * (1 + w2 * (1 / 3 + w2 * (1 / 5 + w2 * (1 / 7 + w2 * (1 / 9))))), u / (1 + u)
    return math.log1p(u), u / (1 + u)


@kernel
def grow(rho: float, b: float, time: float) -> tuple[float, float, float]:
    """As `grow_linearly` for D, and the factor by which ρ has changed."""
    if b == 0:
        log_growth, share = grow_linearly(rho, time)
        return log_growth, share, 1 / (1 + rho * time)
    if b * time < 30:
        aged = math.expm1(b * time) / b
        log_growth, share = grow_linearly(rho, aged)
        return log_growth, share, (1 + b * aged) / (1 + rho * aged)
    rest = rho / b + (1 - rho / b) * math.exp(-b * time)
    log_growth = b * time + math.log(rest)
    return log_growth, -math.expm1(-log_growth), 1 / rest


@kernel
def slope_in_b(rho: float, b: float, time: float, share: float, factor: float) -> float:
    """The derivative of D's log growth in b, for an age of 0 at the start."""
    y = b * time
    if y < 0.01:
        return rho * time * time * (1 / 2 + y * (1 / 3 + y * (1 / 8 + y * (1 / 30 + y / 144)))) * (1 - share)
    return (time * rho * factor - share) / b


@inlined
def widest_without_ageing(decay: float, kappa: float, s: float, rho: float) -> float:
    return 1 / max((decay + (s + 1) * rho) * (1 / DECAY_SPAN), max(kappa, rho) * (1 / POLE_SPAN))


@kernel
def widest_panel(decay: float, kappa: float, s: float, rho: float, b: float) -> float:
    """For an integrand with D^-(s+1), a pole of A, and any other `decay`. With ageing, ρ can treble in one panel."""
    if b == 0:
        return widest_without_ageing(decay, kappa, s, rho)
    leaving = (s + 1) * max(rho, min(3 * rho, b)) + b
    return 1 / max((decay + leaving) / DECAY_SPAN, max(kappa, rho) / POLE_SPAN, b)
