"""The likelihood of Pareto/NBD, GGom/NBD and NBD with any covariates, and its gradient, as one integral.

With alive(t) = A(t)^-n · D(t)^-s as in `growth`, a customer's likelihood is proportional to
alive(T) + ∫ from t_x to T of s·ρ(τ)·alive(τ) dτ. Customers with one x and the same covariates share that integrand, so
they form a *chain*. Their times and the covariates' changes cut it into segments, each is integrated once, and a
customer takes the difference of two tails. A tail is relative to alive(t) at its own start, so nothing overflows.

The gradient is a mean over when customers stopped being watched, by leaving or at T. One pass forward gives that
distribution, and one pass back gives every piece of the covariates its share, whatever the number of effects.
"""

import math

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.kernels import segments as at
from clv_models.kernels import vector
from clv_models.kernels.quadrature import log_rising
from clv_models.kernels.runtime import kernel, uncounted

# What is given for each row: A and D at T as logs, relative to α and β.
LOG_LIKELIHOOD, P_ALIVE, LOG_A, LOG_D = range(4)


@uncounted
def _differentiate(
    table: Floats, pieces: Ints, last: int, n: float, s: float, z_a: Floats, z_d: Floats, out: Floats
) -> None:
    """Fill `out` with the integral's part of the gradient in r, log α, log s, log β, b and the varying effects."""
    watched = 0.0
    for j in range(last):
        watched += table[j, at.ENTERING] - table[j, at.CENSORED]
        table[j, at.WATCHED] = watched
        watched *= table[j, at.DECAY]
    for k in range(len(out)):
        out[k] = 0.0
    # Over all who stop at or after a point: the share of A, and of D, that they already had there.
    later_a = later_d = 0.0
    for j in range(last, -1, -1):
        stopping = table[j, at.CENSORED]
        if j < last:
            watched = table[j, at.WATCHED]
            gone = watched * table[j, at.GONE]
            own_a, own_d = watched * table[j, at.GONE_SHARE_A], watched * table[j, at.GONE_SHARE_D]
            in_a = own_a + table[j, at.SHARE_A] * later_a
            in_d = (s + 1) * own_d + table[j, at.SHARE_D] * later_d
            out[0] -= watched * table[j, at.GONE_LOG_A]
            out[1] += n * in_a
            out[2] += gone - s * watched * table[j, at.GONE_LOG_D]
            out[3] += in_d - gone
            out[4] += (
                (gone - in_d) * table[j, at.TIME] + watched * table[j, at.GONE_SLOPE_B] - table[j, at.SLOPE_B] * later_d
            )
            for k in range(z_a.shape[1]):
                out[5 + k] -= n * in_a * z_a[pieces[j], k]
            for k in range(z_d.shape[1]):
                out[5 + z_a.shape[1] + k] += (gone - in_d) * z_d[pieces[j], k]
            later_a += gone - in_a
            later_d += (s + 1) * gone - in_d
            stopping += gone
        later_a += table[j, at.CENSORED]
        later_d += s * table[j, at.CENSORED]
        out[0] -= stopping * table[j, at.LOG_A]
        out[2] -= s * stopping * table[j, at.LOG_D]


@uncounted
def _add_rows(
    table: Floats,
    some: tuple[int, int, int],
    points: tuple[Ints, Ints, Ints],
    constant: float,
    weights: Floats,
    by_row: Floats,
    spare: Floats,
) -> float:
    """Fill `by_row` for some of a chain's rows, enter them in its table, and give the sum of their weights.

    `some` is the first row, their number, and the chain's first time. `points` leads from a row to its t_x and its T.
    Looking up is kept apart from the arithmetic, so that this runs in SIMD lanes.
    """
    (first, count, offset), (point_of_time, last_purchase, end) = some, points
    alive, tail, later_tail = spare[0], spare[1], spare[2]
    for k in range(count):
        row = np.uint64(first + k)  # unsigned, to spare the check for negative positions
        i = np.uint64(point_of_time[np.uint64(last_purchase[row] - offset)])
        j = np.uint64(point_of_time[np.uint64(end[row] - offset)])
        alive[k] = table[j, at.LOG_ALIVE] - table[i, at.LOG_ALIVE]
        tail[k], later_tail[k] = table[i, at.TAIL], table[j, at.TAIL]
        by_row[LOG_LIKELIHOOD, row] = constant + table[i, at.LOG_ALIVE]
        by_row[LOG_A, row], by_row[LOG_D, row] = table[j, at.LOG_A], table[j, at.LOG_D]
    log_total, per_total = tail, later_tail
    for k in range(count):
        stayed = vector.exp_or_zero(alive[k])
        total = stayed + max(tail[k] - stayed * later_tail[k], 0.0)
        alive[k], log_total[k], per_total[k] = stayed / total, vector.log(total) if total > 0 else math.nan, 1 / total
    weight = 0.0
    for k in range(count):
        row = np.uint64(first + k)
        by_row[LOG_LIKELIHOOD, row] += log_total[k]
        by_row[P_ALIVE, row] = alive[k]
        weight += weights[row]
        i = np.uint64(point_of_time[np.uint64(last_purchase[row] - offset)])
        j = np.uint64(point_of_time[np.uint64(end[row] - offset)])
        table[i, at.ENTERING] += weights[row] * per_total[k]
        table[j, at.CENSORED] += weights[row] * alive[k]
    return weight


