"""A purchase rate that weights recent weeks more, shrunk towards that of the base."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from clv_models.arrays import Floats, Ints, dot, sum_by
from clv_models.customers.base import CustomerBase
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.likelihood import Likelihood, Weighted
from clv_models.estimation.maximum_likelihood import LikelihoodModel
from clv_models.estimation.parameters import Parameter
from clv_models.notes import Note
from clv_models.purchases import poisson
from clv_models.purchases.fit import PurchaseFit
from clv_models.purchases.rules import Rule, SteadyOutlook
from clv_models.purchases.typical import spread_notes

# Shares of each customer's age: from the past up to the first, the rule forecasts up to the second.
_BACKTESTS = ((1 / 2, 3 / 4), (3 / 4, 1.0))
_HARDLY_FORGETS = 30
_NO_FORGETTING = Note(
    "no_forgetting", "The fit finds old purchases as telling as recent ones, so it is much like the NBD."
)


@dataclass(frozen=True, kw_only=True)
class RecentRate(Rule, LikelihoodModel[CustomerBase, PurchaseFit]):
    """A purchase rate that weights recent weeks more, shrunk towards that of the base.

    A purchase or a moment that lies u in the past has the weight 2^(−u / half_life). A customer goes on for ever at::

        (r + weighted repeat purchases) / (alpha + weighted time)

    The parameters are ``r``, ``alpha`` and ``half_life``. They are those that best forecast each of the last two
    quarters of every customer's history from what came before. This is the NBD's posterior mean with exponential
    forgetting. It takes no options, and needs a base made from transactions. As a rule of thumb, it can't simulate
    or value new customers.

    Examples
    --------
    >>> fit = clv.RecentRate().fit(base)
    >>> list(fit.params.index)
    ['r', 'alpha', 'half_life']
    >>> round(float(fit.predict(horizon=52)["expected_purchases"].mean()), 1)
    1.5
    """

    name = "recent_rate"
    title = "Recent rate"
    tags = Rule.tags.but(enough_customers=50_000, maximises_likelihood=True)

    def parameters(self, scale: float) -> list[Parameter]:
        return [*poisson.gamma_rate("r", "alpha", scale), Parameter("half_life", scale, low=1e-3, high=1e3)]

    def outlook(self, estimate: Estimate, base: CustomerBase, reach: float) -> SteadyOutlook:
        shape, time, _, _ = _PastPurchases.of(base, 1.0).posterior(np.array(estimate.values))
        return SteadyOutlook(np.ones(len(base)), shape / time, shape)

    def likelihood(self, data: CustomerBase) -> Likelihood:
        backtests = []
        for start, stop in _BACKTESTS:
            past = _PastPurchases.of(data, start)
            count = _PastPurchases.of(data, stop).count - past.count
            backtests.append((past, count, np.flatnonzero(count), (stop - start) * data.T))

        def weighted(weights: Floats) -> Weighted:
            def evaluate(values: Floats) -> tuple[float, Floats]:
                total, gradient = 0.0, np.zeros(3)
                for past, count, some, length in backtests:
                    shape, time, shape_derivative, time_derivative = past.posterior(values)
                    by_shape, by_time = -np.log1p(length / time), (shape * length / time - count) / (time + length)
                    terms = shape * by_shape - count * np.log(time + length)
                    terms[some] += special.gammaln(count[some]) - special.betaln(shape[some], count[some])
                    by_shape[some] += special.digamma(shape[some] + count[some]) - special.digamma(shape[some])
                    total += dot(weights, terms)
                    derivatives = by_shape, by_time, by_shape * shape_derivative + by_time * time_derivative
                    gradient += [dot(weights, each) for each in derivatives]
                return total, gradient

            return Weighted(evaluate, weights.sum(), dot(weights, (data.x + 1).astype(float)))

        age = float(np.average(data.T, weights=data.weights)) or 1.0
        gap = age / (float(np.average(data.x, weights=data.weights)) or 1.0)

        def boundary_notes(values: Floats) -> list[Note]:
            notes = [_NO_FORGETTING] if values[2] > _HARDLY_FORGETS * age else []
            return notes + spread_notes(values[0], "buy", "r and alpha")

        starts = [np.array([0.3, 0.5 * gap, age / 3]), np.array([1.0, gap, 3 * age])]
        return Likelihood(self.parameters(age), starts, weighted, boundary_notes)


@dataclass(frozen=True, eq=False)
class _PastPurchases:
    """The repeat purchases up to a share of each customer's age."""

    customer: Ints
    ago: Floats
    age: Floats

    @classmethod
    def of(cls, base: CustomerBase, share: float) -> "_PastPurchases":
        def derive() -> "_PastPurchases":
            log = base._ledger(RecentRate.title)
            repeats, first = log.repeats, log.totals.first_tick
            customer = log.customer[repeats]
            ago = (share * (base._end_tick - first) + first)[customer] - log.ticks[repeats]
            return cls(customer[ago >= 0], ago[ago >= 0] / base._clock.ticks_per_unit, share * base.T)

        return base._remember(("past", share), derive)

    @property
    def count(self) -> Floats:
        return np.bincount(self.customer, minlength=len(self.age)).astype(np.float64)

    def posterior(self, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The shape and rate of each customer's gamma distribution, and their derivatives in the half-life."""
        r, alpha, half_life = values
        decay, size = math.log(2) / half_life, len(self.age)
        kept, time = np.exp(-decay * self.ago), -np.expm1(-decay * self.age) / decay
        shape_derivative = sum_by(self.customer, kept * self.ago, size) * decay / half_life
        time_derivative = (time - self.age * np.exp(-decay * self.age)) / half_life
        return r + sum_by(self.customer, kept, size), alpha + time, shape_derivative, time_derivative
