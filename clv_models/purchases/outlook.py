"""What is known of each customer's future."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from clv_models.arrays import Floats, sum_by
from clv_models.errors import InputError
from clv_models.purchases.histories import Histories

_MOST_CELLS = 10_000_000


class Future(Protocol):
    """Of each state's customers, given that they are alive."""

    def purchases(self, horizons: Floats, delta: float, for_value: bool) -> Floats:
        """Expected purchases, discounted at the rate `delta`, within each of a state's ascending horizons.

        `for_value` says to go on with the covariates' last year's average where they end.
        """

    def counts(self, horizon: Floats, counts: int) -> Floats:
        """The chances of 0 to `counts` − 1 purchases."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """By row. Each part is the chance of being alive with one future; a correlated prior has several, with signs."""

    rows: Histories
    parts: Sequence[tuple[Floats, Future]]

    @property
    def p_alive(self) -> Floats:
        return np.clip(sum(alive for alive, _ in self.parts), 0.0, 1.0)

    def purchases(self, horizon: float, delta: float = 0.0, for_value: bool = False) -> Floats:
        states = self.rows.states
        horizons = np.full((len(states.x), 1), float(horizon))
        with np.errstate(invalid="ignore"):  # the caller refuses an infinite value
            each = [
                alive * future.purchases(horizons, delta, for_value)[states.of_row, 0] for alive, future in self.parts
            ]
            return np.maximum(sum(each), 0.0)

    def totals(self, weights: Floats, times: Floats) -> Floats:
        """For each vector of row `weights`, the purchases expected up to each time, counted from the base's end."""
        states, totals = self.rows.states, np.zeros((len(weights), len(times)))
        step = max(_MOST_CELLS // len(states.x), 1)
        for alive, future in self.parts:
            by_state = np.array([sum_by(states.of_row, each * alive, len(states.x)) for each in weights])
            for first in range(0, len(times), step):
                horizons = np.maximum(times[None, first : first + step] - states.now[:, None], 0.0)
                totals[:, first : first + step] += by_state @ future.purchases(horizons, 0.0, False)
        return totals

    def counts(self, horizon: float | Floats, max_count: int) -> Floats:
        """The chances of 0 to `max_count` or more purchases. `horizon` may be given by state."""
        if not (isinstance(max_count, int | np.integer) and max_count >= 1):
            raise InputError(f"max_count must be a whole number of at least 1, not {max_count!r}.")
        states = self.rows.states
        horizons = np.zeros(len(states.x)) + horizon
        chances = np.zeros((len(self.rows), max_count + 1))
        for alive, future in self.parts:
            closed = future.counts(horizons, max_count)
            chances += alive[:, None] * np.column_stack([closed, 1 - closed.sum(axis=1)])[states.of_row]
        chances[:, 0] += 1 - self.p_alive
        return np.maximum(chances, 0.0)
