"""A first guess at the inliers, from running medians."""

import numpy as np
from scipy.ndimage import median_filter

from mewls._core.arrays import Floats, Mask
from mewls._core.rows import Rows


def running_median(values: Floats, window: int) -> Floats:
    """Along each row of `values`; the window is made odd, and no longer than the row."""
    window = min(window, values.shape[1] - 1) | 1
    return np.array([median_filter(row, window, mode="mirror") for row in values])


def near_median(rows: Rows, pieces: Floats, floor: Floats, window: int, scale_window: int) -> Mask:
    """Rows that are no farther from a running median than neighbours are from one another."""
    kept = []
    for y in np.split(rows.y, np.searchsorted(rows.x, pieces), axis=1):
        if y.shape[1] < 3:
            kept.append(np.ones(y.shape[1], bool))
            continue
        scale = np.maximum(running_median(abs(np.diff(y)), scale_window), floor[:, None])
        scale = np.append(scale, scale[:, -1:], axis=1)
        scale[:, : window // 2] *= 2  # a mirrored median lags behind a trend at the ends
        scale[:, -(window // 2) :] *= 2
        kept.append(np.all(abs(y - running_median(y, window)) <= 3 * scale, axis=0))
    return np.concatenate(kept)
