"""The least change to a free curve that makes it obey a constraint, under any weights for the rows.

For a penalised spline the change is measured by its posterior precision: the rows' weights and its penalty.
For the state-space model, a penalty of equal bandwidth stands in to spread the pull of a fixed point or of
a changed weight, and then the shape and the bounds are met almost point by point.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mewls._automatic.constraints.conflicts import normal_equations
from mewls._automatic.spline.penalised import STIFFEST
from mewls._inputs.rows import Rows
from mewls._splines.banded import Cholesky
from mewls._splines.conditions import Region
from mewls._splines.penalty import Bridge, Penalty
from mewls._splines.quadratic import widened
from mewls._support.arrays import Floats

KERNEL = 0.35  # a smoothing spline's leverage, times its bandwidth in rows (Silverman 1984)
NARROWEST = 0.1  # bandwidth, in rows
SURPRISE, HALVINGS = 3.0, 4  # the bandwidth is halved while a fixed point is so many standard errors away
UNHELD = 0.05  # of a coefficient's own precision: what holds it where no row does
TENSION = 0.5  # of their weight: what ties the changes of neighbouring coefficients, to round the corners
DROPPED = 0.01  # a fall in a row's weight that counts
PINNED = 1e10  # the precision of a fixed point, over that of the curve there


class Equations(NamedTuple):
    """B'WB and B'We, for residuals e from the free curve."""

    gram: Floats
    pull: Floats


@dataclass(frozen=True, eq=False)
class Correction:
    """For one component. Arrays are on the region's basis."""

    region: Region
    rows: Rows  # this component's, all of them
    weights: Floats  # under which the free curve was fitted
    coef: Floats  # of the free curve
    covariance: Floats
    noise: Floats  # (cells,), standard deviations
    penalty: Floats | None  # the free fit's band, if it has one
    is_rough: bool  # whether the curve wanders or has seasons

    def equations(self, weights: Floats) -> Equations:
        rows = Rows(
            self.rows.x, self.rows.y, weights if self.rows.prior is None else weights * self.rows.prior
        )
        return Equations(
            *normal_equations(self.region.basis, self.coef[None], rows, self.noise[None] ** -2)[0]
        )

    @cached_property
    def free(self) -> Equations:
        return self.equations(self.weights)

    @cached_property
    def freedom(self) -> float:
        """The degrees of freedom of the free curve."""
        gram, width = self.free.gram, self.covariance.shape[1]
        products = np.einsum("ik,ik->k", gram[:, :width], self.covariance)
        return float(np.clip(2 * products.sum() - products[0], 1.0, self.weights.sum()))

    def released(self, weights: Floats) -> tuple[Floats, Equations]:
        """The free curve under other `weights`, and their equations."""
        if weights is self.weights:
            return self.coef, self.free
        equations = steadied = self.equations(weights)
        # Only the true penalty knows how far a curve springs back from a row that it has been following.
        if self.penalty is None and np.any(weights < self.weights - DROPPED):
            steadied = self.equations(np.maximum(weights, self.weights))
        factor = Cholesky(steadied.gram + self.stiffness, self.region.basis.periodic)
        return self.coef + factor.solve(equations.pull - self.free.pull), equations

    def __call__(self, weights: Floats) -> Floats:
        """The constrained curve."""
        coef, equations = self.released(weights)
        if self.penalty is not None:
            return self.region.nearest(equations.gram + self.penalty, coef)
        if len(self.region.constraint.x):
            coef = self.region.nearest(equations.gram + self.stiffness, coef, only_points=True)
        # A nearly pointwise projection brings the curve closer to every curve that obeys, the true one
        # included. Under the stand-in, what is cut from one peak would move a whole outage.
        band = equations.gram.copy()
        band[:, 0] += UNHELD / self.covariance[:, 0]
        links = TENSION * np.minimum(band[1:, 0], band[:-1, 0])
        band[:, 0] += np.append(links, 0.0) + np.append(0.0, links)
        band[:-1, 1] -= links
        return self.region.nearest(band, coef)

    @property
    def stiffness(self) -> Floats:
        return self._stand_in[0] if self.penalty is None else self.penalty

    @cached_property
    def _stand_in(self) -> tuple[Floats, int]:
        """The penalty's band, and how often its bandwidth was halved."""
        leverage = self.freedom / self.weights.sum()
        rows = KERNEL * (1 - leverage) / leverage
        for halvings in range(HALVINGS + 1):
            band = self._penalty_of(max(rows / 2**halvings, NARROWEST))
            if self._surprise(band) < SURPRISE:
                break
        return band, halvings

    @cached_property
    def surprise(self) -> float:
        """How far the farthest fixed point is from the free curve, in standard errors."""
        return self._surprise(self.stiffness) if len(self.region.constraint.x) else 0.0

    def conditioned(self) -> Floats:
        """The covariance, given the fixed points."""
        points, cyclic = self.region.points, self.region.basis.periodic
        if not len(points.right):
            return self.covariance
        band = widened(self.free.gram + self.stiffness, points.stencil.shape[1])
        # The stand-in's correlations are joined with the free fit's variances, unless a point belied those.
        ratio = np.sqrt(Cholesky(band, cyclic).inverse()[:, 0] / self.covariance[:, 0])
        ratio = np.minimum(ratio, 1) if self.penalty is None and self._stand_in[1] else ratio
        band *= ratio[:, None] * ratio[np.add.outer(np.arange(len(band)), range(band.shape[1])) % len(band)]
        band = points.added(band, PINNED / points.variances(self.covariance))
        return Cholesky(band, cyclic).inverse()[:, : self.covariance.shape[1]]

    def _surprise(self, stiffness: Floats) -> float:
        points = self.region.points
        if not len(points.right):
            return 0.0
        covariance = Cholesky(self.free.gram + stiffness, self.region.basis.periodic).inverse()
        variances = np.maximum(points.variances(covariance), points.variances(self.covariance))
        return float(np.max(abs(points.right - points.matrix @ self.coef) / np.sqrt(variances)))

    def _penalty_of(self, rows: float) -> Floats:
        """The band of the penalty under which a smoothing spline averages over so many `rows`."""
        basis, x, gram = self.region.basis, self.rows.x, self.free.gram
        penalty = Penalty(basis, 1 if self.is_rough else min(basis.degree + 1, 3))
        length, reach = np.ptp(basis.breaks), max(round(rows), 2)
        at = np.clip(np.searchsorted(x, penalty.sites), 0, len(x) - 1)
        first, last = np.maximum(at - reach, 0), np.minimum(at + reach, len(x) - 1)
        spacing = np.maximum((x[last] - x[first]) / (last - first), np.ptp(x) / len(x) / rows / 100) / length
        noise = self.noise[basis.cells_at(penalty.sites)]
        strength = (rows * spacing) ** (2 * penalty.order) / spacing / noise**2
        level, sizes = float(gram[:, 0].mean()), (penalty.stencil**2).sum(axis=1)
        strength = np.minimum(strength, STIFFEST * level / sizes) * ~penalty.free
        least = min(level, 1 / self.covariance[:, 0].max())
        return penalty.band(strength, gram.shape[1]) + least * Bridge(basis, gram.shape[1]).band
