"""The nearest point that meets linear conditions, in linear time, since they and the metric are banded."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mewls._splines.banded import Cholesky, unwrapped
from mewls._splines.interior_point import minimise
from mewls._support.arrays import Floats, Ints, Mask

GAP = 1e-8, 1e-3  # slack times multiplier at the end, in squared standard errors: for few unknowns, and many
SHORTFALL, HOPELESS = 1e-13, 1e-7  # of the unknowns' size: by which a condition is met, and cannot be met
PROXIMAL = 1e-9, 1e-19  # for equalities and inequalities, against a row's variance if nothing in it cancelled
SOFTEST = 1e-4  # the most that it may be of the row's true variance
CANCELLED = 1e-13  # of that variance: a smaller one is rounding
STARTS = 10.0, 1e5, 1e9  # first slacks, over the worst violation; a long run of active rows needs a wide one
WHOLE, MARGIN = 2000, 6  # with more unknowns, only those within this many of a violation move at first
UNMOVED = 0.01  # standard errors; a larger move at the edge of such a window widens it


class InfeasibleError(Exception):
    """Nothing meets all the conditions."""


@dataclass(frozen=True, eq=False)
class Conditions:
    """Row r reads sum(stencil[r, k] * c[(first[r] + k) % size]) >= right[r]; the first few with equality."""

    first: Ints  # (m,)
    stencil: Floats  # (m, width)
    right: Floats  # (m,)
    equalities: int
    size: int

    @classmethod
    def of(cls, rows: sparse.csr_array, right: Floats, equalities: int, size: int) -> "Conditions":
        """From a matrix with no empty row, whose columns may run on past `size` and so wrap around."""
        rows.sort_indices()
        first, row = rows.indices[rows.indptr[:-1]], np.repeat(np.arange(len(right)), np.diff(rows.indptr))
        offsets = rows.indices - first[row]
        stencil = np.zeros((len(right), offsets.max(initial=0) + 1))
        stencil[row, offsets] = rows.data
        return cls(first.astype(np.int64), stencil, right, equalities, size)

    def __getitem__(self, rows: Ints) -> "Conditions":
        """For `rows` in increasing order."""
        equalities = int(np.searchsorted(rows, self.equalities))
        return Conditions(self.first[rows], self.stencil[rows], self.right[rows], equalities, self.size)

    @cached_property
    def columns(self) -> Ints:
        return (self.first[:, None] + np.arange(self.stencil.shape[1])) % self.size

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return _rows(self.stencil, self.columns, self.size)

    @cached_property
    def products(self) -> sparse.csr_array:
        """Row r is the flattened band, as wide as the stencil, of that row's outer product with itself."""
        width = self.stencil.shape[1]
        i, j = np.triu_indices(width)
        entries = self.columns[:, i] * width + (j - i)
        return _rows(self.stencil[:, i] * self.stencil[:, j], entries, self.size * width)

    def shortfalls(self, point: Floats) -> Floats:
        """By how much `point` misses each row; negative where it has room."""
        short = self.right - self.matrix @ point
        short[: self.equalities] = abs(short[: self.equalities])
        return short

    def unmet(self, point: Floats) -> Mask:
        """The rows that `point` misses by more than rounding."""
        return self.shortfalls(point) > SHORTFALL * self.sizes(point)

    def sizes(self, point: Floats) -> Floats:
        """What each row would be if nothing in it cancelled. The unknowns are scaled to about 1 or more."""
        return np.einsum("rk,rk->r", abs(self.stencil), np.maximum(abs(point), 1.0)[self.columns])

    def added(self, band: Floats, strength: Floats) -> Floats:
        """`band` plus each row's outer product times its `strength`."""
        width = self.stencil.shape[1]
        total = widened(band, width)
        total[:, :width] += (self.products.T @ strength).reshape(-1, width)
        return total

    def variances(self, covariance: Floats) -> Floats:
        """Of each row's value, for the unknowns' `covariance` band."""
        width = self.stencil.shape[1]
        return self.products @ (covariance[:, :width] * np.where(np.arange(width), 2.0, 1.0)).ravel()


def widened(band: Floats, width: int) -> Floats:
    """A copy of `band` that is at least so wide."""
    wide = np.zeros((len(band), max(width, band.shape[1])))
    wide[:, : band.shape[1]] = band
    return wide


