"""Fill codes and stuck runs are found unasked, and what only looks like them is left alone."""

import numpy as np
import pytest

import mewls
from mewls._inputs.settings import Settings
from mewls._inputs.status import WORDS
from mewls._screening.screen import screen

SEEDS = range(20)
T = np.arange(2000.0)


def screened(y, t=T, **settings):
    found = screen(t, y[:, None], None, Settings(**settings), 1)
    return np.full(len(y), "good") if found is None else WORDS[found.codes[:, 0]]


def probe(rng, digits=2):
    return np.round(14 + 2 * np.sin(T / rng.uniform(15, 60)) + rng.normal(0, 0.1, len(T)), digits)


def stretch(rng, length, where):
    start = {"start": 0, "middle": rng.integers(100, len(T) - 100 - length), "end": len(T) - length}[where]
    return (start <= T) & (start + length > T)


@pytest.mark.parametrize("where", ["start", "middle", "end"])
@pytest.mark.parametrize("code", [999, -999, -9999, 7999, -99.9, 32767, 9.96921e36, -1.797e308])
def test_a_fill_code_is_invalid_at_any_length_and_place(code, where):
    rng = np.random.default_rng(0)
    for length in 1, 2, 5, 60, 700, 1700:
        is_code = stretch(rng, length, where)
        status = screened(np.where(is_code, code, probe(rng)))
        np.testing.assert_array_equal(status == "invalid", is_code)


def test_any_value_that_recurs_far_from_the_rest_is_a_code():
    for rng in map(np.random.default_rng, SEEDS):
        is_code = stretch(rng, rng.integers(5, 400), "middle") | (rng.random(len(T)) < 0.005)
        status = screened(np.where(is_code, rng.choice([85, -127, 250.5]), probe(rng)))
        np.testing.assert_array_equal(status == "invalid", is_code)


def test_a_dropout_to_zero_is_invalid():
    for rng in map(np.random.default_rng, SEEDS):
        is_out = stretch(rng, rng.integers(3, 300), "middle")
        np.testing.assert_array_equal(screened(probe(rng) * ~is_out) == "invalid", is_out)


def test_zero_is_a_code_once_a_noisy_sensor_has_often_been_stuck_there():
    rng = np.random.default_rng(5)
    y = np.round(rng.normal(100, 15, len(T)))
    for start, length in (200, 20), (700, 30), (1200, 15), (1500, 2):
        y[start : start + length] = 0
    np.testing.assert_array_equal(screened(y) == "invalid", y == 0)


@pytest.mark.parametrize("where", ["start", "middle", "end"])
def test_a_frozen_sensor_is_stuck(where):
    exact = 0
    for rng in map(np.random.default_rng, SEEDS):
        y, is_frozen = probe(rng, digits=4), stretch(rng, rng.integers(12, 900), where)
        y[is_frozen] = y[is_frozen][0]
        exact += np.array_equal(screened(y) == "stuck", is_frozen)
    assert exact >= len(SEEDS) - 1  # one that freezes on the highest value is like a clipped peak


def calm_nights(rng):
    day = np.maximum(np.sin(2 * np.pi * T / 144), 0) * rng.uniform(3, 8)
    return np.round(2 * (10 + day + T / 900 + rng.normal(0, 0.03, len(T)))) / 2


def sun(rng):
    height = np.maximum(np.sin(2 * np.pi * T / rng.choice([24, 144, 900])), 0)
    return np.round(800 * height * rng.uniform(0.6, 1, len(T)), 1)


def rain(rng):
    is_wet = np.convolve(rng.random(len(T)) < 0.01, np.ones(12), "same") > 0
    return np.round(is_wet * rng.exponential(2, len(T)), 1)


def clipped(rng):
    y = 80 + 25 * np.sin(T / rng.uniform(20, 300)) + rng.normal(0, rng.choice([0.05, 1]), len(T))
    return np.minimum(y, rng.choice([99.9, 100]))


def clipped_flood(rng):
    return np.minimum(rng.normal(5, 0.1, len(T)) + 3000 * np.exp(-(((T - 900) / 40) ** 2)), 999)


def machine(rng):
    return rng.normal(500, 3, len(T)) * (np.repeat(rng.random(40), 50) < 0.5)


def nightly_job(rng):
    return np.where(T % 96 < 6, 100, rng.normal(5, 1.5, len(T)))


