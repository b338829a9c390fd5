"""Changes that mean nothing leave the verdict alone, and the diagnostics say what happened."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import entr

import mewls
from mewls._automatic.verdict import alternation


def record(seed):
    """A rounded, growing, wandering series with faults of all sizes, so that some are borderline."""
    rng, t = np.random.default_rng(seed), np.arange(600.0)
    level = 20 * np.exp(t / 300 + rng.normal(0, 0.01, 600).cumsum())
    faults = (rng.random(600) < 0.06) * rng.normal(0, 0.2, 600)
    return t, np.round(level * (1 + rng.normal(0, 0.02, 600) + faults), 1)


@pytest.mark.parametrize("seed", range(3))
def test_jitter_and_an_offset_change_no_flag_and_reversal_few(seed):
    t, y = record(seed)
    flags = mewls.fit(t, y).outliers
    assert flags.sum() > 10
    for same in y * np.random.default_rng(0).normal(1, 1e-9, len(y)), y + 273.15:
        np.testing.assert_array_equal(mewls.fit(t, same).outliers, flags)
    assert np.sum(mewls.fit(-t, y).outliers != flags) <= 2


def test_a_cleaned_heart_record_is_not_cleaned_again(real_data):
    table = pd.read_csv(real_data / "real" / "labelled" / "heart" / "119.csv.gz")
    first = mewls.fit(table.t, table.y)
    assert first.outliers.mean() > 0.4 and mewls.fit(table.t, first.cleaned).outliers.mean() < 0.1


def test_doubtful_readings_are_kept_and_counted():
    t, y = record(0)
    fit = mewls.fit(t, y)
    is_suspect = fit.status == "suspect"
    assert 0 < is_suspect.sum() < 15 and np.array_equal(fit.cleaned[is_suspect], y[is_suspect])
    assert any(f": {is_suspect.sum()} reading" in note for note in fit.notes)


def test_a_fit_that_has_not_settled_says_so(monkeypatch):
    t, y = record(0)
    assert mewls.fit(t, y).converged
    monkeypatch.setattr(alternation, "MOST_ROUNDS", 1)
    with pytest.warns(mewls.ConvergenceWarning):
        assert not mewls.fit(t, y).converged


@pytest.mark.parametrize("seed", range(6))
def test_the_path_lowers_the_error_and_ends_at_the_fit(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=300).cumsum() + 12 * (rng.random(300) < 0.02 * (seed % 3))
    fit = mewls.fit(np.arange(300), y)
    reductions = [stage.reduction for stage in fit.path]
    assert reductions[0] == 1 and reductions[-1] == fit.reduction and np.all(np.diff(reductions) > 0)
    assert fit.entropy == pytest.approx(entr(fit.weights).sum())
    assert fit.mse == pytest.approx(fit.weights @ fit.residuals**2, rel=0.01)


@pytest.mark.parametrize("cycles", [2, 6])
def test_smoothing_is_the_penalty_that_gives_a_plain_spline_the_same_band(cycles):
    t = np.linspace(0, 1, 1000)
    y = np.random.default_rng(0).normal(np.sin(2 * np.pi * cycles * t * (1 + t) / 2), 0.1)
    fit = mewls.fit(t, y, season=None)
    plain = mewls.fit(t, y, knots=fit.knots, smoothing=fit.smoothing)
    assert np.mean(np.diff(plain.band(t), axis=0)) == pytest.approx(
        np.mean(np.diff(fit.band(t), axis=0)), rel=0.15
    )
