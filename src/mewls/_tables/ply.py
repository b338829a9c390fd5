"""The vertices of a PLY file as a table, through plyfile."""

import io
import re
import warnings
from pathlib import Path
from typing import IO

import polars as pl

from mewls._support.errors import InputError
from mewls._support.extras import require
from mewls._tables.source import check_shape

_SIGNATURE = re.compile(rb"ply[ \t]*[\r\n]+(?:comment|obj_info|format)\b")
_COMMENT = re.compile(rb"(?<=[\r\n])(?:comment|obj_info)\b[^\r\n]*[\r\n]+")
_SINGLE_PRECISION = re.compile(rb"(?<=[\r\n])property[ \t]+float(?:32)?\b")
_END_OF_HEADER = re.compile(rb"[\r\n]end_header[ \t]*[\r\n]")


def is_ply(data: bytes) -> bool:
    return bool(_SIGNATURE.match(data))


def read_ply(data: bytes, name: str, path: Path | None) -> pl.DataFrame:
    """A column for each property of the vertices that is a single number. Faces and lists are left out.

    `path` is a file that holds just `data`, if there is one: plyfile is far quicker if it can map it.
    """
    plyfile = require("plyfile", "lidar")
    if (end := _END_OF_HEADER.search(data)) is None:
        raise InputError(f"{name} is a PLY file that is cut short within its header")
    header = data[: end.end()]
    for count in re.findall(rb"element[ \t]+\w+[ \t]+(\d+)", header):
        if int(count) > len(data):
            raise InputError(f"{name} is a PLY file that is cut short: it declares {int(count):,} elements")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResourceWarning)  # plyfile leaves its text wrapper unclosed
            elements = {
                element.name: element.data for element in plyfile.PlyData.read(_source(data, header, path))
            }
    except (plyfile.PlyParseError, ValueError, OverflowError) as error:
        raise InputError(f"{name} is a PLY file that is cut short or damaged: {error}") from None
    if not len(vertices := elements.get("vertex", ())):
        raise InputError(f"{name} is a PLY file with no vertices")
    names = [field for field in vertices.dtype.names if vertices.dtype[field].kind != "O"]
    check_shape(len(vertices), len(names), name)
    native = {field: vertices.dtype[field].newbyteorder("=") for field in names}
    return pl.DataFrame({field: vertices[field].astype(native[field]) for field in names})


def _source(data: bytes, header: bytes, path: Path | None) -> str | IO[bytes]:
    """What plyfile is to read. It refuses comments beyond ASCII, and rounds text to the declared type."""
    is_text = re.search(rb"format[ \t]+ascii", header) is not None
    if path is not None and header.isascii() and not is_text:
        return str(path)
    plain = re.sub(rb"[ \t]+(?=[\r\n])", b"", _COMMENT.sub(b"", header))
    if is_text:  # in single precision, map coordinates would be up to 25 cm off
        plain = _SINGLE_PRECISION.sub(b"property double", plain)
    return io.BytesIO(plain + data[len(header) :])
