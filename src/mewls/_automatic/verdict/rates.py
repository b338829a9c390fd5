"""The prior of an explanation: how often faults and events come, as the last explanation counted them.

Each rate is an expected count plus a few imagined cases, so that a short or a clean series has one too.
"""

from math import lgamma, log, pi
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from mewls._automatic.model.series import FARTHEST
from mewls._automatic.model.terms import Smoothed
from mewls._automatic.verdict.moves import CALM, FIRST_SIZE, SHORT_RUN, Prior
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.quick import median, runs, sampled_median

# Faults.
PRIOR_FAULTS = 1.5  # imagined in every series
FIRST_FAULT_RATE = 0.04  # the most that a running median may suggest, since it also drops the tops of peaks
ONE_SIDED_RATE = 0.1  # the least, if the caller names the side of the faults and so says that there are some
PRIOR_CASES = 10.0  # imagined for each rate that follows an event: of a second fault, of a change of regime
AGAIN, PERSISTENCE = 0.12, 0.15  # in those, the chance that a fault is followed by a new one, or goes on
LONGEST_RUN = 0.05  # of the rows; two level shifts that cancel later than this are real
PULSES = 4  # so many long runs of one height are real; one more if the runs are so few that chance may do it
NEARBY_ROWS = 61  # half of the rate of faults is that in so many rows, since they come in patches
ECHO_ROWS, ECHO_SHARE, ECHO_DISTANCE = 8, 0.4, 6.0  # so many faults, and such a share, at one offset so far
SIZES = 30  # in the table of offsets
# Regimes. Each rough one bends 8 times as sharply as the one before.
BENDS = np.append(0.0, 64.0 ** np.arange(-3, 8))
NOTICEABLE = 100.0  # a regime is left out unless it bends this much within the reach of the calm curve
PRIOR_EVENTS = 0.5  # rough stretches imagined in every series
ROUGH_RATES = 0.001, 0.015  # more rough stretches for each row, if the series is smooth and if it wanders
PRIOR_ROWS = 300  # the most for which they are imagined; a longer series shows its own rate
JUMPS_PER_ROUGH = 0.25
STAY, NEXT, FARTHER = 0.5, 0.15, 0.3  # chances: to keep a regime, to go to the next or calm, a factor beyond
# Good rows: the degrees of freedom tried for their Student t errors, and the log-likelihood each must earn.
TAILS, TAIL_PRICES = np.array([4.0, 6, 10, 20, 60]), np.array([9.0, 6, 3, 0, 0])
BEAM = 15.0  # how far an explanation may fall behind the best, in log-likelihood
RESTART = -15.0  # the log chance of a jump of a thin curve, by which a search that has lost it starts again


class Counts(NamedTuple):
    """What an explanation expects of the rows that it has seen."""

    fault: Floats  # the probability of each row to be one
    same_offset: Floats  # and to be one with the offset of the row before
    switches: Floats  # how often one of `BENDS`, or after those a jump, follows another
    has_pulses: bool = False  # whether long runs at one offset have been found to recur


def first_counts(is_fault: Floats, offsets: Floats, is_trusted: bool) -> Counts:
    """From a guess at the faults, and the `offsets` in deviations from the curve fitted without them."""
    m, fault = len(is_fault), is_fault * (abs(offsets) > (2 if is_trusted else 4))
    switches = np.zeros((len(BENDS) + 1, len(BENDS) + 1))
    switches[CALM, CALM] = m
    if not is_trusted:
        fault *= min((FIRST_FAULT_RATE * m + 2) / max(fault.sum(), 1), 1)
    return Counts(fault, np.zeros(m), switches)


