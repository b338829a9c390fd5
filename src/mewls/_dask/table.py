"""The caller's Dask collections as partitions of pandas frames, and results added to them."""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa

from mewls._dask.graphs import Parts
from mewls._dask.screening import RowScreen
from mewls._fitting.many import settings_from
from mewls._inputs.axis import Axis
from mewls._inputs.columns import Labels, as_numbers
from mewls._inputs.data import Data
from mewls._inputs.times import read_times
from mewls._support.arrays import Mask
from mewls._support.errors import InputError

CHANGED = "the data changed while they were in use; every computation of a partition must give the same rows"


@dataclass(frozen=True, eq=False)
class Roles:
    """Which column of a frame is what."""

    t: Hashable
    y: list[Hashable]
    is_flat: bool  # whether y is one column and not a list of them
    weights: Hashable | None = None
    by: Sequence[Hashable] = ()
    screen: RowScreen | None = None  # for a series that is too long to fetch

    @property
    def names(self) -> list[Hashable]:
        weights = [] if self.weights is None else [self.weights]
        return list(dict.fromkeys([self.t, *self.y, *weights, *self.by]))

    @property
    def labels(self) -> Labels:
        return Labels(str(self.t), tuple(map(str, self.y)))

    def series(self, frame: Any) -> tuple[Any, Any, Any]:
        """`t`, `y` and `weights` for `mewls.fit`."""
        # Column by column, since NumPy makes objects of a frame with nullable types.
        columns = [as_numbers(_plain(frame[name]), "y") for name in self.y]
        y = columns[0] if self.is_flat else np.stack(columns).T
        return _plain(frame[self.t]), y, None if self.weights is None else _plain(frame[self.weights])

    def named_series(self, frame: Any) -> tuple[Any, Any, Any]:
        """`series` with the names of `y`, by which `mewls.fit` knows a longitude."""
        t, y, weights = self.series(frame)
        return t, pd.Series(y, name=self.y[0]) if self.is_flat else pd.DataFrame(y, columns=self.y), weights

    def read(self, frame: Any) -> Data:
        return Data.read(*self.series(frame))

    def read_usable(self, frame: Any) -> Data:
        """With the rows that the screen takes out as missing."""
        data = self.read(frame)
        return data if self.screen is None else self.screen(data).applied(data)

    def groups(self, frame: Any) -> Iterator[tuple[tuple[Any, ...], Any]]:
        """Each group's key in plain Python values, and its rows."""
        for key, group in frame.groupby(list(self.by), dropna=False, observed=True, sort=False):
            plain = (own.item() if isinstance(own, np.number | np.bool_) else own for own in key)
            yield tuple(None if pd.isna(own) else own for own in plain), group

    def is_among(self, frame: Any, keys: Collection[tuple[Any, ...]]) -> Mask:
        """For each row, whether its group has one of `keys`."""
        found = np.zeros(len(frame), bool)
        for key, group in self.groups(frame[list(self.by)].reset_index(drop=True)) if keys else ():
            found[group.index] = key in keys
        return found

    def tagged(self, frame: Any) -> Any:
        """The columns in use, named by their positions so that no tag added beside them can clash."""
        return pd.DataFrame({str(j): frame[name].array for j, name in enumerate(self.names)}, copy=False)

    def untagged(self, tagged: Any) -> Any:
        return pd.DataFrame({name: tagged[str(j)] for j, name in enumerate(self.names)}, copy=False)

    def results(self, per_component: bool) -> dict[str, str]:
        """The name of each result column, and the kind of result that it holds."""
        columns: dict[str, str] = {}
        for member in ("fitted", "residual", "weight", "outlier", "rank", "cleaned", "score", "status"):
            is_each = len(self.y) > 1 and (per_component or member in ("fitted", "residual", "cleaned"))
            for name in [f"{member}_{own}" for own in self.y] if is_each else [member]:
                columns[free_name(name, list(columns))] = member
        return columns


