"""The spline nearest to values at given sites."""

from typing import NamedTuple

import numpy as np

from mewls._splines.basis import Order, greville
from mewls._support import threads
from mewls._support.arrays import Floats, Ints
from mewls._support.jit import lean

RIDGE = 1e-5  # against a site's weight: the pull toward straight lines, where sites leave the spline free
CHUNK = 1 << 15  # coefficients found together
MARGIN = 256  # more at each side, over which a cut is forgotten


class _Equations(NamedTuple):
    sites: slice
    places: Floats  # where each coefficient acts
    system: tuple[Floats, Floats, Ints, Floats, Order]  # the first arguments of `_correct`


class Projection:
    """Least squares on clamped `knots`, for sorted distinct `sites` whose values have these `deviations`.

    It corrects the polyline through the values by as little as it can, so there may be more coefficients
    than sites, and nothing swings where there are none.
    """

    def __init__(self, knots: Floats, degree: int, sites: Floats, deviations: Floats) -> None:
        self._knots, self._degree, self._sites, self._deviations = knots, degree, sites, deviations
        self._size = len(knots) - degree - 1
        self._count = max(self._size // CHUNK, 1)
        self._only = self._equations(0, self._size) if self._count == 1 else None

    def __call__(self, values: Floats, lowest: float = -np.inf, steps: int = 2) -> tuple[Floats, Floats]:
        """The coefficients, none below `lowest`, and the spline at the sites.

        With no `steps` of correction they follow the values roughly, and stay within their range.
        """
        coef, fitted = np.empty(self._size), np.empty(len(values))

        def solve(k: int) -> None:
            start, stop = k * self._size // self._count, (k + 1) * self._size // self._count
            first = max(start - MARGIN, 0)
            sites, places, system = self._only or self._equations(first, min(stop + MARGIN, self._size))
            own, spline = np.interp(places, self._sites[sites], values[sites]), np.empty(len(values[sites]))
            _correct(*system, values[sites], lowest, steps, own, np.empty(len(own)), spline)
            low, high = self._between(start, stop)
            coef[start:stop] = own[start - first : stop - first]
            fitted[low:high] = spline[low - sites.start : high - sites.start]

        threads.for_each(solve, range(self._count))
        return coef, fitted

    def _between(self, start: int, stop: int) -> tuple[int, int]:
        """The sites from one knot up to another."""
        low, high = self._sites.searchsorted(self._knots[[start, stop]]).tolist()
        return low, high if stop < self._size else len(self._sites)

    def _equations(self, start: int, stop: int) -> _Equations:
        degree, size, rows = self._degree, stop - start, slice(*self._between(start + self._degree, stop))
        knots, sites, deviations = (
            self._knots[start : stop + degree + 1],
            self._sites[rows],
            self._deviations[rows],
        )
        places = greville(knots, degree)
        # A coefficient starts from the sites on its own side of any jump.
        if len(jumps := 1 + (knots[1:size] == knots[1 + degree : size + degree]).nonzero()[0]):
            heads, piece = sites.searchsorted(knots[jumps]), jumps.searchsorted(np.arange(size), side="right")
            low, high = sites.take(np.append(0, heads), mode="clip"), sites[np.append(heads, 0) - 1]
            places = places.clip(low[piece], high[piece])
        variances, band = (deviations / deviations.min()) ** 2, np.zeros((size, degree + 1))
        ridge, design = RIDGE / np.interp(places, sites, variances), np.empty((len(sites), degree + 1))
        system = 1 / variances, design, np.empty(len(sites), np.int64), band, (0,) * (degree + 1)
        _factor(knots, sites, ridge, *system)
        return _Equations(rows, places, system)


@lean
def _factor(
    knots: Floats,
    sites: Floats,
    ridge: Floats,
    weights: Floats,
    design: Floats,  # out: the B-splines that are alive at each site
    first: Ints,  # out: the first of them
    band: Floats,  # out: the normal equations as L D L', with 1 / D in the first column
    order: Order,
) -> None:
    size, degree, span = len(band), len(order) - 1, len(order) - 1
    for i in range(len(sites)):
        x = sites[i]
        while span < size - 1 and knots[span + 1] <= x:
            span += 1
        first[i], design[i, 0] = span - degree, 1.0
        for d in range(1, degree + 1):  # Cox and de Boor's recursion
            carried = 0.0
            for k in range(d):
                low, high = knots[np.uint64(span - d + 1 + k)], knots[np.uint64(span + 1 + k)]
                share = design[i, k] / (high - low)
                design[i, k], carried = carried + (high - x) * share, (x - low) * share
            design[i, d] = carried
        for a in range(degree + 1):
            for k in range(degree + 1 - a):
                band[np.uint64(span - degree + a), k] += weights[i] * design[i, a] * design[i, a + k]
    for j in range(size):
        band[j, 0] = inverse = 1 / (ridge[j] + (band[j, 0] if band[j, 0] > 0 else 0.0))
        for a in range(1, degree + 1):
            if j + a < size:
                for k in range(degree + 1 - a):
                    band[j + a, k] -= inverse * band[j, a] * band[j, a + k]
            band[j, a] *= inverse


@lean
def _correct(
    weights: Floats,
    design: Floats,
    first: Ints,
    band: Floats,
    order: Order,
    values: Floats,
    lowest: float,
    steps: int,
    coef: Floats,  # in and out
    change: Floats,  # work
    fitted: Floats,  # out
) -> None:
    size = len(coef)
    for step in range(steps + 1):
        for j in range(size):
            change[j], coef[j] = 0.0, lowest if step == steps and coef[j] < lowest else coef[j]
        for i in range(len(values)):
            total = 0.0
            for k in range(len(order)):
                total += design[i, k] * coef[np.uint64(first[i] + k)]
            fitted[i], pull = total, weights[i] * (values[i] - total)
            for k in range(len(order) if step < steps else 0):
                change[np.uint64(first[i] + k)] += pull * design[i, k]
        if step == steps:
            return
        for j in range(size):
            for k in range(1, len(order)):
                if j + k < size:
                    change[j + k] -= band[j, k] * change[j]
        for back in range(size):
            j = size - 1 - back
            total = band[j, 0] * change[j]
            for k in range(1, len(order)):
                total -= band[j, k] * change[j + k] if k <= back else 0.0
            change[j], coef[j] = total, coef[j] + total
