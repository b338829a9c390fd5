"""The cells of one sheet of an xlsx, xls or ods workbook."""

import datetime as dt
import html
import io
import logging
import re
import zipfile
import zlib
from collections.abc import Collection
from typing import Any
from xml.etree import ElementTree

import polars as pl

from mewls._support.errors import InputError
from mewls._support.extras import require
from mewls._tables.cells import name_key
from mewls._tables.grid import Grid, Reading, text_frame
from mewls._tables.layout import HEAD_ROWS, Layout, filled, find_layout

_log = logging.getLogger(__name__)

MAX_CELLS = 100_000_000
_PLACE = re.compile(rb'\br="([A-Z]+)(\d+)"')
_CELL = re.compile(rb"<(?:\w+:)?c ([^>]*[^>/])>(.*?)</(?:\w+:)?c>", re.DOTALL)


def read_workbook(data: bytes, name: str, reading: Reading, wanted: Collection[str]) -> Grid:
    """The chosen sheet, or else the first that has the `wanted` columns, or else the first with data."""
    calamine = require("python_calamine", "cli")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
        sheets.sort(key=lambda sheet: sheet.visible != calamine.SheetVisibleEnum.Visible)
        titles = [sheet.name for sheet in sheets]
        best: tuple[tuple[int, int], str, Grid] | None = None
        keys = {name_key(column) for column in wanted}
        for title in (
            titles if reading.sheet is None else [_find_sheet(book.sheet_names, reading.sheet, name)]
        ):
            grid, value_columns = _read_sheet(book, data, title, reading, wanted)
            named = len(keys & {name_key(cell) for cell in grid.header or ()})
            merit = named, min(grid.cells.height, 10) * min(value_columns, 2)
            if best is None or merit > best[0]:
                best = merit, title, grid
            if merit == (len(keys), 20):
                break
    except (
        calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        ElementTree.ParseError,
        KeyError,
    ) as error:
        raise InputError(f"{name} is not a readable workbook: {error}") from None
    if best is None:
        raise InputError(f"{name} has no sheets")
    if len(titles) > 1 and reading.sheet is None:
        _log.info(f"reading the sheet {best[1]!r} of {', '.join(map(repr, titles))}; --sheet picks another")
    return best[2]


def _find_sheet(titles: list[str], asked: str, name: str) -> str:
    for title in sorted(titles, key=lambda title: title != asked):
        if name_key(title) == name_key(asked):
            return title
    if asked.isdecimal() and 1 <= int(asked) <= len(titles):
        return titles[int(asked) - 1]
    raise InputError(f"{name} has no sheet {asked!r}; its sheets are {', '.join(map(repr, titles))}")


def _read_sheet(
    book: Any, data: bytes, title: str, reading: Reading, wanted: Collection[str]
) -> tuple[Grid, int]:
    xml = _sheet_xml(data, title)
    _check_extent(xml, title)
    stored = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
    for (row, column), text in _faulty_cells(xml).items():
        stored.extend([] for _ in range(row + 1 - len(stored)))
        stored[row].extend([""] * (column + 1 - len(stored[row])))
        stored[row][column] = text
    _restore_midnights(stored)
    rows = [[_as_text(value) for value in row] for row in stored]
    layout = find_layout(rows[:HEAD_ROWS], wanted)
    if (line := reading.header_line) is not None:
        layout = Layout(line - 1 if 0 < line <= len(rows) else None, min(line, len(rows)), layout.kinds)
    grid = Grid(
        header=None if layout.header is None else rows[layout.header],
        cells=text_frame(rows[layout.start :]),
        lines=pl.int_range(layout.start + 1, len(rows) + 1, eager=True),
        skipped=[(i + 1, rows[i]) for i in range(layout.start) if i != layout.header and filled(rows[i])],
        stored=stored,
    )
    return grid, len(layout.kinds)


def _restore_midnights(stored: list[list[Any]]) -> None:
    """Calamine gives midnight as a bare date, even in a column of datetimes."""
    timed = {j for row in stored[:HEAD_ROWS] for j, value in enumerate(row) if type(value) is dt.datetime}
    for row in stored:
        for j in timed:
            if j < len(row) and type(row[j]) is dt.date:
                row[j] = dt.datetime.combine(row[j], dt.time())


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        clock = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
        return f"-{clock}" if value.days < 0 else clock
    return str(value)


def _check_extent(xml: bytes, title: str) -> None:
    """Calamine sets aside the whole rectangle, so one far-off cell could take all memory."""
    # The sheet's own <dimension> may be absent or wrong, and counts cells that hold only formatting.
    if (
        _area(xml) > MAX_CELLS
        and _area(b" ".join(attributes for attributes, _ in _CELL.findall(xml))) > MAX_CELLS
    ):
        raise InputError(f"the sheet {title!r} spans more than the limit of {MAX_CELLS:,} cells")


def _area(xml: bytes) -> int:
    """The cells from A1 to the furthest row and column that `xml` refers to."""
    columns = set(re.findall(rb"""r=["']([A-Z]+)\d""", xml))
    rows = set(re.findall(rb"""r=["'][A-Z]*(\d+)""", xml))
    return max(map(_column_number, columns), default=1) * max(map(int, rows), default=0)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _faulty_cells(xml: bytes) -> dict[tuple[int, int], str]:
    """Error cells, and formulas never calculated, in an xlsx sheet. Calamine gives both as empty."""
    faults = {}
    for attributes, content in _CELL.findall(xml) if b't="e"' in xml or b"f>" in xml else ():
        if b't="e"' not in attributes and b"f>" not in content:
            continue
        value, formula = (re.search(rb"[<:]%b(?: [^>]*)?>([^<]+)<" % tag, content) for tag in (b"v", b"f"))
        if b't="e"' in attributes:
            text = value[1] if value else b"#ERROR!"
        elif formula and not value and b't="str"' not in attributes:
            text = b"=" + formula[1]
        else:
            continue
        if place := _PLACE.search(attributes):
            faults[_position(place)] = html.unescape(text.decode(errors="replace"))
    return faults


def _position(reference: re.Match[bytes]) -> tuple[int, int]:
    return int(reference[2]) - 1, _column_number(reference[1]) - 1


def _sheet_xml(data: bytes, title: str) -> bytes:
    """Empty for the formats other than xlsx."""
    if not data.startswith(b"PK"):
        return b""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return b""
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        ids = {s.get("name"): value for s in sheets for key, value in s.items() if key.endswith("}id")}
        target = {link.get("Id"): link.get("Target", "") for link in links}[ids[title]]
        return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
