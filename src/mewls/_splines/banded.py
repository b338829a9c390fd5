"""Symmetric positive definite band systems, which may wrap around.

A matrix is held as `band[i, k] = A[i, (i + k) % n]`.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs

from mewls._support.arrays import Floats, Ints
from mewls._support.jit import jit


class Cholesky:
    """The factor of a band matrix.

    A cyclic band is renumbered 0, n-1, 1, n-2, ..., which makes it an ordinary band twice as wide.
    """

    def __init__(self, band: Floats, cyclic: bool) -> None:
        self._slots: Ints | None = None
        if cyclic:
            self._entries = _folding(*band.shape)[1]
            band, self._slots = unwrapped(band)
        self._factor, failed = dpbtrf(band.T, lower=1)
        nudge = 1e-15
        while failed and nudge < 1:  # rounding can leave a nearly singular matrix indefinite
            nudged = band.copy()
            nudged[:, 0] += nudge * (np.abs(band[:, 0]) + nudge * band[:, 0].max())
            self._factor, failed = dpbtrf(nudged.T, lower=1)
            nudge *= 10
        if failed:
            raise np.linalg.LinAlgError("the normal equations are not positive definite")

    def solve(self, right: Floats) -> Floats:
        if self._slots is None:
            return dpbtrs(self._factor, right, lower=1)[0]
        folded = np.empty_like(right)
        folded[self._slots] = right
        return dpbtrs(self._factor, folded, lower=1)[0][self._slots]

    def log_determinant(self) -> float:
        return 2 * float(np.log(self._factor[0]).sum())

    def inverse(self) -> Floats:
        """The entries of the inverse that lie within the band."""
        inverse = np.zeros(self._factor.shape[::-1])
        _takahashi(np.ascontiguousarray(self._factor.T), inverse)
        return inverse if self._slots is None else inverse.ravel()[self._entries]


def unwrapped(band: Floats) -> tuple[Floats, Ints]:
    """A cyclic band as an ordinary one, and the new number of each unknown."""
    slots, entries, repeats, width = _folding(*band.shape)
    folded = np.bincount(entries.ravel(), (band * repeats).ravel(), len(band) * width)
    return np.asarray(folded, float).reshape(-1, width), slots


def inner(a: Floats, b: Floats) -> Floats:
    """Each row's share of trace(A B), for two bands of one shape."""
    return 2 * np.einsum("ik,ik->i", a, b) - a[:, 0] * b[:, 0]


def quadratic_form(band: Floats, v: Floats) -> float:
    """v'Av."""
    wrapped = np.resize(v, len(v) + band.shape[1] - 1)
    return float(inner(band, np.lib.stride_tricks.sliding_window_view(wrapped, band.shape[1])) @ v)


@lru_cache(maxsize=4)
def _folding(n: int, width: int) -> tuple[Ints, Ints, Ints, int]:
    index = np.arange(n)
    slots = np.where(2 * index < n, 2 * index, 2 * (n - 1 - index) + 1)
    own, other = slots[:, None], slots[(index[:, None] + np.arange(width)) % n]
    folded_width = min(2 * width - 1, n)
    repeats = 1 + ((own == other) & (np.arange(width) > 0))  # a band that wraps onto its own diagonal
    return slots, np.minimum(own, other) * folded_width + abs(own - other), repeats, folded_width


@jit
def _takahashi(factor: Floats, inverse: Floats) -> None:
    n, width = factor.shape
    for i in range(n - 1, -1, -1):
        reach, pivot = min(width, n - i), 1.0 / factor[i, 0]
        for k in range(reach - 1, -1, -1):
            total = 0.0 if k else pivot
            for a in range(1, reach):
                total -= factor[i, a] * inverse[i + min(a, k), abs(a - k)]
            inverse[i, k] = total * pivot
