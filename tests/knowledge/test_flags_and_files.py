"""What the caller knows, on the command line and in saved files."""

import json
import pickle
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import mewls
from mewls._cli import main

T = np.arange(60.0)
NOISE = np.random.default_rng(0).normal(0, 1, (2, 60))
RISING, HEADING = 99 * np.tanh(T / 15) + NOISE[0], (T / 2 - 15 + NOISE[1] + 100 * (T == 20)) % 360
FIXTURE = Path(__file__).with_name("fit_version_3.json")


def known_fit():
    """`FIXTURE` is this, as the release that brought version 3 saved it."""
    return mewls.fit(T, np.column_stack([RISING, HEADING]), bounds=([0, None], [99, None]), wrap=[None, 360])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    days = np.datetime64("2024-01-01") + T.astype(int)
    pl.DataFrame({"date": days, "level": RISING, "heading": HEADING}).write_csv("a.csv")

    def command(line, status=0):
        found, printed = main(line.split()), capsys.readouterr()
        assert found == status, printed.err
        return " ".join(printed.err.split())

    return command


def test_bounds_and_wrap_survive_files_and_pickles(tmp_path):
    fit, beyond = known_fit(), np.array([-900.0, 29.5, 900])
    fit.save(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == 3
    for again in mewls.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert repr(again) == repr(fit)
        for name in "residuals", "cleaned", "trend":
            np.testing.assert_array_equal(getattr(again, name), getattr(fit, name))
        np.testing.assert_array_equal(again.band(beyond), fit.band(beyond))


def test_a_file_of_version_3_opens():
    fit = mewls.load(FIXTURE)
    assert fit(-900)[0] == 0 and 0 <= fit(-900)[1] < 360 and fit(0)[1] == pytest.approx(345, abs=1)
    assert fit.residuals[20, 1] == pytest.approx(100, abs=4) and "wrap=none,360" in repr(fit)


def test_a_fit_without_them_stays_readable_by_the_second_release(tmp_path):
    mewls.fit(T, RISING).save(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == 2


def test_damaged_knowledge_is_named(tmp_path):
    document = json.loads(FIXTURE.read_text())
    document["known"]["wrap"]["period"] = document["known"]["bounds"]
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(mewls.InputError, match=r"damaged: known\.wrap\.period has shape"):
        mewls.load(tmp_path / "fit.json")


def test_the_flags(run):
    known = "--shape increasing,concave --bounds none,99 --through 2024-01-01,0 --side above"
    told = run(f"fit a.csv --y level {known} -o out.csv --save fit.json")
    assert "shape=increasing,concave, bounds=..99, through=1 point, side=above" in told
    fitted = pl.read_csv("out.csv")["fitted"].to_numpy()
    assert abs(fitted[0]) < 1e-9 and fitted.max() <= 99 and np.diff(fitted, 2).max() < 1e-9
    run("eval fit.json --at 2030-01-01 -o far.csv")
    assert pl.read_csv("far.csv")["fitted"][0] <= 99

    assert "give --wrap none,360" in run("fit a.csv --y level --y heading -o out.csv")
    run("fit a.csv --y level --y heading --wrap none,360 --bounds 0,99 --bounds , -o out.csv --report r.html")
    assert pl.read_csv("out.csv")["outlier"].arg_true().to_list() == [20]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--shape rising", "--shape must be increasing"),
        ("--bounds 5", "--bounds needs LOW,HIGH"),
        ("--through 3", "--through needs T,Y"),
        ("--through 3,4", "--through needs dates"),
        ("--through 2024-01-01,-1 --bounds 0,99", "--through contradicts --bounds: point 1"),
        ("--side above --y heading", "--side needs --per-component"),
        ("--wrap north", "--wrap needs a finite number"),
    ],
)
def test_bad_flags_are_named(run, flags, message):
    assert message in run(f"fit a.csv --y level {flags}", status=1)


@pytest.mark.parametrize("name", ["boat.gpx", "boat.csv"])
def test_a_track_on_the_date_line_needs_no_flag(run, name):
    lat, lon = -17 + 1e-5 * NOISE[0], (1e-5 * NOISE[1] + 1e-3 * (T == 20)) % 360 - 180
    times = np.datetime_as_string(np.datetime64("2024-01-01T00:00") + T.astype(int))
    pl.DataFrame({"time": times, "Latitude": lat, "Longitude": lon}).write_csv("boat.csv")
    points = [
        f'<trkpt lat="{a}" lon="{b}"><time>{t}Z</time></trkpt>'
        for t, a, b in zip(times, lat, lon, strict=True)
    ]
    Path("boat.gpx").write_text(f"<gpx><trk><trkseg>{''.join(points)}</trkseg></trk></gpx>")
    run(f"fit {name} -o out.csv")
    found = pl.read_csv("out.csv")
    assert found["outlier"].arg_true().to_list() == [20]
    assert found.select(pl.col("^cleaned_[lL]on.*$").abs().min()).item() > 179.9999
