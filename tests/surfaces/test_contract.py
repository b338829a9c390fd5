"""The promises of every surface, its options, its errors and its saved form."""

import doctest
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import mewls
from mewls._surfaces.spline import multigrid
from surfaces import scenes

HERE = Path(__file__).parent
PER_POINT = ("fitted", "residuals", "cleaned", "outliers", "rank", "score", "status", "weights", "noise")


def test_the_members_agree(points, surface):
    x, y, z, is_spike = points
    assert surface.converged and surface.notes == () and "900 points" in repr(surface)
    assert_array_equal(surface.status == "outlier", is_spike)
    assert_array_equal(surface.fitted, surface(x, y))
    assert_array_equal(surface.cleaned, np.where(is_spike, surface.fitted, z))
    assert surface.weights.sum() == pytest.approx(1) and not surface.weights[is_spike].any()
    by_score = np.argsort(-surface.score)[: is_spike.sum()]
    assert surface.rank[by_score].tolist() == list(range(1, is_spike.sum() + 1))
    assert not any(getattr(surface, name).flags.writeable for name in PER_POINT)
    assert not np.shares_memory(surface.z, z)


@pytest.mark.parametrize("nu", [(0, 0), (1, 0), (0, 1), (1, 1), (0, 2)])
def test_derivatives_inside_and_beyond_the_data(surface, nu):
    x, y = np.random.default_rng(0).uniform(0.05, 0.95, (2, 20))
    assert_allclose(surface(x, y, nu), surface.spline(np.column_stack([x, y]), nu=nu), atol=1e-8)
    x, y, step = np.array([0.5, 1.5, -1]), np.array([2, 0.5, -1]), 1e-5
    slope = (surface(x + step, y, nu) - surface(x - step, y, nu)) / (2 * step)
    assert_allclose(surface(x, y, (nu[0] + 1, nu[1])), slope, atol=1e-5)
    assert np.isnan(surface(np.nan, 0.5, nu)) and surface([], [], nu).shape == (0,)


def test_threads_and_row_order_change_nothing(monkeypatch):
    monkeypatch.setattr(multigrid, "DIRECT_COST", 0)
    x, y, z, _ = scenes.scatter(1, 9000, scenes.ridge, noise=0.005)
    order, done = np.random.default_rng(1).permutation(len(z)), []
    alone = mewls.fit_surface(x, y, z, threads=1, progress=done.append)
    shuffled = mewls.fit_surface(x[order], y[order], z[order])
    assert alone.n_coef[0] > 2 * multigrid.STRIP
    for name in PER_POINT:
        assert_array_equal(getattr(shuffled, name), getattr(alone, name)[order])
    assert done == sorted(done) and done[-1] == 1 and len(set(done)) > 5


def test_a_solver_that_gives_up_says_so(points, monkeypatch):
    monkeypatch.setattr(multigrid, "DIRECT_COST", 0)
    monkeypatch.setattr(multigrid, "MOST_ITERATIONS", 0)
    with pytest.warns(mewls.ConvergenceWarning) as caught:
        assert not mewls.fit_surface(*points[:3], smoothing=1).converged
    assert caught[0].filename == __file__


def test_decisions_ranges_and_prior_weights(points):
    x, y, z, is_spike = points
    z, weights = z.copy(), np.ones(len(z))
    (kept, unused), (rejected, invalid) = np.flatnonzero(is_spike)[:2], np.flatnonzero(~is_spike)[:2]
    z[kept], z[invalid], weights[unused] = 30, 40, 0
    rows = np.arange(len(z))
    found = mewls.fit_surface(
        x, y, z, keep=rows == kept, reject=rows == rejected, valid=(None, 20), weights=weights, smoothing=0.01
    )
    chosen = [kept, unused, rejected, invalid]
    assert found.status[chosen].tolist() == ["kept", "unused", "rejected", "invalid"]
    assert found.outliers[chosen].tolist() == [False, False, True, True]
    assert found.fitted[kept] > 10 and found.cleaned[unused] == z[unused] and found.rank[invalid] == 1


