"""What the values alone tell: the step to which they are rounded, and codes that are no readings."""

from itertools import pairwise

import numpy as np

from mewls._inputs.rows import Rows
from mewls._inputs.scale import Scale
from mewls._support.arrays import Floats, Mask
from mewls._support.quick import changes, median, quantile

ROUNDING = 0.3  # the deviation that rounding adds, in steps; readings one step apart are then never outliers
VALLEY = 10.0  # levels are parted by gaps this many times the usual one between quantiles
USUAL_GAP = 0.4  # as a quantile of those gaps; under a half, since many may lie between levels
LEVEL_SHARE, OTHER_LEVELS = 0.03, 0.12  # of the rows: on each level, and on all but the fullest
MARKS, ON_LEVELS = 200, 0.8  # quantiles in which levels are looked for; the share of them on one
FEWEST, RUN = 4, 3  # rows: that make a value recur, or a curve; and that make a run
CROWDED = 5.0  # rows at a limit, over those at most other values
CODE_SHARE = 0.7  # of the rows; a value that more hold is no code
STRIDE = 2.0  # rounding steps by which a series must usually move, for a run of one value to mean more
STUCK_SHARE = 0.05  # of the rows at one value
SAME_STEP = 0.01  # the share by which gaps between rounded values may differ
ADJACENT = 0.005  # the share of rows at values one step apart, which shows rounding
CODE_DISTANCE = 50.0  # from the other values, in their 10 to 90% range; or from the next, in usual changes


def noise_floor(rows: Rows, scale: Scale) -> Floats:
    """The least noise of each scaled component."""
    steps = [
        max(_step(rows.x, y, *unit), _spacing_of_levels(y))
        for y, *unit in zip(rows.y, scale.spread, scale.rounding, strict=True)
    ]
    return np.maximum(ROUNDING * np.array(steps), scale.rounding)


def sentinels(rows: Rows, scale: Scale, side: int) -> Mask:
    """The rows that hold a code such as -9999: one value, again and again, far from all the others.

    A long outage would otherwise pass for a step in level.
    """
    is_code = np.zeros(len(rows), bool)
    for y, centre, spread in zip(rows.y, scale.centre, scale.spread, strict=True):
        for value in (y.min(), y.max()):
            count, is_zero = np.count_nonzero(y == value), abs(value * spread + centre) <= 1e-9 * abs(centre)
            if FEWEST <= count < CODE_SHARE * len(y) and not is_zero:
                low, middle, high = (quantile(y[y != value], share) for share in (0.1, 0.5, 0.9))
                if 0 < CODE_DISTANCE * (high - low) < abs(value - middle) and side * (value - middle) >= 0:
                    is_code |= y == value
        is_code |= _dropouts(y, side)
    return is_code & bool(is_code.any() and np.count_nonzero(changes(rows.x[~is_code])) + 1 >= FEWEST)


def _dropouts(y: Floats, side: int) -> Mask:
    """The runs of one value that the series falls to and comes back from at a stroke, if they are few."""
    moves = np.flatnonzero(changes(y))
    if len(moves) < RUN:
        return np.zeros(len(y), bool)
    sizes = changes(y)[moves]
    is_far = abs(sizes) > CODE_DISTANCE * median(abs(sizes))
    is_dropout = is_far[1:] & is_far[:-1] & (sizes[1:] * sizes[:-1] < 0) & (side * sizes[:-1] >= 0)
    if not (is_dropout := is_dropout & (changes(moves) >= RUN)).any():
        return np.zeros(len(y), bool)
    rows = np.repeat(np.pad(is_dropout, 1), np.diff(moves, prepend=-1, append=len(y) - 1))
    return rows & (rows.mean() < STUCK_SHARE)


