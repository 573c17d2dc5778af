"""Sorting, merging and summing a purchase log."""

import numpy as np

from clv_models.arrays import Bools, Floats, Ints
from clv_models.kernels.runtime import kernel

# What a full refund leaves behind in floating point would pass for a tiny real purchase.
_ROUNDING = 1e-12


@kernel
def _sort_by_tick(ticks: Ints, amounts: Floats, first: int, stop: int) -> None:
    """Shell sort: most customers have a few rows, which are usually in order already."""
    gap = 1
    while gap < (stop - first) // 9:
        gap = 3 * gap + 1
    while gap:
        for row in range(first + gap, stop):
            tick, amount = ticks[row], amounts[row]
            place = row
            while place - gap >= first and ticks[place - gap] > tick:
                ticks[place], amounts[place] = ticks[place - gap], amounts[place - gap]
                place -= gap
            ticks[place], amounts[place] = tick, amount
        gap //= 3


@kernel
def merge_rows(customer: Ints, tick: Ints, amount: Floats, customers: int) -> tuple[Ints, Ints, Bools, Floats, Floats]:
    """Sort the rows by customer and tick, and make one entry of each customer's rows at one tick."""
    rows = len(customer)
    stops = np.zeros(customers + 1, np.int64)
    for row in range(rows):
        stops[customer[row] + 1] += 1
    for i in range(customers):
        stops[i + 1] += stops[i]
    ticks, paid = np.empty(rows, np.int64), np.empty(rows)
    for row in range(rows):
        place = stops[customer[row]]
        ticks[place], paid[place] = tick[row], amount[row]
        stops[customer[row]] += 1

    offsets = np.zeros(customers + 1, np.int64)
    bought, refunded = np.zeros(rows, np.bool_), np.zeros(rows)
    size = first = 0
    for i in range(customers):
        _sort_by_tick(ticks, paid, first, stops[i])
        for row in range(first, stops[i]):
            money = paid[row]
            if row == first or ticks[row] != ticks[size - 1]:
                ticks[size], paid[size] = ticks[row], 0.0
                size += 1
            if money >= 0:
                bought[size - 1] = True
                paid[size - 1] += money
            else:
                refunded[size - 1] -= money
        first, offsets[i + 1] = stops[i], size
    return offsets, ticks[:size], bought[:size], paid[:size], refunded[:size]


@kernel
def net_of_refunds(offsets: Ints, paid: Floats, refunded: Floats) -> Floats:
    """Each entry's amount once refunds have reduced that and earlier entries, newest first and never below 0."""
    net = np.empty(len(paid))
    for i in range(len(offsets) - 1):
        owed = 0.0
        largest = 0.0
        for entry in range(offsets[i + 1] - 1, offsets[i] - 1, -1):
            owed += refunded[entry]
            largest = max(largest, owed)
            left = paid[entry] - owed
            net[entry] = left if left > _ROUNDING * largest else 0.0
            owed = max(-left, 0.0)
    return net


@kernel
def summarise(offsets: Ints, ticks: Ints, bought: Bools, net: Floats) -> tuple[Ints, Ints, Ints, Floats, Floats]:
    """For each customer: purchases, the first and last tick, the first amount, and the sum of the later ones."""
    customers = len(offsets) - 1
    count = np.zeros(customers, np.int64)
    first = np.zeros(customers, np.int64)
    last = np.zeros(customers, np.int64)
    first_amount = np.zeros(customers)
    later_amounts = np.zeros(customers)
    for i in range(customers):
        for entry in range(offsets[i], offsets[i + 1]):
            if not bought[entry]:
                continue
            if count[i] == 0:
                first[i] = ticks[entry]
                first_amount[i] = net[entry]
            else:
                later_amounts[i] += net[entry]
            last[i] = ticks[entry]
            count[i] += 1
    return count, first, last, first_amount, later_amounts
