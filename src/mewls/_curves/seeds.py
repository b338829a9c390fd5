"""Places where points crowd along a short arc, sought at every scale.

Around each of a few hundred points, arcs through it are tried as the middle of strips of many widths.
A strip scores by how unlikely its count would be if it were no denser than the fuller of its two
flanks, so neither a blob nor the edge of a patch is a seed.
"""

from dataclasses import dataclass

import numpy as np

from mewls._curves.cloud import Cloud
from mewls._curves.piece import Piece
from mewls._inputs.rows import scramble
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.jit import jit

TRIES = ((16, 120), (64, 240), (256, 90))  # neighbours, and places tried at each level
ARCS = 64
WIDTHS = 20  # each is the last over sqrt(2)
WEAK, STRONG = 7.0, 15.0  # scores, in nats
RESOLUTION = (
    0.3  # no curve is taken to be thinner than this many point spacings, or a grid's rows would be curves
)
_SURVEYED = 16  # one point in so many is checked for lying on a line with its neighbours
_SURVEY_FROM = 20_000  # points; in a smaller cloud the random places miss no curve
_LINE_POINTS = 7  # those neighbours
_LINEAR = 0.97  # the share of their variance that lies along a line
_BATCH = 40_000  # points surveyed at once, and at least


@dataclass(frozen=True)
class Seed:
    """An arc through the cloud's point `index`."""

    index: int
    level: int
    tangent: Floats
    bend: Floats  # half the curvature vector
    noise: float  # the points' standard deviation across the arc
    density: float  # points per unit length
    reach: float  # half the arc's length
    resolution: float  # the least noise, times the density
    score: float

    def as_piece(self, cloud: Cloud) -> Piece:
        """The arc itself."""
        along = np.linspace(-self.reach, self.reach, 9)[:, None]
        vertices = cloud.points[self.index] + along * self.tangent + along**2 * self.bend
        return Piece.even(vertices, self.noise, self.reach, 2 * self.reach * self.density)


class Seeder:
    """Draws seeds from a cloud's free points."""

    def __init__(self, cloud: Cloud) -> None:
        self._cloud, self._on_lines = cloud, _on_lines(cloud)

    def seeds(self, number: int) -> list[Seed]:
        """Seeds, best first. Each pass, by its `number`, tries other places."""
        cloud, seeds = self._cloud, []
        for level in range(cloud.level_for(len(cloud), 40) + 1):
            for neighbours, count in TRIES:
                size = cloud.size(level)
                if size >= neighbours / 2 and (neighbours > 16 or level == 0):
                    places = _places(cloud, level, count, number * 1000 + neighbours)
                    seeds += _seeds_at(cloud, places, level, min(neighbours, size))
        on_lines = self._on_lines[cloud.free[self._on_lines]]
        for neighbours, count in TRIES[:2]:
            places = np.roll(on_lines, -number * count)[:count]
            seeds += _seeds_at(cloud, places, 0, neighbours)
        # Two close curves look like one at a coarser scale, so among sure seeds the thinnest go first.
        return sorted(seeds, key=lambda seed: (0, seed.noise) if seed.score >= STRONG else (1, -seed.score))


