"""Pareto/NBD, corrected by boosted trees that learn from its past errors."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, dot
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError, whole_number
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.optimiser import Search
from clv_models.estimation.parameters import Parameter
from clv_models.notes import Note
from clv_models.purchases.families.boosted import features, trees
from clv_models.purchases.families.boosted.examples import examples_of, learnable_horizon
from clv_models.purchases.families.boosted.fit import BoostedFit
from clv_models.purchases.families.boosted.outlook import CorrectedOutlook
from clv_models.purchases.families.pareto_nbd import ParetoNBD
from clv_models.purchases.fit import PurchaseFit
from clv_models.purchases.model import PurchaseModel
from clv_models.purchases.newcomers import Unseen
from clv_models.purchases.outlook import Outlook

_PLAIN = ParetoNBD()
_CUSTOMERS_FOR_TREES = 20_000
_NEEDS_LOG = Note("needs_transactions", "The trees learn at earlier dates, so they need a base made from transactions.")
_TOO_LITTLE = Note(
    "too_little_to_learn",
    "The log has too few purchases at earlier dates for trees, so the forecasts are Pareto/NBD's.",
)
_NO_GAIN = Note("no_correction", "The trees didn't help for held-out customers, so the forecasts are Pareto/NBD's.")


@dataclass(frozen=True, kw_only=True)
class Boosted(PurchaseModel):
    """Pareto/NBD, corrected by boosted trees that learn from its past errors.

    Pareto/NBD is fitted at up to four earlier dates, and its forecasts, scaled to each date's actual total, are the
    offsets of Poisson trees. Their features are the history, the amounts and the customer table, and higher amounts
    never lower the score. Where Pareto/NBD expects m purchases within the learned horizon h, and the trees give the
    score g, its rate at the time t is multiplied by::

        1 + (c − 1) · min(1, exp(1 − t / h)),    c = level · exp(strength · g · 10 / (10 + m))

    So heavy buyers are corrected less, and the far future is Pareto/NBD's. The strength, from 0 to 1, is that which
    best predicts held-out customers, and the trees are dropped if they gain less than a standard error. The level
    keeps Pareto/NBD's total for the training customers within h.

    The parameters ``r``, ``alpha``, ``s`` and ``beta`` are Pareto/NBD's, and so are new customers and simulations.
    The bootstrap refits the parameters, and keeps the trees. The fit's ``importances()`` says which features matter.

    Parameters
    ----------
    horizon : float, optional
        How many time units ahead the trees learn to forecast, by default a year. It is cut to a third of the log.
    features : sequence of str, optional
        The columns of the customer table to learn from, by default all. They must have been known at each customer's
        first purchase, or the trees learn from the future.
    seed : int, default 0
        For the sample of customers, the folds and the trees.

    Notes
    -----
    The trees learn from a sample of 20,000 customers, with these features:

    - Pareto/NBD's ``p_alive`` and ``expected_purchases``.
    - ``repeat_purchases``, in all and in the last 30, 91 and 365 days, and ``recent_share``, their share in the last
      third of the customer's age.
    - The time since the last purchase, as ``days_since_last``, and as ``gaps_since_last`` in the customer's mean gaps.
    - ``relative_age``, the age as a share of the log's length.
    - The mean, first, last and total amount, net of refunds, as multiples of the median at that date. An unknown amount
      counts as the median.
    - The customer table's numbers, and its 30 commonest categories. Rare and unseen categories are treated alike. A fit
      needs only the columns that its trees split on, ``fit.model.variables``.

    The strength is chosen in three folds, or in fewer once the gain is four standard errors. The factor c multiplies
    the odds of being alive, and the rest of it the rate of those who are, so ``p_alive``, the counts' distribution and
    their mean agree. A fit with no trees has the note ``no_correction``, or with too few early purchases,
    ``too_little_to_learn``.

    It needs a base made from transactions. The trees can't learn that a large order delays the next. Their test holds
    out customers and not dates, so a pattern that has since changed passes it.

    References
    ----------
    Friedman (2001) for gradient boosting. The trees are LightGBM's (Ke et al. 2017).

    Examples
    --------
    Here members start to buy three times as often in the autumn of 2020, and the trees find it.

    >>> table = pd.DataFrame({"customer_id": base.ids, "member": base.ids % 2})
    >>> late = orders[(orders["customer_id"] % 2 == 1) & (orders["date"] > "2020-10-01")]
    >>> log = pd.concat([late.assign(date=late["date"] - pd.Timedelta(days=days)) for days in (9, 20)] + [orders])
    >>> fit = clv.Boosted(horizon=26).fit(clv.CustomerBase.from_transactions(log).with_covariates(table))
    >>> fit.model.variables
    {'member'}
    """

    horizon: float | None = None
    features: Sequence[str] | None = None
    seed: int = 0
    _used: Sequence[str] | None = field(default=None, repr=False, compare=False)
    """After a fit, the columns that the trees split on."""

    name = "boosted"
    title = "Boosted Pareto/NBD"
    tags = PurchaseModel.tags.but(enough_customers=50_000)
    fit_type = BoostedFit

    def __post_init__(self) -> None:
        if self.horizon is not None and not (isinstance(self.horizon, Real) and 0 < self.horizon < math.inf):
            message = f"horizon must be a number of time units above 0, not {self.horizon!r}."
            raise InputError(message, code="bad_argument", argument="horizon")
        whole_number(self.seed, "seed", 0)
        # Options get one form, whether a user or a saved fit gave them.
        for option in ("features", "_used"):
            names = getattr(self, option)
            if names is not None and not isinstance(names, Iterable):
                message = f"features must be a list of columns of the customer table, not {names!r}."
                raise InputError(message, code="bad_argument", argument="features")
            if names is not None:
                object.__setattr__(self, option, (names,) if isinstance(names, str) else tuple(names))

    @property
    def variables(self) -> set[str]:
        return set((self.features or ()) if self._used is None else self._used)

    def parameters(self, scale: float) -> list[Parameter]:
        return _PLAIN.parameters(scale)

    def obstacle(self, base: CustomerBase) -> str:
        return _NEEDS_LOG if base._log is None else ""

    def fit(self, data: CustomerBase) -> PurchaseFit:
        self.check_data(data)
        data._ledger(self.title)
        plain = _PLAIN.fit(data).estimate
        sample = data._only(data.weights > 0).sample(_CUSTOMERS_FOR_TREES, seed=self.seed)
        state, notes = self._learn(plain, sample)
        estimate = replace(plain, log_likelihood=math.nan, notes=(*plain.notes, *notes), state=state)
        used = [column["name"] for column in state.get("columns", ()) if column["is_used"]]
        return replace(self, _used=used).make_fit(data, estimate)

    def _learn(self, plain: Estimate, base: CustomerBase) -> tuple[dict[str, Any], list[Note]]:
        """The fit's state, or no state and a note that says why."""
        levels = features.levels_of(base, list(base._covariates.static) if self.features is None else self.features)
        horizon = learnable_horizon(base, self.horizon or base.clock.units_a_year)
        if (examples := examples_of(base, horizon, levels)) is None:
            return {}, [_TOO_LITTLE]
        position = {name: i for i, name in enumerate(levels, len(examples.names) - len(levels))}
        categorical = [position[name] for name, each in levels.items() if each is not None]
        if (grown := trees.grow(examples, categorical, self.seed)) is None:
            return {}, [_NO_GAIN]
        shares = pd.Series(grown.gains / grown.gains.sum()).groupby(np.array(examples.names), sort=False).sum()
        state = {
            "trees": grown.text,
            "strength": grown.strength,
            "horizon": horizon,
            "start_tick": base._start_tick,
            "usual_amounts": features.usual_amounts(base),
            "columns": [
                {"name": name, "levels": each, "is_used": grown.gains[position[name]] > 0}
                for name, each in levels.items()
            ],
            "importances": shares.to_dict(),
        }
        outlook = _PLAIN.outlook(plain, base, 0.0)
        expected = base.weights * outlook.purchases(horizon)[outlook.row_of_customer]
        corrected = dot(expected, _factors(state, base, outlook))
        return state | {"level": expected.sum() / corrected if corrected else 1.0}, []

    def outlook(self, estimate: Estimate, base: CustomerBase, reach: float) -> Outlook:
        plain, state = _PLAIN.outlook(estimate, base, reach), estimate.state
        # A customer who is yet to be acquired has neither a past nor an amount for the trees to go by.
        if "trees" not in state or not (base.T.any() or base._ledger(self.title).paid.any()):
            return plain
        factors = base._remember(
            (self.name, estimate.values, repr(state)), lambda: state["level"] * _factors(state, base, plain)
        )
        if not base.has_amounts:  # nothing is known of a new customer, who is left to Pareto/NBD
            factors = np.where(base.T == 0, 1.0, factors)
        return CorrectedOutlook(plain, estimate.values, factors, state["horizon"])

    def refits(
        self, data: CustomerBase, estimate: Estimate, search: Search, samples: Iterable[Floats]
    ) -> Iterator[tuple[Self, Estimate] | None]:
        for refit in _PLAIN.refits(data, estimate, search, samples):
            yield None if refit is None else (self, replace(refit[1], log_likelihood=math.nan, state=estimate.state))

    def newcomers(self, estimate: Estimate, base: CustomerBase, reach: float) -> Unseen:
        return _PLAIN.newcomers(estimate, base, reach)

    def simulate_base(self, values: Floats, base: CustomerBase, random: np.random.Generator) -> pd.DataFrame:
        return _PLAIN.simulate_base(values, base, random)

    def rate_distributions(self, values: Floats, base: CustomerBase | None, unit: str) -> dict[str, Any]:
        return _PLAIN.rate_distributions(values, base, unit)


def _factors(state: Mapping[str, Any], base: CustomerBase, plain: Outlook) -> Floats:
    """The trees' factor for each customer, before the level."""
    found = features.from_log(base, plain, state["horizon"], state["start_tick"], state["usual_amounts"])
    table = [
        features.table_column(base, each["name"], each["levels"]) if each["is_used"] else np.zeros(len(base))
        for each in state["columns"]
    ]
    matrix = np.stack([*found.values(), *table], axis=1, dtype=np.float32)
    logs = trees.log_factors(state["trees"], state["strength"], matrix, found["expected_purchases"])
    # In steps of 1%, many customers share a row of the outlook.
    return np.exp(np.round(logs, 2))
