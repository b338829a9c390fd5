"""The likeliest path of a switching state-space model, by beam search with one Kalman filter a path.

At each row a path either takes the row as an inlier or passes it by as an outlier. Between rows the curve
is in one of several regimes of roughness, or it jumps. Unlike reweighting, this is a global search: it
leaves a wrong branch however long that branch looked good.
"""

import numpy as np

from mewls._automatic.kalman import FLOOR, NOISE, SCALE, SHIFT, STEP, VALUE, aligned
from mewls._automatic.states import CORE, LEVEL, SHARPEST, WANDER, bend, combine, decay, predict, update
from mewls._support.arrays import Floats, Ints
from mewls._support.jit import jit

UNIT = 6  # the row of the table that holds the usual standard deviation of a prediction's error
JUMP_VARIANCE = 1e4  # of the level after a jump, in the prediction's variances: all that it knew is lost
LEAST_JUMP = 3.0  # deviations
PATCH = 25.0  # an outlier beyond so many UNITs makes the next row likelier to be one of like size
BEAM = 20.0  # paths this far behind the best, in log-likelihood, are dropped
PATHS, THICK_PATHS = 1, 4  # calm paths kept for each row, and where outliers are thick
REACH = 16  # there is room for so many rows' paths to stay alive
SLACK = 5.0  # a row that fits a path better than an outlier would, by this much, is not passed by


