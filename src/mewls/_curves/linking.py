"""Joining pieces end to end, across gaps and around corners.

Only ends are joined, the best pair first, so a curve cannot turn onto a neighbour that carries on.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from mewls._curves import ridge
from mewls._curves.cloud import Cloud
from mewls._curves.gaps import GAP_OVER_PIECE, LONGEST_GAP
from mewls._curves.junctions import cut_at_junctions, without_overlaps
from mewls._curves.piece import Piece
from mewls._curves.polyline import Polyline, squares, unit
from mewls._support.arrays import Floats

_SIDE_BY_SIDE = 0.9  # the cosine beyond which two ends are those of parallel curves, and make no corner
_SHORTEST_LEG = 0.05  # of the other leg at a corner; anything shorter is a fitting, such as an insulator
# Added to the logarithm of a link's length, so that a smooth link goes before others of like length.
_AS_TRACED, _CORNER, _FORCED = 1.0, 1.5, 100.0
_CANDIDATES = 24  # nearest ends that each end may be joined to
_FEW_GAPS, _MAX_LOOP_GAP = 3, 0.1  # a loop with no more gaps is not dashed, so none may exceed this share
_NOISE_RATIO = 5  # ends that differ more in noise belong to different things
_GAP_BANDWIDTHS = 2  # a gap of so many is never too long, however short the pieces

# An end.
_TRIM_BANDWIDTHS, _MAX_TRIM = 0.4, 0.1  # what is left off it, and the most as a share of the length
_END_VERTICES = 40  # that give its noise: ten steps of a trace
_MIN_ARC = 0.7  # bandwidths that give its direction; a shorter arc shows only noise
_DIRECTION_ERROR = 2.5  # standard deviations by which such an arc's chord may be off

# A smooth link: both ends lie on about one circle.
_SKEW_PER_TURN = 0.3  # the asymmetry allowed for each radian, since real bends are not circular
_SPIRAL_SKEW = 3  # a change of curvature skews a clothoid by that times the span over 6; twice is allowed
_MIN_COSINE = 0.6  # between each end and the chord
_SKEW_DEVIATIONS = 3  # the allowed asymmetry, in standard deviations of its Cauchy-like cost
_SMOOTH_BONUS = 0.5  # off the cost; half of the most that turning adds to it

# A corner, or two ends that abut.
_CORNER_GAP, _CORNER_GAP_IF_SINGLE = 1.5, 2.5  # the longest gap, in bandwidths
_LEG_SHARE_IF_SINGLE = 0.5  # or as a share of the shorter piece
_FACING = -0.5  # the cosine below which two ends face each other
_ABUT_WIDTHS, _ABUT_SLOPE = 4, 0.1  # their sideways shift, in standard deviations and for each unit of gap
_TOUCH = 6  # standard deviations within which ends touch at any angle
_LEG_BANDWIDTHS = 2  # the length that gives a leg its direction
_PARALLEL = 0.96  # the cosine beyond which the place where two lines meet is ill-conditioned
_CORNER_MISS = 0.3  # of the gap, by which lines in space may pass each other and still meet
_FORCED_GAP = 2  # times the shorter piece: the longest link made only to close a loop

# The bridge that a link adds.
_BRIDGE_VERTICES = 33  # odd, so that a corner can be the middle one
_STRAIGHT_ON = -0.8  # the cosine below which ends face each other too well for a corner
_MIN_BRIDGE_BANDWIDTH = 4  # standard deviations, as in tracing


@dataclass(frozen=True)
class _End:
    """One end of a piece, less the last few points, which the trace may have misjudged."""

    piece: Piece  # oriented to start here
    trim: float

    @classmethod
    def of(cls, piece: Piece) -> "_End":
        return cls(piece, min(_TRIM_BANDWIDTHS * piece.min_bandwidth, _MAX_TRIM * piece.line.length))

    @property
    def place(self) -> Floats:
        return self.piece.line.at(np.array([self.trim]))[0]

    @property
    def noise(self) -> float:
        return float(np.median(self.piece.noise[:_END_VERTICES]))

    def arc(self, length: float) -> tuple[Floats, Floats, Floats, float]:
        """Of the last `length`: its middle, outward direction, curvature, and the direction's error."""
        length = min(max(length, _MIN_ARC * self.piece.min_bandwidth), self.piece.line.length - 2 * self.trim)
        tip, middle, back = self.piece.line.at(self.trim + length * np.array([0, 0.5, 1]))
        curvature = 4 * (tip - 2 * middle + back) / length**2
        return middle, unit(tip - back), curvature, _DIRECTION_ERROR * self.noise / length


