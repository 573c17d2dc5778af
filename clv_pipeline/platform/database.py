"""Connections to a SQL database. The password comes from the environment, and is in no message."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from clv_pipeline.config import FILE_DATABASES, PASSWORD_VARIABLE
from clv_pipeline.errors import BadInput

# SQL Server's plain text isn't Unicode, and Oracle's is a CLOB, which can be neither compared nor cast to.
TEXT = sa.Text().with_variant(sa.Unicode(), "mssql").with_variant(sa.Unicode(4000), "oracle")

# What to install, by the name of a driver's module or of a dialect, where the package is called something else.
_PACKAGES = {
    "psycopg": "'psycopg[binary]'",
    "psycopg2": "psycopg2-binary",
    "MySQLdb": "mysqlclient",
    "mysql": "mysql-connector-python",
    "mssql_python": "mssql-python",
    "duckdb": "duckdb duckdb-engine",
    "snowflake": "snowflake-sqlalchemy",
    "bigquery": "sqlalchemy-bigquery",
    "redshift": "sqlalchemy-redshift",
    "databricks": "databricks-sqlalchemy",
}
_READ_ONLY = {
    "sqlite": "PRAGMA query_only = ON",
    "postgresql": "SET TRANSACTION READ ONLY",
    **dict.fromkeys(["mysql", "mariadb"], "SET SESSION TRANSACTION READ ONLY"),
}


@contextmanager
def connected(address: str, doing: str, read_only: bool = False) -> Iterator[sa.Connection]:
    """Nothing that is done with it lasts unless it is committed."""
    password = os.environ.get(PASSWORD_VARIABLE)
    try:
        with _engine(address, password, read_only).connect() as connection:
            yield connection
    except sa.exc.SQLAlchemyError as error:
        # PostgreSQL and DuckDB go on to point at a place in the statement, which needs its line breaks.
        text = re.sub(r"\nLINE \d+:.*\n\s*\^+", "", str(getattr(error, "orig", None) or error))
        cause = " ".join(text.split())[:400].rstrip(".")
        cause = cause.replace(password, "***") if password else cause
        cure = f" The password is taken from {PASSWORD_VARIABLE}." if "password" in cause.lower() else ""
        raise BadInput(f"Can't {doing} at {address}: {cause}.{cure}") from None


@contextmanager
def reading(address: str, doing: str) -> Iterator[sa.Connection]:
    """A connection that can change nothing, in the databases that we know how to tell so."""
    with connected(address, doing, read_only=True) as connection:
        if statement := _READ_ONLY.get(connection.dialect.name):
            connection.exec_driver_sql(statement)
        if connection.dialect.driver == "psycopg":
            _load_odd_dates_as_text(connection.connection.driver_connection)
        yield connection


def _load_odd_dates_as_text(connection: Any) -> None:
    """PostgreSQL has dates that Python lacks, such as `infinity`, and psycopg would refuse the whole result."""
    import psycopg

    def tolerant(usual: Any) -> type:
        class Loader(psycopg.adapt.Loader):
            def __init__(self, oid: int, context: Any = None) -> None:
                super().__init__(oid, context)
                self._usual = usual(oid, context)

            def load(self, data: Any) -> Any:
                try:
                    return self._usual.load(data)
                except psycopg.DataError:
                    return bytes(data).decode()

        return Loader

    adapters = connection.adapters
    for oid in (adapters.types[name].oid for name in ("date", "timestamp", "timestamptz")):
        adapters.register_loader(oid, tolerant(adapters.get_loader(oid, psycopg.pq.Format.TEXT)))


def _engine(address: str, password: str | None, read_only: bool) -> sa.Engine:
    try:
        url = sa.make_url(address.replace("postgres://", "postgresql://"))
    except ValueError as error:
        raise BadInput(f"data.database is {address!r}, which can't be read: {error}.") from error
    kind = url.get_backend_name()
    # DuckDB has a server too, whose databases start with md:.
    if kind in FILE_DATABASES and not str(url.database).startswith("md:"):
        if not Path(url.database or "").is_file():  # it would be made, empty
            raise BadInput(f"The database {url.database} does not exist. Check data.database.")
    elif password:
        url = url.set(password=password)
    try:
        if url.get_driver_name().startswith("psycopg"):  # its default is to wait for minutes
            url = url.update_query_dict({"connect_timeout": "20", **url.query})
        options = {"read_only": True} if read_only and kind == "duckdb" else {}
        return sa.create_engine(url, poolclass=sa.NullPool, hide_parameters=True, connect_args=options)
    except ImportError as error:
        package = _PACKAGES.get(str(error.name), error.name)
        raise BadInput(f"{address} needs a driver. Install it: pip install {package}") from None
    except sa.exc.NoSuchModuleError:
        cure = f"Install it: pip install {_PACKAGES[kind]}" if kind in _PACKAGES else "Check its name, or install it."
        raise BadInput(f"{address} needs SQLAlchemy's dialect {url.drivername!r}, which is missing. {cure}") from None


def query(text: str) -> sa.TextClause:
    """A user's query. To SQLAlchemy, an unescaped colon would start a parameter."""
    return sa.text(text.strip().rstrip(";").replace(":", r"\:"))


def column_named(name: str, dialect: sa.Dialect) -> sa.ColumnClause[Any]:
    """A column by the name that a result gave it. It is always quoted, as no dialect knows every reserved word.

    The dialects of Snowflake and Oracle give upper-case names in lower case, which must be undone before quoting.
    """
    stored = dialect.denormalize_name(name) if dialect.requires_name_normalize else name
    return sa.column(sa.quoted_name(str(stored), True))


def table_named(name: str, *columns: sa.ColumnClause[Any]) -> sa.TableClause:
    schema, table = split_name(name)
    return sa.table(table, *columns, schema=schema)


def columns_of(connection: sa.Connection, name: str) -> list[str] | None:
    """Of a table or view, or None if there is none. It asks for no rows, as not every dialect can list columns."""
    schema, table = split_name(name)
    if connection.dialect.name == "duckdb":  # it would look in every schema
        schema = schema or connection.scalar(sa.select(sa.func.current_schema()))
    if not sa.inspect(connection).has_table(table, schema):
        return None
    return list(connection.execute(sa.select(sa.text("*")).select_from(table_named(name)).where(sa.false())).keys())


def split_name(name: str) -> tuple[str | None, str]:
    """The schema, if there is one, and the table."""
    schema, _, table = name.strip().rpartition(".")
    return schema or None, table
