"""The E-step of the partially hidden Markov model.

Of K + 2 states, the first K are active, K is inactive and K + 1 is defected. Supervision (a week is active exactly
if it has a purchase) leaves only the purchase weeks and the last run of empty ones hidden, so only those are visited.
"""

import math

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.kernels.runtime import kernel

LEAST_CHANCE = 1e-100
"""No history is quite impossible, so that every customer has a posterior."""


@kernel
def cell_densities(
    kind: Ints,
    total: Floats,
    constant: Floats,
    shape: Floats,
    w: Floats,
    delta: Floats,
    logs: Floats,
    densities: Floats,
    log_scale: Floats,
) -> None:
    """By cell and state, the density over the cell's largest, whose log goes to `log_scale`.

    `constant` and `shape` are by kind and state. `logs` keeps log(delta + total) for `cell_sums`.
    """
    states = constant.shape[1]
    for cell in range(len(kind)):
        money, largest = total[cell], -math.inf
        log_money = math.log(money) if money > 0 else 0.0
        for k in range(states):
            value = constant[kind[cell], k]
            if money > 0:
                both = logs[cell, k] = math.log(delta[k] + money)
                value += shape[kind[cell], k] * (log_money - both) - w[k] * both - log_money
            densities[cell, k] = value
            largest = max(largest, value)
        for k in range(states):
            densities[cell, k] = math.exp(max(densities[cell, k] - largest, -230.0))
        log_scale[cell] = largest


@kernel
def cell_sums(kind: Ints, total: Floats, delta: Floats, logs: Floats, in_state: Floats, sums: Floats) -> None:
    """By kind and state, the expected weeks, and their sums of log(delta + total), log(total) and total's share."""
    for cell in range(len(kind)):
        money = total[cell]
        log_money = math.log(money) if money > 0 else 0.0
        for k in range(in_state.shape[1]):
            weight = in_state[cell, k]
            sums[0, kind[cell], k] += weight
            if money > 0:
                sums[1, kind[cell], k] += weight * logs[cell, k]
                sums[2, kind[cell], k] += weight * log_money
                sums[3, kind[cell], k] += weight * money / (money + delta[k])


@kernel
def silences(stay: float, leave: float, longest: int) -> Floats:
    """By the number of empty weeks after an inactive one: their chance, and given them, the expected moves from
    inactive to inactive and to defected, and the chance of being inactive still."""
    table = np.zeros((longest + 1, 4))
    table[0, 0] = table[0, 3] = 1.0
    for weeks in range(1, longest + 1):
        chance = leave + stay * table[weeks - 1, 0]
        stayed = stay * table[weeks - 1, 0] / chance
        table[weeks, 0] = chance
        table[weeks, 1] = stayed * (1 + table[weeks - 1, 1])
        table[weeks, 2] = leave / chance + stayed * table[weeks - 1, 2]
        table[weeks, 3] = stayed * table[weeks - 1, 3]
    return table


@kernel
def forward_backward(
    offsets: Ints,
    opening: Ints,
    week: Ints,
    cell: Ints,
    weights: Floats,
    densities: Floats,
    log_scale: Floats,
    initial: Floats,
    chain: Floats,
    silence: Floats,
    place: Ints,
    in_state: Floats,
    firsts: Floats,
    moves: Floats,
    lapsed: Floats,
) -> float:
    """The weighted log-likelihood. Weeks are counted back, 0 being the last, and a row's chain starts at `opening`.

    It adds each purchase week's weighted posterior to `in_state[place]`, the first week's to `firsts`, and the
    expected transitions to `moves`, which has one matrix for all rows or one for each. `lapsed` gets the chance
    that the row's last run of empty weeks began as inactive.
    """
    idle = densities.shape[1]
    gone, longest = idle + 1, 1
    for row in range(len(opening)):
        longest = max(longest, offsets[row + 1] - offsets[row])
    ahead, scales, behind, carried = np.empty((longest, idle)), np.empty(longest), np.empty(idle), np.empty(idle)
    log_stay, log_likelihood = math.log(chain[idle, idle]), 0.0
    for row in range(len(opening)):
        weight, first, size = weights[row], offsets[row], offsets[row + 1] - offsets[row]
        slot = row if len(moves) > 1 else 0
        if weight == 0:
            continue
        if size == 0:
            firsts[idle] += weight
            moves[slot, idle, idle] += weight * silence[opening[row], 1]
            moves[slot, idle, gone] += weight * silence[opening[row], 2]
            log_likelihood += weight * math.log(initial[idle] * silence[opening[row], 0])
            lapsed[row] = 1.0
            continue

        own, product, stays = 0.0, 1.0, 0
        for t in range(size):
            here = cell[first + t]
            empty = (week[first + t - 1] - 1 if t else opening[row]) - week[first + t]
            total = 0.0
            if empty:  # surely inactive, so the past reaches the future through one number
                paused = 0.0 if t else float(initial[idle])
                for j in range(idle if t else 0):
                    paused += ahead[t - 1, j] * chain[j, idle]
                stays += empty - 1
                product *= paused
                if product < 1e-50:
                    own, product = own + math.log(product), 1.0
            for k in range(idle):
                chance = chain[idle, k] if empty else 0.0 if t else initial[k]
                for j in range(idle if t and not empty else 0):
                    chance += ahead[t - 1, j] * chain[j, k]
                ahead[t, k] = chance * densities[here, k]
                total += ahead[t, k]
            scales[t] = 1 / total
            for k in range(idle):
                ahead[t, k] *= scales[t]
            own, product = own + log_scale[here], product * total
            if product < 1e-50:
                own, product = own + math.log(product), 1.0

        tail, total = week[first + size - 1], 0.0
        quiet = silence[max(tail - 1, 0), 0]
        for k in range(idle):
            behind[k] = chain[k, gone] + chain[k, idle] * quiet if tail else 1.0
            total += ahead[size - 1, k] * behind[k]
        log_likelihood += weight * (own + math.log(product * total) + stays * log_stay)
        paused = 0.0
        for k in range(idle):
            behind[k] /= total
            if tail:
                share = ahead[size - 1, k] / total
                paused += share * chain[k, idle] * quiet
                moves[slot, k, idle] += weight * share * chain[k, idle] * quiet
                moves[slot, k, gone] += weight * share * chain[k, gone]
        lapsed[row] = paused
        moves[slot, idle, idle] += weight * (stays + paused * silence[max(tail - 1, 0), 1])
        moves[slot, idle, gone] += weight * paused * silence[max(tail - 1, 0), 2]

        for t in range(size - 1, -1, -1):
            empty = (week[first + t - 1] - 1 if t else opening[row]) - week[first + t]
            for k in range(idle):
                chance = weight * ahead[t, k] * behind[k]
                in_state[place[first + t], k] += chance
                carried[k] = behind[k] * densities[cell[first + t], k] * scales[t]
                if empty:
                    moves[slot, idle, k] += chance
                elif t == 0:
                    firsts[k] += chance
            if t == 0:
                firsts[idle] += weight if empty else 0.0
            elif empty:
                paused = 0.0
                for j in range(idle):
                    paused += ahead[t - 1, j] * chain[j, idle]
                for j in range(idle):
                    behind[j] = chain[j, idle] / paused
                    moves[slot, j, idle] += weight * ahead[t - 1, j] * behind[j]
            else:
                for j in range(idle):
                    total = 0.0
                    for k in range(idle):
                        total += chain[j, k] * carried[k]
                        moves[slot, j, k] += weight * ahead[t - 1, j] * (chain[j, k] * carried[k])
                    behind[j] = total
    return log_likelihood
