"""The BG/NBD likelihood, its gradient and P(alive)."""

import math

from clv_models.arrays import Floats, Ints
from clv_models.kernels.quadrature import log_rising
from clv_models.kernels.runtime import kernel


@kernel
def beta_geometric_chains(
    first: int,
    stop: int,
    values: Floats,
    chain_x: Ints,
    chain_rows: Ints,
    t_x: Floats,
    age: Floats,
    weights: Floats,
    sums: Floats,
    p_alive: Floats,
) -> None:
    """`values` has each chain's r, α, a and b.

    It fills `p_alive` by row, and `sums` by chain: the weighted log-likelihood, then its gradient in the four logs.
    """
    for chain in range(first, stop):
        r, alpha, a, b = values[chain, 0], values[chain, 1], values[chain, 2], values[chain, 3]
        x = chain_x[chain]
        n = r + x
        b_last = b + (x - 1) if x > 0 else b
        log_prior_odds = math.log(a / b_last)
        count = log_sum = gone = log_a = share_a = 0.0
        for row in range(chain_rows[chain], chain_rows[chain + 1]):
            at_end = math.log1p(age[row] / alpha)
            at_last = math.log1p(t_x[row] / alpha)
            alive, left, log_total = 1.0, 0.0, 0.0
            if x > 0:
                log_odds = log_prior_odds + n * (at_end - at_last)
                small = math.exp(-abs(log_odds))
                alive = (small if log_odds > 0 else 1.0) / (1 + small)
                left = (1.0 if log_odds > 0 else small) / (1 + small)
                log_total = max(log_odds, 0.0) + math.log1p(small)
            p_alive[row] = alive
            weight = weights[row]
            count += weight
            log_sum += weight * (log_total - n * at_end)
            gone += weight * left
            log_a += weight * (alive * at_end + left * at_last)
            share_a += weight * (alive * age[row] / (alpha + age[row]) + left * t_x[row] / (alpha + t_x[row]))
        rising_r, slope_r = log_rising(r, x)
        rising_b, slope_b = log_rising(b, x)
        rising_ab, slope_ab = log_rising(a + b, x)
        sums[chain, 0] = log_sum + count * (rising_r - x * math.log(alpha) + rising_b - rising_ab)
        sums[chain, 1] = r * (count * slope_r - log_a)
        sums[chain, 2] = n * share_a - x * count
        sums[chain, 3] = gone - a * count * slope_ab
        sums[chain, 4] = b * (count * (slope_b - slope_ab) - gone / b_last)
