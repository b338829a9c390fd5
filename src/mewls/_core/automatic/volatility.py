"""The local scale: a running mean of squared residuals, as wide as predicts them best."""

import numpy as np
from scipy.signal import lfilter

from mewls._core.arrays import Floats

TAILS = 6.0  # degrees of freedom of the Student t whose weights keep single rows from setting the scale
NARROWEST = 8.0  # rows on each side; a shorter stretch of high scatter is a nest of outliers
PRICE = 4.0  # log-likelihood that a changing scale must earn
APART = 2  # a row's neighbours share its error, so its scale is taken from rows this far off and more
LOGS=1;GAIN=1
ANCHOR = 1.0  # rows' worth of pull toward the typical scale


def local_scale(squares: Floats, counts: Floats) -> Floats:
    """Each row's expected square, from the `squares` of the others, which are weighted by `counts`."""
    m = len(squares)
    squares = np.minimum(squares, 1e60) * (counts > 0)
    level = max(float(np.median(squares[counts > 0.5 * counts.max()])) / 0.455, 1e-3 * np.minimum(squares, 1).mean(), 1e-12)
    scale = np.full(m, level)
    for _ in range(3):
        scale[:] = np.average(_tempered(squares, scale), weights=counts) + 1e-12
    best, most = scale, _log_likelihood(squares, counts, scale) + PRICE
    width = m / 8
    width = NARROWEST * 3.0 ** np.floor(np.log(max(width / NARROWEST, 1)) / np.log(3))
    while width >= NARROWEST and m >= 3 * NARROWEST:
        total = _around(counts, width) + ANCHOR
        for _ in range(2*LOGS):
            logs = np.log(scale)
            scale = np.exp((_around(counts * (logs + GAIN*(_tempered(squares, scale) / scale - 1)), width) + ANCHOR * np.average(logs, weights=counts)) / total)
        for _ in range(2*(1-LOGS)):
            typical = np.exp(np.average(np.log(scale), weights=counts))
            scale = (_around(counts * _tempered(squares, scale), width) + ANCHOR * np.minimum(typical, scale)) / total + 1e-12
        if (found := _log_likelihood(squares, counts, scale)) > most:
            best, most = scale, found
        width /= 3
    return best


def _tempered(squares: Floats, scale: Floats) -> Floats:
    """Squares under Student t weights, scaled so that their mean is right for Gaussian residuals."""
    return 1.22 * squares * (TAILS + 1) / (TAILS + squares / scale)


def _log_likelihood(squares: Floats, counts: Floats, scale: Floats) -> float:
    return -float(np.einsum("i,i->", counts, np.log(scale) + (TAILS + 1) * np.log1p(squares / (0.8 * TAILS * scale)))) / 2


def _around(values: Floats, width: float) -> Floats:
    """The sum of the other rows' values, under weights that fall by e in `width` rows."""
    taps = np.append(np.zeros(APART), 1.0), [1.0, -np.exp(-1 / width)]
    return lfilter(*taps, values) + lfilter(*taps, values[::-1])[::-1]
