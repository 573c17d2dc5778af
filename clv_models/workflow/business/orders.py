"""A business whose customers buy when they like, and leave unseen."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from clv_models.arrays import Bools, Floats, Ints
from clv_models.blending.blend import Blend, members_of, unseen_attrition_of
from clv_models.customers.base import CustomerBase
from clv_models.notes import Note
from clv_models.purchases.fit import PurchaseFit
from clv_models.questions.new_customers import new_customer_value
from clv_models.questions.segments import rfm_segments
from clv_models.wording import amount
from clv_models.workflow import cautions
from clv_models.workflow.business.protocol import AT_RISK, LOST, LOYAL, NEW, OCCASIONAL, SHARE, Business
from clv_models.workflow.dataset import Dataset
from clv_models.workflow.features import with_unseen
from clv_models.workflow.fitting import attempt
from clv_models.workflow.forecasting import Fits
from clv_models.workflow.members import formula_variables
from clv_models.workflow.options import Options
from clv_models.workflow.results import PURCHASES, Choice

# Attrition shows only with time.
_ENOUGH_AGE = pd.Timedelta(weeks=26)
_FAR = 1.5
_STANDARD_ERRORS = 3
IN_DOUBT = (0.1, 0.7)
"""Below these chances of being active a customer is as good as gone, and above them not in doubt."""
# The least chance of a purchase within a year, for one who isn't lost.
_FAINT_CHANCE = 0.05
_TIMES_TO_THE_NEXT = 10


class Orders(Business):
    kind = "orders"
    informative_customers = "repeat buyers"
    baseline = "each customer's past rate goes on"
    buys_at_will = True
    path_steps, path_customers = 52, 2000
    segment_columns = ["_x", "_t_x", "_T", "_mean_spend"]

    def settled(self, options: Options, dataset: Dataset, plan_column: str | None) -> Options:
        return options

    def youngest_to_fit(self, oldest: pd.Timedelta, dataset: Dataset) -> pd.Timedelta:
        return min(_ENOUGH_AGE, oldest / 2)

    def notes_on(self, fit: PurchaseFit, base: CustomerBase, options: Options) -> list[Note]:
        return [*fit.notes, *cautions.attrition_notes(fit, base, options)]

    def shows_attrition(self, fits: Sequence[PurchaseFit], base: CustomerBase) -> bool:
        return cautions.shows_attrition(base)

    def training_warnings(self, base: CustomerBase) -> list[Note]:
        return cautions.short_training_warnings(base)

    def borrowing_warnings(self, fits: Fits, base: CustomerBase, source: CustomerBase) -> list[Note]:
        warnings = []
        actual, expected = fits[PURCHASES].tracking(base, every="year").sum()
        noise = _STANDARD_ERRORS * np.sqrt(max(expected, base.x.var() * len(base)))
        if expected > 0 and abs(actual - expected) > noise and not expected / _FAR < actual < expected * _FAR:
            text = (
                f"The borrowed model fits badly: it expects {expected:,.0f} repeat purchases so far, and there were "
                f"{actual:,.0f}. These customers' values are likely far too {'high' if expected > actual else 'low'}."
            )
            warnings.append(Note("borrowed_model_misfits", text, expected=float(expected), actual=float(actual)))
        if base.has_amounts:
            own, theirs = _median_spend(base), _median_spend(source)
            if own > 0 and theirs > 0 and not theirs / _FAR < own < theirs * _FAR:
                text = (
                    f"The borrowed spend model fits badly: a typical purchase is {amount(own)} here, and "
                    f"{amount(theirs)} in the whole base. Values are pulled towards the latter."
                )
                warnings.append(Note("borrowed_spend_misfits", text, own=own, source=theirs))
        return warnings

    def credibility(self, fits: Mapping[str, PurchaseFit], choice: Choice) -> pd.Series:
        """The blend's weights, for the families in which customers leave."""
        leaving = [name for name, fit in fits.items() if fit.model.tags.has_attrition and name in choice.weights]
        return pd.Series({name: choice.weights[name] for name in leaving}, dtype=float)

    def new_customer_values(
        self, fit: PurchaseFit, base: CustomerBase, kinds: pd.DataFrame, latest: Dataset, spend: Any
    ) -> Any:
        spent = None if spend is None else attempt(spend, base)
        return partial(
            _buyer_value,
            fit,
            base,
            kinds[SHARE].to_numpy(),
            count_first=base._ledger("A new customer").signed_up is None,
            customers=with_unseen(kinds.drop(columns=SHARE), fit.model.variables - formula_variables(fit)),
            spend=replace(spent.fit, data=base) if spent and spent.is_ok else None,
        )

    def segments(self, customers: pd.DataFrame, end: pd.Timestamp) -> pd.Categorical:
        spend = "_mean_spend" if customers["_mean_spend"].notna().any() else None
        return pd.Categorical(rfm_segments(CustomerBase.from_summary(customers, "_x", "_t_x", "_T", spend, warn=False)))

    def statuses(
        self, customers: pd.DataFrame, is_new: Bools, fit: PurchaseFit, base: CustomerBase, horizon: float
    ) -> np.ndarray:
        alive, has_repeated = customers["p_alive"].to_numpy(), customers["purchases"].to_numpy() > 1
        is_a_year = horizon == base.clock.units_a_year
        will_buy = (customers["p_purchase"] if is_a_year else fit.p_purchase(base._extended())).to_numpy()
        rules = {
            NEW: is_new,
            LOST: (alive < IN_DOUBT[0]) | (will_buy < _FAINT_CHANCE),
            AT_RISK: has_repeated & (alive < IN_DOUBT[1]),
            LOYAL: has_repeated & (will_buy >= 0.5),
        }
        return np.select(list(rules.values()), list(rules), OCCASIONAL)

    def next_purchases(self, fit: PurchaseFit, base: CustomerBase, horizon: float) -> Ints:
        """Between a few times, the cumulative hazard of a purchase is taken to rise evenly."""
        outlook, times = fit.outlook(base, horizon), horizon * np.linspace(0, 1, _TIMES_TO_THE_NEXT + 1) ** 1.5
        found, before = np.full(outlook.size, horizon), np.zeros(outlook.size)
        for start, stop in pairwise(times):
            hazard = -np.log1p(-np.minimum(outlook.p_purchase(0.0, stop), 1 - 1e-12))
            now = (before < math.log(2)) & (hazard >= math.log(2))
            found[now] = start + (stop - start) * (math.log(2) - before[now]) / (hazard[now] - before[now])
            before = np.maximum(before, hazard)
        ticks = np.ceil(found[outlook.row_of_customer] * base.clock.ticks_per_unit).astype(np.int64)
        return base._end_tick + np.clip(ticks, 1, max(base.clock.whole_ticks(horizon), 1))

    def arrival_days(self, base: CustomerBase) -> Ints:
        return base._first_ticks("An arrival") // base.clock.ticks_a_day

    def at_arrival(self, base: CustomerBase) -> CustomerBase:
        return base._at_arrival()

    def first_purchases(self, base: CustomerBase) -> tuple[Floats, Floats]:
        log = base._ledger("A first purchase")
        amounts = log.totals.first_amount if base.has_amounts else np.full(len(base), np.nan)
        return np.ones(len(base)) if log.signed_up is None else (~log.signed_up).astype(np.float64), amounts

    def second_events(self, base: CustomerBase) -> tuple[Ints, Ints]:
        log = base._ledger("A repeat purchase")
        repeats = np.flatnonzero(log.repeats)
        customers, first = np.unique(log.customer[repeats], return_index=True)
        return customers, log.ticks[repeats[first]] // base.clock.ticks_a_day

    def common_formula(self, whole: Callable[[], Dataset], options: Options) -> dict[str, float | None]:
        return {}


