"""Read the orders and the tables beside them into one data set."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd
from pyarrow import parquet

from clv_models import InputError, RowError
from clv_models.workflow import CHANNEL, MARGIN, SEGMENT, SIGNUP, Dataset, as_features, channel_names, segment_names
from clv_pipeline.config import PATH_SETTINGS, Settings
from clv_pipeline.errors import BadInput, in_settings_terms, listed, nearest
from clv_pipeline.ingest import margins
from clv_pipeline.ingest.buckets import Spread
from clv_pipeline.ingest.features import PREFIX, Wanted, is_safe
from clv_pipeline.ingest.files import name_of
from clv_pipeline.ingest.identity import spelt_as_in
from clv_pipeline.ingest.orders import Orders, read_orders
from clv_pipeline.ingest.several import with_places
from clv_pipeline.ingest.tables import KEYS, Table, typed
from clv_pipeline.ingest.values import as_text

# The setting that names each of the library's tables.
_SETTING_OF_TABLE = {name: name for name in PATH_SETTINGS[1:]} | {"signups": "customers"}


def open_tables(settings: Settings) -> dict[str, Table]:
    return {kind: Table(path, kind, settings.data) for kind in KEYS if (path := getattr(settings.data, kind))}


def read_dataset(
    settings: Settings,
    tables: Mapping[str, Table],
    variables: set[str],
    spread: Spread | None = None,
    wanted: Wanted | None = None,
    channel: str | None = None,
) -> tuple[Orders, Dataset]:
    """A variable that is in none of the tables is looked for in the orders, on each customer's first purchase.

    Where the orders are in parts on disk, the data set has their columns but no rows. Of the `wanted` features, it
    has those that were found. `channel` is the column by which the acquisition spend is split.
    """
    data, split_by = settings.data, settings.cohorts.split_by
    in_tables = [name for kind, table in tables.items() if kind != "price_index" for name in table.columns]
    by_customer = tables["customers"].columns if "customers" in tables else []
    extras = dict.fromkeys(sorted(variables - set(in_tables)), "a formula")
    extras |= dict.fromkeys([name for name in split_by if name not in by_customer], "cohorts.split_by")
    if channel and channel not in by_customer:
        extras[channel] = "data.acquisition_spend"
    if data.margin_column and data.margin not in by_customer:
        extras[data.margin_column] = f"data.{data.margin_setting}"
    if data.signup and data.signup not in by_customer:
        raise BadInput(
            f"{tables['customers'].file} has no column {data.signup!r}, which data.signup names. "
            f"It has {listed(by_customer)}."
        )
    wanted = wanted or Wanted()
    of_orders = tuple(name for name in wanted.named if name not in variables and name not in in_tables)
    if wanted.automatic and channel and channel not in {*variables, *in_tables, *wanted.taken} and is_safe(channel):
        of_orders += (channel,)  # a table of spend mustn't take a feature from the models
    try:
        orders = read_orders(data, extras, spread, Wanted(of_orders, wanted.automatic, {*wanted.taken, *in_tables}))
    except BadInput as error:
        if in_tables and error.code == "missing_column" and (lost := error.fields["column"]) in extras:
            raise BadInput(
                f"No table has {lost!r}, which {extras[lost]} names. Did you mean {nearest(lost, in_tables)!r}?"
            ) from error
        raise

    varying = {
        kind: _with_the_logs_ids(tables[kind].read(variables), orders)
        for kind in ("calendar", "panel")
        if kind in tables and variables & set(tables[kind].columns)
    }
    prices = _prices(tables["price_index"]) if "price_index" in tables else None
    members = _members(orders, tables.get("customers"), variables, settings)
    if wanted.named or (wanted.automatic and not orders.roles.end):
        wanted = replace(wanted, taken={*wanted.taken, *(name for each in varying.values() for name in each)})
        members = _with_features(members, orders, tables.get("customers"), wanted, settings)
    members = _with_money(members, orders, tables.get("customers"), channel, settings)
    rows = first if isinstance(first := orders.parts[0].table, pd.DataFrame) else _no_rows(first)
    return orders, Dataset(orders.end, rows, members, varying.get("calendar"), varying.get("panel"), prices)


def _with_the_logs_ids(table: pd.DataFrame, orders: Orders) -> pd.DataFrame:
    """An email matches whatever its case."""
    if "customer_id" not in table:
        return table
    return table.assign(customer_id=spelt_as_in(table["customer_id"], orders.profile.customers.index))


def _no_rows(file: Path) -> pd.DataFrame:
    return parquet.read_schema(file).empty_table().to_pandas()


@contextmanager
def as_bad_input(settings: Settings, files: Sequence[str] = ()) -> Iterator[None]:
    """The library's errors about tables and formulas, with the file and the setting that they are about."""
    try:
        yield
    except RowError as error:
        others = f" ({error.count:,} rows have this fault)" if error.count > 1 else ""
        place = f"{name_of(settings.data.transactions)}, {with_places(f'line {error.row}', files)}"
        raise BadInput(f"{place}: {error.cause}{others}. Correct the file.", error.code, **error.fields) from error
    except InputError as error:
        text, setting = in_settings_terms(error.as_note()), _SETTING_OF_TABLE.get(error.fields.get("table", ""))
        path = setting and getattr(settings.data, setting)
        raise BadInput(f"{name_of(path)}: {text}" if path else text, error.code, **error.fields) from error


