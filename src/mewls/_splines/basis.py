"""B-splines as polynomials on cells: the bridge between coefficients and the sweep's sums."""

from functools import cached_property
from typing import Any

import numpy as np

from mewls._support.arrays import Floats, Ints
from mewls._support.jit import inlined_early, jit
from mewls._support.quick import distinct

# A tuple of degree + 1 items. Its length is part of its type, so loops over it are unrolled.
Order = tuple[int, ...]


class Basis:
    """The B-splines of one degree on `breaks`: both ends once, and the interior knots between.

    Cells are the knot spans, cut further at `cuts`, so that the noise level may change inside a span.
    """

    def __init__(
        self, breaks: Floats, degree: int, periodic: bool = False, cuts: Floats | None = None
    ) -> None:
        self.breaks, self.degree, self.periodic = breaks, degree, periodic
        self.size = len(breaks) - 1 + (0 if periodic else degree)
        self.knots = self.extended(degree)
        self.breaks = self.knots[degree:-degree]
        self.edges = distinct(self.breaks) if cuts is None else distinct(self.breaks, cuts)
        self.cells, self._order = len(self.edges) - 1, (0,) * (degree + 1)

    def __reduce__(self) -> tuple[Any, ...]:
        return Basis, (self.breaks, self.degree, self.periodic, self.edges)

    def cut(self, cuts: Floats) -> "Basis":
        return Basis(self.breaks, self.degree, self.periodic, cuts) if len(cuts) else self

    def extended(self, after: int) -> Floats:
        """The full knot vector, with `after` knots beyond the upper end."""
        if not self.periodic:
            return np.concatenate(
                (self.breaks[:1].repeat(self.degree), self.breaks, self.breaks[-1:].repeat(after))
            )
        spans = len(self.breaks) - 1
        index = np.arange(-self.degree, spans + after + 1)
        inner = self.breaks[np.clip(index, 0, spans)]
        wrapped = self.breaks[index % spans] + (index // spans) * (self.breaks[-1] - self.breaks[0])
        return np.where((index < 0) | (index > spans), wrapped, inner)

    @cached_property
    def first(self) -> Ints:
        """Each cell's first B-spline."""
        return np.searchsorted(self.breaks, self.edges[:-1], side="right") - 1

    @cached_property
    def centres(self) -> Floats:
        """The middle of each cell."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @cached_property
    def sites(self) -> Floats:
        """Where each coefficient acts (the Greville abscissae), and one more for a periodic basis."""
        return greville(self.extended(self.degree + 1), self.degree)[: self.size + self.periodic]

    @cached_property
    def pieces(self) -> Floats:
        """`[cell, i, k]` is the coefficient of u^k in the cell's i-th B-spline."""
        pieces = np.zeros((self.cells, self.degree + 1, self.degree + 1))
        _cox_de_boor(self.knots, self.edges, self.first, pieces)
        return pieces

    def unrolled(self, values: Floats) -> Floats:
        """Per-coefficient values along axis 1, with a periodic basis' first ones repeated at the end."""
        return values[:, np.arange(self.size + self.degree) % self.size] if self.periodic else values

    def cells_at(self, x: Floats) -> Ints:
        """The cell that holds each of `x`, or the nearest."""
        return np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, self.cells - 1)

    def polynomials(self, coef: Floats) -> Floats:
        """`coef` of shape (s, size) as powers of u: (s, cells, degree + 1)."""
        poly = np.zeros((len(coef), self.cells, self.degree + 1))
        _expand(self.pieces, self.first, np.ascontiguousarray(coef), poly, self._order)
        return poly

    def evaluate(self, poly: Floats, x: Floats) -> tuple[Floats, Ints]:
        """Values (s, m) and cells (m,) at `x`, which lies in the domain, in any order."""
        values, cells = np.empty((len(poly), len(x))), np.empty(len(x), np.int64)
        _evaluate(self.edges, poly, np.require(x, requirements=["C", "W"]), values, cells, self._order)
        return values, cells

    def normal_equations(
        self, moments: Floats, pulls: Floats, scale: Floats, width: int
    ) -> tuple[Floats, Floats]:
        """A'WA, with `[i, k]` holding entry (i, i + k), and A'We, each cell weighted by `scale`."""
        gram, pull = np.zeros((self.size, width)), np.zeros(self.size)
        _assemble(
            self.pieces, self.first, moments, np.ascontiguousarray(pulls), scale, gram, pull, self._order
        )
        return gram, pull

    def leverage(self, moments: Floats, inverse: Floats) -> Floats:
        """Sum of w b' inverse b over each cell's rows, with b the B-splines at the row."""
        leverage = np.zeros(self.cells)
        _leverage(self.pieces, self.first, moments, inverse, leverage, self._order)
        return leverage


