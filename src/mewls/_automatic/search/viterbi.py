"""The likeliest path of a switching state-space model, by beam search with one Kalman filter a path.

At each row a path either takes the row as an inlier or passes it by as an outlier. Between rows the curve
is in one of several regimes of roughness, or it jumps. Unlike reweighting, this is a global search: it
leaves a wrong branch however long that branch looked good.
"""

from math import log, pi

import numpy as np

from mewls._automatic.model.states import (
    NOTHING,
    SHARPEST,
    VAGUE,
    Matrix,
    Vector,
    carried,
    disturbed,
    moved,
    plus,
    plus_square,
    read,
    transition,
    widened,
    write,
)
from mewls._support.arrays import Floats, Ints
from mewls._support.jit import inlined, lean
from mewls._support.quick import quick_log

# Rows of the table that describes a component. UNIT is the usual standard deviation of a prediction's error.
VALUE, NOISE, SCALE, UNIT = range(4)
JUMP_VARIANCE = 1e4  # of the level after a jump, in the prediction's variances: all that it knew is lost
LEAST_JUMP = 3.0  # deviations
PATCH = 25.0  # an outlier beyond so many UNITs makes the next row likelier to be one of like size
BEAM = 16.0  # paths this far behind the best, in log-likelihood, are dropped
PATHS, THICK_PATHS = 1, 4  # calm paths kept for each row, and where outliers are thick
REACH = 16  # there is room for so many rows' paths to stay alive
SLACK = 5.0  # a row that fits a path better than an outlier would, by this much, is not passed by
PATIENCE = 0.25, 0.0  # how long a regime may take to show, in log-likelihood for each row that it needs
_BITS = 4  # a node is its row, followed by so many bits for its slot
_SIZE, _LOG_2PI = 20, log(2 * pi)  # numbers in a filter: its mean, then its covariance's upper triangle


@inlined
def _load(w: Floats, at: int) -> tuple[Vector, Matrix]:
    one = np.int64(1)
    a, (b1, b2, b3, b4, c2), (c3, c4, d3, d4, e4) = (
        read(w, at + 5, one),
        read(w, at + 10, one),
        read(w, at + 15, one),
    )
    rows = a, (a[1], b1, b2, b3, b4), (a[2], b2, c2, c3, c4), (a[3], b3, c3, d3, d4), (a[4], b4, c4, d4, e4)
    return read(w, at, one), rows


@inlined
def _store(w: Floats, at: int, mean: Vector, p: Matrix) -> None:
    (a, b, c, d, e), one = p, np.int64(1)
    write(w, at, one, mean)
    write(w, at + 5, one, a)
    write(w, at + 10, one, (b[1], b[2], b[3], b[4], c[2]))
    write(w, at + 15, one, (c[3], c[4], d[3], d[4], e[4]))


