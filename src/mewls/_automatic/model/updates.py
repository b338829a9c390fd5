"""Fellner-Schall updates of the variances, lengthened while they keep their direction."""

import numpy as np

from mewls._automatic.model.terms import NOISE, SWELL, WANDER, Component, Smoothed
from mewls._support.arrays import Floats, Ints
from mewls._support.jit import lean
from mewls._support.quick import changes, median, quantile

MOST_BOOST, LONGEST_STRIDE = 16.0, 3.0  # on an update, and in the logarithm of a variance
WAKING = 0.7  # a variance whose logarithm asks to grow by this much is on its way up from nothing
DORMANT = 1e-3  # the least variance, against what would take one degree of freedom
POOL = 0.5  # degrees of freedom that a wave's drift borrows from its season's
LEAST_NOISE = 0.06  # against the wandering in a short step: a curve through every row explains nothing
TINY = 1e-300  # keeps a ratio of sums finite


class Updates:
    """For one climb. If the component is an excerpt, it has stretches of `stretch_rows`."""

    def __init__(self, component: Component, stretch_rows: int) -> None:
        series, seasons = component.series, component.terms.seasons
        self._owner, self._cycles = seasons.owner, np.zeros(len(seasons.owner))
        self._boosts, self._steps = np.zeros((2, len(component.terms.variances)))
        step = quantile(abs(series.clock.step), 0.25) if component.terms.wanders else 0.0
        share = 0.0 if series.is_noise_known or not step else LEAST_NOISE / median(series.variance)
        self._least_noise = share * np.array([step, step**3 / 12])
        if seasons.periods:
            x, lengths = series.clock.x, np.array(seasons.periods)[seasons.owner]
            # An excerpt cannot tell a wave much longer than a stretch from the trend.
            spacing = median(changes(x)[changes(x) > 0]) if series.is_excerpt else np.inf
            is_seen = lengths / seasons.harmonic <= 2 * stretch_rows * spacing
            self._cycles = is_seen * (x[-1] - x[0]) / lengths

    def after(self, fit: Smoothed) -> tuple[Floats, bool, bool]:
        """The next variances to try, whether one is waking, and whether any update was lengthened."""
        old, new = fit.terms.variances, np.empty(len(self._steps))
        step, boost = _update(old, fit.sums, self._owner, self._cycles, self._boosts, self._steps, new)
        new[NOISE] = max(new[NOISE], self._least_noise @ new[[WANDER, SWELL]])
        return new, step >= WAKING, boost > 1

    def forget(self) -> None:
        """The last update lost, so the next is not lengthened."""
        self._steps[:] = 0.0


@lean
def _update(
    old: Floats,
    sums: Floats,
    owner: Ints,
    cycles: Floats,  # of each wave's season in the series; 0 keeps the wave's variances
    boosts: Floats,  # this and the next: in and out
    steps: Floats,
    new: Floats,  # out
) -> tuple[float, float]:
    """Gives the largest step in a logarithm, and the largest boost."""
    waves, largest, most_boost = len(owner), -np.inf, 0.0
    season, pooled = -1, 0.0
    for j in range(len(old)):
        explained, expected, wave = max(sums[0, j], TINY), max(sums[1, j], TINY), (j - 4) % max(waves, 1)
        least, most = min(DORMANT / expected, 1.0), np.inf
        if 4 <= j < 4 + waves:
            # A season's shape changes slowly: a wave's drift may take one degree of freedom for each cycle.
            most = max(cycles[wave] / expected, 0.1) ** 2
            # The waves of a season learn their drift together, since each alone knows little of it.
            if owner[wave] != season:
                season, squares, freedom, logs, count = owner[wave], 0.0, 0.0, 0.0, 0.0
                for k in range(4, 4 + waves):
                    if owner[k - 4] == season:
                        squares, freedom = squares + max(sums[0, k], TINY), freedom + max(sums[1, k], TINY)
                        logs, count = logs + np.log(old[k]), count + 1
                pooled = POOL * squares / freedom * np.exp(logs / count)
            explained += pooled / old[j]
            expected += POOL
        if j >= 4 and not cycles[wave]:
            least = most = 1.0
        step = np.log(explained / expected)
        boost = min(2 * boosts[j], MOST_BOOST) if step * steps[j] > 0 else 1.0
        factor = np.exp(min(max(boost * step, -LONGEST_STRIDE), LONGEST_STRIDE))
        new[j], boosts[j], steps[j] = old[j] * min(max(factor, least), most), boost, step
        largest, most_boost = max(largest, step), max(most_boost, boost)
    return largest, most_boost
