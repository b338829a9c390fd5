"""The decisions file: a table with the columns `column,from,to,decision,reason`."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import polars as pl

from mewls._support.errors import InputError
from mewls._tables.cells import as_text, name_key, tidy
from mewls._tables.dates import counted_dates, parse_dates, parse_durations
from mewls._tables.reading import Reading, Table, read_table
from mewls._tables.source import read_bytes
from mewls._tables.table import listed

_log = logging.getLogger(__name__)

COLUMNS = "column", "from", "to", "decision", "reason"
_REQUIRED = "from", "decision"
_LAST_HEADER_LINE = 30


@dataclass(frozen=True)
class Decision:
    """One line. `first` and `last` are of the same kind as `t`, and both are included."""

    place: str  # such as "line 3 of decisions.csv"
    column: str | None  # None for all
    first: Any
    last: Any
    is_kept: bool
    group: dict[str, str]  # the labels that it asks of the columns that make groups


def read_decisions(path: Path, data: Table, t: pl.Series, by: Sequence[str]) -> list[Decision]:
    """The lines of `path`, in order, checked against the table `data`, whose times are `t`."""
    if (table := _read(path)) is None:
        return []
    names = _column_names(table, by)
    cells = {role: _stripped(table, name) for role, name in names.items()}
    filled = [column.is_not_null() for role, column in cells.items() if role != "reason"]
    is_rule = pl.select(pl.any_horizontal(filled)).to_series()
    ends = _ends(table, cells, data.reading, t)
    return [_decision(table, row, cells, ends, data, by) for row in is_rule.arg_true()]


def _decision(
    table: Table, row: int, cells: dict[str, pl.Series], ends: pl.Series, data: Table, by: Sequence[str]
) -> Decision:
    place = f"{table.line_word} {table.lines[row]} of {table.name}"
    text = {role: column[row] for role, column in cells.items()}

    def refuse(problem: str) -> NoReturn:
        raise InputError(f"{place}: {problem}")

    if (word := (text["decision"] or "").casefold()) not in ("keep", "reject"):
        refuse(f"the decision must be keep or reject; got {text['decision'] or ''!r}")
    try:
        column = None if text.get("column") is None else data.find(text["column"])
    except InputError as error:
        refuse(str(error))
    first, last = ends[row], ends[row + table.frame.height]
    for role, value in ("from", first), ("to", last):
        if value is None and (role == "from" or tidy(pl.Series([text.get(role)], dtype=pl.String)).count()):
            refuse(f"`{role}` must be {_example(ends.dtype)}, as t holds; got {text[role] or ''!r}")
    if last is not None and last < first:
        refuse(f"`to` ({text['to']}) is before `from` ({text['from']})")
    group = {name: text[f"by {name}"] for name in by if text.get(f"by {name}") is not None}
    return Decision(place, column, first, first if last is None else last, word == "keep", group)


def _read(path: Path) -> Table | None:
    """The table under the first line that names the columns; None if there is nothing under it.

    The header is found by its names. A guess from the cells could take a line of words for a row of units.
    """
    if str(path) == "-" or (path.exists() and not path.is_file()):
        raise InputError(f"--decisions needs a file, and {path} is not one")
    content = read_bytes(path, str(path))
    failures: list[InputError] = []
    for line in range(1, _LAST_HEADER_LINE + 1):
        try:
            with _quiet_reader():
                table = read_table(path, Reading(header_line=line), COLUMNS)
        except InputError as error:
            is_named = b"decision" in content.replace(b"\0", b"").lower() or content.startswith(b"PK")
            if "has no rows of data" in str(error) and is_named and not failures:
                return None
            failures.append(error)
            continue
        if set(_REQUIRED) <= set(map(name_key, table.columns)):
            return table
    problem = next((f": {error}" for error in failures if "wrong number of cells" in str(error)), "")
    raise InputError(f"{path} must be a table with the header {','.join(COLUMNS)}{problem}")


@contextmanager
def _quiet_reader() -> Iterator[None]:
    """The reader's remarks are about data to fit. Every line here is checked on its own."""
    log = logging.getLogger("mewls._tables")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def _column_names(table: Table, by: Sequence[str]) -> dict[str, str]:
    """The file's name for each role that it has. A misspelt one must not widen a decision in silence."""
    roles = {name: name for name in COLUMNS} | {name_key(name): f"by {name}" for name in by}
    found = {roles[name_key(name)]: name for name in table.columns if name_key(name) in roles}
    others = [name for name in table.columns if name not in found.values() and not name.startswith("column_")]
    if others and (absent := [name for name in ("column", "to") if name not in found]):
        raise InputError(f"{table.name} has no column {absent[0]!r}; its columns are {listed(table.columns)}")
    if others:
        _log.warning(f"{table.name}: ignoring {listed(others)}; a column picks out a group only with --by")
    return found


def _stripped(table: Table, name: str) -> pl.Series:
    return as_text(table.frame[name]).str.normalize("NFKC").str.strip_chars().replace("", None)


def _ends(table: Table, cells: dict[str, pl.Series], reading: Reading, t: pl.Series) -> pl.Series:
    """Every `from` and then every `to`, of the same kind as `t`, and null where a cell is not."""
    texts = pl.concat([cells["from"], cells.get("to", cells["from"].clear(table.frame.height))]).alias("from")
    try:
        if isinstance(t.dtype, pl.Datetime):
            return _dates(table.name, texts, reading, t)
        if t.dtype == pl.Duration:
            return parse_durations(texts)
        whole = texts.cast(pl.Int64, strict=False)
        if whole.count() == texts.count():
            return whole
        lines = pl.concat([table.lines] * 2)
        both = Table(table.name, texts.to_frame(), lines, Reading(), separator=table.separator)
        return both.read_numbers("from")
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None


def _dates(name: str, texts: pl.Series, reading: Reading, t: pl.Series) -> pl.Series:
    """ISO 8601 always serves; any other spelling is read as the data's is."""
    zone, numbers = getattr(t.dtype, "time_zone", None), texts.cast(pl.Float64, strict=False)
    if 0 < numbers.count() == texts.count():  # spreadsheet day numbers, or whatever the data's times count
        counting = reading.date_format if reading.date_format in ("unix", "excel") else None
        if (counted := counted_dates(numbers.alias("from and to dates"), counting, zone)) is not None:
            return counted
    is_plain = texts.str.contains(r"^\d{4}-\d\d-\d\d").all() or reading.date_format in ("unix", "excel")
    dates = parse_dates(texts, None if is_plain else reading.date_format, zone)
    if zone is None and getattr(dates.dtype, "time_zone", None):
        raise InputError("its times have an offset from UTC, but those of the data have none")
    has_clock = texts.str.contains(r"\d:\d\d")
    if zone == "UTC" and not reading.timezone and not texts.str.contains(r":\d\d.*([a-zA-Z]|[-+]\d)").all():
        _log.warning(f"{name}: times with no offset are taken as UTC; for local times, add --timezone")
    is_bare_day = ~has_clock & (dates.dt.time() == dates.dt.truncate("1d").dt.time())
    if is_bare_day.any() and (t != t.dt.truncate("1d")).any():
        _log.warning(
            f"{name}: a date with no time, such as {texts.filter(is_bare_day)[0]}, means 00:00; "
            "for all of a day, let `to` end in 23:59"
        )
    return dates


def _example(dtype: pl.DataType) -> str:
    if isinstance(dtype, pl.Datetime):
        return "a date such as 2002-12-31 23:00"
    return "a time such as 12:30:00" if dtype == pl.Duration else "a number"
