"""The parts of a curve: its cycles, and its trend, which is the rest less the quick wandering."""

import numpy as np
from scipy.ndimage import correlate1d

from mewls._automatic.model.terms import NOISE, SWELL, TREND, WANDER
from mewls._automatic.verdict.analysis import Model
from mewls._automatic.verdict.scores import USUAL_ROWS
from mewls._support.arrays import Floats
from mewls._support.quick import MAD, changes, median, wide_median

SAME_PERIOD = 1.01  # stretches or components whose cycles differ by less share one
MEMORIES = 3.0  # wandering that lasts this many times its memory is trend
TURNS = 50, 200  # the trend can turn at least so often; the wandering's memory makes it turn at most so often
POINTS = 4  # of the trend, in the time that it takes to turn
ORDINARY = 2.0  # deviations from the trend that add nothing to a score
_KERNEL = np.exp(-((np.arange(-4 * POINTS, 4 * POINTS + 1) / POINTS) ** 2) / 2)


def periods(models: list[Model]) -> tuple[float, ...]:
    found: list[float] = []
    for period in sorted(period for own in models for period in own.terms.seasons.periods):
        found += [period] if not found or period > SAME_PERIOD * found[-1] else []
    # A half, a third or a quarter of a cycle is part of its shape.
    multiples = [longer / part for longer in found for part in (2, 3, 4)]
    return tuple(float(own) for own in found if all(abs(it / own - 1) >= SAME_PERIOD - 1 for it in multiples))


def trend(sites: Floats, slow: Floats, models: list[Model]) -> tuple[Floats, Floats]:
    """Even places, and there the local linear regression (s, places) of the curve less its cycles."""
    width = median(np.array([_turning(own) for own in models if own.terms.wanders]))
    count = int(min(max(POINTS * (sites[-1] - sites[0]) / width, POINTS), POINTS * len(sites)))
    edges, u = np.linspace(sites[0], sites[-1], count + 1), np.arange(count) / POINTS
    areas = (np.concatenate(([0.0], ((own[1:] + own[:-1]) * changes(sites)).cumsum())) for own in slow)
    means = changes(np.array([np.interp(edges, sites, own) for own in areas])) / changes(edges) / 2
    sums = correlate1d(np.concatenate(([u**0, u, u * u], means, u * means)), _KERNEL, mode="constant")
    (n, su, suu), sy, suy = sums[:3], sums[3 : 3 + len(slow)], sums[3 + len(slow) :]
    return (edges[1:] + edges[:-1]) / 2, sy / n + (suy - su * sy / n) / (suu - su * su / n) * (u - su / n)


def excursions(distances: Floats, least: Floats) -> Floats:
    """Scores for rows at these `distances` (s, m) from trend and cycles, whose deviation is `least` or more.

    Wrong rows in a run predict one another well, but are still far from where the series usually is.
    """
    squares = sum(
        (own / np.maximum(MAD * wide_median(abs(own), USUAL_ROWS), floor)) ** 2
        for own, floor in zip(distances, least, strict=True)
    )
    return np.sqrt(squares) - ORDINARY * len(distances) ** 0.5


def _turning(model: Model) -> float:
    """In x: the time over which the trend changes as much as the wandering does, within limits."""
    (variances, memory, _), length = model.terms, model.length
    times = max(length, 2.0) ** (np.arange(40) / 39)
    response = 1 / (times**-2 + memory**-2)  # of the wandering's spectrum, at the frequency 1 / time
    others = variances[NOISE] + variances[WANDER] * response + variances[SWELL] * response**2
    crossing = times[np.argmax(np.append(variances[TREND] * times[:-1] ** 6 > others[:-1], True))]
    time = min(crossing, max(MEMORIES * memory, length / TURNS[1]), length / TURNS[0])
    return float(time * model.span / length)
