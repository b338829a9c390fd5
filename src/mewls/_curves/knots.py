"""Where a curve's knots go."""

import numpy as np

from mewls._curves.piece import Piece
from mewls._support.arrays import Floats

_MIN_BANDWIDTHS = 3  # along any curve, so that a short one can still bend
_THIN = 150  # the aspect ratio from which a curve is thin
_MIN_IF_THIN, _MIN_IF_THICK = 7.5, 11  # bandwidths in standard deviations; below, it winds within its scatter
_SPANS_PER_BANDWIDTH = {1: 12, 2: 4, 3: 3, 4: 3, 5: 3}  # by degree: low ones need more to follow a bend
_GRADING = 0.2  # the most that the spacing changes for each unit of length
_MIN_SPANS, _MAX_SPANS = 7, 50_000  # enough for a closed quintic, and a bound on the cost
_SPANS_PER_POINT, _SPARE_SPANS = 3, 50  # more than these could show nothing in so few points
_PER_SPAN = 12  # vertices of the polyline that stands for the spline


def graded_breaks(piece: Piece, start: float, stop: float, degree: int) -> Floats:
    """Knots a fraction of the bandwidth apart, closer in bends, and changing their spacing only gradually."""
    along = np.unique(np.clip(np.concatenate([[start], piece.line.stations, [stop]]), start, stop))
    noise, bandwidth = piece.typical_noise, np.interp(along, piece.line.stations, piece.bandwidth)
    least = (_MIN_IF_THIN if piece.line.length > _THIN * noise else _MIN_IF_THICK) * noise
    spacing = np.maximum(np.minimum(bandwidth, (stop - start) / _MIN_BANDWIDTHS), least)
    spacing /= _SPANS_PER_BANDWIDTH[degree]
    spacing = np.minimum.accumulate(spacing - _GRADING * along) + _GRADING * along
    spacing = np.minimum.accumulate((spacing + _GRADING * along)[::-1])[::-1] - _GRADING * along
    spans = np.append(0.0, np.cumsum(2 * np.diff(along) / (spacing[1:] + spacing[:-1])))
    most = min(_SPANS_PER_POINT * piece.count + _SPARE_SPANS, _MAX_SPANS)
    count = int(np.clip(spans[-1], _MIN_SPANS, most))
    return np.interp(np.linspace(0, spans[-1], count + 1), spans, along)


def subdivided(breaks: Floats) -> Floats:
    """The arc lengths of the polyline's vertices."""
    spans = len(breaks) - 1
    return np.interp(np.linspace(0, spans, spans * _PER_SPAN + 1), np.arange(spans + 1), breaks)
