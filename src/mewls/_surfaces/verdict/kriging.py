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

SAMPLE_ROWS = 400  # neighbourhoods from which a variogram is estimated
LOG_LIMITS = [(log(1e-3), log(1e3)), (log(1e-2), log(1e5))]  # of the nugget and of the tilt


class Points(NamedTuple):
    """Positions are in typical spacings."""

    positions: Floats  # (m, 2)
    heights: Floats
    variances: Floats  # of each point's noise, relative to the average point's


@dataclass(frozen=True)
class Variogram:
    """Half the variance of a difference over a distance r, up to a factor: nugget + r^1.5 + tilt r^2.

    The terms are noise, a rough (fractional Brownian) surface, and a plane of random slope.
    """

    nugget: float = 0.3
    tilt: float = 1.0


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
    found = np.empty((len(rows), 4))
    size = neighbours.shape[1]

    def krige(batch: slice) -> None:
        local, factor = np.empty((5, size)), np.empty((size, size))
        terms = variogram.nugget, variogram.tilt
        _krige(*points, rows[batch], neighbours[batch], *terms, local, factor, found[batch])

    in_batches(krige, len(rows), size=2048)
    return Prediction(*found.T)


def estimate_variogram(points: Points, rows: Ints, neighbours: Indices, floor: float) -> Variogram:
    """The variogram of greatest restricted likelihood, when each neighbourhood has a factor to itself."""
    sample = rows[:: max(1, len(rows) // SAMPLE_ROWS)]
    lists = neighbours[sample]

    def deviance(logs: Floats) -> float:
        found = predict(points, sample, lists, Variogram(*np.exp(logs)))
        return float(np.mean(np.log(np.hypot(found.scatter, floor / found.spread)) + found.log_volume))

    options = {"initial_simplex": [[-1, 0], [1, 0], [-1, 2]], "xatol": 0.2, "fatol": 1e-3}
    best = minimize(deviance, [-1, 0], method="Nelder-Mead", bounds=LOG_LIMITS, options=options)
    return Variogram(*np.exp(best.x))


@lean
def _krige(
    positions: Floats,
    heights: Floats,
    variances: Floats,
    rows: Ints,
    neighbours: Indices,
    nugget: float,
    tilt: float,
    local: Floats,
    factor: Floats,
    found: Floats,
) -> None:
    """Differences from the nearest neighbour are whitened one by one, the row's own last."""
    x, y, difference, noise, from_origin = local[0], local[1], local[2], local[3], local[4]
    for place, row in enumerate(rows):
        origin, count = neighbours[place, 0], 1
        while count < neighbours.shape[1] and neighbours[place, count] != NONE:
            count += 1
        for i in range(count):
            point = neighbours[place, i + 1] if i + 1 < count else row
            x[i] = positions[point, 0] - positions[origin, 0]
            y[i] = positions[point, 1] - positions[origin, 1]
            difference[i] = heights[point] - heights[origin]
            noise[i] = nugget * variances[point]
            from_origin[i] = _semivariance(x[i] ** 2 + y[i] ** 2, tilt)
        for i in range(count):
            for j in range(i + 1):
                between = _semivariance((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2, tilt)
                factor[i, j] = from_origin[i] + from_origin[j] - between + nugget * variances[origin]
            factor[i, i] += noise[i]
        _whiten(factor, difference, noise, count)
        squares, volume = 0.0, 1.0
        for i in range(count - 1):
            squares += difference[i] ** 2
            volume *= factor[i, i]
        spread, freedom = 1 / factor[count - 1, count - 1], max(count - 1, 1)
        found[place, 0], found[place, 1] = difference[count - 1] * spread, spread
        found[place, 2], found[place, 3] = sqrt(squares / freedom), -log(volume) / freedom


@inlined
def _semivariance(squared_distance: float, tilt: float) -> float:
    distance = sqrt(squared_distance)
    return distance * sqrt(distance) + tilt * squared_distance


@inlined
def _whiten(matrix: Floats, values: Floats, least_pivots: Floats, count: int) -> None:
    """Replace `matrix` by its Cholesky factor L, with the diagonal inverted, and `values` by L^-1 values."""
    for j in range(count):
        pivot, value = matrix[j, j], values[j]
        for k in range(j):
            pivot -= matrix[j, k] ** 2
            value -= matrix[j, k] * values[k]
        inverse = 1 / sqrt(max(pivot, least_pivots[j], 1e-14 * matrix[j, j]))
        matrix[j, j], values[j] = inverse, value * inverse
        for i in range(j + 1, count):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = entry * inverse
