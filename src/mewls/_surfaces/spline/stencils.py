"""Symmetric matrices over a lattice of coefficients, in which only near neighbours are coupled.

A matrix is held as `stencil[i, j, r + a, r + b]`: the entry between the coefficients (i, j) and
(i + a, j + b), for a and b from -r to r.
"""

import numpy as np

from mewls._splines.banded import Cholesky
from mewls._support.arrays import Floats, Ints
from mewls._support.jit import lean
from mewls._surfaces.spline.lattice import Design

LEAST_REACH = 3  # that of third differences


def normal_equations(
    design: Design, weights: Floats, heights: Floats, shape: tuple[int, int]
) -> tuple[Floats, Floats]:
    """B'WB as a stencil, and B'Wz."""
    width = 2 * max(design.values.shape[2] - 1, LEAST_REACH) + 1
    stencil, right = np.zeros((*shape, width, width)), np.zeros(shape)
    _accumulate(design.cells, design.values, weights, heights, stencil, right)
    return stencil, right


def diagonal(stencil: Floats) -> Floats:
    """A view of the matrix's diagonal, shaped like the coefficients."""
    reach = stencil.shape[2] // 2
    return stencil[:, :, reach, reach]


def factoring_cost(shape: tuple[int, int], degree: int) -> float:
    """About twice the multiplications that `StencilCholesky` takes."""
    return shape[0] * shape[1] * (max(degree, LEAST_REACH) * (min(shape) + 1.0)) ** 2


class StencilCholesky:
    """The factor of a stencil, numbered along the lattice's shorter side to keep its band narrow."""

    def __init__(self, stencil: Floats) -> None:
        self._is_turned = stencil.shape[1] > stencil.shape[0]
        stencil = stencil.transpose(1, 0, 3, 2) if self._is_turned else stencil
        self._shape, reach = stencil.shape, stencil.shape[2] // 2
        band = np.zeros((stencil.shape[0] * stencil.shape[1], reach * (stencil.shape[1] + 1) + 1))
        _fill_band(np.ascontiguousarray(stencil), band)
        self._band = _WideCholesky(band)

    def solve(self, right: Floats) -> Floats:
        ordered = right.T if self._is_turned else right
        solution = self._band.solve(ordered.ravel()).reshape(ordered.shape)
        return np.ascontiguousarray(solution.T if self._is_turned else solution)

    def log_determinant(self) -> float:
        return self._band.log_determinant()

    def inverse(self) -> Floats:
        """The entries of the inverse that a stencil holds."""
        rows, columns, width, _ = self._shape
        i, j, a, b = np.ogrid[:rows, :columns, :width, :width]
        other_i, other_j = i + a - width // 2, j + b - width // 2
        exists = (other_i >= 0) & (other_i < rows) & (other_j >= 0) & (other_j < columns)
        first = i * columns + j
        second = np.where(exists, other_i * columns + other_j, first)
        stencil = exists * self._band.inverse()[np.minimum(first, second), np.abs(second - first)]
        return np.ascontiguousarray(stencil.transpose(1, 0, 3, 2) if self._is_turned else stencil)


class _WideCholesky(Cholesky):
    """For so wide a band LAPACK would use BLAS's threads, and its rounding would depend on their number."""

    def __init__(self, band: Floats) -> None:
        _factor_band(band)
        self._slots, self._factor = None, band.T


def variance_at(design: Design, covariance: Floats) -> Floats:
    """b'Cb for each point's row b of the design matrix, and the stencil C."""
    order, reach = design.values.shape[2], covariance.shape[2] // 2
    along_x, along_y = design.values.transpose(1, 0, 2)
    variance = np.zeros(len(along_x))
    for a, b in np.ndindex(order, order):
        block = covariance[:, :, reach - a : reach - a + order, reach - b : reach - b + order]
        entries = block[design.cells[:, 0] + a, design.cells[:, 1] + b]
        variance += along_x[:, a] * along_y[:, b] * np.einsum("mcd,mc,md->m", entries, along_x, along_y)
    return np.maximum(variance, 0.0)


@lean
def _accumulate(
    cells: Ints, values: Floats, weights: Floats, heights: Floats, stencil: Floats, right: Floats
) -> None:
    order, reach = values.shape[2], stencil.shape[2] // 2
    for row in range(len(cells)):
        along_x, along_y = values[row, 0], values[row, 1]
        for a in range(order):
            for b in range(order):
                i, j = cells[row, 0] + a, cells[row, 1] + b
                weight = weights[row] * along_x[a] * along_y[b]
                right[i, j] += weight * heights[row]
                for c in range(order):
                    entries, scale = stencil[i, j, reach + c - a, reach - b :], weight * along_x[c]
                    for d in range(order):
                        entries[d] += scale * along_y[d]


@lean
def _fill_band(stencil: Floats, band: Floats) -> None:
    rows, columns, width, _ = stencil.shape
    reach = width // 2
    for i in range(rows):
        for j in range(columns):
            for a in range(min(reach + 1, rows - i)):
                for b in range(max(-reach, -j) if a else 0, min(reach + 1, columns - j)):
                    band[i * columns + j, a * columns + b] = stencil[i, j, reach + a, reach + b]


@lean
def _factor_band(band: Floats) -> None:
    """In place, with `band[i, k] = A[i, i + k]`. An unknown whose pivot is lost in rounding is held at 0."""
    size, width = band.shape
    for i in range(size):
        row, original = band[i], band[i, 0]
        for back in range(1, min(width, i + 1)):
            earlier = band[i - back, back:]
            scale = earlier[0]
            for k in range(len(earlier)):
                row[k] -= scale * earlier[k]
        pivot = np.sqrt(row[0] if row[0] > 1e-15 * original else max(original, 1e-300))
        for k in range(1, width):
            row[k] /= pivot
        row[0] = pivot
