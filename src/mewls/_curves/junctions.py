"""Cutting pieces where another one ends on them, so that linking decides which arms belong together."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from mewls._curves.piece import Piece
from mewls._curves.polyline import squares, unit


def cut_at_junctions(pieces: list[Piece]) -> tuple[list[Piece], dict[int, Piece]]:
    """The open `pieces` in parts, and for each part that has a successor, the stretch cut out between them.

    A trace may have taken the wrong arm of a shallow crossing, or left its curve for a few stray points.
    """
    ends = [way for piece in pieces for way in (piece, piece.reversed())]
    tips = np.array([way.line.at(np.array([0.0, min(2 * way.slack, way.line.length)])) for way in ends])
    places, headings = tips[:, 0], unit(tips[:, 0] - tips[:, 1])
    slacks, noises = np.array([(way.slack, np.median(way.noise)) for way in ends]).T
    parts: list[Piece] = []
    removed: dict[int, Piece] = {}
    for number, piece in enumerate(pieces):
        line, noise = piece.line, noises[2 * number]
        others = np.flatnonzero((np.arange(len(ends)) // 2 != number) & (np.abs(np.log(noises / noise)) < 1))
        others = others[squares(places[others] - places[2 * number]) < (line.length + slacks[others]) ** 2]
        along, offsets = line.project(places[others])
        apart = np.sqrt(squares(offsets))
        direction = unit(line.at(along + piece.slack) - line.at(along - piece.slack))
        sine = np.sqrt(np.clip(1 - np.einsum("ij,ij->i", direction, headings[others]) ** 2, 1e-6, 1))
        half = np.maximum(np.minimum(2 * apart / sine, 100 * noise), piece.slack / 2)
        inner = line.length / 2 - piece.slack
        meets = (apart < 6 * noise + slacks[others] * sine) & (np.abs(along - line.length / 2) < inner)

        bounds, least = [0.0], piece.slack / 2
        for start, stop in sorted(zip((along - half)[meets], (along + half)[meets], strict=True)):
            start, stop = max(start, least), min(stop, line.length - least)
            if len(bounds) > 1 and start < bounds[-1] + 2 * piece.slack:
                bounds[-1] = max(bounds[-1], stop)
            elif start < stop:
                bounds += [start, stop]
        for k, (start, stop) in enumerate(pairwise([*bounds, line.length])):
            part = replace(piece.between(start, stop), count=piece.count * (stop - start) / line.length)
            if k % 2:
                removed[len(parts) - 1] = part
            else:
                parts.append(part)
    return parts, removed
