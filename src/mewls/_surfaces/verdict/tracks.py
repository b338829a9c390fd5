"""A whole bad ship's track or survey line.

Where points lie along lines, a point's neighbours all come from its line and share its error. Thinning the
points brings the other lines within reach, and the bad one then shows as a long island.
"""

from dataclasses import replace

import numpy as np

from mewls._support.arrays import Floats, Ints, Mask
from mewls._surfaces.verdict.evidence import Evidence
from mewls._surfaces.verdict.islands import find_islands
from mewls._surfaces.verdict.kriging import Points, predict
from mewls._surfaces.verdict.neighbours import NEIGHBOURS, Indices, nearest, tree_of

NARROW = 0.2  # a neighbourhood is a line if its width over its length is less
LEAST_SHARE_ON_LINES = 0.1
THINNING = 2.0  # the growth of a cell's side from one level to the next
FEWEST_POINTS = 100  # after thinning
SHORTEST_TRACK = 8  # in thinned points; a shorter island may be a seamount between the lines
SAMPLE_ROWS = 2000


def bad_tracks(evidence: Evidence) -> Mask:
    """The points of lines that are offset from the lines around them."""
    is_bad = np.zeros(len(evidence.is_trusted), bool)
    positions, level = evidence.points.positions, evidence
    sample = slice(None, None, max(1, len(positions) // SAMPLE_ROWS))
    fourth_nearest = positions[evidence.search.candidates[sample, :4][:, -1]]
    cell = float(np.median(np.hypot(*(fourth_nearest - positions[sample]).T))) / THINNING or 0.01
    while share_on_lines(level.points.positions, level.neighbours) > LEAST_SHARE_ON_LINES:
        cell *= THINNING
        chosen = one_per_cell(positions, np.flatnonzero(evidence.is_trusted & ~is_bad), cell)
        if len(chosen) < FEWEST_POINTS:
            break
        knowledge = replace(evidence.knowledge, is_kept=evidence.knowledge.is_kept[chosen])
        level = Evidence(Points(*(column[chosen] for column in evidence.points)), knowledge)
        level.trust(np.ones(len(chosen), bool), recalibrate=True)
        islands = find_islands(level)
        offsets = np.where(islands.size >= SHORTEST_TRACK, islands.offset, 0.0)
        if offsets.any():
            is_bad[_sharing_offset(evidence, level, chosen, offsets, 1.5 * cell)] = True
    return is_bad


def share_on_lines(positions: Floats, neighbours: Indices) -> float:
    """The share of the points whose neighbours lie along a line."""
    around = positions[neighbours[:: max(1, len(positions) // SAMPLE_ROWS)]]
    around -= around.mean(axis=1, keepdims=True)
    across, along = np.linalg.eigvalsh(np.einsum("mki,mkj->mij", around, around)).T
    return float(np.mean(across < NARROW**2 * along))


def one_per_cell(positions: Floats, rows: Ints, cell: float) -> Ints:
    """The first of `rows` in each square cell."""
    column, line = np.floor((positions[rows] - positions.min(axis=0)) / cell).T
    return np.sort(rows[np.unique(column + line * (column.max() + 1), return_index=True)[1]])


def _sharing_offset(evidence: Evidence, level: Evidence, chosen: Ints, offsets: Floats, reach: float) -> Ints:
    """The rows within `reach` of the thinned islands that are off by as much as those are."""
    positions = evidence.points.positions
    on_island, sound = np.flatnonzero(offsets), chosen[offsets == 0]
    distance, closest = tree_of(positions[chosen[on_island]]).query(positions, distance_upper_bound=reach)
    rows = np.flatnonzero(np.isfinite(distance))
    offset = offsets[on_island[closest[rows]]]
    neighbours = nearest(tree_of(positions[sound]), sound, positions, rows, NEIGHBOURS)
    residual = predict(evidence.points, rows, neighbours, level.variogram).residual
    return rows[(residual * offset > offset**2 / 2) & evidence.knowledge.allows(residual, rows)]
