"""LAS and LAZ files through laspy, a chunk at a time, with every kind of damage named."""

import logging
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mewls._support.arrays import Floats
from mewls._support.errors import InputError
from mewls._support.extras import MissingExtraError, require

logging.getLogger("laspy").addHandler(logging.NullHandler())  # what it logs comes back as an error

ENDINGS = (".las", ".laz")
LABEL = "curve"
CHUNK = 1_000_000
# The start of LASzip's record: compressor, coder, major and minor version, revision, options and chunk size.
_LASZIP_RECORD = struct.Struct("<HHBBHII")
_UNCHUNKED = 1  # the compressor of LASzip 1


def is_las(path: Path) -> bool:
    """By the file's signature, or by its name if that is damaged."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"LASF" or path.suffix.lower() in ENDINGS


@contextmanager
def _reading(path: Path, header: Any = None) -> Iterator[None]:
    """On a damaged file laspy and its decompressor raise errors of many kinds, and Rust may panic."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, InputError, MissingExtraError, PermissionError):
        raise
    except BaseException as error:
        if header is not None and (compression := _unsupported_compression(header, error)):
            raise InputError(
                f"{path} is LAZ {compression}, which could not be read ({error}); "
                f"convert it with `laszip -i {path.name} -olas`"
            ) from None
        raise InputError(
            f"{path} is cut short or damaged, and cannot be read as LAS or LAZ: {error}"
        ) from None


def _unsupported_compression(header: Any, error: BaseException) -> str | None:
    """What kind of LAZ this is, if that rather than damage may be the cause of `error`."""
    if getattr(header, "is_unchunked", False):
        return "in the old form of LASzip 1, with no chunks"
    if "not supported" in str(error).lower() or "unsupported" in str(error).lower():
        return "of a kind that the installed lazrs does not know"
    return None


def _give_chunk_size(header: Any) -> None:
    """LASzip 1 wrote all points as one chunk and gave it no size, at which the decompressor panics."""
    for record in header.vlrs.get("LasZipVlr"):
        compressor, *middle, _ = _LASZIP_RECORD.unpack_from(record.record_data)
        if compressor == _UNCHUNKED:
            start = _LASZIP_RECORD.pack(compressor, *middle, header.point_count + 1)
            record.record_data = start + record.record_data[_LASZIP_RECORD.size :]
            header.is_unchunked = True  # laspy drops the record once it starts to read


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """A laspy reader, once the file is seen to be as long as its header says."""
    laspy = require("laspy", "lidar")
    with path.open("rb") as file:
        with _reading(path):
            reader = laspy.open(file, closefd=False)
        header, size = reader.header, path.stat().st_size
        if header.are_points_compressed:
            require("lazrs", "lidar")
            with _reading(path):
                _give_chunk_size(header)
        elif (
            held := max(size - header.offset_to_point_data, 0) // header.point_format.size
        ) < header.point_count:
            raise InputError(f"{path} is cut short: it holds {held:,} of its {header.point_count:,} points")
        if size < header.offset_to_point_data:
            raise InputError(f"{path} is cut short within its header")
        yield reader


def chunks(reader: Any, path: Path) -> Iterator[Any]:
    """The file's point records, in order."""
    done, total = 0, reader.header.point_count
    while done < total:
        with _reading(path, reader.header):
            chunk = reader.read_points(CHUNK)
        if not len(chunk):
            raise InputError(f"{path} is cut short: it holds {done:,} of its {total:,} points")
        done += len(chunk)
        yield chunk


def field(header: Any, chunk: Any, name: str) -> Floats:
    """One dimension of a chunk. LAS 1.0 has no flags, and gives the whole byte to the class."""
    if header.version == "1.0" and name in ("withheld", "classification"):
        return np.zeros(len(chunk)) if name == "withheld" else chunk.array["raw_classification"]
    return np.asarray(chunk[name])
