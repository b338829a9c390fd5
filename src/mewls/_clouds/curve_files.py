"""Curves as GeoJSON or a table of vertices, and a cloud with each point's curve."""

import json
import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mewls._clouds import geography, las
from mewls._clouds.las_labels import write_labelled
from mewls._clouds.reading import PointCloud
from mewls._results.curve import Curve, vertex_places
from mewls._support.arrays import Floats
from mewls._support.atomic import atomic_path
from mewls._support.errors import InputError
from mewls._tables.writing import ENDINGS as TABLE_ENDINGS
from mewls._tables.writing import write_table

_log = logging.getLogger(__name__)

GEOJSON_ENDINGS = (".geojson", ".json")
CURVE_ENDINGS = GEOJSON_ENDINGS + TABLE_ENDINGS


def check_wgs84(cloud: PointCloud) -> None:
    """Refuse --wgs84 before the search, if the cloud cannot be placed on the Earth."""
    if cloud.crs is None or not (cloud.crs.is_projected or cloud.crs.is_geographic):
        raise InputError(f"--wgs84 needs the map coordinate system of {cloud.path}: name it with --crs")
    _in_wgs84(cloud.as_in_file(cloud.points[:1]), cloud)
    if cloud.points.shape[1] == 3:
        unit = "in the file's unit" if cloud.height_unit is None else "in metres"
        _log.info(f"heights stay {unit} above the file's own datum, which may not be the WGS 84 ellipsoid")


def write_curves(path: Path, curves: Sequence[Curve], cloud: PointCloud, wgs84: bool = False) -> None:
    """Write GeoJSON or a table, as the ending of `path` says; `-` is GeoJSON on standard output."""
    places = [vertex_places(curve) for curve in curves]
    lines = [cloud.as_in_file(curve(u)) for curve, u in zip(curves, places, strict=True)]
    is_table = path.name.lower().endswith(TABLE_ENDINGS)
    wgs84 = wgs84 or (not is_table and cloud.crs is not None and geography.is_wgs84(cloud.crs))
    if wgs84:
        lines = [_in_wgs84(line, cloud) for line in lines]
    if is_table:
        write_table(path, _vertex_table(places, lines, "xyz"[: cloud.points.shape[1]]))
        return
    collection: dict[str, Any] = {"type": "FeatureCollection"}
    if cloud.crs is not None and not wgs84:
        collection["crs"] = {"type": "name", "properties": {"name": _crs_name(cloud.crs)}}
    collection["features"] = [_feature(k + 1, curves[k], line, wgs84) for k, line in enumerate(lines)]
    text = json.dumps(collection, allow_nan=False) + "\n"
    if str(path) == "-":
        sys.stdout.write(text)
        return
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="ascii", newline="\n")


def check_labels(path: Path, source: Path) -> None:
    """Refuse a labelled cloud in a format that could not keep all of the source's fields."""
    kind, endings = ("LAS or LAZ", las.ENDINGS) if las.is_las(source) else ("not LAS or LAZ", TABLE_ENDINGS)
    if not path.name.lower().endswith(endings):
        raise InputError(
            f"{source} is {kind}, so --labels must end in one of {', '.join(endings)}; got {path}"
        )


def write_labels(path: Path, curves: Sequence[Curve], cloud: PointCloud) -> None:
    """Copy the whole cloud, adding each point's curve number, or 0."""
    of_kept, labels = np.zeros(len(cloud.points), np.int64), np.zeros(len(cloud.kept), np.int64)
    for number, curve in enumerate(curves, 1):
        of_kept[curve.inliers] = number
    labels[cloud.kept] = of_kept
    if cloud.table is None:
        write_labelled(cloud.path, path, labels)
    else:
        write_table(path, pl.DataFrame({las.LABEL: labels}), cloud.table)


def _in_wgs84(line: Floats, cloud: PointCloud) -> Floats:
    line = geography.transformed(line, cloud.crs, geography.named_system(geography.WGS84))
    line[:, 2:] *= cloud.height_unit or 1.0
    return line


def _vertex_table(places: list[Floats], lines: list[Floats], axes: str) -> pl.DataFrame:
    schema = pl.Schema({"curve": pl.Int64()} | dict.fromkeys(["t", *axes], pl.Float64()))
    frames = [pl.DataFrame(schema=schema)]
    for number, (u, line) in enumerate(zip(places, lines, strict=True), 1):
        frames.append(pl.DataFrame([np.full(len(u), number), u, *line.T], schema, orient="col"))
    return pl.concat(frames)


def _feature(number: int, curve: Curve, line: Floats, is_wgs84: bool) -> dict[str, Any]:
    if curve.periodic:
        line = np.vstack([line[:-1], line[0]])
    parts = [part.tolist() for part in (geography.cut_at_antimeridian(line) if is_wgs84 else [line])]
    kind, coordinates = ("LineString", parts[0]) if len(parts) == 1 else ("MultiLineString", parts)
    properties = {
        "curve": number,
        "length": curve.length,
        "noise": curve.noise,
        "inliers": int(curve.inliers.sum()),
        "closed": curve.periodic,
        "notes": "; ".join(curve.notes),
    }
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": kind, "coordinates": coordinates},
    }


def _crs_name(crs: Any) -> str:
    """An OGC URN where the system has codes, and otherwise its WKT."""
    parts = [part.source_crs if part.is_bound else part for part in crs.sub_crs_list or [crs]]
    codes = [part.to_authority() for part in parts]
    if None in codes:
        return str(crs.to_wkt())
    names = [f"crs:{authority}::{code}" for authority, code in codes]
    return f"urn:ogc:def:{names[0]}" if len(names) == 1 else f"urn:ogc:def:crs,{','.join(names)}"
