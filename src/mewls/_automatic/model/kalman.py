"""The Kalman filter and disturbance smoother (Durbin and Koopman 2012, sections 4.3, 4.5 and 7.3).

The states are the five of `states.py` and those of `waves.py`.
"""

import numpy as np

from mewls._automatic.model.states import (
    NOTHING,
    OBSERVED,
    SHARPEST,
    VAGUE,
    ZERO,
    Vector,
    carried,
    disturbed,
    dot,
    moved,
    plus,
    plus_observed,
    plus_square,
    read,
    traces,
    transition,
    widened,
    write,
)
from mewls._automatic.model.waves import (
    DIAGONAL,
    DRIFT,
    EXPECTED,
    EXPLAINED,
    FIRST,
    MEAN,
    PRODUCT,
    RANK_ONE,
    RANK_TWO,
    SCORE,
    SECOND,
    diagonal_place,
    multiply,
    plus_totals,
    read_cross,
    write_cross,
)
from mewls._support.arrays import Floats
from mewls._support.jit import lean
from mewls._support.simd import LANES, load, store, total, zeros

WEIGHTLESS = 1e-8  # a row of less weight is left out, which spares the smoother's digits
PREDICTION, VARIANCE, INNOVATION, INNOVATION_VARIANCE, NOISE, SEASONAL = range(6)  # rows of the output


