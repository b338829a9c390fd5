"""Nearest neighbours by square buckets: several times quicker than a tree, where points are evenly spread."""

import numpy as np
from numpy.typing import NDArray

from mewls._support.arrays import Floats, Ints
from mewls._support.jit import lean
from mewls._surfaces.batches import in_batches

SIDE, RINGS = 1.25, 3  # of a bucket, in usual spacings; and the rings of buckets that are searched
MOST_IN_REACH = 96
MOST_BUCKETS_PER_POINT = 8


def fill_nearest(positions: Floats, found: NDArray[np.int32]) -> None:
    """List each point's nearest others in `found`, but for those with too few or too many in reach."""
    column, line = (np.floor((axis - axis.min()) / SIDE) + RINGS for axis in positions.T)
    columns, lines = column.max() + RINGS + 1, line.max() + RINGS + 1
    if columns * lines > MOST_BUCKETS_PER_POINT * len(positions):
        return
    bucket = (column * lines + line).astype(np.int64)
    order = np.argsort(bucket, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(bucket, minlength=int(columns * lines))))
    x, y, bucket = positions[order, 0], positions[order, 1], bucket[order]

    def search(batch: slice) -> None:
        distances, places = np.empty(MOST_IN_REACH + 1), np.empty(MOST_IN_REACH + 1, np.int64)
        _search(x, y, bucket, order, starts, int(lines), batch.start, batch.stop, distances, places, found)

    in_batches(search, len(positions))


@lean
def _search(
    x: Floats,
    y: Floats,
    bucket: Ints,
    order: Ints,
    starts: Ints,
    lines: int,
    start: int,
    stop: int,
    distances: Floats,
    places: Ints,
    found: NDArray[np.int32],
) -> None:
    """The points are in order of their buckets, and `order` gives their rows."""
    for point in range(start, stop):
        count = 0
        for step in range(-RINGS, RINGS + 1):
            middle = bucket[point] + step * lines
            first = starts[middle - RINGS]
            for other in range(first, min(starts[middle + RINGS + 1], first + 4 * MOST_IN_REACH)):
                squared = (x[other] - x[point]) ** 2 + (y[other] - y[point]) ** 2
                distances[count], places[count] = squared, other
                count = min(count + (squared <= (RINGS * SIDE) ** 2 and other != point), MOST_IN_REACH)
            if starts[middle + RINGS + 1] > first + 4 * MOST_IN_REACH:
                count = MOST_IN_REACH
        if found.shape[1] <= count < MOST_IN_REACH:
            for i in range(count):
                rank = 0
                for j in range(count):
                    rank += (distances[j] < distances[i]) | ((distances[j] == distances[i]) & (j < i))
                if rank < found.shape[1]:
                    found[order[point], rank] = order[places[i]]
