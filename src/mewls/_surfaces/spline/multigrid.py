"""Normal equations too large to factor: conjugate gradients, preconditioned by a multigrid V-cycle."""

from collections.abc import Callable
from math import comb, log

import numpy as np
from scipy.sparse import csr_array

from mewls._support.arrays import Floats
from mewls._support.jit import inlined, lean
from mewls._support.threads import for_each
from mewls._surfaces.batches import in_batches
from mewls._surfaces.spline.stencils import StencilCholesky, factoring_cost

DIRECT_COST = 3e9  # equations that cost less to factor are solved directly
COARSEST_COST = 3e8
STRIP = 64  # lines of the lattice that one thread relaxes in turn
MOST_ITERATIONS = 300


def solve(
    stencil: Floats, right: Floats, degree: int, tolerance: float, report: Callable[[float], None]
) -> tuple[Floats, bool]:
    """The coefficients, and whether the error's energy fell below `tolerance`."""
    if factoring_cost(right.shape, degree) < DIRECT_COST:
        return StencilCholesky(stencil).solve(right), True
    cycle = _VCycle(stencil, degree)
    coef, residual = np.zeros(right.shape), right.copy()
    direction = cycle(residual)
    first = energy = _inner(residual, direction)
    for _ in range(MOST_ITERATIONS):
        if energy <= tolerance:
            break
        report(max(log(first / energy) / log(first / tolerance), 0.0))
        image = multiply(stencil, direction)
        length = energy / _inner(direction, image)
        coef += length * direction
        residual -= length * image
        preconditioned = cycle(residual)
        energy, before = _inner(residual, preconditioned), energy
        direction = preconditioned + energy / before * direction
    return coef, abs(energy) <= tolerance


