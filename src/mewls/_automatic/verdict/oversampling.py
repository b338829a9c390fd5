"""Spikes that oversampling has widened.

Where a series was interpolated to a finer grid, its noise is smooth ripples and a spike is a smooth peak as
wide as those. Row by row it cannot be told from a real peak, so it is only ever doubtful.
"""

from dataclasses import replace

import numpy as np

from mewls._automatic.verdict.alternation import interpret
from mewls._automatic.verdict.channel import Channel
from mewls._automatic.verdict.start import chord_residuals
from mewls._automatic.verdict.weights import log_odds
from mewls._support.arrays import Floats
from mewls._support.quick import median, quantile

WIDEST_RIPPLE, FEWEST_ROWS, MOST_ROWS = 6, 300, 4000  # in rows; the last is the most that are looked at
# The scatter of every so many rows is noise if it is well above that of neighbours, grows no more with the
# stride, and is small beside the range of the data.
RISE, PLATEAU, SMALL = 3.0, 1.6, 0.1
FOOT = 2.0  # deviations down to which the rows beside a spike belong to it


def widened_spikes(channel: Channel) -> Floats:
    """For the rows of such spikes their distance from the curve without them, in deviations; elsewhere 0."""
    x, distances = channel.rows.x, np.zeros(len(channel.rows))
    stride = min(_stride(x, y, floor) for y, floor in zip(channel.y, channel.floors, strict=True))
    for first in sorted({0, stride // 2}) if stride > 1 else ():
        rows = slice(first, None, stride)
        sparse = interpret(replace(channel, rows=channel.rows[rows], periods=()))
        is_spike, squares = np.zeros(len(x)), np.zeros(len(x))
        is_spike[rows] = log_odds(sparse, channel.side) > 0
        for y, fit in zip(channel.y, sparse.fits, strict=True):
            misses = fit.series.transform(y) - np.interp(x, x[rows], fit.curve + fit.series.line)
            squares += misses**2 / np.interp(x, x[rows], fit.residual_variance)
        is_beside = np.convolve(is_spike, np.ones(2 * stride + 1), "same") > 0
        distances = np.maximum(distances, np.sqrt(squares) * (is_beside & (squares > FOOT**2)))
    return distances


def _stride(x: Floats, y: Floats, floor: float) -> int:
    """The rows to one independent reading."""
    if len(y) < FEWEST_ROWS:
        return 1

    def scatter(stride: int) -> float:
        return max(median(abs(chord_residuals(x[:MOST_ROWS:stride], y[:MOST_ROWS:stride]))), floor)

    scatters = [scatter(stride + 1) for stride in range(WIDEST_RIPPLE)]
    plateau, stride = max(scatters), int(np.argmax(scatters)) + 1
    if plateau <= RISE * scatters[0] or scatter(4 * stride) >= PLATEAU * plateau:
        return 1
    return stride if plateau < SMALL * (quantile(y, 0.98) - quantile(y, 0.02)) else 1
