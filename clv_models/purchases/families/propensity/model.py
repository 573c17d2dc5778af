"""The propensity family: its options, its fit, and what it keeps."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any, Literal

import numpy as np

from clv_models.arrays import Floats, distinct_rows, sum_by
from clv_models.customers.base import CustomerBase
from clv_models.customers.opening import Opening
from clv_models.customers.unknown_age import opening_of, share_of_old
from clv_models.errors import InputError
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.parameters import Parameter
from clv_models.notes import Note
from clv_models.purchases.families.propensity.curves import Curves, Design
from clv_models.purchases.families.propensity.future import Future
from clv_models.purchases.families.propensity.gaps import Gaps
from clv_models.purchases.families.propensity.likelihood import maximise
from clv_models.purchases.families.propensity.outlook import PropensityOutlook
from clv_models.purchases.fit import PurchaseFit
from clv_models.purchases.model import PurchaseModel

_NOT_CONVERGED = Note("not_converged", "The search did not converge, so these estimates can't be trusted.")


@dataclass(frozen=True, kw_only=True)
class Propensity(PurchaseModel):
    """Smooth curves of the propensity to buy, under which a customer who has lapsed can return.

    After Dew and Ansari (2018), "Bayesian nonparametric customer base analysis with model-based visualizations",
    with penalised splines in place of Gaussian processes. A customer buys at the rate::

        ν · exp(f(time since the last purchase) + g(age at the last purchase) + h(n)),    ν ~ Gamma(r, r)

    where n is the number of repeat purchases so far. f has a bump at each anniversary of the last purchase, and h
    stops changing at n = 32. A purchase is the last for good with the odds a·(1 + n)^b, which lets a frequent buyer's
    long silence end their forecast. Customers who may have bought before the log began have an effect of their own,
    and are moved towards the old end of g.

    Past the oldest customer's age, g is flat and the rate falls at least as fast as 1 / time since the last purchase.
    Nothing is counted past 100 years.

    The one parameter is ``r``, and `plots.propensity_curves` shows the curves. ``p_alive`` is the chance of ever buying
    again. The family needs a base made from transactions, and can't simulate or value new customers.

    Parameters
    ----------
    anniversaries : bool
        Whether f has its bumps. They need a log of over 410 days.
    attrition : float
        The share of customers who leave for good each year, from a year ahead on, beside those whom the fit expects to.

    Notes
    -----
    `attrition` is an assumption, and isn't fitted. Where nobody ever leaves, the default of 0.1 about halves the value
    for life. Where customers wear out with age and the log is too short to show it, the value is too high.

    Forecasts come from a recursion on a grid, with no random numbers. A frequent buyer's value for life can be a few
    percent above the formula's. The distribution of counts has the model's chance of none, mean and variance, and a
    negative binomial shape. The family takes no covariates.

    Examples
    --------
    >>> fit = clv.Propensity().fit(base)
    >>> list(fit.params.index)
    ['r']
    >>> list(fit.predict(horizon=52).columns)
    ['p_alive', 'expected_purchases', 'discounted_purchases']
    """

    anniversaries: bool = True
    attrition: float = 0.1

    name = "propensity"
    title = "Propensity"
    tags = PurchaseModel.tags.but(values_new_customers=False, enough_customers=10_000)

    def __post_init__(self) -> None:
        if not (isinstance(self.attrition, Real) and 0 < self.attrition < 1):
            message = f"attrition must be between 0 and 1, such as 0.1 for 10% a year, not {self.attrition!r}."
            raise InputError(message, code="bad_argument", argument="attrition")
        if not isinstance(self.anniversaries, bool):
            message = f"anniversaries must be True or False, not {self.anniversaries!r}."
            raise InputError(message, code="bad_argument", argument="anniversaries")

    def parameters(self, scale: float) -> list[Parameter]:
        return [Parameter("r")]

    def obstacle(self, base: CustomerBase) -> Note | Literal[""]:
        if base._log is not None:
            return ""
        return Note("needs_transactions", f"{self.title} learns from the date of each purchase, which a summary lacks.")

    def fit(self, data: CustomerBase) -> PurchaseFit:
        self.check_data(data)
        if obstacle := self.obstacle(data):
            raise InputError(obstacle, code=obstacle.code, family=self.name)
        base = data._only(data.weights > 0)
        design = Design(math.ceil(round(base.T.max() * base.clock.days, 9)) or 1, self.anniversaries)
        opening = seen.to_dict() if (seen := opening_of(base)) else None
        base = _with_equal_customers_merged(base)
        found = maximise(design, Gaps.of(base), _share_of_old(base, opening), base.weights)
        estimate = Estimate(
            names=("r",),
            values=(found.r,),
            kkt1=found.converged,
            evaluations=found.evaluations,
            starts=1,
            notes=() if found.converged else (_NOT_CONVERGED,),
            state={"curves": found.curves.to_state(), "opening": opening},
        )
        return self.make_fit(data, estimate)

    def outlook(self, estimate: Estimate, base: CustomerBase, reach: float) -> PropensityOutlook:
        if not estimate.state:
            message = f"{self.title} learns its curves from data, so it can't predict from given parameters. Use fit."
            raise InputError(message, code="needs_fit", family=self.name)
        future = _future(json.dumps(estimate.state["curves"]), estimate.values[0], self.attrition)
        opening = estimate.state["opening"]
        return base._remember(
            (future, json.dumps(opening)), lambda: PropensityOutlook(future, base, _share_of_old(base, opening))
        )


@lru_cache(maxsize=16)
def _future(curves: str, r: float, attrition: float) -> Future:
    """One for all the outlooks of a fit, so that they share its tables."""
    return Future(Curves.from_state(json.loads(curves)), r, attrition)


def _with_equal_customers_merged(base: CustomerBase) -> CustomerBase:
    """One-time buyers, who are most of many bases, differ only in their age."""
    example, group = distinct_rows(np.where(base.x > 0, np.arange(len(base)), -1), base.T)
    weights = np.zeros(len(base))
    weights[example] = sum_by(group, base.weights, len(example))
    return base.with_weights(weights)._only(weights > 0)


def _share_of_old(base: CustomerBase, opening: Mapping[str, Any] | None) -> Floats:
    """By the opening of the log that was fitted, and never by that of the base at hand."""
    return np.zeros(len(base)) if opening is None else share_of_old(base, Opening.from_dict(opening))
