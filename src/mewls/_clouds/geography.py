"""Coordinate systems through pyproj: degrees to metres and back, and any system to WGS 84."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mewls._results.curve import Curve
from mewls._support.arrays import Floats
from mewls._support.errors import InputError
from mewls._support.extras import require

_log = logging.getLogger(__name__)

WGS84 = "EPSG:4326"
_SAMPLE = 10_000  # points that give the centre
_BULK = 0.9  # the quantile of distances that measures a cloud's extent, whatever its wild points
_FAR = 1.5e6  # metres from the centre, where the projection stretches lengths by 1%
_IN_DEGREES = "x and y are longitude and latitude, and so is the band; the length is in metres"


def named_system(name: str, source: str = "--crs") -> Any:
    """The `pyproj.CRS` of a code such as EPSG:28992, or of WKT."""
    pyproj = require("pyproj", "lidar")
    try:
        return pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{source} names no known coordinate system: {name!r:.80}") from None


def is_wgs84(crs: Any) -> bool:
    return bool(crs.to_2d().equals(WGS84, ignore_axis_order=True))


def are_degrees(points: Floats) -> bool:
    """Whether x and y could be longitude, counted either way, and latitude."""
    return bool((np.abs(points[:, :2]) <= [360, 90]).all())


def height_unit(crs: Any) -> float | None:
    """Metres upward in a unit of z, so negative for depths; None if there is no system or it does not say."""
    for axis in () if crs is None else crs.axis_info:
        if axis.direction in ("up", "down"):
            return float(axis.unit_conversion_factor) * (1 if axis.direction == "up" else -1)
    return None


def plan_unit(crs: Any) -> float | None:
    """Metres in a unit of x and y; None for degrees."""
    return None if crs.is_geographic else float(crs.axis_info[0].unit_conversion_factor)


def transformed(points: Floats, source: Any, target: Any) -> Floats:
    """`points` with x and y in another system, longitude first."""
    pyproj = require("pyproj", "lidar")
    try:
        transformer = pyproj.Transformer.from_crs(source.to_2d(), target.to_2d(), always_xy=True)
        plan = transformer.transform(points[:, 0], points[:, 1], errcheck=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"cannot convert from {source.name} to {target.name}: {error}") from None
    return np.column_stack([*plan, points[:, 2:]])


@dataclass(frozen=True, eq=False)
class LocalPlane:
    """Metres east and north of a cloud's middle, by the azimuthal equidistant projection."""

    projection: Any  # a pyproj.Proj
    longitude: float  # of the middle, in degrees
    units: Floats  # degrees in a unit of x and of y, and metres in a unit of z

    @classmethod
    def around(cls, points: Floats, crs: Any, metres_in_z: float | None = None) -> "LocalPlane":
        """The plane for `points` in the geographic system `crs`. Heights are in metres unless stated."""
        angle = float(np.degrees(crs.axis_info[0].unit_conversion_factor))
        units = np.array([angle, angle, metres_in_z or height_unit(crs) or 1.0])[: points.shape[1]]
        if not are_degrees(degrees := points * units):
            raise InputError(f"the coordinates are not longitude and latitude, as {crs.name} requires")
        # Medians, so that neither a fix at (0, 0) nor the antimeridian moves the middle.
        longitudes, latitudes = degrees[:: 1 + len(points) // _SAMPLE, :2].T
        first = np.quantile(longitudes, 0.5, method="lower")
        longitude, latitude = float(np.median(_near(longitudes, first))), float(np.median(latitudes))
        shape = {"a": crs.ellipsoid.semi_major_metre, "b": crs.ellipsoid.semi_minor_metre}
        projection = require("pyproj", "lidar").Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, **shape)
        if np.quantile(np.hypot(*projection(longitudes, latitudes)), _BULK) > _FAR:
            _log.warning(
                f"the points reach over {_FAR / 1000:,.0f} km from their middle, so lengths are rough"
            )
        return cls(projection, longitude, units)

    def to_metres(self, points: Floats) -> Floats:
        points = points * self.units
        return np.column_stack([*self.projection(points[:, 0], points[:, 1]), points[:, 2:]])

    def to_degrees(self, points: Floats) -> Floats:
        """Back in the file's units, with no jump at the antimeridian."""
        longitudes, latitudes = self.projection(points[:, 0], points[:, 1], inverse=True)
        return np.column_stack([_near(longitudes, self.longitude), latitudes, points[:, 2:]]) / self.units

    def curve_in_degrees(self, curve: Curve) -> Curve:
        """For saving. The projection is nearly affine over a knot span, so the coefficients can be mapped."""
        return mapped_curve(curve, self.to_degrees, _IN_DEGREES)


def mapped_curve(curve: Curve, mapping: Callable[[Floats], Floats], note: str) -> Curve:
    """`curve` in other coordinates, each of which stretches one of its axes. Its length stays as it was."""
    model, middle = curve._model, curve(np.array([0.5]))
    stretch = np.abs(np.diag(mapping(middle + np.eye(middle.shape[1])) - mapping(middle)))
    model = replace(
        model,
        coef=mapping(model.coef),
        spread=model.spread * stretch,
        noise_levels=model.noise_levels * stretch,
    )
    return replace(curve, _model=model, _backdrop=mapping(curve._backdrop), notes=(*curve.notes, note))


def _near(longitudes: Floats, centre: float) -> Floats:
    return longitudes - 360 * np.rint((longitudes - centre) / 360)


def cut_at_antimeridian(vertices: Floats) -> list[Floats]:
    """A line in WGS 84 as parts whose longitudes stay within ±180, as RFC 7946 asks."""
    vertices = np.column_stack([np.unwrap(vertices[:, 0], period=360), vertices[:, 1:]])
    laps = np.rint(vertices[:, 0] / 360)
    parts = np.split(vertices, crossings := np.flatnonzero(np.diff(laps)) + 1)
    for k, after in enumerate(crossings):
        a, b = vertices[after - 1 : after + 1]
        meridian = 180 * (laps[after - 1] + laps[after])
        cut = np.append(meridian, (a + (b - a) * (meridian - a[0]) / (b[0] - a[0]))[1:])
        parts[k], parts[k + 1] = np.vstack([parts[k], cut]), np.vstack([cut, parts[k + 1]])
    east = 360 * np.eye(vertices.shape[1])[0]
    return [part - lap * east for part, lap in zip(parts, laps[np.append(0, crossings)], strict=True)]
