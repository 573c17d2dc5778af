"""What the training customers did after a split."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clv_models.customers.ledger import Ledger

if TYPE_CHECKING:
    from clv_models.customers.base import CustomerBase


@dataclass(frozen=True, eq=False, repr=False)
class Holdout:
    """The second part of `CustomerBase.split`. `new_customers` were first seen after the split, and are left out."""

    train: "CustomerBase"
    new_customers: int
    _log: Ledger
    _end_tick: int

    def __len__(self) -> int:
        return len(self.train)

    def __repr__(self) -> str:
        return (
            f"Holdout({len(self):,} customers, {self.horizon:.6g} {self.train.time_unit}s, "
            f"{self.new_customers:,} new customers left out)"
        )

    @property
    def horizon(self) -> float:
        """Its length in time units."""
        return (self._end_tick - self.train._end_tick) / self.train._clock.ticks_per_unit

    @property
    def end(self) -> pd.Timestamp:
        return self.train._clock.date(self._end_tick)

    def sample(self, customers: int, *, seed: int = 0) -> "Holdout":
        """So many of the training customers, drawn at random, with what they did."""
        keep = self.train._sampled(customers, seed)
        return replace(self, train=self.train._only(keep), _log=self._log.customers(keep))

    def to_frame(self) -> pd.DataFrame:
        """By customer: `purchases`, their `spend` net of refunds (never below 0), and the plain sum, `revenue`."""
        totals = self._log.totals
        has_amounts = self.train.has_amounts
        return pd.DataFrame(
            {
                "purchases": totals.events,
                "spend": totals.first_amount + totals.later_amounts if has_amounts else np.nan,
                "revenue": self._log.revenue if has_amounts else np.nan,
            },
            index=self.train.ids,
        )
