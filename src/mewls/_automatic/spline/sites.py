"""The model's curve at the rows and in the gaps between them: the points that the spline must pass."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mewls._automatic.model.terms import Component, Events
from mewls._automatic.verdict.analysis import OVERLAP, Analysis
from mewls._support import threads
from mewls._support.arrays import Floats, Ints
from mewls._support.quick import changes, distinct, median

EVEN_SITES, GROWTH = 4, 1.4  # in a gap, so many sites keep the rows' spacing; then it grows by this factor
SLACK = 0.25, -0.3  # on the number of sites from a gap's start and from its end, so that they do not collide
MOST_ADDED = 4, 20_000  # even sites for the seasons in all gaps: for each row, and at least
REACH = 1 / 6  # of the curve's range: the deviation of the prior that holds it to the chord across a gap


class Posterior(NamedTuple):
    """At each site, (s, sites), in scaled units. The last two have no sites unless there are seasons."""

    curve: Floats
    deviation: Floats  # of the curve
    noise: Floats  # at prior weight 1
    seasonal: Floats
    waves: Floats  # the seasonal part before the transform is undone


def place_sites(analyses: list[Analysis], ends: tuple[float, float]) -> Floats:
    """The distinct values of x and the `ends`, with more in each gap."""
    x = distinct(*(own.channel.rows.x for own in analyses), np.array(ends))
    models = [model for own in analyses for model in own.models]
    gaps, is_seasonal = changes(x), any(own.terms.seasons.periods for own in models)
    usual, is_by_rows = median(gaps), any(own.is_by_rows for own in models)
    finest = usual / 2 if is_seasonal or any(own.terms.wanders for own in models) else 2 * usual
    if is_by_rows:
        finest = 0.0
    wide = (gaps > 2 * (1 - SLACK[0]) * np.maximum(finest, gaps.min())).nonzero()[0]
    if not len(wide):
        return x
    # Seasons go on through a gap, so there the spacing is kept for as long as can be afforded.
    even, added, length = EVEN_SITES, [x], gaps[wide]
    if is_seasonal and len(wanted := np.sort(length[length > 1.5 * usual] / usual / 2)):
        cost, most = 2 * (wanted.cumsum() + wanted * np.arange(len(wanted))[::-1]), MOST_ADDED[0] * len(x)
        even = max(
            even, int(np.interp(max(most, MOST_ADDED[1]), np.append(0, cost), np.append(0, wanted))) + 1
        )
    for edges, sign, slack in ((x[wide], 1, SLACK[0]), (x[wide + 1], -1, SLACK[1])):
        unit = np.minimum(gaps.take(wide - sign, mode="clip"), length)
        unit = unit if is_by_rows else np.maximum(np.minimum(unit, usual), finest)
        room = length / unit / 2 + slack
        counts = np.minimum(room, even) + np.log(np.maximum(room / even, 1)) / np.log(GROWTH)
        owner = np.arange(len(wide)).repeat(counts.astype(np.int64))
        k = 1 + np.arange(len(owner)) - owner.searchsorted(owner)
        added.append(
            edges[owner] + sign * unit[owner] * np.minimum(k, even) * GROWTH ** np.maximum(k - even, 0)
        )
    return distinct(*added)


def jump_knots(sites: Floats, analyses: list[Analysis], degree: int) -> Floats:
    """The repeated knots that let a spline jump just before each site at which a curve does."""
    after = sites.searchsorted(distinct(*(own.steps for own in analyses)))
    return ((sites[after - 1] + sites[after])[after > 0] / 2).repeat(degree + 1)


class _Filled(NamedTuple):
    """A stretch with a missing row at each site that had no row."""

    components: list[Component]
    rows: Ints | slice  # the places of its own rows
    sites: Ints | slice  # for each site, a row at it
    owners: Ints | slice  # for each row, its site


class Interpolator:
    """Gives an analysis' curve at `sites`, under any weights for its rows."""

    def __init__(self, analysis: Analysis, sites: Floats, is_seasonal: bool) -> None:
        self._analysis, self._sites, self._is_seasonal = analysis, sites, is_seasonal
        x, stretches = analysis.channel.rows.x, analysis.stretches
        starts = [0, *sites.searchsorted(x[[own.rows.start for own in stretches[1:]]]).tolist()]
        stops = [
            *sites.searchsorted(x[[own.rows.stop - 1 for own in stretches[:-1]]], "right").tolist(),
            len(sites),
        ]
        self._spans = list(map(slice, starts, stops))
        # Each stretch answers alone from where its blend with the one before ends.
        self._own = [
            0,
            *(min(a + 4 * OVERLAP, b) for a, b in zip(starts[1:], stops, strict=False)),
            len(sites),
        ]
        self._only = self._filled(0) if len(stretches) == 1 else None

    def __call__(self, weights: Floats, waves: Floats | None = None, only_curve: bool = False) -> Floats:
        """The fields of a `Posterior`. With `waves` the seasons are held at those, which is much quicker."""
        stretches, count, heads = self._analysis.stretches, 1 if only_curve else 3 + 2 * self._is_seasonal, {}
        whole = np.empty((count, len(self._analysis.channel.rows.y), len(self._sites)))

        def smooth(k: int) -> None:
            filled, span, (start, stop) = self._only or self._filled(k), self._spans[k], self._own[k : k + 2]
            own = np.zeros(len(filled.components[0].scale))
            own[filled.rows] = weights[stretches[k].rows]
            fields = []
            for j, component in enumerate(filled.components):
                held = waves[j, span][filled.owners] if waves is not None and self._is_seasonal else None
                fields.append(
                    [it[filled.sites] for it in _posterior(component, own, held, only_curve)[:count]]
                )
                component.series.clock.known_waves.clear()
            found = np.stack(fields, axis=1)
            whole[..., start:stop] = found[..., start - span.start : stop - span.start]
            heads[k] = found[..., : start - span.start].copy()

        threads.for_each(smooth, range(len(stretches)))
        for k in range(1, len(stretches)):
            # A stretch knows least about its ends.
            fade = np.linspace(-0.5, 1.5, heads[k].shape[-1]).clip(0, 1)
            shared = whole[..., self._spans[k].start : self._own[k]]
            shared += fade * (heads[k] - shared)
        if not only_curve and (inflation := self._analysis.inflation) > 1:
            whole[1] = np.sqrt((inflation * whole[1]) ** 2 + (inflation**2 - 1) * whole[2] ** 2)
        return whole

    def _filled(self, k: int) -> _Filled:
        sites, components = self._sites[self._spans[k]], self._analysis.stretches[k].components()
        clock, everything = components[0].series.clock, slice(None)
        if np.array_equal(sites, clock.x):
            return _Filled(components, everything, everything, everything)
        counts = np.bincount(sites.searchsorted(clock.x), minlength=len(sites))
        owners = np.arange(len(sites)).repeat(np.maximum(counts, 1))
        x, is_row = sites[owners], counts[owners] > 0
        rows, added = is_row.nonzero()[0], (~is_row).nonzero()[0]
        beside = np.minimum(is_row.cumsum() - is_row, len(rows) - 1)  # the row itself, or else the next one
        (first, last), length, time = clock.x[[0, -1]], clock.time[-1] - clock.time[0], clock.time[beside]
        beyond = (x[added] - x[added].clip(first, last)) * length / (last - first)
        time[added] = np.interp(x[added], clock.x, clock.time) + beyond
        step = np.concatenate(([-1.0], changes(time)))
        step[rows[1:][clock.step[1:] < 0]] *= -1
        filled = []
        for series, terms, scale, events in components:
            line = series.line[0] + (series.line[-1] - series.line[0]) / length * (time - clock.time[0])
            events = Events(events.bend[beside], *(own[beside] * is_row for own in events[1:]))
            filled.append(
                Component(replace(series.at(beside, x, step), line=line), terms, scale[beside], events)
            )
        return _Filled(filled, rows, np.maximum(counts, 1).cumsum() - 1, owners)


