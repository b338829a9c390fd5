"""Finding cycles: lines in the periodogram of what the model could not foresee."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len, rfft

from mewls._automatic.model import reml
from mewls._automatic.model.series import Seasons
from mewls._automatic.model.states import VAGUE
from mewls._automatic.model.terms import Component, Smoothed, Terms
from mewls._automatic.model.volatility import TAILS
from mewls._automatic.model.waves import WIDTH
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.quick import MAD, changes, median, wide_median

Powers = NDArray[np.float32]

CALENDAR = np.array([4, 7, 12, 24])  # rows in the commonest cycles, which need not stand out among all others
FEWEST_CYCLES = 2.9
FEWEST_ROWS = 12  # in which a cycle is looked for
OVERSAMPLING = 8  # periodogram entries to each independent frequency
OFF_GRID, ON_GRID = 0.1, 0.9  # rows are on a grid if no farther off than this, for this share of the steps
MOST_CELLS = 16  # of the periodogram's grid, for each row
BACKGROUND = 41, 16  # frequencies in the median that gives it, at least; and as a part of all
MOST_WAVES = WIDTH // 2
HIGHEST_HARMONIC, STRONGEST_HARMONIC = 96, 24  # that has a wave; that the periodogram's peak may be
FAINT = 100.0  # a season of less variance than this many roundings may be only their trace
ATTEMPTS = 3  # to add a cycle
AS_GOOD = 0.9  # of the best merit, which a cycle of a whole number of rows needs to be preferred
WEAKEST = 1.3  # power, beyond its price, of a harmonic that gets a wave
SEEDS = (
    0.1,
    1 / 50,
)  # a new wave's drift over the series, against an innovation's variance; its own, the range's
SHORT = 12  # a cycle with no more harmonics than this keeps them all
PARSIMONY = 0.8  # of the best merit, which a shorter cycle needs to be preferred
NEAR_HARMONIC = 0.03  # a line this near a harmonic is that harmonic, changing in strength
GROSS = 7.0  # deviations; lone spikes farther off do not make a cycle, however regularly they come
CLIP = 3.0  # innovations are winsorised here, so that a fault counts little and a recurring peak still shows
HARMONIC_PRICE = (
    0.7,
    3e-4,
)  # log-likelihood, in all and for each row, for each harmonic up to the last one used
SIGNIFICANCE = 5.0  # log-likelihood that a cycle must earn, beyond the log of the number of frequencies tried
_NEARBY = np.linspace(-0.5, 0.5, 33) * OVERSAMPLING  # places tried around a peak


@dataclass(frozen=True, eq=False)
class Periodogram:
    """Power against the local background, at multiples of `unit` cycles per x."""

    power: Powers
    unit: float
    spacing: float  # of the rows, if they are on a grid; else 0
    span: float
    price: float  # of a harmonic

    @classmethod
    def of(cls, x: Floats, residuals: Floats) -> "Periodogram":
        steps, span = changes(x), float(x[-1] - x[0])
        usual = median(steps := steps[steps > 0])
        multiples = np.rint(steps / usual)
        is_grid = np.count_nonzero(abs(steps / usual - np.maximum(multiples, 1)) < OFF_GRID) > ON_GRID * len(
            steps
        )
        spacing = span / multiples.sum() if is_grid else 0.0
        cell = max(spacing or usual / 2, span / (MOST_CELLS * len(x)))
        size = next_fast_len(OVERSAMPLING * round(span / cell + 1), real=True)
        sums = np.bincount(np.rint((x - x[0]) / cell).astype(np.int64), residuals - residuals.sum() / len(x))
        squares = np.square(rfft(sums.astype(np.float32), size).view(np.float32))
        power = squares[::2] + squares[1::2]
        coarse = power[::OVERSAMPLING].astype(float)
        level = wide_median(coarse, window := max(BACKGROUND[0], len(coarse) // BACKGROUND[1]))
        while (window := window // 2) > BACKGROUND[0] / 2:  # slow changes that the model missed are no cycles
            level[:window] = np.maximum(level[:window], median(coarse[:window]))
        power /= (level / np.log(2) + 1e-3 * len(x)).astype(np.float32).repeat(OVERSAMPLING)[: len(power)]
        price = HARMONIC_PRICE[0] + HARMONIC_PRICE[1] * len(x)
        return cls(power if is_grid else power[: len(power) // 3], 1 / (size * cell), spacing, span, price)

    def lines(self, frequencies: Floats) -> Powers:
        """The power at each harmonic of each of `frequencies`; 0 beyond the highest frequency."""
        last = len(self.power) - 1
        end = last + OVERSAMPLING / 2
        count = min(max(int(end * self.unit / frequencies.min()), 1), HIGHEST_HARMONIC)
        places = frequencies[..., None] / self.unit * np.arange(1, count + 1)
        below = places.astype(np.int64)
        low, high = self.power.take(below, mode="clip"), self.power.take(below + 1, mode="clip")
        return (low + (places - below).astype(np.float32) * (high - low)) * (places < end)

    def merit(self, frequencies: Floats) -> Powers:
        """The log-likelihood that the first so many harmonics gain, less their price."""
        power = np.maximum(self.lines(frequencies), 1.0)
        return np.cumsum(power - 1 - np.log(power) - self.price, axis=-1)

    def strongest(self) -> float | None:
        """The fundamental frequency of the best cycle, if there is one."""
        found, lengths = self._strongest_line(), CALENDAR * self.spacing
        lengths = lengths[(lengths > 0) & (FEWEST_CYCLES * lengths <= self.span)]
        if not len(lengths):
            return found
        merits = self.merit(1 / lengths).max(axis=-1)
        rival = SIGNIFICANCE - 1 if found is None else float(self.merit(np.array(found)).max())
        return 1 / float(lengths[merits.argmax()]) if merits.max() > rival else found

    def _strongest_line(self) -> float | None:
        lowest = int(FEWEST_CYCLES / self.span / self.unit)
        if lowest >= len(self.power) - 1:
            return None
        peak = lowest + int(np.argmax(self.power[lowest:]))
        if self.power[peak] < SIGNIFICANCE:
            return None
        divisors = np.arange(1, max(min(peak // max(lowest, 1), STRONGEST_HARMONIC), 1) + 1)
        near = (peak + _NEARBY) * self.unit / divisors[:, None]
        near = np.maximum(near, FEWEST_CYCLES / self.span)
        merit = self.merit(near).max(axis=-1)
        # The peak may be any harmonic. A longer cycle holds all the lines of a shorter, so it must add much.
        row = int(np.argmax(merit.max(axis=1) > PARSIMONY * merit.max() - SIGNIFICANCE))
        frequency, best = float(near[row, np.argmax(merit[row])]), merit[row].max()
        if best < np.log(len(self.power) / OVERSAMPLING) + SIGNIFICANCE + self.price:
            return None
        if self.spacing:  # a whole number of rows, where that is about as good
            whole = 1 / (max(round(1 / frequency / self.spacing), 2) * self.spacing)
            if self.merit(np.array(whole)).max() > AS_GOOD * best - 1:
                return whole
        return frequency

    def harmonics(self, frequency: float) -> tuple[Ints, Powers]:
        """Those worth a wave, and their power."""
        power = self.lines(np.array(frequency))
        last = int(self.merit(np.array(frequency)).argmax()) + 1
        is_used = (len(power) <= SHORT) | ((np.arange(len(power)) < last) & (power > WEAKEST + self.price))
        is_used[0] = True
        return is_used.nonzero()[0] + 1, power[is_used]


def with_seasons(fit: Smoothed, periods: tuple[float, ...] | None, may_readmit: bool) -> Smoothed:
    """The model with the given cycles, or with those that earn their place.

    With `may_readmit`, outliers that a cycle repeats are its peaks, and become inliers.
    """
    x, inliers, series = fit.series.clock.x, fit.weights > 0, fit.series
    heard = inliers | may_readmit
    if periods == () or np.count_nonzero(changes(x[heard])) < (FEWEST_ROWS if periods is None else 2):
        return fit
    for attempt in range(ATTEMPTS):
        residuals, old = fit.innovation / np.sqrt(fit.innovation_variance), fit.terms.seasons
        # A step that is not yet known widens the model's deviations, so the usual residual is the measure.
        usual = MAD * median(abs(residuals[inliers])) if series.counts.all() else 1.0
        is_gross = ~inliers & (abs(residuals) > GROSS * min(usual, 1.0))
        is_lone = is_gross & np.append(True, inliers[:-1]) & np.append(inliers[1:], True)
        is_mute = is_lone if may_readmit else is_gross
        is_mute &= periods is None
        periodogram = Periodogram.of(x[heard], (residuals.clip(-CLIP, CLIP) * ~is_mute)[heard])
        if periods is not None:
            seasons = _extended(old, periods, periodogram)
        elif (frequency := periodogram.strongest()) is not None:
            seasons = _extended(old, (1 / frequency,), periodogram)
        else:
            break
        if len(seasons.owner) == len(old.owner):
            break
        inliers = inliers | (_recurring(x, residuals, inliers, seasons.periods) & heard)
        before = fit.component.smooth(inliers) if np.count_nonzero(inliers) > fit.weights.sum() else fit
        tried = reml.estimate(_seeded(before, seasons), inliers)
        if periods is None or attempt:
            price = SIGNIFICANCE + periodogram.price * (len(seasons.owner) - len(old.owner))
            if not (gained := _robust_evidence(tried)) - _robust_evidence(before) > price:
                break
            # Estimating again can gain by itself, so the new waves must also gain with all else held.
            terms, waves = tried.terms, len(old.owner)
            without = Terms(
                np.append(terms.variances[: 4 + waves], terms.amplitude[:waves]), terms.memory, old
            )
            bare = tried.component.with_terms(without).smooth(inliers)
            if not gained - _robust_evidence(bare) > price:
                break
            is_faint = not series.is_noise_known and terms.amplitude.sum() < FAINT * series.floor.min()
            if is_faint and tried.seasonal.var() < series.floor.min():
                break  # it is only the rounding
        fit = tried
    return fit


def _robust_evidence(fit: Smoothed) -> float:
    """With Student t innovations, so that steps that are not yet known do not decide."""
    relief = fit.surprises - (TAILS + 1) * np.log(1 + fit.surprises / TAILS)
    return reml.evidence(fit) + float((relief * fit.weights * fit.series.counts).sum()) / 2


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


def _seeded(smoothed: Smoothed, seasons: Seasons) -> Component:
    """The component with starting strengths for the waves that `seasons` adds."""
    component, terms, series = smoothed.component, smoothed.terms, smoothed.series
    added = len(seasons.harmonic) - len(terms.drift)
    size = median(smoothed.innovation_variance / component.scale)
    drift = np.append(terms.drift, np.full(added, SEEDS[0] * size / series.length))
    amplitude = np.full(added, min(SEEDS[1] * series.spread**2, VAGUE * size))
    variances = np.concatenate([terms.variances[:4], drift, terms.amplitude, amplitude])
    return component.with_terms(Terms(variances, terms.memory, seasons))


def _recurring(x: Floats, residuals: Floats, inliers: Mask, periods: tuple[float, ...]) -> Mask:
    """The outliers that most cycles nearby repeat: they are the season's own peaks."""
    rows, recurs = np.flatnonzero(~inliers), np.zeros(len(x), bool)
    for period in periods:
        at = x[rows, None] + period * np.array([-2, -1, 1, 2])
        others = ((x[1:] + x[:-1]) / 2).searchsorted(at)
        is_seen = (at >= x[0]) & (at <= x[-1])
        alike = is_seen & (
            np.sign(residuals[rows, None]) * residuals[others] > abs(residuals[rows, None]) / 3
        )
        recurs[rows] |= 2 * alike.sum(axis=1) > is_seen.sum(axis=1)
    return recurs
