"""Whole refreshes, with the real Dagster and MLflow."""

import csv
import fnmatch
import re

import dagster as dg
import numpy as np
import pandas as pd
import pytest

import clv_models
from clv_pipeline.definitions import definitions_for
from clv_pipeline.outputs import contents
from clv_pipeline.platform.demo import simulate_shop, write_orders
from clv_pipeline.platform.folder import Folder
from clv_pipeline.platform.workspace import Workspace
from tests.pipeline.helpers import (
    CLEAN,
    QUICK,
    Latest,
    assert_backtest_is_reported,
    assert_fits_are_whole_in_mlflow,
    clv,
    clv_process,
    flags,
    instance_of,
    mlflow_of,
    refresh,
)
from tests.support import shared

pytestmark = pytest.mark.xdist_group("refresh")
SOME = 'models.families=["pareto_nbd", "boosted", "propensity", "blend"]'
# One cohort has models of its own, and the other is too young.
OLD, YOUNG = "2022-01-to-2024-11", "2024-12"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The one run with every default family. The demo keeps orders that are there already, so it gets fewer."""
    folder = tmp_path_factory.mktemp("demo")
    (folder / "data/demo").mkdir(parents=True)
    write_orders(simulate_shop(customers=1500), folder / "data/demo/orders.csv")
    settings = flags("uncertainty.samples=10", "cohorts.by=month", "cohorts.pool_before=2024-12-01")
    result = clv_process("run", *settings, cwd=folder)
    assert (result.returncode, result.stderr) == (0, "")
    assert "reports/latest/report.html" in result.stdout and "id = 'customer_id'" in result.stdout
    assert re.search(r"^Backtesting the whole base \.\.\. \d+\.\d s$", result.stdout, re.MULTILINE)
    return folder


def test_values_follow_from_the_orders_and_the_library(demo):
    latest, orders = Latest(demo), pd.read_csv(demo / "data/demo/orders.csv")
    customers = latest.customers.set_index("customer_id")
    np.testing.assert_allclose(
        customers["revenue"], orders.groupby("customer_id")["amount"].sum()[customers.index], atol=1e-9
    )
    assert latest.summary["total_clv"] == pytest.approx(customers["clv"].sum())
    assert latest.summary["total_clv_low"] < latest.summary["total_clv"] < latest.summary["total_clv_high"]
    assert (customers["clv_low"] < customers["clv_high"]).all()

    def base(*cohorts):
        rows = orders[orders["customer_id"].map(customers["cohort"]).isin(cohorts)]
        base = clv_models.CustomerBase.from_transactions(rows, amount="amount", end=latest.summary["as_of"])
        return base.with_covariates(rows.groupby("customer_id")[["channel"]].first())

    whole = base(OLD, YOUNG)
    spend = clv_models.families("spend")[latest.summary["spend_model"]](formula="channel").fit(whole)
    for cohort in (OLD, YOUNG):
        each, fit = base(cohort), latest.fit(cohort)
        predicted = fit.predict(each, 52).join(spend.predict(each))
        expected = 0.35 * predicted["expected_spend"] * predicted["discounted_purchases"]
        np.testing.assert_allclose(customers["clv"][each.ids], expected, rtol=1e-6)
    assert customers["note"][base(YOUNG).ids].str.contains("borrows the whole base's model").all()
    member = latest.fit(YOUNG).members["pareto_nbd"]
    again = clv_models.fit_with_season(member.model, whole, clv_models.estimate_season(whole))
    np.testing.assert_allclose(member.params, again.params, rtol=1e-6)


def test_forecasts_have_intervals_and_the_families_are_compared(demo):
    latest = Latest(demo)
    customers, summary = latest.customers, latest.summary
    rows = latest.benchmark.query("cohort == @OLD").set_index("model")
    unsuited = {"bg_bb", "pareto_nbd_unknown_age"}  # the log has no set chances to buy, and starts with the business
    assert set(rows.query("status == 'ok'").index) >= {*clv_models.families("orders"), "blend"} - unsuited
    assert rows["weight"].sum() == pytest.approx(1) and rows["chosen"].idxmax() == "blend"
    assert rows.loc["pareto_ggg", "r_hat"] <= 1.05 and 0.9 < rows.loc["blend", "coverage"] < 0.99
    likely = customers[customers["p_purchase"] > 0.5]
    for name in ("purchases", "revenue"):
        assert likely[f"expected_{name}"].between(likely[f"{name}_low"], likely[f"{name}_high"]).all()
        assert summary[f"total_expected_{name}_low"] < 0.93 * summary[f"total_expected_{name}"]
    assert rows["total_clv"]["markov"] < rows["total_clv"]["blend"] < rows["total_clv"]["nbd"]
    by_model = latest.benchmark.groupby("model")["total_clv"].sum()
    assert summary["total_clv_by_model"] == pytest.approx(by_model[list(summary["total_clv_by_model"])].to_dict())
    assert "pareto_nbd" in summary["total_clv_by_model"]
    assert (customers["segment"].eq("R0F0M0") == customers["purchases"].eq(1)).all()


def test_seasons_are_estimated_without_looking_past_the_split(demo):
    orders = pd.read_csv(demo / "data/demo/orders.csv")
    seasonal = Latest(demo).benchmark.query("model == 'pareto_nbd_seasonal' and status == 'ok'").set_index("cohort")
    assert seasonal.index.tolist() == [OLD]
    working = Folder(next(Workspace(demo).refreshes.glob(f"*/cohorts/{OLD}")), "The cohort")
    stored = working.load(clv_models.workflow.TrainingFit, "pareto_nbd_seasonal").attempt.fit
    before = clv_models.CustomerBase.from_transactions(orders, amount="amount", end=seasonal["training_end"][OLD])
    season = stored.model.season
    np.testing.assert_allclose(season.coefficients, clv_models.estimate_season(before).coefficients, atol=1e-6)


def test_the_whole_demo_shows_its_season():
    """A pattern is shrunk by its evidence, so it takes all the customers."""
    season = clv_models.estimate_season(clv_models.CustomerBase.from_transactions(simulate_shop(), amount="amount"))
    assert np.divide(*season.factor(["2024-12-01", "2024-06-01"])) == pytest.approx(1.6, abs=0.2)


def test_a_season_of_under_two_years_gets_a_warning():
    orders = simulate_shop(years=1.5)
    orders = orders[(orders["date"].dt.month >= 11) | (np.arange(len(orders)) % 2 == 0)]
    analysis = clv_models.workflow.begin_analysis(clv_models.CustomerBase.from_transactions(orders, amount="amount"))
    assert [each.code for each in clv_models.workflow.find_seasons(analysis).warnings] == ["short_seasonal_training"]


def test_new_customers_by_channel_and_scores_without_a_refit(demo):
    new = pd.read_csv(Latest(demo).folder / "new_customers.csv").query("start == '2025-01-01'").set_index("channel")
    assert new["clv"]["store"] > 1.5 * new["clv"]["web"] > 0
    orders = pd.read_csv(demo / "data/demo/orders.csv").rename(columns={"customer_id": "client"})
    orders[orders["client"].str.endswith("7")].to_csv(demo / "some.csv", index=False)
    result = clv("score", "some.csv", "--set", "data.end=2024-12-31", cwd=demo)
    assert result.returncode == 0, result.stderr
    scores = pd.read_csv(demo / "scores.csv", index_col="customer_id")
    expected = Latest(demo).customers.set_index("customer_id").loc[scores.index, ["cohort", "model", "p_alive", "clv"]]
    assert len(scores) == 150
    pd.testing.assert_frame_equal(scores[expected.columns], expected)


def test_output_files(demo):
    latest = Latest(demo)
    from_csv = pd.read_csv(
        latest.folder / "customers.csv", parse_dates=["first_purchase", "last_purchase", "next_purchase"]
    )
    pd.testing.assert_frame_equal(from_csv.fillna({"note": ""}), latest.customers, check_dtype=False)
    assert latest.benchmark.groupby("cohort")["chosen"].sum().tolist() == [1, 1]
    assert set(latest.benchmark.query("cohort == @OLD")["model"]) >= {"pareto_nbd", "bg_nbd", "nbd", "past_rate"}
    assert set(latest.parameters["stage"]) == {"holdout", "final"}
    assert "middle of the business" not in latest.warnings + latest.remarks
    assert f"{latest.summary['total_clv']:,.0f}" in latest.report
    assert_backtest_is_reported(latest)
    assert latest.report.count("<img") >= 7 * 2  # for the whole base, and for the cohort that is tested
    assert not re.search(r'(src|href)="(?!data:|#)', latest.report)


def test_the_manual_explains_every_file_and_every_column_of_the_tests(demo):
    latest = Latest(demo)
    files = [each.name for each in latest.folder.iterdir()]
    tables = (files, contents.FILES), (latest.backtest, contents.BACKTEST), (latest.benchmark, contents.BENCHMARK)
    tables += ((pd.read_csv(latest.folder / "payback.csv"), contents.PAYBACK),)
    for names, declared in tables:
        assert set(contents.meanings_of(names, declared)) == set(names)
    for names, declared in (*tables, (latest.summary, contents.SUMMARY)):
        patterns = [each for key in declared for each in key.split(", ")]
        assert [each for each in patterns if not fnmatch.filter(names, each)] == []


def test_mlflow_holds_every_fit_and_dagster_links_to_it(demo):
    latest, (client, experiments) = Latest(demo), mlflow_of(demo)
    parent = latest.summary["run_ids"]["mlflow"]
    assert client.get_run(parent).info.status == "FINISHED"
    children = client.search_runs(experiments, f"tags.mlflow.parentRunId = '{parent}'")
    runs = {tuple(run.data.tags[tag] for tag in ("cohort", "model", "stage")): run for run in children}
    for row in latest.parameters.itertuples():
        is_shared = row.model.startswith("whole_base.") or row.cohort == YOUNG
        is_shared |= (row.model, row.stage) == (latest.summary["spend_model"], "final")
        cohort, model = "all customers" if is_shared else row.cohort, row.model.removeprefix("whole_base.")
        metrics = runs[cohort, model, row.stage].data.metrics
        assert metrics["estimate." + row.parameter.replace("[T.web]", ".web")] == pytest.approx(row.estimate)
    tested = runs["all customers", "blend", "backtest"].data.metrics
    assert tested["revenue_bias"] == pytest.approx(latest.summary["backtest"][0]["revenue_bias"])
    run = runs[OLD, "bg_nbd", "holdout"]
    row = latest.benchmark.set_index(["cohort", "model"]).loc[OLD, "bg_nbd"]
    for name in ("rmse", "spend_mae", "log_likelihood", "kkt2", "seconds"):
        assert run.data.metrics[name] == pytest.approx(float(row[name]))
    assert (run.data.params["data_hash"], run.data.params["prediction.margin"]) == (
        latest.summary["input_hash"],
        "0.35",
    )
    assert "tracking.png" in [file.path for file in client.list_artifacts(run.info.run_id)]

    with instance_of(demo) as instance:
        wanted = dg.AssetRecordsFilter(dg.AssetKey("fit_bg_nbd"), asset_partitions=[OLD])
        metadata = instance.fetch_materializations(wanted, limit=1).records[0].asset_materialization.metadata
        assert run.info.run_id in metadata["mlflow_run"].value
        for asset, stage in (("backtest", "backtest"), ("whole_base_fit", "final")):
            metadata = instance.get_latest_materialization_event(dg.AssetKey(asset)).asset_materialization.metadata
            links = " ".join(each.value for name, each in metadata.items() if name.endswith("mlflow_run"))
            assert runs["all customers", "blend", stage].info.run_id in links


def test_every_run_of_a_fit_is_whole(demo):
    assert_fits_are_whole_in_mlflow(demo)


def test_a_familys_split_dates_are_the_steps_of_one_run(demo):
    client, experiments = mlflow_of(demo)
    (run,) = client.search_runs(experiments, "tags.stage = 'trial' and tags.model = 'pareto_nbd'")
    rows = Latest(demo).backtest.query("model == 'pareto_nbd'").sort_values("training_end")
    dates, errors = (
        [each.value for each in sorted(client.get_metric_history(run.info.run_id, name), key=lambda each: each.step)]
        for name in ("split", "purchases_rmse")
    )
    assert len(rows) > 1 and dates == [int(day.replace("-", "")) for day in rows["training_end"]]
    assert errors == pytest.approx(rows["purchases_rmse"].tolist())


def test_the_time_by_step_is_in_the_summary_and_the_parent_run(demo):
    summary = Latest(demo).summary
    seconds, metrics = summary["seconds_by_step"], mlflow_of(demo)[0].get_run(summary["run_ids"]["mlflow"]).data.metrics
    assert {"orders", "backtest", "fit_abe", "customer_values", "report"} <= set(seconds) and min(seconds.values()) > 0
    assert metrics["seconds.backtest"] == seconds["backtest"]
    assert metrics["seconds"] == pytest.approx(sum(seconds.values()), rel=0.1)


def test_every_asset_is_described_and_materialised_and_every_check_ran(demo):
    graph = definitions_for(Workspace(demo)).resolve_asset_graph()
    assert all(node.description for node in graph.asset_nodes)
    with instance_of(demo) as instance:
        results = instance.event_log_storage.get_latest_asset_check_execution_by_key(list(graph.asset_check_keys))
        for node in graph.asset_nodes:  # the families for subscriptions too, or the lineage would look unhealthy
            assert instance.get_latest_materialization_event(node.key), node.key
            assert instance.get_materialized_partitions(node.key) == ({OLD, YOUNG} if node.is_partitioned else set())
    assert set(results) == set(graph.asset_check_keys)
    passed = {key.name for key, result in results.items() if result.evaluation.passed}
    assert passed == {key.name for key in graph.asset_check_keys} and len(passed) == 8


def test_bad_input_leaves_earlier_results_untouched(demo):
    def state():
        return {
            path: path.stat().st_mtime_ns
            for part in ("reports", "dagster_home")
            for path in (demo / part).rglob("*")
            if path.suffix != ".lock"
        }

    (demo / "once.csv").write_text("id,date\na,2024-01-01\nb,2024-02-01\n")
    before = state()
    for arguments, cause in [
        (["absent.csv"], "absent.csv does not exist"),
        (["--out", "a[1]"], "Dagster can't work in"),
        (["once.csv"], "no repeat purchase"),
        (["--set", "holdout.split=2031-01-01"], "outside the data"),
        (["--set", "prediction.margn=1"], "prediction.margin"),
    ]:
        result = clv("run", *arguments, cwd=demo)
        assert result.returncode == 2 and cause in result.stderr and len(result.stderr.splitlines()) == 1
    assert state() == before


def test_users_text_stays_text_on_the_smallest_data(tmp_path):
    (tmp_path / "in.csv").write_text(CLEAN.replace("ann", "=1+1").replace("bob", "<b>Zoë</b>") + ",@now,1\n")
    orders = pd.read_csv(tmp_path / "in.csv").assign(shop="<script>")
    latest = refresh(tmp_path, orders, "uncertainty.samples=5", "cohorts.split_by=shop", SOME)
    assert set(latest.customers["customer_id"]) == {"=1+1", "<b>Zoë</b>", "cy"} and latest.customers["clv"].gt(0).all()
    assert "<b>Zo" not in latest.report and "&lt;b&gt;Zoë" in latest.report
    assert latest.report.count("<script") == latest.report.count("</script>") == 2  # the page's own, and its data
    for name, escaped in (("customers.csv", "'=1+1"), ("set_aside.csv", "'@now")):
        with (latest.folder / name).open() as file:
            assert escaped in [cell for row in csv.reader(file) for cell in row]


@pytest.mark.slow
def test_online_retail(tmp_path):
    latest = refresh(tmp_path, None, *QUICK, input=str(shared("data/online_retail.csv.gz")))
    assert len(latest.customers) == latest.customers["clv"].gt(0).sum() == 4339
    assert "17850" in set(latest.customers["customer_id"])
    assert latest.summary["rows_read"] == 541_909
    assert (
        len(pd.read_csv(latest.folder / "set_aside.csv")) == sum(latest.summary["rows_set_aside"].values()) == 135_168
    )
    assert "no attrition" in latest.warnings and "middle of the business" in latest.warnings


def test_cdnow_gives_the_published_fits(tmp_path):
    orders = pd.read_csv(shared("data/cdnow_sample.csv"))
    table = refresh(
        tmp_path,
        orders,
        "holdout.split=1997-09-30",
        *QUICK,
        "uncertainty.samples=0",
        'models.families=["pareto_nbd", "bg_nbd"]',
    ).benchmark.set_index("model")
    assert table["log_likelihood"][["pareto_nbd", "bg_nbd"]].tolist() == pytest.approx([-9594.976, -9582.429], abs=5e-4)
    assert table.loc["pareto_nbd", "rmse"] == pytest.approx(1.603, abs=5e-4)
