"""The model's curve at the rows and in the gaps between them: the points that the spline must pass."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mewls._automatic.analysis import OVERLAP, Analysis, Stretch
from mewls._automatic.series import Clock
from mewls._automatic.terms import Component, Events
from mewls._support import threads
from mewls._support.arrays import Floats, Ints

EVEN_SITES, GROWTH = 4, 1.4  # in a gap, so many sites keep the rows' spacing; then it grows by this factor
MOST_ADDED = 4, 20_000  # even sites for the seasons in all gaps: for each row, and at least
REACH = 1 / 6  # of the curve's range: the deviation of the prior that holds it to the chord across a gap


class Posterior(NamedTuple):
    """At each site, (s, sites), in scaled units."""

    curve: Floats
    seasonal: Floats
    deviation: Floats  # of the curve
    noise: Floats  # at prior weight 1
    waves: Floats  # the seasonal part before the transform is undone


def place_sites(x: Floats, components: list[Component], ends: tuple[float, float]) -> Floats:
    """The distinct values of `x` and the `ends`, with more in each gap."""
    x = np.unique(np.append(x, ends))
    gaps = np.diff(x)
    beside = np.pad(gaps, 1, constant_values=np.inf)
    usual, units = float(np.median(gaps)), [np.minimum(beside[:-2], gaps), np.minimum(beside[2:], gaps)]
    is_seasonal = any(own.terms.seasons.periods for own in components)
    if not any(own.series.clock.is_by_rows for own in components):
        finest = usual / 2 if is_seasonal or any(own.terms.wanders for own in components) else 2 * usual
        units = [np.clip(unit, finest, max(usual, finest)) for unit in units]
    # Seasons go on through a gap, so there the spacing is kept for as long as can be afforded.
    even, wanted = EVEN_SITES, np.sort(gaps[gaps > 1.5 * usual] / usual / 2)
    if is_seasonal and len(wanted):
        cost = 2 * (np.cumsum(wanted) + wanted * np.arange(len(wanted))[::-1])
        most = max(MOST_ADDED[0] * len(x), MOST_ADDED[1])
        even = max(even, int(np.interp(most, np.append(0, cost), np.append(0, wanted))) + 1)
    added = [x]
    for unit, edges, sign, slack in ((units[0], x[:-1], 1, 0.25), (units[1], x[1:], -1, -0.3)):
        room = gaps / unit / 2 + slack
        counts = np.minimum(room, even) + np.log(np.maximum(room / even, 1)) / np.log(GROWTH)
        owner = np.repeat(np.arange(len(gaps)), counts.astype(np.int64))
        k = 1 + np.arange(len(owner)) - np.searchsorted(owner, owner)
        added.append(
            edges[owner] + sign * unit[owner] * np.minimum(k, even) * GROWTH ** np.maximum(k - even, 0)
        )
    return np.unique(np.concatenate(added))


def jump_knots(sites: Floats, analyses: list[Analysis], degree: int) -> Floats:
    """The repeated knots that let a spline jump just before each site at which a curve does."""
    after = np.searchsorted(sites, np.unique(np.concatenate([own.steps for own in analyses])))
    return np.repeat((sites[after - 1] + sites[after])[after > 0] / 2, degree + 1)


class Interpolator:
    """Gives an analysis' curve at `sites`, under any weights for its rows."""

    def __init__(self, analysis: Analysis, sites: Floats) -> None:
        self._analysis, self._sites = analysis, sites
        x, last = analysis.channel.rows.x, len(analysis.stretches) - 1
        self._spans = [
            slice(
                np.searchsorted(sites, x[own.rows.start]) if k else 0,
                np.searchsorted(sites, x[own.rows.stop - 1], "right") if k < last else len(sites),
            )
            for k, own in enumerate(analysis.stretches)
        ]

    def __call__(self, weights: Floats, waves: Floats | None = None) -> Posterior:
        """With `waves` the seasons are held at those, which is much quicker."""
        stretches, found = self._analysis.stretches, {}

        def smooth(k: int) -> None:
            held = None if waves is None else waves[:, self._spans[k]]
            found[k] = _at_sites(stretches[k], self._sites[self._spans[k]], weights[stretches[k].rows], held)

        threads.for_each(smooth, range(len(stretches)))
        whole = np.zeros((5, len(stretches[0].components), len(self._sites)))
        for k, span in enumerate(self._spans):
            shared = min(max(self._spans[k - 1].stop - span.start, 0), 4 * OVERLAP) if k else 0
            fade = np.clip(np.linspace(-0.5, 1.5, shared), 0, 1)  # a stretch knows least about its ends
            own = found.pop(k)
            own[..., :shared] += (1 - fade) * (
                whole[..., span.start : span.start + shared] - own[..., :shared]
            )
            whole[..., span] = own
        whole[2] = np.sqrt((whole[2] ** 2 + whole[3] ** 2) * self._analysis.inflation**2 - whole[3] ** 2)
        return Posterior(*whole)


