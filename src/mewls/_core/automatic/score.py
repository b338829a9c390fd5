"""The one score by which fits are compared: the log evidence of all rows, outliers included."""

from dataclasses import dataclass
from itertools import pairwise
from math import log, pi, sqrt

import numpy as np

from mewls._core.arrays import Floats, Ints, Mask
from mewls._core.automatic import runs
from mewls._core.automatic.background import Background
from mewls._core.automatic.echoes import echo_offset
from mewls._core.automatic.ladder import Steps
from mewls._core.automatic.mixture import Limits, Mixture, ball
from mewls._core.automatic.segments import changes
from mewls._core.automatic.settling import NOISE_CHANGE, ROUGHNESS_CHANGE
from mewls._core.rows import Rows

# The prior's prices, in log-likelihood.
BURST = 12.0  # for a burst, whatever its length
EXCURSION = 3.0  # for each degree of freedom spent outside the curve's usual range
BLUR = 10.0  # for a curve that explains none of its inliers, with 0.01 more for each row
DISTRUST = 6.0  # for calling every row an outlier; it matters in small samples only


@dataclass(frozen=True, eq=False)
class Candidate:
    """A mixture judged on a sample."""

    mixture: Mixture
    limits: Limits
    score: float
    residuals: Floats  # (s, m)
    variance: Floats  # (s, m), of the noise at prior weight 1
    offset: Floats  # (m,)
    distance: Floats  # (m,), in standard deviations
    inliers: Mask
    bursts: Mask
    astray: Mask  # rows in long rejected runs that are no bursts
    echo: Floats | None  # (s, 1), the offset of a copy of the curve among the outliers

    @property
    def steps(self) -> Steps:
        return self.mixture.frame.steps

    @property
    def share(self) -> float:
        """Of the rows that the curve accounts for."""
        return float(np.mean(self.inliers | self.bursts))


class Judge:
    """Scores mixtures on one sample."""

    def __init__(self, rows: Rows, floor: Floats) -> None:
        self.rows, self.background = rows, Background(rows, floor)

    def __call__(self, mixture: Mixture, limits: Limits) -> Candidate:
        rows, m = self.rows, len(self.rows)
        fitted, cells = mixture.frame.basis.evaluate(mixture.poly, rows.x)
        residuals, variance, offset = (
            rows.y - fitted,
            mixture.variance.take(cells, axis=1),
            mixture.offset[cells],
        )
        own = variance if rows.prior is None else variance / rows.prior
        distance = np.sqrt((residuals**2 / own).sum(axis=0))
        inliers = distance**2 < 2 * offset + 2

        long = runs.long_runs(~inliers)
        is_burst = runs.are_bursts(long, distance) & (
            inliers.mean() > 0.5
        )  # in clutter any run has sharp ends
        bursts, astray = runs.cover(long[is_burst], m), runs.cover(long[~is_burst], m)
        echo = echo_offset(residuals, variance, ~(inliers | bursts))

        blurred = np.maximum(own, self.background.blur**2)
        # A stuck value's blur also loosens its hold on the curve, which returns some of the prior's price.
        score = np.sum(mixture.leverage.take(cells, axis=1) * inliers * np.log(blurred / own)) / 2
        densities, log_unit = self._densities(
            residuals, blurred, inliers, long[is_burst], echo, mixture.window
        )
        for start, stop in pairwise([*np.flatnonzero(changes(offset)), m]):
            score += _log_likelihood(densities[:, start:stop], float(inliers[start:stop].mean()))
        score += _log_prior(mixture, rows.x, fitted) - log_unit.sum()
        score -= BURST * is_burst.sum() + DISTRUST * sqrt(1 - inliers.mean())
        score -= max(astray.sum() - 0.03 * m, 0)  # many long runs are activity, not faults
        return Candidate(
            mixture, limits, score, residuals, variance, offset, distance, inliers, bursts, astray, echo
        )

    def _densities(
        self,
        residuals: Floats,
        variance: Floats,
        inliers: Mask,
        bursts: Ints,
        echo: Floats | None,
        window: float,
    ) -> tuple[Floats, Floats]:
        """Each row's density as an inlier and as each kind of outlier, and the log of their unit.

        Outliers may scatter about the curve at any scale, echo it, or ignore it as clutter does.
        """
        (s, m), background = residuals.shape, self.background
        # A burst is one event, so its rows cost only their own scatter. Were they charged as outliers one
        # by one, it would pay to bend the curve through any long burst.
        in_burst, variance = runs.cover(bursts, m), variance.copy()
        for start, stop in bursts:
            scatter = np.mean(np.diff(residuals[:, start:stop]) ** 2, axis=1, keepdims=True) / 2
            variance[:, start:stop] = np.maximum(variance[:, start:stop], scatter)
        q = np.where(in_burst, s, (residuals**2 / variance).sum(axis=0))
        log_unit = np.log(variance).sum(axis=0) / 2

        squares = [q] if echo is None else [q, ((residuals - echo) ** 2 / variance).sum(axis=0)]
        densities = [np.exp(-own / 2) / (2 * pi) ** (s / 2) for own in squares]
        is_claimed = in_burst | (inliers & background.is_stuck)  # such rows must be explained by the curve
        for log_density in (background.box, background.whole, background.local):
            densities.append(np.exp(np.minimum(log_density + log_unit, 100)) * ~is_claimed)
        # Nested balls, each twice as wide as the last, make a density that falls with the distance.
        doublings = np.unique(np.ceil(np.log2(np.maximum(q / window, 1)) / 2))[-24:]
        for radius in sqrt(window) * 2.0**doublings:
            densities.append((q <= radius**2) / ball(s, min(radius, 1e200 ** (1 / s))))
        return np.array(densities), log_unit


