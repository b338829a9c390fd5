import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mewls
from curves import scenes
from curves.scenes import CIRCLE, EIGHT, HELIX, S_SHAPE, SINE, SPIRAL, T, at, cluttered, match
from mewls import AmbiguousFitWarning, InputError

HERE = Path(__file__).parent
U = np.linspace(0, 1, 101)


@pytest.fixture(scope="module")
def points():
    """800 points on a sine, then 300 of clutter."""
    rng = np.random.default_rng(0)
    return np.vstack([scenes.sample(rng, SINE, 800, 0.02), scenes.scatter(rng, [SINE], 300)])


@pytest.fixture(scope="module")
def curve(points):
    return mewls.fit_curve(points)


@pytest.fixture(scope="module")
def rails():
    return cluttered(np.random.default_rng(0), scenes.track((-0.75, 0.75)), 800, 0.02, 0.3)


def test_members(curve):
    assert curve.length == pytest.approx(np.linalg.norm(np.diff(SINE, axis=0), axis=1).sum(), rel=0.01)
    assert curve.noise == pytest.approx(0.02, rel=0.15)
    assert np.linalg.norm(curve(U, 1), axis=1) == pytest.approx(curve.length, rel=0.02)
    assert curve.weights.sum() == pytest.approx(1)
    assert curve.inliers[:800].mean() > 0.99
    assert curve.inliers[800:].mean() < 0.08
    assert curve.weights[curve.inliers].min() > curve.weights[~curve.inliers].max()
    np.testing.assert_array_equal(curve.spline(U), curve(U))
    assert curve(0.5).shape == (2,)
    assert len(repr(curve)) < 90


def test_the_band_covers_the_true_curve():
    hits = []
    for seed in range(4):
        ring = mewls.fit_curve(
            cluttered(np.random.default_rng(seed), [CIRCLE], 400, 0.02, 0.2).points, periodic=True
        )
        low, high = ring.band(U)
        hits.append(np.abs(np.linalg.norm(ring(U), axis=1) - 1) < (high - low)[:, 0] / 2)
        assert (high - low).max() < 0.03
    assert np.mean(hits) > 0.88


def test_the_result_is_frozen_and_picklable(curve):
    with pytest.raises(dataclasses.FrozenInstanceError):
        curve.length = 1.0
    copy = pickle.loads(pickle.dumps(curve))
    np.testing.assert_array_equal(copy(U), curve(U))
    assert not copy.weights.flags.writeable


def test_row_order_changes_nothing(points, curve):
    order = np.random.default_rng(1).permutation(len(points))
    shuffled = mewls.fit_curve(points[order])
    np.testing.assert_array_equal(shuffled(U), curve(U))
    np.testing.assert_array_equal(shuffled.inliers, curve.inliers[order])


@pytest.mark.parametrize(("scale", "shift"), [(1, 4.5e6), (1e-170, 0), (1e170, 0)])
def test_rotation_shift_and_units_change_nothing(points, curve, scale, shift):
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    moved = mewls.fit_curve(points @ turn * scale + shift)
    np.testing.assert_allclose((moved(U) - shift) / scale @ turn.T, curve(U), atol=1e-4)
    assert moved.length / scale == pytest.approx(curve.length, rel=1e-4)


def test_missing_wild_and_repeated_rows(points):
    rows = np.vstack([[[np.nan, 1], [-9999, -9999], [1e300, 0]], points, points[:50]])
    before = rows.copy()
    found = mewls.fit_curve(pd.DataFrame(rows))
    np.testing.assert_array_equal(rows, before)
    assert not found.inliers[:3].any()
    assert not found.weights[:3].any()
    np.testing.assert_array_equal(found.weights[3:53], found.weights[-50:])
    assert match(SINE, found, 0.06)[0] > 0.99


@pytest.mark.parametrize(("count", "direction"), [(4, (3, 4)), (7, (1, 2, 2)), (200, (1, 0))])
def test_an_exact_line(count, direction):
    line = mewls.fit_curve(np.arange(count)[:, None] * direction)
    assert line.length == pytest.approx((count - 1) * np.linalg.norm(direction), rel=1e-6)
    assert line.inliers.all()


def test_many_exact_points():
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 20_000)
    ring = mewls.fit_curve(np.column_stack([np.cos(angle), np.sin(angle)]), periodic=True)
    np.testing.assert_allclose(np.linalg.norm(ring(U), axis=1), 1, atol=1e-6)