@jit
def _search(
    tables: Floats,  # (s, 10, m)
    strengths: Floats,  # (s, 7)
    bends: Floats,  # (regimes,), variance that the slope gains in a unit step, over UNIT^2; the first is 0
    switches: Floats,  # (regimes + 1, regimes + 1), log probabilities; the last state is a jump
    density: Floats,  # this and the next three are the fields of `switching.Outliers`
    echo: Floats,
    clutter: Floats,
    persistence: float,
    w: Floats,  # work: a state for each path and component, and one more row
    integers: Ints,  # work, (4, room)
    floats: Floats,  # work, (4 + 3 s, room)
    parents: Ints,  # work, (m, slots): a calm slot for each of several paths, the other regimes, a jump
    sizes: Floats,  # out, (m, s): of the jumps
    states: Ints,  # out, (m,): each row's regime, `regimes` for a jump, or -1 for an outlier
) -> float:
    (m, slots), s, regimes = parents.shape, len(tables), len(bends)
    calm, room, gain, size = slots - regimes, floats.shape[1], len(w) - 1, np.int64(CORE)
    # The live paths are the first `live` entries of `order`, which index these and `filters`.
    order, node, regime, source = integers[0], integers[1], integers[2], integers[3]
    score, skipped, best = floats[0], floats[1], floats[2]
    missed = floats[3]  # the squared distance of the row before, if it was passed by
    errors, variances, decays = floats[4 : 4 + s].T, floats[4 + s : 4 + 2 * s].T, floats[4 + 2 * s :]
    known, live, leader = np.inf, 1, 0

    for i in range(m):
        h, volume = tables[0, STEP, i], 1.0
        for j in range(s):
            volume *= tables[j, UNIT, i]
            if h != known:
                own = decay(h if h >= 0 else 1e3 * strengths[j, 3], strengths[j, 3])
                decays[j, 0], decays[j, 1], decays[j, 2], decays[j, 3] = own
        known, log_volume, top = h, np.log(volume), -np.inf
        for slot in range(slots):
            best[slot] = -np.inf

        for index in range(live):
            path, distance, from_echo = order[index], 0.0, 0.0
            for j in range(s):
                at, scale, noise = (
                    (path * s + j) * CORE,
                    tables[j, SCALE, i],
                    tables[j, NOISE, i] + tables[j, FLOOR, i],
                )
                own = decays[j, 0], decays[j, 1], decays[j, 2], decays[j, 3]
                rates = scale * strengths[j, 0], scale * strengths[j, 1], scale * strengths[j, 2]
                predict(w, at, size, h, own, *rates, noise, strengths[j, 4], strengths[j, 5], strengths[j, 6])
                w[at + LEVEL, CORE] += tables[j, SHIFT, i] if h < 0 else 0.0
                errors[path, j] = error = tables[j, VALUE, i] - w[at + LEVEL, CORE] - w[at + WANDER, CORE]
                variances[path, j] = (
                    max(w[at, LEVEL] + 2 * w[at, WANDER] + w[at + WANDER, WANDER], 0.0) + noise
                )
                distance += (error / tables[j, UNIT, i]) ** 2
                from_echo += ((error - echo[j]) / tables[j, UNIT, i]) ** 2

            # As an outlier. Beyond the table the density falls as if every scale were equally likely.
            place = np.log2(max(distance, 1.0))
            outlier = density[int(s == 1 and errors[path, 0] > 0), min(int(place), density.shape[1] - 1)]
            outlier -= s * np.log(2.0) / 2 * max(place - density.shape[1], 0.0)
            if missed[path] > PATCH**2:
                alike = (
                    persistence - (s * np.log(2 * np.pi * missed[path] / s) + s * distance / missed[path]) / 2
                )
                outlier = max(outlier, alike)
            missed[path] = distance
            skipped[path] = score[path] + max(max(outlier, echo[s] - from_echo / 2) - log_volume, clutter[i])

            # As an inlier. Only the leader may leave the calm regime, since paths differ little before that.
            fitting, is_free = -np.inf, path == leader or regime[path] > 0
            for target in range(regimes + 1 if is_free and h > 0 else 1):
                total, q, product = score[path] + switches[regime[path], target], 0.0, 1.0
                for j in range(s):
                    extra = bends[target % regimes] * tables[j, UNIT, i] ** 2 * max(h, 0.0) ** 3 / 3
                    q += errors[path, j] ** 2 / (variances[path, j] + extra)
                    product *= variances[path, j] + extra
                if target == regimes and q < LEAST_JUMP**2 * s:
                    continue
                total -= (
                    np.log(product) + (q + s * np.log(2 * np.pi) if target < regimes else s * np.log(q))
                ) / 2
                fitting, slot = max(fitting, total), calm + target - 1
                if target == 0:  # one path from each earlier row, so that those kept differ
                    slot = 0
                    for other in range(calm):
                        if best[other] > -np.inf and node[source[other]] // slots == node[path] // slots:
                            slot = other
                            break
                        slot = other if best[other] < best[slot] else slot
                if total > best[slot]:
                    best[slot], source[slot] = total, path
            skipped[path] = skipped[path] if skipped[path] > fitting - SLACK else -np.inf
            top = max(top, fitting, skipped[path])

        passing = live
        for slot in range(slots):
            if best[slot] < top - BEAM:
                continue
            path, old, target = order[live], source[slot], max(slot - calm + 1, 0)
            live, parents[i, slot] = live + 1, node[old]
            score[path], node[path], regime[path], missed[path] = best[slot], i * slots + slot, target, 0.0
            for j in range(s):
                at, error, unit = (path * s + j) * CORE, errors[old, j], tables[j, UNIT, i] ** 2
                for row in range(CORE):
                    combine(w, at + row, 0.0, (old * s + j) * CORE + row, 1.0)
                if target == regimes:
                    sizes[i, j], w[at + LEVEL, CORE], error = error, w[at + LEVEL, CORE] + error, 0.0
                    w[at + LEVEL, LEVEL] += JUMP_VARIANCE * unit
                elif target:
                    bend(w, at, h, bends[target] * unit)
                combine(w, gain, 0.0, at + LEVEL, 1.0)
                combine(w, gain, 1.0, at + WANDER, 1.0)
                variance = (
                    max(w[gain, LEVEL] + w[gain, WANDER], 0.0) * (1 + 1 / SHARPEST)
                    + tables[j, NOISE, i]
                    + tables[j, FLOOR, i]
                )
                update(w, at, size, gain, error, (w[gain, LEVEL] + w[gain, WANDER] > 0) / variance)
        for index in range(passing):
            path = order[index]
            score[path] = skipped[path]
            for j in range(s if regime[path] % regimes and h > 0 else 0):
                bend(w, (path * s + j) * CORE, h, bends[regime[path]] * tables[j, UNIT, i] ** 2)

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
        states[last // slots] = max(last % slots - calm + 1, 0)
        last = parents[last // slots, last % slots]
    return score[leader]


def run(
    tables: Floats,
    strengths: Floats,
    bends: Floats,
    switches: Floats,
    outliers: tuple[Floats, Floats, Floats, float],
    is_thick: bool,
) -> tuple[Ints, Floats, float]:
    """Each row's state, the sizes (s, m) that its jump would have, and the path's log-likelihood."""
    (s, _, m), paths = tables.shape, THICK_PATHS if is_thick else PATHS
    slots = paths + len(bends)
    room = REACH * paths + 2 * slots
    integers, sizes, states = np.zeros((4, room), np.int64), np.zeros((m, s)), np.full(m, -1)
    integers[0], integers[1] = np.arange(room), -1
    work = aligned(room * s * CORE + 1, CORE + 1), integers, np.zeros((4 + 3 * s, room))
    score = _search(
        tables, strengths, bends, switches, *outliers, *work, np.empty((m, slots), np.int64), sizes, states
    )
    return states, sizes.T, score
