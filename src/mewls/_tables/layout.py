"""Where a table's header and data start, among titles, comments and units."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from statistics import median_high

from mewls._tables.cells import Kind, kind_of, name_key, without_unit
from mewls._tables.comments import ERROR_CELL, is_comment, is_credible_header

Row = Sequence[str]

HEAD_ROWS = 2000  # the header is looked for in so many rows
_JUDGED_COLUMNS = 100
_UNIT = re.compile(
    r"[(\[].*[)\]]|(?!#).*[/°%µμ²³^].*|-|units?|deg\w*|(?:yy|dd|hh).*|utc|ts|rn|avg|smp|pp[mbt]v?|counts?|secs?"
    r"|[kmcnuhμ]?(?:m|s|g|v|a|w|l|n|pa|hz|wh|bar|mol)|min|h|hr|d|days?|k|c|f|db|rpm|psi|mag|usd|eur|\d+[sdn]",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """Positions among the rows that were looked at."""

    header: int | None
    start: int  # of the data
    kinds: dict[int, Kind]  # of the columns that hold numbers or dates


def filled(row: Row) -> int:
    return sum(1 for cell in row if cell.strip())


def find_layout(rows: Sequence[Row], wanted: Collection[str] = ()) -> Layout:
    """The layout of a table that starts with `rows`, and that should have columns named `wanted`."""
    used = [i for i, row in enumerate(rows) if any(re.search(r"[^\s=_+:|-]", cell) for cell in row)]
    kinds = column_kinds([rows[i] for i in used])
    if not kinds:
        header = next((i for i in used if not is_comment(rows[i])), None)
        return Layout(header, 0 if header is None else header + 1, kinds)
    plain = [i for i in used if 0 not in kinds or not is_comment(rows[i])]
    at = _first_data_row([rows[i] for i in plain], kinds)
    start = plain[at]
    above = [i for i in used if i < start]
    header = _best_header(rows, above, start, kinds, wanted)
    if header is None and _is_numbered_header([rows[i] for i in plain[at : at + 2]], kinds):
        return Layout(start, start + 1, kinds)
    if (
        header is None
        and at
        and all(len(rows[i]) == len(rows[start]) or is_comment(rows[i]) for i in plain[:at])
    ):
        first = plain[0]
        is_names = len(rows[start]) == filled(rows[first]) and _is_words(rows[first], kinds)
        header = first if is_names and _may_be_header(rows, first, above, start) else None
        return Layout(header, start if header is None else header + 1, kinds)
    if header is not None:  # files joined end to end repeat their header
        header = next(i for i in above if rows[i] == rows[header])
        at = next((k for k in range(at) if plain[k] > header and _tally(rows[plain[k]], kinds)[1] == 0), at)
    # Rows below the header that hold a value, or only missing ones, are data however odd they look.
    while header is not None and at and plain[at - 1] > header and not _is_units(rows[plain[at - 1]], kinds):
        at -= 1
    return Layout(header, plain[at], kinds)


def column_kinds(rows: Sequence[Row]) -> dict[int, Kind]:
    """The columns that mostly hold numbers or dates, judged away from whatever stands above the table."""
    rows = [row for row in rows if not is_comment(row)] or rows
    body = rows[len(rows) // 3 :]
    counts: dict[int, Counter[Kind]] = {}
    for row in body[:: max(1, len(body) // 60)]:
        found = [kind_of(cell) for cell in row[:_JUDGED_COLUMNS]]
        if set(found) - {"text", "missing"}:
            for column, kind in enumerate(found):
                counts.setdefault(column, Counter())[kind] += 1
    most = max((seen.total() for seen in counts.values()), default=0)
    kinds: dict[int, Kind] = {}
    for column, seen in counts.items():
        is_usual = 4 * seen.total() >= most
        del seen["missing"]
        if is_usual and seen and (kind := seen.most_common(1)[0][0]) != "text":
            kinds[column] = kind
    return kinds


def _tally(row: Row, kinds: dict[int, Kind]) -> tuple[int, int]:
    """How many of the value columns hold their usual kind in this row, and how many hold another."""
    found = [(kind_of(row[column]), kind) for column, kind in kinds.items() if column < len(row)]
    matches = sum(seen == kind for seen, kind in found)
    return matches, sum(seen != "missing" for seen, _ in found) - matches


def _is_words(row: Row, kinds: dict[int, Kind]) -> bool:
    matches, others = _tally(row, kinds)
    return others > matches


def _is_units(row: Row, kinds: dict[int, Kind]) -> bool:
    if any(kind_of(cell) == "date" for cell in row):
        return False
    has_text = any(kind_of(row[column]) == "text" for column in kinds if column < len(row))
    return (has_text and _is_words(row, kinds)) or (_tally(row, kinds)[1] > 0 and _unit_share(row) >= 0.5)


def _first_data_row(rows: Sequence[Row], kinds: dict[int, Kind]) -> int:
    """The start of the first run of data. A lone row of values may be a detail above the header."""
    tally = cache(lambda i: _tally(rows[i], kinds))
    usual = median_high(tally(i)[0] for i in range(0, len(rows), max(1, len(rows) // 30)))

    def is_data(i: int) -> bool:
        return i < len(rows) and tally(i)[0] > max(tally(i)[1], usual / 2) and not _is_units(rows[i], kinds)

    runs = (i for length in (8, 3, 1) for i in range(len(rows)) if all(map(is_data, range(i, i + length))))
    at = next(runs, 0)
    # A short run is data too, unless a header stands between it and the long one.
    width = max(kinds) + 1
    while at:
        matches, others = tally(at - 1)
        is_gap = not others and len(rows[at - 1]) >= width
        is_fault = others and at > 1 and is_data(at - 2) and not _has_distinct_names(rows[at - 1], kinds)
        is_value = matches and matches >= others and not _is_units(rows[at - 1], kinds)
        if not (is_gap or is_fault or is_value):
            break
        at -= 1
    return at


def _has_distinct_names(row: Row, kinds: dict[int, Kind]) -> bool:
    names = {cell.strip() for cell in row if kind_of(cell) == "text" and not re.match(ERROR_CELL, cell)}
    return len(names) >= max(len(kinds) - 1, min(len(kinds), 2))


def _is_numbered_header(rows: Sequence[Row], kinds: dict[int, Kind]) -> bool:
    """Whether the first row reads `time,400,410`, `,0,1` or `country,1990,1991,1992`: names, not data."""
    first = rows[0]
    cells = [[row[column] for column in sorted(kinds) if column < len(row)] for row in rows]
    if any(kind_of(cell) == "text" and not re.match(ERROR_CELL, cell) for cell in cells[0]):
        return True
    if len(first) > 1 and not first[0] and 0 in kinds:
        is_counted = list(first[1:]) == list(map(str, range(len(first) - 1)))
        return is_counted or all(kind_of(cell) == "text" for cell in first[1:])
    return kind_of(first[0]) == "text" and _is_scale(cells[0]) and not _is_scale(cells[-1])


def _is_scale(cells: Row) -> bool:
    """Whether these are years, wavelengths or the like: large whole numbers in even steps."""
    if len(cells) < 3 or not all(re.fullmatch(r"[1-9][0-9]{2,3}", cell) for cell in cells):
        return False
    steps = {int(after) - int(before) for before, after in pairwise(cells)}
    return len(steps) == 1 and steps != {0}


def _unit_share(row: Row) -> float:
    return sum(bool(_UNIT.fullmatch(cell.strip())) for cell in row) / max(filled(row), 1)


def _may_be_header(rows: Sequence[Row], candidate: int, above: list[int], start: int) -> bool:
    """Whether a row above the data, which begin at `start`, is anything but a remark or a setting."""
    row = rows[candidate]
    others = [rows[i] for i in above if i != candidate]
    if not is_comment(row):
        return not any(_are_numbered_settings(row, other) for other in others)
    n_columns = max(len(data) for data in rows[start:] if data is rows[start] or not is_comment(data))
    is_last = all(_unit_share(rows[i][1:]) >= 0.5 for i in above if i > candidate)  # units may follow
    return is_credible_header(row, filter(is_comment, others), n_columns, is_last)


def _are_numbered_settings(row: Row, other: Row) -> bool:
    """Whether these read like `Series,0,Temp` and `Series,1,Salinity`."""
    if min(len(row), len(other)) < 3 or not row[0].strip() or row[0] != other[0]:
        return False
    return row[1].isdecimal() and other[1].isdecimal() and abs(int(row[1]) - int(other[1])) == 1


def _best_header(
    rows: Sequence[Row], above: list[int], start: int, kinds: dict[int, Kind], wanted: Collection[str]
) -> int | None:
    """Of the rows just above the data, the one most like names: distinct, complete, and not units."""
    keys = {name_key(name) for name in wanted if not name.isdigit()}
    scores = {}
    for i in above[-12:]:
        row = rows[i]
        names = {
            name_key(row[column])
            for column in kinds
            if column < len(row) and kind_of(row[column]) != "number"
        } - {""}
        asked = keys & {name_key(form) for cell in row for form in (cell, without_unit(cell))}
        is_wide = 2 * len(names) > len(kinds) or (filled(row) > 1 and 2 * len(names) == len(kinds))
        if not (asked or is_wide) or (is_comment(row) and len(row) <= max(kinds)):
            continue
        if not _may_be_header(rows, i, above, start):
            continue
        is_detail = row[0].strip().endswith(":") or any(kind_of(cell) == "date" for cell in row)
        doubt = 0.4 * _unit_share(row) + 0.3 * is_detail + 0.5 * is_comment(row)
        scores[i] = 2 * len(asked) + len(names) / len(kinds) - doubt + 0.05 * (i - above[-1])
    return max(scores, key=scores.__getitem__, default=None)
