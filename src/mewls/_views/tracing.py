"""A curve of any roughness as the few points that a picture can show. The page's outline.js does the same."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mewls._splines.model import Model
from mewls._support.arrays import Floats
from mewls._views import scene

MOST_SPANS = 1000  # beyond this the curve turns more often than a picture has pixels

_COLUMNS = 400
_FEWEST_COLUMNS, _COLUMNS_PER_CYCLE = 3, 12  # a cycle narrower than the first is merged, a wider one traced
_MANY_SPANS = 20_000  # with more, two places in each are enough to find the curve's range


class Columns(NamedTuple):
    x: Floats
    mean: Floats
    lower: Floats
    upper: Floats


def places(model: Model, low: float, high: float, per_span: int) -> Floats:
    """`scene.grid`, but with fewer places in each span where there are very many."""
    return scene.grid(model, low, high, per_span if spans(model, low, high) <= _MANY_SPANS else 2)


def spans(model: Model, low: float, high: float) -> int:
    return int(np.searchsorted(model.knots, high) - np.searchsorted(model.knots, low, "right")) + 1


def column_width(model: Model, length: float) -> float:
    """For a view of this `length`. A column holds whole cycles or a small part of one, or they would beat."""
    width, periods = length / _COLUMNS, model.parts.periods if model.parts else ()
    if narrow := [period for period in periods if period < _FEWEST_COLUMNS * width]:
        return float(np.ceil(width / narrow[-1]) * narrow[-1])
    return min([width, *(period / _COLUMNS_PER_CYCLE for period in periods)])


def columns(x: Floats, y: Floats, width: float) -> Columns:
    """The mean and range of `y` in each stretch of the sorted `x`. The last takes what is left over."""
    starts = np.unique(np.searchsorted(x, x[0] + width * np.arange(max(int(np.ptp(x) / width), 1))))
    share = np.gradient(x)
    centre, mean = (np.add.reduceat(share * v, starts) / np.add.reduceat(share, starts) for v in (x, y))
    return Columns(centre, mean, np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts))


def turns(values: Floats, window: tuple[float, float] | None) -> list[tuple[slice, float]]:
    """The runs of `values` that lie in one turn, with a point beyond, and what brings each into `window`."""
    if window is None:
        return [(slice(None), 0.0)]
    turn = np.floor((values - window[0]) / window[1])
    edges = np.r_[0, np.flatnonzero(np.diff(turn)) + 1, len(values)].tolist()
    return [(slice(max(a - 1, 0), b + 1), -turn[a] * window[1]) for a, b in pairwise(edges)]


def broken(x: Floats, values: Floats, window: tuple[float, float] | None) -> tuple[Floats, Floats]:
    """A line within `window`, with NaN where it leaves at one edge and returns at the other."""
    if window is None:
        return x, values
    pieces = [
        np.append([x[run], values[run] + shift], [[np.nan]] * 2, 1) for run, shift in turns(values, window)
    ]
    across, up = np.hstack(pieces)[:, :-1]
    return across, up


def trend_line(model: Model, component: int, low: float, high: float, most: int) -> tuple[Floats, Floats]:
    """A polyline along the trend. If it needs more than about `most` points, they are local means."""
    if model.parts is None or model.parts.trend_x is None:
        x = places(model, low, high, 2)
    else:
        own = model.parts.trend_x
        x = np.union1d(own[(own > low) & (own < high)], np.linspace(low, high, 1000))
    y = model.trend(x)[:, component]
    if len(x) <= most + 1000:
        return x, y
    found = columns(x, y, (high - low) / most)
    return np.r_[x[0], found.x, x[-1]], np.r_[y[0], found.mean, y[-1]]
