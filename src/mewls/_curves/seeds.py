"""Places where points crowd along a short arc, sought at every scale.

Around each of a few hundred points, arcs through it are tried as the middle of strips of many widths.
A strip scores by how unlikely its count would be if it were no denser than the fuller of its two
flanks, so neither a blob nor the edge of a patch is a seed.
"""

from dataclasses import dataclass

import numpy as np

from mewls._curves.cloud import Cloud
from mewls._curves.piece import Piece
from mewls._curves.polyline import TINY
from mewls._inputs.rows import scramble
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.jit import jit
from mewls._support.quick import binary_exponent

TRIES = ((16, 120), (64, 240), (256, 90))  # neighbours, and places tried at each level
ARCS = 64  # tried at each place, through one or two of its neighbours
WIDTHS = 20  # of strips about each arc; each is the last over sqrt(2)
WEAK, STRONG = 7.0, 15.0  # log likelihood ratios, in nats: worth a trace, and beyond doubt
RESOLUTION = 0.3  # the least noise of a curve, in point spacings, or a grid's rows would be curves
_SURVEYED = 16  # one point in so many is checked for lying on a line with its neighbours
_SURVEY_FROM = 20_000  # points; in a smaller cloud the random places miss no curve
_LINE_POINTS = 7  # those neighbours
_LINEAR = 0.97  # the share of their variance that lies along a line
_BATCH = 40_000  # points surveyed at once, and at least
_MIN_RESOLUTION = 0.08  # the same in spacings along the curve, where points are much closer than that
_SEED_VERTICES = 9  # that draw a seed's arc
_COARSEST = 40  # points in the sparsest level that is searched
_SALT_PER_PASS, _SALT_BITS = 1000, 20  # keep the random draws of different passes and sizes apart

# The places are drawn from a pool, by the distance to a neighbour.
_MAX_FREE, _POOL_PER_PLACE = 1 << 18, 8  # points from which the pool is drawn, and its size
_DENSITY_NEIGHBOUR = 12  # that neighbour's rank
_WINSORISED = (0.005, 0.995)  # quantiles of the distance, so that no wild point takes all the draws
_MIN_DISTANCE = 1e-100  # keeps its inverse square finite

# A place's neighbours are scaled to the unit ball.
_SPACING_NEIGHBOURS = 9  # those that give the point spacing
_MAX_RADIUS = 3  # times the median distance; in a small cloud the farthest may be outliers
_DRAW_STEPS = 1024  # the fineness of the draws that choose an arc's neighbours
_NEAR_SHARE = 0.2  # of the neighbours, which are too near to give an arc its direction
_HALF_WIDTH = 1.5  # of the best strip, in standard deviations of a normal ridge
_BANDWIDTH = 0.8  # of a seed, so that its first window lies within the ball
_MAX_BEND_SQUARED = 0.6  # of half the curvature; a tighter circle turns back inside the ball
_MAX_ALONG = 0.9  # beyond this the ball's edge cuts off a strip's flanks
_WIDEST = 0.5  # the half width of strip 0; strip k is narrower by sqrt(2)^k
_WIDENINGS = 2.0 ** (np.arange(WIDTHS) / 2)  # those factors
_CHANCES = 2 / (1 + _WIDENINGS)  # that an even point is in a strip, and not in one flank so much wider
_MIN_CORE = 4  # points in a strip, besides those that define its arc
_FLANKS, _NEAR_FLANKS = 6, 4  # the next wider strips that one is tested against, and the near ones of those
_NEAR_LOG_RATIO = 11.0  # a strip so sure against its near flanks beats any wider, which may hold two curves
_PRECEDENCE = 1000.0  # more than any score, so that width then decides
_EMPTY = 1e-9  # keeps the logarithm of an empty flank's count finite


