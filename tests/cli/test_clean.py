"""`mewls clean`, the decisions file, and the flags for statuses that `mewls fit` shares."""

import hashlib
import json
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

import mewls

ROWS = 300
TIMES = np.datetime64("2024-05-01T00:00") + 15 * np.arange(ROWS)
HEADER = "column,from,to,decision,reason\n"


def stamp(row):
    return str(TIMES[row]).replace("T", " ")


def rows(frame, name, word):
    return (frame[f"status_{name}"] == word).arg_true().to_list()


@pytest.fixture
def logger(tmp_path):
    """log.csv: `temp` has a spike, a stuck run and two gaps; `ph` has an impossible value and ends in 999."""
    rng, k = np.random.default_rng(0), np.arange(ROWS)
    temp = (12 + 2 * np.sin(k / 15) + rng.normal(0, 0.05, ROWS)).round(3)
    ph = (8 + 0.2 * np.cos(k / 20) + rng.normal(0, 0.01, ROWS)).round(3)
    temp[30], temp[60:90], temp[120:125], temp[200:206] = 20, temp[60], np.nan, np.nan
    ph[50], ph[280:] = 14.04, 999
    columns = {"time": list(map(stamp, k)), "RECORD": k + 700, "site": "weir", "logger_id": 4 + k % 7 // 3}
    frame = pl.DataFrame(columns | {"depth": 1.5, "temp": temp, "ph": ph, "ph_flag": k % 5 // 4}).fill_nan(
        None
    )
    frame.write_csv(tmp_path / "log.csv")
    return frame


@pytest.fixture
def cleaned(mewls_command, logger):
    def run(*flags, file="log.csv"):
        mewls_command(f"clean {file} -o out.csv", *flags)
        return pl.read_csv("out.csv")

    return run


def test_a_loggers_file_needs_no_flags(mewls_command, logger):
    run = mewls_command("clean log.csv -o out.csv")
    found = pl.read_csv("out.csv")
    assert found.columns == [*logger.columns, "cleaned_temp", "status_temp", "cleaned_ph", "status_ph"]
    assert found[logger.columns].equals(logger)
    for name in "temp", "ph":
        fit = mewls.fit(TIMES, logger[name], max_gap=np.timedelta64(90, "m"))
        assert found[f"status_{name}"].to_list() == fit.status.tolist()
        np.testing.assert_array_equal(found[f"cleaned_{name}"], fit.cleaned)
    assert found["cleaned_temp"].is_null().arg_true().to_list() == list(range(200, 206))
    assert found["cleaned_ph"].is_null().arg_true().to_list() == list(range(280, 300))
    for words in "'temp', 'ph' against 'time'", "'RECORD' (a counter)", "'depth' (constant)", "'site' (text)":
        assert words in run.err
    header, temp, _ = (line.split("  ") for line in run.out.splitlines())
    summary = dict(zip(*([cell.strip() for cell in line if cell] for line in (header, temp)), strict=True))
    wanted = {"stuck": "30", "missing": "11", "longest stuck": "7.2 h", "longest gap": "105 min"}
    assert {name: summary[name] for name in wanted} == wanted


def test_a_setting_is_for_every_sensor_or_for_one(cleaned):
    flags = "--valid 0,100 --valid PH=0,14 --stuck temp=6h --max-gap none --tolerance temp=10"
    found = cleaned(*flags.split(), "--reject", f"ph={stamp(5)},{stamp(7)}", "--keep", stamp(9))
    assert rows(found, "ph", "invalid") == [50, *range(280, 300)] and rows(found, "ph", "rejected") == [
        5,
        6,
        7,
    ]
    assert found["status_temp"][[5, 9, 30]].to_list() == ["good", "kept", "good"]
    assert (found["cleaned_temp"] != found["temp"])[60:90].all() and not found["cleaned_ph"].has_nulls()


def test_qartod_flags(cleaned, mewls_command):
    assert cleaned("--qartod")["status_temp"][[0, 30, 70, 121]].to_list() == [1, 4, 3, 9]
    mewls_command("fit log.csv --y temp --qartod --stuck 2h -o fit.csv")
    assert pl.read_csv("fit.csv")["status"][[0, 30, 70, 121]].to_list() == [1, 4, 4, 9]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--valid oxygen=0,20", "no column 'oxygen'"),
        ("--valid depth=0,20", "not among the fitted columns"),
        ("--valid ph=14", "--valid needs LOW,HIGH"),
        ("--valid ph=14,0", "for 'ph', --valid must have low below high"),
        ("--valid 0,1 --valid 0,2", "given twice"),
        ("--max-gap 5", "--max-gap needs a number and one of"),
        ("--keep 2024-05-01T01:00 --reject 2024-05-01T00:00,none", "--keep and --reject both name line 6"),
        ("--decisions out.csv", "there is no file"),
    ],
)
def test_a_bad_flag_is_refused_and_nothing_is_written(mewls_command, logger, flags, message):
    assert message in mewls_command(f"clean log.csv -o out.csv {flags}", status=1).err
    assert not Path("out.csv").exists()


