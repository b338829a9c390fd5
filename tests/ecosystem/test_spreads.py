"""Options that are differences, on scales with a zero of their own: temperatures and decibels."""

import astropy.units as u
import numpy as np
import pint
import pytest

import mewls

Q = pint.UnitRegistry().Quantity
T = np.arange(80.0)
LEVELS = -60 + 5 * np.sin(T / 9) + np.random.default_rng(0).normal(0, 0.5, 80)


@pytest.mark.parametrize(
    ("y", "noise", "expected"),
    [
        (Q(LEVELS, "dBm"), Q(0.5, "dB"), 0.5),
        (Q(LEVELS, "dBm"), Q(0.5, "dBm"), 0.5),
        (Q(LEVELS, "dBm"), Q(0.5, "dBW"), 0.5),
        (Q(LEVELS, "dBW"), Q(0.05, "decade"), 0.5),
        (Q(LEVELS, "dB"), Q(0.05, "Np"), 1 / np.log(10)),
        (Q(LEVELS, "degC"), Q(0.9, "degF"), 0.5),
        (LEVELS * u.dB(u.mW), 0.5 * u.dB, 0.5),
        (LEVELS * u.dB(u.mW), 0.5 * u.dB(u.W), 0.5),
    ],
)
def test_noise_is_a_difference(y, noise, expected):
    np.testing.assert_allclose(mewls.fit(T, y, noise=noise, n_coef=9).noise, expected)


@pytest.mark.parametrize(
    ("unit", "noise"), [("K", [Q(0.5, "K"), Q(0.9, "degF")]), ("dBm", [Q(0.5, "dBm"), Q(0.5, "dBW")])]
)
def test_a_list_of_differences_in_several_units(unit, noise):
    y = Q(np.column_stack([LEVELS, LEVELS[::-1]]), unit)
    np.testing.assert_allclose(mewls.fit(T, y, noise=noise, n_coef=9).noise, 0.5)


def test_mse_in_squared_decibels():
    fit = mewls.fit(T, Q(LEVELS, "dBm"), mse=Q(0.1, Q(1, "dB").units ** 2), n_coef=9, smoothing=0)
    assert fit.mse == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize(
    ("y", "noise"),
    [
        (Q(LEVELS, "dBm"), Q(0.5, "mW")),
        (Q(LEVELS, "dB"), Q(5, "percent")),
        (Q(LEVELS, "mW"), Q(0.5, "dB")),
        (Q(LEVELS, "dimensionless"), Q(0.5, "dB")),
        (Q(LEVELS, "dB"), Q(0.5, "dBm")),
        (LEVELS, Q(0.5, "dB")),
        (LEVELS * u.one, 0.5 * u.dB()),
        (LEVELS, 0.5 * u.dB()),
    ],
)
def test_a_difference_does_not_cross_between_logarithmic_and_linear_scales(y, noise):
    with pytest.raises(mewls.InputError, match="noise is in"):
        mewls.fit(T, y, noise=noise)
