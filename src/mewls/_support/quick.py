"""Lean forms of NumPy's and Python's tools, whose overhead would rule the time of a short fit."""

from collections.abc import Callable
from math import log
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.jit import inlined, lean

T = TypeVar("T")
SAMPLE, RUN = 3000, 32  # values that fix a median well enough; runs, since a stride could lock onto a cycle
MAD = 1.4826  # a Gaussian's standard deviation, over its median absolute one
BLOCKS = 9  # whose medians stand for a wide window
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))


class cached(Generic[T]):
    """`functools.cached_property` without the lock that, before Python 3.12, all instances wait for."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


@inlined
def binary_exponent(x: float) -> int:
    """For compiled loops: log2(abs(x)) rounded down; -1023 for 0."""
    return int((np.float64(x).view(np.int64) >> 52) & 0x7FF) - 1023


@inlined
def quick_log(x: float) -> float:
    """For compiled loops: the logarithm of a positive normal number to 3e-8, with no library call."""
    bits = np.float64(x).view(np.int64)
    octave = (bits - _ROOT_HALF_BITS) >> 52
    rest = np.int64(bits - (octave << 52)).view(np.float64)
    z = (rest - 1) / (rest + 1)
    return octave * log(2.0) + z * (2 + z * z * (2 / 3 + z * z * (2 / 5 + z * z * (2 / 7))))


def quantile(values: Floats, share: float) -> float:
    """`numpy.quantile` of some values that hold no NaN."""
    ordered = values.flatten()
    below, rest = divmod(share * (len(ordered) - 1), 1)
    ordered.partition(k := int(below))
    return float(ordered[k] + rest * (ordered[k + 1 :].min() - ordered[k]) if rest else ordered[k])


def median(values: Floats) -> float:
    return quantile(values, 0.5)


def sampled_median(values: Floats) -> float:
    """The median of evenly spaced runs of very many values, for where a typical one is all that is needed."""
    if (stride := len(values) // SAMPLE) > 1:
        values = values[: len(values) // RUN * RUN].reshape(-1, RUN)[::stride]
    return median(values)


def changes(values: NDArray[Any]) -> NDArray[Any]:
    """`numpy.diff` along the last axis."""
    return values[..., 1:] - values[..., :-1]


def distinct(*arrays: NDArray[Any]) -> NDArray[Any]:
    """`numpy.unique` of all the values, for arrays that are mostly in order. It may be the first array."""
    first = arrays[0]
    values = first if len(arrays) == 1 else np.concatenate(arrays)
    if (values[1:] > values[:-1]).all():
        return values
    values = np.sort(values, kind="stable")
    values = values[np.concatenate(([True], values[1:] > values[:-1]))]
    return first if len(values) == len(first) and np.array_equal(values, first) else values


def runs(mask: Mask) -> Ints:
    """The start and the stop of each run of True, (runs, 2)."""
    padded = np.concatenate(([False], mask, [False]))
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)


def running_median(values: Floats, window: int, mirror: bool = True) -> Floats:
    """Beyond the ends the values are mirrored, or else the last is repeated."""
    half = min(window, len(values)) // 2
    if mirror:
        ends = values[half:0:-1], values[-2 : -half - 2 : -1]
    else:
        ends = values[:1].repeat(half), values[-1:].repeat(half)
    padded, windows = (
        np.concatenate((ends[0], values, ends[1]), dtype=float),
        np.full((2, 2 * half + 3), np.inf),
    )
    medians, windows[:, 0] = np.empty(len(padded)), -np.inf
    _slide(padded, windows, medians)
    return medians[2 * half :]


@lean
def _slide(values: Floats, windows: Floats, medians: Floats) -> None:
    """The median of the window that ends at each value, in a third of the time of SciPy's heaps.

    The sorted window, between two infinities, goes from one row of `windows` to the other with no branches.
    """
    size = windows.shape[1] - 2
    for i in range(len(values)):
        old, new = values[i - size] if i >= size else np.inf, values[i]
        before, after = windows[i & 1], windows[1 - (i & 1)]
        for j in range(size):
            low, middle, high = before[j], before[j + 1], before[j + 2]
            low, high = low if low < old else middle, middle if middle < old else high
            high = new if new < high else high
            after[j + 1] = low if low > high else high
        medians[i] = after[size // 2 + 1]


def wide_median(values: Floats, window: int, mirror: bool = True) -> Floats:
    """Nearly `running_median`, from the medians of blocks if the window is wide."""
    size = min(window, len(values)) // BLOCKS
    if size < 2 * BLOCKS:
        return running_median(values, window, mirror)
    starts = np.arange(0, len(values), size).clip(max=len(values) - size)
    blocks = np.concatenate((values[: size * (len(starts) - 1)], values[-size:])).reshape(-1, size)
    blocks.partition(size // 2)
    middles = running_median(blocks[:, size // 2], BLOCKS, mirror)
    return np.interp(np.arange(len(values), dtype=float), starts + size / 2, middles)
