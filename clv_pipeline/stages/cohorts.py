"""Group customers by when they came, and decide which cohorts can stand on their own."""

import hashlib
import math
import re
from dataclasses import dataclass, replace

import pandas as pd
from pydantic import BaseModel

from clv_models.contracts.billing import Period as BillingPeriod
from clv_models.customers.clock import Clock
from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput
from clv_pipeline.stages.arrivals import cohort_names
from clv_pipeline.stages.candidates import COHORT_VARIABLES
from clv_pipeline.stages.dataset import PERIOD, SEGMENT, Dataset
from clv_pipeline.stages.ingest import given_split

_FEWEST_REPEAT_BUYERS = 30
_LARGE_COHORT = 500
# Attrition shows only with time. A younger cohort borrows, unless the oldest is less than twice its age.
_ENOUGH_AGE = pd.Timedelta(weeks=26)
_ENOUGH_RENEWALS = 4


class Cohort(BaseModel):
    name: str
    key: str
    """The name as a partition key and a folder."""
    segment: str
    customers: int
    first_arrival: str
    last_arrival: str
    split: str | None = None
    """The end of training, if the cohort is tested."""
    choice_from: str | None = None
    """The key of the cohort whose holdout chooses the model, if any does."""
    parameters_from: str
    """The key of the cohort whose final fit values these customers."""
    note: str = ""
    term: str | None = None
    """Where this is one model for several periods, the covariate that tells them apart."""
    parts: int = 1
    """Its models learn from the first."""

    @property
    def fits_itself(self) -> bool:
        return self.parameters_from == self.key


class Period(BaseModel):
    """Customers who came together. It is a cohort of its own, unless one model pools the periods."""

    name: str
    segment: str
    first_arrival: str
    key: str
    """That of the cohort that it is modelled in."""
    covariates: dict[str, str | float] = {}


class Plan(BaseModel):
    cohorts: list[Cohort]
    periods: list[Period]
    warnings: list[str] = []
    remarks: list[str] = []

    def valued_by(self, source: Cohort) -> list[Cohort]:
        return [each for each in self.cohorts if each.parameters_from == source.key]


@dataclass(frozen=True)
class _Group:
    name: str
    segment: str
    arrivals: pd.Series
    second_purchases: pd.Series
    """For subscriptions, the days on which customers first left, as it is those that a model learns from."""
    age: pd.Timedelta
    billing: pd.Timedelta | None


def form_cohorts(arrivals: pd.DataFrame, dataset: Dataset, settings: Settings) -> tuple[Plan, pd.Series, Dataset]:
    """The cohorts, oldest first; each customer's cohort's key; and the data set with any covariates of cohorts."""
    customers, end = arrivals.assign(cohort=cohort_names(arrivals, settings)), dataset.end
    billing = _billing_period(dataset) if dataset.is_contractual else None
    groups, warnings = _groups(customers, end, billing), []
    pooled = settings.cohorts.model != "separate"
    if not any(_can_fit(group, groups) for group in groups) and len(groups) > 1 and not pooled:
        # By its first period, so that it keeps the name when the data allow more cohorts.
        customers["cohort"], customers[SEGMENT] = groups[0].name.partition(" / ")[0], ""
        groups = _groups(customers, end, billing)
        warnings.append(
            f"No cohort has enough {_witnesses(groups[0])} for a model of its own, so all customers form one."
        )
    while dataset.is_contractual and not pooled and _join_lenders(customers, groups, dataset):
        groups = _groups(customers, end, billing)
    periods = [_period(group, groups, settings) for group in groups]
    if pooled:
        known = pd.DataFrame(
            [each.covariates | {PERIOD: each.name} for each in periods], [each.name for each in periods]
        )
        known = known.loc[customers["cohort"]].set_axis(customers.index.rename("customer_id"))
        dataset = replace(dataset, members=known if dataset.members is None else _with_columns(dataset.members, known))
        customers["cohort"] = ("all / " + customers[SEGMENT]).str.removesuffix(" / ")
        groups = _groups(customers, end, billing)

    cohorts = _plan(groups, settings, given_split(settings, customers["first"].min(), end), end)
    for cohort in cohorts:
        levels = {str(each.covariates) for each in periods if each.key == cohort.key}
        cohort.term = COHORT_VARIABLES[settings.cohorts.model] if len(levels) > 1 else None
        cohort.parts = math.ceil(cohort.customers / settings.compute.customers_per_task)
    large = [each.name for each in cohorts if each.parts > 1 and each.fits_itself]
    remarks = [
        f"The models of {', '.join(large)} learn from {settings.compute.customers_per_task:,} of the cohort's "
        "customers, drawn at random, and score all."
    ] * bool(large)
    keys = customers["cohort"].astype("category").cat.rename_categories(_key)
    return Plan(cohorts=cohorts, periods=periods, warnings=warnings, remarks=remarks), keys, dataset


def _join_lenders(customers: pd.DataFrame, groups: list[_Group], dataset: Dataset) -> bool:
    """A cohort can't borrow a model that hasn't seen its billing periods, so it becomes part of its lender."""
    plans = dataset.orders["period"].groupby(dataset.orders["customer_id"].map(customers["cohort"])).unique()
    fitted, joined = [group for group in groups if _can_fit(group, groups)] or groups, False
    for group in groups:
        if not set(plans[group.name]) <= set(plans[(lender := _nearest(group, fitted)).name]):
            customers.loc[customers["cohort"] == group.name, ["cohort", SEGMENT]] = lender.name, lender.segment
            joined = True
    return joined


