"""A real PostgreSQL, which these tests start on loopback, and SQLite."""

import contextlib
import gzip
import sqlite3

import pandas as pd
import pytest
import sqlalchemy as sa

from clv_pipeline.config import PASSWORD_VARIABLE
from clv_pipeline.errors import BadInput
from clv_pipeline.outputs.export import export
from clv_pipeline.platform.demo import simulate_shop
from clv_pipeline.platform.request import Request
from clv_pipeline.platform.snapshots import Snapshot
from clv_pipeline.steps.intake.validation import ingest
from tests.pipeline import databases
from tests.pipeline.databases import PASSWORD
from tests.pipeline.helpers import CLEAN, QUICK, clv, clv_process, flags, read, refresh

pytestmark = pytest.mark.xdist_group("database")
ODD = "x'); DROP TABLE sales.orders; --"
SHOP = simulate_shop(customers=300).replace({"customer_id": {"C001": ODD}})


@pytest.fixture(scope="module")
def postgres():
    """Its address, and an engine."""
    with databases.postgresql() as address:
        with (engine := databases.engine_for(address)).begin() as connection:
            kinds = {"date": sa.Date(), "amount": sa.Numeric(12, 3)}
            SHOP.to_sql("orders", connection, schema="sales", index=False, dtype=kinds)
        yield address, engine


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)


def from_database(address, path, *overrides):
    return ingest(Request(".", path, None, (f"data.database={address}", *overrides)).settings())


def test_a_table_or_query_reads_as_the_file_does(postgres, tmp_path, monkeypatch):
    monkeypatch.setattr("clv_pipeline.ingest.formats.sql._CHUNK", 100)
    query = "query:WITH o AS (SELECT * FROM sales.orders) SELECT customer_id, date::date, amount FROM o "
    table = from_database(postgres[0], "table:sales.orders")
    shuffled = from_database(postgres[0], query + "WHERE channel NOT LIKE '%:x' ORDER BY amount;")
    assert table.summary == shuffled.summary == read(tmp_path, SHOP.to_csv(index=False)).summary
    assert table.hash == shuffled.hash != from_database(postgres[0], query + "WHERE amount <> 0 OFFSET 1").hash


def test_long_ids_stay_exact_and_times_keep_their_day(postgres):
    rows = "(900719925474099301, '2024-03-01 23:30+00'), (900719925474099301, '2024-07-01 21:30+00'), (NULL, NULL)"
    query = f"query:SELECT id AS customer_id, at::timestamptz AS date FROM (VALUES {rows}) AS v (id, at)"
    for zone, first in (((), "2024-03-02"), (("data.timezone=UTC",), "2024-03-01")):
        result = from_database(postgres[0], query, *zone)
        assert list(result.arrivals.index) == ["900719925474099301"]
        assert (result.summary["first_date"], result.summary["as_of"]) == (first, "2024-07-01")


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("table:sales.order", "Did you mean 'orders'"),
        ("table:sales.orders; DROP TABLE sales.orders", "has no table"),
        ("query:SELECT nothing FROM sales.orders", r'column "nothing" does not exist\.$'),
        ("query:WITH d AS (DELETE FROM sales.orders RETURNING *) SELECT * FROM d", "Can't read the query"),
        ("query:SELECT * FROM sales.orders WHERE false", "no rows"),
    ],
)
def test_a_bad_table_or_query_is_named_and_changes_nothing(postgres, path, cause):
    with pytest.raises(BadInput, match=cause):
        from_database(postgres[0], path)
    assert len(pd.read_sql_table("orders", postgres[1], schema="sales")) == len(SHOP)


