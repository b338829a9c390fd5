"""The paper's Algorithm 1, and its continuation from least squares."""

from collections.abc import Iterator
from math import exp, inf, log, sqrt

import numpy as np

from mewls._published.anderson import Anderson
from mewls._published.interface import Equations, State

LOOSE, TIGHT = 2e-3, 1e-9  # for stages on the way and for the last, as shares of the weighted RMS error
CONFINED = 1e-6  # the tightest under constraints, whose steps are themselves found by iteration
MAX_ITERATIONS = 2000
SHORTEST_STEP, FIRST_STEP, LONGEST_STEP = 0.04, 0.1, 0.5  # in log r


def solve_stage(
    problem: Equations[State], state: State, target: float, tolerance: float
) -> tuple[State, bool] | None:
    """Algorithm 1 for the mean squared error `target`: the result and whether it converged.

    None means that no weights can reach the target from these coefficients.
    """
    tolerance = max(tolerance, 1e-3 * problem.rounding / sqrt(target), CONFINED * bool(problem.regions))
    anderson = Anderson(np.append(np.sqrt(state.support / target), 0.5))
    for _ in range(MAX_ITERATIONS):
        # Lines 5 to 7: the multiplier that meets the target, and with it the weights.
        matched = _match_multiplier(problem, state, target)
        if matched is None:
            return None
        state = matched
        # Line 4: the weighted least squares coefficients.
        step, gain = problem.correction(state)
        # Line 8.
        if sqrt(gain / target) < tolerance and abs(state.mse / target - 1) < tolerance:
            return state, True
        state = _advance(problem, state, step, max(state.mse - gain, state.mse / 2), target, anderson)
    return state, False


def stages(problem: Equations[State], state: State, final: float) -> Iterator[State]:
    """Loosely solved stages of falling mean squared error, down to `final` if that can be reached."""
    step = FIRST_STEP
    while state.mse > final * (1 + 2 * LOOSE) and step > 1e-7:
        solved = solve_stage(problem, state, max(state.mse * exp(-step), final), LOOSE)
        if solved is None:  # the target fell below every squared residual
            step /= 2
            continue
        state, step = solved[0], next_step(state, solved[0], step)
        yield state


def next_step(before: State, after: State, step: float) -> float:
    """The step in log r to follow `step`: short if that moved the curve far anywhere, as near a fork."""
    size = before.coef.shape[1]
    moved = sqrt(float(np.max(size * before.support * (after.coef - before.coef) ** 2)) / before.mse)
    # With thousands of coefficients some fork is always near, and short steps cannot wait for them all.
    shortest = SHORTEST_STEP * min(max(size / 1000, 1), 6)
    return min(1.5 * step, max(0.1 * step / max(moved, 1e-9), shortest), LONGEST_STEP)


def _newton(state: State, mse: float, target: float) -> float:
    """The next multiplier. For Gaussian residuals 1 / mse is linear in it, so Newton works on that."""
    return state.multiplier + (mse / target - 1) * mse / state.variance


def _match_multiplier(problem: Equations[State], state: State, target: float) -> State | None:
    """Bring the mse within 2% of `target`. From there on, one Newton step per iteration keeps up."""
    low, high = 0.0, inf
    for _ in range(100):
        if abs(state.mse / target - 1) < 0.02 and (state.multiplier > 0 or state.mse <= target):
            return state
        if state.least >= target:
            return None
        low, high = (state.multiplier, high) if state.mse > target else (low, state.multiplier)
        multiplier = min(_newton(state, state.mse, target), 4 * low + 10 / target)
        state = problem.weigh(
            state.coef, multiplier if low < multiplier < high else (low + high) / 2, state.least
        )
    return None


def _advance(
    problem: Equations[State], state: State, step: np.ndarray, mse: float, target: float, anderson: Anderson
) -> State:
    """Move coefficients and multiplier together, by extrapolation where that raises the entropy."""
    growth = log(min(max(_newton(state, mse, target) / state.multiplier, 0.5), 2.0))
    guess = anderson.extrapolate(np.append(state.coef, log(state.multiplier)), np.append(step, growth))
    if guess is not None and abs(guess[-1] - log(state.multiplier)) < 1:
        trial = problem.weigh(
            problem.confined(state, guess[:-1].reshape(step.shape)), exp(guess[-1]), state.least
        )
        if trial.entropy_at(target) >= state.entropy_at(target) - 1e-11:
            return trial
        anderson.forget()
    return problem.weigh(state.coef + step, state.multiplier * exp(growth), state.least)
