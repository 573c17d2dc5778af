"""Pareto/NBD with purchases known only by period: the integral over a moment of leaving within a stretch of time."""

import math

import numpy as np

from clv_models.arrays import Floats
from clv_models.kernels.runtime import kernel

# The trapezoid rule in the log-odds of u/length resolves every scale near both ends, and its error falls
# exponentially with the step. These are its range, and its step with no purchases and with many.
_LOWEST, _HIGHEST = -40.0, 30.0
_WIDEST_STEP, _PEAK_STEP = 0.35, 0.55
_NEGLIGIBLE = -40.0


@kernel
def leaving_within(
    first: int, stop: int, k: Floats, n: Floats, big_a: Floats, s: float, big_d: Floats, length: Floats, out: Floats
) -> None:
    """By row, the log of ∫ (u/length)^k · (1 + u/A)^−n · s/D · (1 + u/D)^−(s+1) du, from 0 to `length`.

    `out` gets that, and then its derivatives in n, A, s and D.
    """
    for i in range(first, stop):
        step = min(_WIDEST_STEP, _PEAK_STEP / math.sqrt(k[i] + 1))
        highest = -np.inf
        total = by_n = by_a = by_s = by_d = 0.0
        for node in range(int((_HIGHEST - _LOWEST) / step)):
            odds = _HIGHEST - node * step
            log_share = -math.log1p(math.exp(-odds))
            if (k[i] + 1) * log_share < highest + _NEGLIGIBLE:  # the other factors are below 1
                break
            u = length[i] * math.exp(log_share)
            log_a, log_d = math.log1p(u / big_a[i]), math.log1p(u / big_d[i])
            height = (k[i] + 2) * log_share - odds - n[i] * log_a - (s + 1) * log_d
            if height > highest:
                shrink, highest = math.exp(highest - height), height
                total, by_n, by_a, by_s, by_d = (
                    total * shrink,
                    by_n * shrink,
                    by_a * shrink,
                    by_s * shrink,
                    by_d * shrink,
                )
            mass = math.exp(height - highest)
            total += mass
            by_n += mass * log_a
            by_a += mass * u / (big_a[i] + u)
            by_s += mass * log_d
            by_d += mass * u / (big_d[i] + u)
        out[0, i] = highest + np.log(total * step * length[i] * s / big_d[i])
        out[1, i] = -by_n / total
        out[2, i] = n[i] * by_a / total / big_a[i]
        out[3, i] = 1 / s - by_s / total
        out[4, i] = ((s + 1) * by_d / total - 1) / big_d[i]
