"""The purchases to come under Pareto/GGG, in bins of time between shared `edges`.

The bin of the next purchase has its exact chance. Fixed quasi-random *particles* within it carry k, λ, and one quantile
that all later purchases share. A single quantile will do, as P(at least m purchases) needs only the law of the m-th.
"""

import math
from functools import cache

import numpy as np
from scipy import special

from clv_models.arrays import Floats, Ints
from clv_models.kernels.regularity import (
    FINE,
    LOG_BETA,
    MOST_K,
    SCALE,
    SHAPE,
    WEIGHT,
    K,
    gap_survival,
    log_gap_density,
    regularities,
    workspace,
)
from clv_models.kernels.runtime import kernel

_STRATA = 64
_POINTS = 256
_BY_CHANCE = 256
_ROOT_REACH = 8.0
_GAUSS = 0.5 / math.sqrt(3)
# Columns of `particles`.
_SHARE, _BIN, _TIME, _K, _RATE, _STRATUM = range(6)
_PATHS = 6


@cache
def tables() -> tuple[Floats, Floats, Floats]:
    """By stratum of a gamma variable: its normal score, its mean by shape, and the shape at which it has some value."""
    cuts, steps = np.linspace(0, 1, _STRATA + 1)[:, None], np.linspace(0, 1, _POINTS + 1)
    scores = -np.diff(np.exp(-(special.ndtri(cuts[:, 0]) ** 2) / 2)) * _STRATA / math.sqrt(2 * math.pi)
    scores /= scores.std()
    shapes = np.clip(1 / np.maximum(steps, 1e-3) - 1, 1e-3, None) ** 2
    means = np.diff(special.gammainc(shapes + 1, special.gammaincinv(shapes, cuts)), axis=0) * _STRATA
    means[:, 0] = 1.0
    # Fourth roots, as the shape rises steeply from 0.
    reached = special.gdtrib(1.0, special.ndtr(scores)[:, None], np.maximum(steps**4 * _ROOT_REACH**2, 1e-12))
    return scores, means, reached


@kernel
def _between(table: Floats, stratum: int, share: float) -> float:
    place = min(int(share * _POINTS), _POINTS - 1)
    return table[stratum, place] + (share * _POINTS - place) * (table[stratum, place + 1] - table[stratum, place])


@kernel
def _particles(
    nodes: Floats, count: int, silence: float, edges: Floats, means: Floats, chances: Floats, particles: Floats
) -> int:
    """Fill `particles` for a customer who is alive, and give their number."""
    bins, total = len(edges) - 1, 0.0
    for i in range(count):
        k, n, scale, log_beta = nodes[K, i], nodes[SHAPE, i], nodes[SCALE, i], nodes[LOG_BETA, i]
        waiting = gap_survival(k, n, log_beta, silence / scale)
        later = gap_survival(k, n, log_beta, (silence + edges[1]) / scale)
        rest, summed = later - gap_survival(k, n, log_beta, (silence + edges[bins]) / scale), 1e-300
        for j in range(1, bins):
            chances[i, j] = 0.0
            if j == 1 or chances[i, j - 1] > 1e-9 * summed or summed < 0.5 * rest:
                width = edges[j + 1] - edges[j]
                for side in (-_GAUSS, _GAUSS):
                    u = silence + edges[j] + (0.5 + side) * width
                    chances[i, j] += math.exp(log_gap_density(k, n, log_beta, u / scale)) * width / (2 * u)
                summed += chances[i, j]
        for j in range(1, bins):
            chances[i, j] *= nodes[WEIGHT, i] * max(rest, 0.0) / summed
        chances[i, 0] = nodes[WEIGHT, i] * max(waiting - later, 0.0)
        total += nodes[WEIGHT, i] * waiting
    size, so_far = 0, 0.0
    for j in range(bins if total > 1e-290 else 0):
        chance = 0.0
        for i in range(count):
            chance += chances[i, j]
        so_far += chance
        if chance <= 1e-7 * so_far:
            continue
        # Early bins get more than their share, since short horizons see nothing else.
        number, opening = 1 + int(_BY_CHANCE * chance / math.sqrt(total * so_far) / 2), size
        exact = drawn = 0.0
        for each in range(number):
            left, i = ((size + 0.5) * 0.8191725133961645) % 1 * chance, 0
            while i < count - 1 and left >= chances[i, j]:
                left, i = left - chances[i, j], i + 1
            k, n, scale, width = nodes[K, i], nodes[SHAPE, i], nodes[SCALE, i], edges[j + 1] - edges[j]
            time = edges[j] + (each + 0.5) / number * (min(width, 2 * scale * k / n) if j == 0 else width)
            stratum = int(((size + 0.5) * 0.6180339887498949) % 1 * _STRATA)
            rate = (n + k) / (scale + silence + time) * _between(means, stratum, 1 / (1 + math.sqrt(n + k)))
            particles[size, _SHARE], particles[size, _BIN], particles[size, _TIME] = chance / total / number, j, time
            particles[size, _K], particles[size, _RATE] = k, rate
            particles[size, _STRATUM] = int(((size + 0.5) * 0.4142135623730951) % 1 * _STRATA)
            size, drawn = size + 1, drawn + rate / k / number
        # A bin's mean λ is known, and sets the purchases of the long run.
        for i in range(count):
            gap = nodes[SCALE, i] + silence + (particles[opening, _TIME] + particles[size - 1, _TIME]) / 2
            exact += chances[i, j] / chance * (nodes[SHAPE, i] + nodes[K, i]) / (nodes[K, i] * gap)
        for each in range(opening, size):
            particles[each, _RATE] *= exact / (drawn + 1e-300)
    return size


