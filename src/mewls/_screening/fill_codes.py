"""Fill codes: values such as -9999 that a logger writes when it has no reading."""

import re

import numpy as np

from mewls._screening.runs import Runs
from mewls._support.arrays import Floats, Ints, Mask

SAMPLE = 4096  # readings from which the usual range is taken
# Distances from the usual range, in its widths.
CUSTOMARY_DISTANCE = 1.0  # for a customary code that recurs
FAR, VERY_FAR = 8.0, 50.0  # for any value; below the second, a value that comes on schedule is real
MIN_COUNT, MAX_SHARE = 4, 0.7  # of the readings, at a code that is not customary
MIN_LEVELS = 8  # distinct values, without which the usual range says little
MAX_COMPANY = 0.25  # other readings as far out as a code, for each one at it
ON_SCHEDULE = 0.1  # the share by which the waits between scheduled events usually differ

MIN_DROPOUT_LENGTH, MIN_DROPOUT_JUMP = 3, 12.0  # readings, and usual steps
MAX_DROPOUT_SHARE, SHORT_DROPOUT = 0.05, 50  # of the readings, or so many; a longer run is called stuck
MIN_OUTAGES = 3  # stuck runs at one extreme value, which show it to be what the logger writes for no reading
ORDINARY_SHARE = 0.02  # of the other readings near a value, which make it no code

_NINES = re.compile(r"-?[679]?999+0*|-99|-?(888|777)[78]+")
_INTEGER_LIMITS = {2.0**bits + offset for bits in (15, 16, 31, 32) for offset in (-1, 0)}
_HUGE = 1e20  # NetCDF, GRIB and most instruments mark an overflow with more than this


