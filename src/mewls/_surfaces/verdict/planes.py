"""The plane through a point that fits the neighbours on its side of any cliff."""

from math import sqrt

import numpy as np

from mewls._support.arrays import Floats, Ints
from mewls._support.jit import inlined, lean
from mewls._surfaces.batches import in_batches
from mewls._surfaces.verdict.kriging import Points
from mewls._surfaces.verdict.neighbours import NONE, Indices

REWEIGHTINGS = 3
RIDGE = 0.02  # keeps the slope across a line of points near 0


def robust_slopes(points: Points, rows: Ints, neighbours: Indices, nugget: float) -> Floats:
    """(rows, 2): those of a plane through each of `rows`, fitted to its list in `neighbours`."""
    found = np.empty((len(rows), 2))

    def fit(batch: slice) -> None:
        scratch = np.empty((4, neighbours.shape[1]))
        _fit_planes(
            points.positions, points.heights, rows[batch], neighbours[batch], nugget, scratch, found[batch]
        )

    in_batches(fit, len(rows), size=2048)
    return found


@inlined
def link_spread(dx: float, dy: float, nugget: float) -> float:
    """Of a difference in height over (dx, dy), apart from the slope: as in `Variogram`."""
    distance = sqrt(dx * dx + dy * dy)
    return sqrt(nugget + distance * sqrt(distance))


@lean
def _fit_planes(
    positions: Floats,
    heights: Floats,
    rows: Ints,
    neighbours: Indices,
    nugget: float,
    scratch: Floats,
    found: Floats,
) -> None:
    dx, dy, dz, misfit = scratch[0], scratch[1], scratch[2], scratch[3]
    for place, row in enumerate(rows):
        count = 0
        for other in neighbours[place]:
            if other != NONE:
                east, north = positions[other, 0] - positions[row, 0], positions[other, 1] - positions[row, 1]
                scale = 1 / link_spread(east, north, nugget)
                dx[count], dy[count] = east * scale, north * scale
                dz[count] = (heights[other] - heights[row]) * scale
                count += 1
        slope_x = slope_y = 0.0
        for _ in range(REWEIGHTINGS):
            for k in range(count):
                misfit[k] = (dz[k] - slope_x * dx[k] - slope_y * dy[k]) ** 2
            width = 6 * _lower_third(misfit, count) + 1e-30
            xx = xy = yy = xz = yz = 0.0
            for k in range(count):
                weight = (width / (width + misfit[k])) ** 2  # Geman and McClure's
                xx += weight * dx[k] * dx[k]
                xy += weight * dx[k] * dy[k]
                yy += weight * dy[k] * dy[k]
                xz += weight * dx[k] * dz[k]
                yz += weight * dy[k] * dz[k]
            ridge = RIDGE * (xx + yy) + 1e-100
            determinant = (xx + ridge) * (yy + ridge) - xy * xy
            slope_x = ((yy + ridge) * xz - xy * yz) / determinant
            slope_y = ((xx + ridge) * yz - xy * xz) / determinant
        found[place, 0], found[place, 1] = slope_x, slope_y


@inlined
def _lower_third(values: Floats, count: int) -> float:
    """The largest of the first `count` values that at most a third of them lie below."""
    found = 0.0
    for i in range(count):
        below = 0
        for j in range(count):
            below += values[j] < values[i]
        found = max(found, values[i] if below <= count // 3 else 0.0)
    return found
