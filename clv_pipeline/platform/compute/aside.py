"""One process beside the others, for tasks that follow each other. It imports little, so that it can start at once."""

import multiprocessing
import signal
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import cached_property
from typing import Any

from clv_pipeline.platform.compute import worker
from clv_pipeline.platform.compute.local import Result


class Aside:
    def __init__(self) -> None:
        self._their_end, self._lifeline = multiprocessing.Pipe(duplex=False)
        self._messenger = deaf_thread()

    def submit(self, task: Callable[..., Result], *arguments: Any) -> Future[Result]:
        return self._messenger.submit(lambda: self._executor.submit(task, *arguments).result())

    def close(self) -> None:
        """Whatever still runs is ended at once."""
        self._lifeline.close()
        self._messenger.shutdown(cancel_futures=True)
        if "_executor" in vars(self):
            vars(self).pop("_executor").shutdown(cancel_futures=True)

    @cached_property
    def _executor(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), worker.begin, (self._their_end,))


def deaf_thread() -> ThreadPoolExecutor:
    """For starting processes, which can take seconds.

    It doesn't hear Ctrl-C, and so nor do the processes that it starts, which would each print a traceback.
    """
    return ThreadPoolExecutor(1, initializer=_ignore_ctrl_c)


def _ignore_ctrl_c() -> None:
    if hasattr(signal, "pthread_sigmask"):
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # first, as it unblocks the signal
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
