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
from matplotlib.figure import Figure
from matplotlib.image import imread

import mewls
from curves import scenes
from mewls._clouds import las
from mewls._clouds.las_labels import write_labelled
from mewls._clouds.reading import read_cloud
from mewls._clouds.selection import Selection

ORIGIN = np.array([512_000.0, 4_540_000.0, 0.0])
RAILS = [np.column_stack([rail, 2 * scenes.T]) + ORIGIN for rail in scenes.track((-0.75, 0.75))]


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


@pytest.mark.parametrize("name", ["scan.las", "scan.csv"])
@pytest.mark.parametrize(
    ("flags", "passes"),
    [
        ("--class 10,14 --class 3", lambda scan: scan.intensity < 100),
        ("--class 14 --max-height 1", lambda scan: (scan.intensity == 65) & (scan.xyz[:, 2] <= 1)),
        ("--min-height 0.5 --class 10", lambda scan: (scan.intensity == 30) & (scan.xyz[:, 2] >= 0.5)),
        ("--bbox 0,0,512040,5e6", lambda scan: scan.xyz[:, 0] <= 512_040),
    ],
)
def test_filters(command, name, flags, passes):
    write_scan("scan.las")
    scan = laspy.read("scan.las")
    scan.classification = np.repeat([10, 14, 2], 600)
    scan.write("scan.las")
    np.savetxt(
        "scan.csv", np.c_[scan.xyz, scan.classification], "%.3f", ",", header="x,y,z,class", comments=""
    )
    printed = command(f"curves {name} {flags} --labels l{name[-4:]}")
    assert f"{passes(scan).sum():,} of 1,800 points" in printed.err
    labels = np.asarray((laspy.read("l.las") if name == "scan.las" else pl.read_csv("l.csv"))["curve"])
    assert not labels[~passes(scan)].any()
    assert (labels[:1200][passes(scan)[:1200]] > 0).mean() > 0.95


@pytest.mark.parametrize("version", ["1.2", "1.4"])
def test_withheld_points_are_left_out_and_counted(command, version):
    write_scan("scan.las", version=version)
    scan = laspy.read("scan.las")
    scan.withheld = np.arange(1800) < 600
    scan.write("scan.las")
    assert (
        "600 of 1,800 points, which are marked as withheld" in command("curves scan.las --labels l.las").err
    )
    labelled = laspy.read("l.las")
    assert np.median(np.reshape(labelled.curve, (3, 600)), axis=1).tolist() == [0, 1, 0]
    assert np.sum(labelled.withheld) == 600


def test_las_1_0_is_labelled(command):
    write_scan("scan.las", None, "1.2")
    data = bytearray(Path("scan.las").read_bytes())
    data[25] = 0  # the minor version
    Path("scan.las").write_bytes(data)
    assert "labelled copy is LAS 1." in command("curves scan.las --labels l.laz").err
    labelled = laspy.read("l.laz")
    np.testing.assert_array_equal(labelled.xyz, laspy.read("scan.las").xyz)
    assert set(labelled.curve) == {0, 1, 2}


@pytest.mark.parametrize("name", ["guide.csv", "guide.geojson", "degrees.csv"])
def test_a_guide_picks_one_rail(command, name):
    write_scan("scan.las")
    rough = RAILS[1][::-1000, :2] + 0.1
    degrees = np.column_stack(pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform(*rough.T))
    np.savetxt("guide.csv", rough, "%.2f", ",")
    np.savetxt("degrees.csv", degrees, "%.8f", ",", header="lon,lat", comments="")
    Path("guide.geojson").write_text(json.dumps({"type": "LineString", "coordinates": degrees.tolist()}))
    command(f"curves scan.las --guide {name} --save m.json")
    found = mewls.load("m.json")
    assert scenes.match(RAILS[1][:, :2], found, 0.05)[0] > 0.98
    assert np.linalg.norm(found(0) - rough[0]) < 1


def test_plan_view_suggests_3d_and_the_plot_has_an_elevation(command, monkeypatch):
    rng = np.random.default_rng(0)
    ground = rng.uniform(0, [20, 20, 0.1], (12_000, 3))
    wire = scenes.sample(rng, scenes.even(20 * scenes.T, 0 * scenes.T + 10, 8 + scenes.T**2), 100, 0.03)
    np.savetxt("scan.xyz", np.vstack([ground, wire]))
    assert "try --3d" in command("curves scan.xyz").err

    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **_: figures.append(figure) or path.touch())
    command("curves scan.xyz --3d --plot p.png")
    plan, elevation = figures[0].axes
    np.testing.assert_allclose(plan.lines[1].get_ydata(), 10, atol=0.1)
    np.testing.assert_allclose(np.sort(elevation.lines[1].get_ydata())[[0, -1]], [8, 9], atol=0.2)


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
        ("plain.csv --class 2", "--class needs one named classification"),
        ("plain.csv --wgs84 -o c.geojson", "name it with --crs"),
        ("plain.csv --crs nowhere", "no known coordinate system"),
        ("scan.las --crs EPSG:4326", "not longitude and latitude"),
        ("scan.las --wgs84", "add -o"),
        ("scan.las --class 14", "whose classes are 0"),
        ("scan.las --class wire", "whole numbers"),
        ("scan.las --min-height 500", "whose heights run from"),
        ("scan.las --min-height 2 --max-height 1", "is above"),
        ("scan.las --bbox 0,0,1,1", "--bbox leaves none"),
        ("scan.las --bbox 0,0,1", "four numbers"),
        ("scan.las --bbox 1,0,0,1", "least value before"),
        ("scan.las --min-height 5 --max-intensity 40", "all the filters at once"),
        ("scan.las --closed --count 2", "fits one curve"),
        ("scan.las --guide plain.csv", "check its coordinates"),
        ("scan.las --guide plain.csv --3d", "the guide needs columns x, y, z"),
        ("scan.las --guide plain.csv -o plain.csv", "never overwritten"),
        ("scan.las --guide absent.geojson", "absent.geojson"),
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
    cloud = read_cloud(path, Selection(is_3d=True, intensity=(None, limit)))
    np.testing.assert_array_equal(cloud.points, whole.xyz[whole.intensity <= limit])
    assert cloud.crs == whole.header.parse_crs()

    write_labelled(path, tmp_path / "copy.laz", np.arange(len(whole)))
    copy = laspy.read(tmp_path / "copy.laz")
    np.testing.assert_array_equal(copy.curve, np.arange(len(whole)))
    for dimension in whole.point_format.dimension_names:
        np.testing.assert_array_equal(copy[dimension], whole[dimension])


def test_the_railway_example(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["railway.py", "--points", "10000", "-o", str(tmp_path / "p.png")])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "railway.py"), run_name="__main__")
    assert capsys.readouterr().out.count("100% and 100%") == 2
    assert laspy.read(tmp_path / "synthetic_railway.laz").header.are_points_compressed