def greville(knots: Floats, degree: int) -> Floats:
    """Where each coefficient acts: the mean of its inner knots."""
    return np.convolve(knots[1:-1], np.ones(degree), "valid") / degree


@jit
def _cox_de_boor(knots: Floats, edges: Floats, first: Ints, pieces: Floats) -> None:
    """The three-term recursion, carried out on polynomials in u."""
    degree = pieces.shape[1] - 1
    for cell in range(len(first)):
        span, half = first[cell] + degree, (edges[cell + 1] - edges[cell]) / 2
        pieces[cell, 0, 0] = 1.0
        for d in range(1, degree + 1):
            for i in range(d - 1, -1, -1):
                low, high = knots[span - d + 1 + i], knots[span + 1 + i]
                at, rate = (edges[cell] - low + half) / (high - low), half / (high - low)
                for k in range(d, -1, -1):
                    share = at * pieces[cell, i, k] + (rate * pieces[cell, i, k - 1] if k else 0.0)
                    pieces[cell, i + 1, k] += share
                    pieces[cell, i, k] -= share


@jit
def _expand(pieces: Floats, first: Ints, coef: Floats, poly: Floats, order: Order) -> None:
    n = coef.shape[1]
    for j in range(len(coef)):
        for cell in range(len(first)):
            for i in range(len(order)):
                at = first[cell] + i
                c = coef[j, at if at < n else at % n]
                for k in range(len(order)):
                    poly[j, cell, k] += c * pieces[cell, i, k]


@jit
def _evaluate(edges: Floats, poly: Floats, x: Floats, values: Floats, cells: Ints, order: Order) -> None:
    cell = 0
    for i in range(len(x)):
        if not edges[cell] <= x[i] < edges[cell + 1]:
            cell, count = 0, len(edges) - 1
            while count > 1:
                half = count // 2
                cell += half if edges[cell + half] <= x[i] else 0
                count -= half
        u = 2.0 * (x[i] - edges[cell]) / (edges[cell + 1] - edges[cell]) - 1.0
        cells[i] = cell
        for j in range(len(poly)):
            f = 0.0
            for k in range(len(order) - 1, -1, -1):
                f = f * u + poly[j, cell, k]
            values[j, i] = f


@jit
def _assemble(
    pieces: Floats,
    first: Ints,
    moments: Floats,
    pulls: Floats,
    scale: Floats,
    gram: Floats,
    pull: Floats,
    order: Order,
) -> None:
    n = len(pull)
    for cell in range(len(first)):
        for i in range(len(order)):
            at = first[cell] + i
            at = at if at < n else at % n
            total = 0.0
            for b in range(len(order)):
                total += pieces[cell, i, b] * pulls[cell, b]
            pull[at] += scale[cell] * total
            for k in range(len(order) - i):
                gram[at, k] += scale[cell] * _product(pieces, moments, cell, i, i + k, len(order))


@jit
def _leverage(
    pieces: Floats, first: Ints, moments: Floats, inverse: Floats, leverage: Floats, order: Order
) -> None:
    n = len(inverse)
    for cell in range(len(first)):
        for i in range(len(order)):
            at = first[cell] + i
            at = at if at < n else at % n
            for k in range(len(order) - i):
                leverage[cell] += (
                    (2.0 if k else 1.0)
                    * inverse[at, k]
                    * _product(pieces, moments, cell, i, i + k, len(order))
                )


@inlined_early
def _product(pieces: Floats, moments: Floats, cell: int, i: int, j: int, order: int) -> float:
    """The sum of w B_i B_j over a cell's rows."""
    total = 0.0
    for b in range(order):
        against = 0.0
        for a in range(order):
            against += pieces[cell, i, a] * moments[cell, a + b]
        total += against * pieces[cell, j, b]
    return total
