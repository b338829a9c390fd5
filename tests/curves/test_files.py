"""Point-cloud files, the `curves` command and the railway example."""

import json
import runpy
import sys
from pathlib import Path

import laspy
import numpy as np
import polars as pl
import pyproj
import pytest
from matplotlib.image import imread

import mewls
from curves import scenes
from mewls._cli import main
from mewls._io import las
from mewls._io.clouds import Selection, read_cloud

ORIGIN = np.array([512_000.0, 4_540_000.0, 0.0])
RAILS = [np.column_stack([rail, 2 * scenes.T]) + ORIGIN for rail in scenes.track((-0.75, 0.75))]


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder, and return its standard output and error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(las, "CHUNK", 700)

    def run(line, status=0):
        ended, printed = main(line.split()), capsys.readouterr()
        assert ended == status, printed.err
        return printed

    return run


def scan_rows():
    """x, y, z, intensity: 600 dark points on each rail, and 600 bright ones."""
    rng = np.random.default_rng(0)
    points = np.vstack(
        [*(scenes.sample(rng, rail, 600, 0.015) for rail in RAILS), scenes.scatter(rng, RAILS, 600)]
    )
    return np.column_stack([points, np.repeat([30, 65, 200], 600)])


def write_scan(path, crs="EPSG:32633", version="1.4"):
    header = laspy.LasHeader(point_format=6 if version == "1.4" else 1, version=version)
    header.scales, header.offsets = np.full(3, 0.001), ORIGIN
    if crs:
        header.add_crs(pyproj.CRS(crs))
    scan, rows = laspy.LasData(header), scan_rows()
    scan.x, scan.y, scan.z = rows.T[:3]
    scan.intensity = rows[:, 3].astype(int)
    scan.write(path)


@pytest.mark.parametrize(("name", "version"), [("scan.laz", "1.4"), ("scan.las", "1.2")])
def test_a_scan_gives_every_output(command, name, version):
    write_scan(name, version=version)
    outputs = "-o c.geojson --plot p.png --labels l.laz --save m.json"
    assert "1,200 of 1,800" in command(f"curves {name} --count 2 --max-intensity 65 {outputs}").err

    collection = json.loads(Path("c.geojson").read_text())
    assert collection["crs"]["properties"]["name"] == "urn:ogc:def:crs:EPSG::32633"
    lines = [scenes.even(*np.transpose(f["geometry"]["coordinates"])) for f in collection["features"]]
    scene = scenes.Scene(None, [rail[:, :2] for rail in RAILS], 0.05)
    assert scenes.worst_match(scene, [lambda u, line=line: scenes.at(line, u) for line in lines])[0] > 0.98
    assert imread("p.png")[..., :3].std() > 0.02

    source, labelled = laspy.read(name), laspy.read("l.laz")
    np.testing.assert_array_equal(labelled.xyz, source.xyz)
    np.testing.assert_array_equal(labelled.intensity, source.intensity)
    assert labelled.header.parse_crs().to_epsg() == 32633
    groups = np.asarray(labelled.curve).reshape(3, 600)
    assert sorted(np.median(groups, axis=1)[:2]) == [1, 2]
    assert not groups[2].any()

    values = pl.read_csv(command("eval m-2.json --grid 3").out.encode())
    np.testing.assert_allclose(values.to_numpy()[:, 1:], mewls.load("m-2.json")([0, 0.5, 1]), rtol=1e-12)


