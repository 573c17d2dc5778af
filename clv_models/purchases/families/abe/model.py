"""Abe's (2009) Pareto/NBD: a customer's two rates are correlated, and their means depend on covariates."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.covariates.recipe import PROCESSES, STATIC
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.parameters import Parameter
from clv_models.estimation.posterior import Target, trapezoid_rule
from clv_models.kernels import lognormal
from clv_models.kernels.runtime import in_threads
from clv_models.purchases.families.abe.outlook import AbeOutlook
from clv_models.purchases.formulas import FormulaModel
from clv_models.purchases.histories import Histories
from clv_models.purchases.outlook import Outlook
from clv_models.purchases.sampled.gammas import log_normal
from clv_models.purchases.sampled.individuals import Individuals, time_within
from clv_models.purchases.sampled.model import SampledModel, typical_age

# Normal priors on the mean log rates of an average customer, by the typical age, and on effects by their columns'
# standard deviations. The covariance is inverse Wishart with a unit scale, and any correlation is as likely.
_MEANS, _SDS = np.array([math.log(3), 0.0]), np.array([2.0, 3.0])
_EFFECT_SD = 1.0
_WISHART_DF = 3
# The grids grow without limit beyond these.
_MOST_SD, _MOST_CORRELATION = 10.0, 0.99
# The number of parameters before the effects.
_CORE = 5


@dataclass(frozen=True, kw_only=True)
class AbeParetoNBD(SampledModel, FormulaModel):
    """Abe's Pareto/NBD: a customer's two rates are correlated, and their means can depend on covariates.

    A customer buys at the Poisson rate λ and leaves at the rate μ. Across customers, their logs are bivariate normal::

        log λ ~ Normal(log_lambda + purchase effects · covariates, sd_log_lambda)
        log μ ~ Normal(log_mu + attrition effects · covariates, sd_log_mu)

    The parameters are ``log_lambda``, ``log_mu``, ``sd_log_lambda``, ``sd_log_mu``, the ``correlation`` of the two
    logs, and the effects. They are sampled from their posterior, under normal priors on the means and effects and an
    inverse Wishart prior on the covariance.

    Parameters
    ----------
    purchase : str, optional
        A formula of static covariates for the mean of log λ, such as ``"gender + channel"``.
    attrition : str, optional
        A formula of static covariates for the mean of log μ.
    chains : int, default 4
        The number of Markov chains, at least 2.
    draws : int, default 500
        The draws that each chain keeps, at least 10.
    warmup : int, default 400
        The steps before those, in which the sampler's proposal is fitted to the posterior. At least 10.
    seed : int, default 0
        The same seed gives the same draws, on any number of threads.
    condense : bool, default False
        Whether the sampler may use a few dozen weighted customers whose likelihood matches that of all. It is several
        times quicker, and moves the posterior by about a tenth of a standard deviation. The benchmark uses it.
    prediction_draws : int, default 16
        Predictions average over so many draws, which are picked to have the posterior's means and covariances. The
        benchmark uses 4.

    Notes
    -----
    In the base's mean age, the average customer's purchase rate has a lognormal prior with the median 3 and a standard
    deviation of 2 in logs, and the attrition rate one with 1 and 3. An effect, for one standard deviation of its
    column, is standard normal. The inverse Wishart has 3 degrees of freedom and a unit scale, and is cut at standard
    deviations of 10 and correlations of ±0.99.

    Predictions are within 0.02% of a brute-force integral.

    References
    ----------
    Abe (2009).

    Examples
    --------
    >>> fit = clv.AbeParetoNBD(chains=2, draws=30, warmup=30).fit(base.sample(100))  # too short a run for real use
    >>> list(fit.params.index)
    ['log_lambda', 'log_mu', 'sd_log_lambda', 'sd_log_mu', 'correlation']
    """

    condense: bool = False

    name = "abe"
    title = "Abe's Pareto/NBD"
    tags = FormulaModel.tags.but(
        screening={"draws": 70, "warmup": 60, "condense": True, "prediction_draws": 4},
        is_slow=True,
        most_customers=200_000,
        enough_customers=2000,
    )

    def __post_init__(self) -> None:
        SampledModel.__post_init__(self)
        FormulaModel.__post_init__(self)

    def parameters(self, scale: float) -> list[Parameter]:
        means = [Parameter(name, low=-1e6, above=-math.inf) for name in ("log_lambda", "log_mu")]
        spread = [Parameter("sd_log_lambda"), Parameter("sd_log_mu"), Parameter("correlation", low=-1, above=-1.0)]
        return [*means, *spread, *self._effects.parameters([], {}, {})]

    def _read(self, params: Any) -> Floats:
        values = super()._read(params)
        if values[2:4].max() > _MOST_SD or abs(values[4]) > _MOST_CORRELATION:
            raise InputError(
                f"sd_log_lambda and sd_log_mu can be at most {_MOST_SD:g}, "
                f"and correlation within ±{_MOST_CORRELATION}.",
                code="bad_params",
            )
        return values

    def _means(self, values: Floats, rows: Histories) -> Floats:
        """Compute the means of the two log rates, for each profile of covariates."""
        effects, positions = values[_CORE:], self._effects.positions
        shifts = [
            np.einsum("ij,j->i", rows.design.static[each], effects[positions[each, STATIC]]) for each in PROCESSES
        ]
        return np.column_stack(shifts) + values[:2]

    def _from_standard(self, standard: Floats, age: float) -> Floats:
        """Convert rows of parameters from the standardised scale of the prior to that of the data."""
        values = standard.copy()
        values[:, _CORE:] *= [each.scale for each in self.parameters(1.0)[_CORE:]]
        for i, process in enumerate(PROCESSES):
            values[:, i] -= math.log(age) + values[:, _CORE:] @ self._effects._means(process)
        return values

    def _target(self, base: CustomerBase) -> Target:
        rows, age, effects = self._rows(base, 0), typical_age(base), len(self._effects.names)
        rule = trapezoid_rule(base.weights.sum())
        on_leaving = np.append(1, _CORE + self._effects.positions[PROCESSES[1], STATIC])
        normal = np.append([0, 1], _CORE + np.arange(effects))
        means, sds = np.append(_MEANS, np.zeros(effects)), np.append(_SDS, np.full(effects, _EFFECT_SD))

        def bounded(free: Floats) -> Floats:
            """Posteriors often press against the limit of attrition's spread, so the sampler has it at infinity."""
            points = free.copy()
            points[:, 3] = -np.logaddexp(-free[:, 3], np.log(np.hypot(1, free[:, 4]) / _MOST_SD))
            return points

        def standard(points: Floats) -> Floats:
            """The sampler moves the part of attrition's spread that purchases don't explain, and the rest over that."""
            out, secant = points.copy(), np.hypot(1, points[:, 4])
            out[:, 2], out[:, 3], out[:, 4] = np.exp(points[:, 2]), np.exp(points[:, 3]) * secant, points[:, 4] / secant
            out[:, on_leaving] *= _log_lifetime_sd(out)[:, None]
            return out

        def log_prior(free: Floats) -> Floats:
            at = standard(points := bounded(free))
            wishart = -_WISHART_DF * (points[:, 2] + points[:, 3])
            wishart -= ((1 + points[:, 4] ** 2) / at[:, 2] ** 2 + np.exp(-2 * points[:, 3])) / 2
            density = log_normal(at[:, normal], means, sds) + wishart + len(on_leaving) * np.log(_log_lifetime_sd(at))
            return np.where(_is_within_limits(at), density + points[:, 3] - free[:, 3], -np.inf)

        def of_rows(some: Ints) -> Callable[[Floats], Floats]:
            histories, profile = (rows.x[some], rows.t_x[some], rows.T[some]), rows.profile[some]

            def by_row(values: Floats) -> Floats:
                out = np.empty((2, len(some)))
                centres = self._means(values, rows)[profile] if effects else np.full((len(some), 2), values[:2])
                lognormal.likelihoods(0, len(some), histories, centres, values[2:_CORE], rule, out)
                return out[0]

            return by_row

        start = np.zeros(_CORE + effects)
        start[:2] = math.log(0.1 + np.average(base.x, weights=base.weights)), -0.5
        return Target(
            [each.name for each in self.parameters(1.0)],
            start,
            lambda free: self._from_standard(standard(bounded(free)), age),
            log_prior,
            of_rows(np.arange(len(rows))),
            rows.row_weights(base.weights),
            of_rows if self.condense else None,
        )

    def _from_prior(self, age: float, random: np.random.Generator) -> Floats:
        while True:
            root = random.normal(size=(2, _WISHART_DF))
            covariance = np.linalg.inv(root @ root.T)
            sds, effects = np.sqrt(np.diag(covariance)), random.normal(0, _EFFECT_SD, len(self._effects.names))
            standard = np.array([[*random.normal(_MEANS, _SDS), *sds, covariance[0, 1] / sds.prod(), *effects]])
            if _is_within_limits(standard)[0]:
                return self._from_standard(standard, age)[0]

    def _by_customer(self, values: Floats, base: CustomerBase) -> Floats:
        rows = self._rows(base, 0)
        return self._means(values, rows)[rows.profile[rows.row_of_customer]]

    def _population(self, values: Floats, base: CustomerBase, random: np.random.Generator) -> Individuals:
        (first, second), rho = random.normal(size=(2, len(base))), values[4]
        scores = np.column_stack([first, rho * first + math.sqrt(1 - rho**2) * second])
        buying, leaving = np.exp(self._by_customer(values, base) + values[2:4] * scores).T
        return Individuals.new(buying, leaving, random)

    def _individuals(self, values: Floats, base: CustomerBase, random: np.random.Generator) -> Individuals:
        size, silence, out = len(base), base.T - base.t_x, np.empty((2, len(base)))
        histories = base.x.copy(), base.t_x.copy(), base.T.copy()  # read-only arrays would be compiled for anew
        arguments = histories, self._by_customer(values, base), values[2:_CORE], random.random((size, 3)), out
        in_threads(lognormal.draw_rates, np.arange(size + 1) * 10, *arguments)
        (buying, leaving), either = out, out.sum(axis=0)
        stayed = np.exp(-either * silence)
        alive = random.random(size) * (leaving + buying * stayed) < either * stayed
        ends = base.T + random.exponential(1 / leaving), base.t_x + time_within(silence, either, random)
        return Individuals(buying, leaving, np.where(alive, *ends))

    def outlook(self, estimate: Estimate, base: CustomerBase, reach: float) -> Outlook:
        rows = self._rows(base, 0)
        draws = [(self._means(each, rows), each[2:_CORE]) for each in self._typical_draws(estimate)]
        return AbeOutlook(rows, draws, float(base._clock.units_a_year))

    def rate_distributions(self, values: Floats, base: CustomerBase | None, unit: str) -> dict[str, Any]:
        from scipy import stats  # slow to import, and only plots need it

        if base is None:
            means = values[:2] + [values[_CORE:] @ self._effects._means(each) for each in PROCESSES]
        else:
            means = np.average(self._by_customer(values, base), axis=0, weights=base.weights)
        labels = f"Purchases per {unit} while active", f"Attrition rate per {unit}"
        return {label: stats.lognorm(values[2 + i], scale=math.exp(means[i])) for i, label in enumerate(labels)}


def _log_lifetime_sd(values: Floats) -> Floats:
    """Data fix the share who have left, so attrition's means move in standard deviations of the log lifetime."""
    return np.sqrt(math.pi**2 / 6 + values[:, 3] ** 2)


def _is_within_limits(values: Floats) -> np.ndarray:
    return (values[:, 2:4] < _MOST_SD).all(axis=1) & (np.abs(values[:, 4]) < _MOST_CORRELATION)
