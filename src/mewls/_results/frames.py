"""The per-row values of a fit as named columns."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mewls._inputs.axis import Axis
from mewls._inputs.zones import time_zone
from mewls._support.extras import require

if TYPE_CHECKING:
    from mewls._results.fit import Fit


def component_names(fit: "Fit") -> list[str]:
    """A distinct name for each component of `y`: the caller's, or else `y`, or `y0`, `y1`, ..."""
    count = 1 if fit.y.ndim == 1 else fit.y.shape[1]
    given = fit._labels.y or ()
    if len(given) == count:
        return _distinct(list(given), [])
    return ["y"] if count == 1 else [f"y{j}" for j in range(count)]


def result_columns(
    fit: "Fit", with_trend: bool = False, status: NDArray[Any] | None = None
) -> dict[str, NDArray[Any]]:
    """`fitted`, `residual`, `weight`, `outlier`, `rank`, `cleaned`, `score` and `status`, each `(m,)`.

    `with_trend` puts `trend` and `seasonal` before `status`, and `status` stands in for the words.
    A value that differs between components gives one column for each, such as `fitted_no2`.
    """
    members: dict[str, NDArray[Any]] = {
        "fitted": fit.fitted,
        "residual": fit.residuals,
        "weight": fit.weights,
        "outlier": fit.outliers,
        "rank": fit.rank,
        "cleaned": fit.cleaned,
        "score": fit.score,
    }
    if with_trend:
        members |= {"trend": fit.trend, "seasonal": fit.seasonal}
    members["status"] = fit.status if status is None else status
    names = component_names(fit)
    columns = {}
    for member, values in members.items():
        if values.ndim == 1 or len(names) == 1:
            columns[member] = values.reshape(-1)
        else:
            columns.update({f"{member}_{name}": values[:, j] for j, name in enumerate(names)})
    return columns


def to_frame(fit: "Fit") -> Any:
    """The data and `result_columns` as a pandas DataFrame, on the input's index if it had one."""
    pandas = require("pandas", "frames")
    results = result_columns(fit)
    # Data give way to the results' names, except that a column called score or status keeps its own.
    yielding = [name for name in results if name.startswith(("score", "status"))]
    others = [name for name in results if name not in yielding]
    names = _distinct([fit._labels.t or "t", *component_names(fit)], others)
    names += [*others, *_distinct(yielding, names)]
    data = [_as_given(fit.t, fit._axis), *fit.y.reshape(len(fit.y), -1).T]
    frame = pandas.DataFrame(dict(zip(names, [*data, *results.values()], strict=True)), copy=True)
    index = fit._labels.index
    if index is not None:
        frame.index = index.to_pandas() if isinstance(index, PlainIndex) else index
    return frame


@dataclass(frozen=True, eq=False)
class Level:
    """One level of row labels: numbers, datetimes in UTC, durations, or text and None as objects."""

    name: str | int | None
    values: NDArray[Any]
    zone: str | None = None


@dataclass(frozen=True, eq=False)
class PlainIndex:
    """A pandas index held without pandas, so that a saved fit opens where pandas is not installed."""

    levels: tuple[Level, ...]

    @classmethod
    def of(cls, index: Any) -> "PlainIndex":
        if isinstance(index, cls):
            return index
        return cls(tuple(_plain_level(index.get_level_values(j)) for j in range(index.nlevels)))

    def to_pandas(self) -> Any:
        pandas = require("pandas", "frames")
        levels = [
            pandas.Index(level.values.tolist(), name=level.name)
            if level.values.dtype.kind == "O"
            else pandas.Index(_in_zone(level.values, level.zone), name=level.name)
            for level in self.levels
        ]
        return levels[0] if len(levels) == 1 else pandas.MultiIndex.from_arrays(levels)


def _plain_level(index: Any) -> Level:
    name = index.name if index.name is None or type(index.name) is int else str(index.name)
    if (zone := getattr(index, "tz", None)) is not None:
        return Level(name, index.tz_convert(None).to_numpy(), str(zone))
    values = np.asarray(index.infer_objects())
    if values.dtype.kind not in "biufMm":
        text = [None if missing else str(label) for label, missing in zip(index, index.isna(), strict=True)]
        values = np.array(text, dtype=object)
    return Level(name, values)


def _as_given(times: NDArray[Any], axis: Axis) -> Any:
    """`t` in the caller's zone or calendar. Without cftime, the dates of a calendar stay durations."""
    if axis.calendar and find_spec("cftime"):
        ticks = times.astype("m8[us]").astype(np.int64)
        return require("cftime", "frames").num2date(ticks, "microseconds since 1970-01-01", axis.calendar)
    return _in_zone(times, axis.zone)


def _in_zone(times: NDArray[Any], zone: str | None) -> Any:
    if zone is None:
        return times
    stamps, clock = require("pandas", "frames").DatetimeIndex(times).tz_localize("UTC"), time_zone(zone)
    # Given a name, pandas picks its own type of zone: pytz's before version 3, and then the standard one.
    return stamps.tz_convert(getattr(clock, "key", clock)).array


def _distinct(names: list[str], taken: list[str]) -> list[str]:
    """`names`, with underscores appended to any that is taken or repeats an earlier one."""
    used, distinct = set(taken), []
    for name in names:
        while name in used:
            name += "_"
        used.add(name)
        distinct.append(name)
    return distinct
