"""The published method: follow the path from least squares to the caller's stop."""

from collections.abc import Sequence
from math import exp, log

import numpy as np

from mewls._inputs.rows import Source
from mewls._inputs.settings import Settings
from mewls._published.continuation import FIRST_STEP, TIGHT, next_step, solve_stage, stages
from mewls._published.problem import Problem, State
from mewls._splines.basis import Basis
from mewls._splines.conditions import REJECTED, Region, is_plain
from mewls._splines.solution import Solution, Waypoint
from mewls._splines.stops import cut_for_count, target_error
from mewls._splines.sweep import count_beyond
from mewls._support.errors import InputError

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
        path, state, converged = _to_count(problem, start, settings.n_outliers, settings)
    elif is_exact or (target := target_error(settings, start.mse, unit)) >= start.mse:
        path, state, converged = [], start, True
    else:
        path, state, converged = _to_error(problem, start, target, settings)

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


def _to_error(
    problem: Problem, start: State, target: float, settings: Settings
) -> tuple[list[Waypoint], State, bool]:
    """The stages before the last, the last, and whether it converged."""
    for walker, state in [*_thinned(problem, start, target), (problem, start)]:
        path, shift = [start.waypoint()], start.entropy - state.entropy
        for state in stages(walker, state, max(target, problem.rounding**2)):  # noqa: B020
            settings.report(0.8 * np.clip(log(start.mse / state.mse) / log(start.mse / target), 0, 1))
            if 1.01 * target < state.mse < path[-1].mse:
                path.append(state.waypoint(shift))
        if state.mse < 1.01 * target:
            if walker is not problem:
                state = problem.weigh(state.coef, state.multiplier)
            if solved := solve_stage(problem, state, target, TIGHT):
                return path, *solved
    raise InputError(
        f"the target (reduction={start.mse / target:.4g}) cannot be reached: {_obstacle(problem, state)} "
        f"at reduction={start.mse / state.mse:.4g}. Ask for less"
    )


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


def _to_count(
    problem: Problem, start: State, wanted: int, settings: Settings
) -> tuple[list[Waypoint], State, bool]:
    """Raise r until `wanted` rows are outliers (the paper's section 5.3).

    A step that lets in many at once is halved, so that their order is known; one that passes `wanted`
    is bisected, until it is so short that the rows are tied or the path has jumped.
    """
    path, state, count, step = [start.waypoint()], start, 0, FIRST_STEP
    too_far = 0.0  # a mean squared error known to give too many
    while state.mse > problem.rounding**2 and step > 1e-9:
        is_at_edge = state.mse < too_far * (1 + 1e-5)
        target = too_far if is_at_edge else max(state.mse * exp(-step), np.sqrt(state.mse * too_far))
        solved = solve_stage(problem, state, target, TIGHT if too_far else 1e-5)
        if solved and not too_far and _count(problem, solved[0], settings) >= wanted:
            solved = solve_stage(problem, solved[0], target, TIGHT)
        if solved is None:
            step, too_far = step / 2, 0.0
            continue
        reached, taken = _count(problem, solved[0], settings), log(state.mse / target)
        if reached - count > max(1, wanted // 20) and taken > 0.02:
            step = taken / 2
        elif reached == wanted or (reached > wanted and is_at_edge):
            return path, *solved
        elif reached > wanted:
            too_far = target
        else:
            state, count, step = solved[0], reached, next_step(state, solved[0], step)
            too_far = 0.0 if is_at_edge else too_far  # a jump seen from afar may not be there from close by
            if state.mse < 0.995 * path[-1].mse:
                path.append(state.waypoint())
            settings.report(0.9 * count / wanted)
    raise InputError(
        f"n_outliers={wanted} cannot be reached: {_obstacle(problem, state)} with {count} outliers. "
        "Ask for fewer"
    )


def _count(problem: Problem, state: State, settings: Settings) -> int:
    return count_beyond(
        problem.sources, state.weightings, state.weightings[0].cut(state.least, settings.outlier_tol)
    )


def _obstacle(problem: Problem, state: State) -> str:
    if state.mse <= 4 * problem.rounding**2:
        return "the spline fits the remaining points exactly"
    return "the remaining points are all equally far from the spline"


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
