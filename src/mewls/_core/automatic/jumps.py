"""Sudden changes of level: a pair close together is a burst, and one alone is a step."""

from functools import partial
from operator import add

import numpy as np

from mewls._core.arrays import Floats, Ints, Mask
from mewls._core.automatic import runs
from mewls._core.automatic.medians import running_median
from mewls._core.automatic.mixture import Mixture
from mewls._core.rows import Rows, Source

SIDE = 10  # rows on either side of a step that must bear it out


def bursts_and_steps(rows: Rows, kept: Mask, floor: Floats) -> tuple[Mask, tuple[float, ...]]:
    """The rows in bursts and the places of steps, as proposals. `kept` is free of single spikes."""
    index = np.flatnonzero(kept)
    if len(index) < 12:
        return np.zeros(len(rows), bool), ()
    at, sizes, slopes = _jumps(rows[index], floor)
    bounds = np.concatenate([[0], index[at + 1], [len(rows)]])
    lengths = np.diff(bounds)
    is_paired, bursts = np.zeros(len(at), bool), []
    for k in np.argsort(lengths, kind="stable"):  # stretch k lies between jumps k - 1 and k
        ends = [jump for jump in (k - 1, k) if 0 <= jump < len(at)]
        beside = max((lengths[other] for other in (k - 1, k + 1) if 0 <= other <= len(at)), default=0)
        comes_back = len(ends) == 1 or (len(ends) == 2 and sizes[:, k - 1] @ sizes[:, k] < 0)
        is_short = lengths[k] <= min(runs.LONGEST_BURST * len(rows) * len(ends) / 2, beside / 3)
        if comes_back and is_short and not is_paired[ends].any():
            is_paired[ends] = True
            bursts.append(bounds[k : k + 2])

    in_bursts = runs.cover(np.array(bursts, np.int64).reshape(-1, 2), len(rows))
    lone = np.flatnonzero(~is_paired)
    pairs = [(index[at[k]], index[at[k] + 1], sizes[:, k], slopes[:, k]) for k in lone]
    steps = [(rows.x[pair[0]] + rows.x[pair[1]]) / 2 for pair in pairs if _is_step(rows, *pair)]
    return in_bursts, tuple(map(float, steps))


def _is_step(rows: Rows, left: int, right: int, size: Floats, slope: Floats) -> bool:
    """Whether each level holds on its own side alone. If it goes on across, there are two curves."""
    if rows.x[left] == rows.x[right] or left < SIDE - 1 or right + SIDE > len(rows):
        return False
    for own, side, sign in (
        (left, slice(left + 1 - SIDE, left + 1), 1),
        (right, slice(right, right + SIDE), -1),
    ):
        offsets = rows.y[:, side] - rows.y[:, [own]] - slope[:, None] * (rows.x[side] - rows.x[own])
        here, there = (
            np.linalg.norm(offsets - k * size[:, None], axis=0) / np.linalg.norm(size) for k in (0, sign)
        )
        if np.count_nonzero(here < 0.4) < 0.4 * SIDE or np.count_nonzero(there < 0.3) > 1:
            return False
    return True


def locate(source: Source, sample: Rows, mixture: Mixture) -> tuple[float, ...]:
    """The mixture's steps, each placed between the right two rows of `source`."""
    steps, located = np.array(mixture.frame.steps), []
    fences = np.concatenate([sample.x[:1], (steps[1:] + steps[:-1]) / 2, sample.x[-1:]])
    near = np.searchsorted(sample.x, steps)
    lows = np.maximum(sample.x[np.maximum(near - 5, 0)], fences[:-1])
    highs = np.minimum(sample.x[np.minimum(near + 4, len(sample) - 1)], fences[1:])
    for step, low, high in zip(steps, lows, highs, strict=True):
        # The cost of putting the step at each of many places, narrowed down until rows are told apart.
        for _ in range(1 if len(source) < 30 * len(sample) else 3):
            grid = np.linspace(low, high, 4097)
            costs = source.reduce(partial(_side_costs, mixture, step, grid), add)
            best = np.flatnonzero(np.cumsum(costs) <= np.cumsum(costs).min() + 1e-9) + 1
            low, high = grid[best[0] - 1], grid[min(best[-1] + 1, 4096)]
        located.append(float(grid[best[len(best) // 2]]) if sample.x[0] < low < high < sample.x[-1] else step)
    return tuple(sorted(set(located)))


def _side_costs(mixture: Mixture, step: float, grid: Floats, rows: Rows) -> Floats:
    """For the rows in each interval of `grid`, their misfit to the left side less that to the right."""
    rows, basis = rows[slice(*np.searchsorted(rows.x, grid[[0, -1]]))], mixture.frame.basis
    right = int(np.searchsorted(basis.edges, step))
    costs = []
    for cell in (right - 1, right):
        u = (rows.x - basis.centres[cell]) / (basis.edges[cell + 1] - basis.centres[cell])
        side = np.polynomial.polynomial.polyval(np.clip(u, -2, 2), mixture.poly[:, cell].T)
        costs.append(
            np.minimum(((rows.y - side) ** 2 / mixture.variance[:, [cell]]).sum(axis=0), mixture.window)
        )
    return np.histogram(rows.x, grid, weights=costs[0] - costs[1])[0]


def _jumps(rows: Rows, floor: Floats) -> tuple[Ints, Floats, Floats]:
    """The rows after which the level jumps, and the jump and the slope there, each (s, jumps)."""
    spacing, across = np.diff(rows.x), rows.x[3:] - rows.x[:-3]
    slopes = np.divide(
        rows.y[:, 3:] - rows.y[:, :-3], across, out=np.zeros_like(rows.y[:, 3:]), where=across > 0
    )
    slopes = np.pad(running_median(slopes, 15), ((0, 0), (1, 1)), "edge")
    changes = np.diff(rows.y) - slopes * spacing
    scale = np.maximum(1.5 * running_median(abs(changes), 41), 1.4 * floor[:, None])
    sizes = np.linalg.norm(changes / scale, axis=0)
    padded = np.pad(sizes, 2)
    is_alone = (sizes > np.maximum(padded[1:-3], padded[3:-1])) & (
        sizes > 2 * np.maximum(padded[:-4], padded[4:])
    )
    usual = running_median(spacing[None], 21)[0]
    is_close = (spacing <= 12 * usual) | (usual == 0)  # across a gap, a change of level is no jump
    at = np.flatnonzero((sizes > 3.5 + np.sqrt(len(floor))) & is_alone & is_close)
    at = np.union1d(at, _ways_back(at, changes, int(runs.LONGEST_BURST * len(rows))))
    return at, changes[:, at], slopes[:, at]


def _ways_back(at: Ints, changes: Floats, reach: int) -> Ints:
    """For each jump with no other near, a change that nearly undoes it but was too blurred to count."""
    found, room = [], np.diff(at, prepend=-reach - 1, append=changes.shape[1] + reach + 1)
    for jump in at[np.minimum(room[:-1], room[1:]) > reach]:
        start, size = max(jump - reach, 0), changes[:, jump]
        undone = -(size @ changes[:, start : jump + reach + 1]) / (size @ size)
        found += [start + int(undone.argmax())] if undone.max() > 0.6 else []
    return np.array(found, np.int64)