@dataclass(frozen=True, eq=False)
class Table:
    """The input twice over: `whole` has every column, and `narrow` at least those that are fitted."""

    roles: Roles
    narrow: Parts
    whole: Parts
    meta: Any
    divisions: tuple[Any, ...] | None

    @classmethod
    def of(cls, t: Any, y: Any, weights: Any, data: Any, by: Any = None) -> "Table":
        if data is None:
            return _from_collections(t, y, weights)
        if not isinstance(data, dd.DataFrame):
            raise InputError(
                f"data must be a Dask DataFrame; got {type(data).__module__}.{type(data).__name__}. "
                "For data in memory, use mewls.fit or mewls.fit_many"
            )
        is_flat = not isinstance(y, list)
        by = [] if by is None else by if isinstance(by, list) else [by]
        given = {
            "t": [t],
            "y": [y] if is_flat else y,
            "weights": [] if weights is None else [weights],
            "by": by,
        }
        for role, names in given.items():
            for name in names:
                _check_name(role, name, list(data.columns))
        if not given["y"]:
            raise InputError("y must name at least one column")
        roles = Roles(t, given["y"], is_flat, weights, by)
        whole, narrow = Parts.of(data), Parts.of(data[roles.names])
        if not len(whole) == len(narrow) == data.npartitions:  # the optimiser has cut them differently
            return cls(roles, whole, whole, data._meta, None)
        return cls(roles, narrow, whole, data._meta, data.divisions)

    def screened(self, screen: RowScreen) -> "Table":
        return replace(self, roles=replace(self.roles, screen=screen))

    def check(self, options: dict[str, Any]) -> None:
        """Refuse what the columns' types show to be wrong, before any data are read."""
        for role, name in [("t", self.roles.t), *(("y", name) for name in self.roles.y)]:
            if self.meta[name].dtype.type is str:
                wanted = "numbers or datetimes" if role == "t" else "real numbers"
                raise InputError(f"{role} must hold {wanted}, but column {name!r} holds text")
        times, reference = read_times(t := _plain(self.meta[self.roles.t]))
        if times.dtype.kind not in "Mm" and not pd.api.types.is_numeric_dtype(t):
            # Only the values will tell the kind of t.
            options = options | {"knots": None, "periodic": False, "season": "auto"}
            options |= dict.fromkeys(["keep", "reject", "stuck", "max_gap"])
        rules = settings_from(options, Axis.of(np.zeros(1, times.dtype), reference), len(self.roles.y)).rules
        for selection in (rules.keep, rules.reject):
            if selection is not None and selection.mask is not None:
                raise InputError(
                    f"{selection.name}= cannot be a mask on Dask, where rows have no fixed order; "
                    "give values of t and (from, to) pairs"
                )

    def extended(self, results: Callable[[Any, Any], Any], extras: Parts, meta: Any) -> Any:
        """A lazy frame: each partition, with the columns of `results(partition, extra)`, typed as `meta`."""
        names: list[Any] = list(self.meta.columns)
        for name in meta.columns:
            names.append(free_name(name, names))
        parts = self.whole.map("results", partial(_extend, results, meta, names), extras)
        return parts.to_frame(_extend(results, meta, names, self.meta, None), self.divisions)


def _extend(results: Callable[[Any, Any], Any], meta: Any, names: list[Any], frame: Any, extra: Any) -> Any:
    added = results(frame, extra) if len(frame) else meta
    extended = frame.copy(deep=False)
    for name, own in zip(names[-meta.shape[1] :], meta.columns, strict=True):
        extended[name] = added[own].array
    return extended


def _plain(column: Any) -> Any:
    """An Arrow column in NumPy's types. Left as it is, its dates would become one object for each row."""
    is_arrow = isinstance(column.dtype, pd.ArrowDtype)
    return pa.array(column).to_pandas(date_as_object=False) if is_arrow else column


def free_name(name: str, taken: Sequence[Any]) -> str:
    while name.casefold() in (str(other).casefold() for other in taken):
        name = f"mewls_{name}"
    return name


