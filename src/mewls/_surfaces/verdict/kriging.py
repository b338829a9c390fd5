"""Ordinary kriging of a point from a few neighbours, which also measures how much those scatter."""

from dataclasses import dataclass
from math import log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from mewls._support.arrays import Floats, Ints
from mewls._support.jit import inlined, lean
from mewls._surfaces.batches import in_batches
from mewls._surfaces.verdict.neighbours import NONE, Indices

LANES = 64  # rows that are kriged side by side
SAMPLE_ROWS = 400  # neighbourhoods from which a variogram is estimated
LOG_LIMITS = [(log(1e-3), log(1e3)), (log(1e-2), log(1e5)), (log(0.03), log(1.5))]  # of the fields, in order


class Points(NamedTuple):
    """Positions are in typical spacings."""

    positions: Floats  # (m, 2)
    heights: Floats
    variances: Floats  # of each point's noise, relative to the average point's


@dataclass(frozen=True)
class Variogram:
    """Half the variance of a difference over a distance r, up to a factor: nugget + r^1.5 + tilt r^2.

    The terms are noise, a rough (fractional Brownian) surface, and a plane of random slope. The surface
    is smooth over distances under `blur`: its term is (r^2 + blur^2)^0.75 - blur^1.5.
    """

    nugget: float = 0.3
    tilt: float = 1.0
    blur: float = 0.0


# For a hill or a step that stands far above the noise, however noisy the rest of the survey is.
SMOOTH = Variogram(nugget=0.03, tilt=1.0)


class Prediction(NamedTuple):
    """For each row, what its neighbours say of it."""

    residual: Floats  # its height less the kriged one
    spread: Floats  # the residual's standard deviation, if the variogram's factor is 1
    scatter: Floats  # the square root of that factor, as the neighbours alone show it
    log_volume: Floats  # the mean log standard deviation of the neighbours' innovations


def predict(points: Points, rows: Ints, neighbours: Indices, variogram: Variogram) -> Prediction:
    """Krige each of `rows` from its list in `neighbours`."""
    found, size = np.empty((4, len(rows))), neighbours.shape[1]

    def krige(batch: slice) -> None:
        local, matrix = np.zeros((6, size, LANES)), np.empty((size, size, LANES))
        terms = float(variogram.nugget), (float(variogram.tilt), float(variogram.blur))
        _krige(*points, rows, neighbours, batch.start, batch.stop, *terms, local, matrix, found)

    in_batches(krige, len(rows), size=32 * LANES)
    return Prediction(*found)


