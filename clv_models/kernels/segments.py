"""A chain of `attrition`, cut into segments, with each one's integrals. They are the rows of a table."""

import math

from clv_models.arrays import Floats, Ints
from clv_models.kernels import vector
from clv_models.kernels.growth import fading, grow, widest_panel
from clv_models.kernels.paths import piece_at, piece_stop
from clv_models.kernels.quadrature import MOST_NODES, NEGLIGIBLE, NODES, WEIGHTS, nodes_needed
from clv_models.kernels.runtime import ZERO, inlined, uncounted

# Columns of a chain's table. At a point:
TIME, LOG_A, LOG_D, LOG_ALIVE, TAIL, ENTERING, CENSORED = range(7)
# over the segment that follows it:
DECAY, SHARE_A, SHARE_D, SLOPE_B, WATCHED = range(7, 12)
# and that segment's integral, alone and times five factors:
GONE, GONE_LOG_A, GONE_SHARE_A, GONE_LOG_D, GONE_SHARE_D, GONE_SLOPE_B = range(12, 18)
COLUMNS = 18

# Rows of the nodes that wait to be evaluated: the growth of A and of D, which become their shares; the weight, which
# becomes the mass; the logs; and the time, which becomes the slope in b.
_A, _D, _MASS, _LOG_OF_A, _LOG_OF_D, _TAU = range(6)
NODE_ROWS, NODES_AT_ONCE, _LANES = 6, 256, 8
# Until the log of the integrand has fallen this far, it is not negligible.
_FAR = 30.0

Values = tuple[float, float, float, float, float]
"""n, α, s, β and b."""


@inlined
def cut(
    table: Floats,
    pieces: Ints,
    point_of_time: Ints,
    times: Floats,
    path: int,
    arrival: float,
    timeline: tuple[Ints, Floats, Floats, Floats],
) -> tuple[int, int]:
    """Fill the points' times and pieces. Gives the last point, and that of the first t_x, before which nobody left."""
    offsets, starts = timeline[0], timeline[1]
    piece, point, t = piece_at(offsets, starts, path, arrival), ZERO, 0.0
    table[0, TIME] = 0.0
    for i in range(len(times)):
        while t < times[i]:
            change = piece_stop(offsets, starts, path, piece) - arrival
            if change <= t:
                piece += 1
                continue
            pieces[point], t = piece, min(change, times[i])
            point += 1
            table[point, TIME] = t
        point_of_time[i] = point
    return point, point_of_time[0]


@inlined
def add_up(table: Floats, last: int, leaving_from: int, n: float, s: float) -> None:
    """From the segments' steps in the logs of A and D, those logs; and the tails."""
    table[0, LOG_A] = table[0, LOG_D] = table[0, LOG_ALIVE] = 0.0
    for j in range(1, last + 1):
        table[j, LOG_A] += table[j - 1, LOG_A]
        table[j, LOG_D] += table[j - 1, LOG_D]
        table[j, LOG_ALIVE] = -n * table[j, LOG_A] - s * table[j, LOG_D]
    tail = 0.0
    for j in range(last, -1, -1):
        if j < leaving_from:
            table[j, DECAY] = 0.0
        if j < last:
            tail = table[j, GONE] + table[j, DECAY] * tail
        table[j, TAIL], table[j, ENTERING], table[j, CENSORED] = tail, 0.0, 0.0


@inlined
def integrate(
    table: Floats,
    pieces: Ints,
    last: int,
    leaving_from: int,
    values: Values,
    a: Floats,
    d: Floats,
    nodes: Floats,
    segment: Ints,
) -> None:
    """All nodes are laid out first, and then evaluated in SIMD lanes. D is kept relative to exp(bt)."""
    n, big_a, s, big_d, b = values
    count = ZERO
    for j in range(last):
        length = table[j + 1, TIME] - table[j, TIME]
        kappa, rho = a[pieces[j]] / big_a, d[pieces[j]] / big_d
        kept, mean_kept, _ = fading(b * length) if b > 0 else (1.0, 1.0, 0.5)
        big_a, big_d = big_a + a[pieces[j]] * length, big_d * kept + d[pieces[j]] * length * mean_kept
        for k in range(6):
            table[j, GONE + k] = 0.0
        table[j, SLOPE_B] = 0.0
        # The segment's end is one more node.
        nodes[_A, count], nodes[_D, count], nodes[_MASS, count], segment[count] = kappa * length, rho * length, 1.0, ~j
        nodes[_TAU, count] = length
        count += 1
        t, kappa_now, rho_now, fall, first_mass = 0.0, kappa, rho, 0.0, 0.0
        goes_on = j >= leaving_from and s > 0
        while True:
            if count + MOST_NODES + 1 > NODES_AT_ONCE:
                _evaluate(table, nodes, segment, count, n, s, b)
                count = ZERO
            if not goes_on:
                break
            widest = widest_panel(n * kappa_now, kappa_now, s, rho_now, b)
            width = min(widest, length - t)
            size = nodes_needed(width / widest)
            for node in range(size):
                tau = t + width * NODES[size, node]
                nodes[_A, count + node], nodes[_D, count + node] = kappa * tau, rho * tau
                nodes[_TAU, count + node] = tau
                nodes[_MASS, count + node], segment[count + node] = width * WEIGHTS[size, node] * s * rho, j
            count += size
            first_mass = first_mass or width * s * rho * math.exp(-_FAR / 5)
            t, fall = t + width, fall + width * (n * kappa_now + s * rho_now)
            goes_on = width == widest and width > 0
            if goes_on:
                kappa_now = kappa / (1 + kappa * t)
                rho_now = rho * grow(rho, b, t)[1] if b > 0 else rho / (1 + rho * t)
            if goes_on and fall > _FAR:  # the rest of the integral is less than alive(t)
                goes_on = math.exp(-n * math.log1p(kappa * t) - s * grow(rho, b, t)[0]) > NEGLIGIBLE * first_mass
    _evaluate(table, nodes, segment, count, n, s, b)


