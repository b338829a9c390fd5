"""The rule for the weights of a penalised spline, whose rows are judged by their residuals alone."""

from functools import cache
from math import log

import numpy as np
from scipy.special import fdtrc

from mewls._splines.sweep import OUTLIER_WEIGHT, Rule
from mewls._support.arrays import Floats
from mewls._support.jit import lean

# Student t inliers, near outliers and far ones, fitted to a histogram of the distances.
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
_MIDDLES, _TAIL_PRICES = (EDGES[1:] + EDGES[:-1]) / 2, TAIL_PRICE * (TAILS.ravel() < TAILS.max())


def rule_for(squares: Floats, components: int, sampled: float = 1.0) -> Rule:
    """The rule that gives half weight where an outlier is as likely as an inlier.

    `squares` are those of the share `sampled` of all the rows.
    """
    half = _boundary(squares, components, sampled)
    cut = max(half, (LOWEST_CUT**2 + 2 * components - 2) ** 0.5 * (1 + FEW / len(squares)))
    half = min(half, cut - CLIFF)
    multiplier = -log(OUTLIER_WEIGHT) / (cut**2 - half**2)
    return Rule(multiplier, multiplier * half**2)


def _boundary(squares: Floats, components: int, sampled: float) -> float:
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
