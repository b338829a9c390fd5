"""`mewls.fit(t, y)` on simulated faults, and the settings that may be fixed by hand."""

import numpy as np
import pytest
from contamination import KINDS, SIGNALS, relative_error, simulate

import mewls
from mewls._support.samples import helix, profile, spiral


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("kind", KINDS)
def test_as_good_as_knowing_the_outliers(kind):
    seeds = range(3 if kind == "clutter 80%" else 1)  # there one series in four is lost, so four are too few
    suite = [simulate(kind, signal, seed) for signal in SIGNALS for seed in seeds]
    fits = [mewls.fit(series.t, series.y) for series in suite]
    errors = [relative_error(series, fit.fitted) for series, fit in zip(suite, fits, strict=True)]
    assert np.median(errors) < (1.6 if kind == "clutter 80%" else 1.15)
    flagged = np.concatenate([fit.outliers for fit in fits])
    bad, gross = (np.concatenate([getattr(series, name) for series in suite]) for name in ("bad", "gross"))
    assert flagged[~bad].mean() <= {"clean": 0.002, "heavy tails": 0.06}.get(kind, 0.01)
    assert flagged[gross].sum() >= 0.98 * gross.sum()


@pytest.mark.parametrize("kind", ["bursts", "echo", "clutter 50%"])
def test_a_search_on_a_sample_serves_all_rows(kind):
    series = simulate(kind, "beats", seed=0, rows=50_000)
    assert relative_error(series, mewls.fit(series.t, series.y).fitted) < 1.25


@pytest.mark.parametrize("sample", [spiral, helix])
def test_the_papers_curves_are_recovered(sample):
    recovered = 0
    for data in map(sample, range(20)):
        first, last = np.flatnonzero(~data.bad)[[0, -1]]
        distances = np.linalg.norm(mewls.fit(data.t, data.y).fitted - data.truth, axis=1)
        recovered += rms(distances[first : last + 1]) < 1e-3 * np.ptp(data.truth, axis=0).max()
    assert recovered >= 18


def test_the_papers_profile_loses_exactly_its_outliers():
    draws = map(profile, range(20))
    assert sum(np.array_equal(mewls.fit(data.t, data.y).outliers, data.bad) for data in draws) >= 18


@pytest.mark.parametrize("options", [{}, {"n_coef": 12, "smoothing": 0, "reduction": 80}])
def test_bands_cover_the_truth_and_new_inliers(spiky, options):
    curve, rows = [], []
    for seed in range(40):
        t, y, truth, bad = spiky(rows=600, seed=seed)
        fit = mewls.fit(t, y, **options)
        low, high = fit.band(t)
        curve.extend((low < truth) & (truth < high))
        low, high = fit.band(t, prediction=True)
        rows.extend(((low < y) & (y < high))[~bad])
    assert 0.92 < np.mean(curve) < 0.98 and 0.93 < np.mean(rows) < 0.97


def test_the_noise_is_followed_along_t():
    series = simulate("growing noise", "swell", seed=1, rows=4000)
    assert np.quantile(abs(np.log(mewls.fit(series.t, series.y).noise / series.noise)), 0.9) < 0.3


def test_the_worst_outlier_ranks_first(spiky):
    t, y, *_ = spiky()
    fit = mewls.fit(t, y)
    order = np.argsort(fit.rank)[-fit.outliers.sum() :]
    assert np.all(np.diff(fit.score[order]) < 0)
    assert np.corrcoef(fit.score[order], abs(fit.residuals[order]))[0, 1] > 0.99


def test_knots_follow_the_signal():
    rng = np.random.default_rng(0)
    line = mewls.fit(np.arange(20), np.arange(20) + rng.normal(0, 0.5, 20))
    assert line.n_coef <= 13 and abs(line.fitted - np.arange(20)).max() < 1 and not line.outliers.any()
    hours = np.arange(65_000)
    truth = np.sin(hours * np.pi / 12) + np.sin(hours / 1400)
    bad = rng.random(len(hours)) < 0.03
    daily = mewls.fit(hours, truth + rng.normal(0, 0.1, len(hours)) + 3 * bad)
    assert rms(daily.fitted - truth) < 0.06 and np.mean(daily.outliers != bad) < 2e-4


@pytest.mark.parametrize(
    ("options", "member"),
    [
        ({"n_coef": 14}, "n_coef"),
        ({"knots": [0.2, 0.4, 0.6, 0.8]}, "knots"),
        ({"smoothing": 3.0}, "smoothing"),
        ({"smoothing": 0}, "smoothing"),
        ({"reduction": 120}, "reduction"),
        ({"mse": 0.002}, "mse"),
        ({"noise": 0.06}, "noise"),
        *(({"degree": degree}, "degree") for degree in (1, 2, 4, 5)),
    ],
)
def test_one_setting_may_be_fixed_and_the_rest_chosen(spiky, options, member):
    t, y, truth, bad = spiky()
    fit = mewls.fit(t, y, **options)
    np.testing.assert_allclose(getattr(fit, member), options[member], rtol=1e-6)
    assert rms(fit.fitted - truth) < 0.025 and fit.outliers[bad].all()


def test_reported_settings_give_the_fit_back(spiky):
    t, y, *_ = spiky()
    fit = mewls.fit(t, y)
    assert abs(mewls.fit(t, y, knots=fit.knots, smoothing=fit.smoothing).fitted - fit.fitted).max() < 0.005
    assert abs(mewls.fit(t, y, reduction=fit.reduction).fitted - fit.fitted).max() < 0.001


def test_more_smoothing_gives_a_smoother_curve(spiky):
    t, y, *_ = spiky()
    bends = [rms(mewls.fit(t, y, n_coef=40, smoothing=penalty)(t, nu=3)) for penalty in (0.01, 10, 1e4)]
    assert bends[0] > 2 * bends[1] > 2 * bends[2]


def test_per_component_weights_flag_only_the_faulty_component(spiky):
    t, first, _, bad = spiky()
    second = 100 * np.cos(40 * t) + np.random.default_rng(1).normal(0, 3, len(t))
    fit = mewls.fit(t, np.column_stack([first, second]), per_component=True)
    np.testing.assert_array_equal(fit.outliers, np.column_stack([bad, np.zeros_like(bad)]))
    np.testing.assert_allclose(np.median(fit.noise, axis=0), [0.05, 3], rtol=0.2)


def test_a_thinly_held_curve_carries_a_note():
    thick, thin = (simulate(kind, "chirp", seed=0) for kind in ("clutter 80%", "clutter 50%"))
    assert "few points" in mewls.fit(thick.t, thick.y).notes[0]
    (note,) = (note for note in mewls.fit(thin.t, thin.y).notes if "in doubt" not in note)
    assert "of the rows are flagged" in note and "noise=" in note