def _median_spend(base: CustomerBase) -> float:
    table = base.to_frame().query("purchases > 0")
    return float((table["revenue"] / table["purchases"]).median())


def _buyer_value(
    fit: PurchaseFit, base: CustomerBase, shares: np.ndarray, count_first: bool, **options: Any
) -> pd.DataFrame:
    """In a blend, all members with attrition set the level, and those with most covariates tell the kinds apart."""
    if not (members := members_of(fit)):
        return new_customer_value(fit, count_first=count_first, **options)
    fits = {
        name: each
        for name, each in members.items()
        if each.model.tags.has_attrition and each.model.tags.values_new_customers
    } or dict(members)
    most = max(len(formula_variables(each)) for each in fits.values())

    def repeats(names: list[str]) -> pd.DataFrame:
        blend = Blend.of(fits, fit.params[names].to_dict(), base, 1.0)
        value = partial(new_customer_value, replace(blend, data=None), count_first=False)
        table = value(**options)
        if (unseen := unseen_attrition_of(fit)) is not None:

            def discounted(reach: float, delta: float) -> np.ndarray:
                terms: dict[str, Any] = {
                    "clv_horizon": reach,
                    "annual_discount_rate": math.expm1(delta * base.clock.units_a_year),
                }
                return value(**options | terms)["discounted_purchases"].to_numpy()

            delta = base.clock.discount_rate(options["annual_discount_rate"])
            table["discounted_purchases"] = unseen.applied(discounted, options["clv_horizon"] or math.inf, delta)
        return table

    informed = [name for name, each in fits.items() if len(formula_variables(each)) == most]
    table, counts = repeats(informed), ["expected_purchases", "discounted_purchases"]
    if len(informed) < len(fits):
        table[counts] *= (shares @ repeats(list(fits))[counts] / (shares @ table[counts])).fillna(1.0)
    table[counts] += count_first
    spend = table.get("expected_spend", float("nan"))
    return table.assign(expected_revenue=spend * table[counts[0]], value=spend * table[counts[1]])
