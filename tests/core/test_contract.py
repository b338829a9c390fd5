"""What holds for every mode of `mewls.fit`."""

import dataclasses
import datetime as dt
import multiprocessing
import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.special import entr

import mewls

MODES = {
    "automatic": {},
    "published": {"n_coef": 10, "smoothing": 0, "reduction": 60},
    "ranking": {"n_coef": 10, "smoothing": 0, "n_outliers": 12},
    "automatic to a count": {"n_outliers": 12},
}


@pytest.fixture(params=MODES)
def run(request):
    return lambda t, y, **options: mewls.fit(t, y, **MODES[request.param], **options)


@pytest.mark.parametrize("seed", range(3))
def test_row_order_changes_nothing(run, spiky, seed):
    t, y, *_ = spiky(components=2, seed=seed)
    t = t.round(2)
    order = np.random.default_rng(seed).permutation(len(t))
    first, second = run(t, y), run(t[order], y[order])
    for name in ("fitted", "weights", "outliers", "rank"):
        np.testing.assert_array_equal(getattr(second, name), getattr(first, name)[order])


@pytest.mark.parametrize(
    ("t_shift", "t_scale", "y_shift", "y_scale"),
    [(2_457_000, 70, 0, 1e-12), (1.7e18, 1e15, 0, 1e12), (-5, 1e-9, 1e6, -3), (0, 1e100, 0, 1e-150)],
)
def test_units_change_nothing(run, spiky, t_shift, t_scale, y_shift, y_scale):
    t, y, *_ = spiky()
    first, second = run(t, y), run(t_shift + t_scale * t, y_shift + y_scale * y)
    np.testing.assert_allclose((second.fitted - y_shift) / y_scale, first.fitted, atol=1e-5)
    np.testing.assert_array_equal(second.outliers, first.outliers)
    assert second.mse == pytest.approx(first.mse * y_scale**2, rel=1e-3)


def test_components_in_different_units_count_alike(run, spiky):
    t, y, *_ = spiky(components=3)
    units = np.array([1e-9, 1, 1e9])
    np.testing.assert_allclose(run(t, y * units).fitted / units, run(t, y).fitted, atol=1e-6)


def test_the_thread_count_changes_no_bit(run, spiky):
    t, y, *_ = spiky(rows=300_000)
    first, second = run(t, y, threads=1), run(t, y, threads=4)
    np.testing.assert_array_equal(first.fitted, second.fitted)
    np.testing.assert_array_equal(first.weights, second.weights)


def test_inputs_are_neither_changed_nor_kept(run, spiky):
    t, y, *_ = spiky()
    prior = np.linspace(1, 2, len(t))
    copies = t.copy(), y.copy(), prior.copy()
    fit = run(t, y, weights=prior)
    for given, copy in zip((t, y, prior), copies, strict=True):
        np.testing.assert_array_equal(given, copy)
        given[:] = 0
    np.testing.assert_array_equal(fit.y, copies[1])
    np.testing.assert_array_equal(fit.t, copies[0])


def test_any_kind_of_array_will_do(run, spiky):
    y = np.round(1000 * spiky()[1])
    t = np.arange(len(y), dtype=float)
    frozen = y.copy()
    frozen.flags.writeable = False
    expected = run(t, y).fitted
    for other in (y.tolist(), y.astype(np.int32), y.astype(np.float32), np.repeat(y, 2)[::2], frozen):
        np.testing.assert_array_equal(run(range(len(y)), other).fitted, expected)


def test_missing_rows_and_zero_weights_are_left_out(run, spiky):
    t, y, *_ = spiky()
    out = np.isin(np.arange(len(t)), [0, 50, 51, 200])
    expected = run(t[~out], y[~out])
    fits = run(t, np.where(out, np.nan, y)), run(t, np.ma.array(y, mask=out)), run(t, y, weights=3.0 * ~out)
    for fit in fits:
        np.testing.assert_allclose(fit.fitted, expected(t), atol=1e-7)
        assert not fit.weights[out].any() and not fit.outliers[out].any() and not fit.rank[out].any()
    np.testing.assert_array_equal(fits[0].cleaned[out], fits[0].fitted[out])


def test_a_missing_component_is_filled_and_the_others_kept(run, spiky):
    t, y, truth, _ = spiky(components=2)
    y[40] = truth[40, 0], np.nan
    joint, apart = run(t, y), run(t, y, per_component=True)
    assert joint.weights[40] == 0 and apart.weights[40, 0] > 0 == apart.weights[40, 1]
    assert joint.cleaned[40].tolist() == [y[40, 0], joint.fitted[40, 1]]


