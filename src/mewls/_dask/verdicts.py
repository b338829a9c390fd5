"""Per-row results of one large fit, with its outliers ranked across partitions on the workers."""

from dataclasses import dataclass
from functools import partial
from operator import add
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mewls._dask.graphs import Parts
from mewls._dask.progress import Progress, within
from mewls._dask.table import CHANGED, Roles, Table
from mewls._fitting.single import judge_rows
from mewls._inputs.axis import Axis
from mewls._inputs.data import Data
from mewls._inputs.status import WORDS, Codes, Status
from mewls._results.cleaning import cleaned
from mewls._splines.model import Model
from mewls._splines.outcome import Outcome, Verdict
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.errors import InputError

BUCKET = 500_000  # outliers that one task sorts, roughly
MARKS_PER_BUCKET = 100  # sampled outliers that place the edges of a bucket
JUDGING = 0.75  # its share in the time of judging and ranking
STATUS_DTYPE = pd.StringDtype("pyarrow")
_DTYPES = {"outlier": "bool", "rank": "int64", "status": STATUS_DTYPE}


@dataclass(frozen=True, eq=False)
class Judge:
    """What a worker needs to give the verdict on a partition."""

    outcome: Outcome
    axis: Axis
    roles: Roles
    columns: dict[str, str]  # from `Roles.results`

    @property
    def order(self) -> list[str]:
        return rank_order(len(self.roles.y))

    def outliers(self, number: int, frame: Any) -> Any:
        """A frame of the outliers in the partition that has this `number`."""
        keys = self._examine(frame)[-1] if len(frame) else np.empty((len(self.order), 0))
        return outlier_frame(self.order, keys, number)

    def results(self, frame: Any, ranks: Any) -> Any:
        """The result columns, given the ranks that fell to this partition.

        They are dealt out by the order of the outliers, so rows may come in another order than before.
        """
        data, verdict, keys = self._examine(frame)
        rank = dealt(ranks, keys, verdict.outliers)
        return result_frame(self.columns, self.outcome.model, data.columns, verdict, rank)

    def _examine(self, frame: Any) -> tuple[Data, Verdict, Floats]:
        data = self.roles.read(frame)
        x = self.axis.to_x(data.t)
        verdict = judge_rows(
            self.outcome, x, data, None if self.roles.screen is None else self.roles.screen(data)
        )
        rows, channels = np.nonzero(verdict.outliers)
        entry = self.outcome.screened_entry(verdict.score[rows, channels])
        is_judged = verdict.status[rows, channels] == Status.OUTLIER
        for channel in np.unique(channels[is_judged]).tolist():
            at = rows[own := is_judged & (channels == channel)]
            prior = None if data.prior is None else data.prior[at]
            entry[own] = self.outcome.entry(channel, x[at], data.columns[at], prior)
        return data, verdict, np.vstack([entry, x[rows], data.columns[rows].T[::-1], channels])


def result_frame(
    columns: dict[str, str], model: Model, y: Floats, verdict: Verdict, rank: Ints, **more: Floats
) -> Any:
    """The `columns` of `Roles.results`, from arrays of shape (m, s) or (m, 1)."""
    fitted, weights, outliers, score, status = verdict
    members: dict[str, Any] = {
        "fitted": fitted,
        "residual": model.residuals(y, fitted),
        "weight": weights,
        "outlier": outliers,
    }
    members |= {"rank": rank, "cleaned": cleaned(y, fitted, outliers, model), "score": score} | more
    unused = {kind: iter(values.T) for kind, values in members.items()}
    unused["status"] = map(_words, status.T)
    return pd.DataFrame({name: next(unused[kind]) for name, kind in columns.items()}, copy=False)


def _words(codes: Codes) -> Any:
    return pd.array(
        pa.array(WORDS.tolist(), pa.large_string()).take(np.ascontiguousarray(codes)), STATUS_DTYPE
    )


def verdicts(table: Table, judge: Judge, progress: Progress) -> tuple[int, Any]:
    """The number of outliers, and the lazy frame of results. Only the ranks stay on the workers."""
    judges = Parts.repeat(judge, len(table.narrow))  # that of a rough curve is as large as a million rows
    outliers = table.narrow.map("outliers", _outliers, judges, numbered=True)
    kept = outliers.persist(within(progress, 0, JUDGING))
    count, ranks = ranked(kept, judge.order, within(progress, JUDGING, 1))
    return count, table.extended(_results, ranks.map("judge", _pair, judges), no_results(judge.columns))


