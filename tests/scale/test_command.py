"""`mewls fit` on Parquet in partitions."""

import datetime as dt
import json
import os
import signal
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import dask
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import mewls
from mewls._cli import main
from mewls._dask import excerpts
from mewls._tables import parquet_dataset

RESULTS = ["fitted", "residual", "weight", "outlier", "rank", "cleaned", "score", "status"]


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        found, (out, err) = main(line.split()), capsys.readouterr()
        assert found == status, err
        return out, err

    return run


@pytest.fixture
def table(readings, tmp_path):
    """The folder `in`, of twelve files with one empty, and the same rows in `all.parquet`."""
    frame = pl.from_pandas(readings(2200)).select(
        date=(pl.datetime(2024, 3, 30) + pl.duration(hours=pl.col("t"))).dt.replace_time_zone("Europe/Rome"),
        o3="y",
        site=pl.when(pl.int_range(pl.len()) % 2 == 0).then(pl.lit("north")).otherwise(pl.lit("007")),
        id=pl.when("is_wild").then(None).otherwise(pl.int_range(pl.len()) + 2**60),
        day=pl.lit(dt.date(2024, 1, 1)),
        tags=pl.concat_list(pl.lit(1), pl.lit(2)),
    )
    (tmp_path / "in").mkdir()
    for k in range(12):
        frame[max(k - 1, 0) * 200 : k * 200].write_parquet(tmp_path / "in" / f"{k}.parquet")
    (tmp_path / "in" / "_SUCCESS").touch()
    frame.write_parquet(tmp_path / "all.parquet", row_group_size=500)
    return frame


def test_a_folder_gives_what_one_file_gives_in_memory(command, table):
    flags = "--t date --y O3 --knots 2024-03-30T03:00,2024-03-30T06:00 --smoothing 0 --reduction 30"
    command(f"fit all.parquet {flags} -o memory.parquet")
    out, err = command(f"fit in {flags} -o out --save fit.json")
    expected = pl.read_parquet("memory.parquet")
    assert_frame_equal(pl.read_parquet("out"), table.hstack(expected[RESULTS]), abs_tol=1e-8)
    assert len(list(Path("out").iterdir())) == 11
    assert f"{expected['outlier'].sum()} outliers in 2,200 rows" in err
    assert [line.split()[0] for line in out.splitlines()] == ["rank", *map(str, range(1, 21))]
    command("eval fit.json all.parquet -o again.parquet")
    np.testing.assert_allclose(pl.read_parquet("again.parquet")["fitted"], expected["fitted"], atol=1e-8)


def test_groups_on_a_running_cluster_into_one_file(command, table, _two_workers):
    files = " ".join(f"in/{k}.parquet" for k in range(12))
    address = _two_workers.scheduler.address
    out, _ = command(
        f"fit {files} --t date --y o3 --by site --scheduler {address} -o out.parquet --save f.json --json"
    )
    rows, groups = pl.read_parquet("out.parquet"), json.loads(out)["groups"]
    assert_frame_equal(rows[table.columns], table)
    assert [(group["group"], group["rows"]) for group in groups] == [("007", 1100), ("north", 1100)]
    north = rows.filter(site="north")
    expected = mewls.fit(north["date"], north["o3"])
    assert north["rank"].to_list() == expected.rank.tolist()
    assert np.array_equal(mewls.load("f-north.json").spline.c, expected.spline.c)


def test_workers_start_a_cluster_on_loopback(command, table, monkeypatch, forking):
    from distributed import get_client

    from mewls._cli import fit_dask

    seen, fit = [], fit_dask._fit
    monkeypatch.setattr(fit_dask, "_fit", lambda *given: seen.extend(get_client().nthreads()) or fit(*given))
    with dask.config.set(forking):
        out, _ = command("fit all.parquet --t date --y o3 --workers 1 --json")
    assert len(seen) == 1 and seen[0].startswith("tcp://127.0.0.1:")
    assert json.loads(out)["n_outliers"] == mewls.fit(table["date"], table["o3"]).outliers.sum()


