"""How outliers scatter, and the maximum-entropy weights that follow for the rows."""

from functools import cache
from math import gamma, log, pi
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from mewls._automatic.model.series import FARTHEST
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.jit import lean
from mewls._support.quick import changes, quantile

# For the search: the outliers' density, by half octaves of distance from the curve.
HALF_OCTAVES = 40
FLAT = 6  # the first so many, out to 8 deviations, share one density, since inliers hide the outliers there
HIDDEN = 3.0  # deviations within which outliers cannot be counted at all
PRIOR_OUTLIERS = 2.0  # expected in a series before it is seen, spread over half of the table
SPILL = 0.1  # of each count goes to each neighbouring bin, to the other side, and to all scales alike
ECHO_ROWS, ECHO_SHARE, ECHO_DISTANCE = 8, 0.4, 6.0  # so many outliers, and such a share, at one offset
MODE_ROWS = 200  # enough to find that offset

# For clutter: a histogram of the values.
MOST_BINS, TRIM = 8, 0.005  # the share beyond each end of them

# For the verdict: Student t inliers, near outliers and far ones, fitted to a histogram of the distances.
BINS = 8  # in an octave of distance
EDGES = np.append(0.0, 2 ** (np.arange(8 * BINS) / BINS))
TAILS, WIDTHS = np.meshgrid([4.0, 6, 10, 20, 1e4], [0.7, 0.8, 0.9, 1.0, 1.1])
TAIL_PRICE = 5.0  # log-likelihood that tails heavier than Gaussian must earn
EM_STEPS = 30  # by then the shares are near enough
NEAR = 10.0  # near outliers are spread evenly out to this distance, and far ones over all scales beyond it
PRIOR_NEAR = 0.15  # outliers of each kind expected in a series before it is seen
LOWEST_CUT = 3.8  # however thick the outliers, a nearer row may lose its weight but is not flagged
FEW = 4.0  # over the number of rows, the share by which that grows, since few rows know their noise poorly
CLIFF = 0.4  # the least distance in which a weight falls from a half to `OUTLIER_WEIGHT`
SETTLED = 0.1, 1e-4  # the most that a weight may still move, and the share of rows that may do so
OUTLIER_WEIGHT = 1e-4  # the default of `outlier_tol`
_MIDDLES, _TAIL_PRICES = (EDGES[1:] + EDGES[:-1]) / 2, TAIL_PRICE * (TAILS.ravel() < TAILS.max())


class Rule(NamedTuple):
    """The capped weights 1 / (1 + exp(multiplier q - offset)), for q a squared distance."""

    multiplier: float
    offset: float

    @classmethod
    def of(cls, squares: Floats, components: int, sampled: float = 1.0) -> "Rule":
        """The rule that gives half weight where an outlier is as likely as an inlier.

        `squares` are those of the share `sampled` of all the rows.
        """
        half = boundary(squares, components, sampled)
        cut = max(half, (LOWEST_CUT**2 + 2 * components - 2) ** 0.5 * (1 + FEW / len(squares)))
        half = min(half, cut - CLIFF)
        multiplier = -log(OUTLIER_WEIGHT) / (cut**2 - half**2)
        return cls(multiplier, multiplier * half**2)

    def weights(self, squares: Floats) -> Floats:
        return 1 / (1 + np.exp(np.minimum(self.multiplier * squares - self.offset, 300.0)))


def have_settled(weights: Floats, previous: Floats) -> bool:
    return bool(np.count_nonzero(abs(weights - previous) > SETTLED[0]) <= SETTLED[1] * len(weights))


def boundary(squares: Floats, components: int, sampled: float = 1.0) -> float:
    """The distance at which a row is as likely to be an outlier as an inlier (Bayes' rule)."""
    bins = np.log2(np.minimum(np.maximum(squares, 0.9), EDGES[-2] ** 2)) * (BINS / 2) + 1
    counts = np.bincount(bins.astype(np.int64), minlength=len(EDGES) - 1).astype(float)
    kinds, prior = _kinds(components), PRIOR_NEAR * sampled  # (inlier models, 3 kinds of row, bins)
    shares, likelihoods = np.empty((len(kinds), 3)), np.zeros(len(kinds))
    _mixtures(kinds, counts, prior, shares, likelihoods)
    best = (likelihoods - _TAIL_PRICES).argmax()
    # A row cannot vouch for itself, so each kind of outlier is counted less one.
    parts = np.maximum(shares[best, :, None] - 1 / len(squares), prior / len(squares)) * kinds[best]
    odds = np.log((parts[1] + parts[2]) / parts[0])
    first = max(int((odds > 0).argmax()), 1)
    return float(np.interp(0, odds[first - 1 : first + 1], _MIDDLES[first - 1 : first + 1]))