def estimate_variogram(points: Points, rows: Ints, neighbours: Indices, floor: float) -> Variogram:
    """The variogram of greatest restricted likelihood, when each neighbourhood has a factor to itself."""
    sample = rows[:: max(1, len(rows) // SAMPLE_ROWS)]
    lists = neighbours[sample]

    def deviance(logs: Floats) -> float:
        found = predict(points, sample, lists, Variogram(*np.exp(logs)))
        return float(np.mean(np.log(np.hypot(found.scatter, floor / found.spread)) + found.log_volume))

    options = {
        "initial_simplex": [[-1, 0, -1], [-3, 0, -1], [-1, 2, -1], [-1, 0, -2.5]],
        "xatol": 0.4,
        "fatol": 1e-3,
    }
    best = minimize(deviance, [-1, 0, -1], method="Nelder-Mead", bounds=LOG_LIMITS, options=options)
    return Variogram(*np.exp(best.x))


@lean
def _krige(
    positions: Floats,
    heights: Floats,
    variances: Floats,
    rows: Ints,
    neighbours: Indices,
    start: int,
    stop: int,
    nugget: float,
    shape: tuple[float, float],
    local: Floats,
    matrix: Floats,
    found: Floats,
) -> None:
    """Differences from the nearest neighbour are whitened one by one, the row's own last.

    The last axis of `local` and `matrix` runs over LANES rows at once, so that the loops vectorise.
    """
    x, y, difference, noise, exists, origin_noise = (
        local[0],
        local[1],
        local[2],
        local[3],
        local[4],
        local[5, 0],
    )
    last = len(x) - 1
    for first in range(start, stop, LANES):
        lanes = min(LANES, stop - first)
        for lane in range(lanes):
            origin = neighbours[first + lane, 0]
            origin_noise[lane] = nugget * variances[origin]
            for i in range(last + 1):
                point = neighbours[first + lane, i + 1] if i < last else rows[first + lane]
                exists[i, lane] = point != NONE
                point = origin if point == NONE else point
                x[i, lane] = positions[point, 0] - positions[origin, 0]
                y[i, lane] = positions[point, 1] - positions[origin, 1]
                difference[i, lane] = heights[point] - heights[origin]
                noise[i, lane] = nugget * variances[point] if exists[i, lane] else 1.0
        _covariances(x, y, exists, noise, origin_noise, shape, matrix)
        _whiten(matrix, difference, noise)
        for lane in range(lanes):
            squares, volume, freedom = 0.0, 1.0, 0.0
            for i in range(last):
                squares += difference[i, lane] ** 2
                volume *= matrix[i, i, lane]
                freedom += exists[i, lane]
            spread, freedom = 1 / matrix[last, last, lane], max(freedom, 1.0)
            found[0, first + lane], found[1, first + lane] = difference[last, lane] * spread, spread
            found[2, first + lane], found[3, first + lane] = sqrt(squares / freedom), -log(volume) / freedom


@inlined
def _semivariance(dx: float, dy: float, shape: tuple[float, float]) -> float:
    tilt, blur = shape
    squared_distance = dx * dx + dy * dy
    blurred = sqrt(squared_distance + blur * blur)
    return blurred * sqrt(blurred) - blur * sqrt(blur) + tilt * squared_distance


@inlined
def _covariances(
    x: Floats,
    y: Floats,
    exists: Floats,
    noise: Floats,
    origin_noise: Floats,
    shape: tuple[float, float],
    matrix: Floats,
) -> None:
    """Fill the lower triangle. A neighbour that does not exist is independent of the others."""
    for i in range(len(x)):
        for lane in range(x.shape[1]):
            matrix[i, i, lane] = _semivariance(x[i, lane], y[i, lane], shape) + origin_noise[lane] / 2
        for j in range(i):
            entries, to_i, to_j = matrix[i, j], matrix[i, i], matrix[j, j]
            for lane in range(len(entries)):
                between = _semivariance(x[i, lane] - x[j, lane], y[i, lane] - y[j, lane], shape)
                entries[lane] = exists[i, lane] * exists[j, lane] * (to_i[lane] + to_j[lane] - between)
    for i in range(len(x)):
        for lane in range(x.shape[1]):
            matrix[i, i, lane] = 2 * exists[i, lane] * matrix[i, i, lane] + noise[i, lane]


@inlined
def _whiten(matrix: Floats, values: Floats, least_pivots: Floats) -> None:
    """Replace `matrix` by its Cholesky factor L, with the diagonal inverted, and `values` by L^-1 values."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            for k in range(j):
                _subtract_product(matrix[i, j], matrix[i, k], matrix[j, k])
            if j < i:
                _scale(matrix[i, j], matrix[j, j])
                _subtract_product(values[i], matrix[i, j], values[j])
        pivots, least = matrix[i, i], least_pivots[i]
        for lane in range(len(pivots)):
            pivots[lane] = 1 / sqrt(max(abs(pivots[lane]), least[lane], 1e-12))
        _scale(values[i], pivots)


@inlined
def _subtract_product(target: Floats, a: Floats, b: Floats) -> None:
    for lane in range(len(target)):
        target[lane] -= a[lane] * b[lane]


@inlined
def _scale(target: Floats, factors: Floats) -> None:
    for lane in range(len(target)):
        target[lane] *= factors[lane]
