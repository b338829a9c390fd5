"""Times and quantities from pandas, astropy, cftime and pint."""

import datetime as dt
import pickle

import astropy.units as u
import cftime
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pint
import pytest
from astropy.table import Column, MaskedColumn
from astropy.time import Time, TimeDelta
from astropy.utils import iers
from astropy.utils.masked import Masked

import mewls
import mewls.dask
from mewls.sklearn import MewlsRegressor

STEPS = np.arange(60.0)
Y = np.sin(STEPS / 9) + np.random.default_rng(0).normal(0, 0.02, 60) + 3 * (STEPS == 20)
SETTINGS = {"n_coef": 9, "smoothing": 0, "n_outliers": 1}
PINT = pint.UnitRegistry()
LIBRARIES = pytest.mark.parametrize("q", [u.Quantity, PINT.Quantity], ids=["astropy", "pint"])
pytestmark = pytest.mark.filterwarnings("ignore:leap-second file is expired")


@pytest.fixture(scope="module", autouse=True)
def _offline():
    with iers.conf.set_temp("auto_download", False):
        yield


@pytest.fixture(scope="module")
def plain():
    return mewls.fit(STEPS, Y, **SETTINGS)


@pytest.fixture
def copies(tmp_path):
    """A fit as it is, after saving and loading, and after pickling."""

    def make(fit):
        fit.save(tmp_path / "fit.json")
        return fit, mewls.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))

    return make


@pytest.mark.parametrize("freq", ["Y", "Q-MAR", "M", "W", "D", "h", "5ms"])
@pytest.mark.parametrize("form", [pd.Index, pd.Series, list])
def test_a_period_is_its_start(freq, form):
    periods = pd.period_range("2001-01-01", periods=60, freq=freq)
    fit = mewls.fit(form(periods), Y, **SETTINGS)
    assert (fit.t == periods.to_timestamp().to_numpy()).all()
    assert fit(periods[7]) == pytest.approx(fit.fitted[7])


def test_early_missing_and_partitioned_periods():
    years = pd.period_range(pd.Period(year=1200, freq="Y"), periods=60)
    fit = mewls.fit(years, Y, **SETTINGS)
    assert fit.t[0] == np.datetime64("1200-01-01")
    assert np.isnan(fit(pd.PeriodIndex([years[3], None]))).tolist() == [False, True]
    data = dd.from_pandas(pd.DataFrame({"t": years, "y": Y}), npartitions=2)
    np.testing.assert_allclose(mewls.dask.fit("t", "y", data=data, **SETTINGS)(years), fit.fitted, atol=1e-6)


@pytest.mark.parametrize("scale", ["utc", "tdb"])
def test_astropy_times_are_the_same_instants_on_any_scale(scale, plain, copies):
    t = Time("2020-03-01", scale=scale) + STEPS * u.s
    for fit in copies(mewls.fit(t, Y, **SETTINGS)):
        assert fit.t[1] == np.datetime64("2020-03-01T00:00:01")
        for same in t, t.tai, t.utc, list(t.tt), fit.t:
            np.testing.assert_allclose(fit(same), plain.fitted, atol=1e-6)
        assert fit(t[3].tai) == pytest.approx(plain.fitted[3])


def test_astropy_times_beside_other_datetimes():
    hours = pd.date_range("2020-03-01", periods=60, freq="s", tz="Europe/Rome")
    t = Time(hours.tz_convert(None).to_numpy())
    fit = mewls.fit(hours, Y, **SETTINGS)
    np.testing.assert_allclose(fit(t.tdb), fit.fitted, atol=1e-6)
    with pytest.raises(mewls.InputError, match="the fitted t is in tdb"):
        mewls.fit(t.tdb, Y, **SETTINGS)(hours)
    with pytest.raises(mewls.InputError, match="scale local"):
        fit(Time("2020-03-01", scale="local"))
    t[5] = np.ma.masked
    with pytest.raises(mewls.InputError, match=r"none missing.*position 5"):
        mewls.fit(t, Y)


def test_a_leap_second_keeps_its_rows_in_order(plain):
    fit = mewls.fit(Time("2016-12-31T23:59:50") + STEPS * u.s / 4, Y, **SETTINGS)
    np.testing.assert_allclose(fit.fitted, plain.fitted, atol=1e-3)


def test_astropy_durations(plain):
    fit = mewls.fit(TimeDelta(STEPS * u.day), Y, **SETTINGS)
    for same in 36 * u.hour, TimeDelta(1.5 * u.day), dt.timedelta(1.5), PINT.Quantity(1.5, "day"):
        assert fit(same) == pytest.approx(plain(1.5))


@pytest.mark.parametrize("calendar", ["standard", "julian", "noleap", "all_leap", "360_day"])
@pytest.mark.parametrize("start", ["2000-02-01", "1582-09-20", "0001-02-01"])
def test_cftime_counts_the_days_of_its_calendar(calendar, start, plain, copies):
    t = cftime.num2date(STEPS, f"days since {start}", calendar)
    for fit in copies(mewls.fit(t, Y, **SETTINGS)):
        np.testing.assert_allclose(fit(t), plain.fitted, atol=1e-6)
        assert fit(t[3] + dt.timedelta(0.5)) == pytest.approx(plain(3.5))
        np.testing.assert_allclose(fit(fit.knots), plain(plain.knots), atol=1e-6)