def find_fill_codes(x: Floats, y: Floats, side: int) -> Mask:
    """The rows, in order of `x`, that hold one value far from all the others, with no slope up to it.

    With `side` 1 or -1, only values above or below the rest count.
    """
    is_code = np.zeros(len(y), bool)
    levels = np.unique(y[:: max(len(y) // SAMPLE, 1)])  # each counts once, however long an outage is
    if len(levels) < 2:
        return is_code
    low, high = _usual_range(levels)
    width = high - low or max(abs(low), 1.0)
    for direction, edge in ((1, high), (-1, low)):
        if side * direction < 0:
            continue
        threshold = edge + direction * CUSTOMARY_DISTANCE * width
        far_rows = np.flatnonzero(y > threshold if direction > 0 else y < threshold)
        values, counts = np.unique(y[far_rows], return_counts=True)
        is_candidate = (counts >= MIN_COUNT) | _may_be_customary(values)
        # From the outside in, so that one code is not taken for company of another.
        for value in values[is_candidate][::-direction].tolist():
            rows = far_rows[y[far_rows] == value]
            distance, half_way = abs(value - edge) / width, edge / 2 + value / 2
            if _is_customary(value):
                is_found = distance > FAR or len(rows) >= MIN_COUNT
            else:
                is_found = (
                    value != 0
                    and len(levels) >= MIN_LEVELS
                    and MIN_COUNT <= len(rows) < MAX_SHARE * len(y)
                    and distance > (VERY_FAR if _is_on_schedule(x, rows) else FAR)
                )
            if is_found:
                others = far_rows[(y[far_rows] != value) & ~is_code[far_rows]]
                company = others[direction * (y[others] - half_way) > 0]
                is_code[rows] = _stands_alone(rows, company, _is_customary(value) and distance > VERY_FAR)
    return is_code


def find_dropouts(runs: Runs, stuck_runs: Ints, side: int) -> Ints:
    """The runs of one value that the series jumps to and back from, as to 0 in a power cut."""
    into, out_of = runs.steps[:-1], runs.steps[1:]
    chosen = np.flatnonzero(runs.lengths >= MIN_DROPOUT_LENGTH)
    chosen = chosen[(np.sign(into[chosen]) == -np.sign(out_of[chosen])) & (side * into[chosen] >= 0)]
    jumps = np.minimum(abs(into[chosen]), abs(out_of[chosen]))
    is_large = jumps > MIN_DROPOUT_JUMP * np.nanmin(abs(runs.steps), initial=np.inf)  # a quick first test
    chosen, jumps = chosen[is_large], jumps[is_large]
    if len(runs) < MIN_LEVELS or not len(chosen):
        return chosen[:0]
    # A peak that is clipped at a ceiling has steep flanks; a dropout has none.
    flanks = abs(runs.steps_around(chosen, reach=1)).min(axis=1)
    is_sudden = jumps > MIN_DROPOUT_JUMP * np.fmax(runs.usual_step(chosen), flanks)
    is_short = runs.lengths[chosen] <= max(MAX_DROPOUT_SHARE * runs.lengths.sum(), SHORT_DROPOUT)
    is_minor = runs.lengths[chosen] < runs.lengths.sum() / 4
    chosen = chosen[is_sudden & ((is_short & is_minor) | (runs.values[chosen] == 0) & is_minor)]
    values = np.unique(runs.values[chosen]).tolist()
    is_state = np.isin(runs.values[chosen], [value for value in values if runs.is_state(value)])
    is_ordinary = np.isin(runs.values[chosen], [value for value in values if _is_ordinary(runs, value)])
    return chosen[~is_state & (~is_ordinary | np.isin(chosen, stuck_runs))]


def find_recurring(runs: Runs, stuck_runs: Ints, side: int) -> Ints:
    """All the runs at the lowest or highest value, if the sensor has been stuck there time and again."""
    found = [np.empty(0, np.int64)]
    for direction, extreme in (1, runs.values.max()), (-1, runs.values.min()):
        if side * direction >= 0 and np.count_nonzero(runs.values[stuck_runs] == extreme) >= MIN_OUTAGES:
            found.append(np.flatnonzero(runs.values == extreme))
    return np.concatenate(found)


def _is_ordinary(runs: Runs, value: float) -> bool:
    """Whether the series has this value elsewhere, or others like it, as it would not have a code."""
    visits = np.flatnonzero(runs.values == value)
    usual_jump = np.median(np.fmax(abs(runs.steps[visits]), abs(runs.steps[visits + 1])))
    others = np.count_nonzero(abs(runs.values - value) <= usual_jump / 2) - len(visits)
    is_gentle = np.fmin(abs(runs.steps[visits]), abs(runs.steps[visits + 1])) < 3 * runs.usual_step(visits)
    return bool(others > ORDINARY_SHARE * len(runs) or is_gentle.mean() > 0.5)


def _usual_range(levels: Floats) -> tuple[float, float]:
    """The middle four fifths of the sorted distinct values. Of a few, those that look like codes go first."""
    if len(levels) < 4 * MIN_LEVELS:
        levels = np.array([value for value in levels.tolist() if not _is_customary(value)] or levels)
    trimmed = len(levels) // 10 + (len(levels) >= MIN_LEVELS)
    return float(levels[trimmed]), float(levels[-1 - trimmed])


def _may_be_customary(values: Floats) -> Mask:
    """A quick test that spares `_is_customary` the outliers of a long series."""
    sizes = abs(values)
    leading = sizes / 10 ** np.floor(np.log10(np.maximum(sizes, 1.0)))
    is_short = abs(sizes.clip(max=_HUGE) * 1e4 % 1 - 0.5) > 0.49
    return (sizes > _HUGE) | (leading > 9.98) | ((is_short | (sizes > 999)) & (leading > 2) & (sizes >= 99))


def _is_customary(value: float) -> bool:
    """Whether loggers commonly use `value` as a code: 999, -99.9, 7999, 32767, 9.97e36 and the like."""
    if abs(value) > _HUGE or abs(value) in _INTEGER_LIMITS:
        return True
    return abs(value) >= 99 and bool(_NINES.fullmatch(f"{value:.7g}".replace(".", "")))


def _is_on_schedule(x: Floats, rows: Ints) -> bool:
    """Whether the runs that `rows` form begin at regular intervals, as a nightly job's do."""
    waits = np.diff(x[rows[np.diff(rows, prepend=-2) > 1]])
    if len(waits) < 3:
        return False
    usual = np.median(waits)
    return bool(np.mean(abs(waits - usual) <= ON_SCHEDULE * usual) > 0.7)


def _stands_alone(rows: Ints, company: Ints, is_plain: bool) -> bool:
    """Whether few other readings lie as far out as `rows`, and those do not lead up to them."""
    if is_plain:  # a customary code, very far out, needs only to be no part of a peak
        return not np.isin([rows[0] - 1, rows[-1] + 1], company).all()
    ends = np.setdiff1d(np.concatenate([rows - 1, rows + 1]), rows)
    return len(company) <= MAX_COMPANY * len(rows) and np.isin(ends, company).mean() < 0.5
