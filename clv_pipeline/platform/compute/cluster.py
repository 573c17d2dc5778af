"""Tasks on a Dask cluster, whose workers see the input and the workspace under the same paths as this process."""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from clv_pipeline.errors import BadInput
from clv_pipeline.platform.compute.local import Calls, Compute, Job, Result, Schedule
from clv_pipeline.platform.versions import source_hash

try:
    import distributed
except ImportError as error:
    raise BadInput("compute.scheduler needs Dask. Install clv with its extra: pip install '.[cluster]'") from error

_SECONDS_TO_CONNECT = 15
_SECONDS_WITHOUT_WORKERS = 120
# Tasks share a process's caches and plot settings, and their kernels use every core anyway.
_one_at_a_time = threading.Lock()


class Cluster(Compute):
    is_cluster = True

    def __init__(self, address: str) -> None:
        self._address = address
        self._started: dict[Job, Any] = {}
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            self._client: Any = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise BadInput(
                f"No Dask scheduler answers at {address}. Start it, or correct compute.scheduler."
            ) from error

    def start(self, schedule: Schedule) -> None:
        for job, needs in schedule.items():
            if job not in self._started:
                self._started[job] = self._submit(job, [self._started[each] for each in needs if each in self._started])

    def map(self, task: Callable[..., Result], calls: Calls) -> Iterator[Result]:
        is_scheduled, jobs = any(each.task is task for each in self._started), [Job(task, each) for each in calls]
        futures = [(is_scheduled and self._started.get(job)) or self._submit(job, []) for job in jobs]
        return (self._result(future) for future in futures)

    def close(self) -> None:
        """The scheduler then drops the tasks that are left."""
        with suppress(OSError):
            self._client.close(timeout=_SECONDS_TO_CONNECT)

    def _submit(self, job: Job, needs: list[Any]) -> Any:
        """Dask waits for the futures among a task's arguments."""
        key = f"{job.task.__name__}-{uuid.uuid4().hex}"
        return self._client.submit(_on_worker, _Call(*job, source_hash()), needs, key=key)

    def _result(self, future: Any) -> Any:
        """The scheduler gives a lost worker's tasks to another."""
        staffed = time.monotonic()
        try:
            while True:
                with suppress(TimeoutError):
                    future.exception(timeout=1)
                if future.done():
                    return future.result()
                if self._client.nthreads():
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > _SECONDS_WITHOUT_WORKERS:
                    raise BadInput(f"The cluster at {self._address} has no worker. Start one, and run again.")
        except distributed.KilledWorker as error:
            raise BadInput(
                "One task ended several workers in turn, most likely for lack of memory. Give them more, or lower "
                "compute.customers_per_task."
            ) from error
        except (distributed.comm.CommClosedError, distributed.CancelledError, *_LOST) as error:
            raise BadInput(f"The Dask scheduler at {self._address} was lost. Start it, and run again.") from error


_LOST = (distributed.client.FuturesCancelledError, distributed.client.ClosedClientError)


class _Call:
    """Dask would look into plain arguments for tasks of its own."""

    def __init__(self, task: Callable[..., object], arguments: tuple[Any, ...], source: str) -> None:
        self.task, self.arguments, self.source = task, arguments, source


def _on_worker(call: _Call, _needed: list[object]) -> object:
    if call.source != source_hash():
        raise BadInput("A Dask worker has another version of clv. Install the same on all, and restart the workers.")
    for path in (getattr(each, "path", each) for each in call.arguments):
        if isinstance(path, Path) and not path.exists():
            raise BadInput(f"A Dask worker can't see {path}. Put the workspace and the input on a shared file system.")
    with _one_at_a_time:
        return call.task(*call.arguments)
