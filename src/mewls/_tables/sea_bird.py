"""Sea-Bird's converted data files (.cnv): a line of the header for each column, `*END*`, and the scans."""

import re

from mewls._support.errors import InputError

FIELD_WIDTH = 11  # characters; a long value fills its field, and touches the one before

_END_OF_HEADER = re.compile(rb"^\*END\*[ \t]*\r*$", re.MULTILINE)
_FIRST_NAME = re.compile(rb"^# name 0 = ", re.MULTILINE)
_BINARY = re.compile(rb"^# file_type = binary", re.MULTILINE)
_MAX_HEADER_BYTES = 1 << 20


def refuse_binary(data: bytes, name: str) -> None:
    header = _header(data)
    if header is not None and _BINARY.search(header):
        raise InputError(
            f"{name} is a Sea-Bird file with binary data; convert it to ASCII with Translate in "
            "SBE Data Processing"
        )


def header_length(data: bytes) -> int | None:
    """The number of lines up to and including `*END*`, or None if this is no Sea-Bird file."""
    header = _header(data)
    return None if header is None else header.count(b"\n") + 1


def with_fields_apart(scans: bytes, n_columns: int) -> bytes:
    """The scans with a space between the fields, where two of them touch."""
    lines = scans.split(b"\n")
    starts = range(0, FIELD_WIDTH * n_columns, FIELD_WIDTH)
    for position, line in enumerate(lines):
        if len(line.rstrip()) == FIELD_WIDTH * n_columns and len(line.split()) < n_columns:
            fields = [line[start : start + FIELD_WIDTH] for start in starts]
            if all(len(field.split()) == 1 and not field.endswith(b" ") for field in fields):
                lines[position] = b" ".join(fields)
    return b"\n".join(lines)


def _header(data: bytes) -> bytes | None:
    end = _END_OF_HEADER.search(data, 0, _MAX_HEADER_BYTES)
    return data[: end.end()] if end and _FIRST_NAME.search(data, 0, end.start()) else None