def link(cloud: Cloud, pieces: list[Piece], *, single: bool = False, closed: bool = False) -> list[Piece]:
    """The chains that `pieces` form. Expecting a `single` curve, or a `closed` one, allows more links."""
    loops = [piece for piece in pieces if piece.closed]
    if len(loops) == len(pieces):
        return loops
    parts, removed = cut_at_junctions(without_overlaps([piece for piece in pieces if not piece.closed]))
    # Ends 2k and 2k + 1 are one part's.
    ends = [_End.of(way) for piece in parts for way in (piece, piece.reversed())]
    traced = {(2 * k + 1, 2 * k + 2): stretch for k, stretch in removed.items()}
    places = np.array([end.place for end in ends])
    nearest = KDTree(places).query(places, min(_CANDIDATES, len(ends)))[1]
    pairs = {(min(a, b), max(a, b)) for a, row in enumerate(nearest.tolist()) for b in row if a != b}
    partner: dict[int, int] = {}
    costs = [(_cost(ends[a], ends[b], single, closed), a, b) for a, b in pairs]
    costs += [
        (_AS_TRACED + np.log(cut.line.length + cut.min_bandwidth), a, b) for (a, b), cut in traced.items()
    ]
    for cost, a, b in sorted(costs):
        if cost < np.inf and a not in partner and b not in partner:
            partner[a], partner[b] = b, a

    chains, left = loops, set(range(len(ends)))
    while left:
        entries = [min(left, key=lambda end: (end in partner, end))]
        while (onward := partner.get(entries[-1] ^ 1)) not in (None, entries[0]):
            entries.append(partner[entries[-1] ^ 1])
        gaps = {a: float(np.linalg.norm(places[a] - places[partner[a]])) for a in entries if a in partner}
        length = sum(gaps.values()) + sum(ends[a].piece.line.length for a in entries)
        widest = max(gaps, key=gaps.__getitem__, default=None)
        longest = LONGEST_GAP * length
        if onward is not None and not closed:  # an arc is not a loop with a gap in it
            longest = 0.0 if single else longest if len(gaps) > _FEW_GAPS else _MAX_LOOP_GAP * length
        if widest is not None and gaps[widest] > longest:
            del partner[partner.pop(widest)]
            continue
        chains.append(_chain(cloud, ends, partner, entries, traced))
        left -= {end ^ side for end in entries for side in (0, 1)}
    return chains


def _cost(a: _End, b: _End, single: bool, closed: bool) -> float:
    """Lower for a likelier link, and infinite for none."""
    gap, bandwidth = float(np.linalg.norm(b.place - a.place)), a.piece.min_bandwidth + b.piece.min_bandwidth
    shorter, noise = min(a.piece.line.length, b.piece.line.length), max(a.noise, b.noise)
    longest = max(GAP_OVER_PIECE * shorter, _GAP_BANDWIDTHS * bandwidth)
    if noise > _NOISE_RATIO * min(a.noise, b.noise) or gap > longest:
        return np.inf
    (from_a, out, bend_a, error_a), (from_b, back, bend_b, error_b) = a.arc(gap / 2), b.arc(gap / 2)
    span, chord = float(np.linalg.norm(from_b - from_a)), unit(from_b - from_a)
    size = float(np.log(gap + bandwidth / 2))

    # On one circle both ends make the same angle with the chord; a sideways shift breaks that.
    skew = float(np.linalg.norm(out - back - ((out - back) @ chord) * chord))
    allowed = error_a + error_b + _SKEW_PER_TURN * np.linalg.norm(out + back)
    allowed += np.linalg.norm(bend_a - bend_b) * span / _SPIRAL_SKEW if shorter > gap else 0.0
    is_ahead = (b.place - a.place) @ out > -bandwidth / 2 and min(out @ chord, -back @ chord) > _MIN_COSINE
    if is_ahead and skew < allowed:
        turn = np.tanh(np.linalg.norm(out + back) / (error_a + error_b))
        misfit = np.log1p((_SKEW_DEVIATIONS * skew / allowed) ** 2) / 2
        return float(size + np.log(allowed) / 2 + misfit + turn - _SMOOTH_BONUS)

    near = _CORNER_GAP * bandwidth
    if single:
        near = max(_CORNER_GAP_IF_SINGLE * bandwidth, _LEG_SHARE_IF_SINGLE * shorter)
    aside = np.linalg.norm(b.place - a.place - ((b.place - a.place) @ (way := unit(out - back))) * way)
    abuts = out @ back < _FACING and gap < bandwidth and aside < _ABUT_WIDTHS * noise + _ABUT_SLOPE * gap
    touches = out @ back < _SIDE_BY_SIDE and gap < _TOUCH * noise + min(a.trim + b.trim, _TOUCH * noise)
    is_leg = shorter > _SHORTEST_LEG * max(a.piece.line.length, b.piece.line.length)
    leg = _LEG_BANDWIDTHS * bandwidth
    is_leg = single or (is_leg and float(a.arc(leg)[1] @ b.arc(leg)[1]) < _SIDE_BY_SIDE)
    if gap < near and (abuts or (is_leg and (touches or _corner(a, b) is not None))):
        return _CORNER + size
    return _FORCED + size if closed and gap < _FORCED_GAP * shorter else np.inf


