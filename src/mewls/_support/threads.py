"""A shared thread pool that is safe under the caller's threads and after `fork`."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")
FEWEST_ROWS = 700  # for work on them to be mostly compiled code, and so worth a thread
_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def at_most(threads: int | None) -> Iterator[None]:
    """Cap the threads used inside the block; None keeps the cap in force."""
    token = _limit.set(threads or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def for_each(work: Callable[[T], None], items: Sequence[T], after: Callable[[], None] | None = None) -> None:
    """Call `work` on each item. The calling thread takes part, so a busy pool cannot stall it.

    That thread alone calls `after`, each time it has finished an item.
    """
    queue, cap = iter(items), _limit.get()

    def drain(after: Callable[[], None] | None = None) -> None:
        for item in queue:
            with at_most(1 if cap and helpers else None):  # the cap is spent already
                work(item)
            if after is not None:
                after()

    helpers = min(cap or len(items), len(items), cores()) - 1 if len(items) > 1 else 0
    futures = [_pool().submit(drain) for _ in range(helpers)]
    try:
        drain(after)
    finally:
        for _ in queue:  # after an error or Ctrl-C, leave the helpers nothing more to start
            pass
        for future in futures:
            if not future.cancel():
                future.result()


def mapped(work: Callable[[T], U], items: Sequence[T], rows: int) -> list[U]:
    """`work` of each item; side by side if each is on enough `rows` to leave the GIL free."""
    if rows < FEWEST_ROWS:
        return list(map(work, items))
    found: dict[int, U] = {}
    for_each(lambda k: found.update({k: work(items[k])}), range(len(items)))
    return [found[k] for k in range(len(items))]


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(cores() - 1, 1), thread_name_prefix="mewls")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child inherits the pool but not its threads
