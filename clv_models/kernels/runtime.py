"""How kernels are compiled and spread over threads.

Kernels release the GIL and run on a plain thread pool. Numba's own `parallel=True` compiles several times slower,
and its threading layers abort when they are entered from two threads or after a fork.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from threadpoolctl import ThreadpoolController

from clv_models.arrays import Ints

Item = TypeVar("Item")
Function = TypeVar("Function", bound=Callable[..., Any])

ZERO = cast(int, np.int64(0))
"""To start a counter that is passed to a kernel. For a plain 0, numba would compile that kernel twice."""

_THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
_LEAST_WORK_FOR_A_TASK = 4000
_TASKS_FOR_A_THREAD = 4
_allowed: ContextVar[int | None] = ContextVar("threads", default=None)

# "contract" lets a product and a sum be one instruction, with one rounding less. Nothing is reordered.
# No kernel is called from C, and the wrapper for that takes time to compile.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def _compiled(function: Function, **changes: Any) -> Function:
    return cast(Function, numba.njit(cache=True, nogil=True, **(_OPTIONS | changes))(function))


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the result on disk."""
    return _compiled(function)


def uncounted(function: Function) -> Function:
    """A kernel that makes no array. It then needn't count references, which is slow where threads share arrays."""
    return _compiled(function, _nrt=False)


def summing(function: Function) -> Function:
    """A kernel that only adds up terms of one sign, in whichever order suits the SIMD lanes."""
    return _compiled(function, _nrt=False, fastmath={"contract", "reassoc"})


def inlined(function: Function) -> Function:
    """For a small function that kernels call. A call would keep its loop from being vectorised."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def is_compiled(function: Any) -> bool:
    """Whether a kernel has ever been kept on disk. That may be out of date, so only speed may depend on the answer."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return True
    module = function.__module__.rpartition(".")[2]
    return any(Path(function.stats.cache_path).glob(f"{module}.{function.__name__}-*.nbi"))


def threads() -> int:
    """How many threads the caller's kernels may use."""
    return min(_allowed.get() or _THREADS, _THREADS)


@contextmanager
def limited_threads(count: int) -> Iterator[None]:
    """Let the calling thread's fits and predictions use fewer threads, as where several run side by side.

    Results don't depend on it. Without it they use every core, or as many as ``NUMBA_NUM_THREADS`` says.

    Parameters
    ----------
    count : int
        The most threads.

    Returns
    -------
    context manager

    Examples
    --------
    >>> with clv.workflow.limited_threads(1):
    ...     fit = clv.ParetoNBD().fit(base)
    """
    token = _allowed.set(max(count, 1))
    try:
        yield
    finally:
        _allowed.reset(token)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_THREADS, thread_name_prefix="clv")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def without_blas_threads() -> AbstractContextManager[object]:
    """BLAS threads gain nothing on an optimiser's tiny matrices, and then spin on the cores that kernels need."""
    return _libraries().limit(limits=1, user_api="blas")


def overlapped(use: Callable[[Item], Any], items: Iterable[Item]) -> None:
    """Use items on other threads while the next is made. `use` must not itself need the threads."""
    pending: deque[Future[Any]] = deque()
    for item in items:
        if len(pending) == threads():
            pending.popleft().result()
        if threads() == 1:
            use(item)
        else:
            pending.append(_pool().submit(use, item))
    for each in pending:
        each.result()


def in_threads(function: Callable[..., None], work_before: Ints, *arguments: Any) -> None:
    """Call `function(first, stop, *arguments)` over ranges of items that cost about the same.

    `work_before[i]` is the cost of all items before the i-th. Each item writes its own output, so results don't
    depend on the number of threads.
    """
    items = len(work_before) - 1
    tasks = min(threads() * _TASKS_FOR_A_THREAD, int(work_before[-1]) // _LEAST_WORK_FOR_A_TASK)
    if threads() == 1 or tasks < 2:
        function(0, items, *arguments)
        return
    inner = np.searchsorted(work_before, np.linspace(0, work_before[-1], tasks + 1)[1:-1])
    cuts = sorted({0, *inner.tolist(), items})
    for task in [_pool().submit(function, first, stop, *arguments) for first, stop in pairwise(cuts)]:
        task.result()