@dataclass(frozen=True)
class Seed:
    """An arc through the cloud's point `index`."""

    index: int
    level: int
    tangent: Floats
    bend: Floats  # half the curvature vector
    noise: float  # the points' standard deviation across the arc
    density: float  # points per unit length
    bandwidth: float  # half the arc's length
    resolution: float  # the least noise, times the density
    score: float

    def as_piece(self, cloud: Cloud) -> Piece:
        """The arc itself."""
        along = np.linspace(-self.bandwidth, self.bandwidth, _SEED_VERTICES)[:, None]
        vertices = cloud.points[self.index] + along * self.tangent + along**2 * self.bend
        return Piece.even(vertices, self.noise, self.bandwidth, 2 * self.bandwidth * self.density)


class Seeder:
    """Draws seeds from a cloud's free points."""

    def __init__(self, cloud: Cloud) -> None:
        self._cloud, self._on_lines = cloud, _on_lines(cloud)

    def seeds(self, number: int) -> list[Seed]:
        """Seeds, best first. Each pass, by its `number`, tries other places."""
        cloud, seeds = self._cloud, []
        for level in range(cloud.level_for(len(cloud), _COARSEST) + 1):
            for neighbours, count in TRIES:
                size = cloud.size(level)
                if size >= neighbours / 2 and (neighbours > TRIES[0][0] or level == 0):
                    places = _places(cloud, level, count, number * _SALT_PER_PASS + neighbours)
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
    free = np.flatnonzero(cloud.free[: min(cloud.size(level), _MAX_FREE)])
    if len(free) <= count:
        return free
    pool = np.unique(free[scramble(np.arange(_POOL_PER_PLACE * count) + (salt << _SALT_BITS)) % len(free)])
    distance = cloud.tree(level).query(cloud.points[pool], [_DENSITY_NEIGHBOUR])[0][:, 0]
    distance = np.clip(distance, *np.quantile(distance, _WINSORISED)) + _MIN_DISTANCE
    share = np.cumsum(1 / len(pool) + distance / distance.sum() + distance**-2 / (distance**-2).sum())
    return np.unique(pool[np.searchsorted(share, (np.arange(count) + 0.5) * share[-1] / count)])


def _seeds_at(cloud: Cloud, places: Ints, level: int, neighbours: int) -> list[Seed]:
    if not len(places):
        return []
    tree, size = cloud.tree(level), cloud.points.shape[1]
    radii, near = tree.query(cloud.points[places], neighbours)
    spacing = np.median(tree.query(cloud.points[near[:, :_SPACING_NEIGHBOURS]], [2])[0][..., 0], axis=1)
    radius = np.minimum(radii[:, -1], _MAX_RADIUS * radii[:, neighbours // 2]) + TINY
    offsets = np.zeros((len(places), 3, neighbours))
    for axis, values in enumerate(cloud.points.T):
        offsets[:, axis] = (values[near] - values[places, None]) / radius[:, None]
    draws = (scramble(np.arange(2 * ARCS)) % _DRAW_STEPS / _DRAW_STEPS).reshape(ARCS, 2)
    pairs = (neighbours * (_NEAR_SHARE + (1 - _NEAR_SHARE) * draws)).astype(np.int64)
    found = np.zeros((len(places), 9))
    _best_arcs(offsets, cloud.free[near], pairs, _HALF_WIDTH * RESOLUTION * spacing / radius, found)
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
                noise=width * radius[i] / _HALF_WIDTH,
                density=thinned * len(cloud) / cloud.size(level),
                bandwidth=_BANDWIDTH * radius[i],
                resolution=float(np.clip(RESOLUTION * spacing[i] * thinned, _MIN_RESOLUTION, RESOLUTION)),
                score=score,
            )
        )
    return seeds