def without_pulses(counts: Counts, residuals: Floats) -> Counts:
    """`counts` with the long runs of faults as pairs of jumps, if most have a height that few others have.

    Those are no faults but a second state of the signal: a heater that is on, a planet in transit.
    """
    start, stop = runs(counts.fault > 0.5).T
    is_long = stop - start > SHORT_RUN
    if (long_runs := np.count_nonzero(is_long)) < (1 if counts.has_pulses else PULSES):
        return counts
    heights = residuals[(start + stop) // 2]
    usual = median(heights[is_long])
    is_alike = abs(heights - usual) < abs(usual) / 8
    pulses = np.count_nonzero(is_alike & is_long)
    fewest = PULSES + (np.count_nonzero(stop - start > 1) < 2 * PULSES)
    if not counts.has_pulses and pulses < max(fewest, long_runs / 2, np.count_nonzero(is_alike) / 2):
        return counts
    is_fault, switches = np.ones(len(residuals), bool), counts.switches.copy()
    for first, after in zip(start[is_long], stop[is_long], strict=True):
        is_fault[first:after] = False
    switches[CALM, -1] += 2 * long_runs
    return Counts(counts.fault * is_fault, counts.same_offset * is_fault, switches, has_pulses=True)


def at_one_offset(residuals: Floats) -> Mask:
    """Which outliers are an echo: many at one offset. `residuals` (s, outliers) are in deviations."""
    (s, count), residuals = residuals.shape, residuals.clip(-FARTHEST, FARTHEST)
    if count >= ECHO_ROWS:
        some = residuals[:, :: count // 200 + 1]
        is_near = ((some[:, :, None] - some[:, None, :]) ** 2).sum(axis=0) < 4 * s
        centre = some[:, is_near[np.argmax(is_near.sum(axis=1))]].mean(axis=1)
        members = ((residuals - centre[:, None]) ** 2).sum(axis=0) < (2 + s**0.5) ** 2
        if members.mean() > ECHO_SHARE and np.linalg.norm(centre) > ECHO_DISTANCE:
            return members
    return np.zeros(count, bool)


def learn(
    fit: Smoothed, rows: Ints | slice, counts: Counts, offsets: Floats, sharpest: float, side: int
) -> tuple[Prior, Ints]:
    """The prior, and the places in `Counts.switches` of its regimes.

    `sharpest` is the largest change between rows; like the `offsets`, it is in deviations.
    """
    m, new = len(offsets), counts.fault - counts.same_offset
    after_fault = np.concatenate(([0.0], counts.fault[:-1]))
    cases = new.sum() + PRIOR_CASES
    reach = m / max(fit.leverage.sum(), 1.0)  # the rows to a degree of freedom
    is_useful = (BENDS * reach**4 > NOTICEABLE) & (BENDS[2] / BENDS[1] * (1 + sharpest**2) > BENDS)
    if not fit.series.is_noise_known and sampled_median(fit.series.floor / fit.noise) > 0.5:
        is_useful &= BENDS > 1  # gentler bends would only follow the stairs that rounding makes
    faults = fit.residuals[rows][counts.fault > 0.5]
    is_echo = at_one_offset(faults[None] / sampled_median(fit.residual_variance) ** 0.5)
    echo_share = min(float(is_echo.mean()), 0.9) if is_echo.any() else 0.0
    regimes = np.concatenate(([CALM], is_useful.nonzero()[0], [len(BENDS)]))
    tails = (
        float(TAILS[-1]) if side else _tails(fit)
    )  # with a side, a heavy tail is what the caller calls faults
    prior = Prior(
        bends=BENDS[regimes[:-1]],
        switches=_switches(counts.switches[regimes[:, None], regimes], m, fit.terms.wanders),
        sizes=_sizes(offsets, new, side),
        fault=np.maximum(
            _fault_rates(counts.fault, new * (1 - after_fault), max(echo_share, 0.5)),
            ONE_SIDED_RATE * abs(side),
        ),
        echo=float(faults[is_echo].mean()) if echo_share else 0.0,
        echo_share=echo_share,
        clutter=np.empty(0),
        again=min((new @ after_fault + PRIOR_CASES * AGAIN) / cases, 0.9),
        persistence=min((counts.same_offset[1:] @ new[:-1] + PRIOR_CASES * PERSISTENCE) / cases, 0.9),
        longest=SHORT_RUN if counts.has_pulses else max(int(LONGEST_RUN * m), SHORT_RUN),
        tails=tails,
        width=float(_width(tails)),
        log_peak=_log_peak(tails),
        beam=BEAM,
        usual=sampled_median(fit.innovation_variance / fit.residual_variance),
    )
    return prior, regimes


def in_clutter(share: float, density: Floats, beam: float = BEAM) -> tuple[Prior, Ints]:
    """`learn` for a smooth curve in Gaussian noise, and a `share` of faults with this log `density`."""
    prior = Prior(
        bends=BENDS[:1].copy(),
        switches=np.array([[0.0, RESTART], [0.0, RESTART]]),
        sizes=np.zeros((2, 2)),
        fault=np.full(len(density), min(max(share, 0.01), 0.95)),
        echo=0.0,
        echo_share=0.0,
        clutter=density,
        again=0.0,
        persistence=0.0,
        longest=0,
        tails=float(TAILS[-1]),
        width=1.0,
        log_peak=_log_peak(TAILS[-1]),
        beam=beam,
        usual=0.0,
    )
    return prior, np.array([CALM, len(BENDS)])


def _fault_rates(fault: Floats, onsets: Floats, locality: float) -> Floats:
    """For each row, the chance that a fault starts there after a good row."""
    m = len(fault)
    rate = (onsets.sum() + PRIOR_FAULTS) / (m - fault.sum() + 2)
    if m < 3 * NEARBY_ROWS:
        return np.full(m, min(rate, 0.9))
    # A row cannot vouch for itself, nor can the rows beside it; and one more fault makes no patch.
    others = NEARBY_ROWS * uniform_filter1d(onsets, NEARBY_ROWS) - np.convolve(onsets, np.ones(3), "same")
    nearby = np.maximum(others - 1, 0) / (NEARBY_ROWS * (1 - uniform_filter1d(fault, NEARBY_ROWS)) + 1)
    return np.minimum(locality * nearby + (1 - locality) * rate, 0.9)


def _sizes(offsets: Floats, chances: Floats, side: int) -> Floats:
    """`Prior.sizes`: a smoothed histogram of the faults' offsets, and some imagined ones of all sizes."""
    rows, places = (chances > 0.01).nonzero()[0], np.arange(SIZES)
    offsets, place = offsets[rows], np.log2(offsets[rows] ** 2 + 1e-300) - FIRST_SIZE
    chances = chances[rows] * np.clip(place + 2, 0, 1)  # the smallest cannot be told from noise
    kernel = np.exp(-((place.clip(0, SIZES - 1)[:, None] - places) ** 2))
    counts = np.array([chances * (offsets < 0), chances * (offsets > 0)]) @ (
        kernel / kernel.sum(axis=1)[:, None]
    )
    imagined, shape = 2 * PRIOR_FAULTS + counts.sum() / 10, 1 / (1 + places / 9) ** 2
    total = counts.sum() + imagined
    counts = 0.8 * counts + 0.2 * counts[::-1] + imagined * shape / shape.sum() / 2
    counts[:, 0] /= 2**0.5  # the first size also holds the smaller ones
    if side:
        counts = np.where(np.array([[-1], [1]]) == side, counts.sum(axis=0), 1e-30)
    return np.log(counts / total / (log(2) / 2))


def _switches(seen: Floats, m: int, wanders: bool) -> Floats:
    """`Prior.switches`, from the switches `seen` between the same regimes."""
    rough = len(seen) - 2
    apart = abs(np.arange(rough + 1)[:, None] - np.arange(rough + 1))
    imagined = np.where(apart == 0, STAY, NEXT * FARTHER ** (apart - 1.0))
    imagined[:, CALM] = NEXT
    imagined *= PRIOR_CASES / imagined.sum(axis=1, keepdims=True)
    onsets = PRIOR_EVENTS + ROUGH_RATES[wanders] * min(m, PRIOR_ROWS)
    imagined[CALM], imagined[CALM, CALM] = onsets / max(rough, 1), 1.0
    counts = (seen + seen.T)[:-1, :-1] / 2  # the same whichever way time runs
    counts[CALM, 1:] = (counts[CALM, 1:] + counts[CALM, 1:].sum() / max(rough, 1)) / 2
    counts += imagined

    # A jump cannot vouch for itself, or a fault at an end would always pass for one.
    jump = min((max(seen[:, -1].sum() - 1, 0) + JUMPS_PER_ROUGH * onsets) / m, 0.2)
    chances = np.empty(seen.shape)
    chances[:-1, :-1] = (1 - jump) * counts / counts.sum(axis=1, keepdims=True)
    chances[-1], chances[-1, CALM] = FARTHER / max(rough, 1), 1 - FARTHER  # a jump may take time to settle
    chances[:, -1] = jump
    return np.log(chances)


def _tails(fit: Smoothed) -> float:
    """The degrees of freedom of the good rows' errors, averaged over `TAILS` by their likelihood."""
    squares = fit.surprises[fit.weights * fit.series.counts > 0]
    squares, widths = squares[:: len(squares) // 5000 + 1], _width(TAILS)
    excess = np.log1p(squares / (TAILS * widths)[:, None]).sum(axis=1)
    scores = len(squares) * (_LOG_PEAKS - np.log(widths) / 2) - (TAILS + 1) / 2 * excess - TAIL_PRICES
    shares = np.exp(scores - scores.max())
    return float(shares.sum() / (shares @ (1 / TAILS)))


def _width(tails: Floats | float) -> Floats:
    """The squared scale of the Student t that is nearest to a unit Gaussian."""
    return np.subtract(1, 1.4 / tails)


def _log_peak(tails: float) -> float:
    return lgamma((tails + 1) / 2) - lgamma(tails / 2) - log(pi * tails) / 2


_LOG_PEAKS = np.array([_log_peak(tails) for tails in TAILS])
