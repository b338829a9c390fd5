"""Repeated passes, such as laps of a circuit, make a ribbon of thin strands. The ribbon is the curve."""

from dataclasses import replace

import numpy as np

from mewls._curves import ridge
from mewls._curves.cloud import Cloud
from mewls._curves.ends import without_tails
from mewls._curves.piece import Piece
from mewls._curves.polyline import squares, unit
from mewls._curves.seeds import RESOLUTION, Seed
from mewls._curves.support import measure_support
from mewls._curves.surroundings import ribbon_noise
from mewls._curves.tracing import trace

_WIDENINGS = 3  # a few passes that run together may in turn be a strand of all of them
_STARTS = (0.5, 0.25, 0.75)  # shares of a strand's length from which its ribbon is traced
_BANDWIDTH = 6.0  # of the first window, in the ribbon's standard deviations
_NOISE_FLOOR = 0.7  # of the scatter about a strand, which is about sqrt(2) times that about the middle
_MIN_ASPECT = 100.0  # a ribbon's least length over its noise; within less, curves cross rather than run along
_COVERS = 0.8  # a ribbon is at least this share as long as its strand

_SAMPLES = 100  # places at which a piece is compared with a ribbon
_MAX_OFFSET = 12.0  # standard deviations by which one pass may leave the rest; their scatter has heavy tails
_NEAR_SHARE = 0.6  # the share of a strand that stays so near
_MAX_PASSES = 200.0  # among more, no single pass could be traced
_BRIEF = 0.2  # of a ribbon's length; only a longer companion can show that it keeps its distance
_WEAVE = 2.0  # standard deviations of a broad piece by which a pass changes its distance; a rail does not


def ribbon_around(cloud: Cloud, piece: Piece) -> Piece | None:
    """The ribbon that `piece` is a strand of, if there is one."""
    ribbon = None
    for _ in range(_WIDENINGS):
        if (noise := ribbon_noise(cloud, piece)) is None or (wider := _traced(cloud, piece, noise)) is None:
            break
        piece = ribbon = wider
    return ribbon


def widened(cloud: Cloud, piece: Piece) -> Piece | None:
    """A fitted `piece` with the scatter of its ribbon, if fitting has drawn it onto one strand."""
    if (noise := ribbon_noise(cloud, piece)) is None or piece.line.length < _MIN_ASPECT * noise:
        return None
    return replace(piece, noise=np.maximum(piece.noise, noise), min_noise=_NOISE_FLOOR * noise)


def _traced(cloud: Cloud, strand: Piece, noise: float) -> Piece | None:
    """The ridge of about this `noise` along `strand`, among all points, taken or not."""
    line, bandwidth = strand.line, _BANDWIDTH * noise
    with cloud.marked(np.flatnonzero(~cloud.free), free=True):
        for share in _STARTS:
            before, place, after = line.at(share * line.length + bandwidth * np.array([-1, 0, 1]))
            seed = Seed(
                index=int(cloud.tree(0).query(place)[1]),
                level=0,
                tangent=unit(after - before),
                bend=np.zeros(len(place)),
                noise=noise,
                density=len(cloud.around(place, bandwidth, 0)) / (2 * bandwidth),
                bandwidth=bandwidth,
                resolution=RESOLUTION,
                score=np.inf,
            )
            if (ribbon := trace(cloud, seed, _NOISE_FLOOR * noise)) is None:
                continue
            ribbon = without_tails(cloud, ribbon)
            if ribbon.line.length > _COVERS * line.length and _is_clear(cloud, ribbon):
                return ribbon
    return None


def _is_clear(cloud: Cloud, ribbon: Piece) -> bool:
    """Whether `ribbon` has nearly empty flanks, which a denser band within a sheet has not."""
    with cloud.marked(np.flatnonzero(~cloud.free), free=True):
        support = measure_support(cloud, ribbon)
    return support.is_piece and support.is_clear and support.aspect_ratio > _MIN_ASPECT


def is_strand_of(cloud: Cloud, piece: Piece, other: Piece) -> bool:
    """Whether `piece` is one of the passes that make up `other`."""
    passes = (other.count / other.line.length) / (piece.count / piece.line.length)
    if piece is other or other.count < piece.count or passes > _MAX_PASSES:
        return False
    samples = piece.line.at(np.linspace(0, piece.line.length, _SAMPLES))
    along = other.line.project(samples, other.closed)[0]
    noise = np.maximum(np.interp(along, other.line.stations, other.noise), other.typical_noise)
    apart = np.sqrt(squares(samples - other.line.at(along))) / noise
    returns = max(apart[0], apart[-1]) <= _MAX_OFFSET  # a pit lane does not
    if np.mean(apart < _MAX_OFFSET) < _NEAR_SHARE or not returns:
        return False
    is_brief = piece.line.length < _BRIEF * other.line.length
    if other.min_noise and (is_brief or np.mean(apart < ridge.EDGE) > _NEAR_SHARE):
        return True
    weaves = apart.min() < _MAX_OFFSET / 2 and np.ptp(apart[apart < _MAX_OFFSET]) > _WEAVE
    return bool(weaves and _is_clear(cloud, other))
