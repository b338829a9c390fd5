"""A second start, for a thin curve among many outliers, where a running median sees only wide noise."""

from dataclasses import dataclass, replace
from math import log
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, xlogy

from mewls._automatic.model import reml
from mewls._automatic.model.resolution import noise_floor
from mewls._automatic.model.terms import Component, Terms
from mewls._automatic.model.transform import Transform
from mewls._automatic.verdict import rivals
from mewls._automatic.verdict.alternation import Interpretation, alternate
from mewls._automatic.verdict.channel import Channel
from mewls._automatic.verdict.explanation import search_in_clutter
from mewls._automatic.verdict.rates import BEAM
from mewls._support.arrays import Floats, Mask
from mewls._support.quick import changes, median, quantile

FEWEST_ROWS = 12  # on a thin curve, since any few points lie on some curve
# The cheap test, which most series pass.
MANY_FAULTS, SCALE_RISE = 0.07, 4.0  # such a share is suspect if the variance rises so; twice it, in any case
MOST_LEVERAGE = 0.4  # with more, the curve follows the rows, and there is no wide noise to look into
MISSHAPEN = 0.02  # log-likelihood for each row that noise of another shape than Gaussian would gain
LAGS, EXCESS, SURPRISE = 3, 1.5, 5.0  # neighbours compared; their close pairs over chance; log-likelihood
RADII = 2.0 ** -np.arange(0.5, 12, 0.5)  # deviations within which a pair is close
# The search.
SEARCH_ROWS = 1200  # on which the roughness is chosen
NOISES = 1.0, 0.6  # tried, against what the close pairs suggest
TURNING_RATIO, ROUGHER = 1.6, 0.8  # between the roughnesses tried; on the best, which its easy parts chose
PULL = 1.5  # the power of the rows' density by which the first search is drawn to where they are thick
TRIAL_BEAM = 9.0  # for choosing the roughness, where the likelihood need not be exact
HOPELESS = 0.3  # log-likelihood for each row that fitting the model to a first search cannot make up
LEAST_SHARE = 0.08  # of the rows, that a thin curve must hold
SHOULDER = 0.2  # the most rows beside a thin curve, for each one on it
ROW_PRICE, DROP_PRICE = 0.015, 2.5  # it must win by more for each row, or in all by this for each one dropped


class _Pairs(NamedTuple):
    """What the neighbours that agree closely suggest of a thin curve."""

    narrowing: float = 0.04  # its noise, against the scatter
    share: float = 0.25  # of the rows
    counts: Floats | None = None  # of close pairs at each row


def is_suspect(channel: Channel, plain: Interpretation) -> bool:
    """Whether the noise of `plain` may hide a thinner curve."""
    m, inliers, fits = len(channel.rows), plain.inliers, plain.fits
    leverage = min(median(fit.leverage[inliers]) for fit in fits)
    if m < FEWEST_ROWS or leverage > MOST_LEVERAGE:
        return False
    # The more of the scatter is called noise, the more faults it can hide, and the fewer need show.
    many = MANY_FAULTS * (1 + 2 * leverage / MOST_LEVERAGE) / 3
    if 1 - inliers.mean() > many and max(fit.component.scale.max() for fit in fits) > SCALE_RISE:
        return True
    slopes = [fit.series.transform.slope(y) for fit, y in zip(fits, channel.y, strict=True)]
    widths = np.sqrt([fit.residual_variance for fit in fits]) / slopes
    has_pairs = _close_pairs(channel, _residuals(channel, plain), widths) is not None
    return has_pairs or rivals.shape_gain(plain) > SURPRISE + MISSHAPEN * m


