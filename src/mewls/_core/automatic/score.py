"""The one score by which fits are compared: the log evidence of all rows, outliers included."""

from dataclasses import dataclass
from itertools import pairwise
from math import log, pi, sqrt

import numpy as np

from mewls._core.arrays import Floats, Mask
from mewls._core.automatic import runs, segments
from mewls._core.automatic.background import Background
from mewls._core.automatic.echoes import echo_offset
from mewls._core.automatic.mixture import NOISE_CHANGE, ROUGHNESS_CHANGE, Limits, Mixture, ball
from mewls._core.rows import Rows

BURST = 12.0  # log-likelihood charged for a burst, whatever its length
BLUR = 10.0  # ... for a curve that explains none of its inliers, with 0.01 for each row
DISTRUST = 6.0  # ... for calling every row an outlier; it matters in small samples only
EXCURSION = 3.0  # ... and for each degree of freedom spent outside the curve's usual range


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
    def steps(self) -> tuple[float, ...]:
        return self.mixture.frame.steps

    @property
    def share(self) -> float:
        """Of the rows that the curve accounts for."""
        return float(np.mean(self.inliers | self.bursts))


class Judge:
    """Scores mixtures on one sample.

    Outliers may scatter about the curve at any scale, or ignore it as clutter and stuck values do. So
    their density is a mixture of nested balls around the curve and of densities over y alone, with
    shares fitted afresh for each candidate.
    """

    def __init__(self, rows: Rows, floor: Floats):
        self.rows, self.background = rows, Background(rows, floor)

    def __call__(self, mixture: Mixture, limits: Limits) -> Candidate:
        rows, background, (s, m) = self.rows, self.background, self.rows.y.shape
        fitted, cells = mixture.frame.basis.evaluate(mixture.poly, rows.x)
        residuals, variance = rows.y - fitted, mixture.variance.take(cells, axis=1)
        own = variance if rows.prior is None else variance / rows.prior
        distance = np.sqrt((residuals**2 / own).sum(axis=0))
        offset = mixture.offset[cells]
        inliers = distance**2 < 2 * offset + 2

        long = runs.long_runs(~inliers)
        is_burst = runs.are_bursts(long, distance) & (
            inliers.mean() > 0.5
        )  # among clutter, any run has sharp ends
        bursts, astray = runs.cover(long[is_burst], m), runs.cover(long[~is_burst], m)
        # A burst is one event, so its rows cost only their own scatter. Were they charged one by one,
        # it would pay to bend the curve through any long burst.
        blurred = np.maximum(own, background.blur**2)
        # The blur of a stuck value also loosens its hold on the curve, which gives back some of the prior's price.
        refund = np.sum(mixture.leverage.take(cells, axis=1) * inliers * np.log(blurred / own)) / 2
        for start, stop in long[is_burst]:
            scatter = np.mean(np.diff(residuals[:, start:stop]) ** 2, axis=1, keepdims=True) / 2
            blurred[:, start:stop] = np.maximum(blurred[:, start:stop], scatter)
        counted = np.where(bursts, sqrt(s), np.sqrt((residuals**2 / blurred).sum(axis=0)))
        log_unit = np.log(blurred).sum(axis=0) / 2

        radii = sqrt(mixture.window) * 2.0 ** np.unique(
            np.ceil(np.log2(np.maximum(counted**2 / mixture.window, 1)) / 2)
        )
        densities = [
            np.exp(-(counted**2) / 2) / (2 * pi) ** (s / 2),
            np.exp(np.minimum(background.box + log_unit, 100)),
        ]
        densities += [
            np.exp(np.minimum(own + log_unit, 100)) * ~bursts for own in (background.whole, background.local)
        ]
        densities += [(counted <= radius) / ball(s, min(radius, 1e200 ** (1 / s))) for radius in radii[-24:]]
        if (echo := echo_offset(residuals, variance, ~(inliers | bursts))) is not None:
            densities.append(
                np.exp(-((residuals - echo) ** 2 / blurred).sum(axis=0) / 2) / (2 * pi) ** (s / 2)
            )
        stacked = np.array(densities)
        score = mixture.log_prior + refund - log_unit.sum() - EXCURSION * _excursions(mixture, rows.x, fitted)
        for start, stop in pairwise([*np.flatnonzero(segments.changes(offset)), m]):
            score += _log_likelihood(
                stacked[:, start:stop], float(inliers[start:stop].mean())
            ) - NOISE_CHANGE * (start > 0)
        score -= max(astray.sum() - 0.03 * m, 0)  # many long runs are activity, not faults
        score -= DISTRUST * np.sqrt(1 - inliers.mean())
        score -= BURST * is_burst.sum() + log(m) * len(mixture.frame.steps)
        score -= NOISE_CHANGE * sum(segments.changes(noise).sum() for noise in mixture.noise)
        score -= ROUGHNESS_CHANGE * sum(segments.changes(roughness).sum() for roughness in mixture.roughness)
        return Candidate(
            mixture,
            limits,
            float(score),
            residuals,
            variance,
            offset,
            distance,
            inliers,
            bursts,
            astray,
            echo,
        )


def _log_likelihood(densities: Floats, first_share: float) -> float:
    """Of the best mixture of `densities`, (kinds, m), less the price of the shares fitted."""
    kinds, m = densities.shape
    first_share = min(max(first_share, 0.05), 0.95)
    shares = np.append(first_share, np.full(kinds - 1, (1 - first_share) / (kinds - 1)))
    for _ in range(25):
        shares *= np.einsum("ki,i->k", densities, 1 / (np.einsum("k,ki->i", shares, densities) + 1e-300)) / m
    total = (
        np.log(np.einsum("k,ki->i", shares, densities) + 1e-300).sum() - np.log1p(m * shares[1:]).sum() / 2
    )
    # A blur claims rows that the histograms explain for it, and would otherwise tie with a level curve.
    return float(total - (BLUR + 0.01 * m) * max(first_share - 2 * shares[0], 0))


def _excursions(mixture: Mixture, x: Floats, fitted: Floats) -> float:
    """The degrees of freedom that the curve spends outside its usual range.

    The roughness prior lets a curve wander without bound, and in thick clutter some chain of rows will
    always lead it away. Real curves seldom go.
    """
    total, at = 0.0, np.minimum(np.searchsorted(x, mixture.frame.penalty.sites), len(x) - 1)
    for curve, used, noise in zip(fitted, mixture.used, mixture.noise, strict=True):
        low, high = envelope(curve, sqrt(noise.max()))
        outside = np.clip(np.maximum(low - curve, curve - high) / (0.2 * (high - low)), 0, 1)
        total += used @ outside[at] + outside[0] + outside[-1]
    return total


def envelope(curve: Floats, noise: float) -> tuple[Floats, Floats]:
    """The edges of the band, along the curve's trend, that holds nearly all of it."""
    m = len(curve)
    third = max(m // 3, 1)
    trend = (curve[-third:].mean() - curve[:third].mean()) * np.arange(m) / max(m - third, 1)
    low, high = np.partition(curve - trend, (m // 12, -1 - m // 12))[[m // 12, -1 - m // 12]]
    margin = 0.15 * (high - low) + noise
    return trend + low - margin, trend + high + margin