def sample_and_hold(rng):
    return np.repeat(rng.normal(0, 1, 200).cumsum(), 10)


def computed_plateau(rng):
    return np.interp(T, [0, 500, 900, 2000], [0, *[rng.uniform(1, 2)] * 2, 5])


def coarse_wave(rng):
    return np.round(3 * np.sin(T / rng.uniform(100, 500)) + rng.normal(0, 0.1, len(T)))


def late_start(rng):
    return rng.normal(10, 2, len(T)) * (rng.integers(100, 1700) < T)


def meter(rng):
    return np.cumsum(rng.exponential(1, len(T)) * ~stretch(rng, 60, "middle"))


def counts(rng):
    return rng.poisson(rng.choice([0.05, 1, 20]), len(T)).astype(float)


def pressure(rng):
    return np.round(1003 + 8 * np.sin(T / 100) + rng.normal(0, 0.3, len(T)))


@pytest.mark.parametrize(
    "draw",
    [
        *(calm_nights, sun, rain, clipped, clipped_flood, machine, nightly_job),
        *(sample_and_hold, computed_plateau, counts, pressure, coarse_wave, late_start, meter),
    ],
)
def test_a_live_sensor_is_left_alone(draw):
    touched = [seed for seed in SEEDS if (screened(draw(np.random.default_rng(seed))) != "good").any()]
    assert touched == []


def test_the_order_of_the_rows_and_their_duplicates_do_not_count():
    rng = np.random.default_rng(1)
    y = probe(rng)
    y[300:360], y[rng.choice(np.arange(400, 2000), 9)] = y[300], 85
    rows = rng.permutation(np.tile(np.arange(len(T)), 6))
    np.testing.assert_array_equal(screened(y[rows], T[rows]), screened(y)[rows])


def test_a_code_on_the_side_that_has_no_faults_is_left_to_the_fit():
    y = np.where(T % 300 == 7, 999, probe(np.random.default_rng(2)))
    assert set(screened(y, side=1)) == {"good", "invalid"}
    assert set(screened(y, side=-1)) == {"good"}


def test_screened_rows_tell_the_fit_nothing():
    y = probe(np.random.default_rng(3))
    y[500:700], y[1800:] = y[499], 999
    fit = mewls.fit(T, y)
    is_stuck, is_code = fit.status == "stuck", fit.status == "invalid"
    assert is_stuck[499:700].all() and is_code[1800:].all()
    without = mewls.fit(T, np.where(is_stuck | is_code, np.nan, y))
    np.testing.assert_array_equal(fit.fitted, without.fitted)
    np.testing.assert_array_equal(fit.noise, without.noise)
    np.testing.assert_array_equal(fit.outliers, without.outliers | is_code)
    np.testing.assert_array_equal(fit.cleaned[is_stuck], y[is_stuck])
    assert np.isfinite(fit.score).all() and not fit.weights[is_stuck | is_code].any()
    assert sorted(fit.rank[fit.outliers]) == list(range(1, fit.outliers.sum() + 1))


def test_knots_may_lie_among_the_codes_at_an_end():
    y = np.where(T < 1500, probe(np.random.default_rng(6)), -9999)
    fit = mewls.fit(T, y, knots=np.arange(20, 2000, 20))
    assert (fit.status[1500:] == "invalid").all() and fit.outliers[:1500].mean() < 0.01


def test_very_many_shuffled_rows_are_screened_too():
    rng = np.random.default_rng(7)
    t, y = rng.permutation(200_000).astype(float), rng.normal(size=200_000)
    assert np.flatnonzero(screened(np.where(t == 5, -9999, y), t) != "good").tolist() == [np.argmax(t == 5)]
    is_frozen = abs(t - 900) < 20
    np.testing.assert_array_equal(screened(np.where(is_frozen, 0.5, y), t) == "stuck", is_frozen)


@pytest.mark.parametrize("options", [{"smoothing": 0, "n_coef": 60}, {}])
def test_with_a_stop_nothing_is_screened_unasked(options):
    y = probe(np.random.default_rng(4))[:400]
    y[50:80], y[[100, 200, 300]] = y[50], -9999
    fit = mewls.fit(T[:400], y, n_outliers=3, **options)
    assert set(fit.status) == {"good", "outlier"} and fit.outliers.sum() == 3
