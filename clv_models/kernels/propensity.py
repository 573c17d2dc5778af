"""The future under the propensity model, by a backward recursion over the time of the next purchase.

Time is cut at `times`. A purchase in step j is worth a reward between `rewards[j, 0]` and `rewards[j, 1]`, and in the
first `followed` steps also what follows it. Both sums have two moments: that of the rewards, and that of pairs of
purchases, which is E[N(N - 1)] where the reward is the chance of not having left.
"""

import math

import numpy as np
from numpy.typing import NDArray

from clv_models.arrays import Floats, Ints
from clv_models.kernels.quadrature import log1p
from clv_models.kernels.runtime import inlined, kernel
from clv_models.kernels.vector import exp

_NEGLIGIBLE = 1e-9
# A greater hazard changes nothing, and would bring subnormal numbers, which are slow.
_CERTAIN = 100.0

Table = NDArray[np.float32]
"""Interpolating in it is good to a few digits only, so more would just take memory."""


@inlined
def _total(totals: Floats, days: float) -> float:
    """A running total by day, between whole days."""
    day = min(int(days), len(totals) - 2)
    return totals[day] + (days - day) * (totals[day + 1] - totals[day])


@inlined
def _position(hazard: float, stays: float) -> float:
    """How far into a step its first purchase comes on average, where `stays` is exp(-hazard)."""
    return 0.5 - hazard / 12 if hazard < 0.01 else 1 / hazard - stays / (1 - stays)


@kernel
def _next_purchase(rates: Floats, exposure: float, waiting: Floats, chance: Floats, place: Floats) -> None:
    """For each rate, the chance that the next purchase comes in a cell, and how far into it. `waiting` moves on."""
    for i in range(len(rates)):
        hazard = rates[i] * exposure
        stays = exp(-min(hazard, _CERTAIN))
        chance[i], left = waiting[i] * (1 - stays), waiting[i] * stays
        place[i] = 0.5 - hazard / 12 if hazard < 0.01 else (1 - stays - hazard * stays) / (hazard * (1 - stays))
        waiting[i] = left if left >= _NEGLIGIBLE else 0.0


@kernel
def _add_between(total: Floats, chance: Floats, late: Floats, before: Floats, after: Floats) -> None:
    """Add the chance times a value that is interpolated between a step's ends."""
    for i in range(len(total)):
        total[i] += chance[i] * (before[i] + late[i] * (after[i] - before[i]))


@kernel
def after_purchase(
    times: Floats,
    rewards: Floats,
    followed: int,
    totals: Floats,
    moves_up: Floats,
    goes_on: Floats,
    rates: Floats,
) -> Floats:
    """What follows a purchase, by group, time of the purchase, moment and customer.

    `totals` is the running total of the rate by days since a purchase. Customers are grouped by their number of
    purchases: `moves_up` is the chance that a purchase ends a group, and `goes_on` that of not leaving at a purchase.
    `rates` multiply the rate, by group, time and customer. The innermost loops are over those, and are vectorised.
    """
    groups, steps, size = len(moves_up), len(times) - 1, rates.shape[2]
    values, following = np.zeros((groups, steps + 1, 2, size)), np.empty((steps + 1, 2, size))
    waiting, chance, late, again = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for group in range(groups - 1, -1, -1):
        higher, up = values[min(group + 1, groups - 1)], moves_up[group]
        following[:] = 0.0
        for k in range(followed if followed < steps else steps - 1, -1, -1):
            # The value that is being solved for is still 0 in `following`, and is made up for by `again`.
            for i in range(size):
                following[k, 0, i] = up * higher[k, 0, i]
                following[k, 1, i] = up * (2 * higher[k, 0, i] + higher[k, 1, i])
                waiting[i], again[i] = goes_on[group], 0.0
            first, second, start, before = values[group, k, 0], values[group, k, 1], times[k], 0.0
            # Gaps may be far shorter than a step, so the first is cut at 1, 2, 4 ... days.
            parts = max(int(math.log2(max(times[k + 1] - times[k], 1.0))), 0)
            for cell in range(parts + steps - k):
                j = k + max(cell - parts, 0)
                end = times[k] + 2.0**cell if cell < parts else times[j + 1]
                reached, length = _total(totals, end - times[k]), times[j + 1] - times[j]
                _next_purchase(rates[group, k], reached - before, waiting, chance, late)
                offset, width = (start - times[j]) / length, (end - start) / length
                reward, slope = rewards[j, 0], rewards[j, 1] - rewards[j, 0]
                for i in range(size):
                    late[i] = offset + late[i] * width
                    first[i] += chance[i] * (reward + late[i] * slope)
                if j < followed:
                    _add_between(first, chance, late, following[j, 0], following[j + 1, 0])
                    _add_between(second, chance, late, following[j, 1], following[j + 1, 1])
                    if j == k:
                        for i in range(size):
                            again[i] += chance[i] * (1 - late[i]) * (1 - up)
                start, before = end, reached
            for i in range(size):
                first[i] /= 1 - again[i]
                second[i] = (second[i] + 2 * again[i] * first[i]) / (1 - again[i])
                following[k, 0, i] += (1 - up) * first[i]
                following[k, 1, i] += (1 - up) * (2 * first[i] + second[i])
    return values


