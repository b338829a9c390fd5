"""The points of a GPX file as a table."""

import logging
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import polars as pl

from mewls._support.errors import InputError
from mewls._tables.cells import counted
from mewls._tables.decoding import to_utf8
from mewls._tables.grid import Grid, text_frame

_log = logging.getLogger(__name__)


def is_gpx(data: bytes) -> bool:
    return bool(re.search(rb"<(?:\w+:)?gpx[\s>]", data[:4096].replace(b"\0", b"")))


def read_gpx(data: bytes, name: str, encoding: str | None) -> Grid:
    """Track points; failing those, route points; failing those, waypoints.

    Cells stay text, so that a bad time or elevation is reported like any other unreadable cell.
    """
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", data, re.IGNORECASE)
    data, _ = to_utf8(data, name, encoding or (declared[1].decode() if declared else None), ())
    try:
        root = ElementTree.fromstring(re.sub(rb"^\s*<\?xml.*?\?>", b"", data, count=1))
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is not a readable GPX file: {error}") from None
    waypoints = [_fields(point) for point in root.iterfind("{*}wpt")]
    points = list(_tracks(root, "trk")) or list(_tracks(root, "rte")) or waypoints
    if not points:
        raise InputError(f"{name} holds no track points, route points or waypoints")
    if waypoints and points is not waypoints:
        _log.info(f"leaving out {counted(len(waypoints), 'waypoint')}")
    present = dict.fromkeys(key for point in points for key in point)
    header = list(dict.fromkeys(key for key in ("track", "segment", "time", *present) if key in present))
    cells = text_frame([[point.get(key, "") for key in header] for point in points])
    return Grid(header, cells, pl.int_range(1, len(points) + 1, eager=True))


def _tracks(root: Element, tag: str) -> Iterator[dict[str, str]]:
    titles = set()
    for number, track in enumerate(root.iterfind(f"{{*}}{tag}"), 1):
        title = track.findtext("{*}name", "").strip() or str(number)
        title = f"{title} ({number})" if title in titles else title
        titles.add(title)
        for segment, points in enumerate(track.findall("{*}trkseg") or [track], 1):
            for point in points.iterfind(f"{{*}}{tag}pt"):
                yield {"track": title, "segment": str(segment)} | _fields(point)


def _fields(point: Element) -> dict[str, str]:
    """A point's position and whatever it records, extensions such as heart rate included."""
    fields = {"lat": point.get("lat", ""), "lon": point.get("lon", "")}
    for child in point.iter():
        if child.text and child.text.strip():
            fields.setdefault(child.tag.rpartition("}")[2], child.text.strip())
    return fields
