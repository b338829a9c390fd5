"""Writing a table as CSV, TSV, Parquet or xlsx."""

import datetime as dt
import gzip
import json
import logging
import math
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from mewls._support.atomic import atomic_path
from mewls._support.errors import InputError
from mewls._support.extras import require
from mewls._tables.cells import tidy
from mewls._tables.dates import parse_dates
from mewls._tables.table import Table

_log = logging.getLogger(__name__)

ENDINGS = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".parquet", ".xlsx")
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1_048_575, 16_384, 32_767
_BATCH = 100_000
# What a number would not give back: 007, +39, 12E3, a 16-digit code, 5 kg.
_CODE = r"^(?:-?0[0-9]|\+[0-9]+$|[0-9]+[eEdD][0-9]+$|-?[0-9]{16,}$)|[0-9] ?[^0-9.,)eEdD '\u2019+-]|[$€£¥₹]"
_FORMULA = r"^\s*(?:=.|[-+@].*[A-Za-z].*[(|!])"


def check_output(path: Path | None, rows: int = 0) -> None:
    """Refuse a name that gives no format, or more rows than the format holds."""
    if path is None or str(path) == "-" or (path.exists() and not path.is_file()):
        return
    if not path.name.lower().endswith(ENDINGS):
        raise InputError(f"-o needs a file name that ends in one of {', '.join(ENDINGS)}; got {path}")
    if path.suffix.lower() == ".xlsx" and rows > _SHEET_ROWS:
        raise InputError(
            f"{rows:,} rows do not fit in a sheet, which holds {_SHEET_ROWS:,}; write CSV or Parquet"
        )


def write_table(
    path: Path,
    added: pl.DataFrame,
    table: Table | None = None,
    dates: Collection[str] = (),
    progress: Callable[[float], None] = lambda fraction: None,
    units_rows: Sequence[Sequence[str]] = (),
) -> None:
    """Write the columns of `table`, then those of `added`; `-` is standard output.

    `dates` are columns of `table` known to hold dates, which the typed formats store as such.
    `units_rows` go under the header.
    """
    check_output(path, added.height)
    given = [] if table is None else table.columns
    added = added.rename(_free_names(added.columns, given)).fill_nan(None)
    ending = path.suffix.lower()
    if ending == ".xlsx":
        columns = [_sheet_column(table, column, column in dates) for column in given] if table else []
        columns += map(_as_cells, added)
        if units_rows:
            columns = [[*(row[j] for row in units_rows), *cells] for j, cells in enumerate(columns)]
        _write_sheet(path, [*given, *added.columns], columns, progress)
    elif ending == ".parquet":
        if units_rows:
            _log.warning("Parquet has no place for the row of units; CSV and xlsx keep it")
        typed = [_parquet_column(table, column, column in dates) for column in given] if table else []
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            try:
                pl.DataFrame([*typed, *added]).write_parquet(file)
            except (pl.exceptions.PolarsError, OSError) as error:
                raise InputError(f"cannot write {path}: {error}") from None
    else:
        _write_text(path, added if table is None else table.frame.hstack(added), table, progress, units_rows)


def _free_names(ours: list[str], theirs: list[str]) -> dict[str, str]:
    taken = {name.casefold() for name in theirs}
    names = {}
    for name in ours:
        free = name
        while free.casefold() in taken:
            free = f"mewls_{free}"
        taken.add(free.casefold())
        if free != name:
            names[name] = free
    if names:
        _log.info(
            f"the input has {', '.join(names)} already; the new columns are {', '.join(names.values())}"
        )
    return names


def _write_text(
    path: Path,
    frame: pl.DataFrame,
    table: Table | None,
    progress: Callable[[float], None],
    units_rows: Sequence[Sequence[str]],
) -> None:
    """Cells are copied as they are, so the new numbers take the input's decimal mark."""
    name = path.name.lower()
    has_comma = table is not None and table.separator is not None and table.decimal == ","
    separator = (table.separator if table else None) or ","
    if ".tsv" in name[-7:]:
        separator = "\t"
    elif separator == " " or (separator == "\t" and ".csv" in name[-7:]):
        separator = ";" if has_comma else ","
    frame = pl.DataFrame([_flat(column) for column in frame])
    _warn_of_formulas(frame)

    cells = [[cell or None for cell in row] for row in units_rows]
    head = pl.DataFrame(cells, schema=dict.fromkeys(frame.columns, pl.String), orient="row")
    _warn_of_formulas(head)

    def blocks() -> Iterator[bytes]:
        yield head.write_csv(separator=separator).encode()
        for start in range(0, max(frame.height, 1), _BATCH):
            block = frame.slice(start, _BATCH)
            yield block.write_csv(include_header=False, separator=separator, decimal_comma=has_comma).encode()
            progress((start + block.height) / max(frame.height, 1))

    if str(path) == "-":
        sys.stdout.flush()
        sys.stdout.buffer.writelines(blocks())
        sys.stdout.buffer.flush()
        return
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        stream = gzip.GzipFile("", "wb", 4, file, mtime=0) if name.endswith(".gz") else file
        with stream:
            if table is not None and table.is_marked:  # without the mark, Excel would assume a code page
                stream.write("\ufeff".encode())
            stream.writelines(blocks())


def _warn_of_formulas(frame: pl.DataFrame) -> None:
    texts = {
        f"column {own.name!r}": own for own in frame if own.dtype in (pl.String, pl.Categorical, pl.Enum)
    }
    for place, column in {"the header": pl.Series(frame.columns), **texts}.items():
        cells = column.cast(pl.String)
        if (is_formula := cells.str.contains(_FORMULA)).any():
            _log.warning(
                f"a spreadsheet would take {cells.filter(is_formula)[0][:40]!r} in {place} "
                "for a formula; write .xlsx to open the result in one"
            )
            return


