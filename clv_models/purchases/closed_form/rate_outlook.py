"""The outlook of a family with a closed likelihood, in which many customers share one future if they are alive."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import iadd
from typing import Protocol

import numpy as np

from clv_models.arrays import Floats, sum_by
from clv_models.purchases.histories import Histories
from clv_models.purchases.newcomers import Unseen
from clv_models.purchases.outlook import Outlook

_MOST_CELLS = 10_000_000
_MOST_IN_A_PATH = 500_000
_MOST_EXACT = 50_000


class Future(Protocol):
    """The future of the customers in each state, given that they are alive now."""

    def purchases(self, horizons: Floats, delta: float, for_value: bool) -> Floats:
        """Expected purchases, discounted at the rate `delta`, within each of a state's ascending horizons.

        `for_value` says to go on with the covariates' last year's average where they end.
        """

    def counts(self, horizon: Floats, counts: int) -> Floats:
        """The chances of 0 to `counts` − 1 purchases."""

    def survival(self, after: float) -> Floats:
        """The chance of still being alive."""

    def p_purchase(self, start: float, stop: float) -> Floats:
        """The chance of at least one purchase between two future times."""


class RateOutlook(Outlook):
    """Each part is the chance of being alive with one future; a correlated prior has several, with signs."""

    def __init__(self, rows: Histories, parts: Sequence[tuple[Floats, Future]]) -> None:
        super().__init__(rows.row_of_customer, len(rows))
        self.rows, self.parts = rows, parts

    def _mixed(self, by_state: Callable[[Future], Floats]) -> Floats:
        with np.errstate(invalid="ignore"):  # the caller refuses an infinite value
            each = [alive * by_state(future)[self.rows.states.of_row] for alive, future in self.parts]
            return np.maximum(sum(each), 0.0)

    def alive(self, after: float = 0.0) -> Floats:
        if after == 0:
            return np.clip(sum(alive for alive, _ in self.parts), 0.0, 1.0)
        return np.minimum(self._mixed(lambda future: future.survival(after)), 1.0)

    def p_purchase(self, start: float, stop: float) -> Floats:
        return np.minimum(self._mixed(lambda future: future.p_purchase(start, stop)), 1.0)

    def purchases(self, horizon: float, delta: float = 0.0, for_value: bool = False) -> Floats:
        horizons = np.full((len(self.rows.states.x), 1), float(horizon))
        return self._mixed(lambda future: future.purchases(horizons, delta, for_value)[:, 0])

    def path(self, times: Floats) -> Iterator[Floats]:
        states = self.rows.states
        step = max(_MOST_IN_A_PATH // len(states.x), 1)
        for first in range(0, len(times), step):
            horizons = np.tile(np.asarray(times[first : first + step], np.float64), (len(states.x), 1))
            by_part = [(alive, future.purchases(horizons, 0.0, False).T) for alive, future in self.parts]
            for time in range(horizons.shape[1]):
                yield np.maximum(sum(alive * by_time[time][states.of_row] for alive, by_time in by_part), 0.0)

    def totals(self, weights: Floats, times: Floats) -> Floats:
        states, totals = self.rows.states, np.zeros((len(weights), len(times)))
        step = max(_MOST_CELLS // len(states.x), 1)
        for alive, future in self.parts:
            by_state = np.array([sum_by(states.of_row, each * alive, len(states.x)) for each in weights])
            for first in range(0, len(times), step):
                horizons = np.maximum(times[None, first : first + step] - states.now[:, None], 0.0)
                totals[:, first : first + step] += by_state @ future.purchases(horizons, 0.0, False)
        return totals

    def counts(self, horizon: float | Floats, max_count: int) -> Floats:
        """`horizon` may be given by state."""
        states = self.rows.states
        horizons = np.zeros(len(states.x)) + horizon

        def of_part(alive: Floats, future: Future) -> Floats:
            closed = future.counts(horizons, max_count)
            by_row = np.column_stack([closed, 1 - closed.sum(axis=1)]).take(states.of_row, axis=0)
            return np.multiply(by_row, alive[:, None], out=by_row)

        chances = reduce(iadd, (of_part(*each) for each in self.parts))
        chances[:, 0] += 1 - self.alive()
        return np.maximum(chances, 0.0, out=chances)


@dataclass(frozen=True, eq=False)
class AtArrival:
    """What is expected of customers from their arrival. Each row keeps its own date, so covariates may vary."""

    outlook: RateOutlook
    weights: Floats
    interpolated: Callable[[], Unseen] | None = None
    """For the totals of many dates of arrival at many times, which would each be computed."""

    def totals(self, times: Floats) -> Floats:
        rows = self.outlook.rows
        are_many = len(rows) * len(times) > _MOST_EXACT * len(np.unique(rows.profile))
        if self.interpolated and are_many and not rows.design.timeline.varies:
            return self.interpolated().totals(times)
        return self.outlook.totals(self.outlook.row_weights(self.weights)[None], times)[0]

    def frequencies(self, max_count: int) -> Floats:
        return self.outlook.row_weights(self.weights) @ self.outlook.counts(-self.outlook.rows.states.now, max_count)
