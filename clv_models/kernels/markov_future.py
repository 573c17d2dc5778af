"""The weeks ahead in the partially hidden Markov model.

`chains` holds the transitions among the active states and the inactive one, with one matrix for all rows or one for
each. What a row of it lacks to 1 is the chance of defecting.
"""

import math

import numpy as np

from clv_models.arrays import Floats
from clv_models.kernels.runtime import kernel

LANES = 64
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
def _add_products(target: Floats, chance: Floats, source: Floats, counts: int) -> None:
    for count in range(counts):
        for lane in range(len(chance)):
            target[count, lane] += chance[lane] * source[count, lane]


@kernel
def _clear(table: Floats, counts: int) -> None:
    for count in range(counts):
        for lane in range(table.shape[1]):
            table[count, lane] = 0.0


@kernel
def count_chances(
    first: int, stop: int, chains: Floats, start: Floats, r: Floats, alpha: Floats, weeks: int, part: float, out: Floats
) -> None:
    """Fill `out` with the chance of each count in `weeks` and a `part` of the next. `alpha` is by row, as `chains` is.

    The items are blocks of `LANES` rows, which move side by side so that the inner loops are vector instructions.
    """
    idle, counts = len(r), out.shape[1]
    for block in range(first, stop):
        lanes = min(LANES, len(start) - block * LANES)
        now, entered = np.zeros((idle + 1, counts, lanes)), np.zeros((idle + 1, counts, lanes))
        in_week, support = np.zeros((idle, counts, lanes)), np.zeros(idle, np.int64)
        moves, total = np.zeros((idle + 1, idle + 2, lanes)), np.zeros((counts, lanes))
        for lane in range(lanes):
            row = block * LANES + lane
            gone = 1.0
            for j in range(idle + 1):
                now[j, 0, lane], leave = start[row, j], 1.0
                gone -= start[row, j]
                for k in range(idle + 1):
                    moves[j, k, lane] = chains[row if len(chains) > 1 else 0, j, k]
                    leave -= moves[j, k, lane]
                moves[j, idle + 1, lane] = max(leave, 0.0)
            total[0, lane] = max(gone, 0.0)
        top = 1
        for week in range(weeks + (part > 0)):
            for k in range(idle if week == 0 or week == weeks else 0):
                _clear(in_week[k], support[k])
                for lane in range(lanes):
                    own = alpha[block * LANES + lane if len(alpha) > 1 else 0, k]
                    kept = _week_counts(r[k], own, part if week == weeks else 1.0, in_week[k, :, lane])
                    support[k] = max(support[k], kept)
            for k in range(idle + 1):
                _clear(entered[k], top)
                _add_products(total, moves[k, idle + 1], now[k], top)
                for j in range(idle + 1):
                    _add_products(entered[k], moves[j, k], now[j], top)
            reach = top
            for k in range(idle):
                reach = max(reach, min(top + support[k] - 1, counts))
            for k in range(idle + 1):
                _clear(now[k], reach)
            for count in range(top):
                for lane in range(lanes):
                    now[idle, count, lane] = entered[idle, count, lane]
            for k in range(idle):
                for more in range(int(week < weeks), support[k]):
                    _add_products(now[k, more:], in_week[k, more], entered[k], min(top, counts - more))
            top, largest = reach + 1, 0.0
            while top and largest <= _NEGLIGIBLE:  # counts that nobody reaches would cost most of the time
                top -= 1
                for k in range(idle + 1 if top else 0):
                    for lane in range(lanes):
                        largest = max(largest, now[k, top - 1, lane])
            if top == 0:
                break
        for lane in range(lanes):
            for count in range(counts):
                chance = total[count, lane]
                for k in range(idle + 1 if count < top else 0):
                    chance += now[k, count, lane]
                out[block * LANES + lane, count] = chance
