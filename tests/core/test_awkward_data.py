"""Inputs on which smoothers commonly fail, with no options."""

import numpy as np
import pytest
from measures import flagged, rms

import mewls

T = np.linspace(0, 1, 1000)


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.mark.parametrize("rows", [2, 3, 5, 20, 1000])
@pytest.mark.parametrize(("level", "slope"), [(0, 0), (5.3, 0), (1, -2), (1e12, 1e9)])
def test_an_exact_line_comes_back_exactly(rows, level, slope):
    t = np.linspace(0, 7, rows)
    y = level + slope * t
    fit = mewls.fit(t, y)
    np.testing.assert_allclose(fit.fitted, y, rtol=1e-12, atol=1e-10)
    assert flagged(fit) == []
    for row in (0, rows // 2, rows - 1) if rows >= 5 else ():
        fit = mewls.fit(t, y + (np.arange(rows) == row) * (30 + abs(level)))
        np.testing.assert_allclose(fit.fitted, y, rtol=1e-12, atol=1e-10)
        assert flagged(fit) == [row]


@pytest.mark.parametrize("curve", [np.sin, np.exp, lambda t: np.exp(-((t - 4) ** 2) * 5)])
def test_a_noise_free_curve_has_no_outliers(curve, rng):
    t = np.sort(rng.uniform(0, 8, 300))
    fit = mewls.fit(t, curve(t))
    assert flagged(fit) == [] and rms(fit.residuals) < 1e-4 * np.ptp(fit.y)


@pytest.mark.parametrize("step", [1, 0.25, 0.1])
def test_rounding_makes_no_outliers(step, rng):
    truth = 3 * step * np.sin(5 * T)
    y = step * np.round(truth / step + rng.normal(0, 0.1, len(T)))
    y[[100, 600]] += 12 * step
    fit = mewls.fit(T, y)
    assert flagged(fit) == [100, 600] and rms(fit.fitted - truth) < 0.15 * step


def test_rare_counts_are_not_outliers(rng):
    y = rng.poisson(0.15, len(T))
    fit = mewls.fit(T, y)
    assert not fit.outliers[y <= 2].any() and fit.fitted.mean() == pytest.approx(0.15, abs=0.05)


@pytest.mark.parametrize("start", [0.5, 0.85])
@pytest.mark.parametrize("kind", ["wave", "counts", "plateau"])
def test_activity_after_a_run_of_zeros_is_kept(kind, start, rng):
    is_active = start < T
    truth = is_active * (10.0 if kind == "plateau" else 20 * np.sin(15 * (T - start)) ** 2)
    y = rng.poisson(truth) if kind == "counts" else truth + is_active * rng.normal(0, 2, len(T))
    fit = mewls.fit(T, y)
    assert fit.outliers.sum() <= 4 and rms(fit.fitted - truth) < 0.7


def test_days_between_nights_of_zeros_are_kept(rng):
    hours = np.arange(24 * 40)
    truth = 100 * np.maximum(np.sin(hours * np.pi / 12), 0)
    fit = mewls.fit(hours, truth * rng.normal(1, 0.1, len(hours)))
    assert fit.outliers.mean() < 0.01 and rms(fit.fitted - truth) < 6


@pytest.mark.parametrize("code", [0, -9999, 9.97e36])
def test_a_stuck_value_is_not_the_curve(code, rng):
    truth, bad = 2 + np.sin(6 * T), rng.random(len(T)) < 0.35
    bad |= (abs(T - 0.4) < 0.1) & (code != 0)
    fit = mewls.fit(T, np.where(bad, code, truth + rng.normal(0, 0.05, len(T))))
    np.testing.assert_array_equal(fit.outliers, bad)
    assert rms(fit.fitted - truth) < 0.02


@pytest.mark.parametrize("distinct", [2, 3, 12])
def test_replicates_give_their_means(distinct, rng):
    t = rng.integers(0, distinct, 34 * distinct)
    truth, bad = np.sin(t / 2) + 3 * (t == 1) * (distinct == 3), rng.random(len(t)) < 0.1
    fit = mewls.fit(t, truth + rng.normal(0, 0.05, len(t)) + 2 * bad)
    np.testing.assert_array_equal(fit.outliers, bad)
    assert abs(fit.fitted - truth).max() < 0.04


def test_a_track_may_rest(rng):
    along = np.clip(T, 0, 0.3) + np.clip(T - 0.5, 0, 1)
    truth = np.column_stack([np.cos(5 * along), np.sin(5 * along)])
    y = truth + rng.normal(0, 0.01, truth.shape)
    y[300:500] = y[300]
    y[[50, 400]] += 1
    fit = mewls.fit(T, y)
    assert {50, 400} <= set(flagged(fit)) and fit.outliers.sum() <= 6 and rms(fit.fitted - truth) < 0.01


@pytest.mark.parametrize("y", [[1, 2, 3, 5, 4], [2.1, 3.9, 6.2, 7.8, 10.1], [0.3, 0.1, 0.4, 0.1, 0.5]])
def test_five_rows_are_not_made_outliers(y):
    fit = mewls.fit(range(5), y)
    assert flagged(fit) == [] and rms(fit.residuals) <= np.std(y)


def test_a_gap_holds_no_wild_swing(rng):
    t = np.sort(rng.random(1200))
    t = t[abs(t - 0.5) > 1 / 6]
    truth = np.sin(2 * np.pi * (1 + 5 * t) * t)
    fit = mewls.fit(t, truth + rng.normal(0, 0.05, len(t)))
    assert abs(fit(T)).max() < 1.5 and rms(fit.fitted - truth) < 0.02
    assert np.ptp(fit.band(0.5)) > 1


@pytest.mark.parametrize("far", [-1e3, 10, 1e9])
def test_one_far_t_costs_the_rest_nothing(far, rng):
    t, truth = np.append(T, far), np.sin(9 * T)
    fit = mewls.fit(t, np.append(truth + rng.normal(0, 0.05, len(T)), 0.5))
    assert rms(fit.fitted[:-1] - truth) < 0.012 and flagged(fit) == []
    assert abs(fit(np.linspace(t.min(), t.max(), 500))).max() < 1.5


@pytest.mark.parametrize("sampling", ["logarithmic", "in sessions"])
def test_uneven_sampling(sampling, rng):
    if sampling == "logarithmic":
        t = np.geomspace(1e-3, 1e3, 800)
        truth = np.sin(np.log(t))
    else:
        t = (np.arange(40)[:, None] + rng.uniform(0, 1e-3, (40, 20))).ravel()
        truth = np.sin(t / 5)
    bad = rng.random(len(t)) < 0.05
    fit = mewls.fit(t, truth + rng.normal(0, 0.05, len(t)) + bad)
    assert rms(fit.fitted - truth) < 0.02 and np.sum(fit.outliers != bad) <= 1


@pytest.mark.parametrize("rows", [[0], [999], [0, 1, 2, 998, 999]])
def test_outliers_at_the_ends(rows, rng):
    y = np.sin(9 * T) + rng.normal(0, 0.05, len(T))
    y[rows] += 1.5
    assert flagged(mewls.fit(T, y)) == rows


@pytest.mark.parametrize("rows", [200, 2000, 60_000])
@pytest.mark.parametrize("height", [0.6, -300])
def test_both_sides_of_a_step_are_fitted(rows, height, rng):
    t = np.sort(rng.random(rows))
    truth = np.sin(5 * t) + height * (t > 0.47)
    fit = mewls.fit(t, truth + rng.normal(0, 0.05, rows))
    assert fit.outliers.sum() <= 3 and np.sum(abs(fit.fitted - truth) > 0.1) <= 3


@pytest.mark.parametrize(("rows", "width"), [(2000, 3e-3), (200_000, 2e-4)])
def test_a_narrow_peak_is_signal(rows, width):
    t = np.linspace(0, 1, rows)
    truth = np.sin(5 * t) + 2 * np.exp(-(((t - 0.6) / width) ** 2))
    fit = mewls.fit(t, truth + np.random.default_rng(0).normal(0, 0.05, rows))
    assert abs(fit.fitted - truth).max() < 0.15 and fit.outliers.sum() <= 1


@pytest.mark.parametrize("scatter", ["uniform", "normal"])
def test_scatter_alone_is_called_so(scatter, rng):
    with pytest.warns(mewls.AmbiguousFitWarning, match="No curve stands out"):
        fit = mewls.fit(T, getattr(rng, scatter)(size=len(T)))
    assert "No curve" in repr(fit) and np.ptp(fit.fitted) < np.std(fit.y)


def test_two_equal_curves_are_called_so_and_one_is_followed(rng):
    with pytest.warns(mewls.AmbiguousFitWarning, match="Two curves compete"):
        fit = mewls.fit(T, np.sin(6 * T) + rng.normal(0, 0.05, len(T)) + rng.integers(0, 2, len(T)))
    assert np.ptp(fit.fitted - np.sin(6 * T)) < 0.15


@pytest.mark.parametrize("noise", ["uniform", "exponential", "laplace"])
def test_noise_need_not_be_gaussian(noise, rng):
    errors = 0.2 * getattr(rng, noise)(size=len(T))
    fit = mewls.fit(T, np.sin(6 * T) + errors)
    assert np.std(fit.fitted - np.sin(6 * T)) < 0.25 * errors.std() and fit.outliers.mean() < 0.06
