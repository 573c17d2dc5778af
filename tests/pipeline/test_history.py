"""Refresh after refresh in one workspace."""

import json
import shutil
import time

import numpy as np
import pandas as pd
import pytest

import clv_models
from clv_pipeline.cli.news import News
from clv_pipeline.cli.run import run_refresh
from clv_pipeline.definitions import definitions_for
from clv_pipeline.errors import BadInput
from clv_pipeline.outputs.saved import Saved
from clv_pipeline.platform.demo import simulate_shop
from clv_pipeline.platform.request import Request
from clv_pipeline.platform.snapshots import Snapshot, prune, snapshots_of
from clv_pipeline.platform.workspace import Workspace
from clv_pipeline.steps.changes.tasks import _forecast_of
from clv_pipeline.steps.intake import watching
from clv_pipeline.steps.intake.lineage import earlier_snapshots
from clv_pipeline.steps.intake.preparation import stamps_of
from clv_pipeline.steps.intake.validation import ingest
from tests.pipeline.helpers import CLEAN, QUICK, QUIET, Latest, clv, flags, instance_of, mlflow_of, refresh, rerun

pytestmark = pytest.mark.xdist_group("history")
SHOP = simulate_shop(customers=1200)
SETTINGS = (*QUICK, "models.spend=recent_spend", "cohorts.min_size=350", "prediction.horizon=26", "output.keep=2")
LAST = (*SETTINGS, "prediction.margin=0.5")
STEPS = ("customers_gone", "new_customers", "changed_values", "changed_settings", "changed_model")
DATES = ("2024-03-31", "2024-09-30")
IS_LATE = SHOP["date"].between("2024-09-01", DATES[1]) & SHOP["customer_id"].str.endswith("3")


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """The workspace, and its three results. The second export lacks some rows of its last month."""
    folder = tmp_path_factory.mktemp("series")
    first = refresh(folder, SHOP[SHOP["date"] <= DATES[0]], *SETTINGS)
    second = refresh(folder, SHOP[(SHOP["date"] <= DATES[1]) & ~IS_LATE], *SETTINGS)
    return folder, first, second, refresh(folder, SHOP, *LAST)


@pytest.fixture
def copy(series, tmp_path):
    return shutil.copytree(series[0], tmp_path / "copy", symlinks=True)


def bought(orders, customers, after, until):
    rows = orders[(orders["amount"] >= 0) & (orders["date"] > after) & (orders["date"] <= until)]
    return rows.groupby("customer_id")["date"].nunique().reindex(customers["customer_id"], fill_value=0).to_numpy()


def fitted(results, cohort, orders, end):
    base = clv_models.CustomerBase.from_transactions(orders, amount="amount", end=end)
    return base, *(clv_models.load(results.folder / f"fits/{cohort}/{role}.json") for role in ("purchases", "spend"))


def test_earlier_forecasts_are_scored_by_what_happened(series):
    _, first, second, last = series
    whole, partial = pd.read_csv(last.folder / "forecast_scores.csv").to_dict("records")
    actual = bought(SHOP[~IS_LATE], first.customers, DATES[0], "2024-09-29")
    assert whole["complete"] and whole["actual_purchases"] == actual.sum()
    assert whole["expected_revenue"] == pytest.approx(first.summary["total_expected_revenue"])
    everything = SHOP[~IS_LATE].query("@DATES[0] < date <= '2024-09-29'")["amount"].sum()
    assert whole["actual_business_revenue"] == pytest.approx(everything)
    assert whole["business_revenue_error"] == pytest.approx(first.summary["business_revenue"] / everything - 1)
    assert whole["rmse"] == pytest.approx(np.sqrt(np.mean((actual - first.customers["expected_purchases"]) ** 2)))
    inside = (first.customers["purchases_low"] <= actual) & (actual <= first.customers["purchases_high"])
    assert whole["coverage"] == pytest.approx(inside.mean())

    expected, known = 0.0, SHOP[(SHOP["date"] <= DATES[1]) & ~IS_LATE]
    for cohort, rows in second.customers.groupby("cohort"):
        base, fit, _ = fitted(second, cohort, known[known["customer_id"].isin(rows["customer_id"])], DATES[1])
        expected += fit.predict(base, horizon=92 / 7)["expected_purchases"].sum()
    assert not partial["complete"] and partial["expected_purchases"] == pytest.approx(expected, rel=1e-4)
    assert partial["actual_purchases"] == bought(SHOP, second.customers, DATES[1], "2024-12-31").sum()
    assert "against a forecast of" in last.warnings  # the model has no season, and the shop's is the last quarter


