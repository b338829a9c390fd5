"""Whether the points beside a line make it a curve, and not chance, a patch's edge or a row of clumps."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import rel_entr

from mewls._curves import ridge
from mewls._curves.cloud import Cloud
from mewls._curves.piece import Piece
from mewls._curves.polyline import MAX_SAMPLES, squares, unit
from mewls._support.arrays import Floats, Ints, Mask

MIN_ASPECT = 25.0  # the least length of a curve, over its noise
MAX_SELF_CONTACT = 0.3  # beyond this a line winds to and fro over a patch
_PIECE_LOG_RATIO, _CURVE_LOG_RATIO = 10.0, 20.0  # nats; a piece needs less, since it may yet be linked
_ASPECT_PER_POINT = 3  # in ranking, a few points cannot show a curve to be any thinner than this
_MIN_PER_POINT = 0.03  # nats a point, which a long enough walk gathers by luck
_PIECE_ASPECT = 15.0  # a single clump is shorter
_ASPECT_PER_ROUGHNESS = 150.0  # the rougher a line, the longer a row of clumps that looks like it
_MAX_TURNING, _MAX_ROUGHNESS = 0.4, 0.6  # those of a row of clumps
_STRAIGHT = 0.08  # turning below which lumps are dashes, since clumps do not line up so well
_MIDDLE = 1.7  # standard deviations; the strip that tells a normal ridge best from an even background
_WIDTH = 12**0.5  # standard deviations across an even strip
_CLEAR = 0.25  # nats of support a point; a ridge with empty flanks has twice as much
_MAX_TAKEN = 0.6  # beyond this share, a trace only follows what another has left over
_WINSOR_QUANTILE = 0.9  # the quantile of counts along a line, twice which is exceptional
_FLAT_KURTOSIS = 2.4  # a kurtosis halfway between that of an even strip, 1.8, and that of a normal ridge
_SAMPLE = 1000  # points on a line that are enough to measure its support
_SIDE_WIDTHS, _SIDE_POINTS = 20, 30  # standard deviations and points in a stretch that has one fuller side

# Turning and counts are measured in cells along the line.
CELL = 3  # standard deviations: about the size of a clump that is as wide as the line
_MIN_CELLS, _MAX_CELLS = 3, 100_000  # enough for two turns, and a bound on the cost
_TRIMMED_FROM = 6  # with more cells, the two at the ends are left out, since they are partly empty
_CHANCE_ERRORS = 4  # over the root of the number of cells: the sampling error allowed on a Poisson variance
_EMPTY = 1e-9  # keeps the ratio to a mean count of 0 finite
_DISPERSION_CELLS = 4  # the fewest that give a variance

# Contact of a line with itself.
_MIN_SAMPLES, _PROBES = 10, 1000  # the fewest samples of the line, and the most that are tested
_NEIGHBOURS = 24  # samples searched from each; about half of them are its own stretch
_CONTACT = 5.5  # standard deviations within which another pass takes a line's flank
_DETOUR = 2  # the way along the line over the distance, from which it is another pass


@dataclass(frozen=True)
class Support:
    """How well the free points bear out a line."""

    count: float  # of points on it
    log_ratio: float  # log likelihood ratio, in nats, against its being no denser than its fuller flank
    log_ratio_per_point: float
    aspect_ratio: float  # length over noise
    turning: float  # radians for each cell
    density_variation: float  # the relative change of density from cell to cell, beyond chance
    self_contact: float  # the share of the line with another part of itself close by
    taken: float  # the share of the points on it that belong to other lines
    is_area: bool  # an evenly filled strip that is more points wide than it is widths long

    @property
    def is_piece(self) -> bool:
        """A row of clumps is a ridge too, but one that bends and swells on the scale of its own width."""
        roughness = self.turning + self.density_variation
        is_even = self.turning < _MAX_TURNING and (self.turning <= _STRAIGHT or roughness < _MAX_ROUGHNESS)
        is_significant = self.log_ratio > _PIECE_LOG_RATIO and self.log_ratio_per_point > _MIN_PER_POINT
        is_own = self.taken < _MAX_TAKEN and self.self_contact < MAX_SELF_CONTACT and not self.is_area
        return is_significant and is_even and is_own and self.aspect_ratio > _min_aspect_ratio(roughness)

    @property
    def is_clear(self) -> bool:
        return self.log_ratio_per_point > _CLEAR

    @property
    def score(self) -> float:
        """For ranking: thinness counts as much as points do, so that rails come before their ballast."""
        aspect_ratio = min(self.aspect_ratio, _ASPECT_PER_POINT * self.count)
        return self.log_ratio_per_point * float(np.sqrt(self.count * aspect_ratio))

    @property
    def is_curve(self) -> bool:
        return self.log_ratio > _CURVE_LOG_RATIO and self.aspect_ratio > MIN_ASPECT


def _min_aspect_ratio(roughness: float) -> float:
    return max(_PIECE_ASPECT, _ASPECT_PER_ROUGHNESS * roughness)


def is_too_short(piece: Piece) -> bool:
    """Whether the line's shape alone shows that it cannot pass as a piece."""
    aspect_ratio, turning, _ = _shape(piece)
    return aspect_ratio < _min_aspect_ratio(turning)


