"""What the sampled families share."""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, Ints
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError, whole_number
from clv_models.estimation import posterior
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.optimiser import Search
from clv_models.notes import Note
from clv_models.purchases.sampled.fit import SampledFit
from clv_models.purchases.sampled.hierarchy import HierarchicalModel
from clv_models.purchases.simulation import as_log

_NO_ATTRITION = Note(
    "no_attrition",
    "The fit finds almost no attrition. The data only say that it is slow, so a lifetime value rests on the prior "
    "and on discounting.",
)
_HARDLY_ANY = 0.01
# Steps of the golden ratio spread any number of bootstrap samples evenly over all the chains.
_GOLDEN_STEP = 0.6180339887498949
_CUSTOMERS_FOR_ATTRITION = 2000


@dataclass(frozen=True, kw_only=True)
class SampledModel(HierarchicalModel):
    """Each of the `chains` keeps so many `draws`, after `warmup` steps that fit the sampler to the posterior."""

    chains: int = 4
    draws: int = 500
    warmup: int = 400
    seed: int = 0
    prediction_draws: int = 16

    fit_type = SampledFit

    def __post_init__(self) -> None:
        for name, least in (("chains", 2), ("draws", 10), ("warmup", 10), ("seed", 0), ("prediction_draws", 1)):
            object.__setattr__(self, name, whole_number(getattr(self, name), name, least))

    def fit(self, data: CustomerBase) -> SampledFit:
        """Sample the population's parameters from their posterior.

        Parameters
        ----------
        data : CustomerBase
            The customers to learn from.

        Returns
        -------
        SampledFit
            If the chains fail their checks, it has a note with the code ``"not_converged"``.
        """
        self.require_type(data)
        self.require_information(data)
        model = self.learned_from(data)
        estimate = posterior.sample(model._target(data), self.chains, self.draws, self.warmup, self.seed)
        if model._share_leaving(np.array(estimate.values), data) < _HARDLY_ANY:
            estimate = replace(estimate, on_boundary=True, notes=(_NO_ATTRITION, *estimate.notes))
        return SampledFit(model, estimate, data.time_unit, Search(), data)

    def with_params(self, data: CustomerBase, params: Mapping[str, float], *, hessian: bool = True) -> SampledFit:
        """Make a fit at the given values, with no sampling.

        Parameters
        ----------
        data : CustomerBase
            The customers.
        params : mapping of str to float
            The value of each parameter, by its name.
        hessian : bool, default True
            It has no effect on a sampled family.

        Returns
        -------
        SampledFit
            It has no draws of the population, but can draw each customer's rates.
        """
        fit = cast(SampledFit, super().with_params(data, params))
        target = fit.model._target(data)
        found = float(target.weights @ target.by_row(fit._values))
        return replace(fit, _estimate=replace(fit._estimate, log_likelihood=found, customers=float(data.weights.sum())))

    def prior_predictive(self, base: CustomerBase, *, draws: int = 20, seed: int = 0) -> pd.DataFrame:
        """Simulate customers from the prior, before any purchase is seen.

        Parameters
        ----------
        base : CustomerBase
            Only the customers' ages and covariates are used.
        draws : int, default 20
            The number of draws of the population's parameters.
        seed : int, default 0
            The seed of the draws.

        Returns
        -------
        pandas.DataFrame
            By draw and customer: the rates, the ``lifetime``, and a simulated ``x`` and ``t_x`` at the age ``T``.
        """
        self.require_type(base)
        model, random = self.learned_from(base), np.random.default_rng(whole_number(seed, "seed", 0))
        frames = []
        for _ in range(whole_number(draws, "draws", 1)):
            customers = model._population(model._from_prior(typical_age(base), random), base, random)
            who, times = customers.purchases(base.T, random)
            last = np.zeros(len(base))
            np.maximum.at(last, who, times)
            history = {"x": np.bincount(who, minlength=len(base)), "t_x": last, "T": base.T}
            frames.append(pd.DataFrame(customers.columns() | history, index=base.ids))
        return pd.concat(frames, keys=range(len(frames)), names=["draw"])

    def _share_leaving(self, values: Floats, base: CustomerBase) -> float:
        """Estimate the share of customers who leave before they reach the oldest customer's age.

        Those who leave in the first hundredth of that time don't count, as they look like one-time buyers.
        """
        some, random = base.sample(_CUSTOMERS_FOR_ATTRITION), np.random.default_rng(0)
        repeats = min(_CUSTOMERS_FOR_ATTRITION // len(some), 100)
        rates = np.array([self._population(values, some, random).attrition_rate for _ in range(repeats)])
        early, late = (np.exp(-rates * share * base.T.max()).mean() for share in (0.01, 1.0))
        return float(1 - late / early) if early else 1.0

    def simulate_base(self, values: Floats, base: CustomerBase, random: np.random.Generator) -> pd.DataFrame:
        def draw(_arrived: Floats, age: Floats) -> tuple[Ints, Floats]:
            return self._population(values, base, random).purchases(age, random)

        return as_log(base, draw, random)

    def _typical_draws(self, estimate: Estimate) -> Floats:
        """The values that predictions are averaged over."""
        if estimate.draws is None:
            return np.array([estimate.values])
        draws = np.concatenate(estimate.draws)
        free = np.log(draws, out=draws.copy(), where=[each.is_positive for each in self.parameters(1.0)])
        return draws[posterior.representatives(free, self.prediction_draws)]

    def refits(
        self, data: CustomerBase, estimate: Estimate, search: Search, samples: Iterable[Floats]
    ) -> Iterator[tuple[Self, Estimate] | None]:
        if estimate.draws is None:
            raise InputError("This fit is at given values, so it has no posterior to draw from.", code="no_posterior")
        draws, place = [draw for chain in estimate.draws for draw in chain], None
        for weights in samples:
            # The first sample's weights stand in for the seed.
            place = zlib.crc32(weights.tobytes()) / 2**32 if place is None else (place + _GOLDEN_STEP) % 1
            yield self, Estimate(estimate.names, draws[int(place * len(draws))])


def typical_age(base: CustomerBase) -> float:
    """The time that the priors are stated in, so that they don't depend on the unit."""
    return float(np.average(base.T, weights=base.weights)) or float(base._clock.units_a_year)
