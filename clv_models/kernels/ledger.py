"""Sorting, merging and summing a purchase log."""

import numpy as np

from clv_models.arrays import Bools, Floats, Ints
from clv_models.kernels.runtime import kernel

# What a full refund leaves behind in floating point would pass for a tiny real purchase.
_ROUNDING = 1e-12


@kernel
def merge_rows(
    customer: Ints, tick: Ints, amount: Floats, order: Ints, customers: int
) -> tuple[Ints, Ints, Bools, Floats, Floats]:
    """Make one entry of each customer's rows at one tick. `order` sorts the rows by customer, then tick."""
    offsets = np.zeros(customers + 1, np.int64)
    ticks = np.empty(len(order), np.int64)
    bought = np.zeros(len(order), np.bool_)
    paid = np.zeros(len(order))
    refunded = np.zeros(len(order))
    entry = -1
    previous = -1
    for row in order:
        if customer[row] != previous or tick[row] != ticks[entry]:
            entry += 1
            previous = customer[row]
            ticks[entry] = tick[row]
            offsets[previous + 1] += 1
        if amount[row] >= 0:
            bought[entry] = True
            paid[entry] += amount[row]
        else:
            refunded[entry] -= amount[row]
    for i in range(customers):
        offsets[i + 1] += offsets[i]
    size = entry + 1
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
