"""Let NumPy reuse freed memory while skur works in a worker of Dask.

Dask starts its workers with ``MALLOC_TRIM_THRESHOLD_`` set. That stops the GNU C
library from adapting to the sizes that a program uses: each array over 128 KiB then
takes fresh pages from the system, and returns them when it is freed. A fit makes
thousands of such arrays, and their page faults can take over a third of its time.
"""

import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

# The parameters of `mallopt`, as malloc.h numbers them.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_DEFAULT_MMAP_THRESHOLD = 128 * 2**10
# The highest values that the library reaches by itself in any other process.
_ADAPTED_MMAP_THRESHOLD = 32 * 2**20
_ADAPTED_TRIM_THRESHOLD = 2 * _ADAPTED_MMAP_THRESHOLD

# The settings belong to the whole process, so the last thread to finish restores them.
_LOCK = threading.Lock()
_busy_threads: set[int] = set()


@contextmanager
def reusing_freed_memory() -> Iterator[None]:
    """Keep freed memory for reuse within the block, and then restore Dask's settings.

    This does nothing with another C library, or if the process was started without
    Dask's setting or with the user's own ``MALLOC_MMAP_THRESHOLD_``.
    """
    trim_threshold = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    is_set_by_user = "MALLOC_MMAP_THRESHOLD_" in os.environ
    if not trim_threshold.isdigit() or is_set_by_user or not _has_glibc():
        yield
        return

    libc = ctypes.CDLL(None)
    with _LOCK:
        _busy_threads.add(threading.get_ident())
        libc.mallopt(_M_MMAP_THRESHOLD, _ADAPTED_MMAP_THRESHOLD)
        libc.mallopt(_M_TRIM_THRESHOLD, _ADAPTED_TRIM_THRESHOLD)
    try:
        yield
    finally:
        with _LOCK:
            _busy_threads.discard(threading.get_ident())
            if not _busy_threads:
                libc.mallopt(_M_MMAP_THRESHOLD, _DEFAULT_MMAP_THRESHOLD)
                libc.mallopt(_M_TRIM_THRESHOLD, int(trim_threshold))
                libc.malloc_trim(0)


@cache
def _has_glibc() -> bool:
    """Tell whether this process runs on the GNU C library."""
    return platform.libc_ver()[0] == "glibc"
