"""The points of a table, a LAS file or a GeoTIFF, ready for `fit_surface`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mewls._cli.console import say, warn
from mewls._clouds.geography import LocalPlane
from mewls._clouds.reading import PointCloud, read_points
from mewls._clouds.selection import Selection
from mewls._rasters.reading import Raster, is_tiff, read_raster
from mewls._support.arrays import Floats
from mewls._support.errors import InputError
from mewls._tables.grid import Reading

MOST_DISTORTION = 2.0  # the ratio of the lengths of a degree of longitude, across the data


@dataclass(frozen=True, eq=False)
class Globe:
    """How longitude and latitude measure length around the middle of the data."""

    metres: Floats  # (2,): in a unit of x and of y
    turn: float  # of longitude, in the unit of x


@dataclass(frozen=True, eq=False)
class Heights:
    """The selected points, in the file's coordinates. Longitudes do not jump at the antimeridian."""

    source: PointCloud | Raster
    points: Floats  # (kept, 3)
    names: list[str]  # of x, y and z
    globe: Globe | None = None

    def bulk(self) -> Floats:
        """(2, 2): the low and the high corner of a rectangle that leaves out any stray points."""
        return np.quantile(self.points[:, :2], [0.01, 0.99], axis=0)

    def column(self, name: str, flag: str) -> Floats:
        """Another column of a table, at the selected points."""
        if isinstance(self.source, Raster) or (table := self.source.table) is None:
            raise InputError(f"{flag} names a table's column, but the input is not a table")
        return table.numbers(table.find(name)).to_numpy()[self.source.kept]


def read_heights(
    path: Path, selection: Selection, reading: Reading, progress: Callable[[float], None], crs: Any
) -> Heights:
    """Read `path`, whose format is told by its contents. A given `crs` replaces the file's."""
    if is_tiff(path):
        raster = read_raster(path, selection, crs)
        points = np.column_stack([values[raster.kept] for values in (raster.x, raster.y, raster.z)])
        heights = Heights(raster, points, list("xyz"))
    else:
        cloud = read_points(path, selection, reading, progress, crs)
        heights = Heights(cloud, cloud.points, [cloud.columns.get(axis, axis) for axis in "xyz"])
    crs = heights.source.crs
    return _on_globe(heights) if crs is not None and crs.is_geographic else heights


def _on_globe(heights: Heights) -> Heights:
    say("the coordinates are longitude and latitude; lengths are in metres")
    plane = LocalPlane.around(heights.points[:, :2], heights.source.crs, None)
    degree, points = float(plane.units[0]), heights.points.copy()
    turn = 360 / degree
    unwrapped = points[:, 0] - turn * np.rint((points[:, 0] - plane.longitude / degree) / turn)
    if np.ptp(unwrapped) < 0.9 * np.ptp(points[:, 0]):
        points[:, 0] = unwrapped

    latitudes = np.quantile(points[:, 1], [0.01, 0.5, 0.99]) * degree
    widths = np.cos(np.radians(latitudes))
    if widths.max() > MOST_DISTORTION * widths.min():
        warn(
            f"between the latitudes {latitudes[0]:.0f} and {latitudes[2]:.0f} a degree of longitude changes "
            "much in length, which the fit does not allow for; project the points first"
        )
    middle = np.array([plane.longitude, np.clip(latitudes[1], -89, 89)])
    step = 1e-4  # degrees
    east, north, centre = plane.to_metres((middle + step * np.eye(3, 2)) / degree)
    metres = np.hypot(*(np.array([east, north]) - centre).T) / step * degree
    return replace(heights, points=points, globe=Globe(metres, turn))
