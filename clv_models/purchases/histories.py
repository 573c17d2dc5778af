"""A base's customers, grouped so that nothing is computed twice."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clv_models.arrays import Floats, Ints, distinct_rows, run_starts, sum_by
from clv_models.covariates.design import Design
from clv_models.customers.base import CustomerBase

# With fewer, a kernel of their own would take longer to compile than it could save.
_MANY_CHAINS = 5000


@dataclass(frozen=True, eq=False)
class States:
    """All that the future depends on, given that a customer is alive."""

    row: Ints
    """One row in this state."""
    of_row: Ints
    x: Ints
    T: Floats
    now: Floats
    """The time of the forecast, in periods from the end of the base."""
    profile: Ints
    path: Ints

    @cached_property
    def ages(self) -> tuple[Ints, Ints]:
        """One state for each group that differs in x alone, and every state's group."""
        return distinct_rows(self.profile, self.path, self.T, self.now)


@dataclass(frozen=True, eq=False)
class Histories:
    """The distinct customers, as rows. A *chain* is a run of rows with one x and the same covariates at every age."""

    x: Ints
    t_x: Floats
    T: Floats
    arrival: Floats
    """In periods from the end of the base."""
    profile: Ints
    path: Ints
    row_of_customer: Ints
    design: Design
    week: float
    """In the base's time unit."""

    @classmethod
    def of(cls, base: CustomerBase, design: Design) -> "Histories":
        profile, path = design.profile_of_customer, design.timeline.path_of_customer
        keys = [*([] if profile is None else [profile]), *([] if path is None else [path, base.T])]
        example, row = distinct_rows(*keys, base.x, base.T, base.t_x)
        profile, path = (
            np.zeros(len(example), np.int64) if each is None else each[example] for each in (profile, path)
        )
        age = base.T[example]
        return cls(base.x[example], base.t_x[example], age, -age, profile, path, row, design, 7 / base._clock.days)

    def __len__(self) -> int:
        return len(self.x)

    def row_weights(self, customer_weights: Floats) -> Floats:
        return sum_by(self.row_of_customer, customer_weights, len(self))

    @cached_property
    def at_arrival(self) -> "Histories":
        """The same customers, just after their first purchase."""
        example, row = distinct_rows(self.profile, self.path, self.arrival)
        kept = {name: getattr(self, name)[example] for name in ("arrival", "profile", "path")}
        zeros = np.zeros(len(example))
        return replace(
            self, x=zeros.astype(np.int64), t_x=zeros, T=zeros, row_of_customer=row[self.row_of_customer], **kept
        )

    @cached_property
    def _chain(self) -> Ints:
        keys = [self.x, self.profile, *([self.path, self.arrival] if self.design.timeline.varies else [])]
        return np.concatenate([[0], np.cumsum(np.any([key[1:] != key[:-1] for key in keys], axis=0))])

    @cached_property
    def chains(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Where each chain starts, and its x, path and arrival."""
        starts = run_starts(self._chain)
        return starts, self.x[starts[:-1]], self.path[starts[:-1]], self.arrival[starts[:-1]]

    @cached_property
    def chain_profile(self) -> Ints:
        return self.profile[self.chains[0][:-1]]

    @cached_property
    def moments(self) -> tuple[Ints, Floats, Ints, Ints]:
        """Where each chain's distinct times start, those times, and each row's t_x and T as positions in them."""
        chain, times = np.tile(self._chain, 2), np.concatenate([self.t_x, self.T])
        example, position = distinct_rows(chain, times)
        return run_starts(chain[example]), times[example], position[: len(self)], position[len(self) :]

    @cached_property
    def share_little(self) -> bool:
        """Whether the rows' integrals are quicker one by one than by chain, and no covariate changes."""
        chains = len(self.chain_profile)
        return chains >= max(len(self) / 2, _MANY_CHAINS) and not self.design.timeline.varies

    @cached_property
    def work(self) -> Ints:
        """The cost of the chains before each, in segments to integrate."""
        if self.share_little:  # about so, and sorting their times would take as long as an evaluation
            return 2 * self.chains[0]
        pieces = np.diff(self.design.timeline.offsets)[self.chains[2]]
        return self.chains[0] // 4 + self.moments[0] + np.concatenate([[0], np.cumsum(pieces // 2)])

    @cached_property
    def states(self) -> States:
        changed = np.any([key[1:] != key[:-1] for key in (self._chain, self.T, self.arrival)], axis=0)
        row, of_row = np.flatnonzero(np.append(True, changed)), np.concatenate([[0], np.cumsum(changed)])
        return States(
            row, of_row, self.x[row], self.T[row], self.arrival[row] + self.T[row], self.profile[row], self.path[row]
        )
