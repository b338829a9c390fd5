"""Kinds of input with a plain right answer. Sizes and shapes are random, and four draws in five must hold."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import signals

import mewls

pytestmark = pytest.mark.filterwarnings("ignore::mewls.MewlsWarning")


def fit_rows(y, **options):
    return mewls.fit(np.arange(len(y)), y, **options)


def closed_days(rng):
    is_closed = np.arange(7 * rng.integers(20, 100)) % 7 < rng.integers(1, 3)
    orders = rng.uniform(50, 500)
    fit = fit_rows(rng.poisson(orders * ~is_closed), season=7, bounds=(0, None))
    return fit.outliers[is_closed].sum() <= 2 and fit.fitted[is_closed].mean() < orders / 20


def a_peak_in_each_cycle(rng):
    shape, month = rng.uniform(80, 120, 12), rng.integers(12)
    shape[month] = rng.uniform(200, 500)
    truth = np.tile(shape, rng.integers(5, 12))
    fit = fit_rows(rng.normal(truth, 3), season=12)
    return not fit.outliers[month::12].any() and abs(fit.fitted / truth - 1)[month::12].max() < 0.1


def spikes_on_a_load_with_two_levels(rng):
    hours = np.arange(24 * rng.integers(30, 70))
    y = rng.normal(20 + rng.uniform(40, 100) * (hours % 24 < rng.integers(6, 16)), 2)
    spikes = np.sort(rng.choice(len(y), 6, replace=False))
    y[spikes] += rng.uniform(22, 35, 6)
    flags = fit_rows(y, season=24).outliers
    return flags.sum() == flags[spikes].sum() >= 5


def a_steep_end(rng):
    t = np.linspace(0, 1, rng.integers(40, 90))
    truth = 3.4 + 0.7 * t - rng.uniform(0.5, 1.2) * np.exp(-t / t[1] / rng.uniform(1.2, 3))
    fit = mewls.fit(t, rng.normal(truth, 0.002), shape="increasing")
    return not fit.outliers.any() and abs(fit.fitted - truth).max() < 0.05


def a_hook_in_a_dilution_series(rng):
    truth = 40 + rng.uniform(5e3, 3e4) / (1 + 2.0 ** np.arange(rng.integers(11, 14)))
    y = truth * rng.normal(1, 0.02, len(truth))
    y[0] = rng.uniform(0.6, 0.8) * y[1]
    return abs(fit_rows(y, shape="decreasing").fitted / truth - 1)[2:].max() < 0.15


def a_gap_in_a_steady_turn(rng):
    rate, rows = rng.choice([-1, 1]) * rng.uniform(2.5, 4), np.arange(900)
    truth = rng.uniform(0, 360) + np.cumsum(rate * (abs(rows - 450) < 150))
    is_lost = abs(rows - 450) < rng.integers(38, 60)
    fit = fit_rows(np.where(is_lost, np.nan, rng.normal(truth, 0.7) % 360), wrap=360)
    return abs((fit.fitted - truth + 180) % 360 - 180)[is_lost].max() < 15


def a_typo_in_a_season_that_climbs_and_drops(rng):
    truth = np.tile(rng.uniform(80, 150) * np.arange(1, 5), rng.integers(8, 20))
    y = rng.normal(truth, 5)
    y[rng.integers(len(y))] *= 100
    return abs(fit_rows(y, season=4).fitted - truth).max() < 15


def many_peaks(rng):
    t, width = np.arange(4000), rng.uniform(2.5, 6)
    peaks = np.geomspace(2, 600, 30) @ np.exp(-(((t - rng.uniform(50, 3950, (30, 1))) / width) ** 2) / 2)
    return fit_rows(rng.normal(peaks, rng.uniform(0.1, 1))).outliers.sum() <= 3


def one_peak_in_many_rows(rng):
    t = np.arange(rng.integers(16_000, 40_000))
    centre, height = rng.integers(1000, 15_000), rng.uniform(30, 200)
    y = rng.normal(10 * np.sin(9 * t / len(t)) + height * np.exp(-(((t - centre) / rng.uniform(4, 10)) ** 2)))
    return not fit_rows(y).outliers[centre - 50 : centre + 50].any()


def a_ragged_burst(rng):
    y = rng.normal(rng.normal(0, 0.5, 5000).cumsum())
    start, length, offset = rng.integers(500, 4000), rng.integers(20, 120), rng.uniform(60, 120)
    y[start : start + length] += offset
    y[rng.choice([start, start + length - 1])] -= offset / 4
    return fit_rows(y).outliers[start : start + length].all()


def a_count_below_the_plain_faults(rng):
    t = np.linspace(0, 10, rng.integers(300, 900))
    y, count = rng.normal(np.sin(t), 0.1), rng.integers(1, 15)
    y[rng.choice(len(t), 20, replace=False)] += 3
    return mewls.fit(t, y, n_outliers=count).outliers.sum() == count


def a_fault_in_one_coordinate_of_a_track(rng):
    y = rng.normal(rng.normal(0, 0.3, (400, 3)).cumsum(axis=0).cumsum(axis=0) * [1, 1, 0.05], 0.5)
    rows = np.sort(rng.choice(400, 3, replace=False))
    y[rows, 2] -= rng.uniform(20, 50, 3)
    return np.flatnonzero(fit_rows(y).outliers).tolist() == rows.tolist()


def a_spike_beside_a_gap(rng):
    y, start = rng.normal(rng.normal(0, 0.3, 800).cumsum()), rng.integers(100, 600)
    y[start : start + 30] = np.nan
    row = rng.choice([start - 1, start + 30])
    y[row] += rng.uniform(20, 60)
    return np.flatnonzero(fit_rows(y).outliers).tolist() == [row]


def a_peak_on_rounded_counts_less_their_baseline(rng):
    t = np.arange(3000)
    peaks = rng.uniform(3, 300, 8) @ np.exp(
        -(((t - rng.uniform(50, 2950, (8, 1))) / rng.uniform(5, 12)) ** 2)
    )
    return not fit_rows(np.round(rng.normal(peaks, 0.2)) - np.sin(t / 900)).outliers.any()


@pytest.mark.parametrize(
    "case",
    [
        closed_days,
        a_peak_in_each_cycle,
        spikes_on_a_load_with_two_levels,
        a_steep_end,
        a_hook_in_a_dilution_series,
        a_gap_in_a_steady_turn,
        a_typo_in_a_season_that_climbs_and_drops,
        many_peaks,
        one_peak_in_many_rows,
        a_ragged_burst,
        a_count_below_the_plain_faults,
        a_fault_in_one_coordinate_of_a_track,
        a_spike_beside_a_gap,
        a_peak_on_rounded_counts_less_their_baseline,
    ],
)
def test_the_answer_is_right(case):
    assert sum(bool(case(np.random.default_rng(seed))) for seed in range(5)) >= 4


@pytest.mark.parametrize("family", signals.FAMILIES)
def test_sharp_signals_are_kept_and_their_faults_found(family):
    draws = [signals.draw(family, seed) for seed in range(100, 105)]
    fits = [fit_rows(draw.y) for draw in draws]
    assert (
        sum(draw.is_cleaned_right(fit.outliers, fit.cleaned) for draw, fit in zip(draws, fits, strict=True))
        >= 4
    )


def test_a_stars_noise_is_no_less_than_its_error_bars(real_data):
    table = pd.read_csv(real_data / "k2_epic211117077_flares.csv").dropna(subset=["flux"])
    assert 0.8 < np.median(mewls.fit(table.time, table.flux).noise) / table.flux_err.median() < 4


def test_a_real_track_loses_its_drops_in_elevation(real_data):
    points = ElementTree.parse(real_data / "cerknicko-jezero.gpx").findall(".//{*}trkpt")
    y = np.array([(point.get("lat"), point.get("lon"), point.findtext("{*}ele")) for point in points], float)
    fit = mewls.fit(pd.to_datetime([point.findtext("{*}time") for point in points]), y)
    assert fit.outliers[[225, 271, 275]].all() and fit.outliers.sum() <= 10


@pytest.mark.parametrize("name", ["gc_02", "flow_K265401001", "xrd_ALB"])
def test_real_peaks_keep_their_height(real_data, name):
    table = pd.read_csv(real_data / "real" / "sharp" / f"{name}.csv.gz").dropna()
    fit = mewls.fit(table.t, table.y)
    assert fit.cleaned.max() == table.y.max() and fit.outliers.mean() < 0.005
