"""Distances that were found for each row from the others, and so cannot be had from the curve."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from mewls._inputs.rows import Rows
from mewls._splines.model import spline_values
from mewls._splines.sweep import Weighting
from mewls._support.arrays import Floats, Ints, Mask

DOUBTFUL = 16.0  # the verdict gives a larger squared distance to the rows that it has doubts of


@dataclass(frozen=True, eq=False)
class Distances:
    """The squared distance and the score of known rows, found again by their values."""

    keys: Floats  # sorted; see `_keys`
    squares: Floats
    scores: Floats
    mixed: Floats | None = None  # if no rows tie, `keys` is x alone and this is the other part

    @classmethod
    def of(cls, rows: Rows, squares: Floats, scores: Floats) -> "Distances":
        if (rows.x[1:] > rows.x[:-1]).all():
            return cls(rows.x, squares, scores, _mixed(rows))
        order = np.argsort(keys := _keys(rows), kind="stable")
        return cls(keys[order], squares[order], scores[order])

    def find(self, rows: Rows) -> tuple[Ints, Mask]:
        """Each row's place in the table, and whether it has one."""
        keys = _keys(rows) if self.mixed is None else rows.x
        places = self.keys.searchsorted(keys[:1]) + np.arange(len(keys))  # most often they are a run
        if not np.array_equal(self.keys.take(places, mode="clip"), keys):
            places = self.keys.searchsorted(keys)
        places = np.minimum(places, len(self.keys) - 1)
        is_known = self.keys[places] == keys
        return places, is_known if self.mixed is None else is_known & (self.mixed[places] == _mixed(rows))


@dataclass(frozen=True, eq=False, kw_only=True)
class Lookup(Weighting):
    """A weighting whose q comes from a table; for a row that is not in it, from the curve as usual."""

    table: Distances

    def compare(self, rows: Rows) -> tuple[Floats, Floats]:
        fitted, (places, is_known) = self._curve(rows.x), self.table.find(rows)
        q, new = self.table.squares[places], (~is_known).nonzero()[0]
        if self.side:
            q *= self.counted(rows.y - fitted).any(axis=0)
        if len(new):
            squares = self.counted(rows.y[:, new] - fitted[:, new]) ** 2
            squares *= self.precision[:, self.basis.cells_at(rows.x[new])]
            q[new] = squares.sum(axis=0) * (1.0 if rows.prior is None else rows.prior[new])
        return fitted, q

    def doubtful(self, q: Floats) -> Mask:
        return q > DOUBTFUL

    def scores(self, rows: Rows, q: Floats) -> Floats:
        places, is_known = self.table.find(rows)
        return np.where(is_known, self.table.scores[places], np.sqrt(q))

    def _curve(self, x: Floats) -> Floats:
        """From only the knots that `x` reaches, since SciPy searches them from the first."""
        knots, degree, coef = self.basis.knots, self.basis.degree, self.basis.unrolled(self.coef)
        size = coef.shape[1]
        low, high = knots.searchsorted([x.min(), x.max()], "right") if len(x) else (0, size)
        start, stop = max(min(low, size) - degree - 1, 0), min(max(high, degree + 1), size)
        coef = np.ascontiguousarray(coef[:, start:stop].T)
        return spline_values(BSpline.construct_fast(knots[start : stop + degree + 1], coef, degree), x).T


def first_twins(rows: Rows) -> Ints | slice:
    """For each row, the first that a table could not tell from it."""
    if np.all(np.diff(rows.x) > 0):
        return slice(None)
    _, first, kinds = np.unique(_keys(rows), return_index=True, return_inverse=True)
    return first[kinds]


def _keys(rows: Rows) -> Floats:
    keys = rows.x.astype(complex)
    keys.imag = _mixed(rows)
    return keys


def _mixed(rows: Rows) -> Floats:
    """A mix of all values but x, which rows tied in x are unlikely to share."""
    mixed = rows.y[0]
    for j, values in enumerate([*rows.y[1:], *([] if rows.prior is None else [rows.prior])], 1):
        mixed = mixed + np.pi**j * values
    return mixed
