"""Where the points lie: their spread, their spacing along each axis, and the gaps between them."""

import numpy as np

from mewls._support.arrays import Floats, Mask
from mewls._support.errors import InputError
from mewls._surfaces.survey import GRID_HINT
from mewls._surfaces.verdict.kriging import Points, Variogram, predict
from mewls._surfaces.verdict.neighbours import nearest, tree_of
from mewls._surfaces.verdict.tracks import median_of_each_cell, share_on_lines

SAMPLE_ROWS = 2000
RING = 8  # neighbours; the last is RING_RADIUS spacings away if points are scattered at random
RING_RADIUS = 1.56
SCATTERED = 0.03  # points are a scatter if no larger a share of their rings are lines
COLLINEAR = 1e-7  # the points' spread across their line, over that along it
STRAY_SHARE, STRAY_DISTANCE = 0.01, 10.0  # so few points lie so many widths of the rest away
# Of the ratio of the axes' lengths: below the first they share a unit, above the second they probably do not.
SAME_UNIT, OTHER_UNITS = 3.0, 50.0
MOST_ASPECTS, ASPECT_ROWS = 7, 30_000


def check_spread(positions: Floats, may_be_grid: bool) -> None:
    """Refuse positions that cannot hold a plane."""
    if len(positions) < 3:
        raise InputError(
            f"too few points: a surface needs 3 with a value and a positive weight; got {len(positions)}"
        )
    extent = np.ptp(positions / 2, axis=0) * 2
    if not extent.any():
        raise InputError(
            "too few points: all lie at the same position, and a surface needs 3 that are not on one line"
        )
    if extent.max() > 1e150:
        raise InputError(f"x and y must span less than 1e150; they span {extent[0]:g} and {extent[1]:g}")
    if extent.all():
        x, y = ((positions - positions.mean(axis=0)) / extent).T
        rounding = 4 * np.finfo(float).eps * np.max(np.abs(positions).max(axis=0) / extent)
        if np.std(y - x * np.sum(x * y) / np.sum(x * x)) > max(COLLINEAR, rounding):
            return
    remedy = GRID_HINT if may_be_grid else "For a profile, use mewls.fit"
    raise InputError(f"the points lie on one straight line, so they fix no surface. {remedy}")


def is_stray(positions: Floats) -> Mask:
    """The few points so far from the rest that one lattice cannot serve both, such as a fix at (0, 0)."""
    if len(positions) < 20:
        return np.zeros(len(positions), bool)
    low = np.quantile(positions, STRAY_SHARE, axis=0, method="higher")
    high = np.quantile(positions, 1 - STRAY_SHARE, axis=0, method="lower")
    margin = STRAY_DISTANCE * (high - low)
    if not margin.all():
        return np.zeros(len(positions), bool)
    is_far = (positions < low - margin) | (positions > high + margin)
    # Across a corridor, a point may be many widths away and still near, for the corridor's length.
    is_long = margin >= margin.max() / SAME_UNIT
    return np.asarray(is_far.all(axis=1) | (is_far & is_long).any(axis=1))


def spacing(positions: Floats) -> float:
    """The usual distance between neighbours, among distinct `positions`."""
    count = min(RING, len(positions) - 1)
    distances = tree_of(positions).query(positions[:: max(1, len(positions) // SAMPLE_ROWS)], [count + 1])[0]
    return float(np.median(distances)) / RING_RADIUS


def choose_aspect(positions: Floats, heights: Floats) -> float:
    """How many units of y count as one of x: 1, unless the neighbours then predict each other worse."""
    steps = [np.diff(np.unique(column)) for column in positions.T]
    is_grid = (len(steps[0]) + 1) * (len(steps[1]) + 1) < 4 * len(positions)
    along_x, along_y = map(np.median, steps) if is_grid else np.std(positions, axis=0)
    even = float(along_y / along_x)  # makes the cells of a grid square, or else the whole survey
    disparity = max(even, 1 / even)
    if disparity < SAME_UNIT or len(positions) < 3 * RING:
        return even if disparity > OTHER_UNITS else 1.0

    aspects = np.geomspace(1, even, min(MOST_ASPECTS, 2 + int(np.log(disparity))))
    aspects = aspects[::-1] if disparity > OTHER_UNITS else aspects
    rows = np.random.default_rng(0).permutation(len(positions))[:ASPECT_ROWS]
    losses = np.array([_log_errors(positions[rows] / [1, aspect], heights[rows]) for aspect in aspects])
    excess = losses - losses[np.argmin(losses.mean(axis=1))]
    is_credible = excess.mean(axis=1) <= 3 * excess.std(axis=1) / np.sqrt(excess.shape[1])
    preference = [0, len(aspects) - 1, *range(1, len(aspects) - 1)]
    return float(next(aspects[place] for place in preference if is_credible[place]))


def _log_errors(positions: Floats, heights: Floats) -> Floats:
    """Of a sample of the points, each kriged from its neighbours."""
    positions = positions / spacing(positions)
    everyone, rows = np.arange(len(heights)), np.arange(min(len(heights), SAMPLE_ROWS))
    neighbours = nearest(tree_of(positions), everyone, positions, rows, RING)
    errors = predict(
        Points(positions, heights, np.ones(len(heights))), rows, neighbours, Variogram()
    ).residual
    return np.log(np.abs(errors) + 1e-6)


def usual_slope(positions: Floats, heights: Floats) -> Floats:
    """The median of local slopes, which neither blunders nor cliffs tilt."""
    rows = np.arange(0, len(heights), max(1, len(heights) // SAMPLE_ROWS))
    around = tree_of(positions).query(positions[rows], min(RING + 1, len(heights)))[1]
    offsets = positions[around] - positions[around].mean(axis=1, keepdims=True)
    rises = heights[around] - heights[rows, None]
    return np.median(np.einsum("mik,mk->mi", np.linalg.pinv(offsets, 0.05), rises), axis=0)


def gap_width(positions: Floats) -> float:
    """In usual spacings, as `positions` are: their spacing once any lines are thinned to a scatter."""
    cell, everyone = 1.0, np.arange(len(positions))
    points = Points(positions, *np.ones((2, len(positions))))
    while len(thinned := positions[median_of_each_cell(points, everyone, cell)]) > 3 * RING:
        rows = np.arange(0, len(thinned), max(1, len(thinned) // SAMPLE_ROWS))
        neighbours = nearest(tree_of(thinned), np.arange(len(thinned)), thinned, rows, RING)
        if share_on_lines(thinned, neighbours) <= SCATTERED:
            break
        cell *= 1.5
    return cell
