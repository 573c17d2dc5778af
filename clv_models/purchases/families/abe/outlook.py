"""The future under Abe's model, averaged over draws of the population."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from clv_models.arrays import Floats
from clv_models.kernels import lognormal
from clv_models.kernels.runtime import in_threads
from clv_models.purchases.histories import Histories
from clv_models.purchases.outlook import Outlook
from clv_models.purchases.sampled.tails import from_tails

_ROWS_AT_ONCE = 20_000


class AbeOutlook(Outlook):
    """Predictions averaged over `draws`, each of which is the mean log rates by profile, and their spread."""

    def __init__(self, rows: Histories, draws: Sequence[tuple[Floats, Floats]], year: float) -> None:
        super().__init__(rows.row_of_customer, len(rows))
        self._rows, self._draws, self._year = rows, draws, year

    @cached_property
    def _alive(self) -> list[Floats]:
        rows = self._rows
        return [self._likelihoods((rows.x, rows.t_x, rows.T), *each)[1].copy() for each in self._draws]

    def _likelihoods(self, histories: tuple[np.ndarray, ...], means: Floats, spread: Floats) -> Floats:
        out, work = np.empty((2, self.size)), np.arange(self.size + 1) * 10
        in_threads(lognormal.likelihoods, work, histories, means[self._rows.profile], spread, lognormal.FINE, out)
        return out

    def _averaged(self, kernel: Callable[..., None], columns: int, *arguments: float) -> Floats:
        """By row, the mean of P(alive) times what a kernel gives for those who are."""
        states, total = self._rows.states, np.zeros((self.size, columns))
        for first in range(0, self.size, _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            state = states.of_row[part]
            own = slice(state[0], state[-1] + 1)
            for (means, spread), alive in zip(self._draws, self._alive, strict=True):
                out = np.zeros((own.stop - own.start, columns))
                given = states.x[own], states.T[own], means[states.profile[own]], spread
                in_threads(kernel, np.arange(len(out) + 1) * (20 + columns), *given, *arguments, out)
                total[part] += (alive[part] / len(self._draws))[:, None] * out[state - state[0]]
        return total

    @cached_property
    def _by_attrition(self) -> Floats:
        return self._averaged(lognormal.tabulate, len(lognormal.LATTICE), self._year)

    def _exposure(self, horizon: float | Floats, delta: float) -> Floats:
        rates = np.exp(lognormal.LATTICE) / self._year + delta
        return -np.expm1(-np.multiply.outer(horizon, rates)) / rates

    def alive(self, after: float = 0.0) -> Floats:
        if after == 0:
            return np.mean(self._alive, axis=0)
        return np.minimum(self._averaged(lognormal.windows, 2, float(after), 0.0)[:, 0], 1.0)

    def p_purchase(self, start: float, stop: float) -> Floats:
        return np.minimum(self._averaged(lognormal.windows, 2, float(start), float(stop - start))[:, 1], 1.0)

    def purchases(self, horizon: float, delta: float = 0.0, for_value: bool = False) -> Floats:
        if math.isinf(horizon) and delta == 0:
            return self._for_life()
        return np.maximum(np.einsum("ij,j->i", self._by_attrition, self._exposure(horizon, delta)), 0.0)

    def _for_life(self) -> Floats:
        """The mean of λ/μ lies far out in the tail. Weighting by λ/μ gives another normal prior, centred there."""
        rows, total = self._rows, np.zeros(self.size)
        for means, spread in self._draws:
            (sd_u, sd_v, rho), tilt = spread, np.array([1.0, -1.0])
            shift = np.array([[sd_u**2, rho * sd_u * sd_v], [rho * sd_u * sd_v, sd_v**2]]) @ tilt
            # To have bought at T is to be alive then.
            tilted = self._likelihoods((rows.x, rows.T, rows.T), means + shift, spread)[0]
            whole = self._likelihoods((rows.x, rows.t_x, rows.T), means, spread)[0]
            total += np.exp(tilted - whole + (means @ tilt)[rows.profile] + shift @ tilt / 2)
        return total / len(self._draws)

    def totals(self, weights: Floats, times: Floats) -> Floats:
        return weights @ self._by_attrition @ self._exposure(times, 0.0).T

    def counts(self, horizon: float, max_count: int) -> Floats:
        return from_tails(self._averaged(lognormal.at_least, max_count, float(horizon)))
