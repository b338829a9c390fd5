"""A reading of the rows: a model for each component, and a path of outliers and events that they share.

The two are found in turn, as in the EM algorithm: the likeliest path given the model, then the likeliest
strengths and local scale given the path.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mewls._automatic import bursts, reml, resolution, start, switching
from mewls._automatic.contamination import HIDDEN
from mewls._automatic.seasons import with_seasons
from mewls._automatic.series import Clock, Series, Transform
from mewls._automatic.switching import Path
from mewls._automatic.terms import Component, Events, Smoothed, Terms
from mewls._automatic.volatility import local_scale
from mewls._inputs.rows import Rows
from mewls._inputs.scale import Scale
from mewls._support.arrays import Floats, Mask

ROUNDS, THICK_ROUNDS = 2, 5  # of the alternation; among thick outliers it moves more slowly
BENT = 0.1  # what a row in a rough regime counts toward the local scale, since the regime explains it
ROUNDED = 0.8  # the most of a residual that is put down to rounding, and so leaves the scale as it is
FORWARD = 0.15  # the innovations' share in the local scale; deletion residuals alone flatter a smooth curve
FEWEST = 3  # inliers


@dataclass(frozen=True, eq=False)
class Channel:
    """Scaled rows whose components share their weights, and what the caller has said of them."""

    rows: Rows
    scale: Scale
    noise: Floats | None  # (s,), scaled
    periods: tuple[float, ...] | None  # None: look for cycles

    @cached_property
    def floors(self) -> Floats:
        return resolution.noise_floor(self.rows, self.scale) if self.noise is None else self.noise

    @cached_property
    def codes(self) -> Mask:
        """The rows that are outliers for certain: sentinels, and spikes that oversampling has widened."""
        codes = resolution.sentinels(self.rows, self.scale)
        stride = min(bursts.oversampling(self.rows.x, y) for y in self.rows.y)
        for first in {0, stride // 2} if stride > 1 else ():
            sparse = plain_reading(replace(self, rows=self.rows[first::stride], periods=()))
            is_spike, x = np.zeros(len(codes)), self.rows.x
            is_spike[first::stride] = ~sparse.path.inliers & (sparse.squares > bursts.CLEAR**2)
            squares = np.zeros(len(codes))
            for y, (own, fit) in zip(self.rows.y, sparse.fits, strict=True):
                z, at = own.series.transform(y), own.series.clock.x
                squares += (z - np.interp(x, at, fit.curve + own.series.line)) ** 2 / np.interp(
                    x, at, fit.doubt + fit.noise
                )
            codes |= (np.convolve(is_spike, np.ones(2 * stride + 1), "same") > 0) & (squares > HIDDEN**2)
        return codes

    @cached_property
    def stuck(self) -> list[Mask]:
        return [resolution.stuck(*own) for own in zip(self.rows.y, self.floors, strict=True)]

    def component(self, j: int, clock: Clock, transform: Transform, kept: Mask) -> Component:
        """Component `j` with no model yet."""
        rows, m = self.rows, len(self.rows)
        series = Series.of(
            clock,
            rows.y[j],
            rows.prior,
            self.floors[j],
            transform,
            kept,
            self.stuck[j],
            self.noise is not None,
        )
        return Component(series, Terms(np.zeros(4)), np.ones(m), Events.none(m))


@dataclass(frozen=True, eq=False)
class Reading:
    components: list[Component]
    smoothed: list[Smoothed]
    path: Path
    widest: float = np.inf  # the most that the local scale may be

    @classmethod
    def of(cls, fits: list[tuple[Component, Smoothed]], path: Path, widest: float = np.inf) -> "Reading":
        return cls([fit[0] for fit in fits], [fit[1] for fit in fits], path, widest)

    @property
    def fits(self) -> list[tuple[Component, Smoothed]]:
        return list(zip(self.components, self.smoothed, strict=True))

    @property
    def squares(self) -> Floats:
        """Each row's squared distance from what the others predict."""
        return np.sum([own.squares for own in self.smoothed], axis=0)

    def under(self, weights: Floats | Mask, rescale: bool) -> "Reading":
        """The same model under other weights; with `rescale`, at the local scale that its residuals show."""
        components = (
            [_rescaled(*own, weights, self.widest) for own in self.fits] if rescale else self.components
        )
        return replace(self, components=components, smoothed=[own.smooth(weights) for own in components])


