"""What docs/api.md promises of a `Fit` holds for data and options drawn at random.

For a wider sweep, set MEWLS_PROMISE_SEEDS to a number of seeds.
"""

import dataclasses
import os
import pickle
import warnings

import numpy as np
import pytest
from drawn_fits import FULL_TURN, SECONDS_PER_STEP, draw_case
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline
from scipy.special import entr

import mewls

RARE_SEEDS = {73, 74, 270, 364, 936, 1587}  # rows that change sides or turns, and a period with a missing end
SEEDS = sorted({*range(int(os.environ.get("MEWLS_PROMISE_SEEDS", 40))), *RARE_SEEDS})
CLOSE = 1e-5  # in the units of y, whose range is about 100
LIKE_Y = ("y", "fitted", "residuals", "cleaned", "trend", "seasonal", "noise")
LIKE_WEIGHTS = ("weights", "outliers", "rank", "score", "status")
FLAGGED = ("outlier", "invalid", "rejected")
SCREENED = ("invalid", "rejected", "stuck")  # these tell the fit nothing


def fitted(case, **more):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mewls.MewlsWarning)
        fit = mewls.fit(case.t, case.y, **case.options, **more)
    assert {str(warning.message) for warning in caught} <= set(fit.notes)
    return fit


def difference(case, first, second):
    """The short way round, if the values wrap."""
    if "wrap" not in case.options:
        return first - second
    return (first - second + FULL_TURN / 2) % FULL_TURN - FULL_TURN / 2


def assert_same_values(case, first, second):
    assert_allclose(difference(case, first, second), 0, atol=CLOSE)


def spline_argument(case, t):
    return (t - np.datetime64(0, "s")) / np.timedelta64(1, "s") if case.is_dated else t


def like_weights(values, fit):
    """A value for each row, or for each cell, in the shape of the weights."""
    return values if values.ndim == fit.weights.ndim else np.broadcast_to(values[:, None], fit.weights.shape)


def prior_weights(case, fit):
    return like_weights(case.options.get("weights", np.ones(len(case.y))), fit)


def any_component(marks, fit):
    """A mark for each cell, in the shape of the weights."""
    return marks.any(axis=1) if marks.ndim > fit.weights.ndim else marks


def is_left_out(case, fit):
    return any_component(np.isnan(case.y), fit) | (prior_weights(case, fit) == 0)


def is_used(case, fit):
    return ~is_left_out(case, fit) & ~np.isin(fit.status, SCREENED)


def is_overruled(case):
    """Whether some rows get a weight or a flag that the fit would not have given them."""
    return bool(case.options.keys() & {"keep", "tolerance"})


def asks_for_a_plain_spline(case):
    return bool(case.options.keys() & {"n_coef", "knots", "smoothing", "periodic"})


def has_stop(case):
    return bool(case.options.keys() & {"reduction", "mse", "n_outliers"})


def dense_steps(case, margin=0):
    return np.round(np.linspace(case.steps.min() - margin, case.steps.max() + margin, 301) * 64) / 64


def check_arrays_are_read_only_and_shaped(case, fit):
    per_row = case.y.shape if case.options.get("per_component") else case.t.shape
    for name in ("t", *LIKE_Y, *LIKE_WEIGHTS):
        values = getattr(fit, name)
        assert values.shape == (case.t.shape if name == "t" else case.y.shape if name in LIKE_Y else per_row)
        assert not values.flags.writeable, name
    assert_array_equal(fit.t, case.t)
    assert_array_equal(fit.y, case.y)
    assert not np.shares_memory(fit.y, case.y)
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.mse = 0


def check_fitted_is_the_curve(case, fit):
    assert np.isfinite(fit.fitted).all()
    assert_same_values(case, fit(case.t), fit.fitted)
    is_known = ~np.isnan(case.y)
    assert_array_equal(np.isnan(fit.residuals), ~is_known)
    assert_allclose(fit.residuals[is_known], difference(case, case.y, fit.fitted)[is_known], atol=CLOSE)


def check_spline_is_the_curve(case, fit):
    assert isinstance(fit.spline, BSpline)
    x = spline_argument(case, case.t)
    assert_same_values(case, fit.spline(x), fit.fitted)
    used = is_used(case, fit).reshape(len(x), -1).any(axis=1)
    assert_same_values(case, fit.path[-1].spline(x[used]), fit.fitted[used])


def check_derivatives(case, fit):
    steps = np.quantile(case.steps, [0.3, 0.5, 0.7]).round() + 3 / 128
    t, per_step = case.at(steps), SECONDS_PER_STEP if case.is_dated else 1
    assert_allclose(fit(t, nu=1) * per_step, fit.spline(spline_argument(case, t), 1) * per_step, atol=1e-4)
    assert not fit(t, nu=fit.degree + 1).any()


