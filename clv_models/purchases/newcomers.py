"""What a fit expects of a base's customers, knowing only when each arrived."""

from collections.abc import Callable, Collection
from typing import Protocol

import numpy as np

from clv_models.arrays import Floats, distinct_rows, dot, sum_by
from clv_models.covariates.cells import group_columns
from clv_models.customers.base import CustomerBase
from clv_models.purchases.outlook import Outlook

_AGES = 48


class Unseen(Protocol):
    """What is expected of a base's customers without looking at their histories."""

    def totals(self, times: Floats) -> Floats:
        """The repeat purchases expected of all the customers together.

        Parameters
        ----------
        times : ndarray
            Up to when, in time units from the base's end.

        Returns
        -------
        ndarray
            By time.
        """

    def frequencies(self, max_count: int) -> Floats:
        """How many customers are expected to have made each number of repeat purchases by the base's end.

        Parameters
        ----------
        max_count : int
            The last count, which stands for that many or more.

        Returns
        -------
        ndarray
            By count, from 0.
        """


class Unknown:
    """For a family that can say nothing of a customer without a history."""

    def totals(self, times: Floats) -> Floats:
        return np.full(len(times), np.nan)

    def frequencies(self, max_count: int) -> Floats:
        return np.full(max_count + 1, np.nan)


class Newcomers:
    """For any family: the outlook of a new customer of each kind, interpolated between ages."""

    def __init__(
        self, outlook_of: Callable[[CustomerBase], Outlook], variables: Collection[str], base: CustomerBase
    ) -> None:
        static = base._covariates.static[sorted(variables)]
        example, kind = distinct_rows(np.zeros(len(base), np.int64), *group_columns(static))
        chosen = np.zeros(len(base), bool)
        chosen[example] = True
        self.outlook = outlook_of(base._only(chosen)._at_arrival())
        row = self.outlook.row_of_customer[np.cumsum(chosen)[example] - 1][kind]
        one, group = distinct_rows(row, base.T)
        self._row, self._age, self._weights = row[one], base.T[one], sum_by(group, base.weights, len(one))

    def totals(self, times: Floats) -> Floats:
        grid = _ages(self._age.max() + times.max())
        by_age = np.array([self.outlook.purchases(age) for age in grid])
        if by_age.shape[1] == 1:
            return np.array([dot(self._weights, np.interp(self._age + time, grid, by_age[:, 0])) for time in times])
        return np.array([self._summed(by_age, grid, np.maximum(self._age + time, 0.0)) for time in times])

    def frequencies(self, max_count: int) -> Floats:
        grid = np.unique(np.quantile(self._age, np.linspace(0, 1, _AGES), method="nearest"))
        return self._summed(np.array([self.outlook.counts(age, max_count) for age in grid]), grid, self._age)

    def _summed(self, by_age: Floats, grid: Floats, ages: Floats) -> Floats:
        position = np.interp(ages, grid, np.arange(len(grid)))
        below = position.astype(np.int64)
        above, share = np.minimum(below + 1, len(grid) - 1), position - below
        from_below = (self._weights * (1 - share)) @ by_age[below, self._row]
        return from_below + (self._weights * share) @ by_age[above, self._row]


def _ages(oldest: float) -> Floats:
    """Closer together at the start, where the curve bends most."""
    return max(oldest, 1e-9) * np.linspace(0, 1, 2 * _AGES) ** 1.5
