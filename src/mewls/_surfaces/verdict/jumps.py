"""How far the height jumps between neighbouring points, once the local slope is allowed for."""

from math import sqrt

import numpy as np

from mewls._support.arrays import Floats
from mewls._support.jit import lean
from mewls._surfaces.batches import in_batches
from mewls._surfaces.verdict.evidence import Evidence
from mewls._surfaces.verdict.neighbours import NONE, Indices, neighbour_median
from mewls._surfaces.verdict.planes import link_spread, robust_slopes

LINKS = 6  # from each point to its nearest trusted neighbours
NORMAL_QUARTILE = 0.6745


def standard_jumps(evidence: Evidence) -> Floats:
    """(m, LINKS): the jump along each link, in local standard deviations. NaN where there is no link."""
    positions, heights, _ = evidence.points
    neighbours, nugget, count = evidence.neighbours, evidence.variogram.nugget, len(heights)
    slopes = robust_slopes(evidence.points, np.arange(count), neighbours, nugget)
    jumps = np.full((count, LINKS), np.nan)

    def find_jumps(batch: slice) -> None:
        _jumps(positions, heights, neighbours, nugget, batch.start, batch.stop, slopes, jumps)

    in_batches(find_jumps, count)
    jumps[~evidence.is_trusted] = np.nan
    middle = np.sort(jumps, axis=1)[:, LINKS // 2 - 1 : LINKS // 2 + 1].mean(axis=1)
    typical = np.nanmedian(middle)
    local = np.sqrt((neighbour_median(middle, neighbours) ** 2 + typical**2) / 2) / NORMAL_QUARTILE
    root = np.sqrt(np.fmax(local, evidence.knowledge.least_deviation / sqrt(1 + nugget)))
    jumps /= root[:, None]
    jumps /= root[neighbours[:, :LINKS]]
    return jumps


@lean
def _jumps(
    positions: Floats,
    heights: Floats,
    neighbours: Indices,
    nugget: float,
    start: int,
    stop: int,
    slopes: Floats,
    jumps: Floats,
) -> None:
    for row in range(start, stop):
        for link in range(LINKS):
            other = neighbours[row, link]
            if other != NONE:
                dx, dy = positions[other, 0] - positions[row, 0], positions[other, 1] - positions[row, 1]
                rise = (
                    (slopes[row, 0] + slopes[other, 0]) * dx + (slopes[row, 1] + slopes[other, 1]) * dy
                ) / 2
                jumps[row, link] = abs(heights[other] - heights[row] - rise) / link_spread(dx, dy, nugget)
