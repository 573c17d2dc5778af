"""Pareto/NBD with a posterior for every customer, under fixed or hierarchical priors."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from clv_models.arrays import Floats
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.optimiser import Search
from clv_models.estimation.parameters import Parameter, Space
from clv_models.estimation.posterior import Target
from clv_models.kernels import attrition
from clv_models.purchases.families.pareto_nbd import ParetoNBD
from clv_models.purchases.outlook import MixedOutlook, Outlook
from clv_models.purchases.sampled import gammas
from clv_models.purchases.sampled.fit import SampledFit
from clv_models.purchases.sampled.individuals import Individuals
from clv_models.purchases.sampled.model import SampledModel, typical_age

_PARETO_NBD = ParetoNBD()
_NAMES = ("r", "alpha", "s", "beta")


@dataclass(frozen=True, kw_only=True)
class BayesianParetoNBD(SampledModel):
    """Pareto/NBD with a posterior for the population, and for each customer's rates, lifetime and value.

    As in `ParetoNBD`, a customer buys at the Poisson rate λ and leaves at the rate μ, with::

        λ ~ Gamma(r, alpha),  μ ~ Gamma(s, beta)

    The parameters ``r``, ``alpha``, ``s`` and ``beta`` have weak lognormal priors, which are stated in the base's mean
    age, so that the time unit changes no result. They are sampled with the customers' rates integrated out.

    Parameters
    ----------
    chains : int, default 4
        The number of Markov chains, at least 2.
    draws : int, default 500
        The draws that each chain keeps, at least 10.
    warmup : int, default 400
        The steps before those, in which the sampler's proposal is fitted to the posterior. At least 10.
    seed : int, default 0
        The same seed gives the same draws, on any number of threads.
    prediction_draws : int, default 16
        Predictions average over so many draws, which are picked to have the posterior's means and covariances. The
        benchmark uses 4.
    priors : mapping of str to float, optional
        Fixed values of ``r``, ``alpha``, ``s`` and ``beta``, in the base's time unit. Nothing is then learned about
        the population. By default they are learned from all the customers together.

    Notes
    -----
    The priors are lognormal. Their medians, with their standard deviations in logs, are 1 (1.5) for r, 3 (2) for
    r/alpha, 1 (1) for s, and 1 (3) for beta.

    References
    ----------
    Schmittlein, Morrison and Colombo (1987), for the model.

    Examples
    --------
    >>> fit = clv.BayesianParetoNBD(draws=100, warmup=100).fit(base)
    >>> fit.draws.shape
    (400, 4)
    >>> list(fit.customer_posterior(draws=20).columns[:3])
    ['purchase_rate', 'purchase_rate_low', 'purchase_rate_high']
    """

    priors: Mapping[str, float] | None = field(default=None, hash=False)

    name = "pareto_nbd_bayes"
    title = "Bayesian Pareto/NBD"
    tags = SampledModel.tags.but(
        screening={"draws": 80, "warmup": 45, "prediction_draws": 4}, is_slow=True, enough_customers=20_000
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.priors is not None:
            if not hasattr(self.priors, "keys"):
                raise InputError(
                    f"priors must give r, alpha, s and beta by name, not {self.priors!r}.",
                    code="bad_argument",
                    argument="priors",
                )
            values = Space(self.parameters(1.0)).read(self.priors, "priors")
            object.__setattr__(self, "priors", dict(zip(_NAMES, values.tolist(), strict=True)))

    def fit(self, data: CustomerBase) -> SampledFit:
        """Sample the population's parameters, unless `priors` fixes them.

        Parameters
        ----------
        data : CustomerBase
            The customers to learn from.

        Returns
        -------
        SampledFit
        """
        return super().fit(data) if self.priors is None else self.with_params(data, self.priors)

    def parameters(self, scale: float) -> list[Parameter]:
        return _PARETO_NBD.parameters(scale)

    def _target(self, base: CustomerBase) -> Target:
        rows, prior = _PARETO_NBD._rows(base, 0), gammas.Gammas(typical_age(base))
        rates, chains, no_weights = (
            _PARETO_NBD._rates_at(np.ones(4), rows),
            len(rows.chain_profile),
            np.zeros(len(rows)),
        )
        layout, no_effects = (rows.chains, rows.moments, rates.over_time), np.empty((1, 0))

        def by_row(values: Floats) -> Floats:
            working, out = np.zeros((chains, 5)), np.empty((4, len(rows)))
            working[:, :4] = values
            attrition.attrition_chains(
                0, chains, working, *layout, no_effects, no_effects, no_weights, np.empty((chains, 5)), out
            )
            return out[attrition.LOG_LIKELIHOOD]

        return Target(_NAMES, prior.start(base), prior.values, prior.log_prior, by_row, rows.row_weights(base.weights))

    def _from_prior(self, age: float, random: np.random.Generator) -> Floats:
        return gammas.Gammas(age).draw(random) if self.priors is None else self._read(self.priors)

    def _population(self, values: Floats, base: CustomerBase, random: np.random.Generator) -> Individuals:
        return gammas.population(values, len(base), random)

    def _individuals(self, values: Floats, base: CustomerBase, random: np.random.Generator) -> Individuals:
        return gammas.individuals(values, base, random)

    def outlook(self, estimate: Estimate, base: CustomerBase, reach: float) -> Outlook:
        draws = self._typical_draws(estimate)
        return MixedOutlook([_PARETO_NBD.outlook(Estimate(_NAMES, tuple(each)), base, reach) for each in draws])

    def rate_distributions(self, values: Floats, base: CustomerBase | None, unit: str) -> dict[str, Any]:
        return gammas.spreads(values, unit)

    def refits(
        self, data: CustomerBase, estimate: Estimate, search: Search, samples: Iterable[Floats]
    ) -> Iterator[tuple[Self, Estimate] | None]:
        if self.priors is None:
            return super().refits(data, estimate, search, samples)
        return ((self, estimate) for _ in samples)
