"""A fitted surface without its rows: the spline, and what its band needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import NdBSpline

from mewls._support.arrays import Floats
from mewls._surfaces.batches import in_batches
from mewls._surfaces.spline.lattice import Lattice
from mewls._surfaces.spline.penalty import Penalty


@dataclass(frozen=True, eq=False)
class SurfaceModel:
    """In the caller's units."""

    lattice: Lattice
    coef: Floats
    metric: Floats  # (2,): the usual spacing of the points, in the units of x and of y
    total_weight: float  # of the rows, if a good one of the mean prior weight has 1
    freedom: float  # of the noise's estimate
    penalty: Penalty | None = None
    covariance: Floats | None = (
        None  # of an unpenalised spline's coefficients: a stencil, over the noise's variance
    )
    turn: float | None = None  # x is a longitude, and repeats with this period

    @cached_property
    def _in_cells(self) -> NdBSpline:
        """Counting from the corner keeps the precision of coordinates in the millions."""
        return NdBSpline((self.lattice.knots(0), self.lattice.knots(1)), self.coef, self.lattice.degree)

    def spline(self) -> NdBSpline:
        lattice = self.lattice
        knots = tuple(lattice.low[axis] + lattice.step[axis] * lattice.knots(axis) for axis in (0, 1))
        return NdBSpline(knots, self.coef.copy(), lattice.degree)

    def unwrapped(self, positions: Floats) -> Floats:
        """`positions`, with longitudes on the turn nearest to the surface."""
        if self.turn is None:
            return positions
        middle = (self.lattice.low[0] + self.lattice.high[0]) / 2
        return positions - np.outer(np.rint((positions[:, 0] - middle) / self.turn), [self.turn, 0])

    def inside(self, positions: Floats) -> Floats:
        """The nearest positions in the rectangle of the data."""
        return np.clip(positions, self.lattice.low, self.lattice.high)

    def evaluate(self, positions: Floats, nu: tuple[int, int] = (0, 0)) -> Floats:
        """The surface or a derivative. Past an edge of the rectangle it goes on straight along that axis."""
        found = np.full(len(positions), np.nan)
        known = np.flatnonzero(~np.isnan(positions).any(axis=1))

        def evaluate_batch(batch: slice) -> None:
            here = self.unwrapped(positions[known[batch]])
            if nu == (0, 0) and np.array_equal(here, self.inside(here)):
                found[known[batch]] = self.lattice.design(here).heights(self.coef)  # the quick way
            else:
                found[known[batch]] = self._continued(self.lattice.in_cells(here), nu)

        in_batches(evaluate_batch, len(known), size=1 << 15)
        return found / self.lattice.step[0] ** nu[0] / self.lattice.step[1] ** nu[1] if found.size else found

    def _continued(self, places: Floats, nu: tuple[int, int]) -> Floats:
        inside = np.clip(places, 0, self.lattice.cells)
        beyond = np.where(np.abs(places - inside) > 1e-9, places - inside, 0.0)
        total = np.zeros(len(places))
        # Along each axis: the derivative asked for, and past an edge the slope there times the distance.
        terms = [
            [(order, (distance == 0) | (order < 2)), *([(1, distance)] if order == 0 else [])]
            for order, distance in zip(nu, beyond.T, strict=True)
        ]
        for x_order, x_factor in terms[0]:
            for y_order, y_factor in terms[1]:
                factor = x_factor * y_factor
                rows = np.flatnonzero(factor)
                if len(rows) and max(x_order, y_order) <= self.lattice.degree:
                    total[rows] += factor[rows] * self._in_cells(inside[rows], nu=(x_order, y_order))
        return total