def _shape(piece: Piece) -> tuple[float, float, int]:
    """Aspect ratio, turning, and the number of cells."""
    aspect_ratio = piece.line.length / piece.typical_noise
    cells = int(np.clip(aspect_ratio / CELL, _MIN_CELLS, _MAX_CELLS))
    sides = unit(np.diff(piece.line.at(np.linspace(0, piece.line.length, cells + 1)), axis=0))
    return aspect_ratio, float(np.sqrt(squares(np.diff(sides, axis=0))).mean()), cells


def members(cloud: Cloud, piece: Piece) -> Ints:
    """The free points on `piece`."""
    limit = ridge.q_limit(ridge.EDGE, cloud.codimension)
    near, _, offsets = beside(cloud, piece, np.sqrt(limit), 0)
    return near[cloud.free[near] & (squares(offsets) < limit)]


def measure_support(cloud: Cloud, piece: Piece, sample: int = _SAMPLE) -> Support:
    """Measure the support for `piece`, on at least `sample` of its points."""
    line, noise = piece.line, piece.typical_noise
    level = cloud.level_for(piece.count, sample)
    near, along, offsets = beside(cloud, piece, ridge.FLANK, level)
    q = squares(offsets)
    on = cloud.free[near] & (q < ridge.CORE**2)
    stretch = along / max(_SIDE_WIDTHS * noise, _SIDE_POINTS * line.length / (on.sum() + 1))
    log_ratio = _log_ratio(int(np.sum(on & (q < _MIDDLE**2))), offsets, stretch.astype(np.int64))

    log_ratio /= min(_dispersion(along[on], piece), _dispersion(along[q > ridge.CORE**2], piece))

    aspect_ratio, turning, cells = _shape(piece)
    counts = _counts(along[on], cells, line.length)
    steps = np.diff(counts[1:-1] if cells > _TRIMMED_FROM else counts)
    by_chance = 2 * counts.mean() * (1 + _CHANCE_ERRORS / np.sqrt(cells))
    density_variation = np.sqrt(max(np.mean(steps**2) - by_chance, 0)) / (counts.mean() + _EMPTY)
    self_contact = float(self_contacts(piece)[1].mean())
    count = on.sum() * len(cloud) / cloud.size(level)
    is_area = _is_area(offsets[on], piece, count)
    log_ratio_per_point = log_ratio / (int(on.sum()) + 1)
    taken = 1 - on.sum() / max(np.count_nonzero(q < ridge.CORE**2), 1)
    return Support(
        float(count),
        log_ratio,
        log_ratio_per_point,
        aspect_ratio,
        turning,
        float(density_variation),
        self_contact,
        taken,
        is_area,
    )


