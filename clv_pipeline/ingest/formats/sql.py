"""A database's table or query. Its values are read as text, as a CSV's are, and a row's "line" is its number."""

import hashlib
from collections.abc import Sequence
from contextlib import AbstractContextManager
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import sqlalchemy as sa

from clv_models import Note
from clv_pipeline.config import QUERY, TABLE
from clv_pipeline.errors import BadInput, nearest
from clv_pipeline.ingest import limits
from clv_pipeline.ingest.files import name_of
from clv_pipeline.ingest.source import FIRST_ROWS, FirstRows, Unfit, by_column
from clv_pipeline.ingest.values import with_mark
from clv_pipeline.platform import database

_CHUNK = 50_000


class SqlRows:
    decimal_hint: str | None = "."

    def __init__(self, address: str, path: str, decimal: str | None = None) -> None:
        """A query is run at once. Of a table, only the columns that are asked for are fetched in full."""
        self._address, self._path, self._decimal = address, path, decimal
        self._rows = pd.DataFrame()
        self.warnings: list[Note] = []
        if path.startswith(QUERY):
            self._rows = self._fetch(database.query(path.removeprefix(QUERY)))
            self.columns = list(self._rows)
        else:
            self._table = path.removeprefix(TABLE)
            self._in_table = self._columns_of_table()
            self.columns = list(self._in_table)
        limits.require_columns(name_of(path), len(self.columns))

    def read(self, columns: Sequence[str]) -> tuple[pd.DataFrame, Unfit]:
        if not set(columns) <= set(self._rows):
            self._rows = self._fetch_columns([name for name in self.columns if name in columns])
        return self._rows[list(columns)], {}

    def first_rows(self) -> FirstRows:
        rows = self._rows
        if not self._path.startswith(QUERY):
            # As text, since a column that is never used may hold what the driver can't load.
            rows = self._fetch(first_as_text(self._table, list(self._in_table.values()))).set_axis(self.columns, axis=1)
        return by_column(list(rows), rows[:FIRST_ROWS].to_numpy().tolist())

    def _fetch_columns(self, names: list[str]) -> pd.DataFrame:
        statement = sa.select(*(self._in_table[name] for name in names)).select_from(database.table_named(self._table))
        return self._fetch(statement).set_axis(names, axis=1)

    def as_read(self) -> tuple[str, pd.DataFrame]:
        """A hash that is the same for any order of the rows, as a database promises none, and those rows."""
        rows = self._rows if len(self._rows.columns) else self.read(self.columns)[0]
        chunks = (rows[first : first + _CHUNK] for first in range(0, len(rows) + 1, _CHUNK))
        lots = np.sort(np.concatenate([pd.util.hash_pandas_object(each, index=False) for each in chunks]))
        return hashlib.sha256(repr(list(rows)).encode() + lots.tobytes()).hexdigest(), rows

    def _reading(self) -> AbstractContextManager[sa.Connection]:
        return database.reading(self._address, f"read {name_of(self._path)}")

    def _columns_of_table(self) -> dict[str, sa.ColumnClause[Any]]:
        with self._reading() as connection:
            if (names := database.columns_of(connection, self._table)) is not None:
                return {str(name): database.column_named(name, connection.dialect) for name in names}
            inspector, (schema, table) = sa.inspect(connection), database.split_name(self._table)
            known = [*inspector.get_table_names(schema), *inspector.get_view_names(schema)]
        hint = f"Did you mean {nearest(table, known)!r}?" if known else "Check its schema, as in table:sales.orders."
        raise BadInput(f"{self._address} has no {self._path}. {hint}")

    def _fetch(self, statement: sa.Executable) -> pd.DataFrame:
        with self._reading() as connection:
            result = connection.execute(statement, execution_options={"yield_per": _CHUNK})
            names = list(result.keys())
            chunks = [
                [_as_text(values, self._decimal) for values in zip(*rows, strict=True)]
                for rows in result.partitions(_CHUNK)
            ]
        columns = [pa.chunked_array([each[i] for each in chunks], pa.large_string()) for i in range(len(names))]
        frame = pd.DataFrame({i: each.to_pandas() for i, each in enumerate(columns)}).set_axis(names, axis=1)
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def first_as_text(table: str, columns: Sequence[sa.ColumnClause[Any]]) -> sa.Executable:
    texts = [sa.cast(each, database.TEXT).label(f"text_{number}") for number, each in enumerate(columns)]
    return sa.select(*texts).select_from(database.table_named(table)).limit(FIRST_ROWS)


def _as_text(values: Sequence[Any], decimal: str | None) -> pa.Array:
    def text(value: Any) -> str:
        if isinstance(value, bytes | memoryview):
            return value.hex()
        if isinstance(value, Decimal | float):
            return with_mark(f"{value:f}" if isinstance(value, Decimal) else str(value), decimal)
        return "" if value is None else str(value)

    return pa.array(map(text, values), pa.large_string(), size=len(values))
