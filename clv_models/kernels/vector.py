"""exp and log of many numbers at once, to within a few roundings.

The C library's take one number at a time. These are plain arithmetic, which the compiler spreads over SIMD lanes.
"""

import math

import numpy as np

from clv_models.arrays import Floats
from clv_models.kernels.runtime import inlined, kernel

_LN2 = math.log(2)
# Adding this rounds to a whole number, and leaves it in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inlined
def exp(value: float) -> float:
    """Results stay between exp(±700)."""
    x = min(max(value, -700.0), 700.0)
    shifted = x * (1 / _LN2) + _ROUNDER
    r = x - (shifted - _ROUNDER) * _LN2
    square = r * r
    even = 1 / 720 + square * (1 / 40320 + square * (1 / 3628800 + square * (1 / 479001600)))
    odd = 1 / 120 + square * (1 / 5040 + square * (1 / 362880 + square * (1 / 39916800)))
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return power * (1 + (r + square * (0.5 + r * (1 / 6 + square * odd) + square * (1 / 24 + square * even))))


@inlined
def log(value: float) -> float:
    """Of a number that is positive and finite."""
    bits = np.float64(value).view(np.int64)
    power = (bits - _ROOT_HALF_BITS) >> 52
    rest = np.int64(bits - (power << 52)).view(np.float64)
    z = (rest - 1) / (rest + 1)
    square = z * z
    fourth = square * square
    even = 2 + fourth * (2 / 5 + fourth * (2 / 9 + fourth * (2 / 13 + fourth * (2 / 17))))
    odd = 2 / 3 + fourth * (2 / 7 + fourth * (2 / 11 + fourth * (2 / 15 + fourth * (2 / 19))))
    return np.int32(power) * _LN2 + z * (even + square * odd)


@inlined
def exp_or_zero(value: float) -> float:
    """As `exp`, but 0 where that would stop falling."""
    return 0.0 if value < -700 else exp(value)


@inlined
def grown(growth: float) -> tuple[float, float, float]:
    """Of 1 + `growth`: the log, the share that is new, and the inverse."""
    total = 1 + growth
    inverse = 1 / total
    # The second term restores what adding 1 rounded away.
    return log(total) + (growth - (total - 1)) * inverse, growth * inverse, inverse


@kernel
def exp_in_place(values: Floats, count: int) -> None:
    """Of the first `count`."""
    for i in range(count):
        values[i] = exp(values[i])


@kernel
def log_in_place(values: Floats, count: int) -> None:
    """Of the first `count`."""
    for i in range(count):
        values[i] = log(values[i])
