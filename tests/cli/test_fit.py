import datetime as dt
import io
import json
import sys

import numpy as np
import openpyxl
import polars as pl
import pytest

import mewls

PUBLISHED = "--n-coef 12 --smoothing 0 --n-outliers 2"
FIT = f"fit air.csv --y o3 {PUBLISHED}"
ADDED = ["fitted", "residual", "weight", "outlier", "rank", "cleaned", "score", "status"]


def library_fit(air, y="o3", **options):
    return mewls.fit(air["date"].str.to_datetime(), air[y], **options)


def test_the_table_keeps_the_input_and_adds_the_librarys_results(mewls_command, air, tmp_path):
    run = mewls_command(f"{FIT} -o out.csv")
    given, written = ((tmp_path / name).read_text().splitlines() for name in ("air.csv", "out.csv"))
    assert [line.rsplit(",", 8)[0] for line in written] == given
    frame, fit = (
        pl.read_csv("out.csv", infer_schema_length=None),
        library_fit(air, n_coef=12, smoothing=0, n_outliers=2),
    )
    assert frame.columns[4:] == ADDED
    np.testing.assert_array_equal(frame["fitted"], fit.fitted)
    np.testing.assert_array_equal(frame["rank"], fit.rank)
    header, first, second = (line.split() for line in run.out.splitlines())
    assert header == ["rank", "row", "date", "o3", "fitted", "score"]
    assert first[:5] == ["1", "151", "2002-12-07", "06:00:00", str(air["o3"][150])]
    assert second[:2] == ["2", "31"]
    assert "'o3' against 'date'" in run.err


def test_with_no_options_the_spikes_are_found(mewls_command, air):
    summary = json.loads(mewls_command("fit air.csv --y o3 --json").out)
    assert [found["row"] for found in summary["outliers"]] == [151, 31]
    assert summary["outliers"][0]["t"] == "2002-12-07T06:00:00"
    assert summary["n_coef"] == library_fit(air).n_coef


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--degree 2 --n-coef 9 --reduction 20", {"degree": 2, "n_coef": 9, "reduction": 20}),
        ("--n-coef 12 --mse 0.5 --outlier-tol 0.01", {"n_coef": 12, "mse": 0.5, "outlier_tol": 0.01}),
        ("--n-coef 8 --periodic --reduction 2", {"n_coef": 8, "periodic": True, "reduction": 2}),
        (
            "--n-coef 8 --period 5.2d --reduction 2",
            {"n_coef": 8, "periodic": dt.timedelta(5.2), "reduction": 2},
        ),
        (
            "--knots 2002-12-03,2002-12-06T12:00 --reduction 2 --threads 1",
            {"knots": [dt.datetime(2002, 12, 3), dt.datetime(2002, 12, 6, 12)], "reduction": 2},
        ),
        ("--n-coef 12 --noise 0.4", {"n_coef": 12, "noise": 0.4}),
    ],
)
def test_flags_mean_what_the_options_do(mewls_command, air, flags, options):
    frame = pl.read_csv(
        mewls_command(f"fit air.csv --y o3 --smoothing 0 {flags}").out.encode(), columns=ADDED
    )
    fit = library_fit(air, smoothing=0, **options)
    np.testing.assert_array_equal(frame["fitted"], fit.fitted)
    np.testing.assert_array_equal(frame["outlier"], fit.outliers)


def test_a_pipe_gets_the_table_and_a_terminal_the_ranking(mewls_command, air, monkeypatch):
    piped = mewls_command(FIT)
    assert piped.out.count("\n") == 201 and "rank  row" in piped.err
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert mewls_command(FIT).out.count("\n") == 3
    assert mewls_command(f"{FIT} -o -").out == piped.out


def test_standard_input(mewls_command, air, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(air.write_csv().encode())))
    assert mewls_command(FIT.replace("air.csv", "-")).out == mewls_command(FIT).out


@pytest.mark.parametrize("name", ["out.parquet", "out.xlsx", "out.tsv", "out.csv.gz"])
def test_each_output_reads_back_to_the_same_fit(mewls_command, air, name):
    first = json.loads(mewls_command(f"{FIT} --json -o {name}").out)
    second = json.loads(mewls_command(f"fit {name} --y o3 {PUBLISHED} --json").out)
    assert first | {"file": name, "checksums": second["checksums"]} == second


