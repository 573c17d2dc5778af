"""The registered model behind MLflow's real scoring server, and what else MLflow is told of a refresh."""

import contextlib
import json
import os
import subprocess
import sys
import urllib.request
from pathlib import Path

import pandas as pd
import pytest
from packaging.requirements import Requirement

from clv_pipeline.platform.demo import simulate_shop
from clv_pipeline.platform.recorder import Entry, Recorder
from clv_pipeline.platform.workspace import Workspace
from tests.pipeline.helpers import QUICK, Latest, answers, free_ports, mlflow_of, refresh, running, wait_until
from tests.pipeline.shortcuts import copy_empty_store
from tests.support import ROOT

pytestmark = pytest.mark.xdist_group("serving")
SHOP = simulate_shop(customers=200, years=1.5)
IDS = dict(zip(SHOP["customer_id"].value_counts().index, ["007", "7", "7.50", "1e3"], strict=False))
SHOP = SHOP.replace({"customer_id": IDS})
SOME = SHOP[SHOP["customer_id"].isin(IDS.values())]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    refresh(folder := tmp_path_factory.mktemp("serving"), SHOP, *QUICK, "uncertainty.samples=0", "cohorts.by=none")
    return folder


@contextlib.contextmanager
def served(folder, manager):
    """A function that posts a log, and gives the scores."""
    (port,), programs = free_ports(1), Path(sys.executable).parent
    environment = os.environ | {
        "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}",
        "MLFLOW_TRACKING_URI": Workspace(folder).tracking_uri,
        "MLFLOW_ENV_ROOT": str(folder / "environments"),
        "MLFLOW_DISABLE_TELEMETRY": "true",
    }
    environment.pop("PYTHONPATH", None)
    command = ["mlflow", "models", "serve", "-m", "models:/clv@published", "-p", port, "--env-manager", manager]

    def post(content, kind):
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/invocations", content.encode(), {"Content-Type": kind}
        )
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
            return pd.DataFrame(json.load(answer)["predictions"]).set_index("customer_id")

    with (
        (log := folder / "server.log").open("w") as output,
        running(sys.executable, "-m", *command, cwd=folder, env=environment, stdout=output) as server,
    ):
        wait_until(lambda: answers(port) or server.poll() is not None, 600)
        assert server.poll() is None, log.read_text()
        yield post


@pytest.mark.parametrize("manager", ["local", pytest.param("uv", marks=pytest.mark.slow)])
def test_the_served_model_gives_the_runs_values_and_keeps_ids_as_text(folder, manager):
    """With uv, MLflow builds an environment of the model's own, which has nothing of this one."""
    expected = Latest(folder).customers.set_index("customer_id").loc[sorted(IDS.values()), ["purchases", "clv"]]
    with served(folder, manager) as post:
        from_csv = post(SOME.to_csv(index=False), "text/csv")
        records = SOME.astype({"date": str}).to_dict("records")
        from_json = post(json.dumps({"dataframe_records": records}), "application/json")
        lapsed = post(json.dumps({"dataframe_records": records, "params": {"end": "2030-01-01"}}), "application/json")
    for scores in (from_csv, from_json):
        pd.testing.assert_frame_equal(scores[expected.columns].sort_index(), expected)
    assert lapsed["next_purchase"].isna().all() and len(lapsed) == len(IDS)


def test_the_model_brings_a_wheel_of_this_code_and_pins_what_it_needs(folder, tmp_path):
    (model,) = (folder / "mlflow/artifacts").rglob("MLmodel")
    wheel, *others = (model.parent / "requirements.txt").read_text().split()
    pinned = {Requirement(each).name for each in others if "==" in each}
    assert {"mlflow", "numba", "lightgbm", "pydantic"} <= pinned and not {"clv", "dagster"} & pinned
    install = ["pip", "install", "--quiet", "--no-deps", "--no-index", "--no-compile", "--target", tmp_path, wheel]
    subprocess.run([sys.executable, "-m", *install], cwd=model.parent, check=True)
    for package in ("clv_models", "clv_pipeline"):
        for file in (ROOT / package).rglob("*"):
            if file.is_file() and "__pycache__" not in file.parts:
                assert (tmp_path / file.relative_to(ROOT)).read_bytes() == file.read_bytes()


def test_the_input_is_the_runs_dataset_with_its_hash_and_no_rows(folder):
    summary = Latest(folder).summary
    (logged,) = mlflow_of(folder)[0].get_run(summary["run_ids"]["mlflow"]).inputs.dataset_inputs
    dataset, profile = logged.dataset, json.loads(logged.dataset.profile)
    assert (dataset.name, dataset.digest) == ("orders.csv", summary["input_hash"][:32])
    assert (profile["hash"], profile["num_rows"]) == (summary["input_hash"], len(SHOP))
    assert json.loads(dataset.source) == {"uri": str(folder / "orders.csv")}
    assert not any(each in str(dataset.to_dictionary()) for each in SHOP["customer_id"] if each.startswith("C"))


def test_an_experiment_that_was_there_is_marked_as_one_of_training_runs(tmp_path):
    copy_empty_store(tmp_path / "other.db")
    uri = f"sqlite:///{tmp_path}/other.db"
    Recorder(uri, tmp_path, "clv").experiment_id()
    client, _ = mlflow_of(tmp_path, uri)
    theirs = client.create_experiment("shop", (tmp_path / "artifacts").as_uri())
    assert Recorder(uri, tmp_path, "shop").experiment_id() == theirs
    for name in ("clv", "shop"):
        assert client.get_experiment_by_name(name).tags == {"mlflow.experimentKind": "custom_model_development"}


def test_ending_a_refresh_writes_the_run_that_was_begun_when_it_was_interrupted(tmp_path):
    copy_empty_store(tmp_path / "mlflow.db")
    recorder = Recorder(None, tmp_path, "clv")
    parent = recorder.start("refresh", 0.0, Entry())
    child = recorder.start("fit", 0.0, Entry([{"kkt1": 1}], params={"seed": "0"}, status="FINISHED"))
    recorder.add(parent, Entry(status="KILLED"))
    run = mlflow_of(tmp_path, recorder.uri)[0].get_run(child)
    assert (run.info.status, run.data.metrics, run.data.params) == ("FINISHED", {"kkt1": 1}, {"seed": "0"})
