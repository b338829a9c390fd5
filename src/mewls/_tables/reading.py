"""Reading a table from a file of any supported form, which is told by its contents."""

import io
import logging
import re
from collections.abc import Collection
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal

import polars as pl

from mewls._support.errors import InputError
from mewls._tables.cells import counted
from mewls._tables.comments import COMMENT, ERROR_CELL
from mewls._tables.dates import check_options
from mewls._tables.delimited import read_delimited
from mewls._tables.gpx import is_gpx, read_gpx
from mewls._tables.grid import Grid, Reading
from mewls._tables.layout import HEAD_ROWS, column_kinds
from mewls._tables.ply import is_ply, read_ply
from mewls._tables.scans import SIGNATURE_BYTES, refuse_scan
from mewls._tables.source import check_shape, read_bytes
from mewls._tables.table import MAX_UNREADABLE, Table
from mewls._tables.units_rows import units_rows
from mewls._tables.workbook import read_workbook

__all__ = ["Reading", "Table", "read_table"]

_log = logging.getLogger(__name__)

_SUMMARY = (
    r"(?i)^\s*(?:(?:grand |sub)?totale?s?|sum|summe|gesamt|somme|average|avg|mean|median|mittelwert|moyenne"
    r"|min(?:imum)?|max(?:imum)?|count|std|stdev|合计|合計|итого)\s*:?\s*$"
)


def read_table(
    path: str | PathLike[str], reading: Reading | None = None, wanted: Collection[str] = ()
) -> Table:
    """Read CSV, TSV or a whitespace table, a workbook, Parquet, GPX or PLY; `-` is standard input.

    `wanted` are the column names that the user gave. They help to find the header, sheet and code page.
    """
    path, reading = Path(path), reading or Reading()
    name = "standard input" if str(path) == "-" else str(path)
    check_options(reading.date_format, reading.timezone)
    if reading.decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be . or , but is {reading.decimal!r}")
    signature = b""
    if str(path) != "-" and path.is_file():
        with path.open("rb") as file:
            signature = file.read(SIGNATURE_BYTES)
    if signature.startswith(b"PAR1"):
        return _read_parquet(path, name, reading)
    refuse_scan(signature, name)  # before a size limit, which would suggest the wrong remedy
    data = read_bytes(path, name)
    refuse_scan(data, name)
    if data.startswith(b"PAR1"):
        return _read_parquet(io.BytesIO(data), name, reading)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _from_grid(read_workbook(data, name, reading, wanted), name, reading, "row")
    if reading.sheet is not None:
        raise InputError(f"--sheet is for workbooks, and {name} is not one")
    if is_ply(data):
        return _from_frame(read_ply(data, name, path if is_ply(signature) else None), name, reading)
    if is_gpx(data):
        return _from_grid(read_gpx(data, name, reading.encoding), name, reading, "point")
    return _from_grid(read_delimited(data, name, reading, wanted), name, reading, "line")


def _read_parquet(source: Path | io.BytesIO, name: str, reading: Reading) -> Table:
    try:
        scan = pl.scan_parquet(source, glob=False, hive_partitioning=False)
        check_shape(scan.select(pl.len()).collect().item(), len(scan.collect_schema()), name)
        frame = scan.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(f"{name} is not a readable Parquet file: {error}") from None
    return _from_frame(frame, name, reading)


def _from_frame(frame: pl.DataFrame, name: str, reading: Reading) -> Table:
    if frame.is_empty():
        raise InputError(f"{name} has no rows of data")
    frame.columns = _unique_names(frame.columns)
    return Table(name, frame, pl.int_range(1, frame.height + 1, eager=True), reading)


def _from_grid(grid: Grid, name: str, reading: Reading, line_word: Literal["line", "row", "point"]) -> Table:
    cells, lines = _data_rows(grid, line_word)
    if cells.is_empty():
        raise InputError(f"{name} has no rows of data" if grid.header else f"{name} is empty")
    if grid.skipped:
        line, row = grid.skipped[-1]
        text = " ".join(" ".join(row).split())[:50]
        _log.info(f"skipping {counted(len(grid.skipped), line_word)} above the data ({line}: {text!r})")
    if grid.missing_codes:
        _log.info(f"the file declares {' and '.join(grid.missing_codes)} to mean a missing value")
        reading = replace(reading, na=(*reading.na, *grid.missing_codes))
    header = [" ".join(cell.replace("\0", "").split()) for cell in grid.header or ()]
    cells = cells.with_columns(pl.lit(None, pl.String).alias(str(j)) for j in range(cells.width, len(header)))
    check_shape(cells.height, cells.width, name)
    misaligned = _misaligned(cells, grid)
    header += [""] * (cells.width - len(header))
    kept = [j for j, title in enumerate(header) if title or cells.select(_has_text(str(j)).any()).item()]
    names = _unique_names([header[j] for j in kept])
    if grid.header is None:
        _log.info(f"{'found' if reading.header_line is None else 'using'} no header; columns go by number")
    frame = cells.select(pl.col(str(j)).alias(column) for j, column in zip(kept, names, strict=True))
    rows = [grid.stored[line - 1] for line in lines] if grid.stored else []
    stored = {
        c: [row[j] if j < len(row) else "" for row in rows] for j, c in zip(kept, names, strict=True) if rows
    }
    summaries = _summary_rows(frame)
    aside = misaligned | summaries
    table = Table(
        name,
        frame,
        lines,
        reading,
        line_word,
        is_text=True,
        separator=grid.separator,
        is_marked=grid.is_marked,
        stored=stored,
        set_aside=aside if aside.any() else None,
        units_rows=units_rows(grid, kept),
    )
    if misaligned.any():
        problem = f"rows with the wrong number of cells: {table.places(misaligned)}"
        if misaligned.sum() > max(MAX_UNREADABLE * len(lines), 1):
            raise InputError(
                f"{name} has {problem}. Quote cells that hold the separator, write NA for missing ones, "
                "or set --separator or --header-line"
            )
        _log.warning(f"{name} has {problem}; kept, but not fitted")
    if summaries.any():
        _log.warning(f"totals or averages are kept, but not fitted: {table.places(summaries)}")
    return table