@pytest.mark.parametrize("crs", ["EPSG:32633+5773", "+proj=tmerc +lon_0=13.37 +ellps=GRS80", None])
def test_any_coordinate_system_is_carried(command, crs):
    write_scan("scan.las", crs)
    collection = json.loads(command("curves scan.las --3d --min-intensity 40 --max-intensity 70 -o -").out)
    assert ("crs" in collection) == (crs is not None)
    assert crs is None or pyproj.CRS(collection["crs"]["properties"]["name"]).equals(crs)
    (feature,) = collection["features"]
    assert np.ptp(feature["geometry"]["coordinates"], axis=0)[2] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("header", "separator", "flags"),
    [("", " ", ""), ("//X,Y,Z,Intensity", ",", ""), ("a;b;c;d", ";", "--x a --y b --intensity d")],
)
def test_tables(command, header, separator, flags):
    np.savetxt("scan.xyz", scan_rows(), "%.4f", separator, header=header, comments="")
    command(f"curves scan.xyz --max-intensity 40 {flags} -o c.csv --labels l.csv --save m.json")
    vertices = pl.read_csv("c.csv")
    assert vertices.columns == ["curve", "t", "x", "y"]
    np.testing.assert_allclose(vertices["x", "y"].to_numpy(), mewls.load("m.json")(vertices["t"]), rtol=1e-12)
    labels = np.array([int(line[-1]) for line in Path("l.csv").read_text().splitlines()[-1800:]])
    assert labels[:600].mean() > 0.98
    assert not labels[600:].any()


def test_clutter_gives_empty_outputs_and_a_warning(command):
    np.savetxt("noise.xyz", np.random.default_rng(0).random((200, 2)))
    assert "no curve stands out" in command("curves noise.xyz -o c.geojson --plot p.png").err
    assert json.loads(Path("c.geojson").read_text())["features"] == []


@pytest.mark.parametrize("name", ["scan.las", "scan.laz"])
@pytest.mark.parametrize("keep", [0, 3, 100, 500, -3000, -30])
def test_a_truncated_file(command, name, keep):
    write_scan(name)
    Path(name).write_bytes(Path(name).read_bytes()[:keep])
    assert "cut short" in command(f"curves {name} -o c.geojson", status=1).err
    assert not Path("c.geojson").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (
            "scan.las --max-intensity 5",
            "none of the 1,800 points of scan.las, whose intensities run from 30 to 200",
        ),
        ("scan.las --min-intensity 9 --max-intensity 5", "is above"),
        ("scan.las --labels scan.las", "never overwritten"),
        ("scan.las --labels l.csv", "must end in one of .las, .laz"),
        ("scan.las -o c.shp", "-o needs"),
        ("scan.las --x a", "names a table's column"),
        ("absent.las", "absent.las"),
        ("plain.csv --max-intensity 5", "name it with --intensity"),
        ("plain.csv --3d", "name it with --z"),
        ("plain.csv --x y", "a column each"),
    ],
)
def test_mistakes_are_named(command, line, cause):
    write_scan("scan.las")
    Path("plain.csv").write_text("x,y\n1,2\n3,4\n")
    assert cause in command(f"curves {line}", status=1).err


@pytest.mark.parametrize(
    "name", ["extrabytes.las", "simple.laz", "simple1_1.las", "test1_4.las", "vegetation_1_3.las"]
)
def test_ordinary_files_are_read_and_copied(real_data, name, tmp_path, monkeypatch):
    monkeypatch.setattr(las, "CHUNK", 400)
    path = real_data / "las" / name
    whole = laspy.read(path)
    limit = np.median(whole.intensity)
    cloud = read_cloud(path, Selection(is_3d=True, high=limit))
    np.testing.assert_array_equal(cloud.points, whole.xyz[whole.intensity <= limit])
    assert cloud.crs == whole.header.parse_crs()

    las.write_labelled(path, tmp_path / "copy.laz", np.arange(len(whole)))
    copy = laspy.read(tmp_path / "copy.laz")
    np.testing.assert_array_equal(copy.curve, np.arange(len(whole)))
    for dimension in whole.point_format.dimension_names:
        np.testing.assert_array_equal(copy[dimension], whole[dimension])


def test_the_railway_example(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["railway.py", "--points", "10000", "-o", str(tmp_path / "p.png")])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "railway.py"), run_name="__main__")
    assert capsys.readouterr().out.count("100% and 100%") == 2
    assert laspy.read(tmp_path / "synthetic_railway.laz").header.are_points_compressed
