"""A ridge of points over an even background: the model behind every weight and test here.

Distances are in standard deviations of the ridge, and `q` is their square.
"""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from mewls._support.arrays import Floats, Mask

CORE, FLANK = (
    3.0,
    7.0,
)  # the ridge lies within the first, and the background is counted from there to the second
SHARPEST = 400.0  # at this contrast a weight is one half at 3.5 standard deviations
_PEAK = {1: np.sqrt(2 / np.pi), 2: 0.5}  # the normal density at 0, times the size of the unit ball
_ABSENT = 0.01  # the contrast in a gap
_STRETCH = 60  # points


def contrast(q: Floats, free: Mask, codimension: int, inner: float = CORE, most: float = SHARPEST) -> float:
    """The ridge's peak density over the background's.

    Points taken by another curve count as background, so that the hole they leave is no empty flank.
    """
    core = q < inner**2
    flank = np.count_nonzero(q < FLANK**2) - np.count_nonzero(core)
    room = FLANK**codimension - inner**codimension
    count = max(np.count_nonzero(core & free) - flank * inner**codimension / room, 0.5)
    return min(count * _PEAK[codimension] * room / (flank + 0.5), most)


def background_dimension(offsets: Floats, q: Floats) -> int:
    """Across the ridge: 2 in a volume, but 1 in the plane, and in space where the flank is a sheet."""
    flank = offsets[(q > CORE**2) & (q < FLANK**2)] if offsets.shape[1] == 3 else offsets[:0]
    if len(flank) < 4:
        return offsets.shape[1] - 1
    spread = np.linalg.eigvalsh(flank.T @ flank)
    return 1 if spread[-1] > 0.85 * spread.sum() else 2


def contrasts(along: Floats, q: Floats, free: Mask, codimension: int, overall: float) -> Floats:
    """The contrast around each point: `overall`, but less where the ridge fades, as in a gap."""
    order = np.argsort(along)
    order = order[q[order] < FLANK**2]
    if len(order) < 2 * _STRETCH:
        return np.full(len(q), overall)
    core = q[order] < CORE**2
    inside, flank = (uniform_filter1d(v.astype(float), _STRETCH) for v in (core & free[order], ~core))
    room = FLANK**codimension - CORE**codimension
    local = (inside * room / np.maximum(flank, 1e-9) - CORE**codimension) * _PEAK[codimension]
    result = np.interp(along, along[order], np.clip(2 * local, _ABSENT, overall))

    # A stray point in a gap has no flank to show it up, but it is far lonelier than those around.
    if len(on := order[core]) > 20:
        places = np.pad(along[on], 3, constant_values=(-np.inf, np.inf))
        apart = np.minimum(places[3:-3] - places[:-6], places[6:] - places[3:-3])
        is_lonely = apart > 7 * median_filter(apart, min(201, len(on)))
        result[np.interp(along, along[on], is_lonely) > 0.5] = _ABSENT
    return result


def odds(q: Floats, contrast: float | Floats) -> Floats:
    """The odds that a point belongs to the ridge."""
    return contrast * np.exp(-np.minimum(q, 200.0) / 2)


def best_end(along: Floats, gains: Floats, density: float) -> tuple[float, float]:
    """How far past 0 the ridge most likely goes, and the log likelihood ratio for that.

    Each point adds its `gain`, and each unit of length costs the `density` of points that it should hold.
    """
    order = np.argsort(along)
    order = order[along[order] > 0]
    ratio = np.append(0.0, np.cumsum(gains[order]) - density * along[order])
    last = int(ratio.argmax())
    return (float(along[order[last - 1]]) if last else 0.0), float(ratio[last])
