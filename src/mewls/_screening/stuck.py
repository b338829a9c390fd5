"""Stuck sensors: runs of one value that the noise and the movement around them make incredible.

The readings around a run give the number of repeats to expect of a live sensor. A calm spell can raise that
number by any factor, but a large factor is unlikely: its chance falls as a power. A run is stuck when even
the likeliest calm spell leaves it too improbable for a series of this length.
"""

import numpy as np

from mewls._screening.runs import NEIGHBOURS, Runs, row_medians
from mewls._support.arrays import Floats, Ints, Mask

MIN_LENGTH = 5  # readings in a stuck run
MIN_RUNS = 8  # changes of value, without which nothing is known of the live sensor
CALM_POWERS = 2.0, 8.0  # a spell c times calmer than its surroundings has the chance c ** -power
MIN_SURPRISE = 3.0  # minus the log of the chance of one such run in the whole series
MIN_LENGTH_RATIO = 2.5  # a stuck run's length over the mean of its neighbours', as a quick first test
MIN_TURNS, MIN_NOISY_LEVELS = 0.35, 3  # of the steps reverse, among so many values, where noise is evident
CALM_STEP = 2.0  # the usual step counts as at most so many times the larger step at the ends of a run
RECURRING = 4.0  # a run this many times longer than the third longest of its kind is not one of them
LIMIT_SHARE = 0.02  # of the other readings may lie beyond a floor or a ceiling, as spikes do
APPROACH = 1.5, 2.5  # usual steps onto a limit: for very many visits, and more for a single one
SMOOTH = 0.02  # usual steps; the third differences of a signal with no noise are smaller
MAX_CORNERS = 3  # larger ones, near a plateau
ROUNDING = 2e-7  # relative; that of 32-bit floats
MIN_JUMP = 3.0  # usual steps; less is an ordinary move
CATCH_UP = 6.0  # usual steps, and more after a long run, that show the sensor to have missed something
ONE_WAY = 0.95  # of the steps go the same way in a running total
IDLE_SHARE, IDLE_JUMP = 0.25, 20.0  # of the record in one run of zeros, and usual steps from it to the rest
OUTAGE = 6.0  # usual steps of x; across a longer one, nobody knows whether the value was held


def find_stuck(runs: Runs) -> Ints:
    """The runs in which a sensor is evidently stuck."""
    chosen = _unusually_long(runs)
    if len(chosen):
        chosen = chosen[_surprise(runs, chosen) > MIN_SURPRISE + np.log(len(runs))]
    if len(chosen):
        is_natural = _is_rounded(runs, chosen) | _is_plateau(runs, chosen) | _is_idle(runs, chosen)
        chosen = chosen[~is_natural]
        chosen = chosen[~_is_at_rest(runs, chosen)]
        if max(np.mean(runs.steps[1:-1] > 0), np.mean(runs.steps[1:-1] < 0)) > ONE_WAY:
            chosen = chosen[catches_up(runs, chosen)]  # a meter's total stands still while nothing is used
    return chosen


def catches_up(runs: Runs, chosen: Ints) -> Mask:
    """Whether the readings after each run are far from its value, and do not just go on from it."""
    following = row_medians(runs.around(runs.values, chosen, reach=3)[:, 3:])
    steps = abs(following - runs.values[chosen]) / runs.usual_step(chosen)
    return np.asarray(steps > CATCH_UP + np.sqrt(runs.lengths[chosen]))


def find_lasting(runs: Runs, x: Floats, duration: float) -> Mask:
    """The rows in runs that last at least `duration`, from their first reading to their last."""
    steps = np.diff(x)
    if not steps.any():
        return np.zeros(len(x), bool)
    usual = np.median(steps[steps > 0])
    skipped = np.concatenate(([0.0], np.cumsum(np.where(steps > OUTAGE * usual, steps - usual, 0.0))))
    first, last = runs.edges[:-1], runs.edges[1:] - 1
    lasted = (x[last] - x[first]) - (skipped[last] - skipped[first])
    return runs.rows(np.flatnonzero(lasted >= duration * (1 - 1e-9)))


def _unusually_long(runs: Runs) -> Ints:
    if len(runs) <= MIN_RUNS:
        return np.empty(0, np.int64)
    chosen = np.flatnonzero(runs.lengths >= MIN_LENGTH)
    nearest = runs.around(runs.lengths, chosen, reach=2)
    return chosen[runs.lengths[chosen] >= MIN_LENGTH_RATIO * np.fmin.reduce(nearest, axis=1)]


def _surprise(runs: Runs, chosen: Ints) -> Floats:
    """Minus the log of the chance that a live sensor repeats itself as often as each chosen run does."""
    resolution, usual_step = _resolution(runs, chosen), runs.usual_step(chosen)
    ends = abs(runs.steps[[chosen, chosen + 1]])
    jump = np.where(np.isnan(ends), usual_step, ends).max(axis=0)
    # A stuck sensor has to catch up. One that comes and goes by a single digit may have met a calm spell.
    power = np.minimum(CALM_POWERS[0] - 1 + jump / resolution, CALM_POWERS[1]).clip(min=CALM_POWERS[0])
    power[_is_noisy(runs, chosen)] = CALM_POWERS[1]
    by_rounding = np.clip(resolution / np.minimum(usual_step, CALM_STEP * jump), 1e-3, 1.0)
    repeats, expected = runs.lengths[chosen] - 1.0, _repeats_nearby(runs, chosen) + by_rounding
    # Repeats are geometric, with the mean `calm`. This is the mean that explains the run at least cost.
    calm = np.maximum(repeats / power - 1, expected)
    return power * np.log(calm / expected) + repeats * np.log1p(1 / calm)


