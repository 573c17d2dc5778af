"""The future of a customer who is alive now, and whose chance of surviving is D's growth to the power −s.

`per_d` is exp(b·age)/D now, so that ρ is that times the attrition covariates' factor. A `timeline` is as in `paths`,
with the factors on purchases and on attrition by piece.
"""

import math

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.kernels.growth import grow, widest_panel
from clv_models.kernels.paths import piece_at, piece_stop
from clv_models.kernels.quadrature import MOST_NODES, NEGLIGIBLE, NODES, WEIGHTS, nodes_needed
from clv_models.kernels.runtime import kernel

_LOG_TINY = -600.0


@kernel
def _discounted_time(s: float, rho: float, b: float, delta: float, length: float) -> float:
    """∫ from 0 to `length` of survival · exp(−δu)."""
    if b == 0 and delta == 0 and s > 0:
        log_growth = math.log1p(rho * length)
        return (log_growth if s == 1 else math.expm1((1 - s) * log_growth) / (1 - s)) / rho
    total, t, rho_now, height = 0.0, 0.0, rho, 1.0
    while True:
        if s == 0 or abs(rho_now - b) <= 1e-13 * b:  # from here on the hazard is constant
            decay = s * b + delta
            return total + height * (-math.expm1(-decay * (length - t)) / decay if decay > 0 else length - t)
        widest = widest_panel(delta, 0.0, s, rho_now, b)
        width = min(widest, length - t)
        size = nodes_needed(width / widest)
        for node in range(size):
            u = t + width * NODES[size, node]
            total += width * WEIGHTS[size, node] * math.exp(-s * grow(rho, b, u)[0] - delta * u)
        if not (width == widest and width > 0):
            return total
        t += width
        log_growth, factor = grow(rho, b, t)
        height, rho_now = math.exp(-s * log_growth - delta * t), rho * factor
        if not height > NEGLIGIBLE * (delta + s * min(rho_now, b)) * total:
            return total


@kernel
def pareto_time_for_life(s: float, big_d: Floats, delta: float, out: Floats) -> None:
    """The discounted time alive without ageing or changing covariates, for ascending `big_d`."""
    step, later = math.inf, 0.0
    for i in range(len(big_d) - 1, -1, -1):
        # After `step` periods this customer is where the following one is now.
        if i < len(big_d) - 1:
            step = big_d[i + 1] - big_d[i]
            later = math.exp(-s * math.log1p(step / big_d[i]) - delta * step) * out[i + 1]
        out[i] = _discounted_time(s, 1 / big_d[i], 0.0, delta, step) + later


@kernel
def exposure_alive(
    first: int,
    stop: int,
    s: float,
    b: float,
    per_d: Floats,
    paths: Ints,
    now: Floats,
    timeline: tuple[Ints, Floats, Floats, Floats],
    beyond: tuple[float, Floats, Floats],
    delta: float,
    horizons: Floats,
    out: Floats,
) -> None:
    """∫ purchase factor · survival · exp(−δu) up to each of a customer's ascending horizons.

    `beyond` is a time, and each path's two factors from then on.
    """
    offsets, starts, a, d = timeline
    end, a_beyond, d_beyond = beyond
    for i in range(first, stop):
        path = paths[i]
        piece = piece_at(offsets, starts, path, now[i])
        t, total, height, per_d_now = 0.0, 0.0, 1.0, per_d[i]
        for k in range(horizons.shape[1]):
            while t < horizons[i, k] and height > 0:
                buying, leaving, change = a_beyond[path], d_beyond[path], math.inf
                if t < end - now[i]:
                    change = min(piece_stop(offsets, starts, path, piece), end) - now[i]
                    buying, leaving = a[piece], d[piece]
                if change <= t:
                    piece += 1
                    continue
                until = min(change, horizons[i, k])
                total += height * buying * _discounted_time(s, leaving * per_d_now, b, delta, until - t)
                if until < math.inf:
                    log_growth, factor = grow(leaving * per_d_now, b, until - t)
                    height *= math.exp(-s * log_growth - delta * (until - t))
                    per_d_now *= factor
                t = until
            out[i, k] = total


@kernel
def survive(
    s: float,
    b: float,
    per_d: Floats,
    paths: Ints,
    now: Floats,
    timeline: tuple[Ints, Floats, Floats, Floats],
    time: float,
) -> tuple[Floats, Floats]:
    """The chance of lasting so long, and `per_d` then."""
    offsets, starts, _, d = timeline
    survival, later = np.ones(len(per_d)), per_d.copy()
    for i in range(len(per_d)):
        piece, t = piece_at(offsets, starts, paths[i], now[i]), 0.0
        while t < time:
            until = min(piece_stop(offsets, starts, paths[i], piece) - now[i], time)
            if until > t:
                log_growth, factor = grow(d[piece] * later[i], b, until - t)
                survival[i] *= math.exp(-s * log_growth)
                later[i] *= factor
                t = until
            piece += 1
    return survival, later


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
    first: int,
    stop: int,
    n: Floats,
    big_a: Floats,
    s: float,
    b: float,
    per_d: Floats,
    paths: Ints,
    now: Floats,
    timeline: tuple[Ints, Floats, Floats, Floats],
    horizon: Floats,
    out: Floats,
) -> None:
    """The chances of 0, 1, 2 … purchases: a negative binomial, mixed over the time of leaving."""
    offsets, starts, a, d = timeline
    for i in range(first, stop):
        piece = piece_at(offsets, starts, paths[i], now[i])
        t, exposure, survival, per_d_now = 0.0, 0.0, 1.0, per_d[i]
        while t < horizon[i] and survival > NEGLIGIBLE:
            change = piece_stop(offsets, starts, paths[i], piece) - now[i]
            if change <= t:
                piece += 1
                continue
            rate, rho, until = a[piece] / big_a[i], d[piece] * per_d_now, min(change, horizon[i])
            if s > 0:
                # A panel must also resolve each count's own peak, which is as wide as the count's spread.
                mean = n[i] * exposure
                peak = 1.5 * math.sqrt(1 + mean + mean * mean / n[i]) / (n[i] * rate)
                until = min(until, t + min(peak, widest_panel(0.0, rate / (1 + exposure), s, rho, b)))
                for node in range(MOST_NODES):
                    u = (until - t) * NODES[MOST_NODES, node]
                    log_growth, factor = grow(rho, b, u)
                    mass = (
                        (until - t)
                        * WEIGHTS[MOST_NODES, node]
                        * survival
                        * s
                        * rho
                        * factor
                        * math.exp(-s * log_growth)
                    )
                    add_negative_binomial(out[i], mass, n[i], exposure + rate * u)
            log_growth, factor = grow(rho, b, until - t)
            survival, per_d_now = survival * math.exp(-s * log_growth), per_d_now * factor
            if not until > t:
                break
            t, exposure = until, exposure + rate * (until - t)
        add_negative_binomial(out[i], survival, n[i], exposure)
