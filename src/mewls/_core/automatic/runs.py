"""Runs of rejected rows: bursts of faulty readings, or places where the curve has gone astray."""

import numpy as np
from numpy.typing import NDArray

from mewls._core.arrays import Ints, Mask

LONGEST_BURST = 0.05  # as a share of the rows
MOST_IN_BURSTS = 0.2


def all_runs(mask: Mask) -> Ints:
    """Start and stop, (runs, 2), of each run in `mask`."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def long_runs(rejected: Mask, chance: float = 0.02) -> Ints:
    """The runs too long to be chance among the other rejected rows."""
    runs = all_runs(rejected)
    lengths = runs[:, 1] - runs[:, 0]
    share = (len(runs) + 1) / (
        len(rejected) - lengths.sum() + 2
    )  # how often an inlier's successor is rejected
    return runs[lengths >= max(3, np.log(chance / (len(runs) + 1)) / np.log(min(share, 0.95)) + 1)]


def are_bursts(runs: Ints, distance: NDArray[np.floating]) -> Mask:
    """Which runs are short, and leave the curve or come back to it at a stroke.

    A real peak or bend grows out of the curve, so its run begins and ends with its nearest rows.
    """
    m = len(distance)
    is_burst = runs[:, 1] - runs[:, 0] <= max(LONGEST_BURST * m, 3)
    for k in np.flatnonzero(is_burst):
        start, stop = runs[k]
        inside = distance[start:stop]
        middle = np.partition(inside, len(inside) // 2)[len(inside) // 2]
        rises = [
            inside[0] - distance[start - 1] if start else 0,
            inside[-1] - distance[stop] if stop < m else 0,
        ]
        is_burst[k] = max(rises) > 0.7 * middle and (min(rises) > 0.5 * middle or start == 0 or stop == m)
    return is_burst & (np.diff(runs[is_burst]).sum() <= MOST_IN_BURSTS * m)


def cover(runs: Ints, m: int) -> Mask:
    """The rows that lie in `runs`."""
    return (
        np.cumsum(np.bincount(runs[:, 0], minlength=m + 1) - np.bincount(runs[:, 1], minlength=m + 1))[:m] > 0
    )
