"""The shifted logarithm under which a series scatters evenly."""

from dataclasses import dataclass

import numpy as np

from mewls._support.arrays import Floats
from mewls._support.quick import changes, quantile, wide_median

USUAL = 0.02, 0.95  # quantiles between which the noise may follow the level
POLES = 3.0 ** np.arange(-15, 2)  # tried below those levels, in their range; so an offset changes nothing
FEWEST_ROWS, MOST_ROWS = 8, 2000  # that can show whether logarithms suit, and that are looked at
PRICE = 5.0, 0.01  # log-likelihood that logarithms must earn: in all, and for each row
EVENT = 3.0  # deviations; a row that is so far off with logarithms and without is at a step or a peak
TAILS = 3.0  # degrees of freedom of the scatter


@dataclass(frozen=True, eq=False)
class Transform:
    """The logarithm of y - pole from `low` to `high`, and its tangent beyond; with no pole, y itself.

    Noise is then taken to grow with the level only over the levels at which it was seen to.
    """

    pole: float | None = None
    low: float = 0.0
    high: float = 0.0

    def __call__(self, y: Floats) -> Floats:
        if self.pole is None:
            return y
        near = y.clip(self.low, self.high)
        return np.log(near - self.pole) + (y - near) / (near - self.pole)

    def slope(self, y: Floats) -> Floats:
        return np.ones(len(y)) if self.pole is None else 1 / (y.clip(self.low, self.high) - self.pole)

    def inverse(self, z: Floats) -> Floats:
        if self.pole is None:
            return z
        near = z.clip(np.log(self.low - self.pole), np.log(self.high - self.pole))
        return self.pole + np.exp(near) * (1 + z - near)


def choose_transform(time: Floats, y: Floats, floor: float) -> Transform:
    """The one under which the good rows `y` are likeliest to lie where their neighbours' chord says."""
    moves = changes(y) != 0
    rows = 1 + (moves[1:] | moves[:-1]).nonzero()[0]
    if (count := len(rows)) < FEWEST_ROWS:
        return Transform()
    lasting = wide_median(y, max(round(len(y) * (1 - USUAL[1]) * 2), 7), mirror=False)
    low, high = min(quantile(y, USUAL[0]), lasting.min()), max(quantile(y, USUAL[1]), lasting.max())
    shifts = (high - low) * POLES
    shifts = shifts[shifts > 5 * floor]
    rows = rows[np.linspace(0, count - 1, min(count, MOST_ROWS)).round().astype(np.int64)]

    triples = y[rows + np.array([[-1], [0], [1]])]
    near = triples.clip(low, high)
    heights = near - low + shifts[:, None, None]
    values = np.concatenate(([triples], np.log(heights) + (triples - near) / heights))  # (options, 3, rows)
    slopes = np.concatenate(([np.ones(len(rows))], 1 / heights[:, 1]))
    share = (time[rows] - time[rows - 1] + 1e-300) / (time[rows + 1] - time[rows - 1] + 2e-300)
    misses = values[:, 1] - (1 - share) * values[:, 0] - share * values[:, 2]
    squares = misses**2 / (2 - 2 * share * (1 - share)) + (floor * slopes) ** 2

    price = np.append(0.0, np.full(len(shifts), PRICE[0] + PRICE[1] * len(y))) / count
    best = (_log_likelihoods(squares, slopes) - price).argmax()
    if best:  # it must also win without the rows that are far off either way
        is_noise = (squares / _scale(squares))[[0, best]].min(axis=0) < EVENT**2
        best = (_log_likelihoods(squares[:, is_noise], slopes[:, is_noise]) - price).argmax()
    return Transform(low - shifts[best - 1], low, high) if best else Transform()


def _log_likelihoods(squares: Floats, slopes: Floats) -> Floats:
    """For each transform, the mean over the rows."""
    scale = _scale(squares)
    return (np.log(slopes) - (np.log(scale) + (TAILS + 1) * np.log1p(squares / scale / TAILS)) / 2).mean(
        axis=1
    )


def _scale(squares: Floats) -> Floats:
    """The squared Student t scale of each row of `squares`, nearly."""
    scale = 3 * np.exp(np.log(squares).mean(axis=1, keepdims=True))
    for _ in range(3):
        scale = (TAILS + 1) * (squares / (TAILS + squares / scale)).mean(axis=1, keepdims=True)
    return scale
