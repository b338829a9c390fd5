"""The local scale: a running mean of squared residuals, as wide as predicts them best."""

import numpy as np

from mewls._support.arrays import Floats
from mewls._support.jit import jit

TAILS = 6.0  # degrees of freedom of the Student t whose weights keep single rows from setting the scale
UNBIASED = 1.22  # on squares under those weights, for their mean to be right for Gaussian residuals
NARROWEST, WIDER = (
    8.0,
    3.0,
)  # rows on each side, since a shorter noisy stretch is a nest of outliers; next tried
PRICE = 4.0  # log-likelihood that a changing scale must earn
APART = 2  # a row's neighbours share its error, so its scale is taken from rows this far off and more
ANCHOR = 1.0  # rows' worth of pull toward the typical scale
QUIETER = 0.5  # the power of its precision by which a row counts
LEAST = 1e-12  # against a scale of 1; it keeps exact rows from dividing by zero


def local_scale(squares: Floats, counts: Floats) -> Floats:
    """Each row's expected square, from the `squares` of the others, which are weighted by `counts`."""
    m, counts = len(squares), counts + 1e-30
    squares = np.where(counts > 1e-20, np.minimum(squares, 1e60), 0.0)
    counted = squares[counts >= counts.max() / 2]
    level = max(
        float(np.median(counted)) / 0.455, 1e-3 * np.minimum(counted, 1).mean(), LEAST
    )  # chi-square's median
    for _ in range(3):
        level = float(np.sum(counts * _tempered(squares, level)) / counts.sum()) + LEAST
    best = scale = np.full(m, level)
    most, logs = _log_likelihood(squares, counts, scale, np.log(scale)) + PRICE, np.log(scale)
    widths = NARROWEST * WIDER ** np.arange(4, -1, -1)
    for width in widths[(widths <= max(m / 8, NARROWEST)) & (m >= WIDER * NARROWEST)]:
        typical, sums = np.exp(np.sum(counts * logs) / counts.sum()), np.empty((2, m))
        for _ in range(2 if width > NARROWEST else 3):
            # Rows count less the noisier their place, or a noisy stretch would swamp a quiet one beside it.
            own = (typical / scale) ** QUIETER
            _around(counts * own, _tempered(squares, scale), np.exp(-1 / width), sums)
            scale = (sums[1] + ANCHOR * own * np.minimum(typical, scale)) / (sums[0] + ANCHOR * own) + LEAST
        if (found := _log_likelihood(squares, counts, scale, logs := np.log(scale))) > most:
            best, most = scale, found
    return best


def _tempered(squares: Floats, scale: Floats | float) -> Floats:
    return UNBIASED * (TAILS + 1) * squares / (TAILS + squares / scale)


def _log_likelihood(squares: Floats, counts: Floats, scale: Floats, logs: Floats) -> float:
    return (
        -float(np.sum(counts * (logs + (TAILS + 1) * np.log(1 + squares / scale * (UNBIASED / TAILS))))) / 2
    )


@jit
def _around(weights: Floats, values: Floats, decay: float, sums: Floats) -> None:
    """The sums of other rows' weights, and weighted values, under a kernel that falls by `decay` a row."""
    m, total, weighted = len(weights), 0.0, 0.0
    for i in range(m):
        if i >= APART:
            total, weighted = (
                decay * total + weights[i - APART],
                decay * weighted + weights[i - APART] * values[i - APART],
            )
        sums[0, i], sums[1, i] = total, weighted
    total = weighted = 0.0
    for i in range(m - 1 - APART, -1, -1):
        total, weighted = (
            decay * total + weights[i + APART],
            decay * weighted + weights[i + APART] * values[i + APART],
        )
        sums[0, i] += total
        sums[1, i] += weighted
