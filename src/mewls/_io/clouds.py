"""The points of a LAS, LAZ or table file that pass an intensity filter."""

import logging
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mewls._core.arrays import Floats, Mask
from mewls._errors import InputError
from mewls._io import las
from mewls._io.cells import without_unit
from mewls._io.table import Table, listed
from mewls._io.tables import Reading, read_table

_log = logging.getLogger(__name__)

_NAMES = {
    "x": ("x", "easting", "east", "e", "lon", "long", "longitude"),
    "y": ("y", "northing", "north", "n", "lat", "latitude"),
    "z": ("z", "height", "elevation", "altitude", "ele", "h"),
    "intensity": ("intensity", "scalarintensity", "i"),
}
_DEGREES = "the coordinates are degrees, so distances are distorted; project the cloud first"


@dataclass(frozen=True)
class Selection:
    """Which points and coordinates to read. `columns` maps x, y, z or intensity to a table's column."""

    is_3d: bool = False
    low: float | None = None
    high: float | None = None
    columns: Mapping[str, str] | None = None

    @property
    def filters(self) -> bool:
        return self.low is not None or self.high is not None

    def passes(self, intensity: Floats) -> Mask:
        low, high = -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high
        return (intensity >= low) & (intensity <= high)


@dataclass(frozen=True, eq=False)
class PointCloud:
    """What was read from a file."""

    path: Path
    points: Floats  # (kept, 2 or 3)
    kept: Mask  # over all the file's points
    crs: Any = None  # a pyproj.CRS
    table: Table | None = None  # None for LAS and LAZ


def read_cloud(
    path: Path,
    selection: Selection,
    reading: Reading | None = None,
    progress: Callable[[float], None] = lambda fraction: None,
) -> PointCloud:
    """Read `path`, whose format is told by its contents."""
    if selection.low is not None and selection.high is not None and selection.low > selection.high:
        raise InputError(f"--min-intensity {selection.low:g} is above --max-intensity {selection.high:g}")
    if las.is_las(path):
        if selection.columns:
            raise InputError(
                f"--{next(iter(selection.columns))} names a table's column, but {path} is LAS or LAZ"
            )
        return _read_las(path, selection, progress)
    return _read_table(path, selection, reading)


def _read_las(path: Path, selection: Selection, progress: Callable[[float], None]) -> PointCloud:
    parts, masks, extremes, done = [], [], [], 0
    with las.opened(path) as reader:
        if not (total := reader.header.point_count):
            raise InputError(f"{path} holds no points")
        for chunk in las.chunks(reader, path):
            intensity = np.asarray(chunk.intensity)
            masks.append(kept := selection.passes(intensity))
            extremes += [intensity.min(), intensity.max()]
            parts.append(
                np.column_stack([np.asarray(chunk[axis])[kept] for axis in "xyz"[: 2 + selection.is_3d]])
            )
            progress((done := done + len(chunk)) / total)
        crs = las.coordinate_system(reader.header)
    kept = np.concatenate(masks)
    _check_any(kept, np.array(extremes), str(path))
    if crs is not None and crs.is_geographic:
        _log.warning(_DEGREES)
    return PointCloud(path, np.concatenate(parts), kept, crs)


def _read_table(path: Path, selection: Selection, reading: Reading | None) -> PointCloud:
    given = selection.columns or {}
    table = read_table(path, reading, list(given.values()))
    roles = ["x", "y", *["z"] * selection.is_3d, *["intensity"] * selection.filters]
    columns = {role: table.find(given[role]) if role in given else _column_for(table, role) for role in roles}
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{', '.join(roles)} need a column each; got {listed(list(columns.values()))}")
    _log.info("using " + ", ".join(f"{column!r} as {role}" for role, column in columns.items()))
    if _key(columns["x"]).startswith("lon") or _key(columns["y"]).startswith("lat"):
        _log.warning(_DEGREES)

    values = np.column_stack([table.numbers(column).to_numpy() for column in columns.values()])
    kept = ~np.isnan(values).any(axis=1)
    if missing := np.count_nonzero(~kept):
        _log.info(f"leaving out {missing:,} of {len(kept):,} rows, which lack a value")
    if selection.filters:
        kept &= selection.passes(values[:, -1])
        _check_any(kept, values[:, -1], table.name)
    return PointCloud(path, values[kept, : 2 + selection.is_3d], kept, table=table)


def _key(column: str) -> str:
    return re.sub(r"[^a-z0-9]", "", without_unit(column).lower())


def _column_for(table: Table, role: str) -> str:
    """By name; or in a file without names by position, as in x y z intensity."""
    for name in _NAMES[role]:
        if len(found := [column for column in table.columns if _key(column) == name]) == 1:
            return found[0]
    position = list(_NAMES).index(role)
    is_nameless = all(re.fullmatch(r"(column_?)?\d+", column) for column in table.columns)
    is_colour = role == "intensity" and len(table.columns) == 6  # x y z red green blue
    if is_nameless and position < len(table.columns) and not is_colour:
        return table.columns[position]
    raise InputError(
        f"cannot tell which column of {table.name} holds {role}: name it with --{role}. "
        f"The columns are {listed(table.columns)}"
    )


def _check_any(kept: Mask, intensity: Floats, name: str) -> None:
    if not kept.any():
        raise InputError(
            f"the intensity filter leaves none of the {len(kept):,} points of {name}, "
            f"whose intensities run from {np.nanmin(intensity):g} to {np.nanmax(intensity):g}"
        )
