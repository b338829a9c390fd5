"""Longitude and latitude in, WGS 84 out, and the coordinate systems of LAS files."""

import json
from pathlib import Path

import laspy
import numpy as np
import pyproj
import pytest

import mewls
from curves.geotiff import geo_keys

EARTH = pyproj.Geod(ellps="WGS84")
RADIUS = 200.0


def ring(longitude=10.0, latitude=60.0):
    """Fixes on a circle, in degrees."""
    rng = np.random.default_rng(0)
    centre = np.full(400, longitude), np.full(400, latitude)
    return np.column_stack(EARTH.fwd(*centre, rng.uniform(0, 360, 400), rng.normal(RADIUS, 0.5, 400))[:2])


def assert_on_ring(vertices, longitude=10.0, latitude=60.0):
    x, y = np.transpose(vertices)[:2]
    np.testing.assert_allclose(EARTH.inv(0 * x + longitude, 0 * y + latitude, x, y)[2], RADIUS, atol=0.5)


def write_table(header, rows):
    np.savetxt("ring.csv", rows, "%.8f", ",", header=header, comments="")


def write_las(points, scale, crs=None, keys=None):
    header = laspy.LasHeader(point_format=1, version="1.2")
    header.scales, header.offsets = np.full(3, scale), np.append(points[0].round(), 0)
    if crs:
        header.add_crs(pyproj.CRS(crs))
    if keys:
        header.vlrs.append(geo_keys(keys))
    scan = laspy.LasData(header)
    scan.x, scan.y, scan.z = *points.T, np.zeros(len(points))
    scan.write("ring.las")


@pytest.mark.parametrize(
    "source", ["ring.csv", "named.csv --x gpsLon --y gpsLat", "ring.gpx --closed", "ring.las"]
)
def test_degrees_give_metres_and_come_back(command, source):
    write_table("lat,lng", ring()[:, ::-1])
    Path("named.csv").write_text(Path("ring.csv").read_text().replace("lat,lng", "gpsLat,gpsLon"))
    fixes = "".join(f'<trkpt lat="{y}" lon="{x}"/>' for x, y in ring())
    Path("ring.gpx").write_text(f"<gpx><trk><trkseg>{fixes}</trkseg></trk></gpx>")
    write_las(ring(), 1e-7, "EPSG:4326")

    collection = json.loads(command(f"curves {source} -o - --save m.json").out)
    (feature,) = collection["features"]
    assert "crs" not in collection
    assert feature["properties"]["length"] == pytest.approx(2 * np.pi * RADIUS, rel=2e-3)
    assert feature["properties"]["noise"] == pytest.approx(0.5, rel=0.15)
    assert_on_ring(feature["geometry"]["coordinates"])

    saved = mewls.load("m.json")
    assert_on_ring(saved(np.linspace(0, 1, 50)))
    low, high = saved.band(0.3, prediction=True)
    np.testing.assert_allclose((high - low) * [55_800, 111_400], 2 * 1.96 * 0.5, rtol=0.2)


def test_a_curve_is_cut_at_the_antimeridian(command):
    write_table("lon,lat", np.vstack([ring(180, -17), [0, 0]]))
    (feature,) = json.loads(command("curves ring.csv -o -").out)["features"]
    assert feature["geometry"]["type"] == "MultiLineString"
    for part in feature["geometry"]["coordinates"]:
        assert_on_ring(part, 180, -17)
        assert np.ptp(part, axis=0)[0] < 0.01
        assert np.abs(part).max() == 180


@pytest.mark.parametrize("source", ["ring.las", "ring.csv --crs EPSG:32632"])
def test_a_projected_cloud_as_rfc_7946(command, source):
    points = np.column_stack(pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(*ring().T))
    write_las(points, 0.001, "EPSG:32632")
    write_table("x,y", points)
    collection = json.loads(command(f"curves {source} --wgs84 -o -").out)
    assert "crs" not in collection
    assert_on_ring(collection["features"][0]["geometry"]["coordinates"])


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({1024: 1, 2048: 4269, 3072: 32767}, None),
        ({1024: 1, 2048: 4269}, None),
        ({1024: 1, 3072: 26910, 3076: 9002}, None),  # a system in metres, but feet
        ({1024: 1, 2048: 4269, 3072: 26910, 3076: 9001}, "urn:ogc:def:crs:EPSG::26910"),
    ],
)
def test_geotiff_keys_name_the_right_system_or_none(command, keys, name):
    points = ring()
    write_las((points - points.mean(axis=0)) * [5580, 11_140], 0.001, keys=keys)  # small enough for degrees
    printed = command("curves ring.las -o -")
    collection = json.loads(printed.out)
    assert collection.get("crs", {"properties": {"name": None}})["properties"]["name"] == name
    assert ("not understood" in printed.err) == (name is None)
    assert collection["features"][0]["properties"]["length"] == pytest.approx(125.6, rel=0.01)


def test_columns_that_are_not_what_they_say(command):
    write_table("lon,lat", ring())
    assert "x must be the longitude" in command("curves ring.csv --x lat --y lon", status=1).err
    write_table("lon,lat", ring() * [55_800, 111_400])
    assert "cannot be degrees" in command("curves ring.csv").err
