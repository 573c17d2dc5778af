"""From a file to orders, with every row accounted for."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from clv_pipeline.config import Data
from clv_pipeline.errors import BadInput, counted, listed
from clv_pipeline.ingest import limits, shopify, subscriptions
from clv_pipeline.ingest.amounts import parse_amounts
from clv_pipeline.ingest.content import roles_by_content
from clv_pipeline.ingest.dates import parse_dates
from clv_pipeline.ingest.roles import Roles, find_column, find_roles, is_header
from clv_pipeline.ingest.several import places_named, refuse_overlap
from clv_pipeline.ingest.sources import Source, files_of, open_source
from clv_pipeline.ingest.strays import stray_dates
from clv_pipeline.ingest.values import as_text, parse_ids

TOO_MANY_FIELDS = "more fields than the header"
BAD_DATE = "unreadable date"
BAD_END = "unreadable end date"
BAD_AMOUNT = "unreadable amount"
STRAY_DATE = "stray date"
NO_CUSTOMER = "no customer"
UNREADABLE = (TOO_MANY_FIELDS, BAD_DATE, BAD_END, BAD_AMOUNT)

_MOST_UNREADABLE = 0.05
_CURES = {
    TOO_MANY_FIELDS: "Put quotes around fields that contain the delimiter.",
    BAD_DATE: 'Correct them, or set data.date_format (such as "%d/%m/%Y") or data.date.',
    BAD_END: "Correct them, leave them empty where a subscription goes on, or set data.date_format.",
    BAD_AMOUNT: 'Correct them, or set data.decimal or data.amount ("" for none).',
}


@dataclass(frozen=True)
class Orders:
    table: pd.DataFrame
    """`customer_id`, `date`, and where there is one, `amount`; indexed by line.

    For subscriptions those are the start and the price, and there are also `end` and `period`.
    """
    extras: pd.DataFrame
    """The other columns that were asked for, as they were read."""
    decimal_hint: str | None
    set_aside: pd.DataFrame
    """`line`, `reason` and the row's own text."""
    roles: Roles
    rows_read: int
    end: pd.Timestamp
    input_hash: str
    warnings: tuple[str, ...]
    files: list[str]
    """Their names, where there are several. A row's label then also says which it is in."""


class _Sieve:
    """Gives each row that is set aside its first reason."""

    def __init__(self, lines: pd.Index) -> None:
        self.kept = pd.Series(True, index=lines)
        self.removed: dict[str, pd.Index] = {}

    def remove(self, reason: str, rows: pd.Series) -> None:
        lines = rows.index[rows.to_numpy(bool)]
        if len(lines := lines[self.kept.loc[lines].to_numpy()]):
            self.removed[reason] = lines
            self.kept.loc[lines] = False

    def __call__(self, values: pd.Series) -> pd.Series:
        """The values of the rows that are left."""
        return values[self.kept.reindex(values.index).to_numpy()]


def read_orders(data: Data, extras: Mapping[str, str]) -> Orders:
    """`extras` are other columns to keep, each with the setting that names it."""
    if data.transactions is None:
        raise BadInput("No input was named. Give a file of orders, or set data.transactions.")
    source, input_hash = open_source(data.transactions, data, lambda cells: is_header(cells, data))
    with places_named(files_of(source)):
        return _read(Path(data.transactions).name, source, input_hash, data, extras)


