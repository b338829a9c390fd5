"""The extent of the data, and the change of units under which the solver works."""

from dataclasses import dataclass

import numpy as np

from mewls._inputs.rows import Rows
from mewls._support.arrays import Floats

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Extent:
    """Ranges and totals of some rows."""

    first: float
    last: float
    low: Floats  # (s,)
    high: Floats
    prior: float  # sum of the prior weights

    @classmethod
    def of(cls, rows: Rows) -> "Extent":
        prior = len(rows) if rows.prior is None else rows.prior.sum()
        return cls(float(rows.x[0]), float(rows.x[-1]), rows.y.min(axis=1), rows.y.max(axis=1), float(prior))

    def __or__(self, other: "Extent") -> "Extent":
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return Extent(
            min(self.first, other.first), max(self.last, other.last), low, high, self.prior + other.prior
        )


@dataclass(frozen=True, eq=False)
class Scale:
    """The solver sees `(y - centre) / spread`, and prior weights that average 1."""

    centre: Floats  # (s,)
    spread: Floats  # (s,)
    rounding: Floats  # (s,), scaled: residuals this small are floating-point error
    prior: float

    @classmethod
    def of(cls, sample: Rows, extent: Extent, prior: float, robust: bool) -> "Scale":
        """The paper's min-max scale, or one that wild values cannot stretch.

        Either is centred on the median. That changes no result, and spares the inliers' digits.
        """
        centre = np.sort(sample.y)[:, (len(sample) - 1) // 2]
        width = np.where(
            extent.high > extent.low, extent.high - extent.low, np.where(centre, abs(centre), 1.0)
        )
        typical = np.sort(abs(sample.y - centre[:, None]))[:, len(sample) // 2]
        for j in np.flatnonzero(typical == 0):  # most values are equal
            others = abs(sample.y[j] - centre[j])
            typical[j] = np.quantile(others[others > 0], 0.25, method="lower") if others.any() else width[j]
        spread = typical if robust else width
        return cls(centre, spread, (1e-11 * typical + 4 * _EPSILON * abs(centre)) / spread, prior)

    @property
    def zero(self) -> Floats:
        """The scaled value of y = 0."""
        return -self.centre / self.spread

    def __call__(self, rows: Rows) -> Rows:
        with np.errstate(over="ignore"):
            y = rows.y - self.centre[:, None]
            y /= self.spread[:, None]
        np.clip(y, -1e30, 1e30, out=y)  # so that no power of a sentinel overflows
        return Rows(rows.x, y, None if rows.prior is None else rows.prior / self.prior, rows.kept)

    def restore(self, values: Floats) -> Floats:
        """Scaled values, (s, k), in the caller's units."""
        return values * self.spread[:, None] + self.centre[:, None]