def test_precise_points_count_for_more():
    x, y, z, _ = scenes.scatter(2, noise=0.005, share=0)
    is_rough = np.arange(len(z)) % 2 == 0
    z = z + is_rough * np.random.default_rng(2).normal(0, 0.1, len(z))
    found = mewls.fit_surface(x, y, z, weights=np.where(is_rough, 1, 400))
    assert found.outliers.mean() < 0.01 and scenes.error(found) < 0.004


def test_side_tolerance_and_noise_spare_points(points):
    x, y, z, is_spike = points
    size = z - scenes.hills(x, y)
    above = mewls.fit_surface(x, y, z, side="above", smoothing=1)
    assert (above.residuals[above.outliers] > 0).all() and above.outliers[size > 0.5].mean() > 0.7
    tolerant = mewls.fit_surface(x, y, z, tolerance=0.8, smoothing=1)
    assert (abs(tolerant.residuals[tolerant.outliers]) > 0.8).all() and tolerant.outliers[
        abs(size) > 1.5
    ].all()
    noisy = mewls.fit_surface(x, y, z, noise=0.5, smoothing=1)
    assert noisy.outliers.sum() < is_spike.sum() / 2 and np.allclose(noisy.noise, 0.5)


def test_stops_and_the_threshold_in_the_automatic_mode(points, surface):
    fixed = {"smoothing": 1.0, "n_coef": (20, 25)}
    few = mewls.fit_surface(*points[:3], n_outliers=5, **fixed)
    assert_array_equal(few.outliers, (surface.rank > 0) & (surface.rank <= 5))
    assert few.n_coef == (20, 25) and set(few.status[surface.rank > 5]) == {"suspect"}
    gentle, harsh = (mewls.fit_surface(*points[:3], reduction=r, **fixed).outliers for r in (5, 60))
    assert gentle.sum() < harsh.sum() and not (harsh & ~points[3]).any()
    assert mewls.fit_surface(*points[:3], outlier_tol=0.5, **fixed).outliers.sum() > surface.outliers.sum()


@pytest.mark.parametrize("options", [{"degree": 1}, {"degree": 5}, {"smoothing": 0}])
def test_other_splines(points, options):
    found = mewls.fit_surface(*points[:3], **options)
    assert found.degree == options.get("degree", 3) and scenes.error(found) < 0.03


