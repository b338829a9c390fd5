"""The Gaussian model of one component: trend + wandering + seasons + noise, under a local scale."""

from math import log, pi
from typing import NamedTuple

import numpy as np

from mewls._automatic.model import kalman
from mewls._automatic.model.series import Seasons, Series
from mewls._automatic.model.states import VAGUE
from mewls._automatic.model.waves import MATRIX
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.quick import cached
from mewls._support.simd import aligned

NOISE, TREND, WANDER, SWELL = range(4)  # places in `Terms.variances`
NO_SEASONS = Seasons()
SURE = 0.05  # degrees of freedom of the seasons for each row, below which they hardly depend on any one


class Terms(NamedTuple):
    """The strength of each term; 0 leaves it out. Time is counted in typical steps."""

    # Of the noise; what the trend's acceleration, the wandering and its rate gain in a step; what the
    # coefficients of each wave gain in a step; and the prior variance of those coefficients.
    variances: Floats
    memory: float = 1.0  # the time in which the wandering falls to 1 / e
    seasons: Seasons = NO_SEASONS

    @property
    def drift(self) -> Floats:
        return self.variances[4 : 4 + len(self.seasons.harmonic)]

    @property
    def amplitude(self) -> Floats:
        return self.variances[4 + len(self.seasons.harmonic) :]

    @property
    def wander_variance(self) -> float:
        return float(self.memory * (self.variances[WANDER] / 2 + self.variances[SWELL] * self.memory**2 / 4))

    @property
    def wanders(self) -> bool:
        return bool(self.variances[WANDER] or self.variances[SWELL])


class Events(NamedTuple):
    """Where the curve does more than its terms allow: (m,) each, for the step that leads to the row."""

    bend: Floats  # variance that the slope gains in a unit of time
    jump: Floats  # size
    jump_variance: Floats

    @classmethod
    def none(cls, m: int) -> "Events":
        return cls(*[np.zeros(m)] * 3)


class Component(NamedTuple):
    """A series with its model."""

    series: Series
    terms: Terms
    scale: Floats  # (m,), multiplies every variance but the floor's and the events'
    events: Events

    def with_terms(self, terms: Terms) -> "Component":
        return Component(self.series, terms, self.scale, self.events)

    def smooth(self, weights: Floats | Mask, seasonal: Floats | None = None) -> "Smoothed":
        """The model given the rows with these weights. With `seasonal`, that part is taken as known."""
        return Smoothed(self, np.asarray(weights, float), seasonal if self.terms.seasons.periods else None)

    def strengths(self) -> tuple[float, ...]:
        """The four variances and the memory; then the trend's prior at a start, which is as wide as the data.

        Last is the gap in which the trend could go anywhere. A fresh start there spares the filter's digits.
        """
        series, (noise, trend, wander, swell) = self.series, self.terms.variances[:4].tolist()
        level = series.spread**2
        turning = min((level / trend) ** 0.2, series.length)  # the time that the trend takes to turn
        longest = (
            200 * max(VAGUE * noise * self.scale.item(0) * series.variance.item(0), level) / trend
        ) ** 0.2
        return (
            noise,
            trend,
            wander,
            swell,
            float(self.terms.memory),
            level,
            level / turning**2,
            turning,
            longest,
        )

    @property
    def noise(self) -> Floats:
        """The noise's variance at each row, were its prior weight 1."""
        series, prior = self.series, np.ones(1)
        if series.is_weighted:
            prior = series.transform.slope(self.restored(series.values)) ** 2 / series.variance
        given = series.floor * prior if series.is_noise_known else series.floor
        return self.terms.variances[NOISE] * prior * self.scale * series.variance + given

    def restored(self, values: Floats) -> Floats:
        """Values of the series at its rows, in the units of the scaled y."""
        return self.series.transform.inverse(values + self.series.line)

    def reversed(self) -> "Component":
        """The same model with time running backward."""
        clock, (bend, jump, jump_variance) = self.series.clock, self.events
        step = np.append(-1.0, clock.step[:0:-1])
        series = self.series.at(np.arange(len(step))[::-1], -clock.x[::-1], step)
        events = Events(*(np.append(0.0, values[:0:-1]) for values in (bend, -jump, jump_variance)))
        return Component(series, self.terms, self.scale[::-1].copy(), events)

    def excerpt(self, rows: Ints) -> "Component":
        """The same model on some of the rows; the events of those left out fall on the next one kept."""
        old, events, heads = self.series.clock.step, self.events, np.append(0, rows[:-1] + 1)
        step, bend, jump, variance, starts = (
            np.add.reduceat(values[: rows[-1] + 1], heads)
            for values in (abs(old), events.bend * abs(old), events.jump, events.jump_variance, old < 0)
        )
        series = self.series.at(rows, self.series.clock.x[rows], np.where(starts, -step, step))
        events = Events(bend / np.maximum(step, 1e-300), jump, variance)
        return Component(series, self.terms, self.scale[rows], events)


