"""The future of a customer who is alive now and survives u more periods with probability (1 + u/D)^-s."""

import math

from clv_models.arrays import Floats
from clv_models.kernels.quadrature import DECAY_SPAN, MOST_NODES, NEGLIGIBLE, NODES, POLE_SPAN, WEIGHTS, nodes_needed
from clv_models.kernels.runtime import kernel

_LOG_TINY = -600.0


@kernel
def _discounted_time(s: float, big_d: float, delta: float, horizon: float) -> float:
    total = 0.0
    t = 0.0
    while True:
        widest = min(DECAY_SPAN / (s / (big_d + t) + delta), POLE_SPAN * (big_d + t))
        width = min(widest, horizon - t)
        size = nodes_needed(width / widest)
        height = 1.0
        for node in range(size):
            u = t + width * NODES[size, node]
            height = math.exp(-s * math.log1p(u / big_d) - delta * u)
            total += width * WEIGHTS[size, node] * height
        t += width
        if width < widest or not height > NEGLIGIBLE * delta * total:
            return total


@kernel
def discounted_time_alive(s: float, big_d: Floats, delta: float, horizon: Floats, out: Floats) -> None:
    """∫ from 0 to the horizon of survival · exp(−δu), for δ > 0. It is quickest where `big_d` ascends."""
    for i in range(len(big_d) - 1, -1, -1):
        following = min(i + 1, len(big_d) - 1)
        step = big_d[following] - big_d[i]
        if following > i and step >= 0 and math.isinf(horizon[i]) and math.isinf(horizon[following]):
            # After `step` periods this customer is where the following one is now.
            reaches = math.exp(-s * math.log1p(step / big_d[i]) - delta * step)
            out[i] = _discounted_time(s, big_d[i], delta, step) + reaches * out[following]
        else:
            out[i] = _discounted_time(s, big_d[i], delta, horizon[i])


@kernel
def add_negative_binomial(out: Floats, mass: float, n: float, time_over_a: float) -> None:
    """Add `mass` times the chances of 0, 1, 2 … purchases at a Gamma(n, A) rate."""
    log_chance = -n * math.log1p(time_over_a)
    odds = time_over_a / (1 + time_over_a)
    k = 0
    while log_chance < _LOG_TINY and k < len(out):
        log_chance += math.log(odds * (n + k) / (k + 1))
        k += 1
    chance = mass * math.exp(log_chance)
    for count in range(k, len(out)):
        out[count] += chance
        chance *= odds * (n + count) / (count + 1)


@kernel
def count_chances(
    first: int, stop: int, n: Floats, big_a: Floats, s: float, big_d: Floats, horizon: Floats, out: Floats
) -> None:
    """The chances of 0, 1, 2 … purchases: a negative binomial, mixed over the time of leaving."""
    for i in range(first, stop):
        t = 0.0
        survival = 1.0
        while t < horizon[i] and survival > NEGLIGIBLE:
            # A panel must also resolve each count's own peak, which is as wide as the count's spread.
            mean = n[i] * t / big_a[i]
            peak = 1.5 * math.sqrt(1 + mean + mean * mean / n[i]) * big_a[i] / n[i]
            width = min(peak, DECAY_SPAN * (big_d[i] + t) / (s + 1), POLE_SPAN * (min(big_a[i], big_d[i]) + t))
            until = min(t + width, horizon[i])
            for node in range(MOST_NODES):
                u = t + (until - t) * NODES[MOST_NODES, node]
                density = s / (big_d[i] + u) * math.exp(-s * math.log1p(u / big_d[i]))
                add_negative_binomial(out[i], (until - t) * WEIGHTS[MOST_NODES, node] * density, n[i], u / big_a[i])
            t = until
            survival = math.exp(-s * math.log1p(t / big_d[i]))
        add_negative_binomial(out[i], survival, n[i], t / big_a[i])
