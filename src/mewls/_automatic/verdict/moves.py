"""The ways to explain one more row, and the probability of each, for use in compiled loops.

The row is good, or a fault with a new offset from the curve, or a fault with the offset of the row before.
Meanwhile the curve is in one of several regimes: calm, bending ever more sharply, or jumping.
"""

from math import exp, log, nan, pi, sqrt
from typing import Any, NamedTuple

from mewls._automatic.verdict import filters
from mewls._automatic.verdict.filters import DRIFT, LAST_JUMP, OFFSET, OFFSET_VARIANCE, SINCE_JUMP
from mewls._support.arrays import Floats
from mewls._support.jit import inlined
from mewls._support.quick import quick_log

GOOD, SAME_OFFSET, NEW_OFFSET = range(3)
CALM = 0  # the first regime; the last is the jump
FIRST_SIZE = 5  # the table of offsets starts at a squared size of 2 to this power, and doubles it

CLEAR, CLEAR_OF_DRIFT = 7.0, 3.0  # an offset lasts if it is this many deviations of a row, and of the drift
ENDING = 0.5  # an offset that has lasted n rows ends with this chance over n + 1, so any length is credible
LEAST_JUMP = 3.0  # deviations
JUMP_SCALES = 16.0  # the range of the logarithm of a jump's size, for both signs together
SHORT_RUN = 4  # rows; a level that lasts no longer may always be a fault
UNCONFIRMED = 0.01  # on the chance of a jump to a level that lasts no longer
ROUGH_START = 10.0  # a record may begin at any row of a rough stretch, which has about so many
RAMP = 0.3  # the chance that a jump goes on in the same direction
# Squared deviations of a row, below which it is not worth trying a rough regime, or a fault.
LEAST_TURN, LEAST_FAULT = 4.5, 5.0


class Prior(NamedTuple):
    """What weighs the explanations of a series. Sizes are in the usual deviations of a deletion residual."""

    bends: Floats  # for each regime but the jump, the variance that the slope gains in a step
    switches: Floats  # (regimes, regimes): the log chance of going from one to another
    sizes: Floats  # (2, sizes): the log density of log |offset|, below and above the curve
    fault: Floats  # for each row, the chance that a fault starts there
    echo: float  # an offset that many faults share, in the units of the values
    echo_share: float  # of the faults
    clutter: Floats  # for each row the log density of a fault that ignores the curve; empty to use `sizes`
    again: float  # the least such chance just after a fault
    persistence: float  # the chance that a fault keeps its offset for a second row
    longest: int  # the most rows that it may keep it for
    tails: float  # the degrees of freedom of the good rows' Student t errors
    width: float  # their squared scale, over the filter's variance
    log_peak: float  # their density at 0
    beam: float  # how far an explanation may fall behind the best, in log-likelihood
    usual: float  # the usual variance of a prediction from earlier rows


class Row(NamedTuple):
    value: float
    noise: float  # variance
    unit: float  # the usual variance of a deletion residual
    step: float  # since the row before; negative at a fresh start
    number: int


@inlined
def _student(error: float, variance: float, prior: Prior) -> float:
    variance *= prior.width
    excess = quick_log(1 + error * error / (prior.tails * variance))
    return prior.log_peak - (quick_log(variance) + (prior.tails + 1) * excess) / 2


@inlined
def _jump_density(error: float, variance: float) -> float:
    return -quick_log(JUMP_SCALES**2 * (error * error + LEAST_JUMP**2 * variance)) / 2


@inlined
def _like_density(offset: float, variance: float, last: float) -> float:
    """Of an offset whose logarithm has a unit Cauchy distance from that of the `last`."""
    square = offset * offset + LEAST_JUMP**2 * variance
    return 1 / (pi * sqrt(square) * (1 + quick_log(square / (last * last + variance)) ** 2 / 4))


@inlined
def _offset_density(offset: float, variance: float, unit: float, prior: Prior) -> float:
    """The log density of an offset that is known to within this `variance`. It is flat near 0."""
    sizes, place = prior.sizes, max(quick_log((offset * offset + variance) / unit) / log(2.0), FIRST_SIZE)
    within = min(place - FIRST_SIZE, sizes.shape[1] - 1.001)
    below, rest = int(within), within - int(within)
    side = int(offset > 0) if offset * offset > variance else int(sizes[1, below] > sizes[0, below])
    density = (1 - rest) * sizes[side, below] + rest * sizes[side, below + 1]
    density -= (place * log(2.0) + quick_log(unit)) / 2
    if not prior.echo_share:
        return density
    on_echo = _student(offset - prior.echo, max(variance, unit), prior)
    return max(quick_log(1 - prior.echo_share) + density, quick_log(prior.echo_share) + on_echo)


