"""The likelihood of the families that leave just after a purchase, its gradient, and P(alive).

A gap between purchases is k exponential *phases*. With z = 1, a customer can leave after the first purchase too.
"""

import math

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.kernels.quadrature import log1p, log_rising
from clv_models.kernels.runtime import kernel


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
    terms = np.ones(k)
    for chain in range(first, stop):
        r, alpha, a, b = values[chain, 0], values[chain, 1], values[chain, 2], values[chain, 3]
        x = chain_x[chain]
        n, chances = r + k * x, x + z
        b_last = b + (chances - 1) if chances > 0 else b
        log_prior_odds = math.log(a / b_last)
        count = log_sum = gone = log_a = share_a = 0.0
        for row in range(chain_rows[chain], chain_rows[chain + 1]):
            at_end = log1p(age[row] / alpha)
            at_last = log1p(t_x[row] / alpha) if x else 0.0
            waited = (age[row] - t_x[row]) / (alpha + age[row])
            phases, done, by_n, harmonic = 1.0, 0.0, 0.0, 0.0
            for j in range(1, k):
                terms[j] = terms[j - 1] * waited * (n + (j - 1)) / j
                harmonic += 1 / (n + (j - 1))
                phases += terms[j]
                done += j * terms[j]
                by_n += harmonic * terms[j]
            log_total = math.log(phases) if k > 1 else 0.0
            alive, left = 1.0, 0.0
            if chances > 0:
                log_odds = log_prior_odds + n * (at_end - at_last) - log_total
                small = math.exp(-abs(log_odds))
                alive = (small if log_odds > 0 else 1.0) / (1 + small)
                left = (1.0 if log_odds > 0 else small) / (1 + small)
                log_total += max(log_odds, 0.0) + log1p(small)
            for j in range(k):
                p_alive[j, row] = alive * terms[j] / phases
            weight = weights[row]
            count += weight
            log_sum += weight * (log_total - n * at_end)
            gone += weight * left
            log_a += weight * (alive * (at_end - by_n / phases) + left * at_last)
            share_a += weight * (
                alive * (age[row] - alpha * done / (phases * n)) / (alpha + age[row])
                + left * t_x[row] / (alpha + t_x[row])
            )
        rising_r, slope_r = log_rising(r, k * x)
        rising_b, slope_b = log_rising(b, chances)
        rising_ab, slope_ab = log_rising(a + b, chances)
        sums[chain, 0] = log_sum + count * (rising_r - k * x * math.log(alpha) + rising_b - rising_ab)
        sums[chain, 1] = r * (count * slope_r - log_a)
        sums[chain, 2] = n * share_a - k * x * count
        sums[chain, 3] = gone - a * count * slope_ab
        sums[chain, 4] = b * (count * (slope_b - slope_ab) - gone / b_last)