def thinnest(channel: Channel, plain: Interpretation, is_suspected: bool) -> Interpretation:
    """`plain`, or a thin curve that beats it."""
    m, kept = len(channel.rows), np.count_nonzero(plain.inliers)
    is_due = is_suspected or channel.noise is not None or kept < (1 - 2 * MANY_FAULTS) * m
    if m < FEWEST_ROWS or not is_due:
        return plain
    bar = rivals.evidence(channel, plain)
    candidates = _thin_curves(channel, plain, bar)
    if channel.noise is None:
        candidates = [thin for thin in candidates if not rivals.is_one_level(thin, channel.y)]
    best, most, price = plain, 0.0, rivals.shape_gain(plain) + rivals.RIVAL_PRICE + ROW_PRICE * m
    if any(fit.terms.seasons.periods for fit in plain.fits):
        candidates = [thin for thin in candidates if not _drops_a_phase(thin, plain)]
    for thin in candidates:
        dropped = max(int(kept - np.count_nonzero(thin.inliers)), 0)
        gain = rivals.evidence(channel, thin) - bar - min(price, DROP_PRICE * (dropped + 1))
        if (
            gain > most
            and _holds_enough(thin.inliers)
            and _stands_out(thin)
            and not _is_finer_than_readings(channel, thin)
        ):
            best, most = thin, gain
    return best


@dataclass(frozen=True, eq=False)
class _Search:
    """For a smooth curve that holds this `share` of the rows, in clutter of this log `density` (s, m)."""

    channel: Channel
    components: list[Component]
    share: float
    density: Floats

    def models(self, noise: Floats, turning: float) -> list[Component]:
        """Of a curve that turns within so many rows."""
        return [
            blank.with_terms(Terms(level**2 * np.array([not blank.series.is_noise_known, turning**-6, 0, 0])))
            for blank, level in zip(self.components, noise, strict=True)
        ]

    def run(self, noise: Floats, turning: float, beam: float = BEAM) -> Interpretation:
        pairs = zip(self.models(noise, turning), self.density, strict=True)
        return Interpretation(
            [], [search_in_clutter(model, self.channel, 1 - self.share, it, beam) for model, it in pairs]
        )

    def best_turning(self, noise: Floats) -> float:
        """The likeliest, by a pattern search on a ladder."""
        stiffest = len(self.channel.rows) / 8
        turnings = stiffest ** np.linspace(0, 1, max(round(log(stiffest, TURNING_RATIO)), 2))
        scores: dict[int, float] = {}
        rungs = list(range(len(turnings) - 1, -1, -3))
        while rungs := [k for k in rungs if 0 <= k < len(turnings) and k not in scores]:
            scores |= {k: self.run(noise, turnings[k], TRIAL_BEAM).log_likelihood for k in rungs}
            best = max(scores, key=scores.__getitem__)
            rungs = [best - 1, best + 1]
        return float(turnings[best])

    def within(self, rows: slice) -> "_Search":
        index = np.arange(len(self.channel.rows))[rows]
        channel = replace(self.channel, rows=self.channel.rows[rows])
        return _Search(
            channel, [it.excerpt(index) for it in self.components], self.share, self.density[:, rows]
        )


def _thin_curves(channel: Channel, plain: Interpretation, bar: float) -> list[Interpretation]:
    """Those that grow from a smooth curve in a fraction of the noise of `plain`, whose evidence is `bar`."""
    (s, m), residuals = channel.y.shape, _residuals(channel, plain)
    scatter = channel.floors + [np.minimum(it, quantile(it, 0.9)).mean() for it in abs(changes(residuals))]
    pairs = _close_pairs(channel, residuals, scatter[:, None] * np.ones(m)) or _Pairs()
    thickness = np.array([rivals.log_histogram(it, ~channel.codes) for it in residuals])
    usual = thickness.mean(axis=1, keepdims=True)
    blanks = [channel.component(j, plain.fits[0].series.clock, Transform(), plain.inliers) for j in range(s)]
    search = sample = _Search(channel, blanks, pairs.share, usual - PULL * np.maximum(thickness - usual, -3))
    if m > SEARCH_ROWS:  # where close pairs are thickest
        so_far = np.append(0, np.cumsum(np.zeros(m) if pairs.counts is None else pairs.counts))
        start = int(np.argmax(so_far[SEARCH_ROWS:] - so_far[:-SEARCH_ROWS]))
        sample = search.within(slice(start, start + SEARCH_ROWS))

    noises = np.outer(NOISES, pairs.narrowing * scatter) if channel.noise is None else channel.noise[None]
    turning, found = ROUGHER * sample.best_turning(noises[0]), []
    for noise in noises:
        first = sample.run(noise, turning)
        if first.log_likelihood / len(first.fault) < bar / m - HOPELESS:
            continue
        inliers = (first if sample is search else search.run(noise, turning)).inliers
        if _holds_enough(inliers):
            fits = [reml.estimate(model, inliers) for model in search.models(noise, turning)]
            # An echo keeps its distance from the curve, and is explained by its offset as any fault is.
            clutter = np.array([rivals.log_histogram(y, ~inliers & ~channel.codes) for y in channel.y])
            found.append(
                alternate(channel, fits, True, None if rivals.on_echo(fits, inliers).any() else clutter)
            )
    return found


