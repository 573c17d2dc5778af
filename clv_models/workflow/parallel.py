"""Independent steps side by side, on threads. They overlap where kernels and trees release the GIL."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from clv_models.errors import InputWarning
from clv_models.kernels.runtime import limited_threads as limited_threads
from clv_models.kernels.runtime import threads, without_blas_threads

Found = TypeVar("Found")


def side_by_side(steps: Sequence[Callable[[], Found]]) -> Iterator[Found]:
    """The steps' results, in their order. They don't depend on the number of threads."""
    if (count := min(threads(), len(steps))) < 2:
        yield from (step() for step in steps)
        return
    each = threads() // count

    def run(step: Callable[[], Found]) -> Found:
        with limited_threads(each):
            return step()

    # Both settings are the whole process's. Steps that set and restore them in turn must find them as they need them.
    with without_blas_threads(), warnings.catch_warnings(action="ignore", category=InputWarning):
        pool = ThreadPoolExecutor(count, thread_name_prefix="clv-step")
        try:
            yield from pool.map(run, steps)
        finally:
            pool.shutdown(cancel_futures=True)