@jit
def _best_arcs(offsets: Floats, free: Mask, pairs: Ints, thinnest: Floats, found: Floats) -> None:
    """For each place: score, half width and count of the best strip, then its tangent and bend.

    Offsets, (places, 3, neighbours), lie in the unit ball. Inversion, v / |v|^2, turns every circle through
    the place into a line.
    """
    sums, size = np.zeros((WIDTHS, 5)), offsets.shape[2]  # count, free count, and resultant of directions
    strips, across = np.empty(size, np.int64), np.empty((3, size))
    for place in range(len(offsets)):
        v, best = offsets[place], 0.0
        for arc in range(len(pairs)):
            i, j = pairs[arc, 0], pairs[arc, 1]
            if not (free[place, i] and free[place, j]):
                continue
            a = 1.0 / (v[0, i] ** 2 + v[1, i] ** 2 + v[2, i] ** 2)
            b = 1.0 / (v[0, j] ** 2 + v[1, j] ** 2 + v[2, j] ** 2) if arc % 2 and i != j else 0.0
            tx, ty, tz = a * v[0, i] - b * v[0, j], a * v[1, i] - b * v[1, j], a * v[2, i] - b * v[2, j]
            norm = 1.0 / np.sqrt(tx * tx + ty * ty + tz * tz)
            tx, ty, tz = tx * norm, ty * norm, tz * norm
            along = v[0, i] * tx + v[1, i] * ty + v[2, i] * tz
            kx, ky, kz = a * (v[0, i] - along * tx), a * (v[1, i] - along * ty), a * (v[2, i] - along * tz)
            if not kx * kx + ky * ky + kz * kz < _MAX_BEND_SQUARED:
                continue

            for n in range(size):  # with no branches, so that it is vectorised
                x, y, z = v[0, n], v[1, n], v[2, n]
                along, square = x * tx + y * ty + z * tz, x * x + y * y + z * z
                x, y = x - along * tx - square * kx, y - along * ty - square * ky
                z = z - along * tz - square * kz
                square = x * x + y * y + z * z
                narrowest = min(-1 - binary_exponent(square / _WIDEST**2), WIDTHS - 1)  # strip around it
                strips[n] = WIDTHS if (narrowest < 0) | (abs(along) > _MAX_ALONG) else narrowest
                norm = 1.0 / np.sqrt(square + TINY)
                across[0, n], across[1, n], across[2, n] = x * norm, y * norm, z * norm
            strips[0] = strips[i] = strips[j if b > 0 else i] = WIDTHS  # which stands for none
            for k in range(WIDTHS):
                sums[k, 0] = sums[k, 1] = sums[k, 2] = sums[k, 3] = sums[k, 4] = 0.0
            for n in range(size):
                strip = np.uint64(strips[n])
                if strip < WIDTHS:
                    sums[strip, 0] += 1.0
                    sums[strip, 1] += free[place, n]
                    for axis in range(3):
                        sums[strip, 2 + axis] += across[axis, n]

            core = 0.0
            for k in range(WIDTHS - 1, 1, -1):
                core += sums[k, 1]
                width = _WIDEST / _WIDENINGS[k]
                if core < _MIN_CORE or width < thinnest[place]:
                    continue
                flank = x = y = z = score = near_score = 0.0
                for out in range(1, min(k, _FLANKS) + 1):
                    flank, chance = flank + sums[k - out, 0], _CHANCES[out]
                    x, y, z = x + sums[k - out, 2], y + sums[k - out, 3], z + sums[k - out, 4]
                    side = (flank + np.sqrt(x * x + y * y + z * z)) / 2
                    total = core + side
                    excess = core - chance * total  # chi-squared bounds the ratio, and needs no logarithm
                    if out > 1 and excess > 0 and excess * excess > WEAK * total * chance * (1.0 - chance):
                        log_ratio = core * np.log(core / (chance * total))
                        log_ratio += side * np.log((side + _EMPTY) / ((1.0 - chance) * total))
                        score = max(score, log_ratio)
                        near_score = score if out <= _NEAR_FLANKS else near_score
                priority = _PRECEDENCE * k + score if near_score >= _NEAR_LOG_RATIO else score
                if priority > best:
                    best, row = priority, found[place]
                    row[0], row[1], row[2] = score, width, core + 2
                    row[3], row[4], row[5], row[6], row[7], row[8] = tx, ty, tz, kx, ky, kz
