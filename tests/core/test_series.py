"""What real series do: wander, cycle, jump, grow and stick. Each has a plain right answer with no options."""

import datetime as dt

import numpy as np
import pytest
from measures import flagged, rms
from scipy.signal import lfilter

import mewls
from mewls._automatic.verdict import analysis
from mewls._splines import projection


@pytest.fixture(params=range(2))
def rng(request):
    return np.random.default_rng(request.param)


def some(rng, rows, count):
    return np.isin(np.arange(rows), rng.choice(np.arange(5, rows - 5), count, replace=False))


def test_a_walk_in_noise_is_followed_as_well_as_can_be(rng):
    truth, bad = np.cumsum(rng.normal(size=3000)), np.arange(3000) % 50 == 25
    fit = mewls.fit(np.arange(3000), truth + rng.normal(size=3000) + 30 * bad)
    assert flagged(fit) == np.flatnonzero(bad).tolist() and fit.seasons == ()
    assert rms(fit.fitted - truth) < 0.72  # the Wiener filter gives 0.67
    assert 0.9 < rms(fit.score[~bad]) < 1.15 and np.median(fit.score[bad]) == pytest.approx(
        30 / 1.5, rel=0.15
    )


def test_stretches_of_a_long_series_join_without_a_seam(monkeypatch):
    rng = np.random.default_rng(0)
    t, y = (
        np.arange(9000),
        np.cumsum(rng.normal(size=9000)) + rng.normal(size=9000) + 30 * some(rng, 9000, 50),
    )
    whole = mewls.fit(t, y)
    monkeypatch.setattr(analysis, "STRETCH", 3000)
    monkeypatch.setattr(projection, "CHUNK", 2000)
    parts, alone = mewls.fit(t, y), mewls.fit(t, y, threads=1)
    assert flagged(parts) == flagged(whole) and 0 < np.quantile(abs(parts.fitted - whole.fitted), 0.999) < 0.4
    np.testing.assert_array_equal(parts.fitted, alone.fitted)


def test_gaps_in_a_walk_are_filled_within_their_band(rng):
    y, hidden = np.cumsum(rng.normal(size=3000)), some(rng, 3000, 300) | (abs(np.arange(3000) - 900) < 20)
    t = np.arange(3000)
    fit = mewls.fit(t, np.where(hidden, np.nan, y))
    straight, (low, high) = np.interp(t, t[~hidden], y[~hidden]), fit.band(t, prediction=True)
    assert rms((fit.cleaned - y)[hidden]) < 1.1 * rms((straight - y)[hidden])
    assert 0.9 < np.mean(((low < y) & (y < high))[hidden]) < 0.995
    assert np.isnan(fit.score[hidden]).all() and np.isfinite(fit.score[~hidden]).all()


def test_the_trend_leaves_correlated_noise_out(rng):
    t = np.arange(4000)
    slow, quick = np.sin(t / 400), lfilter([0.1], [1, -0.8], rng.normal(size=4000))
    fit = mewls.fit(t, slow + quick)
    assert rms(fit.trend - slow) < 0.4 * rms(quick) and fit.outliers.sum() <= 1


