"""Weights from residuals, and their sums over a source of rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from operator import add
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import log_expit

from mewls._inputs.rows import Rows, Source
from mewls._splines.basis import Basis
from mewls._splines.kernel import ERROR, LEAST, MASS, SLOPE, sweep_kernel
from mewls._support import threads
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.jit import jit

PIECE = 1 << 16  # rows summed in one go; fixed, so that the thread count changes no bit of the answer
OUTLIER_WEIGHT = 1e-4  # the default of `outlier_tol`
_LARGEST = 300.0  # exponent; the weight is then nothing, and no square of it underflows
_known_pieces: WeakKeyDictionary[Basis, WeakKeyDictionary[Rows, tuple[Ints, Ints]]] = WeakKeyDictionary()


class Rule(NamedTuple):
    """The capped weights 1 / (1 + exp(multiplier q - offset)), for q a squared distance."""

    multiplier: float
    offset: float

    def weights(self, squares: Floats) -> Floats:
        return 1 / (1 + np.exp(np.minimum(self.multiplier * squares - self.offset, _LARGEST)))


@dataclass(frozen=True, eq=False)
class Weighting:
    """A curve and the rule that weights rows by their distance from it.

    With q = prior * sum(precision * residual^2) and a = offset - multiplier * q, the robustness
    weight is exp(a), as in the paper, or with `capped` exp(a) / (1 + exp(a)).
    """

    basis: Basis
    coef: Floats  # (s, size)
    precision: Floats  # (s, cells)
    multiplier: float = 0.0
    offset: float = 0.0
    capped: bool = False
    handicap: Floats | None = None  # (cells,), added to q; only pickles of version 1 have one
    side: int = 0  # for capped weights: with 1 only residuals above the curve count in q, with -1 only below

    @cached_property
    def poly(self) -> Floats:
        return self.basis.polynomials(self.coef)

    def compare(self, rows: Rows) -> tuple[Floats, Floats]:
        """The curve (s, m) and q (m,) at rows in any order."""
        fitted, cells = self.basis.evaluate(self.poly, rows.x)
        residuals = self.counted(rows.y - fitted)
        q = np.einsum("ji,ji,ji->i", residuals, residuals, self.precision.take(cells, axis=1))
        q = q if rows.prior is None else q * rows.prior
        return fitted, q if self.handicap is None else q + self.handicap[cells]

    def counted(self, residuals: Floats) -> Floats:
        return residuals * (self.side * residuals >= 0) if self.side else residuals

    def distances(self, rows: Rows) -> Floats:
        """q for each row, and 0 for one that the caller keeps."""
        q = self.compare(rows)[1]
        return q if rows.kept is None else np.where(rows.kept, 0.0, q)

    def doubtful(self, q: Floats) -> Mask:
        """The rows that could be a fault or a real event. Unless flagged, they are suspect."""
        return (self.multiplier * q > self.offset) & self.capped  # they have lost half of their weight

    def distances_in_pieces(self, rows: Rows) -> Iterator[Floats]:
        """`distances`, without holding them all."""
        return (self.distances(rows[start : start + PIECE]) for start in range(0, len(rows), PIECE))

    def weights(self, q: Floats) -> Floats:
        exponent = self.offset - self.multiplier * q
        return 1 / (1 + np.exp(np.minimum(-exponent, _LARGEST))) if self.capped else np.exp(exponent)

    def cut(self, least: float, tolerance: float) -> float:
        """The q beyond which a weight is below `tolerance` times the weight at q = `least`."""
        if self.multiplier == 0:
            return np.inf
        if not self.capped:
            return least - np.log(tolerance) / self.multiplier
        smallest = np.log(tolerance) + log_expit(self.offset - self.multiplier * least)
        return (self.offset - smallest + np.log1p(-np.exp(smallest))) / self.multiplier


@dataclass(frozen=True, eq=False)
class Sums:
    """What one sweep returns; v is the robustness weight, w = prior * v, and e the residual."""

    moments: Floats  # (cells, 2 degree + 1): sum of w u^k
    pulls: Floats  # (cells, s, degree + 2): sum of w e u^k, then sum of w e^2
    masses: Floats  # (cells,): sum of v
    mass: float  # sum of v
    error: float  # sum of v q
    slope: float  # sum of v q^2, or for capped weights of v (1 - v) q
    least: float  # the smallest q

    def __add__(self, other: "Sums") -> "Sums":
        added = {name: value + getattr(other, name) for name, value in vars(self).items()}
        return replace(Sums(**added), least=min(self.least, other.least))

    @property
    def squares(self) -> Floats:
        """Sum of w e^2, (s, cells)."""
        return self.pulls[:, :, -1].T

    def moved(self, change: Floats) -> "Sums":
        """The sums under the same weights, after the curve has moved by the polynomials `change`."""
        pulls = self.pulls.copy()
        _move(self.moments, change, pulls)
        return replace(self, pulls=pulls)


def sweep(source: Source, weighting: Weighting) -> Sums:
    """Weight every row of `source` and return the sums."""
    return source.reduce(partial(_sweep_rows, weighting), add)


def sum_over_pieces(sums: Callable[[Rows], Floats], rows: Rows) -> Floats:
    """The total of `sums` over pieces of `rows`, on the thread pool."""
    starts = range(0, len(rows), PIECE)
    return np.sum(threads.mapped(lambda start: sums(rows[start : start + PIECE]), starts, len(rows)), axis=0)


def _pieces(basis: Basis, rows: Rows) -> tuple[Ints, Ints]:
    """The rows that bound each piece, and its cell; kept for as long as both arguments live."""
    known = _known_pieces.setdefault(basis, WeakKeyDictionary())
    if rows not in known:
        starts = np.append(np.searchsorted(rows.x, basis.edges[:-1]), len(rows))
        splits = np.maximum(-(-np.diff(starts) // PIECE), 1)
        cell_of, heads = np.repeat(np.arange(basis.cells), splits), np.cumsum(splits) - splits
        bounds = starts[cell_of] + PIECE * (np.arange(len(cell_of)) - heads[cell_of])
        known[rows] = np.append(bounds, len(rows)), cell_of
    return known[rows]


def _sweep_rows(weighting: Weighting, rows: Rows) -> Sums:
    if rows.kept is not None and rows.kept.any():
        return _sweep_with_kept(weighting, rows, rows.kept)
    basis, m = weighting.basis, len(rows)
    bounds, cell_of = _pieces(basis, rows)
    count = len(cell_of)
    moments, totals = np.zeros((count, 2 * basis.degree + 1)), np.zeros((count, 4))
    pulls = np.zeros((count, len(rows.y), basis.degree + 2))
    kernel = sweep_kernel(basis.degree, weighting.capped)
    handicap = np.zeros(basis.cells) if weighting.handicap is None else weighting.handicap
    rule = (
        basis.edges,
        weighting.poly,
        weighting.precision,
        handicap,
        float(weighting.multiplier),
        float(weighting.offset),
        float(weighting.side),
    )

    def run(task: tuple[int, int]) -> None:
        a, b = task
        out = moments[a:b], pulls[a:b], totals[a:b]
        kernel(rows.x, rows.y, rows.prior, bounds[a : b + 1], cell_of[a:b], *rule, *out)

    if m > PIECE:
        task_rows = max(m // 16, 2 * PIECE)
        cuts = np.searchsorted(bounds[:-1], np.arange(0, m, task_rows))
        threads.for_each(run, list(pairwise([*cuts.tolist(), count])))
    else:
        run((0, count))

    masses = totals[:, MASS]
    if count > basis.cells:
        heads = np.searchsorted(cell_of, np.arange(basis.cells))
        moments, pulls, masses = (np.add.reduceat(sums, heads) for sums in (moments, pulls, masses))
    total = np.einsum("pk->k", totals[:, :LEAST]).tolist()
    least = float(totals[:, LEAST].min())
    return Sums(moments, pulls, masses, total[MASS], total[ERROR], total[SLOPE], least)


def _sweep_with_kept(weighting: Weighting, rows: Rows, kept: Mask) -> Sums:
    """Kept rows have the weight of a row on the curve, however far from it they are."""
    plain = replace(rows, kept=None)
    sums = _sweep_rows(replace(weighting, multiplier=0.0), plain[np.flatnonzero(kept)])
    sums = replace(sums, slope=0.0, least=0.0)
    return sums if kept.all() else sums + _sweep_rows(weighting, plain[np.flatnonzero(~kept)])


@jit
def _move(moments: Floats, change: Floats, pulls: Floats) -> None:
    order = change.shape[2]
    for cell in range(len(moments)):
        for j in range(len(change)):
            lost = 1e-15 * pulls[cell, j, order]  # to cancellation
            for k in range(order):
                shift = 0.0
                for a in range(order):
                    shift += moments[cell, k + a] * change[j, cell, a]
                pulls[cell, j, order] += change[j, cell, k] * (shift - 2.0 * pulls[cell, j, k])
                pulls[cell, j, k] -= shift
            pulls[cell, j, order] = max(pulls[cell, j, order], lost)


def count_beyond(sources: Sequence[Source], weightings: Sequence[Weighting], cut: float) -> int:
    """The number of rows with q above `cut`."""
    pairs = zip(sources, weightings, strict=True)
    return sum(source.reduce(partial(_count_beyond, weighting, cut), add) for source, weighting in pairs)


def farthest(sources: Sequence[Source], weightings: Sequence[Weighting], count: int) -> Floats:
    """The `count` largest values of q, largest first."""
    merge = partial(_largest, count)
    pairs = zip(sources, weightings, strict=True)
    found = [source.reduce(partial(_farthest, weighting, count), merge) for source, weighting in pairs]
    return np.sort(merge(*found))[::-1]


def _count_beyond(weighting: Weighting, cut: float, rows: Rows) -> int:
    return sum(int(np.count_nonzero(q > cut)) for q in weighting.distances_in_pieces(rows))


def _farthest(weighting: Weighting, count: int, rows: Rows) -> Floats:
    return _largest(count, *(_largest(count, q) for q in weighting.distances_in_pieces(rows)))


def _largest(count: int, *parts: Floats) -> Floats:
    values = np.concatenate(parts)
    return values if len(values) <= count else np.partition(values, -count)[-count:]
