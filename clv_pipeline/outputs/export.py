"""The customers' values, written to a database's table in one transaction, so that readers see the old or the new."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa
import sqlalchemy as sa
from pyarrow import parquet

from clv_pipeline.errors import BadInput
from clv_pipeline.platform.database import TEXT, columns_of, connected, reading, split_name
from clv_pipeline.platform.snapshots import Snapshot

_CHUNK = 10_000
# A table with these is one that clv made.
_OURS = {"customer_id", "p_alive", "clv", "as_of", "snapshot"}
# A server's defaults may have neither transactions nor all of Unicode, and may take the ids `a` and `A` for one.
_FOR_MYSQL: dict[str, Any] = {
    f"{dialect}_{option}": value
    for dialect in ("mysql", "mariadb")
    for option, value in {"engine": "InnoDB", "charset": "utf8mb4", "collate": "utf8mb4_bin"}.items()
}
_LIST_THEIR_SCHEMAS = ("postgresql", "mysql", "mariadb")

Rows = list[dict[str, Any]]


def require_own_table(address: str, name: str) -> None:
    with reading(address, f"look at the table {name}") as connection:
        schema = split_name(name)[0]
        if schema and connection.dialect.name in _LIST_THEIR_SCHEMAS and not sa.inspect(connection).has_schema(schema):
            raise BadInput(f"output.table is {name!r}, but {address} has no schema {schema!r}. Create that first.")
        _own_columns(connection, name)


def export(snapshot: Snapshot, address: str, name: str) -> int:
    """The table's rows are replaced. It isn't dropped, so its grants and views stay. Returns the number of rows."""
    with parquet.ParquetFile(snapshot.path / "customers.parquet") as file:
        constants = {"as_of": snapshot.summary["as_of"], "snapshot": snapshot.name}
        table = table_for(name, file.schema_arrow, constants)
        with connected(address, f"fill the table {name}") as connection:
            existing = _own_columns(connection, name)
            try:
                _replace_rows(connection, table, existing, _chunks(file, constants))
            except BaseException:
                if existing is None:  # MySQL keeps a table that was made, and empty it would say "no customers"
                    with suppress(sa.exc.SQLAlchemyError):
                        connection.rollback()
                        table.drop(connection, checkfirst=True)
                        connection.commit()
                raise
        return int(file.metadata.num_rows)


def table_for(name: str, schema: pa.Schema, texts: Iterable[str]) -> sa.Table:
    kinds = {each.name: _sql_type(each.type) for each in schema} | dict.fromkeys(texts, TEXT)
    columns, (place, own_name) = [sa.Column(*each) for each in kinds.items()], split_name(name)
    return sa.Table(own_name, sa.MetaData(), *columns, schema=place, **_FOR_MYSQL)


def _replace_rows(
    connection: sa.Connection, table: sa.Table, existing: set[str] | None, chunks: Iterable[Rows]
) -> None:
    # MySQL and Oracle commit when a table is made or altered, so that comes before any row is touched.
    if existing is None:
        table.create(connection)
    for column in (each for each in table.columns if existing and each.name not in existing):
        _add(column, connection)
    connection.execute(table.delete())
    for rows in chunks:
        connection.execute(table.insert(), rows)
    connection.commit()


def _own_columns(connection: sa.Connection, name: str) -> set[str] | None:
    if (columns := columns_of(connection, name)) is None:
        return None
    if not set(columns) >= _OURS:
        raise BadInput(f"output.table is {name!r}, which holds other data that would be lost. Name a new table.")
    return set(columns)


def _add(column: sa.Column[Any], connection: sa.Connection) -> None:
    table = connection.dialect.identifier_preparer.format_table(column.table)
    connection.exec_driver_sql(f"ALTER TABLE {table} ADD {sa.schema.CreateColumn(column).compile(connection)}")


def _chunks(file: parquet.ParquetFile, constants: dict[str, str]) -> Iterator[Rows]:
    return ([row | constants for row in batch.to_pylist()] for batch in file.iter_batches(_CHUNK))


def _sql_type(kind: pa.DataType) -> sa.types.TypeEngine[Any]:
    if pa.types.is_timestamp(kind):
        return sa.DateTime()
    return sa.BigInteger() if pa.types.is_integer(kind) else sa.Double() if pa.types.is_floating(kind) else TEXT
