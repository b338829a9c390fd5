"""Bad input is refused with its cause."""

import numpy as np
import pytest

import mewls

T = np.linspace(0, 1, 40)
Y = np.sin(5 * T) + np.random.default_rng(0).normal(0, 0.05, 40)
PAPER = {"smoothing": 0, "n_coef": 6}


def with_value(values, value):
    return np.where(np.arange(40) == 7, value, values)


@pytest.mark.parametrize(
    ("t", "y", "cause"),
    [
        ([], [], "too few points"),
        ([1], [2], "too few points"),
        ([3, 3, 3], [1, 2, 3], "same t"),
        (T, np.full(40, np.nan), "too few points"),
        (T, Y[:-1], "same length"),
        (T, [Y, Y], "swapped"),
        ([T, T], Y, r"shape \(m,\)"),
        (T, np.zeros((40, 2, 2)), r"\(m, s\)"),
        (T, with_value(Y, np.inf), "y must be finite.*position 7"),
        (with_value(T, np.nan), Y, "t must be finite.*position 7"),
        (np.array(["2020", "NaT"], "M8[D]"), [1, 2], "none missing"),
        (["a", "b"], [1, 2], "numbers or datetimes"),
        (T, Y + 1j, "real numbers"),
        ([1, 2], [[1, 2], [3]], "regular array"),
    ],
)
def test_bad_data(t, y, cause):
    with pytest.raises(mewls.InputError, match=cause):
        mewls.fit(t, y)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"reduction": 2, "mse": 1}, "reduction and mse conflict"),
        ({"n_coef": 8, "knots": [0.5]}, "n_coef and knots conflict"),
        ({"degree": 6}, "degree.*1 to 5"),
        ({"n_coef": 3}, "n_coef"),
        ({"n_coef": 10**9}, "1,000,000"),
        ({"knots": 5}, "use n_coef"),
        ({"knots": [0.6, 0.4]}, "not decrease"),
        ({"knots": [0.5, 1.5]}, "inside the range"),
        ({"knots": [0.5] * 5}, "repeat at most"),
        ({"smoothing": -1}, "smoothing"),
        ({"smoothing": "gcv"}, "smoothing"),
        ({"reduction": 0.5}, "1 or more"),
        ({"n_outliers": 2.5}, "whole number"),
        ({"n_outliers": 40}, "cannot be reached"),
        ({"outlier_tol": 1}, "outlier_tol"),
        ({"weights": -np.ones(40)}, "not negative"),
        ({"weights": np.ones(39)}, "one value for each row"),
        ({"weights": np.zeros(40)}, "too few points"),
        ({"noise": [1, 2]}, "noise"),
        ({"periodic": -1.0}, "positive period"),
        ({"per_component": "yes"}, "True or False"),
        ({"threads": 0}, "threads"),
        ({"progress": True}, "progress"),
        ({"smoothing": 0, "n_coef": 41, "reduction": 2}, "41 coefficients"),
        (PAPER | {"reduction": 2, "noise": 1}, "no part in the published method"),
        (PAPER | {"mse": 10}, "least squares already gives"),
        (PAPER | {"reduction": 1e40}, "cannot be reached.*exactly"),
        (PAPER | {"n_outliers": 37}, "cannot be reached"),
        ({"reduction": 1e40}, "cannot be reached"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(mewls.InputError, match=cause):
        mewls.fit(T, Y, **options)


def test_bad_evaluation():
    fit = mewls.fit(T, Y)
    with pytest.raises(ValueError, match="must hold numbers"):
        fit(np.datetime64("2020-01-01"))
    with pytest.raises(ValueError, match="nu"):
        fit(0.5, nu=-1)
    with pytest.raises(ValueError, match="between 0 and 1"):
        fit.band(0.5, level=95)


@pytest.mark.parametrize("options", [{"n_coef": 1_000_000}, {"knots": np.linspace(0.01, 0.99, 5000)}])
def test_far_more_coefficients_than_rows_are_refused(options):
    with pytest.raises(mewls.InputError, match=r"from 40 usable rows.*at most 4,000"):
        mewls.fit(T, Y, **options)


def test_a_few_times_more_coefficients_than_rows_are_smoothed():
    fit = mewls.fit(T, with_value(Y, 5), n_coef=200)
    assert fit.n_coef == 200 and np.flatnonzero(fit.outliers).tolist() == [7]


@pytest.mark.parametrize("nu", [4, 5, 99_999_999_999])
def test_derivatives_above_the_degree_are_zero(nu):
    fit = mewls.fit(T, np.column_stack([Y, -Y]), reduction=2, **PAPER)
    np.testing.assert_array_equal(fit([-1, 0.5, np.nan], nu), [[0, 0], [0, 0], [np.nan, np.nan]])