def test_several_components(mewls_command, air):
    line = "fit air.csv --y o3 --y no2 --n-coef 12 --smoothing 0 --n-outliers 2 -o out.csv"
    assert mewls_command(line).out.split()[3:7] == ["o3", "fitted", "no2", "fitted"]
    assert {"fitted_o3", "cleaned_no2", "weight"} <= set(pl.read_csv("out.csv", infer_schema=False).columns)
    summary = json.loads(mewls_command("fit air.csv --y o3 --y no2 --per-component --json").out)
    assert {(found["row"], found["column"]) for found in summary["outliers"]} == {(31, "o3"), (151, "o3")}


def test_rows_without_a_time_or_a_value_stay_in_place(mewls_command, air):
    air.with_columns(air["date"].scatter([0, 5], [None, "later"]), air["o3"].scatter(7, None)).write_csv(
        "air.csv"
    )
    run = mewls_command(f"{FIT} -o out.parquet")
    frame = pl.read_parquet("out.parquet")
    assert frame["fitted"].is_null().arg_true().to_list() == [0, 5]
    assert frame["outlier"].arg_true().to_list() == [30, 150]
    assert frame["cleaned"][7] == frame["fitted"][7]
    assert "line 7 ('later')" in run.err and "line 2, line 7" in run.err
    assert run.out.splitlines()[1].split()[1] == "151"


def test_weights(mewls_command, air):
    weights = pl.Series("w", np.linspace(1, 2, 200)).scatter(3, None)
    air.with_columns(weights).write_csv("air.csv")
    run = mewls_command(f"{FIT} --weights w -o out.parquet")
    fit = library_fit(air, n_coef=12, smoothing=0, n_outliers=2, weights=weights.fill_null(0))
    np.testing.assert_array_equal(pl.read_parquet("out.parquet")["weight"], fit.weights)
    assert "weight 0: line 5" in run.err
    air.with_columns(weights.scatter(9, -1)).write_csv("air.csv")
    assert "line 11" in mewls_command(f"{FIT} --weights w", status=1).err


def test_a_bad_group_costs_the_others_nothing(mewls_command, air, tmp_path):
    air.with_columns(air["site"].scatter(50, "lone")).write_csv("air.csv")
    run = mewls_command(
        "fit air.csv --y o3 --by site --n-coef 8 --smoothing 0 --n-outliers 1",
        *["-o", "out.parquet", "--save", "m.json", "--json"],
    )
    groups = json.loads(run.out)["groups"]
    assert [group["group"] for group in groups] == ["007", "lone", "north/2"]
    assert groups[1]["error"] and "group 'lone' was not fitted" in run.err
    frame = pl.read_parquet("out.parquet")
    assert frame["outlier"].arg_true().to_list() == [30, 150]
    assert frame["fitted"].is_null().arg_true().to_list() == [50]
    assert {path.name for path in tmp_path.glob("m*")} == {"m-007.json", "m-north_2.json"}
    np.testing.assert_array_equal(mewls.load("m-north_2.json").fitted, frame["fitted"][100:])


def test_it_is_a_failure_when_every_group_fails(mewls_command, air):
    run = mewls_command("fit air.csv --y o3 --by site --n-coef 150 --smoothing 0", status=1)
    assert "no group could be fitted: too few points" in run.err and "Warning" not in run.err


