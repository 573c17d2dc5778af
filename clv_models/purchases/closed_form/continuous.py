"""The families in which customers can leave at any moment. Each is a special case of one likelihood.

Its *working* values are r, α, s, β and b: attrition is μ·exp(b·age), with μ ~ Gamma(s, β).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from clv_models.arrays import Floats, Ints, dot
from clv_models.estimation.parameters import Parameter
from clv_models.kernels import attrition
from clv_models.kernels.pareto_rows import pareto_rows
from clv_models.kernels.paths import accumulate
from clv_models.kernels.runtime import in_threads
from clv_models.notes import Note
from clv_models.purchases import poisson
from clv_models.purchases.closed_form import sarmanov
from clv_models.purchases.closed_form.continuous_future import ContinuousFuture
from clv_models.purchases.closed_form.rate_model import RateModel
from clv_models.purchases.closed_form.rate_outlook import Future
from clv_models.purchases.closed_form.rates import NewCustomers, Rates, ValueAndGradient
from clv_models.purchases.histories import Histories
from clv_models.purchases.typical import Typical, attrition_notes, spread_notes

_WORKING = ("r", "alpha", "s", "beta", "b")
_NEUTRAL = np.array([1.0, 1.0, 0.0, 1.0, 0.0])


@dataclass(frozen=True, kw_only=True)
class ContinuousModel(RateModel):
    """A family declares `_powers`, which turn its parameters into the working values."""

    tags = RateModel.tags.but(takes_varying=True)
    _powers: ClassVar[Mapping[str, Mapping[str, int]]]
    """Each working value as a product of powers of the parameters. One that is left out has no effect."""

    @cached_property
    def _exponents(self) -> Floats:
        names = [parameter.name for parameter in self._core_parameters(1.0, None) if parameter.is_positive]
        return np.array([[self._powers.get(each, {}).get(name, 0) for name in names] for each in _WORKING], float)

    def _working(self, core: np.ndarray) -> np.ndarray:
        exponents = self._exponents
        return np.where(exponents.any(axis=1), np.exp(exponents @ np.log(core[: exponents.shape[1]])), _NEUTRAL)

    def _chains(self, working: Floats, rates: Rates, rows: Histories, weights: Floats) -> tuple[Floats, Floats]:
        """The kernel's gradient by chain, and its figures by row."""
        values = np.tile(working, (len(rows.chain_profile), 1))
        values[:, 1] /= rates.purchase[rows.chain_profile]
        values[:, 3] /= rates.attrition[rows.chain_profile]
        matrices = tuple(rates.timeline.matrices.values())
        gradient = np.empty((len(values), len(_WORKING) + sum(each.shape[1] for each in matrices)))
        by_row = np.empty((4, len(rows)))
        if working[4] == 0 and rows.share_little:
            starts, histories = rows.chains[0], (rows.x, rows.t_x, rows.T)
            in_threads(pareto_rows, starts, values, starts, histories, weights, gradient, by_row)
        else:
            layout = rows.chains, rows.moments, rates.over_time, *matrices
            in_threads(attrition.attrition_chains, rows.work, values, *layout, weights, gradient, by_row)
        return gradient, by_row

    def _value_and_gradient(self, rates: Rates, rows: Histories, weights: Floats) -> ValueAndGradient:
        gradient, by_row = self._chains(self._working(rates.core), rates, rows, weights)
        sums = np.einsum("ij->j", gradient)
        core = sums[:5] @ self._exponents / rates.core
        return ValueAndGradient(
            dot(weights, by_row[attrition.LOG_LIKELIHOOD]), core, -gradient[:, 1], -gradient[:, 3], sums[5:]
        )

    def _futures(self, rates: Rates, rows: Histories) -> Sequence[tuple[Floats, Future]]:
        working = self._working(rates.core)
        by_row = self._chains(working, rates, rows, np.zeros(len(rows)))[1]
        return [(by_row[attrition.P_ALIVE], ContinuousFuture(working, rates, rows.states, by_row))]

    def _draw_rates(self, rates: Rates, customers: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        r, alpha, s, beta, _ = self._working(rates.core)
        return random.gamma(r, 1 / alpha, customers), random.gamma(s, 1 / beta, customers)

    def _draw(self, rates: Rates, customers: NewCustomers, random: np.random.Generator) -> tuple[Ints, Floats]:
        """Each process is steady on a clock that runs at the pace of its covariates."""
        buying, leaving = self._draw_rates(rates, len(customers.age), random)
        offsets, starts, purchase_factor, attrition_factor = rates.over_time
        path, arrival = customers.path, customers.arrival
        with np.errstate(divide="ignore", over="ignore"):
            steady_lives = random.exponential(size=len(leaving)) / (leaving * rates.attrition[customers.profile])
        ageing = self._working(rates.core)[4]
        lives, _ = accumulate(offsets, starts, attrition_factor, ageing, path, arrival, customers.age, steady_lives)
        no_limit = np.full(len(lives), np.inf)
        _, exposure = accumulate(offsets, starts, purchase_factor, 0.0, path, arrival, lives, no_limit)
        who, steady_times = poisson.draw_purchases(buying * rates.purchase[customers.profile], exposure, random)
        times, _ = accumulate(offsets, starts, purchase_factor, 0.0, path[who], arrival[who], lives[who], steady_times)
        return who, times


@dataclass(frozen=True, kw_only=True)
class AttritionModel(ContinuousModel):
    """With `correlated`, a customer's purchase and attrition rates have Sarmanov's joint distribution."""

    correlated: bool = False

    _scaled: ClassVar[Mapping[str, Mapping[str, int]]] = {"purchase": {"alpha": -1}, "attrition": {"beta": -1}}

    @property
    def _scales_only(self) -> bool:
        return not self.correlated

    def _correlation(self, week: float | None) -> list[Parameter]:
        """Declare the correlation, which is the last of the family's own parameters, if the model has one."""
        if not self.correlated:
            return []
        limits = None if week is None else lambda values: sarmanov.limits(self._working(values), week)
        return [Parameter("correlation", low=-1, high=1, above=-np.inf, limits=limits)]

    def _with_zero_correlation(self, starts: Sequence[tuple[float, ...]]) -> list[tuple[float, ...]]:
        """Add a correlation of 0 to each set of start values, if the model has that parameter."""
        return [(*start, 0.0) for start in starts] if self.correlated else list(starts)

    def _mixture(self, rates: Rates, rows: Histories) -> tuple[sarmanov.Mixture, list[Floats]]:
        priors = sarmanov.priors(self._working(rates.core), rates.week)
        by_row = [self._chains(prior, rates, rows, np.zeros(len(rows)))[1] for prior in priors]
        log_likelihoods = np.array([each[attrition.LOG_LIKELIHOOD] for each in by_row])
        return sarmanov.Mixture(priors, rates.core[-1], rates.week, log_likelihoods), by_row

    def _value_and_gradient(self, rates: Rates, rows: Histories, weights: Floats) -> ValueAndGradient:
        if not self.correlated:
            return super()._value_and_gradient(rates, rows, weights)
        mixture = self._mixture(rates, rows)[0]
        parts = [
            self._chains(prior, rates, rows, weights * share)[0]
            for prior, share in zip(mixture.priors, mixture.shares, strict=True)
        ]
        by_working, by_correlation = mixture.gradient(np.array([each[:, :5].sum(axis=0) for each in parts]), weights)
        core = np.append(by_working @ self._exponents / rates.core[:-1], by_correlation)
        gradient = np.sum(parts, axis=0)
        return ValueAndGradient(
            dot(weights, mixture.log_likelihood), core, -gradient[:, 1], -gradient[:, 3], gradient[:, 5:].sum(axis=0)
        )

    def _futures(self, rates: Rates, rows: Histories) -> Sequence[tuple[Floats, Future]]:
        if not self.correlated:
            return super()._futures(rates, rows)
        sarmanov.require_valid(self._working(rates.core), rates.core[-1], rates.week)
        mixture, by_row = self._mixture(rates, rows)
        return [
            (share * each[attrition.P_ALIVE], ContinuousFuture(prior, rates, rows.states, each))
            for prior, share, each in zip(mixture.priors, mixture.shares, by_row, strict=True)
        ]

    def _draw_rates(self, rates: Rates, customers: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        if not self.correlated:
            return super()._draw_rates(rates, customers, random)
        return sarmanov.draw(self._working(rates.core), rates.core[-1], rates.week, customers, random)

    def _boundary_notes(self, core: Floats, typical: Typical) -> list[Note]:
        r, _, s, beta, b = self._working(core)
        # Leaving at once is no different from never coming back, so the first moments don't count.
        ages = np.array([0.01, 1.0]) * typical.longest_age
        early, late = beta + (np.expm1(np.minimum(b * ages, 700)) / b if b else ages)
        leaving = -np.expm1(-s * np.log(late / early))
        return attrition_notes(leaving, s, "s and beta") + spread_notes(r, "buy", "r and alpha")
