"""`smoothing=0` with a stop is the paper's Algorithm 1."""

import numpy as np
import pytest
from dense_twin import uniform_knots
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline
from scipy.optimize import brentq
from scipy.special import softmax

import mewls
from surfaces import scenes


def twin(x, y, z, n_coef, degree, reductions):
    """Algorithm 1 with a dense matrix on clamped knots. Yields each stage's fitted values and weights."""
    along_x, along_y = (
        BSpline.design_matrix(
            (axis - axis.min()) / np.ptp(axis), uniform_knots(count, degree), degree
        ).toarray()
        for axis, count in zip((x, y), n_coef, strict=True)
    )
    design = np.einsum("mi,mj->mij", along_x, along_y).reshape(len(z), -1)

    def least_squares(weights):
        return design @ np.linalg.lstsq(np.sqrt(weights)[:, None] * design, np.sqrt(weights) * z)[0]

    def excess(multiplier, squares, target):
        return softmax(-multiplier * squares) @ squares - target

    weights = np.full(len(z), 1 / len(z))
    unweighted = np.mean((least_squares(weights) - z) ** 2)
    for reduction in reductions:
        target, previous, fitted = unweighted / reduction, np.inf, 0
        while np.abs(fitted - previous).max() > (1e-11 if reduction == reductions[-1] else 1e-5):
            previous, fitted = fitted, least_squares(weights)
            squares = (fitted - z) ** 2
            weights = softmax(-brentq(excess, 0, 1e4 / target, (squares, target), xtol=1e-14) * squares)
        yield fitted, weights


@pytest.mark.parametrize(("seed", "n_coef", "degree"), [(1, (6, 5), 3), (2, (5, 7), 2), (3, (6, 6), 1)])
def test_it_agrees_with_the_dense_twin(seed, n_coef, degree):
    x, y, z, _ = scenes.scatter(seed, 600, noise=0.05)
    found = mewls.fit_surface(x, y, z, smoothing=0, reduction=25, n_coef=n_coef, degree=degree)
    *_, (fitted, weights) = twin(x, y, z, n_coef, degree, np.geomspace(1, 25, 21)[1:])
    assert found.converged
    assert_allclose(found.fitted, fitted, atol=1e-6)
    assert_allclose(found.weights, weights, atol=1e-6 * weights.max())
    assert_array_equal(found.outliers, weights < 1e-4 * weights.max())
    assert found.outliers.any()


def test_the_other_stops(points):
    x, y, z, is_spike = points
    by_count = mewls.fit_surface(x, y, z, smoothing=0, n_outliers=int(is_spike.sum()), n_coef=7)
    assert_array_equal(by_count.outliers, is_spike)
    first, last = np.flatnonzero(by_count.rank == 1), np.flatnonzero(by_count.rank == is_spike.sum())
    assert abs(by_count.residuals[first]) > 2 * abs(by_count.residuals[last])
    by_error = mewls.fit_surface(x, y, z, smoothing=0, mse=4e-4, n_coef=7)
    assert np.sum(by_error.weights * by_error.residuals**2) == pytest.approx(4e-4, rel=1e-6)
    assert np.median(by_error.noise) == pytest.approx(0.02, rel=0.15)
    lower, upper = by_error.band(x, y, prediction=True)
    assert np.mean(((lower < z) & (z < upper))[~is_spike]) == pytest.approx(0.95, abs=0.03)


def test_a_hole_is_bridged_and_the_band_widens_there(points):
    x, y, z = (column[np.hypot(points[0] - 0.5, points[1] - 0.5) > 0.25] for column in points[:3])
    found = mewls.fit_surface(x, y, z, smoothing=0, reduction=3, n_coef=16)
    lower, upper = found.band([0.5, 0.15], [0.5, 0.15])
    assert np.isfinite(found(0.5, 0.5)) and upper[0] - lower[0] > 10 * (upper[1] - lower[1])
