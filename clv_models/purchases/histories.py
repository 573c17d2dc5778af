"""A base's customers, grouped so that nothing is computed twice."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clv_models.arrays import Floats, Ints, distinct_rows, run_starts, sum_by
from clv_models.customers.base import CustomerBase


@dataclass(frozen=True, eq=False)
class States:
    """All that the future depends on, given that a customer is alive."""

    x: Ints
    T: Floats


@dataclass(frozen=True, eq=False)
class Histories:
    """The distinct (x, T, t_x), in that order. The rows with one x are a *chain*."""

    x: Ints
    t_x: Floats
    T: Floats
    row_of_customer: Ints

    @classmethod
    def of(cls, base: CustomerBase) -> "Histories":
        def derive() -> Histories:
            example, row = distinct_rows(base.x, base.T, base.t_x)
            return cls(base.x[example], base.t_x[example], base.T[example], row)

        return base._remember("histories", derive)

    def __len__(self) -> int:
        return len(self.x)

    def row_weights(self, customer_weights: Floats) -> Floats:
        return sum_by(self.row_of_customer, customer_weights, len(self))

    @cached_property
    def chain_rows(self) -> Ints:
        """Where each chain starts."""
        return run_starts(self.x)

    @cached_property
    def chain_x(self) -> Ints:
        return self.x[self.chain_rows[:-1]]

    @cached_property
    def chain_times(self) -> tuple[Ints, Floats, Ints, Ints]:
        """Where each chain's distinct times start, those times, and each row's t_x and T as positions in them."""
        x, times = np.tile(self.x, 2), np.concatenate([self.t_x, self.T])
        example, position = distinct_rows(x, times)
        return run_starts(x[example]), times[example], position[: len(self)], position[len(self) :]

    @cached_property
    def states(self) -> tuple[States, Ints]:
        """The distinct states, and each row's."""
        example, state = distinct_rows(self.x, self.T)
        return States(self.x[example], self.T[example]), state
