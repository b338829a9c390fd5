"""Values of `t` as text that a decisions file reads back as the same values."""

import datetime as dt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mewls._inputs.zones import time_zone

_WEEK = 7 * 86400
_MICROSECOND = np.timedelta64(1, "us")


def stamps(t: NDArray[Any], zone: str | None) -> list[str]:
    """Times are written to the microsecond, the finest that the reader takes; finer ones are cut."""
    if t.dtype.kind not in "Mm":
        return [repr(value).removesuffix(".0") for value in t.tolist()]
    rounded = to_microseconds(t, round_up=False)
    if t.dtype.kind == "m":
        return [_duration(microseconds) for microseconds in rounded.astype(np.int64).tolist()]
    return _dates(rounded, zone)


def to_microseconds(times: NDArray[Any], round_up: bool) -> NDArray[Any]:
    rounded = times.astype(f"{times.dtype.kind}8[us]")
    return rounded + (rounded < times) * _MICROSECOND if round_up else rounded


def is_finer_than_stamps(t: NDArray[Any]) -> bool:
    return t.dtype.kind in "Mm" and bool(np.any(t != t.astype(f"{t.dtype.kind}8[us]")))


def clock_offsets(zone_name: str, first: int, last: int) -> list[tuple[int, float]]:
    """Each second since 1970, from `first` to `last`, at which the clock takes a new offset from UTC."""
    zone = time_zone(zone_name)

    def offset(second: int) -> float:
        stamp = dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(seconds=second)
        return (stamp.astimezone(zone).utcoffset() or dt.timedelta()).total_seconds()

    changes = [(first, offset(first))]
    for start in range(first, last, _WEEK):
        before, after = start, start + _WEEK
        if offset(after) != changes[-1][1]:
            while after - before > 1:
                middle = (before + after) // 2
                before, after = (middle, after) if offset(middle) == changes[-1][1] else (before, middle)
            changes.append((after, offset(after)))
    return changes


def _dates(times: NDArray[Any], zone: str | None) -> list[str]:
    """With a zone they carry their offset, since one hour of the clock comes twice a year."""
    suffixes = [""] * len(times)
    if zone is not None and len(times):
        seconds = times.astype("M8[s]").astype(np.int64)
        starts, offsets = np.array(clock_offsets(zone, int(seconds.min()), int(seconds.max()) + 1)).T
        minutes = (offsets // 60).astype(np.int64)[np.searchsorted(starts, seconds, "right") - 1]
        times = times + minutes.astype("m8[m]")
        spelt = {offset: _offset(offset) for offset in np.unique(minutes).tolist()}
        suffixes = [spelt[offset] for offset in minutes.tolist()]
    unit: Any = next(unit for unit in ("m", "s", "ms", "us") if np.all(times == times.astype(f"M8[{unit}]")))
    texts = np.datetime_as_string(times, unit=unit).tolist()
    return [text.replace("T", " ") + suffix for text, suffix in zip(texts, suffixes, strict=True)]


def _offset(minutes: int) -> str:
    if not minutes:
        return "Z"
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def _duration(microseconds: int) -> str:
    seconds, fraction = divmod(abs(microseconds), 10**6)
    days, hours = divmod(seconds // 3600, 24)
    sign, whole_days = "-" * (microseconds < 0), f"{days} days " if days else ""
    decimals = f".{fraction:06}".rstrip("0").rstrip(".")
    return f"{sign}{whole_days}{hours}:{seconds // 60 % 60:02}:{seconds % 60:02}{decimals}"
