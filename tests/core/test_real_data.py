"""Public data sets, which nobody tuned for this method."""

import numpy as np
import pandas as pd
import pytest

import mewls


@pytest.fixture(scope="module")
def stars(real_data):
    table = pd.read_csv(real_data / "yale_parallax.csv")
    return table.BV, table.V + 5 * (np.log10(table.Para) + 1)


@pytest.mark.parametrize(
    ("reduction", "magnitudes", "count"), [(10, [4.62, 6.24], 436), (100, [4.94, 6.72], 2200)]
)
def test_the_papers_main_sequence(stars, reduction, magnitudes, count):
    knots = stars[0].min() + np.ptp(stars[0]) * np.array([0.286, 0.397, 0.658, 0.757])
    fit = mewls.fit(*stars, knots=knots, smoothing=0, reduction=reduction)
    np.testing.assert_allclose(fit([0.66, 1.0]), magnitudes, atol=0.005)
    assert fit.outliers.sum() == count


def test_the_papers_ozone_ranking(real_data):
    table = pd.read_csv(real_data / "marylebone_2002-12.csv", parse_dates=["date"])
    fit = mewls.fit(table.date, table.o3, n_coef=372, smoothing=0, n_outliers=10)
    hours = table.date.dt.strftime("%d %H")[np.argsort(fit.rank)[-10:]].tolist()
    assert fit.outliers.sum() == 10 and hours[:5] == ["26 07", "25 01", "01 13", "26 09", "10 01"]
    # The dense twin needs minutes to give the next five. A long step in r lands on another branch.
    assert hours[5:] == ["25 17", "06 20", "26 23", "18 02", "24 03"]


LOST_START = pytest.mark.xfail(reason="on all rows the start for clutter takes too thin a noise, and is lost")


@pytest.mark.parametrize(
    "rows", [pytest.param(slice(None), marks=LOST_START), slice(None, None, 2), slice(1, None, 3)]
)
def test_the_main_sequence_is_followed_past_the_giants(stars, rows):
    fit = mewls.fit(stars[0][rows], stars[1][rows])
    assert 4.4 < fit(0.66) < 5.3 and 6.0 < fit(1.0) < 7.0


def test_the_balloon_keeps_its_upper_band_and_its_dip(real_data):
    table = pd.read_csv(real_data / "balloon.csv")
    fit = mewls.fit(table["index"], table.radiation)
    band = table.radiation.rolling(101, center=True, min_periods=1).quantile(0.7)
    # The curve follows the shallowest shadows as wandering; the trend does not.
    assert np.mean(abs(fit.trend - band) < 0.1) > 0.93 and np.mean(abs(fit.fitted - band) < 0.1) > 0.9
    assert fit.fitted[3770:3850].min() < 2.0 and fit.outliers[table.radiation < band - 0.7].all()


def test_the_crash_test_keeps_its_trough(real_data):
    table = pd.read_csv(real_data / "mcycle.csv")
    fit = mewls.fit(table.times, table.accel)
    assert -130 < fit.fitted.min() < -105 and fit.outliers.sum() <= 5
    assert fit.noise[0] < fit.noise[90] / 5


def test_the_stars_rotation_is_followed_and_its_flares_flagged(real_data):
    table = pd.read_csv(real_data / "k2_epic211117077_flares.csv")
    fit = mewls.fit(table.time, table.flux)
    quiet = table.flux.rolling(25, center=True, min_periods=5).median()
    # The tail of the largest flare could be the curve's, so it may be only suspect.
    assert fit.outliers[table.flux > quiet + 3700].all() and fit.outliers.mean() < 0.06
    assert "good" not in fit.status[table.flux > quiet + 1000] and fit.outliers[305]  # beside a gap
    assert np.nanmedian(abs(fit.residuals)) < 0.05 * quiet.std()


@pytest.mark.parametrize("start", [0, 1, 30])
def test_raman_peaks_are_good_and_its_widened_rays_are_doubtful(real_data, start):
    table = pd.read_csv(real_data / "raman_graphene.csv")[start:]
    fit = mewls.fit(table.raman_shift, table.intensity)
    assert fit(1589) > 2550 and fit(2684.5) > 3400
    rays, peaks = (
        [abs(table.raman_shift - shift).argmin() for shift in shifts]
        for shifts in ([2027.5, 2045.5, 2194, 2269.5], [1589, 2684.5])
    )
    assert set(fit.status[rays]) == {"suspect"} and set(fit.status[peaks]) == {"good"}
    assert fit.score[rays].min() > fit.score[peaks].max() and np.mean(fit.status != "good") < 0.03


def test_the_seals_track_loses_its_wild_fixes(real_data):
    table = pd.read_csv(real_data / "seal_argos.csv", parse_dates=["dtime"])
    fit = mewls.fit(table.dtime, table[["lat", "lon"]])
    assert fit.outliers[(table.lat > 79.3) | (table.lc == -9) & (abs(fit.residuals[:, 0]) > 0.2)].all()
    assert fit.fitted[:, 0].max() < 79 and fit.outliers[table.lc >= 1].mean() < 0.05


def ordinary(real_data, name):
    table = pd.read_csv(real_data / "real" / f"{name}.csv.gz")
    return table.t.to_numpy(), table.y.to_numpy()


@pytest.mark.parametrize(("name", "years"), [("AirPassengers", 1), ("lynx", 9.6)])
def test_the_classic_cycles_are_found(real_data, name, years):
    fit = mewls.fit(*ordinary(real_data, f"ordinary/datasets.{name}"))
    assert fit.seasons == pytest.approx((years,), rel=0.02) and not fit.outliers.any()
    assert all("in doubt" in note for note in fit.notes)


@pytest.mark.parametrize(
    "name", ["levels/ec2_cpu_utilization_24ae8d", "levels/rds_cpu_utilization_cc0c53", "ordinary/tcpd_bank"]
)
def test_ordinary_series_are_left_alone(real_data, name):
    assert mewls.fit(*ordinary(real_data, name)).outliers.mean() < 0.05


def test_a_river_record_loses_its_codes_and_dropouts_and_little_else(real_data):
    t, y = ordinary(real_data, "labelled/river/MainStreet2019_temp")
    is_summer = pd.to_datetime(t, unit="s").month.isin([7, 8])
    fit, is_fault = mewls.fit(t, y), (y > 100) | ((y == 0) & is_summer)
    assert fit.outliers[is_fault].all() and fit.outliers[~is_fault].mean() < 0.002
    assert fit.seasons == (86400,) and np.std(fit.trend - fit.fitted) < 1.5


def test_the_curve_keeps_calm_across_an_outage_that_ends_in_a_jump(real_data):
    t, y = ordinary(real_data, "labelled/river/Mendon2019_temp")
    curve = mewls.fit(t, y)(np.linspace(t[0], t[-1], 100_000))
    assert y.min() - 2 < curve.min() and curve.max() < y.max() + 1
