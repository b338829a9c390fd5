"""Data too smooth to show a noise level from one row to the next: noise-free, or oversampled."""

from dataclasses import replace

import numpy as np

from mewls._core.automatic.ladder import Ladder
from mewls._core.automatic.mixture import typical
from mewls._core.automatic.search import Search

NOISE_FREE_FLOOR = 2e-5  # of the curve's range


def for_smooth_data(search: Search, may_thin: bool) -> tuple[Search, int]:
    """The search to rely on, and how many neighbouring rows it takes to share their noise."""
    best = search.best
    if search.limits.noise is not None:
        return search, 1
    is_saturated = best.mixture.used.sum(axis=1).min() > 0.42 * len(search.rows)
    has_noise = np.all(typical(best.variance) > 3e-4**2)
    if may_thin and is_saturated and has_noise and len(search.rows) >= 400 and (found := _thinned(search)):
        return found
    # Without noise, what is left is the spline's own error, whose peaks are no outliers.
    floor = NOISE_FREE_FLOOR * np.ptp((search.rows.y - best.residuals)[:, best.inliers], axis=1)
    floor = np.maximum(search.limits.floor, floor * best.mixture.is_noise_free)
    if np.any(floor > search.limits.floor):
        search = Search(search.rows, search.ladder, replace(search.limits, floor=floor))
        is_close = np.all(abs(best.residuals) < 50 * floor[:, None] + 4 * np.sqrt(best.variance), axis=0)
        search.climb(search.propose(is_close, best.steps))
    return search, 1


def _thinned(search: Search) -> tuple[Search, int] | None:
    """A search on every second or fourth row, if the data were sampled more finely than their noise varies.

    Such noise is smooth, so a fit to all rows interpolates it, spikes and all. It shows as a level that
    stays put as rows are dropped; the error in fitting a noise-free curve would grow sixteenfold.
    """
    ladder, searches = search.ladder, {}
    for stride in (2, 4, 8):
        rows = search.rows[::stride]
        searches[stride] = Search(
            rows, Ladder(rows.x, ladder.domain, ladder.degree, ladder.periodic), search.limits
        )
        searches[stride].run(thorough=False)
    for stride in (4, 2):
        fine, coarse = searches[stride].best, searches[2 * stride].best
        level = typical(fine.variance)
        is_loose = fine.mixture.used.sum(axis=1).max() > 0.2 * len(fine.inliers)
        if not is_loose and np.all((typical(coarse.variance) < 4 * level) & (level < 0.2**2)):
            return searches[stride], stride
    return None
