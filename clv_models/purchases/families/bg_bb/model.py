"""BG/BB (Fader, Hardie and Shang 2010): one chance to buy in each period, such as a yearly appeal."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, dot, sum_by
from clv_models.customers.base import CustomerBase
from clv_models.customers.chances import Chances, chance_ends
from clv_models.customers.clock import Clock
from clv_models.errors import InputError
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.likelihood import Likelihood, Weighted
from clv_models.estimation.maximum_likelihood import LikelihoodModel
from clv_models.estimation.parameters import Parameter
from clv_models.kernels import discrete
from clv_models.notes import Note
from clv_models.purchases.families.bg_bb.outlook import DiscreteOutlook, by_row
from clv_models.purchases.fit import PurchaseFit
from clv_models.purchases.model import PurchaseModel
from clv_models.purchases.set_chances import FEW_MERGED, period_of_chances
from clv_models.purchases.typical import attrition_notes, spread_notes

_AUTO = "auto"


class BGBBFit(PurchaseFit):
    """A fitted `BGBB`. It has every method of `PurchaseFit`, and `buying_chance`."""

    model: "BGBB"

    def buying_chance(self, base: CustomerBase | None = None) -> pd.Series:
        """Estimate each customer's chance of buying in a period while alive.

        Parameters
        ----------
        base : CustomerBase, optional
            The customers, by default those that were fitted.

        Returns
        -------
        pandas.Series
            The posterior mean, by customer.
        """
        base = self._data_or_own(base)
        chances = self.model._chances(base)
        mean = by_row(self._values, chances)[discrete.MEAN_P]
        return pd.Series(mean[chances.row_of_customer], index=base.ids, name="buying_chance")


@dataclass(frozen=True, kw_only=True)
class BGBB(PurchaseModel, LikelihoodModel[CustomerBase, PurchaseFit]):
    """BG/BB: customers have one chance to buy in each period, such as a yearly appeal.

    Before each chance a customer leaves with the probability θ, and if still alive buys with the probability p. Across
    customers, p ~ Beta(alpha, beta) and θ ~ Beta(gamma, delta). A customer who took x of n chances, the last of them
    being chance m, has the likelihood::

        L = E[p^x · (1 − p)^(n − x) · (1 − θ)^n + Σ p^x · (1 − p)^(i − x) · θ · (1 − θ)^i],  for i from m to n − 1

    The parameters are ``alpha``, ``beta``, ``gamma`` and ``delta``. Purchases in one period count as one, and P(alive)
    is that for the next chance.

    Parameters
    ----------
    period : str, optional
        The time unit of the chances, by default the base's. Periods are counted back from the base's end. ``"auto"``
        takes the longest of year, month and week in which customers hardly ever buy twice.

    Notes
    -----
    Months and years follow the calendar. ``"auto"``, which the pipeline uses, accepts a period that loses at most 2% of
    the repeat purchases, and the pipeline skips the family if there is none. A purchase is discounted from its period's
    end, and part of a period gets that part of it.

    References
    ----------
    Fader, Hardie and Shang (2010).

    Examples
    --------
    >>> fit = clv.BGBB(period="month").fit(base)
    >>> list(fit.params.index)
    ['alpha', 'beta', 'gamma', 'delta']
    >>> round(float(fit.buying_chance().mean()), 1)
    0.3
    """

    period: str | None = None

    name = "bg_bb"
    title = "BG/BB"
    fit_type = BGBBFit
    tags = PurchaseModel.tags.but(screening={"period": _AUTO}, maximises_likelihood=True, has_set_chances=True)

    def __post_init__(self) -> None:
        if self.period not in (None, _AUTO):
            Clock(str(self.period))

    def _chances(self, base: CustomerBase) -> Chances:
        return Chances.of(base, self.period or base.time_unit)

    def learned_from(self, data: CustomerBase) -> Self:
        if self.period != _AUTO:
            return self
        if obstacle := self.obstacle(data):
            raise InputError(obstacle, code=obstacle.code, **obstacle.fields)
        return replace(self, period=period_of_chances(data))

    def obstacle(self, base: CustomerBase) -> Note | Literal[""]:
        if self.period != _AUTO or period_of_chances(base):
            return ""
        return Note(
            "no_set_chances",
            "Customers often buy more than once a week, month or year, so there are no set chances to buy.",
        )

    def require_information(self, data: CustomerBase) -> None:
        super().require_information(data)
        chances = self.learned_from(data)._chances(data)
        if not data.weights[chances.taken[chances.row_of_customer] > 0].any():
            raise InputError(
                f"No customer buys again in a later period, so {self.title} can't be fitted.",
                code="no_repeat_purchases",
            )

    def parameters(self, scale: float) -> list[Parameter]:
        return [Parameter("alpha"), Parameter("beta", high=1e9), Parameter("gamma"), Parameter("delta", high=1e9)]

    def likelihood(self, data: CustomerBase) -> Likelihood:
        chances = self._chances(data)

        def weighted(customer_weights: Floats) -> Weighted:
            weights = sum_by(chances.row_of_customer, customer_weights, len(chances.taken))

            def evaluate(values: Floats) -> tuple[float, Floats]:
                rows = by_row(values, chances)
                gradient = np.einsum("ij,j->i", rows[discrete.GRADIENT], weights)
                return dot(weights, rows[discrete.LOG_LIKELIHOOD]), gradient

            return Weighted(evaluate, weights.sum(), dot(weights, (chances.taken + 1).astype(float)))

        def boundary_notes(values: Floats) -> list[Note]:
            alpha, beta, gamma, delta = values
            later = np.arange(1, chances.were.max() + 2)
            leaving = 1 - np.prod((delta + later) / (gamma + delta + later))
            notes = attrition_notes(leaving, min(gamma, delta), "gamma and delta")
            return notes + spread_notes(min(alpha, beta), "buy", "alpha and beta")

        taken, were = (
            np.average(each[chances.row_of_customer], weights=data.weights) + 0.1
            for each in (chances.taken, chances.were)
        )
        odds = were / taken
        starts = [(1.0, 0.5 * odds, 0.7, 0.5 * were), (1.0, 0.3 * odds, 0.1, 0.3), (1.0, odds, 3.0, 30 * were)]
        notes = []
        if (merged := chances.merged_share(data)) > FEW_MERGED:
            text = (
                f"{merged:.0%} of the repeat purchases share a period with another, and count as one. "
                "The forecast is of periods with a purchase."
            )
            notes.append(Note("merged_purchases", text, share=float(merged)))
        return Likelihood(self.parameters(1.0), list(np.array(starts)), weighted, boundary_notes, notes)

    def outlook(self, estimate: Estimate, base: CustomerBase, reach: float) -> DiscreteOutlook:
        per_unit = base._clock.days / Clock(self.period or base.time_unit).days
        return DiscreteOutlook(np.array(estimate.values), self._chances(base), per_unit)

    def simulate_base(self, values: Floats, base: CustomerBase, random: np.random.Generator) -> pd.DataFrame:
        # A purchase is dated on the last day of its period.
        first_ticks = base._ledger("A simulation of a base").totals.first_tick
        ends = chance_ends(base, self.period or base.time_unit)
        first = np.searchsorted(ends, first_ticks)
        buying, leaving = (random.beta(a, b, len(base)) for a, b in values.reshape(2, 2))
        had = np.minimum(random.geometric(np.maximum(leaving, 1e-15)) - 1, len(ends) - 1 - first)
        customer = np.repeat(np.arange(len(base)), had + 1)
        chance = np.arange(len(customer)) - np.searchsorted(customer, customer)
        ticks = np.where(chance == 0, first_ticks[customer], ends[first[customer] + chance])
        made = (chance == 0) | (random.random(len(customer)) < buying[customer])
        return pd.DataFrame({"customer_id": base.ids[customer[made]], "date": base._clock.dates(ticks[made])})

    def rate_distributions(self, values: Floats, base: CustomerBase | None, unit: str) -> dict[str, Any]:
        from scipy import stats  # slow to import, and only plots need it

        period = self.period or unit
        return {
            f"Chance of buying in a {period} while active": stats.beta(*values[:2]),
            f"Chance of leaving in a {period}": stats.beta(*values[2:]),
        }