@lean
def forward(
    step: Floats,  # (m,) each; a negative step starts the trend and the wandering afresh
    y: Floats,
    floor: Floats,
    counts: Floats,
    scale: Floats,
    weights: Floats,
    strengths: Vector,  # see `Component.strengths`
    variances: Floats,  # see `Terms`
    waves: Floats,  # (m, k), for k a multiple of STRIP
    w: Floats,  # work, zero
    gains: Floats,  # out, (m (k + 5),): each row's covariance with the state
    out: Floats,  # (6, m)
    variance: Floats,  # (m,) each
    bend: Floats,
    jump: Floats,
    jump_variance: Floats,
) -> tuple[float, float, float]:
    """The number of rows that count, and the sums of their innovations' log variances and squares."""
    (m, k), pairs = waves.shape, (len(variances) - 4) // 2
    noise_level, trend, wander, swell, memory, level, slope, turning, longest = strengths
    for c in range(2 * pairs if k else 0):
        w[diagonal_place(k, c)] = variances[4 + pairs + c // 2]
        w[DRIFT + c] = variances[4 + c // 2]
    (t, q), known, ahead = transition(-1.0, memory, turning), -1.0, m < 0
    mean, gain, p = ZERO, ZERO, NOTHING
    count = logs = squares = elapsed = 0.0
    product, first, one, precision, zero = 1.0, np.int64(0), np.int64(1), 0.0, zeros()

    for i in range(m):
        h, s, weight, at = step[i] if step[i] <= longest else -1.0, scale[i], weights[i], i * (k + 5)
        noise = out[NOISE, i] = noise_level * s * variance[i] + floor[i]
        if h != known:
            (t, q), known = transition(h, memory, turning), h
        if h < 0:
            mean, gain, p = ZERO, ZERO, NOTHING
            for c in range(MEAN if k else 0):
                w[c] = 0.0
        # What the row before has taught is taken off last, so that the rest need not wait for its division.
        p = disturbed(carried(p, t, ahead), q, s * trend, s * wander, s * swell)
        p, shift, learnt = plus_square(p, -precision, moved(gain, t, ahead)), jump[i], gain
        if h < 0:
            while first < i or (weights[first] < 0.5 and first < m - 1):
                first += 1
            p, shift = widened(p, 0.0, 0.0, min(level, VAGUE * noise), min(slope, VAGUE * noise)), y[first]
        elif bend[i] + jump_variance[i]:
            p = widened(p, h, bend[i], jump_variance[i], 0.0)
        mean = moved(mean, t, ahead)
        mean, gain = (mean[0] + shift, mean[1], mean[2], mean[3], mean[4]), plus(p[0], 1.0, p[3])
        predicted, spread = mean[0] + mean[3], 0.0
        if k:
            elapsed += s * abs(step[i])  # the drift since the start is kept apart from the matrix
            shared, seasonal, own_spread = (zero, zero, zero, zero, zero), zero, zero
            multiply(w, k, RANK_ONE, i, waves, i * k, min(i + 1, m - 1) * k)
            for c in range(0, k, LANES):
                z = load(waves, i * k + c)
                cross = moved(plus(read_cross(w, c), load(w, SECOND + c), learnt), t, ahead)
                own = load(w, PRODUCT + c) + elapsed * load(w, DRIFT + c) * z + (cross[0] + cross[3])
                write_cross(w, c, cross)
                store(gains, at + c, own)
                shared = plus(shared, z, cross)
                seasonal, own_spread = seasonal + z * load(w, MEAN + c), own_spread + z * own
            gain, predicted, spread = (
                plus_totals(gain, shared),
                predicted + total(seasonal),
                total(own_spread),
            )
        spread, error = max(spread + gain[0] + gain[3], 0.0), y[i] - predicted
        out[PREDICTION, i], out[VARIANCE, i] = predicted, spread
        out[INNOVATION, i], out[INNOVATION_VARIANCE, i] = error, spread + noise
        precision = weight / (weight * spread + max(noise, spread * (1 / SHARPEST)))
        precision = precision if weight > WEIGHTLESS and spread > 0 else 0.0
        mean = plus(mean, precision * error, gain)
        write(gains, at + k, one, gain)
        for c in range(0, k, LANES):
            own = load(gains, at + c)
            store(w, FIRST + c, own)
            store(w, SECOND + c, -precision * own)
            store(w, MEAN + c, load(w, MEAN + c) + precision * error * own)
        if weight * counts[i] > 0.5:
            count, squares = count + 1, squares + error * error / (spread + noise)
            product *= spread + noise
            if not 1e-100 < product < 1e100:  # one logarithm serves many rows
                logs, product = logs + np.log(product), 1.0
    return count, logs + np.log(product), squares


@lean
def backward(
    step: Floats,
    y: Floats,
    floor: Floats,
    counts: Floats,
    scale: Floats,
    weights: Floats,
    strengths: Vector,
    variances: Floats,
    waves: Floats,
    w: Floats,  # this and the next two as `forward` left them
    gains: Floats,
    out: Floats,  # PREDICTION and VARIANCE become those of the curve given all other rows
    sums: Floats,  # out, zero, (2, variances): the squares that each variance explains, and their expectation
) -> None:
    """r and N are the first, and minus the second, derivative of the later rows' log-likelihood."""
    (m, k), pairs = waves.shape, (len(variances) - 4) // 2
    memory, turning, longest = strengths[4], strengths[7], strengths[8]
    (t, q), known, back = transition(-1.0, memory, turning), -1.0, m >= 0
    one, zero = np.int64(1), zeros()
    r, n, explained, expected = ZERO, NOTHING, ZERO, ZERO
    for c in range(len(w) if k else 0):
        w[c] = w[c] if MEAN <= c < SCORE else 0.0

    for i in range(m - 1, -1, -1):
        h, weight, at = step[i] if step[i] <= longest else -1.0, weights[i], i * (k + 5)
        if h != known:
            (t, q), known = transition(h, memory, turning), h
        g = read(gains, at + k, one)
        v = dot(n[0], g), dot(n[1], g), dot(n[2], g), dot(n[3], g), dot(n[4], g)
        gained, pull, seasonal = 0.0, dot(r, g), 0.0
        if k:
            shared, gained_by, pulls, seasons = (zero, zero, zero, zero, zero), zero, zero, zero
            multiply(w, k, RANK_TWO, m - 1 - i, gains, at, max(i - 1, 0) * (k + 5))
            for c in range(0, k, LANES):
                cross = read_cross(w, c)
                own = load(w, PRODUCT + c) + dot(cross, g)
                store(w, PRODUCT + c, own)
                gain = load(gains, at + c)
                shared, gained_by = plus(shared, gain, cross), gained_by + gain * own
                pulls = pulls + gain * load(w, SCORE + c)
                seasons = seasons + load(waves, i * k + c) * load(w, MEAN + c)
            v, gained, pull, seasonal = (
                plus_totals(v, shared),
                total(gained_by),
                pull + total(pulls),
                total(seasons),
            )
        gained, spread, out[SEASONAL, i] = max(gained + dot(v, g), 0.0), out[VARIANCE, i], seasonal
        precision = u = curvature = free = 0.0
        if weight > WEIGHTLESS:
            noise = max(out[NOISE, i], spread * (1 / SHARPEST)) / weight
            precision, free = 1 / (spread + noise), counts[i] * max(out[NOISE, i] - floor[i], 0.0)
            u, curvature = precision * (out[INNOVATION, i] - pull), precision * (1 + precision * gained)
            whole = 1 / curvature
            out[PREDICTION, i], out[VARIANCE, i] = y[i] - u * whole, max(whole - noise, 0.0)
        else:
            out[PREDICTION, i], out[VARIANCE, i] = (
                out[PREDICTION, i] + pull,
                max(spread - gained, 1e-9 * spread),
            )
        v = plus(plus(ZERO, curvature / 2, OBSERVED), -precision, v)
        r, n, s = plus(r, u, OBSERVED), plus_observed(n, v), scale[i] * counts[i]
        a, b = traces(plus_square(NOTHING, 1.0, r), q), traces(n, q)
        explained = plus(explained, 1.0, (free * u * u, s * a[0], s * a[1], s * a[2], 0.0))
        expected = plus(expected, 1.0, (free * curvature, s * b[0], s * b[1], s * b[2], 0.0))
        r, n, elapsed = moved(r, t, back), carried(n, t, back), scale[i] * abs(step[i])
        for c in range(0, k, LANES):
            z = load(waves, i * k + c)
            own = curvature / 2 * z - precision * load(w, PRODUCT + c)
            score, diagonal = load(w, SCORE + c) + u * z, load(w, DIAGONAL + c) + 2.0 * own * z
            a0, a1, a2, a3, a4 = plus(read_cross(w, c), z, v)
            write_cross(w, c, moved((a0 + own, a1, a2, a3 + own, a4), t, back))
            store(w, FIRST + c, own)
            store(w, SECOND + c, z)
            store(w, SCORE + c, score)
            store(w, DIAGONAL + c, diagonal)
            store(w, MEAN + c, load(w, MEAN + c) - elapsed * load(w, DRIFT + c) * score)
            store(w, EXPLAINED + c, load(w, EXPLAINED + c) + counts[i] * elapsed * score * score)
            store(w, EXPECTED + c, load(w, EXPECTED + c) + counts[i] * elapsed * diagonal)
        if h < 0:
            r, n = ZERO, NOTHING
            for c in range(MEAN if k else 0):
                w[c] = 0.0

    for j in range(4):
        factor = strengths[j] if j else 1.0
        sums[0, j], sums[1, j] = factor * explained[j], factor * expected[j]
    for c in range(2 * pairs if k else 0):
        drift, amplitude = 4 + c // 2, 4 + pairs + c // 2
        sums[0, drift] += variances[drift] * w[EXPLAINED + c]
        sums[1, drift] += variances[drift] * w[EXPECTED + c]
        sums[0, amplitude] += variances[amplitude] * w[SCORE + c] * w[SCORE + c]
        sums[1, amplitude] += variances[amplitude] * w[DIAGONAL + c]