def test_a_sensor_that_fails_does_not_stop_the_others(mewls_command, logger):
    logger.with_columns(flow=pl.Series([3.5] + [None] * (ROWS - 1))).write_csv("log.csv")
    run = mewls_command("clean log.csv --y flow --y site --y ph -o out.csv")
    found = pl.read_csv("out.csv")
    assert "'flow' was not cleaned: too few points" in run.err and "'site' was not cleaned" in run.err
    assert found["status_flow"].is_null().all() and rows(found, "ph", "invalid")
    assert "no sensor could be cleaned" in mewls_command("clean log.csv --y flow", status=1).err


def test_the_units_of_a_campbell_file_are_kept(mewls_command, logger):
    head = ['"TOA5","weir","CR1000","1","Std.32","CPU:a.CR1","7","Q"', '"TIMESTAMP","RECORD","temp","ph"']
    units = ['"TS","RN","Deg C","pH"', '"","","Avg","Smp"']
    body = logger.select("time", "RECORD", "temp", "ph").write_csv(include_header=False, null_value='"NAN"')
    Path("toa5.dat").write_text("\n".join([*head, *units, body]))
    mewls_command("clean toa5.dat -o out.csv")
    lines = Path("out.csv").read_text().splitlines()
    assert lines[1:3] == ["TS,RN,Deg C,pH,Deg C,,pH,", ",,Avg,Smp,Avg,,Smp,"] and len(lines) == ROWS + 3
    assert "'cleaned_ph' (an earlier result)" in mewls_command("clean out.csv -o out.xlsx").err
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert (sheet["C2"].value, sheet["I2"].value, sheet["C4"].value) == ("Deg C", "Deg C", logger["temp"][0])


def test_directions_rain_and_a_frozen_logger(cleaned, logger):
    rng = np.random.default_rng(1)
    rain = np.where(rng.random(ROWS) < 0.05, rng.exponential(3, ROWS).round(1), 0)
    level = np.round(5 + np.sin(np.arange(ROWS) / 12) + rng.normal(0, 0.05, ROWS))
    level[59], level[60:90], level[90] = 5, 4, 5
    wind = (rng.normal(0, 8, ROWS) % 360).round()
    logger.with_columns(rain=rain, level=level, WindDir=wind).write_csv("log.csv")
    found = cleaned()
    assert found["cleaned_rain"].equals(found["rain"]) and found["cleaned_WindDir"].equals(found["WindDir"])
    assert rows(found, "level", "stuck") == list(range(60, 90))
    assert rows(cleaned("--y", "level"), "level", "stuck") == []


def test_stacked_stations_are_cleaned_apart_and_have_their_own_decisions(cleaned, logger):
    other = logger.with_columns(site=pl.lit("mill"), temp=pl.col("temp") + 30)
    pl.concat([logger, other]).sort("time", maintain_order=True).write_csv("log.csv")
    Path("d.csv").write_text(f"site,{HEADER}mill,ph,{stamp(3)},,reject,\n,ph,{stamp(4)},,reject,\n")
    found = cleaned("--decisions", "d.csv")
    assert rows(found, "ph", "rejected") == [7, 8, 9] and rows(found, "temp", "outlier") == [60, 61]


DECISIONS = [
    ["", stamp(10), stamp(14), "reject", "maintenance"],
    ["temp", stamp(12), "", "keep", "checked, by hand"],
    ["PH", stamp(50), "", " Keep", ""],
]


