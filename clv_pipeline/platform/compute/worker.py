"""What runs in a worker process of this machine."""

import gc
import os
import threading
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from os import _exit
from typing import Any

import clv_models as clv
from clv_pipeline.platform.compute.local import Job
from clv_pipeline.platform.memory import release_memory


def begin(lifeline: Connection, families: Sequence[Any] = (), niceness: int = 0) -> None:
    """The process ends as soon as the other end of the `lifeline` closes, as it does too if its parent is killed."""
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()
    gc.set_threshold(200_000, 20, 50)
    if hasattr(os, "nice"):
        os.nice(niceness)
    for family in families:
        clv.register_family(family)


def _end_with(lifeline: Connection) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv()
    _exit(0)


def do(job: Job, threads: int) -> object:
    with clv.workflow.limited_threads(threads):
        result = job.task(*job.arguments)
    release_memory()
    return result
