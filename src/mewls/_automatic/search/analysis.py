"""The verdict on one channel's rows: each one's distance from what the others predict, and its weight."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from mewls._automatic.model.terms import Component, Smoothed, Terms
from mewls._automatic.model.volatility import TAILS
from mewls._automatic.search.clutter import thinnest
from mewls._automatic.search.contamination import EDGES, LOWEST_CUT, Rule, have_settled
from mewls._automatic.search.packing import packed
from mewls._automatic.search.reading import Channel, Reading, plain_reading
from mewls._automatic.search.viterbi import PATCH
from mewls._splines.lookup import first_twins
from mewls._support import threads
from mewls._support.arrays import Floats, Mask
from mewls._support.quick import cached, median, quantile, wide_median

STRETCH = 1 << 17  # rows read together; a longer series is cut up, which bounds memory and lets threads work
OVERLAP = 1 << 10  # rows that a stretch takes from each neighbour, over which their curves are blended
PASSES = 4, 2  # of reweighting, at most; and how many of them renew the local scale
CLUTTER_PASSES = 12, 0  # clutter settles slowly, and a scale with heavy tails would take it in
BESIDE = 2, 3  # rows before and after one, whose innovations tell how unsettled the curve is there
ONE_SIDED = 3.0  # on the variance at an end, where no later row can tell a fault from a change
GROSS = 6.0  # deviations; farther rows have no say in the band
MOST_EXCESS, MOST_PARAMETERS = 2.0, 12  # by which its variance may grow; and strengths whose error widens it
USUAL_ROWS = 1001  # over which the usual error of a prediction is taken


class Model(NamedTuple):
    """What was found of one component in one stretch."""

    terms: Terms
    is_by_rows: bool
    is_transformed: bool
    length: float  # in the clock's steps
    span: float  # in x


class Stretch(NamedTuple):
    """The reading of some neighbouring rows."""

    rows: slice
    components: Callable[[], list[Component]]
    models: list[Model]
    steps: Floats
    excess: float  # of the 95th percentile of the squared deletion residuals, over a Gaussian's
    is_suspect: bool  # of hiding a thinner curve
    has_codes: bool


@dataclass(frozen=True, eq=False)
class Analysis:
    channel: Channel
    stretches: list[Stretch]
    squares: Floats  # in deviations that allow for all that the curve does nearby; they decide the weights
    scores: Floats  # in the deviations that are usual in the row's part of the series
    leverage: Floats
    curve: Floats  # (s, m)
    counts: Mask  # all rows but those that are clipped or stuck
    rule: Rule

    @cached
    def lowest(self) -> Floats:
        """For each component, the scaled value of 0 if no inlier is negative; else minus infinity."""
        zero = self.channel.scale.zero
        return np.where(
            ((self.channel.rows.y < zero[:, None]) & (self.weights > 0.5)).any(axis=1), -np.inf, zero
        )

    @cached
    def weights(self) -> Floats:
        return self.rule.weights(self.squares)

    @cached
    def inflation(self) -> float:
        """Of the model's deviations, for a 95% band to hold as many of the rows that it has not seen."""
        terms, excess = self.models[0].terms, median(np.array([own.excess for own in self.stretches]))
        if not (terms.wanders or terms.seasons.periods):
            return 1.0
        unsure = min(len(terms.variances), MOST_PARAMETERS) / max(int(np.count_nonzero(self.counts)), 1)
        return (min(max(excess, 1), MOST_EXCESS) * (1 + unsure)) ** 0.5

    @property
    def models(self) -> list[Model]:
        return [model for own in self.stretches for model in own.models]

    @property
    def steps(self) -> Floats:
        """The x of each row that the curve jumps to."""
        return np.concatenate([own.steps for own in self.stretches])


