"""The search for a thin curve among many outliers, where the plain reading sees only wide noise."""

from dataclasses import replace
from functools import partial
from math import log
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, xlogy

from mewls._automatic.model import reml
from mewls._automatic.model.series import Transform
from mewls._automatic.model.terms import Component, Terms
from mewls._automatic.search import echoes, switching, viterbi
from mewls._automatic.search.contamination import boundary, log_histogram
from mewls._automatic.search.evidence import RIVAL_PRICE, evidence, is_one_level, on_echo, shape_gain
from mewls._automatic.search.reading import Channel, Reading, developed, plain_reading
from mewls._support import threads
from mewls._support.arrays import Floats, Ints
from mewls._support.quick import changes, median, quantile

# The cheap test, which most series pass.
FEW_ROWS = 12, 100  # below the first no search can tell; below the second the test cannot
MOST_INLIERS = 0.93, 0.85  # a plain reading with fewer is in doubt if its scale rises, and in any case
SCALE_RISE = 4.0  # that rise, as a ratio of variances
MOST_LEVERAGE = 0.4  # with more, the curve follows the rows, and there is no wide noise to look into
MISSHAPEN = 0.02  # log-likelihood for each row that noise of another shape than Gaussian would gain
LAGS, EXCESS, SURPRISE = 3, 1.5, 5.0  # neighbours compared; their close pairs over chance; log-likelihood
RADII = 2.0 ** -np.arange(0.5, 12, 0.5)  # deviations within which a pair is close
RESOLVED = 3.0  # the least such radius, against the noise that rounding adds
PEAK = 1.3, 0.7  # the most surprising radius, in deviations of the thin noise; its share of such pairs
# The search.
TRIM = 0.9  # the quantile at which changes between rows are capped, for their scatter
SEARCH_ROWS = 1200  # on which the roughness is chosen
TRIAL = 3  # with so many times more rows, levels are first sought on those
NOISES = 1.0, 0.6  # tried, against what the close pairs suggest
TURNINGS, STIFFEST = 1.6, 8  # roughnesses tried, as the rows in which the curve turns: ratio; fewest turns
ROUGHER = 0.8, 1.4  # on the best, since a stiff curve gains most on its easy parts; on few rows, both
PULL = 1.5, -3.0  # power of the rows' density, which draws the first path to the thick; its least logarithm
RESTART = -25.0  # log chance of a jump in the first path
LEAST_BOUNDARY = 1.9  # deviations within which its inliers must outnumber the outliers
DECISIVE = 0.1  # a gain for each row that no chance chain reaches, and so excuses that
BANDS = -4.5, -2.5, -1, 1, 2.5, 4.5  # deviations that bound the rows below a thin curve, on it and above it
SHOULDER = 0.2  # the density of rows beside a thin curve, over that on it
LEAST_SHARE, MOST_SHARE = 0.08, 0.7  # of the rows, that a thin curve must hold: if they are many, and if few
PRICE = 0.015, 2.5  # by which it must win: more for each row, or in all for each row more that it drops


class _Pairs(NamedTuple):
    """What the neighbours that agree closely suggest of a thin curve."""

    narrowing: float = 0.04  # its noise, against the scatter
    share: float = 0.25  # of the rows
    counts: Floats | None = None  # of close pairs at each row


def thinnest(channel: Channel, plain: Reading) -> tuple[Reading, bool]:
    """`plain`, or a thin curve that beats it; and whether a thin curve was suspected."""
    if (m := len(channel.rows)) < FEW_ROWS[0]:
        return plain, False
    inliers = (plain := echoes.without_echo(channel, plain)).path.inliers
    share, is_suspect = np.count_nonzero(inliers) / m, False
    if min(median(own.leverage[inliers]) for own in plain.fits) < MOST_LEVERAGE:
        slopes = [own.series.transform.slope(y) for own, y in zip(plain.fits, channel.rows.y, strict=True)]
        widths = np.sqrt([own.residual_variance for own in plain.fits]) / slopes
        is_suspect = (
            (share < MOST_INLIERS[0] and max(own.component.scale.max() for own in plain.fits) > SCALE_RISE)
            or _close_pairs(channel, _residuals(channel, plain), widths) is not None
            or shape_gain(plain) > MISSHAPEN * m
        )
    is_due = is_suspect or m < FEW_ROWS[1] or channel.noise is not None or share < MOST_INLIERS[1]
    return (_search(channel, plain) or plain) if is_due else plain, bool(is_suspect)