def no_results(columns: dict[str, str]) -> Any:
    """An empty frame with the `columns` of `Roles.results`."""
    return pd.DataFrame({name: pd.Series(dtype=_DTYPES.get(kind, "f8")) for name, kind in columns.items()})


def rank_order(components: int) -> list[str]:
    """Outliers are ranked by these columns: ties go by the data, as in `mewls.fit`."""
    return ["entry", "x", *(f"y{j}" for j in reversed(range(components))), "channel"]


def outlier_frame(order: list[str], keys: Floats, number: int) -> Any:
    """The outliers of the part that has this `number`; `keys` has a row for each name in `order`."""
    return pd.DataFrame(dict(zip(order, keys, strict=True)) | {"part": np.full(keys.shape[1], number)})


def ranked(outliers: Parts, order: list[str], progress: Progress) -> tuple[int, Parts]:
    """The number of rows in some `outlier_frame`s, and for each frame the ranks that fall to it."""
    count = outliers.map("count", len).reduce(add, within(progress, 0, 0.1))
    buckets = _into_buckets(outliers, order, count, within(progress, 0.1, 0.7))
    starts = np.cumsum([1, *buckets.map("count", len).compute()]).tolist()
    ranks = buckets.gather(
        "rank", ((partial(_ranks, order, start), [k]) for k, start in enumerate(starts[:-1]))
    )
    meta = pd.DataFrame({"part": np.empty(0, np.int64), "rank": np.empty(0, np.int64)})
    back = ranks.route(meta, "part", len(outliers)).persist(within(progress, 0.7, 0.9))
    return count, back.wait(within(progress, 0.9, 1))


def dealt(ranks: Any, keys: Floats, outliers: Mask) -> Ints:
    """The `ranks` of a part, put where its `outliers` are, by the order of their `keys`."""
    if keys.shape[1] != len(ranks):
        raise InputError(CHANGED)
    rank = np.zeros(outliers.shape, np.int64)
    rank.flat[np.flatnonzero(outliers)[order_by(keys)]] = np.sort(ranks["rank"])
    return rank


def _outliers(number: int, frame: Any, judge: Judge) -> Any:
    return judge.outliers(number, frame)


def _pair(ranks: Any, judge: Judge) -> tuple[Any, Judge]:
    return ranks, judge


def _results(frame: Any, pair: tuple[Any, Judge]) -> Any:
    return pair[1].results(frame, pair[0])


def _into_buckets(outliers: Parts, order: list[str], count: int, progress: Progress) -> Parts:
    """The outliers in frames of about `BUCKET` rows, each ranking wholly before the next."""
    buckets = max(-(-count // BUCKET), 1)
    stride = max(BUCKET // MARKS_PER_BUCKET, 1)
    edges = np.empty(0, complex)
    if buckets > 1:
        sampled = outliers.map("marks", partial(_marks, stride), numbered=True)
        marks = np.sort(sampled.reduce(np.append, within(progress, 0, 0.2)))
        edges = marks[np.arange(1, buckets) * len(marks) // buckets] if len(marks) else edges
    label = partial(_with_bucket, edges)
    meta = label(outlier_frame(order, np.empty((len(order), 0)), 0))
    labelled = outliers.map("bucket", label).persist(within(progress, 0.2, 0.5))
    return labelled.route(meta, "bucket", len(edges) + 1).persist(within(progress, 0.5, 1))


def _place(outliers: Any) -> Any:
    """Entry and x as one complex number, which NumPy orders by the first and then the second."""
    return np.column_stack([outliers["entry"], outliers["x"]]).view(complex)[:, 0]


def _marks(stride: int, number: int, outliers: Any) -> Any:
    first = number * 2_654_435_761 % stride  # differs between partitions, so that small ones get their turn
    return np.sort(_place(outliers))[first::stride].copy()


def _with_bucket(edges: Any, outliers: Any) -> Any:
    return outliers.assign(bucket=np.searchsorted(edges, _place(outliers)).astype(np.int64))


def _ranks(order: list[str], start: int, outliers: Any) -> Any:
    parts = outliers["part"].to_numpy()[order_by(outliers[[*order, "part"]].to_numpy(float).T)]
    return pd.DataFrame({"part": parts, "rank": np.arange(start, start + len(parts))})


def order_by(keys: Floats) -> Ints:
    """The order by the first key, then the second, and so on."""
    order = np.argsort(keys[0])
    return order if np.all(np.diff(keys[0, order]) > 0) else np.lexsort(keys[::-1])
