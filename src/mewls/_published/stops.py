"""Follow the path from least squares to a mean squared error, or to a number of outliers."""

from collections.abc import Sequence
from math import exp, log

import numpy as np

from mewls._inputs.settings import Settings
from mewls._published.continuation import FIRST_STEP, TIGHT, next_step, solve_stage, stages
from mewls._published.interface import Equations, State
from mewls._splines.solution import Waypoint
from mewls._support.errors import InputError


def to_error(
    problem: Equations[State],
    start: State,
    target: float,
    settings: Settings,
    shortcuts: Sequence[tuple[Equations[State], State]] = (),
) -> tuple[list[Waypoint], State, bool]:
    """The stages before the last, the last, and whether it converged.

    `shortcuts` are smaller problems with much the same path, each with its least squares fit.
    """
    for walker, state in [*shortcuts, (problem, start)]:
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


def to_count(
    problem: Equations[State], start: State, wanted: int, settings: Settings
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
        if solved and not too_far and problem.count_outliers(solved[0], settings.outlier_tol) >= wanted:
            solved = solve_stage(problem, solved[0], target, TIGHT)
        if solved is None:
            step, too_far = step / 2, 0.0
            continue
        reached, taken = problem.count_outliers(solved[0], settings.outlier_tol), log(state.mse / target)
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


def _obstacle(problem: Equations[State], state: State) -> str:
    if state.mse <= 4 * problem.rounding**2:
        return "the spline fits the remaining points exactly"
    return "the remaining points are all equally far from the spline"