def _search(channel: Channel, plain: Reading) -> Reading | None:
    """The best of `plain` and the thin curves; None if there is none, or it is only one of several levels."""
    m, residuals = len(channel.rows), _residuals(channel, plain)
    scatter = channel.floors + [
        np.minimum(own, quantile(own, TRIM)).mean() for own in abs(changes(residuals))
    ]
    pairs = _close_pairs(channel, residuals, scatter[:, None] * np.ones(m)) or _Pairs()
    part = np.arange(size := min(m, SEARCH_ROWS))  # where close pairs are thickest
    if pairs.counts is not None and size < m:
        so_far = np.append(0, pairs.counts.cumsum())
        part += np.argmax(so_far[size:] - so_far[:-size])
    if m > TRIAL * size and channel.noise is None and changes(channel.rows.x[part]).any():
        few = replace(channel, rows=channel.rows[part])
        if _search(few, plain_reading(few)) is None:
            return None
    density = np.sum([log_histogram(own, ~channel.codes) for own in residuals], axis=0)
    pull = PULL[0] * np.maximum(density - density.mean(), PULL[1])
    density = np.where(channel.codes, switching.CERTAIN, density.mean() - pull + log(1 / pairs.share - 1))
    noises = np.outer(NOISES, pairs.narrowing * scatter) if channel.noise is None else [channel.noise]
    found = threads.mapped(partial(_thin_curves, channel, plain, part, density), list(noises), m)
    rivals = [own for some in found for own in some]
    if not rivals or (channel.noise is None and any(is_one_level(own, channel.rows.y) for own in rivals)):
        return None
    best, most, bar = plain, 0.0, evidence(channel, plain)
    price = shape_gain(plain) + RIVAL_PRICE + PRICE[0] * m
    for thin in (own for own in rivals if own.path.inliers.sum() >= _fewest(m)):
        dropped = max(plain.path.inliers.sum() - thin.path.inliers.sum(), 0)
        gain = evidence(channel, thin) - bar - min(price, PRICE[1] * (dropped + 1))
        if gain > most and _stands_out(thin, gain > DECISIVE * m):
            best, most = thin, gain
    return best


def _thin_curves(
    channel: Channel, plain: Reading, part: Ints, density: Floats, noise: Floats
) -> list[Reading]:
    """Those that grow from a smooth curve in this `noise`, at the roughness that suits the rows `part`."""
    (s, m), clock, side = channel.rows.y.shape, plain.fits[0].series.clock, channel.side
    blank = [channel.component(j, clock, Transform(), plain.path.inliers) for j in range(s)]
    short, stiffest = blank if len(part) == m else [own.excerpt(part) for own in blank], len(part) / STIFFEST
    turnings = stiffest ** np.linspace(0, 1, max(round(log(stiffest, TURNINGS)), 2))
    gains: dict[int, float] = {}
    tried, found = list(range(len(turnings) - 1, -1, -3)), []
    while tried := [k for k in tried if 0 <= k < len(turnings) and k not in gains]:  # a pattern search
        gains |= {k: _first_path(_smooth(short, noise, turnings[k]), density[part], side)[-1] for k in tried}
        peak = max(gains, key=gains.__getitem__)
        tried = [peak - 1, peak + 1]
    for factor in ROUGHER[: 1 + (m < FEW_ROWS[1])]:
        components = _smooth(blank, noise, factor * turnings[peak])
        if (path := _first_path(components, density, side)).inliers.sum() >= _fewest(m):
            found.append(_developed(channel, components, path))
    return found


