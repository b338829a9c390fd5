"""Partitions as a source of rows for the solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mewls._dask.graphs import Parts, by_arrays, room
from mewls._dask.progress import Gauge, Progress, within
from mewls._dask.survey import Survey
from mewls._dask.table import CHANGED, Roles, Table
from mewls._inputs.axis import Axis
from mewls._inputs.rows import Rows, scramble
from mewls._support.errors import InputError

T = TypeVar("T")
Change = Callable[[Rows], Rows]

BLOCK_BYTES = 16_000_000  # smaller partitions are joined, so that a task outweighs the cost of scheduling it
POOL = 256_000  # rows fetched once, from which the smaller samples are drawn

by_arrays(Rows)


@dataclass(frozen=True, eq=False)
class Blocks:
    """A `Source` whose blocks of sorted rows are on the workers, or are read again when needed."""

    parts: Parts
    sizes: list[int]
    gauge: Gauge | None = None
    changes: tuple[Change, ...] = ()
    drawn: dict[int, Rows] = field(default_factory=dict)  # samples before any change, shared among `map`s

    def __len__(self) -> int:
        return sum(self.sizes)

    def reduce(self, task: Callable[[Rows], T], merge: Callable[[T, T], T]) -> T:
        return self.parts.map("sweep", partial(_after, self.changes, task)).reduce(merge, self._progress())

    def map(self, change: Change) -> "Blocks":
        return replace(self, changes=(*self.changes, change))

    def sample(self, size: int) -> Rows:
        pool = size if len(self.sizes) == 1 else max(size, POOL)
        if pool not in self.drawn:
            self.drawn[pool] = self._draw(min(pool, len(self)))
        return _after(self.changes, lambda rows: rows, self.drawn[pool].sample(size))

    def _progress(self) -> Progress:
        return None if self.gauge is None else self.gauge.next_round()

    def _draw(self, size: int) -> Rows:
        if len(self.sizes) == 1:
            return self.parts.map("sample", partial(Rows.sample, size=size)).compute()[0]
        starts = np.cumsum([0, *self.sizes[:-1]]).tolist()
        calls = ((partial(_pick, len(self), size, start), [k]) for k, start in enumerate(starts))
        picked, ends = self.parts.gather("sample", calls).reduce(_join_picks, self._progress())
        if size == len(self):
            return join(*picked)
        return join(ends, join(*picked)[1:-1])  # like any sample, it reaches both ends of the data


def sources(
    table: Table,
    survey: Survey,
    per_component: bool,
    period: float | None,
    progress: Progress = None,
    gauge: Gauge | None = None,
) -> list[Blocks]:
    """A source for each channel. As many blocks as there is room for are read and sorted only once.

    `progress` is that of the sorting, and the solver's rounds move the `gauge`.
    """
    roles, channels, found = table.roles, survey.usable.shape[1], []
    spare = room() // channels
    for channel, counts in enumerate(survey.usable.T.tolist()):
        own = replace(roles, y=[roles.y[channel]]) if per_component else roles
        # A screen needs all the components.
        read = (
            partial(_read_block, own, None)
            if roles.screen is None
            else partial(_read_block, roles, channel if per_component else None)
        )
        row_bytes = 8 * (1 + len(own.y) + (own.weights is not None))
        groups = _neighbours(counts, BLOCK_BYTES // row_bytes)
        sizes = [sum(counts[k] for k in group) for group in groups]
        calls = (
            (partial(read, survey.axis, period, size), group)
            for group, size in zip(groups, sizes, strict=True)
        )
        parts = table.narrow.gather("block", calls)
        kept = int(np.searchsorted(np.cumsum(sizes) * row_bytes, spare, side="right"))
        share = within(progress, channel / channels, (channel + 1) / channels)
        found.append(Blocks(parts[:kept].persist(share) + parts[kept:], sizes, gauge))
    return found


def _neighbours(counts: list[int], most: int) -> list[list[int]]:
    """The partitions that have rows, in runs of at most `most` rows, or alone if they have more."""
    groups: list[list[int]] = []
    filled = most
    for number, count in enumerate(counts):
        if count:
            if filled + count > most:
                groups.append([])
                filled = 0
            groups[-1].append(number)
            filled += count
    return groups


def _read_block(
    roles: Roles, component: int | None, axis: Axis, period: float | None, size: int, *frames: Any
) -> Rows:
    frame = (
        frames[0] if len(frames) == 1 else pd.concat([own[roles.names] for own in frames], ignore_index=True)
    )
    data = roles.read_usable(frame)
    data = data if component is None else replace(data, y=data.columns[:, component], kept=None)
    rows = data.channels(axis, False, period)[0]
    if len(rows) != size:
        raise InputError(CHANGED)
    return rows


def join(*blocks: Rows) -> Rows:
    rows = end_to_end(*blocks)
    return Rows.sort(rows.x, rows.y, rows.prior, rows.kept)


def end_to_end(*blocks: Rows) -> Rows:
    priors = [block.prior for block in blocks if block.prior is not None]
    x, y = np.concatenate([block.x for block in blocks]), np.hstack([block.y for block in blocks])
    kept = None
    if any(block.kept is not None and block.kept.any() for block in blocks):
        kept = np.concatenate(
            [np.zeros(len(block), bool) if block.kept is None else block.kept for block in blocks]
        )
    return Rows(x, y, np.concatenate(priors) if priors else None, kept)


def _after(changes: Sequence[Change], task: Callable[[Rows], T], rows: Rows) -> T:
    for change in changes:
        rows = change(rows)
    return task(rows)


def _pick(total: int, size: int, start: int, rows: Rows) -> tuple[list[Rows], Rows]:
    """This block's share of one row from each of `size` stretches of all the blocks, and its two ends."""
    stop = start + len(rows)
    stretches = np.arange(start * size // total, min(stop * size // total + 1, size))
    low, high = stretches * total // size, (stretches + 1) * total // size
    places = low + scramble(stretches) % (high - low)
    return [rows[places[(places >= start) & (places < stop)] - start]], rows[np.array([0, -1])]


def _join_picks(a: tuple[list[Rows], Rows], b: tuple[list[Rows], Rows]) -> tuple[list[Rows], Rows]:
    return a[0] + b[0], join(a[1], b[1])[np.array([0, -1])]
