"""The cleaned values: the readings that stand, and the curve in place of the others."""

import numpy as np

from mewls._splines.model import Model
from mewls._support.arrays import Floats, Mask

_ROUNDING = 1e-9  # relative; a gap of just `max_gap` is filled, whatever rounding has done to it


def cleaned(y: Floats, fitted: Floats, outliers: Mask, model: Model) -> Floats:
    """`y` with the curve in place of outliers and missing values, but never below what the data allow."""
    return np.where(outliers | np.isnan(y), np.maximum(fitted, model.lowest), y)


def in_long_gaps(x: Floats, is_replaced: Mask, max_gap: float) -> Mask:
    """The replaced values, (m, s), that lack a standing reading on one side, or lie between distant ones."""
    is_unfilled = np.zeros(is_replaced.shape, bool)
    for component, column in enumerate(is_replaced.T):
        standing = np.concatenate(([-np.inf], np.sort(x[~column]), [np.inf]))
        before = standing[standing.searchsorted(x[column], "right") - 1]
        after = standing[standing.searchsorted(x[column], "left")]
        gaps = after - before
        is_unfilled[column, component] = np.isinf(gaps) | (gaps > max_gap * (1 + _ROUNDING))
    return is_unfilled
