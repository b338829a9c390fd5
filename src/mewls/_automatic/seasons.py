"""Finding cycles: lines in the periodogram of what the model could not foresee."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len, rfft

from mewls._automatic import reml
from mewls._automatic.series import Seasons
from mewls._automatic.start import running_median
from mewls._automatic.states import VAGUE
from mewls._automatic.terms import Component, Smoothed
from mewls._support.arrays import Floats, Ints, Mask

FEWEST_CYCLES = 2.9
FEWEST_ROWS = 12  # in which a cycle is looked for
HEARD = 0.75  # with a smaller share of inliers, the outliers are too many to be a season's peaks
OVERSAMPLING = 8  # periodogram entries to each independent frequency
MOST_WAVES = 36  # the smoother's work grows with the square of their number
HIGHEST_HARMONIC = 96
SHORT = 12  # a cycle with no more harmonics than this keeps them all
PARSIMONY = 0.8  # of the best merit, which a shorter cycle needs to be preferred
NEAR_HARMONIC = 0.03  # a line this near a harmonic is that harmonic, changing in strength
GROSS = 7.0  # deviations; outliers farther off are faults, however regularly they come
SLOW = 10  # cycles in the series, below which a wave is hard to tell from the trend
CLIP = 3.0  # innovations are winsorised here, so that a fault counts little and a recurring peak still shows
HARMONIC_PRICE = (
    0.7,
    3e-4,
)  # log-likelihood, in all and for each row, for each harmonic up to the last one used
SIGNIFICANCE = 5.0  # log-likelihood that a cycle must earn, beyond the log of the number of frequencies tried


@dataclass(frozen=True, eq=False)
class Periodogram:
    """Power against the local background, at multiples of `unit` cycles per x."""

    power: Floats
    unit: float
    spacing: float  # of the rows, if they are on a grid; else 0
    span: float
    price: float  # of a harmonic

    @classmethod
    def of(cls, x: Floats, residuals: Floats) -> "Periodogram":
        steps, span = np.diff(x), float(x[-1] - x[0])
        steps = steps[steps > 0]
        multiples = steps / np.median(steps)
        is_grid = np.mean(abs(multiples - np.maximum(multiples.round(), 1)) < 0.1) > 0.9
        spacing = span / multiples.round().sum() if is_grid else 0.0
        cell = max(spacing or float(np.median(steps)) / 2, span / (16 * len(x)))
        size = next_fast_len(OVERSAMPLING * round(span / cell + 1), real=True)
        cells = np.rint((x - x[0]) / cell).astype(np.int64)
        power = abs(rfft(np.bincount(cells, residuals - residuals.mean()), size)) ** 2
        coarse = power[::OVERSAMPLING]
        level = running_median(coarse, max(41, len(coarse) // 16) | 1) / np.log(2)
        power /= np.repeat(level, OVERSAMPLING)[: len(power)] + 1e-3 * len(x)
        return cls(
            power if is_grid else power[: len(power) // 3],
            1 / (size * cell),
            spacing,
            span,
            HARMONIC_PRICE[0] + HARMONIC_PRICE[1] * len(x),
        )

    def lines(self, frequencies: Floats) -> Floats:
        """The power at each harmonic of each of `frequencies`; NaN beyond the highest frequency."""
        places = frequencies[..., None] / self.unit * np.arange(1, HIGHEST_HARMONIC + 1)
        last = len(self.power) - 1
        return np.where(
            places < last + OVERSAMPLING / 2, np.interp(places, np.arange(last + 1), self.power), np.nan
        )

    def merit(self, frequencies: Floats) -> Floats:
        """The log-likelihood that the first so many harmonics gain, less their price."""
        power = np.fmax(self.lines(frequencies), 1.0)
        return np.cumsum(power - 1 - np.log(power) - self.price, axis=-1)

    def strongest(self) -> float | None:
        """The fundamental frequency of the best cycle, if there is one."""
        lowest = int(FEWEST_CYCLES / self.span / self.unit)
        if lowest >= len(self.power) - 1:
            return None
        peak = lowest + int(np.argmax(self.power[lowest:]))
        divisors = np.arange(1, max(min(peak // max(lowest, 1), 24), 1) + 1)
        near = (peak + np.linspace(-0.5, 0.5, 33) * OVERSAMPLING) * self.unit / divisors[:, None]
        near = np.maximum(near, FEWEST_CYCLES / self.span)
        merit = self.merit(near).max(axis=-1)
        # The peak may be any harmonic. A longer cycle holds all the lines of a shorter, so it must add much.
        row = int(np.argmax(merit.max(axis=1) > PARSIMONY * merit.max() - SIGNIFICANCE))
        frequency, best = float(near[row, np.argmax(merit[row])]), merit[row].max()
        if (
            best < np.log(len(self.power) / OVERSAMPLING) + SIGNIFICANCE + self.price
            or self.power[peak] < SIGNIFICANCE
        ):
            return None
        if self.spacing:  # a whole number of rows, where that is about as good
            whole = 1 / (max(round(1 / frequency / self.spacing), 2) * self.spacing)
            if self.merit(np.array(whole)).max() > 0.9 * best - 1:
                return whole
        return frequency

    def harmonics(self, frequency: float) -> tuple[Ints, Floats]:
        """Those worth a wave, and their power."""
        power = self.lines(np.array(frequency))
        count = np.count_nonzero(np.isfinite(power))
        last = int(np.argmax(self.merit(np.array(frequency)))) + 1
        is_used = np.isfinite(power) & (
            (count <= SHORT) | ((np.arange(len(power)) < last) & (power > 1.3 + self.price))
        )
        is_used[0] = True
        return np.flatnonzero(is_used) + 1, np.nan_to_num(power[is_used])


def with_seasons(
    component: Component, smoothed: Smoothed, inliers: Mask, periods: tuple[float, ...] | None
) -> tuple[Component, Smoothed, Mask]:
    """The model with the given cycles, or with those that earn their place; and the inliers under it."""
    x = component.series.clock.x
    heard = inliers | (inliers.mean() > HEARD)
    if periods == () or np.count_nonzero(np.diff(x[heard])) < (FEWEST_ROWS if periods is None else 2):
        return component, smoothed, inliers
    for attempt in range(3):
        residuals = smoothed.innovation / np.sqrt(smoothed.innovation_variance)
        is_gross = ~inliers & (abs(residuals) > GROSS)
        periodogram = Periodogram.of(x[heard], (np.clip(residuals, -CLIP, CLIP) * ~is_gross)[heard])
        old = component.terms.seasons
        if periods is None:
            frequency = periodogram.strongest()
            wanted: tuple[float, ...] = () if frequency is None else (1 / frequency,)
        else:
            wanted = periods
        seasons = _extended(old, wanted, periodogram)
        if len(seasons.harmonic) == len(old.harmonic):
            break
        readmitted = inliers | (_recurring(x, residuals, inliers, seasons.periods) & heard & ~is_gross)
        if readmitted.sum() > inliers.sum():
            smoothed = component.smooth(readmitted)
        trial, tried = reml.estimate(_seeded(component, smoothed, seasons), readmitted)
        price = SIGNIFICANCE + periodogram.price * (len(seasons.harmonic) - len(old.harmonic))
        is_given = periods is not None and not attempt
        is_rounding = np.var(tried.seasonal) < component.series.floor.min() * (
            not component.series.is_noise_known
        )
        # Estimating again can gain by itself, so the new waves must also gain with all else held.
        without = np.concatenate(
            [trial.terms.variances[: 4 + len(old.owner)], trial.terms.amplitude[: len(old.owner)]]
        )
        bare = replace(trial, terms=replace(trial.terms, variances=without, seasons=old))
        gain = min(
            reml.evidence(trial, tried) - reml.evidence(component, smoothed),
            tried.log_likelihood - bare.smooth(readmitted, backward=False).log_likelihood,
        )
        if not is_given and (is_rounding or not gain > price):
            return component, component.smooth(inliers), inliers
        component, smoothed, inliers = trial, tried, readmitted
    return component, smoothed, inliers


def _extended(old: Seasons, wanted: tuple[float, ...], periodogram: Periodogram) -> Seasons:
    """`old` with the strongest waves of the `wanted` periods that it lacks."""
    periods, owner, harmonic = list(old.periods), list(old.owner), list(old.harmonic)
    frequencies, offers = [k / periods[j] for j, k in zip(owner, harmonic, strict=True)], []
    for period in sorted(wanted):
        # A period that divides one already known only adds to its harmonics.
        ratios = np.array(periods) / period
        within = np.flatnonzero(
            abs(ratios - ratios.round())
            < np.maximum(np.array(periods) / periodogram.span, NEAR_HARMONIC) * (ratios > 0.7)
        )
        place, multiple = (within[0], round(ratios[within[0]])) if len(within) else (len(periods), 1)
        periods += [period] * (not len(within))
        found, power = periodogram.harmonics(multiple / periods[place])
        offers += [(k > 1, -own, place, k * multiple) for k, own in zip(found, power, strict=True)]
    for *_, place, k in sorted(offers):
        is_new = all(abs(k / periods[place] - other) * periodogram.span > 0.5 for other in frequencies)
        if is_new and len(owner) < MOST_WAVES:
            owner, harmonic = [*owner, place], [*harmonic, k]
            frequencies.append(k / periods[place])
    used, owners = np.unique(np.array(owner, np.int64), return_inverse=True)
    return Seasons(tuple(periods[j] for j in used), owners, np.array(harmonic, np.int64))


def _seeded(component: Component, smoothed: Smoothed, seasons: Seasons) -> Component:
    """`component` with starting strengths for the waves that `seasons` adds."""
    terms, series = component.terms, component.series
    added = len(seasons.harmonic) - len(terms.drift)
    size = float(np.median(smoothed.innovation_variance / component.scale))
    drift = np.append(terms.drift, np.full(added, 0.1 * size / series.length))
    amplitude = np.full(added, min(series.spread**2 / 50, VAGUE * size))
    # A slow wave and the trend can cancel, so it may be no larger than the curve shows.
    frequencies = (seasons.harmonic / np.array(seasons.periods)[seasons.owner])[len(terms.drift) :]
    for k in np.flatnonzero(frequencies * np.ptp(series.clock.x) < SLOW):
        shown = np.mean(
            (smoothed.curve - smoothed.curve.mean()) * np.exp(2j * np.pi * frequencies[k] * series.clock.x)
        )
        amplitude[k] = min(amplitude[k], 4 * abs(shown) ** 2 + size / len(smoothed.curve))
    variances = np.concatenate([terms.variances[:4], drift, terms.amplitude, amplitude])
    return replace(component, terms=replace(terms, variances=variances, seasons=seasons))


def _recurring(x: Floats, residuals: Floats, inliers: Mask, periods: tuple[float, ...]) -> Mask:
    """The outliers that most cycles nearby repeat: they are the season's own peaks."""
    rows, recurs = np.flatnonzero(~inliers), np.zeros(len(x), bool)
    for period in periods:
        at = x[rows, None] + period * np.array([-2, -1, 1, 2])
        others = np.rint(np.interp(at, x, np.arange(len(x)))).astype(np.int64)
        is_seen = (at >= x[0]) & (at <= x[-1])
        alike = is_seen & (
            np.sign(residuals[rows, None]) * residuals[others]
            > np.minimum(abs(residuals[rows, None]) / 3, 1e3)
        )
        recurs[rows] |= 2 * alike.sum(axis=1) > is_seen.sum(axis=1)
    return recurs
