"""The local scale: a running mean of squared residuals, as wide as predicts them best."""

from math import exp

import numpy as np

from mewls._automatic.model.terms import Component, Smoothed
from mewls._support.arrays import Floats
from mewls._support.jit import lean
from mewls._support.quick import median, quick_log

TAILS = 6.0  # degrees of freedom of the Student t whose weights keep single rows from setting the scale
UNBIASED = 1.22  # on squares under those weights, for their mean to be right for Gaussian residuals
MEDIAN_SQUARE = 0.455  # of a standard Gaussian
WIDTHS = 648, 216, 72, 24, 8  # rows on each side; a still shorter noisy stretch is a nest of outliers
PRICE = 4.0  # log-likelihood that a changing scale must earn
APART = 2  # a row's neighbours share its error, so its scale is taken from rows this far off and more
BENT = 0.1  # what a row in a rough regime counts toward the scale, since the regime explains it
ROUNDED = 0.8  # the most of a residual that is put down to rounding, and so leaves the scale as it is
LEAST = 1e-12  # against a scale of 1; it keeps exact rows from dividing by zero


def rescaled(fit: Smoothed, may_be_brief: bool) -> Component:
    """The component at the local scale that the residuals of `fit` show."""
    series, terms, scale, events = fit.component
    counts = fit.weights * series.counts * np.where(events.bend > 0, BENT, 1.0)
    rounded = np.minimum(series.floor / fit.residual_variance, ROUNDED)
    scale = local_scale((rounded + (1 - rounded) * fit.squares) * scale, counts, may_be_brief)
    level, variances = median(scale), terms.variances.copy()
    variances[: 4 + len(terms.drift)] *= level
    return Component(series, terms._replace(variances=variances), scale / level, events)


def local_scale(squares: Floats, counts: Floats, may_be_brief: bool = True) -> Floats:
    """Each row's expected square, from the `squares` of the others, which are weighted by `counts`.

    Until bursts and steps are known the curve rings around them, which must not pass for a brief rise.
    """
    narrowest = WIDTHS[-1 if may_be_brief else -2]
    m, counts = len(squares), counts + 1e-30
    squares, shares = np.minimum(squares, 1e60) * (counts > 1e-20), counts / counts.sum()
    counted = squares[counts >= counts.max() / 2]
    level = max(median(counted) / MEDIAN_SQUARE, 1e-3 * np.minimum(counted, 1).sum() / len(counted), LEAST)
    for _ in range(3):
        level = UNBIASED * (TAILS + 1) * float((shares * squares / (TAILS + squares / level)).sum()) + LEAST

    best, scale, work = np.full(m, level), np.full(m, level), np.empty((4, m))
    typical, previous = level, -np.inf
    most = _smooth(squares, counts, shares, typical, 0.0, 0, scale, *work)[0] + PRICE / counts.sum()
    for width in (own for own in WIDTHS if narrowest <= own <= max(m / 8, narrowest) and m >= WIDTHS[-2]):
        steps = 2 if width > WIDTHS[-1] else 3
        found, typical = _smooth(squares, counts, shares, typical, exp(-1 / width), steps, scale, *work)
        if found > most:
            best, most = scale.copy(), found
        if found < previous:
            break
        previous = found
    return best


@lean
def _smooth(
    squares: Floats,
    counts: Floats,
    shares: Floats,
    typical: float,
    decay: float,
    steps: int,
    scale: Floats,  # in and out
    trust: Floats,  # this and the rest are work
    terms: Floats,
    totals: Floats,
    sums: Floats,
) -> tuple[float, float]:
    """Steps toward the Student t scale under a kernel that falls by `decay` a row.

    Gives the mean log-likelihood, and the new typical scale.
    """
    m, logs, tails = len(squares), 0.0, 0.0
    for _ in range(steps):
        for i in range(m):
            # Rows count less the noisier their place, or a noisy stretch would swamp a quiet one.
            own = np.sqrt(typical / scale[i])
            trust[i] = counts[i] * own
            terms[i] = (
                trust[i] * UNBIASED * (TAILS + 1) * squares[i] * scale[i] / (TAILS * scale[i] + squares[i])
            )
            totals[i], sums[i] = own, own * min(typical, scale[i])  # a row's worth of pull toward the typical
        before = earlier = after = later = 0.0
        for i in range(m - APART):
            up, down, back, ahead = (
                np.uint64(i),
                np.uint64(m - 1 - i),
                np.uint64(m - 1 - i - APART),
                i + APART,
            )
            before, earlier = decay * before + trust[up], decay * earlier + terms[up]
            after, later = decay * after + trust[down], decay * later + terms[down]
            totals[ahead], sums[ahead] = totals[ahead] + before, sums[ahead] + earlier
            totals[back], sums[back] = totals[back] + after, sums[back] + later
        for i in range(m):
            scale[i] = sums[i] / totals[i] + LEAST
    for i in range(m):
        logs += shares[i] * quick_log(scale[i])
        tails += shares[i] * quick_log(1 + squares[i] / scale[i] * (UNBIASED / TAILS))
    return -(logs + (TAILS + 1) * tails) / 2, exp(logs)
