"""What speaks for one interpretation of the rows against another."""

from math import log, pi

import numpy as np
from scipy.special import gammaln

from mewls._automatic.model import reml
from mewls._automatic.model.resolution import ROUNDING
from mewls._automatic.model.terms import Smoothed
from mewls._automatic.verdict.alternation import Interpretation
from mewls._automatic.verdict.channel import Channel
from mewls._automatic.verdict.rates import at_one_offset
from mewls._support.arrays import Floats, Mask
from mewls._support.quick import quantile

RIVAL_PRICE = 15.0  # log-likelihood by which a rival must beat the plain interpretation
STUCK = 1.0  # log-likelihood that a stuck value earns on any curve, over the histogram of all values
MODES, POWERS = np.array([0.02, 0.25, 0.5, 0.75, 0.98]), np.array([1.0, 2, 5, 20])  # of the noises tried
MOST_SHAPE = 0.42  # what exponential noise gains for each row; what gains more is no plain noise
FLAT, LUMP = 6.0, 2.8  # deviations that a level may travel between jumps; and between two rows on one level
MOST_BINS = 8  # of a histogram of the values


def evidence(channel: Channel, found: Interpretation) -> float:
    """The log-likelihood of the rows' own values, less the price of the wandering."""
    total = found.log_likelihood
    for y, is_stuck, fit in zip(channel.y, channel.stuck, found.fits, strict=True):
        log_slopes = np.log(fit.series.transform.slope(y))
        total += log_slopes[~channel.codes].sum() - reml.WANDER_PRICE * fit.terms.wanders
        # A curve through a stuck value can make it as likely as it pleases, so that must not decide.
        if (is_held := is_stuck & found.inliers).any():
            modelled = log_slopes - (np.log(2 * pi * fit.innovation_variance) + fit.surprises) / 2
            total += np.sum((log_histogram(y, ~channel.codes) + STUCK - modelled)[is_held])
    return float(total)


def shape_gain(found: Interpretation) -> float:
    """What the good rows' log-likelihood would gain if their noise could be skewed, peaked or flat-topped."""
    total = 0.0
    for fit in found.fits:
        errors = (fit.innovation / np.sqrt(fit.innovation_variance))[found.inliers & (fit.series.counts > 0)]
        if (count := len(errors)) < 12:
            continue
        errors = np.sort(errors[:: count // 1200 + 1])
        away = errors - errors[np.rint(MODES * (len(errors) - 1)).astype(np.int64), None]
        # The profile likelihood of a two-piece generalised normal density.
        powers = (abs(away) + 1e-9) ** POWERS[:, None, None]
        sides = np.array([(powers * (away > 0)).mean(axis=2), (powers * (away <= 0)).mean(axis=2)])
        widths = np.log((sides ** (1 / (1 + POWERS[:, None]))).sum(axis=0).min(axis=1)) * (1 + 1 / POWERS)
        best = np.max(-widths - (1 + np.log(POWERS)) / POWERS - gammaln(1 + 1 / POWERS))
        gaussian = -float((errors**2).mean() + log(2 * pi)) / 2
        total += count * min(max(best - gaussian, 0.0), MOST_SHAPE)
    return total


def is_one_level(found: Interpretation, y: Floats) -> bool:
    """Whether the curve is flat between its jumps, and the outliers lie on other levels or rounding steps."""
    is_out, noise = ~found.inliers, np.sqrt([fit.noise for fit in found.fits])
    curves = [fit.component.restored(fit.curve) for fit in found.fits] / np.median(noise, 1, keepdims=True)
    pieces = np.split(curves, np.flatnonzero(found.jumps[1:]) + 1, axis=1)
    travel = sum(np.ptp(piece, axis=1).max() * piece.shape[1] for piece in pieces) / len(is_out)
    apart = np.linalg.norm(np.diff(y[:, is_out]) / noise[:, is_out][:, 1:], axis=0)
    close, wider = np.histogram(apart[apart > 0], [0, LUMP, 3 * LUMP])[0]  # even scatter gives 1 to 2
    steps = ROUNDING * np.max([abs(fit.residuals) / np.sqrt(fit.series.floor) for fit in found.fits], axis=0)
    is_stairs = 2 * np.count_nonzero(steps[is_out] < 1.5) > np.count_nonzero(is_out)
    return bool(travel < FLAT and (is_stairs or close > wider + 5))


def on_echo(fits: list[Smoothed], inliers: Mask) -> Mask:
    """For each outlier, whether it is one of many at the same offset."""
    return at_one_offset(np.array([fit.residuals / np.sqrt(fit.noise) for fit in fits])[:, ~inliers])


def log_histogram(values: Floats, counted: Mask) -> Floats:
    """At each of `values`, the log density of those `counted`: a few equal bins, with heavy tails."""
    counted = counted if counted.any() else ~counted
    low, high = quantile(values[counted], 0.005), quantile(values[counted], 0.995)
    bins = int(min(max(counted.sum() ** 0.5 / 3, 1), MOST_BINS))
    width = (high - low or np.ptp(values) or 1.0) / bins
    place = (values - low) / width
    index = place.clip(0, bins - 1).astype(np.int64)
    shares = (np.bincount(index, counted) + 1) / (counted.sum() + bins)
    return np.log(shares[index] / width) - 2 * np.log1p(np.maximum(np.maximum(-place, place - bins), 0))
