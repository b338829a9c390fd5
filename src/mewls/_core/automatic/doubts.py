"""Reasons to distrust the best curve: nothing stands out, or something else stands out as well."""

import numpy as np

from mewls._core.automatic.mixture import NOISE_CHANGE, ROUGHNESS_CHANGE
from mewls._core.automatic.search import Search

NO_CURVE = "No curve stands out from the scatter: the data look alike at every t, so the fit says little."
TWO_CURVES = (
    "Two curves compete: the outliers hold a second one with {share:.0%} as many points. "
    "Fit the outliers on their own to see it."
)


def doubts(search: Search) -> tuple[str, ...]:
    """Messages for the caller; none if the best candidate is clear."""
    best, (s, m) = search.best, search.rows.y.shape
    if m < 12:
        return ()
    share = best.share
    fitted, precision = (search.rows.y - best.residuals)[:, best.inliers], 1 / best.variance[:, best.inliers]
    level = np.average(fitted, axis=1, weights=precision, keepdims=True)
    is_flat = (
        np.sum(precision * (fitted - level) ** 2) < 3 * s * (best.inliers.sum() - best.mixture.freedom) + 5
    )
    is_noisy = np.any(best.mixture.noise.min(axis=1) > 1.01 * search.limits.floor**2)
    gain = best.score + s * (NOISE_CHANGE + ROUGHNESS_CHANGE) - m * search.judge.background.box
    if is_noisy and (is_flat and (gain < 0 or best.distance.max() < 5.5) or (share < 0.5 and gain < 10)):
        return (NO_CURVE,)
    if share < 0.7 and (rival := search.chains.rival(best)) > 0.75:
        return (TWO_CURVES.format(share=rival),)
    return ()
