"""The Gaussian model of one component: trend + wandering + seasons + noise, under a local scale."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mewls._automatic import kalman
from mewls._automatic.series import Clock, Seasons, Series
from mewls._automatic.states import VAGUE
from mewls._support.arrays import Floats, Ints, Mask

WEIGHTLESS = 1e-8  # a row of less weight is left out, which spares the smoother's digits
NOISE, TREND, WANDER, SWELL = range(4)  # places in `Terms.variances`


@dataclass(frozen=True, eq=False)
class Terms:
    """The strength of each term; 0 leaves it out. Time is counted in typical steps."""

    # Of the noise; what the trend's acceleration, the wandering and its rate gain in a step; what the
    # coefficients of each wave gain in a step; and the prior variance of those coefficients.
    variances: Floats
    memory: float = 1.0  # the time in which the wandering falls to 1 / e
    seasons: Seasons = field(default_factory=Seasons)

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


@dataclass(frozen=True, eq=False)
class Events:
    """Where the curve does more than its terms allow: (m,) each, for the step that leads to the row."""

    bend: Floats  # variance that the slope gains in a unit of time
    jump: Floats  # size
    jump_variance: Floats

    @classmethod
    def none(cls, m: int) -> "Events":
        return cls(*np.zeros((3, m)))


@dataclass(frozen=True, eq=False)
class Smoothed:
    """One pass of the Kalman smoother, with an entry for each row."""

    table: Floats
    prediction: Floats  # of the curve, from all other rows
    doubt: Floats  # its variance
    innovation: Floats  # the error of the prediction from earlier rows
    innovation_variance: Floats
    seasonal: Floats
    sums: Floats

    @cached_property
    def noise(self) -> Floats:
        return self.table[kalman.NOISE] + self.table[kalman.FLOOR]

    @cached_property
    def squares(self) -> Floats:
        """The squared deletion residuals, standardised."""
        return (self.table[kalman.VALUE] - self.prediction) ** 2 / (self.doubt + self.noise)

    @cached_property
    def leverage(self) -> Floats:
        pull = self.table[kalman.WEIGHT] * self.doubt
        return pull / (pull + self.noise)

    @property
    def curve(self) -> Floats:
        return self.prediction + self.leverage * (self.table[kalman.VALUE] - self.prediction)

    @property
    def variance(self) -> Floats:
        return self.doubt * (1 - self.leverage)

    @cached_property
    def surprises(self) -> Floats:
        """The squared innovations, standardised."""
        return self.innovation**2 / self.innovation_variance

    @property
    def log_densities(self) -> Floats:
        """Of each row, given the earlier ones."""
        return -(np.log(2 * np.pi * self.innovation_variance) + self.surprises) / 2

    @cached_property
    def log_likelihood(self) -> float:
        """Of the rows that have weight, which is taken to be 0 or 1."""
        return float(
            np.einsum("i,i,i->", self.table[kalman.WEIGHT], self.table[kalman.COUNTS], self.log_densities)
        )


@dataclass(frozen=True, eq=False)
class Component:
    """A series with its model."""

    series: Series
    terms: Terms
    scale: Floats  # (m,), multiplies every variance but the floor's and the events'
    events: Events
    held: Floats | None = None  # the seasonal part, if it is taken as known, which is much quicker

    def smooth(self, weights: Floats | Mask, backward: bool = True) -> Smoothed:
        """The model given the rows with these weights; without `backward`, only its innovations."""
        table, terms = self.table(weights), self.terms
        if self.held is not None:
            table[kalman.VALUE] -= self.held
            table[kalman.SHIFT] -= self.held * (table[kalman.STEP] < 0)
            none = np.empty((len(self.held), 0)), np.empty(0), np.empty(0)
            out, sums = kalman.run(table, self.strengths(), *none, backward)
            table[kalman.VALUE] = self.series.values
            return Smoothed(table, out[0] + self.held, out[1], out[2], out[3], self.held, sums)
        waves = (
            self.series.clock.waves(terms.seasons),
            np.repeat(terms.amplitude, 2),
            np.repeat(terms.drift, 2),
        )
        out, sums = kalman.run(table, self.strengths(), *waves, backward)
        sums = np.hstack([sums[:, :4], sums[:, 4::2] + sums[:, 5::2]])
        return Smoothed(table, out[0], out[1], out[2], out[3], out[4], sums)

    @property
    def noise(self) -> Floats:
        """The noise's variance at each row, were its prior weight 1."""
        series = self.series
        prior = (
            series.transform.slope(self.restored(series.values)) ** 2 / series.variance
            if series.is_weighted
            else 1.0
        )
        given = series.floor * (prior if series.is_noise_known else 1.0)
        return self.terms.variances[NOISE] * self.scale * series.variance * prior + given

    def restored(self, values: Floats) -> Floats:
        """Values of the series at its rows, in the units of the scaled y."""
        return self.series.transform.inverse(values + self.series.line)

    def excerpt(self, rows: Ints) -> "Component":
        """The same model on some of the rows; the events of those left out fall on the next one kept."""
        series, events = self.series, self.events
        heads = np.append(0, rows[:-1] + 1)
        step, bend, jump, variance, starts = (
            np.add.reduceat(values[: rows[-1] + 1], heads)
            for values in (
                abs(series.step),
                events.bend * abs(series.step),
                events.jump,
                events.jump_variance,
                series.step < 0,
            )
        )
        clock = Clock(series.clock.x[rows], np.where(starts, -step, step))
        columns = {
            name: getattr(series, name)[rows] for name in ("line", "values", "variance", "floor", "counts")
        }
        events = Events(bend / np.maximum(step, 1e-300), jump, variance)
        return Component(
            replace(series, clock=clock, is_excerpt=True, **columns), self.terms, self.scale[rows], events
        )

    def strengths(self) -> Floats:
        """The terms as the filter takes them, with a prior for the trend's start as wide as the data."""
        series, (_, trend, wander, swell) = self.series, self.terms.variances[:4]
        turning = min((series.spread**2 / trend) ** 0.2, series.length)  # the time the trend takes to turn
        start = series.spread**2, (series.spread / turning) ** 2, turning
        return np.array([trend, wander, swell, self.terms.memory, *start])

    def table(self, weights: Floats | Mask) -> Floats:
        series, events, variances = self.series, self.events, self.terms.variances
        noise = variances[NOISE] * self.scale * series.variance
        rows = series.step, series.values, noise, series.floor, weights * (weights > WEIGHTLESS), self.scale
        table = np.array([*rows, events.bend, events.jump_variance, events.jump, series.counts])
        # A gap in which the trend could go anywhere is a fresh start, which also spares the filter's digits.
        longest = (max(VAGUE * noise[0], series.spread**2) * 200 / variances[TREND]) ** 0.2
        if series.longest_step > longest:
            table[kalman.STEP, series.step > longest] *= -1
        starts = np.flatnonzero(table[kalman.STEP] < 0)
        held = np.flatnonzero(table[kalman.WEIGHT] >= 0.5 * table[kalman.WEIGHT].max())
        table[kalman.SHIFT, starts] = series.values[
            held[np.minimum(np.searchsorted(held, starts), len(held) - 1)]
        ]
        return table