@pytest.mark.parametrize("is_stored", [False, True])
def test_folders_named_by_a_column_are_groups(command, table, is_stored):
    for site in "007", "7":
        (folder := Path(f"hive/site={site}")).mkdir(parents=True)
        rows = table[:300].with_columns(site=pl.lit(site))
        (rows if is_stored else rows.drop("site")).write_parquet(folder / "0.parquet")
    out, err = command("fit hive --t date --y o3 --by site -o out.parquet")
    assert "fitted 2 of 2 groups" in err and out.split()[:2] == ["site", "rank"]
    assert pl.read_parquet("out.parquet")["site"].to_list() == ["007"] * 300 + ["7"] * 300


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("in -o in/out", "inside the input"),
        ("in -o out.csv", ".parquet file, or a folder"),
        ("all.parquet in/1.parquet -o all.parquet", "never overwritten"),
        ("all.parquet in/1.parquet -o in", "not an empty folder"),
        ("all.parquet all.parquet", "twice"),
        ("all.parquet other.parquet", "has the columns"),
        ("all.parquet text.csv", "not a readable Parquet file"),
        ("text.csv --workers 2", "need Parquet"),
        ("nowhere --workers 2", "does not exist"),
        ("empty", "no Parquet files"),
        ("in --workers 2 --scheduler 127.0.0.1:1", "only one"),
        ("in --plot fit.doc", ".png"),
        ("in --report in/fit.html", "inside the input"),
        ("in --na -9999", "do not apply"),
        ("in --t site --y o3", "holds text"),
        ("in --t date --y ozone", "no column 'ozone'"),
        ("in --t id --y o3 -o out", "none missing"),
        ("in --t date --y o3 --by site --degree 9", "--degree must be"),
    ],
)
def test_mistakes_are_named_and_leave_nothing_behind(command, table, line, message):
    table.drop("id").write_parquet("other.parquet")
    Path("text.csv").write_text("t,y\n1,2\n3,4\n5,6\n")
    Path("empty").mkdir()
    before = sorted(Path().rglob("*"))
    assert message in command(f"fit {line}", status=1)[1]
    assert sorted(Path().rglob("*")) == before


FLAGS = "--t t --y y --n-coef 12 --smoothing 0 --reduction 30"


@pytest.mark.parametrize("pattern", ["a[{}]", "a*{}", "a?{}", "{{a,b}}::{}"])
def test_names_are_never_patterns(command, readings, pattern, one_thread):
    for k in 1, 2:
        readings(300, k).to_parquet(f"a{k}.parquet")
        Path(f"a{k}.parquet").rename(pattern.format(k))
        for decoy in f"a{k}", f"ab{k}":
            readings(50).to_parquet(decoy)
    command(f"fit {pattern.format(1)} {pattern.format(2)} {FLAGS} -o {pattern.format('out')}")
    command(f"fit {pattern.format('out')} {FLAGS} -o again.parquet")
    assert pl.read_parquet("again.parquet")["y"].to_list() == [*readings(300, 1).y, *readings(300, 2).y]


def two_files(readings, column, first, second):
    for k, values in enumerate([first, second]):
        table = pa.table(readings(200, k)[["t", "y"]].to_dict("list") | {column: values.take([0] * 200)})
        pq.write_table(table, f"{k}.parquet")


NOON = dt.datetime(2024, 1, 1, 12, tzinfo=dt.UTC)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (pa.array([0.5], pa.float32()), pa.array([0.1])),
        (pa.array([2**24 + 1], pa.int32()), pa.array([0.5], pa.float32())),
        (pa.array([1], pa.int8()), pa.array([2**40])),
        (pa.nulls(1), pa.array(["text"])),
        (pa.nulls(1, pa.float64()), pa.array(["text"])),
        (pa.array(["a"]).dictionary_encode(), pa.array(["b"], pa.large_string())),
        (pa.array([NOON], pa.timestamp("ms", "UTC")), pa.array([NOON], pa.timestamp("us", "Asia/Tokyo"))),
    ],
    ids=lambda values: str(values.type),
)
def test_a_column_keeps_its_values_whatever_the_types(command, readings, first, second, one_thread):
    two_files(readings, "note", first, second)
    command(f"fit 0.parquet 1.parquet {FLAGS} -o out.parquet")
    assert pq.read_table("out.parquet")["note"].to_pylist()[199:201] == first.to_pylist() + second.to_pylist()


