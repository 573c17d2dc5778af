"""The future of a customer who is alive now, and leaves after a purchase with probability p ~ Beta(a, b).

A purchase comes with every k-th phase, of which `done` have passed, and phases come at a rate λ ~ Gamma(n, A).
All of it holds for a ≤ 1, where the usual closed form fails.
"""

import math

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.kernels import vector
from clv_models.kernels.runtime import kernel, summing

_LOG_CUTOFF = 28.0
_LONGEST_SERIES = 500.0
# After so many phases, in units of the slowest way of forgetting, the place in the first gap no longer shows.
_FORGOTTEN = 70.0


@kernel
def _series(n: float, time_over_a: float, a: float, b: float, k: int, done: int) -> float:
    """Sum over i of P(i more phases) times the purchases expected from them."""
    odds = time_over_a / (1 + time_over_a)
    chance = math.exp(-n * math.log1p(time_over_a))
    total = purchases = 0.0
    survives = 1.0
    i = made = 0
    while True:
        chance *= odds * (n + i) / (i + 1)
        i += 1
        done += 1
        if done == k:
            purchases += survives
            survives *= (b + made) / (a + b + made)
            made, done = made + 1, 0
        total += chance * purchases
        if made and i > n * time_over_a and not chance * purchases * (1 + time_over_a) > 1e-14 * total:
            return total


@kernel
def window_chances(
    first: int,
    stop: int,
    n: Floats,
    big_a: Floats,
    a: Floats,
    b: Floats,
    k: int,
    done: int,
    start: float,
    length: float,
    out: Floats,
) -> None:
    """The chance of being alive at `start`, and that of also buying within `length` after it."""
    for row in range(first, stop):
        time_over_a, window = start / big_a[row], length / (big_a[row] + start)
        odds, window_odds, log_window = time_over_a / (1 + time_over_a), window / (1 + window), math.log1p(window)
        log_chance = -n[row] * math.log1p(time_over_a)
        alive = buys = 0.0
        survives, phase = 1.0, done
        i = made = 0
        while True:
            shape, mass = n[row] + i, survives * math.exp(log_chance)
            term, enough = math.exp(-shape * log_window), -math.expm1(-shape * log_window)
            for needed in range(1, k - phase):
                term *= window_odds * (shape + (needed - 1)) / needed
                enough -= term
            alive += mass
            buys += mass * max(enough, 0.0)
            if survives < 1e-16 or (i >= n[row] * time_over_a and not mass * (1 + time_over_a) > 1e-14 * alive):
                break
            log_chance += math.log(odds * shape / (i + 1))
            i, phase = i + 1, phase + 1
            if phase == k:
                survives *= (b[row] + made) / (a[row] + b[row] + made)
                made, phase = made + 1, 0
        out[0, row], out[1, row] = alive, buys


@kernel
def _step(curvature: float) -> float:
    """A step at which the trapezoid rule, on a log or logit scale, is exact to about 1e-11."""
    return 0.7 / math.sqrt(4 + curvature)


@kernel
def _softplus(y: float) -> float:
    return max(y, 0.0) + math.log1p(math.exp(-abs(y)))


@kernel
def beta_nodes(a: float, b: float, most_purchases: float) -> tuple[Floats, Floats]:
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


@summing
def _mean_inverse(p: Floats, mass: Floats, offset: float, slope: float) -> float:
    """The mean of 1 / (offset + slope · p)."""
    total = 0.0
    for j in range(len(p)):
        total += mass[j] / (offset + slope * p[j])
    return total


@kernel
def _time_alive(rate: float, p: Floats, mass: Floats, delta: float, horizon: float) -> float:
    if delta * horizon > 40:
        return _mean_inverse(p, mass, delta, rate)
    total = 0.0
    for j in range(len(p)):
        decay = rate * p[j] + delta
        total += mass[j] / decay * (1.0 if decay * horizon > 40 else -math.expm1(-decay * horizon))
    return total


