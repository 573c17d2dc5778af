"""The purchases to come under Pareto/GGG, in bins of time between shared `edges`.

The bin of the next purchase has its exact chance. Fixed quasi-random *particles* within it carry k and λ, and the
renewal function of gamma gaps gives the purchases that follow. `leaving` is s, β and each row's P(alive), by draw of
the population.
"""

import math
from functools import cache

import numpy as np
from scipy import special

from clv_models.arrays import Floats, Ints
from clv_models.kernels.regularity import (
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

# It reaches far down in k, which is where a customer who is alive after a long silence must be.
_RULE = (1.2, 24.0)
_STRATA = _POINTS = 128
_GAUSS = 0.5 / math.sqrt(3)
# Particles that the bins share by their chances: for means, and for counts and paths, which are rougher.
_FOR_MEANS, _FOR_COUNTS, _FOR_PATHS = 128, 512, 512
# Columns of `particles`.
_SHARE, _BIN, _TIME, _K, _RATE, _STRATUM = range(6)
# The renewal function is tabulated at these steps of log k from the first, until it has become a line.
_FIRST_LOG_K, _LOG_K_STEP, _KS = -5.0, 0.05, 241
_FAR = 16.0
_ENOUGH_PATHS, _MOST_PASSES = 800, 12
_MANY = 30

Rows = tuple[Ints, Floats, Floats, Floats]
"""x, t_x, T, and the sum of the logs of the gaps."""


def _halton(base: int) -> Floats:
    """Each number's digits mirrored behind the point. Any run of these is spread evenly between 0 and 1."""
    powers = base ** np.arange(12)[:, None]
    return (np.arange(1, 2048) // powers % base / (base * powers)).sum(axis=0)


_HALTON = np.array([_halton(base) for base in (2, 3, 5)])


@cache
def tables() -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """By stratum of a gamma variable: its mean by shape, its normal score, and the shape at which it has some value.

    Then by k: the renewal function less the mean gaps elapsed, and how many of those it covers. Values and times go in
    fourth powers, as both functions rise steeply from 0.
    """
    cuts, steps = np.linspace(0, 1, _STRATA + 1)[:, None], np.linspace(0, 1, _POINTS + 1)
    shapes = np.clip(1 / np.maximum(steps, 1e-3) - 1, 1e-3, None) ** 2
    means = np.diff(special.gammainc(shapes + 1, special.gammaincinv(shapes, cuts)), axis=0) * _STRATA
    means[:, 0] = 1.0
    scores = -np.diff(np.exp(-(special.ndtri(cuts[:, 0]) ** 2) / 2))
    scores /= scores.std()
    reached = special.gdtrib(1.0, special.ndtr(scores)[:, None], np.maximum(steps**4 * _FAR, 1e-12))

    ks = np.exp(_FIRST_LOG_K + _LOG_K_STEP * np.arange(_KS))
    spans, excess = np.maximum(np.clip(ks / 3, 3, 12), 3 / ks), np.empty((_KS, _POINTS + 1))
    for i, (k, span) in enumerate(zip(ks, spans, strict=True)):
        stride, elapsed = math.ceil(0.1 / k), span * steps**4  # with a small k, neighbouring terms are nearly equal
        nth = np.arange((stride + 1) / 2, span + (5 * math.sqrt(k * span) + 5) / k + 1, stride)
        excess[i] = stride * special.gammainc(k * nth[:, None], k * elapsed).sum(axis=0) - elapsed
    return means, scores, reached, excess, spans


@kernel
def _between(table: Floats, stratum: int, share: float) -> float:
    place = min(int(share * _POINTS), _POINTS - 1)
    return table[stratum, place] + (share * _POINTS - place) * (table[stratum, place + 1] - table[stratum, place])


@kernel
def _particles(
    nodes: Floats,
    count: int,
    silence: float,
    edges: Floats,
    means: Floats,
    budget: int,
    chances: Floats,
    particles: Floats,
) -> int:
    """Fill `particles` for a customer who is alive, and give their number."""
    bins, total = len(edges) - 1, 0.0
    for i in range(count):
        k, n, scale, log_beta = nodes[K, i], nodes[SHAPE, i], nodes[SCALE, i], nodes[LOG_BETA, i]
        waiting = gap_survival(k, n, log_beta, silence / scale)
        total += nodes[WEIGHT, i] * waiting
        if nodes[WEIGHT, i] * waiting < 1e-5 * total:
            for j in range(bins):
                chances[i, j] = 0.0
            continue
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
    # Early bins claim more particles than their chance, since short horizons see nothing else.
    so_far = claims = 1e-300
    for j in range(bins):
        chance = 0.0
        for i in range(count):
            chance += chances[i, j]
        so_far += chance
        chances[count, j], claims = chance, claims + chance / math.sqrt(so_far)
    size, so_far = 0, 0.0
    for j in range(bins if total > 1e-280 else 0):
        chance = chances[count, j]
        so_far += chance
        if chance <= 1e-7 * so_far:
            continue
        number, opening = 1 + int(budget * chance / math.sqrt(so_far + 1e-300) / claims), size
        exact, drawn, width = 0.0, 0.0, edges[j + 1] - edges[j]
        hazard = math.log1p(chance / max(total - so_far, 1e-6 * chance))
        for each in range(number):
            left, i = _HALTON[2, size] * chance, 0
            while i < count - 1 and left >= chances[i, j]:
                left, i = left - chances[i, j], i + 1
            k, n, scale = nodes[K, i], nodes[SHAPE, i], nodes[SCALE, i]
            # Within the bin, the next purchase comes at a steady hazard.
            steep = max(hazard, width * n / (scale * k)) if j == 0 and hazard > 10 else hazard
            time = edges[j] - width / steep * math.log1p((each + 0.5) / number * math.expm1(-steep))
            stratum = int(_HALTON[1, size] * _STRATA)
            rate = (n + k) / (scale + silence + time) * _between(means, stratum, 1 / (1 + math.sqrt(n + k)))
            particles[size, _SHARE], particles[size, _BIN], particles[size, _TIME] = chance / total / number, j, time
            particles[size, _K], particles[size, _RATE] = k, rate
            particles[size, _STRATUM] = int(_HALTON[0, size] * _STRATA)
            size, drawn = size + 1, drawn + rate / k / number
        # A bin's mean λ is known, and sets the purchases of the long run.
        for i in range(count):
            gap = nodes[SCALE, i] + silence + (particles[opening, _TIME] + particles[size - 1, _TIME]) / 2
            exact += chances[i, j] / chance * (nodes[SHAPE, i] + nodes[K, i]) / (nodes[K, i] * gap)
        for each in range(opening, size):
            particles[each, _RATE] *= exact / (drawn + 1e-300)
    return size


@kernel
def _there(
    age: Floats,
    row: int,
    first: int,
    leaving: tuple[Floats, Floats, Floats],
    edges: Floats,
    lasting: Floats,
    out: Floats,
) -> None:
    """The chance of being alive in each bin. `lasting` is kept from the row before, where that is as old."""
    s, beta, alive = leaving
    for j in range(len(out)):
        out[j] = 0.0
        for draw in range(len(s)):
            if row == first or age[row] != age[row - 1]:
                # A little before the middle, a convex curve has about its mean over the bin.
                big_d, width = beta[draw] + age[row] + edges[j], edges[j + 1] - edges[j]
                middle = edges[j] + width * (0.5 - min((s[draw] + 1) * width / (24 * (big_d + width / 2)), 0.3))
                lasting[j, draw] = math.exp(-s[draw] * math.log1p(middle / (beta[draw] + age[row])))
            out[j] += alive[row, draw] * lasting[j, draw] / len(s)


@kernel
def expect(
    first: int,
    stop: int,
    rows: Rows,
    values: Floats,
    leaving: tuple[Floats, Floats, Floats],
    edges: Floats,
    known_tables: tuple[Floats, Floats, Floats, Floats, Floats],
    out: Floats,
) -> None:
    """The purchases expected in each bin."""
    (x, t_x, age, log_gaps), (means, _, _, excess, spans), bins = rows, known_tables, len(edges) - 1
    nodes, known, _flat = workspace()
    chances, particles = np.empty((MOST_K + 1, bins)), np.empty((bins + _FOR_MEANS, 6))
    lasting, there, lines = np.empty((bins, len(leaving[0]))), np.empty(bins), np.empty((2, bins + 1))
    for row in range(first, stop):
        _there(age, row, first, leaving, edges, lasting, there)
        count = regularities(float(x[row]), t_x[row], log_gaps[row], values, _RULE, 0.0, nodes, known)[0]
        for j in range(bins):
            lines[0, j] = lines[1, j] = 0.0
        for each in range(_particles(nodes, count, age[row] - t_x[row], edges, means, _FOR_MEANS, chances, particles)):
            share, time, k, j = (
                particles[each, _SHARE],
                particles[each, _TIME],
                particles[each, _K],
                int(particles[each, _BIN]),
            )
            rate, table = (
                particles[each, _RATE] / k,
                int(min(max((math.log(k) - _FIRST_LOG_K) / _LOG_K_STEP + 0.5, 0), _KS - 1)),
            )
            lines[0, j] += share * (1 - rate * time)
            lines[1, j] += share * rate
            pace = rate / spans[table]
            while j < bins and pace * (edges[j + 1] - time) < 1:
                out[row, j] += share * _between(excess, table, math.sqrt(math.sqrt(pace * (edges[j + 1] - time))))
                j += 1
            lines[0, j] += share * (math.exp(-_FIRST_LOG_K - _LOG_K_STEP * table) - 1) / 2
        level = slope = before = 0.0
        for j in range(bins):
            level, slope = level + lines[0, j], slope + lines[1, j]
            so_far = max(out[row, j] + level + slope * edges[j + 1], before)
            out[row, j], before = there[j] * (so_far - before), so_far


@kernel
def at_least(
    first: int,
    stop: int,
    rows: Rows,
    values: Floats,
    leaving: tuple[Floats, Floats, Floats],
    edges: Floats,
    known_tables: tuple[Floats, Floats, Floats, Floats, Floats],
    expected: Floats,
    out: Floats,
) -> None:
    """The chances of at least 1, 2, 3 … purchases by the last edge, with later ones stretched to the `expected` mean.

    Each chance needs only the law of one purchase's time, so all of a particle's purchases can share one quantile.
    """
    (x, t_x, age, log_gaps), (means, scores, reached, _, _), bins = rows, known_tables, len(edges) - 1
    nodes, known, _flat = workspace()
    budget = _FOR_COUNTS if out.shape[1] > 1 else 0
    chances, particles = np.empty((MOST_K + 1, bins)), np.empty((bins + budget, 6))
    lasting, there, later = np.empty((bins, len(leaving[0]))), np.empty(bins), np.empty((len(particles), bins))
    for row in range(first, stop):
        _there(age, row, first, leaving, edges, lasting, there)
        count = regularities(float(x[row]), t_x[row], log_gaps[row], values, _RULE, 0.0, nodes, known)[0]
        size = _particles(nodes, count, age[row] - t_x[row], edges, means, budget, chances, particles)
        some = more = 0.0
        for each in range(size):
            share, own, stratum = particles[each, _SHARE], int(particles[each, _BIN]), int(particles[each, _STRATUM])
            some, before, score = some + share * there[own], 0.0, scores[stratum]
            for j in range(own, bins):
                elapsed = particles[each, _RATE] * (edges[j + 1] - particles[each, _TIME])
                if elapsed < _FAR:
                    shape = _between(reached, stratum, math.sqrt(math.sqrt(elapsed / _FAR)))
                else:  # Cornish and Fisher's expansion of the gamma quantile
                    shape = elapsed - score * math.sqrt(elapsed) + (score * score + 2) / 6
                later[each, j] = max(np.floor(shape / particles[each, _K]), before)
                more, before = more + share * there[j] * (later[each, j] - before), later[each, j]
        out[row, 0] = min(some, expected[row])
        if out.shape[1] == 1:
            continue
        if more == 0:
            out[row, 1] = min(expected[row] - out[row, 0], out[row, 0])
            continue
        stretch = (expected[row] - out[row, 0]) / more
        for each in range(size):
            before = 1.0
            for j in range(int(particles[each, _BIN]), bins):
                after = min(1 + stretch * later[each, j], out.shape[1])
                for nth in range(int(before), math.ceil(after) if after > before else 0):
                    out[row, nth] += particles[each, _SHARE] * there[j] * (min(after, nth + 1) - max(before, nth))
                before = after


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
def any_over_expected(
    first: int,
    stop: int,
    rows: Rows,
    values: Floats,
    leaving: tuple[Floats, Floats, Floats],
    edges: Floats,
    known_tables: tuple[Floats, Floats, Floats, Floats, Floats],
    opening: int,
    out: Floats,
) -> None:
    """From the `opening` edge to the last, the chance of any purchase over the number expected, on seeded paths."""
    (x, t_x, age, log_gaps), bins = rows, len(edges) - 1
    nodes, known, _flat = workspace()
    chances, particles = np.empty((MOST_K + 1, bins)), np.empty((bins + _FOR_PATHS, 6))
    lasting, there = np.empty((bins, len(leaving[0]))), np.empty(bins)
    for row in range(first, stop):
        _there(age, row, first, leaving, edges, lasting, there)
        count = regularities(float(x[row]), t_x[row], log_gaps[row], values, _RULE, 0.0, nodes, known)[0]
        size = _particles(nodes, count, age[row] - t_x[row], edges, known_tables[0], _FOR_PATHS, chances, particles)
        np.random.seed(x[row])  # noqa: NPY002 (numba keeps a generator for each thread)
        some, expected, hits = 1e-300, 1e-300, 0
        for _ in range(_MOST_PASSES):
            for each in range(size if hits < _ENOUGH_PATHS else 0):
                time, number = _follow(particles[each], edges[opening], edges[bins])
                hits += number > 0
                for j in range(opening, bins if number > 0 else 0):
                    if edges[j + 1] > time:  # the purchases after the first are spread evenly
                        part = (edges[j + 1] - max(edges[j], time)) / (edges[bins] - time)
                        some += particles[each, _SHARE] * there[j] * (edges[j] <= time)
                        expected += particles[each, _SHARE] * there[j] * ((edges[j] <= time) + (number - 1) * part)
        out[row] = some / expected


@kernel
def discounted_paths(
    rate: Floats, k: Floats, wait: Floats, until: Floats, delta: float, random: np.random.Generator
) -> Floats:
    """The discounted purchases on one random path for each customer, the first of them after `wait`."""
    totals = np.zeros(len(rate))
    for i in range(len(rate)):
        now, bought = wait[i], 0
        while now <= until[i] and delta * now < 20:
            worth, bought = math.exp(-delta * now), bought + 1
            totals[i] += worth
            if bought == 10:
                # A long run of further purchases is one gamma variable with the same mean and variance.
                left = until[i] - now
                mean = rate[i] * (-math.expm1(-delta * left) / delta if delta else left)
                if mean * min(k[i], 1.0) > _MANY:
                    variance = rate[i] / k[i] * (-math.expm1(-2 * delta * left) / (2 * delta) if delta else left)
                    mean += (1 / k[i] - 1) / 2
                    totals[i] += worth * variance / mean * random.standard_gamma(mean * mean / variance)
                    break
            now += random.standard_gamma(k[i]) / (k[i] * rate[i])
    return totals
