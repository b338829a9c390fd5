"""LAS and LAZ files through laspy, a chunk at a time, with every kind of damage named."""

import copy
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from mewls._clouds.geography import are_degrees
from mewls._support.arrays import Floats, Ints
from mewls._support.atomic import atomic_path
from mewls._support.errors import InputError
from mewls._support.extras import MissingExtraError, require

_log = logging.getLogger(__name__)
logging.getLogger("laspy").addHandler(logging.NullHandler())  # what it logs comes back as an error

ENDINGS = (".las", ".laz")
LABEL = "curve"
CHUNK = 1_000_000
_WKT, _GEO_KEYS = 2112, 34735  # record numbers in the LAS specification
_MODEL_TYPE, _PROJECTED_SYSTEM, _LINEAR_UNIT = 1024, 3072, 3076  # GeoTIFF keys
_PROJECTED_MODEL = 1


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


def field(header: Any, chunk: Any, name: str) -> Floats:
    """One dimension of a chunk. LAS 1.0 has no flags, and gives the whole byte to the class."""
    if header.version == "1.0" and name in ("withheld", "classification"):
        return np.zeros(len(chunk)) if name == "withheld" else chunk.array["raw_classification"]
    return np.asarray(chunk[name])


def coordinate_system(header: Any) -> Any:
    """The file's `pyproj.CRS`, or None."""
    records = [
        record for record in (*header.vlrs, *(header.evlrs or ())) if record.user_id == "LASF_Projection"
    ]
    if not records:
        return None
    pyproj, crs = require("pyproj", "lidar"), None
    for record_id in (_WKT, _GEO_KEYS):
        for record in records:
            if crs is None and record.record_id == record_id and hasattr(record, "parse_crs"):
                with suppress(pyproj.exceptions.CRSError):
                    crs = record.parse_crs() if record_id == _WKT else _from_geo_keys(record)
    if crs is not None and crs.is_geographic and not are_degrees(np.array([header.mins, header.maxs])):
        crs = None
    if crs is None:
        _log.warning("the file's coordinate system is not understood, so the curves name none; --crs sets it")
    return crs


def _from_geo_keys(record: Any) -> Any:
    """The system of GeoTIFF keys, if a code names it in full.

    For a user-defined projection laspy gives the geographic system beneath it, and it ignores the unit's key.
    """
    crs, keys = record.parse_crs(), {key.id: key.value_offset for key in record.geo_keys}
    if crs is None:
        return None
    if not crs.is_projected:
        return None if keys.get(_PROJECTED_SYSTEM) or keys.get(_MODEL_TYPE) == _PROJECTED_MODEL else crs
    return crs if str(keys.get(_LINEAR_UNIT) or "") in ("", crs.axis_info[0].unit_code) else None


def _make_writable(header: Any) -> None:
    """laspy cannot write LAS 1.0, nor a point format in a version older than the one that defined it."""
    laspy = require("laspy", "lidar")
    first = laspy.point.dims.preferred_file_version_for_point_format(header.point_format.id)
    if header.version == "1.0" or (header.point_format.id > 1 and str(header.version) < first):
        _log.info(f"the labelled copy is LAS {first}, since this file cannot be written as {header.version}")
        header.version = laspy.header.Version.from_str(first)


def write_labelled(source: Path, target: Path, labels: Ints) -> None:
    """Copy `source` with one more dimension, which holds each point's label."""
    laspy = require("laspy", "lidar")
    if is_compressed := target.suffix.lower() == ".laz":
        require("lazrs", "lidar")
    with opened(source) as reader, atomic_path(target) as scratch:
        header, name = copy.deepcopy(reader.header), LABEL
        _make_writable(header)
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
