"""Tasks in worker processes."""

import os
import signal
import time
from pathlib import Path

import psutil
import pytest

from clv_pipeline.config import Computing
from clv_pipeline.errors import BadInput
from clv_pipeline.platform.compute import Compute, Job, compute_for
from clv_pipeline.platform.compute.pool import Pool
from tests.pipeline import pool_tasks as tasks
from tests.pipeline.helpers import wait_until

pytestmark = pytest.mark.xdist_group("pool")


@pytest.fixture(scope="module")
def pool():
    yield (pool := Pool(workers=2, cores=2))
    pool.close()


def test_tasks_run_side_by_side_and_their_results_keep_their_order(pool, tmp_path):
    """Each waits for the other to have begun, so one worker would never end."""
    met = list(pool.map(tasks.meet, [(tmp_path, "a", "b"), (tmp_path, "b", "a")]))
    assert [name for name, _ in met] == ["a", "b"] and len({os.getpid(), *(process for _, process in met)}) == 3


def test_a_job_that_was_started_ahead_waits_for_what_it_needs_and_runs_once(pool, tmp_path):
    first, second = Job(tasks.append, (log := tmp_path / "log", "first", 0.5)), Job(tasks.append, (log, "second", 0))
    pool.start({first: [Job(tasks.append, (log, "never started", 0))], second: [first]})
    pool.run(second.task, *second.arguments)
    pool.run(first.task, *first.arguments)
    assert log.read_text().split() == ["first", "second"]


def test_a_failure_reaches_the_jobs_that_need_it(pool, tmp_path):
    failing, later = Job(tasks.refuse, ("No such column.",)), Job(tasks.append, (tmp_path / "log", "later", 0))
    pool.start({failing: [], later: [failing]})
    with pytest.raises(BadInput, match="No such column") as error:
        pool.run(later.task, *later.arguments)
    assert (error.value.code, error.value.fields) == ("missing_column", {"column": "id"})
    assert not (tmp_path / "log").exists()


def test_a_lost_worker_is_named():
    pool = Pool(workers=2, cores=2)
    with pytest.raises(BadInput, match="lack of memory"):
        pool.run(signal.raise_signal, signal.SIGKILL)
    pool.close()


def test_closing_ends_the_work_at_once():
    pool = Pool(workers=2, cores=2)
    processes = [psutil.Process(pool.run(os.getpid)), psutil.Process(pool.aside(os.getpid).result())]
    pool.start({Job(time.sleep, (600,)): []})
    pool.aside(time.sleep, 600)
    pool.close()
    wait_until(lambda: not any(each.is_running() and each.status() != "zombie" for each in processes), seconds=30)


def test_a_script_of_the_users_own_is_never_run_again_by_a_worker(monkeypatch):
    monkeypatch.setattr("__main__.__file__", str(Path("reports", "weekly.py")), raising=False)
    assert type(compute_for(Computing(workers=2))) is Compute
    monkeypatch.setattr("__main__.__file__", str(Path("bin", "clv")))
    assert [type(compute_for(Computing(workers=each))) for each in (1, 2)] == [Compute, Pool]
