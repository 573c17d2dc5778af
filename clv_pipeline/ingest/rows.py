"""What orders and subscriptions share: rows are parsed, and each that is set aside gets a reason.

A large log goes through this in parts, each with all the rows of its customers.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from clv_pipeline.errors import BadInput, counted, listed
from clv_pipeline.ingest import currencies, limits, margins
from clv_pipeline.ingest.account import Account
from clv_pipeline.ingest.amounts import parse_amounts
from clv_pipeline.ingest.dates import parse_dates
from clv_pipeline.ingest.features import PREFIX
from clv_pipeline.ingest.identity import GUEST
from clv_pipeline.ingest.order_lines import FURTHER_LINE
from clv_pipeline.ingest.reading import Reading
from clv_pipeline.ingest.remarks import Remarks
from clv_pipeline.ingest.roles import Roles
from clv_pipeline.ingest.source import TOO_MANY_FIELDS, Unfit
from clv_pipeline.ingest.strays import real_days
from clv_pipeline.ingest.values import as_text

EXAMPLES = 5
BAD_DATE = "unreadable date"
BAD_END = "unreadable end date"
BAD_AMOUNT = "unreadable amount"
STRAY_DATE = "stray date"
NO_CUSTOMER = "no customer"
TOTAL_ROW = "total row"
TOO_LATE = "after the end date"
UNREADABLE = (TOO_MANY_FIELDS, BAD_DATE, BAD_END, BAD_AMOUNT)

_MOST_UNREADABLE = 0.05
_CURES = {
    TOO_MANY_FIELDS: "Put quotes around fields that contain the delimiter.",
    BAD_DATE: 'Correct them, or set data.date_format (such as "%d/%m/%Y") or data.date.',
    BAD_END: "Correct them, leave them empty where a subscription goes on, or set data.date_format.",
    BAD_AMOUNT: 'Correct them, or set data.decimal or data.amount ("" for none).',
}


@dataclass(frozen=True)
class Tally:
    """What a part adds to the verdict on the whole log."""

    rows_by_day: pd.Series
    unreadable: dict[str, tuple[int, dict[int, str]]]
    """By reason, how many rows, and the first of them by line."""
    currencies: list[str]


@dataclass(frozen=True)
class Kept:
    table: pd.DataFrame
    """`customer_id`, `date`, and where there is one, `amount`; indexed by line.

    For subscriptions those are the start and the price, and there are also `end` and `period`.
    """
    extras: pd.DataFrame
    """The other columns that were asked for, as they were read."""
    set_aside: pd.DataFrame
    """`line`, `reason` and the row's own text."""
    end: pd.Timestamp
    account: Account
    remarks: Remarks


class Sieve:
    """Gives each row that is set aside its first reason."""

    def __init__(self, lines: pd.Index) -> None:
        self.kept = pd.Series(True, index=lines)
        self.removed: dict[str, pd.Index] = {}

    def remove(self, reason: str, rows: pd.Series) -> None:
        lines = rows.index[rows.to_numpy(bool)]
        if len(lines := lines[self.kept.loc[lines].to_numpy()]):
            self.removed[reason] = self.removed[reason].union(lines) if reason in self.removed else lines
            self.kept.loc[lines] = False

    def __call__(self, values: pd.Series) -> pd.Series:
        """The values of the rows that are left."""
        return values[self.kept.reindex(values.index).to_numpy()] if self.removed else values


