"""A fitted spline with its uncertainty: all of a fit that does not grow with the rows."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import BSpline, CubicSpline
from scipy.special import ndtri, stdtrit

from mewls._inputs.angles import Wrap
from mewls._support.arrays import Floats

_FEW_KNOTS = 1000  # with more, SciPy's search from the last span to the next is slow for unsorted x


def spline_values(spline: BSpline, x: Floats, nu: int = 0) -> Floats:
    """`spline(x, nu)` for `x` of shape (m,), in time that does not depend on its order."""
    if len(spline.t) <= _FEW_KNOTS or np.all(x[1:] >= x[:-1]):
        return spline(x, nu)
    order = np.argsort(x)
    values = np.empty((len(x), *spline.c.shape[1:]))
    values[order] = spline(x[order], nu)
    return values


@dataclass(frozen=True, eq=False)
class Parts:
    """What of a curve is cycles, and what is trend."""

    periods: tuple[float, ...]  # in x
    seasonal: Floats | None  # (n, s), coefficients on the curve's knots
    trend_x: Floats | None  # (k,), increasing; None if the trend is the curve less its cycles
    trend: Floats | None  # (k, s), its values there, between which it is a natural cubic spline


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
    parts: Parts | None = None
    non_negative: tuple[bool, ...] = ()  # for each component, whether no inlier is below 0; may be empty
    bounds: Floats | None = None  # (2, s), the caller's; infinite on an open side
    wrap: Wrap | None = None  # the curve itself is continuous

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first release's pickles lack the fields with defaults, and may hold a cached SciPy spline."""
        self.__dict__.update({field.name: state.get(field.name, field.default) for field in fields(self)})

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
        """Values or derivatives, `(len(x), s)`, before any wrapping.

        Beyond the domain the curve follows its end tangent, until that meets a bound.
        """
        if nu > self.degree:  # before 1.17, SciPy writes out of bounds for these
            return np.where(np.isnan(x)[:, None], np.nan, np.zeros(self.coef.shape[1]))
        at = self.inside(x)
        values = spline_values(self._spline, at, nu)
        beyond = np.flatnonzero((at != x) & ~np.isnan(x))
        if len(beyond) and not self.periodic:
            if nu > 1:
                values[beyond] = 0.0
            else:
                slopes = self._spline(at[beyond], 1)
                tangent = self._spline(at[beyond]) + (x - at)[beyond, None] * slopes
                values[beyond] = np.where(self.bounded(tangent) == tangent, slopes, 0.0) if nu else tangent
        return values if nu else self.bounded(values)

    def bounded(self, values: Floats) -> Floats:
        """`values` (..., s) within the bounds."""
        return values if self.bounds is None else np.clip(values, *self.bounds)

    def wrapped(self, values: Floats) -> Floats:
        """`values` (..., s) in the caller's range, where they wrap."""
        return values if self.wrap is None else self.wrap(values)

    def residuals(self, y: Floats, fitted: Floats) -> Floats:
        """`y - fitted`, the short way round where they wrap."""
        return y - fitted if self.wrap is None else self.wrap.shortest(y - fitted)

    def shifted(self, by: Floats) -> "Model":
        """The curve raised `by` (s,)."""
        parts = self.parts
        if parts is not None and parts.trend is not None:
            parts = replace(parts, trend=parts.trend + by)
        return replace(self, coef=self.coef + by, parts=parts)

    @property
    def lowest(self) -> Floats:
        """The least value, for each component, that may replace a reading."""
        return np.where(self.non_negative or False, 0.0, -np.inf)

    def seasonal(self, x: Floats) -> Floats:
        """The cycles' part of the curve, `(len(x), s)`."""
        if self.parts is None or self.parts.seasonal is None:
            return np.zeros((len(x), self.coef.shape[1]))
        return spline_values(BSpline(self.knots, self.parts.seasonal, self.degree), self.inside(x))

    def trend(self, x: Floats) -> Floats:
        """The curve without its cycles and its quick wandering, `(len(x), s)`."""
        if self.parts is None or self.parts.trend is None:
            return self.bounded(self.evaluate(x) - self.seasonal(x))
        trend = CubicSpline(self.parts.trend_x, self.parts.trend, bc_type="natural")(x)
        return self.bounded(np.maximum(trend, self.lowest))

    def score(self, x: Floats, residuals: Floats, held: Floats, prior: Floats | float = 1.0) -> Floats:
        """Squared standardised deletion residuals, `(len(x), s)`, of rows with robustness weight `held`."""
        grid, ratios = self._leverage
        leverage = np.column_stack([np.interp(x, grid, own) for own in ratios]) * prior
        rest = np.maximum(1 - leverage * held, 0.01)
        return (residuals / self.noise(x)) ** 2 * prior / (rest * (rest + leverage))

    @cached_property
    def _leverage(self) -> tuple[Floats, Floats]:
        """Places along the curve, and its variance over the noise's at each, (s, places)."""
        breaks = np.unique(self.knots[self.degree : -self.degree])
        grid = np.interp(np.arange(4 * len(breaks) - 3) / 4, np.arange(len(breaks)), breaks)
        return grid, (self._variance(grid) / np.maximum(self.noise(grid) / self.spread, 1e-100) ** 2).T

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
        values = spline_values(comb, at)
        if not self.periodic:
            values += (x - at)[:, None] * spline_values(comb, at, 1)
        first = np.clip(np.searchsorted(self.knots, at, side="right") - width, 0, n - width)
        alive = np.take_along_axis(values, (first[:, None] + np.arange(width)) % width, axis=1)
        variance = np.zeros((self.coef.shape[1], len(x)))
        for i in range(width):
            for k in range(width - i):
                variance += (2 if k else 1) * alive[:, i] * alive[:, i + k] * self.covariance[:, first + i, k]
        return variance.T
