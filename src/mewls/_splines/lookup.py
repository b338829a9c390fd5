"""Distances that were found for each row from the others, and so cannot be had from the curve."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from mewls._inputs.rows import Rows
from mewls._splines.model import spline_values
from mewls._splines.sweep import Weighting
from mewls._support.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Distances:
    """The squared distance and the score of known rows, found again by their values."""

    keys: Floats  # complex, sorted
    squares: Floats
    scores: Floats

    @classmethod
    def of(cls, rows: Rows, squares: Floats, scores: Floats) -> "Distances":
        keys = _keys(rows)
        order = slice(None) if np.all(np.diff(rows.x) > 0) else np.argsort(keys, kind="stable")
        return cls(keys[order], squares[order], scores[order])

    def find(self, rows: Rows) -> tuple[Ints, Mask]:
        """Each row's place in the table, and whether it has one."""
        keys = _keys(rows)
        places = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return places, self.keys[places] == keys


@dataclass(frozen=True, eq=False, kw_only=True)
class Lookup(Weighting):
    """A weighting whose q comes from a table; for a row that is not in it, from the curve as usual."""

    table: Distances

    def compare(self, rows: Rows) -> tuple[Floats, Floats]:
        spline = BSpline.construct_fast(
            self.basis.knots, np.ascontiguousarray(self.coef.T), self.basis.degree
        )
        fitted, (places, is_known) = spline_values(spline, rows.x).T, self.table.find(rows)
        q, new = self.table.squares[places], np.flatnonzero(~is_known)
        squares = (rows.y - fitted)[:, new] ** 2 * self.precision[:, self.basis.cells_at(rows.x[new])]
        q[new] = squares.sum(axis=0) * (1.0 if rows.prior is None else rows.prior[new])
        return fitted, q

    def scores(self, rows: Rows, q: Floats) -> Floats:
        places, is_known = self.table.find(rows)
        return np.where(is_known, self.table.scores[places], np.sqrt(q))


def first_twins(rows: Rows) -> Ints | slice:
    """For each row, the first that a table could not tell from it."""
    if np.all(np.diff(rows.x) > 0):
        return slice(None)
    _, first, kinds = np.unique(_keys(rows), return_index=True, return_inverse=True)
    return first[kinds]


def _keys(rows: Rows) -> Floats:
    """x, and as the imaginary part a mix of the other values that rows tied in x are unlikely to share."""
    keys = rows.x.astype(complex)
    for j, values in enumerate([*rows.y, *([] if rows.prior is None else [rows.prior])]):
        keys.imag += np.pi**j * values
    return keys
