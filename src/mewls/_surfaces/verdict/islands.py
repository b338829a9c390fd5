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

JUMP_SIGMAS = 1.5, 2.5, 4.0  # each is tried as the least jump that parts two points
MOST_INTERIOR = 40  # points whose neighbours are all in the group; with more, it is a plateau
LARGEST_SHARE = 0.15  # of all the points
LEAST_OFFSET_SIGMAS = 3.5
LEAST_ABRUPTNESS = 0.6  # the share of the offset that is gained at the rim: 1 for a step, less for a hill
LEAST_STEP_SIGMAS = 3.5
DOUBT = 0.75  # a group that reaches this share of each bar is suspect


class Islands(NamedTuple):
    offset: Floats  # of each point's island; 0 for a point in none
    size: Ints  # of each point's island
    is_doubtful: Mask


def find_islands(evidence: Evidence) -> Islands:
    """The islands among the trusted points."""
    count = len(evidence.is_trusted)
    found = Islands(np.zeros(count), np.zeros(count, np.int64), np.zeros(count, bool))
    jumps = standard_jumps(evidence)
    for least_jump in JUMP_SIGMAS:
        is_open = evidence.is_trusted & (found.size == 0)
        group = _connected(evidence, jumps < least_jump)
        rows = np.flatnonzero(is_open & _is_candidate(evidence, group)[group])
        # The second test brings back the groups that passed the first, which makes it the fairer.
        for is_final in (False, True):
            is_outside = is_open.copy()
            is_outside[rows] = False
            if not len(rows) or np.count_nonzero(is_outside) < max(NEIGHBOURS, len(rows)):
                break
            strength, offset = _test_offsets(evidence, rows, group[rows], is_outside)
            if is_final:
                found.is_doubtful[rows[strength > DOUBT]] = True
                members = rows[strength > 1]
                found.offset[members] = offset[strength > 1]
                found.size[members] = np.bincount(group[members])[group[members]]
            rows = rows[strength > DOUBT]
    return found


def _connected(evidence: Evidence, is_linked: Mask) -> Ints:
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
    return is_modest & (interior <= MOST_INTERIOR) & (np.bincount(group[rows], stands_out, len(size)) > 0)


def _test_offsets(evidence: Evidence, rows: Ints, labels: Ints, is_outside: Mask) -> tuple[Floats, Floats]:
    """For each row, how strong the case against its group is (above 1 condemns it), and the group's offset.

    The group must be far from what the points outside predict, and must get there by a step at its rim.
    """
    points, variogram = evidence.points, evidence.variogram
    group = np.unique(labels, return_inverse=True)[1]

    def median(values: Floats) -> Floats:
        return np.asarray(median_by_label(values, group, np.arange(group.max() + 1)))[group]

    def total(values: Floats) -> Floats:
        return np.bincount(group, values)[group]

    from_outside = predict(points, rows, evidence.search.among(is_outside, rows), variogram)
    deviation = evidence.deviation(from_outside)
    offset = median(from_outside.residual)
    offset_sigmas = np.abs(median(from_outside.residual / deviation))

    # A pure step would leave these residuals; regress the actual ones on them.
    step_heights = np.zeros(len(is_outside))
    step_heights[rows] = offset
    step = predict(points._replace(heights=step_heights), rows, evidence.neighbours[rows], SMOOTH)
    expected = step.residual / step.spread
    actual = predict(points, rows, evidence.neighbours[rows], SMOOTH).residual / step.spread
    energy = total(expected**2) + 1e-200
    abruptness = total(expected * actual) / energy
    misfit = np.sqrt(
        total((actual - abruptness * expected) ** 2) / np.maximum(np.bincount(group)[group] - 1, 1)
    )
    step_sigmas = abruptness * np.sqrt(energy) / np.maximum(misfit, median(deviation / from_outside.spread))

    bars = offset_sigmas / LEAST_OFFSET_SIGMAS, abruptness / LEAST_ABRUPTNESS, step_sigmas / LEAST_STEP_SIGMAS
    shares_offset = from_outside.residual * offset > offset**2 / 2
    is_eligible = shares_offset & evidence.knowledge.allows(from_outside.residual, rows)
    is_vouched_for = (total(1.0 * evidence.knowledge.is_kept[rows]) > 0) | (
        median(1.0 * evidence.is_feature[rows]) > 0.5
    )
    return np.where(is_eligible & ~is_vouched_for, np.min(bars, axis=0), 0.0), offset
