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
from mewls._curves.polyline import MAX_SAMPLES, squares, unit
from mewls._curves.support import beside
from mewls._support.arrays import Floats, Ints, Mask

_RUN = 12  # points; a trace may pick up this many by chance
_CORNER_POINTS = 3  # points within which a sharp turn is made
_CORNER_ANGLE = 1.0  # radians; less than a turn onto a pylon, and thrice the kink where a wire hangs
_SIDESTEP_ANGLE = 0.2  # radians turned one way and back again
_SIDESTEP_SHIFT = 14.0  # that angle times its length, in deviations: enough to carry a trace off its points
_TURN_RATIO = 8.0  # times the usual turn over as many points, so that a sparse winding curve stays whole
_SAMPLE = 5000  # points on the piece that are enough to find its bends
_STEP = 4.0  # standard deviations between the samples that give directions; closer ones show only noise
_MIN_RUNS = 4  # of a few points each, to give a usual turn
_CUT_MARGIN = 0.05  # the share of a bend's turn that is left on either side of the cut


@dataclass(frozen=True)
class _Turning:
    """The turning function of a piece, at the foot points of its data."""

    step: float
    turned: Floats  # radians so far, at the middle of each step
    at_feet: Floats  # the same at each foot
    headings: Floats  # at each foot
    turns: Floats  # over each run of a few points

    @classmethod
    def of(cls, piece: Piece, feet: Floats, run: int) -> "_Turning | None":
        """None if the piece is too short to have a usual turn."""
        line = piece.line
        steps = int(min(line.length / (_STEP * piece.typical_noise), MAX_SAMPLES))
        if min(len(feet) / run, steps) < _MIN_RUNS:
            return None
        samples, step = np.linspace(0, line.length, steps + 1, retstep=True)
        headings = unit(np.diff(line.at(samples), axis=0))
        turned = np.append(0.0, np.cumsum(np.sqrt(squares(np.diff(headings, axis=0)))))
        at_feet = np.interp(feet, samples[:-1] + step / 2, turned)
        headings = headings[np.clip(feet / step, 0, steps - 1).astype(np.int64)]
        return cls(float(step), turned, at_feet, headings, at_feet[run:] - at_feet[:-run])

    def where(self, turned: Floats) -> Floats:
        """The arc lengths at which the piece has turned so far."""
        return np.interp(turned, self.turned, self.step * (np.arange(len(self.turned)) + 0.5))


def _run_length(feet: Floats) -> int:
    """Fewer on a piece with few points, so that most runs miss its bends."""
    return int(np.clip(len(feet) // (2 * _MIN_RUNS), 1, _RUN))


def _is_sidestep(turning: _Turning, piece: Piece, feet: Floats, run: int) -> Mask:
    """For each run of a few points, whether the piece turns aside and back within it."""
    reversal = turning.turns - np.sqrt(squares(turning.headings[run:] - turning.headings[:-run]))
    shift = reversal * (feet[run:] - feet[:-run])
    return (reversal > _SIDESTEP_ANGLE) & (shift > _SIDESTEP_SHIFT * piece.typical_noise)


def _stretches(is_marked: Mask, run: int) -> Ints:
    """The first and last foot of each stretch that marked runs cover."""
    is_covered = np.convolve(is_marked, np.ones(run)) > 0
    return np.flatnonzero(np.diff(is_covered, prepend=False, append=False)).reshape(-1, 2)


def jumps(piece: Piece, feet: Floats) -> list[int]:
    """The gaps between sorted `feet` in which a fitted piece steps aside, far more sharply than it bends."""
    run = _run_length(feet)
    if piece.closed or (turning := _Turning.of(piece, feet, run)) is None:
        return []
    curvature = turning.turns / np.maximum(feet[run:] - feet[:-run], turning.step)
    is_jump = _is_sidestep(turning, piece, feet, run) & (curvature > _TURN_RATIO * np.median(curvature))
    return [first + int(np.diff(feet[first : last + 1]).argmax()) for first, last in _stretches(is_jump, run)]


def without_hooks(piece: Piece, feet: Floats) -> Piece:
    """A fitted `piece`, less an end that bends away to its last few points. `feet` are its inliers'."""
    run = _run_length(feet)
    if piece.closed or (turning := _Turning.of(piece, np.sort(feet), run)) is None:
        return piece
    ends = turning.turns[[0, -1]]
    if not (is_hook := ends > max(_SIDESTEP_ANGLE, _TURN_RATIO * np.median(turning.turns))).any():
        return piece
    onsets = turning.where(turning.at_feet[[run, -1 - run]] + _CUT_MARGIN * ends * np.array([-1, 1]))
    return piece.part(*np.where(is_hook, onsets, [0.0, piece.line.length]))


def split_at_thin_bends(cloud: Cloud, piece: Piece) -> list[Piece]:
    """The parts of `piece` between such bends."""
    line, level = piece.line, cloud.level_for(piece.count, _SAMPLE)
    _, along, offsets = beside(cloud, piece, ridge.CORE, level)
    feet = np.sort(np.append(along[squares(offsets) < ridge.CORE**2], [0.0, line.length]))
    run = min(_run_length(feet), int(np.ceil(_RUN * cloud.size(level) / len(cloud))))
    if (turning := _Turning.of(piece, feet, run)) is None:
        return [piece]
    at_feet, turn = turning.at_feet, turning.turns
    abrupt = min(_CORNER_POINTS, run)  # a true hairpin turns as far, but a little at each of its points
    sharpest = sliding_window_view(at_feet[abrupt:] - at_feet[:-abrupt], run - abrupt + 1).max(axis=1)
    is_sharp = (sharpest > _CORNER_ANGLE) | _is_sidestep(turning, piece, feet, run)
    is_sharp &= turn > _TURN_RATIO * np.median(turn)
    if not is_sharp.any():
        return [piece]

    first, last = at_feet[_stretches(is_sharp, run)].T
    edges = np.column_stack([first + _CUT_MARGIN * (last - first), last - _CUT_MARGIN * (last - first)])
    cuts = turning.where(edges) + turning.step * np.array([-1, 1])
    bounds = np.concatenate([[0.0], cuts.ravel(), [line.length]]).reshape(-1, 2)
    return [piece.part(start, stop) for start, stop in bounds if stop - start > 2 * turning.step]