@kernel
def from_now(
    first: int,
    stop: int,
    times: Floats,
    rewards: Floats,
    followed: int,
    totals: Floats,
    table: Table,
    lowest: float,
    spacing: float,
    groups: Ints,
    states: Floats,
    moments: Floats,
) -> None:
    """Write each row's two moments. The time of its next purchase is exact, and `table` holds what follows that.

    `table` is by moment, group, time, age now, and log posterior mean from `lowest` by `spacing`. Its moments are
    divided by the mean and its square, so that they are nearly flat. A row's group is that after one more purchase.
    Its `states` are the shape and rate of its gamma distribution, the factor that its last purchase set, the days
    since then, and its position among the table's ages.
    """
    for row in range(first, stop):
        group = groups[row]
        shape, rate, factor = states[row, 0], states[row, 1], states[row, 2]
        since, position = states[row, 3], states[row, 4]
        age = min(int(position), table.shape[3] - 2)
        older, so_far = position - age, _total(totals, since)
        log_mean = math.log((shape + 1) / rate)
        waiting, exposure, growth, one, two = 1.0, 0.0, 0.0, 0.0, 0.0
        for j in range(len(times) - 1):
            next_exposure = factor * (_total(totals, since + times[j + 1]) - so_far)
            next_growth = log1p(next_exposure / rate)
            hazard = shape * (next_growth - growth)
            stays = math.exp(-hazard)
            chance, late = waiting * (1 - stays), _position(hazard, stays)
            one += chance * (rewards[j, 0] + late * (rewards[j, 1] - rewards[j, 0]))
            if j < followed:
                mean = (shape + 1) / (rate + exposure + late * (next_exposure - exposure))
                place = (log_mean - growth - late * (next_growth - growth) - lowest) / spacing
                place = min(max(place, 0.0), table.shape[4] - 1.0)
                i = min(int(place), table.shape[4] - 2)
                more = pairs = 0.0
                for a, by_age in ((age, 1 - older), (age + 1, older)):
                    for node, share in ((j, by_age * (1 - late)), (j + 1, by_age * late)):
                        below, above = share * (i + 1 - place), share * (place - i)
                        more += below * table[0, group, node, a, i] + above * table[0, group, node, a, i + 1]
                        pairs += below * table[1, group, node, a, i] + above * table[1, group, node, a, i + 1]
                one += chance * mean * more
                two += chance * mean * (2 * more + mean * pairs)
            waiting, exposure, growth = waiting * stays, next_exposure, next_growth
            if waiting < _NEGLIGIBLE:
                break
        moments[row, 0], moments[row, 1] = one, two
