"""Echoes: stretches in which many rows lie on a second curve, at a fixed distance from the first."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from mewls._automatic.model.terms import Smoothed
from mewls._support.arrays import Mask
from mewls._support.quick import changes, median

HOP = 6.0  # median moves between rows, beyond which one may be a hop to an echo
FEWEST_HOPS = 12
SLOPE_ROWS = 15
ALIKE = 0.3  # hops are within this share of their usual size
VALLEY = 0.25  # moves of half that size, for each hop; spikes of all sizes give twice as many


def guesses(fit: Smoothed) -> list[Mask]:
    """The rows on the upper curve and those on the lower, if the residuals keep hopping by one amount."""
    series, m = fit.series, len(fit.weights)
    # The curve may follow the hops, so only its slope over several rows is taken off.
    steps = abs(series.clock.step[1:])
    rise, run = uniform_filter1d([changes(fit.curve - fit.seasonal), steps], SLOPE_ROWS)
    moves = changes(series.values - fit.seasonal) - steps * rise / np.maximum(run, 1e-9)
    moves /= series.transform.slope(fit.component.restored(fit.curve))[1:]
    sizes = abs(moves)
    far = sizes[sizes > HOP * median(np.maximum(sizes, np.sqrt(series.floor[1:])))]
    if len(far) < FEWEST_HOPS:
        return []
    sizes /= median(far)
    hops = (abs(sizes - 1) < ALIKE).nonzero()[0]
    if len(hops) < FEWEST_HOPS or np.count_nonzero(abs(sizes - 0.5) < ALIKE / 2) > VALLEY * len(hops):
        return []
    hops = (abs(sizes - 1) < 0.5).nonzero()[0]
    signs, stays = np.sign(moves[hops]), np.diff(hops, prepend=-1, append=m - 1)
    sides = ((signs[:-1] == away) & (signs[1:] == -away) for away in (1, -1))
    return [np.concatenate(([False], own, [False])).repeat(stays) for own in sides]