def check_beyond_the_data(case, fit):
    first, last = case.steps.min(), case.steps.max()
    if (periodic := case.options.get("periodic")) is not None:
        period = case.length(last - first) if periodic is True else periodic
        assert_same_values(case, fit(case.t + period), fit.fitted)
        return
    for end, step in ((first, -5.0), (last, 5.0)):
        near, far = case.at(np.array([end + step, end + 2 * step]))
        slope = fit(near, nu=1) * (SECONDS_PER_STEP if case.is_dated else 1)
        tangent = np.clip(fit(near) + step * slope, *case.options.get("bounds", (-np.inf, np.inf)))
        assert_same_values(case, fit(far), tangent)
        assert not np.any(fit(far, nu=2))


def check_bands(case, fit):
    t = case.at(dense_steps(case, margin=3))
    curve, (lower, upper) = fit(t), fit.band(t)
    narrow, wide = fit.band(t, 0.5), fit.band(t, prediction=True)
    edges = np.array([wide[0], lower, narrow[0], curve, narrow[1], upper, wide[1]])
    assert np.isfinite(edges).all()
    assert np.diff(edges, axis=0).min() >= -CLOSE


def check_weights_sum_to_one(case, fit):
    assert fit.weights.min() >= 0
    assert fit.weights.sum() == pytest.approx(1, abs=1e-9)


def check_rows_left_out(case, fit):
    left_out = is_left_out(case, fit)
    assert not fit.weights[~is_used(case, fit)].any()
    assert not fit.outliers[np.isin(fit.status, ("missing", "unused"))].any()
    assert_array_equal(np.isnan(fit.score), left_out)
    assert fit.score[~left_out].min() >= 0


def check_status(case, fit):
    options, is_stuck = case.options, fit.status == "stuck"
    assert_array_equal(fit.outliers[~is_stuck], np.isin(fit.status, FLAGGED)[~is_stuck])
    is_present = ~is_left_out(case, fit)
    for name, word in (("keep", "kept"), ("reject", "rejected")):
        is_named = like_weights(options.get(name, np.zeros(len(case.y), bool)), fit)
        assert_array_equal((fit.status == word)[is_present], is_named[is_present])
    if "valid" in options:
        is_beyond = any_component(case.y > options["valid"][1], fit)
        assert np.isin(fit.status[is_beyond & is_present], ("invalid", "kept", "rejected")).all()
    if "tolerance" in options:
        is_far = any_component(np.abs(fit.residuals) > options["tolerance"], fit)
        assert is_far[fit.status == "outlier"].all()


def check_outliers_are_the_light_rows(case, fit):
    used = is_used(case, fit)
    weights = fit.weights[used] / prior_weights(case, fit)[used]
    threshold = case.options.get("outlier_tol", 1e-4) * weights.max()
    assert np.all(weights[fit.outliers[used]] <= threshold * 1.001)
    assert np.all(weights[~fit.outliers[used]] >= threshold * 0.9)  # each component has its own largest


def check_rank(case, fit):
    assert not fit.rank[~fit.outliers].any()
    order = np.argsort(fit.rank[fit.outliers])
    assert_array_equal(fit.rank[fit.outliers][order], np.arange(1, len(order) + 1))
    if not has_stop(case):
        scores = fit.score[fit.outliers][order]
        assert np.all(np.diff(scores[~np.isnan(scores)]) <= 1e-9)


def check_cleaned(case, fit):
    flags = fit.outliers if fit.outliers.ndim == case.y.ndim else fit.outliers[:, None]
    is_replaced = flags | np.isnan(case.y)
    assert_array_equal(fit.cleaned[~is_replaced], case.y[~is_replaced])
    is_raised = (fit.fitted < 0) & (fit.cleaned == 0)
    is_unfilled = np.isnan(fit.cleaned) & ("max_gap" in case.options)
    is_curve = is_replaced & ~is_raised & ~is_unfilled
    assert_array_equal(fit.cleaned[is_curve], fit.fitted[is_curve])
    if not asks_for_a_plain_spline(case) and not has_stop(case) and np.nanmin(case.y) >= 0:
        assert np.nanmin(fit.cleaned) >= 0


def check_parts(case, fit):
    assert np.isfinite([fit.trend, fit.seasonal]).all()
    assert list(fit.seasons) == sorted(fit.seasons)
    assert all(isinstance(season, np.timedelta64) == case.is_dated for season in fit.seasons)
    if not fit.seasons:
        assert not fit.seasonal.any()
    if asks_for_a_plain_spline(case):
        assert not fit.seasons
        assert_same_values(case, fit.trend, fit.fitted)
    elif not isinstance(season := case.options["season"], str):
        assert list(fit.seasons) == ([] if season is None else [season])


def check_noise(case, fit):
    assert np.isfinite(fit.noise).all()
    assert fit.noise.min() >= 0
    if "noise" in case.options:
        assert_allclose(fit.noise, case.options["noise"])


