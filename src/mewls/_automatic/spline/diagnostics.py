"""Whether the residuals of all rows bear out a curve that was found on a sample."""

from dataclasses import replace
from functools import partial
from operator import add

import numpy as np

from mewls._inputs.rows import Rows, Source
from mewls._splines.sweep import Weighting, sum_over_pieces
from mewls._support.arrays import Floats
from mewls._support.quick import runs

CORRELATED = 0.02, 4.0  # neighbours' residuals show a missed signal above this correlation, and z score
SHORTEST_RUN, LONGEST_RUN = 3, 100  # rows of a peak that was flagged whole; longer ones are counted together
RARE = 0.01  # so few runs of some length are expected by chance, for one to count
BLOCKS, LIFTED = (16, 256), 7.0  # so do the residuals of so many rows, if their sum has this z score


def misses_something(source: Source, weighting: Weighting) -> bool:
    """Whether the residuals hold a signal too fast, or a peak too narrow, for a sample to have shown."""
    survey = partial(_survey, replace(weighting, side=0))
    peaks, pairs, *products = source.reduce(partial(sum_over_pieces, survey), add)
    lengths = source.reduce(partial(sum_over_pieces, partial(_gradual_runs, weighting)), add)
    # Scattered outliers make a run of n rows by chance as often as their share to the power n.
    by_chance = len(source) * (1 - (pairs / len(source)) ** 0.5) ** np.arange(len(lengths))
    peaks += np.any(lengths > np.where(by_chance < RARE, 0, np.inf))
    return bool(peaks or max(products) > max(CORRELATED[0] * pairs, CORRELATED[1] * np.sqrt(pairs)))


def _gradual_runs(weighting: Weighting, rows: Rows) -> Floats:
    """By length, the number of runs of outliers that leave the curve or return by degrees, as peaks do."""
    q = weighting.distances(rows)
    counts, found = np.zeros(LONGEST_RUN + 1), runs(q > weighting.cut(0.0, 0.5))
    found = found[(found[:, 1] - found[:, 0] >= SHORTEST_RUN) & (found[:, 0] > 0) & (found[:, 1] < len(q))]
    if len(found):
        distance = np.sqrt(q)
        height = np.maximum.reduceat(distance, found.ravel())[::2]
        gentlest = np.minimum(distance[found[:, 0]], distance[found[:, 1] - 1])
        np.add.at(counts, np.minimum(found[:, 1] - found[:, 0], LONGEST_RUN)[gentlest < height / 2], 1)
    return counts


def _survey(weighting: Weighting, rows: Rows) -> Floats:
    """The number of blocks off the curve and of neighbouring inliers; the sums of their signs' products."""
    sums, edge = np.zeros(2 + len(rows.y)), weighting.cut(0.0, 0.5)
    fitted, q = weighting.compare(rows)
    signs = np.sign(rows.y - fitted) * (is_inlier := q < edge)
    sums[1] += np.count_nonzero(is_inlier[1:] & is_inlier[:-1])
    sums[2:] += np.einsum("ji,ji->j", signs[:, 1:], signs[:, :-1])
    # A burst sets in at a stroke, but a missed peak lifts the inliers at its feet.
    so_far = np.cumsum(signs * np.sqrt(np.minimum(q, edge) / len(signs)), axis=1)
    for size in BLOCKS:
        sums[0] += np.count_nonzero(abs(so_far[:, size:] - so_far[:, :-size]) > LIFTED * size**0.5)
    return sums
