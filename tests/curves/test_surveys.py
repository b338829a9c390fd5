"""What real scans and GPS logs do to curve extraction, each on a small generated scene."""

import numpy as np
import pytest
from scipy.spatial import KDTree

import mewls
from curves import scenes, surveys
from curves.surveys import CIRCUIT, length, scan_lines, wire
from mewls import AmbiguousFitWarning
from mewls._curves.cloud import Cloud
from mewls._curves.gaps import supported_part
from mewls._curves.piece import Piece
from mewls._curves.refine import refine

U = np.linspace(0, 1, 1000)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_are_wires(curves, count):
    assert len(curves) == count
    for curve in curves:
        steps = np.diff(curve(U), axis=0)
        assert (np.abs(steps[:, 1:]).max(axis=1) < 0.25 * np.abs(steps[:, 0])).all()


@pytest.mark.parametrize(("count", "angle"), [(3, 0.0), (8, 0.0), (8, 2.0)])
def test_laps_are_one_closed_curve(rng, count, angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    points = surveys.laps(rng, count) @ turn
    (found,) = mewls.extract_curves(points)
    for curve in (found, mewls.fit_curve(points, periodic=True)):
        assert curve.periodic
        assert curve.length == pytest.approx(length(CIRCUIT), rel=0.01)
        assert scenes.match(CIRCUIT @ turn, curve, 2.5)[0] > 0.98


def test_a_pit_lane_is_a_curve_of_its_own(rng):
    lane = scenes.at(CIRCUIT, np.linspace(0, 0.15, 300)) * np.linspace(1, 1.5, 300)[:, None]
    circuit, pit = mewls.extract_curves(
        np.vstack([lane + rng.normal(0, 0.01, lane.shape), surveys.laps(rng, 6)])
    )
    assert circuit.periodic
    assert circuit.length == pytest.approx(length(CIRCUIT), rel=0.01)
    assert pit.inliers[60:300].mean() > 0.95


@pytest.mark.parametrize("seed", [0, 4, 6])
def test_a_fading_wire_does_not_dive_onto_the_next(seed):
    rng = np.random.default_rng(seed)
    earth = np.vstack([wire(rng, 0, 24, 0.6, stop=200), wire(rng, 0, 24, 4, 200, 270)])
    assert_are_wires(mewls.extract_curves(np.vstack([earth, wire(rng, 0.5, 20, 0.2, noise=0.15)])), 2)


def test_wires_are_not_joined_by_a_cross_arm(rng):
    arm = np.column_stack([np.full(8, 200.5), np.linspace(0.5, 5.5, 8), np.full(8, 26.7)])
    rows = np.vstack([wire(rng, 0, 20, 0.8, stop=200), wire(rng, 6, 20, 0.8, stop=200), arm])
    assert_are_wires(mewls.extract_curves(rows), 2)


def test_twin_conductors_lose_no_points(rng):
    curves = mewls.extract_curves(np.vstack([wire(rng, y, 20, 0.4, noise=0.05) for y in (0, 0.4)]))
    assert len(curves) <= 2
    assert np.any([curve.inliers for curve in curves], axis=0).mean() > 0.98


def test_every_wire_above_the_ground_is_found(rng):
    wires = [wire(rng, y, z, 1.0 if z > 25 else 0.3) for y in (12, 18) for z in (12, 19, 27)]
    curves = mewls.extract_curves(np.vstack([*wires, scan_lines(rng, (300, 30), 0.35, 0.3, 0.03, 1.0)]))
    assert_are_wires(curves, 6)
    assert np.any([curve.inliers for curve in curves], axis=0)[: sum(map(len, wires))].mean() > 0.98


@pytest.mark.parametrize("axes", [2, 3])
def test_scan_lines_are_no_curves_but_a_kerb_across_them_is(rng, axes):
    ground = scan_lines(rng, (60, 12), 0.6, 0.08, 0.015, np.pi / 2)[:, :axes]
    kerb = scenes.even(60 * scenes.T, 5 + 2 * scenes.T**2, 0 * scenes.T)[:, :axes]
    (found,) = mewls.extract_curves(np.vstack([ground, scenes.sample(rng, kerb, 4000, 0.015)]))
    assert scenes.match(kerb, found, 0.05)[0] > 0.98


def test_rails_across_even_ground_are_no_scan_lines(rng):
    rails = [scenes.even(30 * scenes.T, 0 * scenes.T + y) for y in (39.25, 40.75)]
    rows = [*(scenes.sample(rng, rail, 400, 0.015) for rail in rails), rng.uniform(0, [30, 80], (30_000, 2))]
    curves = mewls.extract_curves(np.vstack(rows), 2)
    assert scenes.worst_match(scenes.Scene(None, rails, 0.05), curves)[0] > 0.95


def test_a_dozen_parallel_lines_are_no_scan(rng):
    lines = scenes.track(np.arange(12.0), length=40)
    assert len(mewls.extract_curves(np.vstack([scenes.sample(rng, line, 300, 0.02) for line in lines]))) == 12


def test_a_corridor_is_no_curve(rng):
    assert mewls.extract_curves(rng.uniform(0, [600, 40], (20_000, 2))) == []


@pytest.mark.parametrize(("slowing", "stretch"), [(20, 0.025), (100, 0.005)])
def test_a_densely_sampled_hairpin(rng, slowing, stretch):
    points, track = surveys.slow_hairpin(rng, slowing, stretch)
    (found,) = mewls.extract_curves(points)
    assert scenes.match(track, found, 0.45)[0] > 0.99


@pytest.mark.parametrize(
    "corners",
    [
        [[3, 0], [4, -1], [5, 0], [4, 1], [3, 0]],
        [[0, 0], [9, 0], [9, 1], [0, 1]],
        [[0, 0], [4, 0], [4, 1], [1, 1], [1, 3], [0, 3]],
    ],
)
@pytest.mark.parametrize("periodic", [True, False])
def test_a_few_corners_in_order(corners, periodic):
    curve = mewls.fit_curve(corners, t=np.arange(len(corners)), periodic=periodic)
    distances, places = KDTree(curve(U)).query(np.unique(corners, axis=0))
    assert distances.max() < 0.03
    assert len(set(places)) == len(distances)
    assert curve.length < 1.4 * length(np.vstack([corners, corners[0]]))
    assert "too few points" in curve.notes[0]


def test_a_few_noisy_points_in_order_are_still_smoothed(rng):
    rows = np.column_stack([np.arange(11.0), rng.normal(0, 0.05, 11)])
    rows[4, 1] = 3
    curve = mewls.fit_curve(rows, t=np.arange(11))
    assert np.flatnonzero(~curve.inliers).tolist() == [4]
    assert np.abs(curve(U)[:, 1]).max() < 0.15


def test_a_scattered_loop_does_not_shrink(rng):
    rows = scenes.at(scenes.CIRCLE, np.arange(16) / 16) + rng.normal(0, 0.15, (16, 2))
    assert mewls.fit_curve(rows, t=np.arange(16), periodic=True).length == pytest.approx(6.3, rel=0.2)


@pytest.mark.parametrize("beyond", [30.0, 5000.0])
def test_an_end_that_no_points_hold_is_cut(rng, beyond):
    cloud = Cloud(scenes.sample(rng, scenes.even(100 * scenes.T, 0 * scenes.T), 300, 0.1))
    line = (np.linspace([0, 0], [100 + beyond, 0], 200) - cloud.origin) / cloud.unit
    start = Piece.even(line, 0.1 / cloud.unit, 10 / cloud.unit, 300)
    overlong = refine(cloud, start, 3, 1, ends="outward")
    assert overlong.piece.line.length * cloud.unit > 125
    for fitted in (supported_part(cloud, overlong, 3)[0], refine(cloud, start, 3)):
        assert fitted.piece.line.length * cloud.unit == pytest.approx(100, abs=2)


def test_a_jump_between_wires_is_cut_in_the_last_check(rng):
    rows = np.vstack([wire(rng, 0, 20, 0.5, stop=90), wire(rng, 0, 26, 0.5, 105, 195)])
    cloud = Cloud(rows)
    start = Piece.even((rows[::10] - cloud.origin) / cloud.unit, 0.1 / cloud.unit, 8 / cloud.unit, len(rows))
    joined = refine(cloud, start, 3)
    assert len(joined.inliers) > 0.95 * len(rows)
    kept, (other,) = supported_part(cloud, joined, 3)
    assert kept.notes == ("a stretch that no points hold was cut off",)
    for part in (kept.piece, other):
        assert part.line.length * cloud.unit == pytest.approx(87, abs=5)


def test_a_loop_is_not_closed_across_open_ground(rng):
    arc = scenes.polar(1, 0.5 * scenes.ANGLE)
    with pytest.warns(AmbiguousFitWarning, match="so this curve is open"):
        curve = mewls.fit_curve(scenes.sample(rng, arc, 500, 0.005), periodic=True)
    assert not curve.periodic
    assert curve.length == pytest.approx(np.pi, rel=0.02)
