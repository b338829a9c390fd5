"""The caller's stop in the automatic mode. It acts on the distances from the neighbours' predictions."""

import numpy as np
from scipy.optimize import brentq

from mewls._inputs.settings import Settings
from mewls._splines.stops import target_error
from mewls._support.arrays import Floats, Mask
from mewls._support.errors import InputError
from mewls._surfaces.solution import Judgement, Task


def at_count(judgement: Judgement, task: Task, is_eligible: Mask, count: int) -> Judgement:
    """Flag `count` rows: those that the verdict flagged, and then the others, each in order of score."""
    rows = np.flatnonzero(is_eligible)
    rows = rows[np.lexsort([-judgement.score[rows], ~judgement.is_outlier[rows]])]
    running = np.cumsum(task.copies[rows])
    if count > running.max(initial=0):
        raise InputError(
            f"n_outliers={count} cannot be reached: only {running.max(initial=0):,} points may be flagged"
        )
    is_outlier = np.zeros(len(is_eligible), bool)
    is_outlier[rows[running - task.copies[rows] < count]] = True
    is_suspect = (judgement.is_suspect | judgement.is_outlier) & ~is_outlier
    return judgement._replace(weights=1.0 - is_outlier, is_outlier=is_outlier, is_suspect=is_suspect)


def at_error(
    judgement: Judgement, task: Task, is_eligible: Mask, residual: Floats, settings: Settings
) -> Judgement:
    """The weights of greatest entropy whose mean squared residual meets `reduction` or `mse`."""
    squares = task.prior * residual**2
    pressure = np.where(is_eligible, squares, 0.0)
    pressure -= pressure.min()

    def error(multiplier: float) -> float:
        return float(np.average(squares, weights=task.copies * np.exp(-multiplier * pressure)))

    start, multiplier = error(0.0), 0.0
    if start > task.rounding**2 and (target := target_error(settings, start, task.unit)) < start:
        ladder = 4.0 ** np.arange(-2, 40) / start
        upper = next((step for step in ladder if error(step) < target), None)
        if upper is None:
            raise InputError(f"the target (reduction={start / target:.4g}) cannot be reached. Ask for less")
        multiplier = brentq(lambda trial: error(trial) - target, 0.0, upper, xtol=1e-12 * upper)
    weights = np.exp(-multiplier * pressure)
    is_outlier = weights < settings.outlier_tol
    is_suspect = (judgement.is_suspect | judgement.is_outlier) & ~is_outlier
    return judgement._replace(weights=weights, is_outlier=is_outlier, is_suspect=is_suspect)