@inlined
def _fault_chances(path: Any, work: Floats, at: int, row: Row, prior: Prior) -> tuple[float, float]:
    """That the path's fault goes on at its offset; and that if not, a new one starts."""
    fault = prior.fault[row.number]
    if path["move"] == GOOD or row.step < 0 or fault == 0:
        return 0.0, fault
    run = path["run"]
    same = prior.persistence if run == 1 else 1 - ENDING / (run + 1)
    blur = CLEAR**2 * row.unit + CLEAR_OF_DRIFT**2 * work[at + DRIFT]
    clearness = ((work[at + OFFSET] ** 2 + work[at + OFFSET_VARIANCE]) / blur) ** 2
    same *= clearness / (1 + clearness) * (row.number - path["last_good"] <= prior.longest)
    return same, max(fault, prior.again)


@inlined
def _jump_chance(size: float, work: Floats, at: int, row: Row, prior: Prior) -> float:
    """Its logarithm. A level shift is real only if the new level is seen to last."""
    onward, since = size * work[at + LAST_JUMP], work[at + SINCE_JUMP]
    if onward > 0 and since == 0:
        return log(RAMP)
    is_near_end = min(row.number, len(prior.fault) - row.number) < SHORT_RUN
    is_brief = is_near_end or (onward < 0 and since < SHORT_RUN)
    return prior.switches[CALM, len(prior.bends)] + (log(UNCONFIRMED) if is_brief else 0.0)


@inlined
def _may_fail(error: float, variance: float, row: Row, prior: Prior) -> bool:
    """Whether the row is far from the prediction, or that is too vague to tell."""
    return error * error + variance >= (LEAST_FAULT + prior.usual) * row.unit


@inlined
def weigh_plain(work: Floats, at: int, row: Row, prior: Prior) -> float:
    """`weigh` after a good row in the calm regime, if another such is the only move to try; else NaN."""
    curve, variance, _ = filters.prediction(work, at)
    error, variance = row.value - curve, variance + row.noise
    if row.step < 0 or error * error > LEAST_TURN * variance or _may_fail(error, variance, row, prior):
        return nan
    return (
        quick_log(1 - prior.fault[row.number]) + prior.switches[CALM, CALM] + _student(error, variance, prior)
    )


@inlined
def weigh(path: Any, work: Floats, at: int, row: Row, prior: Prior, out: Floats) -> float:
    """Fill `out` (moves, regimes) with the log probability of the move and of the row, given the path.

    A new offset has a flat prior in the filter. It is charged a density for now, which this returns, and
    that is corrected once the next good row has told its size from the other side as well.
    """
    jump, regime = len(prior.bends), path["regime"]
    bending = row.unit * max(row.step, 0.0) ** 3 / 3  # what a unit of bend adds to the variance
    same, fault = _fault_chances(path, work, at, row, prior)
    curve, variance, cross = filters.prediction(work, at)
    error, variance = row.value - curve, variance + row.noise
    offset, offset_variance = work[at + OFFSET], work[at + OFFSET_VARIANCE]

    log_good = quick_log((1 - same) * (1 - fault))
    may_turn = error * error > LEAST_TURN * variance or regime != CALM or row.step < 0
    for target in range(jump if may_turn else 1):
        total = variance + prior.bends[target] * bending
        out[GOOD, target] = log_good + prior.switches[regime, target] + _student(error, total, prior)
        if row.step < 0 and target != CALM:
            out[GOOD, target] += log(ROUGH_START)
        if path["move"] != GOOD and not len(prior.clutter):
            left = max(offset_variance - cross * cross / total, 0.0)
            density = _offset_density(offset + cross / total * error, left, row.unit, prior)
            out[GOOD, target] += density - path["charged"]
    if error * error > LEAST_JUMP**2 * variance and row.step > 0:
        out[GOOD, jump] = (
            log_good + _jump_chance(error, work, at, row, prior) + _jump_density(error, variance)
        )

    if same > 0:
        miss, spread = error - offset, max(variance + 2 * cross + offset_variance, row.noise)
        may_turn = miss * miss > LEAST_TURN * spread or regime != CALM
        for target in range(jump if may_turn else 1):
            density = _student(miss, spread + prior.bends[target] * bending, prior)
            out[SAME_OFFSET, target] = quick_log(same) + prior.switches[regime, target] + density
        if miss * miss > LEAST_JUMP**2 * spread and row.step > 0:
            out[SAME_OFFSET, jump] = (
                quick_log(same) + prior.switches[regime, jump] + _jump_density(miss, spread)
            )

    regime = CALM if regime == jump else regime
    variance += prior.bends[regime] * bending
    if fault == 0 or not _may_fail(error, variance, row, prior):
        return 0.0
    charged = (
        prior.clutter[row.number] if len(prior.clutter) else _offset_density(error, variance, row.unit, prior)
    )
    out[NEW_OFFSET, regime] = quick_log((1 - same) * fault) + charged
    if path["move"] != GOOD and not len(
        prior.clutter
    ):  # two in three of these have about the size of the last
        alike = _like_density(error, variance, offset) * exp(-charged) if error * offset > 0 else 0.0
        out[NEW_OFFSET, regime] += quick_log((1 + 2 * alike) / 3)
    return charged
