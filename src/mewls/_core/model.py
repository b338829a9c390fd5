"""A fitted spline with its uncertainty: all of a fit that does not grow with the rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import ndtri, stdtrit

from mewls._core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Model:
    """A spline of `s` components in the units of `y`, over `x`: the caller's `t` less an origin."""

    knots: Floats  # (n + degree + 1,)
    degree: int
    coef: Floats  # (n, s); a periodic spline repeats its first `degree` rows at the end
    periodic: bool
    spread: Floats  # (s,), the unit in which `covariance` is kept, so that it cannot overflow
    covariance: Floats  # (s, n, degree + 1): [j, i, k] is Cov(coef[i, j], coef[i + k, j]) / spread[j]**2
    noise_edges: Floats  # (k - 1,), where the noise level changes
    noise_levels: Floats  # (k, s), the inliers' standard deviation at prior weight 1
    freedom: float  # residual degrees of freedom behind the noise levels

    @property
    def domain(self) -> tuple[float, float]:
        return float(self.knots[self.degree]), float(self.knots[-self.degree - 1])

    @cached_property
    def _spline(self) -> BSpline:
        return BSpline(self.knots, self.coef, self.degree)

    def inside(self, x: Floats) -> Floats:
        """The place in the domain that stands for `x`: the same phase, or the nearest end."""
        low, high = self.domain
        if self.periodic:
            return np.where((x < low) | (x > high), np.minimum(low + (x - low) % (high - low), high), x)
        return np.clip(x, low, high)

    def evaluate(self, x: Floats, nu: int = 0) -> Floats:
        """Values or derivatives, `(len(x), s)`. Beyond the domain the curve follows its end tangent."""
        if nu > self.degree:  # before 1.17, SciPy writes out of bounds for these
            return np.where(np.isnan(x)[:, None], np.nan, np.zeros(self.coef.shape[1]))
        at = self.inside(x)
        values = self._spline(at, nu)
        beyond = np.flatnonzero((at != x) & ~np.isnan(x))
        if len(beyond) and not self.periodic:
            if nu == 0:
                values[beyond] += (x - at)[beyond, None] * self._spline(at[beyond], 1)
            elif nu > 1:
                values[beyond] = 0.0
        return values

    def noise(self, x: Floats) -> Floats:
        """The inliers' standard deviation, `(len(x), s)`."""
        if not len(self.noise_edges):
            return np.broadcast_to(self.noise_levels, (len(x), self.coef.shape[1]))
        return self.noise_levels[np.searchsorted(self.noise_edges, self.inside(x), side="right")]

    def half_width(self, x: Floats, level: float, prediction: bool) -> Floats:
        """Half the width of the pointwise band, `(len(x), s)`."""
        x = np.where(np.isnan(x), self.domain[0], x)
        variance = self._variance(x)
        if prediction:
            variance += (self.noise(x) / self.spread) ** 2
        tail = (1 + level) / 2
        quantile = ndtri(tail) if self.freedom > 1e6 else stdtrit(max(self.freedom, 1.0), tail)
        return quantile * np.sqrt(np.maximum(variance, 0.0)) * self.spread

    def _variance(self, x: Floats) -> Floats:
        width, n = self.degree + 1, len(self.coef)
        at = self.inside(x)
        # No two B-splines whose indices agree modulo `width` overlap, so one spline with `width`
        # components gives the values of all that are alive at a point.
        comb = BSpline(self.knots, np.eye(width)[np.arange(n) % width], self.degree)
        values = comb(at) if self.periodic else comb(at) + (x - at)[:, None] * comb(at, 1)
        first = np.clip(np.searchsorted(self.knots, at, side="right") - width, 0, n - width)
        alive = np.take_along_axis(values, (first[:, None] + np.arange(width)) % width, axis=1)
        variance = np.zeros((self.coef.shape[1], len(x)))
        for i in range(width):
            for k in range(width - i):
                variance += (2 if k else 1) * alive[:, i] * alive[:, i + k] * self.covariance[:, first + i, k]
        return variance.T
