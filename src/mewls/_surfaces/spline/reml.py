"""The penalty of greatest restricted likelihood (REML), judged on small windows of the lattice."""

from math import exp, log
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from mewls._support.arrays import Floats, Ints
from mewls._support.threads import mapped
from mewls._surfaces.spline.lattice import Design, Lattice
from mewls._surfaces.spline.penalty import Penalty
from mewls._surfaces.spline.stencils import StencilCholesky, diagonal, normal_equations

WINDOW_CELLS = 24  # along each side
WINDOWS = 6, 12  # the fewest and the most that are sampled
POINTS_PER_WINDOW = 10_000  # between those limits, a survey has a window for so many points

# The parameters are the logs of: the penalty on a wave of 1 radian a cell; the wavenumber below which the
# surface is a membrane; that above which it is smoother than a thin plate; and the stretch.
LIMITS = np.log([(1e-3, 1e6), (0.02, 3.0), (0.03, 10.0), (1 / 4, 4)])
START = np.log([0.1, 0.1, 2.0, 1.0])
PRIOR_SPREAD = np.array([np.inf, 2.0, 2.0, 0.25])  # about START; it matters only for few points
FIRST_STEPS = np.array([2.0, 1.2, -1.2, 0.3])


class Sample(NamedTuple):
    """The trusted points."""

    positions: Floats
    heights: Floats
    weights: Floats  # about 1
    roughness: Floats  # around each point, over the typical one


class Estimate(NamedTuple):
    parameters: Floats
    penalty: Penalty
    noise: float  # the standard deviation of a point of weight 1
    density: float  # the weight in a cell, where there are points


class _Window(NamedTuple):
    design: Design
    heights: Floats
    weights: Floats
    stencil: Floats
    right: Floats
    importance: float  # how many windows it stands for


def penalty_of(parameters: Floats, stretch: float) -> Penalty:
    """A wave of wavenumber k costs k^2 (k^2 + a^2) (k^2 + b^2), up to a factor. Cells are `stretch` long."""
    low, high = np.exp(2 * parameters[1:3])
    factor = exp(parameters[0]) / ((1 + low) * (1 + high))
    return Penalty((factor * low * high, factor * (low + high), factor), stretch * exp(parameters[3]))


def for_coarser_cells(estimate: Estimate) -> Floats:
    """The parameters of the same penalty on cells twice as long."""
    parameters = estimate.parameters + np.log([1, 2, 2, 1])
    parameters[0] = log(4 * estimate.penalty.at_wavenumber(0.5))
    return np.clip(parameters, *LIMITS.T)


class Likelihood:
    """The surface is a Gaussian field whose precision is the penalty, and the windows are independent."""

    def __init__(self, lattice: Lattice, sample: Sample, noise: float | None) -> None:
        self._windows, self._noise = _sampled_windows(lattice, sample), noise
        self._freedom = sum(window.importance * (len(window.heights) - 1) for window in self._windows)
        occupied = sum(
            window.importance * np.count_nonzero(diagonal(window.stencil)) for window in self._windows
        )
        self._density = sum(window.importance * window.weights.sum() for window in self._windows) / occupied

    def best(self, start: Floats, stretch: float) -> Estimate:
        """The estimate of least deviance, searching from `start`."""

        def cost(parameters: Floats) -> float:
            prior = np.sum(((parameters - START) / PRIOR_SPREAD) ** 2)
            return self.deviance(penalty_of(parameters, stretch))[0] + float(prior)

        is_near_limit = np.clip(start + FIRST_STEPS, *LIMITS.T) != start + FIRST_STEPS
        simplex = np.vstack([start, start + np.diag(np.where(is_near_limit, -FIRST_STEPS, FIRST_STEPS))])
        options = {
            "initial_simplex": simplex,
            "xatol": 1.0,
            "fatol": 1.0 + 1e-4 * self._freedom,
            "maxfev": 120,
        }
        parameters = minimize(cost, start, method="Nelder-Mead", bounds=LIMITS, options=options).x
        return self.estimate(penalty_of(parameters, stretch), parameters)

    def estimate(self, penalty: Penalty, parameters: Floats = START) -> Estimate:
        """The noise that goes with `penalty`."""
        return Estimate(parameters, penalty, self.deviance(penalty)[1], float(self._density))

    def deviance(self, penalty: Penalty) -> tuple[float, float]:
        """Minus twice the restricted log likelihood, up to a constant; and the noise."""
        prior = np.zeros(self._windows[0].stencil.shape)
        penalty.add_to(prior)

        def terms(window: _Window) -> Floats:
            factor = StencilCholesky(window.stencil + prior)
            coef = factor.solve(window.right)
            squares = np.sum(window.weights * (window.heights - window.design.heights(coef)) ** 2)
            return window.importance * np.array([squares + penalty.of(coef), factor.log_determinant(), 1.0])

        squares, log_determinant, count = np.sum(mapped(terms, self._windows, prior.size), axis=0)
        # A constant costs nothing. Pinning one coefficient takes that direction out of the determinant.
        pin = diagonal(prior)[0, 0]
        diagonal(prior)[0, 0] += pin
        log_determinant -= count * (StencilCholesky(prior).log_determinant() - log(pin))
        variance = self._noise**2 if self._noise else max(squares / max(self._freedom, 1.0), 1e-30)
        return squares / variance + self._freedom * log(variance) + log_determinant, variance**0.5


def _sampled_windows(lattice: Lattice, sample: Sample) -> list[_Window]:
    """Tiles of the lattice, drawn by their points and by their roughness, so that cliffs get their say."""
    counts = np.ceil(np.divide(lattice.cells, WINDOW_CELLS)).astype(np.int64)
    sides = np.ceil(lattice.cells / counts).astype(np.int64)
    cells = np.clip(lattice.in_cells(sample.positions).astype(np.int64), 0, np.subtract(lattice.cells, 1))
    tiles = np.ravel_multi_index(tuple((cells // sides).T), tuple(counts))
    points, energy = np.bincount(tiles), np.bincount(tiles, sample.roughness**2)
    wanted = int(np.clip(len(tiles) // POINTS_PER_WINDOW, *WINDOWS))
    chosen, importance = _systematic_sample(
        points / points.sum() + energy / energy.sum(), energy / np.maximum(points, 1), wanted
    )

    windows, shape = [], (int(sides[0]) + lattice.degree, int(sides[1]) + lattice.degree)
    for tile, stands_for in zip(chosen, importance, strict=True):
        rows = np.flatnonzero(tiles == tile)
        design = lattice.design(sample.positions[rows])
        design = design._replace(cells=design.cells - np.unravel_index(tile, tuple(counts)) * sides)
        heights, weights = sample.heights[rows] - sample.heights[rows].mean(), sample.weights[rows]
        equations = normal_equations(design, weights, heights, shape)
        windows.append(_Window(design, heights, weights, *equations, float(stands_for)))
    return windows


def _systematic_sample(sizes: Floats, keys: Floats, count: int) -> tuple[Ints, Floats]:
    """Items drawn with chances in proportion to `sizes`, spread over `keys`; and weights of mean 1."""
    order = np.argsort(keys, kind="stable")
    if np.count_nonzero(sizes) <= 2 * count:
        return np.flatnonzero(sizes), np.ones(np.count_nonzero(sizes))
    marks = (np.arange(count) + 0.5) / count * sizes.sum()
    chosen, hits = np.unique(order[np.searchsorted(np.cumsum(sizes[order]), marks)], return_counts=True)
    weights = hits / sizes[chosen]
    return chosen, weights / weights.mean()
