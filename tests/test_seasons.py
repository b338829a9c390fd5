"""`season`, `score`, `trend` and `seasonal` reach every entry point, with the values of `mewls.fit`."""

import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import mewls
import mewls.dask
from mewls._cli import main
from mewls._cli.flags import with_flags
from mewls.sklearn import MewlsRegressor

DAY = np.timedelta64(24, "h")
RESULTS = ["fitted", "residual", "weight", "outlier", "rank", "cleaned", "score"]


@pytest.fixture(scope="module")
def table():
    """Two sites of twelve days each, with a spike at each and no values in the last three hours."""
    rng, hours = np.random.default_rng(0), np.tile(np.arange(288), 2)
    y = 20 + 5 * np.sin(2 * np.pi * hours / 24) ** 3 + rng.normal(0, 0.2, 576).cumsum()
    y[[100, 400]] += 9
    y[hours > 284] = np.nan
    date = np.datetime64("2024-01-01", "us") + hours.astype("m8[h]")
    return pd.DataFrame({"date": date, "hour": hours, "y": y, "site": np.repeat(["a", "b"], 288)})


@pytest.fixture(scope="module")
def fits(table):
    return {site: mewls.fit(rows["date"], rows["y"], season=DAY) for site, rows in table.groupby("site")}


@pytest.fixture
def command(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table.to_parquet("both.parquet")
    table[:288].to_parquet("a.parquet")
    for name, rows in ("both", table), ("a", table[:288]):
        dd.from_pandas(rows, npartitions=3).to_parquet(name, write_index=False)

    def run(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    return run


def test_fit_many_and_the_regressor(table, fits):
    rows = table[:288]
    many = mewls.fit_many({"a": (rows["date"], rows["y"])}, season=DAY)
    np.testing.assert_array_equal(many["a"].seasonal, fits["a"].seasonal)
    assert mewls.fit_many({"a": (rows["date"], rows["y"])}, season=None)["a"].seasons == ()
    for season, wanted in ([24], (24,)), (None, ()):
        regressor = clone(MewlsRegressor(season=season)).fit(rows[["hour"]][:280], rows["y"][:280])
        assert regressor.fit_.seasons == wanted


def test_dask_gives_the_same_rows_up_to_a_missing_end(table, fits):
    fit = mewls.dask.fit("date", "y", data=dd.from_pandas(table[:288], npartitions=3), season=DAY)
    found = fit.to_frame().compute()
    assert fit.seasons == (DAY,) and list(found) == [*table, *RESULTS, "status"]
    pd.testing.assert_frame_equal(found[RESULTS], fits["a"].to_frame()[RESULTS], rtol=1e-6)


def test_dask_says_when_it_flags_many(table):
    data = dd.from_pandas(table[:288], npartitions=2)
    assert any(
        "14% of the rows are flagged" in note
        for note in mewls.dask.fit("hour", "y", data=data, n_outliers=40).notes
    )


def test_dask_fills_no_negative_value_into_data_that_have_none():
    t = np.arange(300.0)
    y = np.where(t < 200, 205 - t + np.random.default_rng(0).normal(0, 0.3, 300), np.nan)
    data = dd.from_pandas(pd.DataFrame({"t": t, "y": y, "site": 1}), npartitions=2)
    for fit in mewls.dask.fit("t", "y", data=data), mewls.dask.fit_many("t", "y", data=data, by="site"):
        found = fit.to_frame().compute()
        assert found["fitted"].min() < -50 and found["cleaned"].min() == 0


def test_data_called_score_keep_their_name(table):
    fit = mewls.fit(table["hour"][:288], table["y"][:288].rename("score"))
    frame = fit.to_frame()
    assert list(frame) == ["hour", "score", *RESULTS[:-1], "score_", "status"]
    np.testing.assert_array_equal(frame[["score", "score_"]].T, [fit.y, fit.score])


@pytest.mark.parametrize("source", ["a.parquet", "a", "both.parquet --by site", "both --by site"])
def test_the_command_writes_the_parts(command, table, fits, source):
    printed = command(f"fit {source} --t date --y y --season 24h --trend -o out.parquet")
    found, sites = pd.read_parquet("out.parquet"), "ab" if "--by" in source else "a"
    assert list(found) == [*table, *RESULTS, "trend", "seasonal", "status"]
    for member in "score", "trend", "seasonal":
        wanted = np.concatenate([getattr(fits[site], member) for site in sites])
        np.testing.assert_allclose(found[member], wanted, rtol=1e-6, atol=1e-6)
    assert "; season length 1 d" + " in 2 groups" * (sites == "ab") + "\n" in printed.err
    assert printed.out.splitlines()[0].endswith("score")


@pytest.mark.parametrize(
    ("flags", "seasons"),
    [
        ("--t date --season auto", [86400]),
        ("--t date --season None", []),
        ("--t date --season 3d,24h", [86400, 259200]),
        ("--t hour --season 24 --season 72", [24, 72]),
    ],
)
def test_the_flag_sets_the_seasons(command, flags, seasons):
    summary = json.loads(command(f"fit a.parquet --y y --json {flags}").out)
    assert summary["seasons"] == pytest.approx(seasons, rel=0.01)
    assert summary["outliers"][0]["row"] == 101 and summary["outliers"][0]["score"] > 5


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--t date --season 24", "--season needs a number and one of ms"),
        ("--t hour --season 24h", "t holds numbers, so --season needs a finite number"),
        ("--t hour --season none,24", "--season needs auto, none or lengths"),
        ("--t date --season 0h", "--season needs lengths above 0; got '0h'"),
        ("--t hour --season 24 --n-coef 9", "cannot go with --n-coef, --knots, --smoothing or --periodic"),
    ],
)
def test_a_bad_season_is_named(command, flags, message):
    assert message in command(f"fit a.parquet --y y {flags}", status=1).err


def test_notes_name_flags_in_every_output(command, tmp_path):
    printed = command("fit a.parquet --t hour --y y --n-outliers 40 --json --report r.html")
    for text in printed.out, printed.err, (tmp_path / "r.html").read_text("utf-8"):
        assert "as --noise, or say how many are wrong with --n-outliers." in text
    assert with_flags("as noise= says; try smoothing=0.5") == "as --noise says; try --smoothing 0.5"