@pytest.mark.parametrize("form", ["csv", "semicolons", "titled", "parquet"])
def test_a_later_decision_overrules_an_earlier_one(cleaned, form):
    table, file = pl.DataFrame(DECISIONS, HEADER.strip().split(","), orient="row"), "d.csv"
    if form == "parquet":
        table.with_columns(pl.col("from", "to").str.to_datetime(strict=False)).write_parquet(
            file := "d.parquet"
        )
    elif form == "semicolons":
        day_first = pl.col("from", "to").str.replace("2024-05-01", "01.05.2024")
        Path(file).write_text(table.with_columns(day_first).write_csv(separator=";"), "utf-16")
    else:
        Path(file).write_text("Site visits\n\n" * (form == "titled") + table.write_csv())
    found = cleaned("--decisions", file)
    assert rows(found, "temp", "rejected") == [10, 11, 13, 14] and rows(found, "temp", "kept") == [12]
    assert rows(found, "ph", "rejected") == list(range(10, 15)) and found["cleaned_ph"][50] == 14.04


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"oxygen,{stamp(1)},,keep,", "log.csv has no column 'oxygen'"),
        (f"ph,{stamp(1)},,maybe,", "the decision must be keep or reject; got 'maybe'"),
        ("ph,soon,,keep,", "`from` must be a date"),
        (f"ph,{stamp(1)},later,keep,", "`to` must be a date"),
        (f"ph,{stamp(5)},{stamp(1)},keep,", "`to` (2024-05-01 00:15) is before"),
    ],
)
def test_a_bad_decision_is_refused_with_its_line(mewls_command, logger, line, message):
    Path("d.csv").write_text(f"{HEADER}ph,{stamp(0)},,keep,\n{line}\n")
    assert f"line 3 of d.csv: {message}" in mewls_command("clean log.csv --decisions d.csv", status=1).err


def test_decisions_that_match_nothing_warn_and_their_file_is_never_overwritten(mewls_command, logger):
    Path("d.csv").write_text(HEADER)
    assert "Warning" not in mewls_command("clean log.csv --y ph --decisions d.csv -o out.csv").err
    Path("d.csv").write_text(f"{HEADER}ph,2031-01-01 00:00,,reject,\n")
    assert (
        "Warning: line 2 of d.csv matches no reading" in mewls_command("clean log.csv --decisions d.csv").err
    )
    for command in "clean", "fit":
        line = f"{command} log.csv --y ph --decisions d.csv -o d.csv"
        assert "never overwritten" in mewls_command(line, status=1).err


def test_fit_takes_the_same_flags(mewls_command, logger):
    Path("d.csv").write_text(f"{HEADER}temp,{stamp(3)},{stamp(4)},reject,\n")
    line = "fit log.csv --y temp --y ph --decisions d.csv --valid ph=0,14 --max-gap 1h -o out.csv"
    mewls_command(f"{line} --per-component")
    found = pl.read_csv("out.csv")
    assert rows(found, "temp", "rejected") == [3, 4] and rows(found, "ph", "rejected") == []
    assert found["status_ph"][50] == "invalid" and found["cleaned_temp"][121] is None
    mewls_command(line)
    assert pl.read_csv("out.csv")["status"][[3, 50]].to_list() == ["rejected", "invalid"]


@pytest.mark.parametrize("command", ["clean", "fit"])
def test_the_summary_and_the_saved_fit_say_how_to_repeat_the_run(mewls_command, logger, command):
    Path("d.csv").write_text(f"{HEADER}ph,{stamp(3)},,reject,\n")
    line = f"{command} log.csv --y ph --decisions d.csv --valid 0,14 --json --save ph.json"
    summary = json.loads(mewls_command(line).out)
    record = json.loads(Path("ph.json").read_text())["record"]
    for found in summary, record:
        assert found["version"] == mewls.__version__ and found["flags"]["valid"] == ["0,14"]
        for role, file in ("input", "log.csv"), ("decisions", "d.csv"):
            assert found["checksums"][role]["sha256"] == hashlib.sha256(Path(file).read_bytes()).hexdigest()
    described = summary["sensors"][0] if command == "clean" else summary
    assert described["options"] == record["options"] and record["options"]["valid"] == [[0], [14]]
    assert (described["status"]["invalid"], described["status"]["rejected"]) == (21, 1)


def test_real_air_quality_data_are_fit_to_publish(mewls_command, real_data):
    table = pl.read_csv(real_data / "marylebone_1998-2005.csv.gz", infer_schema=False)
    table.filter(pl.col("date").is_between(pl.lit("2004-04"), pl.lit("2004-09"))).write_csv("air.csv")
    mewls_command("clean air.csv -o out.csv --threads 1")
    found = pl.read_csv("out.csv", infer_schema_length=None)
    outage = found.filter(pl.col("date") >= "2004-06-30 15").head(17)
    assert all("good" not in outage[f"status_{name}"] for name in ("nox", "no2", "o3"))
    for name in table.columns[1:]:
        is_replaced = found[f"status_{name}"].is_in(["outlier", "invalid", "missing"])
        assert (found[name] == found[f"cleaned_{name}"]).filter(~is_replaced).all(ignore_nulls=False)
        fills = (is_replaced & found[f"cleaned_{name}"].is_not_null()).rle().struct.unnest().filter("value")
        assert (fills["len"] < 6).all()