def analyse(channel: Channel, report: Callable[[float], None]) -> Analysis:
    (s, m), found = channel.rows.y.shape, {}
    count, counts = -(-m // STRETCH), np.empty(m, bool)
    squares, scores, leverage, curve = np.empty(m), np.empty(m), np.empty(m), np.empty((s, m))

    def read(k: int) -> None:
        own = slice(k * m // count, (k + 1) * m // count)
        rows = slice(max(own.start - OVERLAP, 0), min(own.stop + OVERLAP, m))
        part = channel if count == 1 else replace(channel, rows=channel.rows[rows])
        reading, is_suspect = thinnest(part, plain_reading(part))
        (reading, distances), core = (
            _reweighted(reading, part),
            slice(own.start - rows.start, own.stop - rows.start),
        )
        fits, components = reading.fits, [fit.component for fit in reading.fits]
        squares[own], counts[own] = distances[core], fits[0].series.counts[core]
        scores[own] = np.sqrt(sum(map(_usual_squares, fits)))[core]
        leverage[own] = np.maximum.reduce([fit.leverage[core] for fit in fits])
        curve[:, own] = [fit.component.restored(fit.curve)[core] for fit in fits]
        near = reading.squares[(reading.squares < GROSS**2) & (fits[0].series.counts > 0)]
        excess = quantile(near, 0.95) / chdtri(s, 0.05) if len(near) else 1.0
        steps = channel.rows.x[own][components[0].events.jump[core] != 0]
        kept = components.copy if count == 1 else packed(components, part.rows.y)
        found[k] = Stretch(
            rows, kept, list(map(_model, components)), steps, excess, is_suspect, bool(part.codes.any())
        )

    threads.for_each(read, range(count), lambda: report(len(found) / count))
    squares = squares[first_twins(channel.rows)]
    stretches, rule = [found[k] for k in range(count)], Rule.of(squares[counts], s)
    if channel.side:  # the rule has seen both sides, since it needs the inliers' whole scatter
        squares *= (channel.side * (channel.rows.y - curve) > 0).any(axis=0)
    return Analysis(channel, stretches, squares, scores, leverage, curve, counts, rule)


def _model(component: Component) -> Model:
    series, x = component.series, component.series.clock.x
    is_transformed = series.transform.pole is not None
    return Model(component.terms, series.clock.is_by_rows, is_transformed, series.length, x[-1] - x[0])


def _reweighted(reading: Reading, channel: Channel) -> tuple[Reading, Floats]:
    """Alternate the weights and the deletion residuals, from the reading's inliers, until they agree."""
    weights, squares = reading.path.inliers.astype(float), reading.squares
    # A run with a gross outlier in it is one fault, so its other rows need not pass the boundary alone.
    is_off = ~reading.path.inliers & (squares > LOWEST_CUT**2)
    runs, is_gross = (~is_off).cumsum(), np.zeros(len(weights) + 1, bool)
    is_gross[runs[is_off & (squares > PATCH**2)]] = True
    least = (channel.codes | (is_off & is_gross[runs])) * EDGES[-1] ** 2
    passes, rescaled = CLUTTER_PASSES if reading.widest == 1 else PASSES
    for number in range(passes):
        own = np.maximum(_studentised(reading, weights), least)
        rule = Rule.of(own[reading.fits[0].series.counts > 0], len(reading.fits))
        own[channel.excused(reading.fits)] = 0.0
        is_free = np.logical_or.reduce([channel.side * fit.residuals >= 0 for fit in reading.fits])
        # An outlier that still has weight makes its neighbours look wrong too, so they wait for it to go.
        held = np.concatenate(([0.0], own * is_free * (weights > 0.5), [0.0]))
        waits = (weights > 0.5) & (np.maximum(held[2:], held[:-2]) > own)
        squares = np.where(waits, np.minimum(own, rule.offset / rule.multiplier / 2), own) * is_free
        previous, weights = weights, rule.weights(squares)
        if (
            (number >= rescaled and have_settled(weights, previous))
            or number == passes - 1
            or weights.sum() < 2
        ):
            break
        reading = reading.under(weights, rescale=number < rescaled)
    return reading, np.where(waits & is_free & (own * rule.multiplier > rule.offset), squares, own)


def _studentised(reading: Reading, weights: Floats) -> Floats:
    """Squared deletion residuals over the scatter that the rows beside show without the row.

    Deleting a row lowers the sum of the squared innovations by just its own square. What is left is large
    at a corner or a step, and small around a spike.
    """
    squares, window, fits = reading.squares, np.ones(sum(BESIDE) + 1), reading.fits
    surprises = weights * sum(own.surprises for own in fits)
    sums, counts = (np.convolve(own, window)[BESIDE[1] : -BESIDE[0]] for own in (surprises, weights))
    inflation = np.maximum((TAILS + (sums - weights * squares) / len(fits)) / (TAILS + counts - weights), 1)
    is_held = weights >= weights.max() / 2
    inflation[: is_held.argmax() + 1] *= ONE_SIDED
    inflation[-1 - is_held[::-1].argmax() :] *= ONE_SIDED
    return squares / inflation


def _plain_squares(fit: Smoothed) -> tuple[Floats, Floats | float]:
    """`fit.squares` for y itself, and the transform's slope at the prediction."""
    if fit.series.transform.pole is None:
        return fit.squares, 1.0
    predicted, y = fit.component.restored(fit.prediction), fit.component.restored(fit.series.values)
    slope = fit.series.transform.slope(predicted)
    return ((y - predicted) * slope) ** 2 / fit.residual_variance, slope


def _usual_squares(fit: Smoothed) -> Floats:
    """Squared deletion residuals that make no allowance for a brief rise in the scale or the roughness."""
    (squares, slope), (_, _, scale, events), variance = (
        _plain_squares(fit),
        fit.component,
        fit.prediction_variance,
    )
    if events.bend.any():
        is_bent = np.convolve(events.bend, np.ones(5))[2:-2] > 0
        calm = np.where(is_bent, np.minimum(variance, median(variance / scale) * scale), variance)
        squares = squares * fit.residual_variance / (calm + fit.noise)
    local = scale / slope**2
    return squares if local.min() == local.max() else squares * local / wide_median(local, USUAL_ROWS, False)
