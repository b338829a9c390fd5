"""Roughness: squared differences of the coefficients, the same in every direction."""

from dataclasses import dataclass
from functools import lru_cache
from math import comb

import numpy as np

from mewls._support.arrays import Floats
from mewls._support.jit import lean


@dataclass(frozen=True)
class Penalty:
    """The weights of the squared first, second and third derivatives, with lengths in cells.

    Those are the energies of a membrane, of a thin plate, and of something smoother still. Each is summed
    over all partial derivatives of its order, which makes it independent of direction.
    """

    strengths: tuple[float, float, float]
    stretch: float = 1.0  # a cell counts as this much longer along x than along y

    def add_to(self, stencil: Floats) -> None:
        rows, columns, width, _ = stencil.shape
        along_x = np.array([_difference_gram(rows, order, width) for order in range(4)])
        along_y = np.zeros((4, columns, width))
        for x_order, y_order, weight in self._terms():
            along_y[x_order] += weight * _difference_gram(columns, y_order, width)
        _add_products(along_x, along_y, stencil)

    def of(self, coef: Floats) -> float:
        """The penalty on `coef`, from their differences, so that nothing cancels."""
        return sum(
            weight * float(np.square(np.diff(np.diff(coef, x_order, axis=0), y_order, axis=1)).sum())
            for x_order, y_order, weight in self._terms()
        )

    def gradient(self, coef: Floats) -> Floats:
        """Half the derivative of `of`."""
        gradient = np.zeros(coef.shape)
        for x_order, y_order, weight in self._terms():
            if x_order < coef.shape[0] and y_order < coef.shape[1]:
                differences = np.diff(np.diff(coef, x_order, axis=0), y_order, axis=1)
                padded = np.pad(differences, [(x_order, x_order), (y_order, y_order)])
                spread = np.diff(np.diff(padded, x_order, axis=0), y_order, axis=1)
                gradient += (-1) ** (x_order + y_order) * weight * spread
        return gradient

    def at_wavenumber(self, wavenumber: Floats | float) -> Floats:
        """For each coefficient, the penalty on a wave of mean square 1 and so many radians a cell."""
        return np.asarray(
            np.polynomial.polynomial.polyval(np.square(wavenumber), (0.0, *self.strengths)), float
        )

    def _terms(self) -> list[tuple[int, int, float]]:
        return [
            (
                x_order,
                order - x_order,
                strength * comb(order, x_order) * self.stretch ** (order - 2 * x_order),
            )
            for order, strength in enumerate(self.strengths, 1)
            for x_order in range(order + 1)
            if strength
        ]


@lru_cache(maxsize=32)
def _difference_gram(size: int, order: int, width: int) -> Floats:
    """D'D for the differences of one `order` along a line: each row's `width` entries about the diagonal."""
    gram, taps = np.zeros((size, width)), [(-1) ** k * comb(order, k) for k in range(order + 1)]
    for a, b in np.ndindex(order + 1, order + 1):
        gram[a : a + max(size - order, 0), width // 2 + b - a] += taps[a] * taps[b]
    return gram


@lean
def _add_products(along_x: Floats, along_y: Floats, stencil: Floats) -> None:
    """Add the Kronecker products of each pair of banded matrices."""
    rows, columns, width, _ = stencil.shape
    for i in range(rows):
        for term in range(len(along_x)):
            for a in range(width):
                scale = along_x[term, i, a]
                if scale != 0:
                    for j in range(columns):
                        for b in range(width):
                            stencil[i, j, a, b] += scale * along_y[term, j, b]