def stuck(y: Floats, floor: float) -> Mask:
    """The rows at a limit or at rest: in a run of one value, or at one that far too many rows share.

    Where the series moves by single steps, equal values are only rounding.
    """
    is_same = changes(y) == 0
    if is_same.all() or median(abs(changes(y))[~is_same]) < STRIDE * floor / ROUNDING:
        return np.zeros(len(y), bool)
    is_stuck, ordered = np.zeros(len(y), bool), np.sort(y)
    for first in range(RUN):
        is_stuck[first : len(y) - RUN + 1 + first] |= is_same[1:] & is_same[:-1]
    edges = np.concatenate(([True], changes(ordered) > 0, [True])).nonzero()[0]
    most = max(STUCK_SHARE * len(y), FEWEST, CROWDED * quantile(changes(edges), 0.9))
    for value in ordered[edges[:-1][changes(edges) > most]]:
        is_stuck |= y == value
    return is_stuck


def _spacing_of_levels(y: Floats) -> float:
    """The step of a rounding with jitter: tight clusters of values, between which the rows keep changing."""
    marks = np.sort(y)[:: -(-len(y) // MARKS)]
    gaps = changes(marks)
    if np.count_nonzero(gaps) < 3:
        return 0.0
    valleys = np.flatnonzero(gaps > VALLEY * quantile(gaps[gaps > 0], USUAL_GAP))
    bounds, fewest = [0, *(valleys + 1).tolist(), len(marks)], max(LEVEL_SHARE * len(marks), FEWEST + 1)
    levels = [marks[a:b] for a, b in pairwise(bounds) if b - a >= fewest]
    levels = [own for own in levels if own[-1] > own[0]]  # one exact value is a code, or plain rounding
    if len(levels) < 2:
        return 0.0
    sizes = np.sort([0, *map(len, levels)]) / len(marks)
    if sizes.sum() < ON_LEVELS or sizes[:-1].sum() < OTHER_LEVELS:
        return 0.0
    centres = np.array([np.median(own) for own in levels])
    step = float(np.diff(centres).min())
    multiples, nearest = np.diff(centres) / step, np.searchsorted((centres[1:] + centres[:-1]) / 2, y)
    is_lattice = max(*map(np.std, levels), *abs(multiples - multiples.round()) * step / 2) < step / VALLEY
    hops = np.diff(nearest[abs(y - centres[nearest]) < step / 4]) != 0
    return step if is_lattice and hops.mean() > OTHER_LEVELS / 2 else 0.0


def _step(x: Floats, y: Floats, spread: float, rounding: float) -> float:
    """The spacing of the values that recur at different x; 0 if rounding leaves no such trace."""
    ordered = np.sort(y)
    edges = np.concatenate(([True], changes(ordered) > rounding, [True])).nonzero()[0]
    values, counts, heads = ordered[edges[:-1]], changes(edges), edges[:-1]
    recurs = counts > 1
    if not changes(x).all():
        x = x[y.argsort()]
        recurs = np.maximum.reduceat(x, heads) > np.minimum.reduceat(x, heads)
    if len(values) < 2 or counts[recurs].sum() < len(y) / 2:
        return 0.0
    gaps, support = np.diff(values), np.minimum(counts[1:], counts[:-1])
    by_size = np.argsort(gaps)
    step = float(gaps[by_size][np.searchsorted(np.cumsum(support[by_size]), support.sum() / 2)])
    # A rounded signal takes neighbouring values time and again; a few spikes off a constant do not.
    is_step = abs(gaps - step) < SAME_STEP * step
    if support[is_step].sum() < max(RUN, ADJACENT * len(y)):
        return 0.0
    is_brief = np.diff(np.flatnonzero(changes(y))) <= RUN
    if is_step.sum() < RUN and is_brief.sum() < RUN:  # a few levels that never flicker are true steps
        return 0.0
    if is_step.sum() >= 2:
        return step
    # Two levels alone could be a signal and a sentinel. Only their last decimal digit can tell.
    digit = 10.0 ** np.round(np.log10(step * spread))
    return step if abs(step * spread / digit - 1) < 1e-6 and digit <= 1 else 0.0
