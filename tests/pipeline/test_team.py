"""clv in a team's own Dagster deployment."""

import os
import sys
import time
from pathlib import Path

import dagster as dg
import pandas as pd
import pytest
from dagster._core.test_utils import create_run_for_test

import clv_pipeline
from clv_pipeline.definitions import definitions_for
from clv_pipeline.errors import BadInput
from clv_pipeline.platform.demo import simulate_shop, simulate_subscriptions
from clv_pipeline.platform.request import Request
from clv_pipeline.platform.workspace import Workspace
from clv_pipeline.steps.shared import partitions
from clv_pipeline.steps.shared.deployment import Deployment
from tests.pipeline import team
from tests.pipeline.helpers import CLEAN, Latest, instance_of, running, wait_until
from tests.pipeline.shortcuts import copy_empty_store

pytestmark = pytest.mark.xdist_group("team")
SETTINGS = """\
uncertainty.samples = 0
cohorts.by = "none"
compute.workers = 1
refresh.settle_seconds = 0
"""


def write_businesses(folder):
    simulate_shop(customers=150, years=1).set_index("customer_id").to_parquet(folder / "orders.parquet")
    simulate_subscriptions(customers=120, years=1).to_csv(folder / "club.csv", index=False)
    (folder / "shop.toml").write_text(f'{SETTINGS}models = {{ families = "pareto_nbd", spend = "gamma_gamma" }}')
    (folder / "club.toml").write_text(f'{SETTINGS}models.families = "geometric"\ndata.transactions = "club.csv"')


def materialise(definitions, instance, asset):
    job = definitions.resolve_implicit_global_asset_job_def()
    return job.execute_in_process(instance=instance, asset_selection=[dg.AssetKey(asset)])


def test_a_daemon_refreshes_two_businesses_beside_the_teams_own_assets(tmp_path):
    write_businesses(tmp_path)
    for name in ("shop", "club"):
        (tmp_path / name / "mlflow").mkdir(parents=True)
        copy_empty_store(tmp_path / name / "mlflow/mlflow.db")
    (home := tmp_path / "dagster_home").mkdir()
    (home / "dagster.yaml").write_text("telemetry: {enabled: false}\nconcurrency: {runs: {max_concurrent_runs: 2}}")
    definitions = team.definitions_in(tmp_path)
    environment = os.environ | {"DAGSTER_HOME": str(home), "TEAM_FOLDER": str(tmp_path)}
    daemon = [Path(sys.executable).with_name("dagster-daemon"), "run", "-f", team.__file__]
    with instance_of(tmp_path) as instance, (tmp_path / "daemon.log").open("w") as log:
        instance.add_dynamic_partitions("cohort", ["spring", "autumn"])
        materialise(definitions, instance, "orders")

        def is_done():
            statuses = {run.job_name: run.status for run in instance.get_runs()}
            assert dg.DagsterRunStatus.FAILURE not in statuses.values(), (tmp_path / "daemon.log").read_text()
            return all(
                statuses.get(f"{name}_value_cohorts") == dg.DagsterRunStatus.SUCCESS for name in ("shop", "club")
            )

        with running(*daemon, cwd=tmp_path, env=environment, stdout=log):
            wait_until(is_done, 400, every=1)
        shop, club = materialise(definitions, instance, "campaign").output_for_node("campaign")
        assert instance.get_dynamic_partitions("cohort") == ["spring", "autumn"]
        assert (
            instance.get_dynamic_partitions("shop_cohort") == instance.get_dynamic_partitions("club_cohort") == ["all"]
        )
        assert sorted(run.job_name for run in instance.get_runs() if not run.job_name.startswith("_")) == [
            *("club_refresh", "club_value_cohorts", "shop_refresh", "shop_value_cohorts")
        ]
        ours = [key for key in definitions.resolve_all_asset_keys() if len(key.path) == 2]
        events = instance.get_latest_materialization_events(ours)
        assert all(events.get(key) for key in ours)

    pd.testing.assert_frame_equal(shop, Latest(tmp_path / "shop").customers)
    pd.testing.assert_frame_equal(club, Latest(tmp_path / "club").customers[["customer_id", "clv"]])
    assert not any("MLflow" in Latest(tmp_path / name).warnings for name in ("shop", "club"))
    assert (len(shop), len(club)) == (150, pd.read_csv(tmp_path / "club.csv")["customer_id"].nunique())
    assert shop["revenue"].sum() == pytest.approx(pd.read_parquet(tmp_path / "orders.parquet")["amount"].sum())
    for table in ("orders", "cohorts", "customer_values", "new_customers", "business", "report", "customers"):
        assert (
            events[dg.AssetKey(["shop", table])].asset_materialization.metadata["dagster/column_schema"].schema.columns
        )
    columns = (
        events[dg.AssetKey(["shop", "customers"])]
        .asset_materialization.metadata["dagster/column_schema"]
        .schema.columns
    )
    assert [each.name for each in columns if each.description] == list(shop)


