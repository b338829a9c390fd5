"""Keeping the curve calm where there are no data."""

import numpy as np

from mewls._core.arrays import Floats
from mewls._core.basis import Basis


def calmed(basis: Basis, coef: Floats, variance: Floats, masses: Floats) -> Floats:
    """Draw the coefficients that no inlier touches toward the chord across their gap.

    The penalty alone would carry the slope and bend at a gap's edges far beyond the data's range. A
    coefficient keeps its departure from the chord only so far as it is known to within that range.
    """
    touched = np.zeros(basis.size)
    for k in range(basis.degree + 1):
        touched += np.bincount((basis.first + k) % basis.size, masses, basis.size)
    is_held = touched > 1e-9
    if is_held.all() or not is_held.any():
        return coef
    sites, period = basis.sites[: basis.size], float(np.ptp(basis.breaks)) if basis.periodic else None
    coef = coef.copy()
    for own, doubt in zip(coef, variance, strict=True):
        chord = np.interp(sites[~is_held], sites[is_held], own[is_held], period=period)
        reach = (np.ptp(own[is_held]) / 8) ** 2 + 1e-200
        own[~is_held] = chord + (own[~is_held] - chord) * reach / (reach + np.maximum(doubt[~is_held], 0))
    return coef
