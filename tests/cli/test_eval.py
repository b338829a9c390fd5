import datetime as dt

import numpy as np
import polars as pl
import pytest

import mewls


@pytest.fixture
def saved(mewls_command, air):
    mewls_command(
        "fit air.csv --y o3 --n-coef 12 --smoothing 0 --n-outliers 2 --timezone Asia/Tokyo --save m.json"
    )
    return mewls.load("m.json")


def table(run):
    return pl.read_csv(run.out.encode(), try_parse_dates=True, infer_schema_length=None)


def test_a_grid_spans_the_fit(mewls_command, saved):
    frame = table(mewls_command("eval m.json --band 0.9"))
    assert frame.columns == ["date", "fitted", "lower", "upper"]
    np.testing.assert_array_equal(frame["fitted"], saved(saved.t))
    np.testing.assert_array_equal(frame["upper"], saved.band(saved.t, 0.9)[1])


def test_values_are_in_the_fits_zone_and_extrapolation_is_pointed_out(mewls_command, saved):
    run = mewls_command("eval m.json --at 2002-12-01T03:00,2003-01-01 --nu 1")
    assert table(run)["derivative"][0] == saved(saved.t[3], nu=1)
    assert "extrapolating at 1 value" in run.err


def test_a_table_keeps_its_rows_and_columns(mewls_command, saved, air):
    air.with_columns(air["date"].scatter(2, None)).write_csv("new.csv")
    frame = table(mewls_command("eval m.json new.csv --prediction"))
    assert frame.columns == [*air.columns, "fitted", "lower", "upper"]
    assert frame["fitted"][2] is None
    np.testing.assert_array_equal(frame["lower"][3:], saved.band(saved.t[3:], prediction=True)[0])


@pytest.mark.parametrize("t", [np.arange(20), np.arange(20) * dt.timedelta(minutes=1)])
def test_fits_saved_by_the_library(mewls_command, t):
    y = np.random.default_rng(0).normal(size=(20, 2))
    fit = mewls.fit(t, y, n_coef=5, smoothing=0, reduction=1)
    fit.save("m.json")
    np.testing.assert_array_equal(table(mewls_command("eval m.json --grid 20"))["fitted_y1"], fit(t)[:, 1])


def test_a_saved_curve(mewls_command):
    rng = np.random.default_rng(0)
    angle = rng.uniform(0, 3, 400)
    curve = mewls.fit_curve(np.column_stack([np.cos(angle), np.sin(angle)]) + rng.normal(0, 0.005, (400, 2)))
    curve.save("c.json")
    frame = table(mewls_command("eval c.json --at 0,0.5,1 --band 0.95"))
    np.testing.assert_array_equal(frame["fitted_x", "fitted_y"], curve([0, 0.5, 1]))
    assert (frame["lower_y"] <= frame["upper_y"]).all()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("eval m.json --at 5", "--at needs dates"),
        ("eval m.json --at 5 --grid 9", "only one of"),
        ("eval m.json --band 95", "between 0 and 1"),
        ("eval m.json air.csv --t o3", "holds numbers, but the fit is over dates"),
        ("eval m.json air.csv -o air.csv", "never overwritten"),
        ("eval air.csv", "air.csv"),
    ],
)
def test_mistakes(mewls_command, saved, line, message):
    assert message in mewls_command(line, status=1).err