def _posterior(component: Component, weights: Floats, held: Floats | None, only_curve: bool) -> list[Floats]:
    fit, series = component.smooth(weights, seasonal=held), component.series
    slow, variance = fit.curve - fit.seasonal + series.line, fit.prediction_variance * (1 - fit.leverage)
    is_held, x = weights >= weights.max() / 2, series.clock.x
    inliers, loose = is_held.nonzero()[0], (~is_held).nonzero()[0]
    span = np.ptp(slow[inliers])
    # Where no inlier holds it, the trend would carry its bend far beyond the range of the data.
    if len(loose):
        chord = np.interp(x[loose], x[inliers], slow[inliers])
        trust = 1 / (1 + variance[loose] / (REACH * span + np.sqrt(fit.noise[loose])) ** 2)
        # Across a jump or a fresh start, nothing tells on which side the rows that have no weight belong.
        cuts = ((component.events.jump != 0) | (series.clock.step < 0)).nonzero()[0]
        after = loose - np.arange(len(loose))
        before, after = cuts.searchsorted(inliers.take([after - 1, after], mode="clip"), "right")
        variance[loose] = np.maximum(variance[loose], (chord - slow[loose]) ** 2 * (after > before))
        slow[loose] = chord + trust * (after == before) * (slow[loose] - chord)
    curve = series.transform.inverse(slow + fit.seasonal)
    if only_curve:
        return [curve]
    slope = series.transform.slope(curve)
    deviation = np.minimum(np.sqrt(variance), span + np.sqrt(fit.noise) / REACH) / slope
    return [
        curve,
        deviation,
        np.sqrt(component.noise) / slope,
        curve - series.transform.inverse(slow),
        fit.seasonal,
    ]
