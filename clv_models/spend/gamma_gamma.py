"""Gamma-gamma (Colombo and Jiang 1999; Fader, Hardie and Lee 2005): amounts vary around a customer's own mean."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from clv_models.arrays import Floats, dot, sum_by
from clv_models.covariates.design import Design
from clv_models.covariates.effects import Effects
from clv_models.covariates.formula import variables_of
from clv_models.covariates.recipe import SPEND, Recipe
from clv_models.customers.base import CustomerBase
from clv_models.customers.columns import column
from clv_models.errors import InputError
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.likelihood import Likelihood, Weighted
from clv_models.estimation.maximum_likelihood import LikelihoodModel
from clv_models.estimation.parameters import Parameter
from clv_models.notes import Note
from clv_models.spend.model import SpendFit, SpendModel

# The population mean, pγ/(q − 1), explodes as q nears 1. A sample of n from a tail with q = 1 has a mean of about
# pγ·ln n, so 1/(q − 1) = 10 is as much as real data can support.
_LOWEST_Q = 1.1
_HIGHEST_SHAPE = 1e5
_SPIKE = 1000.0


@dataclass(frozen=True, kw_only=True)
class GammaGamma(SpendModel, LikelihoodModel[CustomerBase, SpendFit]):
    """The gamma-gamma model of spend (Colombo and Jiang 1999; Fader, Hardie and Lee 2005).

    A customer's amounts are Gamma(p, ν), and ν is Gamma(q, gamma) across customers. After n purchases that sum to S,
    the next is expected to be p (gamma + S) / (p n + q − 1). Customers with no positive mean are not in the
    likelihood, and get the population's mean.

    Parameters
    ----------
    include_first : bool
        Whether to learn from each customer's first purchase, as well as from the repeat purchases.
    formula : str, optional
        Static covariates, which multiply gamma, and so the mean spend, by exp(effects · covariates).

    Notes
    -----
    The population's mean, p·gamma / (q − 1), explodes as q nears 1. So the fit keeps q at 1.1 or more, and says when
    that bound holds it.

    Examples
    --------
    >>> fit = clv.GammaGamma().fit(base)
    >>> list(fit.params.index), bool((fit.predict()["expected_spend"] > 0).all())
    (['p', 'q', 'gamma'], True)
    """

    formula: str | None = None
    _learned: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    name = "gamma_gamma"
    title = "Gamma-gamma"
    tags = SpendModel.tags.but(maximises_likelihood=True)

    def simulate(
        self, params: Mapping[str, float], log: pd.DataFrame, *, id: str = "customer_id", seed: int = 0
    ) -> pd.DataFrame:
        """Draw an amount for each purchase.

        Parameters
        ----------
        params : mapping of str to float
            The values of p, q and gamma.
        log : DataFrame
            One row for each purchase.
        id : str
            Its column of customer ids.
        seed : int
            The same seed gives the same result.

        Returns
        -------
        DataFrame
            The log with a column ``amount``.
        """
        if self.formula:
            raise InputError("Simulate without a formula, and multiply the amounts by exp(effects · covariates).")
        p, q, gamma = self._read(params)
        customer, ids = pd.factorize(column(log, id, "id"), use_na_sentinel=False)
        random = np.random.default_rng(seed)
        return log.assign(amount=random.gamma(p, 1 / random.gamma(q, 1 / gamma, len(ids))[customer]))

    @cached_property
    def _recipe(self) -> Recipe:
        return Recipe({SPEND: self.formula} if self.formula else {}, learned=self._learned)

    def learned_from(self, data: CustomerBase) -> Self:
        if not self.formula:
            return self
        if varying := sorted(variables_of(self.formula) & set(data._covariates.varying)):
            raise InputError(f"{self.title} takes static covariates only, and {varying[0]!r} changes over time.")
        self.require_information(data)
        spenders = data.with_weights(data.weights * (self.spending(data)[0] > 0))
        return replace(self, _learned=self._recipe.learn(spenders).learned)

    def _covariates(self, base: CustomerBase) -> Floats:
        """By customer."""

        def derive() -> Floats:
            design = Design.of(self._recipe, base, 0, (SPEND,))
            return design.static[SPEND][design.profile_of_customer]

        return base._remember(self._recipe.key, derive) if self._recipe.full_formulas else np.empty((len(base), 0))

    def parameters(self, scale: float) -> list[Parameter]:
        core = [
            Parameter("p", low=1e-3, high=_HIGHEST_SHAPE),
            Parameter("q", low=_LOWEST_Q, high=_HIGHEST_SHAPE, above=1.0),
            Parameter("gamma", scale, low=1e-12, high=1e12),
        ]
        return Effects(self._recipe).parameters(core, {SPEND: {"gamma": 1}}, {})

    def _gammas(self, values: Floats, covariates: Floats) -> Floats:
        return values[2] * np.exp(covariates @ values[3:]) if covariates.shape[1] else values[2]

    def expected(self, estimate: Estimate, base: CustomerBase) -> Floats:
        values = np.array(estimate.values)
        (p, q), (count, total) = values[:2], self.spending(base)
        return p * (self._gammas(values, self._covariates(base)) + total) / (p * count + q - 1)

    def shapes(self, estimate: Estimate, base: CustomerBase) -> tuple[float, Floats]:
        values = np.array(estimate.values)
        return values[0], values[1] + values[0] * self.spending(base)[0]

    def likelihood(self, data: CustomerBase) -> Likelihood:
        spenders = self._spenders(data)
        count, total = (values[spenders] for values in self.spending(data))
        covariates = self._covariates(data)[spenders]
        group, counts = pd.factorize(count)
        log_mean, log_total = np.log(total / count), np.log(total)
        typical = float(np.exp(np.average(log_mean, weights=data.weights[spenders])))

        def weighted(all_weights: Floats) -> Weighted:
            weights = all_weights[spenders]
            in_group, by_purchase, constant = (
                sum_by(group, weights, len(counts)),
                weights * count,
                dot(weights, log_mean),
            )

            def evaluate(values: Floats) -> tuple[float, Floats]:
                (p, q), gamma = values[:2], self._gammas(values, covariates)
                both, up = special.digamma(p * counts + q), np.log1p(total / gamma)
                by_q, by_p = dot(weights, up), dot(by_purchase, up - (log_total - np.log(gamma)))
                by_log_gamma = (q * weights * total - p * by_purchase * gamma) / (gamma + total)
                gradient = [
                    dot(in_group * counts, both - special.digamma(p * counts)) - by_p,
                    dot(in_group, both - special.digamma(q)) - by_q,
                    by_log_gamma.sum() / values[2],
                    *(by_log_gamma @ covariates),
                ]
                return -dot(in_group, special.betaln(p * counts, q)) - q * by_q - p * by_p - constant, np.array(
                    gradient
                )

            return Weighted(evaluate, weights.sum(), weights.sum())

        no_effects = np.zeros(covariates.shape[1])
        starts = [np.array([p, q, typical * q / p, *no_effects]) for p, q in ((3.0, 4.0), (0.5, 10.0), (30.0, 2.0))]
        return Likelihood(self.parameters(typical), starts, weighted, _boundary_notes)


def _boundary_notes(values: Floats) -> list[Note]:
    p, q = values[:2]
    notes = []
    if q <= _LOWEST_Q * (1 + 1e-6):
        text = (
            f"Spend has a very heavy tail, so q is held at {q:.3g}, where its mean still exists. "
            "The spend expected of customers with few purchases is unreliable."
        )
        notes.append(Note("heavy_tail", text, q=float(q)))
    if q > _SPIKE:
        text = "The fit finds no difference in what customers spend on average, so all get about the same spend."
        notes.append(Note("equal_spend", text))
    if p > _SPIKE:
        text = "The fit finds almost no variation in a customer's amounts, so each keeps their own mean."
        notes.append(Note("steady_amounts", text))
    return notes
