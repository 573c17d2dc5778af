"""Tasks in worker processes on this machine. Most of a task is Python, which threads would only take turns at."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import clv_models as clv
from clv_pipeline.errors import BadInput
from clv_pipeline.platform.compute import worker
from clv_pipeline.platform.compute.aside import Aside, deaf_thread
from clv_pipeline.platform.compute.local import Calls, Compute, Job, Result, Schedule

# Every step passes through the main process, so it goes before the workers.
_NICENESS = 5
_CAN_FORK = "forkserver" in multiprocessing.get_all_start_methods()


@dataclass(eq=False)
class _Waiting:
    job: Job
    needs: list[Future[Any]]
    future: Future[Any] = field(default_factory=Future)


class Pool(Compute):
    """Where it can, one process imports what tasks need, and the workers are forked from it."""

    has_aside = True

    def __init__(self, workers: int, cores: int, aside: Aside | None = None) -> None:
        self._workers, self._cores, self._busy = workers, cores, 0
        self._waiting: list[_Waiting] = []
        self._started: dict[Job, Future[Any]] = {}
        self._modules: Sequence[str] | None = ()
        self._their_end, self._lifeline = multiprocessing.Pipe(duplex=False)
        self._dispatcher, self._aside = deaf_thread(), aside or Aside()
        self._closing = threading.Lock()

    def warm_up(self, modules: Sequence[str] | None, aside: Callable[[], None]) -> None:
        self._modules = modules
        self.aside(aside)
        if modules:
            self._soon(lambda: self._executor.submit(os.getpid))

    def start(self, schedule: Schedule) -> None:
        if self._modules is None:
            return
        new = []
        for job, needs in schedule.items():
            if job not in self._started:
                new.append(_Waiting(job, [self._started[each] for each in needs if each in self._started]))
                self._started[job] = new[-1].future
        self._soon(self._add, new, False)

    def map(self, task: Callable[..., Result], calls: Calls) -> Iterator[Result]:
        if self._modules is None:
            return super().map(task, calls)
        is_scheduled, futures, new = any(each.task is task for each in self._started), [], []
        for job in (Job(task, arguments) for arguments in calls):
            if not (is_scheduled and job in self._started):
                new.append(_Waiting(job, []))
            futures.append(new[-1].future if new and new[-1].job is job else self._started[job])
        self._soon(self._add, new, True)
        return (_result(future) for future in futures)

    def aside(self, task: Callable[..., Result], *arguments: Any) -> Future[Result]:
        return self._aside.submit(task, *arguments)

    def close(self) -> None:
        """Whatever still runs is ended at once."""
        with self._closing:
            self._lifeline.close()
        if "_executor" in vars(self):
            _end_fork_server()
        self._aside.close()
        self._dispatcher.shutdown(cancel_futures=True)
        if "_executor" in vars(self):
            vars(self).pop("_executor").shutdown(cancel_futures=True)

    @cached_property
    def _executor(self) -> ProcessPoolExecutor:
        context = multiprocessing.get_context("forkserver" if _CAN_FORK else "spawn")
        if _CAN_FORK:
            context.set_forkserver_preload(list(self._modules or ()))
        # A family that this process was given by `register_family` must be known there too.
        own = [each for each in clv.families().values() if not each.__module__.startswith("clv_models.")]
        return ProcessPoolExecutor(self._workers, context, worker.begin, (self._their_end, own, _NICENESS))

    def _soon(self, action: Callable[..., object], *arguments: Any) -> None:
        with self._closing:
            if not self._lifeline.closed:
                self._dispatcher.submit(action, *arguments)

    def _add(self, new: list[_Waiting], are_urgent: bool) -> None:
        self._waiting = new + self._waiting if are_urgent else self._waiting + new
        self._dispatch()

    def _dispatch(self) -> None:
        """The executor gets only what can run now, so that a more urgent job doesn't queue behind the others."""
        while ready := [each for each in self._waiting if all(need.done() for need in each.needs)]:
            if self._busy == self._workers:
                return
            self._waiting.remove(first := ready[0])
            threads = max(self._cores // min(self._busy + len(ready), self._workers), 1)
            try:
                for need in first.needs:
                    need.result()
                running = self._executor.submit(worker.do, first.job, threads)
            except BaseException as error:  # it shows when the job's step asks for its result
                first.future.set_exception(error)
                continue
            self._busy += 1
            running.add_done_callback(partial(self._soon, self._finish, first.future))

    def _finish(self, future: Future[Any], running: Future[Any]) -> None:
        self._busy -= 1
        if (error := running.exception()) is None:
            future.set_result(running.result())
        else:
            future.set_exception(error)
        self._dispatch()


def _result(future: Future[Result]) -> Result:
    try:
        return future.result()
    except BrokenProcessPool as error:
        raise BadInput(
            "A worker process was ended, most likely for lack of memory. Lower compute.workers or "
            "compute.customers_per_task."
        ) from error


def _end_fork_server() -> None:
    """It would outlive this process for as long as its imports take. Python has no public way to end it."""
    if _CAN_FORK:
        from multiprocessing import forkserver

        if pid := getattr(getattr(forkserver, "_forkserver", None), "_forkserver_pid", None):
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(pid, signal.SIGKILL)
                if hasattr(os, "waitid"):  # or the next pool could take it for alive, and be cut off
                    os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
