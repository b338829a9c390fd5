"""The sweep: one pass over sorted rows that gives every sum the solver needs.

Within a cell the spline is a polynomial in u, which runs from -1 to 1, so no design matrix is stored.
Rows are taken in blocks that stay in the first-level cache, and each loop over a block vectorises.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mewls._support.arrays import Floats, Ints
from mewls._support.jit import inlined_early, jit

BLOCK = 512
# Columns of `totals`, with v the robustness weight and q the standardised squared residual.
MASS = 0  # sum of v
ERROR = 1  # sum of v q
SLOPE = 2  # minus the derivative of ERROR with respect to the multiplier; for capped weights, of MASS
LEAST = 3  # the smallest q


@intrinsic
def _float_from_bits(_context: Any, _bits: Any) -> Any:
    return types.float64(types.int64), lambda _c, builder, _s, args: builder.bitcast(args[0], ir.DoubleType())


@intrinsic
def _bits_from_float(_context: Any, _value: Any) -> Any:
    return types.int64(types.float64), lambda _c, builder, _s, args: builder.bitcast(args[0], ir.IntType(64))


_as_float: Any = _float_from_bits
_as_bits: Any = _bits_from_float
_LOG2_E = 1.4426950408889634
# 2^r on [-1/2, 1/2] to 1e-12: the interpolant at nine Chebyshev points, by rising power.
_POWER = (
    1.0,
    0.6931471805459343,
    0.24022650695821055,
    0.055504109412010456,
    0.009618129157656703,
    0.0013333450573018062,
    0.00015403457039410448,
    1.531007807039615e-05,
    1.325497460306718e-06,
)


@inlined_early
def _exp2(x: float) -> float:
    """2^x for |x| < 300, and 0 below. A call to libm would keep the loop scalar."""
    clipped = min(max(x, -300.0), 300.0)
    k = np.rint(clipped)
    r, c = clipped - k, _POWER
    r2 = r * r  # even and odd powers apart, which halves the chain of dependent operations
    even = 1.0 + r2 * (c[2] + r2 * (c[4] + r2 * (c[6] + r2 * c[8])))
    odd = c[1] + r2 * (c[3] + r2 * (c[5] + r2 * c[7]))
    exponent = _as_bits(k + 1.5 * 2.0**52) << 52  # at that size a float's last bits are the integer k
    return _as_float(_as_bits(even + r * odd) + exponent) if x > -300.0 else 0.0


@inlined_early
def _padded(c: Floats, degree: int) -> tuple[float, ...]:
    """A polynomial's coefficients as six scalars, which stay in registers."""
    return c[0], c[1], c[min(2, degree)], c[min(3, degree)], c[min(4, degree)], c[degree]


@inlined_early
def _horner(c: tuple[float, ...], u: float, degree: int) -> float:
    f = c[4] + u * c[5] if degree > 4 else c[4]
    f = c[3] + u * f if degree > 3 else c[3]
    f = c[2] + u * f if degree > 2 else c[2]
    return c[0] + u * (c[1] + u * f if degree > 1 else c[1])


