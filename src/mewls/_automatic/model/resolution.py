"""What the values alone tell: the step to which they are rounded, and where they are at rest."""

from itertools import pairwise

import numpy as np

from mewls._inputs.scale import Scale
from mewls._support.arrays import Floats, Mask
from mewls._support.quick import changes, median, quantile

DUST = 1e-8  # values that differ by less than this share may be one value, after some arithmetic
ROUNDING = 0.3  # the deviation that rounding adds, in steps; readings one step apart are then never outliers
VALLEY = 10.0  # levels are parted by gaps this many times the usual one between quantiles
USUAL_GAP = 0.4  # as a quantile of those gaps; under a half, since many may lie between levels
LEVEL_SHARE, OTHER_LEVELS = 0.03, 0.12  # of the rows: on each level, and on all but the fullest
MARKS, ON_LEVELS = 200, 0.8  # quantiles in which levels are looked for; the share of them on one
FEWEST, RUN = 4, 3  # rows: that make a value recur; and that make a run
CROWDED = 5.0  # rows at a limit, over those at most other values
STRIDE = 2.0  # rounding steps by which a series must usually move, for a run of one value to mean more
STUCK_SHARE = 0.05  # of the rows at one value
BASELINE, FEWEST_STEPS = 50.0, 20  # a step over the usual change of a baseline; and steps that show it
FLICKER, REGULAR = 0.2, 0.75  # shares of the stays on a level: one row long, and as long as the last there
SAME_STEP = 0.01  # the share by which gaps between rounded values may differ
ADJACENT = 0.005  # the share of rows at values one step apart, which shows rounding


def noise_floor(x: Floats, values: Floats, scale: Scale) -> Floats:
    """The least noise of each scaled component."""
    steps = [
        max(_step(x, y, *unit), _spacing_of_levels(y), _step_on_baseline(y))
        for y, *unit in zip(values, scale.spread, scale.rounding, strict=True)
    ]
    return np.maximum(ROUNDING * np.array(steps), scale.rounding)


def tied(y: Floats, zero: float) -> Floats:
    """`y`, or if it holds a few recurring values but for their last digits, those values."""
    ordered = np.sort(y)
    gaps, dust = changes(ordered), DUST * abs(ordered[1:] - zero)
    is_dust = gaps <= dust
    if np.count_nonzero(gaps[is_dust]) < RUN or np.count_nonzero(is_dust[1:] > is_dust[:-1]) < 2:
        return y
    if np.mean(gaps[~is_dust] < 1e3 * dust[~is_dust]) > 0.1:  # chance has put values that close
        return y
    heads = ordered[np.append(True, ~is_dust)]
    return heads[heads.searchsorted(y, "right") - 1]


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
    stays = changes(hops.nonzero()[0])
    if not is_lattice or len(stays) < OTHER_LEVELS / 2 * len(hops) or len(stays) < RUN:
        return 0.0
    # Rounding flickers. Levels that last, or that take regular turns, are states of the signal.
    return step if np.mean(stays == 1) > FLICKER and np.mean(stays[2:] == stays[:-2]) < REGULAR else 0.0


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


def _step_on_baseline(y: Floats) -> float:
    """The step of a rounding from which a smooth baseline has since been taken.

    Most changes are then tiny, and the others are whole steps that often follow one another up or down.
    """
    moves = changes(y)
    moves = moves[abs(moves) > BASELINE * quantile(abs(moves), 0.55)]
    if len(moves) < FEWEST_STEPS:
        return 0.0
    step = quantile(abs(moves), 0.25)
    steps = abs(moves) / step
    is_whole = (abs(steps - np.rint(steps)) < 1 / VALLEY) & (steps > 0.5)
    is_stairs = np.mean(moves[1:] * moves[:-1] > 0) > 1 / 3 and np.count_nonzero(is_whole[steps > 1.5]) > RUN
    is_both_ways = abs(np.sign(moves[is_whole]).sum()) < is_whole.sum() / 2
    return step if is_stairs and is_both_ways and is_whole[steps < 3.5].mean() > ON_LEVELS else 0.0
