"""The Pareto/NBD likelihood, its gradient and P(alive), as one integral.

With n = r + x, alive(t) = (1 + t/α)^-n · (1 + t/β)^-s, and a customer's likelihood is proportional to
alive(T) + ∫ from t_x to T of s/(β+τ) · alive(τ) dτ. Customers with one x share that integrand, so they form a
*chain*: its distinct times are sorted, each gap is integrated once, and a customer takes the difference of two
tails. Every tail is relative to alive(t) at its own start, so it lies in [0, 1] and nothing overflows.
"""

import math

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.kernels.quadrature import DECAY_SPAN, NEGLIGIBLE, NODES, POLE_SPAN, WEIGHTS, log_rising, nodes_needed
from clv_models.kernels.runtime import kernel

# Columns of the table of tails. The gradient needs the integrand times each of four factors.
_LOG_ALIVE = 0
_FACTORS = 1
_TAIL = 5
_FACTOR_TAILS = 6
_COLUMNS = 10


@kernel
def _factors(t: float, alpha: float, beta: float) -> tuple[float, float, float, float]:
    return math.log1p(t / alpha), t / (alpha + t), math.log1p(t / beta), t / (beta + t)


@kernel
def _gap(
    start: float, stop: float, log_alive: float, n: float, alpha: float, s: float, beta: float
) -> tuple[float, float, float, float, float]:
    """The integral over one gap, alone and times each factor."""
    total = by_log_a = by_share_a = by_log_d = by_share_d = 0.0
    t = start
    while True:
        big_a, big_d = alpha + t, beta + t
        widest = min(DECAY_SPAN / (n / big_a + (s + 1) / big_d), POLE_SPAN * min(big_a, big_d))
        width = min(widest, stop - t)
        size = nodes_needed(width / widest)
        alive = 1.0
        for node in range(size):
            tau = t + width * NODES[size, node]
            log_a, share_a, log_d, share_d = _factors(tau, alpha, beta)
            alive = math.exp(-n * log_a - s * log_d - log_alive)
            mass = width * WEIGHTS[size, node] * s / (beta + tau) * alive
            total += mass
            by_log_a += mass * log_a
            by_share_a += mass * share_a
            by_log_d += mass * log_d
            by_share_d += mass * share_d
        t += width
        # The rest of the integral is less than alive(τ).
        if width < widest or not alive > NEGLIGIBLE * total:
            return total, by_log_a, by_share_a, by_log_d, by_share_d


@kernel
def _fill_tails(table: Floats, times: Floats, n: float, alpha: float, s: float, beta: float) -> None:
    last = len(times) - 1
    for i in range(last, -1, -1):
        factors = _factors(times[i], alpha, beta)
        log_alive = -n * factors[0] - s * factors[2]
        table[i, _LOG_ALIVE] = log_alive
        for k in range(4):
            table[i, _FACTORS + k] = factors[k]
        if i == last:
            for k in range(5):
                table[i, _TAIL + k] = 0.0
            continue
        gap = _gap(times[i], times[i + 1], log_alive, n, alpha, s, beta)
        decay = math.exp(table[i + 1, _LOG_ALIVE] - log_alive)
        for k in range(5):
            table[i, _TAIL + k] = gap[k] + decay * table[i + 1, _TAIL + k]


@kernel
def pareto_chains(
    first: int,
    stop: int,
    values: Floats,
    chain_x: Ints,
    chain_rows: Ints,
    chain_times: Ints,
    times: Floats,
    last_purchase: Ints,
    end: Ints,
    weights: Floats,
    sums: Floats,
    p_alive: Floats,
) -> None:
    """Fill `p_alive` by row, and `sums` by chain: the weighted log-likelihood and its gradient in r, α, s and β."""
    r, alpha, s, beta = values[0], values[1], values[2], values[3]
    longest = 0
    for chain in range(first, stop):
        longest = max(longest, chain_times[chain + 1] - chain_times[chain])
    table = np.empty((longest, _COLUMNS))
    for chain in range(first, stop):
        x = chain_x[chain]
        offset = chain_times[chain]
        _fill_tails(table, times[offset : chain_times[chain + 1]], r + x, alpha, s, beta)
        count = log_sum = gone = log_a = share_a = log_d = share_d = gone_share_d = 0.0
        for row in range(chain_rows[chain], chain_rows[chain + 1]):
            i, j = last_purchase[row] - offset, end[row] - offset
            alive = math.exp(table[j, _LOG_ALIVE] - table[i, _LOG_ALIVE])
            left = max(table[i, _TAIL] - alive * table[j, _TAIL], 0.0)
            total = alive + left
            p_alive[row] = alive / total
            if weights[row] == 0:
                continue
            count += weights[row]
            log_sum += weights[row] * (table[i, _LOG_ALIVE] + math.log(total))
            share = weights[row] / total
            gone += share * left
            log_a += share * (table[i, _FACTOR_TAILS] + alive * (table[j, _FACTORS] - table[j, _FACTOR_TAILS]))
            share_a += share * (
                table[i, _FACTOR_TAILS + 1] + alive * (table[j, _FACTORS + 1] - table[j, _FACTOR_TAILS + 1])
            )
            log_d += share * (
                table[i, _FACTOR_TAILS + 2] + alive * (table[j, _FACTORS + 2] - table[j, _FACTOR_TAILS + 2])
            )
            share_d += share * alive * table[j, _FACTORS + 3]
            gone_share_d += share * (table[i, _FACTOR_TAILS + 3] - alive * table[j, _FACTOR_TAILS + 3])
        rising, rising_slope = log_rising(r, x)
        sums[chain, 0] = log_sum + count * (rising - x * math.log(alpha))
        sums[chain, 1] = count * rising_slope - log_a
        sums[chain, 2] = ((r + x) * share_a - x * count) / alpha
        sums[chain, 3] = gone / s - log_d
        sums[chain, 4] = (s * share_d + (s + 1) * gone_share_d - gone) / beta
