"""Work on many rows, in batches of a fixed size, so that the thread count changes no result."""

from collections.abc import Callable

from mewls._support.threads import for_each

BATCH_ROWS = 8192


def in_batches(work: Callable[[slice], None], count: int, size: int = BATCH_ROWS) -> None:
    """Call `work` on consecutive slices of `range(count)`, on the thread pool."""
    for_each(work, [slice(start, min(start + size, count)) for start in range(0, count, size)])
