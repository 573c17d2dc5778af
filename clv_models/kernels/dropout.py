"""The future of a customer who is alive now, buys at a rate λ ~ Gamma(n, A), and leaves after a purchase with
probability p ~ Beta(a, b). Both methods hold for a ≤ 1, where the usual closed form fails."""

import math

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.kernels.runtime import kernel

_LOG_CUTOFF = 28.0
_LONGEST_SERIES = 500.0


@kernel
def _series(n: float, time_over_a: float, a: float, b: float) -> float:
    """Sum over k of P(k chances to buy) times the purchases expected from k chances."""
    odds = time_over_a / (1 + time_over_a)
    chance = math.exp(-n * math.log1p(time_over_a))
    total = purchases = 0.0
    survives = 1.0
    k = 0
    while True:
        chance *= odds * (n + k) / (k + 1)
        purchases += survives
        survives *= (b + k) / (a + b + k)
        total += chance * purchases
        k += 1
        if k > n * time_over_a and not chance * purchases * (1 + time_over_a) > 1e-14 * total:
            return total


@kernel
def _step(curvature: float) -> float:
    """A step at which the trapezoid rule, on a log or logit scale, is exact to about 1e-11."""
    return 0.7 / math.sqrt(4 + curvature)


@kernel
def _softplus(y: float) -> float:
    return max(y, 0.0) + math.log1p(math.exp(-abs(y)))


@kernel
def _beta_nodes(a: float, b: float, most_purchases: float) -> tuple[Floats, Floats]:
    """Trapezoid nodes and weights for p. Far out the integrand is flat, so each tail is one geometric sum."""
    step = _step(a * b / (a + b))
    reach = math.log1p(most_purchases)
    lowest = -_LOG_CUTOFF - reach - math.log1p(a + b)
    highest = _LOG_CUTOFF + math.log1p(a + b)
    mode = min(max(math.log(a / b), lowest), highest)
    top = -a * _softplus(-mode) - b * _softplus(mode)
    ends = np.zeros(2, np.int64)
    for side in range(2):
        while True:
            ends[side] += 2 * side - 1
            y = mode + step * ends[side]
            fallen = top + a * _softplus(-y) + b * _softplus(y)
            if not (lowest < y < highest and fallen < _LOG_CUTOFF + reach * (1 - side)):
                break
    p = np.empty(ends[1] - ends[0] + 1)
    mass = np.empty(len(p))
    for j in range(len(p)):
        y = mode + step * (ends[0] + j)
        p[j] = 1 / (1 + math.exp(-y))
        mass[j] = math.exp(-a * _softplus(-y) - b * _softplus(y) - top)
    if mode + step * ends[0] <= lowest:
        mass[0] /= -math.expm1(-a * step)
    if mode + step * ends[1] >= highest:
        mass[-1] /= -math.expm1(-b * step)
    total = 0.0
    for j in range(len(p)):
        total += mass[j]
    for j in range(len(p)):
        mass[j] /= total
    return p, mass


@kernel
def _time_alive(rate: float, p: Floats, mass: Floats, delta: float, horizon: float) -> float:
    total = 0.0
    for j in range(len(p)):
        decay = rate * p[j] + delta
        total += mass[j] / decay * (1.0 if decay * horizon > 40 else -math.expm1(-decay * horizon))
    return total


@kernel
def _integral(n: float, big_a: Floats, a: float, b: float, delta: float, horizon: float, out: Floats) -> None:
    """E[λ · discounted time alive] for each of the ascending `big_a`, on one grid of log λ that they share."""
    shape = n + 1
    step = _step(shape)
    spread = math.sqrt(2 * _LOG_CUTOFF / shape)
    below, above = spread + _LOG_CUTOFF / shape, math.log1p(spread + _LOG_CUTOFF / shape)
    most_purchases = shape * math.exp(above) / big_a[0] * (min(horizon, 1 / delta) if delta > 0 else horizon)
    p, mass = _beta_nodes(a, b, most_purchases)
    # Where many purchases are possible, slow buyers stay longer and so weigh more.
    below += min(math.log1p(most_purchases) / shape, below)
    origin = math.log(shape / big_a[-1]) - below
    size = int((below + above) / step) + 2
    time_alive = np.full(int(math.log(big_a[-1] / big_a[0]) / step) + size + 1, -1.0)
    growth = math.exp(step)
    for i in range(len(big_a)):
        shift = math.log(big_a[-1] / big_a[i])
        first = int(shift / step)
        y = first * step - shift - below
        relative = math.exp(y)
        total = weights = 0.0
        for node in range(first, first + size):
            if time_alive[node] < 0:
                time_alive[node] = _time_alive(math.exp(origin + node * step), p, mass, delta, horizon)
            weight = math.exp(shape * (y + 1 - relative))
            total += weight * time_alive[node]
            weights += weight
            y += step
            relative *= growth
        out[i] = n / big_a[i] * total / weights


@kernel
def purchases_before_dropout(
    first: int,
    stop: int,
    runs: Ints,
    n: Floats,
    big_a: Floats,
    a: Floats,
    b: Floats,
    delta: float,
    horizon: Floats,
    out: Floats,
) -> None:
    """Expected discounted purchases. The customers of one run differ only in `big_a`, which ascends."""
    for run in range(first, stop):
        i, end = runs[run], runs[run + 1]
        if delta == 0 and (n[i] + 10) * horizon[i] / big_a[i] < _LONGEST_SERIES:
            for j in range(i, end):
                out[j] = _series(n[j], horizon[j] / big_a[j], a[j], b[j])
        elif horizon[i] == 0:
            out[i:end] = 0.0
        else:
            _integral(n[i], big_a[i:end], a[i], b[i], delta, horizon[i], out[i:end])
