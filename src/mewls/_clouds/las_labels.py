"""A copy of a LAS or LAZ file with one more dimension, which holds each point's label."""

import copy
import ctypes
import logging
from pathlib import Path
from typing import Any

import numpy as np

from mewls._clouds.las import LABEL, chunks, opened
from mewls._support.arrays import Ints
from mewls._support.atomic import atomic_path
from mewls._support.extras import require

_log = logging.getLogger(__name__)

_WAVEFORM_RECORD = ("LASF_Spec", 65535)
# In the description of an extra dimension: the bits of its options that declare a range, and where that is.
_HAS_MIN_AND_MAX = 0b110
_MIN_OFFSET, _MAX_OFFSET = 64, 88


def write_labelled(
    source: Path, target: Path, labels: Ints, label: str = LABEL, meaning: str = "curve number, or 0 for none"
) -> None:
    """Copy `source` with one more dimension, which holds each point's label."""
    laspy = require("laspy", "lidar")
    if is_compressed := target.suffix.lower() == ".laz":
        require("lazrs", "lidar")
    with opened(source) as reader, atomic_path(target) as scratch:
        header, name = copy.deepcopy(reader.header), _free_name(reader.header, label)
        _make_writable(header)
        _leave_out_waveforms(header, source, target)
        header.add_extra_dim(laspy.ExtraBytesParams(name, np.uint32, meaning))
        header.vlrs = [record for record in header.vlrs if _is_copied(record)]
        with laspy.open(scratch, "w", header=header, do_compress=is_compressed) as writer:
            done = 0
            for chunk in chunks(reader, source):
                record = laspy.ScaleAwarePointRecord.zeros(len(chunk), header=header)
                for field in chunk.array.dtype.names:
                    record.array[field] = chunk.array[field]
                record[name] = labels[done : done + len(chunk)]
                writer.write_points(record)
                done += len(chunk)
            _describe_extra_dimensions(writer.header, reader.header, labels)
            if extended := [record for record in reader.header.evlrs or () if _is_copied(record)]:
                writer.write_evlrs(laspy.vlrs.vlrlist.VLRList(extended))


def _free_name(header: Any, label: str) -> str:
    name = label
    while name in header.point_format.dimension_names:
        name = f"mewls_{name}"
    if name != label:
        _log.info(f"the input has {label} already; the new dimension is {name}")
    return name


def _is_copied(record: Any) -> bool:
    """A COPC index would be stale, and so would the header's pointer to the waveforms."""
    return record.user_id != "copc" and (record.user_id, record.record_id) != _WAVEFORM_RECORD


def _make_writable(header: Any) -> None:
    """laspy cannot write LAS 1.0, nor a point format in a version older than the one that defined it."""
    laspy = require("laspy", "lidar")
    first = laspy.point.dims.preferred_file_version_for_point_format(header.point_format.id)
    if header.version == "1.0" or (header.point_format.id > 1 and str(header.version) < first):
        _log.info(f"the labelled copy is LAS {first}, since this file cannot be written as {header.version}")
        header.version = laspy.header.Version.from_str(first)


def _leave_out_waveforms(header: Any, source: Path, target: Path) -> None:
    """Say what becomes of the waveforms, and keep the header from pointing at bytes that are not there."""
    encoding = header.global_encoding
    if encoding.waveform_data_packets_internal or header.start_of_waveform_data_packet_record:
        _log.warning(f"the waveform data inside {source} are not copied to {target}; its points are")
        if encoding.waveform_data_packets_internal:  # older laspy clears a flag by flipping it
            encoding.waveform_data_packets_internal = False
        header.start_of_waveform_data_packet_record = 0
    elif encoding.waveform_data_packets_external:
        _log.warning(
            f"the waveform data of {source} are in a file of their own, which is not copied; "
            f"to keep them, copy {source.with_suffix('.wdp')} to {target.with_suffix('.wdp')}"
        )


def _describe_extra_dimensions(written: Any, original: Any, labels: Ints) -> None:
    """Give the labels their true range, and the other extra dimensions the descriptions that they had.

    laspy describes each dimension anew, and takes its range from the first point of each chunk.
    """
    records = original.vlrs.get("ExtraBytesVlr")
    before = {old.name: old for record in records for old in record.extra_bytes_structs}
    descriptions = written.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs
    for position, description in enumerate(descriptions[:-1]):
        if description.name in before:
            descriptions[position] = before[description.name]
        elif description.data_type:  # for raw bytes, the options hold their number
            description.options &= ~_HAS_MIN_AND_MAX
    of_labels = descriptions[-1]
    of_labels.options |= _HAS_MIN_AND_MAX
    for offset, value in ((_MIN_OFFSET, labels.min()), (_MAX_OFFSET, labels.max())):
        ctypes.c_uint64.from_buffer(of_labels, offset).value = int(value)
