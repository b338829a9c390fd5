"""A table as it was read, and its columns as numbers or times."""

import difflib
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import polars as pl

from mewls._support.errors import InputError
from mewls._tables.cells import Kind, as_text, blank, counted, kind_of, name_key, tidy, without_unit
from mewls._tables.dates import counted_dates, is_packed_date, parse_dates, parse_durations
from mewls._tables.daylight import in_zone, repeated_hour
from mewls._tables.grid import Reading
from mewls._tables.numerals import evident_mark, parse_numbers

_log = logging.getLogger(__name__)

MAX_UNREADABLE = 0.2  # a larger share of a column means that it was misunderstood
_SAMPLE = 200


@dataclass(frozen=True, eq=False)
class Table:
    """Every row and column of a file. Cells of text files stay text until a column is asked for.

    What was skipped, assumed or unreadable is logged to the `mewls` logger.
    """

    name: str
    frame: pl.DataFrame
    lines: pl.Series  # where each row is in the file, from 1
    reading: Reading
    line_word: Literal["line", "row", "point"] = "row"
    is_text: bool = False  # whether the reader, and not the file, made every column text
    separator: str | None = None
    is_marked: bool = False  # whether the text had a byte-order mark or was not UTF-8
    stored: dict[str, list[Any]] = field(default_factory=dict)  # a workbook's columns, as typed values
    set_aside: pl.Series | None = None  # rows that are kept but hold no data, such as totals
    units_rows: Sequence[Sequence[str]] = ()  # between the header and the data, with a cell for each column

    @property
    def columns(self) -> list[str]:
        return self.frame.columns

    def find(self, asked: str) -> str:
        """The column that a user means: by its number, or by its name in any case, or the start of that."""
        if asked in self.columns:
            return asked
        key = name_key(asked)
        for matches in (
            [column for column in self.columns if column.casefold() == asked.strip().casefold()],
            [self.columns[int(asked) - 1]]
            if asked.isdecimal() and 0 < int(asked) <= self.frame.width
            else [],
            [column for column in self.columns if name_key(column) == key],
            [column for column in self.columns if name_key(without_unit(column)) == key],
        ):
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise _ambiguous(asked, matches)
        matches = [column for column in self.columns if _starts_with(column, asked)]
        if len(matches) > 1:
            raise _ambiguous(asked, matches)
        if not matches:
            matches = [column for j, column in enumerate(self.columns, 1) if asked == f"column_{j}"]
        if not matches:
            raise self._no_such_column(asked)
        _log.info(f"taking {asked!r} to mean the column {matches[0]!r}")
        return matches[0]

    def _no_such_column(self, asked: str) -> InputError:
        if all(column == f"column_{j}" for j, column in enumerate(self.columns, 1)):
            return InputError(
                f"{self.name} has no column {asked!r}, and no line that is clearly a header; give the "
                f"column's number, from 1 to {self.frame.width}, or the header's line with --header-line"
            )
        close = difflib.get_close_matches(asked, self.columns, n=1)
        hint = f" (did you mean {close[0]!r}?)" if close else ""
        return InputError(
            f"{self.name} has no column {asked!r}{hint}; its columns are {listed(self.columns)}"
        )

    def kind(self, column: str) -> Kind:
        """What most of a column's cells look like."""
        cells = self._cells(column)
        if cells.dtype.is_numeric():
            return "number" if cells.count() else "missing"
        if cells.dtype.is_temporal():
            return "date" if cells.dtype in (pl.Date, pl.Datetime) else "clock"
        if cells.dtype != pl.String:
            return "text"
        kinds: list[Kind] = [kind for kind in map(kind_of, _sample(cells)) if kind != "missing"]
        return max(sorted(set(kinds), reverse=True), key=kinds.count, default="missing")

    def numbers(self, asked: str) -> pl.Series:
        """A column as floats. Missing cells are null; so are unreadable ones, with a warning."""
        column = self.find(asked)
        return self._checked(self._cells(column), self.read_numbers(column), "numbers")

    def times(self, *asked: str, groups: pl.Series | None = None) -> pl.Series:
        """A column as datetimes, durations or numbers, whichever it holds.

        Several columns are joined: a date and a time of day, or year, month, day, hour and so on.
        `groups` marks the rows that belong to one series.
        """
        columns = [self.find(name) for name in asked]
        cells = self._cells(columns[0]) if len(columns) == 1 else self._joined(columns)
        kind = self.kind(columns[0]) if len(columns) == 1 else "date"
        date_format, zone = self.reading.date_format, self.reading.timezone
        if cells.dtype.is_temporal():
            if kind == "clock":
                return cells.cast(pl.Duration("us")) if cells.dtype == pl.Time else cells
            return in_zone(cells.cast(pl.Datetime("us")) if cells.dtype == pl.Date else cells, zone, groups)
        if self._holds_dates(cells, kind):
            times = parse_dates(as_text(cells), date_format, zone, groups)
            if not getattr(times.dtype, "time_zone", None) and (when := repeated_hour(times)):
                _log.warning(f"the clock seems to go back at {when}; for local times, add --timezone")
            return self._checked(cells, times, f"times in {zone}" if zone else "dates")
        if kind == "clock":
            times = parse_durations(cells)
            if groups is None and (times.diff().dt.total_hours() < -12).any():
                _log.warning(
                    f"column {cells.name!r} starts again after midnight; give the date as a first --t"
                )
            return self._checked(cells, times, "times")
        values = self._checked(cells, self.read_numbers(columns[0]), "numbers or dates")
        if (dates := counted_dates(values, date_format, zone)) is not None:
            return dates
        if (values.abs() > 2**53).any():  # nanosecond stamps, which floats would round
            whole = blank(cells.cast(pl.Int64, strict=False), values.is_null())
            return whole if whole.count() == values.count() else values
        return values

    def read_numbers(self, column: str) -> pl.Series:
        """A column as floats, null wherever there is no finite number, with no report."""
        cells = self._cells(column)
        if cells.dtype == pl.String:
            text, typed = cells, None
            if column in self.stored:  # the spelling of a workbook's true numbers is not in doubt
                is_text = pl.Series([isinstance(value, str) for value in self.stored[column]])
                text, typed = blank(cells, ~is_text), blank(cells, is_text).cast(pl.Float64, strict=False)
            values = parse_numbers(text, self.reading.decimal, lambda: self.decimal, self.separator != ";")
            values = values if typed is None else values.fill_null(typed)
        elif cells.dtype.is_numeric() or cells.dtype in (pl.Boolean, pl.Null):
            values = cells.cast(pl.Float64)
        else:
            raise InputError(f"column {column!r} holds {cells.dtype.base_type()} values, not numbers")
        return blank(values, ~values.is_finite()).alias(column)

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark that the file's text shows, if it shows one."""
        texts = [
            c for c in self.columns[:100] if self.frame[c].dtype == pl.String and self.kind(c) == "number"
        ]
        if self.reading.decimal or not texts:
            return self.reading.decimal
        if self.stored:
            cells = [value for c in texts for value in self.stored[c][:_SAMPLE] if isinstance(value, str)]
            return evident_mark(pl.Series(cells, dtype=pl.String))
        return evident_mark(pl.concat([_sample(self.frame[c]) for c in texts]))

    def places(self, rows: pl.Series, cells: pl.Series | None = None) -> str:
        """Where the first few marked rows are in the file, with their cells."""
        found = rows.arg_true()
        shown = [
            f"{self.line_word} {self.lines[i]}" + ("" if cells is None else f" ({str(cells[i])[:40]!r})")
            for i in found.head(3)
        ]
        return ", ".join(shown) + (f" and {len(found) - 3:,} more" if len(found) > 3 else "")

    def _cells(self, column: str) -> pl.Series:
        """A column less the rows set aside and the user's own spellings of a missing value."""
        cells = self.frame[column]
        if cells.dtype in (pl.Categorical, pl.Enum):
            cells = cells.cast(pl.String)
        if self.set_aside is not None:
            cells = blank(cells, self.set_aside)
        if self.reading.na and (cells.dtype == pl.String or cells.dtype.is_numeric()):
            marks, text = (
                pl.Series(self.reading.na).str.strip_chars(),
                cells.cast(pl.String).str.strip_chars(),
            )
            codes = marks.cast(pl.Float64, strict=False).drop_nulls().to_list()  # -9999 is also -9999.0
            is_code = text.str.replace(r",(0{1,2})$", ".${1}").cast(pl.Float64, strict=False).is_in(codes)
            cells = blank(cells, text.str.to_lowercase().is_in(marks.str.to_lowercase().to_list()) | is_code)
        return cells

    def _holds_dates(self, cells: pl.Series, kind: Kind) -> bool:
        date_format = self.reading.date_format
        if date_format in ("number", "excel", "unix") and kind != "date":
            return False
        if kind == "date" or "%" in (date_format or ""):
            return True
        if kind != "number" or cells.dtype.is_float() or not is_packed_date(cells.cast(pl.String)):
            return False
        _log.info(
            f"column {cells.name!r}: reading {cells.drop_nulls()[0]} as a date (see --date-format number)"
        )
        return True

    def _joined(self, columns: Sequence[str]) -> pl.Series:
        parts = [tidy(as_text(self._cells(column))) for column in columns]
        if self.kind(columns[0]) == "date" or is_packed_date(parts[0]):
            day, clock = parts[0].str.replace(r"[ T]00:00:00(\.0+)?$", ""), parts[1:]
        else:
            parts = [part.str.replace(r"\.0$", "") for part in parts]
            day, clock = parts[0] + "-" + parts[1] + "-" + (parts[2] if parts[2:] else "1"), parts[3:]
        for i, part in enumerate(clock):
            day = day + (":" if i else " ") + part.str.zfill(2)
        if len(clock) == 1:  # an hour alone, or 2330
            day = day.str.replace(r" ([0-9]{2})$", " ${1}:00").str.replace(
                r" ([0-9]{1,2})([0-9]{2})$", " ${1}:${2}"
            )
        return day.alias(" ".join(columns))

    def _checked(self, cells: pl.Series, values: pl.Series, wanted: str) -> pl.Series:
        """`values`, after a warning or an error about the cells that gave none."""
        lost = (values.is_null() & cells.is_not_null()).arg_true()
        lost = lost.filter(tidy(cells.gather(lost).cast(pl.String)).is_not_null())
        if len(lost):
            is_lost = pl.repeat(False, len(cells), eager=True).scatter(lost, True)
            problem = (
                f"column {cells.name!r}: {counted(len(lost), 'cell')} of {len(lost) + values.count():,} "
                f"cannot be read as {wanted}: {self.places(is_lost, cells)}"
            )
            if len(lost) > max(MAX_UNREADABLE * (len(lost) + values.count()), min(2, values.count())):
                remedy = "" if wanted == "numbers" else ", give the spelling with --date-format"
                raise InputError(
                    f"{problem}. Choose another column{remedy}, or mark missing values with --na"
                )
            _log.warning(f"{problem}; treated as missing")
        if not values.count():
            raise InputError(f"column {cells.name!r} of {self.name} has no values")
        return values.alias(cells.name)


def listed(names: Sequence[str]) -> str:
    """Column names for a message."""
    return ", ".join(map(repr, names[:60])) + (f" and {len(names) - 60:,} more" if len(names) > 60 else "")


def _ambiguous(asked: str, matches: Sequence[str]) -> InputError:
    return InputError(f"{asked!r} may mean any of the columns {listed(matches)}; give one exactly")


def _starts_with(column: str, asked: str) -> bool:
    """Whether `asked` is the start of the name. A number is not cut short: PM1 is not the start of PM10."""
    start = name_key(asked)
    if not start or start.isdecimal() or re.fullmatch(r"column_\d+", column):
        return False
    if not name_key(column).startswith(start):
        return False
    numbers = re.findall(r"\d+(?:\.\d+)?", asked)
    return re.findall(r"\d+(?:\.\d+)?", column)[: len(numbers)] == numbers


def _sample(cells: pl.Series) -> pl.Series:
    cells = cells.drop_nulls()
    return cells.gather_every(max(1, len(cells) // _SAMPLE))
