"""A Newton step within a box."""

import math

import numpy as np

from clv_models.arrays import Floats
from clv_models.kernels.runtime import kernel


@kernel
def bounded_step(curvature: Floats, gradient: Floats, low: Floats, high: Floats, step: Floats) -> None:
    """Climb gradient·step − step·curvature·step / 2 from a `step` of 0, holding each coordinate that meets a bound.

    No move loses height, so the step leads uphill.
    """
    size = len(gradient)
    factor, move, free, count = np.empty((size, size)), np.empty(size), np.empty(size, np.int64), 0
    for i in range(size):
        if (high[i] if gradient[i] > 0 else -low[i]) > 0:
            free[count] = i
            count += 1
    for i in range(count):  # Cholesky
        for j in range(i + 1):
            value = curvature[free[i], free[j]]
            for m in range(j):
                value -= factor[i, m] * factor[j, m]
            factor[i, j] = value / factor[j, j] if j < i else math.sqrt(max(value, 1e-12 * curvature[free[i], free[i]]))
    while count:
        for i in range(count):
            value = gradient[free[i]]
            for j in range(size):
                value -= curvature[free[i], j] * step[j]
            for j in range(i):
                value -= factor[i, j] * move[j]
            move[i] = value / factor[i, i]
        share, met = 1.0, -1
        for i in range(count - 1, -1, -1):
            move[i] /= factor[i, i]
            for j in range(i):
                move[j] -= factor[i, j] * move[i]
            room = (high[free[i]] if move[i] > 0 else low[free[i]]) - step[free[i]]
            if abs(move[i]) * share > abs(room):
                share, met = abs(room / move[i]), i
        for i in range(count):
            step[free[i]] += share * move[i]
        if met < 0:
            return
        step[free[met]] = high[free[met]] if move[met] > 0 else low[free[met]]
        count -= 1
        for i in range(met, count):  # drop its row from the factor, and rotate what is left back into a triangle
            free[i] = free[i + 1]
            for j in range(i + 2):
                factor[i, j] = factor[i + 1, j]
        for j in range(met, count):
            length = math.hypot(factor[j, j], factor[j, j + 1])
            cosine, sine = factor[j, j] / length, factor[j, j + 1] / length
            for i in range(j, count):
                left, right = factor[i, j], factor[i, j + 1]
                factor[i, j], factor[i, j + 1] = cosine * left + sine * right, cosine * right - sine * left
