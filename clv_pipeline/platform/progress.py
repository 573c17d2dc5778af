"""Steps say how far they are, and a command may listen."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Listener = Callable[[str, int, int], None]

OVERALL = "Overall"
"""The step that stands for the whole refresh."""

_listeners: list[Listener] = []


def report(step: str, done: int, total: int) -> None:
    for listener in _listeners:
        listener(step, done, total)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
