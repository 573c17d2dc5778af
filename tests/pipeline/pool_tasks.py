"""Tasks for `test_pool.py`, in a module that is quick for a worker to import."""

import os
import time

from clv_pipeline.errors import BadInput


def meet(folder, name, other):
    (folder / name).touch()
    deadline = time.monotonic() + 120
    while not (folder / other).exists():
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return name, os.getpid()


def append(log, word, delay):
    time.sleep(delay)
    with log.open("a") as file:
        print(word, file=file)


def refuse(message):
    raise BadInput(message, "missing_column", column="id")
