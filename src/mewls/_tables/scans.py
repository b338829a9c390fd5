"""Formats of laser scans that are not read as tables, known by their first bytes."""

import re

from mewls._support.errors import InputError

SIGNATURE_BYTES = 4096
_NUMBER = rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def _lines_of_numbers(n_lines: int, n_numbers: int) -> bytes:
    return rb"(?:[ \t]*%b(?:[ \t]+%b){%d}[ \t]*[\r\n]+){%d}" % (_NUMBER, _NUMBER, n_numbers - 1, n_lines)


# The grid's columns and rows, the scanner's position and axes, and a 4 x 4 transformation.
_PTX = rb"\s*" + _lines_of_numbers(2, 1) + _lines_of_numbers(4, 3) + _lines_of_numbers(4, 4)
_REFUSALS = {
    _PTX: "a PTX scan, whose points are relative to each scanner position; convert it to LAZ with "
    "CloudCompare, or with `txt2las -i scan.ptx -iptx_transform -o scan.laz`",
    rb"ASTM-E57": "an E57 scan; convert it to LAZ with CloudCompare, or with "
    "`pdal translate scan.e57 scan.laz`",
    rb"(?s)(?:#[^\n]*\n)*VERSION .*?\nFIELDS .*?\nDATA binary": "a binary PCD cloud; convert it to PLY with "
    "CloudCompare, or with `pdal translate cloud.pcd cloud.ply`",
    rb"(?s)LASF.{20}\x01[\x00-\x09]": "a LAS or LAZ cloud, not a table; give it to `mewls curves` as a file, "
    "unpacked and not through a pipe",
}


def refuse_scan(data: bytes, name: str) -> None:
    """Name the format and a way to convert it, if `data` is such a scan."""
    head = data[:SIGNATURE_BYTES].removeprefix(b"\xef\xbb\xbf")
    for signature, refusal in _REFUSALS.items():
        if re.match(signature, head):
            raise InputError(f"{name} is {refusal}")