def _fewest(rows: int) -> float:
    """The inliers that a thin curve needs, since any few points lie on some curve."""
    return max(min(FEW_ROWS[0], MOST_SHARE * rows), LEAST_SHARE * rows)


def _residuals(channel: Channel, reading: Reading) -> Floats:
    return channel.rows.y - np.array([own.component.restored(own.curve) for own in reading.fits])


def _developed(channel: Channel, components: list[Component], path: switching.Path) -> Reading:
    fits = [reml.estimate(own, path.inliers) for own in components]
    # Unless the outliers keep their distance, as an echo does, a rising scale would blur into them.
    clutter = np.sum([log_histogram(y, ~path.inliers & ~channel.codes) for y in channel.rows.y], axis=0)
    return developed(
        channel, Reading(fits, path, np.inf if on_echo(fits, path.inliers).any() else 1.0), clutter
    )


def _stands_out(reading: Reading, is_decisive: bool) -> bool:
    """Whether the rows thin out on both sides of the curve; if not, it is only an edge of skewed noise."""
    own = reading.fits[0]
    residuals = np.sign(own.residuals) * np.sqrt(reading.squares)
    below, _, on, _, above = np.histogram(residuals, BANDS)[0]
    s = len(reading.fits)
    return (is_decisive or boundary(reading.squares, s) > LEAST_BOUNDARY) and (
        s > 1 or max(below, above) < SHOULDER * on + 2
    )


def _close_pairs(channel: Channel, residuals: Floats, widths: Floats) -> _Pairs | None:
    """Whether neighbours agree more often than Gaussian noise of these `widths` allows."""
    (s, m), y = residuals.shape, channel.rows.y
    squares, variances = np.full((LAGS, m), np.inf), widths**2
    for lag in range(1, LAGS + 1):
        apart = (residuals[:, lag:] - residuals[:, :-lag]) / np.sqrt(variances[:, lag:] + variances[:, :-lag])
        is_new = np.any(y[:, lag:] != y[:, :-lag], axis=0)  # a repeated value shows nothing
        squares[lag - 1, lag:] = np.where(is_new, (apart**2).sum(axis=0), np.inf)
    radii, pairs = s**0.5 * RADII, np.count_nonzero(squares < np.inf)
    seen, chance = np.searchsorted(np.sort(squares, axis=None), radii**2), pairs * chdtr(s, radii**2) + 1e-9
    is_resolved = radii > RESOLVED * np.max(channel.floors / [median(own) for own in widths]) * (
        channel.noise is None
    )
    surprise = (xlogy(seen, seen / chance) - seen + chance) * (seen > EXCESS * chance) * is_resolved
    if surprise[at := np.argmax(surprise)] < SURPRISE:
        return None
    share = min(((seen - chance)[at] / pairs / PEAK[1]) ** 0.5, MOST_SHARE)
    return _Pairs(radii[at] / s**0.5 / PEAK[0], share, (squares < radii[at] ** 2).sum(axis=0))


def _smooth(blank: list[Component], noise: Floats, turning: float) -> list[Component]:
    """The model of a smooth curve in this noise, which turns in so many rows."""
    return [
        own.with_terms(Terms(level**2 * np.array([not own.series.is_noise_known, turning**-6, 0, 0])))
        for own, level in zip(blank, noise, strict=True)
    ]


def _first_path(components: list[Component], clutter: Floats, side: int) -> switching.Path:
    tables = np.ones((len(components), 4, len(clutter)))
    for table, (series, terms, _, _) in zip(tables, components, strict=True):
        table[viterbi.VALUE], table[viterbi.NOISE] = (
            series.values,
            terms.variances[0] * series.variance + series.floor,
        )
    tables[:, viterbi.UNIT] = np.sqrt(tables[:, viterbi.NOISE])
    outliers, everything = (
        switching.Outliers.scattered(clutter, len(tables), side),
        np.ones(len(clutter), bool),
    )
    switches = np.array([[0.0, RESTART]] * 2)
    return switching.best_path(components, tables, everything, np.zeros(1), switches, outliers, is_thick=True)
