"""Cutting a trace where it turns sharply on few points.

That is how it leaves its curve for a neighbour, or climbs a pylon. Linking joins the parts again if they
meet at a true corner, but not across a sidestep or a U-turn.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mewls._curves import ridge
from mewls._curves.cloud import Cloud
from mewls._curves.piece import Piece
from mewls._curves.polyline import squares, unit
from mewls._curves.support import beside
from mewls._support.arrays import Floats, Ints, Mask

_FEW = 12  # points; a trace may pick up this many by chance
_ABRUPT = 3  # points within which a sharp turn is made
_SHARP = 1.0  # radians; less than a turn onto a pylon or its arm, and thrice the kink where a wire hangs
_SIDESTEP = 0.2  # radians turned one way and back again
_ASIDE = 14.0  # that angle times its length, in deviations: enough to carry a trace off its own points
_UNUSUAL = 8.0  # times the piece's usual turn over as many points, so that a sparse winding curve stays whole
_SAMPLE = 5000  # points on the piece
_STEP = 4.0  # standard deviations between the marks that give directions; closer ones would show only noise
_MOST_MARKS = 20_000
_FEWEST_RUNS = 4  # of a few points each, to give a usual turn
_EDGE = 0.05  # the share of a bend's turn that is left on either side of the cut


@dataclass(frozen=True)
class _Course:
    """How a piece turns along the feet of its points."""

    step: float
    turned: Floats  # radians so far, at the middle of each step
    at_feet: Floats  # the same at each foot
    headings: Floats  # at each foot
    turns: Floats  # over each run of a few points

    @classmethod
    def of(cls, piece: Piece, feet: Floats, few: int) -> "_Course | None":
        """None if the piece is too short to have a usual turn."""
        line = piece.line
        steps = int(min(line.length / (_STEP * piece.typical_noise), _MOST_MARKS))
        if min(len(feet) / few, steps) < _FEWEST_RUNS:
            return None
        marks, step = np.linspace(0, line.length, steps + 1, retstep=True)
        headings = unit(np.diff(line.at(marks), axis=0))
        turned = np.append(0.0, np.cumsum(np.sqrt(squares(np.diff(headings, axis=0)))))
        at_feet = np.interp(feet, marks[:-1] + step / 2, turned)
        headings = headings[np.clip(feet / step, 0, steps - 1).astype(np.int64)]
        return cls(float(step), turned, at_feet, headings, at_feet[few:] - at_feet[:-few])

    def where(self, turned: Floats) -> Floats:
        """The arc lengths at which the piece has turned so far."""
        return np.interp(turned, self.turned, self.step * (np.arange(len(self.turned)) + 0.5))


def _few(feet: Floats) -> int:
    """Fewer on a piece with few points, so that most runs miss its bends."""
    return int(np.clip(len(feet) // (2 * _FEWEST_RUNS), 1, _FEW))


def _is_sidestep(course: _Course, piece: Piece, feet: Floats, few: int) -> Mask:
    """For each run of a few points, whether the piece turns aside and back within it."""
    undone = course.turns - np.sqrt(squares(course.headings[few:] - course.headings[:-few]))
    return (undone > _SIDESTEP) & (undone * (feet[few:] - feet[:-few]) > _ASIDE * piece.typical_noise)


def _stretches(is_marked: Mask, few: int) -> Ints:
    """The first and last foot of each stretch that marked runs cover."""
    is_covered = np.convolve(is_marked, np.ones(few)) > 0
    return np.flatnonzero(np.diff(is_covered, prepend=False, append=False)).reshape(-1, 2)


def jumps(piece: Piece, feet: Floats) -> list[int]:
    """The gaps between sorted `feet` in which a fitted piece steps aside, far more sharply than it bends."""
    few = _few(feet)
    if piece.closed or (course := _Course.of(piece, feet, few)) is None:
        return []
    curvature = course.turns / np.maximum(feet[few:] - feet[:-few], course.step)
    is_jump = _is_sidestep(course, piece, feet, few) & (curvature > _UNUSUAL * np.median(curvature))
    return [first + int(np.diff(feet[first : last + 1]).argmax()) for first, last in _stretches(is_jump, few)]


def without_hooks(piece: Piece, feet: Floats) -> Piece:
    """A fitted `piece`, less an end that bends away to its last few points. `feet` are its inliers'."""
    few = _few(feet)
    if piece.closed or (course := _Course.of(piece, np.sort(feet), few)) is None:
        return piece
    ends = course.turns[[0, -1]]
    if not (is_hook := ends > max(_SIDESTEP, _UNUSUAL * np.median(course.turns))).any():
        return piece
    onsets = course.where(course.at_feet[[few, -1 - few]] + _EDGE * ends * np.array([-1, 1]))
    return piece.part(*np.where(is_hook, onsets, [0.0, piece.line.length]))


def split_at_thin_bends(cloud: Cloud, piece: Piece) -> list[Piece]:
    """The parts of `piece` between such bends."""
    line, level = piece.line, cloud.level_for(piece.count, _SAMPLE)
    _, along, offsets = beside(cloud, piece, ridge.CORE, level)
    feet = np.sort(np.append(along[squares(offsets) < ridge.CORE**2], [0.0, line.length]))
    few = min(_few(feet), int(np.ceil(_FEW * cloud.size(level) / len(cloud))))
    if (course := _Course.of(piece, feet, few)) is None:
        return [piece]
    at_feet, turn = course.at_feet, course.turns
    abrupt = min(_ABRUPT, few)  # a true hairpin turns as far, but a little at each of its points
    sharpest = sliding_window_view(at_feet[abrupt:] - at_feet[:-abrupt], few - abrupt + 1).max(axis=1)
    is_sharp = ((sharpest > _SHARP) | _is_sidestep(course, piece, feet, few)) & (
        turn > _UNUSUAL * np.median(turn)
    )
    if not is_sharp.any():
        return [piece]

    first, last = at_feet[_stretches(is_sharp, few)].T
    edges = np.column_stack([first + _EDGE * (last - first), last - _EDGE * (last - first)])
    cuts = course.where(edges) + course.step * np.array([-1, 1])
    bounds = np.concatenate([[0.0], cuts.ravel(), [line.length]]).reshape(-1, 2)
    return [piece.part(start, stop) for start, stop in bounds if stop - start > 2 * course.step]
