"""Roughness: a derivative of the spline, as weighted differences of its coefficients."""

import numpy as np

from mewls._splines.basis import Basis
from mewls._support.arrays import Floats
from mewls._support.jit import jit


class Penalty:
    """The rows D of a penalty sum(strength * (D c)^2), close to the integral of a squared derivative.

    The domain is scaled to length 1, and polynomials below `order` cost nothing. Where repeated knots
    leave no derivative to take, the row is `free`: a plain difference of neighbours.
    """

    def __init__(self, basis: Basis, order: int) -> None:
        degree, length = basis.degree, basis.breaks[-1] - basis.breaks[0]
        knots = basis.extended(degree + order + 1)
        count = basis.size + order if basis.periodic else max(basis.size, order + 1)
        stencil, free = np.ones((count, 1)), np.zeros(count, bool)
        low, high = knots[:count], knots[degree + 1 : degree + 1 + count]
        self.log_volume = 0.0  # of the map from c to D c and the lower derivatives at the left end
        for k in range(1, order + 1):
            self.log_volume += 0.0 if basis.periodic else np.log(stencil[0, -1])
            if k <= degree:  # the derivative is a spline of one degree less
                low, high = low[1:], high[:-1]
                run = (high - low) / (degree + 1 - k)
            else:  # ... and a step function's is its jumps, spread from one middle to the next
                low, high = (low + high)[:-1] / 2, (low + high)[1:] / 2
                run = high - low
            free = free[1:] | free[:-1] | (run <= 0)
            run = np.where(run > 0, run / length, 1.0)[:, None]
            difference = np.zeros((len(run), k + 1))
            difference[:, 1:] = stencil[1:]
            difference[:, :-1] -= stencil[:-1]
            stencil = difference / run
        self.stencil = stencil * np.sqrt(run)
        self.stencil[free] = np.append(np.zeros(order - 1), [-1.0, 1.0])
        if (
            count > basis.size and not basis.periodic
        ):  # the basis holds polynomials only, so the one row is void
            self.stencil *= 1e-30
        self.log_volume += np.log(self.stencil[:, -1]).sum()
        self.order, self.free, self.size = order, free, basis.size
        self.sites = (low + high) / 2

    def band(self, strength: Floats, width: int) -> Floats:
        """D' diag(strength) D."""
        band = np.zeros((self.size, width))
        _add_outer_products(self.stencil, strength, band)
        return band

    def gradient(self, strength: Floats, coef: Floats) -> Floats:
        """D' diag(strength) D c, formed from differences so that nothing cancels."""
        gradient = np.zeros(self.size)
        _spread(self.stencil, strength * self.differences(coef), gradient)
        return gradient

    def differences(self, coef: Floats) -> Floats:
        """D c."""
        differences = np.zeros(len(self.stencil))
        _apply(self.stencil, np.ascontiguousarray(coef), differences)
        return differences

    def variances(self, covariance: Floats) -> Floats:
        """The variance of each entry of D c."""
        variances = np.zeros(len(self.stencil))
        _propagate(self.stencil, covariance, variances)
        return variances


class Bridge:
    """A penalty too faint to move a coefficient that data hold; it carries the curve over the others."""

    FAINT = 1e-11
    TENSION = 0.02  # on slopes, against 1 on bends: a bridge straightens within about seven spans

    def __init__(self, basis: Basis, width: int) -> None:
        self._terms = []
        for order, share in ((1, self.TENSION), (2, 1.0)):
            penalty = Penalty(basis, order)
            self._terms.append((penalty, self.FAINT * share / np.abs(penalty.stencil).max(axis=1) ** 2))
        self.band = np.sum([penalty.band(strength, width) for penalty, strength in self._terms], axis=0)

    def gradient(self, coef: Floats) -> Floats:
        (slopes, tension), (bends, stiffness) = self._terms
        return slopes.gradient(tension, coef) + bends.gradient(stiffness, coef)


@jit
def _add_outer_products(stencil: Floats, strength: Floats, band: Floats) -> None:
    n, width = len(band), stencil.shape[1]
    for row in range(len(stencil)):
        for i in range(width):
            at = row + i if row + i < n else (row + i) % n
            for k in range(width - i):
                band[at, k] += strength[row] * stencil[row, i] * stencil[row, i + k]


@jit
def _propagate(stencil: Floats, covariance: Floats, variances: Floats) -> None:
    n, width = len(covariance), stencil.shape[1]
    for row in range(len(stencil)):
        for i in range(width):
            at = row + i if row + i < n else (row + i) % n
            for k in range(width - i):
                variances[row] += (
                    (2.0 if k else 1.0) * stencil[row, i] * stencil[row, i + k] * covariance[at, k]
                )


@jit
def _apply(stencil: Floats, coef: Floats, differences: Floats) -> None:
    n = len(coef)
    for row in range(len(stencil)):
        for i in range(1, stencil.shape[1]):  # a stencil sums to 0, so the first coefficient can be taken off
            differences[row] += stencil[row, i] * (
                coef[row + i if row + i < n else (row + i) % n] - coef[row]
            )


@jit
def _spread(stencil: Floats, values: Floats, gradient: Floats) -> None:
    n = len(gradient)
    for row in range(len(stencil)):
        for i in range(stencil.shape[1]):
            gradient[row + i if row + i < n else (row + i) % n] += stencil[row, i] * values[row]
