"""The best chain of rows that a smooth curve could pass through, by dynamic programming.

The spline's penalty is the prior of a curve whose acceleration takes a random walk, so a Kalman filter
gives the exact likelihood of any chain. Each row keeps the few best chains that end on it. Unlike a
reweighting, this is a global search: it leaves a wrong branch however long that branch looked good.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mewls._core.arrays import Floats, Ints, Mask
from mewls._core.jit import jit
from mewls._core.rows import Rows

RESTART = 12.0  # log-likelihood charged for leaving a chain and beginning another
BEAM = 40.0  # chains this far behind the best are dropped


@dataclass(frozen=True, eq=False)
class Terrain:
    """What the tracker is to assume at each row."""

    variance: Floats  # (s, m), of the noise
    roughness: Floats  # (s, m), variance gained by the acceleration per unit of x
    reward: Floats  # (m,), log of the inliers' share over the outliers' density
    reach: int  # rows to look back
    chains: int  # chains kept per row


def track(rows: Rows, terrain: Terrain, pieces: Floats, both_ways: bool = True) -> tuple[Mask, float]:
    """The rows of the best chain and its log-likelihood gain. A chain starts afresh at each of `pieces`."""
    variance = terrain.variance if rows.prior is None else terrain.variance / rows.prior
    variance = np.maximum(variance, 1e-10)  # below this the filter's subtractions lose their digits
    chosen, total = np.zeros(len(rows), bool), 0.0
    for start, stop in pairwise(np.unique([0, *np.searchsorted(rows.x, pieces), len(rows)])):
        part = slice(start, stop)
        x, y, noise, walk = rows.x[part], rows.y[:, part], variance[:, part], terrain.roughness[:, part]
        chain, gain = _run(x, y, noise, walk, terrain.reward[part], terrain)
        if both_ways:  # a filter needs some rows to lock on, so run back from where it has
            bonus = np.zeros(stop - start)
            bonus[chain[:8]] = 2.0
            reward = (terrain.reward[part] + bonus)[::-1]
            back, other = _run(-x[::-1], y[:, ::-1], noise[:, ::-1], walk[:, ::-1], reward, terrain)
            back = stop - start - 1 - back
            other -= bonus[back].sum()
            chain, gain = (back, other) if other > gain - 3 else (chain, gain)
        chosen[start + chain], total = True, total + gain
    return chosen, total


def _run(
    x: Floats, y: Floats, variance: Floats, roughness: Floats, reward: Floats, terrain: Terrain
) -> tuple[Ints, float]:
    """The best chain's rows, last first, and its gain."""
    (s, m), chains = y.shape, terrain.chains
    spread = np.maximum(4.0, 25 * variance)  # of the curve's values; the scaled data have about 1
    scale = np.minimum((spread / roughness) ** 0.2, max(x[-1] - x[0], 1e-9) / 4)  # over which it bends
    inputs = np.stack([y, variance, roughness, spread, scale], axis=2).transpose(1, 0, 2).copy()
    score, parent, chain = np.full(m * chains, -np.inf), np.empty(m * chains, np.int64), np.empty(m, np.int64)
    state = np.empty((m * chains, s, 9))
    length = _search(x.copy(), inputs, reward.copy(), terrain.reach, chains, score, parent, state, chain)
    return chain[:length], float(score[chain[0] * chains])


