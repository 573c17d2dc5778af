"""What must hold in every database that the manual calls tested, and the SQL for those that it doesn't."""

import json
import sys

import pandas as pd
import pyarrow as pa
import pytest
import sqlalchemy as sa
from sqlalchemy.dialects import mssql, oracle

from clv_pipeline.config import PASSWORD_VARIABLE
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.formats.sql import first_as_text
from clv_pipeline.outputs import export as exporting
from clv_pipeline.platform.database import column_named
from clv_pipeline.platform.demo import simulate_shop
from clv_pipeline.platform.request import Request
from clv_pipeline.platform.snapshots import Snapshot
from clv_pipeline.platform.workspace import Workspace
from clv_pipeline.steps.intake import watching
from clv_pipeline.steps.intake.validation import ingest
from tests.pipeline import databases
from tests.pipeline.databases import execute, rows_of
from tests.pipeline.helpers import read

pytestmark = pytest.mark.xdist_group("database")
SHOP = simulate_shop(customers=100)
IDS = ["007", "7", "a", "A", "Zoë 顧客 🙂", "x'); DROP TABLE orders; --"]
KINDS = {
    "postgresql": databases.postgresql,
    "mariadb": databases.mariadb,
    "duckdb": databases.duckdb_file,
    "sqlite": databases.sqlite_file,
}


@pytest.fixture(scope="module", params=KINDS)
def address(request):
    with KINDS[request.param]() as address:
        columns = [("customer_id", sa.String(20)), ("date", sa.Date()), ("amount", sa.Numeric(12, 2))]
        table = sa.Table("orders", sa.MetaData(), *(sa.Column(*each) for each in columns))
        with databases.engine_for(address).begin() as connection:
            table.create(connection)
            connection.execute(table.insert(), SHOP[list(dict(columns))].to_dict("records"))
        yield address


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, databases.PASSWORD)


def from_database(address, path, *overrides):
    return ingest(Request(".", path, None, (f"data.database={address}", *overrides)).settings())


def snapshot(folder, value, **more):
    folder.mkdir()
    day = pd.to_datetime(["2024-01-31", *[None] * (len(IDS) - 1)])
    table = pd.DataFrame({"customer_id": IDS, "p_alive": 0.5, "clv": value, "purchases": 2, "next_purchase": day})
    table.assign(**more).to_parquet(folder / "customers.parquet")
    (folder / "summary.json").write_text(json.dumps({"as_of": "2024-12-31", "versions": {"format": 1}}))
    return Snapshot(folder)


@pytest.mark.parametrize("path", ["table:orders", "query:SELECT * FROM orders WHERE customer_id NOT LIKE '%:x';"])
def test_a_table_or_query_reads_as_the_file_does(address, path, tmp_path):
    assert (
        from_database(address, path).summary == read(tmp_path, SHOP.drop(columns="channel").to_csv(index=False)).summary
    )


def test_a_misspelt_table_is_named(address):
    with pytest.raises(BadInput, match="Did you mean 'orders'"):
        from_database(address, "table:order")


@pytest.mark.parametrize("query", ["DELETE FROM orders", "DROP TABLE orders"])
def test_a_query_can_change_nothing(address, query):
    with pytest.raises(BadInput, match="Can't read the query"):
        from_database(address, f"query:{query}")
    assert rows_of(address, "SELECT count(*) FROM orders") == [(len(SHOP),)]


def test_each_export_replaces_the_rows_and_keeps_the_ids(address, tmp_path):
    if not address.startswith("sqlite"):
        execute(address, "CREATE TABLE sales.replaced (other integer)")  # in another schema, it is another table
    for name, value, more in [("first", 1.5, {}), ("second", 1 / 3, {}), ("third", 2.5, {"margin": 0.25})]:
        exporting.require_own_table(address, "replaced")
        exporting.export(snapshot(tmp_path / name, value, **more), address, "replaced")
        stored = rows_of(address, "SELECT customer_id, clv, snapshot FROM replaced")
        assert sorted(stored) == [(each, value, name) for each in sorted(IDS)]
    assert rows_of(address, "SELECT margin, purchases FROM replaced WHERE customer_id = 'a'") == [(0.25, 2)]
    with pytest.raises(BadInput, match="holds other data"):
        exporting.export(Snapshot(tmp_path / "third"), address, "orders")


