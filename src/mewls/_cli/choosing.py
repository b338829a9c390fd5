"""Which columns to fit, where the user left that out."""

import re
from dataclasses import dataclass, replace

import polars as pl

from mewls._cli.console import say
from mewls._inputs.angles import geographic
from mewls._support.errors import InputError
from mewls._tables.cells import Kind, name_key, without_unit
from mewls._tables.dates import is_packed_date
from mewls._tables.table import Table, listed

_TIME = r"t|times?|timestamp|date|datetime|epoch|year|days?|seconds|elapsed\w*|time(?:s|ms|sec)|[bhm]?jd"
_ASIDE = r"(?:\w*(?:err|error|uncertainty|sigma|quality|flag)|id|index|unnamed0)"
_CALENDAR = ("year|yyyy|yr", "month|mm|mo|mon", "day|dd|dy", "hour|hh|hr", "minute|min|mn", "second|sec|ss")
_MIN_UNIT_STEPS = 0.9  # of a counter's steps; the rest are deleted rows and restarts


@dataclass(frozen=True)
class Choice:
    """Column names. An empty `t` stands for the row number."""

    t: list[str]
    y: list[str]
    weights: str | None
    by: list[str]

    @property
    def names(self) -> list[str]:
        return [*self.t, *self.y, *self.by, *([self.weights] if self.weights else [])]


def as_named(table: Table, asked: Choice) -> Choice:
    """The table's own names for the columns asked for."""
    t, y, by = ([table.find(name) for name in names] for names in (asked.t, asked.y, asked.by))
    choice = Choice(t, y, None if asked.weights is None else table.find(asked.weights), by)
    for name in choice.names:
        if choice.names.count(name) > 1:
            raise InputError(f"column {name!r} is given twice among --t, --y, --weights and --by")
    return choice


def choose(table: Table, asked: Choice) -> Choice:
    """The table's own names for the columns asked for, and the obvious ones for the rest."""
    choice = as_named(table, asked)
    t, y, by = choice.t, choice.y, choice.by
    if not t:
        choice = replace(choice, t=choose_t(table, choice.names, has_y=bool(y)))
    if not y:
        choice = replace(choice, y=_choose_y(table, choice.names))
    if not (t and y):
        against = listed(choice.t) or "the row number"
        say(f"fitting {listed(choice.y)} against {against}; --t and --y choose others")
    if (
        not by
        and table.line_word == "point"
        and "track" in table.columns
        and table.frame["track"].n_unique() > 1
    ):
        say("the file has several tracks; --by track fits each on its own")
    return choice


def choose_t(table: Table, taken: list[str], has_y: bool) -> list[str]:
    """Dates; else a column named like time; else `x` or the first column of numbers, by their order."""
    dates, clocks, numbers = (_of_kind(table, kind, taken) for kind in ("date", "clock", "number"))
    dates = dates or [name for name in numbers if is_packed_date(table.frame[name].head(1000).cast(str))]
    if len(dates) == 2 and _has(table, dates[1], r"^\d\d?\.\d\d\.\d\d$"):  # 18.00.00 beside a date is a time
        dates, clocks = dates[:1], dates[1:]
    if len(dates) == len(clocks) == 1 and not _has(table, dates[0], r":0*[1-9]|[1-9]0?:"):
        return dates + clocks
    calendar = []
    for pattern in _CALENDAR:
        if len(found := _named(numbers, pattern)) != 1:
            break
        calendar += found
    if not dates and len(calendar) > 1:
        return calendar + (clocks if len(calendar) == 3 and len(clocks) == 1 else [])
    for found in (_named(dates, _TIME), dates, clocks, _named(numbers, _TIME)):
        if found:
            return _only(found)
    if found := _x_or_rivals(table, numbers):
        return _only(found)
    if table.line_word == "point" or len(numbers) <= (0 if has_y else 1):
        if unread := _named(_of_kind(table, "text", taken), _TIME):
            return unread[:1]  # reading it will explain what is wrong with it
        return []
    numbers = [name for name in numbers if not _is_row_label(table, name)] or numbers
    in_order = [name for name in numbers[:8] if _is_in_order(table, name)]
    if len(numbers) == 2 and not has_y:
        return _counters(table, numbers)[:1] or in_order[:1] or numbers[:1]
    if in_order[:1] == numbers[:1] or (len(numbers) == 1 and table.frame.width == len(taken) + 1):
        return numbers[:1]
    raise InputError(f"name the columns to fit with --t and --y; {table.name} has {listed(table.columns)}")


