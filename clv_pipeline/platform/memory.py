"""Freed memory, handed back to the system. Allocators keep it, so each process would stay as large as it ever was."""

import ctypes
import sys

# A process of this size is mostly code. What it hands back it would soon have to fetch again, page by page.
_SMALL = 500e6


def release_memory() -> None:
    import psutil  # both are slow to import
    import pyarrow as pa

    if psutil.Process().memory_info().rss < _SMALL:
        return
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):  # only glibc has it
        library.malloc_trim(0)
