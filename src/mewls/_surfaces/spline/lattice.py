"""A tensor product of B-splines on uniform knots, and its design matrix."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mewls._support.arrays import Floats, Ints
from mewls._support.jit import lean
from mewls._surfaces.batches import in_batches


class Design(NamedTuple):
    """Each point's row of the design matrix, as the product of two short vectors."""

    cells: Ints  # (m, 2): the first coefficient that bears on the point, along x and along y
    values: Floats  # (m, 2, degree + 1): the B-splines from there on

    def heights(self, coef: Floats) -> Floats:
        """The spline with these coefficients, at each point."""
        heights = np.empty(len(self.cells))
        in_batches(
            lambda batch: _evaluate(self.cells[batch], self.values[batch], coef, heights[batch]),
            len(heights),
            size=1 << 15,
        )
        return heights


@dataclass(frozen=True, eq=False)
class Lattice:
    """A rectangle cut into equal cells."""

    low: Floats  # (2,)
    high: Floats
    cells: tuple[int, int]
    degree: int

    @property
    def shape(self) -> tuple[int, int]:
        """Of the coefficients."""
        return self.cells[0] + self.degree, self.cells[1] + self.degree

    @property
    def step(self) -> Floats:
        return (self.high - self.low) / self.cells

    def in_cells(self, positions: Floats) -> Floats:
        """`positions` in cells from the low corner."""
        return (positions - self.low) / self.step

    def knots(self, axis: int) -> Floats:
        """In cells. They go on evenly past both ends, so that every B-spline has the same shape."""
        return np.arange(-self.degree, self.shape[axis] + 1, dtype=float)

    def centres(self, axis: int) -> Floats:
        """Of the B-splines, in cells. A plane's coefficients are its heights there."""
        return np.arange(self.shape[axis], dtype=float) - (self.degree - 1) / 2

    def design(self, positions: Floats) -> Design:
        """For `positions` within the rectangle."""
        places = self.in_cells(positions)
        cells = np.clip(places.astype(np.int64), 0, np.subtract(self.cells, 1))
        values = np.empty((len(places), 2, self.degree + 1))
        _uniform_basis((places - cells).ravel(), values.reshape(-1, self.degree + 1))
        return Design(cells, values)


@lean
def _uniform_basis(fractions: Floats, values: Floats) -> None:
    """The recurrence of Cox and de Boor, for knots one apart."""
    for row, fraction in enumerate(fractions):
        values[row, 0] = 1.0
        for degree in range(1, values.shape[1]):
            carried = 0.0
            for k in range(degree):
                share = values[row, k] / degree
                values[row, k] = carried + (k + 1 - fraction) * share
                carried = (fraction + degree - k - 1) * share
            values[row, degree] = carried


@lean
def _evaluate(cells: Ints, values: Floats, coef: Floats, heights: Floats) -> None:
    for row in range(len(cells)):
        total = 0.0
        for a in range(values.shape[2]):
            for b in range(values.shape[2]):
                total += values[row, 0, a] * values[row, 1, b] * coef[cells[row, 0] + a, cells[row, 1] + b]
        heights[row] = total
