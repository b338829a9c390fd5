"""The Kalman filter's steps on one state, for use in compiled loops.

The state is the trend's level, slope and acceleration, the wandering and its rate, and then the
coefficient of each seasonal wave. It is held in the rows of an array `w` from `top` on: its covariance
matrix, with its mean as the next column. Rows are padded to a multiple of `LANES`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from mewls._support.arrays import Floats

LEVEL, SLOPE, ACCELERATION, WANDER, RATE, CORE = range(6)
LANES = 8
VAGUE = 1e8  # a prior variance, in noise variances, beyond which the recursions lose their digits
SHARPEST = 1e10  # the most that one row may shrink a variance, for the same reason

Decay = tuple[float, float, float, float]
_INLINED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
step: Any = njit(error_model="numpy", fastmath={"contract"}, **_INLINED)


@intrinsic
def _combine(_context: Any, w: Any, _target: Any, _keep: Any, _source: Any, _factor: Any) -> Any:
    """w[target] = keep * w[target] + factor * w[source]. LLVM would not vectorise rows this short."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        array = context.make_array(w)(context, builder, arguments[0])
        target, keep, source, factor = arguments[1:]
        vector, width = ir.VectorType(ir.DoubleType(), LANES), builder.extract_value(array.shape, 1)
        lanes = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        keep, factor = (
            builder.shuffle_vector(
                builder.insert_element(vector(None), value, width.type(0)), vector(None), lanes
            )
            for value in (keep, factor)
        )
        with cgutils.for_range_slice(builder, width.type(0), width, width.type(LANES)) as (column, _):
            into, out_of = (
                builder.bitcast(
                    builder.gep(array.data, [builder.add(builder.mul(row, width), column)]),
                    vector.as_pointer(),
                )
                for row in (target, source)
            )
            kept = builder.fmul(keep, builder.load(into, align=8), flags=["contract"])
            added = builder.fmul(factor, builder.load(out_of, align=8), flags=["contract"])
            builder.store(builder.fadd(kept, added, flags=["contract"]), into, align=8)

    return types.none(w, types.intp, types.float64, types.intp, types.float64), generate


combine: Any = _combine


@step
def decay(h: float, memory: float) -> Decay:
    """exp(-h / memory), and the integrals of s^k exp(-2 s / memory) from 0 to h for k = 0, 1, 2."""
    kept, x = np.exp(-h / memory), 2 * h / memory
    square = kept * kept
    if x < 0.01:  # the series, since the closed form cancels
        second = h * h * h * (1 / 3 - x * (1 / 4 - x * (1 / 10 - x / 36)))
        first = second / memory + h * h * square / 2
        return kept, 2 * first / memory + h * square, first, second
    zeroth = memory * (1 - square) / 2
    first = memory * (zeroth - h * square) / 2
    return kept, zeroth, first, memory * (first - h * h * square / 2)


@step
def predict(
    w: Floats,
    top: int,
    n: int,
    h: float,
    decays: Decay,
    trend: float,
    wander: float,
    swell: float,
    noise: float,
    level: float,
    slope: float,
    turning: float,
) -> None:
    """Carry the trend and the wandering over a step `h`, or with h < 0 start them afresh.

    At a start the level and slope have the variances given, and the trend has run for the time `turning`.
    """
    d, i0, i1, i2 = decays
    half = h * h / 2
    if h < 0:
        forget(w, top, n)
        w[top, 0], w[top + 1, 1] = min(level, VAGUE * noise), min(slope, VAGUE * noise)
        w[top + 2, 2] = trend * turning
    else:
        combine(w, top, 1.0, top + 1, h)
        combine(w, top, 1.0, top + 2, half)
        combine(w, top + 1, 1.0, top + 2, h)
        combine(w, top + 3, d, top + 4, d * h)
        combine(w, top + 4, d, top + 4, 0.0)
        for row in range(np.uint64(top), np.uint64(top + n)):
            w[row, 0], w[row, 1] = w[row, 0] + h * w[row, 1] + half * w[row, 2], w[row, 1] + h * w[row, 2]
            w[row, 3], w[row, 4] = d * (w[row, 3] + h * w[row, 4]), d * w[row, 4]
        q = trend * h
        w[top, 0] += q * half * half / 5
        w[top + 1, 1] += q * half * 2 / 3
        w[top + 2, 2] += q
        w[top, 1] = w[top + 1, 0] = w[top, 1] + q * half * h / 4
        w[top, 2] = w[top + 2, 0] = w[top, 2] + q * half / 3
        w[top + 1, 2] = w[top + 2, 1] = w[top + 1, 2] + q * h / 2
    w[top + 3, 3] += wander * i0 + swell * i2
    w[top + 4, 4] += swell * i0
    w[top + 3, 4] = w[top + 4, 3] = w[top + 3, 4] + swell * i1


@step
def forget(w: Floats, top: int, n: int) -> None:
    """Set all that concerns the trend and the wandering to zero."""
    for j in range(CORE):
        for c in range(n + 1):
            w[top + j, c] = w[top + min(c, n - 1), j] = 0.0


@step
def bend(w: Floats, top: int, h: float, variance: float) -> None:
    """Let the slope take a random walk too, which gains `variance` in a unit step."""
    w[top, 0] += variance * h * h * h / 3
    w[top, 1] = w[top + 1, 0] = w[top, 1] + variance * h * h / 2
    w[top + 1, 1] += variance * h


@step
def update(w: Floats, top: int, n: int, gain: int, error: float, precision: float) -> None:
    """Take in a row. `w[gain]` is the state's covariance with its prediction, which missed by `error`."""
    w[gain, n] = -error
    for j in range(np.uint64(n)):
        combine(w, top + np.int64(j), 1.0, gain, -precision * w[gain, j])
