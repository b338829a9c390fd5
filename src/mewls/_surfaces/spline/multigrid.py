"""Normal equations too large to factor: conjugate gradients, preconditioned by a multigrid V-cycle."""

from collections.abc import Callable
from functools import partial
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
    for _axis in "xy":  # coarsen along the first axis, and then swap the axes
        rows, columns, width, _ = stencil.shape
        halved = np.empty((columns, refinement(rows, degree).shape[1], width, width))
        in_batches(partial(_coarsen_lines, stencil, degree, halved), halved.shape[1], size=8)
        stencil = halved
    return stencil


def _coarsen_lines(stencil: Floats, degree: int, turned: Floats, lines: slice) -> None:
    _, columns, width, _ = stencil.shape
    coarse = np.zeros((lines.stop - lines.start, width, columns * width))
    first, last = max(2 * lines.start - degree, 0), 2 * lines.stop
    fine = np.ascontiguousarray(stencil[first:last].transpose(0, 2, 1, 3)).reshape(-1, width, columns * width)
    _combine_lines(fine, 2 * lines.start - degree - first, _two_scale(degree), coarse)
    turned[:, lines] = coarse.reshape(-1, width, columns, width).transpose(2, 0, 3, 1)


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
def _combine_lines(fine: Floats, start: int, mask: Floats, coarse: Floats) -> None:
    """Both are (lines, offsets between lines, all else). `start` is the first coarse line's first."""
    reach = fine.shape[1] // 2
    for line in range(len(coarse)):
        for tap in range(max(-start - 2 * line, 0), min(len(mask), len(fine) - start - 2 * line)):
            for offset in range(-reach, reach + 1):
                source = fine[start + 2 * line + tap, reach + offset]
                for other_tap in range((tap + offset) % 2, len(mask), 2):
                    target = coarse[line, reach + (tap + offset - other_tap) // 2]
                    weight = mask[tap] * mask[other_tap]
                    for k in range(len(source)):
                        target[k] += weight * source[k]
