"""Time zones by the names that Python, pandas, Polars and dateutil give them."""

import datetime as dt
import re
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

_OFFSET = re.compile(r"(?:UTC)?([+-])(\d\d):(\d\d)")
_DATEUTIL_FILE = re.compile(r"tzfile\('(?:.*zoneinfo/)?(.+)'\)")


def time_zone(name: str) -> dt.tzinfo:
    """The zone called `name`, such as `Europe/Rome` or `UTC+01:00`.

    An unknown name gives UTC, which shows the same instants on another clock.
    """
    if name == "UTC":
        return dt.UTC
    try:
        if offset := _OFFSET.fullmatch(name):
            sign, hours, minutes = offset.groups()
            return dt.timezone(dt.timedelta(hours=int(sign + hours), minutes=int(sign + minutes)))
        file = _DATEUTIL_FILE.fullmatch(name)
        return ZoneInfo(file[1] if file else name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return dt.UTC
