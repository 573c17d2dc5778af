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
from clv_models.kernels.growth import grow, grow_linearly, slope_in_b, widest_panel
from clv_models.kernels.paths import piece_at, piece_stop
from clv_models.kernels.quadrature import NEGLIGIBLE, NODES, WEIGHTS, log_rising, nodes_needed
from clv_models.kernels.runtime import kernel

# Columns of a chain's table. At a point:
_TIME, _LOG_A, _LOG_D, _LOG_ALIVE, _TAIL, _ENTERING, _CENSORED = range(7)
# over the segment that follows it:
_DECAY, _SHARE_A, _SHARE_D, _SLOPE_B, _WATCHED = range(7, 12)
# and that segment's integral, alone and times five factors:
_GONE, _GONE_LOG_A, _GONE_SHARE_A, _GONE_LOG_D, _GONE_SHARE_D, _GONE_SLOPE_B = range(12, 18)
_COLUMNS = 18

# What is given for each row: A and D at T as logs, relative to α and β.
LOG_LIKELIHOOD, P_ALIVE, LOG_A, LOG_D = range(4)


@kernel
def _integrate(
    length: float, n: float, kappa: float, s: float, rho: float, b: float
) -> tuple[float, float, float, float, float, float]:
    gone = by_log_a = by_share_a = by_log_d = by_share_d = by_b = 0.0
    t, kappa_now, rho_now = 0.0, kappa, rho
    while True:
        widest = widest_panel(n * kappa_now, kappa_now, s, rho_now, b)
        width = min(widest, length - t)
        size = nodes_needed(width / widest)
        alive = 1.0
        for node in range(size):
            tau = t + width * NODES[size, node]
            log_a, share_a = grow_linearly(kappa, tau)
            log_d, share_d, factor = grow(rho, b, tau)
            alive = math.exp(-n * log_a - s * log_d)
            mass = width * WEIGHTS[size, node] * s * rho * factor * alive
            gone += mass
            by_log_a += mass * log_a
            by_share_a += mass * share_a
            by_log_d += mass * log_d
            by_share_d += mass * share_d
            if b > 0:
                by_b += mass * (tau - (s + 1) * slope_in_b(rho, b, tau, share_d, factor))
        # The rest of the integral is less than alive(τ).
        if not (width == widest and width > 0 and alive > NEGLIGIBLE * gone):
            return gone, by_log_a, by_share_a, by_log_d, by_share_d, by_b
        t += width
        kappa_now, rho_now = kappa / (1 + kappa * t), rho * grow(rho, b, t)[2]