def check_form(case, fit):
    options = case.options
    assert fit.degree == fit.spline.k == options.get("degree", 3)
    assert fit.n_coef == options.get("n_coef", fit.n_coef)
    assert fit.smoothing == pytest.approx(options.get("smoothing", fit.smoothing))
    knots = spline_argument(case, fit.knots)
    assert np.all(np.abs(knots[:, None] - fit.spline.t).min(axis=1) <= 1e-12 * np.abs(knots))
    if "knots" in options and "periodic" not in options:
        assert_allclose(knots, spline_argument(case, options["knots"]), rtol=1e-12)


def check_stops(case, fit):
    if not fit.converged:
        assert fit.notes
    elif "reduction" in case.options:
        assert fit.reduction == pytest.approx(case.options["reduction"], rel=1e-3)
    elif "mse" in case.options:
        assert fit.mse == pytest.approx(case.options["mse"], rel=1e-3)
    elif "n_outliers" in case.options and not is_overruled(case):
        is_outlier = fit.status == "outlier"
        weights = np.sort(fit.weights[is_outlier] / prior_weights(case, fit)[is_outlier])
        assert len(weights) >= case.options["n_outliers"]
        assert_allclose(weights[case.options["n_outliers"] - 1], weights[-1], rtol=1e-3)  # any more are ties


def check_entropy_and_mse(case, fit):
    if is_overruled(case):
        return
    is_approximate = bool(case.options.keys() & {"side", "wrap"})
    used = is_used(case, fit)
    prior = prior_weights(case, fit)[used]
    weights = fit.weights[used] / prior
    weights /= weights.sum()
    assert fit.entropy == pytest.approx(entr(weights).sum(), rel=1e-2 if is_approximate else 1e-3)
    if case.y.ndim == 1 and "side" not in case.options:
        squares = fit.residuals[used] ** 2 * prior / prior.mean()
        assert fit.mse == pytest.approx(weights @ squares, rel=5e-2 if is_approximate else 1e-3, abs=1e-12)


def check_path(case, fit):
    first, last = fit.path[0], fit.path[-1]
    assert (first.reduction, last.reduction, last.entropy) == (1, fit.reduction, fit.entropy)
    assert first.entropy == pytest.approx(np.log(np.count_nonzero(is_used(case, fit))), rel=1e-2)
    assert np.isfinite([fit.reduction, fit.mse, fit.entropy, fit.multiplier, fit.smoothing]).all()


def check_knowledge(case, fit):
    options, t = case.options, case.at(dense_steps(case, margin=3))
    if "bounds" in options:
        low, high = options["bounds"]
        for values in (fit(t), fit.fitted, fit.trend, *fit.band(t)):
            assert low <= values.min() and values.max() <= high
    for place, value in options.get("through", ()):
        assert_same_values(case, fit(place), np.array(value))
    inside = case.at(dense_steps(case))
    slopes = fit(inside, nu=1) * (SECONDS_PER_STEP if case.is_dated else 1)
    if "increasing" in options.get("shape", ()):
        assert slopes.min() >= -1e-4
    if "concave" in options.get("shape", ()) and "bounds" not in options:
        assert np.diff(slopes, axis=0).max() <= 1e-4
    if "wrap" in options:
        assert all(
            values.min() >= 0 and values.max() < FULL_TURN for values in (fit(t), fit.fitted, fit.trend)
        )


def check_side(case, fit):
    if "side" in case.options:
        sign = 1 if case.options["side"] == "above" else -1
        assert np.all(sign * fit.residuals[fit.status == "outlier"] > 0)


def check_frame(case, fit):
    frame = fit.to_frame()
    for member, column in (
        ("fitted", "fitted"),
        ("cleaned", "cleaned"),
        ("weights", "weight"),
        ("rank", "rank"),
    ):
        assert_array_equal(frame.filter(regex=f"^{column}").to_numpy().squeeze(), getattr(fit, member))


def assert_identical(case, first, second):
    for name in ("t", *LIKE_Y, *LIKE_WEIGHTS, "knots", "seasons", "mse", "entropy", "notes", "converged"):
        assert_array_equal(getattr(first, name), getattr(second, name), name)
    t = case.at(dense_steps(case, margin=3))
    assert_array_equal(first.band(t), second.band(t))


CHECKS = [check for name, check in list(globals().items()) if name.startswith("check_")]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_fit_keeps_its_promises(seed, tmp_path):
    case, done = draw_case(seed), []
    try:
        fit = fitted(case, progress=done.append)
    except mewls.InputError as error:
        is_out_of_reach = has_stop(case) and "cannot be reached" in str(error)
        assert is_out_of_reach or ("noise" in case.options and "noise is too small" in str(error)), str(case)
        return
    broken = {}
    for check in CHECKS:
        try:
            check(case, fit)
        except AssertionError as error:
            broken[check.__name__] = str(error)
    assert not broken, f"{case} breaks {list(broken)}: {broken}"

    assert_array_equal(case.y, draw_case(seed).y)
    assert done == sorted(done) and done[0] >= 0 and done[-1] == 1
    fit.save(tmp_path / "fit.json")
    for twin in (mewls.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)), fitted(case, threads=1)):
        assert_identical(case, fit, twin)
