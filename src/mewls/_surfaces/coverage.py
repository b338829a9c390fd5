"""Regular grids over a surface, and which of their nodes are near enough to the data to mean something."""

from functools import cached_property

import numpy as np

from mewls._support.arrays import Floats, Mask
from mewls._support.errors import InputError
from mewls._surfaces.batches import in_batches
from mewls._surfaces.layout import RING, RING_RADIUS, gap_width
from mewls._surfaces.model import SurfaceModel
from mewls._surfaces.verdict.neighbours import tree_of

MOST_NODES = 100_000_000
REACH = 3.0  # in spacings: a random scatter leaves no hole so wide
MOST_THINNING = 4.0  # where points are sparser than usual the reach grows, up to this factor


class Coverage:
    """The positions that bend a surface."""

    def __init__(self, model: SurfaceModel, positions: Floats) -> None:
        self._model = model
        self._places = self._in_spacings(positions)
        self._tree = tree_of(self._places)

    def grid(self, x: Floats, y: Floats, max_distance: float | None) -> Floats:
        """The surface at every pair of `x` and `y`, with a row for each `y`, and NaN far from the data."""
        z = np.full(len(y) * len(x), np.nan)
        reach = self._usual_reach if max_distance is None else max_distance / self._model.metric[0]

        def fill(batch: slice) -> None:
            line, column = np.divmod(np.arange(batch.start, batch.stop), len(x))
            nodes = np.column_stack([x[column], y[line]])
            is_near = self._is_near(nodes, reach, is_adaptive=max_distance is None)
            z[batch][is_near] = self._model.evaluate(nodes[is_near])

        in_batches(fill, len(z), size=1 << 15)
        return z.reshape(len(y), len(x))

    @cached_property
    def _usual_reach(self) -> float:
        return REACH * gap_width(self._places)

    def _is_near(self, nodes: Floats, reach: float, is_adaptive: bool) -> Mask:
        limit = reach * (MOST_THINNING if is_adaptive else 1 + 1e-9) + 1e-9
        distance, nearest = self._tree.query(self._in_spacings(nodes), distance_upper_bound=limit)
        is_near = np.isfinite(distance)
        if is_adaptive:
            rows = np.flatnonzero(is_near & (distance > reach))
            ring = self._tree.query(self._places[nearest[rows]], [RING + 1])[0][:, 0]
            is_near[rows] = distance[rows] <= 2 * ring / RING_RADIUS
        return is_near

    def _in_spacings(self, positions: Floats) -> Floats:
        return (self._model.unwrapped(positions) - self._model.lattice.low) / self._model.metric


def grid_axes(low: Floats, high: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Even steps from `low`, as far as `high`."""
    counts = np.floor((high - low) / steps * (1 + 1e-9)) + 1
    if counts.prod() > MOST_NODES:
        raise InputError(
            f"a spacing of {steps[0]:g} by {steps[1]:g} makes a grid of {counts[0]:,.0f} by {counts[1]:,.0f} "
            f"nodes, and at most {MOST_NODES:,} are allowed. Choose a wider spacing"
        )
    return low[0] + steps[0] * np.arange(counts[0]), low[1] + steps[1] * np.arange(counts[1])
