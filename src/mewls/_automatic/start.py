"""First guesses that need no model: the inliers and the transform."""

from typing import Literal

import numpy as np
from scipy.ndimage import median_filter

from mewls._automatic.series import Clock, Transform
from mewls._support.arrays import Floats, Mask

MEDIAN_ROWS, SCALE_ROWS = 7, 41  # windows of the Hampel filter
HAMPEL_CUT = 4.0  # in median changes between rows, which for plain noise are about standard deviations
SPIKE_CUT = 3.0  # deviations
USUAL = 0.02, 0.95  # quantiles between which the noise may follow the level
LEAST_RANGE = 1.5  # the ratio of those levels, below which logarithms change too little to matter
LOG_PRICE = 5.0, 0.01  # log-likelihood that logarithms must earn: in all, and for each row


def running_median(values: Floats, window: int, ends: Literal["reflect", "edge"] = "reflect") -> Floats:
    half = min(window, len(values)) // 2
    return median_filter(np.pad(values, half, ends), 2 * half + 1, mode="nearest")[half : len(values) + half]


def hampel(clock: Clock, y: Floats, floor: float) -> Mask:
    """Rows that are not much farther from a running median than neighbours are from one another."""
    kept = []
    for piece in np.split(y, np.flatnonzero(clock.step < 0)[1:]):
        if len(piece) < 4:
            kept.append(np.ones(len(piece), bool))
            continue
        if len(piece) < MEDIAN_ROWS:  # the median of so few lags behind any slope
            piece = piece - np.median(np.diff(piece)) * np.arange(len(piece))
        changes = abs(np.diff(piece))
        moving = (
            np.flatnonzero(changes)
            if np.count_nonzero(changes) > 0.2 * len(changes)
            else np.arange(len(changes))
        )
        scale = np.interp(np.arange(len(piece)), moving + 0.5, running_median(changes[moving], SCALE_ROWS))
        if len(piece) < MEDIAN_ROWS:  # one spike makes half of the changes
            scale[:] = np.quantile(changes, 0.25)
        scale[: MEDIAN_ROWS // 2] *= 2  # a mirrored median lags behind a trend at the ends
        scale[-(MEDIAN_ROWS // 2) :] *= 2
        is_near = abs(piece - running_median(piece, MEDIAN_ROWS)) <= HAMPEL_CUT * np.maximum(scale, floor)
        kept.append(is_near | (len(piece) < MEDIAN_ROWS and np.count_nonzero(~is_near) > 1))
    return np.concatenate(kept)


def chord_residuals(time: Floats, z: Floats) -> Floats:
    """How far each row is from the line between its neighbours, scaled to the noise's deviation."""
    if len(z) < 3:
        return np.zeros(len(z))
    span = time[2:] - time[:-2]
    share = np.divide(time[1:-1] - time[:-2], span, out=np.full(len(span), 0.5), where=span > 0)
    residuals = (z[1:-1] - z[:-2] - share * (z[2:] - z[:-2])) / np.sqrt(1 + share**2 + (1 - share) ** 2)
    return np.pad(residuals, 1, "edge")


def unspiked(time: Floats, y: Floats, floor: float) -> Mask:
    """All rows but those far off their neighbours' chord, which a median misses on a slope."""
    if len(y) < 2 * MEDIAN_ROWS:
        return np.ones(len(y), bool)
    residuals = chord_residuals(time, y)
    sizes, beside = abs(residuals), np.pad(residuals, 1)
    is_spike = (
        (sizes >= np.maximum(abs(beside[2:]), abs(beside[:-2])))
        & (residuals * beside[2:] < 0)
        & (residuals * beside[:-2] < 0)
    )
    return ~is_spike | (0.6745 * sizes <= SPIKE_CUT * np.maximum(running_median(sizes, SCALE_ROWS), floor))


def choose_transform(time: Floats, y: Floats, zero: float, floor: float) -> Transform:
    """The shifted logarithm under which the inliers `y` scatter most evenly, if it beats `y` itself."""
    lasting = running_median(y, max(round(len(y) * (1 - USUAL[1]) * 2), MEDIAN_ROWS), "edge")
    low, high = min(np.quantile(y, USUAL[0]), lasting.min()), max(np.quantile(y, USUAL[1]), lasting.max())
    if low < zero - floor or high - zero <= LEAST_RANGE * (low - zero) or len(y) < 12:
        return Transform()
    positive = y[y > zero + floor] - zero
    if len(positive) < 12:
        return Transform()
    moves = np.diff(y) != 0
    moving = np.append(moves, True) | np.append(True, moves)

    def log_likelihood(transform: Transform) -> float:
        residuals = np.hypot(chord_residuals(time, transform(y)), floor * transform.slope(y))[moving]
        return float(np.log(transform.slope(y[moving]) / residuals.mean()).sum())

    # Where zeros occur, the pole keeps away from them by at least the smallest usual value.
    small, middle = np.quantile(positive, [0.05, 0.5])
    nearest = 0.0 if low - zero > 10 * floor else max(small, 5 * floor)
    shifts = [nearest, *(shift for shift in (middle / 4, middle, 4 * middle) if shift > nearest)]
    best = max((Transform(zero - shift, low, high) for shift in shifts), key=log_likelihood)
    price = LOG_PRICE[0] + LOG_PRICE[1] * len(y)
    return best if log_likelihood(best) > log_likelihood(Transform()) + price else Transform()
