"""A variance that is constant in stretches, with a change only where the data insist on one."""

import numpy as np

from mewls._core.arrays import Floats, Ints, Mask
from mewls._core.jit import jit

_LEVELS = 48  # candidate variances around a stretch's own, each twice the last


def changes(values: Floats | Ints) -> Mask:
    """Where each constant stretch of `values` begins."""
    heads = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=heads[1:])
    return heads


def pooled(counts: Floats, squares: Floats, heads: Mask) -> Floats:
    """For each entry, the sum of squares over the sum of counts in its stretch."""
    stretch = np.cumsum(heads) - 1
    return (np.bincount(stretch, squares) / np.maximum(np.bincount(stretch, counts), 1e-12))[stretch]


def split(counts: Floats, squares: Floats, heads: Mask, cost: float, smallest: float) -> Mask:
    """Cut the stretches that begin at `heads` wherever the log-likelihood gains more than `cost`.

    Entry i is a sum of `squares[i]` with `counts[i]` degrees of freedom. No new stretch has fewer
    than `smallest`.
    """
    found, bounds = heads.copy(), np.append(np.flatnonzero(heads), len(heads))
    work = np.empty((len(heads), _LEVELS), np.uint8), np.empty((4, max(len(heads), _LEVELS)))
    _split(counts, squares, bounds, cost, smallest, found, *work)
    return found


@jit
def _split(
    counts: Floats,
    squares: Floats,
    bounds: Ints,
    cost: float,
    smallest: float,
    heads: Mask,
    origin: Ints,
    work: Floats,
) -> None:
    loss, inverse, stack_counts, stack_squares = work[0], work[1], work[2], work[3]
    for stretch in range(len(bounds) - 1):
        start, stop = bounds[stretch], bounds[stretch + 1]
        count, square = 1e-300, 1e-300
        for i in range(start, stop):
            count, square = count + counts[i], square + squares[i]

        # Viterbi over a grid of variances proposes the cuts.
        inverse[0] = count / square * 2.0**28
        for k in range(_LEVELS):
            loss[k], inverse[k] = 0.0, inverse[k - 1] / 2 if k else inverse[0]
        best = 0
        for i in range(start, stop):
            switched, log_step, half = loss[best] + cost, 0.34657359 * counts[i], 0.5 * squares[i]
            held, better = loss[best] + log_step * best + half * inverse[best], 0
            for k in range(_LEVELS):
                origin[i, k] = k if loss[k] <= switched else best
                loss[k] = min(loss[k], switched) + log_step * k + half * inverse[k]
                better += loss[k] < held - 1e-9
            for k in range(_LEVELS if better else 0):
                best = k if loss[k] < loss[best] else best
        for i in range(stop - 1, start, -1):
            heads[i], best = origin[i, best] != best, int(origin[i, best])

        # The exact likelihood ratio then drops those that only the grid's coarseness made.
        depth, i = 0, start
        while i < stop:
            head, count, square = i, 1e-300, 1e-300
            while i < stop and (i == head or not heads[i]):
                count, square, i = count + counts[i], square + squares[i], i + 1
            while depth:
                other_count, other_square = stack_counts[depth - 1], stack_squares[depth - 1]
                joint = (square + other_square) / (count + other_count)
                gain = count * np.log(joint * count / square) + other_count * np.log(
                    joint * other_count / other_square
                )
                if gain > 2 * cost and min(count, other_count) >= smallest:
                    break
                heads[head] = False
                while not heads[head]:
                    head -= 1
                count, square, depth = count + other_count, square + other_square, depth - 1
            stack_counts[depth], stack_squares[depth], depth = count, square, depth + 1
