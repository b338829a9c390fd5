"""A reading of the rows: a model for each component, and a path of outliers and events that they share.

The two are found in turn, as in the classification EM algorithm: the likeliest path given the model, then
the likeliest strengths and local scale given the path.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mewls._automatic.model import reml
from mewls._automatic.model.seasons import with_seasons
from mewls._automatic.model.series import Clock, Series, Transform
from mewls._automatic.model.terms import Component, Events, Smoothed, Terms
from mewls._automatic.model.volatility import local_scale
from mewls._automatic.search import bursts, resolution, start, switching
from mewls._automatic.search.contamination import HIDDEN
from mewls._automatic.search.switching import Path
from mewls._inputs.rows import Rows
from mewls._inputs.scale import Scale
from mewls._support.arrays import Floats, Mask
from mewls._support.quick import cached, median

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
    side: int = 0  # of the curve on which outliers lie; 0 is both
    tolerance: Floats | None = None  # (s,), scaled: a row this near the curve is no outlier

    def excused(self, fits: list[Smoothed]) -> Mask:
        """The rows that the caller keeps, or that lie within the caller's tolerance of these curves."""
        is_excused = np.zeros(len(self.rows), bool) if self.rows.kept is None else self.rows.kept
        if self.tolerance is None:
            return is_excused
        curve = np.array([fit.component.restored(fit.curve) for fit in fits])
        return is_excused | np.all(abs(self.rows.y - curve) <= self.tolerance[:, None], axis=0)

    @cached
    def floors(self) -> Floats:
        return resolution.noise_floor(self.rows, self.scale) if self.noise is None else self.noise

    @cached
    def codes(self) -> Mask:
        """The rows that are outliers for certain: sentinels, and spikes that oversampling has widened."""
        x, codes = self.rows.x, resolution.sentinels(self.rows, self.scale, self.side)
        stride = min(start.oversampling(x, y) for y in self.rows.y)
        for first in {0, stride // 2} if stride > 1 else ():
            sparse = plain_reading(replace(self, rows=self.rows[first::stride], periods=()))
            is_spike, squares = np.zeros(len(x)), np.zeros(len(x))
            is_spike[first::stride] = ~sparse.path.inliers & (sparse.squares > bursts.CLEAR**2)
            for y, own in zip(self.rows.y, sparse.fits, strict=True):
                misses = own.series.transform(y) - np.interp(x, x[first::stride], own.curve + own.series.line)
                misses *= self.side * misses >= 0
                squares += misses**2 / np.interp(x, x[first::stride], own.residual_variance)
            codes |= (np.convolve(is_spike, np.ones(2 * stride + 1), "same") > 0) & (squares > HIDDEN**2)
        return codes if self.rows.kept is None else codes & ~self.rows.kept

    @cached
    def stuck(self) -> list[Mask]:
        return [resolution.stuck(*own) for own in zip(self.rows.y, self.floors, strict=True)]

    def component(self, j: int, clock: Clock, transform: Transform, kept: Mask) -> Component:
        """Component `j` with no model yet."""
        y, is_known = self.rows.y[j], self.noise is not None
        series = Series.of(
            clock, y, self.rows.prior, self.floors[j], transform, kept, self.stuck[j], is_known
        )
        return Component(series, Terms(np.zeros(4)), np.ones(len(y)), Events.none(len(y)))


class Reading(NamedTuple):
    fits: list[Smoothed]
    path: Path
    widest: float = np.inf  # the most that the local scale may be

    @property
    def squares(self) -> Floats:
        """Each row's squared distance from what the others predict."""
        return sum((own.squares for own in self.fits[1:]), self.fits[0].squares)

    def under(self, weights: Floats | Mask, rescale: bool) -> "Reading":
        """The same model under other weights; with `rescale`, at the local scale that its residuals show."""
        fits = [
            (_rescaled(own, weights, self.widest) if rescale else own.component).smooth(
                weights, own.sure_seasonal
            )
            for own in self.fits
        ]
        return self._replace(fits=fits)


def plain_reading(channel: Channel, guess: Mask | None = None) -> Reading:
    """The reading that grows from a running median, and so takes most rows for good; or from a `guess`."""
    even, columns = Clock.even(channel.rows.x), list(zip(channel.rows.y, channel.floors, strict=True))
    if is_plain := guess is None:
        guess = np.logical_and.reduce([start.hampel(even, *own, channel.side) for own in columns])
    kept = guess & ~channel.codes
    kept = kept if np.count_nonzero(kept) >= FEWEST else ~channel.codes
    kept[kept] = np.logical_and.reduce(
        [start.unspiked(even.time[kept], y[kept], floor, channel.side) for y, floor in columns]
    )
    kept = kept if channel.rows.kept is None else kept | channel.rows.kept
    transforms = [
        start.choose_transform(even.time[kept], y[kept], zero, floor)
        if channel.noise is None
        else Transform()
        for (y, floor), zero in zip(columns, channel.scale.zero, strict=True)
    ]
    choices = [
        [_first_fit(channel.component(j, clock, own, kept), kept) for j, own in enumerate(transforms)]
        for clock in (even, even.by_rows())
        if clock is not None
    ]
    fits = max(choices, key=lambda fits: sum(map(reml.evidence, fits)))
    return developed(channel, Reading(fits, Path.calm(kept, len(fits))), may_readmit=is_plain)


def developed(
    channel: Channel, reading: Reading, clutter: Floats | None = None, may_readmit: bool = False
) -> Reading:
    """`reading` with its seasons, after the alternation. `clutter` is the density of thick outliers."""
    fits = [with_seasons(own, channel.periods, may_readmit) for own in reading.fits]
    kept = np.logical_or.reduce([own.weights > 0 for own in fits]) & ~channel.codes
    reading = Reading(fits, reading.path._replace(inliers=kept), reading.widest)
    rounds = ROUNDS if clutter is None else THICK_ROUNDS
    for number in range(rounds + 1):
        # Until steps and peaks are known the curve rings around them, which must not pass for noise.
        old = reading.under(reading.path.inliers, rescale=True) if number else reading
        path, units = switching.track(old.fits, old.path, channel.codes, channel.side, clutter)
        path = bursts.refined(path, old.fits, units, channel.side)
        if channel.rows.kept is not None:
            path = path._replace(inliers=path.inliers | channel.rows.kept)
        if np.count_nonzero(path.inliers) < FEWEST:
            break
        if path.is_like(old.path):
            return old._replace(path=path)
        is_last, components = number + 1 >= rounds, path.applied([own.component for own in old.fits], units)
        fits = [
            reml.estimate(component, path.inliers, None if is_last else own.sure_seasonal)
            for component, own in zip(components, old.fits, strict=True)
        ]
        reading = Reading(fits, path, reading.widest)
        # A path that was found under wandering which has now gone is worth finding once more.
        if is_last and all(
            own.terms.wanders >= it.terms.wanders for own, it in zip(fits, old.fits, strict=True)
        ):
            break
    return reading


def _first_fit(component: Component, kept: Mask) -> Smoothed:
    """At the local scale that the rows' distances from their neighbours show."""
    series, squares = component.series, np.zeros(len(kept))
    squares[kept] = start.chord_residuals(series.clock.time[kept], series.values[kept]) ** 2
    scale = local_scale((squares + series.floor) / series.variance, kept * series.counts)
    return reml.estimate(component._replace(scale=scale / median(scale)), kept)


def _rescaled(fit: Smoothed, weights: Floats | Mask, widest: float) -> Component:
    series, terms, scale, events = fit.component
    counts = weights * series.counts * (1 - (1 - BENT) * (events.bend > 0))
    squares = (1 - FORWARD) * fit.squares + FORWARD * fit.surprises
    rounded = np.minimum(series.floor / fit.residual_variance, ROUNDED)
    scale = local_scale((rounded + (1 - rounded) * squares) * scale, counts)
    level, variances = median(scale), terms.variances.copy()
    variances[: 4 + len(terms.drift)] *= level
    return Component(series, terms._replace(variances=variances), np.minimum(scale / level, widest), events)
