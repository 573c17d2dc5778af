"""The weeks ahead in the partially hidden Markov model.

`chains` holds the transitions among the active states and the inactive one, with one matrix for all rows or one for
each. What a row of it lacks to 1 is the chance of defecting.
"""

import math

import numpy as np

from clv_models.arrays import Floats
from clv_models.kernels.runtime import kernel

_NEGLIGIBLE = 1e-18


@kernel
def advance(
    first: int, stop: int, chains: Floats, weeks: int, keep: Floats, discount: float, chances: Floats, spent: Floats
) -> None:
    """Move `chances` on by `weeks`, adding each week's to `spent` before multiplying them by `keep` and `discount`."""
    size = chances.shape[1]
    following = np.empty(size)
    for row in range(first, stop):
        slot = row if len(chains) > 1 else 0
        for _ in range(weeks):
            for k in range(size):
                chance = 0.0
                for j in range(size):
                    chance += chances[row, j] * chains[slot, j, k]
                following[k] = chance
            for k in range(size):
                spent[row, k] += following[k]
                chances[row, k] = following[k] * keep[k] * discount


@kernel
def _week_counts(r: float, alpha: float, part: float, chances: Floats) -> int:
    """The truncated NBD's chances of each count in a `part` of the week. It returns how many are worth keeping."""
    active, log_none = -math.expm1(-r * math.log1p(1 / alpha)), -r * math.log1p(part / alpha)
    chances[0] = max(1 + math.expm1(log_none) / active, 0.0) if part < 1 else 0.0
    log_chance, odds = log_none - math.log(active), part / (alpha + part)
    for count in range(1, len(chances)):
        ratio = odds * (r + count - 1) / count
        log_chance += math.log(ratio)
        chances[count] = math.exp(log_chance)
        if count > 1 and ratio < 1 and chances[count] < _NEGLIGIBLE:
            return count
    return len(chances)


@kernel
def count_chances(
    first: int, stop: int, chains: Floats, start: Floats, r: Floats, alpha: Floats, weeks: int, part: float, out: Floats
) -> None:
    """Add to `out` the chance of each count in `weeks` and a `part` of the next. `alpha` is by row, as `chains` is."""
    idle, counts = len(r), out.shape[1]
    now, entered = np.empty((idle + 1, counts)), np.empty((idle + 1, counts))
    in_week, support, leave = np.empty((idle, counts)), np.empty(idle, np.int64), np.empty(idle + 1)
    for row in range(first, stop):
        slot, top, alive, total = row if len(chains) > 1 else 0, 1, 0.0, out[row]
        for j in range(idle + 1):
            now[j, 0], leave[j] = start[row, j], 1.0
            alive += start[row, j]
            for k in range(idle + 1):
                leave[j] -= chains[slot, j, k]
        total[0] += max(1 - alive, 0.0)
        for week in range(weeks + (part > 0)):
            if week == 0 or week == weeks:
                for k in range(idle):
                    support[k] = _week_counts(r[k], alpha[slot, k], part if week == weeks else 1.0, in_week[k])
            reach = top
            for k in range(idle + 1):
                source, target, lost = now[k], entered[k], max(leave[k], 0.0)
                for count in range(top):
                    total[count] += lost * source[count]
                    target[count] = 0.0
                for j in range(idle + 1):
                    source, chance = now[j], chains[slot, j, k]
                    for count in range(top):
                        target[count] += chance * source[count]
                if k < idle:
                    reach = max(reach, min(top + support[k] - 1, counts))
            for k in range(idle + 1):
                source, target = entered[k], now[k]
                for count in range(reach):
                    target[count] = source[count] if k == idle and count < top else 0.0
                for more in range(support[k] if k < idle else 0):
                    chance, shifted = in_week[k, more], target[more:]
                    for count in range(min(top, counts - more)):
                        shifted[count] += chance * source[count]
            top = reach
            while top:  # counts that nobody reaches would cost most of the time
                largest = 0.0
                for k in range(idle + 1):
                    largest = max(largest, now[k, top - 1])
                if largest > _NEGLIGIBLE * alive:
                    break
                top -= 1
            if top == 0:
                break
        for k in range(idle + 1):
            for count in range(top):
                total[count] += now[k, count]