def _with_columns(members: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    if (taken := members.columns.intersection(known.columns)).size:
        raise BadInput(f"cohorts.model adds the covariate {taken[0]!r}, but the data have one of that name. Rename it.")
    return members.join(known)


def _period(group: _Group, groups: list[_Group], settings: Settings) -> Period:
    period = Period(
        name=group.name, segment=group.segment, first_arrival=group.arrivals.min().isoformat(), key=_key(group.name)
    )
    if settings.cohorts.model == "separate":
        return period
    period.key = _key(f"all / {group.segment}".removesuffix(" / "))
    peers = [other for other in groups if other.segment == group.segment]
    if settings.cohorts.model == "effects":  # one that is too young for an effect of its own shares an older one's
        period.covariates = {
            "cohort": _nearest(group, [each for each in peers if _can_fit(each, peers)] or peers[:1]).name
        }
    else:
        years = (group.arrivals.median() - min(each.arrivals.min() for each in peers)) / pd.Timedelta(days=365)
        period.covariates = {"acquired": years}
    return period


def _groups(customers: pd.DataFrame, end: pd.Timestamp, billing: pd.Timedelta | None) -> list[_Group]:
    return [
        _Group(
            name, rows[SEGMENT].iloc[0], rows["first"], rows["second"].dropna(), end - rows["first"].median(), billing
        )
        for name, rows in customers.reset_index(drop=True).groupby("cohort")  # pandas would hash every id
    ]


def _billing_period(dataset: Dataset) -> pd.Timedelta:
    """The longest that a fair share of the subscriptions have."""
    shares = dataset.orders["period"].value_counts(normalize=True)
    return pd.Timedelta(days=max(BillingPeriod.of(name).length for name in shares.index[shares >= shares.max() / 10]))


def _witnesses(group: _Group) -> str:
    return "repeat buyers" if group.billing is None else "customers who have left"


def _can_fit(group: _Group, groups: list[_Group]) -> bool:
    """In a large cohort, few repeat buyers are a finding, and no lack of data."""
    fewest = 1 if len(group.arrivals) >= _LARGE_COHORT else _FEWEST_REPEAT_BUYERS
    return len(group.second_purchases) >= fewest and not _is_young(group, groups)


def _is_young(group: _Group, groups: list[_Group]) -> bool:
    oldest = max(other.age for other in groups)
    if group.billing is None:
        return group.age < min(_ENOUGH_AGE, oldest / 2)
    # Most of a subscriber's value lies in how retention rises with tenure, which takes long to show.
    return group.age < min(max(2 * _ENOUGH_AGE, _ENOUGH_RENEWALS * group.billing), 0.75 * oldest)


def _default_split(group: _Group, settings: Settings, end: pd.Timestamp) -> pd.Timestamp:
    clock = Clock(settings.data.time_unit)
    first, last = clock.tick_of(group.arrivals.min(), "start"), clock.tick_of(end, "end")
    return clock.date(last - max(min((last - first) // 3, clock.whole_ticks(settings.horizon)), 1))


def _plan(groups: list[_Group], settings: Settings, given: pd.Timestamp | None, end: pd.Timestamp) -> list[Cohort]:
    fitted = [group for group in groups if _can_fit(group, groups)] or groups
    splits = {group.name: given or _default_split(group, settings, end) for group in fitted}
    trained = {group.name: int((group.second_purchases <= splits[group.name]).sum()) for group in fitted}
    # A thin test is better than none.
    fewest = _FEWEST_REPEAT_BUYERS if max(trained.values()) >= _FEWEST_REPEAT_BUYERS else 1
    tested = [group for group in fitted if trained[group.name] >= fewest]

    cohorts = []
    for group in groups:
        source = _nearest(group, fitted)
        judge = _nearest(source, tested) if tested else None
        if source is not group:
            cause = "Too young" if _is_young(group, groups) else f"Too few {_witnesses(group)}"
            note = f"{cause} to fit: borrows the model of cohort {source.name}."
        elif judge is None:
            note = "Too little data for a holdout test: the model is untested."
        else:
            note = "" if judge is group else f"Too young to test: borrows the choice of model from cohort {judge.name}."
        cohorts.append(
            Cohort(
                name=group.name,
                key=_key(group.name),
                segment=group.segment,
                customers=len(group.arrivals),
                first_arrival=f"{group.arrivals.min():%Y-%m-%d}",
                last_arrival=f"{group.arrivals.max():%Y-%m-%d}",
                split=splits[group.name].isoformat() if judge is group else None,
                choice_from=None if judge is None else _key(judge.name),
                parameters_from=_key(source.name),
                note=note,
            )
        )
    return cohorts


def _nearest(group: _Group, candidates: list[_Group]) -> _Group:
    """Itself, or else the nearest older one, first within its segment; a younger one only if there is no older."""
    return min(
        candidates,
        key=lambda other: (
            other is not group,
            other.segment != group.segment,
            other.age < group.age,
            abs(other.age - group.age),
        ),
    )


def _key(name: str) -> str:
    """A segment is users' text, so its key is a safe slug, with a hash that keeps unlike names apart."""
    if " / " not in name:
        return name
    return f"{re.sub(r'[^A-Za-z0-9-]+', '_', name)[:60].strip('_')}_{hashlib.sha256(name.encode()).hexdigest()[:6]}"
