"""Runs a worker's task out of the sight of Dask's profiler.

By default the profiler keeps a tree of the calls in each of the last 1,000 seconds of the threads that run
tasks. With the calls of a fit that comes to a quarter of a megabyte a second, which no worker can spill.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

import distributed
from distributed.threadpoolexecutor import ThreadPoolExecutor

T = TypeVar("T")

worker: ContextVar[Any] = ContextVar("worker", default=None)  # `get_worker` knows only Dask's own threads
_own = threading.local()


def run_aside(task: Callable[[], T]) -> T:
    """On a worker, the calling thread only waits, while a thread that it keeps for this does the `task`."""
    context = copy_context()
    with suppress(ValueError):
        context.run(worker.set, distributed.get_worker())
    if context.get(worker) is None:
        return task()
    if not hasattr(_own, "pool"):
        _own.pool = ThreadPoolExecutor(1, thread_name_prefix="mewls-task")
    return _own.pool.submit(context.run, task).result()
