"""A logger that freezes holds all its sensors at once, so one that is plainly stuck gives away the others."""

from collections.abc import Sequence

import numpy as np

from mewls._screening.fill_codes import find_dropouts
from mewls._screening.runs import Runs
from mewls._screening.stuck import MIN_LENGTH, find_stuck
from mewls._support.arrays import Floats, Mask

MIN_OVERLAP = 0.8  # of the time that either of two runs covers, for them to be one event


def frozen_together(x: Floats, sensors: Sequence[Floats]) -> list[Mask]:
    """For each sensor, the rows where it holds one value over just the time that another is stuck."""
    found = [_long_runs(x, y) for y in sensors]
    events = np.concatenate([np.empty((0, 2)), *(spans[is_stuck] for spans, is_stuck in found)])
    frozen = []
    for y, (spans, is_stuck) in zip(sensors, found, strict=True):
        is_frozen = np.zeros(len(x), bool)
        for first, last in spans[~is_stuck & _coincide(spans, events)]:
            is_frozen |= (x >= first) & (x <= last) & ~np.isnan(y)
        frozen.append(is_frozen)
    return frozen


def _long_runs(x: Floats, y: Floats) -> tuple[Floats, Mask]:
    """The first and last x of each run that is long enough to be stuck, and whether it evidently is."""
    rows = np.flatnonzero(~np.isnan(y))
    rows = rows[np.lexsort([y[rows], x[rows]])]
    if len(rows) < MIN_LENGTH:
        return np.empty((0, 2)), np.empty(0, bool)
    x, runs = x[rows], Runs.of(x[rows], y[rows])
    long = np.flatnonzero(runs.lengths >= MIN_LENGTH)
    with np.errstate(all="ignore"):
        stuck = find_stuck(runs)
        stuck = np.union1d(stuck, find_dropouts(runs, stuck, side=0))
    return np.column_stack([x[runs.edges[long]], x[runs.edges[long + 1] - 1]]), np.isin(long, stuck)


def _coincide(spans: Floats, events: Floats) -> Mask:
    """Which of the sorted `spans` cover nearly the same time as one of the `events`."""
    does_coincide = np.zeros(len(spans), bool)
    if len(spans):
        nearest = np.maximum(spans[:, 0].searchsorted(events.mean(axis=1), "right") - 1, 0)
        later, earlier = np.maximum(spans[nearest], events), np.minimum(spans[nearest], events)
        shared, either = earlier[:, 1] - later[:, 0], later[:, 1] - earlier[:, 0]
        does_coincide[nearest[shared >= MIN_OVERLAP * either]] = True
    return does_coincide
