"""Cutting a trace where it turns sharply on few points.

That is how it leaves its curve for a neighbour, or climbs a pylon. Linking joins the parts again if they
meet at a true corner, but not across a sidestep or a U-turn.
"""

import numpy as np

from mewls._curves import ridge
from mewls._curves.cloud import Cloud
from mewls._curves.piece import Piece
from mewls._curves.polyline import squares, unit
from mewls._curves.support import beside

_FEW = 12  # points; a trace may pick up this many by chance
_SHARP = 0.6  # radians; a wire turns by half of this where it hangs from a pylon
_SIDESTEP = 0.3  # radians turned one way and back again
_UNUSUAL = 8.0  # times the piece's usual turn over as many points, so that a sparse winding curve stays whole
_SAMPLE = 5000  # points on the piece
_STEP = 4.0  # standard deviations between the marks that give directions; closer ones would show only noise
_MOST_MARKS = 20_000
_EDGE = 0.05  # the share of a bend's turn that is left on either side of the cut


def split_at_thin_bends(cloud: Cloud, piece: Piece) -> list[Piece]:
    """The parts of `piece` between such bends."""
    line, level = piece.line, cloud.level_for(piece.count, _SAMPLE)
    _, along, offsets = beside(cloud, piece, ridge.CORE, level)
    feet = np.sort(np.append(along[squares(offsets) < ridge.CORE**2], [0.0, line.length]))
    few = int(np.ceil(_FEW * cloud.size(level) / len(cloud)))
    steps = int(min(line.length / (_STEP * piece.typical_noise), _MOST_MARKS))
    if min(len(feet) / few, steps) < 4:
        return [piece]
    marks = np.linspace(0, line.length, steps + 1)
    headings = unit(np.diff(line.at(marks), axis=0))
    turns = np.sqrt(squares(np.diff(headings, axis=0)))
    middles, turned = (marks[1:] + marks[:-1]) / 2, np.append(0.0, np.cumsum(turns))
    at_feet = np.interp(feet, middles, turned)
    turn = at_feet[few:] - at_feet[:-few]
    heading = headings[np.minimum(feet / marks[1], steps - 1).astype(np.int64)]
    undone = turn - np.sqrt(squares(heading[few:] - heading[:-few]))
    is_sharp = ((turn > _SHARP) | (undone > _SIDESTEP)) & (turn > _UNUSUAL * np.median(turn))
    if not is_sharp.any():
        return [piece]

    in_bend = np.convolve(is_sharp, np.ones(few)) > 0  # for each gap between feet
    runs = np.flatnonzero(np.diff(in_bend, prepend=False, append=False)).reshape(-1, 2)
    first, last = at_feet[runs].T
    edges = np.column_stack([first + _EDGE * (last - first), last - _EDGE * (last - first)])
    cuts = np.interp(edges, turned, middles) + marks[1] * np.array([-1, 1])
    bounds = np.concatenate([[0.0], cuts.ravel(), [line.length]]).reshape(-1, 2)
    return [piece.part(start, stop) for start, stop in bounds if stop - start > 2 * marks[1]]
