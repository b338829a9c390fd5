"""The paper's method, against its dense twin and its own equations."""

import dense_twin
import numpy as np
import pytest
from scipy.interpolate import BSpline, make_lsq_spline
from scipy.special import entr

import mewls
from mewls._published import continuation


def published(t, y, **options):
    return mewls.fit(t, y, smoothing=0, **options)


def assert_stationary(fit):
    """The normal equations, the error constraint and the form of the weights."""
    y, residuals = fit.y.reshape(len(fit.t), -1), fit.residuals.reshape(len(fit.t), -1)
    weights, ranges = fit.weights.reshape(len(fit.t), -1), np.ptp(y, axis=0)
    design = BSpline.design_matrix(fit.t, fit.spline.t, fit.degree)
    np.testing.assert_allclose(design.T @ (weights * residuals / ranges), 0, atol=1e-9)
    squares = (residuals / ranges) ** 2 * np.mean(ranges**2)
    squares = squares if weights.shape == squares.shape else squares.sum(axis=1, keepdims=True)
    assert np.sum(weights * squares) == pytest.approx(fit.mse, rel=1e-8)
    expected = np.exp(-fit.multiplier * squares)
    np.testing.assert_allclose(weights, expected / expected.sum(), rtol=1e-7, atol=1e-18)
    assert fit.entropy == pytest.approx(entr(weights).sum())


@pytest.mark.parametrize("components", [1, 2, 3])
@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5])
def test_agrees_with_the_dense_twin(spiky, degree, components):
    t, y, *_ = spiky(components=components, seed=degree)
    fit = published(t, y, degree=degree, n_coef=11, reduction=30)
    twin = dense_twin.fit(t, y, 11, degree, 30)
    np.testing.assert_allclose(fit.fitted, twin.fitted, rtol=0, atol=1e-6 * np.ptp(y))
    np.testing.assert_allclose(fit.weights, twin.weights, rtol=0, atol=1e-8)
    np.testing.assert_array_equal(fit.outliers, twin.outliers)
    assert fit.converged and fit.reduction == pytest.approx(30)
    assert_stationary(fit)


def test_per_component_weights_agree_with_the_twin(spiky):
    t, y, *_ = spiky(components=2)
    y[:, 1] = 100 * np.roll(y[:, 1] - np.sin(6 * t + 1), 7) + 300 * t
    fit = published(t, y, n_coef=9, reduction=40, per_component=True)
    twin = dense_twin.fit(t, y, 9, 3, 40, per_component=True)
    assert np.all(abs(fit.fitted - twin.fitted) < 1e-6 * np.ptp(y, axis=0))
    np.testing.assert_array_equal(fit.outliers, twin.outliers)
    assert np.any(fit.outliers[:, 0] != fit.outliers[:, 1])
    assert_stationary(fit)


def test_a_path_walked_on_a_sample_ends_where_the_twin_does(spiky):
    t, y, *_ = spiky(rows=70_000)
    fit = published(t, y, n_coef=6, reduction=20)
    *_, twin = dense_twin.path(t, y, dense_twin.uniform_knots(6, 3), 3, [2, 5, 20])
    np.testing.assert_allclose(fit.fitted, twin.fitted, rtol=0, atol=1e-7)
    assert_stationary(fit)


@pytest.mark.parametrize("knots", [[0.3, 0.5, 0.8], [0.3, 0.5, 0.5, 0.5], [0.4] * 4])
def test_reduction_one_is_weighted_least_squares(spiky, knots):
    t, y, *_ = spiky()
    prior = np.random.default_rng(1).uniform(0.1, 9, len(t))
    full = np.r_[[t[0]] * 4, knots, [t[-1]] * 4]
    expected = make_lsq_spline(t, y, full, w=np.sqrt(prior))(t)
    for given in (knots, full):
        fit = published(t, y, knots=given, reduction=1, weights=prior)
        np.testing.assert_allclose(fit.fitted, expected, atol=1e-8)
        np.testing.assert_allclose(fit.weights, prior / prior.sum())


def test_mse_is_another_name_for_the_same_stop(spiky):
    t, y, *_ = spiky(components=2)
    first = published(t, y * [1, 50], n_coef=9, reduction=25)
    second = published(t, y * [1, 50], n_coef=9, mse=first.mse)
    assert second.reduction == pytest.approx(25)
    np.testing.assert_allclose(second.fitted, first.fitted, atol=1e-6)


def test_a_known_variance_excuses_a_large_residual(spiky):
    t, _, truth, _ = spiky()
    sd = np.where(np.arange(len(t)) % 3, 0.02, 0.4)
    y = truth + sd * np.random.default_rng(2).normal(size=len(t))
    y[100] += 0.6
    fit = published(t, y, n_coef=9, n_outliers=1, weights=sd**-2)
    assert np.flatnonzero(fit.outliers).tolist() == [100]


@pytest.mark.parametrize("count", [0, 1, 7, 25])
def test_a_count_of_outliers_is_met_in_the_twins_order(spiky, count):
    t, y, *_ = spiky(seed=3)
    fit = published(t, y, n_coef=9, n_outliers=count)
    assert sorted(fit.rank[fit.outliers]) == list(range(1, count + 1))
    np.testing.assert_array_equal(fit.outliers, fit.weights < 1e-4 * fit.weights.max())
    assert_stationary(fit)
    if count == 7:
        assert np.argsort(fit.rank)[-7:].tolist() == dense_twin.ranking(t, y, 9, 7)


def test_tied_outliers_enter_together():
    t = np.arange(60.0)
    y = np.sin(t / 9) + np.random.default_rng(0).normal(0, 0.02, 60) + 3 * (t == 20)
    fit = published(t, np.column_stack([y, y[::-1]]), n_coef=9, n_outliers=1)
    assert np.flatnonzero(fit.outliers).tolist() == [20, 39]


def test_an_empty_stretch_is_bridged_without_a_swing(spiky):
    t, y, truth, _ = spiky(rows=1500)
    kept = (t < 0.35) | (t > 0.6)
    fit = published(t[kept], y[kept], n_coef=40, reduction=30)
    assert fit.converged
    assert np.sqrt(np.mean((fit.fitted - truth[kept]) ** 2)) < 0.03
    assert abs(fit(np.linspace(0.42, 0.53, 50))).max() < 10


def test_exact_data_come_back_exactly():
    t = np.linspace(-2, 5, 50)
    fit = published(t, t**3 - t, n_coef=10, reduction=100)
    np.testing.assert_allclose(fit.fitted, t**3 - t, atol=1e-8)
    assert fit.converged and not fit.outliers.any()


def test_exact_inliers_allow_a_huge_reduction():
    t = np.linspace(0, 1, 50)
    fit = published(t, 2 * t + (np.arange(50) == 20), n_coef=5, reduction=1e12)
    np.testing.assert_allclose(fit.fitted, 2 * t, atol=1e-9)
    assert np.flatnonzero(fit.outliers).tolist() == [20]


def test_knots_may_be_left_to_the_data(spiky):
    t, y, truth, _ = spiky()
    fit = published(t, y, reduction=80)
    assert np.sqrt(np.mean((fit.fitted - truth) ** 2)) < 0.02
    assert_stationary(fit)


def test_a_fit_that_does_not_converge_warns_with_a_remedy(spiky, monkeypatch):
    monkeypatch.setattr(continuation, "MAX_ITERATIONS", 2)
    with pytest.warns(mewls.ConvergenceWarning, match="fewer coefficients"):
        fit = published(*spiky()[:2], n_coef=9, reduction=50)
    assert not fit.converged and fit.notes