def test_an_interrupted_export_leaves_the_table_as_it_was(address, tmp_path, monkeypatch):
    name, usual = "interrupted" if address.startswith("sqlite") else "sales.interrupted", exporting._chunks

    def interrupted(results):
        def chunks(*arguments):
            yield next(usual(*arguments))[:2]
            raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(exporting, "_chunks", chunks)
            exporting.export(results, address, name)

    interrupted(first := snapshot(tmp_path / "first", 1.5))
    with pytest.raises(sa.exc.DBAPIError, match="interrupted"):
        rows_of(address, f"SELECT * FROM {name}")
    exporting.export(first, address, name)
    interrupted(snapshot(tmp_path / "second", 9.0, margin=0.25))
    assert rows_of(address, f"SELECT clv, snapshot FROM {name}") == [(1.5, "first")] * len(IDS)


def test_a_subscription_that_never_ends_is_running(address, tmp_path):
    never = "9999-12-31" if address.startswith("mysql") else "infinity"
    ends = ["2024-03-01", "2024-04-01", never, never, None]
    rows = [(f"c{number}", f"2024-0{1 + number % 2}-01", end) for number, end in enumerate(ends * 2)]
    execute(
        address,
        "CREATE TABLE plans (customer_id varchar(9), start_date date, end_date date)",
        f"INSERT INTO plans VALUES {', '.join(map(str, rows)).replace('None', 'NULL')}",
    )
    summary = from_database(address, "table:plans", "data.billing_period=month", "data.end=2024-06-30").summary
    assert (summary["customers"], summary["active"], summary["rows_set_aside"]) == (10, 6, {})


def test_the_sensor_watches_a_table_by_its_query(address, tmp_path):
    execute(address, "CREATE TABLE loads (id integer)")
    (workspace := Workspace(tmp_path)).create()
    settings = (f"data.database={address}", "refresh.watch_seconds=100")
    workspace.remember(Request(str(tmp_path), "table:orders", None, settings))
    assert "Set refresh.watch_query" in watching.look(workspace, watching.Seen(), 1000)[1]
    workspace.remember(
        Request(str(tmp_path), "table:orders", None, (*settings, "refresh.watch_query=SELECT max(id) FROM loads"))
    )
    seen, now = watching.Seen(), 1000

    def launches(after):
        nonlocal seen, now
        seen, reason = watching.look(workspace, seen, now := now + after)
        return reason is None

    assert [launches(0), launches(100), launches(100)] == [False, True, False]
    execute(address, "INSERT INTO loads VALUES (1)")
    assert [launches(100), launches(99), launches(1), launches(100)] == [False, False, True, False]
    execute(address, "DROP TABLE loads")
    assert not launches(100) and "Can't run refresh.watch_query" in seen.reason


@pytest.mark.parametrize(
    ("address", "module", "package"),
    [
        ("mysql://analyst@127.0.0.1/shop", "MySQLdb", "mysqlclient"),
        ("postgresql+psycopg2://analyst@127.0.0.1/shop", "psycopg2", "psycopg2-binary"),
        ("snowflake://analyst@127.0.0.1/shop", "snowflake", "snowflake-sqlalchemy"),
    ],
)
def test_a_missing_driver_is_named_by_its_package(address, module, package, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(BadInput, match=f"pip install {package}$"):
        from_database(address, "table:orders")


def test_a_duckdb_file_is_found_from_the_settings_and_never_made(tmp_path):
    with pytest.raises(BadInput, match=f"{tmp_path}/absent.duckdb does not exist"):
        ingest(Request(str(tmp_path), "table:orders", None, ("data.database=duckdb:///absent.duckdb",)).settings())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("stored", ["CUSTOMER_ID", "DATE", "Order Total", "lower"])
def test_a_dialect_that_folds_names_asks_for_a_column_as_it_is_stored(stored):
    dialect = oracle.dialect()  # Snowflake's folds them by the same methods
    column = column_named(dialect.normalize_name(stored), dialect)
    assert str(sa.select(column).compile(dialect=dialect)) == f'SELECT "{stored}" FROM DUAL'


@pytest.mark.parametrize(("dialect", "text"), [(mssql, "NVARCHAR(max)"), (oracle, "VARCHAR2(4000 CHAR)")])
def test_text_is_unicode_and_comparable(dialect, text):
    table = exporting.table_for("value", pa.schema({"customer_id": pa.string()}), [])
    assert f"customer_id {text}" in str(sa.schema.CreateTable(table).compile(dialect=dialect.dialect()))
    assert f"AS {text})" in str(first_as_text("orders", [sa.column("id")]).compile(dialect=dialect.dialect()))
