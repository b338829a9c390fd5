"""Whether the points beside a line make it a curve, and not chance, a patch's edge or a row of clumps."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import rel_entr

from mewls._curves import ridge
from mewls._curves.cloud import Cloud
from mewls._curves.piece import Piece
from mewls._curves.polyline import squares, unit
from mewls._support.arrays import Floats, Ints, Mask

SLENDER = 25.0  # the least length of a curve, over its noise
MOST_CROWDING = 0.3  # beyond this a line winds to and fro over a patch
_PIECE_SURPRISE, _CURVE_SURPRISE = 10.0, 20.0  # nats; a piece needs less, since it may yet be linked
_LEAST_PURITY = 0.03  # nats a point, which a long enough walk gathers by luck
_PIECE_SLENDERNESS = 15.0  # a single clump is shorter
_SLENDERNESS_PER_ROUGHNESS = 150.0  # the rougher a line, the longer a row of clumps that looks like it
_MOST_TURNING, _MOST_ROUGHNESS = 0.4, 0.6  # those of a row of clumps
_STRAIGHT = 0.08  # turning below which lumps are dashes, since clumps do not line up so well
_MIDDLE = 1.7  # standard deviations; the strip that tells a normal ridge best from an even background
_WIDTH = 12**0.5  # standard deviations across an even strip
_CLEAR = 0.25  # nats of support a point; a ridge with empty flanks has twice as much
_MOST_TAKEN = 0.6  # beyond this share, a trace only follows what another has left over
_USUAL = 0.9  # the quantile of counts along a line, twice which is exceptional
_FLAT = 2.4  # a kurtosis halfway between that of an even strip, 1.8, and that of a normal ridge


@dataclass(frozen=True)
class Support:
    """How well the free points bear out a line."""

    count: float  # of points on it
    surprise: float  # in nats, against the hypothesis that it is no denser than its fuller flank
    purity: float  # the surprise per point
    slenderness: float  # length over noise
    turning: float  # radians per three standard deviations of length
    lumpiness: float  # the relative change of density over that length, beyond chance
    crowding: float  # the share of the line with another part of itself close by
    taken: float  # the share of the points on it that belong to other lines
    is_area: bool  # an evenly filled strip that is more points wide than it is widths long

    @property
    def is_piece(self) -> bool:
        """A row of clumps is a ridge too, but one that bends and swells on the scale of its own width."""
        roughness = self.turning + self.lumpiness
        is_even = self.turning < _MOST_TURNING and (self.turning <= _STRAIGHT or roughness < _MOST_ROUGHNESS)
        is_sure = self.surprise > _PIECE_SURPRISE and self.purity > _LEAST_PURITY
        is_own = self.taken < _MOST_TAKEN and self.crowding < MOST_CROWDING and not self.is_area
        return is_sure and is_even and is_own and self.slenderness > _least_slenderness(roughness)

    @property
    def is_clear(self) -> bool:
        return self.purity > _CLEAR

    @property
    def merit(self) -> float:
        """For ranking: thinness counts as much as points do, so that rails come before their ballast."""
        return self.purity * float(np.sqrt(self.count * min(self.slenderness, 3 * self.count)))

    @property
    def is_curve(self) -> bool:
        return self.surprise > _CURVE_SURPRISE and self.slenderness > SLENDER


def _least_slenderness(roughness: float) -> float:
    return max(_PIECE_SLENDERNESS, _SLENDERNESS_PER_ROUGHNESS * roughness)


def is_too_short(piece: Piece) -> bool:
    """Whether the line's shape alone shows that it cannot pass as a piece."""
    slenderness, turning, _ = _shape(piece)
    return slenderness < _least_slenderness(turning)


def _shape(piece: Piece) -> tuple[float, float, int]:
    """Slenderness, turning, and the number of stretches three standard deviations long."""
    slenderness = piece.line.length / piece.typical_noise
    cells = int(np.clip(slenderness / 3, 3, 100_000))
    sides = unit(np.diff(piece.line.at(np.linspace(0, piece.line.length, cells + 1)), axis=0))
    return slenderness, float(np.sqrt(squares(np.diff(sides, axis=0))).mean()), cells


def members(cloud: Cloud, piece: Piece) -> Ints:
    """The free points on `piece`."""
    limit = 3.5**2 + 3 * (cloud.codimension - 1)
    near, _, offsets = beside(cloud, piece, np.sqrt(limit), 0)
    return near[cloud.free[near] & (squares(offsets) < limit)]


