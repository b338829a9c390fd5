"""Clouds whose heights are in another unit than their plan."""

import json
from pathlib import Path

import laspy
import numpy as np
import pyproj
import pytest

import mewls
from curves.geotiff import geo_keys
from mewls._clouds.guides import read_guide
from mewls._clouds.reading import read_cloud
from mewls._clouds.selection import Selection

US_FOOT, FOOT = 1200 / 3937, 0.3048
ENDS = np.array([[400_000.0, 200_000.0, 100.0], [400_100.0, 200_000.0, 130.0]])  # metres, in EPSG:2991
LENGTH = np.hypot(100, 30)
OREGON = {1024: 1, 3072: 2991}


def write_line(units, crs=None, keys=None):
    """line.las and line.csv: a rising line, with so many metres in each axis's unit."""
    rng = np.random.default_rng(0)
    points = (np.linspace(*ENDS, 120) + rng.normal(0, 0.02, (120, 3))) / units
    header = laspy.LasHeader(point_format=1 if keys else 6, version="1.2" if keys else "1.4")
    header.scales, header.offsets = np.full(3, 0.001), points[0].round()
    if crs:
        header.add_crs(pyproj.CRS(crs))
    if keys:
        header.vlrs.append(geo_keys(keys))
    scan = laspy.LasData(header)
    scan.x, scan.y, scan.z = points.T
    scan.write("line.las")
    np.savetxt("line.csv", points, "%.4f", ",", header="x,y,z", comments="")


def only_line(printed):
    (feature,) = json.loads(printed.out)["features"]
    vertices = np.array(feature["geometry"]["coordinates"])
    return feature["properties"]["length"], vertices[np.argsort(vertices[:, 0])][[0, -1]]


@pytest.mark.parametrize(
    ("source", "units", "system"),
    [
        ("line.las", [1, 1, US_FOOT], {"crs": "EPSG:2991+6360"}),
        ("line.las", [FOOT, FOOT, 1], {"crs": "EPSG:2992+5703"}),
        ("line.las", [1, 1, -1], {"crs": "EPSG:2991+5715"}),  # depths
        ("line.csv --crs EPSG:2991+6360", [1, 1, US_FOOT], {}),
        ("line.las", [1, 1, FOOT], {"keys": OREGON | {4099: 9002}}),
        ("line.las", [1, 1, US_FOOT], {"keys": OREGON | {4096: 6360}}),
        ("line.las", [1, 1, US_FOOT], {"keys": OREGON | {4096: 5703, 4099: 9003}}),
        ("line.las", [1, 1, US_FOOT], {"keys": OREGON | {4096: 5103, 4099: 9003}}),  # a datum's code
        ("line.las --crs EPSG:2991", [1, 1, FOOT], {"keys": {1024: 1, 3072: 32767, 4099: 9002}}),
        ("line.las --crs EPSG:2991+5703", [1, 1, 1], {"keys": OREGON | {4099: 9002}}),
    ],
)
def test_lengths_are_in_the_unit_of_the_plan_and_outputs_in_those_of_the_file(command, source, units, system):
    write_line(units, **system)
    length, ends = only_line(command(f"curves {source} --3d --count 1 -o - --save m.json"))
    assert length * units[0] == pytest.approx(LENGTH, abs=0.3)
    np.testing.assert_allclose(ends * units, ENDS, rtol=0, atol=0.3)

    saved = mewls.load("m.json")
    np.testing.assert_allclose(np.sort(saved([0, 1])[:, 2] * units[2]), [100, 130], atol=0.3)
    low, high = saved.band(0.5, prediction=True)
    assert (high - low)[2] * abs(units[2]) == pytest.approx(2 * 1.96 * 0.02, rel=0.3)

    _, ends = only_line(command(f"curves {source} --3d --count 1 --wgs84 -o -"))
    np.testing.assert_allclose(ends[:, 2], [100, 130], atol=0.3)


def test_the_units_keys_hold_where_the_projection_is_not_understood(command):
    write_line([1, 1, FOOT], keys={1024: 1, 3072: 32767, 3076: 9001, 4099: 9002})
    assert only_line(command("curves line.las --3d -o -"))[0] == pytest.approx(LENGTH, abs=0.3)


@pytest.mark.parametrize("name", ["plain.csv", "degrees.csv", "degrees.geojson", "metres.geojson"])
def test_the_heights_of_a_guide_are_converted(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    write_line([1, 1, US_FOOT], "EPSG:2991+6360")
    degrees = np.column_stack(pyproj.Transformer.from_crs(2991, 4326, always_xy=True).transform(*ENDS.T))
    np.savetxt("plain.csv", ENDS / [1, 1, US_FOOT], "%.4f", ",")
    np.savetxt("degrees.csv", degrees, "%.9f", ",", header="lon,lat,ele", comments="")
    Path("degrees.geojson").write_text(json.dumps({"type": "LineString", "coordinates": degrees.tolist()}))
    crs = {"properties": {"name": "EPSG:2991+5703"}}
    Path("metres.geojson").write_text(
        json.dumps({"type": "LineString", "coordinates": ENDS.tolist(), "crs": crs})
    )
    cloud = read_cloud(Path("line.las"), Selection(is_3d=True))
    np.testing.assert_allclose(cloud.points[[0, -1]], ENDS, rtol=0, atol=0.1)
    np.testing.assert_allclose(read_guide(Path(name), cloud), ENDS, rtol=0, atol=0.01)
