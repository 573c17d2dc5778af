"""Where tasks run: in this process, in worker processes beside it, or on a Dask cluster."""

import multiprocessing
import os
import sys
from pathlib import Path

from clv_pipeline.config import Computing
from clv_pipeline.platform.compute.local import Compute, Job, Schedule

__all__ = ["Compute", "Job", "Schedule", "compute_for"]

# Each takes memory, and the steps in the main process keep no more of them busy.
_MOST_WORKERS = 8


def compute_for(settings: Computing) -> Compute:
    if settings.scheduler is not None:
        from clv_pipeline.platform.compute.cluster import Cluster  # Dask is optional

        return Cluster(settings.scheduler)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = settings.workers or min(cores, _MOST_WORKERS)
    if workers == 1 or not _can_start_workers():
        return Compute()
    from clv_pipeline.platform.compute.pool import Pool

    return Pool(workers, cores)


def _can_start_workers() -> bool:
    """A new process imports the main script again, which would run a user's own script once more.

    It is safe for our command, and in a process that was itself started that way, as Dagster's runs are.
    """
    if multiprocessing.parent_process() is not None:
        return not multiprocessing.current_process().daemon
    script = Path(getattr(sys.modules["__main__"], "__file__", ""))
    return script.name == "clv" or script.parts[-2:] in [("clv_pipeline", "__main__.py"), ("clv.exe", "__main__.py")]
