"""Runs of one repeated value, and what the readings around each look like."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mewls._support.arrays import Floats, Ints, Mask

NEIGHBOURS = 10  # runs on each side that show how a live sensor behaves there
MIN_STATE_SHARE, MIN_STATE_RUNS = 0.05, 3  # a value held so much and so often is a state, such as "off"


@dataclass(frozen=True, eq=False)
class Runs:
    """A series in order of `x`, cut wherever its value changes. A lone reading is a run of length 1."""

    values: Floats
    edges: Ints  # the first row of each run, and then the number of rows
    lengths: Ints  # in distinct values of x, so that duplicated rows make no run

    @classmethod
    def of(cls, x: Floats, y: Floats) -> "Runs":
        edges = np.flatnonzero(np.concatenate(([True], y[1:] != y[:-1], [True])))
        is_new_time = x[1:] != x[:-1]
        if is_new_time.all():
            return cls(y[edges[:-1]], edges, np.diff(edges))
        ticks = np.concatenate(([0], np.cumsum(is_new_time)))
        return cls(y[edges[:-1]], edges, ticks[edges[1:] - 1] - ticks[edges[:-1]] + 1)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def steps(self) -> Floats:
        """The change into each run, and out of the last. The two at the ends are NaN."""
        return np.concatenate(([np.nan], np.diff(self.values), [np.nan]))

    def rows(self, chosen: Ints) -> Mask:
        """The rows of the `chosen` runs."""
        is_chosen = np.zeros(len(self), bool)
        is_chosen[chosen] = True
        return np.repeat(is_chosen, np.diff(self.edges))

    def around(self, per_run: Floats | Ints, chosen: Ints, reach: int = NEIGHBOURS) -> Floats:
        """`per_run` at the neighbours of each chosen run, (chosen, 2 reach); NaN beyond the series."""
        return _taken(per_run, chosen[:, None] + np.r_[-reach:0, 1 : reach + 1])

    def steps_around(self, chosen: Ints, reach: int = NEIGHBOURS) -> Floats:
        """The changes before and after each chosen run, without those into it and out of it."""
        return _taken(self.steps, chosen[:, None] + np.r_[-reach:0, 2 : reach + 2])

    def usual_step(self, chosen: Ints) -> Floats:
        """The median size of the changes around each chosen run."""
        return row_medians(abs(self.steps_around(chosen)))

    def is_state(self, value: float) -> bool:
        """Whether the series keeps returning to `value` and resting there, as rainfall does at zero."""
        lengths = self.lengths[self.values == value]
        if len(lengths) < MIN_STATE_RUNS:
            return False
        without_longest = lengths.sum() - lengths.max()
        return bool(without_longest >= MIN_STATE_SHARE * (self.lengths.sum() - lengths.max()))


def row_medians(table: Floats) -> Floats:
    """The median of each row without its NaNs, and NaN if it has nothing else."""
    ordered, counts = np.sort(table, axis=1), np.count_nonzero(~np.isnan(table), axis=1)
    rows = np.arange(len(table))
    return ordered[rows, np.maximum(counts - 1, 0) // 2] / 2 + ordered[rows, counts // 2] / 2


def _taken(values: Floats | Ints, places: Ints) -> Floats:
    is_inside = (places >= 0) & (places < len(values))
    return np.where(is_inside, values.take(places, mode="clip"), np.nan)
