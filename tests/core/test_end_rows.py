"""Rows at either end that are left out of the fit still lie on its spline, and still set its period."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import mewls
import mewls.dask

T = np.arange(100.0)
NOISE = np.random.default_rng(0).normal(0, 0.01, (100, 2))
AT_ENDS = (T < 15) | (T > 79)
ARCS = np.where(AT_ENDS[:, None], np.nan, np.column_stack([np.sin(T / 30), np.cos(T / 40)]) + NOISE)
BETWEEN_ROWS = np.linspace(0, 99, 500)


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
@pytest.mark.parametrize(
    "bounds", [None, (-0.6, 1.01), (0.52, None)], ids=["free", "met beyond", "met within"]
)
def test_the_spline_follows_the_end_tangents(degree, bounds):
    y = ARCS if bounds != (0.52, None) else ARCS[:, 0]
    fit = mewls.fit(T, y, degree=degree, n_coef=12, bounds=bounds, noise=0.05)
    np.testing.assert_allclose(fit.spline(BETWEEN_ROWS), fit(BETWEEN_ROWS), atol=1e-7)
    assert fit.n_coef == 12


def test_the_spline_keeps_two_derivatives():
    fit = mewls.fit(T, ARCS, n_coef=12)
    np.testing.assert_allclose(fit.spline.derivative(2)(BETWEEN_ROWS), fit(BETWEEN_ROWS, nu=2), atol=1e-9)


def fit_on_dask(t, y, **options):
    return mewls.dask.fit("t", "y", data=dd.from_pandas(pd.DataFrame({"t": t, "y": y}), 3), **options)


def test_the_spline_of_a_fit_on_dask():
    fit = fit_on_dask(T, ARCS[:, 0], n_coef=12)
    np.testing.assert_allclose(fit.spline(BETWEEN_ROWS), fit(BETWEEN_ROWS), atol=1e-7)


@pytest.mark.parametrize("run", [mewls.fit, fit_on_dask])
def test_a_missing_end_does_not_shorten_the_period(run):
    wave = np.sin(2 * np.pi * T / 99)
    fit = run(T, np.where(T > 94, np.nan, wave + NOISE[:, 0]), periodic=True, n_coef=10)
    np.testing.assert_allclose(fit(T + 3 * 99), wave, atol=0.02)
