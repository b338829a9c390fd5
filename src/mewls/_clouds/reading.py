"""The selected points of a LAS, LAZ or table file, in a plane where lengths can be measured."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mewls._clouds import geography, las, las_systems
from mewls._clouds.columns import are_geographic, column_for, find_column, surface_column
from mewls._clouds.selection import Selection, Sieve
from mewls._results.curve import Curve
from mewls._support.arrays import Floats, Mask
from mewls._support.errors import InputError
from mewls._tables.reading import Reading, read_table
from mewls._tables.table import Table, listed

_log = logging.getLogger(__name__)

_IN_TWO_UNITS = "z is in the file's unit of height, and so is its band; the length is in the unit of x and y"


@dataclass(frozen=True, eq=False)
class PointCloud:
    """What was read from a file."""

    path: Path
    points: Floats  # (kept, 2 or 3)
    kept: Mask  # over all the file's points
    has_height: bool
    crs: Any = None  # the file's pyproj.CRS
    table: Table | None = None  # None for LAS and LAZ
    plane: geography.LocalPlane | None = None  # that `points` lie in, if the file has longitude and latitude
    plan_unit: float | None = None  # metres in the file's unit of x and y, if that is a known length
    height_unit: float | None = None  # metres upward in the file's unit of z, if that is known
    columns: dict[str, str] = field(default_factory=dict)  # a table's column for each of x, y, z and so on
    is_incomplete: Mask | None = None  # over a table's rows: those that lack a value

    @property
    def height_scale(self) -> float:
        """What the file's z is multiplied by, to be in the unit of x and y."""
        if self.plan_unit is None or self.height_unit is None or self.points.shape[1] < 3:
            return 1.0
        scale = abs(self.height_unit) / self.plan_unit
        return 1.0 if np.isclose(scale, 1.0, rtol=1e-9) else scale

    def as_searched(self, points: Floats) -> Floats:
        """`points` of the file with one unit of length on every axis, as the cloud's `points` are."""
        if self.plane is not None:
            return self.plane.to_metres(points)
        return points if self.height_scale == 1 else points * [1, 1, self.height_scale]

    def as_in_file(self, points: Floats) -> Floats:
        """`points` in the file's own coordinates."""
        if self.plane is not None:
            return self.plane.to_degrees(points)
        return points if self.height_scale == 1 else points / [1, 1, self.height_scale]

    def curve_as_in_file(self, curve: Curve) -> Curve:
        """`curve` in the file's own coordinates, for saving."""
        if self.plane is not None:
            return self.plane.curve_in_degrees(curve)
        return (
            curve if self.height_scale == 1 else geography.mapped_curve(curve, self.as_in_file, _IN_TWO_UNITS)
        )


def read_points(
    path: Path, selection: Selection, reading: Reading | None, progress: Callable[[float], None], crs: Any
) -> PointCloud:
    """As `read_cloud`, but the points stay in the file's coordinates."""
    if not las.is_las(path):
        return _read_table(path, selection, reading, crs)
    if selection.columns:
        raise InputError(
            f"--{next(iter(selection.columns))} names a table's column, but {path} is LAS or LAZ"
        )
    return _read_las(path, selection, progress, crs)


def read_cloud(
    path: Path,
    selection: Selection,
    reading: Reading | None = None,
    progress: Callable[[float], None] = lambda fraction: None,
    crs: Any = None,
) -> PointCloud:
    """Read `path`, whose format is told by its contents. A given `crs` replaces the file's own."""
    cloud = read_points(path, selection, reading, progress, crs)
    if cloud.crs is not None:
        height_unit = geography.height_unit(cloud.crs) or cloud.height_unit
        cloud = replace(cloud, plan_unit=geography.plan_unit(cloud.crs), height_unit=height_unit)
    if cloud.crs is not None and cloud.crs.is_geographic:
        _log.info("the coordinates are longitude and latitude; lengths are in metres")
        cloud = replace(cloud, plane=geography.LocalPlane.around(cloud.points, cloud.crs, cloud.height_unit))
    elif cloud.height_scale != 1:
        _log.info(
            f"a unit of z is {cloud.height_scale:.7g} of the unit of x and y; "
            "lengths and the plot are in the latter"
        )
    return replace(cloud, points=cloud.as_searched(cloud.points))


def _read_las(path: Path, selection: Selection, progress: Callable[[float], None], crs: Any) -> PointCloud:
    parts, masks, sieve, done, withheld = [], [], Sieve(selection), 0, 0
    with las.opened(path) as reader:
        header = reader.header
        if not (total := header.point_count):
            raise InputError(f"{path} holds no points")
        for chunk in las.chunks(reader, path):
            read = partial(las.field, header, chunk)
            is_withheld = read("withheld").astype(bool)
            withheld += int(is_withheld.sum())
            masks.append(kept := sieve.passes(len(chunk), read) & ~is_withheld)
            parts.append(np.column_stack([read(axis)[kept] for axis in selection.axes]))
            progress((done := done + len(chunk)) / total)
        crs = las_systems.coordinate_system(header) if crs is None else crs
    if withheld == total:
        raise InputError(f"all {total:,} points of {path} are marked as withheld")
    if withheld:
        _log.info(f"leaving out {withheld:,} of {total:,} points, which are marked as withheld")
    if not (kept := np.concatenate(masks)).any():
        raise sieve.nothing_left(str(path))
    return PointCloud(
        path,
        np.concatenate(parts),
        kept,
        has_height=bool(header.maxs[2] > header.mins[2]),
        crs=crs,
        plan_unit=las_systems.stated_plan_unit(header),
        height_unit=las_systems.stated_height_unit(header),
    )


def _read_table(path: Path, selection: Selection, reading: Reading | None, crs: Any) -> PointCloud:
    given, roles = selection.columns, selection.fields
    table = read_table(path, reading, list(given.values()))
    if selection.is_surface and "z" not in given:
        given = {**given, "z": surface_column(table)}
    columns = {role: table.find(given[role]) if role in given else column_for(table, role) for role in roles}
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{', '.join(roles)} need a column each; got {listed(list(columns.values()))}")
    _log.info("using " + ", ".join(f"{column!r} as {role}" for role, column in columns.items()))

    values = np.column_stack([table.numbers(column).to_numpy() for column in columns.values()])
    is_incomplete = np.asarray(np.isnan(values).any(axis=1))
    kept, sieve = ~is_incomplete, Sieve(selection)
    if not kept.any():
        raise InputError(f"no row of {table.name} has a value in each of {listed(list(columns.values()))}")
    if missing := np.count_nonzero(~kept):
        _log.info(f"leaving out {missing:,} of {len(kept):,} rows, which lack a value")
    kept &= sieve.passes(len(kept), lambda role: values[:, roles.index(role)])
    if not kept.any():
        raise sieve.nothing_left(table.name)
    points = values[kept, : len(selection.axes)]
    if crs is None and are_geographic(columns["x"], columns["y"]):
        if geography.are_degrees(points):
            crs = geography.named_system(geography.WGS84)
        else:
            _log.warning(
                f"{columns['x']!r} and {columns['y']!r} hold values that cannot be degrees, so they are "
                "taken as plane coordinates; if only a few are wrong, leave them out with --bbox or --na"
            )
    has_height = find_column(table, "z") is not None
    return PointCloud(
        path, points, kept, has_height, crs, table, columns=columns, is_incomplete=is_incomplete
    )