@pytest.mark.parametrize(
    ("header", "row", "chosen"),
    [
        ("a,b", "{i},{v}", "'b' against 'a'"),
        ("b,a", "{v},{i}", "'b' against 'a'"),
        ("level", "{v}", "'level' against the row number"),
        (",depth,level", "{i},{i}.5,{v}", "'level' against 'depth'"),
        ("flux,Time (s),flux_err,quality", "{v},{i},0.5,0", "'flux' against 'Time (s)'"),
        ("Date,Time,level", "2002-01-01,00:{i:02},{v}", "'level' against 'Date', 'Time'"),
        ("year,month,day,hour,level", "2002,1,1,{i},{v}", "'level' against 'year', 'month', 'day', 'hour'"),
        ("Date;Time;level", "13/01/2002;18.{i:02}.00;{v}", "'level' against 'Date', 'Time'"),
        ("level,MESS_DATUM", "{v},20020101{i:02}", "'level' against 'MESS_DATUM'"),
        ("t,x,y", "{i},{v},{v}", "'x', 'y' against 't'"),
    ],
)
def test_obvious_columns_are_chosen_and_named(mewls_command, tmp_path, header, row, chosen):
    rows = [row.format(i=i, v=round(np.sin(i), 2)) for i in range(20)]
    (tmp_path / "in.csv").write_text("\n".join([header, *rows]))
    assert chosen in mewls_command("fit in.csv --n-coef 5 --smoothing 0 --reduction 1").err


def test_the_ozone_month(mewls_command, real_data, tmp_path):
    flags = "--t date --y o3 --n-coef 372 --smoothing 0 --n-outliers 10 -o out.csv --plot out.png"
    lines = mewls_command(f"fit {flags}", real_data / "marylebone_2002-12.csv").out.splitlines()[1:]
    assert [line.split()[0] for line in lines] == [str(rank) for rank in range(1, 11)]
    assert "2002-12-26 07:00" in lines[0] and "2002-12-25 01:00" in lines[1]
    assert pl.read_csv("out.csv", infer_schema=False).shape == (744, 18)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_seven_years_to_a_workbook_and_a_report(mewls_command, real_data, tmp_path):
    settings = "--n-coef 400 --smoothing 0 --reduction 2"  # fixed, since the search for them takes long
    mewls_command(
        f"fit --y no2 {settings} -o out.xlsx --report r.html", real_data / "marylebone_1998-2005.csv.gz"
    )
    book = openpyxl.load_workbook("out.xlsx", read_only=True)
    assert (book.active.max_row, book.active.max_column) == (65_534, 18)
    book.close()
    assert "no2 in marylebone_1998-2005.csv.gz" in (tmp_path / "r.html").read_text()


def track(header, columns="n x y"):
    """track.csv: a frame counter `n`, a noisy circle `x` and `y`, and a likelihood `p`."""
    n, noise = np.arange(120), np.random.default_rng(0).uniform(0, 0.1, (3, 120))
    values = {"n": n, "x": np.cos(n / 9) + noise[0], "y": np.sin(n / 9) + noise[1], "p": noise[2]}
    rows = np.column_stack([values[name] for name in columns.split()])
    np.savetxt("track.csv", rows, "%.4g", ",", header=header, comments="")
    return "fit track.csv --json --n-coef 12 --smoothing 0 --reduction 1"


@pytest.mark.parametrize(
    ("header", "columns", "t", "y"),
    [
        (
            "scorer,net,net,net\nbodyparts,nose,nose,nose\ncoords,x,y,likelihood",
            "n x y p",
            "coords",
            ["x", "y"],
        ),
        ("frame,x,y", "n x y", "frame", ["x", "y"]),
        ("id,x,y", "n x y", "x", ["y"]),
        (",x,y", "n x y", "x", ["y"]),
        ("x,y", "x y", "x", ["y"]),
    ],
)
def test_a_counter_is_preferred_to_an_x_out_of_order(mewls_command, header, columns, t, y):
    summary = json.loads(mewls_command(track(header, columns)).out)
    assert (summary["t"], summary["y"]) == (t, y)


def test_it_asks_which_tracked_point_or_which_time(mewls_command):
    header = (
        "scorer" + ",net" * 6 + "\nbodyparts" + ",nose" * 3 + ",tail" * 3 + "\ncoords" + ",x,y,likelihood" * 2
    )
    line = track(header, "n x y p y x p")
    assert "with --y" in mewls_command(line, status=1).err
    assert json.loads(mewls_command(f"{line} --y x_2 --y y_2").out)["t"] == "coords"
    assert json.loads(mewls_command(f"{line} --y y").out)["t"] == "coords"
    assert "any of 'x', 'frame'" in mewls_command(track("x,y,frame", "x y n"), status=1).err
