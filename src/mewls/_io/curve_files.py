"""Curves as GeoJSON or a table of vertices, and a cloud with each point's curve."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mewls._curves.result import Curve, vertex_places
from mewls._errors import InputError
from mewls._io import las
from mewls._io.atomic import atomic_path
from mewls._io.clouds import PointCloud
from mewls._io.writing import ENDINGS as TABLE_ENDINGS
from mewls._io.writing import write_table

GEOJSON_ENDINGS = (".geojson", ".json")
CURVE_ENDINGS = GEOJSON_ENDINGS + TABLE_ENDINGS


def write_curves(path: Path, curves: Sequence[Curve], cloud: PointCloud) -> None:
    """Write GeoJSON or a table, as the ending of `path` says; `-` is GeoJSON on standard output."""
    if path.name.lower().endswith(TABLE_ENDINGS):
        write_table(path, _vertex_table(curves, "xyz"[: cloud.points.shape[1]]))
        return
    text = json.dumps(_feature_collection(curves, cloud.crs), allow_nan=False) + "\n"
    if str(path) == "-":
        sys.stdout.write(text)
        return
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="ascii", newline="\n")


def check_labels(path: Path, source: Path) -> None:
    """Refuse a labelled cloud in a format that could not keep all of the source's fields."""
    kind, endings = ("LAS or LAZ", las.ENDINGS) if las.is_las(source) else ("a table", TABLE_ENDINGS)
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
        las.write_labelled(cloud.path, path, labels)
    else:
        write_table(path, pl.DataFrame({las.LABEL: labels}), cloud.table)


def _vertex_table(curves: Sequence[Curve], axes: str) -> pl.DataFrame:
    schema = pl.Schema({"curve": pl.Int64()} | dict.fromkeys(["t", *axes], pl.Float64()))
    frames = [pl.DataFrame(schema=schema)]
    for number, curve in enumerate(curves, 1):
        u = vertex_places(curve)
        frames.append(pl.DataFrame([np.full(len(u), number), u, *curve(u).T], schema, orient="col"))
    return pl.concat(frames)


def _feature_collection(curves: Sequence[Curve], crs: Any) -> dict[str, Any]:
    collection: dict[str, Any] = {"type": "FeatureCollection"}
    if crs is not None:
        collection["crs"] = {"type": "name", "properties": {"name": _crs_name(crs)}}
    return collection | {"features": [_feature(number, curve) for number, curve in enumerate(curves, 1)]}


def _feature(number: int, curve: Curve) -> dict[str, Any]:
    vertices = curve(vertex_places(curve))
    if curve.periodic:
        vertices[-1] = vertices[0]
    properties = {"curve": number, "length": curve.length, "noise": curve.noise}
    return {
        "type": "Feature",
        "properties": properties | {"inliers": int(curve.inliers.sum()), "closed": curve.periodic},
        "geometry": {"type": "LineString", "coordinates": vertices.tolist()},
    }


def _crs_name(crs: Any) -> str:
    """An OGC URN where the system has codes, and otherwise its WKT."""
    parts = [part.source_crs if part.is_bound else part for part in crs.sub_crs_list or [crs]]
    codes = [part.to_authority() for part in parts]
    if None in codes:
        return str(crs.to_wkt())
    names = [f"crs:{authority}::{code}" for authority, code in codes]
    return f"urn:ogc:def:{names[0]}" if len(names) == 1 else f"urn:ogc:def:crs,{','.join(names)}"
