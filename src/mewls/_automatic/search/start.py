"""First guesses that need no model: the inliers and the transform."""

from itertools import pairwise

import numpy as np

from mewls._automatic.model.series import Clock, Transform
from mewls._support.arrays import Floats, Mask
from mewls._support.quick import changes, median, quantile, running_median, wide_median

MEDIAN_ROWS, SCALE_ROWS = 7, 41  # windows of the Hampel filter
HAMPEL_CUT = 4.0  # in median changes between rows, which for plain noise are about standard deviations
MOVING = 0.2  # if more than this share of the changes are not zero, those alone give the scale
SPIKE_CUT = 3.0 / 0.6745  # three deviations, in median sizes
USUAL = 0.02, 0.95  # quantiles between which the noise may follow the level
LEAST_RANGE = 1.5  # the ratio of those levels, below which logarithms change too little to matter
FEWEST_LOGS = 12  # rows that can show whether logarithms suit
LOG_PRICE = 5.0, 0.01  # log-likelihood that logarithms must earn: in all, and for each row
# In oversampled data a spike is a smooth peak, as wide as the ripples that are its noise.
WIDEST_RIPPLE, RIPPLE_ROWS = 6, (300, 4000)  # rows; and the fewest and the most that are looked at
RIPPLES = 3.0, 1.6, 0.1  # scatter at a stride: over that at 1, at least; at 4 strides and the range, at most


def hampel(clock: Clock, y: Floats, floor: float, side: int) -> Mask:
    """Rows that are not much farther from a running median than neighbours are from one another."""
    kept, half = np.ones(len(y), bool), MEDIAN_ROWS // 2
    for start, stop in pairwise([*(clock.step < 0).nonzero()[0].tolist(), len(y)]):
        if len(piece := y[start:stop]) <= half:
            continue
        if is_tiny := len(piece) < MEDIAN_ROWS:  # the median of so few lags behind any slope
            piece = piece - median(changes(piece)) * np.arange(len(piece), dtype=float)
        sizes: Floats = abs(changes(piece))
        rows = np.arange(len(piece))
        moving = sizes.nonzero()[0] if np.count_nonzero(sizes) > MOVING * len(sizes) else rows[:-1]
        scale = np.interp(rows, moving + 0.5, running_median(sizes[moving], SCALE_ROWS))
        if is_tiny:  # one spike makes half of the changes
            scale[:] = quantile(sizes, 0.25)
        scale[:half] *= 2  # a mirrored median lags behind a trend at the ends
        scale[-half:] *= 2
        residuals = piece - running_median(piece, MEDIAN_ROWS)
        is_far = (side * residuals if side else abs(residuals)) > HAMPEL_CUT * np.maximum(scale, floor)
        kept[start:stop] = ~is_far | (is_tiny and np.count_nonzero(is_far) > 1)
    return kept


def chord_residuals(time: Floats, z: Floats) -> Floats:
    """How far each row is from the line between its neighbours, scaled to the noise's deviation."""
    if len(time) < 3:
        return np.zeros(z.shape)
    share = (time[1:-1] - time[:-2] + 1e-300) / (time[2:] - time[:-2] + 2e-300)
    misses = z[..., 1:-1] - z[..., :-2] - share * (z[..., 2:] - z[..., :-2])
    misses /= np.sqrt(2 - 2 * share * (1 - share))
    return np.concatenate((misses[..., :1], misses, misses[..., -1:]), axis=-1)


def unspiked(time: Floats, y: Floats, floor: float, side: int) -> Mask:
    """All rows but those far off their neighbours' chord, which a median misses on a slope."""
    if len(y) < 2 * MEDIAN_ROWS:
        return np.ones(len(y), bool)
    residuals = chord_residuals(time, y)
    sizes, beside = abs(residuals), np.concatenate(([0.0], residuals, [0.0]))
    is_spike = (residuals * beside[2:] < 0) & (residuals * beside[:-2] < 0) & (side * residuals >= 0)
    is_spike &= sizes >= np.maximum(abs(beside[2:]), abs(beside[:-2]))
    return ~is_spike | (sizes <= SPIKE_CUT * np.maximum(running_median(sizes, SCALE_ROWS), floor))


def choose_transform(time: Floats, y: Floats, zero: float, floor: float) -> Transform:
    """The shifted logarithm under which the inliers `y` scatter most evenly, if it beats `y` itself."""
    positive = y[y > zero + floor] - zero
    if len(positive) < FEWEST_LOGS or y.max() - zero <= LEAST_RANGE * (y.min() - zero):
        return Transform()
    lasting = wide_median(y, max(round(len(y) * (1 - USUAL[1]) * 2), MEDIAN_ROWS), mirror=False)
    low, high = min(quantile(y, USUAL[0]), lasting.min()), max(quantile(y, USUAL[1]), lasting.max())
    if low < zero - floor or high - zero <= LEAST_RANGE * (low - zero):
        return Transform()
    # Where zeros occur, the pole keeps away from them by at least the smallest usual value.
    nearest = 0.0 if low - zero > 10 * floor else max(quantile(positive, 0.05), 5 * floor)
    shifts = [nearest, *(own for own in median(positive) * np.array([1 / 4, 1, 4]) if own > nearest)]
    options = [Transform(), *(Transform(zero - shift, low, high) for shift in shifts)]
    moves = np.concatenate(([True], changes(y) != 0, [True]))
    moving, slopes = moves[1:] | moves[:-1], np.array([own.slope(y) for own in options])
    misses = np.sqrt(
        chord_residuals(time, np.array([own(y) for own in options])) ** 2 + (floor * slopes) ** 2
    )
    gains = (np.log(slopes) * moving).sum(axis=1) - moving.sum() * np.log((misses * moving).sum(axis=1))
    gains[0] += LOG_PRICE[0] + LOG_PRICE[1] * len(y)
    return options[gains.argmax()]


def oversampling(x: Floats, y: Floats) -> int:
    """The rows to one independent reading, where the noise is small smooth ripples; otherwise 1."""
    if len(y) < RIPPLE_ROWS[0]:
        return 1

    def scatter(stride: int) -> float:
        return median(abs(chord_residuals(x[: RIPPLE_ROWS[1] : stride], y[: RIPPLE_ROWS[1] : stride])))

    scatters = [scatter(own + 1) for own in range(WIDEST_RIPPLE)]
    plateau, stride = max(scatters), int(np.argmax(scatters)) + 1
    if not 0 < RIPPLES[0] * scatters[0] < plateau or scatter(4 * stride) >= RIPPLES[1] * plateau:
        return 1
    return stride if plateau < RIPPLES[2] * (quantile(y, 0.98) - quantile(y, 0.02)) else 1
