"""The bytes of a file or of standard input, unpacked and within the size limits."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import Any

from mewls._errors import InputError

MAX_BYTES = 4 << 30  # of a text table, workbook or GPX file, once unpacked
MAX_ROWS = 200_000_000
MAX_COLUMNS = 16_384

_PACKED = ((rb"\x1f\x8b", gzip.open), (rb"BZh\d1AY", bz2.open), (rb"\xfd7zXZ", lzma.open))


def read_bytes(path: Path, name: str) -> bytes:
    """The contents of `path`, or of standard input for `-`. A workbook stays zipped."""
    if str(path) == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped to standard input; give a file name")
        data = _drain(sys.stdin.buffer, name)
    elif path.is_dir():
        raise InputError(f"{name} is a folder, not a table")
    elif not path.exists():
        raise InputError(f"there is no file {name}")
    else:
        check_bytes(path.stat().st_size, name)
        with path.open("rb") as file:
            data = file.read() if path.is_file() else _drain(file, name)
    try:
        return _unpack(data, name)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{name} is damaged or cut short, and cannot be unpacked: {error}") from None


def check_bytes(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{name} holds more than the limit of {MAX_BYTES:,} bytes; convert it to Parquet")


def check_shape(rows: int, columns: int, name: str) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{name} has {rows:,} rows; the limit is {MAX_ROWS:,}")
    if columns > MAX_COLUMNS:
        raise InputError(f"{name} has {columns:,} columns; the limit is {MAX_COLUMNS:,}")


def _unpack(data: bytes, name: str) -> bytes:
    for magic, opener in _PACKED:
        if re.match(magic, data):
            with opener(io.BytesIO(data)) as stream:  # type: ignore[operator]
                return _drain(stream, name)
    if not data.startswith(b"PK\x03\x04"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), name)
        members = [m for m in archive.namelist() if not m.endswith("/") and not m.startswith("__MACOSX")]
        if {"[Content_Types].xml", "mimetype"} & set(members):
            return data
        if len(members) != 1:
            raise InputError(f"{name} is an archive of {len(members)} files; unpack the one to fit")
        return archive.read(members[0])


def _drain(stream: Any, name: str) -> bytes:
    buffer = io.BytesIO()
    while block := stream.read(1 << 24):
        buffer.write(block)
        check_bytes(buffer.tell(), name)
    return buffer.getvalue()
