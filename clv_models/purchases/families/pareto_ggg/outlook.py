"""The future under Pareto/GGG."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.kernels import regularity, renewal
from clv_models.kernels.renewal import Rows
from clv_models.kernels.runtime import in_threads
from clv_models.purchases.outlook import Outlook
from clv_models.purchases.sampled.tails import from_tails

# Each bin of time is this much wider than the last, in logs, and they end after so many years.
_GROWTH = 0.14
_YEARS = 1000


class GGGOutlook(Outlook):
    """Being alive is averaged over `draws` of the population, and purchases while alive are at its `centre`."""

    def __init__(self, rows: Rows, row_of_customer: Ints, centre: Floats, draws: Floats, year: float) -> None:
        super().__init__(row_of_customer, len(rows[0]))
        self._rows, self._centre, self._draws = rows, centre, draws
        self._s, self._beta = draws[:, 4].copy(), draws[:, 5].copy()
        # The first bins are short beside a typical gap and a short life.
        soon = 0.02 * max(min(centre[3] / centre[2], centre[5], year), 1e-4 * year)
        self._edges = soon * np.expm1(_GROWTH * np.arange(math.log(_YEARS * year / soon) / _GROWTH + 1))

    @cached_property
    def _alive(self) -> Floats:
        """By row and draw."""
        alive, out = np.empty((self.size, len(self._draws))), np.empty((2, self.size))
        for i, values in enumerate(self._draws):
            in_threads(regularity.likelihoods, np.arange(self.size + 1) * 20, self._rows, values, regularity.RULE, out)
            alive[:, i] = out[1]
        return alive

    def _shares(self, horizon: float, delta: float = 0.0) -> Floats:
        """What a purchase in each bin counts for."""
        starts, widths = self._edges[:-1], np.diff(self._edges)
        within = np.clip(horizon - starts, 0.0, widths)
        return (np.exp(-delta * starts) * -np.expm1(-delta * within) / delta if delta else within) / widths

    def _filled(self, out: Floats, kernel: Callable[..., None], edges: Floats, *arguments: object) -> Floats:
        customers = self._rows, self._centre, (self._s, self._beta, self._alive)
        in_threads(kernel, np.arange(self.size + 1) * 200, *customers, edges, renewal.tables(), *arguments, out)
        return out

    def _edges_until(self, *ends: float) -> Floats:
        return np.union1d(self._edges[self._edges < ends[-1]], ends)

    @cached_property
    def _by_bin(self) -> Floats:
        return self._filled(np.zeros((self.size, len(self._edges) - 1)), renewal.expect, self._edges)

    def _at_least(self, horizon: float, max_count: int) -> Floats:
        out = np.zeros((self.size, max_count))
        return (
            self._filled(out, renewal.at_least, self._edges_until(horizon), self.purchases(horizon)) if horizon else out
        )

    def alive(self, after: float = 0.0) -> Floats:
        if after == 0:
            return self._alive.mean(axis=1)
        return (self._alive * np.exp(-self._s * np.log1p(after / (self._beta + self._rows[2][:, None])))).mean(axis=1)

    def p_purchase(self, start: float, stop: float) -> Floats:
        if start == 0 or stop == start:
            return np.minimum(self._at_least(stop - start, 1)[:, 0], self.alive())
        edges = self._edges_until(start, stop)
        ratio = self._filled(np.empty(self.size), renewal.any_over_expected, edges, int(np.searchsorted(edges, start)))
        return np.clip(ratio * (self.purchases(stop) - self.purchases(start)), 0.0, self.alive(start))

    def purchases(self, horizon: float, delta: float = 0.0, for_value: bool = False) -> Floats:
        binned = np.einsum("ij,j->i", self._by_bin, self._shares(horizon, delta))
        if delta > 0 or math.isfinite(horizon):
            return binned
        if self._s.min() <= 1:
            return np.full(self.size, np.inf)
        # Past the last bin, those who are left keep its rate.
        (before, end), big_d = self._edges[-2:], self._beta + self._rows[2][:, None]
        rest = (self._alive * (1 + end / big_d) ** -self._s * (big_d + end) / (self._s - 1)).mean(axis=1)
        return binned + rest * self._by_bin[:, -1] / (end - before) / (self.alive((before + end) / 2) + 1e-300)

    def totals(self, weights: Floats, times: Floats) -> Floats:
        return weights @ self._by_bin @ np.column_stack([self._shares(time) for time in times])

    def counts(self, horizon: float, max_count: int) -> Floats:
        return from_tails(self._at_least(horizon, max_count))
