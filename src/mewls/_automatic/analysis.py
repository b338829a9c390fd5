"""The verdict on one channel's rows: each one's distance from what the others predict, and its weight."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from mewls._automatic.clutter import thinnest
from mewls._automatic.contamination import EDGES, LOWEST_CUT, Rule
from mewls._automatic.reading import Channel, Reading, plain_reading
from mewls._automatic.start import running_median
from mewls._automatic.terms import Component, Smoothed
from mewls._automatic.viterbi import PATCH
from mewls._automatic.volatility import TAILS
from mewls._splines.lookup import first_twins
from mewls._support import threads
from mewls._support.arrays import Floats, Mask

STRETCH = 1 << 17  # rows read together; a longer series is cut up, which bounds memory and lets threads work
OVERLAP = 1 << 10  # rows that a stretch takes from each neighbour, over which their curves are blended
PASSES, RESCALED = 6, 2  # of reweighting, at most; and how many of them renew the local scale
SETTLED = 0.1, 1e-4  # the most that a weight may still move, and the share of rows that may do so
BESIDE = 2, 3  # rows before and after one, whose innovations tell how unsettled the curve is there
ONE_SIDED = 3.0  # on the variance at an end, where no later row can tell a fault from a change
ADDITIVE = 0.75, 150  # the share that a residual in y itself has in a distance; the rows that get half of it
GROSS = 6.0  # deviations; farther rows have no say in the band
USUAL_ROWS = 1001  # over which the usual error of a prediction is taken


class Stretch(NamedTuple):
    """The reading of some neighbouring rows."""

    rows: slice
    components: list[Component]
    squares: Floats
    deleted: Floats  # the same before they are studentised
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
        squares = self.joined([own.squares for own in self.stretches])
        return squares[first_twins(self.channel.rows)]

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
        zero, least = (
            self.channel.scale.zero,
            self.channel.rows.y[:, self.weights > 0.5].min(axis=1, initial=np.inf),
        )
        return np.where(least >= zero, zero, -np.inf)

    @cached_property
    def rule(self) -> Rule:
        return Rule.of(self.squares[self.counts > 0], len(self.channel.rows.y))

    @cached_property
    def weights(self) -> Floats:
        return self.rule.weights(self.squares)

    @cached_property
    def inflation(self) -> float:
        """Of the model's deviations, for a 95% band to hold as many of the rows that it has not seen."""
        terms = self.components[0].terms
        if not (terms.wanders or terms.seasons.periods):
            return 1.0
        squares, s = (
            self.joined([own.deleted for own in self.stretches])[self.counts > 0],
            len(self.channel.rows.y),
        )
        seen = (
            np.quantile(squares[squares < GROSS**2], 0.95) / chdtri(s, 0.05)
            if np.any(squares < GROSS**2)
            else 1.0
        )
        return float(np.clip(seen, 1, 2) * (1 + min(len(terms.variances), 12) / len(squares))) ** 0.5

    @property
    def components(self) -> list[Component]:
        return [component for own in self.stretches for component in own.components]

    @property
    def steps(self) -> Floats:
        """The x of each row that the curve jumps to."""
        return self.channel.rows.x[
            self.joined([own.components[0].events.jump != 0 for own in self.stretches])
        ]

    def joined(self, values: list[NDArray[Any]]) -> NDArray[Any]:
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
        reading, squares = _reweighted(reading, part.codes)
        scores = np.sqrt(np.sum([_usual_squares(*own) for own in reading.fits], axis=0))
        leverage = np.max([own.leverage for own in reading.smoothed], axis=0)
        curve = np.array([own.restored(fit.curve) for own, fit in reading.fits])
        found[k] = Stretch(
            rows, reading.components, squares, reading.squares, scores, leverage, curve, is_suspect
        )

    threads.for_each(read, range(count), lambda: report(len(found) / count))
    return Analysis(channel, [found[k] for k in range(count)])