def test_every_name_has_the_prefix_and_the_teams_executor_stays(tmp_path):
    write_businesses(tmp_path)
    (config := tmp_path / "club.toml").write_text(config.read_text() + '\nrefresh.schedule = "0 6 * * 1"')
    club = clv_pipeline.build_definitions(config, tmp_path / "club", "club", deps=["warehouse/plans"])
    graph = club.resolve_asset_graph()
    assert {key.path[0] for key in graph.materializable_asset_keys} == {"club"}
    assert graph.get(dg.AssetKey(["club", "orders"])).parent_keys == {dg.AssetKey(["warehouse", "plans"])}
    nodes = [graph.get(key) for key in graph.materializable_asset_keys]
    names = [each.name for each in [*club.jobs, *club.sensors, *club.schedules]] + list(club.resources)
    names += [each.group_name for each in nodes] + [each.partitions_def.name for each in nodes if each.partitions_def]
    assert all(name.startswith("club_") for name in names) and "club_scheduled_refresh" in names

    merged = team.definitions_in(tmp_path)
    dg.Definitions.validate_loadable(merged)
    executors = {name: merged.resolve_job_def(name).executor_def.name for name in ("refresh", "shop_refresh")}
    assert executors == {"refresh": "multiprocess", "shop_refresh": "in_process"}
    assert dg.AssetKey("orders") not in merged.resolve_job_def("shop_refresh").asset_layer.selected_asset_keys
    assert merged.resolve_asset_graph().get(dg.AssetKey(["shop", "orders"])).parent_keys == {dg.AssetKey("orders")}
    assert not (tmp_path / "shop").exists()  # loading writes nothing


def test_the_component_gives_the_same_from_yaml(tmp_path, monkeypatch):
    (folder := tmp_path / "team_project/defs/club").mkdir(parents=True)
    write_businesses(folder)
    (folder / "defs.yaml").write_text(
        "type: clv_pipeline.ClvComponent\n"
        "attributes: {config: club.toml, workspace: results, prefix: club, deps: [warehouse/plans]}\n"
    )
    for package in (folder.parent, folder.parent.parent):
        (package / "__init__.py").touch()
    (tmp_path / "pyproject.toml").write_text(
        '[tool.dg]\ndirectory_type = "project"\nproject.root_module = "team_project"'
    )
    monkeypatch.syspath_prepend(tmp_path)
    loaded = dg.load_from_defs_folder(path_within_project=folder)
    built = clv_pipeline.build_definitions(folder / "club.toml", folder / "results", "club", deps=["warehouse/plans"])
    assert set(loaded.resolve_all_asset_keys()) == set(built.resolve_all_asset_keys())
    assert loaded.resolve_job_def("club_refresh").tags == {"clv/workspace": str(folder / "results")}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"config": "club.toml", "prefix": "my shop"}, "only letters, digits and underscores"),
        ({"config": "absent.toml"}, "Can't read the settings file"),
        ({"config": "shop.toml"}, "names no input"),
    ],
)
def test_bad_arguments_are_named(tmp_path, monkeypatch, arguments, cause):
    write_businesses(tmp_path)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(BadInput, match=cause):
        clv_pipeline.build_definitions(**arguments)


