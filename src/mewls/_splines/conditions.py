"""A constraint as linear conditions on a spline's coefficients.

A spline is monotone, convex or bounded wherever its control polygon is, so the conditions hold between
the rows too. They ask a little more than is needed, and less so the finer the polygon.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from mewls._inputs.constraints import Constraint
from mewls._splines.basis import Basis
from mewls._splines.quadratic import Conditions, InfeasibleError, nearest
from mewls._splines.refinement import inner_points, insertion, refined
from mewls._support.arrays import Floats
from mewls._support.errors import InputError

FINE_SPANS, MOST_PIECES = 400, 8  # of the polygon that stands for a fixed spline, and of each span in it
IMPOSSIBLE = (
    "No spline on these knots was found that meets {options}. The demands contradict each other or the "
    "data, or need more coefficients: drop one of them, or allow more with n_coef"
)
REJECTED = (
    "The data plainly contradict {cause}: a free curve fits them far better. The fit obeys all the same, "
    "so check that it is right for these data and their units."
)
PLAIN = 50.0, 4.0  # a rise in chi-square that noise cannot explain: so much, and more for each freedom

Block = tuple[sparse.csr_array, Floats | float]  # rows over the unrolled coefficients, and their right side


class Polygon(NamedTuple):
    """The control polygon on some basis, and the map to its corners from the spline's own coefficients."""

    basis: Basis
    lift: sparse.csr_array | None

    def __call__(self, rows: sparse.csr_array) -> sparse.csr_array:
        return rows if self.lift is None else sparse.csr_array(rows @ self.lift)


class Region:
    """The splines on `basis` that obey a constraint.

    With `is_fixed` the basis has not been refined where that matters, so a finer polygon is constrained.
    `floor` is a lower bound that the caller did not give.
    """

    def __init__(self, basis: Basis, constraint: Constraint, is_fixed: bool, floor: float = -np.inf) -> None:
        self._options, constraint = constraint.options, replace(constraint, low=max(constraint.low, floor))
        self.basis, self.constraint = basis, constraint
        pieces = min(FINE_SPANS // (len(basis.breaks) - 1), MOST_PIECES) if is_fixed else 1
        self._is_direct = pieces <= 1 and not basis.periodic

        def polygon(order: int) -> Polygon:
            """For the derivative of this `order`. One that is piecewise linear is its own polygon."""
            if self._is_direct or (basis.degree - order <= 1 and not basis.periodic):
                return Polygon(basis, None)
            fine = refined(basis, inner_points(basis.breaks, max(pieces, 1)))
            return Polygon(fine, insertion(basis.knots, fine.knots, basis.degree))

        equal, unequal = _equalities(basis, constraint), _inequalities(basis, polygon, constraint)
        rows = sparse.csr_array(sparse.vstack([own for own, _ in equal + unequal]))
        right = np.concatenate([np.broadcast_to(side, own.shape[0]) for own, side in equal + unequal])
        self.conditions = Conditions.of(rows, right, sum(own.shape[0] for own, _ in equal), basis.size)
        self.points = Conditions.of(equal[0][0], constraint.y, len(constraint.x), basis.size)

    def holds(self, coef: Floats) -> bool:
        return not self.conditions.unmet(coef).any()

    def nearest(self, band: Floats, coef: Floats, only_points: bool = False) -> Floats:
        """The member nearest to `coef`, whose inverse covariance is `band`."""
        own = self.constraint
        try:
            coef = nearest(band, self.basis.periodic, coef, self.points if only_points else self.conditions)
        except InfeasibleError:
            raise InputError(IMPOSSIBLE.format(options=" and ".join(self._options))) from None
        if only_points or not self._is_direct:
            return coef
        # What rounding has left is removed, so that the shape and the bounds hold to the last bit.
        coef = own.slope * np.maximum.accumulate(own.slope * coef) if own.slope else coef
        return np.clip(coef, own.low, own.high)


def is_plain(rise: float, freedom: float) -> bool:
    """Whether this `rise` in chi-square rejects a constraint on a curve of so many degrees of `freedom`."""
    return rise > PLAIN[0] + PLAIN[1] * freedom


def _equalities(basis: Basis, constraint: Constraint) -> list[Block]:
    """The fixed points come first. A convex curve also cannot jump."""
    rows = sparse.csr_array((0, len(basis.knots) - basis.degree - 1))
    if len(constraint.x):
        rows = BSpline.design_matrix(constraint.x, basis.knots, basis.degree)
    blocks: list[Block] = [(rows, constraint.y)]
    if constraint.curvature:
        blocks.append((_differences(basis.size)[np.flatnonzero(np.diff(basis.sites) == 0)], 0.0))
    return blocks


def _inequalities(basis: Basis, polygon: Callable[[int], Polygon], constraint: Constraint) -> list[Block]:
    slope, curvature, last = constraint.slope, constraint.curvature, basis.size - 1
    blocks: list[Block] = []
    if curvature:
        own = polygon(2)
        runs = np.diff(own.basis.sites)
        steps = _differences(own.basis.size)[np.flatnonzero(runs > 0)]
        slopes = sparse.diags_array(runs.mean() / runs[runs > 0]) @ steps
        blocks.append((own(curvature * _differences(steps.shape[0]) @ slopes), 0.0))
    if slope and curvature:  # slopes that only grow need only start well
        blocks.append((slope * _differences(basis.size)[[0 if slope == curvature else last - 1]], 0.0))
    elif slope:
        own = polygon(1)
        blocks.append((own(slope * _differences(own.basis.size)), 0.0))
    for sign, bound in ((1, constraint.low), (-1, constraint.high)):
        if np.isfinite(bound):
            own = Polygon(basis, None) if slope else polygon(0)
            rows = sign * sparse.eye_array(own.basis.size, format="csr")
            # A monotone curve comes nearest to a bound at one end.
            blocks.append((own(rows[[0 if slope == sign else last]] if slope else rows), sign * bound))
    return blocks


def _differences(n: int) -> sparse.csr_array:
    columns = np.repeat(np.arange(n), 2)[1:-1]
    return sparse.csr_array((np.tile([-1.0, 1.0], n - 1), columns, 2 * np.arange(n)), shape=(n - 1, n))