@kernel
def _regular_purchases(
    rate: float, p: Floats, mass: Floats, a: float, b: float, k: int, done: int, delta: float, horizon: float
) -> float:
    """Discounted purchases at one rate of phases: phase by phase, or in closed form once the start is forgotten."""
    log_ratio = -math.log1p(delta / rate)
    total = 0.0
    if rate * horizon * (1 - math.cos(2 * math.pi / max(k, 4))) < _FORGOTTEN and delta * horizon < 40:
        mean = (rate + delta) * horizon
        chance, purchases, survives = math.exp(-mean), 0.0, 1.0
        i = made = 0
        while not (made and i > mean and not chance * purchases > 1e-15 * total):
            i += 1
            chance *= mean / i
            if (done + i) % k == 0:
                purchases += survives * math.exp(i * log_ratio)
                survives *= (b + made) / (a + b + made)
                made += 1
            total += chance * purchases
        return total
    # The first purchase's discount, and for each later one, the share of its worth that is kept and that is lost.
    first, kept, lost = math.exp((k - done) * log_ratio), math.exp(k * log_ratio), -math.expm1(k * log_ratio)
    if delta * horizon >= 40:
        return first * _mean_inverse(p, mass, lost, kept)
    for j in range(len(p)):
        value = first / (lost + p[j] * kept)
        log_stay = math.log1p(-min(p[j], 1 - 1e-15))
        decay = delta - rate * math.expm1(log_stay / k)
        if decay * horizon < 1e-4:  # the difference would cancel, and hardly anybody leaves or is discounted
            lag = (k - 1 - 2 * done) / (2 * k)
            value = rate / k * -math.expm1(-decay * horizon) / decay * math.exp((done - k + 1) * log_stay / k) - lag
        else:
            value -= rate / (k * decay) * math.exp((done - k + 1) * log_stay / k - decay * horizon)
        total += mass[j] * value
    return total


@kernel
def _integral(
    n: float, big_a: Floats, a: float, b: float, k: int, done: int, delta: float, horizon: float, out: Floats
) -> None:
    """E[λ · discounted purchases for each unit of λ] for ascending `big_a`, on one grid of log λ that they share."""
    shape = n + 1
    step = _step(shape + 2 * (k - 1))
    spread = math.sqrt(2 * _LOG_CUTOFF / shape)
    below, above = spread + _LOG_CUTOFF / shape, math.log1p(spread + (_LOG_CUTOFF + 4 * (k - 1)) / shape)
    most_purchases = shape * math.exp(above) / big_a[0] * (min(horizon, 1 / delta) if delta > 0 else horizon)
    p, mass = beta_nodes(a, b, most_purchases)
    # Where many purchases are possible, slow buyers stay longer and so weigh more.
    below += min(math.log1p(most_purchases) / shape, below)
    origin = math.log(shape / big_a[-1]) - below
    size = int((below + above) / step) + 2
    time_alive, weight = np.empty(int(math.log(big_a[-1] / big_a[0]) / step) + size + 1), np.empty(size)
    growth, known_from = np.empty(size), len(time_alive)
    for node in range(size):
        growth[node] = math.exp(node * step)
    for i in range(len(big_a)):
        shift = math.log(big_a[-1] / big_a[i])
        first = int(shift / step)
        for node in range(first, min(first + size, known_from)):  # `first` only falls
            rate = math.exp(origin + node * step)
            if k == 1:
                time_alive[node] = _time_alive(rate, p, mass, delta, horizon)
            else:
                time_alive[node] = _regular_purchases(rate, p, mass, a, b, k, done, delta, horizon) / rate
        known_from, y = first, first * step - shift - below
        relative = math.exp(y)
        for node in range(size):
            weight[node] = vector.exp(shape * (y + node * step + 1 - relative * growth[node]))
        total = weights = 0.0
        for node in range(size):
            total += weight[node] * time_alive[first + node]
            weights += weight[node]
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
    k: int,
    done: int,
    delta: float,
    horizon: Floats,
    out: Floats,
) -> None:
    """Expected discounted purchases. The customers of one run differ only in `big_a`, which ascends."""
    for run in range(first, stop):
        i, end = runs[run], runs[run + 1]
        if delta == 0 and (n[i] + 10) * horizon[i] / big_a[i] < _LONGEST_SERIES:
            for j in range(i, end):
                out[j] = _series(n[j], horizon[j] / big_a[j], a[j], b[j], k, done)
        elif horizon[i] == 0:
            out[i:end] = 0.0
        else:
            _integral(n[i], big_a[i:end], a[i], b[i], k, done, delta, horizon[i], out[i:end])