def _check_name(role: str, name: Any, columns: list[Any]) -> None:
    if not isinstance(name, str | int | tuple | np.integer):
        raise InputError(f"with data=, {role} must be the name of a column; got {type(name).__name__}")
    if columns.count(name) != 1:
        count = "more than one" if name in columns else "no"
        raise InputError(f"{role}={name!r}, but data has {count} such column; its columns are {columns}")


def _from_collections(t: Any, y: Any, weights: Any) -> Table:
    given = {"t": t, "y": y} | ({} if weights is None else {"weights": weights})
    for role, values in given.items():
        if not isinstance(values, da.Array | dd.Series | dd.DataFrame):
            raise InputError(
                f"{role} must be a Dask array or column, or with data= a column's name; got "
                f"{type(values).__name__}. For data in memory, use mewls.fit"
            )
        if values.ndim != 1 and (role != "y" or values.ndim != 2 or not values.shape[1] > 0):
            wanted = "(m,) or (m, s)" if role == "y" else "(m,)"
            raise InputError(f"{role} must have shape {wanted}; got {values.ndim} dimensions")
    sizes = t.chunks[0] if isinstance(t, da.Array) and not np.isnan(t.shape[0]) else None
    given = {role: _cut_like_t(role, values, sizes) for role, values in given.items()}
    first, *others = parts = [Parts.of(values) for values in given.values()]
    if len(set(counts := list(map(len, parts)))) > 1:
        raise InputError(f"{' and '.join(given)} must be partitioned alike; they have {counts} partitions")

    names: list[Hashable] = []
    for role, values in given.items():
        if isinstance(values, dd.DataFrame):
            own = list(values.columns)
        elif values.ndim == 2:
            own = [f"y{j}" for j in range(values.shape[1])]
        else:
            own = [role if isinstance(values, da.Array) or values.name is None else values.name]
        for name in own:
            names.append(free_name(str(name), names) if name in names else name)
    y_names = names[1:] if weights is None else names[1:-1]
    roles = Roles(names[0], y_names, y.ndim == 1, None if weights is None else names[-1])
    is_arrays = all(isinstance(values, da.Array) for values in given.values())
    starts = np.cumsum([0, *sizes]).tolist() if sizes and is_arrays else [0] * len(first)
    frames = sum(others, first).gather(
        "frame",
        (
            (partial(_side_by_side, names, starts[k]), range(k, sum(counts), len(first)))
            for k in range(len(first))
        ),
    )
    empties = [
        np.empty((0, *values.shape[1:]), values.dtype) if isinstance(values, da.Array) else values._meta
        for values in given.values()
    ]
    divisions = t.divisions if isinstance(t, dd.Series) and t.npartitions == len(frames) else None
    return Table(roles, frames, frames, _side_by_side(names, 0, *empties), divisions)


def _cut_like_t(role: str, values: Any, sizes: tuple[int, ...] | None) -> Any:
    """An array with whole rows in each chunk, and as many as in the chunks of `t` if both are known."""
    if not isinstance(values, da.Array):
        return values
    chunks: dict[int, Any] = {1: -1} if values.ndim == 2 else {}
    if sizes is not None and not np.isnan(values.shape[0]):
        if values.shape[0] != sum(sizes):
            raise InputError(
                f"t and {role} must have the same length; t has {sum(sizes)}, {role} has shape {values.shape}"
            )
        chunks[0] = sizes
    return values.rechunk(chunks) if chunks else values


def _side_by_side(names: list[Hashable], start: int, *parts: Any) -> Any:
    indexes = [part.index for part in parts if isinstance(part, pd.Series | pd.DataFrame)]
    if len(set(map(len, parts))) > 1 or not all(index.equals(indexes[0]) for index in indexes):
        raise InputError(
            "t, y and weights must have the same rows in each partition, but their lengths or indexes differ"
        )
    columns = []
    for part in parts:
        frame = pd.DataFrame(part, copy=False)
        columns += [frame.iloc[:, j].array for j in range(frame.shape[1])]
    index = indexes[0] if indexes else pd.RangeIndex(start, start + len(parts[0]))
    return pd.DataFrame(dict(zip(names, columns, strict=True)), index, copy=False)
