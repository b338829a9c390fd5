"""The search for a thin curve among many outliers, where the plain reading sees only wide noise."""

from dataclasses import replace
from itertools import product
from math import lgamma, log
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, xlogy

from mewls._automatic import kalman, reml, switching, viterbi
from mewls._automatic.contamination import boundary, echo, log_histogram
from mewls._automatic.reading import Channel, Reading, developed
from mewls._automatic.series import Transform
from mewls._automatic.terms import Component, Terms
from mewls._support.arrays import Floats, Mask

# The cheap test, which most series pass.
FEW_ROWS = 12, 100  # below the first no search can tell; below the second the test cannot
MOST_INLIERS = 0.93, 0.85  # a plain reading with fewer is in doubt if its scale rises, and in any case
BLUR = 4.0  # that rise
MOST_LEVERAGE = 0.3  # with more, the curve follows the rows, and there is no wide noise to look into
MISSHAPEN = 0.02  # log-likelihood for each row that noise of another shape than Gaussian would gain
MOST_SHAPE = 0.42  # the same for exponential noise; what gains more is no plain noise
LAGS, EXCESS, SURPRISE = 3, 1.5, 5.0  # neighbours compared; their close pairs over chance; log-likelihood
# The search.
SEARCH_ROWS = 1200
NOISES = 1.0, 0.6  # tried, against what the close pairs suggest
TURNINGS = 1.6  # ratio between the roughnesses tried, as the rows in which the curve turns
ROUGHER = (
    0.8,
    1.4,
)  # on the best, since a stiff curve gains most on its easy parts; on few rows, the second too
LURE = 1.5  # power of the rows' density by which the first path is drawn to where they are thick
RESTART = -25.0  # log chance of a jump in the first path
LOCAL_OUTLIERS = 200  # in a stretch that has a density of its own
LEAST_BOUNDARY = 1.9  # deviations within which its inliers must outnumber the outliers
FLAT, LUMP = 6.0, 2.8  # deviations that a level may travel between jumps; and between two rows on one level
DECISIVE = 0.1  # a gain for each row that no chance chain reaches, and so excuses that
SHOULDER = 0.2  # the density of rows beside a thin curve, over that on it
STUCK = 1.0  # log-likelihood that a stuck value earns on any curve, over the histogram of all values
LEAST_SHARE = 0.08  # of the rows, on a thin curve
PRICE = 15.0, 0.015, 2.5  # by which it must win: in all and for each row, or for each row more that it drops


class _Pairs(NamedTuple):
    """What the neighbours that agree closely suggest of a thin curve."""

    narrowing: float = 0.04  # its noise, against the scatter
    share: float = 0.25  # of the rows
    counts: Floats | None = None  # of close pairs at each row