def _counts(along: Floats, cells: int, length: float) -> Floats:
    """Points in each of equal stretches, winsorised: one stop on a track does not make it a row of clumps."""
    counts = np.histogram(along, cells, (0, length))[0]
    return np.minimum(counts, 2 * np.quantile(counts, _WINSOR_QUANTILE) + 2)


def _dispersion(along: Floats, piece: Piece) -> float:
    """The variance of counts along the line over their mean: the size of the clumps that points come in.

    Where both a ridge and its flanks are clumped, each clump is one piece of evidence, not each point.
    """
    cells = int(min(piece.line.length / (2 * ridge.CORE * piece.typical_noise), len(along) / 2))
    if cells < _DISPERSION_CELLS:
        return 1.0
    counts = _counts(along, cells, piece.line.length)
    return max(float(np.mean(np.diff(counts) ** 2) / (2 * counts.mean())), 1.0)


def _is_area(offsets: Floats, piece: Piece, count: float) -> bool:
    """The outline of a scanned corridor is no curve, though it is long and nothing lies beside it."""
    q, aspect_ratio = squares(offsets), piece.line.length / piece.typical_noise
    points_across = np.sqrt(count * _WIDTH / aspect_ratio)
    return bool(points_across > aspect_ratio / _WIDTH and np.mean(q**2) < _FLAT_KURTOSIS * np.mean(q) ** 2)


def beside(cloud: Cloud, piece: Piece, width: float, level: int) -> tuple[Ints, Floats, Floats]:
    """The points out to `width` standard deviations, their arc lengths, and their offsets in that unit."""
    line = piece.line
    near = cloud.beside(line, width * piece.high_noise, level)
    along, offsets = line.project(cloud.points[near], piece.closed)
    noise = np.interp(along, line.stations, piece.noise)
    inside = np.abs(along - line.length / 2) < line.length / 2 + 2 * noise
    return near[inside], np.clip(along[inside], 0, line.length), (offsets / noise[:, None])[inside]


def self_contacts(piece: Piece) -> tuple[Floats, Mask]:
    """Even arc lengths, and at which of them another part of the line is close by.

    A line that winds to and fro over a patch has empty flanks only because its next pass takes them.
    """
    line = piece.line
    count = int(np.clip(line.length / piece.typical_noise, _MIN_SAMPLES, MAX_SAMPLES))
    along = np.linspace(0, line.length, count)
    samples, probes = line.at(along), along[:: 1 + len(along) // _PROBES]
    distances, others = KDTree(samples).query(line.at(probes), min(_NEIGHBOURS, len(samples)))
    apart = np.abs(along[others] - probes[:, None])
    apart = np.minimum(apart, line.length - apart) if piece.closed else apart
    is_close = distances < _CONTACT * np.interp(probes, line.stations, piece.noise)[:, None]
    return probes, (is_close & (apart > _DETOUR * distances + along[1] / 2)).any(axis=1)


def _log_ratio(middle: int, offsets: Floats, stretch: Ints) -> float:
    """Each stretch has its own fuller side, since a trace may skirt one patch after another."""
    q, log_ratio = squares(offsets), 0.0
    for outer in (ridge.EDGE, ridge.FLANK):
        flank = (q >= _MIDDLE**2) & (q < outer**2)
        resultant = np.column_stack([np.bincount(stretch[flank], axis) for axis in unit(offsets[flank]).T])
        side = (flank.sum() + np.sqrt(squares(resultant.astype(float))).sum()) / 2
        chance, total = 2 * _MIDDLE / (_MIDDLE + outer), middle + side
        if middle > chance * total:
            log_ratio = max(
                log_ratio, rel_entr(middle, chance * total) + rel_entr(side, (1 - chance) * total)
            )
    return float(log_ratio)