def test_no_message_holds_a_password(postgres, tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "hunter2")
    with pytest.raises(BadInput, match=f"authentication failed.*{PASSWORD_VARIABLE}") as refusal:
        from_database(postgres[0], "table:sales.orders")
    assert "hunter2" not in str(refusal.value)
    address = postgres[0].replace("@", ":hunter2@")
    for arguments in (
        [address],
        ["table:orders", "--set", f"data.database={address}"],
        ["table:orders", "--set", f"data.database={postgres[0]}?password=hunter2"],
        ["--set", f"mlflow.uri={address}"],
    ):
        result = clv_process("run", *arguments, cwd=tmp_path)
        assert result.returncode == 2 and "hunter2" not in result.stderr + result.stdout
    assert not list(tmp_path.iterdir())


def test_a_refresh_from_a_table_to_a_table(postgres, tmp_path, capfd):
    (address, engine), options = postgres, {"input": "table:sales.orders"}
    settings = (*QUICK, f"data.database={address}")
    with pytest.raises(BadInput, match="holds other data"):
        refresh(tmp_path, None, *settings, "output.table=sales.orders", **options)
    latest = refresh(tmp_path, None, *settings, "output.table=sales.Values", **options)

    def stored():
        return pd.read_sql_query('SELECT * FROM sales."Values"', engine)

    pd.testing.assert_frame_equal(stored()[latest.customers.columns], latest.customers, check_dtype=False)
    assert ODD in set(stored()["customer_id"]) and set(stored()["snapshot"]) == {latest.folder.name}
    assert refresh(tmp_path, None, *settings, "output.table=sales.Values", **options).folder == latest.folder
    kept = ingest(Request(str(tmp_path), None, str(latest.folder / "clv.toml")).settings())
    assert kept.summary.items() <= (latest.summary | {"warnings": kept.summary["warnings"]}).items()
    for file in (each for each in tmp_path.rglob("*") if each.is_file()):
        assert b"s3cr" not in (gzip.decompress if file.suffix == ".gz" else bytes)(file.read_bytes()), file
    assert "s3cr" not in "".join(capfd.readouterr())

    last = latest.customers["customer_id"].iloc[-2]
    with engine.begin() as connection:
        connection.exec_driver_sql('ALTER TABLE sales."Values" DROP note')
        connection.exec_driver_sql(
            f"""ALTER TABLE sales."Values" ADD CONSTRAINT no CHECK (customer_id <> '{last}') NOT VALID"""
        )
    with pytest.raises(BadInput, match="violates check constraint"):
        export(Snapshot(latest.folder), address, "sales.Values")
    assert len(stored()) == 300 and "note" not in stored()
    with engine.begin() as connection:
        connection.exec_driver_sql('ALTER TABLE sales."Values" DROP CONSTRAINT no')
    export(Snapshot(latest.folder), address, "sales.Values")
    assert len(stored()) == 300 and "note" in stored()


def test_a_missing_schema_is_named_before_any_fit(postgres, tmp_path):
    settings = (f"data.database={postgres[0]}", "output.table=absent.values")
    with pytest.raises(BadInput, match="has no schema 'absent'"):
        refresh(tmp_path, SHOP, *settings)
    assert not (tmp_path / "reports").exists()
    result = clv("check", "orders.csv", *flags(*settings), cwd=tmp_path)
    assert result.returncode == 0 and "has no schema 'absent'" in result.stdout


def test_sqlite_holds_orders_and_covariates(tmp_path):
    expected = read(tmp_path, CLEAN).summary
    with contextlib.closing(sqlite3.connect(tmp_path / "shop.db")) as connection:
        pd.read_csv(tmp_path / "orders.csv").to_sql("orders", connection, index=False)
        pd.DataFrame({"customer_id": ["ann", "bob", "cy"], "age": [30, 41, 55]}).to_sql(
            "people", connection, index=False
        )
    overrides = ("data.database=sqlite:///shop.db", "data.customers=table:people")
    result = ingest(Request(str(tmp_path), "table:orders", None, overrides).settings())
    assert result.summary["revenue"] == expected["revenue"] and result.dataset.members["age"]["cy"] == 55
    with pytest.raises(BadInput, match="does not exist"):
        from_database("sqlite:///absent.db", "table:orders")
