"""BG/BB: at each chance a customer first leaves with θ ~ Beta(γ, δ), and if not, buys with p ~ Beta(α, β)."""

import math

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.kernels.dropout import beta_nodes
from clv_models.kernels.runtime import kernel

LOG_LIKELIHOOD, GRADIENT, ALIVE, MEAN_P = 0, slice(1, 5), 5, 6


@kernel
def _rising(start: float, most: int) -> Floats:
    """For each number of steps, log Γ(start + steps) − log Γ(start) and its derivative."""
    table = np.zeros((most + 1, 2))
    for step in range(most):
        table[step + 1, 0] = table[step, 0] + math.log(start + step)
        table[step + 1, 1] = table[step, 1] + 1 / (start + step)
    return table


@kernel
def discrete_rows(first: int, stop: int, values: Floats, x: Ints, last: Ints, chances: Ints, out: Floats) -> None:
    """By row: the log-likelihood, its gradient, the chance of having been alive at the last chance, and p's mean."""
    alpha, beta, gamma, delta = values[0], values[1], values[2], values[3]
    most = 0
    for row in range(first, stop):
        most = max(most, last[row])
    of_alpha, of_beta, of_either = _rising(alpha, most), _rising(beta, most), _rising(alpha + beta, most)
    of_delta, of_risked = _rising(delta, most), _rising(gamma + delta, most)
    for row in range(first, stop):
        taken, until = x[row], last[row]
        bought, by_alpha = of_alpha[taken, 0], of_alpha[taken, 1]
        passed, by_beta = of_beta[until - taken, 0], of_beta[until - taken, 1]
        either, by_either = of_either[until, 0], of_either[until, 1]
        stayed, by_delta = of_delta[until, 0], of_delta[until, 1]
        risked, by_risked = of_risked[until, 0], of_risked[until, 1]
        height, total, mean_p = 1.0, 0.0, 0.0
        sum_beta = sum_either = sum_gamma = sum_delta = sum_risked = 0.0
        for m in range(last[row], chances[row] + 1):
            # The customer had m chances, and then left or is still there.
            left = m < chances[row]
            weight = height * gamma / (gamma + delta + m) if left else height
            by_risked += left / (gamma + delta + m)
            total += weight
            mean_p += weight * (alpha + x[row]) / (alpha + beta + m)
            sum_beta += weight * by_beta
            sum_either += weight * by_either
            sum_gamma += weight * left / gamma
            sum_delta += weight * by_delta
            sum_risked += weight * by_risked
            if left:
                height *= (beta + (m - x[row])) / (alpha + beta + m) * (delta + m) / (gamma + delta + m)
                by_beta += 1 / (beta + (m - x[row]))
                by_either += 1 / (alpha + beta + m)
                by_delta += 1 / (delta + m)
        out[0, row] = bought + passed - either + stayed - risked + math.log(total)
        out[1, row] = by_alpha - sum_either / total
        out[2, row] = (sum_beta - sum_either) / total
        out[3, row] = (sum_gamma - sum_risked) / total
        out[4, row] = (sum_delta - sum_risked) / total
        out[5, row] = height / total
        out[6, row] = mean_p / total


@kernel
def chances_alive(gamma: float, delta: Floats, discount: float, chances: float) -> Floats:
    """The discounted number of the coming chances that a customer will be alive for."""
    out = np.zeros(len(delta))
    for i in range(len(delta)):
        theta, mass = beta_nodes(gamma, delta[i], min(chances, 1 / discount) if discount > 0 else chances)
        for j in range(len(theta)):
            decay = discount - math.log1p(-min(theta[j], 1 - 1e-16))
            out[i] += mass[j] * -math.expm1(-decay * chances) / math.expm1(decay)
    return out


@kernel
def discrete_counts(
    first: int, stop: int, alpha: Floats, beta: Floats, gamma: float, delta: Floats, chances: float, out: Floats
) -> None:
    """The chances of 0, 1, 2 … purchases. A fraction of a chance is a whole one, with that probability."""
    size = out.shape[1]
    for i in range(first, stop):
        alive = np.zeros(size + 1)
        alive[0] = 1.0
        for m in range(math.ceil(chances)):
            comes = min(chances - m, 1.0)
            leaves = gamma / (gamma + delta[i] + m)
            for count in range(min(m, size - 1), -1, -1):
                at_risk = alive[count] * comes
                buys = at_risk * (1 - leaves) * (alpha[i] + count) / (alpha[i] + beta[i] + m)
                out[i, count] += at_risk * leaves
                alive[count] -= at_risk * leaves + buys
                alive[count + 1] += buys
        for count in range(size):
            out[i, count] += alive[count]
