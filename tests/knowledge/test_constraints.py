"""`shape`, `bounds` and `through`."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.optimize import nnls

import mewls
from mewls._splines.basis import Basis
from mewls._splines.quadratic import Conditions, nearest
from mewls._splines.refinement import inner_points, insertion, refined
from mewls.sklearn import MewlsRegressor

T = np.linspace(0, 1, 200)
GRID = np.linspace(-0.3, 1.3, 3201)  # between the rows, and beyond them
HOURS = np.arange(600.0)
MODES = {
    "automatic": {},
    "fixed knots": {"n_coef": 16},
    "count": {"n_outliers": 30},
    "published": {"n_coef": 16, "smoothing": 0, "reduction": 20},
}


def sigmoid(t):
    return 1 / (1 + np.exp(-20 * (t - 0.5)))


def sample(curve, seed=0, share=0.2):
    rng = np.random.default_rng(seed)
    is_bad = rng.random(len(T)) < share
    faults = is_bad * rng.choice([-1, 1], len(T)) * rng.uniform(0.4, 1, len(T))
    return curve(T) + rng.normal(0, 0.05, len(T)) + faults, is_bad


def meter():
    use = np.random.default_rng(1).gamma(1, 2, len(HOURS)) * (HOURS % 24 < 15)
    return np.round(5000 + np.cumsum(use), 1)


def humidity():
    rng = np.random.default_rng(2)
    weather = np.convolve(rng.normal(0, 1.5, len(HOURS)), 0.95 ** np.arange(80), "same")
    return np.minimum(85 + 22 * np.sin(HOURS * np.pi / 12) + weather + rng.normal(0, 1, len(HOURS)), 100)


@pytest.mark.parametrize("options", MODES.values(), ids=MODES)
def test_all_three_hold_between_and_beyond_the_rows(options):
    y, points = sample(sigmoid)[0], [(0.0, 0.0), (0.5, 0.5)]
    assert np.diff(mewls.fit(T, y, **options)(GRID)).min() < -1e-5
    fit = mewls.fit(T, y, shape="increasing", bounds=(0, 0.99), through=points, **options)
    curve, inside = fit(GRID), GRID[(GRID >= 0) & (GRID <= 1)]
    assert fit.converged and np.diff(curve).min() > -1e-11 and curve.min() >= 0 and curve.max() <= 0.99
    assert abs(curve - sigmoid(GRID)).max() < 0.06
    np.testing.assert_allclose(fit([0, 0.5]), [0, 0.5], atol=1e-10)
    np.testing.assert_allclose(fit.spline(inside), fit(inside), atol=1e-10)
    np.testing.assert_allclose(fit.fitted, fit(T), atol=1e-12)
    assert fit.weights.sum() == pytest.approx(1)
    assert "n_outliers" not in options or fit.outliers.sum() == 30


@pytest.mark.parametrize(
    ("shape", "curve", "signs"),
    [
        ("decreasing", lambda t: -sigmoid(t), {1: -1}),
        ("convex", lambda t: 3 * abs(t - 0.5), {2: 1}),
        (("increasing", "concave"), lambda t: np.minimum(3 * t, 1), {1: 1, 2: -1}),
    ],
)
def test_a_true_shape_holds_and_lowers_the_error(shape, curve, signs):
    for seed in range(3):
        y, is_bad = sample(curve, seed)
        free, fit = mewls.fit(T, y), mewls.fit(T, y, shape=shape)
        assert all((sign * np.diff(fit(GRID), order)).min() > -1e-11 for order, sign in signs.items())
        assert np.linalg.norm(fit.fitted - curve(T)) < np.linalg.norm(free.fitted - curve(T))
        assert np.sum(fit.outliers != is_bad) <= 2


def test_a_constraint_that_the_free_fit_obeys_changes_nothing():
    y = sample(lambda t: 3 * t)[0]
    free, fit = mewls.fit(T, y), mewls.fit(T, y, shape="increasing", bounds=(-5, None))
    np.testing.assert_array_equal(fit.fitted, free.fitted)
    assert (free(-9) < -20) and fit(-9) == -5 and fit(-9, 1) == 0 and fit(2, 1) == free(2, 1)


def test_a_meter_keeps_its_detail_and_loses_a_dip_that_a_free_curve_follows():
    true = meter()
    y = true - 130 * (dip := (HOURS >= 300) & (HOURS < 370))
    assert not mewls.fit(HOURS, y).outliers[dip].all()
    with pytest.warns(mewls.AmbiguousFitWarning, match="70 of the rows .* contradict shape=increasing"):
        fit = mewls.fit(HOURS, y, shape="increasing")
    np.testing.assert_array_equal(fit.outliers, dip)
    assert np.diff(fit(np.arange(0, 600, 0.1))).min() >= -1e-11
    told = mewls.fit(HOURS, np.where(dip, np.nan, true))
    assert abs(fit.residuals[~dip]).mean() < 1.1 * abs(told.residuals[~dip]).mean() + 0.01
    assert abs(fit.cleaned - true).max() < 25


def test_a_bounded_season_is_no_worse_in_an_outage_and_bridges_a_stuck_sensor():
    true, outage, stuck = humidity(), slice(400, 480), slice(150, 190)
    y = true.copy()
    y[outage] = np.nan
    free, fit = mewls.fit(HOURS, y), mewls.fit(HOURS, y, bounds=(0, 100))
    assert free.cleaned.max() > 100 >= fit.spline(np.arange(0, 599, 0.1)).max() - 1e-11
    assert np.linalg.norm(fit.cleaned - true) <= np.linalg.norm(free.cleaned - true)
    assert fit.seasons == free.seasons and fit.band(HOURS)[1].max() == 100

    y[stuck] = 125 + true[stuck] / 10
    with pytest.warns(mewls.AmbiguousFitWarning, match="contradict bounds="):
        fit = mewls.fit(HOURS, y, bounds=(0, 100))
    assert fit.outliers[stuck].all() and fit.outliers.sum() <= 42
    assert fit.cleaned[stuck].min() < 80  # the cycle goes on; the curve does not cling to the bound


def test_a_point_outside_the_data_bends_the_curve_there_and_closes_the_band():
    t = np.linspace(1, 10, 60)
    y = 10 * t / (1 + t) + np.random.default_rng(0).normal(0, 0.1, 60)
    fit = mewls.fit(t, y, through=[(0, 0)])
    assert abs(fit(0)) < 1e-10 and abs(fit.fitted - 10 * t / (1 + t)).max() < 0.15
    assert not fit.outliers.any() and not fit.notes
    widths = np.ptp(fit.band([0, 0.5]), axis=0)
    assert widths[0] < 1e-3 * widths[1]


def test_a_periodic_curve_reaches_its_bound_and_repeats_its_point():
    t = np.linspace(0, 12, 200)
    y = np.sin(t) + np.random.default_rng(0).normal(0, 0.05, 200)
    fit = mewls.fit(t, y, periodic=2 * np.pi, n_coef=8, bounds=(-0.95, None), through=[(3 * np.pi, 0)])
    assert -0.95 - 1e-10 < fit.spline(np.arange(0, 7, 0.001)).min() < -0.948
    assert abs(fit(np.pi)) < 1e-10


@pytest.mark.parametrize("per_component", [False, True])
def test_components_have_bounds_and_points_of_their_own(per_component):
    y = np.column_stack([sample(sigmoid, 0, 0.02)[0], 100 * sample(sigmoid, 1, 0.02)[0]])
    known = {"bounds": (0, [1, None]), "through": [(0.5, [None, 51])], "shape": "increasing"}
    fit = mewls.fit(T, y, per_component=per_component, **known)
    assert fit(GRID).min() >= 0 and fit(GRID)[:, 0].max() <= 1 < 95 < fit(1)[1]
    assert fit(0.5)[1] == pytest.approx(51, abs=1e-8) and np.diff(fit(GRID), axis=0).min() > -1e-11


@pytest.mark.parametrize(("stop", "value"), [("mse", 0.003), ("reduction", 10.0)])
def test_a_stop_is_met_by_the_constrained_curve(stop, value):
    fit = mewls.fit(T, sample(sigmoid)[0], shape="increasing", **{stop: value})
    assert getattr(fit, stop) == pytest.approx(value, rel=1e-5)
    assert np.sum(fit.weights * fit.residuals**2) == pytest.approx(fit.mse, rel=1e-6)


def test_the_published_fit_is_constrained_least_squares_under_its_own_weights():
    y = sample(sigmoid)[0]
    fit = mewls.fit(T, y, degree=2, n_coef=14, smoothing=0, reduction=20, shape="increasing")
    design = BSpline.design_matrix(T, fit.spline.t, 2) @ np.tri(14)  # the unknowns are the rises
    root = np.sqrt(fit.weights)
    rises = nnls(design * root[:, None], (y + 5) * root)[0]
    assert np.any(rises == 0)
    np.testing.assert_allclose(fit.fitted, design @ rises - 5, atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"n_coef": 16}, {"n_coef": 16, "smoothing": 0, "reduction": 1.5}])
@pytest.mark.parametrize(
    ("known", "cause"),
    [
        ({"shape": "decreasing"}, "shape=decreasing"),
        ({"bounds": (None, 0.3)}, "bounds="),
        ({"through": [(0.8, 0.1)]}, "through="),
    ],
)
def test_a_constraint_that_the_data_reject_is_named(known, cause, options):
    with pytest.warns(mewls.AmbiguousFitWarning, match=f"plainly contradict {cause}"):
        fit = mewls.fit(T, sample(sigmoid, share=0)[0], **known, **options)
    assert fit.outliers.mean() < 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": "monotone"}, "shape must be increasing, .*'monotone'"),
        ({"shape": ("convex", "concave")}, "both convex and concave"),
        ({"shape": "increasing", "periodic": True}, "shape=increasing contradicts periodic"),
        ({"bounds": 1}, r"pair \(low, high\)"),
        ({"bounds": (1, 0)}, "low below high; got 1 and 0"),
        ({"bounds": ([0, 0], 1)}, "must be one number"),
        ({"bounds": (0, 1), "wrap": 1}, "bounds= contradicts wrap="),
        ({"through": (0, 0)}, r"list of points \(t, y\)"),
        ({"through": [(0, np.nan)]}, "finite points.*point 1"),
        ({"through": [(0, 0), (0, 1)]}, "points 1 and 2 give one t the values 0 and 1"),
        ({"through": [(0, 0), (1, 2)], "bounds": (0, 1)}, "contradicts bounds=: point 2"),
        ({"through": [(1, 0), (0, 1)], "shape": "increasing"}, "from point 2 to point 1"),
        ({"through": [(0, 0), (0.5, 1), (1, 1)], "shape": "convex"}, "point 2 lies above"),
        (
            {"through": [(0, 0), (0.5, 0.9)], "shape": "convex", "bounds": (None, 1)},
            "No spline.*convex and b",
        ),
        ({"side": "up"}, "side must be both, above or below"),
        ({"side": "above", "smoothing": 0, "reduction": 2}, "side= has no part in the published"),
        ({"wrap": -360}, "positive period"),
        ({"wrap": True}, "positive period"),
    ],
)
def test_bad_demands_are_refused_by_name(options, message):
    with pytest.raises(mewls.InputError, match=message):
        mewls.fit(T, sample(sigmoid, share=0)[0], **options)


def test_points_and_bounds_take_dates_and_units():
    units = pytest.importorskip("astropy.units")
    days = pd.date_range("2024-01-01", periods=len(T), tz="Europe/Rome")
    known = {"through": [(days[100], 51 * units.cm)], "bounds": (0, 990 * units.mm)}
    fit = mewls.fit(days, sample(sigmoid)[0] * units.m, **known)
    assert fit.fitted[100] == pytest.approx(0.51) and fit.fitted.max() == pytest.approx(0.99, abs=2e-3)


def test_the_regressor_and_fit_many_take_them():
    y, known = sample(sigmoid)[0], {"shape": "increasing", "bounds": (0, 1), "through": [(0.5, 0.5)]}
    wanted = mewls.fit(T, y, **known).fitted
    np.testing.assert_array_equal(MewlsRegressor(**known).fit(T[:, None], y).fit_.fitted, wanted)
    with pytest.warns(mewls.MewlsWarning, match="rows are flagged"):
        np.testing.assert_array_equal(
            mewls.fit_many({0: (T[::-1], y[::-1])}, **known)[0].fitted[::-1], wanted
        )


@pytest.mark.parametrize(("n", "cyclic"), [(40, False), (40, True), (3000, False)])
def test_the_nearest_point_meets_the_conditions_of_optimality(n, cyclic):
    rng = np.random.default_rng(0)
    band = np.column_stack([rng.uniform(2.5, 4, n), rng.uniform(-1, 1, n)])
    band[-1, 1] *= cyclic
    point = rng.normal(0, 1, n) * (np.arange(n) % 500 < 40) + 0.5
    found = nearest(band, cyclic, point, Conditions.of(sparse.eye_array(n, format="csr"), np.zeros(n), 0, n))
    step = found - point
    force = band[:, 0] * step + band[:, 1] * np.roll(step, -1) + np.roll(band[:, 1] * step, 1)
    assert found.min() > -1e-12 and force.min() > -0.01 and abs(force * found).max() < 0.01 < force.max()


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("degree", [1, 3, 4])
def test_inserted_knots_leave_the_spline_as_it_was(degree, periodic):
    coarse = Basis(np.array([0, 0.1, 0.35, 0.35, 0.6, 0.7, 1]), degree, periodic)
    fine = refined(coarse, inner_points(coarse.breaks, 3))
    coef = coarse.unrolled(np.random.default_rng(0).normal(size=(1, coarse.size)))[0]
    same = BSpline(fine.knots, insertion(coarse.knots, fine.knots, degree) @ coef, degree)
    np.testing.assert_allclose(same(T), BSpline(coarse.knots, coef, degree)(T), atol=1e-13)