def _read(file: str, source: Source, input_hash: str, data: Data, extras: Mapping[str, str]) -> Orders:
    from_shopify = shopify.is_export(source.columns, data)
    data, noticed = (shopify.with_roles(data), []) if from_shopify else roles_by_content(source, data)
    roles = find_roles(file, source.columns, data)
    others = {name: str(find_column(file, source.columns, name, name, setting)) for name, setting in extras.items()}
    shown = [roles.id, roles.date, *filter(None, [roles.end]), *roles.money, *filter(None, [roles.period])]
    further = [*filter(None, [roles.currency]), *(shopify.columns_needed(source.columns) if from_shopify else [])]
    further += subscriptions.multiples(source.columns) if roles.period else []
    raw, too_long = source.read(list(dict.fromkeys([*shown, *others.values(), *further])))
    limits.require_short_fields(file, raw)
    if raw.empty:
        raise BadInput(f"{file} has a header but no rows. Export the orders again.")

    sieve = _Sieve(raw.index)
    ids = parse_ids(file, raw[roles.id])
    sieve.remove(TOO_MANY_FIELDS, pd.Series(True, index=too_long))
    for reason, rows in shopify.no_purchases(raw).items() if from_shopify else ():
        sieve.remove(reason, rows)
    sieve.remove(NO_CUSTOMER, ids == "")
    undated = ids[raw[roles.date].isna() | (raw[roles.date] == "")]
    sieve.remove("total row", undated.str.fullmatch(r"(?i)(grand |sub)?totals?:?|sum(me)?|gesamt"))
    _keep_one_currency(file, raw, roles, data, sieve)
    dates = parse_dates(
        file,
        sieve(raw[roles.date]),
        data.date_format,
        keep_time=data.time_unit == "hour" and not roles.end,
        zone=data.timezone,
    )
    sieve.remove(BAD_DATE, dates.isna())
    columns = {"customer_id": ids, "date": dates}
    if roles.end:
        is_open = subscriptions.is_open(sieve(raw[roles.end]))
        columns["end"] = _ends(file, raw[roles.end][is_open.index[~is_open]], data).reindex(raw.index)
        sieve.remove(BAD_END, columns["end"][is_open.index].isna() & ~is_open)
    if roles.money:
        parse = partial(parse_amounts, file, decimal=data.decimal, hint=source.decimal_hint)
        columns["amount"] = _product([parse(sieve(raw[name])) for name in roles.money])
        if from_shopify:
            columns["amount"] = shopify.net_of_refunds(raw, columns["amount"], parse)
            noticed += shopify.warnings(raw)
        sieve.remove(BAD_AMOUNT, columns["amount"].isna())
    _refuse_unreadable(file, raw, roles, sieve)

    sieve.remove(STRAY_DATE, stray_dates(sieve(dates), end_is_given=data.end is not None, keep_early=bool(roles.end)))
    end = _given_end(data)
    if roles.end:
        end = None if end is None else end.normalize()
        sieve.remove("no day paid for", sieve(columns["end"]) == sieve(dates))
        everything = pd.DataFrame({name: sieve(values) for name, values in columns.items()})
    if end is not None:
        sieve.remove("after the end date", dates > end)
    if roles.money and not roles.end:
        customer = pd.factorize(sieve(ids))[0]
        bought = np.bincount(customer, sieve(columns["amount"]) >= 0) > 0
        sieve.remove("customer with no purchase", pd.Series(~bought[customer], index=sieve(ids).index))
    if not sieve.kept.any():
        reasons = ", ".join(f"{reason}: {len(lines):,}" for reason, lines in sieve.removed.items())
        raise BadInput(f"{file} has no usable purchase, as every row was set aside ({reasons}). Check [data].")

    table = pd.DataFrame({name: sieve(values) for name, values in columns.items()})
    refuse_overlap(table, files_of(source))
    last = table["date"].max() if end is None else end
    warnings = (*source.warnings, *noticed, *roles.warnings)
    if roles.end:
        periods = sieve(subscriptions.periods_in(raw, roles)) if roles.period else None
        table, last, findings = subscriptions.settle(file, table, everything, periods, end, data)
        warnings += (*findings, *subscriptions.doubts_on_the_price(file, source.columns, roles, table["period"], data))
    kept = pd.DataFrame({name: sieve(raw[column]) for name, column in others.items()}, index=table.index)
    return Orders(
        table,
        kept,
        source.decimal_hint,
        _set_aside(raw[shown], roles, sieve),
        roles,
        len(raw),
        last,
        input_hash,
        warnings,
        files_of(source),
    )


def _ends(file: str, values: pd.Series, data: Data) -> pd.Series:
    if values.empty:
        return pd.Series(dtype="datetime64[us]")
    return parse_dates(file, values, data.date_format, keep_time=False, zone=data.timezone)


def _product(factors: list[pd.Series]) -> pd.Series:
    if len(factors) == 1:
        return factors[0]
    quantity, price = factors
    # A return written with both signs is still a return.
    return (quantity * price).where((quantity >= 0) | (price >= 0), -quantity * price)


def _given_end(data: Data) -> pd.Timestamp | None:
    if data.end is None:
        return None
    if data.time_unit != "hour":
        return pd.Timestamp(data.end).normalize()
    return pd.Timestamp(data.end if "T" in data.end else f"{data.end}T23:59:59.999999")


def _keep_one_currency(file: str, raw: pd.DataFrame, roles: Roles, data: Data, sieve: _Sieve) -> None:
    if roles.currency is None:
        if data.currency:
            raise BadInput(f"data.currency is set, but {file} has no currency column. Remove the setting.")
        return
    currencies = as_text(sieve(raw[roles.currency])).str.upper()
    if data.currency:
        sieve.remove("another currency", currencies != data.currency.upper())
    elif len(found := currencies[currencies != ""].unique()) > 1:
        raise BadInput(
            f"{file} holds several currencies in {roles.currency!r}, {listed(found)}, which can't be added up. "
            "Convert the amounts to one, or set data.currency to keep only that one's rows."
        )


def _refuse_unreadable(file: str, raw: pd.DataFrame, roles: Roles, sieve: _Sieve) -> None:
    unreadable = {reason: sieve.removed[reason] for reason in UNREADABLE if reason in sieve.removed}
    count = sum(map(len, unreadable.values()))
    relevant = count + int(sieve.kept.sum())
    if count <= _MOST_UNREADABLE * relevant:
        return
    reason = max(unreadable, key=lambda name: len(unreadable[name]))
    columns = {BAD_DATE: [roles.date], BAD_END: [str(roles.end)], BAD_AMOUNT: list(roles.money)}.get(reason, [roles.id])
    cells = raw.loc[unreadable[reason][:5], columns].apply(as_text)
    examples = "; ".join(f"line {line}: {listed(row.str[:40])}" for line, row in cells.iterrows())
    place = "" if reason == TOO_MANY_FIELDS else f" in {listed(columns)}"
    raise BadInput(
        f"{file}: {count:,} of {counted(relevant, 'row')} with a customer can't be read, and the limit is "
        f"{_MOST_UNREADABLE:.0%}. The main cause is: {reason}{place} ({examples}). {_CURES[reason]}"
    )


def _set_aside(raw: pd.DataFrame, roles: Roles, sieve: _Sieve) -> pd.DataFrame:
    names = {column: "customer_id" if role == "id" else role for role, column in roles.as_settings().items()}
    rows = pd.DataFrame({names[column]: as_text(values[~sieve.kept]) for column, values in raw.items()})
    rows.insert(0, "reason", pd.Series("", index=rows.index, dtype="str"))
    for reason, lines in sieve.removed.items():
        rows.loc[lines, "reason"] = reason
    return rows.rename_axis("line").reset_index()