def plain_reading(channel: Channel) -> Reading:
    """The reading that grows from a running median, and so takes most rows for good."""
    rows, even = channel.rows, Clock.even(channel.rows.x)
    kept = np.all([start.hampel(even, *own) for own in zip(rows.y, channel.floors, strict=True)], axis=0)
    kept &= ~channel.codes
    kept = kept if kept.sum() >= FEWEST else ~channel.codes
    kept[kept] = np.all(
        [
            start.unspiked(even.time[kept], y[kept], floor)
            for y, floor in zip(rows.y, channel.floors, strict=True)
        ],
        axis=0,
    )
    transforms = [
        start.choose_transform(even.time[kept], y[kept], zero, floor)
        if channel.noise is None
        else Transform()
        for y, zero, floor in zip(rows.y, channel.scale.zero, channel.floors, strict=True)
    ]
    choices = [
        [
            reml.estimate(_scaled(channel.component(j, clock, own, kept), kept), kept)
            for j, own in enumerate(transforms)
        ]
        for clock in (even, even.by_rows())
        if clock is not None
    ]
    fits = max(choices, key=lambda fits: sum(reml.evidence(*own) for own in fits))
    return developed(channel, Reading.of(fits, Path.calm(kept, len(fits))))


def developed(channel: Channel, reading: Reading, clutter: Floats | None = None) -> Reading:
    """`reading` with its seasons, after the alternation. `clutter` is the density of thick outliers."""
    seasonal = [with_seasons(*own, reading.path.inliers, channel.periods) for own in reading.fits]
    kept = np.any([own[2] for own in seasonal], axis=0) & ~channel.codes
    reading = Reading.of([own[:2] for own in seasonal], replace(reading.path, inliers=kept), reading.widest)
    for number in range(ROUNDS if clutter is None else THICK_ROUNDS):
        # Until steps and peaks are known the curve rings around them, which must not pass for noise.
        old = reading.under(reading.path.inliers, rescale=True) if number else reading
        path, units = switching.track(old.components, old.smoothed, old.path, channel.codes, clutter)
        path = bursts.without_ramps(bursts.without_bursts(path, old.components, units), old.components)
        if path.inliers.sum() < FEWEST:
            break
        if path.is_like(old.path):
            return replace(old, path=path)
        components = [replace(own, events=path.events(j, units[j])) for j, own in enumerate(old.components)]
        reading = Reading.of([reml.estimate(own, path.inliers) for own in components], path, reading.widest)
    return reading


def _scaled(component: Component, kept: Mask) -> Component:
    """With the local scale that the rows' distances from their neighbours show."""
    series, squares = component.series, np.zeros(len(kept))
    squares[kept] = start.chord_residuals(series.clock.time[kept], series.values[kept]) ** 2
    scale = local_scale((squares + series.floor) / series.variance, kept * series.counts)
    return replace(component, scale=scale / np.median(scale))


def _rescaled(component: Component, smoothed: Smoothed, weights: Floats | Mask, widest: float) -> Component:
    counts = weights * component.series.counts * np.where(component.events.bend > 0, BENT, 1.0)
    squares = (1 - FORWARD) * smoothed.squares + FORWARD * smoothed.surprises
    rounded = np.minimum(component.series.floor / (smoothed.doubt + smoothed.noise), ROUNDED)
    scale = local_scale((rounded + (1 - rounded) * squares) * component.scale, counts)
    level, variances = np.median(scale), component.terms.variances.copy()
    variances[: 4 + len(component.terms.drift)] *= level
    return replace(
        component,
        scale=np.minimum(scale / level, widest),
        terms=replace(component.terms, variances=variances),
    )
