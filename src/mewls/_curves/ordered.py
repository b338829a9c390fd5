"""A rough line through points whose order is known."""

from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline

from mewls._curves.cloud import Cloud
from mewls._curves.piece import Piece
from mewls._curves.polyline import TINY, Polyline, squares
from mewls._curves.starts import from_line
from mewls._support.arrays import Floats

CORNERS = 12  # with no more points than this, noise cannot be told from shape
_SAMPLE = 20_000  # points that are enough for a start
_WINDOWS = 6  # the fewest that do not overlap along the curve
_SETTLED = 1.03  # a path that a window twice as wide shortens by less than this has lost its zigzag
_WEISZFELD_STEPS = 10  # towards each geometric median, which need only be rough
_BANDWIDTH = 4.0  # steps of the path over which it is one simple arc
_EXACT = 1e-3  # the noise given to corners, over the distance between them
_PER_SIDE = 32  # vertices from one corner to the next
_WEISZFELD_GUARD = 1e-100  # keeps the weight of a point at the median finite, and its products too


def in_order(cloud: Cloud, rank: Floats, closed: bool) -> Piece:
    """A start along the running geometric median of the cloud's rows, sorted by their `rank`."""
    points = _sorted(cloud, rank)
    widths = 2 ** np.arange(int(np.log2(max(len(points) / _WINDOWS, 2))) + 1)
    paths = [Polyline(points), *(Polyline(_running_median(points, width)) for width in widths[1:])]
    shrinkage = np.array([path.length / (wider.length + TINY) for path, wider in pairwise(paths)])
    path = paths[int(np.maximum(shrinkage, _SETTLED).argmin())]
    return from_line(cloud, path.vertices, closed, _BANDWIDTH * path.length / len(path.vertices))


def through_corners(cloud: Cloud, rank: Floats, closed: bool) -> Piece:
    """The cubic spline through all of a few points, with chords as its parameter."""
    points = _sorted(cloud, rank)
    polygon = Polyline(np.vstack([points, points[: int(closed)]]))
    spline = CubicSpline(polygon.stations, polygon.vertices, bc_type="periodic" if closed else "natural")
    sides = len(polygon.vertices) - 1
    along = np.interp(np.linspace(0, sides, _PER_SIDE * sides + 1), np.arange(sides + 1), polygon.stations)
    side = float(np.median(np.diff(polygon.stations)))
    return Piece.even(spline(along), _EXACT * side, side / 2, len(points), closed)


def _sorted(cloud: Cloud, rank: Floats) -> Floats:
    """A sample of the distinct points, each at the first rank that it has."""
    first = np.full(len(cloud), np.inf)
    np.minimum.at(first, cloud.point_of_row, rank)
    ranked = np.flatnonzero(np.isfinite(first[:_SAMPLE]))
    return cloud.points[ranked[np.argsort(first[ranked], kind="stable")]]


def _running_median(points: Floats, width: int) -> Floats:
    """The geometric medians of windows of `width` + 1 points that overlap by half, and of the two ends."""
    count = 2 * (len(points) - 1) // width + 1
    centres = np.rint(np.linspace(0, len(points) - 1, count)).astype(np.int64)
    rows = np.clip(centres[:, None] + np.arange(width + 1) - width // 2, 0, len(points) - 1)
    windows = points[rows]
    medians = windows.mean(axis=1)
    for _ in range(_WEISZFELD_STEPS):
        weights = 1 / (np.sqrt(squares(windows - medians[:, None])) + _WEISZFELD_GUARD)
        medians = np.einsum("kw,kwd->kd", weights, windows) / weights.sum(axis=1)[:, None]
    return medians
