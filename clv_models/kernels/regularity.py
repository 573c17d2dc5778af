"""Pareto/GGG's likelihood, and draws of a customer's own rates. `values` are t, γ, r, α, s and β.

Given k, both rates integrate out. The gap G after the last purchase is then A times a beta prime (k, n) variable, with
A = α/k + t_x and n = r + kx, and a customer who was alive at t_x stays silent for d with the chance

    P(G > d) + ∫ from 0 to d of G's density · P(leaving within u) du.

That integral is a Gauss–Legendre rule in log u, and the one over k is a trapezoid rule in log k.
"""

import math

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.kernels.runtime import kernel
from clv_models.kernels.vector import exp_in_place, log_in_place

# A rule's step in standard deviations, and how far below the mode it stops in logs.
RULE = (1.2, 15.0)
LEAST_REGULAR = 0.01
MOST_K = 128
# Rows of `nodes`, which has a column for each k.
K, WEIGHT, SHAPE, SCALE, LOG_BETA, _LOG_SCALE, _ALIVE, _GONE = range(8)
_MOST_GAPS = 64
_CELLS = 96


def _rules() -> Floats:
    rules = np.zeros((2, _MOST_GAPS // 2 + 1, _MOST_GAPS))
    for half in range(1, len(rules[0])):
        points, masses = np.polynomial.legendre.leggauss(2 * half)
        rules[:, half, : 2 * half] = (points + 1) / 2, masses / 2
    return rules


_NODES, _WEIGHTS = _rules()


@kernel
def workspace() -> tuple[Floats, Floats, Floats]:
    """Room for `nodes`, for what rows with one x and the same values share, and for a value at each k and gap."""
    known = np.empty((MOST_K, 5))
    for i in range(MOST_K):
        known[i, 0] = -1.0
    return np.empty((8, MOST_K)), known, np.empty((MOST_K + 3) * (_MOST_GAPS + 1))


@kernel
def log_gap_density(k: float, n: float, log_beta: float, ratio: float) -> float:
    """Of log G, where G/A is `ratio`."""
    return k * math.log(ratio) - (k + n) * math.log1p(ratio) - log_beta


@kernel
def gap_survival(k: float, n: float, log_beta: float, ratio: float) -> float:
    """P(G/A > ratio)."""
    return _survival(k, n, math.exp(log_gap_density(k, n, log_beta, ratio)), ratio, 1e-10) if ratio > 0 else 1.0


@kernel
def _survival(k: float, n: float, density: float, ratio: float, tolerance: float) -> float:
    """From log G's density there, by the incomplete beta function's continued fraction."""
    upper = ratio * (n + 1) > k + 1
    a, b, z = (n, k, 1 / (1 + ratio)) if upper else (k, n, ratio / (1 + ratio))
    top, bottom, top_before, bottom_before = 1.0, 1 - (a + b) * z / (a + 1), 1.0, 1.0
    for m in range(1, 2000):
        shared = z / ((a + 2 * m - 1) * (a + 2 * m) * (a + 2 * m + 1))
        even, odd = m * (b - m) * (a + 2 * m + 1) * shared, -(a + m) * (a + b + m) * (a + 2 * m - 1) * shared
        top_before, bottom_before = top + even * top_before, bottom + even * bottom_before
        top, bottom = top_before + odd * top, bottom_before + odd * bottom
        if abs(top * bottom_before - top_before * bottom) <= tolerance * abs(top * bottom_before):
            break
        if abs(bottom) < 1e-100:
            top, top_before = 1e100 * top, 1e100 * top_before
            bottom, bottom_before = 1e100 * bottom, 1e100 * bottom_before
    tail = density * top / (bottom * a)
    return tail if upper else max(1 - tail, 0.0)


@kernel
def regularities(
    x: float,
    t_x: float,
    log_gaps: float,
    values: Floats,
    rule: tuple[float, float],
    shift: float,
    nodes: Floats,
    known: Floats,
) -> tuple[int, float]:
    """Fill `nodes` with k's posterior at the last purchase. Give their number, and the log of the weights' unit."""
    t, gamma, r, alpha = values[0], values[1], values[2], values[3]
    step = rule[0] / math.sqrt(t + 0.6 * x + 1.5)
    uneven = x * math.log(t_x / x) - log_gaps if x > 0 else 0.0
    origin = math.log(t / gamma) + shift * step
    guess = max((t + 0.55 * max(x - 1, 0.0)) / (gamma + max(uneven, 0.0)), 2 * LEAST_REGULAR)
    start = math.ceil((math.log(guess) - origin) / step - 0.5)
    count, peak, place, direction = 0, -math.inf, start, 1
    while count < MOST_K:
        slot = place % MOST_K
        if known[slot, 0] != x or known[slot, 1] != place:
            log_k = origin + place * step
            k = math.exp(log_k)
            of_k, of_n = math.lgamma(k), math.lgamma(r + k * x)
            known[slot, 0], known[slot, 1], known[slot, 2] = x, place, k
            known[slot, 3] = (t - r) * log_k - gamma * k - x * of_k + of_n
            known[slot, 4] = of_k + of_n - math.lgamma(r + k * x + k)
        k = known[slot, 2]
        n, scale = r + k * x, alpha / k + t_x
        log_scale = math.log(scale)
        height = known[slot, 3] + (k - 1) * log_gaps - n * log_scale
        peak = max(peak, height)
        if height > peak - rule[1] and (k >= LEAST_REGULAR or count == 0):
            nodes[K, count], nodes[WEIGHT, count], nodes[SHAPE, count] = k, height, n
            nodes[SCALE, count], nodes[_LOG_SCALE, count], nodes[LOG_BETA, count] = scale, log_scale, known[slot, 4]
            count, place = count + 1, place + direction
        elif direction > 0:
            place, direction = start - 1, -1
        else:
            break
    for i in range(count):
        nodes[WEIGHT, i] = math.exp(nodes[WEIGHT, i] - peak)
    return count, peak + math.log(step)


@kernel
def _span(k: float, n: float, scale: float, silence: float, big_d: float, depth: float) -> tuple[float, float]:
    """In logs, the gaps within the silence that have weight. The chance of leaving grows like min(u, `big_d`)."""
    step, origin = min(1.2 * math.sqrt(1 / k + 1 / n), 1.2), math.log(scale)
    end, bend = math.log(silence) - origin, math.log(big_d) - origin
    start = min(math.log((k + 0.5) / n), end)
    peak = k * start - (k + n) * math.log(1 + math.exp(start)) + min(start, bend)
    low = high = start
    for direction in (1, -1):
        z, height = start, peak
        while height > peak - depth and (z < end or direction < 0) and z > -400:
            z += direction * step
            height, before = k * z - (k + n) * math.log(1 + math.exp(z)) + min(z, bend), height
            peak = max(peak, height) if z < end else peak
            if height < peak - depth:  # back to where it crossed, so that the span moves smoothly with the values
                z -= direction * step * (peak - depth - height) / (before - height)
            z = min(z, end)
        low, high = min(low, z), max(high, z)
    return origin + low, origin + high


@kernel
def _silence(
    nodes: Floats, count: int, silence: float, s: float, big_d: float, rule: tuple[float, float], flat: Floats
) -> tuple[float, float]:
    """By k and in all, the weight of being silent and alive, and of having left. `big_d` is β + t_x."""
    alive = gone = 0.0
    low, high, matters = 0, 0, 60 * math.exp(-rule[1])
    for i in range(count):
        nodes[_ALIVE, i], nodes[_GONE, i], alive = nodes[WEIGHT, i], 0.0, alive + nodes[WEIGHT, i]
        # The least regular k that matters sets the span, and the most regular the number of nodes.
        if nodes[WEIGHT, i] > matters:
            low = i if nodes[K, i] < nodes[K, low] or nodes[WEIGHT, low] <= matters else low
            high = i if nodes[K, i] > nodes[K, high] or nodes[WEIGHT, high] <= matters else high
    if silence <= 0:
        return alive, gone
    start, stop = _span(nodes[K, low], nodes[SHAPE, low], nodes[SCALE, low], silence, big_d, rule[1])
    narrowest = min(math.sqrt(1 / nodes[K, high] + 1 / nodes[SHAPE, high]), 1.0)
    half = min(int(2 + 0.8 * (stop - start) / (rule[0] * narrowest)), _MOST_GAPS // 2)

    # `flat` has a run of the gaps and the whole silence for each k, then one for the lifetime, then the gaps' logs.
    run, log_silence = 2 * half + 1, math.log(silence)
    life, logs = count * run, (count + 1) * run
    for j in range(run):
        flat[j] = flat[logs + j] = start + (stop - start) * _NODES[half, j] if j < run - 1 else log_silence
    exp_in_place(flat, run)
    for i in range(count, -1, -1):
        per_scale = 1 / (nodes[SCALE, i] if i < count else big_d)
        for j in range(run):
            flat[np.uint64(i * run + j)] = 1 + flat[np.uint64(j)] * per_scale
    log_in_place(flat, logs)
    for i in range(count):
        k, both = nodes[K, i], nodes[K, i] + nodes[SHAPE, i]
        constant = k * nodes[_LOG_SCALE, i] + nodes[LOG_BETA, i]
        for j in range(run):
            at = np.uint64(i * run + j)  # unsigned, to spare the check for negative positions
            flat[at] = k * flat[np.uint64(logs + j)] - both * flat[at] - constant
    for j in range(run):
        flat[logs + j] = s * flat[life + j]
        flat[life + j] = -flat[logs + j]
    exp_in_place(flat, logs)
    stays, alive = flat[logs - 1], 0.0
    for j in range(run):
        leaves = 1 - flat[life + j] if flat[logs + j] > 1e-6 else flat[logs + j]
        flat[life + j] = leaves * ((stop - start) * _WEIGHTS[half, j] if j < run - 1 else 1.0)
    tolerance = 0.1 * math.exp(-rule[1])
    for i in range(count):
        waiting = _survival(nodes[K, i], nodes[SHAPE, i], flat[i * run + run - 1], silence / nodes[SCALE, i], tolerance)
        left = waiting * flat[logs - 1]
        for j in range(run - 1):
            left += flat[np.uint64(i * run + j)] * flat[np.uint64(life + j)]
        nodes[_ALIVE, i], nodes[_GONE, i] = nodes[WEIGHT, i] * waiting * stays, nodes[WEIGHT, i] * left
        alive, gone = alive + nodes[_ALIVE, i], gone + nodes[_GONE, i]
    return alive, gone


@kernel
def _history(
    rows: tuple[Ints, Floats, Floats, Floats],
    row: int,
    values: Floats,
    rule: tuple[float, float],
    shift: float,
    nodes: Floats,
    known: Floats,
    flat: Floats,
) -> tuple[int, float, float, float]:
    """Leave k's posterior in `nodes`. Give their number, the log of the weights' unit, and those of alive and gone."""
    x, t_x, age, log_gaps = float(rows[0][row]), rows[1][row], rows[2][row], rows[3][row]
    depth = rule[1]
    while True:
        count, log_unit = regularities(x, t_x, log_gaps, values, (rule[0], depth), shift, nodes, known)
        alive, gone = _silence(nodes, count, age - t_x, values[4], values[5] + t_x, rule, flat)
        # A long silence can favour a k that the purchases had all but ruled out.
        least = (nodes[_ALIVE, count - 1] + nodes[_GONE, count - 1]) / (alive + gone)
        if not least > 200 * math.exp(-rule[1]) or nodes[K, count - 1] < 3 * LEAST_REGULAR or depth > 50:
            return count, log_unit, alive, gone
        depth *= 1.7


@kernel
def likelihoods(
    first: int,
    stop: int,
    rows: tuple[Ints, Floats, Floats, Floats],
    values: Floats,
    rule: tuple[float, float],
    out: Floats,
) -> None:
    """Each row's log-likelihood and P(alive). A row is x, t_x, T and the sum of the logs of the gaps."""
    t, gamma, r, alpha, s, beta = values[0], values[1], values[2], values[3], values[4], values[5]
    constant = t * math.log(gamma) - math.lgamma(t) + r * math.log(alpha) - math.lgamma(r)
    nodes, known, flat = workspace()
    for row in range(first, stop):
        _, log_unit, alive, gone = _history(rows, row, values, rule, 0.0, nodes, known, flat)
        out[0, row] = constant + log_unit - s * math.log1p(rows[1][row] / beta) + math.log(alive + gone)
        out[1, row] = alive / (alive + gone)


@kernel
def draw_regularities(
    first: int, stop: int, rows: tuple[Ints, Floats, Floats, Floats], values: Floats, luck: Floats, out: Floats
) -> None:
    """k from each row's posterior: a node of a grid that is shifted at random."""
    for row in range(first, stop):
        nodes, known, flat = workspace()
        count, _, alive, gone = _history(rows, row, values, RULE, luck[row, 0], nodes, known, flat)
        left = luck[row, 1] * (alive + gone)
        for i in range(count):
            if left >= 0:
                out[row] = nodes[K, i]
            left -= nodes[_ALIVE, i] + nodes[_GONE, i]


@kernel
def draw_gaps(
    first: int, stop: int, gaps: Floats, silence: Floats, s: float, big_d: Floats, luck: Floats, out: Floats
) -> None:
    """G given the silence, or infinity for any that is longer. `gaps` has a column as in `nodes` for each row."""
    masses = np.empty(_CELLS)
    for row in range(first, stop):
        out[row] = math.inf
        if silence[row] <= 0:
            continue
        k, n, scale, log_beta = gaps[K, row], gaps[SHAPE, row], gaps[SCALE, row], gaps[LOG_BETA, row]
        start, end = _span(k, n, scale, silence[row], big_d[row], RULE[1])
        width, total = (end - start) / _CELLS, gap_survival(k, n, log_beta, silence[row] / scale)
        for cell in range(_CELLS):
            u = math.exp(start + (cell + 0.5) * width)
            density = math.exp(log_gap_density(k, n, log_beta, u / scale))
            masses[cell] = -width * density * math.expm1(-s * math.log1p(u / big_d[row]))
            total += masses[cell]
        left = luck[row] * total
        for cell in range(_CELLS):
            if left < masses[cell]:
                out[row] = math.exp(start + (cell + left / masses[cell]) * width)
                break
            left -= masses[cell]