def test_calendars_are_not_confused(copies):
    t = cftime.num2date(STEPS, "days since 2000-02-01", "360_day")
    for fit in copies(mewls.fit(t, Y, **SETTINGS)):
        assert fit.to_frame()["t"].tolist() == t.tolist()
        for other in cftime.DatetimeNoLeap(2000, 2, 5), dt.datetime(2000, 2, 5):
            with pytest.raises(mewls.InputError, match="must hold dates of the 360_day calendar"):
                fit(other)
    with pytest.raises(mewls.InputError, match="mixes the calendars 360_day and noleap"):
        mewls.fit([*t[1:], cftime.DatetimeNoLeap(2000, 2, 5)], Y)
    julian = mewls.fit(cftime.num2date(STEPS, "days since 1917-10-25", "julian"), Y, **SETTINGS)
    assert julian.t[0] == np.datetime64("1917-11-07")


@LIBRARIES
def test_t_is_converted_to_the_unit_of_the_data(q, plain, copies):
    for fit in copies(mewls.fit(q(STEPS, "day"), q(Y, "m"), **SETTINGS)):
        for same in q(36, "hour"), q(1.5, "day"), 1.5, dt.timedelta(1.5), 36 * u.hour:
            assert fit(same, 1) == pytest.approx(plain(1.5, 1))
        np.testing.assert_allclose(fit([q(36, "hour"), q(2, "day")]), plain([1.5, 2]))
        np.testing.assert_allclose(fit.band(q(36, "hour")), plain.band(1.5))
        with pytest.raises(mewls.InputError, match=r"t_new is in m\w*, which cannot be converted to d"):
            fit(q(1, "m"))
    for fit in copies(mewls.fit(q(STEPS, "km"), Y, **SETTINGS)):
        assert fit(q(1500, "m")) == pytest.approx(plain(1.5))


@LIBRARIES
@pytest.mark.parametrize(
    ("name", "value", "unit", "converted"),
    [
        ("periodic", 1356, "hour", 56.5),
        ("knots", [480, 960], "hour", [20, 40]),
        ("noise", 2, "cm", 0.02),
        ("mse", 100, "cm**2", 0.01),
    ],
)
def test_options_are_converted(q, name, value, unit, converted):
    more = {} if name == "knots" else {"n_coef": 9}
    expected = mewls.fit(STEPS, Y, **{name: converted}, **more)
    fits = mewls.fit_many({0: (q(STEPS, "day"), q(Y, "m"))}, **{name: q(value, unit)}, **more)
    np.testing.assert_allclose(fits[0].fitted, expected.fitted, atol=1e-6)
    np.testing.assert_allclose(fits[0].noise, expected.noise, atol=1e-6)
    with pytest.raises(mewls.InputError, match=f"{name} is in .*, but [ty] has no unit"):
        mewls.fit(STEPS, Y, **{name: q(value, unit)})
    with pytest.raises(mewls.InputError, match=f"{name} is in .*cannot be converted"):
        mewls.fit(q(STEPS, "day"), q(Y, "m"), **{name: q(value, "kg")})


@pytest.mark.parametrize(
    ("y", "noise"),
    [
        (PINT.Quantity(Y, "degC"), PINT.Quantity(0.02, "K")),
        (PINT.Quantity(Y, "K"), PINT.Quantity(0.036, "degF")),
        (Y * u.ABmag, 20 * u.mmag),
    ],
)
def test_noise_is_a_difference_on_scales_with_another_zero(y, noise):
    expected = mewls.fit(STEPS, Y, n_coef=9, noise=0.02)
    np.testing.assert_allclose(mewls.fit(STEPS, y, n_coef=9, noise=noise).noise, expected.noise)


def test_a_quantity_is_a_period_of_datetimes():
    t = np.datetime64("2020-01-01") + STEPS.astype("m8[D]")
    expected = mewls.fit(t, Y, periodic=dt.timedelta(56.5), **SETTINGS)
    np.testing.assert_allclose(mewls.fit(t, Y, periodic=1356 * u.hour, **SETTINGS).fitted, expected.fitted)


@pytest.mark.parametrize(
    "y", [MaskedColumn(Y, unit="m", mask=STEPS == 7), Masked(Y * u.m, STEPS == 7)], ids=["column", "quantity"]
)
def test_table_columns_and_masks(y):
    fit = mewls.fit(Column(STEPS, "time", unit="day"), y, n_coef=9, noise=2 * u.cm)
    assert np.flatnonzero(np.isnan(fit.y)).tolist() == [7]
    assert fit(36 * u.hour) == fit(1.5)


def test_mixtures_are_refused():
    with pytest.raises(mewls.InputError, match="with and without a unit"):
        mewls.fit([1, 2 * u.day, 3], [1, 2, 3])
    with pytest.raises(mewls.InputError, match="unit of pint, but t has one of astropy"):
        mewls.fit(STEPS * u.m, Y, **SETTINGS)(PINT.Quantity(1, "m"))


@LIBRARIES
def test_the_regressor_keeps_the_unit_of_its_feature(q, plain):
    model = MewlsRegressor(**SETTINGS).fit(q(STEPS[:, None], "day"), q(Y, "m"))
    np.testing.assert_allclose(model.predict(q([[36.0]], "hour")), plain([1.5]))