def nearest(band: Floats, cyclic: bool, point: Floats, conditions: Conditions) -> Floats:
    """Minimise (c - point)' H (c - point) over the c that meet `conditions`.

    H is the `band`, and should be an inverse covariance, since the tolerances are in standard errors.
    """
    if not (unmet := conditions.unmet(point)).any():
        return point
    band, n = widened(band, conditions.stencil.shape[1]), len(point)
    unmet[: conditions.equalities] = True
    seeds, margin = conditions.columns[unmet].ravel(), MARGIN
    while n > WHOLE and not cyclic:
        so_far = np.append(0, np.cumsum(np.bincount(seeds, minlength=n)))
        index = np.arange(n)
        moves = so_far[np.minimum(index + margin + 1, n)] > so_far[np.maximum(index - margin, 0)]
        if moves.mean() > 0.5:
            break
        found, strained = _within(band, point, conditions, moves)
        if not len(strained):
            return found
        seeds, margin = np.append(seeds, strained), 4 * margin
    return point + _step(
        band, cyclic, conditions, conditions.right - conditions.matrix @ point, conditions.sizes(point)
    )


def _within(band: Floats, point: Floats, conditions: Conditions, moves: Mask) -> tuple[Floats, Ints]:
    """The solution in which only some unknowns move, and those that show it to be cramped."""
    index, place = np.flatnonzero(moves), np.cumsum(moves) - 1
    is_joined = np.pad(index, (0, band.shape[1]))[np.add.outer(np.arange(len(index)), range(band.shape[1]))]
    own = band[index] * (is_joined - index[:, None] == np.arange(band.shape[1]))
    rows = conditions[np.flatnonzero((moves[conditions.columns] | (conditions.stencil == 0)).all(axis=1))]
    packed = Conditions(place[rows.first], rows.stencil, rows.right, rows.equalities, len(index))
    step = np.zeros(len(point))
    step[index] = _step(own, False, packed, rows.right - rows.matrix @ point, rows.sizes(point))
    is_edge = moves & ~(np.append(moves[1:], True) & np.append(True, moves[:-1]))
    strained = np.flatnonzero(is_edge & (step**2 * band[:, 0] > UNMOVED**2))
    is_across = moves[conditions.columns].any(axis=1) & ~moves[conditions.columns].all(axis=1)
    across = conditions[np.flatnonzero(is_across)]
    return point + step, np.append(strained, across.first[across.unmet(point + step)])


def _step(band: Floats, cyclic: bool, conditions: Conditions, wanted: Floats, sizes: Floats) -> Floats:
    """The shortest x for which each row of the conditions gives at least, or just, what is `wanted`."""
    covariance, p = Cholesky(band, cyclic).inverse(), conditions.equalities
    variances = np.maximum(covariance[:, 0], 1 / band[:, 0])
    lengths = np.einsum("rk,rk->r", conditions.stencil, conditions.stencil)
    plain = np.einsum("rk,rk->r", conditions.stencil**2, variances[conditions.columns])
    error = np.sqrt(np.maximum(conditions.variances(covariance), CANCELLED * plain))
    plain = np.minimum(plain, lengths * np.quantile(variances, 0.25, method="lower"))
    proximal = np.minimum(np.where(np.arange(len(wanted)) < p, *PROXIMAL) * plain / error**2, SOFTEST)
    wanted, sizes = wanted / error, (sizes + abs(wanted)) / error
    worst = float(max(abs(wanted[:p]).max(initial=0.0), wanted[p:].max(initial=0.0)))
    gap = max(GAP[len(band) > WHOLE] * min(worst, 1.0) ** 2, (SHORTFALL * worst) ** 2 / GAP[0])
    band, slots = unwrapped(band) if cyclic else (band, np.arange(len(band)))
    rows = slots[conditions.columns], conditions.stencil / error[:, None], wanted
    for start in STARTS:
        x, work = np.zeros(len(band)), (np.zeros((8, len(wanted))), np.empty((2, len(band))), band.copy())
        missed = minimise(band, *rows, proximal, SHORTFALL * sizes, p, start * worst, gap, x, *work)
        if missed < HOPELESS / SHORTFALL:
            return x[slots]
    raise InfeasibleError


def _rows(values: Floats, columns: Ints, size: int) -> sparse.csr_array:
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), size))
