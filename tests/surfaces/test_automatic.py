"""What is flagged and what is kept, on drawn surfaces and layouts."""

import contourpy
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mewls
from surfaces import scenes


def f1(flagged, is_bad):
    return 2 * np.sum(flagged & is_bad) / (flagged.sum() + is_bad.sum())


@pytest.mark.parametrize(("seed", "share"), [(1, 0.02), (2, 0.2), (3, 0.4)])
def test_spikes_are_found_and_the_noise_is_measured(seed, share):
    x, y, z, is_spike = scenes.scatter(seed, share=share)
    found = mewls.fit_surface(x, y, z)
    assert f1(found.outliers, is_spike) > 0.97
    assert scenes.error(found) < 0.012
    assert np.median(found.noise) == pytest.approx(0.02, rel=0.2)


@pytest.mark.parametrize("shape", [scenes.cliff, scenes.summit, scenes.ridge, scenes.mesa])
def test_real_features_are_kept(shape):
    x, y, z, is_spike = scenes.scatter(4, 2000, shape, noise=0.01, share=0.02)
    found = mewls.fit_surface(x, y, z)
    assert np.sum(found.outliers & ~is_spike) <= 2
    assert found.outliers[is_spike].mean() > 0.85
    top = np.argmax(np.where(is_spike, -np.inf, z))
    assert found.fitted[top] > 0.85 * z[top]


def test_mountains_beside_a_plain_are_kept():
    x, y = np.linspace(0, 1, 40), np.linspace(0, 1, 40)[:, None]
    z = (x > 0.6) * 0.3 * np.sin(45 * x) * np.cos(50 * y) + np.random.default_rng(5).normal(0, 0.01, (40, 40))
    assert mewls.fit_surface(x, y, z, smoothing=1).outliers.mean() < 0.01


def test_patches_are_found():
    x, y, z, _ = scenes.scatter(6, 1500, share=0)
    offsets = np.zeros(1500)
    for centre, offset in zip(
        np.random.default_rng(6).uniform(0.1, 0.9, (4, 2)), (0.6, -0.8, 1, -0.5), strict=True
    ):
        offsets[np.argsort(np.hypot(x - centre[0], y - centre[1]))[:20]] = offset
    found = mewls.fit_surface(x, y, z + offsets)
    assert f1(found.outliers, offsets != 0) > 0.95
    assert set(found.status[offsets != 0]) <= {"outlier", "suspect"}  # patches that touch may leave a remnant


def test_a_bad_track_is_found_and_a_seamount_on_one_track_is_kept():
    x, y = scenes.tracks(7)
    seamount = 0.5 * np.exp(-((x - x[2, 60]) ** 2 + (y - y[2, 60]) ** 2) / 0.025**2)
    z = scenes.hills(x, y) + seamount + np.random.default_rng(7).normal(0, 0.005, x.shape)
    z[5] -= 0.8
    found = mewls.fit_surface(x, y, z)
    assert found.outliers[5].mean() > 0.95 and np.delete(found.outliers, 5, axis=0).mean() < 0.01
    assert not found.outliers[2, 57:64].any()
    assert np.isnan(found.grid(0.02)[2][10:-10, 10:-10]).mean() < 0.2  # the gaps between tracks are filled


def test_contour_lines_give_no_terraces():
    axis = np.linspace(0, 1, 120)
    contours = contourpy.contour_generator(axis, axis, scenes.hills(axis, axis[:, None]))
    lines = [(line, level) for level in np.arange(-1, 1.5, 0.2) for line in contours.lines(level)]
    x, y = np.vstack([line for line, _ in lines]).T
    z = np.concatenate([np.full(len(line), level) for line, level in lines])
    z[100] += 2
    found = mewls.fit_surface(x, y, z)
    assert np.flatnonzero(found.outliers).tolist() == [100] and scenes.error(found) < 0.02


