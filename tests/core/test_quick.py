"""The lean tools against those of NumPy and SciPy that they stand for."""

import numba
import numpy as np
import pytest
from scipy.interpolate import make_lsq_spline
from scipy.ndimage import median_filter

from mewls._splines import projection
from mewls._splines.basis import Basis
from mewls._support import quick


@pytest.mark.parametrize("rows", [1, 2, 7, 100])
def test_quantiles_and_distinct_values(rows):
    values = np.random.default_rng(rows).normal(size=rows).round(1)
    for share in 0, 0.02, 0.5, 0.9, 1:
        assert quick.quantile(values, share) == pytest.approx(np.quantile(values, share))
    np.testing.assert_array_equal(quick.distinct(values, values[:3] + 1), np.union1d(values, values[:3] + 1))


def test_the_median_of_many_values_does_not_lock_onto_a_cycle():
    values = np.arange(48_000) % 16 + np.random.default_rng(0).random(48_000)
    assert quick.median(values) == pytest.approx(8, abs=0.1)


@pytest.mark.parametrize("window", [1, 7, 41])
@pytest.mark.parametrize("mode", ["mirror", "nearest"])
def test_a_running_median_with_ties_and_infinities(window, mode):
    values = np.random.default_rng(0).normal(size=300).round(1)
    values[[3, 50, 51]], values[[90, 299]] = np.inf, -np.inf
    found = quick.running_median(values, window, mode == "mirror")
    np.testing.assert_array_equal(found, median_filter(values, window, mode=mode))


def test_logarithms_from_the_bits():
    values = np.append(10 ** np.random.default_rng(0).uniform(-300, 300, 1000), [0.5, 0.5**0.5, 1, 2])
    both = numba.njit(lambda x: (quick.quick_log(x), quick.binary_exponent(x)))
    logs, exponents = np.transpose([both(value) for value in values])
    np.testing.assert_allclose(logs, np.log(values), rtol=0, atol=3e-8)
    np.testing.assert_array_equal(exponents, np.frexp(values)[1] - 1)


def test_a_wide_median_follows_the_running_one():
    values = np.sin(np.arange(20_000) / 2000) + np.random.default_rng(0).standard_cauchy(20_000) / 10
    assert abs(quick.wide_median(values, 1001) - quick.running_median(values, 1001))[500:-500].max() < 0.06


@pytest.mark.parametrize("chunk", [300, 10_000])
def test_a_projection_is_least_squares_in_any_chunks(chunk, monkeypatch):
    monkeypatch.setattr(projection, "CHUNK", chunk)
    rng, sites, knots = (
        np.random.default_rng(0),
        np.linspace(0, 1, 4000),
        Basis(np.linspace(0, 1, 1000), 3).knots,
    )
    values, deviations = rng.normal(size=4000), rng.uniform(0.5, 2, 4000)
    coef, fitted = projection.Projection(knots, 3, sites, deviations)(values)
    expected = make_lsq_spline(sites, values, knots, w=1 / deviations)
    np.testing.assert_allclose(coef, expected.c, atol=1e-5)
    np.testing.assert_allclose(fitted, expected(sites), atol=1e-5)
