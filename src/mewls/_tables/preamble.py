"""What the lines above a table declare: a name for each column, and the code for a missing value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from mewls._tables.cells import Kind, without_unit
from mewls._tables.comments import COMMENT

_NUMBER_THEN_TEXT = r"[\s._#]*(?P<number>\d{1,5})\b\s*[-:=.)]?\s*(?P<text>\S.*)"
_COLUMN_ENTRY = re.compile(rf"(?:col|column|field|name|ttype){_NUMBER_THEN_TEXT}", re.IGNORECASE)
_CHANNEL_ENTRY = re.compile(rf"(?:\d+\t)?(?:channel|series){_NUMBER_THEN_TEXT}", re.IGNORECASE)
_UNLABELLED_ENTRY = re.compile(r"[(\[]?(?P<number>\d{1,5})[)\].:]?\s+(?:[-=]\s+)?(?P<text>[^\W\d].*)")
_END_OF_NAME = re.compile(r"\t|\s{2,}|(?:[:,;]|\s[-/=])\s(?![^(\[]*[)\]])")  # but not within a unit
_CATALOGUE_NAME = re.compile(r"[A-Z][A-Z0-9_]+(?=\s+[A-Z]|\s{2}|$)")  # as SExtractor's FLUX_APER
_MAX_WORDS_IN_NAME = 2  # of an unlabelled entry; with more, it is a numbered remark
_MISSING_CODE = re.compile(
    r"(?:bad[ _]?flag|_?fill[ _]?value|missing[ _]?value|no[ _]?data[ _]?value)\s*[:=]\s*"
    r"(?P<code>[-+]?\d+\.?\d*(?:e[-+]?\d+)?)[\s,;]*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class ColumnList:
    """Names that a file gives one to a line."""

    names: list[str]
    lines: list[int]  # where they stand, from 0


@dataclass(frozen=True)
class _Entry:
    line: int
    number: int
    name: str


def listed_columns(preamble: Sequence[str]) -> ColumnList | None:
    """The names in lines such as `# Column 1: time`, `# name 0 = scan: Scan Count` or `# 1 NUMBER`.

    They are of use only if the table has just so many columns.
    """
    entries = _entries(preamble, _COLUMN_ENTRY)
    if not _are_consecutive(entries):
        comments = [line if re.match(COMMENT, line) else "" for line in preamble]
        entries = _with_vectors_filled(_entries(comments, _UNLABELLED_ENTRY))
        if any(len(without_unit(entry.name).split()) > _MAX_WORDS_IN_NAME for entry in entries):
            return None
    if not _are_consecutive(entries):
        return None
    return ColumnList([entry.name for entry in entries], [entry.line for entry in entries])


def listed_channels(preamble: Sequence[str], kinds: dict[int, Kind], n_columns: int) -> ColumnList | None:
    """The names in a logger's lines such as `Channel 1: Temp`, if each column after the time has one.

    The columns up to the time get empty names.
    """
    entries = _entries(preamble, _CHANNEL_ENTRY)
    times = [column for column, kind in kinds.items() if kind in ("date", "clock")]
    if not times or not _are_consecutive(entries) or max(times) + 1 + len(entries) != n_columns:
        return None
    unnamed = [""] * (max(times) + 1)
    return ColumnList(unnamed + [entry.name for entry in entries], [entry.line for entry in entries])


def missing_codes(preamble: Sequence[str]) -> list[str]:
    """The numbers in lines such as `# bad_flag = -9.990e-29` or `# _FillValue: -9999`."""
    matches = (_MISSING_CODE.fullmatch(_text(line)) for line in preamble)
    return list(dict.fromkeys(match["code"] for match in matches if match))


def _text(line: str) -> str:
    return re.sub(COMMENT, "", line).strip()


def _entries(lines: Sequence[str], pattern: re.Pattern[str]) -> list[_Entry]:
    matches = ((position, pattern.fullmatch(_text(line))) for position, line in enumerate(lines))
    return [
        _Entry(position, int(match["number"]), _name_in(match["text"]))
        for position, match in matches
        if match
    ]


def _name_in(text: str) -> str:
    """The name, without the description that follows it."""
    if name := _CATALOGUE_NAME.match(text):
        return name[0]
    return _END_OF_NAME.split(text, maxsplit=1)[0].strip("'\" ,;")


def _are_consecutive(entries: Sequence[_Entry]) -> bool:
    numbers = [entry.number for entry in entries]
    return bool(numbers) and numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))


def _with_vectors_filled(entries: list[_Entry]) -> list[_Entry]:
    """A catalogue lists only the first column of a vector. The next become FLUX_1, FLUX_2 and so on."""
    if not all(_CATALOGUE_NAME.fullmatch(entry.name) for entry in entries):
        return entries
    filled = []
    for entry, following in pairwise(entries):
        filled.append(entry)
        for offset in range(1, following.number - entry.number):
            filled.append(_Entry(entry.line, entry.number + offset, f"{entry.name}_{offset}"))
    return filled + entries[-1:]