def _at_sites(stretch: Stretch, sites: Floats, weights: Floats, waves: Floats | None) -> Floats:
    x = stretch.components[0].series.clock.x
    added = sites[x[np.minimum(np.searchsorted(x, sites), len(x) - 1)] != sites]
    following = np.searchsorted(x, added)
    weights, found = np.insert(weights, following, 0.0), []
    for j, component in enumerate(stretch.components):
        own = _with_missing(component, added, following) if len(added) else component
        series = own.series
        if waves is not None and own.terms.seasons.periods:
            own = replace(own, held=waves[j, np.searchsorted(sites, series.clock.x)])
        smoothed = own.smooth(weights)
        slow, variance = smoothed.curve - smoothed.seasonal + series.line, smoothed.variance
        # Where no inlier holds it, the trend would carry its bend far beyond the range of the data.
        is_held = weights >= weights.max() / 2
        chord = np.interp(series.clock.x, series.clock.x[is_held], slow[is_held])
        reach = REACH * np.ptp(slow[is_held]) + np.sqrt(smoothed.noise)
        trust = np.where(is_held, 1.0, 1 / (1 + variance / reach**2))
        # Across a jump or a fresh start, nothing tells on which side the rows that have no weight belong.
        cuts, held = np.cumsum((own.events.jump != 0) | (series.step < 0)), np.flatnonzero(is_held)
        after = np.searchsorted(held, np.arange(len(slow)))
        is_cut = ~is_held & (
            cuts[held[np.minimum(after, len(held) - 1)]] > cuts[held[np.maximum(after - 1, 0)]]
        )
        trust[is_cut], variance[is_cut] = 0.0, np.maximum(variance, (chord - slow) ** 2)[is_cut]
        slow = chord + trust * (slow - chord)
        curve = series.transform.inverse(slow + smoothed.seasonal)
        deviations = np.sqrt([np.minimum(variance, (reach / REACH) ** 2), own.noise])
        values = [
            curve,
            curve - series.transform.inverse(slow),
            *(deviations / series.transform.slope(curve)),
            smoothed.seasonal,
        ]
        found.append(np.array(values)[:, np.searchsorted(series.clock.x, sites)])
    return np.stack(found, axis=1)


def _with_missing(component: Component, added: Floats, following: Ints) -> Component:
    """`component` with a missing row at each of `added`, ahead of the rows `following`."""
    series, events, clock = component.series, component.events, component.series.clock
    x, beside = np.insert(clock.x, following, added), np.minimum(following, len(clock.x) - 1)
    rate = (clock.time[-1] - clock.time[0]) / (clock.x[-1] - clock.x[0])
    times = np.interp(added, clock.x, clock.time) + rate * (added - np.clip(added, clock.x[0], clock.x[-1]))
    time = np.insert(clock.time, following, times)
    step = np.diff(time, prepend=time[0] - 1)
    step[np.append(0, np.flatnonzero(np.insert(clock.step < 0, following, False))[1:])] *= -1

    def copied(values: Floats) -> Floats:
        return np.insert(values, following, values[beside])

    slope = (series.line[-1] - series.line[0]) / (clock.time[-1] - clock.time[0])
    line = np.insert(series.line, following, series.line[0] + slope * (times - clock.time[0]))
    columns: dict[str, Any] = {
        name: copied(getattr(series, name)) for name in ("values", "variance", "floor", "counts")
    }
    series = replace(series, clock=Clock(x, step, clock.is_by_rows), line=line, **columns)
    events = Events(
        copied(events.bend), *(np.insert(own, following, 0.0) for own in (events.jump, events.jump_variance))
    )
    return Component(series, component.terms, copied(component.scale), events)
