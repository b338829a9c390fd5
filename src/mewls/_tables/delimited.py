"""Splitting CSV, TSV and whitespace tables into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Sequence

import polars as pl

from mewls._support.errors import InputError
from mewls._tables import sea_bird
from mewls._tables.cells import kind_of, name_key, without_unit
from mewls._tables.comments import COMMENT, is_comment, uncommented
from mewls._tables.decoding import to_utf8
from mewls._tables.grid import Grid, Reading, text_frame
from mewls._tables.layout import HEAD_ROWS, Layout, Row, filled, find_layout
from mewls._tables.preamble import ColumnList, listed_channels, listed_columns, missing_codes
from mewls._tables.source import check_shape

_PREFERENCE = {"\t": 1.1, ";": 1.1, ",": 1.0, "|": 1.0, " ": 0.7}
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_WORD = r'(?:"[^"]*"|[^ \t\r])+'
_QUOTED = r'(?<![^,;|\t\n]) *+"(?:[^"]|"")*+"(?![^,;|\t\n])'  # a whole cell, which may hold line breaks
_NAME = r'"[^"]*"|\S+(?: +[(\[].*?[)\]])?'  # with its unit
_STAMP_OR_WORD = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4} +\d\d?:\d\d[^ \t\r]*(?: [AaPp][Mm]\b)?|" + _WORD


def read_delimited(data: bytes, name: str, reading: Reading, wanted: Collection[str]) -> Grid:
    """The cells of a text table."""
    sea_bird.refuse_binary(data, name)
    data, is_marked = to_utf8(data, name, reading.encoding, wanted)
    data = data.rstrip(b"\x1a\0")
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    is_layout_given = reading.header_line is not None or reading.separator is not None
    if not is_layout_given and (n_lines := sea_bird.header_length(data)) is not None:
        return _read_sea_bird(data, n_lines, name, is_marked)
    stream = io.BytesIO(data)
    raw_head = [line for _, line in zip(range(HEAD_ROWS + (reading.header_line or 0)), stream, strict=False)]
    head = [line.decode().rstrip("\r\n") for line in raw_head]
    if re.match(r"\s*(?:[\[{]\s*[\[{\"]|<[!?a-zA-Z])", "".join(head[:3])):
        raise InputError(f"{name} looks like JSON, XML or HTML; save the table as CSV")
    separator = _given_separator(reading.separator, head) or _sniff(head, name, reading, wanted)
    check_shape(0, max((line.count(separator) for line in head), default=0) * (separator != " "), name)

    rows = _split_head(head, separator)
    layout = _layout(rows, reading, wanted, name)
    if reading.header_line is None:
        layout = _without_false_header(layout, rows, head)
    preamble = head[: layout.start]
    header = None if layout.header is None else rows[layout.header]
    body = data[sum(map(len, raw_head[: layout.start])) :]
    listed = listed_columns(preamble) if reading.header_line is None else None
    if separator == " ":
        forms = [] if layout.header is None else _name_forms(head[layout.header])
        header, cells = _read_words(body, forms, listed)
        lines = pl.int_range(cells.height, eager=True)
    else:
        is_spaced = any(f'{separator} "' in line for line in head)
        cells, lines = _read_fields(body, separator, rows[layout.start :], is_spaced)
        if header and (separator == "\t" or body.startswith(b'"')) and _lacks_row_names(header, cells):
            header = ["", *header]
        if header and layout.header is not None and is_comment(header):
            header = _without_mark(header, head[layout.header], cells, separator)
    header_lines = [] if header is None or layout.header is None else [layout.header]

    n_columns = _count_columns(cells)
    if reading.header_line is None and (listed is None or len(listed.names) != n_columns):
        listed = listed_channels(preamble, layout.kinds, n_columns)
    if listed and (header is None or _overrules(listed, header, header_lines[0], head, wanted)):
        header, header_lines = listed.names, listed.lines
    skipped = [(i + 1, [head[i]]) for i in range(layout.start) if i not in header_lines and filled(rows[i])]
    lines += layout.start + 1
    return Grid(header, cells, lines, skipped, separator, is_marked, missing_codes=missing_codes(preamble))


def _read_sea_bird(data: bytes, n_header_lines: int, name: str, is_marked: bool) -> Grid:
    *raw_preamble, scans = (data + b"\n").split(b"\n", n_header_lines)
    preamble = [line.decode().rstrip() for line in raw_preamble]
    listed = listed_columns([line if line.startswith("# name ") else "" for line in preamble])
    if listed is None:
        raise InputError(f"{name} is a Sea-Bird file, but its `# name` lines are not numbered 0, 1, 2")
    _, cells = _read_words(sea_bird.with_fields_apart(scans, len(listed.names)), [], listed)
    if cells.width and (n_columns := _count_columns(cells)) != len(listed.names):
        raise InputError(
            f"{name} is a Sea-Bird file that names {len(listed.names)} columns, but its rows have "
            f"{n_columns}; to go by their numbers, add --separator space"
        )
    lines = pl.int_range(cells.height, eager=True) + n_header_lines + 1
    return Grid(listed.names, cells, lines, (), " ", is_marked, missing_codes=missing_codes(preamble))


def _without_false_header(layout: Layout, rows: Sequence[Row], head: list[str]) -> Layout:
    """Below a list of the columns, a first row with one faulty cell is data, and not a header of numbers."""
    if layout.header is None:
        return layout
    row, preamble = rows[layout.header], head[: layout.header]
    if 2 * sum(kind_of(cell) == "text" for cell in row) > len(row):
        return layout
    listed = listed_columns(preamble) or listed_channels(preamble, layout.kinds, len(row))
    return Layout(None, layout.header, layout.kinds) if listed and len(listed.names) == len(row) else layout


def _count_columns(cells: pl.DataFrame) -> int:
    """The number of columns, less any at the end that hardly a row reaches."""
    sample = cells.head(HEAD_ROWS)
    most = max((column.count() for column in sample), default=0)
    return max((j + 1 for j, column in enumerate(sample) if column.count() > 0.05 * most), default=0)


def _overrules(listed: ColumnList, header: Row, line: int, head: list[str], wanted: Collection[str]) -> bool:
    """Whether a list of the columns is a better source of names than the `header` found at `line`."""
    if line in listed.lines:
        return True
    names = {name_key(without_unit(name)) for name in header}
    is_wanted = any(name_key(without_unit(name)) in names for name in wanted)
    is_title = line < listed.lines[0] and is_comment([head[line]])
    return is_title and not is_wanted


def _without_mark(header: Row, line: str, cells: pl.DataFrame, separator: str) -> Row:
    """The names in a commented header. A mark in a cell to itself may be a name: `#` for the row's number."""
    if first := uncommented(header[0]):
        return [first, *header[1:]]
    if len(header) != cells.width + 1 or line.startswith('"'):
        return header
    is_numbered = header[0].strip() == "#" and cells["0"].head(3).to_list() == ["1", "2", "3"]
    return header if is_numbered and separator != "\t" else header[1:]