def _only(found: list[str]) -> list[str]:
    if len(found) > 1:
        raise InputError(f"name the time with --t: it may be any of {listed(found)}")
    return found


def _x_or_rivals(table: Table, numbers: list[str]) -> list[str]:
    """A column `x` that is out of order may be a coordinate of a track, and not what the rest depends on."""
    x = _named(numbers, "x")
    is_track = any(_is_repeated(table, name) for name in x)
    if len(x) != 1 or (not is_track and _is_in_order(table, x[0])):
        return x
    others = [name for name in numbers[:8] if not _named([name], "[xyz][0-9]*")]
    if not is_track:  # a mere label says nothing about the order of scattered points
        others = [name for name in others if not _named([name], _ASIDE) and not _is_row_label(table, name)]
    in_order = [name for name in others if _is_in_order(table, name)]
    if in_order[:1] == numbers[:1]:
        return numbers[:1]
    return numbers if is_track and not in_order else x + in_order


def _is_repeated(table: Table, name: str) -> bool:
    """Whether the header gave this name to several columns, as it does for each of several tracked points."""
    return f"{name}_2" in table.columns


def _choose_y(table: Table, taken: list[str]) -> list[str]:
    numbers = _of_kind(table, "number", taken)
    east, north = geographic(tuple(numbers))
    position = [numbers[j] for j in north + east]
    if table.line_word == "point":
        return position + [name for name in _named(numbers, "ele") if not table.frame[name].has_nulls()]
    if len(space := _named(numbers, "x|y|z")) > 1:
        if any(_is_repeated(table, name) for name in space):
            raise InputError(
                f"name the values to fit with --y: there are several points among {listed(numbers)}"
            )
        return space
    counters = _counters(table, numbers)
    numbers = [name for name in numbers if name not in counters]
    measured = [name for name in numbers if not _named([name], _ASIDE) and not _is_row_label(table, name)]
    for found in (numbers, _named(numbers, "y|values?"), measured):
        if len(found) == 1:
            return found
    if len(east) == len(north) == 1:
        return position
    if counters and not numbers:
        raise InputError(
            f"{table.name} has no column of numbers to fit but {listed(counters)}, which only counts the "
            f"rows; name the values with --y. Its columns are {listed(table.columns)}"
        )
    if not numbers:
        raise InputError(
            f"{table.name} has no column of numbers to fit; its columns are {listed(table.columns)}"
        )
    raise InputError(f"name the values to fit with --y: they may be any of {listed(numbers)}")


def _of_kind(table: Table, kind: Kind, taken: list[str]) -> list[str]:
    return [name for name in table.columns if name not in taken and table.kind(name) == kind]


def _has(table: Table, name: str, pattern: str) -> bool:
    return table.frame[name].head(1000).cast(str).str.contains(pattern).any()


def _named(names: list[str], pattern: str) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, name_key(without_unit(name)))]


def _is_row_label(table: Table, name: str) -> bool:
    """Whether this is the unnamed index that pandas and R write before two or more named columns."""
    others = table.columns[1:]
    return name == "column_1" and len(others) > 1 and "column_2" not in others


def _counters(table: Table, names: list[str]) -> list[str]:
    """The columns that count 1, 2, 3, from any start and in either direction, unless named as the values."""
    return [name for name in names if not _named([name], "y|values?") and _is_counter(table.frame[name])]


def _is_counter(cells: pl.Series) -> bool:
    counts = cells.head(1000).cast(str).str.strip_chars().cast(pl.Float64, strict=False).drop_nulls()
    if len(counts) < 3 or (counts != counts.round()).any():
        return False
    steps = counts.diff().drop_nulls()
    return max((steps == 1).sum(), (steps == -1).sum()) >= _MIN_UNIT_STEPS * len(steps)


def _is_in_order(table: Table, name: str) -> bool:
    steps = table.read_numbers(name).drop_nulls().diff().drop_nulls()
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return max(rises, falls) > 0.2 * len(steps) and min(rises, falls) <= 0.02 * len(steps)
