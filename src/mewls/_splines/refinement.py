"""Knot insertion: the same spline on a finer basis."""

import numpy as np
from scipy import sparse

from mewls._splines.basis import Basis, greville
from mewls._support.arrays import Floats, Ints
from mewls._support.jit import lean

CLOSEST = 1e-6  # of its span; a new knot that is nearer to another is left out


def inner_points(breaks: Floats, pieces: Ints | int) -> Floats:
    """The points that cut each span between `breaks` into so many equal `pieces`."""
    counts = np.broadcast_to(pieces, len(breaks) - 1)
    span = np.repeat(np.arange(len(counts)), counts - 1)
    k = 1 + np.arange(len(span)) - np.searchsorted(span, span)
    return breaks[span] + np.diff(breaks)[span] * k / counts[span]


def refined(basis: Basis, knots: Floats) -> Basis:
    """`basis` with those of `knots` that it lacks. The result is not periodic."""
    breaks, knots = basis.breaks, np.sort(knots)
    at = np.searchsorted(breaks, knots).clip(1, len(breaks) - 1)
    room = np.minimum(knots - breaks[at - 1], breaks[at] - knots)
    room = np.minimum(room, np.diff(knots, prepend=-np.inf))
    is_new = room > CLOSEST * (breaks[at] - breaks[at - 1])
    breaks = np.insert(breaks, at[is_new], knots[is_new])
    return Basis(breaks, basis.degree, cuts=basis.edges)


def insertion(old: Floats, new: Floats, degree: int) -> sparse.csr_array:
    """The matrix from coefficients on `old` knots to those on `new` ones (the Oslo algorithm).

    Beyond the old domain it gives the end tangent, for which `new` must have the end `degree` times.
    """
    size, n = len(old) - degree - 1, len(new) - degree - 1
    span = np.clip(np.searchsorted(old, new[:n], side="right") - 1, degree, size - 1)
    near = [old[span + k] for k in range(1 - degree, degree + 1)]
    shares = np.zeros((degree + 1, n))
    shares[0] = 1.0
    for d in range(1, degree + 1):
        for i in range(d - 1, -1, -1):
            low, high = near[degree - d + i], near[degree + i]
            moved = shares[i] * ((new[d : d + n] - low) / (high - low))
            shares[i + 1] += moved
            shares[i] -= moved
    for rows, end, inner, step in (
        (new[1 : n + 1] < old[0], 0, 1, old[degree + 1] - old[0]),
        (new[degree : n + degree] > old[-1], degree, degree - 1, old[-degree - 2] - old[-1]),
    ):
        if rows.any():
            reach = degree * (greville(new, degree)[rows] - old[-1 if end else 0]) / step
            shares[:, rows] = 0.0
            shares[end, rows], shares[inner, rows] = 1 - reach, reach
    columns = (span - degree)[:, None] + np.arange(degree + 1)
    entries = shares.T.ravel(), columns.ravel(), np.arange(n + 1) * (degree + 1)
    matrix = sparse.csr_array(entries, shape=(n, size))
    matrix.eliminate_zeros()
    return matrix


def inserted_band(matrix: sparse.csr_array, band: Floats) -> Floats:
    """The covariance `band` of some coefficients, for those that `insertion` makes of them."""
    inserted = np.zeros((matrix.shape[0], band.shape[1]))
    starts, columns = (own.astype(np.int64) for own in (matrix.indptr, matrix.indices))
    _propagate(starts, columns, matrix.data, np.ascontiguousarray(band), inserted)
    return inserted


@lean
def _propagate(starts: Ints, columns: Ints, shares: Floats, band: Floats, inserted: Floats) -> None:
    n, width = inserted.shape
    for i in range(n):
        for k in range(min(width, n - i)):
            total = 0.0
            for a in range(starts[i], starts[i + 1]):
                for b in range(starts[i + k], starts[i + k + 1]):
                    first, last = min(columns[a], columns[b]), max(columns[a], columns[b])
                    if last - first < width:
                        total += shares[a] * shares[b] * band[first, last - first]
            inserted[i, k] = total
