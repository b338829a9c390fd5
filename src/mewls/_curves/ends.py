"""Where a rough line should stop: short of clutter that it strayed into, and past the last lone points."""

from dataclasses import replace

import numpy as np

from mewls._curves import ridge
from mewls._curves.cloud import Cloud
from mewls._curves.piece import Piece
from mewls._curves.polyline import squares, unit
from mewls._curves.support import beside, crowded
from mewls._support.arrays import Floats

_BODY = 30  # points that give the density inside a tail
_CORE = 2.5


def without_tails(cloud: Cloud, piece: Piece) -> Piece:
    """`piece`, less any end where the density drops abruptly to that of the background."""
    if piece.closed:
        return piece
    capped = replace(piece, noise=np.minimum(piece.noise, 1.5 * piece.typical_noise))
    near, along, offsets = beside(cloud, capped, ridge.FLANK, cloud.level_for(piece.count, 2000))
    q, length, across = squares(offsets), piece.line.length, cloud.codimension
    on, flank = (
        np.sort(along[cloud.free[near] & (q < _CORE**2)]),
        np.sort(along[(q > 4**2) & (q < ridge.FLANK**2)]),
    )
    ratio = _CORE**across / (ridge.FLANK**across - 4**across)
    start, stop = _tail(on, flank, ratio), length - _tail(length - on[::-1], length - flank[::-1], ratio)
    probes, is_crowded = crowded(piece)
    if is_crowded.mean() < 0.3:  # an end that winds about in a clump
        first, last = (
            np.append(0.0, np.cumsum(way - 0.5)).argmax() for way in (is_crowded, is_crowded[::-1])
        )
        start, stop = max(start, probes[first] * (first > 8)), min(stop, length - probes[last] * (last > 8))
    return piece.between(start, stop) if start < stop and stop - start < length else piece


def _tail(on: Floats, flank: Floats, ratio: float) -> float:
    """The length of the likeliest tail, given how far from the end the points on and beside the line are."""
    body = min(_BODY, len(on) // 2)
    if body < 8:
        return 0.0
    before = np.arange(min(len(on) // 2, 600))
    inner = on[before + body]
    density = body / (inner - on[before] + 1e-30)
    background = np.minimum(
        1.3 * ratio * np.searchsorted(flank, inner) / (inner + 1e-30) + density / 15, density
    )
    evidence = (density - background) * on[before] - before * np.log(density / background)
    evidence[background > 0.7 * density] = 0.0
    is_clutter = before < 8 + 3 * ratio * np.searchsorted(flank, on[before])
    best = np.where(is_clutter, evidence, 0.0).argmax()
    return float(on[best]) if evidence[best] > 4 else 0.0


def completed(cloud: Cloud, piece: Piece, strays: Floats) -> Piece:
    """`piece`, carried on to those of `strays` that lie too exactly ahead to be there by chance."""
    spacing, across = piece.line.length / piece.count, cloud.codimension
    radius = np.sqrt(squares(cloud.points[:5000] - cloud.points[:5000].mean(axis=0)).mean())
    for _ in range(2):
        piece = piece.reversed()
        while len(strays):
            line, noise = piece.line, float(piece.noise[-1])
            span = min(max(3 * spacing, 10 * noise), line.length / 4)
            first, middle, tip = line.at(line.length - span * np.array([2, 1, 0]))
            tangent, bend = unit(3 * tip - 4 * middle + first), (tip - 2 * middle + first) / (2 * span**2)
            offsets = strays - tip
            ahead, distance = offsets @ tangent, np.sqrt(squares(offsets))
            miss = np.sqrt(squares(offsets - ahead[:, None] * tangent - distance[:, None] ** 2 * bend))
            miss = np.maximum(miss, noise)
            expected = len(strays) * (distance / radius) * (miss / radius) ** across / 2
            fits = (ahead > 0.5 * distance) & (miss < 3 * noise + 0.4 * distance) & (expected < 0.1)
            fits &= distance < min(max(12 * spacing, 4 * noise), 0.3 * line.length)
            if not fits.any():
                break
            best = np.where(fits, distance, np.inf).argmin()
            chord = offsets[best] - ahead[best] * tangent
            u = np.linspace(0, 1, 9)[1:, None]
            onward = tip + u * ahead[best] * tangent + u**2 * chord
            joined = Piece.join([piece, Piece.even(onward, noise, max(distance[best], span), 1)], False)
            piece, strays = replace(joined, slack=piece.slack), np.delete(strays, best, axis=0)
    return piece