def _flat(column: pl.Series) -> pl.Series:
    """Text for the types that CSV cannot hold, and for datetimes the shortest exact spelling."""
    if column.dtype.is_nested():
        texts = [None if value is None else json.dumps(value, default=str) for value in column.to_list()]
        return pl.Series(column.name, texts, pl.String)
    if column.dtype == pl.Binary:
        return column.bin.encode("hex")
    if column.dtype == pl.Duration:
        return column.dt.to_string("iso")
    if isinstance(column.dtype, pl.Datetime):
        return column.dt.to_string("%Y-%m-%d %H:%M:%S%.f" + ("%:z" if column.dtype.time_zone else ""))
    return column


def _typed(table: Table, column: str, is_date: bool) -> pl.Series | None:
    """A text column as numbers or datetimes, null where a cell is neither, unless that would alter it."""
    table = replace(table, reading=replace(table.reading, na=()), set_aside=None)  # -9999 is still a number
    cells, kind = table.frame[column], table.kind(column)
    try:
        if kind == "date" and (is_date or cells.str.contains(r"^\s*\d{4}-\d\d-\d\d").mean() > 0.5):  # type: ignore[operator]
            return parse_dates(cells, table.reading.date_format, None)
        if kind == "number" and not cells.str.strip_chars().str.contains(_CODE).any():
            values = table.read_numbers(column)
            whole = cells.cast(pl.Int64, strict=False)
            return whole if whole.count() == values.count() and (whole == values).all() else values
    except InputError:  # a spelling that is ambiguous stays as it was
        pass
    return None


def _parquet_column(table: Table, column: str, is_date: bool) -> pl.Series:
    cells = table.frame[column]
    if not table.is_text:
        return cells
    if column in table.stored and all(isinstance(value, str) for value in table.stored[column]):
        return cells
    values = _typed(table, column, is_date)
    if values is None or tidy(cells.filter(values.is_null())).count():
        return cells
    return values


def _sheet_column(table: Table, column: str, is_date: bool) -> Sequence[Any]:
    if column in table.stored:
        return table.stored[column]
    cells = table.frame[column]
    values = _typed(table, column, is_date) if table.is_text else None
    if values is None or getattr(values.dtype, "time_zone", None):
        return _as_cells(cells)
    return [cell if value is None else value for cell, value in zip(cells, _as_cells(values), strict=True)]


def _as_cells(column: pl.Series) -> Sequence[Any]:
    """Python values that a sheet can hold. It has no time zones, so such times stay text."""
    is_native = column.dtype == pl.Duration or (
        isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone is None
    )
    return (column if is_native else _flat(column)).to_list()


def _write_sheet(
    path: Path, names: list[str], columns: list[Sequence[Any]], progress: Callable[[float], None]
) -> None:
    xlsxwriter = require("xlsxwriter", "cli")
    if len(names) > _SHEET_COLUMNS:
        raise InputError(
            f"a sheet holds {_SHEET_COLUMNS:,} columns, not {len(names):,}; write CSV or Parquet"
        )
    for name, cells in zip(names, columns, strict=True):
        if any(type(value) is str and len(value) > _CELL_CHARACTERS for value in cells):
            raise InputError(f"{name!r} has a cell longer than a sheet can hold; write CSV or Parquet")
    with atomic_path(path) as scratch, scratch.open("wb") as file, TemporaryDirectory() as folder:
        book = xlsxwriter.Workbook(file, {"constant_memory": True, "tmpdir": folder, "use_zip64": True})
        sheet = book.add_worksheet("mewls")
        spellings = {
            dt.datetime: "yyyy-mm-dd hh:mm:ss",
            dt.date: "yyyy-mm-dd",
            dt.time: "hh:mm:ss",
            dt.timedelta: "[h]:mm:ss",
        }
        formats = {kind: book.add_format({"num_format": text}) for kind, text in spellings.items()}
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, len(columns[0]), len(names) - 1)
        sheet.set_row(0, None, book.add_format({"bold": True}))
        for j, name in enumerate(names):
            widest = max(
                (len(str(value)) for value in columns[j][:50] if type(value) is not float), default=0
            )
            sheet.set_column(j, j, min(max(len(name) + 4, widest + 1, 11), 40))
            _write_cell(sheet, 0, j, name, formats)
        for i, row in enumerate(zip(*columns, strict=True), 1):
            for j, value in enumerate(row):
                if value is not None:
                    _write_cell(sheet, i, j, value, formats)
            if i % 2000 == 0:
                progress(i / len(columns[0]))
        try:
            book.close()
        except xlsxwriter.exceptions.XlsxFileError as error:
            raise InputError(f"cannot write {path}: {error}") from None


def _write_cell(sheet: Any, row: int, column: int, value: Any, formats: dict[Any, Any]) -> None:
    """By type, never by look, so that text cannot become a formula or a link."""
    kind = type(value)
    if (kind is float and math.isfinite(value)) or (kind in (int, Decimal) and abs(value) < 10**15):
        sheet.write_number(row, column, value)
    elif kind is bool:
        sheet.write_boolean(row, column, value)
    elif kind in formats and getattr(value, "year", 1901) > 1900:
        sheet.write_datetime(row, column, value, formats[kind])
    elif (text := str(value)).startswith("<r>") and text.endswith("</r>"):  # XlsxWriter's sign of markup
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    elif text:
        sheet.write_string(row, column, text)