def test_whole_then_fractional_values_are_fitted(command, readings, monkeypatch):
    monkeypatch.setattr(parquet_dataset, "PARTITION_BYTES", 1000)
    rows = pl.from_pandas(readings(400)).with_columns(pl.col("y") * 1000)
    rows[:200].cast({"y": pl.Int64}).write_parquet("0.parquet", row_group_size=100)
    rows[200:].write_parquet("1.parquet")
    command(f"fit 0.parquet 1.parquet {FLAGS} -o out")
    found = pl.read_parquet("out")
    assert len(list(Path("out").iterdir())) == 3 and found["y"][200:].equals(rows["y"][200:])
    expected = mewls.fit(found["t"], found["y"], n_coef=12, smoothing=0, reduction=30)
    np.testing.assert_allclose(found["fitted"], expected.fitted, atol=1e-5)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (1, "text", "no type holds both"),
        (Decimal("0.1"), 0.5, "no type holds both"),
        (2**60 + 1, 0.5, "loss"),
    ],
)
def test_types_that_cannot_be_joined_are_named(command, readings, first, second, message):
    two_files(readings, "note", pa.array([first]), pa.array([second]))
    err = command(f"fit 0.parquet 1.parquet {FLAGS} -o out.parquet", status=1)[1]
    assert "column 'note'" in err and "0.parquet" in err and message in err


@pytest.mark.parametrize("flags", ["--y o3", "--y o3 --by site", "--y o3 --y no2 --per-component"])
def test_pictures_show_a_sample_and_count_every_row(command, table, monkeypatch, flags, one_thread):
    from mewls._views import plots

    for name, size in ("SAMPLE", 50), ("SAMPLE_OF_A_GROUP", 50), ("MOST_LISTED", 10):
        monkeypatch.setattr(excerpts, name, size)
    drawn, save_plot = [], plots.save_plot
    monkeypatch.setattr(plots, "save_plot", lambda fit, path: drawn.append(fit) or save_plot(fit, path))
    for k, part in enumerate(table.with_columns(no2=pl.col("o3") ** 2).iter_slices(800)):
        part.write_parquet(f"{k}.parquet")
    command(
        f"fit 0.parquet 1.parquet 2.parquet --t date {flags} --n-coef 12 --smoothing 0 --reduction 30 "
        "-o out.parquet --plot f.png --report f.html"
    )
    rows, tag, fit = pl.read_parquet("out.parquet").with_row_index(), "", drawn[-1]
    assert np.array_equal(rows["o3"][fit.positions], fit.y.reshape(len(fit.t), -1)[:, 0])
    if "--by" in flags:
        rows, tag = rows.filter(site="north"), "-north"
    assert 30 < len(fit.t) < 100 and set(range(1, 11)) <= set(fit.rank.flat)
    assert Path(f"f{tag}.png").read_bytes().startswith(b"\x89PNG")
    page, ranks = Path(f"f{tag}.html").read_text("utf-8"), rows.select("^rank.*$").to_numpy()
    assert f"<b>{len(rows):,}</b> rows" in page and f"took out <b>{np.count_nonzero(ranks)}</b>" in page
    assert f"hold {len(fit.t)} of the {len(rows):,} rows" in page
    assert f"<td>1</td><td>{rows['index'][int(np.argwhere(ranks == 1)[0, 0])] + 1:,}</td>" in page


