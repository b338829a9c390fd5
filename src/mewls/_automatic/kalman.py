"""The Kalman filter and disturbance smoother (Durbin and Koopman 2012, sections 4.3, 4.5 and 7.3)."""

import numpy as np

from mewls._automatic.states import (
    CORE,
    LANES,
    LEVEL,
    SHARPEST,
    WANDER,
    bend,
    combine,
    decay,
    forget,
    predict,
    update,
)
from mewls._support.arrays import Floats
from mewls._support.jit import jit

# Rows of the table that describes a series to the filter.
STEP, VALUE, NOISE, FLOOR, WEIGHT, SCALE, BEND, JUMP, SHIFT, COUNTS = range(10)
# Rows of the smoother's output.
PREDICTION, DOUBT, INNOVATION, INNOVATION_VARIANCE, SEASONAL = range(5)


@jit
def _smooth(
    table: Floats,  # (10, m); a negative step starts the trend and the wandering afresh
    strengths: Floats,  # trend, wander, swell, memory, and the last three arguments of `predict`
    waves: Floats,  # (m, k)
    amplitude: Floats,  # (k,), prior variance of each wave's coefficient
    drift: Floats,  # (k,), its growth per unit of step
    w: Floats,  # work, zero: the state's n rows, three more, and if smoothing each row's gain
    out: Floats,  # (5, m)
    sums: Floats,  # out, (2, 4 + 2k): for each variance, the squares that it explains and their expectation
) -> None:
    m, k = waves.shape
    n, top = CORE + k, np.int64(0)
    z, g, ends, gains = n, n + 1, n + 2, n + 3
    trend, wander, swell, memory, level, slope, turning = strengths
    w[z, LEVEL] = w[z, WANDER] = 1.0
    for j in range(k):
        w[CORE + j, CORE + j] = amplitude[j]
    stationary, known, decays = (0.0, memory / 2, memory**2 / 4, memory**3 / 4), 0.0, (1.0, 0.0, 0.0, 0.0)

    for i in range(m):
        h, s, noise = table[STEP, i], table[SCALE, i], table[NOISE, i] + table[FLOOR, i]
        if h != known:
            known, decays = h, stationary if h < 0 else decay(h, memory)
        predict(w, top, n, h, decays, s * trend, s * wander, s * swell, noise, level, slope, turning)
        bend(w, top, max(h, 0.0), table[BEND, i])
        w[LEVEL, n] += table[SHIFT, i]
        w[LEVEL, LEVEL] += table[JUMP, i]
        for j in range(k):
            w[CORE + j, CORE + j] += s * abs(h) * drift[j]
        gain = gains + i if len(w) > gains else g
        combine(w, gain, 0.0, top + LEVEL, 1.0)
        combine(w, gain, 1.0, top + WANDER, 1.0)
        for j in range(k):
            combine(w, gain, 1.0, CORE + j, waves[i, j])
        mean, variance = w[gain, n], w[gain, LEVEL] + w[gain, WANDER]
        for j in range(k):
            variance += waves[i, j] * w[gain, CORE + j]
        variance, error, weight = max(variance, 0.0), table[VALUE, i] - mean, table[WEIGHT, i]
        out[PREDICTION, i], out[DOUBT, i] = mean, variance
        out[INNOVATION, i], out[INNOVATION_VARIANCE, i] = error, variance + noise
        if weight > 0 and variance > 0:
            update(w, top, n, gain, error, weight / (weight * variance + max(noise, variance / SHARPEST)))
    if len(w) == gains:
        return

    # Backwards, the state's rows hold N and r: minus the second, and the first, derivative of the later
    # rows' log-likelihood with respect to the predicted state. `ends` holds the waves' smoothed coefficients.
    for j in range(n):
        w[ends, j] = w[j, n]
        combine(w, j, 0.0, z, 0.0)
    for i in range(m - 1, -1, -1):
        h, s, weight, counts = table[STEP, i], table[SCALE, i], table[WEIGHT, i], table[COUNTS, i]
        gained = seasonal = 0.0
        for j in range(k):
            w[z, CORE + j] = waves[i, j]
            seasonal += waves[i, j] * w[ends, CORE + j]
        for j in range(n):
            combine(w, g, 1.0 if j else 0.0, j, w[gains + i, j])
        for j in range(n):
            gained += w[g, j] * w[gains + i, j]
        out[SEASONAL, i], pull = seasonal, w[g, n]
        if weight > 0:
            noise = max(table[NOISE, i] + table[FLOOR, i], out[DOUBT, i] / SHARPEST) / weight
            precision = 1 / (out[DOUBT, i] + noise)
            u, own = precision * (out[INNOVATION, i] - pull), precision * (1 + precision * max(gained, 0.0))
            out[PREDICTION, i], out[DOUBT, i] = table[VALUE, i] - u / own, max(1 / own - noise, 0.0)
            sums[0, 0] += counts * table[NOISE, i] * u * u / weight
            sums[1, 0] += counts * table[NOISE, i] * own
            combine(w, g, -precision, z, own / 2)
            w[g, n] = u
            for j in range(n):
                combine(w, j, 1.0, g, w[z, j])
                combine(w, j, 1.0, z, w[g, j])
        else:
            out[PREDICTION, i] += pull
            out[DOUBT, i] = max(out[DOUBT, i] - gained, 1e-9 * out[DOUBT, i])

        if h != known:
            known, decays = h, stationary if h < 0 else decay(h, memory)
        for j in range(k):
            q, r = s * abs(h) * drift[j], w[CORE + j, n]
            w[ends, CORE + j] -= q * r
            sums[0, 4 + j] += counts * q * r * r
            sums[1, 4 + j] += counts * q * w[CORE + j, CORE + j]
        (d, i0, i1, i2), run, s = decays, max(h, 0.0), s * counts
        r0, r1, r2, r3, r4 = w[0, n], w[1, n], w[2, n], w[3, n], w[4, n]
        q, half = s * trend * (turning if h < 0 else h), run * run / 2
        sums[0, 1] += q * (
            r2 * r2
            + run * r1 * r2
            + half * (2 / 3 * (r1 * r1 + r0 * r2) + run / 2 * r0 * r1 + half / 5 * r0 * r0)
        )
        sums[1, 1] += q * (
            w[2, 2]
            + run * w[1, 2]
            + half * (2 / 3 * (w[1, 1] + w[0, 2]) + run / 2 * w[0, 1] + half / 5 * w[0, 0])
        )
        sums[0, 2] += s * wander * i0 * r3 * r3
        sums[1, 2] += s * wander * i0 * w[3, 3]
        sums[0, 3] += s * swell * (i2 * r3 * r3 + 2 * i1 * r3 * r4 + i0 * r4 * r4)
        sums[1, 3] += s * swell * (i2 * w[3, 3] + 2 * i1 * w[3, 4] + i0 * w[4, 4])

        if h < 0:
            forget(w, top, n)
        else:
            combine(w, top + 2, 1.0, top + 1, h)
            combine(w, top + 2, 1.0, top, half)
            combine(w, top + 1, 1.0, top, h)
            combine(w, top + 4, d, top + 3, d * h)
            combine(w, top + 3, d, top + 3, 0.0)
            for j in range(np.uint64(n)):
                w[j, 2], w[j, 1] = w[j, 2] + h * w[j, 1] + half * w[j, 0], w[j, 1] + h * w[j, 0]
                w[j, 4], w[j, 3] = d * (w[j, 4] + h * w[j, 3]), d * w[j, 3]
            w[1, 0], w[2, 0], w[2, 1] = w[0, 1], w[0, 2], w[1, 2]  # or rounding would grow
    for j in range(k):
        sums[0, 4 + k + j] = amplitude[j] * w[CORE + j, n] ** 2
        sums[1, 4 + k + j] = amplitude[j] * w[CORE + j, CORE + j]


def aligned(rows: int, columns: int) -> Floats:
    """Zeros in rows that are padded to whole vectors, and start on their boundaries."""
    width = -(-columns // LANES) * LANES
    flat = np.zeros(rows * width + LANES)
    start = -flat.ctypes.data // 8 % LANES
    return flat[start : start + rows * width].reshape(rows, width)


def run(
    table: Floats, strengths: Floats, waves: Floats, amplitude: Floats, drift: Floats, backward: bool
) -> tuple[Floats, Floats]:
    """The output rows and the sums for each variance: noise, trend, wander, swell, drifts, amplitudes.

    After the backward pass, PREDICTION and DOUBT are the curve's mean and variance given all other rows.
    """
    m, k = waves.shape
    out, sums = np.zeros((5, m)), np.zeros((2, 4 + 2 * k))
    work = aligned(CORE + k + 3 + m * backward, CORE + k + 1)
    _smooth(table, strengths, waves, amplitude, drift, work, out, sums)
    return out, sums
