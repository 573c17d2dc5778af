"""Group customers by when they came, and decide which cohorts can stand on their own."""

import hashlib
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import BaseModel

from clv_models import CustomerBase
from clv_models.customers.clock import Clock
from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.orders import SEGMENT
from clv_pipeline.stages.ingest import given_split

MOST_COHORTS = 500
_FEWEST_REPEAT_BUYERS = 30
# Attrition shows only with time. A younger cohort borrows, unless the oldest is less than twice its age.
_ENOUGH_AGE = pd.Timedelta(weeks=26)
_PERIODS = {"auto": "Q", "quarter": "Q", "month": "M", "year": "Y"}
_LABELS = {"Q": "%Y-Q%q", "M": "%Y-%m", "Y": "%Y"}


class Cohort(BaseModel):
    name: str
    key: str
    """The name as a partition key and a folder."""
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

    @property
    def fits_itself(self) -> bool:
        return self.parameters_from == self.key


class Plan(BaseModel):
    cohorts: list[Cohort]
    warnings: list[str] = []


@dataclass(frozen=True)
class _Group:
    name: str
    segment: str
    arrivals: pd.Series
    second_purchases: pd.Series
    age: pd.Timedelta


def make_base(orders: pd.DataFrame, settings: Settings, end: pd.Timestamp) -> CustomerBase:
    amount = "amount" if "amount" in orders else None
    return CustomerBase.from_transactions(orders, amount=amount, time_unit=settings.data.time_unit, end=end)


def form_cohorts(orders: pd.DataFrame, settings: Settings, end: pd.Timestamp) -> tuple[Plan, np.ndarray]:
    """The cohorts, oldest first, and the position of each row's."""
    customer = pd.factorize(orders["customer_id"])[0]
    customers = _customers(orders.assign(customer=customer))
    customers["cohort"] = _names(customers, settings)
    groups, warnings = _groups(customers, end), []
    if not any(_can_fit(group, groups) for group in groups) and len(groups) > 1:
        customers["cohort"], customers[SEGMENT] = "all", ""
        groups = _groups(customers, end)
        warnings.append("No cohort has enough repeat buyers for a model of its own, so all customers form one.")
    split = given_split(settings, customers["first"].min(), end)
    position = pd.Index([group.name for group in groups]).get_indexer(customers["cohort"])
    return Plan(cohorts=_plan(groups, settings, split, end), warnings=warnings), position[customer]


def _customers(orders: pd.DataFrame) -> pd.DataFrame:
    bought = orders[orders["amount"] >= 0] if "amount" in orders else orders
    first = bought.groupby("customer")["date"].min()
    is_first = bought["date"].to_numpy() == first.to_numpy()[bought["customer"]]
    segment = bought[is_first].groupby("customer")[SEGMENT].min() if SEGMENT in orders else ""
    return pd.DataFrame(
        {"first": first, "second": bought[~is_first].groupby("customer")["date"].min(), SEGMENT: segment}
    )


def _names(customers: pd.DataFrame, settings: Settings) -> pd.Series:
    by = settings.cohorts.by
    period = pd.Series(0, index=customers.index) if by == "none" else customers["first"].dt.to_period(_PERIODS[by])
    cells = customers.groupby([customers[SEGMENT], period])
    names = []
    for segment, sizes in cells.size().groupby(level=0):
        labels = ["all" if by == "none" else each.strftime(_LABELS[_PERIODS[by]]) for _, each in sizes.index]
        if by == "auto":
            labels = [labels[first] for first in _merge_neighbours(sizes.tolist(), settings.cohorts.min_size)]
        names += [f"{label} / {segment}" if segment else label for label in labels]
    if len(set(names)) > MOST_COHORTS:
        raise BadInput(
            f"cohorts.by and cohorts.split_by give {len(set(names)):,} cohorts, and the limit is {MOST_COHORTS}. "
            "Use longer periods, or columns with fewer values."
        )
    return pd.Series(pd.Index(names)[cells.ngroup()], index=customers.index)


def _merge_neighbours(sizes: list[int], min_size: int) -> list[int]:
    """For each period, the first period of its cohort. That one names it, so the name stays as data grow."""
    firsts, first, size = [], 0, 0
    for period, customers in enumerate(sizes):
        if size >= min_size and sum(sizes[period:]) >= min_size:
            first, size = period, 0
        firsts.append(first)
        size += customers
    return firsts


def _groups(customers: pd.DataFrame, end: pd.Timestamp) -> list[_Group]:
    return [
        _Group(name, rows[SEGMENT].iloc[0], rows["first"], rows["second"].dropna(), end - rows["first"].median())
        for name, rows in customers.groupby("cohort")
    ]


def _can_fit(group: _Group, groups: list[_Group]) -> bool:
    return len(group.second_purchases) >= _FEWEST_REPEAT_BUYERS and not _is_young(group, groups)


def _is_young(group: _Group, groups: list[_Group]) -> bool:
    return group.age < min(_ENOUGH_AGE, max(other.age for other in groups) / 2)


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
            cause = "Too young" if _is_young(group, groups) else "Too few repeat buyers"
            note = f"{cause} to fit: borrows the model of cohort {source.name}."
        elif judge is None:
            note = "Too little data for a holdout test: the model is untested."
        else:
            note = "" if judge is group else f"Too young to test: borrows the choice of model from cohort {judge.name}."
        cohorts.append(
            Cohort(
                name=group.name,
                key=_key(group.name),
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
