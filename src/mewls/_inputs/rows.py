"""Rows ready for the sweep, and the little that the solver asks of any source of rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from mewls._support.arrays import Floats, Ints, Mask

T = TypeVar("T")


class Source(Protocol):
    """Rows in memory, or spread over partitions. The solver sees sums and bounded samples only."""

    def __len__(self) -> int: ...

    def reduce(self, task: "Callable[[Rows], T]", merge: Callable[[T, T], T]) -> T:
        """Run `task` on each non-empty block of rows and merge the answers in a fixed order."""

    def map(self, change: "Callable[[Rows], Rows]") -> "Source":
        """The source with `change` applied to each block."""

    def sample(self, size: int) -> "Rows":
        """About `size` rows drawn evenly, the same on every call; all of them if there are no more."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Complete rows of positive prior weight, sorted by `x` wherever they are swept."""

    x: Floats  # (m,)
    y: Floats  # (s, m)
    prior: Floats | None = None  # (m,)
    kept: Mask | None = None  # (m,): real by the caller's decision, so they keep their full weight

    @classmethod
    def sort(cls, x: Floats, y: Floats, prior: Floats | None = None, kept: Mask | None = None) -> "Rows":
        """Put rows in an order that does not depend on the one they came in."""
        if not np.all(x[1:] > x[:-1]):
            order = np.argsort(x)
            x = x[order]
            _order_ties(x, order, y, prior)
            y, prior = y.take(order, axis=1), None if prior is None else prior[order]
            kept = None if kept is None else kept[order]
        # Read-only or strided arrays would each cost a compilation of their own.
        x, y = np.require(x, requirements=["C", "W"]).view(), np.require(y, requirements=["C", "W"])
        return cls(x, y, None if prior is None else np.require(prior, requirements=["C", "W"]), kept)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, index: slice | Ints) -> "Rows":
        prior = None if self.prior is None else self.prior[index]
        kept = None if self.kept is None else self.kept[index]
        return Rows(self.x[index], np.ascontiguousarray(self.y[:, index]), prior, kept)

    def reduce(self, task: "Callable[[Rows], T]", merge: Callable[[T, T], T]) -> T:
        return task(self)

    def map(self, change: "Callable[[Rows], Rows]") -> "Rows":
        return change(self)

    def sample(self, size: int) -> "Rows":
        if len(self) <= size:
            return self
        # One row from each stretch, at a scrambled place: a fixed stride would lock onto periodic faults.
        starts = np.arange(size + 1) * len(self) // size
        index = starts[:-1] + scramble(np.arange(size)) % np.diff(starts)
        index[[0, -1]] = 0, len(self) - 1
        return self[index]


def scramble(index: Ints) -> Ints:
    """A fixed pseudo-random number for each index (SplitMix64), the same on every platform."""
    z = (index.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((z ^ (z >> np.uint64(31))) >> np.uint64(1)).astype(np.int64)


def _order_ties(x: Floats, order: Ints, y: Floats, prior: Floats | None) -> None:
    """Sort tied rows by value, then shuffle them in a fixed way, so that they do not look like a ramp."""
    same = x[1:] == x[:-1]
    tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
    if len(tied):
        rows, at = order[tied], x[tied]
        rows = rows[np.lexsort([*([] if prior is None else [prior[rows]]), *y[:, rows], at])]
        order[tied] = rows[np.lexsort([scramble(tied), at])]
