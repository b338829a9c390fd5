"""`mewls surface`, and `mewls eval` on what it saves."""

import io
import json
import sys
from pathlib import Path

import laspy
import numpy as np
import polars as pl
import pyproj
import pytest
import rasterio
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file

from surfaces import scenes

WEST, SOUTH, SIDE = 500_000, 4_000_000, 200
TRANSFORM = rasterio.Affine(5, 0, WEST, 0, -8, SOUTH + SIDE)

# rasterio multiplies transforms in a way that the newest affine means to retire.
pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")


def truth(x, y):
    return scenes.hills((x - WEST) / SIDE, (y - SOUTH) / SIDE)


def pixels(path, band=1):
    """The x, y and masked value of each pixel, and the file's profile."""
    with rasterio.open(path) as source:
        row, column = np.indices(source.shape) + 0.5
        a, b, c, d, e, f = source.transform[:6]
        return (
            a * column + b * row + c,
            d * column + e * row + f,
            source.read(band, masked=True),
            source.profile,
        )


@pytest.fixture
def survey(points, tmp_path):
    x, y, z, _ = points
    table = pl.DataFrame(
        {"easting": WEST + SIDE * x, "northing": SOUTH + SIDE * y, "depth (m)": z, "boat": "A"}
    )
    table.write_csv(tmp_path / "survey.csv")
    return table


@pytest.fixture
def image(tmp_path):
    row, column = np.indices((25, 40)) + 0.5
    z = truth(WEST + 5 * column, SOUTH + SIDE - 8 * row) + np.random.default_rng(0).normal(0, 0.01, row.shape)
    stored = np.rint(1000 * z).astype(np.int16)
    stored[3, 30], stored[10:22, 5:23] = 4000, -32768
    profile = {"width": 40, "height": 25, "count": 1, "dtype": "int16", "nodata": -32768}
    with rasterio.open(tmp_path / "in.tif", "w", crs="EPSG:32633", transform=TRANSFORM, **profile) as target:
        target.write(stored, 1)
        target.scales = [0.001]


def test_a_table_to_every_output(mewls_command, survey, points):
    line = "surface survey.csv --crs EPSG:32633 -o a.tif --labels a.csv --plot a.png --save a.json --json"
    summary = json.loads(mewls_command(line).out)
    x, y, z, profile = pixels("a.tif")
    assert profile["crs"].to_epsg() == 32633 and np.isnan(profile["nodata"])
    assert np.abs(z - truth(x, y)).mean() < 0.01 and z.count() > 0.98 * z.size
    labelled = pl.read_csv("a.csv")
    assert labelled[:, :4].equals(survey)
    assert_array_equal(labelled["status"] == "outlier", points[3])
    assert summary["n_outliers"] == points[3].sum() and summary["grid"]["nodes"] == list(z.shape[::-1])
    assert labelled["rank"][summary["outliers"][0]["row"] - 1] == 1
    assert imread("a.png")[..., :3].std() > 0.1

    at_rows = pl.read_csv(io.StringIO(mewls_command("eval a.json survey.csv --band 0.9").out))
    assert_allclose(at_rows["fitted"], labelled["fitted"])
    assert (at_rows["lower"] < at_rows["upper"]).all()
    at_node = pl.read_csv(io.StringIO(mewls_command(f"eval a.json --at {x[9, 7]},{y[9, 7]}").out))
    assert at_node["fitted"][0] == pytest.approx(z[9, 7], abs=1e-6)
    slopes = pl.read_csv(io.StringIO(mewls_command("eval a.json --grid 4 --nu 1").out))
    assert slopes.shape == (16, 4) and slopes.columns[2:] == ["derivative_x", "derivative_y"]
    assert "extrapolating at 1 point" in mewls_command("eval a.json --at 0,0").err
    assert "needs X,Y" in mewls_command("eval a.json --at 1,2,3", status=1).err


def test_netcdf_and_tables_hold_the_same_grid(mewls_command, survey):
    line = "surface survey.csv --smoothing 1 --crs EPSG:32633 --spacing 10,20 --max-distance 4 -o"
    assert "flagged" in mewls_command(line, "a.nc").out
    table = pl.read_csv(io.StringIO(mewls_command(line, "-").out))
    with netcdf_file("a.nc", mmap=False) as file:
        x, y, z = (file.variables[name][:] for name in "xyz")
    assert_array_equal(table.to_numpy().T[:2], [np.tile(x, 11), np.repeat(y, 21)])
    assert_allclose(table["depth (m)"].to_numpy(), z.ravel(), rtol=1e-6)
    assert 0.1 < np.isnan(z).mean() < 0.9
    by_gdal_x, by_gdal_y, by_gdal, profile = pixels("a.nc")
    assert profile["crs"].to_epsg() == 32633 and np.abs(by_gdal - truth(by_gdal_x, by_gdal_y)).mean() < 0.02


