"""Whether a thin ridge is only part of something wider: a scanner's pattern, or a ribbon of repeated passes.

Such a ridge is denser than its flanks, as a curve is. But its neighbours lie on ridges much like it, which
the points beside a curve do not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mewls._core.arrays import Floats
from mewls._curves.cloud import Cloud
from mewls._curves.piece import Piece
from mewls._curves.polyline import squares

_CORE = 3.5  # standard deviations that hold the ridge's own points
_FEWEST = 8  # points on a ridge, below which its surroundings say nothing
_PILOT, _SAMPLE = 30, 600  # points on the ridge, for finding how far to look and for looking
_PROBES = 200  # points at which a local density is measured
_KERNEL_ALONG, _KERNEL_ACROSS = 6.0, 2.0  # of that density, in point spacings and in standard deviations

_SCAN_LINES = 32  # a scan has far more lines than this side by side; rails, wires and coils have fewer
_BALL = 1024  # points that measure the density of the wider sheet
_EVEN = 6.0  # the factor by which a scan's density may differ between near and far
_RESOLUTION = 1.5  # point spacings of a scan, below which detail belongs to the scanner
_AS_DENSE = 0.5  # the relative density at which neighbours count as the ridge's equals

_NEAREST = 0.25  # the neighbours that show whether other passes touch the ridge, over its own points
_AS_THIN = 0.3  # their least relative density; low, since a trace prefers places where passes coincide
_REPEATED = 0.4  # the share of the length over which they touch; a single crossing covers `_NEAREST`
_SLENDER = 30.0  # a strand's least length, in standard deviations of its ribbon


@dataclass(frozen=True)
class _Section:
    """Points beside a piece, the nearest first."""

    along: Floats
    offsets: Floats
    distances: Floats
    own: int  # the first so many are the piece's
    thinning: float  # points of the cloud for each of these
    length: float

    @classmethod
    def of(cls, cloud: Cloud, piece: Piece, width: float, sample: int) -> "_Section":
        line, level = piece.line, cloud.level_for(piece.count, sample)
        along, offsets = line.project(cloud.points[cloud.beside(line, width, level)], piece.closed)
        distances = np.sqrt(squares(offsets))
        is_own = distances < _CORE * np.interp(along, line.stations, piece.noise)
        order = np.lexsort([distances, ~is_own])
        order = order[((along >= 0) & (along <= line.length) & (distances < width))[order]]
        own, thinning = int(is_own[order].sum()), len(cloud) / cloud.size(level)
        return cls(along[order], offsets[order], distances[order], own, thinning, line.length)

    def relative_density(self, neighbours: int, radius: float) -> float:
        """The median density around the nearest `neighbours`, over that around the piece's own points."""
        reach = max(_KERNEL_ALONG * self.length / self.own, 2 * radius)
        scaled = np.column_stack([self.along / reach, self.offsets / radius])

        def density(probes: Floats, among: Floats) -> float:
            probes = probes[:: 1 + len(probes) // _PROBES]
            return float(np.median(KDTree(among).query_ball_point(probes, 1.0, return_length=True))) - 1

        others = scaled[self.own :]
        return density(others[:neighbours], others) / max(density(scaled[: self.own], scaled), 1.0)


def _clearance(cloud: Cloud, piece: Piece, share: float, widest: float) -> float | None:
    """The distance within which other points number `share` of the piece's own, if it is below `widest`."""
    width = 2 * _CORE * piece.typical_noise
    while width < 2 * widest:
        section = _Section.of(cloud, piece, width, _PILOT)
        if section.own < _FEWEST:
            return None
        if len(section.distances) > (rank := int((1 + share) * section.own)):
            return max(float(section.distances[rank]), _CORE * piece.typical_noise)
        width *= 2
    return None


def is_scan_line(cloud: Cloud, piece: Piece) -> bool:
    """Whether `piece` lies in a wide and even sheet of points, and is no denser than other lines in that."""
    line, linear = piece.line, piece.count / piece.line.length
    middle = line.at(np.array([line.length / 2]))[0]
    for level in range(cloud.level_for(len(cloud), _BALL / 4) + 1):
        count = min(_BALL, cloud.size(level))
        radius = float(cloud.tree(level).query(middle, [count])[0][0])
        if (held := count * len(cloud) / cloud.size(level)) > _SCAN_LINES * 2 * radius * linear:
            break
    else:
        return False
    sheet = held / (np.pi * radius**2)
    core = _CORE * piece.typical_noise
    clearance = _clearance(cloud, piece, 1.0, core + _EVEN * linear / (2 * sheet))
    if clearance is None or not 1 / _EVEN < linear / (2 * clearance * sheet) < _EVEN:
        return False
    kernel = max(_KERNEL_ACROSS * piece.typical_noise, _RESOLUTION / np.sqrt(sheet))
    outer = max(1.5 * clearance, core + 3 * kernel)
    section = _Section.of(cloud, piece, outer + kernel, _SAMPLE)
    neighbours = np.count_nonzero(section.distances[section.own :] < outer)
    return min(section.own, neighbours) >= _FEWEST and section.relative_density(neighbours, kernel) > _AS_DENSE


def ribbon_noise(cloud: Cloud, piece: Piece) -> float | None:
    """The scatter about `piece` of the passes that weave across it, or None if it is no strand of a ribbon.

    Parallel curves keep their distance, and crossing ones meet once, so neither make a ribbon.
    """
    widest = piece.line.length / _SLENDER
    if (clearance := _clearance(cloud, piece, 2 * _NEAREST, widest)) is None:
        return None
    kernel = _KERNEL_ACROSS * piece.typical_noise
    section = _Section.of(cloud, piece, 2 * clearance + kernel, _SAMPLE)
    nearest = int(_NEAREST * section.own)
    if nearest < _FEWEST or len(section.distances) <= section.own + 2 * nearest:
        return None
    along = section.along[section.own :]
    cores = _CORE * np.interp(along, piece.line.stations, piece.noise)
    gaps = np.sort(section.distances[section.own :] - cores)
    # Were the neighbours spread evenly from the ridge's edge outwards, this ratio would be a quarter.
    touching = gaps[nearest // 2] < gaps[2 * nearest] / 2
    spread = np.ptp(np.quantile(along[:nearest], [0.1, 0.9])) / section.length
    if not touching or spread < _REPEATED or section.relative_density(nearest, kernel) < _AS_THIN:
        return None
    # The scatter of the points within three times itself settles on a ribbon, and runs away over a sheet.
    noise = clearance
    while noise < widest:
        wider = float(np.sqrt(np.mean(_Section.of(cloud, piece, 3 * noise, _PILOT).distances ** 2)))
        if wider < 1.1 * noise:
            return wider
        noise = wider
    return None