LINE = np.arange(30.0)
SQUARE = np.divmod(LINE, 6)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ((LINE, 5e6 + 0.1 * LINE, LINE), {}, "on one straight line.*use mewls.fit"),
        ((LINE, 3, LINE), {}, "on one straight line"),
        ((LINE, LINE, np.ones((30, 30))), {}, r"on one straight line.*y\[:, None\]"),
        ((1, 2, LINE), {}, "same position"),
        (([0, 1], [0, 1], [1, 2]), {}, "too few points.*got 2"),
        (([], [], []), {}, "too few points.*got 0"),
        ((*SQUARE, LINE * np.nan), {}, "too few points.*got 0"),
        (
            (LINE, LINE[:20], np.ones((20, 30))),
            {},
            r"y must broadcast to the shape of z, \(20, 30\); got \(20,\)",
        ),
        ((*SQUARE, np.where(LINE == 4, np.inf, 0)), {}, "z must be finite.*position 4"),
        ((np.where(LINE == 7, np.nan, LINE), LINE, LINE), {}, "x must be finite.*position 7"),
        ((*SQUARE, ["a"] * 30), {}, "z must hold real numbers"),
        ((0, 0, np.broadcast_to(1, (10**6, 10**6))), {}, "at most 10,000,000 points"),
        ((*SQUARE, LINE), {"n_coef": 10**5}, "5,000,000 coefficients in all"),
        ((*SQUARE, LINE), {"n_coef": (5, 5, 5)}, "n_coef must be one number, or a pair"),
        ((*SQUARE, LINE), {"n_coef": 3}, "n_coef must be a whole number, 4 or more"),
        ((*SQUARE, LINE), {"n_coef": 6, "smoothing": 0}, "need 36 usable points; got 30"),
        ((*SQUARE, LINE), {"weights": -LINE}, "weights must be finite and not negative"),
        ((*SQUARE, LINE), {"keep": [3, 4]}, "keep must be a mask"),
        ((*SQUARE, LINE), {"keep": LINE > 3, "reject": LINE < 5}, "same point.*position 4"),
        ((*SQUARE, LINE), {"n_outliers": 29}, "cannot be reached"),
        ((*SQUARE, LINE), {"reduction": 2, "mse": 1}, "conflict"),
        ((*SQUARE, LINE), {"smoothing": 0, "reduction": 2, "side": "above"}, "no part in the published"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(mewls.InputError, match=message):
        mewls.fit_surface(*data, **options)


def test_bad_arguments_of_a_surface(surface):
    for call, message in [
        (lambda: surface([1, 2], [1, 2, 3]), "broadcast together"),
        (lambda: surface(0, np.inf), "must be finite"),
        (lambda: surface(0, 0, 1), "nu must be a pair"),
        (lambda: surface.band(0, 0, 95), "level must lie between"),
        (lambda: surface.grid(0), "spacing must be a finite number, above 0"),
        (lambda: surface.grid(1e-7), "at most 100,000,000"),
        (lambda: surface.grid(0.1, -1), "max_distance must be"),
    ]:
        with pytest.raises(mewls.InputError, match=message):
            call()


@pytest.mark.parametrize("options", [{"smoothing": 1.0}, {"smoothing": 0, "reduction": 5}])
def test_files_and_pickles_give_the_same_surface(points, options, tmp_path):
    original = mewls.fit_surface(*points[:3], **options)
    original.save(tmp_path / "surface.json")
    assert b"_surfaces" not in pickle.dumps(original)
    for copy in mewls.load(tmp_path / "surface.json"), pickle.loads(pickle.dumps(original)):
        for name in PER_POINT:
            assert_array_equal(getattr(copy, name), getattr(original, name))
        assert_array_equal(copy.band([0.3, 2], 0.4), original.band([0.3, 2], 0.4))
        assert_array_equal(copy.grid(0.1)[2], original.grid(0.1)[2])
        assert not copy.fitted.flags.writeable


def test_the_first_saved_surface_still_opens():
    saved = mewls.load(HERE / "surface_version_4.json")
    values = json.loads((HERE / "surface_version_4_values.json").read_text())
    assert_allclose(saved(values["x"], values["y"]), values["z"], rtol=1e-12)
    assert_allclose(saved.band(values["x"], values["y"])[1], values["upper"], rtol=1e-6)
    assert saved.status.shape == (8, 10) and saved.status[[2, 5], [3, 6]].tolist() == ["outlier", "missing"]


@pytest.mark.parametrize(
    ("section", "key", "value"),
    [("spline", "degree", 9), ("band", "freedom", -1), ("band", "penalty", None), ("rows", "x", None)],
)
def test_a_damaged_file_is_refused(section, key, value, tmp_path):
    document = json.loads((HERE / "surface_version_4.json").read_text())
    document[section][key] = value
    (tmp_path / "damaged.json").write_text(json.dumps(document))
    with pytest.raises(mewls.InputError, match=f"is damaged: {section}"):
        mewls.load(tmp_path / "damaged.json")


def test_the_plot_marks_the_flagged_points(points, surface):
    ax = surface.plot(Figure().add_subplot())
    assert_array_equal(ax.collections[-1].get_offsets(), np.column_stack(points[:2])[surface.outliers])
    assert np.ptp(ax.images[0].get_array()) == pytest.approx(np.ptp(surface.fitted), rel=0.05)


def test_the_manual_and_the_docstring(surface):
    page = (HERE.parents[1] / "docs" / "surfaces.md").read_text("utf-8")
    names = [name for name in dir(surface) if not name.startswith("_")] + list(
        mewls.fit_surface.__kwdefaults__
    )
    assert [name for name in names if not re.search(rf"[`.]{name}\b", page)] == []
    [examples] = doctest.DocTestFinder().find(mewls.fit_surface, globs={})
    assert tuple(doctest.DocTestRunner().run(examples)) == (0, len(examples.examples))
