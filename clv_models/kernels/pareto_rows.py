"""Pareto/NBD's likelihood and its gradient where customers share little, as with a continuous covariate.

It is the integral of `attrition`, without ageing or covariates that change. There, customers share a chain's segments.
Here each row has panels of its own, and many rows advance side by side in SIMD *lanes*. A lane whose row is done takes
the next.

The integrand is a product of powers of α + τ and β + τ, and is steepest at the start. Within a panel, time therefore
runs as a fourth power, which lets one rule cover a twentyfold growth of either.
"""

import math

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.kernels import vector
from clv_models.kernels.attrition import LOG_A, LOG_D, LOG_LIKELIHOOD, P_ALIVE
from clv_models.kernels.quadrature import NEGLIGIBLE, log_rising
from clv_models.kernels.runtime import kernel, uncounted

_points, _masses = np.polynomial.legendre.leggauss(12)
_NODES, _WEIGHTS = (_points + 1) / 2, _masses / 2
# A panel may span this much of the integrand's decay in logs, and this much growth of the fourth root.
_DECAY_SPAN, _ROOT_SPAN = 8.0, 1.1
_LANES = 64

# What a lane holds, each in a stretch of one array. Its row:
_N, _PER_ALPHA, _S, _PER_BETA, _LAST_PURCHASE, _AGE, _CONSTANT, _RISING_SLOPE = range(0, 8 * _LANES, _LANES)
# the panel's start, the distance from there to the nearer pole, the root's growth, and the log of alive(t_x):
_TIME, _POLE, _ROOT, _LOG_START = range(8 * _LANES, 12 * _LANES, _LANES)
# the integral so far, alone and times four factors:
_GONE, _BY_LOG_A, _BY_SHARE_A, _BY_LOG_D, _BY_SHARE_D = range(12 * _LANES, 17 * _LANES, _LANES)
# and, were the row to end here, its results.
_ALIVE, _LOG_TOTAL, _END_LOG_A, _END_LOG_D, _BY_R, _BY_ALPHA, _BY_S, _BY_BETA = range(17 * _LANES, 25 * _LANES, _LANES)
_SIZE = 25 * _LANES


@kernel
def pareto_rows(
    first: int,
    stop: int,
    values: Floats,
    chain_rows: Ints,
    rows: tuple[Ints, Floats, Floats],
    weights: Floats,
    gradient: Floats,
    by_row: Floats,
) -> None:
    """As `attrition_chains`, where b is 0. `rows` has each one's x, t_x and T."""
    # Idle lanes compute too, so they start with harmless values.
    lanes, places = np.ones(_SIZE), np.full((2, _LANES), -1)
    gradient[first:stop] = 0.0
    _follow(first, stop, values, chain_rows, rows, weights, gradient, by_row, lanes, places)


@uncounted
def _follow(
    first: int,
    stop: int,
    values: Floats,
    chain_rows: Ints,
    rows: tuple[Ints, Floats, Floats],
    weights: Floats,
    gradient: Floats,
    by_row: Floats,
    lanes: Floats,
    places: Ints,
) -> None:
    """`places` has each lane's row and chain, with a row of −1 where it is idle."""
    x, t_x, age = rows
    chain, row = first, chain_rows[first]
    known_x, known_r, rising, rising_slope = -1, 0.0, 0.0, 0.0
    while True:
        busy = 0
        for i in range(_LANES):
            if places[0, i] < 0 and row < chain_rows[stop]:
                chain += row == chain_rows[chain + 1]
                r, alpha, s = values[chain, 0], values[chain, 1], values[chain, 2]
                if x[row] != known_x or r != known_r:
                    known_x, known_r = x[row], r
                    rising, rising_slope = log_rising(r, known_x)
                lanes[_N + i], lanes[_PER_ALPHA + i] = r + known_x, 1 / alpha
                lanes[_S + i], lanes[_PER_BETA + i] = s, 1 / values[chain, 3]
                lanes[_LAST_PURCHASE + i] = lanes[_TIME + i] = t_x[row] if s > 0 else age[row]
                lanes[_AGE + i], lanes[_RISING_SLOPE + i] = age[row], rising_slope
                lanes[_CONSTANT + i] = rising - known_x * math.log(alpha) if known_x else 0.0
                for integral in range(_GONE, _ALIVE, _LANES):
                    lanes[integral + i] = 0.0
                places[0, i], places[1, i] = row, chain
                row += 1
            busy += places[0, i] >= 0
        if not busy:
            return
        _begin_panels(lanes)
        for node in range(len(_NODES)):
            _add_node(lanes, _NODES[node], _WEIGHTS[node])
        _end_panels(lanes)
        for i in range(_LANES):
            done, own = places[0, i], places[1, i]
            if done >= 0 and not lanes[_TIME + i] < lanes[_AGE + i]:
                weight, places[0, i] = weights[done], -1
                by_row[LOG_LIKELIHOOD, done] = lanes[_CONSTANT + i] + lanes[_LOG_START + i] + lanes[_LOG_TOTAL + i]
                by_row[P_ALIVE, done] = lanes[_ALIVE + i]
                by_row[LOG_A, done], by_row[LOG_D, done] = lanes[_END_LOG_A + i], lanes[_END_LOG_D + i]
                gradient[own, 0] += weight * values[own, 0] * lanes[_BY_R + i]
                gradient[own, 1] += weight * (lanes[_BY_ALPHA + i] - x[done])
                gradient[own, 2] += weight * lanes[_BY_S + i]
                gradient[own, 3] += weight * lanes[_BY_BETA + i]


