"""A purchase log in compact form."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from clv_models.arrays import Bools, Floats, Ints, sum_by
from clv_models.kernels.ledger import merge_rows, net_of_refunds, summarise


class Totals(NamedTuple):
    """Each customer's events: purchases, and a sign-up before the first. Amounts are net of refunds."""

    events: Ints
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
    signed_up: Bools | None = None
    """By customer, whether the first event is a sign-up, which is marked as `bought`, and no purchase."""
    price_factor: Floats | None = None
    """By entry. It applies after refunds, or a full refund at another price level would leave a remainder."""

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
        net = net_of_refunds(self.offsets, self.paid, self.refunded) if self.refunded.any() else self.paid
        return net if self.price_factor is None else net * self.price_factor

    @property
    def purchases(self) -> Ints:
        return self.totals.events if self.signed_up is None else self.totals.events - self.signed_up

    @property
    def repeats(self) -> Bools:
        """The entries that are purchases after the customer's clock started."""
        return self.bought & (self.ticks > self.totals.first_tick[self.customer])

    @property
    def is_purchase(self) -> Bools:
        """The entries that are `bought`, but for sign-ups."""
        if self.signed_up is None:
            return self.bought
        return self.repeats | (self.bought & ~self.signed_up[self.customer])

    @property
    def takings(self) -> Floats:
        """By entry, what was paid less what was refunded then, at the final price level."""
        return (self.paid - self.refunded) * (1.0 if self.price_factor is None else self.price_factor)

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
        return replace(self, offsets=kept_before[self.offsets], **self._taken(keep))

    def customers(self, keep: Bools) -> "Ledger":
        """Only some customers, with all their entries."""
        if keep.all():
            return self
        sizes, signed_up = np.diff(self.offsets), None if self.signed_up is None else self.signed_up[keep]
        offsets = np.concatenate([[0], np.cumsum(sizes[keep])])
        return replace(self, offsets=offsets, signed_up=signed_up, **self._taken(np.repeat(keep, sizes)))

    def _taken(self, keep: Bools) -> dict[str, Any]:
        positions = np.flatnonzero(keep)  # quicker than a mask for each array
        by_entry = {name: getattr(self, name) for name in ("ticks", "bought", "paid", "refunded", "price_factor")}
        return {name: values[positions] for name, values in by_entry.items() if values is not None}
