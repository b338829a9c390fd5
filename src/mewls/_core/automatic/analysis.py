"""The verdict on one channel's rows: each one's distance from what the others predict, and its weight."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mewls._core import threads
from mewls._core.arrays import Floats
from mewls._core.automatic.clutter import thinnest
from mewls._core.automatic.contamination import Rule
from mewls._core.automatic.reading import Channel, Reading, plain_reading
from mewls._core.automatic.start import running_median
from mewls._core.automatic.terms import Component, Smoothed

STRETCH = 1 << 17  # rows read together; a longer series is cut up, which bounds memory and lets threads work
OVERLAP = 1 << 10  # rows that a stretch takes from each neighbour, over which their curves are blended
PASSES, RESCALED = 6, 2  # of reweighting, at most; and how many of them renew the local scale
SETTLED = 0.1, 1e-4  # the most that a weight may still move, and the share of rows that may do so
USUAL_ROWS = 201  # over which the usual error of a prediction is taken


class Stretch(NamedTuple):
    """The reading of some neighbouring rows."""

    rows: slice
    components: list[Component]
    squares: Floats
    scores: Floats
    leverage: Floats
    curve: Floats  # (s, rows)
    is_suspect: bool  # of hiding a thinner curve


@dataclass(frozen=True, eq=False)
class Analysis:
    channel: Channel
    stretches: list[Stretch]

    @cached_property
    def squares(self) -> Floats:
        """In standard deviations that allow for all that the curve does nearby; they decide the weights."""
        return self.joined([own.squares for own in self.stretches])

    @cached_property
    def scores(self) -> Floats:
        """In the standard deviations that are usual in the row's part of the series."""
        return self.joined([own.scores for own in self.stretches])

    @cached_property
    def leverage(self) -> Floats:
        return self.joined([own.leverage for own in self.stretches])

    @cached_property
    def curve(self) -> Floats:
        return self.joined([own.curve.T for own in self.stretches]).T

    @cached_property
    def counts(self) -> Floats:
        """0 for rows that are clipped or stuck, else 1."""
        return self.joined([own.components[0].series.counts for own in self.stretches])

    @cached_property
    def lowest(self) -> Floats:
        """For each component, the scaled value of 0 if no inlier is negative; else minus infinity."""
        zero, least = self.channel.scale.zero, self.channel.rows.y[:, self.weights > 0.5].min(axis=1, initial=np.inf)
        return np.where(least >= zero, zero, -np.inf)

    @cached_property
    def rule(self) -> Rule:
        return Rule.of(self.squares, len(self.channel.rows.y))

    @cached_property
    def weights(self) -> Floats:
        return self.rule.weights(self.squares)

    @property
    def components(self) -> list[Component]:
        return [component for own in self.stretches for component in own.components]

    @property
    def steps(self) -> Floats:
        """The x of each row that the curve jumps to."""
        return self.channel.rows.x[self.joined([own.components[0].events.jump != 0 for own in self.stretches])]

    def joined(self, values: list[Floats]) -> Floats:
        """Per-row values of the stretches as one array."""
        last = len(values) - 1
        return np.concatenate(
            [own[OVERLAP * (k > 0) : len(own) - OVERLAP * (k < last)] for k, own in enumerate(values)]
        )


def analyse(channel: Channel, report: Callable[[float], None]) -> Analysis:
    m = len(channel.rows)
    count = -(-m // STRETCH)
    found: dict[int, Stretch] = {}

    def read(k: int) -> None:
        rows = slice(max(k * m // count - OVERLAP, 0), min((k + 1) * m // count + OVERLAP, m))
        part = channel if count == 1 else replace(channel, rows=channel.rows[rows])
        reading, is_suspect = thinnest(part, plain_reading(part))
        reading, squares = _reweighted(reading)
        scores = np.sqrt(np.sum([_usual_squares(*own) for own in reading.fits], axis=0))
        leverage = np.max([own.leverage for own in reading.smoothed], axis=0)
        curve = np.array([own.restored(fit.curve) for own, fit in reading.fits])
        found[k] = Stretch(rows, reading.components, squares, scores, leverage, curve, is_suspect)

    threads.for_each(read, range(count), lambda: report(len(found) / count))
    return Analysis(channel, [found[k] for k in range(count)])


def _reweighted(reading: Reading) -> tuple[Reading, Floats]:
    """Alternate the weights and the deletion residuals, from the reading's inliers, until they agree."""
    weights = reading.path.inliers.astype(float)
    for number in range(PASSES):
        squares = reading.squares
        rule = Rule.of(squares, len(reading.components))
        # An outlier that still has weight makes its neighbours look wrong too, so they wait for it to go.
        held = np.pad(squares * (weights > 0.5), 1)
        waits = (weights > 0.5) & (np.maximum(held[2:], held[:-2]) > squares)
        squares = np.where(waits, np.minimum(squares, rule.offset / rule.multiplier / 2), squares)
        previous, weights = weights, rule.weights(squares)
        is_settled = number >= RESCALED and np.mean(abs(weights - previous) > SETTLED[0]) <= SETTLED[1]
        if is_settled or number == PASSES - 1 or weights.sum() < 2:
            break
        reading = reading.under(weights, rescale=number < RESCALED)
    is_out = rule.weights(reading.squares) < 0.5
    return reading, np.where(is_out, squares, reading.squares)


def _usual_squares(component: Component, smoothed: Smoothed) -> Floats:
    """Squared deletion residuals that make no allowance for a brief rise in the scale or the roughness."""
    series, scale, doubt = component.series, component.scale, smoothed.doubt
    if component.events.bend.any():
        is_bent = np.convolve(component.events.bend, np.ones(5))[2:-2] > 0
        doubt = np.where(is_bent, np.minimum(doubt, np.median(doubt / scale) * scale), doubt)
    predicted = component.restored(smoothed.prediction)
    local = scale / series.transform.slope(predicted) ** 2
    usual = local if np.ptp(local) == 0 else running_median(local, USUAL_ROWS, "edge")
    return (component.restored(series.values) - predicted) ** 2 / (doubt + smoothed.noise) * scale / usual