def _on_lines(cloud: Cloud) -> Ints:
    """Points whose neighbours lie along a line. A wire is too small a share of a scan to be hit at random."""
    found = [np.zeros(0, np.int64)]
    surveyed = min(max(len(cloud) // _SURVEYED, _BATCH), len(cloud)) if len(cloud) >= _SURVEY_FROM else 0
    for start in range(0, surveyed, _BATCH):
        places = np.arange(start, min(start + _BATCH, surveyed))
        near = cloud.points[cloud.tree(0).query(cloud.points[places], _LINE_POINTS)[1]]
        near -= near.mean(axis=1, keepdims=True)
        variances = np.linalg.eigvalsh(near.transpose(0, 2, 1) @ near)
        found.append(places[variances[:, -1] > _LINEAR * variances.sum(axis=1)])
    return np.concatenate(found)


def _places(cloud: Cloud, level: int, count: int, salt: int) -> Ints:
    """Free points, drawn evenly, from sparse parts (a lone wire) and from dense ones (a faint ridge)."""
    free = np.flatnonzero(cloud.free[: min(cloud.size(level), 1 << 18)])
    if len(free) <= count:
        return free
    pool = np.unique(free[scramble(np.arange(8 * count) + (salt << 20)) % len(free)])
    room = cloud.tree(level).query(cloud.points[pool], [12])[0][:, 0]
    room = np.clip(room, *np.quantile(room, [0.005, 0.995])) + 1e-100
    share = np.cumsum(1 / len(pool) + room / room.sum() + room**-2 / (room**-2).sum())
    return np.unique(pool[np.searchsorted(share, (np.arange(count) + 0.5) * share[-1] / count)])


def _seeds_at(cloud: Cloud, places: Ints, level: int, neighbours: int) -> list[Seed]:
    if not len(places):
        return []
    tree, size = cloud.tree(level), cloud.points.shape[1]
    radii, near = tree.query(cloud.points[places], neighbours)
    spacing = np.median(tree.query(cloud.points[near[:, :9]], [2])[0][..., 0], axis=1)
    # In a small cloud the farthest neighbours may be strays; they should not set the scale.
    radius = np.minimum(radii[:, -1], 3 * radii[:, neighbours // 2]) + 1e-300
    offsets = np.zeros((len(places), neighbours, 3))
    offsets[..., :size] = (cloud.points[near] - cloud.points[places, None]) / radius[:, None, None]
    draws = (scramble(np.arange(2 * ARCS)) % 1024 / 1024).reshape(ARCS, 2)
    pairs = (neighbours * (0.2 + 0.8 * draws)).astype(np.int64)
    found = np.zeros((len(places), 9))
    _best_arcs(offsets, cloud.free[near], pairs, 1.5 * RESOLUTION * spacing / radius, found)
    seeds = []
    for i in np.flatnonzero(found[:, 0] >= WEAK):
        score, width, count = found[i, :3]
        thinned = count / (2 * radius[i])
        seeds.append(
            Seed(
                index=int(places[i]),
                level=level,
                tangent=found[i, 3 : 3 + size],
                bend=found[i, 6 : 6 + size] / radius[i],
                noise=width * radius[i] / 1.5,
                density=thinned * len(cloud) / cloud.size(level),
                reach=0.8 * radius[i],
                resolution=float(np.clip(RESOLUTION * spacing[i] * thinned, 0.08, RESOLUTION)),
                score=score,
            )
        )
    return seeds


@jit
def _best_arcs(offsets: Floats, free: Mask, pairs: Ints, thinnest: Floats, found: Floats) -> None:
    """For each place: score, half width and count of the best strip, then its tangent and bend.

    Offsets lie in the unit ball. Inversion, v / |v|^2, turns every circle through the place into a line.
    """
    counts, own, lean = np.zeros(WIDTHS + 1), np.zeros(WIDTHS + 1), np.zeros((WIDTHS + 1, 3))
    for place in range(len(offsets)):
        v, best = offsets[place], 0.0
        for arc in range(len(pairs)):
            i, j = pairs[arc, 0], pairs[arc, 1]
            if not (free[place, i] and free[place, j]):
                continue
            a = 1.0 / (v[i, 0] ** 2 + v[i, 1] ** 2 + v[i, 2] ** 2)
            b = 1.0 / (v[j, 0] ** 2 + v[j, 1] ** 2 + v[j, 2] ** 2) if arc % 2 and i != j else 0.0
            tx, ty, tz = a * v[i, 0] - b * v[j, 0], a * v[i, 1] - b * v[j, 1], a * v[i, 2] - b * v[j, 2]
            norm = 1.0 / np.sqrt(tx * tx + ty * ty + tz * tz)
            tx, ty, tz = tx * norm, ty * norm, tz * norm
            along = v[i, 0] * tx + v[i, 1] * ty + v[i, 2] * tz
            kx, ky, kz = a * (v[i, 0] - along * tx), a * (v[i, 1] - along * ty), a * (v[i, 2] - along * tz)
            if not kx * kx + ky * ky + kz * kz < 0.6:
                continue

            for k in range(WIDTHS + 1):
                counts[k] = own[k] = lean[k, 0] = lean[k, 1] = lean[k, 2] = 0.0
            for n in range(1, len(v)):
                x, y, z = v[n, 0], v[n, 1], v[n, 2]
                along, square = x * tx + y * ty + z * tz, x * x + y * y + z * z
                if n == i or (n == j and b > 0) or abs(along) > 0.9:
                    continue
                x, y, z = (
                    x - along * tx - square * kx,
                    y - along * ty - square * ky,
                    z - along * tz - square * kz,
                )
                square, k, limit = x * x + y * y + z * z, -1, 0.25
                while square < limit and k < WIDTHS - 1:  # strip k has the squared half width 0.25 / 2^k
                    k, limit = k + 1, limit / 2
                if k >= 0:
                    norm = 1.0 / np.sqrt(square + 1e-300)
                    counts[k] += 1.0
                    own[k] += 1.0 if free[place, n] else 0.0
                    lean[k, 0] += x * norm
                    lean[k, 1] += y * norm
                    lean[k, 2] += z * norm

            core = 0.0
            for k in range(WIDTHS - 1, 1, -1):
                core += own[k]
                width = 0.5 * 0.5 ** (k / 2)
                if core < 4 or width < thinnest[place]:
                    continue
                flank = x = y = z = score = tight = 0.0
                for out in range(1, min(k, 6) + 1):
                    flank += counts[k - out]
                    x, y, z = x + lean[k - out, 0], y + lean[k - out, 1], z + lean[k - out, 2]
                    side = (flank + np.sqrt(x * x + y * y + z * z)) / 2
                    chance = 2.0 / (1.0 + 2.0 ** (out / 2))
                    total = core + side
                    excess = core - chance * total  # chi-squared bounds the surprise, and needs no logarithm
                    if out > 1 and excess > 0 and excess * excess > WEAK * total * chance * (1.0 - chance):
                        surprise = core * np.log(core / (chance * total))
                        surprise += side * np.log((side + 1e-9) / ((1.0 - chance) * total))
                        score = max(score, surprise)
                        tight = score if out <= 4 else tight
                # A strip that is sure against its near flanks beats any wider one, which may hold two curves.
                merit = 1000.0 * k + score if tight >= WEAK + 4 else score
                if merit > best:
                    best, row = merit, found[place]
                    row[0], row[1], row[2] = score, width, core + 2
                    row[3], row[4], row[5], row[6], row[7], row[8] = tx, ty, tz, kx, ky, kz
