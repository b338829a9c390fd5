"""Cutting pieces where they meet, so that linking decides which arms belong together."""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from mewls._curves.piece import Piece
from mewls._curves.polyline import squares, unit
from mewls._support.arrays import Floats, Ints

_CONTACT = 8.0  # standard deviations within which two pieces disturb each other's trace


def without_overlaps(pieces: list[Piece]) -> list[Piece]:
    """Each piece, less any end that lies on a piece with more points."""
    counts, kept = np.array([piece.count for piece in pieces]), []
    for piece, (along, apart, other) in zip(pieces, _contacts(pieces), strict=True):
        clear = along[(apart > 3) | (counts[other] <= piece.count)]
        if len(clear) == len(along):
            kept.append(piece)
        elif len(clear) > 4:
            kept.append(piece.between(clear[0], clear[-1]))
    return kept


def cut_at_junctions(pieces: list[Piece]) -> tuple[list[Piece], dict[int, Piece]]:
    """The open `pieces` in parts, and for each part that has a successor, the stretch cut out between them.

    A trace may have taken the wrong arm of a shallow crossing, or left its curve for a few stray points.
    """
    ends = [way for piece in pieces for way in (piece, piece.reversed())]
    tips = np.array([way.line.at(np.array([0.0, min(2 * way.slack, way.line.length)])) for way in ends])
    places, headings = tips[:, 0], unit(tips[:, 0] - tips[:, 1])
    slacks, noises = np.array([(way.slack, way.typical_noise) for way in ends]).T
    parts: list[Piece] = []
    removed: dict[int, Piece] = {}
    for number, (piece, (along, apart, _)) in enumerate(zip(pieces, _contacts(pieces), strict=True)):
        others = (np.arange(len(ends)) // 2 != number) & (np.abs(np.log(noises / noises[2 * number])) < 1)
        others &= squares(places - piece.vertices[0]) < (piece.line.length + slacks) ** 2
        cuts = _where_ends_arrive(piece, places[others], headings[others], slacks[others])
        bounds = _merged(piece, cuts + _where_grazed(piece, along, apart))
        for k, (start, stop) in enumerate(pairwise(bounds)):
            part = piece.part(start, stop)
            if k % 2:
                removed[len(parts) - 1] = part
            else:
                parts.append(part)
    return parts, removed


def _contacts(pieces: list[Piece]) -> list[tuple[Floats, Floats, Ints]]:
    """For marks on each piece: arc length, distance over the noise to another piece, and which piece."""
    noises = np.array([piece.typical_noise for piece in pieces])
    counts = np.clip([piece.line.length for piece in pieces] / (2 * noises), 8, 20_000).astype(np.int64)
    stations = [np.linspace(0, piece.line.length, count) for piece, count in zip(pieces, counts, strict=True)]
    marks = np.vstack([piece.line.at(along) for piece, along in zip(pieces, stations, strict=True)])
    owner = np.repeat(np.arange(len(pieces)), counts)
    distances, near = KDTree(marks).query(marks, min(12, len(marks)))
    own, other = noises[owner, None], noises[owner[near]]
    is_rival = (owner[near] != owner[:, None]) & (np.abs(np.log(other / own)) < 1.6)
    distances = np.where(is_rival, distances / np.maximum(own, other), np.inf)
    nearest = owner[near[np.arange(len(marks)), distances.argmin(axis=1)]]
    splits = np.cumsum(counts)[:-1]
    return list(
        zip(stations, np.split(distances.min(axis=1), splits), np.split(nearest, splits), strict=True)
    )


def _where_ends_arrive(
    piece: Piece, places: Floats, headings: Floats, slacks: Floats
) -> list[tuple[float, float]]:
    line, noise = piece.line, piece.typical_noise
    along, offsets = line.project(places)
    apart = np.sqrt(squares(offsets))
    direction = unit(line.at(along + piece.slack) - line.at(along - piece.slack))
    sine = np.sqrt(np.clip(1 - np.einsum("ij,ij->i", direction, headings) ** 2, 1e-6, 1))
    half = np.maximum(np.minimum(2 * apart / sine, 100 * noise), piece.slack / 2)
    meets = apart < 6 * noise + slacks * sine
    return list(zip((along - half)[meets], (along + half)[meets], strict=True))


def _where_grazed(piece: Piece, along: Floats, apart: Floats) -> list[tuple[float, float]]:
    """Contacts too long for a steep crossing, and too short for a parallel neighbour."""
    changes = np.flatnonzero(np.diff(np.concatenate([[False], apart < _CONTACT, [False]])))
    least, most = 5 * _CONTACT * piece.typical_noise, 0.4 * piece.line.length
    runs = [
        (a, b - 1) for a, b in changes.reshape(-1, 2) if a > 0 and b < len(along) and apart[a:b].min() < 5
    ]
    return [(along[a], along[b]) for a, b in runs if least < along[b] - along[a] < most]


def _merged(piece: Piece, cuts: list[tuple[float, float]]) -> list[float]:
    """The piece's ends, with the cuts' bounds between them; no part is left too short to have a direction."""
    bounds, length = [0.0], piece.line.length
    for start, stop in sorted(cuts):
        if start < piece.slack or stop > length - piece.slack:
            continue
        if len(bounds) > 1 and start < bounds[-1] + 2 * piece.slack:
            bounds[-1] = max(bounds[-1], stop)
        else:
            bounds += [start, stop]
    return [*bounds, length]
