"""Recent spend: a credibility estimate of each customer's amounts, corrected by a regression on their history."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from clv_models.arrays import Bools, Floats, Ints
from clv_models.covariates.design import Design
from clv_models.covariates.effects import Effects
from clv_models.covariates.formula import variables_of
from clv_models.covariates.recipe import SPEND, STATIC, Recipe
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.optimiser import Search
from clv_models.estimation.parameters import Parameter
from clv_models.kernels.runtime import without_blas_threads
from clv_models.notes import Note
from clv_models.spend.model import SpendFit, SpendModel
from clv_models.spend.recent.history import TERMS, History, final_history
from clv_models.spend.recent.training import SCALES, Learned, gamma_shape, learn

_MOST_PURCHASES = 500_000
_LOWEST_Q = 2.1
_NOTABLE_DRIFT = 0.05


@dataclass(frozen=True, kw_only=True)
class RecentSpend(SpendModel):
    """Spend from a customer's whole history: the first order counts, and recent amounts count for more.

    Past amounts are restated in the prices of the end, as far as the log shows a lasting drift. After n paid orders,
    let L be the log of their mean over the `typical` amount, and z = n / (n + k) its credibility (Bühlmann 1967). A
    future amount is expected to be `typical` times the exponential of ::

        z L + intercept + (few_orders + own_level z L + high_level z max(L, 0)) / √n
        + z (outlier O + recent R) + unpaid U

    In L the largest amount counts as at most twice the next. O is the log of what that took from the mean, up to log
    1.5. R is the log of a recent mean over the plain one, and U the share of orders of 0. The coefficients come from a
    quasi-Poisson regression (Wedderburn 1974) of customers' later amounts on their earlier ones, so the predictions
    add up to the money that followed. It needs a base made from transactions, but predicts for any.

    Parameters
    ----------
    include_first : bool
        Whether first orders count in ``new_spend``, the mean amount of a customer who is yet to be acquired. They
        always count in a customer's own history.
    formula : str, optional
        Static covariates, which multiply the typical amount by exp(effects · covariates).

    Notes
    -----
    An only amount counts up to the 99th percentile of all. In the recent mean, a weight falls by a fifth with each
    later order, and by e in two years. Orders of 0 say nothing of the level, but count among the amounts that are
    predicted. The terms in 1/√n let spend go with frequency, and fade, so a large customer of long standing keeps their
    level. The regression is penalised, and takes the amounts as forecasts made at every past date would have met them.

    The index of prices separates a lasting trend or step from seasons and passing shocks, and is shrunk to nothing
    where the evidence is weak. A change must show both within customers and across them. One of 5% or more gives the
    note ``price_drift``. No further change is forecast.

    For the intervals, ``p`` is the gamma shape of one amount, and a customer's log level has the variance
    ``level_variance + prior_variance / (n + k)``. Both come from the errors of past predictions. A bootstrap refit is
    one Newton step, in which ``typical``, ``k`` and these three stay fixed.

    Limits:

    - It needs a paid repeat purchase, and learns from a sample of customers with about 500,000 purchases at most.
    - It has no season of amounts: after a peak, and before one, it gives the level of an average month.
    - It is calibrated for the purchases that happen. Where large spenders stay longer than the purchase model expects,
      revenue is too low.

    Examples
    --------
    >>> fit = clv.RecentSpend().fit(base)
    >>> one_time_buyers = fit.predict()["expected_spend"][base.x == 0]
    >>> bool(one_time_buyers.max() > 2 * one_time_buyers.min())
    True
    """

    formula: str | None = None
    _learned: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    name = "recent_spend"
    title = "Recent spend"
    tags = SpendModel.tags.but(is_default=True)

    def parameters(self, scale: float) -> list[Parameter]:
        scales = [Parameter(name) for name in SCALES]
        coefficients = [Parameter(name, low=-1e6, above=-np.inf) for name in TERMS]
        return Effects(self._recipe).parameters([*scales, *coefficients], {SPEND: {}}, {})

    def obstacle(self, base: CustomerBase) -> str:
        """Why the family doesn't suit these data.

        Parameters
        ----------
        base : CustomerBase
            What is about to be fitted.

        Returns
        -------
        str
            A `Note`, or an empty text where the family suits them.
        """
        if base._log is None:
            text = f"{self.title} needs each order's amount, and this base was made from a summary. Use gamma-gamma."
            return Note("needs_transactions", text, family=self.name)
        return ""

    def require_information(self, data: CustomerBase) -> None:
        if obstacle := self.obstacle(data):
            raise InputError(str(obstacle), code="needs_transactions", family=self.name)
        self._spenders(data)
        if not self._repeat_payers(data).any():
            message = f"No customer has a repeat purchase with a positive amount, so {self.title} can't be fitted."
            raise InputError(message, code="no_spenders", family=self.name)

    def learned_from(self, data: CustomerBase) -> Self:
        if not self.formula:
            return self
        if varying := sorted(variables_of(self.formula) & set(data._covariates.varying)):
            message = f"{self.title} takes static covariates only, and {varying[0]!r} changes over time."
            raise InputError(message, code="bad_argument", argument="formula")
        return replace(self, _learned=self._recipe.learn(data).learned)

    def fit(self, data: CustomerBase) -> SpendFit:
        self.check_data(data)
        model = self.learned_from(data)
        rows, learned = model._learn(data)
        influence = _on_values(learned) * np.sqrt(data.weights[rows])
        covariance = np.einsum("ic,jc->ij", influence, influence)
        is_fixed = ~learned.influence.any(axis=1)
        covariance[is_fixed] = covariance[:, is_fixed] = np.nan
        estimate = Estimate(
            names=tuple(each.name for each in model.parameters(1.0)),
            values=tuple(learned.values),
            covariance=tuple(map(tuple, covariance.tolist())),
            customers=float(data.weights[rows].sum()),
            notes=_drift_notes(learned.state["log_prices"]),
            state=learned.state,
        )
        return model.make_fit(data, estimate)

    def refits(
        self, data: CustomerBase, estimate: Estimate, search: Search, samples: Iterable[Floats]
    ) -> Iterator[tuple[Self, Estimate] | None]:
        # One Newton step from the estimate, which is a weighted sum of the customers' influences.
        rows, learned = self._learn(data)
        for weights in samples:
            step = np.einsum("ic,c->i", learned.influence, weights[rows] - data.weights[rows])
            values, scales = np.array(estimate.values), len(SCALES)
            values[:scales] *= np.exp(step[:scales])
            values[scales:] += step[scales:]
            yield self, replace(estimate, values=tuple(values.tolist()), covariance=None)

    def expected(self, estimate: Estimate, base: CustomerBase) -> Floats:
        new_spend, typical = estimate.values[:2]
        coefficients, effects = np.split(np.array(estimate.values[len(SCALES) :]), [len(TERMS)])
        history = self._history(estimate, base)
        shift = np.einsum("ci,i->c", self._covariates(base), effects) if len(effects) else 0.0
        offset, terms = history.terms(shift) if len(effects) else history.plain_terms
        spend = typical * np.exp(offset + np.einsum("i,ic->c", coefficients, terms))
        is_new = (base.T == 0) & (history.paid == 0)
        return np.where(is_new, new_spend * np.exp(shift), spend) if is_new.any() else spend

    def shapes(self, estimate: Estimate, base: CustomerBase) -> tuple[float, Floats]:
        _, _, k, p, level_variance, prior_variance = estimate.values[: len(SCALES)]
        variance = level_variance + prior_variance / (np.maximum(self._history(estimate, base).paid, 1) + k)
        return p, np.maximum(gamma_shape(variance), _LOWEST_Q)

    def _history(self, estimate: Estimate, base: CustomerBase) -> History:
        _, typical, k = estimate.values[:3]
        return final_history(base, estimate.state, typical, k)

    def _learn(self, data: CustomerBase) -> tuple[Ints, Learned]:
        """The positions of the customers that it learns from, who are a sample of a large base, and the result."""
        keep = data.weights > 0
        share = _MOST_PURCHASES / (data.x[keep] + 1).sum()
        if share < 1:
            sampled = keep & data._sampled(max(round(share * len(data)), 1), seed=0)
            keep = sampled if (sampled & self._repeat_payers(data)).any() else keep
        with without_blas_threads():
            return np.flatnonzero(keep), learn(data._only(keep), self._covariates(data)[keep], self.include_first)

    @staticmethod
    def _repeat_payers(data: CustomerBase) -> Bools:
        return (data._ledger("Recent spend").totals.later_amounts > 0) & (data.weights > 0)

    @cached_property
    def _recipe(self) -> Recipe:
        return Recipe({SPEND: self.formula} if self.formula else {}, learned=self._learned)

    def _covariates(self, base: CustomerBase) -> Floats:
        """By customer, less their means in training."""

        def derive() -> Floats:
            design = Design.of(self._recipe, base, 0, (SPEND,))
            means = [column["mean"] for column in self._recipe.columns(SPEND, STATIC).values()]
            return (design.static[SPEND] - means)[design.profile_of_customer]

        if not self._recipe.full_formulas:
            return np.empty((len(base), 0))
        return base._remember(("centred", self._recipe.key), derive)


def _on_values(learned: Learned) -> Floats:
    """Each customer's influence on the parameters themselves, and not on the logs of the positive ones."""
    is_scale = np.arange(len(learned.values)) < len(SCALES)
    return learned.influence * np.where(is_scale, learned.values, 1.0)[:, None]


def _drift_notes(log_prices: list[float]) -> tuple[Note, ...]:
    change = float(np.expm1(-log_prices[0]))
    if abs(change) < _NOTABLE_DRIFT:
        return ()
    text = (
        f"Amounts {'rose' if change > 0 else 'fell'} by {abs(change):.0%} over the log. "
        "Spend is forecast at the level of its end, with no further change."
    )
    return (Note("price_drift", text, change=change),)