def thinnest(channel: Channel, plain: Reading) -> tuple[Reading, bool]:
    """`plain`, or a thin curve that beats it; and whether a thin curve was suspected."""
    rows, m = channel.rows, len(channel.rows)
    if m < FEW_ROWS[0]:
        return plain, False
    residuals = rows.y - [own.restored(fit.curve) for own, fit in plain.fits]
    slopes = np.array(
        [own.series.transform.slope(y) for own, y in zip(plain.components, rows.y, strict=True)]
    )
    widths, shape = np.sqrt([fit.noise + fit.doubt for fit in plain.smoothed]) / slopes, _shape_gain(plain)
    is_noisy = min(np.median(own.leverage[plain.path.inliers]) for own in plain.smoothed) < MOST_LEVERAGE
    is_blurred = (
        plain.path.inliers.mean() < MOST_INLIERS[0]
        and max(own.scale.max() for own in plain.components) > BLUR
    )
    is_suspect = is_noisy and (
        shape > MISSHAPEN * m or is_blurred or _close_pairs(channel, residuals, widths) is not None
    )
    if not (
        is_suspect
        or m < FEW_ROWS[1]
        or channel.noise is not None
        or plain.path.inliers.mean() < MOST_INLIERS[1]
    ):
        return plain, False

    changes = abs(np.diff(residuals))
    scatter = np.minimum(changes, np.quantile(changes, 0.9, axis=1)[:, None]).mean(axis=1) + channel.floors
    pairs = _close_pairs(channel, residuals, scatter[:, None] * np.ones(m)) or _Pairs()
    so_far, size = (
        np.append(0, np.cumsum(np.zeros(m) if pairs.counts is None else pairs.counts)),
        min(m, SEARCH_ROWS),
    )
    part = np.arange(size) + np.argmax(so_far[size:] - so_far[: m - size + 1])
    density = np.sum([log_histogram(own, ~channel.codes) for own in residuals], axis=0)
    density = density.mean() - LURE * np.maximum(density - density.mean(), -3) + log(1 / pairs.share - 1)
    density[channel.codes] = switching.CERTAIN
    clock = plain.components[0].series.clock
    blank = [channel.component(j, clock, Transform(), plain.path.inliers) for j in range(len(rows.y))]
    short = [own.excerpt(part) for own in blank]
    turnings = np.geomspace(1.0, size / 8, max(round(log(size / 8, TURNINGS)), 2))

    fewest = max(min(FEW_ROWS[0], 0.7 * m), LEAST_SHARE * m)  # any few points lie on some curve
    best, most, least = plain, 0.0, _evidence(channel, plain)
    for noise in np.outer(NOISES, pairs.narrowing * scatter) if channel.noise is None else [channel.noise]:
        gains = [_first_path(_smooth(short, noise, own), density[part]).log_likelihood for own in turnings]
        for turning in turnings[np.argmax(gains)] * np.array(ROUGHER[: 1 + (m < FEW_ROWS[1])]):
            components = _smooth(blank, noise, turning)
            if (path := _first_path(components, density)).inliers.sum() < fewest:
                continue
            clutter = _clutter_density(rows.y, ~path.inliers & ~channel.codes)
            fits = [reml.estimate(own, path.inliers) for own in components]
            # Unless the outliers keep their distance, as an echo does, a rising scale would blur into them.
            far = np.array([(own.series.values - fit.prediction) / np.sqrt(fit.noise) for own, fit in fits])
            widest = np.inf if echo(far[:, ~path.inliers])[1].any() else 1.0
            thin = developed(channel, Reading.of(fits, path, widest), clutter)
            dropped = max(plain.path.inliers.sum() - thin.path.inliers.sum(), 0)
            gain = (
                _evidence(channel, thin)
                - least
                - min(shape + PRICE[0] + PRICE[1] * m, PRICE[2] * (dropped + 1))
            )
            if channel.noise is None and _is_one_level(thin, rows.y):
                return plain, False
            if gain > most and thin.path.inliers.sum() >= fewest and _stands_out(thin, gain > DECISIVE * m):
                best, most = thin, gain
    return best, bool(is_suspect)


