"""Tasks in this process."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

Result = TypeVar("Result")
Calls = Sequence[tuple[Any, ...]]


class Job(NamedTuple):
    """A task with its arguments, which must be hashable."""

    task: Callable[..., Any]
    arguments: tuple[Any, ...]


Schedule = Mapping[Job, Sequence[Job]]
"""Jobs, the most urgent first, each with earlier ones that it needs. One that was never started counts as done."""


class Compute:
    """One task after the other. A task may be run twice, so it must give and write the same each time."""

    is_cluster = False
    has_aside = False
    """Whether `aside` has a process of its own."""

    def map(self, task: Callable[..., Result], calls: Calls) -> Iterator[Result]:
        """The results for each tuple of arguments, in their order."""
        return (task(*arguments) for arguments in calls)

    def run(self, task: Callable[..., Result], *arguments: Any) -> Result:
        return next(self.map(task, [arguments]))

    def start(self, schedule: Schedule) -> None:
        """A hint that `map` will be asked for these jobs."""

    def warm_up(self, modules: Sequence[str] | None, aside: Callable[[], None]) -> None:
        """A hint that tasks are coming which import these `modules`, and that `aside` prepares for those beside.

        With None, the tasks are too few to be worth starting workers for.
        """

    def aside(self, task: Callable[..., Result], *arguments: Any) -> Future[Result]:
        """For tasks that follow each other in one process of this machine, beside the others if there is room."""
        future: Future[Result] = Future()
        try:
            future.set_result(task(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future

    def close(self) -> None:
        pass
