"""A purchase log in compact form."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clv_models.arrays import Bools, Floats, Ints, sum_by
from clv_models.kernels.ledger import merge_rows, net_of_refunds, summarise


class Totals(NamedTuple):
    """Each customer's purchases. Amounts are net of refunds."""

    purchases: Ints
    first_tick: Ints
    last_tick: Ints
    first_amount: Floats
    later_amounts: Floats


@dataclass(frozen=True, eq=False)
class Ledger:
    """One entry for each customer and tick, sorted; customer i owns entries `offsets[i]` to `offsets[i + 1]`.

    Refunds stay apart from payments, so that one made after a split can't reach into training.
    """

    offsets: Ints
    ticks: Ints
    bought: Bools
    paid: Floats
    refunded: Floats

    @classmethod
    def from_rows(cls, customer: Ints, ticks: Ints, amounts: Floats, customers: int) -> "Ledger":
        return cls(*merge_rows(customer, ticks, amounts, customers))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def customer(self) -> Ints:
        """Each entry's customer."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    @cached_property
    def net(self) -> Floats:
        return net_of_refunds(self.offsets, self.paid, self.refunded) if self.refunded.any() else self.paid

    @cached_property
    def totals(self) -> Totals:
        return Totals(*summarise(self.offsets, self.ticks, self.bought, self.net))

    @property
    def revenue(self) -> Floats:
        """The plain sum of each customer's rows."""
        return sum_by(self.customer, self.paid - self.refunded, len(self))

    def entries(self, keep: Bools) -> "Ledger":
        """The same customers, with only some entries."""
        kept_before = np.concatenate([[0], np.cumsum(keep)])
        return Ledger(
            kept_before[self.offsets], self.ticks[keep], self.bought[keep], self.paid[keep], self.refunded[keep]
        )

    def customers(self, keep: Bools) -> "Ledger":
        """Only some customers, with all their entries."""
        if keep.all():
            return self
        part = self.entries(np.repeat(keep, np.diff(self.offsets)))
        offsets = part.offsets[np.append(keep, True)]
        return Ledger(offsets, part.ticks, part.bought, part.paid, part.refunded)
