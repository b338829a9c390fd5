"""`mewls fit` on Parquet in partitions."""

import datetime as dt
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import mewls
from mewls._cli import main

RESULTS = ["fitted", "residual", "weight", "outlier", "rank", "cleaned"]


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


def test_workers_start_a_cluster_on_loopback(command, table, monkeypatch):
    from distributed import get_client

    from mewls._cli import fit_dask

    seen, fit = [], fit_dask._fit
    monkeypatch.setattr(fit_dask, "_fit", lambda *given: seen.extend(get_client().nthreads()) or fit(*given))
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
        ("in --plot fit.png", "in memory"),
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
