"""The one score by which fits are compared: the log evidence of all rows, outliers included."""

from dataclasses import dataclass
from math import log, pi, sqrt

import numpy as np

from mewls._core.arrays import Floats, Mask
from mewls._core.automatic import runs, segments
from mewls._core.automatic.mixture import NOISE_CHANGE, ROUGHNESS_CHANGE, Mixture, ball
from mewls._core.rows import Rows

BURST = 12.0  # log-likelihood charged for a burst, whatever its length


@dataclass(frozen=True, eq=False)
class Candidate:
    """A mixture judged on a sample."""

    mixture: Mixture
    score: float
    residuals: Floats  # (s, m)
    variance: Floats  # (s, m), of the noise at prior weight 1
    distance: Floats  # (m,), in standard deviations
    inliers: Mask
    bursts: Mask
    astray: Mask  # rows in long rejected runs that are no bursts


class Judge:
    """Scores mixtures on one sample.

    Outliers may scatter about the curve at any scale, or ignore it as clutter and stuck values do. So
    their density is a mixture of nested balls around the curve and of densities over y alone, with
    shares fitted afresh for each candidate.
    """

    def __init__(self, rows: Rows, floor: Floats):
        self.rows = rows
        self.marginal = np.sum([_log_histogram(y, least) for y, least in zip(rows.y, floor, strict=True)], axis=0)
        self.box = -np.log(np.maximum(np.ptp(rows.y, axis=1), floor)).sum()

    def __call__(self, mixture: Mixture) -> Candidate:
        rows, (s, m) = self.rows, self.rows.y.shape
        fitted, cells = mixture.frame.basis.evaluate(mixture.poly, rows.x)
        residuals, variance = rows.y - fitted, mixture.variance.take(cells, axis=1)
        own = variance if rows.prior is None else variance / rows.prior
        distance, log_unit = np.sqrt((residuals**2 / own).sum(axis=0)), np.log(own).sum(axis=0) / 2
        inliers = distance**2 < 2 * mixture.offset + 2

        long = runs.long_runs(~inliers)
        is_burst = runs.are_bursts(long, distance)
        bursts, astray = runs.cover(long[is_burst], m), runs.cover(long[~is_burst], m)
        # A burst is one event, so its rows cost what inliers do. Were they charged one by one,
        # it would pay to bend the curve through any long burst.
        counted = np.where(bursts, sqrt(s), distance)

        radii = sqrt(mixture.window) * 2.0 ** np.unique(np.ceil(np.log2(np.maximum(counted**2 / mixture.window, 1)) / 2))
        densities = np.vstack(
            [
                np.exp(-(counted**2) / 2) / (2 * pi) ** (s / 2),
                np.exp(np.minimum(self.marginal + log_unit, 100)) * ~bursts,
                np.exp(np.minimum(self.box + log_unit, 100)),
                *((counted <= radius) / ball(s, min(radius, 1e200 ** (1 / s))) for radius in radii[-24:]),
            ]
        )
        score = _log_likelihood(densities, float(inliers.mean())) - log_unit.sum() + mixture.log_prior
        score -= BURST * is_burst.sum() + log(m) * len(mixture.frame.steps)
        score -= NOISE_CHANGE * sum(segments.changes(noise).sum() for noise in mixture.noise)
        score -= ROUGHNESS_CHANGE * sum(segments.changes(roughness).sum() for roughness in mixture.roughness)
        return Candidate(mixture, float(score), residuals, variance, distance, inliers, bursts, astray)


def _log_likelihood(densities: Floats, first_share: float) -> float:
    """Of the best mixture of `densities`, (kinds, m), less the price of the shares fitted."""
    kinds, m = densities.shape
    first_share = min(max(first_share, 0.05), 0.95)
    shares = np.append(first_share, np.full(kinds - 1, (1 - first_share) / (kinds - 1)))
    for _ in range(25):
        shares *= np.einsum("ki,i->k", densities, 1 / (np.einsum("k,ki->i", shares, densities) + 1e-300)) / m
    return float(np.log(np.einsum("k,ki->i", shares, densities) + 1e-300).sum() - np.log1p(m * shares[1:]).sum() / 2)


def _bins(m: int) -> int:
    return int(np.clip(sqrt(m) / 2, 1, 20))


def _log_histogram(y: Floats, floor: float) -> Floats:
    """The log density of `y` at each of its values, from bins of equal count. A stuck value is a bin of its own."""
    values, inverse, counts = np.unique(y, return_inverse=True, return_counts=True)
    bin_of = ((np.cumsum(counts) - counts / 2) * _bins(len(y)) / len(y)).astype(np.int64)
    is_stuck = counts >= max(0.02 * len(y), 4)
    heads = np.flatnonzero(segments.changes(bin_of) | is_stuck | np.append(False, is_stuck[:-1]))
    borders = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])[np.append(heads, len(values))]
    widths = np.maximum(np.where(is_stuck[heads], 0.0, np.diff(borders)), 2.5 * floor)
    density = np.log(np.add.reduceat(counts, heads) / len(y) / widths)
    return np.repeat(density, np.diff(np.append(heads, len(values))))[inverse]
