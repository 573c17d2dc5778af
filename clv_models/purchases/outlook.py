"""What is known of each customer's future."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from clv_models.arrays import Floats, Ints, distinct_rows, sum_by


class Outlook(ABC):
    """Customers with the same future share a *row*, and results are by row. Times are periods from the base's end.

    A row's results depend on its own history alone, never on who else is in the base.
    """

    prices: Floats | None = None
    """By row, where a contract fixes them."""

    def __init__(self, row_of_customer: Ints, size: int) -> None:
        self.row_of_customer, self.size = row_of_customer, size

    @abstractmethod
    def alive(self, after: float = 0.0) -> Floats:
        """The chance of not having left."""

    @abstractmethod
    def p_purchase(self, start: float, stop: float) -> Floats:
        """The chance of at least one purchase between two times."""

    @abstractmethod
    def purchases(self, horizon: float, delta: float = 0.0, for_value: bool = False) -> Floats:
        """Expected purchases, discounted at the continuous rate `delta`. `horizon` may be infinite, as may the result.

        `for_value` says to go on with the covariates' last year's average where they end.
        """

    @abstractmethod
    def counts(self, horizon: float, max_count: int) -> Floats:
        """A column for the chance of each number of purchases, the last being `max_count` or more."""

    def revenue(self, horizon: float, delta: float = 0.0) -> Floats | None:
        """As `purchases`, in money, where the family has its own model of spend."""
        return None

    def totals(self, weights: Floats, times: Floats) -> Floats:
        """For each vector of row `weights`, the purchases expected up to each time."""
        return np.column_stack([weights @ self.purchases(time) for time in times])

    def row_weights(self, customer_weights: Floats) -> Floats:
        return sum_by(self.row_of_customer, customer_weights, self.size)


class MixedOutlook(Outlook):
    """A weighted average of outlooks of one base: over families, or over draws of the parameters."""

    def __init__(self, outlooks: Sequence[Outlook], weights: Sequence[float] | None = None) -> None:
        groupings = {id(each.row_of_customer): each.row_of_customer for each in outlooks}
        example, row_of_customer = distinct_rows(*groupings.values())
        super().__init__(row_of_customer, len(example))
        shares = [1 / len(outlooks)] * len(outlooks) if weights is None else weights
        self._parts = [
            (share, each, each.row_of_customer[example]) for share, each in zip(shares, outlooks, strict=True)
        ]
        if (prices := outlooks[0].prices) is not None:
            self.prices = prices[self._parts[0][2]]

    def _mixed(self, by_row: Callable[[Outlook], Floats]) -> Floats:
        (share, outlook, row), *others = self._parts
        total = share * by_row(outlook)[row]
        for share, outlook, row in others:
            total += share * by_row(outlook)[row]
        return total

    def alive(self, after: float = 0.0) -> Floats:
        return np.minimum(self._mixed(lambda each: each.alive(after)), 1.0)

    def p_purchase(self, start: float, stop: float) -> Floats:
        return np.minimum(self._mixed(lambda each: each.p_purchase(start, stop)), 1.0)

    def purchases(self, horizon: float, delta: float = 0.0, for_value: bool = False) -> Floats:
        return self._mixed(lambda each: each.purchases(horizon, delta, for_value))

    def revenue(self, horizon: float, delta: float = 0.0) -> Floats | None:
        return None if self.prices is None else self._mixed(lambda each: np.asarray(each.revenue(horizon, delta)))

    def counts(self, horizon: float, max_count: int) -> Floats:
        return self._mixed(lambda each: each.counts(horizon, max_count))

    def totals(self, weights: Floats, times: Floats) -> Floats:
        parts = [
            share * outlook.totals(np.array([sum_by(row, each, outlook.size) for each in weights]), times)
            for share, outlook, row in self._parts
        ]
        return np.sum(parts, axis=0)