@jit
def _search(
    x: Floats,
    inputs: Floats,  # (m, s, 5): value, noise variance, roughness, prior variance and length scale
    reward: Floats,
    reach: int,
    chains: int,
    score: Floats,  # per node; node `row * chains` is the row's best
    parent: Ints,  # the node before; -2 - node where the chain restarts after it
    state: Floats,  # (nodes, s, 9): value, slope, acceleration, and their covariances
    chain: Ints,
) -> int:
    s, leader, lead = inputs.shape[1], -1, -np.inf
    for i in range(len(x)):
        first, last = i * chains, i * chains + chains - 1
        base, fresh, tightest = reward[i] - s * 0.9189385, 1.0, 1.0
        for j in range(s):
            fresh, tightest = fresh * inputs[i, j, 3], tightest * inputs[i, j, 1]
        most = base - 0.5 * np.log(tightest)
        # Only a chain that has died out may be followed by another: a live one must not hop to a rival.
        may_restart = lead > RESTART and leader // chains < i - reach
        score[first] = base - 0.5 * np.log(fresh) + (lead - RESTART if may_restart else 0.0)
        parent[first] = -2 - leader if may_restart else -1

        for back in range(1, min(reach, i) + 2):
            row = i - back
            if back > min(reach, i):  # the best chain so far may skip any number of rows
                row = leader // chains
                if leader < 0 or row >= i - reach:
                    break
            h, found, best = x[i] - x[row], -1, max(score[last], lead - BEAM)
            for node in range(row * chains, row * chains + chains):
                if score[node] + most <= best:
                    break
                q, volume = 0.0, 1.0
                for j in range(s):
                    z, walk = state[node, j], max(inputs[i, j, 2], inputs[row, j, 2])
                    e = inputs[i, j, 0] - z[0] - h * (z[1] + 0.5 * h * z[2])
                    v = z[3] + h * (
                        2 * z[4] + h * (z[5] + z[6] + h * (z[7] + h * (z[8] / 4 + h * walk / 20)))
                    )
                    v = max(v, 0.0) + inputs[i, j, 1]
                    q, volume = q + e * e / v, volume * v
                if score[node] + most - q / 2 > best:
                    total = score[node] + base - (q + np.log(volume)) / 2
                    if total > best:
                        found, best = node, total
            if found >= 0:  # one chain from each earlier row, so that those kept differ
                slot = last
                while slot > first and score[slot - 1] < best:
                    score[slot], parent[slot], slot = score[slot - 1], parent[slot - 1], slot - 1
                score[slot], parent[slot] = best, found

        for node in range(first, last + 1):
            if score[node] == -np.inf:
                break
            for j in range(s):
                new, value, noise = state[node, j], inputs[i, j, 0], inputs[i, j, 1]
                if parent[node] < 0:
                    slope = inputs[i, j, 3] / inputs[i, j, 4] ** 2
                    new[0], new[1], new[2], new[3], new[4], new[5] = value, 0.0, 0.0, noise, 0.0, 0.0
                    new[6], new[7], new[8] = slope, 0.0, slope / inputs[i, j, 4] ** 2
                    continue
                row = parent[node] // chains
                z, h, walk = state[parent[node], j], x[i] - x[row], max(inputs[i, j, 2], inputs[row, j, 2])
                pp = z[3] + h * (2 * z[4] + h * (z[5] + z[6] + h * (z[7] + h * (z[8] / 4 + h * walk / 20))))
                pv = z[4] + h * (z[5] + z[6] + h * (1.5 * z[7] + h * (z[8] / 2 + h * walk / 8)))
                pa = z[5] + h * (z[7] + h * (z[8] / 2 + h * walk / 6))
                vv = z[6] + h * (2 * z[7] + h * (z[8] + h * walk / 3))
                va, aa = z[7] + h * (z[8] + h * walk / 2), z[8] + h * walk
                gain = 1 / (max(pp, 0.0) + noise)
                e = (value - z[0] - h * (z[1] + 0.5 * h * z[2])) * gain
                new[0], new[1], new[2] = value - noise * e, z[1] + h * z[2] + pv * e, z[2] + pa * e
                new[3], new[4], new[5] = pp * noise * gain, pv * noise * gain, pa * noise * gain
                new[6], new[7], new[8] = vv - pv * pv * gain, va - pv * pa * gain, aa - pa * pa * gain
        if score[first] > lead:
            leader, lead = first, score[first]

    length, node = 0, leader
    while node >= 0:
        chain[length], length = node // chains, length + 1
        node = parent[node] if parent[node] >= -1 else -2 - parent[node]
    return length