@uncounted
def _begin_panels(lanes: Floats) -> None:
    for i in range(_LANES):
        n, per_alpha, s, per_beta = lanes[_N + i], lanes[_PER_ALPHA + i], lanes[_S + i], lanes[_PER_BETA + i]
        last, time = lanes[_LAST_PURCHASE + i], lanes[_TIME + i]
        lanes[_LOG_START + i] = -n * vector.grown(last * per_alpha)[0] - s * vector.grown(last * per_beta)[0]
        kappa, rho = per_alpha / (1 + time * per_alpha), per_beta / (1 + time * per_beta)
        pole = 1 / max(kappa, rho)
        # The decay is never quicker than at the start.
        growth = min(lanes[_AGE + i] - time, _DECAY_SPAN / (n * kappa + s * rho)) / pole
        square = math.sqrt(1 + growth)
        lanes[_POLE + i] = pole
        lanes[_ROOT + i] = min(growth / ((1 + square) * (1 + math.sqrt(square))), _ROOT_SPAN)


@uncounted
def _add_node(lanes: Floats, place: float, weight: float) -> None:
    for i in range(_LANES):
        v, pole, s, per_beta = place * lanes[_ROOT + i], lanes[_POLE + i], lanes[_S + i], lanes[_PER_BETA + i]
        time = lanes[_TIME + i] + pole * v * (4 + v * (6 + v * (4 + v)))
        log_a, share_a, _ = vector.grown(time * lanes[_PER_ALPHA + i])
        log_d, share_d, per_d = vector.grown(time * per_beta)
        width = weight * lanes[_ROOT + i] * 4 * pole * (1 + v) * (1 + v) * (1 + v)
        mass = width * s * per_beta * per_d * vector.exp(-lanes[_N + i] * log_a - s * log_d - lanes[_LOG_START + i])
        lanes[_GONE + i] += mass
        lanes[_BY_LOG_A + i] += mass * log_a
        lanes[_BY_SHARE_A + i] += mass * share_a
        lanes[_BY_LOG_D + i] += mass * log_d
        lanes[_BY_SHARE_D + i] += mass * share_d


@uncounted
def _end_panels(lanes: Floats) -> None:
    """Move on to the next panel's start, or to T where what is left can't matter."""
    for i in range(_LANES):
        n, per_alpha, s, per_beta = lanes[_N + i], lanes[_PER_ALPHA + i], lanes[_S + i], lanes[_PER_BETA + i]
        v, start, age, gone = lanes[_ROOT + i], lanes[_TIME + i], lanes[_AGE + i], lanes[_GONE + i]
        time = start + lanes[_POLE + i] * v * (4 + v * (6 + v * (4 + v)))
        log_left = -n * vector.grown(time * per_alpha)[0] - s * vector.grown(time * per_beta)[0]
        matters = vector.exp_or_zero(log_left - lanes[_LOG_START + i]) > NEGLIGIBLE * gone
        # A panel that was meant to end at T does so only to rounding.
        lanes[_TIME + i] = time if matters & (time > start) & (time < age * (1 - 1e-14)) else age
    for i in range(_LANES):
        n, s, age, gone = lanes[_N + i], lanes[_S + i], lanes[_AGE + i], lanes[_GONE + i]
        log_a, share_a, _ = vector.grown(age * lanes[_PER_ALPHA + i])
        log_d, share_d, _ = vector.grown(age * lanes[_PER_BETA + i])
        alive = vector.exp_or_zero(-n * log_a - s * log_d - lanes[_LOG_START + i])
        total = alive + gone
        per_total = 1 / total
        lanes[_ALIVE + i], lanes[_LOG_TOTAL + i] = alive / total, vector.log(total) if total > 0 else math.nan
        lanes[_END_LOG_A + i], lanes[_END_LOG_D + i] = log_a, log_d
        lanes[_BY_R + i] = lanes[_RISING_SLOPE + i] - (lanes[_BY_LOG_A + i] + alive * log_a) * per_total
        lanes[_BY_ALPHA + i] = n * (lanes[_BY_SHARE_A + i] + alive * share_a) * per_total
        lanes[_BY_S + i] = (gone - s * (lanes[_BY_LOG_D + i] + alive * log_d)) * per_total
        lanes[_BY_BETA + i] = ((s + 1) * lanes[_BY_SHARE_D + i] - gone + s * alive * share_d) * per_total
