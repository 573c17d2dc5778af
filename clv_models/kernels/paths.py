"""Rates that are constant in pieces. Path p has pieces `offsets[p]` to `offsets[p + 1]`; the last never ends."""

import math

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.kernels.runtime import kernel


@kernel
def piece_at(offsets: Ints, starts: Floats, path: int, time: float) -> int:
    low, high = offsets[path], offsets[path + 1] - 1
    while low < high:
        middle = (low + high + 1) // 2
        if starts[middle] <= time:
            low = middle
        else:
            high = middle - 1
    return low


@kernel
def piece_stop(offsets: Ints, starts: Floats, path: int, piece: int) -> float:
    return starts[piece + 1] if piece + 1 < offsets[path + 1] else math.inf


@kernel
def pieces_at(offsets: Ints, starts: Floats, paths: Ints, times: Floats) -> Ints:
    pieces = np.empty(len(paths), np.int64)
    for i in range(len(paths)):
        pieces[i] = piece_at(offsets, starts, paths[i], times[i])
    return pieces


@kernel
def accumulate(
    offsets: Ints, starts: Floats, rates: Floats, b: float, paths: Ints, arrivals: Floats, ages: Floats, limits: Floats
) -> tuple[Floats, Floats]:
    """Integrate rate · exp(b · age) until the age or the limit is reached, and give the age and the integral then."""
    reached, totals = np.zeros(len(paths)), np.zeros(len(paths))
    for i in range(len(paths)):
        piece = piece_at(offsets, starts, paths[i], arrivals[i])
        while reached[i] < ages[i]:
            stop = min(piece_stop(offsets, starts, paths[i], piece) - arrivals[i], ages[i])
            rate, width = rates[piece] * math.exp(b * reached[i]), stop - reached[i]
            gain = rate * (math.expm1(b * width) / b if b > 0 else width)
            if totals[i] + gain >= limits[i]:
                left = (limits[i] - totals[i]) / rate
                reached[i] += math.log1p(b * left) / b if b > 0 else left
                totals[i] = limits[i]
                break
            reached[i], totals[i] = stop, totals[i] + gain
            piece += 1
    return reached, totals


@kernel
def sums_before(offsets: Ints, values: Floats) -> Floats:
    """For each piece, the columns summed over the earlier pieces of its path."""
    sums = np.zeros(values.shape)
    for path in range(len(offsets) - 1):
        for piece in range(offsets[path] + 1, offsets[path + 1]):
            for column in range(values.shape[1]):
                sums[piece, column] = sums[piece - 1, column] + values[piece - 1, column]
    return sums
