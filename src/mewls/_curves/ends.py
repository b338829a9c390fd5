"""Where a rough line should stop: short of clutter that it strayed into, and past the last lone points."""

from dataclasses import replace

import numpy as np

from mewls._curves import ridge
from mewls._curves.cloud import SAMPLE, Cloud
from mewls._curves.piece import Piece
from mewls._curves.polyline import squares, unit
from mewls._curves.support import beside, self_contacts
from mewls._support.arrays import Floats

# A tail is found as a change point in the rate of a Poisson process along the line.
_BODY, _MIN_BODY = 30, 8  # the most and the fewest points that give the rate inside a tail
_CORE = 2.5  # standard deviations; narrower than the ridge's core, to take in less clutter
_MAX_NOISE = 1.5  # times the typical noise; a trace widens in clutter, which would hide the drop in rate
_SAMPLE = 2000  # points on the piece that are enough to show that drop
_MAX_TAIL = 600  # of those points
_FLANK_MARGIN = 1.3  # on the background's rate, since a trace seeks out the denser clutter
_MAX_DROP = 15  # the body's rate over the background's, so that an empty flank gives no infinite evidence
_MAX_BACKGROUND = 0.7  # of the body's rate; a smaller drop is no change point
_CHANCE_POINTS, _CHANCE_RATIO = 8, 3  # a tail holds at most so many, and so many times what its flank implies
_TAIL_LOG_RATIO = 4  # nats in favour of a change point
_ZERO_LENGTH = 1e-30  # keeps a rate finite where points coincide

# An end that winds about in a clump is cut where it stops touching itself at half of its samples.
_MAX_CONTACT, _MIN_CLUMP = 0.3, 8  # unless this share of the line does so, or only so few samples

# An end is extended along the parabola through its last stretch, to one outlier at a time.
_STRETCH_SPACINGS, _STRETCH_WIDTHS = 3, 10  # half that stretch, in point spacings and in standard deviations
_MAX_STRETCH = 0.25  # the same, as a share of the length, so that the whole of it lies in the last half
_AHEAD, _CONE = 0.5, 0.4  # the least cosine to the outlier, and the miss allowed for each unit of distance
_FALSE_ALARMS = 0.1  # outliers that would lie so well by chance
_STEP_SPACINGS, _STEP_WIDTHS, _MAX_STEP = 12, 4, 0.3  # the longest step, in the three units of the stretch
_STEP_VERTICES = 9  # that draw it as a smooth arc


def without_tails(cloud: Cloud, piece: Piece) -> Piece:
    """`piece`, less any end where the density drops abruptly to that of the background."""
    if piece.closed:
        return piece
    capped = replace(piece, noise=np.minimum(piece.noise, _MAX_NOISE * piece.typical_noise))
    near, along, offsets = beside(cloud, capped, ridge.FLANK, cloud.level_for(piece.count, _SAMPLE))
    q, length, across = squares(offsets), piece.line.length, cloud.codimension
    on = np.sort(along[cloud.free[near] & (q < _CORE**2)])
    flank = np.sort(along[(q > ridge.OUTSIDE**2) & (q < ridge.FLANK**2)])
    ratio = _CORE**across / (ridge.FLANK**across - ridge.OUTSIDE**across)
    start, stop = _tail(on, flank, ratio), length - _tail(length - on[::-1], length - flank[::-1], ratio)
    probes, in_contact = self_contacts(piece)
    if in_contact.mean() < _MAX_CONTACT:
        first, last = (
            np.append(0.0, np.cumsum(way - 0.5)).argmax() for way in (in_contact, in_contact[::-1])
        )
        start = max(start, probes[first] * (first > _MIN_CLUMP))
        stop = min(stop, length - probes[last] * (last > _MIN_CLUMP))
    return piece.between(start, stop) if start < stop and stop - start < length else piece


def _tail(on: Floats, flank: Floats, ratio: float) -> float:
    """The length of the likeliest tail, given how far from the end the points on and beside the line are."""
    body = min(_BODY, len(on) // 2)
    if body < _MIN_BODY:
        return 0.0
    before = np.arange(min(len(on) // 2, _MAX_TAIL))
    inner = on[before + body]
    density = body / (inner - on[before] + _ZERO_LENGTH)
    flank_rate = _FLANK_MARGIN * ratio * np.searchsorted(flank, inner) / (inner + _ZERO_LENGTH)
    background = np.minimum(flank_rate + density / _MAX_DROP, density)
    log_ratio = (density - background) * on[before] - before * np.log(density / background)
    log_ratio[background > _MAX_BACKGROUND * density] = 0.0
    is_clutter = before < _CHANCE_POINTS + _CHANCE_RATIO * ratio * np.searchsorted(flank, on[before])
    best = np.where(is_clutter, log_ratio, 0.0).argmax()
    return float(on[best]) if log_ratio[best] > _TAIL_LOG_RATIO else 0.0


def extended_to(cloud: Cloud, piece: Piece, outliers: Floats) -> Piece:
    """`piece`, carried on to those of `outliers` that lie too exactly ahead to be there by chance."""
    spacing, across = piece.line.length / piece.count, cloud.codimension
    radius = np.sqrt(squares(cloud.points[:SAMPLE] - cloud.points[:SAMPLE].mean(axis=0)).mean())
    for _ in range(2):
        piece = piece.reversed()
        while len(outliers):
            line, noise = piece.line, float(piece.noise[-1])
            span = min(max(_STRETCH_SPACINGS * spacing, _STRETCH_WIDTHS * noise), _MAX_STRETCH * line.length)
            first, middle, tip = line.at(line.length - span * np.array([2, 1, 0]))
            tangent, bend = unit(3 * tip - 4 * middle + first), (tip - 2 * middle + first) / (2 * span**2)
            offsets = outliers - tip
            ahead, distance = offsets @ tangent, np.sqrt(squares(offsets))
            miss = np.sqrt(squares(offsets - ahead[:, None] * tangent - distance[:, None] ** 2 * bend))
            miss = np.maximum(miss, noise)
            expected = len(outliers) * (distance / radius) * (miss / radius) ** across / 2
            longest = min(max(_STEP_SPACINGS * spacing, _STEP_WIDTHS * noise), _MAX_STEP * line.length)
            fits = (ahead > _AHEAD * distance) & (miss < ridge.CORE * noise + _CONE * distance)
            fits &= (expected < _FALSE_ALARMS) & (distance < longest)
            if not fits.any():
                break
            best = np.where(fits, distance, np.inf).argmin()
            chord = offsets[best] - ahead[best] * tangent
            u = np.linspace(0, 1, _STEP_VERTICES)[1:, None]
            onward = tip + u * ahead[best] * tangent + u**2 * chord
            joined = Piece.join([piece, Piece.even(onward, noise, max(distance[best], span), 1)], False)
            piece = replace(joined, min_bandwidth=piece.min_bandwidth)
            outliers = np.delete(outliers, best, axis=0)
    return piece