@kernel
def _bought(particle: Floats, edges: Floats, bins: int, scores: Floats, reached: Floats, out: Floats) -> None:
    """A particle's purchases by the end of each bin from its own on, if it never left."""
    stratum, per_k = int(particle[_STRATUM]), 1 / particle[_K]
    score = scores[stratum]
    for j in range(int(particle[_BIN]), bins):
        elapsed = particle[_RATE] * (edges[j + 1] - particle[_TIME])
        root = math.sqrt(elapsed)
        if root < _ROOT_REACH:
            shape = _between(reached, stratum, math.sqrt(root / _ROOT_REACH))
        else:
            shape = elapsed - score * root + (score * score + 2) / 6
        out[j] = 1 + np.floor(shape * per_k)


@kernel
def _follow(particle: Floats, start: float, stop: float) -> tuple[float, float]:
    """On a random path that never leaves, the time of the first purchase in a window, and the number in it."""
    time, k, rate = particle[_TIME], particle[_K], particle[_RATE]
    first, bought = math.inf, 0.0
    while time <= stop:
        if time > start:
            first, bought = min(first, time), bought + 1
            if bought > 20:
                return first, bought + (stop - time) * rate / k
        ahead = max(start - time, 0.0) * rate
        time += np.random.standard_gamma(k * max(np.floor((ahead - 6 * math.sqrt(ahead) - 6) / k), 1.0)) / rate  # noqa: NPY002
    return first, bought


@kernel
def futures(
    first: int,
    stop: int,
    rows: tuple[Ints, Floats, Floats, Floats],
    values: Floats,
    leaving: tuple[Floats, Floats, Floats],
    edges: Floats,
    strata: tuple[Floats, Floats, Floats],
    shares: Floats,
    window: tuple[float, float],
    by_bin: Floats,
    by_count: Floats,
    by_window: Floats,
) -> None:
    """Fill those outputs that have columns. `leaving` is s, β and each row's P(alive), by draw of the population.

    `by_bin` is the expected purchases. `by_count` is the chance of at least 1, 2, 3 … within the `shares` of the bins.
    `by_window` is the chance of any purchase in the `window`, over the number expected in it.
    """
    x, t_x, age, log_gaps = rows
    (s, beta, alive), (scores, means, reached), bins = leaving, strata, len(shares)
    nodes, known, _ = workspace()
    chances, particles = np.empty((MOST_K, len(edges))), np.empty((len(edges) + 2 * _BY_CHANCE, 6))
    lasting, there, bought, lasting_age = np.empty((len(s), bins)), np.empty(bins), np.empty(bins), -1.0
    for row in range(first, stop):
        for j in range(bins):
            there[j] = 0.0
            for draw in range(len(s)):
                if age[row] != lasting_age:
                    middle = (edges[j] + edges[j + 1]) / 2
                    lasting[draw, j] = math.exp(-s[draw] * math.log1p(middle / (beta[draw] + age[row])))
                there[j] += alive[row, draw] * lasting[draw, j] / len(s)
        lasting_age = age[row]
        count = regularities(float(x[row]), t_x[row], log_gaps[row], values, FINE, 0.0, nodes, known)[0]
        size = _particles(nodes, count, age[row] - t_x[row], edges, means, chances, particles)
        if by_window.shape[1]:
            np.random.seed(0)  # noqa: NPY002 (numba keeps a generator for each thread)
            some = expected = 1e-300
            for each in range(size * _PATHS):
                particle = particles[each // _PATHS]
                time, number = _follow(particle, window[0], window[1])
                for j in range(bins if number > 0 else 0):
                    if edges[j] <= time < edges[j + 1]:
                        some += particle[_SHARE] * there[j]
                    if edges[j + 1] > time and edges[j] <= window[1]:
                        part = (min(edges[j + 1], window[1]) - max(edges[j], time)) / (window[1] - time + 1e-300)
                        expected += particle[_SHARE] * there[j] * ((number - 1) * part + (edges[j] <= time))
            by_window[row, 0] = some / expected
            continue
        for each in range(size):
            particle, before = particles[each], 0.0
            _bought(particle, edges, bins, scores, reached, bought)
            for j in range(int(particle[_BIN]), bins):
                weight, after = particle[_SHARE] * there[j], max(bought[j], before)
                if by_bin.shape[1]:
                    by_bin[row, j] += weight * (after - before)
                elif before < by_count.shape[1]:
                    # A horizon that ends within a bin sees its earlier purchases, and each place in it is as likely.
                    for number in range(int(before), int(min(after, by_count.shape[1]))):
                        seen = shares[j] * (after - before) - (number - before)
                        by_count[row, number] += weight * min(max(seen, 0.0), 1.0)
                before = after