def _corner(a: _End, b: _End) -> Floats | None:
    """Where the two ends would meet if they ran straight on."""
    out, back, apart = a.arc(0)[1], b.arc(0)[1], b.place - a.place
    cosine, gap = out @ back, np.linalg.norm(apart)
    if abs(cosine) > _PARALLEL:
        return None
    run_a = (apart @ out - cosine * (apart @ back)) / (1 - cosine**2)
    run_b = cosine * run_a - apart @ back
    from_a, from_b = a.place + run_a * out, b.place + run_b * back
    meets = np.linalg.norm(from_a - from_b) < _CORNER_MISS * gap + ridge.CORE * a.noise
    return (from_a + from_b) / 2 if meets and min(run_a + a.trim, run_b + b.trim) > 0 else None


def _bridge(cloud: Cloud, a: _End, b: _End) -> Piece:
    """From one end to the other: a smooth arc, or a corner if more points lie on that."""
    gap, noise = float(np.linalg.norm(b.place - a.place)), max(a.noise, b.noise)
    handles = []
    for end in (a, b):
        middle, out, bend, _ = end.arc(gap / 2)
        turned = bend * np.linalg.norm(end.place - middle) * (end.piece.line.length > gap)
        handles.append(unit(out + turned))
    # A cubic Bezier curve, with handles of the length that best draws a circular arc.
    pull = gap / 3 / np.cos(np.arccos(np.clip(-handles[0] @ handles[1], -1, 1)) / 4) ** 2
    u = np.linspace(0, 1, _BRIDGE_VERTICES)[:, None]
    routes = [
        (1 - u) ** 2 * ((1 + 2 * u) * a.place + 3 * u * pull * handles[0])
        + u**2 * ((3 - 2 * u) * b.place + 3 * (1 - u) * pull * handles[1])
    ]
    if handles[0] @ handles[1] > _STRAIGHT_ON and (corner := _corner(a, b)) is not None:
        leg = (_BRIDGE_VERTICES + 1) // 2
        routes.append(np.vstack([np.linspace(a.place, corner, leg), np.linspace(corner, b.place, leg)[1:]]))

    def points_on(route: Floats) -> float:
        line = Polyline(route)
        offsets = line.project(cloud.points[cloud.beside(line, ridge.CORE * noise)])[1]
        return float(np.exp(-squares(offsets) / (2 * noise**2)).sum())

    route, bandwidth = routes[0], gap
    if len(routes) > 1 and gap > 0 and points_on(routes[1]) > points_on(routes[0]) + 1:
        route, bandwidth = routes[1], min(gap, a.piece.min_bandwidth) / 2
    return Piece.even(route[1:-1], noise, max(bandwidth, _MIN_BRIDGE_BANDWIDTH * noise), 0)


def _chain(
    cloud: Cloud,
    ends: list[_End],
    partner: dict[int, int],
    entries: list[int],
    traced: dict[tuple[int, int], Piece],
) -> Piece:
    def trim(end: int) -> float:
        is_bridged = end in partner and (min(end, partner[end]), max(end, partner[end])) not in traced
        return ends[end].trim * is_bridged

    parts = []
    for entry in entries:
        piece, leaves = ends[entry].piece, entry ^ 1
        parts.append(piece.between(trim(entry), piece.line.length - trim(leaves)))
        if (onward := partner.get(leaves)) is None:
            break
        if trim(leaves):
            parts.append(_bridge(cloud, ends[leaves], ends[onward]))
        else:
            parts.append(traced[leaves, onward] if leaves < onward else traced[onward, leaves].reversed())
    return Piece.join(parts, entries[0] in partner)


def with_closure(piece: Piece, closed: bool) -> Piece:
    """`piece` closed by a straight line, or cut open."""
    if closed and not piece.closed:
        return Piece.join([piece], True)
    return replace(piece, closed=closed)