def envelope(curve: Floats, noise: float) -> tuple[Floats, Floats]:
    """The edges of the band, along the curve's trend, that holds nearly all of it."""
    m = len(curve)
    third = max(m // 3, 1)
    trend = (curve[-third:].mean() - curve[:third].mean()) * np.arange(m) / max(m - third, 1)
    low, high = np.partition(curve - trend, (m // 12, -1 - m // 12))[[m // 12, -1 - m // 12]]
    margin = 0.15 * (high - low) + noise
    return trend + low - margin, trend + high + margin


def _log_likelihood(densities: Floats, first_share: float) -> float:
    """Of the best mixture of `densities`, (kinds, m), less the price of the shares fitted."""
    kinds, m = densities.shape
    first_share = min(max(first_share, 0.05), 0.95)
    shares = np.append(first_share, np.full(kinds - 1, (1 - first_share) / (kinds - 1)))
    for _ in range(25):
        mixed = np.einsum("k,ki->i", shares, densities) + 1e-300
        shares *= np.einsum("ki,i->k", densities, 1 / mixed) / m
    # A blur claims rows that the histograms explain for it, and would otherwise tie with a level curve.
    unexplained = max(first_share - 2 * shares[0], 0)
    return float(np.log(mixed).sum() - np.log1p(m * shares[1:]).sum() / 2 - (BLUR + 0.01 * m) * unexplained)


def _log_prior(mixture: Mixture, x: Floats, fitted: Floats) -> float:
    """Of the curve, its steps, and each change of level in its noise, roughness and odds.

    The roughness prior alone lets a curve wander without bound, and in thick clutter some chain of rows
    will always lead it away. Real curves seldom go, so excursions are charged too.
    """
    price = log(len(x)) * len(mixture.frame.steps) + NOISE_CHANGE * changes(mixture.offset)[1:].sum()
    at = np.minimum(np.searchsorted(x, mixture.frame.penalty.sites), len(x) - 1)
    for curve, used, noise, roughness in zip(
        fitted, mixture.used, mixture.noise, mixture.roughness, strict=True
    ):
        price += NOISE_CHANGE * changes(noise)[1:].sum() + ROUGHNESS_CHANGE * changes(roughness)[1:].sum()
        low, high = envelope(curve, sqrt(noise.max()))
        outside = np.clip(np.maximum(low - curve, curve - high) / (0.2 * (high - low)), 0, 1)
        price += EXCURSION * (np.sum(used * outside[at]) + outside[0] + outside[-1])
    return mixture.log_prior - price