def test_a_day_and_a_week_are_found_and_carried_across_an_outage(rng):
    hours = np.arange(24 * 7 * 10)
    day, week = np.sin(hours * np.pi / 12) + 0.5 * (hours % 24 == 18), 0.8 * (hours // 24 % 7 > 4)
    truth, is_out = 20 + hours / 900 + day + week, abs(hours - 800) < 40
    y = np.where(is_out, np.nan, truth + rng.normal(0, 0.1, len(hours)))
    fit = mewls.fit(np.datetime64("2024-01-01T00") + hours, y)
    assert fit.seasons == (np.timedelta64(1, "D"), np.timedelta64(7, "D")) and fit.outliers.sum() <= 2
    assert rms((fit.cleaned - truth)[is_out]) < 0.2 and np.std(fit.seasonal - day - week) < 0.2
    assert rms(fit.trend - 20 - hours / 900 - np.mean(day + week)) < 0.1


def test_a_cycle_is_found_on_irregular_t(rng):
    t = np.sort(rng.uniform(0, 200, 900))
    cycle = np.sin(2 * np.pi * t / 3.7) + 0.5 * np.cos(4 * np.pi * t / 3.7)
    fit = mewls.fit(t, cycle + np.sin(t / 30) + rng.normal(0, 0.1, 900))
    assert fit.seasons == pytest.approx((3.7,), rel=0.002) and rms(fit.seasonal - cycle) < 0.05


def test_errors_show_against_a_jagged_season(rng):
    months = np.arange(132)
    truth = (50 + months) * np.array([0.8, 1, 0.85, 1.1, 1.2, 0.9, 1.25, 1, 0.95, 1.05, 0.8, 1.3])[
        months % 12
    ]
    fit = mewls.fit(months, truth * rng.normal(1, 0.02, 132) * np.where(np.isin(months, [40, 91]), 1.22, 1))
    assert flagged(fit) == [40, 91] and fit.seasons == (12,) and rms(fit.fitted / truth - 1) < 0.02


def test_seasons_may_be_fixed_or_turned_off(rng):
    t = np.datetime64("2024-01-01T00") + np.arange(600)
    y = np.sin(np.arange(600) * np.pi / 12) + rng.normal(0, 0.2, 600)
    fixed, off = (
        mewls.fit(t, y, season=[dt.timedelta(days=3), dt.timedelta(days=1)]),
        mewls.fit(t, y, season=None),
    )
    assert fixed.seasons == (np.timedelta64(1, "D"), np.timedelta64(3, "D")) and np.std(fixed.seasonal) > 0.65
    assert off.seasons == () and not off.seasonal.any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"season": "yearly"}, "a length or a list"),
        ({"season": -3}, "positive"),
        ({"season": dt.timedelta(1)}, "one number"),
        ({"season": 12, "n_coef": 8}, "cannot go with"),
        ({"season": 0.5}, "two rows"),
        ({"season": 500}, "longer than"),
    ],
)
def test_a_season_that_cannot_be_used_is_refused(options, cause):
    with pytest.raises(mewls.InputError, match=cause):
        mewls.fit(np.arange(60), np.sin(np.arange(60)), **options)


def test_floods_and_steps_in_a_wandering_record_are_kept(rng):
    t = np.arange(2000)
    y = 30 + np.cumsum(rng.normal(0, 0.03, 2000)) + 4 * (t > 1500)
    for onset, height in (300, 3), (700, 12), (1100, 6):
        y += height * np.clip((t - onset) / 3, 0, 1) * np.exp(-np.maximum(t - onset, 0) / 40)
    assert flagged(mewls.fit(t, y - 2 * np.isin(t, [500, 1300]))) == [500, 1300]


def test_a_dropout_to_zero_is_flagged_though_the_record_goes_near_zero(rng):
    t = np.arange(4000)
    y = (7 + 7 * np.sin(t / 500) + np.cumsum(rng.normal(0, 0.02, 4000))).round(2)
    bad = (abs(t - 800) < 30) & (t != 805)
    assert flagged(mewls.fit(t, y * ~bad)) == np.flatnonzero(bad).tolist()


def test_a_tide_keeps_clear_of_its_echo(rng):
    t = np.arange(3000) / 10
    truth = 1.5 * np.sin(2 * np.pi * t / 12.42) + 0.4 * np.sin(2 * np.pi * t / 12) + 0.1 * np.sin(t / 20)
    bad = (rng.random(3000) < 0.45) & (abs(t - 150) < 60)
    fit = mewls.fit(t, truth + rng.normal(0, 0.01, 3000) + 0.15 * bad)
    assert np.mean(fit.outliers != bad) < 0.005 and rms(fit.fitted - truth) < 0.01