def multiply(stencil: Floats, coef: Floats) -> Floats:
    """The matrix times `coef`."""
    padded, product = np.pad(coef, stencil.shape[2] // 2), np.empty(coef.shape)
    taps = _taps(stencil)
    in_batches(
        lambda lines: _multiply(stencil, taps, padded, lines.start, lines.stop, product), len(coef), STRIP
    )
    return product


def refinement(size: int, degree: int) -> csr_array:
    """From the coefficients on cells twice as long to `size` coefficients of the same spline."""
    coarse_size = (size - degree + 1) // 2 + degree
    coarse, tap = np.indices((coarse_size, degree + 2)).reshape(2, -1)
    fine = 2 * coarse + tap - degree
    exists = (fine >= 0) & (fine < size)
    return csr_array(
        (_two_scale(degree)[tap[exists]], (fine[exists], coarse[exists])), shape=(size, coarse_size)
    )


def coarsened(stencil: Floats, degree: int) -> Floats:
    """R'AR, for the `refinement` R along both axes."""
    rows, columns, width, _ = stencil.shape
    coarse = np.zeros((refinement(rows, degree).shape[1], refinement(columns, degree).shape[1], width, width))
    mask, taps = _two_scale(degree), _taps(stencil)

    def coarsen(lines: slice) -> None:
        _coarsen(stencil, mask, taps, lines.start, lines.stop, np.empty((columns, width, width)), coarse)

    in_batches(coarsen, len(coarse), STRIP)
    return coarse


class _VCycle:
    """A symmetric approximate inverse: Gauss-Seidel forward, the coarser level, Gauss-Seidel backward."""

    def __init__(self, stencil: Floats, degree: int) -> None:
        self._stencil = stencil
        self._along_x, self._along_y = (refinement(size, degree) for size in stencil.shape[:2])
        coarse = coarsened(stencil, degree)
        self._coarser: Callable[[Floats], Floats]
        if factoring_cost(coarse.shape[:2], degree) < COARSEST_COST:
            self._coarser = StencilCholesky(coarse).solve
        else:
            self._coarser = _VCycle(coarse, degree)

    def __call__(self, right: Floats) -> Floats:
        reach = self._stencil.shape[2] // 2
        padded = np.zeros(np.add(right.shape, 2 * reach))
        coef = padded[reach:-reach, reach:-reach]
        self._relax(right, padded, 1)
        residual = right - multiply(self._stencil, coef)
        correction = self._coarser(np.ascontiguousarray(self._along_x.T @ residual @ self._along_y))
        coef += self._along_x @ (correction @ self._along_y.T)
        self._relax(right, padded, -1)
        return np.ascontiguousarray(coef)

    def _relax(self, right: Floats, padded: Floats, direction: int) -> None:
        """Alternate strips do not touch, so they are relaxed side by side."""
        stencil, taps = self._stencil, _taps(self._stencil)

        def relax_strip(start: int) -> None:
            _gauss_seidel(stencil, taps, right, start, min(start + STRIP, len(right)), direction, padded)

        for first in (0, STRIP)[::direction]:
            for_each(relax_strip, range(first, len(right), 2 * STRIP))


def _two_scale(degree: int) -> Floats:
    """A B-spline is this combination of those half as wide."""
    return np.array([comb(degree + 1, tap) for tap in range(degree + 2)]) / 2**degree


def _inner(a: Floats, b: Floats) -> float:
    return float(np.einsum("ij,ij->", a, b))  # not BLAS, whose sums depend on its threads


def _taps(stencil: Floats) -> tuple[int, ...]:
    """A tuple's length is part of its type, so the compiler unrolls loops over it."""
    return tuple(range(stencil.shape[2]))


@inlined
def _row_times(stencil: Floats, taps: tuple[int, ...], padded: Floats, i: int, j: int) -> float:
    total = 0.0
    for a in range(len(taps)):
        for b in range(len(taps)):
            total += stencil[i, j, a, b] * padded[np.uint64(i + a), np.uint64(j + b)]
    return total


@lean
def _multiply(
    stencil: Floats, taps: tuple[int, ...], padded: Floats, start: int, stop: int, product: Floats
) -> None:
    for i in range(start, stop):
        for j in range(product.shape[1]):
            product[i, j] = _row_times(stencil, taps, padded, i, j)


@lean
def _gauss_seidel(
    stencil: Floats,
    taps: tuple[int, ...],
    right: Floats,
    start: int,
    stop: int,
    direction: int,
    padded: Floats,
) -> None:
    reach, columns = len(taps) // 2, right.shape[1]
    for line in range(stop - start):
        i = start + line if direction > 0 else stop - 1 - line
        for place in range(columns):
            j = place if direction > 0 else columns - 1 - place
            residual = right[i, j] - _row_times(stencil, taps, padded, i, j)
            padded[i + reach, j + reach] += residual / stencil[i, j, reach, reach]


@lean
def _coarsen(
    fine: Floats, mask: Floats, taps: tuple[int, ...], start: int, stop: int, line: Floats, coarse: Floats
) -> None:
    """For each coarse line, combine the fine lines under it into `line`, and then the columns of that."""
    degree, reach = len(mask) - 2, len(taps) // 2
    for i in range(start, stop):
        line[:] = 0.0
        for tap in range(max(degree - 2 * i, 0), min(len(mask), len(fine) + degree - 2 * i)):
            source = fine[2 * i + tap - degree]
            for j in range(len(line)):
                for a in range(len(taps)):
                    for other in range((tap + a - reach) & 1, len(mask), 2):
                        weight, to = mask[tap] * mask[other], np.uint64((tap + a + reach - other) >> 1)
                        for b in range(len(taps)):
                            line[j, to, b] += weight * source[j, a, b]
        for j in range(coarse.shape[1]):
            for tap in range(max(degree - 2 * j, 0), min(len(mask), len(line) + degree - 2 * j)):
                column, target = line[2 * j + tap - degree], coarse[i, j]
                for b in range(len(taps)):
                    for other in range((tap + b - reach) & 1, len(mask), 2):
                        weight, to = mask[tap] * mask[other], np.uint64((tap + b + reach - other) >> 1)
                        for a in range(len(taps)):
                            target[a, to] += weight * column[a, b]