def _is_noisy(runs: Runs, chosen: Ints) -> Mask:
    """Whether the readings on both sides of each run keep turning, by more than rounding explains."""
    is_noisy = np.ones(len(chosen), bool)
    for values in np.hsplit(runs.around(runs.values, chosen), 2):
        steps = np.sign(np.diff(values, axis=1))
        turns = np.mean(steps[:, 1:] * steps[:, :-1] < 0, axis=1)
        levels = 1 + np.count_nonzero(np.diff(np.sort(values, axis=1), axis=1) > 0, axis=1)
        is_noisy &= (turns >= MIN_TURNS) & (levels >= MIN_NOISY_LEVELS)
    return is_noisy & (row_medians(runs.around(runs.lengths, chosen)) <= 2)


def _repeats_nearby(runs: Runs, chosen: Ints) -> Floats:
    repeats = runs.around(runs.lengths, chosen) - 1
    nearest = repeats[:, NEIGHBOURS - 2 : NEIGHBOURS + 2]
    # The longest neighbour may be stuck too.
    wide = (np.nansum(repeats, axis=1) - np.nanmax(repeats, axis=1)) / (np.sum(repeats >= 0, axis=1) - 1)
    return np.maximum(wide, row_medians(nearest))


def _resolution(runs: Runs, chosen: Ints) -> Floats:
    """The finest difference around each chosen run, between values or between steps."""
    values = runs.around(runs.values, chosen)
    rounding = ROUNDING * np.nanmax(abs(values), axis=1, keepdims=True)
    gaps = np.hstack(
        [np.diff(np.sort(table, axis=1), axis=1) for table in (values, runs.steps_around(chosen))]
    )
    return np.min(gaps, axis=1, where=gaps > rounding, initial=np.inf)


def _is_rounded(runs: Runs, chosen: Ints) -> Mask:
    """Whether each run comes and goes by a single digit, in a series with other runs of like length."""
    jump = np.fmax(abs(runs.steps[chosen]), abs(runs.steps[chosen + 1]))
    third_longest = np.partition(runs.lengths, -3)[-3]
    return (jump < 1.5 * _resolution(runs, chosen)) & (runs.lengths[chosen] <= RECURRING * third_longest)


def _is_idle(runs: Runs, chosen: Ints) -> Mask:
    """Whether each run is the zero before or after some activity, which is not far from zero itself."""
    is_at_end = (chosen == 0) | (chosen == len(runs) - 1)
    is_long = runs.lengths[chosen] >= IDLE_SHARE * runs.lengths.sum()
    jump = np.fmax(abs(runs.steps[chosen]), abs(runs.steps[chosen + 1]))
    return (runs.values[chosen] == 0) & (is_at_end | is_long) & (jump < IDLE_JUMP * runs.usual_step(chosen))


def _is_plateau(runs: Runs, chosen: Ints) -> Mask:
    """Whether a signal with no noise at all comes to rest, as a computed one may."""
    usual_step = runs.usual_step(chosen)
    roughness = abs(np.diff(runs.steps_around(chosen), 2, axis=1)) / usual_step[:, None]
    is_smooth = np.sum(roughness > SMOOTH, axis=1) <= MAX_CORNERS
    is_straight = np.sum(roughness > 1e-9, axis=1) <= MAX_CORNERS
    jump = np.maximum(abs(runs.steps[chosen]), abs(runs.steps[chosen + 1]))  # NaN at an end of the series
    is_continuous = jump < MIN_JUMP * np.nanmax(abs(runs.steps_around(chosen, reach=1)), axis=1)
    is_rounded = np.isin(runs.around(runs.lengths, chosen), (2, 3)).any(axis=1)
    return (is_straight | (is_smooth & is_continuous)) & ~is_rounded


def _is_at_rest(runs: Runs, chosen: Ints) -> Mask:
    """Whether each run is a state of the system, or at a floor or a ceiling that the signal runs into."""
    is_at_rest = np.zeros(len(chosen), bool)
    for value in np.unique(runs.values[chosen]):
        at_value = runs.values[chosen] == value
        below, above = np.count_nonzero(runs.values < value), np.count_nonzero(runs.values > value)
        if min(below, above) <= LIMIT_SHARE * (below + above):
            is_at_rest[at_value] = runs.is_state(value) or _is_run_into(runs, value, bool(below > above))
        elif runs.is_state(value):
            third_longest = np.sort(runs.lengths[runs.values == value])[-3]
            is_at_rest[at_value] = runs.lengths[chosen[at_value]] <= RECURRING * third_longest
    return is_at_rest


def _is_run_into(runs: Runs, value: float, is_ceiling: bool) -> bool:
    """Whether the signal comes to the limit `value` from inside, by its ordinary steps."""
    visits = np.flatnonzero(runs.values == value)
    beyond = (runs.values - value) * (1 if is_ceiling else -1)
    if np.any((beyond > 0) & (beyond < MIN_JUMP * np.median(runs.usual_step(visits)))):
        return False  # spikes may pass a limit, but ordinary readings cannot
    onto_limit = np.column_stack([runs.steps[visits], runs.steps[visits + 1]])
    neighbours_inside = onto_limit * [1, -1] * (1 if is_ceiling else -1) > 0
    if np.count_nonzero(neighbours_inside) < 0.75 * np.count_nonzero(~np.isnan(onto_limit)):
        return False
    usual = np.fmax(runs.usual_step(visits)[:, None], abs(runs.steps_around(visits, reach=1)))
    approach = np.nanmedian(abs(onto_limit) / usual)
    return bool(approach <= APPROACH[0] + APPROACH[1] / len(visits))