def measure_support(cloud: Cloud, piece: Piece, sample: int = 1000) -> Support:
    """Measure the support for `piece`, on at least `sample` of its points."""
    line, noise = piece.line, piece.typical_noise
    level = cloud.level_for(piece.count, sample)
    near, along, offsets = beside(cloud, piece, ridge.FLANK, level)
    q = squares(offsets)
    on = cloud.free[near] & (q < ridge.CORE**2)
    stretch = along / max(20 * noise, 30 * line.length / (on.sum() + 1))
    surprise = _surprise(int(np.sum(on & (q < _MIDDLE**2))), offsets, stretch.astype(np.int64))

    surprise /= min(_dispersion(along[on], piece), _dispersion(along[q > ridge.CORE**2], piece))

    slenderness, turning, cells = _shape(piece)
    counts = _counts(along[on], cells, line.length)
    steps = np.diff(counts[1:-1] if cells > 6 else counts)
    by_chance = 2 * counts.mean() * (1 + 4 / np.sqrt(cells))
    lumpiness = np.sqrt(max(np.mean(steps**2) - by_chance, 0)) / (counts.mean() + 1e-9)
    crowding = float(crowded(piece)[1].mean())
    count = on.sum() * len(cloud) / cloud.size(level)
    is_area = _is_area(offsets[on], piece, count)
    purity = surprise / (int(on.sum()) + 1)
    taken = 1 - on.sum() / max(np.count_nonzero(q < ridge.CORE**2), 1)
    return Support(
        float(count), surprise, purity, slenderness, turning, float(lumpiness), crowding, taken, is_area
    )


def _counts(along: Floats, cells: int, length: float) -> Floats:
    """Points in each of equal stretches, winsorised: one stop on a track does not make it a row of clumps."""
    counts = np.histogram(along, cells, (0, length))[0]
    return np.minimum(counts, 2 * np.quantile(counts, _USUAL) + 2)


def _dispersion(along: Floats, piece: Piece) -> float:
    """The variance of counts along the line over their mean: the size of the clumps that points come in.

    Where both a ridge and its flanks are clumped, each clump is one piece of evidence, not each point.
    """
    cells = int(min(piece.line.length / (2 * ridge.CORE * piece.typical_noise), len(along) / 2))
    if cells < 4:
        return 1.0
    counts = _counts(along, cells, piece.line.length)
    return max(float(np.mean(np.diff(counts) ** 2) / (2 * counts.mean())), 1.0)


def _is_area(offsets: Floats, piece: Piece, count: float) -> bool:
    """The outline of a scanned corridor is no curve, though it is long and nothing lies beside it."""
    q, slenderness = squares(offsets), piece.line.length / piece.typical_noise
    points_across = np.sqrt(count * _WIDTH / slenderness)
    return bool(points_across > slenderness / _WIDTH and np.mean(q**2) < _FLAT * np.mean(q) ** 2)


def beside(cloud: Cloud, piece: Piece, width: float, level: int) -> tuple[Ints, Floats, Floats]:
    """The points out to `width` standard deviations, their arc lengths, and their offsets in that unit."""
    line = piece.line
    near = cloud.beside(line, width * float(np.quantile(piece.noise, 0.95)), level)
    along, offsets = line.project(cloud.points[near], piece.closed)
    noise = np.interp(along, line.stations, piece.noise)
    inside = np.abs(along - line.length / 2) < line.length / 2 + 2 * noise
    return near[inside], np.clip(along[inside], 0, line.length), (offsets / noise[:, None])[inside]


def crowded(piece: Piece) -> tuple[Floats, Mask]:
    """Even arc lengths, and at which of them another part of the line is close by.

    A line that winds to and fro over a patch has empty flanks only because its next pass takes them.
    """
    line = piece.line
    along = np.linspace(0, line.length, int(np.clip(line.length / piece.typical_noise, 10, 20_000)))
    marks, probes = line.at(along), along[:: 1 + len(along) // 1000]
    distances, others = KDTree(marks).query(line.at(probes), min(24, len(marks)))
    apart = np.abs(along[others] - probes[:, None])
    apart = np.minimum(apart, line.length - apart) if piece.closed else apart
    is_close = distances < 5.5 * np.interp(probes, line.stations, piece.noise)[:, None]
    return probes, (is_close & (apart > 2 * distances + along[1] / 2)).any(axis=1)


def _surprise(middle: int, offsets: Floats, stretch: Ints) -> float:
    """Each stretch has its own fuller side, since a trace may skirt one patch after another."""
    q, surprise = squares(offsets), 0.0
    for outer in (3.5, ridge.FLANK):
        flank = (q >= _MIDDLE**2) & (q < outer**2)
        lean = np.column_stack([np.bincount(stretch[flank], axis) for axis in unit(offsets[flank]).T])
        side = (flank.sum() + np.sqrt(squares(lean.astype(float))).sum()) / 2
        chance, total = 2 * _MIDDLE / (_MIDDLE + outer), middle + side
        if middle > chance * total:
            surprise = max(surprise, rel_entr(middle, chance * total) + rel_entr(side, (1 - chance) * total))
    return float(surprise)