@lean
def _search(
    step: Floats,  # (m,)
    tables: Floats,  # (s, 4, m)
    strengths: Floats,  # (s, 9), see `Component.strengths`
    origins: Floats,  # (s, m), the level at a fresh start
    bends: Floats,  # (regimes,), variance that the slope gains in a unit step, over UNIT^2; the first is 0
    switches: Floats,  # (regimes + 1, regimes + 1), log probabilities; the last state is a jump
    margins: Floats,  # (regimes + 1,), a path in the regime that is this far behind the calm one is dropped
    density: Floats,  # this and the next five are the fields of `switching.Outliers`
    offset: Floats,
    echo: Floats,
    clutter: Floats,
    persistence: float,
    side: float,
    w: Floats,  # work: a filter for each path and component
    integers: Ints,  # work, (4, room)
    floats: Floats,  # work, (4 + 2 s, room)
    parents: Ints,  # work, (m, slots): a calm slot for each of several paths, the other regimes, a jump
    sizes: Floats,  # out, (s, m): of the jumps
    states: Ints,  # out, (m,): each row's regime, `regimes` for a jump, or -1 for an outlier
    several: int | None,  # s, or None for 1; the loops over the components then compile to nothing
) -> float:
    (m, slots), regimes, room = parents.shape, len(bends), floats.shape[1]
    s = 1 if several is None else several
    # The live paths are the first `live` entries of `order`, which index these and the filters.
    order, node, regime, source = integers[0], integers[1], integers[2], integers[3]
    score, skipped, best = floats[0], floats[1], floats[2]
    missed = floats[3]  # the squared distance of the row before, if it was passed by
    calm, live, leader, ahead, known = slots - regimes, 1, 0, m < 0, -1.0
    t, q = transition(known, strengths[0, 4], strengths[0, 7])

    for i in range(m):
        h, top, volume, quietest = step[i], -np.inf, 1.0, 1.0
        for j in range(s):
            if h != known or s > 1:
                (t, q), known = transition(h, strengths[j, 4], strengths[j, 7]), h
            scale, noise, volume = tables[j, SCALE, i], tables[j, NOISE, i], volume * tables[j, UNIT, i]
            quietest *= noise
            trend, wander, swell = scale * strengths[j, 1], scale * strengths[j, 2], scale * strengths[j, 3]
            for index in range(live):
                path = order[index]
                mean, p = _load(w, (path * s + j) * _SIZE)
                mean, p = moved(mean, t, ahead), disturbed(carried(p, t, ahead), q, trend, wander, swell)
                if h < 0:
                    level, slope = min(strengths[j, 5], VAGUE * noise), min(strengths[j, 6], VAGUE * noise)
                    p = widened(disturbed(NOTHING, q, trend, wander, swell), 0.0, 0.0, level, slope)
                    mean = origins[j, i], 0.0, 0.0, 0.0, 0.0
                _store(w, (path * s + j) * _SIZE, mean, p)
                floats[4 + j, path] = tables[j, VALUE, i] - mean[0] - mean[3]
                floats[4 + s + j, path] = max(p[0][0] + 2 * p[0][3] + p[3][3], 0.0) + noise
        for slot in range(slots):
            best[slot] = -np.inf
        log_volume, log_least = quick_log(volume), quick_log(quietest) / 2

        for index in range(live):
            path, distance, from_echo, is_on_side = order[index], 0.0, 0.0, False
            for j in range(s):
                error, precision = floats[4 + j, path], 1 / tables[j, UNIT, i] ** 2
                distance, is_on_side = distance + precision * error * error, is_on_side or side * error >= 0
                from_echo += precision * (error - offset[j]) ** 2

            # As an inlier. Only the leader may leave the calm regime, since paths differ little before that.
            fitting, is_free = -np.inf, h > 0 and (regime[path] > 0 or path == leader)
            for target in range(regimes + 1 if is_free else 1):
                walked, square, product = bends[target] * h**3 / 3 if target < regimes else 0.0, 0.0, 1.0
                if regime[path] == 0 and walked > 1 and distance < 1:
                    break  # no rougher regime fits better
                for j in range(s):
                    variance = floats[4 + s + j, path] + walked * tables[j, UNIT, i] ** 2
                    square, product = square + floats[4 + j, path] ** 2 / variance, product * variance
                if target == regimes and square < LEAST_JUMP**2 * s:
                    break
                if score[path] - square / 2 - log_least < top - BEAM and target < regimes:
                    continue  # too far off, whatever its variance
                cost = square + s * _LOG_2PI if target < regimes else s * quick_log(square)
                total = score[path] + switches[regime[path], target] - (quick_log(product) + cost) / 2
                fitting, slot = max(fitting, total), calm + target - 1 if target else 0
                # Of the calm paths, one from each earlier row is kept, so that they differ.
                for other in range(0 if target or calm == 1 else calm):
                    if best[other] > -np.inf and node[source[other]] >> _BITS == node[path] >> _BITS:
                        slot = other
                        break
                    slot = other if best[other] < best[slot] else slot
                if total > best[slot]:
                    best[slot], source[slot] = total, path

            # As an outlier. Beyond the table the density falls as if every scale were equally likely.
            place = quick_log(distance) / log(2.0) if distance > 2 and density.shape[1] > 1 else 0.0
            outlier = density[int(s == 1 and floats[4, path] > 0), min(int(place), density.shape[1] - 1)]
            outlier -= s * log(2.0) / 2 * max(place - density.shape[1], 0.0)
            if missed[path] > PATCH**2 and persistence > -np.inf:
                alike = _LOG_2PI + quick_log(missed[path] / s) + distance / missed[path]
                outlier = max(outlier, persistence - s * alike / 2)
            outlier = score[path] + max(max(outlier, echo[i] - from_echo / 2) - log_volume, clutter[i])
            skipped[path] = outlier if outlier > fitting - SLACK and is_on_side else -np.inf
            top, missed[path] = max(top, max(fitting, skipped[path])), distance

        passing = live
        for slot in range(slots):
            target = max(slot - calm + 1, 0)
            if not best[slot] >= max(top - BEAM, best[0] - margins[target]):
                continue
            path, old = order[live], source[slot]
            live, parents[i, slot] = live + 1, node[old]
            score[path], node[path], regime[path], missed[path] = best[slot], (i << _BITS) + slot, target, 0.0
            for j in range(s):
                (mean, p), error = _load(w, (old * s + j) * _SIZE), floats[4 + j, old]
                unit, bend, jump = tables[j, UNIT, i] ** 2, bends[target % regimes if target else 0], 0.0
                if target == regimes:
                    mean, sizes[j, i] = (mean[0] + error, mean[1], mean[2], mean[3], mean[4]), error
                    error, jump = 0.0, JUMP_VARIANCE * unit
                p = widened(p, h, bend * unit, jump, 0.0)
                gain = plus(p[0], 1.0, p[3])
                spread = gain[0] + gain[3]
                precision = 1 / (spread * (1 + 1 / SHARPEST) + tables[j, NOISE, i]) if spread > 0 else 0.0
                mean, p = plus(mean, precision * error, gain), plus_square(p, -precision, gain)
                _store(w, (path * s + j) * _SIZE, mean, p)
        for index in range(passing):
            path = order[index]
            score[path] = skipped[path]
            for j in range(s if 0 < regime[path] < regimes and h > 0 and score[path] > -np.inf else 0):
                (mean, p), bend = _load(w, (path * s + j) * _SIZE), bends[regime[path]]
                _store(
                    w, (path * s + j) * _SIZE, mean, widened(p, h, bend * tables[j, UNIT, i] ** 2, 0.0, 0.0)
                )

        least = top - BEAM
        while True:  # drop the paths below `least`, and raise it until there is room for the next row's
            index = 0
            while index < live:
                leader = order[index] if score[order[index]] >= top else leader
                if score[order[index]] < least:
                    live -= 1
                    order[index], order[live] = order[live], order[index]
                else:
                    index += 1
            if live <= room - slots:
                break
            if not least < top - 1e-3:  # all that are left tie
                live, leader = room - slots, order[0]
                break
            least += (top - least) / 8

    last = node[leader]
    while last >= 0:
        i, slot = last >> _BITS, last & ((1 << _BITS) - 1)
        states[i], last = max(slot - calm + 1, 0), parents[i, slot]
    return score[leader]


def run(
    model: tuple[Floats, Floats, Floats, Floats],
    bends: Floats,
    switches: Floats,
    outliers: tuple[Floats, Floats, Floats, Floats, float, float],
    is_thick: bool,
) -> tuple[Ints, Floats, float]:
    """Each row's state, the sizes (s, m) that its jump would have, and the path's log-likelihood."""
    (s, m), paths = model[-1].shape, THICK_PATHS if is_thick else PATHS
    slots, margins = paths + len(bends), np.full(len(bends) + 1, np.inf)
    # Page's rule: a rough path is needless once the calm one could turn rough and still be ahead.
    margins[1:-1] = PATIENCE[0] * bends[1:] ** (-1 / 3) + PATIENCE[1] - switches[0, 1:-1]
    room = REACH * paths + 2 * slots
    integers, sizes, states = np.zeros((4, room), np.int64), np.zeros((s, m)), np.full(m, -1)
    integers[0], integers[1] = np.arange(room), -1
    work = np.zeros(room * s * _SIZE), integers, np.zeros((4 + 2 * s, room)), np.empty((m, slots), np.int64)
    score = _search(*model, bends, switches, margins, *outliers, *work, sizes, states, s if s > 1 else None)
    return states, sizes, score
