"""Revenue, given a distribution of purchases.

Amounts are Gamma(p) around a customer's mean, whose inverse is Gamma(q). The sum of n of them is then the expected
amount times (q − 1)/p times a beta prime variable with shapes p·n and q.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from clv_models.arrays import Floats, Ints, distinct_rows, run_starts
from clv_models.predictive.counts import CountTable

_GRID = 256
# Counts and shapes that are this close share one distribution function.
_CLOSE = 0.03
# Below q = 2 the variance is infinite. Totals take it as at this q.
_LOWEST_Q_FOR_A_VARIANCE = 2.5


@dataclass(frozen=True, eq=False)
class Amounts:
    """The distribution of each customer's amounts. All but `p` are by customer.

    `log_error` is the standard error of the log of the `mean` that comes from the uncertainty of the parameters.
    """

    mean: Floats
    p: float
    q: Floats
    log_error: Floats

    def draw(self, customers: Ints, counts: Ints, random: np.random.Generator) -> Floats:
        """`counts` has a row for each of the customers."""
        q, mean = self.q[customers, None], self.mean[customers, None]
        return mean * (q - 1) / self.p * random.gamma(self.p * counts) / random.gamma(q, size=counts.shape)

    def variance(self, counts: Floats, squared_counts: Floats) -> Floats:
        q = np.maximum(self.q, _LOWEST_Q_FOR_A_VARIANCE)
        return self.mean**2 * ((q - 1) / (q - 2) * (counts / self.p + squared_counts) - counts**2)

    def quantiles(self, table: CountTable, shares: tuple[float, float]) -> Floats:
        """By share and customer of the table."""
        counts = np.arange(1, table.chances.shape[1])
        starts = run_starts(np.floor(np.log(counts) / _CLOSE).astype(np.int64))
        chances = np.add.reduceat(table.chances[:, 1:], starts[:-1], axis=1)
        shapes = self.p * (starts[:-1] + starts[1:] + 1) / 2
        q, log_error = self.q[table.customers], self.log_error[table.customers]
        group = distinct_rows(np.round(np.log(q - 1) / _CLOSE), np.round(log_error / _CLOSE))[1]
        order, out = np.argsort(group, kind="stable"), np.empty((len(shares), len(q)))
        for own in np.split(order, run_starts(group[order])[1:-1]):
            rows, row = np.unique(table.row[own], return_inverse=True)
            used = chances[rows].max(axis=0) > 1e-7
            found = _quantiles(chances[np.ix_(rows, used)], shapes[used], q[own].mean(), log_error[own].mean(), shares)
            out[:, own] = found[:, row] * (q[own].mean() - 1) / self.p
        return out * self.mean[table.customers]


class Prices(Amounts):
    """Amounts that a contract fixes."""

    @classmethod
    def of(cls, prices: Floats) -> "Prices":
        return cls(prices, np.inf, np.full(len(prices), np.inf), np.zeros(len(prices)))

    def draw(self, customers: Ints, counts: Ints, random: np.random.Generator) -> Floats:
        return self.mean[customers, None] * counts

    def variance(self, counts: Floats, squared_counts: Floats) -> Floats:
        return self.mean**2 * (squared_counts - counts**2)

    def quantiles(self, table: CountTable, shares: tuple[float, float]) -> Floats:
        return np.array([table.quantile(share) for share in shares]) * self.mean[table.customers]


def _quantiles(chances: Floats, shapes: Floats, q: float, log_error: float, shares: tuple[float, float]) -> Floats:
    """Of mixtures of beta prime variables, with the rest of each row's chance at 0."""
    out = np.zeros((len(shares), len(chances)))
    if not len(shapes):
        return out
    tail = min(shares[0], 1 - shares[1]) / 100
    lowest = max(special.logit(special.betaincinv(shapes[0], q, tail)), np.log(shapes[0] / q) - 14) - 4 * log_error
    highest = -special.logit(special.betaincinv(q, shapes[-1], tail)) + 4 * log_error
    grid, step = np.linspace(lowest, highest, _GRID, retstep=True)
    below = special.betainc(shapes[:, None], q, special.expit(grid))
    if log_error > step / 4:
        below = ndimage.gaussian_filter1d(below, log_error / step, mode="nearest")
    nothing = 1 - chances.sum(axis=1)
    for share, found in zip(shares, out, strict=True):
        some = np.flatnonzero(nothing < share)  # the others' quantile is 0
        mixed, wanted, rows = chances[some] @ below, share - nothing[some], np.arange(len(some))
        upper = np.clip((mixed < wanted[:, None]).sum(axis=1, dtype=np.int16), 1, _GRID - 1)
        left, right = mixed[rows, upper - 1], mixed[rows, upper]
        between = np.clip((wanted - left) / np.maximum(right - left, 1e-300), 0.0, 1.0)
        found[some] = np.exp(grid[upper - 1] + between * step)
    return out
