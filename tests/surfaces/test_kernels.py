"""Each compiled kernel beside a slow, plain twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline
from scipy.spatial.distance import cdist
from scipy.special import comb, k0

from mewls._surfaces import band
from mewls._surfaces.spline import multigrid, reml
from mewls._surfaces.spline.lattice import Lattice
from mewls._surfaces.spline.penalty import Penalty
from mewls._surfaces.spline.stencils import StencilCholesky, normal_equations, variance_at
from mewls._surfaces.verdict import jumps, planes
from mewls._surfaces.verdict.buckets import fill_nearest
from mewls._surfaces.verdict.kriging import Points, Variogram, predict
from mewls._surfaces.verdict.neighbours import NONE, Neighbourhoods, count_marked, neighbour_median

PENALTY = Penalty((0.02, 0.3, 0.1), stretch=1.4)


def dense_design(lattice, positions):
    along_x, along_y = (
        BSpline.design_matrix(places, lattice.knots(axis), lattice.degree).toarray()
        for axis, places in enumerate(lattice.in_cells(positions).T)
    )
    return np.einsum("mi,mj->mij", along_x, along_y).reshape(len(positions), -1)


def dense_penalty(penalty, shape):
    total = 0
    for order, strength in enumerate(penalty.strengths, 1):
        for along_x in range(order + 1):
            differences = np.kron(
                np.diff(np.eye(shape[0]), along_x, axis=0), np.diff(np.eye(shape[1]), order - along_x, axis=0)
            )
            weight = strength * comb(order, along_x) * penalty.stretch ** (order - 2 * along_x)
            total = total + weight * differences.T @ differences
    return total


def as_dense(stencil):
    rows, columns, width, _ = stencil.shape
    reach = width // 2
    matrix = np.zeros((rows, columns, rows + 2 * reach, columns + 2 * reach))
    for i, j in np.ndindex(rows, columns):
        matrix[i, j, i : i + width, j : j + width] = stencil[i, j]
    return matrix[:, :, reach:-reach, reach:-reach].reshape(rows * columns, -1)


def problem(cells, degree, count=300):
    rng = np.random.default_rng(degree)
    lattice = Lattice(np.array([2.0, -1.0]), np.array([5.0, 0.0]), cells, degree)
    return (
        lattice,
        rng.uniform(lattice.low, lattice.high, (count, 2)),
        rng.normal(size=count),
        rng.random(count),
    )


@pytest.mark.parametrize(
    ("cells", "degree"), [((1, 6), 1), ((7, 2), 2), ((6, 9), 3), ((9, 4), 4), ((3, 3), 5)]
)
def test_the_equations_their_factor_and_their_coarse_form(cells, degree):
    lattice, positions, z, weights = problem(cells, degree)
    design, basis = lattice.design(positions), dense_design(lattice, positions)
    roughness = dense_penalty(PENALTY, lattice.shape)
    matrix = basis.T * weights @ basis + roughness
    stencil, right = normal_equations(design, weights, z, lattice.shape)
    PENALTY.add_to(stencil)
    assert_allclose(as_dense(stencil), matrix, atol=1e-12)

    factor = StencilCholesky(stencil)
    coef = factor.solve(right)
    assert_allclose(coef.ravel(), np.linalg.solve(matrix, basis.T @ (weights * z)), atol=1e-9)
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert_allclose(design.heights(coef), basis @ coef.ravel(), atol=1e-12)
    assert_allclose(variance_at(design, factor.inverse()), np.diag(basis @ np.linalg.solve(matrix, basis.T)))
    assert PENALTY.of(coef) == pytest.approx(coef.ravel() @ roughness @ coef.ravel())
    assert_allclose(PENALTY.gradient(coef).ravel(), roughness @ coef.ravel(), atol=1e-10)

    refinement = np.kron(*(multigrid.refinement(size, degree).toarray() for size in lattice.shape))
    coarse = multigrid.coarsened(stencil, degree)
    assert_allclose(as_dense(coarse), refinement.T @ matrix @ refinement, atol=1e-11)
    assert_allclose(refinement.sum(axis=1), 1)


def test_multigrid_agrees_with_the_factor_and_says_when_it_gives_up(monkeypatch):
    lattice, positions, z, weights = problem((140, 21), 3, count=1500)
    stencil, right = normal_equations(lattice.design(positions), weights, z, lattice.shape)
    PENALTY.add_to(stencil)
    monkeypatch.setattr(multigrid, "DIRECT_COST", 0)
    monkeypatch.setattr(multigrid, "COARSEST_COST", 1e6)
    steps = []
    coef, converged = multigrid.solve(stencil, right, 3, 1e-16, steps.append)
    assert converged and len(steps) < 30
    assert_allclose(coef, StencilCholesky(stencil).solve(right), atol=1e-7)
    monkeypatch.setattr(multigrid, "MOST_ITERATIONS", 2)
    assert not multigrid.solve(stencil, right, 3, 1e-16, steps.append)[1]


def test_the_deviance_is_that_of_the_gaussian_field():
    lattice, positions, z, weights = problem((6, 5), 3, count=60)
    basis, contrasts = dense_design(lattice, positions), np.diff(np.eye(60), axis=0)

    def dense_deviance(penalty):
        field = basis @ np.linalg.pinv(dense_penalty(penalty, lattice.shape), 1e-11) @ basis.T
        covariance, changes = contrasts @ (field + np.diag(1 / weights)) @ contrasts.T, contrasts @ z
        return 59 * np.log(changes @ np.linalg.solve(covariance, changes)) + np.linalg.slogdet(covariance)[1]

    likelihood = reml.Likelihood(lattice, reml.Sample(positions, z, weights, np.ones(60)), None)
    other = Penalty((0.5, 4.0, 0.0))
    change = likelihood.deviance(PENALTY)[0] - likelihood.deviance(other)[0]
    assert change == pytest.approx(dense_deviance(PENALTY) - dense_deviance(other), abs=1e-6)


def test_the_variogram_of_a_plate_under_tension():
    distances, tension = np.array([10.0, 30, 100]), 0.05
    exact = (np.log(tension * distances / 2) + np.euler_gamma + k0(tension * distances)) / (
        2 * np.pi * tension**2
    )
    assert_allclose(band.variogram(Penalty((tension**2, 1.0, 0.0)), distances), exact, rtol=0.01)


@pytest.fixture(scope="module")
def cloud():
    rng = np.random.default_rng(0)
    points = Points(rng.uniform(0, 20, (400, 2)), rng.normal(size=400), rng.uniform(0.5, 2, 400))
    return points, Neighbourhoods(points.positions)


@pytest.mark.parametrize("share", [0.02, 0.5, 1])
def test_neighbours_are_the_nearest_trusted_points(cloud, share):
    (positions, heights, _), search = cloud
    is_trusted = np.random.default_rng(1).random(400) < share
    found = search.among(is_trusted, np.arange(400))
    medians, counts = neighbour_median(heights, found), count_marked(heights > 0, found, 5)
    for row, order in enumerate(np.argsort(cdist(positions, positions))[:, 1:]):
        listed, nearest = found[row][found[row] != NONE], order[is_trusted[order]]
        assert len(listed) >= min(9, len(nearest))
        assert_array_equal(listed, nearest[: len(listed)])
        assert medians[row] == pytest.approx(np.median(heights[listed]))
        assert counts[row] == np.sum(heights[listed[:5]] > 0)


@pytest.mark.parametrize("crowd", [0, 500])
def test_buckets_find_what_a_search_of_all_pairs_does(crowd):
    rng = np.random.default_rng(2)
    positions = np.vstack([np.indices((20, 20)).reshape(2, -1).T, rng.normal(5, 0.5, (crowd, 2))])
    found, distances = np.full((len(positions), 20), NONE, np.int32), cdist(positions, positions)
    fill_nearest(positions, found)
    is_filled = found[:, 0] != NONE
    assert 200 < is_filled.sum() < 400
    listed = np.take_along_axis(distances, found, axis=1)
    assert_allclose(listed[is_filled], np.sort(distances)[is_filled, 1:21])
    assert (np.diff(np.sort(found[is_filled])) > 0).all()


def test_kriging_solves_the_textbook_system(cloud):
    points, search = cloud
    rows = np.arange(30)
    neighbours = search.among(np.arange(400) % 2 == 0, rows)
    found = predict(points, rows, neighbours, Variogram(nugget=0.4, tilt=0.7, blur=0.5))
    for row in rows:
        group = np.append(neighbours[row][neighbours[row] != NONE], row)
        distance = cdist(points.positions[group], points.positions[group])
        covariance = np.diag(0.4 * points.variances[group]) - (distance**2 + 0.25) ** 0.75 - 0.7 * distance**2
        count, z = len(group) - 1, points.heights[group]
        system = np.block([[covariance[:-1, :-1], np.ones((count, 1))], [np.ones(count), 0]])
        contrast = np.append(-np.linalg.solve(system, np.append(covariance[-1, :-1], 1))[:-1], 1)
        assert found.residual[row] == pytest.approx(contrast @ z)
        assert found.spread[row] ** 2 == pytest.approx(contrast @ covariance @ contrast)
        squares = z[:-1] @ np.linalg.solve(system, np.append(z[:-1], 0))[:-1]
        assert found.scatter[row] ** 2 == pytest.approx(squares / (count - 1))


def test_slopes_and_jumps(cloud):
    points, search = cloud
    neighbours = search.among(np.ones(400, bool), np.arange(400))
    slopes, found = (
        planes.robust_slopes(points, np.arange(400), neighbours, 0.3),
        np.zeros((400, jumps.LINKS)),
    )
    jumps._jumps(points.positions, points.heights, neighbours, 0.3, 0, 400, slopes, found)
    for row in range(30):
        offsets = points.positions[neighbours[row]] - points.positions[row]
        rises = points.heights[neighbours[row]] - points.heights[row]
        variance, slope = 0.3 + np.hypot(*offsets.T) ** 1.5, np.zeros(2)
        for _ in range(planes.REWEIGHTINGS):
            misfit = (rises - offsets @ slope) ** 2 / variance
            weights = 1 / variance / (1 + misfit / (6 * np.sort(misfit)[len(misfit) // 3])) ** 2
            gram = offsets.T * weights @ offsets
            slope = np.linalg.solve(
                gram + planes.RIDGE * np.trace(gram) * np.eye(2), offsets.T @ (weights * rises)
            )
        assert_allclose(slopes[row], slope)
        expected = np.sum((slope + slopes[neighbours[row]]) / 2 * offsets, axis=1)
        assert_allclose(found[row], (abs(rises - expected) / np.sqrt(variance))[: jumps.LINKS])