@pytest.mark.parametrize(
    ("rows_an_hour", "offset", "share"), [(10, 0.19, 0.3), (6, 0.11, 0.5), (4, 0.15, 0.5)]
)
def test_an_echo_that_comes_in_patches_is_no_rise_in_the_noise(rows_an_hour, offset, share, rng):
    t = np.arange(2000) / rows_an_hour
    truth = 1.5 * np.sin(2 * np.pi * t / 12.42) + 0.4 * np.sin(2 * np.pi * t / 12)
    truth += np.cumsum(rng.normal(0, 0.002, 2000))
    bad = (rng.random(2000) < share) & (np.arange(2000) % 700 // 120 == 3)
    fit = mewls.fit(t, truth + rng.normal(0, 0.01, 2000) + offset * bad)
    assert np.sum(fit.outliers != bad) < 0.05 * bad.sum() and rms(fit.fitted - truth) < 0.01


@pytest.mark.parametrize("seed", [0, 3])
def test_regular_spikes_beside_a_step_are_no_season(seed):
    rng, t = np.random.default_rng(seed), np.arange(5000)
    y = np.cumsum(rng.normal(size=5000)) + rng.normal(size=5000) + 30 * (t % 50 == 25) + 500 * (t > 2060)
    fit = mewls.fit(t[1902:3073], y[1902:3073])
    assert fit.seasons == () and flagged(fit) == list(range(23, 1171, 50))


def test_error_bars_hold_over_five_decades(rng):
    t, bad = np.linspace(0, 2, 250), some(rng, 250, 6)
    truth = 3e5 * np.exp(-5.8 * t)
    fit = mewls.fit(t, truth * rng.normal(1, 0.03, 250) * (1 + bad), weights=1 / (0.03 * truth) ** 2)
    assert abs(fit.fitted / truth - 1).max() < 0.05 and flagged(fit) == np.flatnonzero(bad).tolist()
    assert all("in doubt" in note for note in fit.notes)


def test_relative_noise_needs_no_error_bars(rng):
    t, bad = np.geomspace(0.01, 1000, 280), some(rng, 280, 7)
    truth = 500 / (1 + t**2)
    fit = mewls.fit(t, truth * rng.lognormal(0, 0.03, 280) * (1 + 2 * bad))
    assert flagged(fit) == np.flatnonzero(bad).tolist() and abs(fit.fitted / truth - 1).max() < 0.06
    assert np.median(fit.noise / truth) == pytest.approx(0.03, rel=0.2)


def test_the_busy_months_of_a_collapse_stay(rng):
    months = np.arange(64)
    y = rng.poisson((2500 * np.exp(-np.maximum(months - 20, 0)) + 4) * rng.lognormal(0, 0.5, 64))
    fit = mewls.fit(months, y)
    assert fit.outliers.sum() <= 2 and fit.cleaned.sum() == pytest.approx(y.sum(), rel=0.15)


def test_clipped_power_loses_its_spikes_and_never_goes_negative(rng):
    hours, bad = np.arange(864) / 4, some(rng, 864, 5)
    y = (
        np.clip(5500 * np.sin(np.pi * (hours - 6) / 12) * rng.normal(1, 0.02, 864), 0, 4800).round()
        + 8000 * bad
    )
    y[[0, 1, 300, 863]] = np.nan
    fit = mewls.fit(hours, y)
    assert fit.outliers[bad].all() and fit.outliers.sum() <= 9
    assert fit.cleaned.min() >= 0 and fit(np.linspace(1, 215, 5000)).min() >= 0


def test_narrow_lines_keep_their_height_and_cosmic_rays_go(rng):
    pixels, centre = np.arange(900), 250 + rng.random()
    lines = 15000 / (1 + ((pixels - centre) / 3) ** 2) + 2500 / (1 + ((pixels - centre - 350) / 3) ** 2)
    fit = mewls.fit(pixels, rng.poisson(400 + lines) + 3000 * np.isin(pixels, [80, 480, 800]))
    assert {80, 480, 800} <= set(flagged(fit)) and fit.outliers.sum() <= 5
    assert fit.fitted.max() > 0.97 * (400 + lines.max())


def test_values_on_levels_are_ordinary(rng):
    y = rng.choice([0.2, 0.4, 0.6], 2000, p=[0.25, 0.7, 0.05]) + rng.normal(0, 0.004, 2000)
    y[[500, 1500]] = 3
    assert flagged(mewls.fit(np.arange(2000), y)) == [500, 1500]


def test_a_profile_keeps_its_sharp_part_and_shows_a_spike_in_its_flat_part(rng):
    depth = np.append(np.arange(5, 300, 10), np.arange(300, 2000, 50))
    y = 4 + 16 / (1 + np.exp((depth - 90) / 12)) + 4 * np.exp(-depth / 600) + rng.normal(0, 0.01, len(depth))
    assert flagged(mewls.fit(depth, y + 0.4 * (depth == 1500))) == [54]


@pytest.mark.parametrize(
    ("options", "named"), [({"noise": 0.01}, "noise="), ({"weights": np.full(400, 1e4)}, "weights")]
)
def test_scatter_beyond_the_given_errors_is_noted(options, named, rng):
    t = np.linspace(0, 6, 400)
    fit = mewls.fit(t, np.sin(t) + rng.normal(0, 0.1, 400), **options)
    assert any("times as much as" in note and named in note for note in fit.notes)
