"""Real processes that are killed, stopped, raced, or given no room."""

import hashlib
import shutil
import signal
import subprocess

import pandas as pd
import psutil
import pytest

from clv_pipeline.platform.demo import simulate_shop
from clv_pipeline.platform.snapshots import snapshots_of
from clv_pipeline.platform.workspace import Workspace
from tests.pipeline.helpers import (
    COMMAND,
    QUICK,
    Latest,
    clv,
    flags,
    free_ports,
    instance_of,
    mlflow_of,
    refresh,
    running,
    wait_until,
)

pytestmark = pytest.mark.xdist_group("faults")
SHOP = simulate_shop(customers=300)
RUN = ["run", "orders.csv", *flags(*QUICK)]


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    refresh(folder := tmp_path_factory.mktemp("faults"), SHOP, *QUICK)
    return folder


@pytest.fixture
def folder(published, tmp_path):
    return shutil.copytree(published, tmp_path / "copy", symlinks=True)


def contents(folder):
    files = (each for each in (folder / "reports/latest").resolve().rglob("*") if each.is_file())
    return {each: hashlib.sha256(each.read_bytes()).hexdigest() for each in files}


@pytest.mark.slow
def test_after_a_kill_the_latest_is_whole_and_the_next_run_succeeds(folder):
    before, expected = contents(folder), Latest(folder).customers
    with running(*COMMAND, *RUN, "--force", cwd=folder) as process:
        assert any("Backtesting" in line for line in process.stdout)
    assert contents(folder) == before
    with running(*COMMAND, *RUN, "--force", cwd=folder) as process:
        wait_until(lambda: process.poll() is not None or any(folder.glob("reports/.2*/customers.csv")), every=0.002)
        assert process.poll() is None, process.stdout.read()
    assert contents(folder) == before

    pd.testing.assert_frame_equal(refresh(folder, None, *QUICK, force=True).customers, expected)
    assert not list((folder / "reports").glob(".*")) and len(list(Workspace(folder).refreshes.iterdir())) == 1
    with instance_of(folder) as instance:
        assert sorted({run.status.value for run in instance.get_runs()}) == ["FAILURE", "SUCCESS"]


@pytest.mark.slow
def test_ctrl_c_leaves_no_process_and_no_open_run(folder):
    before = contents(folder)

    def hears_ctrl_c():  # a shell makes background jobs ignore it
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with running(*COMMAND, *RUN, "--force", cwd=folder, preexec_fn=hears_ctrl_c) as process:
        assert any("Backtesting" in line for line in process.stdout)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        rest = process.stdout.read()
        assert process.wait() == 130 and "Stopped" in rest and "Traceback" not in rest
    # Python's resource tracker ends only once it sees that its parent has.
    assert not psutil.wait_procs(children, timeout=5)[1] and contents(folder) == before
    client, experiments = mlflow_of(folder)
    assert not client.search_runs(experiments, "tags.stage = 'refresh' and attributes.status = 'RUNNING'")


@pytest.mark.slow
def test_two_runs_at_once_take_turns_and_a_lost_tracking_server_costs_a_warning(folder):
    expected, nowhere = Latest(folder).customers, f"mlflow.uri=http://127.0.0.1:{free_ports(1)[0]}"
    with running(*COMMAND, *RUN, *flags("prediction.margin=0.5", nowhere), cwd=folder) as process:
        assert any("Validating" in line for line in process.stdout)
        second = refresh(folder, None, *QUICK, "prediction.margin=0.25")
        assert process.wait() == 0 and "MLflow at http://127.0.0.1" in process.stdout.read()
    _, *made = snapshots_of(Workspace(folder))
    for snapshot, margin in zip(made, (0.5, 0.25), strict=True):
        values = pd.read_parquet(snapshot.path / "customers.parquet")["clv"]
        pd.testing.assert_series_equal(values, margin * expected["clv"])
    assert second.folder == made[1].path and "MLflow" not in second.warnings


@pytest.mark.slow
def test_a_full_disk_is_named(folder, tmp_path):
    """The workspace is a small disk, in a mount namespace of the process's own."""
    (small := tmp_path / "small").mkdir()
    script = 'mount -t tmpfs -o size=400k tmpfs "$0" && exec "$@"'
    within = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", script, small]
    if not shutil.which("unshare") or subprocess.run([*within, "true"], check=False).returncode:
        pytest.skip("This system allows no mount namespace.")
    with running(*within, *COMMAND, *RUN, "--out", small, cwd=folder) as process:
        output = process.stdout.read()
        assert process.wait() == 2 and "the disk is full" in output and "Traceback" not in output


def test_an_unwritable_folder_is_named(folder):
    result = clv(*RUN, "--out", folder / "orders.csv" / "results", cwd=folder)
    assert result.returncode == 2 and "Can't write to" in result.stderr and "--out" in result.stderr