def test_what_moved_adds_up_and_each_step_is_what_it_says(series):
    _, _, second, last = series
    moved, is_new = last.summary["changes"], ~last.customers["customer_id"].isin(second.customers["customer_id"])
    assert moved["before"] == pytest.approx(second.summary["total_clv"])
    assert moved["before"] + sum(moved[step] for step in STEPS) == pytest.approx(last.summary["total_clv"])
    assert moved["new_customers"] == pytest.approx(last.customers["clv"][is_new].sum())
    assert moved["customers"] == {"new": is_new.sum(), "gone": 0}

    value = 0.0
    for cohort, rows in second.customers.groupby("cohort"):
        base, fit, spend = fitted(second, cohort, SHOP[SHOP["customer_id"].isin(rows["customer_id"])], "2024-12-31")
        value += fit.predict(base, 26)["discounted_purchases"] @ spend.predict(base)["expected_spend"]
    assert moved["changed_values"] == pytest.approx(value - moved["before"])
    assert moved["changed_settings"] == pytest.approx(-0.5 * value)
    late = len(SHOP[IS_LATE & (SHOP["amount"] >= 0)].drop_duplicates(["customer_id", "date"]))
    assert moved["restated_purchases"] == late > 0
    assert "What changed" in last.report and second.summary["as_of"] in last.report


def test_cohorts_keep_their_names_and_old_snapshots_go(series):
    folder, first, second, last = series
    names = [[each["cohort"] for each in results.summary["cohorts"]] for results in (first, second, last)]
    assert names[0] == names[2][: len(names[0])] and names[1] == names[2][: len(names[1])] and len(names[2]) > 1
    assert [each.path for each in snapshots_of(Workspace(folder))] == [second.folder, last.folder]
    assert not any(each.stat().st_mode & 0o222 for each in last.folder.rglob("*") if each.is_file())
    assert len(list(Workspace(folder).refreshes.iterdir())) == 1


@pytest.mark.slow
def test_a_snapshot_reproduces_itself_with_no_history(series, tmp_path):
    last = series[-1]
    assert clv("run", "--config", last.folder / "clv.toml", cwd=tmp_path).returncode == 0
    again = Latest(tmp_path)
    pd.testing.assert_frame_equal(again.customers, last.customers, check_exact=True)
    for name in ("input_hash", "settings_hash", "total_clv_low"):
        assert again.summary[name] == last.summary[name]


def test_an_unchanged_input_is_not_run_again(series):
    folder, *_, last = series
    (folder / "orders.csv").touch()
    result = clv("run", "orders.csv", *flags(*LAST), cwd=folder)
    assert result.returncode == 0 and "Nothing has changed" in result.stdout and "Total CLV" in result.stdout
    with instance_of(folder) as instance:
        config = {"ops": {"orders": {"config": {"only_if_changed": True}}}}
        run = definitions_for(Workspace(folder)).resolve_job_def("refresh").execute_in_process(QUIET | config, instance)
    assert run.success and not run.get_asset_materialization_events()
    assert Latest(folder).folder == last.folder


def test_an_input_that_has_shrunk_is_published_only_if_allowed(series, copy):
    cut = SHOP[SHOP["date"] >= "2024"].drop(columns="amount")
    with pytest.raises(BadInput, match=r"shrunk.*rows fell from.*--allow-shrink"):
        refresh(copy, cut, *LAST, input="renamed.csv")
    assert Latest(copy).folder.name == series[-1].folder.name
    latest = refresh(copy, None, *LAST, input="renamed.csv", allow_shrink=True)
    assert "has shrunk" in latest.warnings and "The past has changed" in latest.warnings
    moved = latest.summary["changes"]
    assert moved["customers"]["gone"] == 1200 - len(latest.customers) and moved["measure"] == "discounted_purchases"
    assert latest.customers["clv"].isna().all() and latest.summary["total_clv"] is None
    with instance_of(copy) as instance:
        assert instance.get_dynamic_partitions("cohort") == [each["cohort"] for each in latest.summary["cohorts"]]


