"""The rows between a table's header and its data, such as units."""

import csv
from collections.abc import Sequence

from mewls._tables.grid import Grid


def units_rows(grid: Grid, kept: Sequence[int]) -> list[list[str]]:
    """The skipped rows just above the data that have a cell for each column, at the `kept` positions."""
    if not grid.header or grid.lines.is_empty():
        return []
    skipped, line, rows = dict(grid.skipped), grid.lines[0] - 1, []
    while line in skipped:
        cells = list(skipped[line]) if grid.separator is None else _split(skipped[line][0], grid.separator)
        if len(cells) >= len(grid.header):
            rows.append([cells[j].strip() if j < len(cells) else "" for j in kept])
        line -= 1
    return rows[::-1]


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