def test_the_members_agree_with_one_another(run, spiky):
    t, y, *_ = spiky()
    done = []
    fit = run(t, y, progress=done.append)
    for values in (fit(t), fit.spline(t), y - fit.residuals, fit.path[-1].spline(t)):
        np.testing.assert_allclose(values, fit.fitted, atol=1e-12)
    np.testing.assert_allclose(fit(t, nu=2), fit.spline.derivative(2)(t), atol=1e-7)
    np.testing.assert_array_equal(fit.outliers, fit.weights < 1e-4 * fit.weights.max())
    np.testing.assert_array_equal(fit.cleaned, np.where(fit.outliers, fit.fitted, y))
    assert sorted(fit.rank[fit.outliers]) == list(range(1, fit.outliers.sum() + 1))
    assert fit.weights.sum() == pytest.approx(1)
    assert fit.mse == pytest.approx(fit.weights @ fit.residuals**2)
    assert fit.entropy == pytest.approx(entr(fit.weights).sum())
    reductions, entropies = np.array([(stage.reduction, stage.entropy) for stage in fit.path]).T
    assert reductions[0] == 1 and reductions[-1] == fit.reduction and np.all(np.diff(reductions) > 0)
    assert entropies[0] == pytest.approx(np.log(len(t))) and np.all(np.diff(entropies) < 0)
    assert done == sorted(done) and done[0] >= 0 and done[-1] == 1


def test_the_result_is_frozen_and_survives_pickling(run, spiky):
    fit = pickle.loads(pickle.dumps(run(*spiky()[:2])))
    assert len(repr(fit).splitlines()[0]) < 160 and "300 rows" in repr(fit)
    assert fit(fit.t[5]) == pytest.approx(fit.fitted[5])
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.mse = 0
    with pytest.raises(ValueError, match="read-only"):
        fit.weights[0] = 0


def test_beyond_the_data_the_curve_follows_its_tangent(run, spiky):
    t, y, *_ = spiky()
    fit = run(t, y)
    assert fit(t[-1] + 2) == pytest.approx(fit(t[-1]) + 2 * fit(t[-1], nu=1))
    assert fit(t[0] - 1, nu=2) == 0
    assert np.ptp(fit.band(t[-1] + 2)) > 10 * np.ptp(fit.band(t[-1]))


def test_datetimes_in_any_unit_or_zone_are_the_same_instants(run, spiky):
    y = spiky()[1]
    stamps = np.datetime64("2021-03-20", "ns") + np.arange(len(y)) * np.timedelta64(1, "h")
    fit = run(stamps, y)
    np.testing.assert_allclose(fit.fitted, run(np.arange(len(y)), y).fitted, atol=1e-6)
    np.testing.assert_allclose(fit(np.array(["2021-03-21", "2021-03-30"], "M8[D]")), fit.fitted[[24, 240]])
    np.testing.assert_allclose(fit.spline(stamps.astype(np.int64) / 1e9), fit.fitted, atol=1e-8)
    start = dt.datetime(2021, 3, 20, tzinfo=dt.UTC)  # the clocks in Berlin change eight days on
    local = [(start + dt.timedelta(hours=k)).astimezone(ZoneInfo("Europe/Berlin")) for k in range(len(y))]
    zoned = run(local, y)
    np.testing.assert_allclose(zoned.fitted, fit.fitted)
    with pytest.raises(mewls.InputError, match="time zone"):
        zoned(dt.datetime(2021, 3, 21))


def test_nanosecond_stamps_stay_distinct(run, spiky):
    y, steps = spiky()[1], np.arange(300)
    np.testing.assert_allclose(
        run(1_700_000_000_000_000_000 + steps, y).fitted, run(steps, y).fitted, atol=1e-6
    )


@pytest.mark.parametrize("degree", [2, 3, 5])
def test_a_periodic_curve_closes_smoothly(run, degree):
    rng = np.random.default_rng(degree)
    t = np.linspace(0, 2 * np.pi, 400)
    truth = np.column_stack([np.cos(t), np.sin(2 * t)])
    y = truth + rng.normal(0, 0.03, truth.shape)
    y[rng.choice(400, 12, replace=False)] += 2
    fit = run(t, y, periodic=True, degree=degree)
    for nu in range(degree):
        np.testing.assert_allclose(fit(1e-9, nu), fit(2 * np.pi - 1e-9, nu), atol=1e-4)
    np.testing.assert_allclose(fit(t - 4 * np.pi), fit.fitted, atol=1e-9)
    assert np.sqrt(np.mean((fit.fitted - truth) ** 2)) < 0.04


def test_a_period_folds_many_cycles():
    t = np.datetime64("2020-01-01T00") + np.arange(24 * 30)
    truth = np.sin(np.arange(len(t)) * np.pi / 12)
    fit = mewls.fit(t, truth + np.random.default_rng(0).normal(0, 0.2, len(t)), periodic=dt.timedelta(days=1))
    assert abs(fit.fitted - truth).max() < 0.08 and fit.n_coef <= 24


def test_calls_from_several_threads_agree(spiky):
    t, y, *_ = spiky(rows=150_000)
    with ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(lambda _: mewls.fit(t, y), range(4)))
    assert all(np.array_equal(fit.fitted, fits[0].fitted) for fit in fits)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_child_can_fit(spiky):
    t, y, *_ = spiky(rows=150_000)
    expected = mewls.fit(t, y)
    with warnings.catch_warnings(action="ignore"):  # Python itself warns of forking with threads
        pool = multiprocessing.get_context("fork").Pool(1)
    with pool:
        np.testing.assert_array_equal(pool.apply_async(mewls.fit, (t, y)).get(120).fitted, expected.fitted)
