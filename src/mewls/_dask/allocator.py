"""Lets a task reuse the memory that it frees, and returns that memory afterwards.

Dask starts its workers with `MALLOC_TRIM_THRESHOLD_` set, so that what they spill is really returned. But
then glibc maps every large array afresh, and the page faults more than double the time of a fit.

A task that reuses memory leaves its results scattered over a large heap. glibc serves later arrays from the
holes between them, whatever its thresholds, and returns a hole only when asked. Dask cannot see or spill that
memory, so from then on every task asks.
"""

import ctypes
import math
import os
import platform
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mewls._dask.aside import worker

_TRIM, _MMAP = -1, -3  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD of mallopt(3)
_DEFAULT_MMAP = 128 << 10
_GENEROUS = 32 << 20  # bytes: the highest that glibc would choose for the second, left to itself
_PAUSE = 0.1  # seconds between two walks through the heap on behalf of ordinary tasks

_lock, _inside = threading.Lock(), [0]
_next_trim = [math.inf]  # never, until a task has reused memory


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Keep freed memory during the block. Afterwards it is returned, and the worker's settings hold again."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    mmap = os.environ.get("MALLOC_MMAP_THRESHOLD_", str(_DEFAULT_MMAP))
    # A nanny leaves the variable behind in the process that started it, where glibc never read it.
    is_set = _is_worker() and trim.isdecimal() and mmap.isdecimal()
    if not (is_set and platform.libc_ver()[0] == "glibc"):
        yield
        return
    libc = ctypes.CDLL(None)

    def count(change: int) -> None:
        with _lock:
            _inside[0] += change
            for name, usual in (_TRIM, int(trim)), (_MMAP, int(mmap)):
                libc.mallopt(name, max(usual, _GENEROUS) if _inside[0] else usual)

    count(1)
    try:
        yield
    finally:
        count(-1)
        _trim()


def return_memory() -> None:
    """Return what has been freed in the heap that `reusing_memory` left, if it left one."""
    if time.monotonic() >= _next_trim[0] and not _inside[0]:
        _trim()


def _trim() -> None:
    ctypes.CDLL(None).malloc_trim(0)
    _next_trim[0] = time.monotonic() + _PAUSE


def _is_worker() -> bool:
    """Whether this task runs in a process that a nanny started."""
    return worker.get() is not None and bool(worker.get().nanny)
