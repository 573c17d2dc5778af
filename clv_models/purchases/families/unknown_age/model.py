"""Pareto/NBD in which some customers had bought before the log began."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, Ints, sum_by
from clv_models.customers.base import CustomerBase
from clv_models.customers.opening import Opening
from clv_models.customers.unknown_age import opening_of
from clv_models.errors import InputError
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.likelihood import Likelihood, Weighted
from clv_models.estimation.maximum_likelihood import LikelihoodModel
from clv_models.estimation.parameters import Parameter
from clv_models.notes import Note
from clv_models.purchases import poisson
from clv_models.purchases.closed_form.rate_outlook import AtArrival
from clv_models.purchases.families.unknown_age.mixture import (
    PLAIN,
    Mixture,
    MixtureAtArrival,
    MixtureOutlook,
    plain_outlook,
)
from clv_models.purchases.fit import PurchaseFit
from clv_models.purchases.model import PurchaseModel
from clv_models.purchases.newcomers import Unseen
from clv_models.purchases.outlook import Outlook
from clv_models.purchases.simulation import as_log

_NO_OLD_CUSTOMERS = Note(
    "no_old_customers", "Nothing shows that customers had bought before the log began, so plain Pareto/NBD serves."
)
# Where hardly anybody is new, the ratio of old customers to new ones says no more than that they are very old.
_MOST_OLD = 0.95
# The search on a large base starts on a sample of this size.
_PILOT = 3000


@dataclass(frozen=True, kw_only=True)
class UnknownAgeParetoNBD(PurchaseModel, LikelihoodModel[CustomerBase, PurchaseFit]):
    """Pareto/NBD for a log that starts mid-business, where a first purchase may be an old customer's repeat.

    A customer first seen a time w after the log's start is old with the chance p(w), which is read from the log's
    opening, and otherwise new. An old customer was alive at the start, at the age A, and so has λ ~ Gamma(r, alpha) and
    μ ~ Gamma(s, beta + A). With L as Pareto/NBD's likelihood, and f as the density of the wait w::

        (1 − p(w)) · L(x, t_x, T | r, alpha, s, beta)  +  p(w) · L(x + 1, t_x + w, T + w | r, alpha, s, beta + A) / f(w)
        f(w) = r / (alpha + w) · (alpha / (alpha + w))^r · ((beta + A) / (beta + A + w))^s

    The parameters ``r``, ``alpha``, ``s`` and ``beta`` are those of truly new customers. Where the log starts with the
    business, or has no dates, `obstacle` says so, and a fit is that of `ParetoNBD`. It takes no covariates.

    Parameters
    ----------
    old_age_days : float, optional
        A: the typical age of the old customers when the log starts, in days. By default it is the time that as many
        new customers take to arrive, which by Little's law is how long customers stay in a steady business.

    Notes
    -----
    A log counts as starting mid-business on two signs, and the fainter one is, the more is asked of the other:

    - A wave of first purchases: their rate in the log's first twelfth, over that in the rest of its first third.
    - Frequent buyers come first. Among the customers of the first third, it is the rate of repeats of the earliest
      quarter over the others', with Fisher's test of the most frequent buyers' order of arrival.

    Then p(w) = 1 − q(end) / q(w). Here q is the share of first purchases among all purchases, made never to rise, and
    q(end) is that of the log's last quarter. The bootstrap keeps p(w) and A as they are.

    Limits:

    - p(w) is too low where old customers still turn up in the log's last quarter, as in a short log or with rare
      purchases.
    - If the business began only months before the log, the default A is too high and lifetime values are too low.
    - It needs dates, 50 customers in the first third, and first purchases in the second half. So it is for a whole
      base, whose fit serves any cohort. Elsewhere, and with sign-ups, it gives the obstacle ``no_old_customers``.
    - A very strong seasonal peak at a new business's start can look like old customers.

    References
    ----------
    Schmittlein, Morrison and Colombo (1987), for Pareto/NBD. Little (1961).

    Examples
    --------
    A log of which the first three years are lost:

    >>> params = {"r": 0.7, "alpha": 7.0, "s": 0.7, "beta": 25.0}
    >>> log = clv.ParetoNBD().simulate(params, customers=4000, periods=208, acquisition_periods=208)
    >>> late = clv.CustomerBase.from_transactions(log[log["date"] >= "2023-01-01"])
    >>> [note.code for note in late.cautions()]
    ['starts_mid_business']
    >>> fit, plain = clv.UnknownAgeParetoNBD().fit(late), clv.ParetoNBD().fit(late)
    >>> bool(fit.log_likelihood > plain.log_likelihood)
    True
    """

    old_age_days: float | None = None
    _learned: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    name = "pareto_nbd_unknown_age"
    title = "Pareto/NBD of unknown age"
    tags = PurchaseModel.tags.but(maximises_likelihood=True, enough_customers=50_000, kind="unknown_age")

    def __post_init__(self) -> None:
        age = self.old_age_days
        if age is not None and not (isinstance(age, Real) and 0 <= age < math.inf):
            message = f"old_age_days must be a number of 0 or more, not {age!r}."
            raise InputError(message, code="bad_argument", argument="old_age_days")

    def obstacle(self, base: CustomerBase) -> Note | Literal[""]:
        return _NO_OLD_CUSTOMERS if opening_of(base) is None else ""

    def learned_from(self, data: CustomerBase) -> Self:
        if (opening := opening_of(data)) is None:
            return replace(self, _learned={})
        share, length = min(opening.share, _MOST_OLD), float(data.T.max()) * data.clock.days
        age = length * share / (1 - share) if self.old_age_days is None else float(self.old_age_days)
        return replace(self, _learned={"opening": opening.to_dict(), "old_age_days": age})

    def _mixture(self, base: CustomerBase) -> Mixture | None:
        """None where all are new. Customers without dates are taken to be."""
        if not self._learned or base._log is None:
            return None
        opening, age = Opening.from_dict(self._learned["opening"]), self._learned["old_age_days"] / base.clock.days
        return base._remember((opening, age), lambda: Mixture.of(base, opening, age))

    def parameters(self, scale: float) -> list[Parameter]:
        return PLAIN.parameters(scale)

    def likelihood(self, data: CustomerBase) -> Likelihood:
        plain, mixture = PLAIN.likelihood(data), self._mixture(data)
        if mixture is None:
            return replace(plain, notes=[_NO_OLD_CUSTOMERS])

        def weighted(customer_weights: Floats) -> Weighted:
            weights = sum_by(mixture.row_of_customer, customer_weights, len(mixture.wait))
            sizes = plain.weighted(customer_weights)
            return sizes._replace(evaluate=lambda values: mixture.value_and_gradient(values, weights))

        def pilot() -> tuple[Likelihood, Floats] | None:
            sample = data.sample(_PILOT) if len(data) >= 10 * _PILOT else None
            return None if sample is None else (self.likelihood(sample), sample.weights)

        def boundary_notes(values: Floats) -> Sequence[Note]:
            """They speak of the typical customer, who may be an old one."""
            is_mostly_old = self._learned["opening"]["share"] > 0.5
            return plain.boundary_notes(mixture.of_old(values) if is_mostly_old else values)

        return replace(plain, weighted=weighted, pilot=pilot, boundary_notes=boundary_notes)

    def outlook(self, estimate: Estimate, base: CustomerBase, reach: float) -> Outlook:
        mixture = self._mixture(base)
        if mixture is None:
            return PLAIN.outlook(estimate, base, reach)
        return MixtureOutlook(mixture, np.array(estimate.values))

    def newcomers(self, estimate: Estimate, base: CustomerBase, reach: float) -> Unseen:
        mixture = self._mixture(base)
        if mixture is None:
            return PLAIN.newcomers(estimate, base, reach)
        values, old = np.array(estimate.values), base.weights * mixture.prior[mixture.row_of_customer]
        return MixtureAtArrival(
            AtArrival(plain_outlook(values, mixture.new.at_arrival), base.weights - old),
            AtArrival(plain_outlook(mixture.of_old(values), mixture.old_at_arrival()), old),
        )

    def simulate_base(self, values: Floats, base: CustomerBase, random: np.random.Generator) -> pd.DataFrame:
        mixture = self._mixture(base)
        if mixture is None:
            return PLAIN.simulate_base(values, base, random)
        r, alpha, s, beta = values
        wait, prior = mixture.wait[mixture.row_of_customer], mixture.prior[mixture.row_of_customer]

        def draw(arrived: Floats, age: Floats) -> tuple[Ints, Floats]:
            is_old = random.random(len(age)) < prior
            buying = random.gamma(r + is_old, 1 / (alpha + is_old * wait))
            leaving = random.gamma(s, 1 / (beta + is_old * (mixture.age + wait)))
            with np.errstate(divide="ignore", over="ignore"):
                lives = random.exponential(size=len(age)) / leaving
            return poisson.draw_purchases(buying, np.minimum(lives, age), random)

        return as_log(base, draw, random)

    def rate_distributions(self, values: Floats, base: CustomerBase | None, unit: str) -> dict[str, Any]:
        return PLAIN.rate_distributions(values, base, unit)
