"""The automatic mode's model: a curve, Gaussian inliers about it, and a flat background of outliers.

Maximising entropy with each weight capped gives 1 / (1 + exp(q / 2 - offset)), which is also that
model's posterior probability of an inlier.
"""

from dataclasses import dataclass, field
from functools import cached_property, partial
from math import gamma, pi, sqrt

import numpy as np
from scipy.special import fdtri

from mewls._core.arrays import Floats, Mask
from mewls._core.automatic.ladder import Frame
from mewls._core.automatic.segments import changes
from mewls._core.basis import Basis
from mewls._core.sweep import Weighting

NOISE_RANGE = 100.0  # the most that the noise may vary along t
TAIL = 5e-4  # the share of Gaussian inliers that may get less than half weight
_nothing = partial(np.zeros, (0, 0))


@dataclass(frozen=True, eq=False)
class Limits:
    """What the iteration may not choose."""

    floor: Floats  # (s,), the least noise
    noise: Floats | None = None  # (s,)
    smoothing: float | None = None
    repeats: int = 1  # how many neighbouring rows share their noise, and so count as one
    is_steady: bool = False  # one noise level throughout, so that the curve cannot blur into a neighbour


@dataclass(frozen=True, eq=False)
class Mixture:
    """A curve with its noise, its roughness and its odds of inliers, each constant in stretches."""

    frame: Frame
    coef: Floats  # (s, size)
    noise: Floats  # (s, cells), variances
    roughness: Floats  # (s, rows of the penalty), prior variances
    offset: Floats  # (cells,), log odds of an inlier against an outlier for a row on the curve
    freedom: float  # inliers less fitted degrees of freedom
    # What the update that made it found:
    used: Floats = field(default_factory=_nothing)  # like `roughness`: degrees of freedom taken up
    leverage: Floats = field(default_factory=_nothing)  # like `noise`: of an average inlier
    log_prior: float = 0.0  # of the curve, with the coefficients integrated out
    movement: float = np.inf  # mean squared change of the curve, in standard errors

    @cached_property
    def poly(self) -> Floats:
        return self.frame.basis.polynomials(self.coef)

    @cached_property
    def error(self) -> Floats:
        """The square of what the knots and floating point cannot follow, (s, cells)."""
        error = _approximation_error(self.frame.basis, self.poly)
        rounding = 1e-12 * abs(self.poly).sum(axis=2) + 1e-100
        least = np.maximum(rounding, error.max(axis=1, keepdims=True) / NOISE_RANGE)
        return np.maximum(error, least) ** 2

    @cached_property
    def variance(self) -> Floats:
        """The noise, raised where the spline's own error or a noisy neighbour makes it uncertain."""
        variance = np.maximum(self.noise, self.error)
        _spill(self.noise / 3, variance)
        return variance

    @cached_property
    def weighting(self) -> Weighting:
        top, precision = float(self.offset.max()), 1 / self.variance
        return Weighting(self.frame.basis, self.coef, precision, 0.5, top, True, 2 * (top - self.offset))

    @cached_property
    def window(self) -> float:
        """The q within which the outliers' density is taken as flat."""
        return (sqrt(2 * highest_offset(len(self.coef), self.freedom)) + 4.5) ** 2

    @property
    def is_noise_free(self) -> Mask:
        """For each component, whether the spline's own error mostly exceeds the noise."""
        return np.mean(self.error > self.noise, axis=1) > 0.5

    def unit_roughness(self, j: int) -> float:
        """The roughness at which a difference of coefficients counts as much as a residual of its size."""
        breaks = np.unique(self.frame.basis.breaks)
        span = float(np.median(np.diff(breaks)) / np.ptp(breaks))
        return float(typical(self.noise[j])) / span ** (2 * self.frame.order - 1)


def highest_offset(components: int, freedom: float) -> float:
    """The offset for data without outliers; wider when the noise is known from few rows."""
    return components * float(fdtri(components, max(freedom, 2.0), 1 - TAIL)) / 2


def ball(components: int, radius: float) -> float:
    """The volume of a ball."""
    return pi ** (components / 2) / gamma(components / 2 + 1) * radius**components


def typical(variances: Floats) -> Floats:
    """The geometric mean along the last axis."""
    return np.exp(np.log(variances).mean(axis=-1))


def _approximation_error(basis: Basis, poly: Floats) -> Floats:
    """A bound on what the knots cannot follow in each cell, from the jumps of the highest derivative."""
    degree, is_head = basis.degree, changes(basis.first)
    first = basis.first[is_head]
    spans = basis.knots[first + degree + 1] - basis.knots[first + degree]
    top = poly[:, is_head, -1] * (2 * spans / np.diff(basis.edges)[is_head]) ** degree  # over a whole span
    growth = (spans[1:] / spans[:-1]) ** degree  # a jump is measured over the shorter of its two spans
    jumps = np.zeros((len(poly), len(spans) + 1))
    jumps[:, 1:-1] = abs(top[:, 1:] / np.maximum(growth, 1) - top[:, :-1] * np.minimum(growth, 1))
    jumps[:, 1:-1] *= first[1:] - first[:-1] == 1  # at a repeated knot the jump is meant
    worst = np.maximum(jumps[:, 1:], jumps[:, :-1])
    _spill(worst / 2, worst)
    return 0.07 * worst[:, np.cumsum(is_head) - 1]


def _spill(values: Floats, onto: Floats) -> None:
    """Raise each entry of `onto` to its neighbours' `values`."""
    np.maximum(onto[:, :-1], values[:, 1:], out=onto[:, :-1])
    np.maximum(onto[:, 1:], values[:, :-1], out=onto[:, 1:])
