"""Faults that last several rows. A fault leaves and returns; a real change stays."""

from dataclasses import replace

import numpy as np

from mewls._automatic.start import chord_residuals
from mewls._automatic.switching import Path
from mewls._automatic.terms import Component
from mewls._support.arrays import Floats, Ints

LONGEST = 0.05, 1 / 3  # a burst's share of all rows, and of the longer stay beside it; more is two steps
SUDDEN = 3  # rows within which a rough stretch must be over to count as a jump
CANCEL = 0.5  # the share of the smaller jump that the two may leave
RAMP, BACKSLIDE = 6, 0.1  # rows on the way up a step, at most; and the share of it that one may go back
FAR, STROKE = (
    15.0,
    0.4,
)  # deviations; and the share of its height that a real peak never gains and loses in a row
GOES_ON = 0.15  # with this share of a stay's rows still on the old curve, the jumps only hopped to a rival
JOIN = (
    0.05  # of its height, within which the rows after a burst must join the curve again, if not within CLEAR
)
CLEAR = 6.0  # deviations by which a burst must stand off the curve that passes it by

# In oversampled data a spike is a smooth peak, as wide as the ripples that are its noise.
STRIDES = np.arange(1, 7)
RIPPLE_ROWS = 4000  # looked at
RIPPLES = 3.0, 1.6, 0.1  # scatter at a stride: over that at 1, at least; at 4 strides and the range, at most


def without_bursts(path: Path, components: list[Component], units: Floats) -> Path:
    """`path` with each brief stay away from the curve as outliers, be it level or jagged."""
    values = np.array([own.series.values for own in components])
    at, through, sizes = _sudden_changes(path, values)
    m, is_free, bursts = len(path.inliers), np.ones(len(at), bool), []
    lengths = np.diff(np.concatenate([[0], at, [m]]))
    for k in np.argsort(lengths, kind="stable") if len(at) else ():  # stay k lies between changes k - 1 and k
        ends, beside = slice(max(k - 1, 0), k + 1), lengths[max(k - 1, 0) : k + 2].max()
        own = sizes[:, ends] / units[:, at[ends][:1]]
        left = np.linalg.norm(own.sum(axis=1)) * (own.shape[1] - 1)
        is_brief = lengths[k] <= min(LONGEST[0] * m * own.shape[1] / 2, LONGEST[1] * beside)
        may_hop = own.shape[1] == 2 and path.inliers[at[k - 1] : at[k]].mean() < 1 - GOES_ON
        if (
            (is_brief or may_hop)
            and is_free[ends].all()
            and left < CANCEL * np.linalg.norm(own, axis=0).min()
        ):
            is_free[ends] = False
            bursts.append((at[k - 1] if k else 0, through[k] if k < len(at) else m))
    bursts += _strokes(path, values, units)
    if not bursts:
        return path
    trial = _passing_by(path, bursts)
    passed = [
        replace(own, events=trial.events(j, units[j])).smooth(trial.inliers)
        for j, own in enumerate(components)
    ]
    squares = np.sum([own.squares for own in passed], axis=0)
    # Where the curve could have wandered that far, or does not join up again, the jumps are real.
    is_clear = [
        (
            np.quantile(squares[start:stop], 0.75) > CLEAR**2
            and stop - start <= LONGEST[0] * m + SUDDEN
            and np.median(squares[stop : stop + SUDDEN + 2].tolist() or 0)
            < max(CLEAR**2, squares[start:stop].max() * JOIN**2)
        )
        or np.sum((squares < 4)[start:stop] & ~path.inliers[start:stop]) > GOES_ON * (stop - start) + SUDDEN
        for start, stop in bursts
    ]
    return _passing_by(path, [own for own, kept in zip(bursts, is_clear, strict=True) if kept])


