"""The per-row results of a fit in stretches: ranked across them, and sent back to the input's partitions."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mewls._dask.cutting import Core, Cut, Reader
from mewls._dask.graphs import Parts, is_direct
from mewls._dask.seams import Piece
from mewls._dask.stretch import Judged
from mewls._dask.table import CHANGED, Roles, Table
from mewls._dask.verdicts import dealt, no_results, order_by, result_frame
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

    def frame(self, with_trend: bool = False) -> Any:
        cut, count = self.cut, len(self.table.narrow)
        roles, per_component = cut.reader.roles, cut.reader.per_component
        # A stretch names its results as a fit of its channel alone would.
        own = _columns(replace(roles, y=[*range(1 if per_component else len(roles.y))]), False, with_trend)
        signs = np.reshape(self.non_negative, (len(cut.layout.edges), -1)).tolist()
        calls = (
            (
                partial(_of_stretch, own, self.total_weight, tuple(signs[channel]), channel),
                range(k, 4 * len(cut.layout), len(cut.layout)),
            )
            for k, channel in enumerate(cut.layout.channels)
        )
        meta = no_results(own).assign(**{name: np.empty(0, kind) for name, kind in _TAGS.items()})
        results = sum(self.kept, cut.cores).gather("verdict", calls)
        back = results.route(meta, "part", count, _reach_back(cut), cut.on_disk)
        columns = _columns(roles, per_component, with_trend)
        return self.table.extended(partial(_match, cut.reader, own, columns), back, no_results(columns))


def _columns(roles: Roles, per_component: bool, with_trend: bool) -> dict[str, str]:
    columns = roles.results(per_component)
    for member in ("trend", "seasonal") if with_trend else ():
        columns |= {member if len(roles.y) == 1 else f"{member}_{name}": member for name in roles.y}
    return columns


def _reach_back(cut: Cut) -> list[list[list[int]]] | None:
    """For each stretch the partitions that its rows may come from, if those are few."""
    if not is_direct(cut.reach, len(cut.layout)):
        return None
    back: list[list[list[int]]] = [[[]] for _ in range(len(cut.layout))]
    for part, runs in enumerate(cut.reach):
        for k in (k for run in runs for k in run):
            back[k][0].append(part)
    return back


def _of_stretch(
    columns: dict[str, str],
    total_weight: float,
    non_negative: tuple[bool, ...],
    channel: int,
    core: Core,
    piece: Piece,
    judged: Judged,
    ranks: Any,
) -> Any:
    model = replace(piece.model, non_negative=non_negative)
    rank = dealt(ranks, judged.keys(channel, core), judged.outliers)
    each: list[Any] = [own[:, None] for own in (judged.weights / total_weight, judged.outliers, judged.score)]
    more = {member: getattr(model, member)(core.x) for member in {"trend", "seasonal"} & {*columns.values()}}
    frame = result_frame(
        columns, model, core.y, Verdict(model.evaluate(core.x), *each), rank[:, None], **more
    )
    return frame.assign(
        part=core.part.astype(np.int64), channel=channel, x=core.x, mark=core.marks.astype(float)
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
            found[kind].append(rows[name].to_numpy()[places])
    return pd.DataFrame({name: found[kind].pop(0) for name, kind in columns.items()}, copy=False)