def _reweighted(reading: Reading, codes: Mask) -> tuple[Reading, Floats]:
    """Alternate the weights and the deletion residuals, from the reading's inliers, until they agree."""
    weights, squares = reading.path.inliers.astype(float), reading.squares
    # A run with a gross outlier in it is one fault, so its other rows need not pass the boundary alone.
    is_off = ~reading.path.inliers & (squares > LOWEST_CUT**2)
    runs = np.cumsum(~is_off)
    certain = codes | (is_off & np.isin(runs, runs[is_off & (squares > PATCH**2)]))
    for number in range(PASSES):
        squares = own = np.maximum(_studentised(reading, weights), certain * EDGES[-1] ** 2)
        rule = Rule.of(squares[reading.components[0].series.counts > 0], len(reading.components))
        # An outlier that still has weight makes its neighbours look wrong too, so they wait for it to go.
        held = np.pad(squares * (weights > 0.5), 1)
        waits = (weights > 0.5) & (np.maximum(held[2:], held[:-2]) > squares)
        squares = np.where(waits, np.minimum(squares, rule.offset / rule.multiplier / 2), squares)
        previous, weights = weights, rule.weights(squares)
        is_settled = number >= RESCALED and np.mean(abs(weights - previous) > SETTLED[0]) <= SETTLED[1]
        if is_settled or number == PASSES - 1 or weights.sum() < 2:
            break
        reading = reading.under(weights, rescale=number < RESCALED)
    return reading, np.where(rule.weights(own) < 0.5, squares, own)


def _studentised(reading: Reading, weights: Floats) -> Floats:
    """Squared deletion residuals over the scatter that the rows beside show without the row.

    Deleting a row lowers the sum of the squared innovations by just its own square. What is left is large
    at a corner or a step, and small around a spike.
    """
    squares, window = reading.squares, np.ones(sum(BESIDE) + 1)
    surprises = weights * np.sum([own.surprises for own in reading.smoothed], axis=0)
    sums, counts = (np.convolve(own, window)[BESIDE[1] : -BESIDE[0]] for own in (surprises, weights))
    inflation = np.maximum(
        (TAILS + (sums - weights * squares) / len(reading.smoothed)) / (TAILS + counts - weights), 1
    )
    if any(own.series.transform.pole is not None for own in reading.components):
        # A fault adds to a value, and logarithms shrink that. Few rows could not tell it from skewed noise.
        plain = np.sum([_plain_squares(*own) / (own[1].doubt + own[1].noise) for own in reading.fits], axis=0)
        share = ADDITIVE[0] * len(squares) / (len(squares) + ADDITIVE[1])
        squares = np.maximum(squares, squares ** (1 - share) * plain**share)
    held = np.flatnonzero(weights >= weights.max() / 2)
    inflation[: held[0] + 1] *= ONE_SIDED
    inflation[held[-1] :] *= ONE_SIDED
    return squares / inflation


def _plain_squares(component: Component, smoothed: Smoothed) -> Floats:
    """Squared deletion residuals of y itself, in the transform's units at the prediction."""
    predicted = component.restored(smoothed.prediction)
    return (
        (component.restored(component.series.values) - predicted)
        * component.series.transform.slope(predicted)
    ) ** 2


def _usual_squares(component: Component, smoothed: Smoothed) -> Floats:
    """Squared deletion residuals that make no allowance for a brief rise in the scale or the roughness."""
    series, scale, doubt = component.series, component.scale, smoothed.doubt
    if component.events.bend.any():
        is_bent = np.convolve(component.events.bend, np.ones(5))[2:-2] > 0
        doubt = np.where(is_bent, np.minimum(doubt, np.median(doubt / scale) * scale), doubt)
    local = scale / series.transform.slope(component.restored(smoothed.prediction)) ** 2
    usual = local if np.ptp(local) == 0 else running_median(local, USUAL_ROWS, "edge")
    return _plain_squares(component, smoothed) / (doubt + smoothed.noise) * local / usual
