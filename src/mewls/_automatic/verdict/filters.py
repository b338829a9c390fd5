"""The Kalman filter of one explanation, for use in compiled loops.

The state is that of `model/states.py`, with one more entry while a fault lasts: its offset from the curve.
A filter is a run of `SIZE` numbers in a work array, from the index `at`.
"""

import numpy as np

from mewls._automatic.model.states import (
    SHARPEST,
    VAGUE,
    ZERO,
    Matrix,
    Vector,
    carried,
    disturbed,
    moved,
    plus,
    plus_square,
    read,
    widened,
    write,
)
from mewls._support.arrays import Floats
from mewls._support.jit import inlined

# The state's mean and the upper triangle of its covariance come first, and then these.
CROSS = 20  # five numbers: the covariance of the offset with the state
OFFSET, OFFSET_VARIANCE = 25, 26
DRIFT = 27  # the variance of all that the curve could have done since the offset set in
LAST_JUMP, SINCE_JUMP = 28, 29  # its size, and the rows seen since
SIZE = 30


@inlined
def _load(work: Floats, at: int) -> tuple[Vector, Matrix]:
    one = np.int64(1)
    a = read(work, at + 5, one)
    b1, b2, b3, b4, c2 = read(work, at + 10, one)
    c3, c4, d3, d4, e4 = read(work, at + 15, one)
    rows = a, (a[1], b1, b2, b3, b4), (a[2], b2, c2, c3, c4), (a[3], b3, c3, d3, d4), (a[4], b4, c4, d4, e4)
    return read(work, at, one), rows


@inlined
def _store(work: Floats, at: int, mean: Vector, covariance: Matrix) -> None:
    (a, b, c, d, e), one = covariance, np.int64(1)
    write(work, at, one, mean)
    write(work, at + 5, one, a)
    write(work, at + 10, one, (b[1], b[2], b[3], b[4], c[2]))
    write(work, at + 15, one, (c[3], c[4], d[3], d[4], e[4]))


@inlined
def predict(work: Floats, at: int, transition: Vector, disturbance: Vector, variances: Vector) -> None:
    """Carry the filter to the next row. `variances` are those of the trend and of the wandering."""
    mean, covariance = _load(work, at)
    one, is_backward = np.int64(1), at < 0  # never, but a literal would compile these helpers once more
    covariance = carried(covariance, transition, is_backward)
    covariance = disturbed(covariance, disturbance, variances[0], variances[1], variances[2])
    _store(work, at, moved(mean, transition, is_backward), covariance)
    write(work, at + CROSS, one, moved(read(work, at + CROSS, one), transition, is_backward))


@inlined
def clear(work: Floats, at: int) -> None:
    """Forget the curve, before the prediction for a fresh start."""
    for entry in range(OFFSET):
        work[at + entry] = 0.0


@inlined
def start(work: Floats, at: int, level: float, variances: tuple[float, float], noise: float) -> None:
    """Put a cleared filter at `level`, with these `variances` of the level and of the slope."""
    work[at] = level
    work[at + 5] += min(variances[0], VAGUE * noise)
    work[at + 10] += min(variances[1], VAGUE * noise)


@inlined
def prediction(work: Floats, at: int) -> tuple[float, float, float]:
    """The curve at this row, its variance, and its covariance with the offset."""
    variance = work[at + 5] + 2 * work[at + 8] + work[at + 17]
    return work[at] + work[at + 3], max(variance, 0.0), work[at + CROSS] + work[at + CROSS + 3]


@inlined
def update(
    work: Floats,
    source: int,
    target: int,
    row: tuple[float, float, float],
    events: tuple[float, float],
    is_new_offset: bool,
    is_same_offset: bool,
) -> None:
    """Write to `target` the filter at `source` once it has seen a row: its value, noise variance and step.

    `events` are the variances that the slope gains in a unit of time, and that the level gains by a jump.
    """
    (value, noise, step), (bend, jump_variance), one = row, events, np.int64(1)
    mean, covariance = _load(work, source)
    offset = work[source + OFFSET] if is_same_offset else 0.0
    error = value - mean[0] - mean[3] - offset
    jump = error if jump_variance else 0.0
    mean, error = (mean[0] + jump, mean[1], mean[2], mean[3], mean[4]), error - jump
    covariance = widened(covariance, step, bend, jump_variance, 0.0)

    gain = plus(covariance[0], 1.0, covariance[3])
    variance = max(gain[0] + gain[3], 0.0) * (1 + 1 / SHARPEST) + noise
    cross, offset_variance, drift, precision = ZERO, 0.0, 0.0, 1 / variance
    if is_same_offset:
        cross, offset_variance = read(work, source + CROSS, one), work[source + OFFSET_VARIANCE]
        offset_gain = cross[0] + cross[3] + offset_variance
        variance = max(variance + cross[0] + cross[3] + offset_gain, noise)
        gain, precision = plus(gain, 1.0, cross), 1 / variance
        cross = plus(cross, -precision * offset_gain, gain)
        offset += precision * offset_gain * error
        offset_variance = max(offset_variance - precision * offset_gain**2, 0.0)
        drift = work[source + DRIFT] + (jump * jump if jump_variance else variance - noise)
    elif is_new_offset:  # it could be anything, so the row tells nothing of the curve
        cross, offset, offset_variance, precision = plus(ZERO, -1.0, gain), error, variance, 0.0

    _store(work, target, plus(mean, precision * error, gain), plus_square(covariance, -precision, gain))
    write(work, target + CROSS, one, cross)
    work[target + OFFSET], work[target + OFFSET_VARIANCE] = offset, offset_variance
    work[target + DRIFT] = drift
    work[target + LAST_JUMP] = jump if jump_variance else work[source + LAST_JUMP]
    work[target + SINCE_JUMP] = 0.0 if jump_variance else work[source + SINCE_JUMP] + 1