class Smoothed:
    """One pass of the Kalman filter, and of the smoother once it is needed; an entry for each row."""

    def __init__(self, component: Component, weights: Floats, held: Floats | None) -> None:
        series, terms, scale, events = component
        self.component, self.series, self.terms = component, series, terms
        self.weights, self.held = weights, held
        waves = series.clock.waves(terms.seasons if held is None else NO_SEASONS)
        (m, k), y = waves.shape, series.values if held is None else series.values - held
        work, out = aligned(MATRIX + k * k) if k else y, np.empty((6, m))
        rows = series.clock.step, y, series.floor, series.counts, scale, weights
        self._shared = *rows, component.strengths(), terms.variances, waves, work, np.empty(m * (k + 5)), out
        self.totals = count, logs, squares = kalman.forward(*self._shared, series.variance, *events)
        self.log_likelihood = -(count * log(2 * pi) + logs + squares) / 2  # of the rows of weight over a half
        self.innovation: Floats = out[kalman.INNOVATION]  # the error of the prediction from earlier rows
        self.innovation_variance: Floats = out[kalman.INNOVATION_VARIANCE]
        self.noise: Floats = out[kalman.NOISE]

    @cached
    def _smoothed(self) -> tuple[Floats, Floats]:
        shared, sums = vars(self).pop("_shared"), np.zeros((2, len(self.terms.variances)))
        kalman.backward(*shared, sums)
        if self.held is not None:
            shared[-1][kalman.PREDICTION] += self.held
        return shared[-1], sums

    @property
    def sums(self) -> Floats:
        """For each variance, the squares that it explains and their expectation, which is its freedom."""
        return self._smoothed[1]

    @property
    def prediction(self) -> Floats:
        """Of the curve, from all other rows."""
        return self._smoothed[0][kalman.PREDICTION]

    @property
    def prediction_variance(self) -> Floats:
        return self._smoothed[0][kalman.VARIANCE]

    @property
    def seasonal(self) -> Floats:
        return self._smoothed[0][kalman.SEASONAL] if self.held is None else self.held

    @property
    def sure_seasonal(self) -> Floats | None:
        """The seasonal part, if so many rows hold it that it may be taken as known."""
        return self.seasonal if self.sums[1, 4:].sum() < SURE * len(self.weights) else None

    @cached
    def residuals(self) -> Floats:
        """The deletion residuals."""
        return self.series.values - self.prediction

    @cached
    def residual_variance(self) -> Floats:
        return self.prediction_variance + self.noise

    @cached
    def squares(self) -> Floats:
        """The squared deletion residuals, standardised."""
        return self.residuals**2 / self.residual_variance

    @cached
    def surprises(self) -> Floats:
        """The squared innovations, standardised."""
        return self.innovation**2 / self.innovation_variance

    @cached
    def leverage(self) -> Floats:
        pull = self.weights * (self.weights > kalman.WEIGHTLESS) * self.prediction_variance
        return pull / (pull + self.noise)

    @cached
    def curve(self) -> Floats:
        return self.prediction + self.leverage * self.residuals
