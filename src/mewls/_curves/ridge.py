"""A ridge of points over an even background: the model behind every weight and test here.

Distances are in standard deviations of the ridge, and `q` is their square.
"""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from mewls._support.arrays import Floats, Mask

CORE = 3.0  # the ridge lies within this
EDGE = 3.5  # and so do nearly all of its own points, which a curve takes with it
OUTSIDE = 4.0  # beyond this, a point says nothing of the ridge even where the background is nearly empty
FLANK = 7.0  # the background is counted out to here
_Q_PER_DIMENSION = 3  # added to a limit on `q` in space, to keep about the same chi-squared tail
_MAX_CONTRAST = 400.0  # at this contrast a weight is one half at 3.5 standard deviations
_PEAK = {1: np.sqrt(2 / np.pi), 2: 0.5}  # the normal density at 0, times the size of the unit ball
_ABSENT = 0.01  # the contrast in a gap
_STRETCH = 60  # points over which a local contrast is averaged
_LOCAL_ALLOWANCE = 2  # a local contrast is noisy, so it counts only when this many times below the overall
_PSEUDOCOUNT = 0.5  # Jeffreys' prior for a Poisson count, so that an empty strip gives a finite ratio
_MIN_FLANK_SHARE = 1e-9  # the same guard for a running mean
_SHEET_POINTS, _SHEET_SHARE = 4, 0.85  # a flank is flat if so many have this share of variance on one axis
_MAX_Q = 200.0  # the odds are negligible here, and must not underflow

# A point is isolated if its k-th neighbour along the line is far more distant than is usual there.
_ISOLATION_K, _ISOLATION_RATIO = 3, 7
_ISOLATION_MIN_POINTS, _ISOLATION_WINDOW = 20, 201  # the fewest and the most points that say what is usual


def contrast(
    q: Floats, free: Mask, codimension: int, inner: float = CORE, most: float = _MAX_CONTRAST
) -> float:
    """The ridge's peak density over the background's.

    Points taken by another curve count as background, so that the hole they leave is no empty flank.
    """
    core = q < inner**2
    flank = np.count_nonzero(q < FLANK**2) - np.count_nonzero(core)
    flank_area = FLANK**codimension - inner**codimension
    count = max(np.count_nonzero(core & free) - flank * inner**codimension / flank_area, _PSEUDOCOUNT)
    return min(count * _PEAK[codimension] * flank_area / (flank + _PSEUDOCOUNT), most)


def background_dimension(offsets: Floats, q: Floats) -> int:
    """Across the ridge: 2 in a volume, but 1 in the plane, and in space where the flank is a sheet."""
    flank = offsets[(q > CORE**2) & (q < FLANK**2)] if offsets.shape[1] == 3 else offsets[:0]
    if len(flank) < _SHEET_POINTS:
        return offsets.shape[1] - 1
    spread = np.linalg.eigvalsh(flank.T @ flank)
    return 1 if spread[-1] > _SHEET_SHARE * spread.sum() else 2


def contrasts(along: Floats, q: Floats, free: Mask, codimension: int, overall: float) -> Floats:
    """The contrast around each point: `overall`, but less where the ridge fades, as in a gap."""
    order = np.argsort(along)
    order = order[q[order] < FLANK**2]
    if len(order) < 2 * _STRETCH:
        return np.full(len(q), overall)
    core = q[order] < CORE**2
    inside, flank = (uniform_filter1d(v.astype(float), _STRETCH) for v in (core & free[order], ~core))
    flank_area = FLANK**codimension - CORE**codimension
    ratio = inside * flank_area / np.maximum(flank, _MIN_FLANK_SHARE)
    local = (ratio - CORE**codimension) * _PEAK[codimension]
    result = np.interp(along, along[order], np.clip(_LOCAL_ALLOWANCE * local, _ABSENT, overall))

    # A stray point in a gap has no flank to show it up, but it is far more isolated than those around.
    if len(on := order[core]) > _ISOLATION_MIN_POINTS:
        places = np.pad(along[on], _ISOLATION_K, constant_values=(-np.inf, np.inf))
        apart = np.minimum(along[on] - places[: len(on)], places[-len(on) :] - along[on])
        is_isolated = apart > _ISOLATION_RATIO * median_filter(apart, min(_ISOLATION_WINDOW, len(on)))
        result[np.interp(along, along[on], is_isolated) > 0.5] = _ABSENT
    return result


def q_limit(width: float, codimension: int) -> float:
    """The `q` that holds about as much of a ridge as `width` does in the plane."""
    return width**2 + _Q_PER_DIMENSION * (codimension - 1)


def odds(q: Floats, contrast: float | Floats) -> Floats:
    """The odds that a point belongs to the ridge."""
    return contrast * np.exp(-np.minimum(q, _MAX_Q) / 2)


def best_end(along: Floats, gains: Floats, density: float) -> tuple[float, float]:
    """How far past 0 the ridge most likely goes, and the log likelihood ratio for that.

    Each point adds its `gain`, and each unit of length costs the `density` of points that it should hold.
    """
    order = np.argsort(along)
    order = order[along[order] > 0]
    ratio = np.append(0.0, np.cumsum(gains[order]) - density * along[order])
    last = int(ratio.argmax())
    return (float(along[order[last - 1]]) if last else 0.0), float(ratio[last])
