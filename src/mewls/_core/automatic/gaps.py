"""Keeping the curve calm where there are no inliers."""

import numpy as np

from mewls._core.arrays import Floats
from mewls._core.automatic.mixture import Limits, Mixture, equations
from mewls._core.sweep import Sums

HELD = 0.02  # the weight, in rows, from which a coefficient counts as held by the data


def calmed(mixture: Mixture, coef: Floats, sums: Sums, limits: Limits, j: int) -> Floats:
    """Draw the coefficients of component `j` that no inlier holds toward the chord across their gap.

    The penalty alone would carry the slope and bend at a gap's edges far beyond the data's range. The
    pull is that of a prior a quarter of that range wide, so a curve that is well known across the gap stays.
    """
    basis = mixture.frame.basis
    support = basis.normal_equations(
        sums.moments, sums.pulls[:, j], np.ones(basis.cells), mixture.frame.width
    )[0]
    is_held = support[:, 0] > HELD * sums.moments[:, 0].sum() / sums.mass
    if is_held.all() or not is_held.any():
        return coef
    # The chord joins the curve's values at the middle of the inliers in each cell.
    seen = sums.masses > min(0.5, sums.masses.max() / 2)
    x = basis.centres[seen] + np.diff(basis.edges)[seen] / 2 * sums.moments[seen, 1] / sums.moments[seen, 0]
    values = basis.evaluate(basis.polynomials(coef[None]), x)[0][0]
    period = float(np.ptp(basis.breaks)) if basis.periodic else None
    chord = np.interp(basis.sites[: basis.size], x, values, period=period)
    reach = np.ptp(values) / 4 + np.sqrt(mixture.noise[j].max())
    pull = ~is_held / reach**2
    for firmness in 5.0 ** np.arange(8):
        calm = coef + equations(mixture, coef, sums, limits, j, firmness * pull)[0].solve(
            firmness * pull * (chord - coef)
        )
        if np.all(
            abs(calm[~is_held] - (values.max() + values.min()) / 2) <= 0.5 * np.ptp(values) + reach / 2
        ):
            break
    return calm
