"""`wrap`, longitudes and maps."""

import matplotlib
import numpy as np
import pandas as pd
import pytest

import mewls
from mewls._inputs.angles import geographic

matplotlib.use("agg")

T = np.arange(400.0)
TRUE = 20 * np.sin(T / 40)
BAD = [30, 31, 120, 250, *range(300, 312)]


def apart(a, b):
    return abs((a - b + 180) % 360 - 180)


def wind():
    y = TRUE + np.random.default_rng(0).normal(0, 6, len(T))
    y[BAD] += [90, -120, 179, -70, *[180] * 12]
    y[7] = np.nan
    return y


@pytest.fixture(scope="module")
def north():
    return mewls.fit(T, wind() % 360, wrap=360)


@pytest.fixture(scope="module")
def moored():
    """A boat that swings about 60 S on the date line, with two bad fixes."""
    rng = np.random.default_rng(0)
    lon = 180 + 2e-4 * np.sin(T / 30) + rng.normal(0, 2e-5, len(T)) + 1e-3 * np.isin(T, [50, 200])
    lat = -60 + 1e-4 * np.cos(T / 30) + rng.normal(0, 1e-5, len(T))
    return mewls.fit(T, pd.DataFrame({"lat": lat, "lon": (lon + 180) % 360 - 180}))


def test_wind_about_north(north):
    assert np.flatnonzero(north.outliers).tolist() == BAD and north.notes == ()
    assert apart(north.fitted, TRUE).max() < 4 and apart(north.cleaned, TRUE).max() < 25
    for values in north.fitted, north.cleaned, north.trend, north(T + 0.5):
        assert 0 <= values.min() < 1 and 359 < values.max() < 360
    np.testing.assert_allclose(abs(north.residuals), apart(north.y, north.fitted), atol=1e-9)
    assert apart(north.spline(T), north.fitted).max() < 1e-9 and np.ptp(north.spline(T)) < 50
    lower, upper = north.band(T)
    assert np.all((lower < north.fitted) & (north.fitted < upper) & (upper - lower < 15))


@pytest.mark.parametrize(("zero", "low"), [(180, 0), (77.7, 0), (180, -180), (265, -90)])
def test_the_result_is_the_same_wherever_zero_lies(north, zero, low):
    fit = mewls.fit(T, (wind() + zero - low) % 360 + low, wrap=360)
    np.testing.assert_array_equal(fit.rank, north.rank)
    assert apart(fit.fitted - zero, north.fitted).max() < 1e-6
    assert low <= fit.fitted.min() and fit.fitted.max() < low + 360


def test_a_rotation_is_followed_across_a_gap_of_many_turns():
    t = np.r_[0:100, 140:200]
    y = 47 * t + np.random.default_rng(0).normal(0, 8, len(t)) + 150 * (t % 17 == 5)
    fit = mewls.fit(t, np.radians(y % 360), wrap=2 * np.pi, through=[(0, 2 * np.pi)], shape="increasing")
    assert apart(np.degrees(fit(T[:200])), 47 * T[:200]).max() < 4
    np.testing.assert_array_equal(fit.outliers, t % 17 == 5)
    with pytest.raises(mewls.InputError, match="right round the circle"):
        mewls.fit(t, y % 360, wrap=360, periodic=360 / 47)


def test_a_code_is_not_read_as_an_angle():
    y = wind() % 360
    y[100:103] = 720 + TRUE[100:103]
    assert mewls.fit(T, y, wrap=360).outliers[100:103].all()


def test_only_the_components_named_wrap(north):
    fit = mewls.fit(T, np.column_stack([500 + T, wind() % 360]), wrap=[None, 360], per_component=True)
    assert apart(fit.fitted[:, 1], north.fitted).max() < 0.5 and fit.fitted[:, 0].max() > 890


def test_values_that_plainly_wrap_get_a_note_and_others_do_not():
    def notes(y):
        return " ".join(mewls.fit(T, y, n_coef=8, smoothing=0, reduction=1).notes)

    rng = np.random.default_rng(0)
    assert "give wrap=360." in notes(wind() % 360)
    assert "give wrap=[None,360]" in notes(np.column_stack([T, (179 + T / 200 + 180) % 360 - 180]))
    spiked = np.where(T == 9, 355, 12 + rng.normal(0, 2, len(T)))
    for plain in rng.uniform(0, 360, len(T)), T * 0.9, spiked, 360.0 * (T % 50 < 9):
        assert "wrap" not in notes(plain)


def test_a_longitude_needs_no_option(moored):
    assert np.flatnonzero(moored.outliers).tolist() == [50, 200]
    assert apart(moored.cleaned[:, 1], 180).max() < 3e-4 and abs(moored.cleaned[:, 1]).max() <= 180
    assert "wrap" not in repr(mewls.fit(T, pd.Series(T / 4, name="lon"), wrap=False))


def test_a_crossing_in_a_gap_and_a_track_just_east_of_greenwich():
    t, noise = np.r_[0:80, 120:200], np.random.default_rng(0).normal(0, 0.01, 160)
    crossing = mewls.fit(t, pd.Series((170 + t / 10 + noise + 180) % 360 - 180, name="Longitude"))
    assert apart(crossing(T[:200]), 170 + T[:200] / 10).max() < 0.02
    assert mewls.fit(t, pd.Series(0.1 + t / 10 + noise, name="lng"))(-11) == pytest.approx(-1, abs=0.05)


@pytest.mark.parametrize(
    ("names", "east"),
    [
        (("GPS_Lon", "GPSLatitude"), [0]),
        (("decimalLongitude",), [0]),
        (("Longitude (deg)", "lon_err"), [0]),
        (("lat", "long"), [1]),
        (("long", "short"), []),
        (("along", "colon", "longest"), []),
    ],
)
def test_names_of_longitudes(names, east):
    assert geographic(names)[0] == east


def test_a_track_is_a_map_in_true_proportions_with_plain_labels(moored):
    ax = moored.plot(view="curve")
    ax.figure.canvas.draw()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lon", "lat")
    assert ax.get_aspect() == pytest.approx(2, rel=1e-3) and np.ptp(ax.get_xlim()) < 0.01
    labels = [float(own.get_text().replace("\N{MINUS SIGN}", "-")) for own in ax.get_xticklabels()]
    assert len(set(labels)) == len(labels) and all(179.99 < abs(own) <= 180 for own in labels)
    assert ax.xaxis.get_offset_text().get_text() == ax.yaxis.get_offset_text().get_text() == ""
    matplotlib.pyplot.close(ax.figure)


def test_no_line_is_drawn_across_the_seam(north):
    for fit in north, mewls.fit(T, (3 * T + wind()) % 360, wrap=360):
        ax = fit.plot()
        [line] = [own.get_ydata() for own in ax.lines if own.get_gid() == "curve"]
        assert np.nanmax(abs(np.diff(line))) < 20 and np.ptp(ax.get_ylim()) < 380
        matplotlib.pyplot.close(ax.figure)
