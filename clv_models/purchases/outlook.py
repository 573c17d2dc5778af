"""What is known of each customer's future."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from operator import iadd

import numpy as np

from clv_models.arrays import Floats, Ints, distinct_rows, sum_by


class Outlook(ABC):
    """What is known of each customer's future. A family's `outlook` returns one.

    Customers with the same future may share a *row*, and results are by row. A row's results depend on its own history
    alone, and never on who else is in the base. Times are in time units from the base's end.

    Parameters
    ----------
    row_of_customer : ndarray of int
        Each customer's row. With ``numpy.arange(len(base))`` each has their own.
    size : int
        The number of rows.
    """

    prices: Floats | None = None
    """By row, where a contract fixes them."""
    is_costly = False
    """Whether each time that it is asked about takes long, however few the rows."""

    def __init__(self, row_of_customer: Ints, size: int) -> None:
        self.row_of_customer, self.size = row_of_customer, size

    @abstractmethod
    def alive(self, after: float = 0.0) -> Floats:
        """The chance of not having left.

        Parameters
        ----------
        after : float
            By how many time units from now.

        Returns
        -------
        ndarray
            By row.
        """

    @abstractmethod
    def p_purchase(self, start: float, stop: float) -> Floats:
        """The chance of at least one purchase between two times.

        Parameters
        ----------
        start, stop : float
            In time units from now.

        Returns
        -------
        ndarray
            By row.
        """

    @abstractmethod
    def purchases(self, horizon: float, delta: float = 0.0, for_value: bool = False) -> Floats:
        """The expected number of purchases, discounted.

        Parameters
        ----------
        horizon : float
            In time units from the end of the base. It may be infinite.
        delta : float
            The continuous discount rate, for each time unit.
        for_value : bool
            Whether to go on with the average of the covariates' last year where they end.

        Returns
        -------
        ndarray
            By row. It may be infinite for an infinite horizon without discounting.
        """

    @abstractmethod
    def counts(self, horizon: float, max_count: int) -> Floats:
        """The chance of each number of purchases.

        Parameters
        ----------
        horizon : float
            In time units from the end of the base.
        max_count : int
            The last count, which stands for that many or more.

        Returns
        -------
        ndarray
            By row, a column for each count from 0 to `max_count`.
        """

    def revenue(self, horizon: float, delta: float = 0.0) -> Floats | None:
        """The expected revenue, discounted, where the family has its own model of spend.

        Parameters
        ----------
        horizon : float
            In time units from the end of the base. It may be infinite.
        delta : float
            The continuous discount rate, for each time unit.

        Returns
        -------
        ndarray or None
            By row.
        """
        return None

    def path(self, times: Floats) -> Iterator[Floats]:
        """The expected purchases up to each of many times. A costly outlook interpolates all but the last.

        Parameters
        ----------
        times : ndarray
            In time units from now, in rising order.

        Returns
        -------
        iterator of ndarray
            For each time, by row.
        """
        return (self.purchases(time) for time in times)

    def totals(self, weights: Floats, times: Floats) -> Floats:
        """The purchases expected of all the customers together.

        Parameters
        ----------
        weights : ndarray
            One or more vectors of weights, each by row.
        times : ndarray
            Up to when, in time units from now.

        Returns
        -------
        ndarray
            By vector of weights and time.
        """
        return np.column_stack([weights @ self.purchases(time) for time in times])

    def row_weights(self, customer_weights: Floats) -> Floats:
        """The sum of the customers' weights in each row.

        Parameters
        ----------
        customer_weights : ndarray
            By customer.

        Returns
        -------
        ndarray
            By row.
        """
        return sum_by(self.row_of_customer, customer_weights, self.size)


class AveragedOutlook(Outlook):
    """An outlook whose figures are weighted averages of other outlooks' figures."""

    @abstractmethod
    def _mixed(self, by_row: Callable[[Outlook], Floats]) -> Floats:
        """By row, the average of the figure that `by_row` takes from each outlook."""

    def alive(self, after: float = 0.0) -> Floats:
        return np.minimum(self._mixed(lambda each: each.alive(after)), 1.0)

    def p_purchase(self, start: float, stop: float) -> Floats:
        return np.minimum(self._mixed(lambda each: each.p_purchase(start, stop)), 1.0)

    def purchases(self, horizon: float, delta: float = 0.0, for_value: bool = False) -> Floats:
        return self._mixed(lambda each: each.purchases(horizon, delta, for_value))

    def counts(self, horizon: float, max_count: int) -> Floats:
        return self._mixed(lambda each: each.counts(horizon, max_count))


class MixedOutlook(AveragedOutlook):
    """A weighted average of outlooks of one base: over families, or over draws of the parameters."""

    def __init__(self, outlooks: Sequence[Outlook], weights: Sequence[float] | None = None) -> None:
        groupings = {id(each.row_of_customer): each.row_of_customer for each in outlooks}
        example, row_of_customer = distinct_rows(*groupings.values())
        super().__init__(row_of_customer, len(example))
        shares = [1 / len(outlooks)] * len(outlooks) if weights is None else weights
        self._parts = [
            (share, each, each.row_of_customer[example]) for share, each in zip(shares, outlooks, strict=True)
        ]
        self._has_same_rows = len(groupings) == 1 and all(each.size == self.size for each in outlooks)
        if (prices := outlooks[0].prices) is not None:
            self.prices = prices[self._parts[0][2]]

    def _mixed(self, by_row: Callable[[Outlook], Floats]) -> Floats:
        def weighted(share: float, outlook: Outlook, row: Ints) -> Floats:
            own = share * by_row(outlook)
            return own if self._has_same_rows else own.take(row, axis=0)

        return reduce(iadd, (weighted(*each) for each in self._parts))

    def path(self, times: Floats) -> Iterator[Floats]:
        for by_part in zip(*(outlook.path(times) for _, outlook, _ in self._parts), strict=True):
            yield np.sum(
                [share * each[row] for (share, _, row), each in zip(self._parts, by_part, strict=True)], axis=0
            )

    def revenue(self, horizon: float, delta: float = 0.0) -> Floats | None:
        return None if self.prices is None else self._mixed(lambda each: np.asarray(each.revenue(horizon, delta)))

    def totals(self, weights: Floats, times: Floats) -> Floats:
        parts = [
            share * outlook.totals(np.array([sum_by(row, each, outlook.size) for each in weights]), times)
            for share, outlook, row in self._parts
        ]
        return np.sum(parts, axis=0)
