"""The statuses that are settled before the fit, and their place in its verdict."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mewls._inputs.data import Data
from mewls._inputs.rules import Rules
from mewls._inputs.settings import Settings
from mewls._inputs.status import Codes, Status, any_in_channel
from mewls._screening.fill_codes import find_dropouts, find_fill_codes, find_recurring
from mewls._screening.runs import Runs
from mewls._screening.stuck import catches_up, find_lasting, find_stuck
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.errors import InputError

MANY_ROWS = 100_000
FEWEST_LEFT = 6  # readings; nothing is screened unasked if fewer would remain


@dataclass(frozen=True, eq=False)
class Screening:
    """Each array has a row for each reading and a column for each channel."""

    codes: Codes  # GOOD where the fit is to decide
    is_flagged: Mask  # rejected, invalid, or stuck for longer than the caller allows

    @classmethod
    def empty(cls, rows: int, channels: int) -> "Screening":
        return cls(np.zeros((rows, channels), np.uint8), np.zeros((rows, channels), bool))

    @property
    def is_kept(self) -> Mask:
        return np.asarray(self.codes == Status.KEPT)

    @property
    def is_removed(self) -> Mask:
        """The readings that tell the fit nothing."""
        return np.asarray((self.codes != Status.GOOD) & (self.codes != Status.KEPT))

    def __getitem__(self, rows: slice | Ints) -> "Screening":
        return Screening(self.codes[rows], self.is_flagged[rows])

    def applied(self, data: Data) -> Data:
        """`data` as the solver is to see them: removed readings are missing, and kept ones are marked."""
        y = np.where(self.is_removed, np.nan, data.columns).reshape(data.y.shape)
        return replace(data, y=y, kept=self.is_kept if self.is_kept.any() else None)

    def overrule(self, status: Codes, outliers: Mask, weights: Floats) -> None:
        """Put what is settled into the arrays of a fit's verdict."""
        is_settled = self.codes != Status.GOOD
        status[is_settled], outliers[is_settled] = self.codes[is_settled], self.is_flagged[is_settled]
        weights[self.is_removed] = 0.0

    def summary(self) -> str:
        """Such as "12 invalid and 3 stuck"."""
        removed = Status.REJECTED, Status.INVALID, Status.STUCK
        counts = {status.name.lower(): np.count_nonzero(self.codes == status) for status in removed}
        return " and ".join(f"{count:,} {word}" for word, count in counts.items() if count)


class _Faults(NamedTuple):
    """What the values of one component show, row by row."""

    is_code: Mask
    is_stuck: Mask
    is_left_behind: Mask  # stuck, and the readings jump when the run ends
    is_lasting: Mask  # in a run that lasts as long as `stuck=`


def screen(
    x: Floats,
    y: Floats,
    prior: Floats | None,
    settings: Settings,
    channels: int,
    frozen: Mask | None = None,
    unasked: bool = True,
) -> Screening | None:
    """Screen `y` (m, s) by the caller's rules, and if `unasked` for fill codes and stuck runs.

    A decision outranks `invalid`, which outranks `stuck`. `frozen` (m,) marks rows known to be stuck.
    Returns None if every reading is left to the fit.
    """
    rules, screening = settings.rules, Screening.empty(len(x), channels)
    if rules.valid is not None:
        is_outside = any_in_channel((y < rules.valid[0]) | (y > rules.valid[1]), channels)
        _mark(screening, is_outside, Status.INVALID, is_flagged=True)
    is_kept, is_rejected = _decisions(rules, x, y, channels)
    # With a stop the caller has said how much is wrong, and the published method screens nothing.
    unasked = unasked and not settings.has_stop
    if unasked or rules.stuck is not None:
        periods = np.full(y.shape[1], np.nan) if settings.wrap is None else settings.wrap
        for channel, values in enumerate(np.hsplit(y, channels)):
            is_open = ~np.isnan(values).any(axis=1) & ~screening.is_flagged[:, channel]
            is_open &= True if prior is None else prior > 0
            is_open &= True if is_rejected is None else ~is_rejected[:, channel]
            column = Screening(screening.codes[:, channel], screening.is_flagged[:, channel])
            if rules.stuck is None and _is_spared_sorting(x, values, is_open, settings.side):
                continue
            order = _in_order(x, values, is_open)
            _screen_values(column, x, values, np.split(periods, channels)[channel], order, settings, unasked)
    if frozen is not None and unasked:
        is_used = frozen if prior is None else frozen & (prior > 0)
        _mark(screening, is_used[:, None] & (screening.codes == Status.GOOD), Status.STUCK, is_flagged=False)
    if is_rejected is not None:
        _mark(screening, is_rejected, Status.REJECTED, is_flagged=True)
    if is_kept is not None:
        _mark(screening, is_kept, Status.KEPT, is_flagged=False)
    return screening if screening.codes.any() else None