@lean
def _mixtures(kinds: Floats, counts: Floats, prior: float, shares: Floats, likelihoods: Floats) -> None:
    """For each model of the inliers, the shares of the three kinds by the EM algorithm."""
    for k in range(len(kinds)):
        inlier, near, far = 0.9, 0.05, 0.05
        for _ in range(EM_STEPS):
            a = b = c = 0.0
            for i in range(len(counts)):
                own = counts[i] / (inlier * kinds[k, 0, i] + near * kinds[k, 1, i] + far * kinds[k, 2, i])
                a, b, c = a + own * kinds[k, 0, i], b + own * kinds[k, 1, i], c + own * kinds[k, 2, i]
            a, b, c = inlier * a + prior, near * b + prior, far * c + prior
            inlier, near, far = a / (a + b + c), b / (a + b + c), c / (a + b + c)
        shares[k, 0], shares[k, 1], shares[k, 2] = inlier, near, far
        for i in range(len(counts)):
            density = inlier * kinds[k, 0, i] + near * kinds[k, 1, i] + far * kinds[k, 2, i]
            likelihoods[k] += counts[i] * np.log(density) if counts[i] else 0.0


@cache
def _kinds(components: int) -> Floats:
    edges = np.append(EDGES[:-1], np.inf)
    inlier = -np.diff(
        fdtrc(components, TAILS.reshape(-1, 1), (edges / WIDTHS.reshape(-1, 1)) ** 2 / components)
    )
    near = np.diff(np.minimum(edges / NEAR, 1) ** components)
    far = np.diff(np.log(np.maximum(EDGES, NEAR))) / np.log(EDGES[-1] / NEAR) / 2
    far[-1] += 0.5  # the last bin has no end
    return np.stack(np.broadcast_arrays(inlier, near, far), axis=1) + 1e-300


def echo(residuals: Floats) -> tuple[Floats, Mask]:
    """The offset at which many of the outliers' standardised `residuals` gather, and which do, if any."""
    s, count = residuals.shape
    if count >= ECHO_ROWS:
        some = residuals[:, :: -(-count // MODE_ROWS)].clip(-FARTHEST, FARTHEST)
        is_near = ((some[:, :, None] - some[:, None, :]) ** 2).sum(axis=0) < 4 * s
        centre = some[:, is_near[np.argmax(is_near.sum(axis=1))]].mean(axis=1)
        members = ((residuals.clip(-FARTHEST, FARTHEST) - centre[:, None]) ** 2).sum(axis=0) < (
            2 + s**0.5
        ) ** 2
        if members.mean() > ECHO_SHARE and np.linalg.norm(centre) > ECHO_DISTANCE:
            return centre, members
    return np.zeros(s), np.zeros(count, bool)


def places(residuals: Floats) -> tuple[Ints, Ints]:
    """Where standardised residuals fall in the table: the side of the curve, and the half octave."""
    octave = np.minimum(np.log2(np.maximum((residuals**2).sum(axis=0), 2.0 ** (FLAT - 1))), HALF_OCTAVES - 1)
    return (residuals[0] > 0) * int(len(residuals) == 1), octave.astype(np.int64)


def log_density(residuals: Floats) -> Floats:
    """The table of the log of the number of outliers to a unit of volume, from their residuals."""
    s, sides = len(residuals), 2 if len(residuals) == 1 else 1
    residuals = residuals[:, (residuals**2).sum(axis=0) > HIDDEN**2]
    counts = np.zeros((2, HALF_OCTAVES))
    np.add.at(counts, places(residuals), 1.0)
    counts[:, FLAT:-1] += SPILL * changes(changes(counts[:, FLAT - 1 :]))
    counts += SPILL * (counts.sum(axis=0) / sides - counts)
    prior = (PRIOR_OUTLIERS + SPILL * residuals.shape[1]) / sides / (HALF_OCTAVES / 2)
    counts[:, :FLAT] = counts[:, FLAT - 1, None] + 2 * prior  # that bin is three times as wide
    return np.log((counts + prior) * sides / _volumes(s))


@cache
def _volumes(components: int) -> Floats:
    """Of the table's shells."""
    radii = 2 ** (np.arange(FLAT - 1, HALF_OCTAVES + 1) / 2)
    radii[0], ball = HIDDEN, pi ** (components / 2) / gamma(components / 2 + 1)
    return np.pad(ball * changes(radii ** min(components, 40)), (FLAT - 1, 0), "edge")


def log_histogram(values: Floats, counted: Mask) -> Floats:
    """At each of `values`, the log density of those `counted`: a few equal bins, with heavy tails."""
    counted = counted if counted.any() else ~counted
    low, high = quantile(values[counted], TRIM), quantile(values[counted], 1 - TRIM)
    bins = int(min(max(counted.sum() ** 0.5 / 3, 1), MOST_BINS))
    width = (high - low or np.ptp(values) or 1.0) / bins
    place = (values - low) / width
    index = place.clip(0, bins - 1).astype(np.int64)
    shares = (np.bincount(index, counted) + 1) / (counted.sum() + bins)
    return np.log(shares[index] / width) - 2 * np.log1p(np.maximum(np.maximum(-place, place - bins), 0))