@kernel
def attrition_chains(
    first: int,
    stop: int,
    values: Floats,
    chains: tuple[Ints, Ints, Ints, Floats],
    moments: tuple[Ints, Floats, Ints, Ints],
    timeline: tuple[Ints, Floats, Floats, Floats],
    z_a: Floats,
    z_d: Floats,
    weights: Floats,
    gradient: Floats,
    by_row: Floats,
) -> None:
    """`values` has each chain's r, α, s, β and b; s = 0 is the NBD, and b = 0 Pareto/NBD.

    It fills `by_row`, and by chain the weighted `gradient` in the logs of the five and in the varying effects.
    """
    chain_path, chain_times, offsets, size = chains[2], moments[0], timeline[0], 0
    for chain in range(first, stop):
        path = chain_path[chain]
        size = max(size, chain_times[chain + 1] - chain_times[chain] + offsets[path + 1] - offsets[path] + 1)
    by_point = np.empty((size, at.COLUMNS)), np.empty(size, np.int64), np.empty(size, np.int64)
    by_node = np.zeros((at.NODE_ROWS, at.NODES_AT_ONCE)), np.zeros(at.NODES_AT_ONCE, np.int64)
    _chains(first, stop, values, chains, moments, timeline, z_a, z_d, weights, gradient, by_row, by_point, by_node)


@uncounted
def _chains(
    first: int,
    stop: int,
    values: Floats,
    chains: tuple[Ints, Ints, Ints, Floats],
    moments: tuple[Ints, Floats, Ints, Ints],
    timeline: tuple[Ints, Floats, Floats, Floats],
    z_a: Floats,
    z_d: Floats,
    weights: Floats,
    gradient: Floats,
    by_row: Floats,
    by_point: tuple[Floats, Ints, Ints],
    by_node: tuple[Floats, Ints],
) -> None:
    chain_rows, chain_x, chain_path, chain_arrival = chains
    chain_times, times, last_purchase, end = moments
    (table, pieces, point_of_time), (nodes, node_segment) = by_point, by_node
    known_x, known_r, rising, rising_slope = -1, 0.0, 0.0, 0.0
    for chain in range(first, stop):
        x, r, s, offset = chain_x[chain], values[chain, 0], values[chain, 2], chain_times[chain]
        own_times, path, arrival = times[offset : chain_times[chain + 1]], chain_path[chain], chain_arrival[chain]
        last, leaving_from = at.cut(table, pieces, point_of_time, own_times, path, arrival, timeline)
        own = r + x, values[chain, 1], s, values[chain, 3], values[chain, 4]
        at.integrate(table, pieces, last, leaving_from, own, timeline[2], timeline[3], nodes, node_segment)
        at.add_up(table, last, leaving_from, r + x, s)
        if x != known_x or r != known_r:
            known_x, known_r = x, r
            rising, rising_slope = log_rising(r, x)
        constant = rising - x * math.log(values[chain, 1])
        count, row_stop = 0.0, chain_rows[chain + 1]
        for row in range(chain_rows[chain], row_stop, at.NODES_AT_ONCE):
            some = row, min(row_stop - row, at.NODES_AT_ONCE), offset
            points = point_of_time, last_purchase if s > 0 else end, end
            count += _add_rows(table, some, points, constant, weights, by_row, nodes)
        _differentiate(table, pieces, last, r + x, s, z_a, z_d, gradient[chain])
        gradient[chain, 0] = r * (gradient[chain, 0] + count * rising_slope)
        gradient[chain, 1] -= x * count
        gradient[chain, 4] *= values[chain, 4]
