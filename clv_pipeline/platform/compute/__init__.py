"""Where tasks run: in this process, in worker processes beside it, or on a Dask cluster."""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from clv_pipeline.platform.compute.aside import Aside
from clv_pipeline.platform.compute.local import Compute, Job, Schedule

if TYPE_CHECKING:
    from clv_pipeline.config import Computing

__all__ = ["Aside", "Compute", "Job", "Schedule", "compute_for", "head_start"]

# Each takes memory, and the steps in the main process keep no more of them busy.
_MOST_WORKERS = 8


@contextmanager
def head_start(task: Callable[[], object]) -> Iterator[Aside | None]:
    """If a core is spare, begin a task before the settings are read, in the process that a pool has beside it."""
    if _cores() == 1 or not _can_start_workers():
        yield None
        return
    with closing(Aside()) as aside:
        aside.submit(task)
        yield aside


def compute_for(settings: "Computing", aside: Aside | None = None) -> Compute:
    """It takes over the process from `head_start`, or ends it."""
    workers = settings.workers or min(_cores(), _MOST_WORKERS)
    if settings.scheduler is None and workers > 1 and _can_start_workers():
        from clv_pipeline.platform.compute.pool import Pool

        return Pool(workers, _cores(), aside)
    if aside is not None:
        aside.close()
    if settings.scheduler is None:
        return Compute()
    from clv_pipeline.platform.compute.cluster import Cluster  # Dask is optional

    return Cluster(settings.scheduler)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _can_start_workers() -> bool:
    """A new process imports the main script again, which would run a user's own script once more.

    It is safe for our command, and in a process that was itself started that way, as Dagster's runs are.
    """
    if multiprocessing.parent_process() is not None:
        return not multiprocessing.current_process().daemon
    script = Path(getattr(sys.modules["__main__"], "__file__", ""))
    return script.name == "clv" or script.parts[-2:] in [("clv_pipeline", "__main__.py"), ("clv.exe", "__main__.py")]