def _layout(rows: Sequence[Row], reading: Reading, wanted: Collection[str], name: str) -> Layout:
    if not (line := reading.header_line):
        return find_layout(rows, wanted) if line is None else Layout(None, 0, {})
    if line > len(rows):
        raise InputError(f"--header-line is {line}, but {name} has only {len(rows)} lines")
    return Layout(line - 1, line, {})


def _given_separator(option: str | None, head: list[str]) -> str | None:
    if option is None:
        declared = re.match(r'"?sep=(.)', head[0], re.IGNORECASE) if head else None  # Excel's convention
        return declared[1] if declared and declared[1].isascii() else None
    separator = _SEPARATOR_NAMES.get(option.lower(), option)
    if len(separator.encode()) != 1 or separator in '"\r\n':
        raise InputError(f"--separator must be one character, tab or space; got {option!r}")
    return separator


def _sniff(head: list[str], name: str, reading: Reading, wanted: Collection[str]) -> str:
    """The separator that cuts the lines most evenly, into the most numbers and dates."""
    head = re.sub(_QUOTED, lambda cell: cell[0].replace("\n", " "), "\n".join(head)).split("\n")
    lines = [line for line in head if line.strip() and not re.match(COMMENT, line)]
    lines = [line for line in lines if re.search(r"\d", line)] or lines
    lines = lines[: -25 : max(1, len(lines) // 15)] + lines[-25:]  # the end is furthest from any preamble
    scores = {s: weight * _score(lines, s) for s, weight in _PREFERENCE.items()}
    if len(rivals := [s for s, score in scores.items() if score > max(scores.values()) / 6]) > 1:
        scores = {s: scores[s] * _header_support(head, s, wanted) for s in rivals}
    best = max(scores, key=scores.__getitem__)
    if not scores[best]:
        return ";"  # one column, in which a comma can only be part of a number
    if best == "," and all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in lines[1:]):
        titles = [line for line in head if kind_of(line) == "text"]
        if reading.decimal == ",":
            return ";"
        if titles and "," not in titles[-1] and not re.match(COMMENT, titles[-1]):
            raise InputError(
                f"{name}: {lines[-1]!r} may be one number or two; say which with --decimal , or --separator ,"
            )
    return best


def _score(lines: list[str], separator: str) -> float:
    rows = [row for line in lines if len(row := _split(line, separator)) > 1]
    if 4 * len(rows) < len(lines) or not rows:
        return 0.0
    width = Counter(map(len, rows)).most_common(1)[0][0]
    total = 0.0
    for row in rows:
        in_values = sum(len(cell) for cell in row[:200] if kind_of(cell) != "text")
        total += (1.0 if len(row) == width else 0.6) * (0.3 + in_values / max(sum(map(len, row[:200])), 1))
    return total / len(lines)


def _header_support(head: list[str], separator: str, wanted: Collection[str]) -> float:
    """A large factor if this separator also cuts a line above the data into a name for each column."""
    rows = [_split(line, separator) for line in head]
    layout = find_layout(rows, wanted)
    if layout.header is None or not layout.kinds:
        return 1.0
    header, first = rows[layout.header], rows[layout.start]
    return 6.0 if len(header) > 1 and filled(first) <= len(header) <= len(first) + (separator == " ") else 1.0


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [word.strip('"') for word in re.findall(_STAMP_OR_WORD, line)]
    if '"' not in line or len(line) > csv.field_size_limit():
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _split_head(head: list[str], separator: str) -> list[Row]:
    """One row for each line. A record that runs over several lines stands at its first."""
    if separator == " ":
        return _split_words(head)
    rows: list[Row] = [[] for _ in head]
    for line, row in zip(*_records("\n".join(head), separator, True), strict=True):
        rows[line] = row
    return rows


def _split_words(head: list[str]) -> list[Row]:
    """The lines of a whitespace table. Where it can be, a comment is split into a name for each column."""
    last_lines = [line for line in head if line.strip() and not re.match(COMMENT, line)][-25:]
    widths = {len(re.findall(pattern, line)) for line in last_lines for pattern in (_STAMP_OR_WORD, _WORD)}
    rows: list[Row] = []
    for line in head:
        words = _split(re.sub(rf"({COMMENT})\s+", r"\1", line), " ")
        if is_comment(words) and uncommented(line):
            names = next((form for form in _name_forms(line) if len(form) in widths), None)
            words = words if names is None else ["#" + names[0].lstrip("#"), *names[1:]]
        rows.append(words)
    return rows


def _name_forms(line: str) -> list[Row]:
    """The ways in which the header of a whitespace table may divide into names, the likeliest first."""
    text = uncommented(line)
    forms: list[Row] = [[name.strip('"') for name in re.findall(_NAME, text)], re.split(r"\s{2,}|\t", text)]
    words = _split(line, " ")
    if words and text == re.sub(COMMENT, "", line).strip():  # no label such as Columns: was taken off
        forms.append([uncommented(words[0]) or words[0], *words[1:]])  # the first column may be called #
    return forms


def _records(text: str, separator: str, is_spaced: bool) -> tuple[list[int], list[Row]]:
    """Each record and its first line. A stray quote costs its own line, and swallows no others."""
    lines = io.StringIO(text, newline="\n").readlines()
    starts: list[int] = []
    rows: list[Row] = []
    at = 0
    while at < len(lines):
        first, rest = at, map(lines.__getitem__, range(at, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=is_spaced, strict=True)
        try:
            for row in reader:
                starts.append(at)
                rows.append(row)
                at = first + reader.line_num
        except csv.Error:
            line = lines[at].rstrip("\r\n")
            starts.append(at)
            rows.append(line.split(separator) if line.count('"') % 2 else _split(line, separator))
            at += 1
    return starts, rows


def _read_fields(
    body: bytes, separator: str, sample: Sequence[Row], is_spaced: bool
) -> tuple[pl.DataFrame, pl.Series]:
    """Polars reads a regular file; the slower standard module reads whatever Polars would not."""
    count = body.count(b"\n") + (not body.endswith(b"\n"))
    if sample and not is_spaced:
        schema = dict.fromkeys(map(str, range(len(sample[0]))), pl.String)
        try:
            cells = pl.read_csv(body, has_header=False, separator=separator, schema=schema)
        except pl.exceptions.PolarsError:
            pass
        else:
            if cells.height == count:
                return cells, pl.int_range(count, eager=True)
    starts, rows = _records(body.decode(), separator, is_spaced)
    check_shape(0, max(map(len, rows), default=0), "the table")
    return text_frame(rows), pl.Series(starts, dtype=pl.Int64)


def _read_words(body: bytes, forms: list[Row], listed: ColumnList | None) -> tuple[Row | None, pl.DataFrame]:
    """A whitespace table, and the one of the header's `forms` that fits it.

    A date and the time after it are one cell, unless the header or the `listed` columns name both.
    """
    lines = pl.Series([body.decode()]).str.split("\n").list.explode(empty_as_null=False)
    sample = lines.head(200).filter(~lines.head(200).str.contains(COMMENT + r"|^\s*$"))
    widths = {p: sample.str.count_matches(p).mode().max() for p in (_STAMP_OR_WORD, _WORD)}
    header, pattern = None, _STAMP_OR_WORD
    if listed and len(listed.names) == widths[_WORD]:
        pattern = _WORD
    if forms:
        matches = ((form, p) for form in forms for p, width in widths.items() if len(form) == width)
        header, pattern = next(matches, (forms[0], pattern))
    if widths[_WORD] == widths[_STAMP_OR_WORD]:
        pattern = _WORD
    words = pl.DataFrame({"words": lines.str.extract_all(pattern)})
    width = words.select(pl.col("words").list.len().max()).item() or 0
    check_shape(0, width, "the table")
    cells = words.select(
        pl.col("words").list.get(j, null_on_oob=True).str.strip_chars('"').alias(str(j)) for j in range(width)
    )
    if header and _lacks_row_names(header, cells):
        header = ["", *header]
    elif header and len(header) not in widths.values() and len(header) != width:
        header = None  # names with spaces in them cannot be matched to columns
    return header, cells


def _lacks_row_names(header: Row, cells: pl.DataFrame) -> bool:
    """R and pandas print a first column of row labels, and leave it out of the header."""
    if cells.width != len(header) + 1:
        return False
    rows = cells.head(HEAD_ROWS).filter(pl.col("0").is_not_null())
    labels = rows["0"]
    is_counter = labels.to_list() in ([str(i + first) for i in range(len(labels))] for first in (0, 1))
    is_named = labels.is_unique().all() and all(kind_of(label) == "text" for label in labels)
    return (is_counter or is_named) and not rows[:, -1].has_nulls()
