"""The likelihood of the families that leave just after a purchase, its gradient, and P(alive).

A gap between purchases is k exponential *phases*. With z = 1, a customer can leave after the first purchase too.
"""

import math

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.kernels import vector
from clv_models.kernels.quadrature import log_rising
from clv_models.kernels.runtime import kernel, uncounted

# So many rows are weighed side by side in SIMD lanes. Each of their figures has a stretch of one array. What is given:
_LANES = 64
_N, _ALPHA, _ODDS, _LAST_PURCHASE, _AGE = range(0, 5 * _LANES, _LANES)
# the sums over the phases:
_PHASES, _DONE, _BY_N, _HARMONIC = range(5 * _LANES, 9 * _LANES, _LANES)
# and the results.
_ALIVE, _LEFT, _LOG_TOTAL, _LOG_A, _SHARE_A = range(9 * _LANES, 14 * _LANES, _LANES)
_SIZE = 14 * _LANES


@kernel
def beta_geometric_chains(
    first: int,
    stop: int,
    k: int,
    z: int,
    values: Floats,
    chain_x: Ints,
    chain_rows: Ints,
    t_x: Floats,
    age: Floats,
    weights: Floats,
    sums: Floats,
    p_alive: Floats,
) -> None:
    """`values` has each chain's r, α, a and b. The likelihood leaves out the gaps' own factor.

    It fills `p_alive` by the phases done since the last purchase and by row, and `sums` by chain: the weighted
    log-likelihood, then its gradient in the four logs.
    """
    lanes, terms, chain_of = np.ones(_SIZE), np.ones((k, _LANES)), np.empty(_LANES, np.int64)
    sums[first:stop] = 0.0
    chain = first
    for start in range(chain_rows[first], chain_rows[stop], _LANES):
        count = min(chain_rows[stop] - start, _LANES)
        for i in range(count):
            chain += start + i == chain_rows[chain + 1]
            x, chain_of[i] = chain_x[chain], chain
            lanes[_N + i], lanes[_ALPHA + i] = values[chain, 0] + k * x, values[chain, 1]
            lanes[_ODDS + i] = values[chain, 2] / (values[chain, 3] + (x + z - 1)) if x + z > 0 else 0.0
            lanes[_LAST_PURCHASE + i], lanes[_AGE + i] = t_x[start + i] if x else 0.0, age[start + i]
        if k > 1:
            _add_phases(lanes, terms)
        _weigh(lanes, k > 1)
        for i in range(count):
            own, weight = chain_of[i], weights[start + i]
            sums[own, 0] += weight * lanes[_LOG_TOTAL + i]
            sums[own, 1] += weight * lanes[_LOG_A + i]
            sums[own, 2] += weight * lanes[_SHARE_A + i]
            sums[own, 3] += weight * lanes[_LEFT + i]
            sums[own, 4] += weight
            for j in range(k):
                p_alive[j, start + i] = lanes[_ALIVE + i] * terms[j, i]
    for chain in range(first, stop):
        r, alpha, a, b = values[chain, 0], values[chain, 1], values[chain, 2], values[chain, 3]
        log_sum, log_a, share_a, gone = sums[chain, 0], sums[chain, 1], sums[chain, 2], sums[chain, 3]
        phases, chances, customers = k * chain_x[chain], chain_x[chain] + z, sums[chain, 4]
        rising_r, slope_r = log_rising(r, phases)
        rising_b, slope_b = log_rising(b, chances)
        rising_ab, slope_ab = log_rising(a + b, chances)
        sums[chain, 0] = log_sum + customers * (rising_r - phases * math.log(alpha) + rising_b - rising_ab)
        sums[chain, 1] = r * (customers * slope_r - log_a)
        sums[chain, 2] = (r + phases) * share_a - phases * customers
        sums[chain, 3] = gone - a * customers * slope_ab
        sums[chain, 4] = b * (customers * (slope_b - slope_ab) - gone / (b + max(chances - 1, 0)))


@uncounted
def _add_phases(lanes: Floats, terms: Floats) -> None:
    """The weight of each number of phases since the last purchase, with their sum and two of their moments."""
    for i in range(_LANES):
        lanes[_PHASES + i], lanes[_DONE + i], lanes[_BY_N + i], lanes[_HARMONIC + i] = 1.0, 0.0, 0.0, 0.0
    for j in range(1, len(terms)):
        for i in range(_LANES):
            age, shape = lanes[_AGE + i], lanes[_N + i] + (j - 1)
            term = terms[j - 1, i] * (age - lanes[_LAST_PURCHASE + i]) * shape / ((lanes[_ALPHA + i] + age) * j)
            terms[j, i] = term
            lanes[_HARMONIC + i] += 1 / shape
            lanes[_PHASES + i] += term
            lanes[_DONE + i] += j * term
            lanes[_BY_N + i] += lanes[_HARMONIC + i] * term


@uncounted
def _weigh(lanes: Floats, has_phases: bool) -> None:
    """Each row's chances of having stayed and left, its log-likelihood but for the chain's factor, and two slopes."""
    for i in range(_LANES):
        n, alpha, odds, phases = lanes[_N + i], lanes[_ALPHA + i], lanes[_ODDS + i], lanes[_PHASES + i]
        at_end, share_at_end, kept = vector.grown(lanes[_AGE + i] / alpha)
        at_last, share_at_last, _ = vector.grown(lanes[_LAST_PURCHASE + i] / alpha)
        log_phases = vector.log(phases) if has_phases else 0.0
        done, by_n = (lanes[_DONE + i] / phases, lanes[_BY_N + i] / phases) if has_phases else (0.0, 0.0)
        log_odds = vector.log(odds) + n * (at_end - at_last) - log_phases if odds > 0 else -math.inf
        log_both, rarer, likelier = vector.grown(vector.exp_or_zero(-abs(log_odds)))
        alive, left = (rarer, likelier) if log_odds > 0 else (likelier, rarer)
        lanes[_ALIVE + i], lanes[_LEFT + i] = alive / phases if has_phases else alive, left
        lanes[_LOG_TOTAL + i] = log_phases + max(log_odds, 0.0) + log_both - n * at_end
        lanes[_LOG_A + i] = alive * (at_end - by_n) + left * at_last
        lanes[_SHARE_A + i] = alive * (share_at_end - kept * done / n) + left * share_at_last
