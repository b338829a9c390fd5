"""The published method: follow the path from least squares to the caller's stop."""

from collections.abc import Sequence
from math import exp, log

import numpy as np

from mewls._inputs.rows import Source
from mewls._inputs.settings import Settings
from mewls._published.problem import Problem, State
from mewls._published.stops import to_count, to_error
from mewls._splines.basis import Basis
from mewls._splines.conditions import REJECTED, Region, is_plain
from mewls._splines.solution import Solution
from mewls._splines.stops import cut_for_count, target_error

THINNED_ROWS = 20_000, 250_000  # bounds on the sample on which a large data set's path is walked
THINNED_ROWS_PER_SPAN = 300


def solve(
    sources: Sequence[Source], basis: Basis, components: int, rounding: float, unit: float, settings: Settings
) -> Solution:
    """`rounding` is the size of a residual that is only floating-point error; `unit` that of a scaled 1."""
    regions = [Region(basis, own, is_fixed=True) for own in settings.constraints]
    problem = Problem(sources, basis, components, rounding, regions)
    start = problem.least_squares()
    is_exact = start.mse <= max(rounding, 1e-11) ** 2
    if settings.n_outliers:
        path, state, converged = to_count(problem, start, settings.n_outliers, settings)
    elif is_exact or (target := target_error(settings, start.mse, unit)) >= start.mse:
        path, state, converged = [], start, True
    else:
        path, state, converged = to_error(problem, start, target, settings, _thinned(problem, start, target))

    cut = state.weightings[0].cut(state.least, settings.outlier_tol)
    if settings.n_outliers:  # where the path jumps, more may have crossed at once
        cut = max(cut, cut_for_count(sources, state.weightings, settings.n_outliers))
    noise, covariance, freedom = _uncertainty(problem, state)
    return Solution(
        weightings=state.weightings,
        cuts=[cut] * len(sources),
        total_weight=sum(float(sums.moments[:, 0].sum()) for sums in state.sums),
        path=[*path, state.waypoint()],
        units=np.ones(components),
        noise=np.repeat(noise[:, None], basis.cells, axis=1),
        covariance=covariance,
        freedom=freedom,
        converged=converged,
        doubts=_doubts(problem, start) if regions else (),
    )


def _doubts(problem: Problem, start: State) -> tuple[str, ...]:
    """A warning if least squares fits far better without the constraints."""
    free = Problem(problem.sources, problem.basis, problem.components, problem.rounding).least_squares()
    rise = exp(start.entropy) * (start.mse - free.mse) / max(free.mse, problem.rounding**2, 1e-100)
    options = dict.fromkeys(name for own in problem.regions for name in own.constraint.options)
    return (REJECTED.format(cause=" or ".join(options)),) * is_plain(rise, start.coef.size)


def _thinned(problem: Problem, start: State, target: float) -> list[tuple[Problem, State]]:
    """A smaller problem with much the same path, and its least squares fit, if there is one."""
    rows = max(map(len, problem.sources))
    sparsest = min(sums.masses[sums.masses > 0].min() for sums in start.sums)
    size = max(THINNED_ROWS[0], int(rows * THINNED_ROWS_PER_SPAN / sparsest))
    if size > min(rows // 3, THINNED_ROWS[1]):
        return []
    samples = [source.sample(size) for source in problem.sources]
    thinned = Problem(samples, problem.basis, problem.components, problem.rounding, problem.regions)
    state = thinned.least_squares()
    is_alike = abs(log(max(state.mse / start.mse, 1e-9))) < 0.2  # not so if it missed a rare, huge outlier
    return [(thinned, state)] if is_alike and state.mse > 1.5 * target else []


def _uncertainty(problem: Problem, state: State) -> tuple[np.ndarray, np.ndarray, float]:
    """The noise and the coefficients' covariance, supposing that the inliers are Gaussian.

    Weights exp(-lambda e^2) shrink a variance by the factor 1 - kappa, with kappa = 2 lambda E^2 for
    each component. The covariance is the sandwich estimate for those weights.
    """
    errors = np.concatenate([sums.squares.sum(axis=1) / max(sums.mass, 1e-300) for sums in state.sums])
    effective_rows = exp(state.entropy) / len(state.sums)
    freedom = max(effective_rows - problem.basis.size, 1.0)
    kappa = np.minimum(2 * state.multiplier * errors, 0.95)
    variance = errors / (1 - kappa) * max(effective_rows / freedom, 1.0)
    inflation = (1 + kappa) ** -(problem.components / len(state.sums) / 2 + 1) / (1 - kappa)
    return np.sqrt(variance), problem.inverse_gram(state) * (variance * inflation)[:, None, None], freedom
