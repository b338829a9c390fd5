"""A table's cells as a reader found them, before they are given names or meaning."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from mewls._tables.layout import Row


@dataclass(frozen=True)
class Reading:
    """The user's answers to what a file may leave open. `None` means: work it out."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    header_line: int | None = None  # 0 for no header
    decimal: str | None = None
    date_format: str | None = None
    timezone: str | None = None
    na: Sequence[str] = ()


@dataclass(frozen=True)
class Grid:
    """The rows below the header, as text."""

    header: Row | None
    cells: pl.DataFrame
    lines: pl.Series  # where each row is in the file, from 1
    skipped: Sequence[tuple[int, Row]] = ()  # lines above the data, other than the header
    separator: str | None = None  # a space for any run of blanks; None unless the file is text
    is_marked: bool = False  # whether the text had a byte-order mark or was not UTF-8
    stored: list[Sequence[Any]] = field(default_factory=list)  # a workbook's rows, as typed values
    missing_codes: Sequence[str] = ()  # the numbers that the file itself declares to mean no value


def text_frame(rows: Sequence[Row]) -> pl.DataFrame:
    """Rows of any lengths as columns of text, null where empty."""
    return pl.DataFrame(
        pl.Series(str(j), [row[j] or None if j < len(row) else None for row in rows], pl.String)
        for j in range(max(map(len, rows), default=0))
    )
