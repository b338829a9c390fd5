"""Groups of a Dask DataFrame: bring each together, fit it there, and send its results back to its rows."""

from contextlib import suppress
from functools import partial
from operator import itemgetter, or_
from typing import Any

import numpy as np
import pandas as pd

from mewls._dask.graphs import slots
from mewls._dask.rescue import rescue
from mewls._dask.result import DaskFit, DaskFits, summary_fields
from mewls._dask.table import CHANGED, Roles, Table
from mewls._dask.verdicts import STATUS_DTYPE, result_frame
from mewls._fitting.many import Series, fit_or_reason
from mewls._results.fit import Fit
from mewls._splines.outcome import Verdict
from mewls._support.errors import InputError

TASKS_PER_SLOT = 8
# Nullable, for the rows of groups that fail.
_DTYPES = {"outlier": "boolean", "rank": "Int64", "status": STATUS_DTYPE}
_DEADLY = "its worker died at every attempt; the group may need more memory than a worker has"


def fit_groups(table: Table, options: dict[str, Any]) -> DaskFits:
    """`options` are the result of `with_defaults`."""
    roles, progress = table.roles, options["progress"]
    columns = roles.results(options["per_component"])
    meta = pd.DataFrame({name: pd.Series(dtype=_DTYPES.get(kind, "f8")) for name, kind in columns.items()})
    count = max(len(table.narrow), TASKS_PER_SLOT * slots())
    tag = partial(_tag, roles, count)
    tagged = table.narrow.map("tag", tag, numbered=True)
    together = tagged.route(tag(0, table.meta), "group", count)
    job = partial(_fit_all, roles, meta, options | {"progress": None, "threads": 1})
    done, deadly = rescue(roles, tagged, together.map("groups", job).persist(progress), job)

    found = done.map("curves", itemgetter(0)).reduce(or_) | {key: RuntimeError(_DEADLY) for key in deadly}
    tags = {"part": np.empty(0, np.int64), "mark": np.empty(0, np.uint64)}
    rows = done.map("rows", itemgetter(1)).route(meta.assign(**tags), "part", len(table.narrow))
    frame = table.extended(partial(match, roles, set(deadly)), rows.persist().wait(), meta)
    with suppress(TypeError):  # keys of mixed types have no order
        found = dict(sorted(found.items(), key=lambda item: [(own is None, own) for own in item[0]]))
    fits = {
        key if len(key) > 1 else key[0]: own
        if isinstance(own, Exception)
        else DaskFit(**own, _labels=roles.labels, _frame=partial(_rows_of_group, frame, roles, key))
        for key, own in found.items()
    }
    return DaskFits(fits, frame)


def _tag(roles: Roles, count: int, number: int, frame: Any) -> Any:
    """The fitted columns under their positions, with where each row goes and how it finds its way back."""
    tagged = roles.tagged(frame)
    # Equal keys must meet even where partitions store them in different types.
    keys = frame[list(roles.by)].apply(_comparable) if len(frame) else frame[list(roles.by)]
    group = pd.util.hash_pandas_object(keys, index=False).to_numpy() % np.uint64(count)
    return tagged.assign(group=group.astype(np.int64), part=np.int64(number), mark=row_marks(roles, frame))


def _comparable(column: Any) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(np.asarray(column), column.index)
    if pd.api.types.is_numeric_dtype(column):
        column = pd.Series(column.to_numpy(float, na_value=np.nan) + 0.0, column.index)
    return pd.util.hash_pandas_object(column, index=False).where(column.notna(), np.uint64(0))


def row_marks(roles: Roles, frame: Any) -> Any:
    """A hash of each row's values. Unlike its position, it survives a recomputation that reorders rows."""
    return pd.util.hash_pandas_object(frame[roles.names], index=False).to_numpy()


def _fit_all(roles: Roles, meta: Any, options: dict[str, Any], tagged: Any) -> tuple[dict[Any, Any], Any]:
    """For each group, the fields of its `DaskFit` or an exception; and the results of all the rows."""
    tagged = tagged.sort_values(["part", "mark"], ignore_index=True)  # the shuffle's order must not count
    frame = roles.untagged(tagged)
    fits: dict[Any, Any] = {}
    results, columns = [], roles.results(options["per_component"])
    for key, group in roles.groups(frame):
        try:
            t, y, weights = roles.named_series(group)
            fit = fit_or_reason(Series(t, y, options | {"weights": weights}))
        except InputError as error:
            fit = error
        if isinstance(fit, Exception):
            fits[key] = fit
            continue
        counts = {"n_rows": len(group), "n_outliers": int(np.count_nonzero(fit.outliers))}
        fits[key] = summary_fields(fit) | counts | {"_ends": np.array([fit.t.min(), fit.t.max()])}
        results.append(rows_of(fit, columns).set_axis(group.index))
    rows = pd.concat(results or [meta]).astype(meta.dtypes).reindex(frame.index)
    return fits, rows.assign(part=tagged["part"], mark=tagged["mark"])


def rows_of(fit: Fit, columns: dict[str, str]) -> Any:
    """The `result_frame` of a fit in memory."""
    members: list[Any] = [
        fit.y,
        fit.rank,
        fit.cleaned,
        fit.fitted,
        fit.weights,
        fit.outliers,
        fit.score,
        fit._codes,
    ]
    y, rank, cleaned, *verdict = (own.reshape(len(fit.t), -1) for own in members)
    return result_frame(columns, fit._model, y, Verdict(*verdict), rank, cleaned=cleaned)


def match(roles: Roles, deadly: set[tuple[Any, ...]], frame: Any, rows: Any) -> Any:
    """The results in the order of `frame`. No results come back for the rows of `deadly` groups."""
    places = np.flatnonzero(~roles.is_among(frame, deadly))
    marks, rows = (
        row_marks(roles, frame)[places],
        rows.sort_values(["mark", *rows.columns[rows.dtypes == "Int64"]]),
    )
    order = np.argsort(marks, kind="stable")
    if not np.array_equal(marks[order], rows["mark"]):
        raise InputError(CHANGED)
    return rows.set_axis(places[order]).reindex(range(len(frame)))


_match = match  # as released pickles name it


def _rows_of_group(frame: Any, roles: Roles, key: tuple[Any, ...]) -> Any:
    return frame.map_partitions(_select, dict(zip(roles.by, key, strict=True)), meta=frame._meta)


def _select(frame: Any, wanted: dict[Any, Any]) -> Any:
    for name, value in wanted.items():
        frame = frame[frame[name].isna() if value is None else frame[name].isin([value])]
    return frame
