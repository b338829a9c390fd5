"""Reasons to distrust the best curve: nothing stands out, or something else stands out as well."""

import numpy as np

from mewls._core.automatic.search import Search

NO_CURVE = "No curve stands out from the scatter: the data look alike at every t, so the fit says little."
TWO_CURVES = (
    "Two curves compete: the outliers hold a second one with {share:.0%} as many points. "
    "Fit the outliers on their own to see it."
)
THINLY_HELD = (
    "The curve rests on few points among thick clutter, so parts of it may follow the wrong ones, "
    "most likely its ends."
)


def cautions(search: Search) -> tuple[str, ...]:
    """Messages for the result's notes, short of a warning."""
    best = search.best
    spent = best.mixture.used.sum(axis=1).max() + best.mixture.frame.order
    is_thin = best.share < 0.5 and np.median(best.offset) < 4 and best.mixture.freedom < 8 * spent
    return (THINLY_HELD,) if is_thin else ()


def doubts(search: Search) -> tuple[str, ...]:
    """Messages to warn the caller with; none if the best candidate is clear."""
    best = search.best
    if len(search.rows) < 12 or not best.inliers.any():
        return ()
    is_exact = np.all(best.mixture.noise.min(axis=1) <= 1.01 * search.limits.floor**2)
    gain = best.score - len(search.rows) * search.judge.background.box  # over uniform scatter
    is_lone_level = gain < 0 or best.distance.max() < 5.5  # a level among outliers does stand out
    if not is_exact and ((is_lone_level and _is_level(search)) or (best.share < 0.5 and gain < 10)):
        return (NO_CURVE,)
    if best.share < 0.7 and (rival := search.chains.rival(best)) > 0.75:
        return (TWO_CURVES.format(share=rival),)
    return ()


def _is_level(search: Search) -> bool:
    """Whether the curve varies no more than its degrees of freedom would by chance."""
    best = search.best
    fitted, precision = (search.rows.y - best.residuals)[:, best.inliers], 1 / best.variance[:, best.inliers]
    level = np.average(fitted, axis=1, weights=precision, keepdims=True)
    spent = len(fitted) * (best.inliers.sum() - best.mixture.freedom)
    return bool(np.sum(precision * (fitted - level) ** 2) < 3 * spent + 5)