def test_the_demo_does_not_replace_real_results(series, copy):
    with pytest.raises(BadInput, match=r"demo would replace.*orders\.csv"):
        run_refresh(Workspace(copy), Workspace(copy).request(copy))
    assert Latest(copy).folder.name == series[-1].folder.name


@pytest.mark.parametrize(("keep", "series", "left"), [(52, "a", 61), (2, "b", 61), (2, "a", 2), (60, "a", 60)])
def test_only_a_lower_setting_in_their_own_series_deletes_snapshots_early(tmp_path, keep, series, left):
    for number, (name, own) in enumerate([("a", 200)] * 60 + [(series, keep)]):
        (folder := tmp_path / f"reports/2026-01-01T{number:06}Z-0000").mkdir(parents=True)
        summary = {"versions": {"format": 1}, "series": name, "settings": {"output": {"keep": own}}}
        (folder / "summary.json").write_text(json.dumps(summary))
    prune(Workspace(tmp_path), Snapshot(folder))
    assert [int(each.name[11:17]) for each in snapshots_of(Workspace(tmp_path))] == list(range(61 - left, 61))


def test_a_score_reads_a_log_as_the_run_did_and_says_what_differs(series, tmp_path):
    saved = Saved.of_results(series[-1].folder)
    saved.run["settings"]["data"]["amount"] = "net"
    SHOP[SHOP["date"] < "2024"].assign(net=1.0).to_csv(tmp_path / "some.csv")
    settings = saved.settings_for(Request(str(tmp_path), "some.csv", None, ("prediction.margin=1.0",)))
    assert (settings.data.amount, settings.horizon) == ("net", 26)
    margin, date = saved.differences(settings, saved.last_day(settings))
    assert "was 0.5 in the run" in margin and "went on to 2024-12-31" in date
    saved.run["columns"]["billing_period"] = "month"
    saved.run["settings"]["data"] |= {"amount": None, "quantity": "n", "unit_price": "each"}
    no_filters = {"data.keep": {}, "data.drop": {}}
    assert saved.reading(["n"]) == no_filters | {"data.billing_period": "month"}
    assert saved.reading(["billing_period"]) == no_filters


def test_a_single_run_does_not_change_what_a_service_refreshes(tmp_path):
    (workspace := Workspace(tmp_path)).create()
    (tmp_path / "orders.csv").write_text(CLEAN)
    workspace.remember(standing := Request(str(tmp_path), "orders.csv"))
    workspace.pin(standing)
    workspace.update(finished={"stamps": stamps_of(standing.settings())})
    seen, _ = watching.look(workspace, watching.Seen(), 0)
    workspace.remember(Request(str(tmp_path), "orders.csv", None, ("data.end=2023-05-01",)))
    workspace.update(finished={"stamps": "of that run"})
    assert workspace.last_request() == standing and watching.look(workspace, seen, 1000)[1] == "Nothing has changed."
    workspace.pin(standing)  # as on a restart
    assert watching.look(workspace, watching.look(workspace, seen, 1000)[0], 1100)[1] is None


def test_another_business_is_not_compared(series, tmp_path):
    simulate_shop(customers=1100, seed=5).to_csv(tmp_path / "other.csv", index=False)
    other = ingest(Request(str(tmp_path), "other.csv").settings())
    assert set(other.arrivals.index) <= set(SHOP["customer_id"])
    assert earlier_snapshots(other, snapshots_of(Workspace(series[0]))) == []
    SHOP.assign(date=SHOP["date"] + pd.Timedelta(days=92))[SHOP["date"] > "2024-10"].to_csv(tmp_path / "newest.csv")
    assert earlier_snapshots(
        ingest(Request(str(tmp_path), "newest.csv").settings()), snapshots_of(Workspace(series[0]))
    )


def test_a_forecast_is_scored_in_its_own_prices(series):
    snapshot, prices = (
        Snapshot(series[2].folder),
        pd.Series([1.0, 2.0, 3.0], pd.to_datetime(["2020", "2024", "2024-10"], format="ISO8601")),
    )
    plain, indexed = (
        clv_models.CustomerBase.from_transactions(SHOP, amount="amount", price_index=each) for each in (None, prices)
    )
    levels = prices.rename_axis("date").reset_index(name="level")
    paid = _forecast_of(snapshot).outcome_in(plain, None).revenue
    assert _forecast_of(snapshot).outcome_in(indexed, levels).revenue == pytest.approx(paid)
    snapshot.summary["settings"]["data"]["price_index"] = "prices.csv"
    assert _forecast_of(snapshot).outcome_in(indexed, levels).revenue == pytest.approx(paid * 2 / 3)