def test_businesses_on_one_mlflow_server_do_not_share_a_model(tmp_path):
    def names(settings):
        (config := tmp_path / "clv.toml").write_text(settings)
        mlflow = Deployment(Workspace(tmp_path), "shop", config).request().settings().mlflow
        return mlflow.experiment, mlflow.model

    assert names("") == ("clv", "clv")
    assert names('mlflow.uri = "http://127.0.0.1:1"') == ("shop", "shop")
    assert names('mlflow = { uri = "http://127.0.0.1:1", model = "clv" }') == ("shop", "clv")


def test_without_a_prefix_another_instances_partitions_stay(tmp_path):
    (deployment := Deployment(Workspace(tmp_path))).workspace.create()
    with dg.instance_for_test() as instance:
        instance.add_dynamic_partitions("cohort", ["spring", "2023"])
        partitions.register(instance, deployment, ["2022", "2023"])
        partitions.register(instance, deployment, ["2024"])
        assert instance.get_dynamic_partitions("cohort") == ["spring", "2023", "2024"]


def starting(instance, job, **tags):
    instance.report_dagster_event(
        dg.DagsterEvent("PIPELINE_STARTING", job), (run := create_run_for_test(instance, job, **tags)).run_id
    )
    return run.run_id


def sensor_of(definitions, name):
    """A function that ticks the sensor, and gives why it started no run, or None."""
    cursor = None

    def tick(instance):
        nonlocal cursor
        context = dg.build_sensor_context(instance, cursor, definitions=definitions)
        result = definitions.resolve_sensor_def(name).evaluate_tick(context)
        cursor = result.cursor
        return None if result.run_requests else result.skip_message

    return tick


def test_the_sensor_gets_over_a_run_that_was_starting_when_the_ui_stopped(tmp_path):
    (tmp_path / "orders.csv").write_text(CLEAN)
    (workspace := Workspace(tmp_path)).create()
    workspace.pin(request := Request(str(tmp_path), "orders.csv", None, ("refresh.settle_seconds=0",)))
    workspace.remember(request)
    tick = sensor_of(definitions_for(workspace), "new_data")
    with instance_of(tmp_path) as instance:
        others = starting(instance, "another_teams_job")
        assert "must rest" in tick(instance) and tick(instance) is None
        ours = starting(instance, "refresh")
        assert tick(instance) == "A refresh is under way."
        time.sleep(1)
        workspace.pin(request)  # as on a restart
        assert "must rest" in tick(instance) and tick(instance) is None
        assert [instance.get_run_by_id(each).status.value for each in (ours, others)] == ["FAILURE", "STARTING"]


def test_in_a_teams_instance_the_sensor_follows_upstream_and_gives_a_run_its_time_to_start(tmp_path):
    write_businesses(tmp_path)
    definitions = team.definitions_in(tmp_path)
    tick, tags = sensor_of(definitions, "shop_new_data"), definitions.resolve_job_def("shop_refresh").tags
    with dg.instance_for_test({"run_monitoring": {"enabled": False, "start_timeout_seconds": 2}}) as instance:
        starting(instance, "shop_refresh", tags={"clv/workspace": "/of/another/team"})
        assert "No upstream asset" in tick(instance)
        for _ in range(2):
            instance.report_runless_asset_event(dg.AssetMaterialization("orders"))
            assert [tick(instance), tick(instance)] == [None, "Nothing has changed upstream."]
        starting(instance, "shop_refresh", tags=tags)
        assert tick(instance) == "A refresh is under way."
        time.sleep(2)
        assert tick(instance) is None
