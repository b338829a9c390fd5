"""Densities for outliers that ignore the curve: clutter, and values at which a sensor sticks."""

from math import log, pi, sqrt

import numpy as np

from mewls._core.arrays import Floats
from mewls._core.automatic.segments import changes
from mewls._core.rows import Rows
from mewls._core.scale import Scale


class Background:
    """Log densities of each row's y: uniform over a box, and by histograms of all rows and of those near.

    A value that is met far more often than its neighbours would have infinite density, on a curve or
    off it. It is given a `blur`, the same under every candidate, so that it cannot decide between them.
    """

    def __init__(self, rows: Rows, floor: Floats) -> None:
        m = len(rows)
        self.box = float(-np.log(np.maximum(np.ptp(rows.y, axis=1), floor)).sum())
        self.blur, self.whole, self.local = np.zeros(rows.y.shape), np.zeros(m), np.zeros(m)
        for y, least, blur in zip(rows.y.round(10), floor, self.blur, strict=True):
            stuck = np.zeros(m)
            for value in _stuck_values(y, least):
                others = abs(y - value)[y != value]
                # A lone spike or two off an exact level says nothing of a scale of activity.
                scale = float(np.median(others)) * min(len(others) / 10, 1) ** 2 if len(others) else 1.0
                blur[y == value] = width = max(0.15 * scale, least)
                stuck[y == value] = log((1 - len(others) / m) / (sqrt(2 * pi) * width))
            free = np.flatnonzero(blur == 0)
            for density, blocks in ((self.whole, 1), (self.local, int(np.clip(len(free) // 300, 1, 24)))):
                density += stuck
                for block in np.array_split(free, blocks) if len(free) else ():
                    density[block] += _log_histogram(y[block], least) + log(len(free) / m)
        self.is_stuck = self.blur.max(axis=0) > 0


def without_sentinels(rows: Rows, scale: Scale) -> Rows:
    """`rows` less those that hold a code such as -9999: one value, again and again, far from all the others.

    A long outage would otherwise pass for a step in level.
    """
    is_code = np.zeros(len(rows), bool)
    for y, centre, spread in zip(rows.y, scale.centre, scale.spread, strict=True):
        for value in (y.min(), y.max()):
            others = y[y != value]
            if 4 <= len(y) - len(others) < 0.7 * len(y) and abs(value * spread + centre) > 1e-9 * abs(centre):
                low, middle, high = np.quantile(others, [0.1, 0.5, 0.9])
                is_code |= (y == value) & (0 < 50 * (high - low) < abs(value - middle))
    return rows[np.flatnonzero(~is_code)] if is_code.any() and len(np.unique(rows.x[~is_code])) >= 4 else rows


def _stuck_values(y: Floats, floor: float) -> Floats:
    values, counts = np.unique(y, return_counts=True)
    is_near = np.diff(values) < 4 * floor
    beside = np.maximum(np.append(counts[1:] * is_near, 0), np.append(0, counts[:-1] * is_near))
    return values[counts >= np.maximum(5 * beside, max(0.02 * len(y), 4))]


def _log_histogram(y: Floats, floor: float) -> Floats:
    """The log density of `y` at each of its values, from bins of about equal count."""
    values, inverse, counts = np.unique(y, return_inverse=True, return_counts=True)
    bins = int(np.clip(sqrt(len(y)) / 2, 1, 20))
    heads = np.flatnonzero(changes(((np.cumsum(counts) - counts / 2) * bins / len(y)).astype(np.int64)))
    bounds = np.append(heads, len(values))
    borders = np.concatenate(
        [values[:1] - 1.25 * floor, (values[1:] + values[:-1]) / 2, values[-1:] + 1.25 * floor]
    )
    widths = np.maximum(
        np.diff(borders[bounds]), 2.5 * floor if len(values) > 1 else max(2.5 * floor, abs(y[0]))
    )
    return np.repeat(np.log(np.add.reduceat(counts, heads) / len(y) / widths), np.diff(bounds))[inverse]
