"""Times that span more than the 292 years that a 64-bit difference of nanoseconds holds."""

import datetime as dt
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import mewls
import mewls.dask
from mewls._cli import main

YEARS = np.arange("1700", "2020", dtype="M8[Y]").astype("M8[s]")
SECONDS = (YEARS - YEARS[0]).astype(float)
Y = np.sin(SECONDS / 1e9) + np.random.default_rng(0).normal(0, 0.02, 320) + 3 * (np.arange(320) == 300)
SETTINGS = {"n_coef": 12, "smoothing": 0, "n_outliers": 1}
NANOSECONDS = YEARS.astype("M8[ns]")
FORMS = {
    "numpy": NANOSECONDS,
    "zoned": pd.Series(NANOSECONDS).dt.tz_localize("UTC"),
    "polars": pl.Series(NANOSECONDS),
    "timestamps": list(pd.Series(NANOSECONDS)),
    "durations": NANOSECONDS - np.datetime64(0, "ns"),
    "from the first nanosecond": np.datetime64(1 - 2**63, "ns")
    + (YEARS - YEARS[0]) // 2
    + (YEARS - YEARS[0]) // 2,
}


@pytest.fixture(scope="module")
def expected():
    return mewls.fit(SECONDS, Y, **SETTINGS)


@pytest.mark.parametrize("form", FORMS)
def test_the_curve_is_that_of_the_seconds(expected, form):
    t = FORMS[form]
    fit = pickle.loads(pickle.dumps(mewls.fit(t, Y, **SETTINGS)))
    np.testing.assert_allclose(fit.fitted, expected.fitted, atol=1e-6)
    np.testing.assert_allclose(fit(t), expected.fitted, atol=1e-6)
    np.testing.assert_allclose(fit(fit.knots), expected(expected.knots), atol=1e-6)
    assert fit.outliers.nonzero()[0].tolist() == [300]


def test_nanoseconds_far_from_the_fitted_times(expected):
    shift = np.timedelta64(200 * 365, "D")
    fit = mewls.fit(YEARS - shift, Y, **SETTINGS)  # from 1500, which nanoseconds cannot hold
    where = np.append(YEARS[250:] - shift, np.datetime64("NaT", "s")).astype("M8[ns]")
    np.testing.assert_allclose(fit(where), [*expected.fitted[250:], np.nan], atol=1e-6)
    mixed = [dt.datetime(1600, 1, 1), pd.Timestamp("1800-01-01").as_unit("ns")]
    np.testing.assert_allclose(fit(mixed), fit(np.array(["1600", "1800"], "M8[s]")))


def test_on_dask(expected):
    frame = dd.from_pandas(pd.DataFrame({"t": NANOSECONDS, "y": Y}), npartitions=3)
    fit = mewls.dask.fit("t", "y", data=frame, **SETTINGS)
    np.testing.assert_allclose(fit(NANOSECONDS), expected.fitted, atol=1e-6)


def test_the_grid_of_the_command_line(expected, tmp_path):
    mewls.fit(NANOSECONDS, Y, **SETTINGS).save(tmp_path / "fit.json")
    assert (
        main(["eval", str(tmp_path / "fit.json"), "--grid", "9", "-o", str(tmp_path / "grid.parquet")]) == 0
    )
    values = pl.read_parquet(tmp_path / "grid.parquet")[:, 1]
    np.testing.assert_allclose(values, expected(np.linspace(0, SECONDS[-1], 9)), atol=1e-6)
