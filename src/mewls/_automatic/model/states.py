"""The Kalman filter's steps on the trend and the wandering, for use in compiled loops.

The state is the trend's level, slope and acceleration, then the wandering and its rate. Vectors and
matrices are tuples, which stay in the processor's registers.
"""

import numpy as np

from mewls._support.arrays import Floats
from mewls._support.jit import inlined

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]

ZERO = 0.0, 0.0, 0.0, 0.0, 0.0
NOTHING = ZERO, ZERO, ZERO, ZERO, ZERO
OBSERVED = 1.0, 0.0, 0.0, 1.0, 0.0  # a row sees the level plus the wandering
VAGUE = 1e8  # a prior variance, in noise variances, beyond which the recursions lose their digits
SHARPEST = 1e10  # the most that one row may shrink a variance, for the same reason


@inlined
def transition(h: float, memory: float, turning: float) -> tuple[Vector, Vector]:
    """The entries of the transition matrix T over a step `h`, and of the disturbances' covariance Q.

    With h < 0 the caller clears the state, and Q is as if the trend had run for the time `turning`.
    """
    if h < 0:
        wandering = memory / 2, memory * memory / 4, memory**3 / 4
        return (0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0, 0.0, turning, *wandering)
    kept, x, half = np.exp(-h / memory), 2 * h / memory, h * h / 2
    square = kept * kept
    # The integrals of s^k exp(-2 s / memory) from 0 to h; for a short step by series, since they cancel.
    if x < 0.01:
        second = h * h * h * (1 / 3 - x * (1 / 4 - x * (1 / 10 - x / 36)))
        first = second / memory + half * square
        zeroth = 2 * first / memory + h * square
    else:
        zeroth = memory * (1 - square) / 2
        first = memory * (zeroth - h * square) / 2
        second = memory * (first - half * square)
    q = h * half * half / 5, half * half / 2, h * half / 3, 2 * h * half / 3, half, h, zeroth, first, second
    return (h, half, kept, kept * h), q


@inlined
def moved(v: Vector, t: Vector, back: bool) -> Vector:
    """T v, or T' v."""
    (a, b, c, d, e), (h, half, kept, drawn) = v, t
    if back:
        return a, b + h * a, c + h * b + half * a, kept * d, kept * e + drawn * d
    return a + h * b + half * c, b + h * c, c, kept * d + drawn * e, kept * e


@inlined
def _moved_rows(p: Matrix, t: Vector, back: bool) -> Matrix:
    """T P', or T' P'."""
    a, b, c = moved(p[0], t, back), moved(p[1], t, back), moved(p[2], t, back)
    d, e = moved(p[3], t, back), moved(p[4], t, back)
    rows = (a[0], b[0], c[0], d[0], e[0]), (a[1], b[1], c[1], d[1], e[1]), (a[2], b[2], c[2], d[2], e[2])
    return *rows, (a[3], b[3], c[3], d[3], e[3]), (a[4], b[4], c[4], d[4], e[4])


@inlined
def _symmetric(p: Matrix) -> Matrix:
    """From the upper triangle, so that the compiler drops all work on the lower."""
    a, b, c, d, e = p
    rows = a, (a[1], b[1], b[2], b[3], b[4]), (a[2], b[2], c[2], c[3], c[4])
    return *rows, (a[3], b[3], c[3], d[3], d[4]), (a[4], b[4], c[4], d[4], e[4])


@inlined
def carried(p: Matrix, t: Vector, back: bool) -> Matrix:
    """T P T', or T' P T."""
    return _symmetric(_moved_rows(_moved_rows(p, t, back), t, back))


@inlined
def disturbed(p: Matrix, q: Vector, trend: float, wander: float, swell: float) -> Matrix:
    """P + Q for these variances."""
    a, b, c, d, e = p
    a = a[0] + trend * q[0], a[1] + trend * q[1], a[2] + trend * q[2], a[3], a[4]
    b = b[0], b[1] + trend * q[3], b[2] + trend * q[4], b[3], b[4]
    c = c[0], c[1], c[2] + trend * q[5], c[3], c[4]
    d = d[0], d[1], d[2], d[3] + wander * q[6] + swell * q[8], d[4] + swell * q[7]
    return _symmetric((a, b, c, d, (e[0], e[1], e[2], e[3], e[4] + swell * q[6])))


@inlined
def traces(p: Matrix, q: Vector) -> Vector:
    """trace(P Q) for a unit of each of the three variances."""
    a, b, c, d, e = p
    trend = q[0] * a[0] + q[3] * b[1] + q[5] * c[2] + 2 * (q[1] * a[1] + q[2] * a[2] + q[4] * b[2])
    return trend, q[6] * d[3], q[8] * d[3] + 2 * q[7] * d[4] + q[6] * e[4]


@inlined
def widened(p: Matrix, h: float, bend: float, level: float, slope: float) -> Matrix:
    """P after a step in which the slope took a random walk of variance `bend`, and both jumped."""
    a, b, walked = p[0], p[1], bend * h
    a = a[0] + (walked * h * h / 3 + level), a[1] + walked * h / 2, a[2], a[3], a[4]
    return a, (a[1], b[1] + (walked + slope), b[2], b[3], b[4]), p[2], p[3], p[4]


@inlined
def plus(x: Vector, factor: float, y: Vector) -> Vector:
    a, b, c, d, e = y
    return x[0] + factor * a, x[1] + factor * b, x[2] + factor * c, x[3] + factor * d, x[4] + factor * e


@inlined
def dot(x: Vector, y: Vector) -> float:
    return x[0] * y[0] + x[1] * y[1] + (x[2] * y[2] + x[3] * y[3] + x[4] * y[4])


@inlined
def plus_square(p: Matrix, factor: float, x: Vector) -> Matrix:
    """P + factor x x'."""
    a, b, c = plus(p[0], factor * x[0], x), plus(p[1], factor * x[1], x), plus(p[2], factor * x[2], x)
    return _symmetric((a, b, c, plus(p[3], factor * x[3], x), plus(p[4], factor * x[4], x)))


@inlined
def plus_observed(p: Matrix, x: Vector) -> Matrix:
    """P + x z' + z x', for z = OBSERVED."""
    a, b, c, d, e = p
    a = a[0] + 2 * x[0], a[1] + x[1], a[2] + x[2], a[3] + x[3] + x[0], a[4] + x[4]
    b, c = (b[0], b[1], b[2], b[3] + x[1], b[4]), (c[0], c[1], c[2], c[3] + x[2], c[4])
    return _symmetric((a, b, c, (d[0], d[1], d[2], d[3] + 2 * x[3], d[4] + x[4]), e))


@inlined
def read(w: Floats, at: int, stride: int) -> Vector:
    i, k = np.uint64(at), np.uint64(stride)  # unsigned indices need no check for wrapping around
    return w[i], w[i + k], w[i + k + k], w[i + k + k + k], w[i + k + k + k + k]


@inlined
def write(w: Floats, at: int, stride: int, v: Vector) -> None:
    i, k = np.uint64(at), np.uint64(stride)
    w[i], w[i + k], w[i + k + k], w[i + k + k + k], w[i + k + k + k + k] = v
