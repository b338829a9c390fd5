"""Rows from any partitions, brought together in stretches of `t` that depend on the rows alone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from mewls._dask.graphs import Parts, by_arrays, fits_in_memory
from mewls._dask.progress import Progress, within
from mewls._dask.survey import Survey
from mewls._dask.table import Roles, Table
from mewls._dask.verdicts import order_by
from mewls._inputs.axis import Axis
from mewls._inputs.rows import Rows, scramble
from mewls._inputs.status import Codes, Status
from mewls._support.arrays import Floats, Ints, Mask

STRETCH = 120_000  # usable rows, roughly: as many as `mewls.fit` reads together, and little for a worker
OVERLAP = 4_000  # usable rows that a stretch takes from each neighbour; the nearer half are the seam
MARKS = 256  # rows sampled in a stretch to place its edges; its size then varies by a sixteenth
SAMPLING = 0.25  # its share in the time of cutting
BYTES_PER_VALUE = 200  # that a fit keeps, with room for the copies that a shuffle makes


@by_arrays
@dataclass(frozen=True, eq=False)
class Values:
    """The rows of one channel, with those that are missing."""

    x: Floats
    y: Floats  # (m, s)
    prior: Floats | None
    codes: Codes | None = field(default=None, kw_only=True)  # what a `RowScreen` has settled

    @property
    def is_usable(self) -> Mask:
        is_complete: Any = ~np.isnan(self.y).any(axis=1)
        if self.codes is not None:
            is_complete &= (self.codes == Status.GOOD) | (self.codes == Status.KEPT)
        return is_complete if self.prior is None else is_complete & (self.prior > 0)

    @property
    def marks(self) -> Ints:
        """A hash of each row, which a float holds exactly."""
        marks = np.zeros(len(self.x), np.int64)
        for column in self.x, *self.y.T, *([] if self.prior is None else [self.prior]):
            marks = scramble(marks ^ np.where(np.isnan(column), np.nan, column + 0.0).view(np.int64))
        return marks >> 10

    def rows(self, index: Any) -> Rows:
        kept = None if self.codes is None else self.codes[index] == Status.KEPT
        return Rows(self.x[index], self.y[index].T, None if self.prior is None else self.prior[index], kept)


@by_arrays
@dataclass(frozen=True, eq=False)
class Core(Values):
    """The rows for which one stretch answers, in order of `x` and `marks`."""

    part: Ints  # the partition that each came from
    lends: int  # usable rows, to each neighbour

    @property
    def overlaps(self) -> tuple[Rows, Rows]:
        """The rows for the stretches before and after it, with all that tie with them."""
        usable = np.flatnonzero(self.is_usable)
        x, size = self.x[usable], min(self.lends, (len(usable) + 1) // 2)
        return self.rows(usable[x <= x[size - 1]]), self.rows(usable[x >= x[-size]])


@dataclass(frozen=True, eq=False)
class Reader:
    """Turns a partition into the values of each channel."""

    roles: Roles
    axis: Axis
    per_component: bool

    def __call__(self, frame: Any) -> list[Values]:
        s, screen = len(self.roles.y), self.roles.screen
        channels = s if self.per_component else 1
        codes = np.empty((0, channels), np.uint8)
        if len(frame):
            data = self.roles.read(frame)
            x, y, prior = self.axis.to_x(data.t), data.columns, data.prior
            codes = codes if screen is None else screen(data).codes
        else:
            x, y, prior = np.empty(0), np.empty((0, s)), None if self.roles.weights is None else np.empty(0)
        return [
            Values(x, values, prior, codes=None if screen is None else codes[:, channel])
            for channel, values in enumerate(np.hsplit(y, channels))
        ]


@dataclass(frozen=True, eq=False)
class Layout:
    """The stretches of every channel, numbered through."""

    edges: list[Floats]  # for each channel, where its second and later stretches begin

    def __len__(self) -> int:
        return sum(len(own) + 1 for own in self.edges)

    def __iter__(self) -> Iterator[range]:
        """For each channel, the numbers of its stretches."""
        starts = np.cumsum([0, *(len(own) + 1 for own in self.edges)]).tolist()
        return (range(*ends) for ends in pairwise(starts))

    @property
    def channels(self) -> list[int]:
        """The channel of each stretch."""
        return [channel for channel, numbers in enumerate(self) for _ in numbers]

    def owners(self, channel: int, x: Floats) -> Ints:
        """The number of the stretch that answers for each of `x`."""
        return list(self)[channel].start + np.searchsorted(self.edges[channel], x, side="right")


@dataclass(frozen=True, eq=False)
class Cut:
    """A table cut into stretches."""

    reader: Reader
    layout: Layout
    cores: Parts
    reach: list[list[range]]  # for each partition, the stretches that may have its rows
    on_disk: bool  # whether what is kept must go to files
    total_prior: float  # of the usable rows

    def with_neighbours(
        self, name: str, functions: Sequence[Callable[..., Any]], own: Parts, shared: Parts
    ) -> Parts:
        """For each stretch, its function of its own value and of those from before and after it.

        Each value of `shared` is a pair: for the stretch before it, and for the one after.
        """
        count = len(own)
        calls = (
            (
                partial(_beside, functions[k], k - 1 in numbers, k + 1 in numbers),
                [k, *(count + j for j in (k - 1, k + 1) if j in numbers)],
            )
            for numbers in self.layout
            for k in numbers
        )
        return (own + shared).gather(name, calls)


def cut(table: Table, survey: Survey, per_component: bool, progress: Progress) -> Cut:
    """Partitions in order of `t` go straight to their stretches; any others through Dask's shuffle."""
    reader = Reader(table.roles, survey.axis, per_component)
    sampled = table.narrow.map("marks", partial(_sample, reader, max(STRETCH // MARKS, 1)))
    ranges, marks = zip(*sampled.persist(within(progress, 0, SAMPLING)).reduce(add), strict=True)
    layout = Layout([_edges(np.concatenate(own)) for own in zip(*marks, strict=True)])
    reach = [
        [range(first, last + 1) for first, last in (layout.owners(k, own) for k in range(len(layout.edges)))]
        if len(own)
        else []
        for own in ranges
    ]
    on_disk = not fits_in_memory(BYTES_PER_VALUE * int(survey.rows.sum()) * len(table.roles.y))
    tagged = table.narrow.map("tag", partial(_tag, reader), Parts.repeat(layout, len(ranges)), numbered=True)
    together = tagged.route(_tag(reader, 0, (), layout), "stretch", len(layout), reach, on_disk)
    cores = together.map("core", partial(_core, OVERLAP))
    # Summed before the cores are spilled. Dask writes a value to disk again each time that it is read.
    kept = (cores + cores.map("prior", _prior)).keep(within(progress, SAMPLING, 1), on_disk)
    return Cut(reader, layout, kept[: len(cores)], reach, on_disk, kept[len(cores) :].reduce(add))


def _prior(core: Core) -> float:
    is_usable = core.is_usable
    return float(is_usable.sum() if core.prior is None else core.prior[is_usable].sum())


def _beside(function: Callable[..., Any], has_before: bool, has_after: bool, *values: Any) -> Any:
    before, after = values[1][1] if has_before else None, values[-1][0] if has_after else None
    return function(values[0], before, after)


def _sample(reader: Reader, stride: int, frame: Any) -> list[tuple[Floats, list[Floats]]]:
    """The range of x, and for each channel the x of one usable row in `stride`, chosen by its values."""
    channels = reader(frame)
    x = channels[0].x
    ends = np.array([x.min(), x.max()]) if len(x) else x
    return [(ends, [x[own.is_usable & (own.marks % stride == 0)] for own in channels])]


def _edges(marks: Floats) -> Floats:
    marks, count = np.sort(marks), max(round(len(marks) / min(MARKS, STRETCH)), 1)
    edges = np.unique(marks[np.arange(1, count) * len(marks) // count])
    return edges[edges > marks.min(initial=np.inf)]  # so that every stretch has a usable row of its own


def _tag(reader: Reader, number: int, frame: Any, layout: Layout) -> Any:
    frames = []
    for channel, own in enumerate(reader(frame)):
        columns: dict[str, Any] = {"x": own.x} | {f"y{j}": y for j, y in enumerate(own.y.T)}
        columns |= {} if own.prior is None else {"prior": own.prior}
        columns |= {} if own.codes is None else {"codes": own.codes}
        columns["part"] = np.full(len(own.x), number, np.int32)
        frames.append(pd.DataFrame(columns | {"stretch": layout.owners(channel, own.x)}, copy=False))
    return pd.concat(frames, ignore_index=True)


def _core(lends: int, tagged: Any) -> Core:
    prior = tagged["prior"].to_numpy() if "prior" in tagged else None
    values = Values(tagged["x"].to_numpy(), tagged.filter(regex="^y").to_numpy(), prior)
    part = tagged["part"].to_numpy()
    order = order_by(np.array([values.x, values.marks, part]))
    codes = tagged["codes"].to_numpy()[order] if "codes" in tagged else None
    return Core(
        values.x[order],
        values.y[order],
        None if prior is None else prior[order],
        part[order],
        lends,
        codes=codes,
    )