def _prices(table: Table) -> pd.DataFrame:
    if len(table.columns) != 1:
        raise BadInput(
            f"{table.file} must have a date and one column of price levels, but has {listed(table.columns)}."
        )
    return table.read(table.columns)


def _members(orders: Orders, table: Table | None, variables: set[str], settings: Settings) -> pd.DataFrame | None:
    data, split_by = settings.data, settings.cohorts.split_by
    wanted = variables | set(split_by)
    if table is not None and not (data.signup or wanted & set(table.columns)):
        table = None
    firsts, file = orders.profile.extras, name_of(data.transactions)
    if table is None and not orders.reading.extras:
        return None
    members = pd.DataFrame(index=orders.profile.customers.index if firsts.empty else pd.Index(firsts["customer_id"]))
    for name in orders.reading.extras:
        values = firsts[f"extra {name}"].rename(name)
        members[name] = (
            typed(file, values, data.decimal, orders.reading.decimal_hint) if name in variables else as_text(values)
        ).array
    if table is not None:
        rows = _with_the_logs_ids(table.read(wanted, [data.signup] if data.signup else []), orders)
        members = _joined(members, rows, table.file, data.signup, orders.end)
    if split_by:
        members[SEGMENT] = segment_names(members[split_by])
    return members[[name for name in members if name in variables or name in (SEGMENT, SIGNUP)]]


def _with_money(
    members: pd.DataFrame | None, orders: Orders, table: Table | None, channel: str | None, settings: Settings
) -> pd.DataFrame | None:
    """With each customer's own margin, and the channel that won them."""
    data = settings.data
    if not (data.margin_column or channel):
        return members
    known = pd.DataFrame(index=orders.profile.customers.index) if members is None else members.copy()
    names = [name for name in (data.margin, channel) if name and table is not None and name in table.columns]
    rows = pd.DataFrame(index=known.index)
    if table is not None and names:
        # With all its columns, since the input's version is that of its last reading.
        rows = _with_the_logs_ids(table.read((), texts=table.columns), orders)
        if data.margin in names:
            rows[data.margin] = margins.shares_in(table.file, rows[data.margin], data)
        rows = rows.drop_duplicates("customer_id", keep=False).set_index("customer_id").reindex(known.index)
    if not (firsts := orders.profile.extras).empty:
        firsts = firsts.set_index("customer_id").reindex(known.index)
    if channel:
        known[CHANNEL] = channel_names(rows[channel] if channel in names else as_text(firsts[f"extra {channel}"]))
    if data.margin in names:
        known[MARGIN] = margins.completed(rows[data.margin], None, str(data.margin), orders.remarks)
    elif data.margin_column:
        shares, sales = (firsts[f"extra {name}"] for name in (margins.SHARE, margins.SALES))
        known[MARGIN] = margins.completed(shares, sales, data.margin_column, orders.remarks)
    return known


def _with_features(
    members: pd.DataFrame | None, orders: Orders, table: Table | None, wanted: Wanted, settings: Settings
) -> pd.DataFrame | None:
    """Nothing is refused here: what can't be read is left out, and a customer who has no row has empty cells."""
    data, firsts = settings.data, orders.profile.extras
    known = pd.DataFrame(index=orders.profile.customers.index) if members is None else members
    found = pd.DataFrame(index=known.index)
    for name in orders.reading.features:
        values = pd.Series(firsts[f"extra {PREFIX}{name}"].array, pd.Index(firsts["customer_id"]), name=name)
        found[name] = typed("", values, data.decimal, orders.reading.decimal_hint, strict=False)
    names = [
        name
        for name in (table.columns if table else [])
        if name not in known
        and (name in wanted.named or (wanted.automatic and name not in wanted.taken and is_safe(name)))
    ]
    if table is not None and names:
        with suppress(BadInput):
            # With the columns that were read before, since the input's version is that of its last reading.
            rows = table.read({*names, *known, *settings.cohorts.split_by, data.signup or ""}, strict=False)
            rows = _with_the_logs_ids(rows, orders).drop_duplicates("customer_id", keep=False)
            found = found.join(rows.set_index("customer_id")[names])
    found = as_features(found, wanted.named)
    return known.join(found) if len(found.columns) else members


def _joined(
    buyers: pd.DataFrame, table: pd.DataFrame, file: str, signup: str | None, end: pd.Timestamp
) -> pd.DataFrame:
    """The buyers' rows of the customer table, and with sign-ups also the rows of those who are yet to buy."""
    table = table[table["customer_id"] != ""].set_index("customer_id")
    table = table[table.index.isin(buyers.index) | (signup is not None and table[signup] <= end)]
    if (repeated := table.index[table.index.duplicated()].unique()).size:
        raise BadInput(f"{file} has duplicate rows for the customers {listed(repeated, 5)}. Keep one row for each.")
    if (missing := buyers.index.difference(table.index)).size:
        raise BadInput(
            f"{len(missing):,} of the customers are missing from {file}: {listed(missing, 5)}. Add their rows."
        )
    return table.rename(columns={signup: SIGNUP}).join(buyers)
