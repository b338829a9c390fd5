"""Whether a thin ridge is only part of something wider: a scanner's pattern, or a ribbon of repeated passes.

Such a ridge is denser than its flanks, as a curve is. But its neighbours lie on ridges much like it, which
the points beside a curve do not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mewls._curves import ridge
from mewls._curves.cloud import Cloud
from mewls._curves.piece import Piece
from mewls._curves.polyline import squares, unit
from mewls._support.arrays import Floats

_MIN_POINTS = 8  # points on a ridge, below which its surroundings say nothing
_PILOT = 30  # points on the ridge that show how far to look
_SCAN_SAMPLE, _RIBBON_SAMPLE = 150, 600  # and those for the look itself; a scan's takes in far more around
_PROBES = 200  # points at which a local density is measured
_KERNEL_ALONG, _KERNEL_ACROSS = 6.0, 2.0  # of that density, in point spacings and in standard deviations

_SCAN_LINES = 32  # a scan has far more lines than this side by side; rails, wires and coils have fewer
_FEW_LINES = 8  # enough for a sheet near the corner of a tile, and more than a curve's own companions
_BALL = 1024  # points that measure the density of the wider sheet
_EVEN = 6.0  # the factor by which a scan's density may differ between near and far
_ROWS = 20  # the neighbours that must be spread evenly, over the ridge's own points
_UNEVEN = 0.25  # the Kolmogorov distance from an even spread that varying density may cause
_NEXT_ROW = 3 / _ROWS  # the nearest line is at most 2 / _ROWS of the way out, were all equally dense
_FLAT = 0.95  # the share of the neighbours' spread that lies in one plane with the ridge
_RESOLUTION = 1.5  # point spacings of a scan, below which detail belongs to the scanner
_SHEET_KERNELS = 3  # the least width of the neighbours' strip, so that its edges bias their density little
_AS_DENSE = 0.5  # the relative density at which neighbours count as the ridge's equals

_NEAREST = 0.25  # the neighbours that show whether other passes touch the ridge, over its own points
_GRADUAL = 0.85  # beyond this ratio of distances, most neighbours lie on one parallel line
_AS_THIN = 0.3  # their least relative density; low, since a trace prefers places where passes coincide
_REPEATED = 0.4  # the share of the length over which they touch; a single crossing covers `_NEAREST`
_UNRESOLVED, _SPACINGS = 10.0, 2.0  # a neighbour within both, in deviations and point spacings, is a twin
_MIN_ASPECT = 30.0  # a strand's least length, in standard deviations of its ribbon
_CLEARANCES = 3  # the section's width, over the distance of the nearest neighbours, to hold twice as many
_EXTENT = (0.1, 0.9)  # quantiles that bound the stretch where they touch
_CONVERGED = 1.1  # sigma clipping has converged when the scatter grows by less than this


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
        is_own = distances < ridge.EDGE * np.interp(along, line.stations, piece.noise)
        order = np.lexsort([distances, ~is_own])
        order = order[((along >= 0) & (along <= line.length) & (distances < width))[order]]
        own, thinning = int(is_own[order].sum()), len(cloud) / cloud.size(level)
        return cls(along[order], offsets[order], distances[order], own, thinning, line.length)

    def relative_density(self, neighbours: int, radius: float) -> float:
        """The median density around the nearest `neighbours`, over that around the piece's own points."""
        bandwidth = max(_KERNEL_ALONG * self.length / self.own, 2 * radius)
        scaled = np.column_stack([self.along / bandwidth, self.offsets / radius])

        def density(probes: Floats, among: Floats) -> float:
            probes = probes[:: 1 + len(probes) // _PROBES]
            return float(np.median(KDTree(among).query_ball_point(probes, 1.0, return_length=True))) - 1

        others = scaled[self.own :]
        return density(others[:neighbours], others) / max(density(scaled[: self.own], scaled), 1.0)


def _wide_section(
    cloud: Cloud, piece: Piece, share: float, widest: float, first: float = 0.0
) -> _Section | None:
    """A section with `share` times as many neighbours as own points, if about `widest` is wide enough."""
    width = max(2 * ridge.EDGE * piece.typical_noise, first)
    while width < 2 * widest:
        section = _Section.of(cloud, piece, width, _PILOT)
        if section.own < _MIN_POINTS:
            return None
        if len(section.distances) > (1 + share) * section.own + 1:
            return section
        width *= 2
    return None


def is_scan_line(cloud: Cloud, piece: Piece, is_whole: bool = True) -> bool:
    """Whether `piece` lies in a wide and even sheet of points, and is no denser than other lines in that.

    A piece that `is_whole` shows by its small share of the cloud that there are many more. A seed's arc
    cannot, so it must see them around itself.
    """
    rows = _FEW_LINES if is_whole and piece.count * _SCAN_LINES * 2 < len(cloud) else _SCAN_LINES
    line, linear = piece.line, piece.count / piece.line.length
    middle = line.at(np.array([line.length / 2]))[0]
    for level in range(cloud.level_for(len(cloud), _BALL / 4) + 1):
        count = min(_BALL, cloud.size(level))
        radius = float(cloud.tree(level).query(middle, [count])[0][0])
        if (in_ball := count * len(cloud) / cloud.size(level)) > rows * 2 * radius * linear:
            break
    else:
        return False
    core, usual = ridge.EDGE * piece.typical_noise, np.pi * radius**2 * linear / (2 * in_ball)
    if (pilot := _wide_section(cloud, piece, _ROWS, core + _EVEN * _ROWS * usual, _ROWS * usual / 2)) is None:
        return False
    # In a sheet, the neighbours' distances are spread evenly. Those of a wire are other wires, then ground.
    clearances = pilot.distances[pilot.own : (1 + _ROWS) * pilot.own] - core
    even = np.linspace(0, 1, len(clearances))
    if clearances[-1] <= 0 or np.abs(clearances / clearances[-1] - even).max() > _UNEVEN:
        return False
    offsets = pilot.offsets[pilot.own : (1 + _FEW_LINES) * pilot.own]
    heading = unit(piece.vertices[-1] - piece.vertices[0])
    offsets = offsets - np.outer(offsets @ heading, heading)  # seen from one end, in case the piece bends
    spreads = np.linalg.eigvalsh(offsets.T @ offsets)
    if clearances[pilot.own // 2] > _NEXT_ROW * clearances[-1] or spreads[-1] < _FLAT * spreads.sum():
        return False
    sheet, clearance = _ROWS * linear / (2 * clearances[-1]), core + clearances[_FEW_LINES * pilot.own]
    kernel = max(_KERNEL_ACROSS * piece.typical_noise, _RESOLUTION / np.sqrt(sheet))
    outer = max(clearance, core + _SHEET_KERNELS * kernel)
    section = _Section.of(cloud, piece, outer + kernel, _SCAN_SAMPLE)
    neighbours = int(np.count_nonzero(section.distances[section.own :] < outer))
    return (
        min(section.own, neighbours) >= _MIN_POINTS
        and section.relative_density(neighbours, kernel) > _AS_DENSE
    )


def ribbon_noise(cloud: Cloud, piece: Piece) -> float | None:
    """The scatter about `piece` of the passes that weave across it, or None if it is no strand of a ribbon.

    Parallel curves keep their distance, and crossing ones meet once, so neither make a ribbon. The
    exception is a twin too close to be traced by itself, as in a bundled conductor.
    """
    widest, core = piece.line.length / _MIN_ASPECT, ridge.EDGE * piece.typical_noise
    if (pilot := _wide_section(cloud, piece, _NEAREST, widest)) is None:
        return None
    nearest = int(_NEAREST * pilot.own)
    near, clearance = np.maximum(pilot.distances[pilot.own + np.array([nearest // 2, nearest])], core)
    if near > max(_GRADUAL * clearance, _UNRESOLVED * piece.typical_noise):  # spares a closer look
        return None
    kernel = _KERNEL_ACROSS * piece.typical_noise
    section = _Section.of(cloud, piece, _CLEARANCES * clearance + kernel, _RIBBON_SAMPLE)
    nearest = int(_NEAREST * section.own)
    if nearest < _MIN_POINTS or len(section.distances) <= section.own + nearest:
        return None
    along, distances = section.along[section.own :], section.distances[section.own :]
    gaps = np.sort(distances - ridge.EDGE * np.interp(along, piece.line.stations, piece.noise))
    # Spread evenly from the ridge's edge, the nearest would lie at a quarter, a half and all of the way.
    quarter, half, whole = gaps[np.minimum([nearest // 2, nearest, 2 * nearest], len(gaps) - 1)]
    is_woven = quarter < whole / 2 and half < _GRADUAL * whole
    scatter = np.sqrt(np.mean(section.distances[: section.own] ** 2) / cloud.codimension)
    spacing = section.length / section.own / section.thinning
    is_twin = distances[nearest] < min(_UNRESOLVED * scatter, _SPACINGS * spacing)
    spread = np.ptp(np.quantile(along[:nearest], _EXTENT)) / section.length
    if (
        not (is_woven or is_twin)
        or spread < _REPEATED
        or section.relative_density(nearest, kernel) < _AS_THIN
    ):
        return None
    # Sigma clipping converges on a ribbon, and runs away over a sheet.
    noise = float(distances[nearest])
    while noise < widest:
        wider = float(np.sqrt(np.mean(_Section.of(cloud, piece, ridge.CORE * noise, _PILOT).distances ** 2)))
        if wider < _CONVERGED * noise:
            return wider
        noise = wider
    return None
