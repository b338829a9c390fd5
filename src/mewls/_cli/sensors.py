"""Which columns of a logger's file are sensors, and what their names and values say of them."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from mewls._cli.choosing import Choice, as_named, choose_t
from mewls._cli.console import say
from mewls._support.errors import InputError
from mewls._tables.cells import without_unit
from mewls._tables.table import Table, listed

# Patterns for a name in lower case, with one space between its words.
_IDENTIFIER = (
    r"(.* )?(id|uid|uuid|serial|sn|code)|index|idx|(record|rec|row|scan|sample|line|seq|sequence|serial"
    r"|station|site|logger|device|sensor|channel)( ?(no|nr|num|number))?|unnamed \d+|#"
)
_FLAG = r"(.* )?(flags?|qc|qa|qf|qartod|quality|status|err|error|uncertainty|sigma)|(flag|qc|status) .*"
_CALENDAR = (
    r"year|yyyy|month|day|doy|jday|day of year|hour|minute|second|week|weekday|epoch|unix( time)?|time ?stamp"
)
_DIRECTION = r"(.* )?(wd|wdir|winddir|dir|direction|heading|bearing|azimuth|course)( .*)?"
_SPREAD = r"(.* )?(sd\d?|std|stdev|sigma)( .*)?"

MIN_EVEN_STEPS = 0.9  # of a counter's steps are the same; the rest are lost rows and restarts
MIN_ROWS_PER_LABEL = 50  # for each change in a column of whole numbers that only labels the rows
MIN_DRY_SHARE = 0.7  # of the readings are 0 in a column of events, such as rainfall
MIN_REPEATED_TIMES = 0.3  # of the rows, in a table that stacks several stations
FULL_TURN = 360


@dataclass(frozen=True)
class Sensors:
    choice: Choice
    left_alone: dict[str, str]  # for each other column, what it was taken for


def choose_sensors(table: Table, asked: Choice) -> Sensors:
    """The table's names for the columns asked for; where none were, the time and every measured column."""
    choice = as_named(table, asked)
    if not asked.t:
        choice = replace(choice, t=choose_t(table, choice.names, has_y=bool(asked.y)))
    if not asked.by and choice.t:
        choice = replace(choice, by=_stations(table, choice))
    left_alone = {}
    if not asked.y:
        kinds = {
            name: _other_kind(table, name, choice.by) for name in table.columns if name not in choice.names
        }
        choice = replace(choice, y=[name for name, kind in kinds.items() if kind is None])
        left_alone = {name: kind for name, kind in kinds.items() if kind is not None}
    remarks = ", ".join(f"{name!r} ({kind})" for name, kind in list(left_alone.items())[:60])
    if not choice.y:
        others = f": {remarks}" if remarks else f" beside {listed(choice.names)}"
        raise InputError(f"{table.name} has no column of measurements{others}; name one with --y")
    say(f"cleaning {listed(choice.y)} against {listed(choice.t) or 'the row number'}")
    if left_alone:
        say(f"leaving alone {remarks}; --y names the columns to clean")
    return Sensors(choice, left_alone)


def evident_options(values: pl.Series, given: dict[str, Any]) -> dict[str, Any]:
    """The options that a sensor plainly needs, unless they are among those `given`."""
    name, readings = values.name, values.drop_nulls()
    if readings.is_empty():
        return {}
    words, is_in_turn = _words(name), readings.is_between(0, FULL_TURN)
    is_direction = re.fullmatch(_DIRECTION, words) and not re.fullmatch(_SPREAD, words)
    if is_direction and "wrap" not in given and "bounds" not in given:
        angles = readings.filter(is_in_turn).to_numpy()
        is_code = readings.filter(~is_in_turn).n_unique() <= 2
        if is_code and len(angles) and angles.max() > 0.9 * FULL_TURN and angles.min() < 0.1 * FULL_TURN:
            say(f"{name!r} is taken for a direction that wraps at 360; --wrap {name}=none turns that off")
            return {"wrap": FULL_TURN}
    if "tolerance" not in given and np.mean(readings.to_numpy() == 0) >= MIN_DRY_SHARE:
        say(
            f"{name!r} is mostly 0, as rainfall is, so its peaks are taken as real; "
            f"--valid {name}=LOW,HIGH limits them"
        )
        return {"tolerance": float(np.finfo(np.float32).max)}
    return {}


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-zA-Z])", " ", without_unit(name))
    return " ".join(re.findall(r"[^\W_]+|#", spaced.lower()))


def _other_kind(table: Table, name: str, by: list[str]) -> str | None:
    """What a column is, or None if it holds measurements."""
    kind, words = table.kind(name), _words(name)
    if kind != "number":
        return {"missing": "empty", "date": "dates", "clock": "times"}.get(kind, "text")
    if name.startswith("cleaned_") and f"status_{name.removeprefix('cleaned_')}" in table.columns:
        return "an earlier result"
    if re.fullmatch(_FLAG, words):
        return "flags or errors"
    try:
        values = table.read_numbers(name)
    except InputError:
        return None  # reading it as a sensor will say what is wrong with it
    readings = _by_group(table, values, by)
    steps = np.concatenate([np.diff(part) for part in readings])
    if not steps.any():
        return "constant"
    if _is_counter(steps, np.concatenate(readings)):
        return "a counter"
    if re.fullmatch(_CALENDAR, words):
        return "times"
    is_whole = bool((values.drop_nulls() % 1 == 0).all())
    if is_whole and re.fullmatch(_IDENTIFIER, words):
        return "an identifier"
    if values.drop_nulls().n_unique() == 2 and is_whole and np.ptp(np.concatenate(readings)) == 1:
        return "on or off"
    is_label = is_whole and np.count_nonzero(steps) * MIN_ROWS_PER_LABEL < len(steps) and steps.min() >= 0
    return "a counter" if is_label else None


def _by_group(table: Table, values: pl.Series, by: list[str]) -> list[Any]:
    if not by:
        return [values.drop_nulls().to_numpy()]
    parts = table.frame.select(by).with_columns(values).partition_by(by)
    return [part[values.name].drop_nulls().to_numpy() for part in parts]


def _is_counter(steps: Any, readings: Any) -> bool:
    """Whether the column nearly always moves by one and the same step, as a row number or a clock does."""
    usual = np.median(steps)
    is_usual = abs(steps - usual) <= 1e-6 * abs(usual) + 1e-15 * abs(readings).max()
    is_plain = (readings % 1 == 0).all() or is_usual.all()
    return bool(usual != 0 and len(steps) > 1 and is_plain and is_usual.mean() >= MIN_EVEN_STEPS)


def _stations(table: Table, choice: Choice) -> list[str]:
    """The column that tells apart rows with the same time, in a table that stacks several stations."""
    height = table.frame.height
    if table.frame.select(choice.t).n_unique() > (1 - MIN_REPEATED_TIMES) * height:
        return []
    for name in table.columns:
        is_label = table.kind(name) == "text" or re.fullmatch(_IDENTIFIER, _words(name))
        if name in choice.names or not is_label or table.frame[name].n_unique() > height / 10:
            continue
        if table.frame.select(*choice.t, name).n_unique() >= 0.99 * height:
            say(f"the times repeat for each {name!r}, so each is cleaned on its own, as with --by")
            return [name]
    return []
