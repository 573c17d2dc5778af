"""Gauss–Legendre panels for integrands like A(t)^-n · D(t)^-s, and small shared functions."""

import math

import numpy as np

from clv_models.kernels.runtime import inlined, kernel

MOST_NODES = 8
NEGLIGIBLE = 1e-16
# A panel may span this much of the integrand's decay in logs, and this share of the distance to its pole.
DECAY_SPAN = 4.0
POLE_SPAN = 0.7


def _rules() -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.zeros((2, MOST_NODES + 1, MOST_NODES))
    for size in range(1, MOST_NODES + 1):
        points, masses = np.polynomial.legendre.leggauss(size)
        nodes[size, :size] = (points + 1) / 2
        weights[size, :size] = masses / 2
    return nodes, weights


# Row k holds the k-point rule on [0, 1].
NODES, WEIGHTS = _rules()


@kernel
def nodes_needed(share_of_widest: float) -> int:
    """The smallest rule that is as exact on a narrow panel as eight points are on the widest."""
    if share_of_widest <= 0.002:
        return 2
    if share_of_widest <= 0.025:
        return 3
    if share_of_widest <= 0.1:
        return 4
    if share_of_widest <= 0.4:
        return 6
    return MOST_NODES


@inlined
def log1p(value: float) -> float:
    """Of a number above −1, and twice as quick as the C library's. The second term restores what adding 1 lost."""
    total = 1 + value
    return math.log(total) + ((value - (total - 1)) / total if value < 1 else 0.0)


@kernel
def log_rising(start: float, steps: int) -> tuple[float, float]:
    """log Γ(start + steps) − log Γ(start) and its derivative, exact also where `start` is huge."""
    total = 0.0
    slope = 0.0
    for step in range(steps):
        total += math.log(start + step)
        slope += 1.0 / (start + step)
    return total, slope
