"""Sudden changes of level: a pair close together is a burst, and one alone is a step."""

from functools import partial

import numpy as np

from mewls._core.arrays import Floats, Ints, Mask
from mewls._core.automatic import runs
from mewls._core.automatic.mixture import Mixture
from mewls._core.automatic.starts import running_median
from mewls._core.rows import Rows, Source


def bursts_and_steps(rows: Rows, kept: Mask, floor: Floats) -> tuple[Mask, tuple[float, ...]]:
    """The rows in bursts and the places of steps, as proposals. `kept` is free of single spikes."""
    index = np.flatnonzero(kept)
    at, sizes = _jumps(rows[index], floor) if len(index) >= 12 else (index[:0], rows.y[:, :0])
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

    steps, offsets = [], rows.y - running_median(rows.y, 7)
    for jump in np.flatnonzero(~is_paired):
        left, right, size = index[at[jump]], index[at[jump] + 1], sizes[:, [jump]]
        # Where the other level is met all around, there are two curves and not one with a step.
        around = offsets[:, max(left - 100, 0) : right + 100]
        echoes = np.minimum(*(np.linalg.norm(around + sign * size, axis=0) for sign in (-1, 1)))
        if rows.x[left] < rows.x[right] and np.mean(echoes < 0.2 * np.linalg.norm(size)) < 0.1:
            steps.append(float(rows.x[left] + rows.x[right]) / 2)
    return runs.cover(np.array(bursts, np.int64).reshape(-1, 2), len(rows)), tuple(steps)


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
            costs = source.reduce(partial(_side_costs, mixture, step, grid), np.add)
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
        costs.append(np.minimum(((rows.y - side) ** 2 / mixture.variance[:, [cell]]).sum(axis=0), mixture.window))
    return np.histogram(rows.x, grid, weights=costs[0] - costs[1])[0]


def _jumps(rows: Rows, floor: Floats) -> tuple[Ints, Floats]:
    """The rows after which the level jumps, and by how much, (s, jumps)."""
    spacing = np.diff(rows.x)
    usual = np.maximum(running_median(spacing[None], 21)[0], 1e-3 * np.quantile(spacing, 0.9) + 1e-300)
    slopes = (rows.y[:, 3:] - rows.y[:, :-3]) / np.maximum(rows.x[3:] - rows.x[:-3], usual[1:-1])
    changes = np.diff(rows.y) - np.pad(running_median(slopes, 15), ((0, 0), (1, 1)), "edge") * spacing
    scale = np.maximum(1.5 * running_median(abs(changes), 41), 1.4 * floor[:, None])
    sizes = np.sqrt((((changes / scale) ** 2).sum(axis=0)))
    padded = np.pad(sizes, 3)
    neighbours = [np.maximum(padded[3 - k : len(padded) - 3 - k], padded[3 + k : len(padded) - 3 + k]) for k in (1, 2)]
    is_large = sizes > (3.5 + np.sqrt(len(floor))) * np.maximum(spacing / usual / 8, 1)
    at = np.flatnonzero(is_large & (sizes > neighbours[0]) & (sizes > 2 * neighbours[1]))
    return at, changes[:, at]