def _clutter_density(y: Floats, is_outlier: Mask) -> Floats:
    """The log density of the outliers at each row: the mean of that of all, and that of those near in t."""
    whole, at = np.sum([log_histogram(own, is_outlier) for own in y], axis=0), np.flatnonzero(is_outlier)
    local = np.zeros(len(whole))
    for rows in np.split(np.arange(len(whole)), at[LOCAL_OUTLIERS : -LOCAL_OUTLIERS // 2 : LOCAL_OUTLIERS]):
        share = (is_outlier[rows].sum() + 1) / len(rows) / (len(at) + 1) * len(whole)
        local[rows] = log(share) + np.sum(
            [log_histogram(own, is_outlier[rows]) for own in y[:, rows]], axis=0
        )
    return np.logaddexp(whole, local) - log(2)


def _is_one_level(reading: Reading, y: Floats) -> bool:
    """Whether the curve is flat between its jumps and the outliers cluster as tightly: values on levels."""
    inliers, noise = reading.path.inliers, np.sqrt([own.noise for own in reading.smoothed])
    curves = [own.restored(fit.curve) for own, fit in reading.fits] / np.median(noise, axis=1, keepdims=True)
    pieces = np.split(curves, np.flatnonzero(reading.path.jumps[:, 1:].any(axis=0)) + 1, axis=1)
    travel = sum(np.ptp(own, axis=1).max() * own.shape[1] for own in pieces) / len(inliers)
    apart = np.linalg.norm(np.diff(y[:, ~inliers]) / noise[:, ~inliers][:, 1:], axis=0)
    close, wider = np.histogram(apart[apart > 0], [0, LUMP, 3 * LUMP])[0]
    return bool(travel < FLAT and close > wider + SURPRISE)  # even scatter gives half as many


def _stands_out(reading: Reading, is_decisive: bool) -> bool:
    """Whether the rows thin out on both sides of the curve; if not, it is only an edge of skewed noise."""
    own = reading.smoothed[0]
    residuals = np.sign(own.table[kalman.VALUE] - own.prediction) * np.sqrt(reading.squares)
    below, _, on, _, above = np.histogram(residuals, [-4.5, -2.5, -1, 1, 2.5, 4.5])[0]
    s = len(reading.smoothed)
    return (is_decisive or boundary(reading.squares, s) > LEAST_BOUNDARY) and (
        s > 1 or max(below, above) < SHOULDER * on + 2
    )


def _close_pairs(channel: Channel, residuals: Floats, widths: Floats) -> _Pairs | None:
    """Whether neighbours agree more often than Gaussian noise of these `widths` allows."""
    (s, m), y = residuals.shape, channel.rows.y
    squares = np.full((LAGS, m), np.inf)
    for lag in range(1, LAGS + 1):
        changes = (residuals[:, lag:] - residuals[:, :-lag]) / np.hypot(widths[:, lag:], widths[:, :-lag])
        is_new = np.any(y[:, lag:] != y[:, :-lag], axis=0)  # a repeated value shows nothing
        squares[lag - 1, lag:] = np.where(is_new, (changes**2).sum(axis=0), np.inf)
    radii, pairs = s**0.5 * 2.0 ** -np.arange(0.5, 12, 0.5), np.count_nonzero(squares < np.inf)
    seen, chance = np.searchsorted(np.sort(squares, axis=None), radii**2), pairs * chdtr(s, radii**2) + 1e-9
    is_resolved = radii > 3 * np.max(channel.floors / np.median(widths, axis=1)) * (channel.noise is None)
    surprise = (xlogy(seen, seen / chance) - seen + chance) * (seen > EXCESS * chance) * is_resolved
    if surprise[at := np.argmax(surprise)] < SURPRISE:
        return None
    # The most surprising radius is about 1.3 deviations of the thin noise, and holds 0.7 of its pairs.
    share = min(((seen - chance)[at] / pairs / 0.7) ** 0.5, 0.7)
    return _Pairs(radii[at] / s**0.5 / 1.3, share, (squares < radii[at] ** 2).sum(axis=0))


def _smooth(blank: list[Component], noise: Floats, turning: float) -> list[Component]:
    """The model of a smooth curve in this noise, which turns in so many rows."""
    return [
        replace(own, terms=Terms(level**2 * np.array([not own.series.is_noise_known, turning**-6, 0, 0])))
        for own, level in zip(blank, noise, strict=True)
    ]


def _first_path(components: list[Component], clutter: Floats) -> switching.Path:
    tables = np.array([own.table(np.ones(len(clutter))) for own in components])
    tables[:, viterbi.UNIT] = np.sqrt(tables[:, kalman.NOISE] + tables[:, kalman.FLOOR])
    switches, outliers = np.array([[0.0, RESTART]] * 2), switching.Outliers.scattered(clutter, len(tables))
    return switching.best_path(components, tables, np.zeros(1), switches, outliers, is_thick=True)


def _evidence(channel: Channel, reading: Reading) -> float:
    """The best path's log-likelihood, with that of the paths that differ from it in doubtful rows."""
    squares, inliers = reading.squares, reading.path.inliers
    others = np.log1p(np.exp(-abs(squares - boundary(squares, len(reading.smoothed)) ** 2) / 2)).sum()
    total = reading.path.log_likelihood + min(others, inliers.sum() / 2)
    for y, is_stuck, (component, own) in zip(channel.rows.y, channel.stuck, reading.fits, strict=True):
        log_slopes = np.log(component.series.transform.slope(y))
        total += log_slopes.sum() - reml.WANDER_PRICE * component.terms.wanders
        # A curve through a stuck value can make it as likely as it pleases, so that must not decide.
        if (held := is_stuck & inliers).any():
            total += np.sum((log_histogram(y, ~channel.codes) + STUCK - own.log_densities - log_slopes)[held])
    return float(total)


def _shape_gain(reading: Reading) -> float:
    """What the inliers' log-likelihood would gain if their noise could be skewed, peaked or flat-topped."""
    total = 0.0
    for component, own in reading.fits:
        errors = (own.innovation / np.sqrt(own.innovation_variance))[
            reading.path.inliers & (component.series.counts > 0)
        ]
        if len(errors) < FEW_ROWS[0]:
            continue
        count, errors = len(errors), errors[:: -(-len(errors) // SEARCH_ROWS)]
        best = gaussian = -float(np.mean(errors**2) + log(2 * np.pi)) / 2
        for mode, power in product(np.quantile(errors, [0.02, 0.25, 0.5, 0.75, 0.98]), (1, 2, 5, 20)):
            # The profile likelihood of a two-piece generalised normal density.
            sides = np.bincount(errors > mode, abs(errors - mode) ** power) / len(errors) + 1e-300
            width = (1 + 1 / power) * log(np.sum(sides ** (1 / (1 + power))))
            best = max(best, -width - (1 + log(power)) / power - lgamma(1 + 1 / power))
        total += count * min(best - gaussian, MOST_SHAPE)
    return total