def test_a_geotiff_keeps_its_pixels(mewls_command, image):
    mewls_command("surface in.tif -o out.tif --labels status.tif")
    x, y, z, profile = pixels("out.tif")
    assert (profile["transform"], profile["nodata"], profile["crs"].to_epsg()) == (TRANSFORM, -32768, 32633)
    assert z.shape == (25, 40) and z.mask[16, 14] and not z.mask[10, 5]
    assert np.abs(z - truth(x, y)).max() < 0.1
    status = pixels("status.tif")[2].data
    assert np.argwhere(status == 3).tolist() == [[3, 30]] and (status[10:22, 5:23] == 7).all()

    mewls_command(
        f"surface in.tif --bbox {WEST + 120},0,1e7,1e7 --max-height 3 --labels part.csv -o part.tif"
    )
    part = pl.read_csv("part.csv")
    assert len(part) == 25 * 16 and part.filter(pl.col("z") > 3)["status"].to_list() == ["unused"]
    assert_array_equal(pixels("part.tif")[0], x[:, 24:])


def test_longitudes_across_the_antimeridian(mewls_command, points):
    x, y, z, is_spike = points
    pl.DataFrame({"lon": (179.5 + x + 180) % 360 - 180, "lat": 60 + y / 2, "speed": z}).write_csv("sea.csv")
    summary = json.loads(
        mewls_command("surface sea.csv -o sea.tif --spacing 2000m --save sea.json --json").out
    )
    longitude, latitude, z, profile = pixels("sea.tif")
    assert profile["crs"].to_epsg() == 4326 and summary["n_outliers"] == is_spike.sum()
    assert np.abs(z - scenes.hills(longitude % 360 - 179.5, 2 * (latitude - 60))).mean() < 0.01
    east, north = summary["grid"]["spacing"]
    lengths = pyproj.Geod(ellps="WGS84").inv([0, 0], [60.25, 60.25], [east, 0], [60.25, 60.25 + north])[2]
    assert_allclose(lengths, 2000, rtol=0.01)
    same_place = pl.read_csv(io.StringIO(mewls_command("eval sea.json --at -179.8,60.2 --at 180.2,60.2").out))
    assert_allclose(same_place["fitted"], scenes.hills(0.7, 0.4), atol=0.03)


def test_a_scan_is_filtered_and_labelled(mewls_command, points):
    x, y, z, is_spike = points
    scan = laspy.create(point_format=6)
    scan.header.scales = [0.001] * 3
    scan.x, scan.y, scan.z = SIDE * x, SIDE * y, z
    scan.classification = np.where(np.arange(len(z)) < 800, 2, 5)
    scan.write("scan.las")
    mewls_command("surface scan.las --class 2 --smoothing 1 --labels out.las")
    status = np.asarray(laspy.read("out.las")["status"])
    assert_array_equal(status[:800] == 3, is_spike[:800])
    assert (status[800:] == 8).all()


def test_columns_of_decisions_and_rows_without_a_value(mewls_command, survey, points):
    spike = int(np.flatnonzero(points[3])[0])
    survey[1, "depth (m)"] = None
    survey.with_columns(real=np.arange(900) == spike, wrong=np.arange(900) == 0).cast(
        {pl.Boolean: pl.Int8}
    ).write_csv("b.csv")
    mewls_command("surface b.csv --keep real --reject wrong --n-coef 12,9 --valid -9,none --labels out.csv")
    assert pl.read_csv("out.csv")["status"][[0, 1, spike]].to_list() == ["rejected", "missing", "kept"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("survey.csv -o survey.csv", "never overwritten"),
        ("survey.csv -o a.png", "-o needs a file name that ends in"),
        ("survey.csv -o a.tif --spacing 0", "--spacing needs a number above 0"),
        ("survey.csv -o a.tif --spacing 1e-4", "Choose a wider spacing"),
        ("survey.csv -o a.tif --spacing 1deg", "units of x and y"),
        ("survey.csv --spacing 1", "add -o"),
        ("survey.csv -o - --json", "both write to standard output"),
        ("survey.csv --labels a.tif", "--labels must end in"),
        ("survey.csv --n-coef 2", "--n-coef must be a whole number"),
        ("survey.csv --min-height 99", "the height filter leaves none"),
        ("line.csv -o a.tif", "on one straight line"),
        ("in.tif --z 2", "from 1 to 1"),
        ("in.tif --class 2", "is a raster"),
        ("in.tif --bbox 0,0,1,1", "--bbox leaves none"),
        ("in.tif --weights w", "not a table"),
        ("cut.tif", "cut short or damaged"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(mewls_command, survey, image, line, message):
    Path("line.csv").write_text("x,y,z\n0,0,1\n1,1,2\n2,2,4\n3,3,5\n")
    Path("cut.tif").write_bytes(Path("in.tif").read_bytes()[:900])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in mewls_command(f"surface {line}", status=1).err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_geotiff_names_its_extra(mewls_command, survey, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert '".[raster]"' in mewls_command("surface survey.csv -o a.tif", status=1).err
