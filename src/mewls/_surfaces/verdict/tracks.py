"""A whole bad ship's track or survey line.

Where points lie along lines, a point's neighbours all come from its line and share its error. Thinning the
points brings the other lines within reach. A stretch of line that the thinned survey contradicts is wrong,
unless it has flanks, as a seamount that only one line crosses has.
"""

from dataclasses import replace

import numpy as np

from mewls._support.arrays import Floats, Ints, Mask
from mewls._surfaces.verdict.evidence import Evidence
from mewls._surfaces.verdict.growth import grow, settle
from mewls._surfaces.verdict.islands import connected_groups, find_islands, group_medians
from mewls._surfaces.verdict.jumps import LINKS
from mewls._surfaces.verdict.kriging import Points, predict
from mewls._surfaces.verdict.neighbours import NEIGHBOURS, Indices, nearest, tree_of

RING = 12  # neighbours, whose shape shows whether a point is on a line
NARROW = 0.2  # a neighbourhood is a line if its width over its length is less
LEAST_SHARE_ON_LINES = 0.02
FEWEST_POINTS = 100  # after thinning
LAST_LEVELS = 2  # of thinning, once the lines have dissolved
SHORT_STRETCH = 2  # a stretch of so many points must score twice as high as a long one
# A stretch is a run of points that score above the first; it is wrong if half score above the second.
STRETCH_SCORE, WRONG_SCORE = 2.5, 4.0
FLANK_SHARE = 0.25  # a stretch has flanks if so many of its ends fade out, for each that breaks off
SAMPLE_ROWS = 2000


def bad_tracks(evidence: Evidence, is_condemned: Mask) -> Mask:
    """`is_condemned`, with the points of stretches of line that disagree with the lines around them."""
    is_bad, cell = is_condemned.copy(), 1.0
    levels_left = LAST_LEVELS if _has_lines(evidence) else 0
    while levels_left:
        cell *= 2
        rows = np.flatnonzero(evidence.is_trusted & ~is_bad)
        chosen = median_of_each_cell(evidence.points, rows, cell)
        if len(chosen) < FEWEST_POINTS:
            break
        level = _judged_alone(evidence, chosen)
        is_bad |= _wrong_stretches(evidence, *_compared(evidence, rows, level, chosen[level.is_trusted]))
        levels_left -= not _has_lines(level)
    return is_bad


def _has_lines(evidence: Evidence) -> bool:
    return (
        share_on_lines(evidence.points.positions, evidence.search.candidates[:, :RING]) > LEAST_SHARE_ON_LINES
    )


def _compared(evidence: Evidence, rows: Ints, level: Evidence, sound: Ints) -> tuple[Floats, Floats]:
    """Residuals and scores of `rows` against the `sound` points of a thinned `level`; else NaN and 0."""
    positions, heights, _ = evidence.points
    neighbours = nearest(tree_of(positions[sound]), sound, positions, rows, NEIGHBOURS)
    prediction = predict(evidence.points, rows, neighbours, level.variogram)
    deviation = np.maximum(level.deviation(prediction), evidence.typical_deviation)
    is_explained = level.at_cliff_edge(heights[rows], heights[neighbours], prediction)
    residual, score = np.full(len(heights), np.nan), np.zeros(len(heights))
    residual[rows] = prediction.residual
    score[rows] = np.where(is_explained, 0.0, np.abs(prediction.residual) / deviation)
    return residual, score


def _wrong_stretches(evidence: Evidence, residual: Floats, score: Floats) -> Mask:
    """Runs of large `residual` that do not fade out at their ends. NaN marks points that are out."""
    is_off = (score > STRETCH_SCORE) & evidence.knowledge.allows(residual, slice(None))
    links = evidence.neighbours[:, :LINKS]
    is_alike = np.abs(residual[links] - residual[:, None]) < np.abs(residual[:, None]) / 2
    rows = np.flatnonzero(is_off)
    is_wrong = np.zeros(len(is_off), bool)
    if not len(rows):
        return is_wrong
    labels = connected_groups(evidence, is_off[:, None] & is_off[links] & is_alike)[rows]
    stretch = np.unique(labels, return_inverse=True)[1]

    half_offset = group_medians(np.abs(residual[rows]), stretch)[stretch, None] / 2
    beside = residual[links[rows]] * np.sign(residual[rows, None])
    is_end, drop = beside < half_offset, np.abs(residual[rows, None]) - beside
    fades = np.bincount(stretch, (is_end & (drop < half_offset)).sum(axis=1))
    breaks = np.bincount(stretch, (is_end & (drop >= half_offset)).sum(axis=1))
    has_flanks = (fades > 0) & (fades >= FLANK_SHARE * breaks)
    is_far = group_medians(score[rows], stretch) > WRONG_SCORE * (1 + SHORT_STRETCH / np.bincount(stretch))
    is_wrong[rows] = (is_far & ~has_flanks)[stretch]
    return is_wrong


def share_on_lines(positions: Floats, neighbours: Indices) -> float:
    """The share of the points whose neighbours lie along a line."""
    around = positions[neighbours[:: max(1, len(positions) // SAMPLE_ROWS)]]
    around -= around.mean(axis=1, keepdims=True)
    across, along = np.linalg.eigvalsh(np.einsum("mki,mkj->mij", around, around)).T
    return float(np.mean(across < NARROW**2 * along))


def median_of_each_cell(points: Points, rows: Ints, cell: float) -> Ints:
    """Of those `rows` that lie in one square cell, the one of median height."""
    column, line = np.floor(points.positions[rows] / cell).T
    number = column * (line.max() + 1) + line
    order = np.lexsort([points.heights[rows], number])
    _, first, count = np.unique(number[order], return_index=True, return_counts=True)
    return np.sort(rows[order[first + count // 2]])


def _judged_alone(evidence: Evidence, chosen: Ints) -> Evidence:
    """The verdict on the `chosen` points, as if there were no others."""
    knowledge = replace(evidence.knowledge, is_kept=evidence.knowledge.is_kept[chosen])
    level = Evidence(Points(*(column[chosen] for column in evidence.points)), knowledge)
    grow(level)
    settle(level, find_islands(level).is_condemned)
    return level