@kernel
def _cut(
    table: Floats,
    pieces: Ints,
    point_of_time: Ints,
    times: Floats,
    n: float,
    values: Floats,
    path: int,
    arrival: float,
    timeline: tuple[Ints, Floats, Floats, Floats],
) -> int:
    """Fill the chain's points, segments and tails, and give its last point."""
    offsets, starts, a, d = timeline
    big_a, s, per_d, b = values[1], values[2], 1 / values[3], values[4]
    piece = piece_at(offsets, starts, path, arrival)
    point, t, log_a, log_d = 0, 0.0, 0.0, 0.0
    table[0, _TIME] = table[0, _LOG_A] = table[0, _LOG_D] = table[0, _LOG_ALIVE] = 0.0
    for i in range(len(times)):
        while t < times[i]:
            change = piece_stop(offsets, starts, path, piece) - arrival
            if change <= t:
                piece += 1
                continue
            stop = min(change, times[i])
            length, kappa, rho = stop - t, a[piece] / big_a, d[piece] * per_d
            step_a, share_a = grow_linearly(kappa, length)
            step_d, share_d, factor = grow(rho, b, length)
            pieces[point] = piece
            table[point, _DECAY] = math.exp(-n * step_a - s * step_d) if i > 0 else 0.0
            table[point, _SHARE_A], table[point, _SHARE_D] = share_a, share_d
            table[point, _SLOPE_B] = slope_in_b(rho, b, length, share_d, factor) if b > 0 else 0.0
            # Nobody can have left before the chain's first t_x.
            gone = _integrate(length, n, kappa, s, rho, b) if i > 0 and s > 0 else (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            for k in range(6):
                table[point, _GONE + k] = gone[k]
            point, t, log_a, log_d = point + 1, stop, log_a + step_a, log_d + step_d
            big_a, per_d = big_a + a[piece] * length, per_d * factor
            table[point, _TIME], table[point, _LOG_A], table[point, _LOG_D] = t, log_a, log_d
            table[point, _LOG_ALIVE] = -n * log_a - s * log_d
        point_of_time[i] = point
    tail = 0.0
    for j in range(point, -1, -1):
        if j < point:
            tail = table[j, _GONE] + table[j, _DECAY] * tail
        table[j, _TAIL], table[j, _ENTERING], table[j, _CENSORED] = tail, 0.0, 0.0
    return point


@kernel
def _differentiate(
    table: Floats, pieces: Ints, last: int, n: float, s: float, z_a: Floats, z_d: Floats, out: Floats
) -> None:
    """Fill `out` with the integral's part of the gradient in r, log α, log s, log β, b and the varying effects."""
    watched = 0.0
    for j in range(last):
        watched += table[j, _ENTERING] - table[j, _CENSORED]
        table[j, _WATCHED] = watched
        watched *= table[j, _DECAY]
    for k in range(len(out)):
        out[k] = 0.0
    # Over all who stop at or after a point: the share of A, and of D, that they already had there.
    later_a = later_d = 0.0
    for j in range(last, -1, -1):
        stopping = table[j, _CENSORED]
        if j < last:
            watched = table[j, _WATCHED]
            gone = watched * table[j, _GONE]
            own_a, own_d = watched * table[j, _GONE_SHARE_A], watched * table[j, _GONE_SHARE_D]
            in_a = own_a + table[j, _SHARE_A] * later_a
            in_d = (s + 1) * own_d + table[j, _SHARE_D] * later_d
            out[0] -= watched * table[j, _GONE_LOG_A]
            out[1] += n * in_a
            out[2] += gone - s * watched * table[j, _GONE_LOG_D]
            out[3] += in_d - gone
            out[4] += (gone - in_d) * table[j, _TIME] + watched * table[j, _GONE_SLOPE_B] - table[j, _SLOPE_B] * later_d
            for k in range(z_a.shape[1]):
                out[5 + k] -= n * in_a * z_a[pieces[j], k]
            for k in range(z_d.shape[1]):
                out[5 + z_a.shape[1] + k] += (gone - in_d) * z_d[pieces[j], k]
            later_a += gone - in_a
            later_d += (s + 1) * gone - in_d
            stopping += gone
        later_a += table[j, _CENSORED]
        later_d += s * table[j, _CENSORED]
        out[0] -= stopping * table[j, _LOG_A]
        out[2] -= s * stopping * table[j, _LOG_D]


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
    chain_rows, chain_x, chain_path, chain_arrival = chains
    chain_times, times, last_purchase, end = moments
    offsets = timeline[0]
    size = 0
    for chain in range(first, stop):
        path = chain_path[chain]
        size = max(size, chain_times[chain + 1] - chain_times[chain] + offsets[path + 1] - offsets[path] + 1)
    table, pieces, point_of_time = np.empty((size, _COLUMNS)), np.empty(size, np.int64), np.empty(size, np.int64)
    known_x, known_r, rising, rising_slope = -1, 0.0, 0.0, 0.0
    for chain in range(first, stop):
        x, r, s, offset = chain_x[chain], values[chain, 0], values[chain, 2], chain_times[chain]
        own_times = times[offset : chain_times[chain + 1]]
        last = _cut(
            table,
            pieces,
            point_of_time,
            own_times,
            r + x,
            values[chain],
            chain_path[chain],
            chain_arrival[chain],
            timeline,
        )
        if x != known_x or r != known_r:
            known_x, known_r = x, r
            rising, rising_slope = log_rising(r, x)
        constant = rising - x * math.log(values[chain, 1])
        count = 0.0
        for row in range(chain_rows[chain], chain_rows[chain + 1]):
            j = point_of_time[end[row] - offset]
            i = point_of_time[last_purchase[row] - offset] if s > 0 else j
            alive = math.exp(table[j, _LOG_ALIVE] - table[i, _LOG_ALIVE])
            total = alive + max(table[i, _TAIL] - alive * table[j, _TAIL], 0.0)
            by_row[LOG_LIKELIHOOD, row] = constant + table[i, _LOG_ALIVE] + math.log(total)
            by_row[P_ALIVE, row] = alive / total
            by_row[LOG_A, row], by_row[LOG_D, row] = table[j, _LOG_A], table[j, _LOG_D]
            count += weights[row]
            table[i, _ENTERING] += weights[row] / total
            table[j, _CENSORED] += weights[row] * alive / total
        _differentiate(table, pieces, last, r + x, s, z_a, z_d, gradient[chain])
        gradient[chain, 0] = r * (gradient[chain, 0] + count * rising_slope)
        gradient[chain, 1] -= x * count
        gradient[chain, 4] *= values[chain, 4]
