"""The paper's method on a tensor-product spline. Algorithm 1 itself is in `_published/continuation.py`."""

from dataclasses import dataclass
from functools import cached_property
from math import exp, log

import numpy as np

from mewls._inputs.settings import Settings
from mewls._published.interface import Iterate
from mewls._published.stops import to_count, to_error
from mewls._splines.solution import Waypoint
from mewls._splines.stops import target_error
from mewls._support.arrays import Floats, Ints
from mewls._surfaces.solution import Judgement, Solution, Task
from mewls._surfaces.spline.stencils import diagonal, variance_at
from mewls._surfaces.unpenalised import LeastSquares, unpenalised_lattice


@dataclass(frozen=True, eq=False, kw_only=True)
class SurfaceState(Iterate):
    fitter: LeastSquares
    residuals: Floats
    squares: Floats  # of the residuals, times the prior weights
    weights: Floats  # the largest is 1
    prior: Floats

    @cached_property
    def equations(self) -> tuple[Floats, Floats]:
        return self.fitter.equations(self.weights * self.prior, self.residuals)

    @property
    def support(self) -> Floats:
        return diagonal(self.equations[0]).reshape(1, -1) / self.mass

    def cut(self, outlier_tol: float) -> float:
        """The square above which a point's weight is below `outlier_tol` times the largest."""
        return self.least - log(outlier_tol) / self.multiplier if self.multiplier else np.inf


class SurfaceProblem:
    """The paper's three equations for a surface."""

    regions = ()

    def __init__(self, fitter: LeastSquares, prior: Floats, rounding: float) -> None:
        self.fitter, self.prior, self.rounding = fitter, prior, rounding

    def weigh(self, coef: Floats, multiplier: float, least: float = 0.0) -> SurfaceState:
        """All residuals are at hand, so the weights are taken relative to the true least one."""
        residuals = self.fitter.residuals(coef)
        squares = self.prior * residuals**2
        least = float(squares.min())
        weights = np.exp(-multiplier * (squares - least))
        mass = float(weights.sum())
        mse = float(np.sum(weights * squares)) / mass
        variance = max(float(np.sum(weights * (squares - mse) ** 2)) / mass, 1e-14 * mse**2, 1e-300)
        return SurfaceState(
            coef=coef,
            multiplier=multiplier,
            mass=mass,
            mse=mse,
            variance=variance,
            least=least,
            entropy=log(mass) + multiplier * (mse - least),
            fitter=self.fitter,
            residuals=residuals,
            squares=squares,
            weights=weights,
            prior=self.prior,
        )

    def correction(self, state: SurfaceState) -> tuple[Floats, float]:
        step, fall = self.fitter.step(state.coef, *state.equations)
        return step, fall / state.mass

    def confined(self, state: SurfaceState, coef: Floats) -> Floats:
        return coef

    def count_outliers(self, state: SurfaceState, outlier_tol: float) -> int:
        return int(np.count_nonzero(state.squares > state.cut(outlier_tol)))


def solve(task: Task, settings: Settings) -> Solution:
    """Follow the path from least squares to the caller's stop."""
    lattice = unpenalised_lattice(task, settings.degree)
    fitter = LeastSquares(lattice, task.positions, task.heights)
    problem = SurfaceProblem(fitter, task.prior, task.rounding)
    start = problem.weigh(fitter.solve(task.prior).reshape(1, -1), 0.0)
    path: list[Waypoint]
    if settings.n_outliers:
        path, state, converged = to_count(problem, start, settings.n_outliers, settings)
    elif (
        start.mse <= task.rounding**2 or (target := target_error(settings, start.mse, task.unit)) >= start.mse
    ):
        path, state, converged = [], start, True
    else:
        path, state, converged = to_error(problem, start, target, settings)

    is_outlier = state.squares > state.cut(settings.outlier_tol)
    if settings.n_outliers:  # where the path jumps, more may have crossed at once
        is_outlier &= state.squares >= np.sort(state.squares)[-settings.n_outliers] * (1 - 1e-9)
    if settings.tolerance is not None:
        is_outlier &= np.abs(state.residuals) * task.unit > settings.tolerance[0]
    entry = np.zeros(len(is_outlier))
    entry[is_outlier] = _entry(problem, [*path[1:], state.waypoint()], np.flatnonzero(is_outlier), settings)

    # Weights exp(-lambda e^2) shrink a Gaussian's variance by the factor 1 - kappa.
    kappa, effective_rows = min(2 * state.multiplier * state.mse, 0.95), exp(state.entropy)
    freedom = max(effective_rows - state.coef.size, 1.0)
    noise = max(np.sqrt(state.mse / (1 - kappa) * max(effective_rows / freedom, 1.0)), task.rounding)
    inverse = fitter.inverse_gram(state.weights * task.prior)
    leverage = variance_at(fitter.design, inverse) * task.prior
    unexplained = np.maximum(1 - state.weights * leverage, 1e-6)
    score = np.sqrt(state.squares / (unexplained * (unexplained + leverage))) / noise
    ones = np.ones(len(score))
    judgement = Judgement(state.weights, is_outlier, np.zeros(len(score), bool), score, entry, ones)
    sandwich = inverse * (1 + kappa) ** -1.5 / (1 - kappa)
    return Solution(
        lattice,
        state.coef.reshape(lattice.shape),
        judgement,
        noise * ones,
        freedom,
        converged,
        covariance=sandwich,
    )


def _entry(problem: SurfaceProblem, path: list[Waypoint], rows: Ints, settings: Settings) -> Floats:
    """For each of the outliers `rows`, the fractional stage at which its weight first fell below the cut."""
    entry, before = np.full(len(rows), float(len(path))), np.zeros(len(rows))
    for number, stage in enumerate(path):
        squares = (problem.prior * problem.fitter.residuals(stage.coef) ** 2)[rows]
        depth = stage.multiplier * (squares - stage.least) / -log(settings.outlier_tol)  # 1 at the cut
        is_new = (depth > 1) & (entry == len(path))
        entry[is_new] = number + (1 - before[is_new]) / (depth - before)[is_new]
        before = depth
    return entry
