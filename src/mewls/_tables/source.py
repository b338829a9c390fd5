"""The bytes of a file or of standard input, unpacked and within the size limits."""

import bz2
import gzip
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from mewls._support.errors import InputError
from mewls._tables.layout import HEAD_ROWS

MAX_BYTES = 4 << 30  # of a text table, workbook or GPX file, once unpacked
MAX_ROWS = 200_000_000
MAX_COLUMNS = 16_384

_BLOCK, _PIPED_IN_MEMORY = 1 << 22, 1 << 28
_PACKED = ((rb"\x1f\x8b", gzip.open), (rb"BZh\d1AY", bz2.open), (rb"\xfd7zXZ", lzma.open))


def read_bytes(path: Path, name: str) -> bytes:
    """The contents of `path`, or of standard input for `-`. A workbook stays zipped.

    They are measured in blocks first, so that too large a file is refused before it fills the memory.
    """
    with _opened(path, name) as file:
        try:
            with _unpacked(file, name) as stream:
                size = sum(map(len, _blocks(stream, name)))
                stream.seek(0)
                return bytes(stream.read(size))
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


@contextmanager
def _opened(path: Path, name: str) -> Iterator[IO[bytes]]:
    """A file that can be read twice. What comes through a pipe waits on disk, if there is much of it."""
    with ExitStack() as stack:
        if str(path) == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("nothing is piped to standard input; give a file name")
            file: IO[bytes] = sys.stdin.buffer
        elif path.is_dir():
            raise InputError(f"{name} is a folder, not a table")
        elif not path.exists():
            raise InputError(f"there is no file {name}")
        else:
            check_bytes(path.stat().st_size, name)
            file = stack.enter_context(path.open("rb"))
        if str(path) == "-" or not path.is_file():
            pipe, file = file, stack.enter_context(SpooledTemporaryFile(_PIPED_IN_MEMORY))
            for block in _blocks(pipe, name):
                file.write(block)
            file.seek(0)
        yield file


def _unpacked(file: IO[bytes], name: str) -> AbstractContextManager[Any]:
    start = file.read(8)
    file.seek(0)
    for magic, opener in _PACKED:
        if re.match(magic, start):
            return opener(file, "rb")  # type: ignore[operator]
    if not start.startswith(b"PK\x03\x04"):
        return nullcontext(file)
    archive = zipfile.ZipFile(file)
    check_bytes(sum(member.file_size for member in archive.infolist()), name)
    members = [m for m in archive.namelist() if not m.endswith("/") and not m.startswith("__MACOSX")]
    if {"[Content_Types].xml", "mimetype"} & set(members):
        file.seek(0)
        return nullcontext(file)
    if len(members) != 1:
        raise InputError(f"{name} is an archive of {len(members)} files; unpack the one to fit")
    return archive.open(members[0])


def _blocks(stream: IO[bytes], name: str) -> Iterator[bytes]:
    """The rest of `stream`, for as long as it keeps within the limits."""
    size = feeds = returns = 0
    while block := stream.read(_BLOCK):
        size, feeds, returns = size + len(block), feeds + block.count(b"\n"), returns + block.count(b"\r")
        check_bytes(size, name)
        if max(feeds, returns) > MAX_ROWS + HEAD_ROWS:  # the exact count waits until the header is known
            raise InputError(
                f"{name} has more lines than the limit of {MAX_ROWS:,} rows; convert it to Parquet"
            )
        yield block
