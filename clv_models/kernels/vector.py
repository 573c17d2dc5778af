"""exp and log of many numbers at once, to about 1e-13.

The C library's take one number at a time. These are plain arithmetic, which the compiler spreads over SIMD lanes.
"""

import math

import numpy as np

from clv_models.arrays import Floats
from clv_models.kernels.runtime import kernel

_LN2 = math.log(2)
# Adding this rounds to a whole number, and leaves it in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@kernel
def exp_in_place(values: Floats, count: int) -> None:
    """Of the first `count`. Results stay between exp(±700)."""
    for i in range(count):
        x = min(max(values[i], -700.0), 700.0)
        shifted = x * (1 / _LN2) + _ROUNDER
        r = x - (shifted - _ROUNDER) * _LN2
        square = r * r
        even = 1 / 24 + square * (1 / 720 + square * (1 / 40320 + square * (1 / 3628800)))
        odd = 1 / 6 + square * (1 / 120 + square * (1 / 5040 + square * (1 / 362880)))
        power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
        values[i] = power * (1 + (r + square * (0.5 + r * odd + square * even)))


@kernel
def log_in_place(values: Floats, count: int) -> None:
    """Of the first `count`, which must be positive and finite."""
    for i in range(count):
        bits = np.float64(values[i]).view(np.int64)
        power = (bits - _ROOT_HALF_BITS) >> 52
        rest = np.int64(bits - (power << 52)).view(np.float64)
        z = (rest - 1) / (rest + 1)
        square = z * z
        fourth = square * square
        even = 2 + fourth * (2 / 5 + fourth * (2 / 9 + fourth * (2 / 13)))
        odd = 2 / 3 + fourth * (2 / 7 + fourth * (2 / 11 + fourth * (2 / 15)))
        values[i] = np.int32(power) * _LN2 + z * (even + square * odd)
