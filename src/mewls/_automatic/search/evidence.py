"""What speaks for one reading of the rows against another."""

from math import log

import numpy as np
from scipy.special import gammaln

from mewls._automatic.model import reml
from mewls._automatic.model.terms import Smoothed
from mewls._automatic.search.contamination import boundary, echo, log_histogram
from mewls._automatic.search.reading import Channel, Reading
from mewls._automatic.search.resolution import ROUNDING
from mewls._support.arrays import Floats, Mask

RIVAL_PRICE = 15.0  # log-likelihood by which a reading must beat the plain one
SHAPE_ROWS = 12, 1200  # the fewest that show the shape of their noise, and as many as are needed
LUMPED = 5  # more pairs of outliers on one level than chance gives
MODES, POWERS = np.array([0.02, 0.25, 0.5, 0.75, 0.98]), np.array([1.0, 2, 5, 20])  # of the shapes tried
MOST_SHAPE = 0.42  # the same for exponential noise; what gains more is no plain noise
FLAT, LUMP = 6.0, 2.8  # deviations that a level may travel between jumps; and between two rows on one level
NEXT_STEP = 1.5  # rounding steps, within which a row is on the next one
STUCK = 1.0  # log-likelihood that a stuck value earns on any curve, over the histogram of all values


def evidence(channel: Channel, reading: Reading) -> float:
    """The best path's log-likelihood, with that of the paths that differ from it in doubtful rows."""
    squares, inliers = reading.squares, reading.path.inliers
    others = np.log1p(np.exp(-abs(squares - boundary(squares, len(reading.fits)) ** 2) / 2)).sum()
    total = reading.path.log_likelihood + min(others, inliers.sum() / 2)
    for y, is_stuck, own in zip(channel.rows.y, channel.stuck, reading.fits, strict=True):
        log_slopes = np.log(own.series.transform.slope(y))
        total += log_slopes.sum() - reml.WANDER_PRICE * own.terms.wanders
        # A curve through a stuck value can make it as likely as it pleases, so that must not decide.
        if (held := is_stuck & inliers).any():
            modelled = log_slopes - (np.log(2 * np.pi * own.innovation_variance) + own.surprises) / 2
            total += np.sum((log_histogram(y, ~channel.codes) + STUCK - modelled)[held])
    return float(total)


def shape_gain(reading: Reading) -> float:
    """What the inliers' log-likelihood would gain if their noise could be skewed, peaked or flat-topped."""
    total = 0.0
    for own in reading.fits:
        errors = (own.innovation / np.sqrt(own.innovation_variance))[
            reading.path.inliers & (own.series.counts > 0)
        ]
        if (count := len(errors)) < SHAPE_ROWS[0]:
            continue
        errors = np.sort(errors[:: -(-count // SHAPE_ROWS[1])])
        away = errors - errors[np.rint(MODES * (len(errors) - 1)).astype(np.int64), None]
        # The profile likelihood of a two-piece generalised normal density.
        powers = (abs(away) + 1e-9) ** POWERS[:, None, None]
        sides = np.array([(powers * (away > 0)).sum(axis=2), (powers * (away <= 0)).sum(axis=2)]) / len(
            errors
        )
        widths = np.log((sides ** (1 / (1 + POWERS[:, None]))).sum(axis=0).min(axis=1)) * (1 + 1 / POWERS)
        best = np.max(-widths - (1 + np.log(POWERS)) / POWERS - gammaln(1 + 1 / POWERS))
        gaussian = -float((errors**2).sum() / len(errors) + log(2 * np.pi)) / 2
        total += count * min(max(best - gaussian, 0.0), MOST_SHAPE)
    return total


def on_echo(fits: list[Smoothed], inliers: Mask) -> Mask:
    """For each outlier, whether it is one of many at the same offset."""
    return echo(np.array([own.residuals / np.sqrt(own.noise) for own in fits])[:, ~inliers])[1]


def is_one_level(reading: Reading, y: Floats) -> bool:
    """Whether the curve is flat between its jumps and the outliers lie on other levels or steps."""
    inliers, noise = reading.path.inliers, np.sqrt([own.noise for own in reading.fits])
    curves = [own.component.restored(own.curve) for own in reading.fits] / np.median(
        noise, axis=1, keepdims=True
    )
    pieces = np.split(curves, np.flatnonzero(reading.path.jumps[:, 1:].any(axis=0)) + 1, axis=1)
    travel = sum(np.ptp(own, axis=1).max() * own.shape[1] for own in pieces) / len(inliers)
    apart = np.linalg.norm(np.diff(y[:, ~inliers]) / noise[:, ~inliers][:, 1:], axis=0)
    close, wider = np.histogram(apart[apart > 0], [0, LUMP, 3 * LUMP])[0]
    steps = ROUNDING * np.max(
        [abs(own.residuals) / np.sqrt(own.series.floor) for own in reading.fits], axis=0
    )
    is_stairs = 2 * np.count_nonzero(steps[~inliers] < NEXT_STEP) > np.count_nonzero(~inliers)
    return bool(travel < FLAT and (is_stairs or close > wider + LUMPED))  # even scatter gives half as many
