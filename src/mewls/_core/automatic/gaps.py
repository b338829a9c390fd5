"""Keeping the curve calm where there are no inliers."""

import numpy as np

from mewls._core.arrays import Floats
from mewls._core.automatic.mixture import Limits, Mixture
from mewls._core.automatic.settling import equations
from mewls._core.banded import quadratic_form
from mewls._core.basis import Basis
from mewls._core.sweep import Sums

HELD = 0.02  # the weight, in rows, from which a coefficient counts as held by the data
DISTURBANCE = 30.0  # the most that calming may add to the inliers' chi-square


def calmed(mixture: Mixture, coef: Floats, sums: Sums, limits: Limits, j: int) -> Floats:
    """Draw the coefficients of component `j` that no inlier holds toward the chord across their gap.

    The penalty alone would carry the slope and bend at a gap's edges far beyond the data's range. The
    pull is that of a prior a quarter of that range wide, so a curve that is well known across the gap stays.
    """
    basis, moments = mixture.frame.basis, sums.moments
    gram = basis.normal_equations(moments, sums.pulls[:, j], np.ones(basis.cells), mixture.frame.width)[0]
    is_loose = gram[:, 0] < HELD * moments[:, 0].sum() / sums.mass
    if is_loose.all() or not is_loose.any():
        return coef
    x = _where_inliers_are(basis, sums)
    values = basis.evaluate(basis.polynomials(coef[None]), x)[0][0]
    period = float(np.ptp(basis.breaks)) if basis.periodic else None
    chord = np.interp(basis.sites[: basis.size], x, values, period=period)
    middle, reach = (values.max() + values.min()) / 2, np.ptp(values) / 4 + np.sqrt(mixture.noise[j].max())

    calm = coef
    for firmness in 5.0 ** np.arange(8):
        pull = is_loose * firmness / reach**2
        step = equations(mixture, coef, sums, limits, j, pull)[0].solve(pull * (chord - coef))
        if quadratic_form(gram, step) > DISTURBANCE * mixture.variance[j].max():
            break
        calm = coef + step
        if np.all(abs(calm[is_loose] - middle) <= 2.5 * reach):
            break
    return calm


def _where_inliers_are(basis: Basis, sums: Sums) -> Floats:
    """Two places in each cell that has inliers: one standard deviation either side of their mean."""
    seen = sums.masses > min(0.5, sums.masses.max() / 2)
    mean, square = (sums.moments[seen, 1:3] / sums.moments[seen, :1]).T
    u = np.clip(mean[:, None] + np.outer(np.sqrt(np.maximum(square - mean**2, 0)), [-1, 1]), -1, 1)
    return (basis.centres[seen, None] + np.diff(basis.edges)[seen, None] / 2 * u).ravel()
