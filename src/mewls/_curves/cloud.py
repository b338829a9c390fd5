"""Distinct points in an order of their own, with neighbour searches at every density."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from mewls._curves.polyline import Polyline, squares
from mewls._inputs.rows import scramble
from mewls._support.arrays import Floats, Ints

SAMPLE = 5000  # points that are enough to measure the cloud's size, or its distance from a line
_MEDIAN_SAMPLE = 4096  # points that give the origin and the unit, which need only be rough
_MAX_COORDINATE = 1e30  # a no-data code must not overflow a square
_LEAF_SIZE = 32  # of a k-d tree; large leaves are quicker to build
_MAX_BALLS = 4000  # along a line; beyond that they grow instead
BALL_MARGIN = 1.1  # on the radius of balls that cover a strip, since it may bend between their centres
_QUERY_BATCH = 50_000  # points of the cloud for each query, whose answers are bulky Python lists

# Coordinates were rounded to a grid if many points repeat, and many of those are one step from the next.
_GRID_ROWS_PER_POINT, _GRID_MIN_REPEATED = 1.2, 50
_GRID_QUANTILE = 0.1  # of nearest-neighbour distances, which is the step
_GRID_TOLERANCE, _GRID_SHARE = 1e-3, 0.3  # the relative error of a step, and the share that must match it
_GRID_NEIGHBOURS, _GRID_DIAGONAL = 4, 1.5  # a filled cell has so many neighbours within so many steps


class Cloud:
    """The distinct rows of `rows`, as `(row - origin) / unit`.

    They are shuffled by their rank in distance from the centroid, which neither the row order nor a
    shift or rotation changes. Any first part is then an even sample: level k is the first 4^-k of them.
    """

    def __init__(self, rows: Floats) -> None:
        order = _lexical_order(rows)
        rows = rows[order]
        is_new = np.append(True, (rows[1:] != rows[:-1]).any(axis=1))
        points = rows[is_new]
        stride = 1 + len(points) // _MEDIAN_SAMPLE
        self.origin = np.median(points[::stride], axis=0)
        points -= self.origin
        self.unit = 2.0 ** int(np.frexp(np.median(np.abs(points[::stride]).max(axis=1)))[1])
        points /= self.unit
        np.clip(points, -_MAX_COORDINATE, _MAX_COORDINATE, out=points)
        points = np.vstack([points, _spread_copies(points, np.diff(np.flatnonzero(np.append(is_new, True))))])
        by_distance = np.argsort(squares(points - points.mean(axis=0)), kind="stable")
        shuffled = by_distance[np.argsort(scramble(np.arange(len(points))))]
        place = np.empty(len(points), np.int64)
        place[shuffled] = np.arange(len(points))

        self.points: Floats = points[shuffled]
        self.point_of_row: Ints = np.empty(len(rows), np.int64)
        self.point_of_row[order] = place[np.cumsum(is_new) - 1]
        self.free = np.ones(len(points), bool)  # not yet taken by a curve
        self._trees: dict[int, KDTree] = {}

    def __len__(self) -> int:
        return len(self.points)

    @property
    def codimension(self) -> int:
        """The number of directions across a curve."""
        return self.points.shape[1] - 1

    @contextmanager
    def marked(self, points: Ints, free: bool) -> Iterator[None]:
        """Count `points` as free, or as taken, inside the block."""
        before, self.free[points] = self.free[points], free
        yield
        self.free[points] = before

    def size(self, level: int) -> int:
        """The number of points at `level`."""
        return max(len(self) >> 2 * level, 1)

    def level_for(self, have: float, need: float) -> int:
        """The sparsest level that keeps `need` of `have` points."""
        return int(np.log2(max(have / need, 1.0)) / 2)

    def tree(self, level: int) -> KDTree:
        if level not in self._trees:
            points = self.points[: self.size(level)]
            self._trees[level] = KDTree(points, _LEAF_SIZE, compact_nodes=False, balanced_tree=False)
        return self._trees[level]

    def around(self, centre: Floats, radius: float, level: int) -> Ints:
        """The points of `level` in a ball."""
        return np.array(self.tree(level).query_ball_point(centre, radius, return_sorted=False), np.int64)

    def around_each(self, centres: Floats, radius: float, level: int) -> Ints:
        """In ascending order, the points of `level` in any of a few balls."""
        balls = self.tree(level).query_ball_point(centres, radius, return_sorted=False)
        return np.unique(np.fromiter(chain.from_iterable(balls), np.int64))

    def beside(self, line: Polyline, radius: float, level: int = 0) -> Ints:
        """In ascending order, the points of `level` within `radius` of `line`, and some a little farther."""
        count = int(min(line.length / (2 * radius), _MAX_BALLS)) + 2
        centres = line.at(np.linspace(0, line.length, count))
        ball_radius = BALL_MARGIN * np.hypot(radius, line.length / (count - 1) / 2)
        found = np.zeros(self.size(level), bool)
        for batch in np.array_split(centres, 1 + len(found) // _QUERY_BATCH):
            balls = self.tree(level).query_ball_point(batch, ball_radius, return_sorted=False)
            found[np.fromiter(chain.from_iterable(balls), np.int64)] = True
        return np.flatnonzero(found)


def _spread_copies(points: Floats, copies: Ints) -> Floats:
    """Where coordinates were rounded to a grid and fill it, the repeats of each point, spread over its cell.

    Only there do repeats tell of density. Elsewhere a point counts once, however often it was recorded.
    """
    repeated = np.flatnonzero(copies > 1)
    if copies.sum() < _GRID_ROWS_PER_POINT * len(points) or len(repeated) < _GRID_MIN_REPEATED:
        return points[:0]
    distances = KDTree(points, balanced_tree=False).query(points[repeated], [2, 1 + _GRID_NEIGHBOURS])[0]
    step = np.quantile(distances[:, 0], _GRID_QUANTILE)
    if np.mean(np.abs(distances[:, 0] - step) < _GRID_TOLERANCE * step) < _GRID_SHARE:
        return points[:0]
    packed = repeated[distances[:, 1] < _GRID_DIAGONAL * step]
    spread = np.repeat(points[packed], copies[packed] - 1, axis=0)
    return spread + step * (scramble(np.arange(spread.size)).reshape(spread.shape) / 2**63 - 0.5)


def _lexical_order(rows: Floats) -> Ints:
    """As `numpy.lexsort`, which is slow, and here sees only the rows that tie in the first column."""
    order = np.argsort(rows[:, 0])
    first = rows[order, 0]
    same = first[1:] == first[:-1]
    tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
    order[tied] = order[tied][np.lexsort(rows[order[tied]].T[::-1])]
    return order