def test_the_registered_model_scores_a_log(series):
    folder, *_, last = series
    client, _ = mlflow_of(folder)
    import mlflow

    assert client.get_model_version_by_alias("clv", "published").tags["snapshot"] == last.folder.name
    mlflow.set_tracking_uri(Workspace(folder).tracking_uri)
    model = mlflow.pyfunc.load_model("models:/clv/3")
    some = SHOP[SHOP["customer_id"].isin(last.customers["customer_id"].iloc[[0, 5, -1]])]
    scores = model.predict(some).set_index("customer_id")
    expected = last.customers.set_index("customer_id").loc[scores.index, ["cohort", "p_alive", "clv"]]
    pd.testing.assert_frame_equal(scores[expected.columns], expected)
    with pytest.warns(UserWarning, match="no customer: 1"):
        nameless = pd.concat([some, some[:1].assign(customer_id="")])
        later = model.predict(nameless, params={"end": "2025-12-31"}).set_index("customer_id")
    assert (later["p_alive"] < scores["p_alive"]).all()


def test_one_cohort_reruns_alone_in_a_copied_workspace(series, copy):
    before, files = Latest(copy), set((series[0] / "mlflow").rglob("*.png"))
    result = rerun(copy, "2022")
    assert {each.partition for each in result.asset_materializations_for_node("final_fit")} == {"2022"}
    after = Latest(copy)
    assert after.folder != before.folder and before.folder.exists()
    pd.testing.assert_frame_equal(after.customers, before.customers, check_exact=True)
    assert set((series[0] / "mlflow").rglob("*.png")) == files


def test_lost_money_stops_the_report_and_marks_the_refresh(copy):
    published, workspace = Latest(copy).folder, Workspace(copy)
    working = workspace.refreshes / workspace.state()["refresh"]
    (working / "results/published.json").unlink()
    part = next(working.glob("cohorts/2022/parts/0/orders-*"))
    pd.read_parquet(part).iloc[:-1].to_parquet(part)
    assert not rerun(copy, "2022", only=("customer_values", "report"), raise_on_error=False).success
    assert Latest(copy).folder == published
    assert mlflow_of(copy)[0].get_run(Latest(copy).summary["run_ids"]["mlflow"]).info.status == "FAILED"


def test_the_ui_tells_of_each_refresh_and_of_a_failure(series, copy, capsys):
    news = News(workspace := Workspace(copy))
    workspace.remember(Request(str(copy), "absent.csv"))
    with instance_of(copy) as instance:
        definitions_for(workspace).resolve_job_def("refresh").execute_in_process(QUIET, instance, raise_on_error=False)
    workspace.update(finished={"refresh": "another"})
    news.show()
    shown = capsys.readouterr().out
    assert "A refresh failed." in shown and "absent.csv does not exist" in shown
    assert "Published." in shown and f"{series[-1].summary['total_clv']:,.0f}" in shown
    news.show()
    assert capsys.readouterr().out == ""


def test_the_sensor_waits_until_a_file_is_complete(tmp_path):
    (workspace := Workspace(tmp_path)).create()
    (exports := tmp_path / "exports").mkdir()
    workspace.remember(Request(str(tmp_path), "exports"))
    seen, now = watching.Seen(), time.time()

    def launches(after):
        nonlocal seen, now
        seen, reason = watching.look(workspace, seen, now := now + after)
        return reason is None

    assert not launches(0)
    (exports / "a.csv").write_text(CLEAN[:-9])
    assert [launches(0), launches(61)] == [False, False]  # it ends within a line
    (exports / "a.csv").write_text(CLEAN)
    assert [launches(10), launches(59), launches(2), launches(100)] == [False, False, True, False]
    content = SHOP.to_parquet()
    (exports / "b.parquet").write_bytes(content[:-100])
    assert [launches(0), launches(10_000)] == [False, False]
    (exports / "b.parquet").write_bytes(content)
    (busy := exports / "c.csv.part").touch()
    assert [launches(0), launches(61)] == [False, False]
    busy.unlink()
    assert launches(1)