def without_ramps(path: Path, components: list[Component]) -> Path:
    """`path` with the rows that lie on the way from one level to the next as part of the step."""
    values, inliers, jumps = (
        np.array([own.series.values for own in components]),
        path.inliers.copy(),
        path.jumps.copy(),
    )
    rows = np.flatnonzero(inliers)
    for k in np.flatnonzero(
        jumps[:, rows[1:]].any(axis=0) & (np.diff(rows) > 1) & (np.diff(rows) <= RAMP + 1)
    ):
        before, after = rows[k], rows[k + 1]
        rise = values[:, before : after + 1] - values[:, [before]]
        share = rise[:, -1] @ rise / (rise[:, -1] @ rise[:, -1] + 1e-300)
        if np.all(np.diff(share) > -BACKSLIDE) and np.all(
            np.sum(rise**2, axis=0) < (1 + BACKSLIDE) ** 2 * np.sum(rise[:, -1] ** 2)
        ):
            inliers[before:after], jumps[:, before + 1 : after + 1] = (
                True,
                np.outer(jumps[:, after], np.diff(share)) + 1e-300,
            )
    return replace(path, inliers=inliers, jumps=jumps)


def _sudden_changes(path: Path, values: Floats) -> tuple[Ints, Ints, Floats]:
    """The first and last row that each jump or brief rough stretch leads to, and its size (s, changes)."""
    rows = np.flatnonzero(path.inliers)
    is_sudden = ((path.bend > 0) | path.jumps.any(axis=0))[rows]
    first, after = np.flatnonzero(np.diff(is_sudden, prepend=False, append=False)).reshape(-1, 2).T
    is_jump = path.jumps[:, rows].any(axis=0)
    is_brief = (
        (after - first <= SUDDEN)
        & (first > 0)
        & (np.add.reduceat(np.append(is_jump, 0), np.c_[first, after].ravel())[::2] == 0)
        if len(first)
        else first > 0
    )
    first, last = first[is_brief], after[is_brief] - 1
    jumps = rows[is_jump]
    at, order = np.append(jumps, rows[first]), np.argsort(np.append(jumps, rows[first]))
    sizes = np.hstack([path.jumps[:, jumps], values[:, rows[last]] - values[:, rows[first - 1]]])
    return at[order], np.append(jumps, rows[last])[order], sizes[:, order]


def _strokes(path: Path, values: Floats, units: Floats) -> list[tuple[int, int]]:
    """The brief unsettled stretches that go far and come back, each way at a stroke."""
    is_event = (path.bend > 0) | path.jumps.any(axis=0)
    is_unsettled = np.convolve(is_event | ~path.inliers, np.ones(SUDDEN))[: len(is_event)] > 0
    found = []
    for start, stop in np.flatnonzero(np.diff(is_unsettled, prepend=False, append=False)).reshape(-1, 2):
        if (
            start
            and stop < len(is_event)
            and stop - start <= LONGEST[0] * len(is_event)
            and is_event[start:stop].any()
        ):
            rows = start - 1 + np.flatnonzero(np.append(True, path.inliers[start : stop + 1]))
            away = np.linalg.norm(
                (values[:, start - 1 : stop + 1] - values[:, [start - 1]]) / units[:, [start]], axis=0
            )
            steps, height = np.diff(away), away[rows - start + 1].max()
            if (
                height > FAR
                and min(steps.max(), -steps.min()) > STROKE * away.max()
                and away[-1] < STROKE * height
            ):
                found.append((start, stop - 1))
    return found


def _passing_by(path: Path, bursts: list[tuple[int, int]]) -> Path:
    inliers, jumps, bend = path.inliers.copy(), path.jumps.copy(), path.bend.copy()
    for start, stop in bursts:
        inliers[start:stop], bend[start : stop + 1], jumps[:, start : stop + 1] = False, 0.0, 0.0
    return replace(path, inliers=inliers, jumps=jumps, bend=bend)


def oversampling(x: Floats, y: Floats) -> int:
    """The rows to one independent reading, where the noise is small smooth ripples; otherwise 1."""
    x, y, whole = x[:RIPPLE_ROWS], y[:RIPPLE_ROWS], np.ptp(np.quantile(y, [0.02, 0.98]))
    if len(y) < 50 * STRIDES[-1]:
        return 1

    def scatter(stride: int) -> float:
        return float(np.median(abs(chord_residuals(x[::stride], y[::stride]))))

    scatters = np.array([scatter(own) for own in STRIDES.tolist()])
    stride = int(STRIDES[np.argmax(scatters)])
    plateau = scatters[stride - 1]
    is_rippled = 0 < RIPPLES[0] * scatters[0] < plateau < RIPPLES[2] * whole
    return stride if is_rippled and scatter(4 * stride) < RIPPLES[1] * plateau else 1