class Rows(ABC):
    def __init__(self, reading: Reading, raw: pd.DataFrame, unfit: Unfit) -> None:
        limits.require_short_fields(reading.file, raw)
        self._reading, self._raw, self._sieve, self._remarks = reading, raw, Sieve(raw.index), Remarks()
        self._ids = reading.identities.ids(raw)
        self._dates = pd.Series(dtype="datetime64[us]")
        self._codes = None if reading.roles.currency is None else currencies.codes_in(raw[reading.roles.currency])
        self._currencies: list[str] = []
        for reason, lines in unfit.items():
            self._sieve.remove(reason, pd.Series(raw.index.isin(lines), index=raw.index))
        self._parse()

    @abstractmethod
    def _parse(self) -> None:
        """Set aside all that can be judged without the rest of the log."""

    @abstractmethod
    def keep(self, days: pd.Index) -> Kept:
        """`days` are the real ones, by `judge`."""

    def tally(self) -> Tally:
        unreadable = {}
        for reason in self._sieve.removed.keys() & set(UNREADABLE):
            lines = self._sieve.removed[reason]
            cells = self._raw.loc[lines[:EXAMPLES], _columns_at_fault(reason, self._reading)].apply(as_text)
            unreadable[reason] = len(lines), {line: listed(row.str[:40]) for line, row in cells.iterrows()}
        return Tally(self._sieve(self._dates).dt.normalize().value_counts(), unreadable, self._currencies)

    def _remove_nobody(self) -> None:
        raw, ids, identities = self._raw, self._ids, self._reading.identities
        dates = raw[self._reading.roles.date]
        if identities.guests:
            self._sieve.remove(GUEST, identities.is_guest(raw[ids == ""]))
        self._sieve.remove(NO_CUSTOMER, ids == "")
        undated = ids[dates.isna() | (dates == "")]
        self._sieve.remove(TOTAL_ROW, undated.str.fullmatch(r"(?i)(grand |sub)?totals?:?|sum(me)?|gesamt"))

    def _keep_one_currency(self) -> None:
        reading = self._reading
        if self._codes is None:
            return
        codes = self._sieve(self._codes)
        if reading.data.currency:
            self._sieve.remove(currencies.ANOTHER_CURRENCY, codes != reading.data.currency.upper())
            self._currencies = [reading.data.currency.upper()]
        else:
            self._currencies = [code for code in codes.unique() if code]
            currencies.refuse_several(reading.file, reading.roles.currency, self._currencies, reading.columns)

    def _parse_dates(self, values: pd.Series, keep_time: bool = False) -> pd.Series:
        if values.empty:
            return pd.Series(index=values.index, dtype="datetime64[us]")
        data = self._reading.data
        return parse_dates(self._reading.file, values, data.date_format, keep_time, data.timezone)

    def _parse_numbers(self, values: pd.Series) -> pd.Series:
        return parse_amounts(self._reading.file, values, self._reading.data.decimal, self._reading.decimal_hint)

    def _parse_money(self, values: pd.Series) -> pd.Series:
        return self._reading.units.whole(str(values.name), self._parse_numbers(values), self._codes)

    def _given_end(self) -> pd.Timestamp | None:
        data = self._reading.data
        if data.end is None:
            return None
        if data.time_unit != "hour":
            return pd.Timestamp(data.end).normalize()
        return pd.Timestamp(data.end if "T" in data.end else f"{data.end}T23:59:59.999999")

    def _margins(self, table: pd.DataFrame) -> pd.DataFrame:
        reading, rows = self._reading, self._raw.loc[table.index]
        data, money = reading.data, reading.roles.money
        if FURTHER_LINE in self._sieve.removed and data.margin_setting != "margin":
            raise BadInput(
                f"{reading.file} repeats each order's total on its lines, so data.{data.margin_setting} could be the "
                "line's or the order's. Set data.quantity and data.unit_price, or export one row for each order."
            )
        quantities = self._parse_numbers(rows[money[0]]) if len(money) == 2 else None
        values = rows[reading.extras[str(data.margin_column)]]
        return margins.by_customer(reading.file, values, table, data, self._parse_money, quantities)

    def _kept(self, table: pd.DataFrame, end: pd.Timestamp, account: Account) -> Kept:
        reading, raw, sieve = self._reading, self._raw, self._sieve
        columns = reading.extras | {PREFIX + name: PREFIX + name for name in reading.features}
        extras = pd.DataFrame({name: sieve(raw[column]) for name, column in columns.items()}, index=table.index)
        if reading.data.margin_column in reading.extras and len(table):
            extras = extras.join(self._margins(table))
        return Kept(table, extras, _set_aside(raw[reading.shown], reading.roles, sieve), end, account, self._remarks)


def judge(reading: Reading, tallies: Sequence[Tally]) -> pd.Index:
    """Refuse what is wrong with the log as a whole, and give the days that aren't strays."""
    found = list(dict.fromkeys(name for each in tallies for name in each.currencies))
    currencies.refuse_several(reading.file, reading.roles.currency, found, reading.columns)
    counts = pd.concat([each.rows_by_day for each in tallies]).groupby(level=0).sum()
    _refuse_unreadable(reading, tallies, int(counts.sum()))
    return real_days(counts, end_is_given=reading.data.end is not None, keep_early=bool(reading.roles.end))


def _columns_at_fault(reason: str, reading: Reading) -> list[str]:
    roles = reading.roles
    amounts = [*roles.money, *reading.money.deductions, *filter(None, [roles.others.get("seats")])]
    return {BAD_DATE: [roles.date], BAD_END: [str(roles.end)], BAD_AMOUNT: amounts}.get(reason, [roles.id])


def _refuse_unreadable(reading: Reading, tallies: Sequence[Tally], readable: int) -> None:
    found = {
        reason: [each.unreadable[reason] for each in tallies if reason in each.unreadable] for reason in UNREADABLE
    }
    counts = {reason: sum(rows for rows, _ in parts) for reason, parts in found.items()}
    count = sum(counts.values())
    if count <= _MOST_UNREADABLE * (count + readable):
        return
    reason = max(counts, key=counts.__getitem__)
    first = sorted(example for _, examples in found[reason] for example in examples.items())[:EXAMPLES]
    examples = "; ".join(f"line {line}: {cells}" for line, cells in first)
    place = "" if reason == TOO_MANY_FIELDS else f" in {listed(_columns_at_fault(reason, reading))}"
    raise BadInput(
        f"{reading.file}: {count:,} of {counted(count + readable, 'row')} with a customer can't be read, and the limit "
        f"is {_MOST_UNREADABLE:.0%}. The main cause is: {reason}{place} ({examples}). {_CURES[reason]}"
    )


def _set_aside(raw: pd.DataFrame, roles: Roles, sieve: Sieve) -> pd.DataFrame:
    names = {column: "customer_id" if role == "id" else role for role, column in roles.as_settings().items()}
    rows = pd.DataFrame({names[column]: as_text(values[~sieve.kept]) for column, values in raw.items()})
    rows.insert(0, "reason", pd.Series("", index=rows.index, dtype="str"))
    for reason, lines in sieve.removed.items():
        rows.loc[lines, "reason"] = reason
    return rows.rename_axis("line").reset_index()
