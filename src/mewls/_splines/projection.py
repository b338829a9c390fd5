"""The spline nearest to values at given sites."""

import numpy as np
from scipy.interpolate import BSpline

from mewls._splines.banded import Cholesky
from mewls._splines.basis import Basis
from mewls._support.arrays import Floats

RIDGE = 1e-5  # against a site's weight: the pull toward straight lines, where sites leave the spline free


class Projection:
    """Weighted least squares on a basis that is not periodic, for sorted distinct `sites`.

    It corrects the polyline through the values by as little as it can, so there may be more coefficients
    than sites, and nothing swings where there are none.
    """

    def __init__(self, basis: Basis, sites: Floats, weights: Floats) -> None:
        self._sites, self._weights, order = sites, weights, basis.degree + 1
        self._design = BSpline.design_matrix(sites, basis.knots, basis.degree)
        values, first = self._design.data.reshape(-1, order), self._design.indices[::order]
        # A coefficient starts from the sites on its own side of any jump.
        knots = basis.knots
        starts = np.flatnonzero(knots[: basis.size] == knots[basis.degree : basis.degree + basis.size])
        heads = np.searchsorted(sites, knots[starts])
        piece = np.searchsorted(starts, np.arange(basis.size), side="right") - 1
        low, high = sites[heads], sites[np.append(heads[1:], len(sites)) - 1]
        self._places = np.clip(basis.sites, low[piece], high[piece])
        band = np.zeros((basis.size, order))
        for i in range(order):
            for k in range(order - i):
                band[:, k] += np.bincount(first + i, weights * values[:, i] * values[:, i + k], basis.size)
        band[:, 0] += RIDGE / np.interp(self._places, sites, 1 / weights)
        self._factor = Cholesky(band, cyclic=False)

    def __call__(self, values: Floats) -> Floats:
        """The coefficients."""
        coef = self.polyline(values)
        for _ in range(2):
            coef += self._factor.solve(self._design.T @ (self._weights * (values - self.evaluate(coef))))
        return coef

    def polyline(self, values: Floats) -> Floats:
        """Coefficients that follow `values` roughly, and stay within their range."""
        return np.interp(self._places, self._sites, values)

    def evaluate(self, coef: Floats) -> Floats:
        return self._design @ coef
