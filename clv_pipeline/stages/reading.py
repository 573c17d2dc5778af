"""Read the orders and the tables beside them into one data set."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd

from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput, listed, nearest
from clv_pipeline.ingest.orders import Orders, read_orders
from clv_pipeline.ingest.tables import KEYS, Table, typed
from clv_pipeline.ingest.values import as_text
from clv_pipeline.stages.dataset import SEGMENT, SIGNUP, Dataset

_TITLES = {
    "customer table": "customers",
    "sign": "customers",
    "calendar": "calendar",
    "panel": "panel",
    "price": "price_index",
}


def open_tables(settings: Settings) -> dict[str, Table]:
    return {kind: Table(path, kind, settings.data) for kind in KEYS if (path := getattr(settings.data, kind))}


def read_dataset(settings: Settings, tables: Mapping[str, Table], variables: set[str]) -> tuple[Orders, Dataset]:
    """A variable that is in none of the tables is looked for in the orders, on each customer's first purchase."""
    data, split_by = settings.data, settings.cohorts.split_by
    in_tables = [name for kind, table in tables.items() if kind != "price_index" for name in table.columns]
    by_customer = tables["customers"].columns if "customers" in tables else []
    extras = dict.fromkeys(sorted(variables - set(in_tables)), "a formula")
    extras |= dict.fromkeys([name for name in split_by if name not in by_customer], "cohorts.split_by")
    if data.signup and data.signup not in by_customer:
        raise BadInput(
            f"{tables['customers'].file} has no column {data.signup!r}, which data.signup names. "
            f"It has {listed(by_customer)}."
        )
    try:
        orders = read_orders(data, extras)
    except BadInput as error:
        if in_tables and (lost := next((name for name in extras if f"no column {name!r}" in str(error)), None)):
            raise BadInput(
                f"No table has {lost!r}, which {extras[lost]} names. Did you mean {nearest(lost, in_tables)!r}?"
            ) from error
        raise

    dataset = Dataset(orders.end, orders.table)
    varying = {
        kind: tables[kind].read(variables)
        for kind in ("calendar", "panel")
        if kind in tables and variables & set(tables[kind].columns)
    }
    prices = _prices(tables["price_index"]) if "price_index" in tables else None
    members = _members(dataset, orders, tables.get("customers"), variables, settings)
    if tables:
        hashes = "".join([orders.input_hash, *(table.hash for table in tables.values())])
        orders = replace(orders, input_hash=hashlib.sha256(hashes.encode()).hexdigest())
    return orders, Dataset(orders.end, orders.table, members, varying.get("calendar"), varying.get("panel"), prices)


@contextmanager
def as_bad_input(settings: Settings) -> Iterator[None]:
    """The library's errors about tables and formulas, with the file and the setting that they are about."""
    from clv_models.errors import InputError, RowError  # slow to import

    try:
        yield
    except RowError as error:
        others = f" ({error.count:,} rows have this fault)" if error.count > 1 else ""
        file = Path(str(settings.data.transactions)).name
        raise BadInput(f"{file}, line {error.row}: {error.cause}{others}. Correct the file.") from error
    except InputError as error:
        text = str(error).replace("choose extend=", "set data.extend to ")
        text = text.replace(
            "Add its tables with `with_covariates`", "Name its table in data.customers, data.calendar or data.panel"
        )
        files = [path for title, kind in _TITLES.items() if title in text and (path := getattr(settings.data, kind))]
        raise BadInput(f"{Path(files[0]).name}: {text}" if files else text) from error


def _prices(table: Table) -> pd.DataFrame:
    if len(table.columns) != 1:
        raise BadInput(
            f"{table.file} must have a date and one column of price levels, but has {listed(table.columns)}."
        )
    return table.read(table.columns)


def _members(
    dataset: Dataset, orders: Orders, table: Table | None, variables: set[str], settings: Settings
) -> pd.DataFrame | None:
    data, split_by = settings.data, settings.cohorts.split_by
    wanted = variables | set(split_by)
    if table is not None and not (data.signup or wanted & set(table.columns)):
        table = None
    if table is None and orders.extras.columns.empty:
        return None
    # Ties on the first day are settled by value, so that the order of rows doesn't matter.
    firsts = dataset.purchases[["customer_id", "date"]].join(orders.extras.add_prefix("extra "))
    firsts = firsts.sort_values(list(firsts.columns[1:])).drop_duplicates("customer_id")
    members, file = pd.DataFrame(index=pd.Index(firsts["customer_id"])), Path(str(data.transactions)).name
    for name in orders.extras:
        values = firsts[f"extra {name}"].rename(name)
        members[name] = (
            typed(file, values, data.decimal, orders.decimal_hint) if name in variables else as_text(values)
        ).array
    if table is not None:
        members = _joined(
            members, table.read(wanted, [data.signup] if data.signup else []), table.file, data.signup, dataset.end
        )
    if split_by:
        parts = [as_text(members[name]).str.removesuffix(".0").replace("", "(empty)") for name in split_by]
        members[SEGMENT] = parts[0].str.cat(parts[1:], sep=" / ") if parts[1:] else parts[0]
    return members[[name for name in members if name in variables or name in (SEGMENT, SIGNUP)]]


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