def test_an_image_with_a_hole_and_a_fill_code():
    x, y = np.linspace(0, 1, 45), np.linspace(0, 1, 36)[:, None]
    z = scenes.hills(x, y) + np.random.default_rng(8).normal(0, 0.02, (36, 45))
    is_hole = np.hypot(x - 0.4, y - 0.5) < 0.2
    z[:12, 35:], z[30, 4] = -9999, 3
    found = mewls.fit_surface(x, y, np.ma.masked_where(is_hole, z))
    assert_array_equal(found.status == "missing", is_hole)
    assert_array_equal(found.status == "invalid", z == -9999)
    assert np.argwhere(found.status == "outlier").tolist() == [[30, 4]]
    assert np.abs(found.cleaned - scenes.hills(x, y))[is_hole].max() < 0.1
    assert np.isfinite(found.noise).all() and np.isnan(found.score[is_hole]).all()

    lower, upper = found.band([0.4, 0.8, 1.5], 0.5)
    in_hole, among_points, beyond = upper - lower
    assert 2 * among_points < in_hole < beyond
    grid_x, grid_y, grid_z = found.grid(0.05)
    assert (
        grid_z.shape == (21, 21)
        and np.isnan(grid_z[10, 8])
        and grid_z[10, 16] == found(grid_x[16], grid_y[10])
    )
    assert np.isfinite(found.grid(0.05, max_distance=np.inf)[2]).all()
    assert np.isnan(found.grid(0.05, max_distance=0.001)[2]).mean() > 0.9


def test_the_band_covers_the_truth(surface):
    x, y = np.random.default_rng(9).random((2, 2000))
    lower, upper = surface.band(x, y)
    assert np.mean((lower < scenes.hills(x, y)) & (scenes.hills(x, y) < upper)) > 0.9
    assert np.median(upper - lower) < 2 * 0.02


def test_units_and_origins_do_not_matter(points, surface):
    x, y, z, _ = points
    found = mewls.fit_surface(5e6 + 1000 * x, 1e-3 * y, 1e4 - 300 * z)
    assert_array_equal(found.outliers, surface.outliers)
    assert_allclose((1e4 - found.fitted) / 300, surface.fitted, atol=0.01)
    assert_allclose(found.spline(np.column_stack([found.x, found.y])), found.fitted, rtol=1e-10)


def test_a_corridor_keeps_its_shape():
    x, y, _, is_spike = scenes.scatter(10, 1500)
    found = mewls.fit_surface(10 * x, y, np.sin(50 * x) * np.cos(5 * y) + 2 * is_spike)
    assert_array_equal(found.outliers, is_spike)
    assert found.n_coef[0] > 5 * found.n_coef[1]


def test_repeats_do_not_vouch_for_a_spike(points, surface):
    x, y, z, is_spike = points
    assert_array_equal(
        mewls.fit_surface(x, y, np.tile(z, (3, 1)), smoothing=1).outliers, np.tile(surface.outliers, (3, 1))
    )
    again = scenes.hills(x, y) + np.random.default_rng(11).normal(0, 0.02, len(z))
    assert (
        f1(mewls.fit_surface(x, y, [z, again], smoothing=1).outliers, np.array([is_spike, is_spike & False]))
        > 0.97
    )


def test_many_readings_at_few_stations():
    x, y, z, _ = scenes.scatter(12, 30, share=0)
    readings = z + np.random.default_rng(12).normal(0, 0.1, (40, 30))
    readings[3, 7] += 3
    assert np.argwhere(mewls.fit_surface(x, y, readings, smoothing=1).outliers).tolist() == [[3, 7]]


def test_distant_clusters_get_a_warning():
    x, y, z, _ = scenes.scatter(13, 200, share=0)
    shift = 1000 * (np.arange(200) % 2)
    with pytest.warns(mewls.MewlsWarning, match="fill little of their rectangle"):
        mewls.fit_surface(x + shift, y + shift, z, smoothing=1)


@pytest.mark.parametrize(("count", "slope"), [(3, 2), (9, 0), (10, 2), (200, 0), (200, 2)])
def test_a_plane_is_exact(count, slope):
    x, y = np.random.default_rng(count).random((2, count))
    z = 7 + slope * (x - 3 * y)
    z[0] += 5 * (count == 200)
    found = mewls.fit_surface(x, y, z)
    assert found.outliers.sum() == (count == 200) and bool(found.notes) == (count < 10)
    assert found(3.0, -2.0) == pytest.approx(7 + 9 * slope)
    assert np.isfinite(found.band(0.5, 0.5)).all()


def test_a_stray_position_is_flagged_aloud(points):
    x, y, z, _ = points
    with pytest.warns(mewls.MewlsWarning, match=r"far from all the other points: 1, .* \(0, 0\)"):
        found = mewls.fit_surface(np.append(x + 5e5, 0), np.append(y + 4e6, 0), np.append(z, 0))
    assert found.outliers[-1] and np.std(found.fitted[:-1] - scenes.hills(x, y)) < 0.012
