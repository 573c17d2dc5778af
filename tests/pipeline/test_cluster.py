"""Logs in parts, and a cluster and a tracking server in processes of their own."""

import contextlib
import os
import subprocess
import sys
import threading

import distributed
import numpy as np
import pandas as pd
import pytest

from clv_models.workflow import lots_of
from clv_pipeline.errors import BadInput
from clv_pipeline.platform.demo import simulate_shop
from clv_pipeline.platform.request import Request
from clv_pipeline.steps.intake.validation import ingest
from tests.pipeline.helpers import answers, free_ports, mlflow_of, refresh, running, wait_until
from tests.pipeline.shortcuts import copy_empty_store

pytestmark = pytest.mark.xdist_group("cluster")
SMALL_TASKS = "compute.customers_per_task=500"
FAMILIES = ["pareto_nbd", "boosted", "propensity"]
SETTINGS = (
    "uncertainty.samples=3",
    f"models.families={[*FAMILIES, 'blend']}",
    "models.spend=recent_spend",
    "models.purchase=channel",
    "holdout.split=2024-06-30",
)


def untidy(customers):
    """With rows to set aside for each reason that takes the whole log to judge."""
    odd = {
        "customer_id": ["", "refund only", "C0007", "C0008"],
        "date": pd.to_datetime(["2023-01-01", "2023-01-01", "2026-06-01", None]),
        "amount": [5.0, -5.0, 5.0, 5.0],
    }
    return pd.concat([simulate_shop(customers=customers), pd.DataFrame(odd).assign(channel="web")], ignore_index=True)


def write_partitioned(orders, folder):
    for year, rows in orders.groupby(orders["date"].dt.year.fillna(0).astype(int)):
        (folder / f"year={year}").mkdir(parents=True)
        rows.to_parquet(folder / f"year={year}/part-0.parquet", row_group_size=700)


@pytest.mark.parametrize("name", ["log", "log.csv"])
def test_a_log_in_parts_is_read_as_it_is_whole(tmp_path, name):
    orders = untidy(1200)
    write_partitioned(orders, tmp_path / "log")
    orders.assign(date=orders["date"].dt.strftime("%d.%m.%Y")).to_csv(tmp_path / "log.csv", sep=";", decimal=",")
    settings = Request(str(tmp_path), name, None, (SMALL_TASKS, "cohorts.split_by=channel")).settings()
    whole, parts = ingest(settings), ingest(settings, tmp_path / "scratch")
    assert parts.summary == whole.summary and len(whole.summary["rows_set_aside"]) == 4 and parts.hash == whole.hash
    tables = [pd.read_parquet(each.table) for each in parts.orders.parts]
    assert max(map(len, tables)) < len(orders) / 4 and parts.dataset.orders.empty
    assert sum(each["customer_id"].nunique() for each in tables) == 1200
    known = (each.arrivals.drop(columns="part").sort_index() for each in (parts, whole))
    pd.testing.assert_frame_equal(*known)


def test_a_log_in_parts_is_refused_as_it_is_whole(tmp_path):
    orders = simulate_shop(customers=1200).astype({"date": "str"})
    orders.assign(date=orders["date"].mask(np.arange(len(orders)) % 19 == 0, "soon")).to_parquet(tmp_path / "a.parquet")
    for name in "bc":
        orders[orders["date"] < "2024" if name == "b" else orders["date"] > "2023-12"].to_parquet(
            tmp_path / f"{name}.parquet"
        )
    for path in ("a.parquet", "[bc].parquet"):
        settings, messages = Request(str(tmp_path), path, None, (SMALL_TASKS,)).settings(), []
        for scratch in (None, tmp_path / f"scratch{len(path)}"):
            with pytest.raises(BadInput) as refusal:
                ingest(settings, scratch)
            messages.append(str(refusal.value))
        assert messages[0] == messages[1]


def test_a_scheduler_that_is_not_there_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("clv_pipeline.platform.compute.cluster._SECONDS_TO_CONNECT", 0.3)
    with pytest.raises(BadInput, match="No Dask scheduler answers"):
        refresh(tmp_path, untidy(50), f"compute.scheduler=tcp://127.0.0.1:{free_ports(1)[0]}")
    assert not (tmp_path / "reports").exists()


