"""`side`."""

import numpy as np
import pytest

import mewls


def shaded(rows):
    """Shadows below a curve, and one real glint above it."""
    t, rng = np.linspace(0, 6, rows), np.random.default_rng(0)
    is_shadow = rng.random(rows) < 0.08
    y = np.sin(t) + rng.normal(0, 0.05, rows) - is_shadow * rng.uniform(0.5, 1.5, rows)
    y[rows // 2], is_shadow[rows // 2] = 0.7, False
    return t, y, is_shadow


@pytest.mark.parametrize(
    ("rows", "options"),
    [(300, {}), (300, {"n_coef": 12}), (300, {"bounds": (None, 0.99)}), (300, {"wrap": 4}), (20_000, {})],
)
def test_rows_on_the_other_side_are_never_flagged(rows, options):
    t, y, is_shadow = shaded(rows)
    assert mewls.fit(t, y, **options).outliers[rows // 2]
    below = mewls.fit(t, y, side="below", **options)
    assert np.all(below.residuals[below.outliers] < 0) and below.outliers[is_shadow].all()
    assert below.outliers.sum() <= is_shadow.sum() + 3 and np.median(abs(below(t) - np.sin(t))) < 0.02


def test_above_mirrors_below_for_each_component():
    t, y, _ = shaded(300)
    fit = mewls.fit(t, np.column_stack([-y, 5 - 2 * y]), side="above", per_component=True)
    below = mewls.fit(t, y, side="below").outliers
    np.testing.assert_array_equal(fit.outliers, np.column_stack([below, below]))


def test_a_count_is_met_from_that_side_alone():
    t, y, is_shadow = shaded(300)
    fit = mewls.fit(t, y, side="below", n_outliers=40)
    assert fit.outliers.sum() == 40 > is_shadow.sum() and np.all(fit.residuals[fit.outliers] < 0)
