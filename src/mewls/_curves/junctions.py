"""Cutting pieces where they meet, so that linking decides which arms belong together."""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from mewls._curves import ridge
from mewls._curves.piece import MIN_POINTS, Piece
from mewls._curves.polyline import MAX_SAMPLES, squares, unit
from mewls._support.arrays import Floats, Ints

_CONTACT = 8.0  # standard deviations within which two pieces disturb each other's trace
_STEP, _MIN_SAMPLES = 2, 8  # standard deviations between the samples of a piece, and the fewest of them
_NEIGHBOURS = 12  # samples searched for another piece's; the piece's own fill the rest out to `_CONTACT`

# Only pieces of like noise meet: a rail does not end at its ballast. These are logarithms of the ratio.
_LIKE_AT_ENDS, _LIKE_IN_CONTACT = 1, 1.6
_DIRECTION_BANDWIDTHS = 2  # the length that gives an end or a part its direction
_ARRIVAL = 6  # standard deviations within which an end meets a piece that it runs along
_MAX_HALF_CUT = 100  # standard deviations; the cut for a shallow crossing would grow without bound
_MIN_SINE_SQUARED = 1e-6  # keeps that cut finite for parallel pieces
_GRAZE_DISTANCE = 5  # standard deviations to which a shallow crossing must close in
_MIN_GRAZE, _MAX_GRAZE = 5, 0.4  # its length, in contact distances and as a share of the piece


def without_overlaps(pieces: list[Piece]) -> list[Piece]:
    """Each piece, less any end that lies on a piece with more points."""
    counts, kept = np.array([piece.count for piece in pieces]), []
    for piece, (along, apart, other) in zip(pieces, _contacts(pieces), strict=True):
        clear = along[(apart > ridge.CORE) | (counts[other] <= piece.count)]
        if len(clear) == len(along):
            kept.append(piece)
        elif len(clear) > MIN_POINTS:
            kept.append(piece.between(clear[0], clear[-1]))
    return kept


def cut_at_junctions(pieces: list[Piece]) -> tuple[list[Piece], dict[int, Piece]]:
    """The open `pieces` in parts, and for each part that has a successor, the stretch cut out between them.

    A trace may have taken the wrong arm of a shallow crossing, or left its curve for a few stray points.
    """
    ends = [way for piece in pieces for way in (piece, piece.reversed())]
    lengths = [min(_DIRECTION_BANDWIDTHS * way.min_bandwidth, way.line.length) for way in ends]
    tips = np.array([way.line.at(np.array([0.0, length])) for way, length in zip(ends, lengths, strict=True)])
    places, headings = tips[:, 0], unit(tips[:, 0] - tips[:, 1])
    min_bandwidths, noises = np.array([(way.min_bandwidth, way.typical_noise) for way in ends]).T
    parts: list[Piece] = []
    removed: dict[int, Piece] = {}
    for number, (piece, (along, apart, _)) in enumerate(zip(pieces, _contacts(pieces), strict=True)):
        others = np.arange(len(ends)) // 2 != number
        others &= np.abs(np.log(noises / noises[2 * number])) < _LIKE_AT_ENDS
        others &= squares(places - piece.vertices[0]) < (piece.line.length + min_bandwidths) ** 2
        cuts = _where_ends_arrive(piece, places[others], headings[others], min_bandwidths[others])
        bounds = _merged(piece, cuts + _where_grazed(piece, along, apart))
        for k, (start, stop) in enumerate(pairwise(bounds)):
            part = piece.part(start, stop)
            if k % 2:
                removed[len(parts) - 1] = part
            else:
                parts.append(part)
    return parts, removed


def _contacts(pieces: list[Piece]) -> list[tuple[Floats, Floats, Ints]]:
    """For samples of each piece: arc length, distance over the noise to another piece, and which piece."""
    noises = np.array([piece.typical_noise for piece in pieces])
    lengths = np.array([piece.line.length for piece in pieces])
    counts = np.clip(lengths / (_STEP * noises), _MIN_SAMPLES, MAX_SAMPLES).astype(np.int64)
    stations = [np.linspace(0, piece.line.length, count) for piece, count in zip(pieces, counts, strict=True)]
    samples = np.vstack([piece.line.at(along) for piece, along in zip(pieces, stations, strict=True)])
    owner = np.repeat(np.arange(len(pieces)), counts)
    distances, near = KDTree(samples).query(samples, min(_NEIGHBOURS, len(samples)))
    own, other = noises[owner, None], noises[owner[near]]
    is_other = (owner[near] != owner[:, None]) & (np.abs(np.log(other / own)) < _LIKE_IN_CONTACT)
    distances = np.where(is_other, distances / np.maximum(own, other), np.inf)
    nearest = owner[near[np.arange(len(samples)), distances.argmin(axis=1)]]
    splits = np.cumsum(counts)[:-1]
    return list(
        zip(stations, np.split(distances.min(axis=1), splits), np.split(nearest, splits), strict=True)
    )


def _where_ends_arrive(
    piece: Piece, places: Floats, headings: Floats, min_bandwidths: Floats
) -> list[tuple[float, float]]:
    line, noise = piece.line, piece.typical_noise
    along, offsets = line.project(places)
    apart = np.sqrt(squares(offsets))
    direction = unit(line.at(along + piece.min_bandwidth) - line.at(along - piece.min_bandwidth))
    sine = np.sqrt(np.clip(1 - np.einsum("ij,ij->i", direction, headings) ** 2, _MIN_SINE_SQUARED, 1))
    half = np.maximum(np.minimum(2 * apart / sine, _MAX_HALF_CUT * noise), piece.min_bandwidth / 2)
    meets = apart < _ARRIVAL * noise + min_bandwidths * sine
    return list(zip((along - half)[meets], (along + half)[meets], strict=True))


def _where_grazed(piece: Piece, along: Floats, apart: Floats) -> list[tuple[float, float]]:
    """Contacts too long for a steep crossing, and too short for a parallel neighbour."""
    changes = np.flatnonzero(np.diff(np.concatenate([[False], apart < _CONTACT, [False]])))
    least, most = _MIN_GRAZE * _CONTACT * piece.typical_noise, _MAX_GRAZE * piece.line.length
    runs = [
        (a, b - 1)
        for a, b in changes.reshape(-1, 2)
        if a > 0 and b < len(along) and apart[a:b].min() < _GRAZE_DISTANCE
    ]
    return [(along[a], along[b]) for a, b in runs if least < along[b] - along[a] < most]


def _merged(piece: Piece, cuts: list[tuple[float, float]]) -> list[float]:
    """The piece's ends, with the cuts' bounds between them; no part is left too short to have a direction."""
    bounds, length = [0.0], piece.line.length
    for start, stop in sorted(cuts):
        if start < piece.min_bandwidth or stop > length - piece.min_bandwidth:
            continue
        if len(bounds) > 1 and start < bounds[-1] + _DIRECTION_BANDWIDTHS * piece.min_bandwidth:
            bounds[-1] = max(bounds[-1], stop)
        else:
            bounds += [start, stop]
    return [*bounds, length]
