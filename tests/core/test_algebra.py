"""The sweep and the band algebra against their dense counterparts."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

from mewls._inputs.rows import Rows
from mewls._splines.banded import Cholesky, quadratic_form
from mewls._splines.basis import Basis
from mewls._splines.penalty import Penalty
from mewls._splines.sweep import Weighting, sweep
from mewls._support.jit import jit


def dense(band):
    n = len(band)
    matrix = np.zeros((n, n))
    for (i, k), value in np.ndenumerate(band):
        matrix[i, (i + k) % n] += value
        matrix[(i + k) % n, i] += value if k else 0
    return matrix


@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("degree", [1, 3, 5])
def test_a_sweep_gives_the_normal_equations(degree, periodic, capped):
    rng = np.random.default_rng(degree)
    basis = Basis(
        np.array([0, 0.1, 0.3, 0.35, 0.5, 0.7, 0.9, 1]), degree, periodic, cuts=np.array([0.2, 0.6])
    )
    rows = Rows.sort(rng.random(5000), rng.normal(size=(2, 5000)))
    weighting = Weighting(
        basis, rng.normal(size=(2, basis.size)), np.ones((2, basis.cells)), 0.7, 1.5, capped
    )
    design = BSpline(basis.knots, basis.unrolled(np.eye(basis.size)).T, degree)(rows.x)
    residuals = rows.y - weighting.coef @ design.T
    weights = np.exp(1.5 - 0.7 * (residuals**2).sum(axis=0))
    weights /= 1 + weights if capped else 1

    sums = sweep(rows, weighting)
    gram, pull = basis.normal_equations(sums.moments, sums.pulls[:, 1], np.ones(basis.cells), degree + 1)
    np.testing.assert_allclose(dense(gram), design.T @ (weights[:, None] * design), atol=1e-8)
    np.testing.assert_allclose(pull, design.T @ (weights * residuals[1]), atol=1e-8)
    assert quadratic_form(gram, pull) == pytest.approx(pull @ dense(gram) @ pull)

    factor, inverse = Cholesky(gram, periodic), np.linalg.inv(dense(gram))
    np.testing.assert_allclose(factor.solve(pull), inverse @ pull, atol=1e-8)
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(dense(gram))[1])
    expected = np.einsum("i,ij,jk,ik->", weights, design, inverse, design)
    assert basis.leverage(sums.moments, factor.inverse()).sum() == pytest.approx(expected)


def test_the_penalty_is_the_integral_of_the_squared_third_derivative():
    rng = np.random.default_rng(0)
    basis = Basis(np.sort(np.r_[0, rng.random(9), 1]), 3)
    coef = rng.normal(size=basis.size)
    third = BSpline(basis.knots, coef, 3)(basis.centres, 3)
    assert np.sum(Penalty(basis, 3).differences(coef) ** 2) == pytest.approx(third**2 @ np.diff(basis.edges))


def test_compiled_code_runs_where_no_cache_can_be_kept():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # has no file, so Numba finds no place for its cache
    assert jit(namespace["double"])(21) == 42
