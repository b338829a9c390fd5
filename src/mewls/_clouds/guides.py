"""The rough line of --guide, from a table, GPX or GeoJSON, in the coordinates that a cloud is searched in."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from mewls._clouds import geography
from mewls._clouds.columns import are_geographic, find_column
from mewls._clouds.curve_files import GEOJSON_ENDINGS
from mewls._clouds.reading import PointCloud
from mewls._support.arrays import Floats
from mewls._support.errors import InputError
from mewls._tables.reading import read_table
from mewls._tables.table import listed


def read_guide(path: Path, cloud: PointCloud) -> Floats:
    """Vertices like the cloud's points. A guide that names no system of its own is in the cloud's."""
    axes = "xyz"[: cloud.points.shape[1]]
    is_geojson = path.name.lower().endswith(GEOJSON_ENDINGS)
    vertices, system = _from_geojson(path, axes) if is_geojson else _from_table(path, axes)
    if not np.isfinite(vertices).all():
        raise InputError(f"vertex {np.isfinite(vertices).all(axis=1).argmin() + 1} of {path} lacks a value")
    if system is not None and cloud.crs is not None:
        vertices = _in_system_of(cloud, vertices, geography.named_system(system, str(path)))
    if cloud.plane is not None and not geography.are_degrees(vertices * cloud.plane.units):
        raise InputError(f"{path} must hold longitude and latitude, as {cloud.path} does")
    return cloud.as_searched(vertices)


def _in_system_of(cloud: PointCloud, vertices: Floats, crs: Any) -> Floats:
    """Heights change their unit, but not their datum. Beside longitude and latitude they are in metres."""
    vertices = geography.transformed(vertices, crs, cloud.crs)
    height_unit = geography.height_unit(crs) or (1.0 if crs.is_geographic else None)
    if height_unit is not None and cloud.height_unit is not None:
        vertices[:, 2:] *= height_unit / cloud.height_unit
    return vertices


def _from_table(path: Path, axes: str) -> tuple[Floats, str | None]:
    table = read_table(path, None, [])
    columns = [column for axis in axes if (column := find_column(table, axis)) is not None]
    if len(columns) < len(axes):
        raise InputError(f"the guide needs columns {', '.join(axes)}; {path} has {listed(table.columns)}")
    if "curve" in table.columns and table.numbers("curve").n_unique() > 1:
        raise InputError(f"{path} holds several curves, but a guide is one line")
    vertices = np.column_stack([table.numbers(column).to_numpy() for column in columns])
    is_geographic = are_geographic(*columns[:2]) and geography.are_degrees(vertices)
    return vertices, geography.WGS84 if is_geographic else None


def _from_geojson(path: Path, axes: str) -> tuple[Floats, str | None]:
    try:
        document = json.loads(path.read_bytes())
        (line,) = _lines(document)
        vertices = np.array(line, float)[:, : len(axes)]
        system = document["crs"]["properties"]["name"] if document.get("crs") else None
    except (ValueError, TypeError, LookupError):
        raise InputError(f"{path} must be GeoJSON with exactly one line or outline") from None
    if vertices.shape[1] < len(axes):
        raise InputError(f"the guide needs coordinates {', '.join(axes)}; {path} has {vertices.shape[1]}")
    return vertices, system or (geography.WGS84 if geography.are_degrees(vertices) else None)


def _lines(node: Any) -> list[Any]:
    match node["type"]:
        case "FeatureCollection":
            return [line for feature in node["features"] for line in _lines(feature)]
        case "Feature":
            return _lines(node["geometry"])
        case "LineString":
            return [node["coordinates"]]
        case "MultiLineString" | "Polygon":
            return list(node["coordinates"])
    return []
