"""Let NumPy reuse freed memory while skur works in a worker of Dask.

Dask starts its workers with ``MALLOC_TRIM_THRESHOLD_`` set. That stops the GNU C
library from adapting to the sizes that a program uses: each array over 128 KiB then
takes fresh pages from the system, and returns them when it is freed. A fit makes
thousands of such arrays, and their page faults can take over a third of its time.
"""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# The parameters of `mallopt`, as malloc.h numbers them.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_DEFAULT_MMAP_THRESHOLD = 128 * 2**10
# The highest values that the library reaches by itself in any other process.
_ADAPTED_MMAP_THRESHOLD = 32 * 2**20
_ADAPTED_TRIM_THRESHOLD = 2 * _ADAPTED_MMAP_THRESHOLD

# The settings belong to the whole process, so the last thread to finish restores them.
_LOCK = threading.Lock()
_n_open_blocks = 0


@contextmanager
def reusing_freed_memory() -> Iterator[None]:
    """Keep freed memory for reuse within the block, and then restore Dask's settings.

    This does nothing with another C library, or if the process was started without
    Dask's setting or with the user's own tuning of the allocator.
    """
    global _n_open_blocks
    trim_threshold = _trim_threshold_to_lift()
    if trim_threshold is None or not _has_glibc():
        yield
        return

    libc = ctypes.CDLL(None)
    with _LOCK:
        _n_open_blocks += 1
        libc.mallopt(_M_MMAP_THRESHOLD, _ADAPTED_MMAP_THRESHOLD)
        libc.mallopt(_M_TRIM_THRESHOLD, _ADAPTED_TRIM_THRESHOLD)
    try:
        yield
    finally:
        with _LOCK:
            _n_open_blocks -= 1
            if not _n_open_blocks:
                libc.mallopt(_M_MMAP_THRESHOLD, _DEFAULT_MMAP_THRESHOLD)
                libc.mallopt(_M_TRIM_THRESHOLD, trim_threshold)
                libc.malloc_trim(0)


def _trim_threshold_to_lift() -> int | None:
    """Return the low trim threshold that the process was started with, if it has one.

    The result is None if the user has tuned the allocator, since those settings could
    not be restored.
    """
    is_tuned = "glibc.malloc." in os.environ.get("GLIBC_TUNABLES", "")
    if is_tuned or "MALLOC_MMAP_THRESHOLD_" in os.environ:
        return None
    setting = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if setting.isdecimal() and int(setting) < _ADAPTED_TRIM_THRESHOLD:
        return int(setting)
    return None


def _has_glibc() -> bool:
    """Tell whether this process runs on the GNU C library, by asking that library."""
    try:
        return (os.confstr("CS_GNU_LIBC_VERSION") or "").startswith("glibc")
    except (AttributeError, ValueError, OSError):  # Windows, macOS and musl, in turn
        return False
