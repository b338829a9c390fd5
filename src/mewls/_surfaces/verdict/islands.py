"""Patches and lines of blunders that share one offset, and so vouch for each other.

An island is a small or thin group of points that jumps cut off from the rest. It is judged as one hypothesis.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median as median_by_label
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mewls._support.arrays import Floats, Ints, Mask
from mewls._surfaces.verdict.evidence import Evidence
from mewls._surfaces.verdict.jumps import LINKS, standard_jumps
from mewls._surfaces.verdict.kriging import SMOOTH, predict
from mewls._surfaces.verdict.neighbours import NEIGHBOURS

JUMP_SIGMAS = 1.2, 1.7, 2.5, 4.0  # each is tried as the least jump that parts two points
MOST_INTERIOR = 40  # points whose neighbours are all in the group; with more, it is a plateau
SAME_PLACE = 0.01  # spacings
LARGEST_SHARE = 0.15  # of all the points
LEAST_OFFSET_SIGMAS = 3.5
LEAST_ABRUPTNESS = 0.6  # the share of the offset that is gained at the rim: 1 for a step, less for a hill
LEAST_STEP_SIGMAS = 3.5
RIM_MISFIT = 0.25  # of the offset; a flagged neighbour this near in height is part of the island
DOUBT = 0.75  # a group that reaches this share of each bar is suspect


class Islands(NamedTuple):
    is_condemned: Mask
    is_doubtful: Mask


def find_islands(evidence: Evidence) -> Islands:
    """The islands among the trusted points."""
    jumps = standard_jumps(evidence)
    found = Islands(*np.zeros((2, len(evidence.is_trusted)), bool))
    for least_jump in JUMP_SIGMAS:
        is_open = evidence.is_trusted & ~found.is_condemned
        group = connected_groups(evidence, jumps < least_jump)
        rows = np.flatnonzero(is_open & _is_candidate(evidence, group)[group])
        # In the second test, the groups that the first has cleared count as outside again.
        for is_final in (False, True):
            is_outside = is_open.copy()
            is_outside[rows] = False
            if not len(rows) or np.count_nonzero(is_outside) < max(NEIGHBOURS, len(rows)):
                break
            strength = _test_offsets(evidence, rows, group[rows], is_outside)
            if is_final:
                found.is_doubtful[rows[strength > DOUBT]] = True
                found.is_condemned[rows[strength > 1]] = True
            rows = rows[strength > DOUBT]
    return found


def connected_groups(evidence: Evidence, is_linked: Mask) -> Ints:
    """A number for each point's connected group."""
    ends = evidence.neighbours[:, :LINKS][is_linked]
    starts = np.append(0, np.cumsum(is_linked.sum(axis=1))).astype(np.int32)
    graph = csr_array((np.ones(len(ends)), ends, starts), shape=(len(is_linked),) * 2)
    return connected_components(graph, directed=False)[1]


def _is_candidate(evidence: Evidence, group: Ints) -> Mask:
    """For each group: whether it is small or thin, and one of its points stands out at all."""
    size = np.bincount(group)
    is_modest = (size > 1) & (size <= LARGEST_SHARE * len(group))
    rows = np.flatnonzero(is_modest[group])
    is_interior = (group[evidence.neighbours[rows, : NEIGHBOURS // 2]] == group[rows, None]).all(axis=1)
    stands_out = np.abs(evidence.prediction.residual[rows]) > 2 * evidence.typical_deviation
    interior = np.bincount(group[rows], is_interior, len(size))
    # Readings repeated at one place are no patch, and the one place next to them says little of that one.
    positions, nearest = evidence.points.positions, evidence.neighbours[rows, NEIGHBOURS // 4]
    is_repeat = np.hypot(*(positions[rows] - positions[nearest]).T) < SAME_PLACE
    is_modest &= np.bincount(group[rows], is_repeat, len(size)) < size / 2
    return is_modest & (interior <= MOST_INTERIOR) & (np.bincount(group[rows], stands_out, len(size)) > 0)


def _test_offsets(evidence: Evidence, rows: Ints, labels: Ints, is_outside: Mask) -> Floats:
    """For each row, how strong the case against its group is (above 1 condemns it).

    The group must be far from what the points outside predict, and must get there by a step at its rim.
    """
    group = np.unique(labels, return_inverse=True)[1]
    from_outside = predict(evidence.points, rows, evidence.search.among(is_outside, rows), evidence.variogram)
    offset = group_medians(from_outside.residual, group)
    offset_sigmas = np.abs(group_medians(from_outside.residual / evidence.deviation(from_outside), group))
    scatter = group_medians(evidence.deviation(from_outside) / from_outside.spread, group)
    abruptness, step_sigmas = _test_steps(
        evidence, *_with_flagged_rim(evidence, rows, group, offset), offset, scatter
    )

    strength = np.min(
        [offset_sigmas / LEAST_OFFSET_SIGMAS, abruptness / LEAST_ABRUPTNESS, step_sigmas / LEAST_STEP_SIGMAS],
        axis=0,
    )
    strength[group[evidence.knowledge.is_kept[rows]]] = 0.0
    shares_offset = from_outside.residual * offset[group] > offset[group] ** 2 / 2
    is_eligible = shares_offset & evidence.knowledge.allows(from_outside.residual, rows)
    return np.where(is_eligible, strength[group], 0.0)


def _with_flagged_rim(evidence: Evidence, rows: Ints, group: Ints, offset: Floats) -> tuple[Ints, Ints]:
    """The rows and their groups, with the flagged points nearby that are level with them.

    An island's rim is often flagged already, and without it the step would pass for a slope.
    """
    heights, nearby = evidence.points.heights, evidence.search.candidates[rows]
    is_level = np.abs(heights[nearby] - heights[rows, None]) < RIM_MISFIT * np.abs(offset[group, None])
    member, place = np.nonzero(is_level & ~evidence.is_trusted[nearby])
    rim, first = np.unique(nearby[member, place], return_index=True)
    return np.append(rows, rim), np.append(group, group[member[first]])


def _test_steps(
    evidence: Evidence, rows: Ints, group: Ints, offset: Floats, scatter: Floats
) -> tuple[Floats, Floats]:
    """Regress each group's residuals on those that a pure step would leave: the slope, and its t value."""
    is_trusted, step_heights = evidence.is_trusted.copy(), np.zeros(len(evidence.is_trusted))
    is_trusted[rows], step_heights[rows] = True, offset[group]
    neighbours = evidence.search.among(is_trusted, rows)
    step = predict(evidence.points._replace(heights=step_heights), rows, neighbours, SMOOTH)
    expected = step.residual / step.spread
    actual = predict(evidence.points, rows, neighbours, SMOOTH).residual / step.spread

    energy = np.bincount(group, expected**2) + 1e-200
    abruptness = np.bincount(group, expected * actual) / energy
    misfit = np.bincount(group, (actual - abruptness[group] * expected) ** 2) / np.maximum(
        np.bincount(group) - 1, 1
    )
    return abruptness, abruptness * np.sqrt(energy / np.maximum(misfit, scatter**2))


def group_medians(values: Floats, group: Ints) -> Floats:
    """The median of each group, where those are numbered from 0."""
    return np.asarray(median_by_label(values, group, np.arange(group.max() + 1)))
