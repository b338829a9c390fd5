"""Comment lines, and whether one of them is credible as a table's header."""

import re
from collections.abc import Iterable, Sequence

from mewls._tables.cells import without_unit

COMMENT = r"^\s*(?:#+|%+|//|!|```|~~~)"
ERROR_CELL = r"^\s*#[\w/]+[!?]\s*$|^\s*#N/?[AV]\s*$|^\s*#{3,}\s*$"  # a spreadsheet's #DIV/0!, #N/A, ####

_HEADER_LABEL = re.compile(
    r"^\s*(?:\w+ ){0,3}(?:columns?|cols|fields?|names|variables|vars|header|headings|labels|format|data)"
    r"(?: are)?\s*[:=](?:\s+|$)",
    re.IGNORECASE,
)
_SETTING = re.compile(r"[^\W\d].*?(?::\s|=)")  # gain: 5, or gain=5
_VALUE = re.compile(r"[-+]?\.?\d[\d\s.,:/TZeE+-]*")  # a number, a date or a time
_DECIMAL = re.compile(r"\d+(?:\.\d+)?")


def is_comment(row: Sequence[str]) -> bool:
    return bool(row and re.match(COMMENT, row[0]) and not re.match(ERROR_CELL, row[0]))


def uncommented(text: str) -> str:
    """`t y` for `# t y` and for `# Columns: t y`."""
    return _HEADER_LABEL.sub("", re.sub(COMMENT, "", text)).strip()


def is_credible_header(
    comment: Sequence[str], neighbours: Iterable[Sequence[str]], n_columns: int, is_last: bool
) -> bool:
    """Whether a comment names the columns, and is not a line of settings that happens to hold such names.

    `neighbours` are the other comments above the data, and `is_last` says that none of them follows it.
    """
    names = _names(comment)
    if not names or _is_setting(names):
        return False
    others = [_names(row) for row in neighbours if row != comment]
    if any(other[:1] == names[:1] and len(other) == len(names) for other in others):
        return False  # one of a list, such as a line for each sensor
    if values := [name for name in names if _VALUE.fullmatch(name)]:
        # Depths and wavelengths do name columns, but `range 0 10` among other comments is a setting.
        is_scale = _are_ascending(values) and len(values) >= (3 if others else 2)
        return is_scale and is_last and n_columns in (len(names), len(comment))
    if len(names) > n_columns:
        # Rows may leave out their last cells, as in a logger's table of events whose first column is `#`.
        are_single_words = all(len(without_unit(name).split()) == 1 for name in names)
        return is_last and (are_single_words or comment[0].strip() == "#")
    return True


def _names(comment: Sequence[str]) -> list[str]:
    cells = [uncommented(comment[0]), *comment[1:]]
    return [cell.strip() for cell in cells if cell.strip()]


def _is_setting(names: Sequence[str]) -> bool:
    return bool(_SETTING.match(without_unit(names[0]))) or any(name.endswith((":", "=")) for name in names)


def _are_ascending(values: Sequence[str]) -> bool:
    if not all(map(_DECIMAL.fullmatch, values)):
        return False
    numbers = [float(value) for value in values]
    return numbers == sorted(set(numbers))
