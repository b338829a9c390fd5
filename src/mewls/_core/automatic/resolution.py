"""The step to which the data were rounded, below which their noise cannot be known."""

import numpy as np

from mewls._core.arrays import Floats
from mewls._core.rows import Rows
from mewls._core.scale import Scale


def noise_floor(rows: Rows, scale: Scale) -> Floats:
    """The least noise of each scaled component: readings one step apart are never outliers."""
    steps = [_step(rows.x, y, *unit) for y, *unit in zip(rows.y, scale.spread, scale.rounding, strict=True)]
    return np.maximum(0.4 * np.array(steps), scale.rounding)


def _step(x: Floats, y: Floats, spread: float, rounding: float) -> float:
    """The spacing of the values that recur at different x; 0 if rounding leaves no such trace."""
    order = np.argsort(y, kind="stable")
    heads = np.flatnonzero(np.diff(y[order], prepend=-np.inf) > rounding)
    values, counts = y[order][heads], np.diff(np.append(heads, len(y)))
    recurs = np.maximum.reduceat(x[order], heads) > np.minimum.reduceat(x[order], heads)
    if len(values) < 2 or counts[recurs].sum() < 0.5 * len(y):
        return 0.0
    gaps, support = np.diff(values), np.minimum(counts[1:], counts[:-1])
    by_size = np.argsort(gaps)
    step = float(gaps[by_size][np.searchsorted(np.cumsum(support[by_size]), support.sum() / 2)])
    # A rounded signal takes neighbouring values time and again; a few spikes off a constant do not.
    is_step = abs(gaps - step) < 0.01 * step
    if support[is_step].sum() < max(3, 0.005 * len(y)):
        return 0.0
    is_brief = np.diff(np.flatnonzero(np.diff(y))) <= 3
    if is_step.sum() < 3 and is_brief.sum() < 3:  # a few levels that never flicker are true steps
        return 0.0
    if is_step.sum() >= 2:
        return step
    # Two levels alone could be a signal and a sentinel. Only their last decimal digit can tell.
    digit = 10.0 ** np.round(np.log10(step * spread))
    return step if abs(step * spread / digit - 1) < 1e-6 and digit <= 1 else 0.0