@uncounted
def _weigh_with_ageing(
    table: Floats, nodes: Floats, segment: Ints, count: int, padded: int, n: float, s: float, b: float
) -> None:
    of_a, of_d, mass, logs_a, logs_d = nodes[_A], nodes[_D], nodes[_MASS], nodes[_LOG_OF_A], nodes[_LOG_OF_D]
    taus = nodes[_TAU]
    for i in range(padded):
        tau = taus[i]
        kept, mean_kept, moment = fading(b * tau)
        added = of_d[i] * mean_kept
        factor = 1 / (kept + added)
        # Once D has doubled, its growth could overflow, and its log is safe from rounding.
        doubled = added > kept
        total = kept + added if doubled else 1 + added / kept
        log_d = vector.log(total) + (b * tau if doubled else (added / kept - (total - 1)) * kept * factor)
        of_d[i], logs_d[i] = added * factor, log_d
        slope = added * factor * tau * moment / mean_kept
        taus[i] = tau - (s + 1) * slope if segment[i] >= 0 else slope
        mass[i] *= factor if segment[i] >= 0 else 1.0
    for i in range(padded):
        logs_a[i], of_a[i], _ = vector.grown(of_a[i])
        mass[i] *= vector.exp(-n * logs_a[i] - s * logs_d[i])
    for i in range(count):
        if segment[i] < 0:
            table[~segment[i], SLOPE_B] = taus[i]
        else:
            table[segment[i], GONE_SLOPE_B] += mass[i] * taus[i]


@uncounted
def _evaluate(table: Floats, nodes: Floats, segment: Ints, count: int, n: float, s: float, b: float) -> None:
    of_a, of_d, mass, logs_a, logs_d = nodes[_A], nodes[_D], nodes[_MASS], nodes[_LOG_OF_A], nodes[_LOG_OF_D]
    padded = (count + _LANES - 1) & -_LANES  # a remainder would be done one by one
    for i in range(count, padded):
        of_a[i] = of_d[i] = mass[i] = nodes[_TAU, i] = 0.0
    if b > 0:
        _weigh_with_ageing(table, nodes, segment, count, padded, n, s, b)
    else:
        for i in range(padded):
            (log_a, share_a, _), (log_d, share_d, per_d) = vector.grown(of_a[i]), vector.grown(of_d[i])
            of_a[i], of_d[i], logs_a[i], logs_d[i] = share_a, share_d, log_a, log_d
            mass[i] *= vector.exp(-n * log_a - s * log_d) * (per_d if segment[i] >= 0 else 1.0)
    i = 0
    while i < count:
        j = segment[i]
        if j < 0:
            table[~j, DECAY], table[~j, SHARE_A], table[~j, SHARE_D] = mass[i], of_a[i], of_d[i]
            table[~j + 1, LOG_A], table[~j + 1, LOG_D] = logs_a[i], logs_d[i]
            i += 1
            continue
        gone = by_log_a = by_share_a = by_log_d = by_share_d = 0.0
        while i < count and segment[i] == j:
            gone += mass[i]
            by_log_a += mass[i] * logs_a[i]
            by_share_a += mass[i] * of_a[i]
            by_log_d += mass[i] * logs_d[i]
            by_share_d += mass[i] * of_d[i]
            i += 1
        table[j, GONE] += gone
        table[j, GONE_LOG_A] += by_log_a
        table[j, GONE_SHARE_A] += by_share_a
        table[j, GONE_LOG_D] += by_log_d
        table[j, GONE_SHARE_D] += by_share_d
