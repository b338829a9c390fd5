"""Whole scenes with known curves. Warnings are errors, so none of these may raise a doubt."""

import numpy as np
import pytest

import mewls
from curves.scenes import CLUTTER, SEVERAL, SINGLE, worst_match


@pytest.mark.parametrize("name", SEVERAL)
def test_every_curve_is_extracted(name):
    scene = SEVERAL[name](np.random.default_rng(0))
    curves = mewls.extract_curves(scene.points, count=len(scene.truths))
    covered, stray = worst_match(scene, curves)
    assert covered >= 0.98
    assert stray <= 0.02
    assert np.sum([curve.inliers for curve in curves], axis=0).max() == 1


@pytest.mark.parametrize("name", SINGLE)
def test_the_whole_curve_is_fitted(name):
    scene = SINGLE[name](np.random.default_rng(1))
    curve = mewls.fit_curve(scene.points, periodic=scene.periodic)
    covered, stray = worst_match(scene, [curve])
    assert covered >= 0.97
    assert stray <= 0.03
    assert curve.periodic == scene.periodic


@pytest.mark.parametrize("name", CLUTTER)
def test_clutter_holds_no_curve(name):
    assert mewls.extract_curves(CLUTTER[name](np.random.default_rng(0))) == []


@pytest.mark.parametrize(
    ("name", "closed"), [("s-bend", [False] * 2), ("rings", [True] * 3), ("wire", [False])]
)
def test_without_a_count_the_search_stops_by_itself(name, closed):
    scene = SEVERAL[name](np.random.default_rng(1))
    assert [curve.periodic for curve in mewls.extract_curves(scene.points)] == closed
