"""The penalised spline through the trusted points: its lattice, its penalty and its coefficients."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mewls._support.arrays import Floats
from mewls._surfaces.spline import multigrid, reml
from mewls._surfaces.spline.lattice import Lattice
from mewls._surfaces.spline.penalty import Penalty
from mewls._surfaces.spline.stencils import normal_equations

CELLS_PER_SPACING = 2.0  # on the finest lattice, whose size allows it
FEWEST_CELLS = 8  # along the longer side
# The most cells: so many for each point up to a fixed number, but never much fewer than there are points.
CELLS_PER_POINT, ALWAYS_ALLOWED, LEAST_CELLS_PER_POINT = 16, 300_000, 1.0
MOST_COEF = 5_000_000
SHORT_WAVE = 1.0  # radians a cell: near the shortest wave that cells twice as long still carry well
NEGLIGIBLE = 0.03  # the lattice is coarsened while the fit passes less than this share of such a wave
FAINT_TENSION = 1e-6  # beside a thin plate of the caller's strength
TOLERANCE = 1e-4  # the energy of the solver's error, over that of the noise


class Smoothed(NamedTuple):
    lattice: Lattice
    coef: Floats
    estimate: reml.Estimate
    converged: bool


def finest_lattice(low: Floats, high: Floats, metric: Floats, count: int, degree: int) -> Lattice:
    """Square cells over a rectangle with `count` points in it. `metric` is a spacing along each axis."""
    lengths = (high - low) / metric
    most = min(max(min(CELLS_PER_POINT * count, ALWAYS_ALLOWED), LEAST_CELLS_PER_POINT * count), MOST_COEF)
    side = max(1 / CELLS_PER_SPACING, np.sqrt(lengths.prod() / most), lengths.max() * (degree + 1) / most)
    cells = np.ceil(lengths / min(side, lengths.max() / FEWEST_CELLS) - 1e-6).clip(min=1).astype(int)
    return Lattice(low, high, (int(cells[0]), int(cells[1])), degree)


def smooth(
    lattice: Lattice,
    sample: reml.Sample,
    metric: Floats,
    *,
    may_coarsen: bool,
    strength: float | None,
    noise: float | None,
    report: Callable[[float], None],
) -> Smoothed:
    """Fit `sample`. A `strength` is that of a thin plate; without one, the penalty is chosen by REML."""
    level, slope = _plane(sample, lattice)
    span = lattice.high - lattice.low
    sample = sample._replace(
        heights=sample.heights - level - np.einsum("mi,i->m", (sample.positions - lattice.low) / span, slope)
    )
    likelihood = reml.Likelihood(lattice, sample, noise)
    if strength is not None:
        estimate = likelihood.estimate(
            Penalty((FAINT_TENSION * strength, strength, 0.0), _stretch(lattice, metric))
        )
    else:
        estimate = likelihood.best(reml.START, _stretch(lattice, metric))
        while may_coarsen and _is_needlessly_fine(lattice, estimate):
            lattice = replace(lattice, cells=((lattice.cells[0] + 1) // 2, (lattice.cells[1] + 1) // 2))
            likelihood = reml.Likelihood(lattice, sample, noise)
            estimate = likelihood.best(reml.for_coarser_cells(estimate), _stretch(lattice, metric))
    report(0.3)
    stencil, right = normal_equations(
        lattice.design(sample.positions), sample.weights, sample.heights, lattice.shape
    )
    estimate.penalty.add_to(stencil)
    least = 1e-18 * np.sum(sample.weights * sample.heights**2)
    tolerance = max(TOLERANCE * len(sample.heights) * estimate.noise**2, least)
    coef, converged = multigrid.solve(
        stencil, right, lattice.degree, tolerance, lambda done: report(0.3 + 0.7 * done)
    )
    along_x, along_y = (slope[axis] * lattice.centres(axis) / lattice.cells[axis] for axis in (0, 1))
    return Smoothed(lattice, coef + level + along_x[:, None] + along_y, estimate, converged)


def _plane(sample: reml.Sample, lattice: Lattice) -> tuple[float, Floats]:
    """The least squares plane, to which tension draws the surface: its height at `low`, and its rises."""
    places = (sample.positions - lattice.low) / (lattice.high - lattice.low)
    centre, mean = (
        np.average(places, axis=0, weights=sample.weights),
        np.average(sample.heights, weights=sample.weights),
    )
    places -= centre
    gram = np.einsum("m,mi,mj->ij", sample.weights, places, places)
    slope = np.linalg.pinv(gram, 1e-12) @ np.einsum(
        "m,mi,m->i", sample.weights, places, sample.heights - mean
    )
    return float(mean - centre @ slope), slope


def _stretch(lattice: Lattice, metric: Floats) -> float:
    along_x, along_y = lattice.step / metric
    return float(along_x / along_y)


def _is_needlessly_fine(lattice: Lattice, estimate: reml.Estimate) -> bool:
    passed = estimate.density / (estimate.density + estimate.penalty.at_wavenumber(SHORT_WAVE))
    return bool(passed < NEGLIGIBLE and max(lattice.cells) >= 2 * FEWEST_CELLS)
