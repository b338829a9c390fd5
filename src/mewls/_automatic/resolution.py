"""What the values alone tell: the step to which they are rounded, and codes that are no readings."""

import numpy as np

from mewls._inputs.rows import Rows
from mewls._inputs.scale import Scale
from mewls._support.arrays import Floats, Mask

ROUNDING = 0.3  # the deviation that rounding adds, in steps; readings one step apart are then never outliers
VALLEY = 10.0  # levels are parted by gaps this many times the usual one between quantiles
LEVEL_SHARE, OTHER_LEVELS = 0.03, 0.12  # of the rows: on each level, and on all but the fullest
STRIDE = 2.0  # rounding steps by which a series must usually move, for a run of one value to mean more
STUCK_SHARE = 0.05  # of the rows at one value
CODE_DISTANCE = 50.0  # from the other values, in their 10 to 90% range; or from the next, in usual changes


def noise_floor(rows: Rows, scale: Scale) -> Floats:
    """The least noise of each scaled component."""
    steps = [
        max(_step(rows.x, y, *unit), _spacing_of_levels(y))
        for y, *unit in zip(rows.y, scale.spread, scale.rounding, strict=True)
    ]
    return np.maximum(ROUNDING * np.array(steps), scale.rounding)


def sentinels(rows: Rows, scale: Scale) -> Mask:
    """The rows that hold a code such as -9999: one value, again and again, far from all the others.

    A long outage would otherwise pass for a step in level.
    """
    is_code = np.zeros(len(rows), bool)
    for y, centre, spread in zip(rows.y, scale.centre, scale.spread, strict=True):
        for value in (y.min(), y.max()):
            others = y[y != value]
            if 4 <= len(y) - len(others) < 0.7 * len(y) and abs(value * spread + centre) > 1e-9 * abs(centre):
                low, middle, high = np.quantile(others, [0.1, 0.5, 0.9])
                is_code |= (y == value) & (0 < CODE_DISTANCE * (high - low) < abs(value - middle))
        is_code |= _dropouts(y)
    return is_code if is_code.any() and len(np.unique(rows.x[~is_code])) >= 4 else np.zeros(len(rows), bool)


def _dropouts(y: Floats) -> Mask:
    """The runs of one value that the series falls to and comes back from at a stroke, if they are few."""
    moves = np.flatnonzero(np.diff(y))
    if len(moves) < 3:
        return np.zeros(len(y), bool)
    sizes, lengths = np.diff(y)[moves], np.diff(moves)
    is_far = abs(sizes) > CODE_DISTANCE * np.median(abs(sizes))
    is_dropout = is_far[1:] & is_far[:-1] & (np.sign(sizes[1:]) != np.sign(sizes[:-1])) & (lengths >= 3)
    rows = np.repeat(np.pad(is_dropout, 1), np.diff(moves, prepend=-1, append=len(y) - 1))
    return rows & (rows.mean() < STUCK_SHARE)


def stuck(y: Floats, floor: float) -> Mask:
    """The rows at a limit or at rest: in a run of one value, or at one that far too many rows share.

    Where the series moves by single steps, equal values are only rounding.
    """
    is_same = np.diff(y) == 0
    if is_same.all() or np.median(abs(np.diff(y))[~is_same]) < STRIDE * floor / ROUNDING:
        return np.zeros(len(y), bool)
    values, counts = np.unique(y, return_counts=True)
    in_run = np.convolve(np.append(is_same[1:] & is_same[:-1], False), np.ones(3))[: len(y)] > 0
    return in_run | np.isin(y, values[counts > max(STUCK_SHARE * len(y), 4, 5 * np.quantile(counts, 0.9))])


def _spacing_of_levels(y: Floats) -> float:
    """The step of a rounding with jitter: tight clusters of values, between which the rows keep changing."""
    marks = np.sort(y)[:: -(-len(y) // 200)]
    gaps = np.diff(marks)
    if np.count_nonzero(gaps) < 3:
        return 0.0
    valleys = np.flatnonzero(gaps > VALLEY * np.quantile(gaps[gaps > 0], 0.4))
    levels = [own for own in np.split(marks, valleys + 1) if len(own) >= max(LEVEL_SHARE * len(marks), 5)]
    levels = [own for own in levels if own[-1] > own[0]]  # one exact value is a code, or plain rounding
    sizes = np.sort([0, *map(len, levels)]) / len(marks)
    if sizes.sum() < 0.8 or sizes[:-1].sum() < OTHER_LEVELS:
        return 0.0
    centres = np.array([np.median(own) for own in levels])
    step = float(np.diff(centres).min())
    multiples, nearest = np.diff(centres) / step, np.searchsorted((centres[1:] + centres[:-1]) / 2, y)
    is_lattice = max(*map(np.std, levels), *abs(multiples - multiples.round()) * step / 2) < step / VALLEY
    changes = np.diff(nearest[abs(y - centres[nearest]) < step / 4]) != 0
    return step if is_lattice and changes.mean() > OTHER_LEVELS / 2 else 0.0


def _step(x: Floats, y: Floats, spread: float, rounding: float) -> float:
    """The spacing of the values that recur at different x; 0 if rounding leaves no such trace."""
    order = np.argsort(y, kind="stable")
    heads = np.flatnonzero(np.diff(y[order], prepend=-np.inf) > rounding)
    values, counts = y[order][heads], np.diff(np.append(heads, len(y)))
    recurs = np.maximum.reduceat(x[order], heads) > np.minimum.reduceat(x[order], heads)
    if len(values) < 2 or counts[recurs].sum() < 0.5 * len(y):
        return 0.0
    gaps, support = np.diff(values), np.minimum(counts[1:], counts[:-1])
    by_size = np.argsort(gaps)
    step = float(gaps[by_size][np.searchsorted(np.cumsum(support[by_size]), support.sum() / 2)])
    # A rounded signal takes neighbouring values time and again; a few spikes off a constant do not.
    is_step = abs(gaps - step) < 0.01 * step
    if support[is_step].sum() < max(3, 0.005 * len(y)):
        return 0.0
    is_brief = np.diff(np.flatnonzero(np.diff(y))) <= 3
    if is_step.sum() < 3 and is_brief.sum() < 3:  # a few levels that never flicker are true steps
        return 0.0
    if is_step.sum() >= 2:
        return step
    # Two levels alone could be a signal and a sentinel. Only their last decimal digit can tell.
    digit = 10.0 ** np.round(np.log10(step * spread))
    return step if abs(step * spread / digit - 1) < 1e-6 and digit <= 1 else 0.0
