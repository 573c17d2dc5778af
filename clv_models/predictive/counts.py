"""Each customer's distribution of purchases, in tables that are only as wide as their customers need."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError


class CountOutlook(Protocol):
    """The part of an outlook that gives the distribution of purchases."""

    row_of_customer: Ints

    def counts(self, horizon: float, max_count: int) -> Floats: ...


OutlookOf = Callable[[CustomerBase], CountOutlook]

_WIDTHS = tuple(4**power for power in range(2, 10))
_MOST_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class CountTable:
    """The chance of each number of purchases, for some of a base's customers. Equal customers share a `row`."""

    customers: Ints
    """Their positions in the base."""
    row: Ints
    chances: Floats
    """By row and count."""

    def quantile(self, share: float) -> Ints:
        return (self.chances[:, :-1].cumsum(axis=1) < share).sum(axis=1)[self.row]

    def moment(self, power: int) -> Floats:
        return np.einsum("ij,j->i", self.chances, np.arange(self.chances.shape[1]) ** float(power))[self.row]


def count_tables(outlook_of: OutlookOf, base: CustomerBase, horizon: float, neglected: float) -> Iterator[CountTable]:
    """Tables that cover each customer once. The open last count holds a chance of at most `neglected`."""
    waiting = np.lexsort((base.T, base.x))  # equal customers in one table share a row
    for width in _WIDTHS:
        wider = [waiting[:0]]
        for table in _tables(outlook_of, base, waiting, horizon, width):
            done = table.chances[table.row, -1] <= neglected
            wider.append(table.customers[~done])
            if done.any():
                yield CountTable(table.customers[done], table.row[done], table.chances)
        if not len(waiting := np.concatenate(wider)):
            return
    raise InputError(f"Customer {base.ids[waiting[0]]} may buy over {_WIDTHS[-1]:,} times. Shorten the horizon.")


def chances_of(outlook_of: OutlookOf, base: CustomerBase, horizon: float, counts: Ints) -> tuple[Floats, Floats]:
    """By customer, the chance of fewer purchases than `counts`, and that of exactly so many."""
    fewer, exactly = np.empty((2, len(base)))
    widths = 4 ** np.maximum(np.ceil(np.log2(counts + 1) / 2), 2).astype(np.int64)
    for width in np.unique(widths).tolist():
        # The narrowest table is made for everybody, as the base's rows are often at hand.
        customers = np.flatnonzero((widths == width) | (width == _WIDTHS[0]))
        for table in _tables(outlook_of, base, customers, horizon, min(width, int(counts.max()) + 1)):
            cells = table.row, np.minimum(counts[table.customers], table.chances.shape[1] - 1)
            exactly[table.customers] = table.chances[cells]
            fewer[table.customers] = (table.chances.cumsum(axis=1) - table.chances)[cells]
    return fewer, exactly


def _tables(
    outlook_of: OutlookOf, base: CustomerBase, customers: Ints, horizon: float, width: int
) -> Iterator[CountTable]:
    step = max(_MOST_CELLS // width, 1)
    for first in range(0, len(customers), step):
        keep = np.zeros(len(base), bool)
        keep[customers[first : first + step]] = True
        outlook = outlook_of(base._only(keep))
        yield CountTable(np.flatnonzero(keep), outlook.row_of_customer, outlook.counts(horizon, width))