def _holds_enough(inliers: Mask) -> bool:
    m = len(inliers)
    return bool(np.count_nonzero(inliers) >= max(min(FEWEST_ROWS, 0.7 * m), LEAST_SHARE * m))


def _residuals(channel: Channel, found: Interpretation) -> Floats:
    return channel.y - np.array([fit.component.restored(fit.curve) for fit in found.fits])


def _stands_out(thin: Interpretation) -> bool:
    """Whether the rows thin out on both sides of the curve; if not, it is only an edge of skewed noise."""
    residuals = np.sign(thin.fits[0].residuals) * np.sqrt(thin.squares)
    below, _, on, _, above = np.histogram(residuals, [-4.5, -2.5, -1, 1, 2.5, 4.5])[0]
    return len(thin.fits) > 1 or max(below, above) < SHOULDER * on + 2


def _is_finer_than_readings(channel: Channel, thin: Interpretation) -> bool:
    """Whether its noise is below the rounding of the rows that it drops.

    The thin curve is then no reading at all, but what an earlier cleaning has put in the gaps.
    """
    is_out = ~thin.inliers
    if channel.noise is not None or np.count_nonzero(is_out) < FEWEST_ROWS:
        return False
    floors = noise_floor(channel.rows.x[is_out], channel.y[:, is_out], channel.scale)
    return any(median(fit.noise) < floor**2 / 2 for fit, floor in zip(thin.fits, floors, strict=True))


def _drops_a_phase(thin: Interpretation, plain: Interpretation) -> bool:
    """Whether most rows that only `thin` drops are dropped again a cycle later: they belong to the season."""
    x, is_dropped = plain.fits[0].series.clock.x, plain.inliers & ~thin.inliers
    periods = np.array([period for fit in plain.fits for period in fit.terms.seasons.periods])
    later = ((x[1:] + x[:-1]) / 2).searchsorted(x[is_dropped] + periods[:, None])
    recurring = is_dropped[later].sum(axis=1).max()
    return bool(recurring > (1 + is_dropped.mean()) / 2 * np.count_nonzero(is_dropped))


def _close_pairs(channel: Channel, residuals: Floats, widths: Floats) -> _Pairs | None:
    """Whether neighbours agree more often than Gaussian noise of these `widths` allows."""
    (s, m), y = residuals.shape, channel.y
    squares, variances = np.full((LAGS, m), np.inf), widths**2
    for lag in range(1, LAGS + 1):
        apart = (residuals[:, lag:] - residuals[:, :-lag]) / np.sqrt(variances[:, lag:] + variances[:, :-lag])
        is_new = np.any(y[:, lag:] != y[:, :-lag], axis=0)  # a repeated value shows nothing
        squares[lag - 1, lag:] = np.where(is_new, (apart**2).sum(axis=0), np.inf)
    radii, pairs = s**0.5 * RADII, np.count_nonzero(squares < np.inf)
    seen, chance = np.searchsorted(np.sort(squares, axis=None), radii**2), pairs * chdtr(s, radii**2) + 1e-9
    rounding = 0.0 if channel.noise is not None else np.max(channel.floors / [median(it) for it in widths])
    surprise = (
        (xlogy(seen, seen / chance) - seen + chance) * (seen > EXCESS * chance) * (radii > 3 * rounding)
    )
    if surprise[best := np.argmax(surprise)] < SURPRISE:
        return None
    # For a thin Gaussian curve the most surprising radius is 1.3 deviations, and holds 70% of its pairs.
    share = min(((seen - chance)[best] / pairs / 0.7) ** 0.5, 0.7)
    return _Pairs(radii[best] / s**0.5 / 1.3, share, (squares < radii[best] ** 2).sum(axis=0))