def test_the_flags_for_statuses_give_what_they_give_in_memory(command, table):
    flags = "--t date --y o3 --qartod --valid o3=none,0.9 --reject 2024-03-30T01:00,2024-03-30T02:00"
    command(f"fit in {flags} -o dask.parquet")
    command(f"fit all.parquet {flags} -o memory.parquet")
    found, expected = (pl.read_parquet(f"{name}.parquet").sort("date") for name in ("dask", "memory"))
    assert found["status"].to_list() == expected["status"].to_list() and set(found["status"]) >= {1, 4}
    assert "cannot be used on Dask" in command(f"fit in {flags} --decisions d.csv", status=1)[1]


def test_a_curve_in_pieces_is_written_saved_and_drawn(command, walk, short_stretches, monkeypatch):
    from mewls._views import plots

    drawn, save_plot = [], plots.save_plot
    monkeypatch.setattr(plots, "save_plot", lambda fit, path: drawn.append(fit) or save_plot(fit, path))
    monkeypatch.setattr(excerpts, "MOST_COEFFICIENTS", 20)
    monkeypatch.setattr(excerpts, "SAMPLE_OF_A_GROUP", 50)
    monkeypatch.setattr(excerpts, "SAMPLE", 50)
    for k in 0, 1:
        walk(3000)[k::2].to_parquet(f"{k}.parquet", index=False)
    line = "fit 0.parquet 1.parquet --t t --y y --trend --json"
    found = json.loads(command(f"{line} -o out.parquet --plot f.png --report f.html")[0])
    command(f"{line} --save f.json")
    rows, saved, outline = pl.read_parquet("out.parquet"), mewls.load("f.json"), drawn[0]
    assert rows.columns == ["t", "y", "truth", *RESULTS[:-1], "trend", "seasonal", "status"]
    assert (found["n_outliers"], found["n_coef"]) == (60, len(saved.spline.c))
    np.testing.assert_allclose(rows["fitted"], saved(rows["t"]))
    np.testing.assert_allclose(rows["trend"], saved._model.trend(rows["t"].to_numpy())[:, 0], atol=0.01)
    np.testing.assert_allclose(outline.band(outline.t), saved.band(outline.t))
    assert len(outline._model.coef) < 300 and outline._model.coef.max() == pytest.approx(
        rows["fitted"].max(), 0.01
    )
    assert f"<td>{found['n_coef']:,}</td>" in Path("f.html").read_text("utf-8")


@pytest.mark.parametrize("output", ["out", "out.parquet"])
def test_a_failed_write_is_named_and_leaves_nothing(command, table, monkeypatch, output):
    def fill(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pq, "write_table", fill)
    before = sorted(Path().rglob("*"))
    err = command(f"fit in --t date --y o3 --n-coef 12 --smoothing 0 --reduction 30 -o {output}", status=1)[1]
    assert f"cannot write {output}: No space left" in err and sorted(Path().rglob("*")) == before


SIGNALLED = """
import gc, os, signal, sys, time

gc.disable()  # while importing, which it slows
from mewls._cli import datasets, fit_dask, main

gc.freeze()
gc.enable()
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job inherits it as ignored

def write(writer, number, frame, group=os.getpid()):
    writer.part(number).touch()
    os.killpg(group, {number})
    time.sleep(1)

datasets.Writer = type("Writer", (datasets.Writer,), dict(write=write))
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize(
    ("number", "flags", "said"),
    [(signal.SIGINT, "--workers 1", "Interrupted."), (signal.SIGTERM, "--threads 1", "Terminated.")],
)
def test_a_signal_while_writing_ends_quietly_and_leaves_nothing(readings, tmp_path, number, flags, said):
    (tmp_path / "in").mkdir()
    readings(300).to_parquet(tmp_path / "in" / "0.parquet")
    line = [
        sys.executable,
        "-c",
        SIGNALLED.format(number=int(number)),
        *f"fit in {FLAGS} {flags} -o out".split(),
    ]
    run = subprocess.run(
        line, cwd=tmp_path, capture_output=True, text=True, start_new_session=True, timeout=120
    )
    assert (run.returncode, run.stderr.strip()) == (128 + number, said)
    assert [path.name for path in tmp_path.iterdir()] == ["in"]