def _has_text(column: str) -> pl.Expr:
    return pl.col(column).str.contains(r"[^\s\x00]").fill_null(False)


def _data_rows(grid: Grid, line_word: str) -> tuple[pl.DataFrame, pl.Series]:
    """Drop empty rows and comments. In a table of one column, an empty row is a missing value."""
    cells = grid.cells
    if cells.is_empty():
        return cells, grid.lines
    first = pl.col("0")
    # Only a row that starts with neither a letter nor a digit needs a closer look.
    doubtful = cells.select(~first.str.contains(r"^\s*[-+]?\w").fill_null(False)).to_series().arg_true()
    if doubtful.is_empty():
        return cells, grid.lines
    has_more = pl.any_horizontal(False, *map(_has_text, cells.columns[1:]))
    kinds = column_kinds([[cell or "" for cell in row] for row in cells.head(HEAD_ROWS // 10).iter_rows()])
    is_remark = first.str.contains(COMMENT) & ~(
        first.str.contains(ERROR_CELL) & (has_more | (cells.width == 1))
    )
    is_remark &= pl.lit(0 in kinds) | ~has_more | first.str.contains(r"^\s*#+\s")
    empty, remarks = cells[doubtful].select(
        empty=~_has_text("0") & ~has_more, remark=is_remark.fill_null(False)
    )
    if grid.stored or line_word == "point":
        remarks = pl.repeat(False, len(doubtful), eager=True)
    if remarks.any():
        line = grid.lines[doubtful.filter(remarks)[0]]
        _log.info(
            f"skipping {counted(int(remarks.sum()), 'comment')} among the data, from {line_word} {line}"
        )
    keep = pl.repeat(True, cells.height, eager=True).scatter(doubtful.filter(empty | remarks), False)
    if cells.width == 1 and keep.any():
        gaps = doubtful.filter(empty)
        keep = keep.scatter(gaps.filter(gaps < keep.arg_true()[-1]), True)
    return cells.filter(keep), grid.lines.filter(keep)


def _misaligned(cells: pl.DataFrame, grid: Grid) -> pl.Series:
    """Rows whose cells may have slipped into other columns: too long, or too short in a whitespace table."""
    wrong = pl.repeat(False, pl.len())
    if grid.separator is not None:
        usual = pl.sum_horizontal(pl.all().is_not_null()).mode().max()
        if grid.header:
            width = len(grid.header)
        else:
            width = cells.select(usual).item() if grid.separator == " " else _usual_width(cells)
        wrong |= pl.any_horizontal(False, *map(_has_text, cells.columns[width:]))
        if grid.separator == " " and width > 1:
            wrong |= pl.col(str(width - 1)).is_null()
    return cells.select(wrong).to_series()


def _usual_width(cells: pl.DataFrame) -> int:
    """Without a header, the last columns count as overflow if hardly any row reaches them."""
    return max((j + 1 for j, column in enumerate(cells) if column.count() > 0.05 * len(column)), default=1)


def _summary_rows(frame: pl.DataFrame) -> pl.Series:
    """Rows at the foot that a word such as Total labels, in a column where such words are not data."""
    foot = min(8, frame.height // 2)
    marks = pl.repeat(False, frame.height, eager=True)
    for column in frame:
        if column.tail(foot).str.contains(_SUMMARY).any():
            labelled = column.str.contains(_SUMMARY).fill_null(False)
            if not labelled.head(frame.height - foot).any():
                marks |= labelled
    return marks


def _unique_names(titles: list[str]) -> list[str]:
    names: dict[str, None] = {}
    taken = set(titles)
    for position, title in enumerate(titles, 1):
        # Polars would take ^...$ and * for patterns.
        name = stem = re.sub(r"^(\^.*\$|\*)$", r"\1_", title) or f"column_{position}"
        copy = 1
        while name in names or (name != title and name in taken):
            copy += 1
            name = f"{stem}_{copy}"
        if title and name != title:
            _log.warning(f"column {position} repeats or cannot keep the name {title!r}; it is now {name!r}")
        names[name] = None
    return list(names)
