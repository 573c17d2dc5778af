"""A business whose customers pay a known price until they are seen to leave."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from clv_models.arrays import Bools, Floats, Ints
from clv_models.contracts.base import ContractBase
from clv_models.contracts.billing import NEVER, BillingPeriod
from clv_models.contracts.geometric import pooled_fit
from clv_models.customers.base import CustomerBase
from clv_models.customers.clock import Clock
from clv_models.notes import Note
from clv_models.purchases.fit import PurchaseFit
from clv_models.workflow.business import new_subscribers
from clv_models.workflow.business.protocol import AT_RISK, LOST, LOYAL, NEW, SHARE, Business
from clv_models.workflow.dataset import Dataset
from clv_models.workflow.forecasting import Fits, expected_values
from clv_models.workflow.options import Options
from clv_models.workflow.results import PURCHASES, Choice

# Most of a subscriber's value lies in how retention rises with tenure, which takes long to show.
_ENOUGH_AGE = pd.Timedelta(weeks=52)
_ENOUGH_RENEWALS = 4
_RENEWALS_TO_SHOW_A_RISE = 2
_FAR = 1.25
_STANDARD_ERRORS = 3
_ENOUGH_CUSTOMERS = 20_000
_LAST_YEAR = 5
_ALL_BUT_CERTAIN = 0.999


class Subscriptions(Business):
    kind = "subscriptions"
    informative_customers = "customers who have left"
    baseline = "one retention rate for everybody"
    buys_at_will = False
    # Payments come in steps, on their billing days.
    path_steps, path_customers = 366, 20_000
    segment_columns = ["first_purchase", "p_alive"]

    def settled(self, options: Options, dataset: Dataset, plan_column: str | None) -> Options:
        """A year must hold each annual renewal, which 52 weeks don't. Plans differ in more than their churn."""
        prediction, cohorts = options.prediction, options.cohorts
        if prediction.horizon is None:
            days = (dataset.end + pd.DateOffset(years=1) - dataset.end).days
            prediction = prediction.model_copy(update={"horizon": days / Clock(options.time_unit).days})
        may_split = cohorts.by != "none" and not cohorts.is_pooled and plan_column not in cohorts.split_by
        if may_split and plan_column and dataset.orders["period"].nunique() > 1:
            cohorts = cohorts.model_copy(update={"split_by": [*cohorts.split_by, plan_column]})
        return options.model_copy(update={"prediction": prediction, "cohorts": cohorts})

    def youngest_to_fit(self, oldest: pd.Timedelta, dataset: Dataset) -> pd.Timedelta:
        """Renewals are counted in the longest billing period that a fair share of the subscriptions have."""
        shares = dataset.orders["period"].value_counts(normalize=True)
        days = max(BillingPeriod.of(name).length for name in shares.index[shares >= shares.max() / 10])
        return min(max(_ENOUGH_AGE, _ENOUGH_RENEWALS * pd.Timedelta(days=days)), 0.75 * oldest)

    def notes_on(self, fit: PurchaseFit, base: CustomerBase, options: Options) -> list[Note]:
        """What is odd about the table is said once, for the whole base."""
        about_the_table = {note.code for note in base.cautions()}
        return [note for note in fit.notes if note.code not in about_the_table]

    def shows_attrition(self, fits: Sequence[PurchaseFit], base: CustomerBase) -> bool:
        return not any(note.code == "nobody_left" for fit in fits for note in fit.notes)

    def on_rarer_plans(self, cohorts: pd.Series, dataset: Dataset) -> set[str]:
        rows = dataset.orders
        if rows["period"].nunique() == 1:
            return set()
        usual = rows["period"].groupby(rows["customer_id"].map(cohorts)).agg(lambda own: own.mode()[0])
        return set(usual.index[usual != rows["period"].mode()[0]])

    def stands_apart(self, base: Any, whole: Any) -> bool:
        """One fit gives every plan the commonest one's rise of retention with age. A holdout hardly shows the error."""
        plan = base._periods[0]
        return plan.name != whole.period and bool(base._records.low.max() >= _RENEWALS_TO_SHOW_A_RISE * plan.length)

    def training_warnings(self, base: CustomerBase) -> list[Note]:
        return []

    def borrowing_warnings(self, fits: Fits, base: CustomerBase, source: CustomerBase) -> list[Note]:
        sample: Any = base.sample(_ENOUGH_CUSTOMERS)
        actual, expected = int((~sample.active).sum()), int(fits[PURCHASES].simulate(sample)["end_date"].count())
        is_chance = abs(actual - expected) <= _STANDARD_ERRORS * np.sqrt(actual + expected)
        if is_chance or expected / _FAR < actual < expected * _FAR:
            return []
        text = (
            f"The borrowed model fits badly: it expects {expected / len(sample):.0%} of these customers to have left, "
            f"and {actual / len(sample):.0%} have. Their values are likely too "
            f"{'high' if actual > expected else 'low'}."
        )
        return [Note("borrowed_model_misfits", text, expected=expected, actual=actual)]

    def credibility(self, fits: Mapping[str, PurchaseFit], choice: Choice) -> pd.Series:
        """Akaike's weights. The choice counts as much as the best, or a range could leave out every likely family."""
        aic = pd.Series({name: fit.aic for name, fit in fits.items()}, dtype=float)
        return np.exp((aic.min() - aic) / 2).mask(aic.index == choice.model, 1.0)

    def new_customer_values(
        self, fit: PurchaseFit, base: CustomerBase, kinds: pd.DataFrame, latest: Dataset, spend: Any
    ) -> Any:
        return partial(new_subscribers.value_of, fit, new_subscribers.with_plans(kinds.drop(columns=SHARE), latest))

    def segments(self, customers: pd.DataFrame, end: pd.Timestamp) -> pd.Categorical:
        years = np.minimum((end - customers["first_purchase"]).dt.days // 365, _LAST_YEAR - 1)
        labels = [*(f"Year {year}" for year in range(1, _LAST_YEAR)), f"Year {_LAST_YEAR} or later", "Left"]
        return pd.Categorical.from_codes(years.where(customers["p_alive"] > 0, _LAST_YEAR), labels)

    def statuses(
        self, customers: pd.DataFrame, is_new: Bools, fit: PurchaseFit, base: CustomerBase, horizon: float
    ) -> np.ndarray:
        """A new subscriber who has given notice is at risk."""
        stays = fit.p_alive(base._extended(), at=base.end + pd.DateOffset(years=1)).to_numpy()
        rules = {
            LOST: customers["p_alive"].to_numpy() == 0,
            NEW: is_new & (stays > 1 - _ALL_BUT_CERTAIN),
            AT_RISK: stays < 0.5,
        }
        return np.select(list(rules.values()), list(rules), LOYAL)

    def next_purchases(self, fit: PurchaseFit, base: Any, horizon: float) -> Ints:
        """No later payment is likelier than the next."""
        terms = base._all_terms("A next payment")
        due, days = terms.billing.date(terms.payments_by(base._day)), np.full(len(base), NEVER)
        np.minimum.at(days, terms.customer[due < terms.end], due[due < terms.end])
        return np.minimum(days, base._day + math.ceil(horizon * base.clock.days)) * base.clock.ticks_a_day

    def arrival_days(self, base: Any) -> Ints:
        """Those who return count too."""
        terms = base._subscriptions("An arrival")
        return terms.billing.start[~terms.follows]

    def complete_from(self, base: Any) -> int | None:
        return base._watched_from

    def at_arrival(self, base: Any) -> CustomerBase:
        terms, names = _first_terms(base), {each.length: each.name for each in base._periods}
        periods = pd.Series(terms.billing.length).map(names)
        rows = pd.DataFrame(
            {"customer_id": periods.index, "start_date": base.end, "end_date": pd.NaT, "period": periods}
        )
        rows = rows.assign(price=terms.price) if base.has_amounts else rows
        return ContractBase.from_subscriptions(rows, as_of=base.end, time_unit=base.time_unit)._with(base._covariates)

    def first_purchases(self, base: Any) -> tuple[Floats, Floats]:
        return np.ones(len(base)), _first_terms(base).price if base.has_amounts else np.full(len(base), np.nan)

    def second_events(self, base: Any) -> tuple[Ints, Ints]:
        terms = base._subscriptions("A leaving")
        left = np.flatnonzero(~np.append(terms.follows[1:], False) & (terms.end <= base._day))
        customers, first = np.unique(terms.customer[left], return_index=True)
        return customers, terms.end[left[first]]

    def common_formula(self, whole: Callable[[], Dataset], options: Options) -> dict[str, float | None]:
        """Last year's one retention rate, for everybody."""
        base: Any = whole().base(options, with_covariates=False)
        fit = pooled_fit(base)
        total = expected_values({PURCHASES: fit}, base, options)["clv"].sum(min_count=1)
        return {
            "pooled_retention": float(1 - fit.params["theta"]),
            "total_clv_at_pooled_retention": None if np.isnan(total) else float(total),
        }


def _first_terms(base: Any) -> Any:
    terms = base._subscriptions("A first subscription")
    return terms[np.append(True, terms.is_latest[:-1])]
