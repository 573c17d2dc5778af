"""Freed memory, handed back to the system. Allocators keep it, so each process would stay as large as it ever was."""

import ctypes
import sys

import pyarrow as pa


def release_memory() -> None:
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):  # only glibc has it
        library.malloc_trim(0)