@pytest.mark.parametrize("degree", [1, 5])
def test_degrees(points, degree):
    found = mewls.fit_curve(points, degree=degree)
    assert found.spline.k == degree
    assert match(SINE, found, 0.06)[0] > 0.99


def test_a_fixed_number_of_coefficients(points, rails):
    found = mewls.extract_curves(rails.points, 2, degree=2, n_coef=15)
    assert [rail.spline.c.shape for rail in found] == [(15, 2)] * 2
    assert scenes.worst_match(rails, found)[0] > 0.99
    with pytest.warns(AmbiguousFitWarning, match="n_coef=5 is too few"):
        mewls.fit_curve(points, n_coef=5)


@pytest.mark.parametrize(("which", "way"), [(0, 1), (1, -1)])
def test_a_guide_chooses_the_curve_and_its_direction(rails, which, way):
    truth = rails.truths[which][::way]
    found = mewls.fit_curve(rails.points, guide=truth[::1000] + 0.2)
    assert match(truth, found, 0.06)[0] > 0.99
    assert np.linalg.norm(found(0) - truth[0]) < 1


def test_a_guide_can_turn_at_a_crossing():
    cross = [scenes.even(2 * T - 1, side * (2 * T - 1)) for side in (1, -1)]
    scene = cluttered(np.random.default_rng(0), cross, 600, 0.01, 0.1)
    found = mewls.fit_curve(scene.points, guide=[(-1, 1.05), (0.03, 0.05), (1, 0.95)])
    assert match(scenes.even(2 * T - 1, np.abs(2 * T - 1)), found, 0.04)[0] > 0.95


@pytest.mark.parametrize(("truth", "periodic"), [(SPIRAL, False), (HELIX, False), (EIGHT, True)])
def test_a_known_order(truth, periodic):
    rng = np.random.default_rng(0)
    places = rng.permutation(np.linspace(0, 1, 120))
    rows = at(truth, places) + rng.normal(0, 0.01, (120, truth.shape[1]))
    rows[:12] += rng.normal(0, 0.5, rows[:12].shape)
    found = mewls.fit_curve(rows, t=np.exp(5 * places), periodic=periodic)
    assert match(truth, found, 0.05)[0] > 0.97
    assert np.linalg.norm(found(0.25) - at(truth, [0.25])) < 0.3


def test_doubts_are_raised(rails):
    rng = np.random.default_rng(0)
    with pytest.warns(AmbiguousFitWarning, match="more than this one curve"):
        one = mewls.fit_curve(rails.points)
    assert max(match(truth, one, 0.06)[0] for truth in rails.truths) > 0.99
    with pytest.warns(AmbiguousFitWarning, match="found 2 of the 3"):
        mewls.extract_curves(rails.points, 3)
    with pytest.warns(AmbiguousFitWarning, match="no curve stands out"):
        mewls.fit_curve(rng.random((300, 2)))
    with pytest.warns(AmbiguousFitWarning, match="do not close"):
        mewls.fit_curve(scenes.sample(rng, S_SHAPE, 800, 0.01), periodic=True)


def test_far_apart_lines_are_not_joined():
    rng = np.random.default_rng(0)
    line = scenes.even(T, 0 * T)
    rows = np.vstack([scenes.sample(rng, line + np.array([start, 0]), 300, 0.003) for start in (0, 3)])
    assert [round(found.length, 1) for found in mewls.extract_curves(rows)] == [1.0, 1.0]


def test_rails_come_before_their_ballast():
    rng = np.random.default_rng(0)
    rails, edges = scenes.track((-0.75, 0.75), length=40), scenes.track((-2.5, 2.5), length=40)
    along, across = rng.random(12_000), rng.random((12_000, 1))
    ballast = across * at(edges[0], along) + (1 - across) * at(edges[1], along)
    scene = scenes.Scene(
        np.vstack([ballast, *(scenes.sample(rng, rail, 3000, 0.015) for rail in rails)]), rails, 0.05
    )
    assert scenes.worst_match(scene, mewls.extract_curves(scene.points)[:2])[0] > 0.98


