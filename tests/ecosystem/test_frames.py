import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest

import mewls
from mewls._results.frames import result_columns

STEPS = np.arange(60)
Y = np.round(1000 * np.sin(STEPS / 9) + np.random.default_rng(0).normal(0, 20, 60) + 3000 * (STEPS == 20))
GAPPY = [None if step == 7 else int(value) for step, value in enumerate(Y)]
RESULTS = ["fitted", "residual", "weight", "outlier", "rank", "cleaned", "score", "status"]
SETTINGS = {"n_coef": 9, "smoothing": 0, "n_outliers": 1}
# Across the end of summer time, so that one hour on the clock comes twice.
HOURS = pd.date_range("2024-10-26", periods=60, freq="h", tz="Europe/Rome")


@pytest.fixture(scope="module")
def plain():
    return mewls.fit(STEPS, np.array(GAPPY, dtype=float), **SETTINGS)


@pytest.mark.parametrize(
    "y",
    [pd.Series(GAPPY, dtype=dtype) for dtype in ("float32", "Float64", "Int64", "int64[pyarrow]", object)]
    + [pl.Series(GAPPY).cast(dtype) for dtype in (pl.Int32, pl.Float64, pl.Decimal(10, 2))]
    + [pd.DataFrame({"y": GAPPY}, dtype="Int64"), pl.DataFrame({"y": GAPPY})],
    ids=lambda y: f"{type(y).__name__}-{getattr(y, 'dtype', '')}",
)
def test_columns_of_y_with_a_null(y, plain):
    fit = mewls.fit(STEPS, y, **SETTINGS)
    np.testing.assert_allclose(fit.fitted.ravel(), plain.fitted)
    assert fit.weights[7] == 0
    assert list(fit.to_frame().columns) == ["t", "y", *RESULTS]


@pytest.mark.parametrize(
    "t",
    [
        pd.Series(STEPS, dtype="Int64"),
        pd.RangeIndex(60),
        HOURS,
        pd.Series(HOURS).dt.as_unit("s"),
        pd.Series(HOURS).astype("timestamp[us, tz=Europe/Rome][pyarrow]"),
        pd.Series(HOURS.tz_convert(None)),
        pd.Series(HOURS - HOURS[0]),
        pl.Series(STEPS, dtype=pl.UInt8),
        pl.Series(HOURS),
        pl.Series(HOURS - HOURS[0]),
        pl.date_range(dt.date(2024, 1, 1), dt.date(2024, 2, 29), eager=True),
    ],
    ids=lambda t: f"{type(t).__name__}-{t.dtype}",
)
def test_columns_of_t(t, plain):
    fit = mewls.fit(t, GAPPY, **SETTINGS)
    np.testing.assert_allclose(fit.fitted, plain.fitted, atol=1e-3)
    np.testing.assert_allclose(fit(t), fit.fitted)


def test_another_zone_gives_the_same_values():
    fit = mewls.fit(HOURS, Y, **SETTINGS)
    np.testing.assert_allclose(fit(pl.Series(HOURS.tz_convert("Asia/Tokyo"))), fit.fitted)
    with pytest.raises(mewls.InputError, match="no time zone"):
        fit(HOURS.tz_localize(None))


@pytest.mark.parametrize(
    "zone", ["Europe/Rome", "UTC", "dateutil/Europe/Rome", dt.timezone(-dt.timedelta(hours=3, minutes=30))]
)
def test_to_frame_keeps_the_clock(zone):
    t = pd.Series(HOURS.tz_convert(zone), name="time")
    found = mewls.fit(t, Y, **SETTINGS).to_frame()["time"]
    expected = HOURS if zone == "dateutil/Europe/Rome" else t  # pandas 2 cannot show a zone of dateutil 4
    assert [stamp.isoformat() for stamp in found] == [stamp.isoformat() for stamp in expected]


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(100, 40, -1),
        pd.Index(STEPS // 2, name=0),
        pd.Index([None, *(f"row {step}" for step in STEPS[1:])], name="id"),
        HOURS,
        pd.MultiIndex.from_arrays([["a", "b"] * 30, HOURS], names=["site", "when"]),
    ],
    ids=lambda index: f"{type(index).__name__}-{index.dtype}",
)
def test_to_frame_keeps_the_index_even_through_a_file(index, tmp_path):
    source = pd.DataFrame({"hour": HOURS, "level": Y}, index=index).sample(frac=1, random_state=0)
    fit = mewls.fit(source["hour"], source["level"], **SETTINGS)
    frame = fit.to_frame()
    pd.testing.assert_frame_equal(frame[["hour", "level"]], source)
    assert frame.loc[frame["outlier"], "level"].tolist() == [Y[20]]
    for _ in range(2):
        fit.save(tmp_path / "fit.json")
        fit = mewls.load(tmp_path / "fit.json")
        pd.testing.assert_frame_equal(fit.to_frame(), frame)


def test_the_frame_can_be_edited_without_touching_the_fit(plain):
    frame = plain.to_frame()
    frame.loc[0, "fitted"] = 1e9
    assert plain.fitted[0] != 1e9


def test_components_are_named():
    y = pl.DataFrame({"east": Y, "north": Y[::-1]})
    shared = result_columns(mewls.fit(STEPS, y))
    assert [name for name in shared if "_" not in name] == ["weight", "outlier", "rank", "score", "status"]
    fit = mewls.fit(STEPS, y, per_component=True)
    columns = result_columns(fit)
    assert list(columns) == [f"{result}_{name}" for result in RESULTS for name in y.columns]
    np.testing.assert_array_equal(columns["residual_north"], fit.residuals[:, 1])
    assert columns["outlier_east"][20]
    assert not columns["outlier_north"][20]


def test_clashing_names_lose_no_column():
    y = pd.DataFrame(np.column_stack([Y, -Y]), columns=["weight", "weight"])
    frame = mewls.fit(pd.Series(STEPS, name="rank"), y, **SETTINGS).to_frame()
    assert frame.shape[1] == 3 + 11
    np.testing.assert_array_equal(frame.iloc[:, :3], np.column_stack([STEPS, Y, -Y]))
    assert frame["weight"].sum() == pytest.approx(1)