@pytest.mark.slow
def test_the_cluster_gives_the_local_results_though_it_loses_a_worker(tmp_path):
    (port, tracking), quiet = free_ports(2), {"stdout": subprocess.DEVNULL, "cwd": tmp_path}
    address, uri, module = f"tcp://127.0.0.1:{port}", f"http://127.0.0.1:{tracking}", [sys.executable, "-m"]
    on_loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    write_partitioned(untidy(1000), tmp_path / "log")
    # The first cohort is then scored in two parts.
    settings = (*SETTINGS, "cohorts.by=year", "cohorts.pool_before=2024-01-01", "compute.customers_per_task=650")
    for name in ("local", "cluster"):
        (tmp_path / name).mkdir()
    with contextlib.ExitStack() as stack:
        stack.enter_context(running(*module, "distributed.cli.dask_scheduler", "--port", port, *on_loopback, **quiet))
        worker = [*module, "distributed.cli.dask_worker", address, "--nthreads", 1, "--no-nanny", *on_loopback]
        workers = {name: stack.enter_context(running(*worker, "--name", name, **quiet)) for name in "ab"}
        copy_empty_store(tmp_path / "served.db")
        server = ["mlflow", "server", "--backend-store-uri", "sqlite:///served.db", "--host", "127.0.0.1"]
        plain = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_MODEL_CATALOG_URI": ""}
        plain |= {"MLFLOW_DISABLE_TELEMETRY": "true"}
        stack.enter_context(running(*module, *server, "--port", tracking, "--workers", 1, env=plain, **quiet))
        local = refresh(tmp_path / "local", None, *settings, input="../log")

        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2)
        wait_until(lambda: answers(tracking))

        def kill_a_busy_worker():
            def fitting():
                busy = [at for at, keys in client.processing().items() if any("fit_candidate" in key for key in keys)]
                return busy and client.scheduler_info()["workers"][busy[0]]["name"]

            workers[wait_until(fitting, every=0.02)].kill()

        (killer := threading.Thread(target=kill_a_busy_worker, daemon=True)).start()
        with distributed.get_task_stream(client) as stream:
            remote = (f"compute.scheduler={address}", f"mlflow.uri={uri}")
            spread = refresh(tmp_path / "cluster", None, *settings, *remote, input="../log")
        killer.join(1)
        assert len(client.nthreads()) == 1

        mlflow, experiments = mlflow_of(tmp_path, uri)
        assert len(mlflow.search_runs(experiments)) == len(mlflow_of(tmp_path / "local")[0].search_runs(["1"])) > 10
        from mlflow import pyfunc, set_tracking_uri

        set_tracking_uri(uri)
        scores = pyfunc.load_model("models:/clv@published").predict(untidy(1000))
    assert scores["clv"].sum() == pytest.approx(local.summary["total_clv"])

    done = {task["key"].rpartition("-")[0] for task in stream.data}
    assert done >= {"scatter_piece", "settle_bucket", "deal", "fit_candidate", "refit", "bootstrap", "value_part"}
    assert done >= {"backtest_model", "backtest"} and len(spread.members("2022-to-2023")) > 1
    assert set(spread.backtest["model"]) >= set(FAMILIES) <= spread.summary["total_clv_by_model"].keys()
    pd.testing.assert_frame_equal(spread.backtest, local.backtest, rtol=1e-9)
    pd.testing.assert_frame_equal(spread.customers, local.customers, rtol=1e-9)
    pd.testing.assert_frame_equal(spread.parameters, local.parameters, rtol=1e-9)
    pd.testing.assert_frame_equal(*(each.benchmark.drop(columns="seconds") for each in (spread, local)), rtol=1e-9)
    assert len({(each.folder / "set_aside.csv").read_text() for each in (spread, local)}) == 1
    for name in ("warnings", "remarks", "rows_set_aside", "input_hash", "settings_hash", "total_clv_low"):
        assert spread.summary[name] == pytest.approx(local.summary[name])
    assert "learn from 650 of the" in local.remarks and len(local.customers) == 1000


@pytest.mark.slow
def test_every_part_can_be_scored_though_it_has_no_buyer_or_a_rare_level(tmp_path):
    orders = simulate_shop(customers=700).drop(columns="channel")
    signups = orders.groupby("customer_id")["date"].min().rename("signup")
    signups = pd.concat([signups, pd.Series(pd.Timestamp("2025-01-02"), ["new 1", "new 2"], name="signup")])
    signups.rename_axis("customer_id").to_csv(tmp_path / "people.csv")
    last = signups.index[:700][np.argsort(lots_of(signups.index[:700]))[-20:]]
    panel = pd.DataFrame({"customer_id": signups.index, "tier": np.where(signups.index.isin(last), "vip", "usual")})
    panel.merge(pd.DataFrame({"date": ["2021-12-01", "2025-01-01"]}), how="cross").to_csv(
        tmp_path / "panel.csv", index=False
    )
    data = ("customers=people.csv", "signup=signup", "panel=panel.csv", "extend=hold", "end=2025-01-03")
    settings = (
        "uncertainty.samples=0",
        "models.families=pareto_nbd",
        "models.spend=gamma_gamma",
        "cohorts.by=year",
        "cohorts.pool_before=2025-01-01",
    )
    latest = refresh(tmp_path, orders, *(f"data.{each}" for each in data), *settings, SMALL_TASKS)
    assert latest.customers.groupby("cohort").size().to_dict() == {"2022-to-2024": 700, "2025": 2}
    assert latest.customers["clv"].gt(0).all() and latest.parameters["parameter"].str.contains("vip").any()