@cache
def sweep_kernel(degree: int, capped: bool) -> Callable[..., None]:
    """The sweep for one degree and one kind of weight; as constants, they remove unused branches."""

    def sweep(
        x: Floats,  # (m,), sorted
        y: Floats,  # (s, m)
        prior: Floats | None,  # (m,)
        bounds: Ints,  # (pieces + 1,), the rows of each piece; a piece lies in one cell
        cell_of: Ints,  # (pieces,)
        edges: Floats,  # (cells + 1,)
        poly: Floats,  # (s, cells, degree + 1)
        precision: Floats,  # (s, cells)
        handicap: Floats,  # (cells,)
        multiplier: float,
        offset: float,
        side: float,  # see `Weighting`
        moments: Floats,  # out, (pieces, 2 degree + 1): sum of w u^k
        pulls: Floats,  # out, (pieces, s, degree + 2): sum of w e u^k, then sum of w e^2
        totals: Floats,  # out, (pieces, 4)
    ) -> None:
        s = y.shape[0]
        us, qs, ws, es = np.empty(BLOCK), np.zeros(BLOCK), np.empty(BLOCK), np.empty((s, BLOCK))
        for piece in range(len(cell_of)):
            cell = cell_of[piece]
            left, stretch = edges[cell], 2.0 / (edges[cell + 1] - edges[cell])
            level, rate = _LOG2_E * (offset - multiplier * handicap[cell]), _LOG2_E * multiplier
            least = _as_bits(np.inf)  # as integers, since only that minimum vectorises; the order is the same
            for row in range(bounds[piece], bounds[piece + 1], BLOCK):
                start, size = np.uint64(row), np.uint64(min(BLOCK, bounds[piece + 1] - row))

                # Any further components come first, so that the main loop can add the first to them.
                for j in range(1, s):
                    c, scale = _padded(poly[j, cell], degree), precision[j, cell]
                    for i in range(size):
                        e = y[j, start + i] - _horner(c, (x[start + i] - left) * stretch - 1.0, degree)
                        own = 0.0 if capped and side * e < 0 else scale * e * e
                        es[j, i], qs[i] = e, (qs[i] if j > 1 else 0.0) + own

                c, scale = _padded(poly[0, cell], degree), precision[0, cell]
                mass = error = slope = 0.0
                for i in range(size):
                    p = 1.0 if prior is None else prior[start + i]
                    us[i] = u = (x[start + i] - left) * stretch - 1.0
                    es[0, i] = e = y[0, start + i] - _horner(c, u, degree)
                    q = p * (qs[i] + (0.0 if capped and side * e < 0 else scale * e * e))
                    v = _exp2(level - rate * q)  # the paper's weight, before normalising
                    if capped:
                        v /= 1.0 + v
                    vq = v * q
                    mass, error, slope = mass + v, error + vq, slope + vq * (1.0 - v if capped else q)
                    least = min(least, _as_bits(q))
                    ws[i] = p * v
                totals[piece, MASS] += mass
                totals[piece, ERROR] += error
                totals[piece, SLOPE] += slope

                m0 = m1 = m2 = m3 = m4 = m5 = m6 = m7 = m8 = m9 = m10 = 0.0
                for i in range(size):
                    u, w = us[i], ws[i]
                    u2 = u * u
                    w2 = w * u2
                    w4 = w2 * u2
                    w6 = w4 * u2
                    w8 = w6 * u2
                    m0, m1, m2 = m0 + w, m1 + w * u, m2 + w2
                    m3, m4, m5, m6 = m3 + w2 * u, m4 + w4, m5 + w4 * u, m6 + w6
                    m7, m8, m9, m10 = m7 + w6 * u, m8 + w8, m9 + w8 * u, m10 + w8 * u2
                powers = (m0, m1, m2, m3, m4, m5, m6, m7, m8, m9, m10)
                for k in range(2 * degree + 1):
                    moments[piece, k] += powers[k]

                for j in range(s):
                    p0 = p1 = p2 = p3 = p4 = p5 = square = 0.0
                    for i in range(size):
                        u, w = us[i], ws[i] * es[j, i]
                        w2 = w * u * u
                        w4 = w2 * u * u
                        p0, p1, p2, p3, p4, p5 = (
                            p0 + w,
                            p1 + w * u,
                            p2 + w2,
                            p3 + w2 * u,
                            p4 + w4,
                            p5 + w4 * u,
                        )
                        square += w * es[j, i]
                    products = (p0, p1, p2, p3, p4, p5)
                    for k in range(degree + 1):
                        pulls[piece, j, k] += products[k]
                    pulls[piece, j, degree + 1] += square
            totals[piece, LEAST] = _as_float(least) + handicap[cell]

    sweep.__qualname__ = f"sweep_{degree}_{'capped' if capped else 'plain'}"  # one cache file each
    return jit(sweep)
