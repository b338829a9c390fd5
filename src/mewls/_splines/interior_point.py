"""Mehrotra's predictor-corrector method for: minimise x'Hx / 2 subject to Gx >= r, with H and G banded.

The first few rows of G hold with equality. A proximal term on the multipliers keeps those, and dependent
rows, from making the system singular. Row i of G is `stencil[i]` at `columns[i]`.
"""

import numpy as np

from mewls._support.arrays import Floats, Ints
from mewls._support.jit import inlined, lean

ITERATIONS = 100  # a feasible problem takes 10 to 40
TO_BOUNDARY = 0.995  # the share of the longest step that is taken
STATIONARY = 1e-4  # the share of the first imbalance of forces that may be left
LOST_PIVOT = 1e-15  # relative; the unknown of a smaller pivot, which is mere rounding, stays where it is


@lean
def minimise(
    band: Floats,
    columns: Ints,
    stencil: Floats,
    wanted: Floats,
    proximal: Floats,
    allowed: Floats,
    p: int,
    start: float,
    least_gap: float,
    x: Floats,
    per_row: Floats,  # work, (8, m), zero
    per_unknown: Floats,  # work, (2, n)
    factor: Floats,  # work, like `band`
) -> float:
    """Solve into `x`, which is 0, and return the largest residual over what is `allowed`.

    `p` rows are equalities. It stops once each residual is allowed,
    and slack times multiplier is `least_gap` on average.
    """
    m, n = len(wanted), len(x)
    slack, z, residual, strength = per_row[0], per_row[1], per_row[2], per_row[3]
    aim, miss, opening, change = per_row[4], per_row[5], per_row[6], per_row[7]
    imbalance, move = per_unknown[0], per_unknown[1]
    for i in range(p, m):
        slack[i] = max(-wanted[i], start)
        z[i] = start * start / slack[i]
    left, worst, count = 1.0, 0.0, max(m - p, 1)
    for _ in range(ITERATIONS):
        gap, worst = 0.0, 0.0
        for i in range(m):
            residual[i] = _row(columns, stencil, i, x) - wanted[i] - slack[i]
            gap += slack[i] * z[i] / count
            share = abs(residual[i]) / allowed[i]
            worst = max(worst, share) if share < np.inf else np.inf
            strength[i] = z[i] / (proximal[i] * z[i] + slack[i]) if i >= p else 1.0 / proximal[i]
            aim[i] = -slack[i] if i >= p else 0.0  # the change in slack times multiplier, over the multiplier
        if worst <= 1 and gap < least_gap and left < STATIONARY:
            break
        _factorise(band, columns, stencil, strength, factor)
        _resistance(band, x, imbalance)
        for i in range(m):
            _spread(columns, stencil, i, z[i], imbalance)
        length = 1.0
        for is_corrector in range(2):
            for j in range(n):
                move[j] = imbalance[j]
            for i in range(m):
                miss[i] = aim[i] - residual[i]
                _spread(columns, stencil, i, strength[i] * miss[i], move)
            _substitute(factor, move)
            steepest = TO_BOUNDARY
            for i in range(m):
                change[i] = strength[i] * (miss[i] - _row(columns, stencil, i, move))
                if i >= p:
                    share = change[i] / z[i]
                    opening[i] = aim[i] - slack[i] * share
                    steepest = max(steepest, max(-share, -opening[i] / slack[i]))
            length = TO_BOUNDARY / steepest
            if not is_corrector and m > p:
                reached = 0.0
                for i in range(p, m):
                    reached += (slack[i] + length * opening[i]) * (z[i] + length * change[i]) / count
                centre = max(reached * (reached / gap) ** 2, least_gap / 100)
                for i in range(p, m):
                    aim[i] += (centre - opening[i] * change[i]) / z[i]
        for j in range(n):
            x[j] += length * move[j]
        for i in range(m):
            slack[i] += length * opening[i]
            z[i] += length * change[i]
        left *= 1.0 - length
    return worst


@inlined
def _row(columns: Ints, stencil: Floats, i: int, x: Floats) -> float:
    total = 0.0
    for k in range(stencil.shape[1]):
        total += stencil[i, k] * x[np.uint64(columns[i, k])]
    return total


@inlined
def _spread(columns: Ints, stencil: Floats, i: int, value: float, x: Floats) -> None:
    for k in range(stencil.shape[1]):
        x[np.uint64(columns[i, k])] += stencil[i, k] * value


@lean
def _resistance(band: Floats, x: Floats, force: Floats) -> None:
    """-Hx."""
    n, width = band.shape
    for j in range(n):
        force[j] = -band[j, 0] * x[j]
    for j in range(n):
        for a in range(1, min(width, n - j)):
            force[j] -= band[j, a] * x[j + a]
            force[j + a] -= band[j, a] * x[j]


@lean
def _factorise(band: Floats, columns: Ints, stencil: Floats, strength: Floats, factor: Floats) -> None:
    """H + G' diag(strength) G = L D L'. A row of `factor` holds 1 / D, and then that column of L."""
    n, width = band.shape
    for j in range(n):
        for k in range(width):
            factor[j, k] = band[j, k]
    for i in range(len(strength)):
        for a in range(stencil.shape[1]):
            for b in range(stencil.shape[1]):
                if columns[i, a] <= columns[i, b] and stencil[i, a] * stencil[i, b] != 0:
                    offset = columns[i, b] - columns[i, a]
                    factor[columns[i, a], offset] += strength[i] * stencil[i, a] * stencil[i, b]
    for j in range(n):
        inverse = 1.0 / factor[j, 0] if factor[j, 0] > LOST_PIVOT * band[j, 0] else 0.0
        factor[j, 0] = inverse
        for a in range(1, min(width, n - j)):
            share = factor[j, a] * inverse
            for b in range(a, width):
                factor[j + a, b - a] -= share * factor[j, b]
            factor[j, a] = share


@lean
def _substitute(factor: Floats, x: Floats) -> None:
    n, width = factor.shape
    for j in range(n):
        for a in range(1, min(width, n - j)):
            x[j + a] -= factor[j, a] * x[j]
    for j in range(n - 1, -1, -1):
        total = x[j] * factor[j, 0]
        for a in range(1, min(width, n - j)):
            total -= factor[j, a] * x[j + a]
        x[j] = total