def test_progress_rises_to_one(rails):
    seen = []
    mewls.extract_curves(rails.points, progress=seen.append)
    assert seen == sorted(seen)
    assert 0 < seen[0] < seen[-1] == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"points": np.zeros((2, 50))}, "transpose"),
        ({"points": np.zeros(50)}, r"shape \(m, 2\)"),
        ({"points": np.ones((50, 2))}, "4 distinct"),
        ({"points": np.zeros((0, 2))}, "got 0"),
        ({"points": [[0, 0], [1, np.inf]]}, "row 1 holds an infinity"),
        ({"points": [["a", "b"]]}, "text"),
        ({"degree": 6}, "from 1 to 5"),
        ({"n_coef": 3}, "4 or more"),
        ({"n_coef": 5000}, "more than the curve's"),
        ({"periodic": "yes"}, "True or False"),
        ({"t": [1, 2]}, "one value for each"),
        ({"t": np.zeros(1100)}, "distinct values"),
        ({"t": np.zeros(1100), "guide": SINE}, "not both"),
        ({"guide": HELIX}, "2 coordinates"),
        ({"guide": [[0, 0], [0, 0]]}, "2 distinct"),
        ({"guide": SINE + 1000}, "from the nearest point"),
    ],
)
def test_bad_input_is_named(points, change, cause):
    with pytest.raises(InputError, match=cause):
        mewls.fit_curve(**{"points": points} | change)


@pytest.mark.parametrize("count", [0, 1.5, True])
def test_a_bad_count(points, count):
    with pytest.raises(InputError, match="count must be"):
        mewls.extract_curves(points, count)


def test_saving_reproduces_everything(curve, tmp_path):
    curve.save(tmp_path / "curve.json")
    loaded = mewls.load(tmp_path / "curve.json")
    np.testing.assert_array_equal(loaded(U), curve(U))
    np.testing.assert_array_equal(loaded.band(U, prediction=True), curve.band(U, prediction=True))
    np.testing.assert_array_equal(loaded.weights, curve.weights)
    assert repr(loaded) == repr(curve)

    document = json.loads((tmp_path / "curve.json").read_text())
    del document["rows"]["inliers"]
    (tmp_path / "curve.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"rows\.inliers is missing"):
        mewls.load(tmp_path / "curve.json")


def test_a_version_1_file_still_loads():
    ring = mewls.load(HERE / "curve_version_1.json")
    expected = json.loads((HERE / "curve_version_1_values.json").read_text())
    np.testing.assert_allclose(ring(expected["u"]), expected["values"], rtol=1e-13)
    np.testing.assert_allclose(ring.band(expected["u"]), expected["band"], rtol=1e-12)
    assert ring.periodic


def test_a_version_1_pickle_still_loads():
    ring = pickle.loads((HERE / "curve_version_1.pickle").read_bytes())
    saved = mewls.load(HERE / "curve_version_1.json")
    np.testing.assert_array_equal(ring.band(U, prediction=True), saved.band(U, prediction=True))
    np.testing.assert_array_equal(ring.inliers, saved.inliers)
    assert ring.notes == saved.notes == ()
    assert repr(ring) == repr(saved)
    assert len(ring.plot(Figure().add_subplot()).lines) > 1


def test_notes_hold_warnings_and_gaps(rails, curve, tmp_path):
    assert curve.notes == ()
    with pytest.warns(AmbiguousFitWarning) as caught:
        one = mewls.fit_curve(rails.points)
    assert one.notes == (str(caught[0].message),)
    assert caught[0].filename == __file__
    one.save(tmp_path / "curve.json")
    assert mewls.load(tmp_path / "curve.json").notes == pickle.loads(pickle.dumps(one)).notes == one.notes

    rows = scenes.sample(np.random.default_rng(0), rails.truths[0], 800, 0.02, lambda u: abs(u - 0.5) > 0.05)
    assert "a gap with no points that is 10% of its length" in repr(mewls.fit_curve(rows))


def test_the_plot_shows_points_and_curve(curve):
    ax = curve.plot(Figure().add_subplot())
    others, inliers, line = ax.lines
    assert len(inliers.get_xdata()) == curve.inliers.sum() == 1100 - len(others.get_xdata())
    np.testing.assert_allclose(line.get_xydata()[[0, -1]], curve([0, 1]))
    with pytest.raises(InputError, match="3d"):
        curve.plot(Figure().add_subplot(projection="3d"))
