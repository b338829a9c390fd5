"""Faults that last several rows. A fault leaves and returns; a real change stays."""

import numpy as np

from mewls._automatic.model.terms import Smoothed
from mewls._automatic.search.switching import Path
from mewls._support.arrays import Floats, Ints
from mewls._support.quick import changes, median, quantile, runs

LONGEST = 0.05, 1 / 3  # a burst's share of all rows, and of the longer stay beside it; more is two steps
SUDDEN = 3  # rows within which a rough stretch must be over to count as a jump
CANCEL = 0.5  # the share of the smaller jump that the two may leave
FAR = 15.0  # deviations that a jagged burst must reach
STROKE = 0.4  # the share of its height that a real peak never gains, and loses, in one row
CLEAR = 6.0  # deviations by which a burst must stand off the curve that passes it by
JOIN = 0.05  # of its height, within which the rows after it must join the curve again, if not within CLEAR
RAMP, BACKSLIDE = 6, 0.1  # rows on the way up a step, at most; and the share of it that one may go back


def refined(path: Path, fits: list[Smoothed], units: Floats, side: int) -> Path:
    """`path` with brief stays away from the curve as outliers, and the rows on a step as part of it."""
    if not (path.bend.any() or path.jumps.any()):
        return path
    values = np.array([own.series.values for own in fits])
    if bursts := _level_bursts(path, values, units) + _jagged_bursts(path, values, units):
        trial = _passing_by(path, bursts)
        components = trial.applied([own.component for own in fits], units)
        passed = [
            own.smooth(trial.inliers, seasonal=fit.seasonal)
            for own, fit in zip(components, fits, strict=True)
        ]
        squares = np.sum([own.squares * (side * own.residuals >= 0) for own in passed], axis=0)
        path = _passing_by(path, [own for own in bursts if _is_clear(*own, squares)])
    return _with_ramps(path, values)


def _is_clear(start: int, stop: int, squares: Floats) -> bool:
    """Where the curve could have wandered that far, or does not join up again, the jumps are real."""
    own, after = squares[start:stop], squares[stop : stop + SUDDEN + 2]
    is_off = len(own) <= LONGEST[0] * len(squares) + SUDDEN and quantile(own, 0.75) > CLEAR**2
    return is_off and (not len(after) or median(after) < max(CLEAR**2, own.max() * JOIN**2))


def _level_bursts(path: Path, values: Floats, units: Floats) -> list[tuple[int, int]]:
    """The stays between two sudden changes that cancel, or between one and an end; shortest first."""
    (at, through, sizes), m = _sudden_changes(path, values), len(path.inliers)
    if not len(at):
        return []
    edges = np.concatenate(([0], at, [m]))  # stay k lies between changes k - 1 and k
    lengths, is_inner = changes(edges), np.arange(len(at) + 1) % len(at) > 0
    beside = np.maximum(np.concatenate(([0], lengths[:-1])), np.concatenate((lengths[1:], [0])))
    is_burst = lengths <= np.minimum(LONGEST[0] * m / (2 - is_inner), LONGEST[1] * beside)
    out, back = sizes[:, :-1] / units[:, at[:-1]], sizes[:, 1:] / units[:, at[:-1]]
    is_burst[1:-1] &= ((out + back) ** 2).sum(axis=0) < CANCEL**2 * np.minimum(
        *(np.array([out, back]) ** 2).sum(1)
    )
    used: set[int] = set()
    bursts, stops = [], [*through.tolist(), m]
    for k in sorted(is_burst.nonzero()[0].tolist(), key=lengths.item):
        if used.isdisjoint((k - 1, k)):
            used.update((k - 1, k))
            bursts.append((edges.item(k), stops[k]))
    return bursts


def _sudden_changes(path: Path, values: Floats) -> tuple[Ints, Ints, Floats]:
    """The first and last row that each jump or brief rough stretch leads to, and its size (s, changes)."""
    rows = path.inliers.nonzero()[0]
    is_jump = path.is_jump[rows]
    jumps = is_jump.nonzero()[0]
    first, after = runs((path.bend[rows] > 0) | is_jump).T
    is_brief = (
        (after - first <= SUDDEN) & (first > 0) & (jumps.searchsorted(first) == jumps.searchsorted(after))
    )
    first, last = first[is_brief], after[is_brief] - 1
    at, through = rows[np.concatenate((jumps, first))], rows[np.concatenate((jumps, last))]
    sizes = np.concatenate(
        (path.jumps[:, rows[jumps]], values[:, rows[last]] - values[:, rows[first - 1]]), 1
    )
    order = at.argsort()
    return at[order], through[order], sizes[:, order]


def _jagged_bursts(path: Path, values: Floats, units: Floats) -> list[tuple[int, int]]:
    """The brief unsettled stretches that go far and come back, each way at a stroke."""
    is_event, m = (path.bend > 0) | path.is_jump, len(path.bend)
    start, stop = runs(np.convolve(is_event | ~path.inliers, np.ones(SUDDEN))[:m] > 0).T
    events = is_event.nonzero()[0]
    is_brief = (start > 0) & (stop < m) & (stop - start <= LONGEST[0] * m)
    is_brief &= events.searchsorted(start) < events.searchsorted(stop)
    if not is_brief.any():
        return []
    start, stop = start[is_brief], stop[is_brief]
    lengths = stop + 1 - start
    heads, owner = lengths.cumsum() - lengths, np.arange(len(start)).repeat(lengths)
    rows = (start - heads)[owner] + np.arange(len(owner))
    away = np.sqrt(
        (((values[:, rows] - values[:, start[owner] - 1]) / units[:, start[owner]]) ** 2).sum(axis=0)
    )
    steps = away - np.concatenate(([0.0], away[:-1])) * (rows > start[owner])
    height, top, rise, fall = np.maximum.reduceat([away * path.inliers[rows], away, steps, -steps], heads, 1)
    is_burst = (height > FAR) & (np.minimum(rise, fall) > STROKE * top)
    is_burst &= away[heads + lengths - 1] < STROKE * height
    return list(zip(start[is_burst].tolist(), (stop[is_burst] - 1).tolist(), strict=True))


def _passing_by(path: Path, bursts: list[tuple[int, int]]) -> Path:
    inliers, jumps, bend = path.inliers.copy(), path.jumps.copy(), path.bend.copy()
    for start, stop in bursts:
        inliers[start:stop], bend[start : stop + 1], jumps[:, start : stop + 1] = False, 0.0, 0.0
    return Path(inliers, bend, jumps, path.log_likelihood)


def _with_ramps(path: Path, values: Floats) -> Path:
    inliers, jumps, (start, stop) = path.inliers.copy(), path.jumps.copy(), runs(~path.inliers).T
    is_ramp = (start > 0) & (stop - start <= RAMP) & np.concatenate((path.is_jump, [False]))[stop]
    for first, after in zip(start[is_ramp].tolist(), stop[is_ramp].tolist(), strict=True):
        rise = values[:, first - 1 : after + 1] - values[:, first - 1, None]
        squares = (rise**2).sum(axis=0)
        shares = changes(rise[:, -1] @ rise) / (squares[-1] + 1e-300)
        if shares.min() > -BACKSLIDE and squares.max() < (1 + BACKSLIDE) ** 2 * squares[-1]:
            inliers[first:after], jumps[:, first : after + 1] = True, jumps[:, after, None] * shares + 1e-300
    return Path(inliers, path.bend, jumps, path.log_likelihood)
