"""The per-row results of a fit in stretches: ranked across them, and sent back to the input's partitions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mewls._dask.cutting import Core, Cut, Reader, Values
from mewls._dask.graphs import Parts, is_direct
from mewls._dask.seams import Piece
from mewls._dask.stretch import Judged
from mewls._dask.table import CHANGED, Roles, Table
from mewls._dask.verdicts import dealt, no_results, order_by, result_frame
from mewls._inputs.status import plain_status
from mewls._results.cleaning import cleaned
from mewls._splines.outcome import Verdict
from mewls._support.errors import InputError

_TAGS = {"part": "i8", "channel": "i8", "x": "f8", "mark": "f8"}  # by which a result finds its row


@dataclass(frozen=True, eq=False)
class Results:
    """Makes the lazy frame of results from what the workers keep."""

    table: Table
    cut: Cut
    kept: tuple[Parts, Parts, Parts]  # for each stretch its piece, its `Judged` and its ranks
    total_weight: float
    non_negative: tuple[bool, ...]
    has_status: bool = False  # pickles of earlier releases have none

    def frame(self, with_trend: bool = False) -> Any:
        cut = self.cut
        roles, per_component = cut.reader.roles, cut.reader.per_component
        # A stretch names its results as a fit of its channel alone would.
        alone = replace(roles, y=[*range(1 if per_component else len(roles.y))])
        own = _columns(alone, False, with_trend, self.has_status)
        signs = np.reshape(self.non_negative, (len(cut.layout.edges), -1)).tolist()
        jobs: list[Callable[..., Any]] = [
            partial(_of_stretch, own, self.total_weight, tuple(signs[channel]), channel)
            for channel in cut.layout.channels
        ]
        meta = no_results(own).assign(**{name: np.empty(0, kind) for name, kind in _TAGS.items()})
        back = (self._on_demand if is_direct(cut.reach, len(jobs)) else self._shuffled)(jobs, meta)
        columns = _columns(roles, per_component, with_trend, self.has_status)
        return self.table.extended(partial(_match, cut.reader, own, columns), back, no_results(columns))

    def _on_demand(self, jobs: list[Callable[..., Any]], meta: Any) -> Parts:
        """For each partition its results, which are worked out only once it has been read.

        Dask puts off reading while any other task can run. Left free, the stretches would therefore give
        their results for the whole series first, and the workers would have to hold them all.
        """
        count = len(jobs)
        pairs = [(part, k) for part, runs in enumerate(self.cut.reach) for run in runs for k in run]
        calls = (
            (partial(_when_read, jobs[k], part), [4 * count + part, *range(k, 4 * count, count)])
            for part, k in pairs
        )
        inputs = sum(self.kept, self.cut.cores) + self.table.whole.signals()
        return inputs.gather("verdict", calls).stack(meta, [part for part, _ in pairs], len(self.table.whole))

    def _shuffled(self, jobs: list[Callable[..., Any]], meta: Any) -> Parts:
        """For each partition its results, where a stretch has rows from many."""
        calls = ((job, range(k, 4 * len(jobs), len(jobs))) for k, job in enumerate(jobs))
        results = sum(self.kept, self.cut.cores).gather("verdict", calls)
        return results.route(meta, "part", len(self.table.whole), on_disk=self.cut.on_disk)


def _columns(roles: Roles, per_component: bool, with_trend: bool, has_status: bool) -> dict[str, str]:
    results = roles.results(per_component)
    columns = {name: kind for name, kind in results.items() if kind != "status"}
    for member in ("trend", "seasonal") if with_trend else ():
        columns |= {member if len(roles.y) == 1 else f"{member}_{name}": member for name in roles.y}
    return columns | results if has_status else columns


def _when_read(job: Callable[..., Any], part: int, _: None, *kept: Any) -> Any:
    return job(*kept, part=part)


def _of_stretch(
    columns: dict[str, str],
    total_weight: float,
    non_negative: tuple[bool, ...],
    channel: int,
    core: Core,
    piece: Piece,
    judged: Judged,
    ranks: Any,
    part: int | None = None,
) -> Any:
    """The results of a stretch's rows, or of those that came from the partition `part`."""
    model = replace(piece.model, non_negative=non_negative)
    rank = dealt(ranks, judged.keys(channel, core), judged.outliers)
    at = slice(None) if part is None else np.flatnonzero(core.part == part)
    rows = Values(core.x[at], core.y[at], None if core.prior is None else core.prior[at])
    each: list[Any] = [
        own[at, None] for own in (judged.weights / total_weight, judged.outliers, judged.score)
    ]
    more = {member: getattr(model, member)(rows.x) for member in {"trend", "seasonal"} & {*columns.values()}}
    status = plain_status(rows.y, *each[1:]) if judged.status is None else judged.status[at, None]
    verdict = Verdict._make([model.evaluate(rows.x), *each, status])
    if judged.is_unfilled is not None:
        filled = cleaned(rows.y, verdict.fitted, verdict.outliers, model)
        more["cleaned"] = np.where(judged.is_unfilled[at], np.nan, filled)
    frame = result_frame(columns, model, rows.y, verdict, rank[at, None], **more)
    return frame.assign(
        part=core.part[at].astype(np.int64), channel=channel, x=rows.x, mark=rows.marks.astype(float)
    )


def _match(reader: Reader, own: dict[str, str], columns: dict[str, str], frame: Any, results: Any) -> Any:
    """The `results` in the order of `frame`. Rows are known by their values, so it may come in any order."""
    found: dict[str, list[Any]] = {kind: [] for kind in own.values()}
    for channel, values in enumerate(reader(frame)):
        rows = results[results["channel"] == channel] if reader.per_component else results
        keys, theirs = np.array([values.x, values.marks]), rows[["x", "mark", "rank"]].to_numpy(float).T
        mine, order = order_by(keys), order_by(theirs)
        if not np.array_equal(keys[:, mine], theirs[:2, order]):
            raise InputError(CHANGED)
        places = np.empty_like(order)
        places[mine] = order
        for name, kind in own.items():
            found[kind].append(
                rows[name].array[places] if kind == "status" else rows[name].to_numpy()[places]
            )
    return pd.DataFrame({name: found[kind].pop(0) for name, kind in columns.items()}, copy=False)