def _mark(screening: Screening, where: Mask | Ints, status: Status, is_flagged: bool) -> None:
    screening.codes[where], screening.is_flagged[where] = status, is_flagged


def _decisions(rules: Rules, x: Floats, y: Floats, channels: int) -> tuple[Mask | None, Mask | None]:
    """The kept readings and the rejected ones. A row with no value stays missing."""
    if rules.keep is None and rules.reject is None:
        return None, None
    has_value = any_in_channel(~np.isnan(y), channels)
    is_kept, is_rejected = (
        None if selection is None else selection.of_rows(x, channels) & has_value
        for selection in (rules.keep, rules.reject)
    )
    if is_kept is not None and is_rejected is not None and (is_both := is_kept & is_rejected).any():
        others = f" (and {count - 1:,} more)" if (count := np.count_nonzero(is_both)) > 1 else ""
        position = np.argwhere(is_both)[0, 0]
        raise InputError(f"keep and reject both name the row at position {position}{others}; choose one")
    return is_kept, is_rejected


def _is_spared_sorting(x: Floats, values: Floats, is_open: Mask, side: int) -> bool:
    """Whether very many rows are out of order, and their values alone show that there is nothing to find."""
    if len(x) < MANY_ROWS or np.all(x[1:] > x[:-1]):
        return False
    for y in (values if is_open.all() else values[is_open]).T:
        ordered = np.sort(y)
        with np.errstate(all="ignore"):
            if np.any(ordered[2:] == ordered[:-2]) or find_fill_codes(ordered, ordered, side).any():
                return False
    return True


def _in_order(x: Floats, values: Floats, is_open: Mask) -> Ints | slice:
    """The open rows by `x`, in an order that does not depend on the one that they came in."""
    if np.all(x[1:] > x[:-1]):
        return slice(None) if is_open.all() else np.flatnonzero(is_open)
    rows = np.flatnonzero(is_open)
    rows = rows[np.argsort(x[rows])]
    if np.any(np.diff(x[rows]) == 0):
        rows = rows[np.lexsort([*values[rows].T, x[rows]])]
    return rows


def _screen_values(
    column: Screening,
    x: Floats,
    values: Floats,
    periods: Floats,
    order: Ints | slice,
    settings: Settings,
    unasked: bool,
) -> None:
    """Mark the fill codes and stuck runs of one channel, among the rows in `order`."""
    x, components = x[order], values[order].T
    if len(x) < 2:
        return
    with np.errstate(all="ignore"):  # a code may be the largest float
        found = [
            _faults(x, y, period, settings, unasked) for y, period in zip(components, periods, strict=True)
        ]
    is_code = np.logical_or.reduce([faults.is_code for faults in found])
    is_lasting = np.logical_or.reduce([faults.is_lasting for faults in found])
    is_stuck = found[0].is_stuck
    if len(found) > 1:
        # One component may rest while the others move, and a whole track may stop and go on from there.
        is_stuck = np.logical_and.reduce([faults.is_stuck for faults in found])
        is_stuck &= np.logical_or.reduce([faults.is_left_behind for faults in found])
    if len(x) - np.count_nonzero(is_code | is_stuck) < FEWEST_LEFT:
        is_code = is_stuck = np.zeros(len(x), bool)
    marks = (is_stuck, Status.STUCK, False), (is_lasting, Status.STUCK, True), (is_code, Status.INVALID, True)
    for is_found, status, is_flagged in marks:
        if is_found.any():
            _mark(column, np.arange(len(column.codes))[order][is_found], status, is_flagged)


def _faults(x: Floats, y: Floats, period: float, settings: Settings, unasked: bool) -> _Faults:
    """Those of one sorted component. `period` is NaN unless its values wrap."""
    faults = _Faults(*np.zeros((4, len(y)), bool))
    if unasked:
        faults.is_code[:] = find_fill_codes(x, y, settings.side)
        if not np.isnan(period):
            faults.is_code[abs(y) <= period] = False
    rest = np.flatnonzero(~faults.is_code) if faults.is_code.any() else slice(None)
    x, y = x[rest], y[rest]
    is_repeat = y[1:] == y[:-1]
    if settings.rules.stuck is not None and is_repeat.any():
        faults.is_lasting[rest] = find_lasting(Runs.of(x, y), x, settings.rules.stuck)
    if unasked and np.any(is_repeat[1:] & is_repeat[:-1]):
        runs = Runs.of(x, y)
        if len(stuck_runs := find_stuck(runs)):
            faults.is_stuck[rest] = runs.rows(stuck_runs)
            faults.is_left_behind[rest] = runs.rows(stuck_runs[catches_up(runs, stuck_runs)])
        codes = [find(runs, stuck_runs, settings.side) for find in (find_dropouts, find_recurring)]
        if np.isnan(period) and any(map(len, codes)):
            faults.is_code[rest] = runs.rows(np.concatenate(codes))
    return faults
