"""LAS and LAZ files through laspy, a chunk at a time, with every kind of damage named."""

import copy
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mewls._core.arrays import Ints
from mewls._errors import InputError
from mewls._extras import MissingExtraError, require
from mewls._io.atomic import atomic_path

_log = logging.getLogger(__name__)
logging.getLogger("laspy").addHandler(logging.NullHandler())  # what it logs comes back as an error

ENDINGS = (".las", ".laz")
LABEL = "curve"
CHUNK = 1_000_000


def is_las(path: Path) -> bool:
    """By the file's signature, or by its name if that is damaged."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"LASF" or path.suffix.lower() in ENDINGS


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """On a damaged file laspy and its decompressor raise errors of many kinds, and Rust may panic."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, InputError, MissingExtraError, PermissionError):
        raise
    except BaseException as error:
        raise InputError(
            f"{path} is cut short or damaged, and cannot be read as LAS or LAZ: {error}"
        ) from None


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
        with _reading(path):
            chunk = reader.read_points(CHUNK)
        if not len(chunk):
            raise InputError(f"{path} is cut short: it holds {done:,} of its {total:,} points")
        done += len(chunk)
        yield chunk


def coordinate_system(header: Any) -> Any:
    """The file's `pyproj.CRS`, or None."""
    records = [*header.vlrs, *(header.evlrs or ())]
    if not any(record.user_id == "LASF_Projection" for record in records):
        return None
    pyproj = require("pyproj", "lidar")
    try:
        crs = header.parse_crs()
    except pyproj.exceptions.CRSError:
        crs = None
    if crs is None:
        _log.warning("the file's coordinate system cannot be understood, so the curves will name none")
    return crs


def write_labelled(source: Path, target: Path, labels: Ints) -> None:
    """Copy `source` with one more dimension, which holds each point's label."""
    laspy = require("laspy", "lidar")
    if is_compressed := target.suffix.lower() == ".laz":
        require("lazrs", "lidar")
    with opened(source) as reader, atomic_path(target) as scratch:
        header, name = copy.deepcopy(reader.header), LABEL
        while name in header.point_format.dimension_names:
            name = f"mewls_{name}"
        if name != LABEL:
            _log.info(f"the input has {LABEL} already; the new dimension is {name}")
        header.add_extra_dim(laspy.ExtraBytesParams(name, np.uint32, "curve number, or 0 for none"))
        header.vlrs = [
            record for record in header.vlrs if record.user_id != "copc"
        ]  # its index would be stale
        with laspy.open(scratch, "w", header=header, do_compress=is_compressed) as writer:
            done = 0
            for chunk in chunks(reader, source):
                record = laspy.ScaleAwarePointRecord.zeros(len(chunk), header=header)
                for field in chunk.array.dtype.names:
                    record.array[field] = chunk.array[field]
                record[name] = labels[done : done + len(chunk)]
                writer.write_points(record)
                done += len(chunk)
            if extended := [record for record in reader.header.evlrs or () if record.user_id != "copc"]:
                writer.write_evlrs(laspy.vlrs.vlrlist.VLRList(extended))
