"""What a log's columns mean. It is settled once, from the header and the rows, and holds for every part of the log."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from clv_models import Note
from clv_pipeline.config import Data
from clv_pipeline.ingest import currencies, features, names, order_lines, roles, statuses
from clv_pipeline.ingest.currencies import Units
from clv_pipeline.ingest.filters import Filters
from clv_pipeline.ingest.id_columns import choose_fallback
from clv_pipeline.ingest.identity import Identities, Scan
from clv_pipeline.ingest.money import Money, MoneyFinder
from clv_pipeline.ingest.remarks import Remarks
from clv_pipeline.ingest.roles import Roles
from clv_pipeline.ingest.sample import Sample
from clv_pipeline.ingest.status_words import SOLD, TEST
from clv_pipeline.ingest.statuses import Status
from clv_pipeline.ingest.subscriptions.columns import find_subscription_roles
from clv_pipeline.ingest.survey import ORDERS, Survey
from clv_pipeline.ingest.values import as_text

_A_CENT = 0.011
_SOME, _CLEARLY = 0.3, 0.01


@dataclass(frozen=True)
class Reading:
    file: str
    data: Data
    columns: list[str]
    """All that the input has."""
    layout: str | None
    """The name of the one that was recognised."""
    roles: Roles
    money: Money
    units: Units
    identities: Identities
    statuses: list[Status]
    filters: Filters
    extras: dict[str, str]
    """The columns of the variables that were asked for."""
    decimal_hint: str | None
    remarks: Remarks
    features: dict[str, str] = field(default_factory=dict)
    """By feature, its column."""

    @classmethod
    def of(cls, survey: Survey, sample: Sample, scan: Scan, warnings: list[Note]) -> "Reading":
        """`warnings` are those of the file's format."""
        file, hints = survey.file, survey.hints
        remarks = Remarks(list(hints.notes), [*warnings, *hints.warnings])
        if roles.kind_of(survey, sample) == ORDERS:
            found, money = _roles_of_orders(survey, sample, remarks)
        else:
            found = find_subscription_roles(survey, sample, remarks)
            money = Money(found.money)
        units = Units.of(survey, sample, found.currency, found.money, remarks)
        fallback = survey.known("email")
        if fallback is None:
            fallback = choose_fallback(found.id, survey.columns, sample.rows)
        fallback = None if fallback in ("", found.id) else fallback
        identities = Identities.of(file, found.id, fallback, sample.rows, scan, hints.guests)
        identities.explain(remarks)
        reading = cls(
            file,
            survey.data,
            survey.columns,
            None if survey.layout is None else survey.layout.name,
            found,
            money,
            units,
            identities,
            _statuses(survey, sample, scan, found, money, remarks),
            survey.filters,
            survey.extras,
            sample.decimal_hint,
            remarks,
        )
        if found.end is None and survey.known("amount") is None:
            _doubt_that_all_was_paid(reading, sample)
        return reading

    @property
    def shown(self) -> list[str]:
        """The columns with which a row that is set aside is listed."""
        roles = self.roles
        return [roles.id, roles.date, *filter(None, [roles.end]), *roles.money, *filter(None, [roles.period])]

    @property
    def required(self) -> list[str]:
        """The columns that each of several files must have."""
        return [*self.shown, *filter(None, [self.roles.currency]), *self.extras.values(), *self.filters.columns]

    @property
    def needed(self) -> list[str]:
        further = [self.identities.fallback, self.money.order if self.money.has_orders else None]
        further += [*self.money.deductions, *self.roles.others.values(), *(each.column for each in self.statuses)]
        return list(dict.fromkeys([*self.required, *filter(None, further)]))

    def with_features(self, columns: Mapping[str, str], named: Collection[str]) -> "Reading":
        """Those that weren't `named` must have no role, and be of orders."""
        taken = columns.values() if self.roles.end else self.needed
        return replace(self, features={name: own for name, own in columns.items() if name in named or own not in taken})

    def beside_features(self, raw: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
        """The columns that are needed, and the features' copies from the `rows` as they were read."""
        return raw.join(features.copies(rows, self.features)) if self.features else raw

    def further_lines(self, raw: pd.DataFrame) -> pd.Series | None:
        """The rows that leave the order's customer, date or status to its first line, if there are any."""
        if (order := self.money.order) is None:
            return None
        signs = [self.roles.id, self.roles.date, *filter(None, [self.roles.currency])]
        signs += [each.column for each in self.statuses if not each.is_flag]
        further = order_lines.further_lines(raw, order, signs)
        return further if further.any() else None

    def prepared(self, raw: pd.DataFrame) -> pd.DataFrame:
        """The columns that are needed, with each row able to stand by itself."""
        if (further := self.further_lines(raw)) is not None:
            own = {*self.money.columns, self.money.refund, self.money.discount}
            own.add(self.extras.get(self.data.cost or self.data.profit or ""))
            shared = [name for name in self.needed if name not in own]
            raw = order_lines.filled_down(raw, str(self.money.order), further, shared)
        return raw[self.needed]


def _roles_of_orders(survey: Survey, sample: Sample, remarks: Remarks) -> tuple[Roles, Money]:
    guessed = roles.guessed_roles(survey, sample, remarks)
    date = roles.find_date(survey, sample, guessed.get("date"), remarks)
    id_ = roles.find_id(survey, sample, date, guessed.get("id"), remarks)
    money = MoneyFinder(survey, sample, id_, date, remarks).find(guessed.get("amount"))
    roles.require_distinct(survey.file, [id_, date, *money.columns])
    if money.is_by_order and len(money.columns) == 1 and sample.rows[[id_, date]].duplicated().any():
        remarks.note(f"{money.columns[0]!r} is the whole order's, so it counts once however many lines the order has.")
    return Roles(id_, date, money.columns, currencies.find_column(survey, sample, money.columns)), money


def _doubt_that_all_was_paid(reading: Reading, sample: Sample) -> None:
    """Refunds and unpaid orders may show only in a column of what was paid."""
    money = reading.money
    found = [name for name in names.candidates("paid", reading.columns) if name not in money.columns]
    if len(money.columns) != 1 or not (found := [name for name in found if sample.holds_numbers(name)]):
        return
    amount, paid = money.columns[0], found[0]
    # The other rows are set aside, or have a warning already.
    is_a_sale = sample.numbers(amount) > 0
    for status in reading.statuses:
        is_a_sale &= status.of_rows(sample.rows).isin(["", SOLD])
    for is_excluded in reading.filters.excluded(sample.rows).values():
        is_a_sale &= ~is_excluded

    def whole(column: str) -> pd.Series:
        return reading.units.whole(column, sample.numbers(column)[is_a_sale].fillna(0.0), None)

    used, received = whole(amount) - (whole(money.refund).abs() if money.refund else 0.0), whole(paid)
    is_comparable = ((used - received).abs() < _A_CENT).sum() > _SOME * len(used)
    if is_comparable and received.sum() < (1 - _CLEARLY) * used.sum():
        reading.remarks.warn(
            "paid_less_than_amount",
            f"{paid!r} sums to {1 - received.sum() / used.sum():.0%} less than {amount!r}, which is used, as if some "
            f"orders were refunded or never paid. If so, revenue is too high: set data.amount to {paid!r}. If not, set "
            f"it to {amount!r}.",
            settings=["amount"],
        )


def _statuses(survey: Survey, sample: Sample, scan: Scan, found: Roles, money: Money, remarks: Remarks) -> list[Status]:
    taken = {found.id, found.date, found.end, *found.money, money.refund, *found.others.values()}
    columns = [name for name in survey.status_columns if name not in taken]
    values = _distinct_values(scan, list(dict.fromkeys([*columns, *survey.filters.columns])))
    remarks.add_warnings(survey.filters.never_seen(values))
    is_by_customer = partial(statuses.is_by_customer, sample=sample.rows, id=found.id, date=found.date)
    candidates = {name: values[name] for name in columns}
    if found.end:  # a subscription's own status is read apart
        tests = statuses.find_statuses(candidates, {}, lambda _: False, remarks)
        known = [each.only(TEST) for each in tests if TEST in each.meanings.values()]
    else:
        known = statuses.find_statuses(candidates, survey.hints.statuses, is_by_customer, remarks)
        known = statuses.without_echoes(statuses.without_unlikely_flags(known, sample, remarks), sample)
        known += statuses.undated_payments(survey.columns, found.date, sample, known)
    return [survey.filters.overrule(each) for each in known]


def _distinct_values(scan: Scan, columns: list[str]) -> dict[str, Collection[str]]:
    values: dict[str, set[str]] = {name: set() for name in columns}
    for piece in scan(columns) if columns else ():
        for name in columns:
            values[name].update(as_text(piece[name].drop_duplicates()))
    return {name: sorted(found) for name, found in values.items()}
