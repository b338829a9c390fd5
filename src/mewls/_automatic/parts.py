"""The parts of a curve: its cycles, and its trend, which is the rest less the quick wandering."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mewls._automatic.analysis import USUAL_ROWS
from mewls._automatic.start import running_median
from mewls._automatic.terms import NOISE, SWELL, TREND, WANDER, Component
from mewls._support.arrays import Floats

SAME_PERIOD = 1.01  # stretches or components whose cycles differ by less share one
MEMORIES = 3.0  # wandering that lasts this many times its memory is trend
TURNS = 50, 200  # the trend can turn at least so often; the wandering's memory makes it turn at most so often
POINTS = 4  # of the trend, in the time that it takes to turn
ORDINARY = 2.0  # deviations from the trend that add nothing to a score


def periods(components: list[Component]) -> tuple[float, ...]:
    found: list[float] = []
    for period in sorted(period for own in components for period in own.terms.seasons.periods):
        found += [period] if not found or period > SAME_PERIOD * found[-1] else []
    # A half, a third or a quarter of a cycle is part of its shape.
    return tuple(
        float(own)
        for own in found
        if not np.any(abs(np.divide.outer(found, [2, 3, 4]) / own - 1) < SAME_PERIOD - 1)
    )


def trend(sites: Floats, slow: Floats, components: list[Component]) -> tuple[Floats, Floats]:
    """Even places, and there the local linear regression (s, places) of the curve less its cycles."""
    width = np.median([_turning(own) for own in components if own.terms.wanders])
    edges = np.linspace(
        sites[0], sites[-1], int(np.clip(POINTS * np.ptp(sites) / width, POINTS, 4 * len(sites))) + 1
    )
    areas = np.pad(np.cumsum((slow[:, 1:] + slow[:, :-1]) / 2 * np.diff(sites), axis=1), ((0, 0), (1, 0)))
    means = np.diff([np.interp(edges, sites, own) for own in areas]) / np.diff(edges)
    u = np.arange(len(edges) - 1) / POINTS
    n, su, suu, sy, suy = (
        gaussian_filter1d(own, POINTS, mode="constant")
        for own in (np.ones_like(u), u, u * u, means, u * means)
    )
    return (edges[1:] + edges[:-1]) / 2, sy / n + (suy - su * sy / n) / (suu - su * su / n) * (u - su / n)


def excursions(distances: Floats, least: Floats) -> Floats:
    """Scores for rows at these `distances` (s, m) from trend and cycles, whose deviation is `least` or more.

    Wrong rows in a run predict one another well, but are still far from where the series usually is.
    """
    usual = np.array([1.48 * running_median(abs(own), USUAL_ROWS) for own in distances])
    return (
        np.sqrt(np.sum((distances / np.maximum(usual, least)) ** 2, axis=0))
        - ORDINARY * len(distances) ** 0.5
    )


def _turning(component: Component) -> float:
    """In x: the time over which the trend changes as much as the wandering does, within limits."""
    variances, memory, length = component.terms.variances, component.terms.memory, component.series.length
    times = np.geomspace(1.0, max(length, 2.0), 40)
    response = 1 / (times**-2 + memory**-2)  # of the wandering's spectrum, at the frequency 1 / time
    others = variances[NOISE] + variances[WANDER] * response + variances[SWELL] * response**2
    crossing = times[np.argmax(np.append(variances[TREND] * times[:-1] ** 6 > others[:-1], True))]
    time = min(crossing, max(MEMORIES * memory, length / TURNS[1]), length / TURNS[0])
    return float(time * np.ptp(component.series.clock.x) / length)
