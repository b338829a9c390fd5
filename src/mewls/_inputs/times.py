"""Every accepted kind of `t` as a NumPy array, with what else is needed to make sense of its values."""

import datetime as dt
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mewls._inputs.columns import as_numbers, is_missing
from mewls._inputs.units import Unit, split
from mewls._support.errors import InputError

_DAY = 86400
_NOT_A_TIME = "NaT"
_JULIAN_DAY_OF_1970 = 2440588  # at its noon
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")


@dataclass(frozen=True)
class Reference:
    """What the values of `t` are reckoned in. At most one field is set."""

    zone: str | None = None  # the time zone that datetimes carried
    scale: str | None = None  # astropy's time scale, if it is not UTC
    calendar: str | None = None  # a model's calendar, whose dates are held as durations since its 1970
    unit: Unit | None = None  # of numbers


def read_times(
    t: Any, name: str = "t", parse_text: bool = False, scale: str | None = None
) -> tuple[NDArray[Any], Reference]:
    """`t` as float64, int64, `datetime64` or `timedelta64`. An astropy `Time` goes to `scale`, if given."""
    if (stamps := _astropy_time(t, name)) is not None:
        return _from_astropy(stamps, name, scale)
    if (measured := split(t, name)).unit is not None:
        return read_times(measured.values, name)[0], Reference(unit=measured.unit)
    t = measured.values
    dtype = getattr(t, "dtype", None)
    zone = getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None)
    reference = Reference(None if zone is None else str(zone))
    if zone is not None and hasattr(dtype, "unit"):  # pandas would hand NumPy one object per row
        times = np.asarray(t.to_numpy(dtype=f"datetime64[{dtype.unit}]"))  # type: ignore[union-attr]
    elif type(dtype).__name__ == "PeriodDtype":
        times = _starts(getattr(t, "array", t))
    else:
        try:
            times = np.asarray(t)
        except ValueError as error:
            raise InputError(f"{name} must be a regular array: {error}") from None
    if times.dtype.kind == "O":
        objects = np.where(t.mask, np.nan, times) if np.ma.is_masked(t) else times
        times, reference = _from_objects(objects, name)
    elif times.dtype.kind == "U" and parse_text:
        try:
            stamps = np.array([dt.datetime.fromisoformat(text) for text in times.flat]).reshape(times.shape)
        except ValueError as error:
            raise InputError(f"{name} must hold datetimes: {error}") from None
        times, reference = _from_objects(stamps, name)
    if times.dtype.kind in "Mm":
        if np.datetime_data(times.dtype)[0] in ("Y", "M"):
            times = times.astype(f"{times.dtype.kind}8[s]")
        if np.ma.is_masked(t):
            times = np.where(t.mask, np.array("NaT", times.dtype), times)
    elif times.dtype.kind in "iu" and not np.ma.is_masked(t) and times.max(initial=0) < 2**63:
        times = times.astype(np.int64, copy=False)
    else:
        times = as_numbers(t if np.ma.is_masked(t) else times, name, "numbers or datetimes")
    return times, reference


def _from_objects(values: NDArray[Any], name: str) -> tuple[NDArray[Any], Reference]:
    """Python, NumPy, pandas and cftime datetimes or durations as one array; other objects pass through."""
    present = [value for value in values.flat if not is_missing(value)]
    pandas, cftime = sys.modules.get("pandas"), sys.modules.get("cftime")
    dates = (dt.date, np.datetime64, *([pandas.Period] if pandas else []))
    if present and cftime and all(isinstance(value, cftime.datetime) for value in present):
        return _from_cftime(values, {value.calendar for value in present}, name)
    if present and all(isinstance(value, dt.timedelta | np.timedelta64) for value in present):
        dtype = "m8"
    elif present and all(isinstance(value, dates) for value in present):
        dtype = "M8"
    else:
        return values, Reference()
    zones = [getattr(value, "tzinfo", None) for value in present]
    if 0 < zones.count(None) < len(zones):
        raise InputError(f"{name} mixes datetimes with and without a time zone")

    def plain(value: Any) -> Any:
        if is_missing(value):
            return _NOT_A_TIME
        if pandas and isinstance(value, pandas.Period):
            return _starts(pandas.array([value]))[0]
        if pandas and isinstance(value, pandas.Timestamp | pandas.Timedelta):
            return value.to_numpy()
        if getattr(value, "tzinfo", None):
            value = value.astimezone(dt.UTC).replace(tzinfo=None)
        return np.datetime64(value) if dtype == "M8" else np.timedelta64(value)

    times = _in_one_unit([plain(value) for value in values.flat], dtype).reshape(values.shape)
    return times, Reference(None if zones[0] is None else str(zones[0]))


def _in_one_unit(times: list[Any], dtype: str) -> NDArray[Any]:
    """NumPy takes the finest unit among `times`, even if the others wrap round in it."""
    units = {np.datetime_data(unit)[0] for unit in {time.dtype for time in times if time is not _NOT_A_TIME}}
    if "ns" in units and len(units) > 1:
        coarse = np.array(times, f"{dtype}[us]")
        if (np.abs(coarse[~np.isnat(coarse)].view(np.int64)) >= 2**63 // 1000).any():
            return coarse
    return np.array(times, dtype)


def _starts(periods: Any) -> NDArray[Any]:
    """When each pandas period begins. `to_timestamp` would fail before 1677 in some versions."""
    unit = code if (code := periods.freq.rule_code) in ("ms", "us", "ns") else "s"
    return np.asarray(periods.asfreq(unit, "start").asi8).astype(f"M8[{unit}]")


def _from_cftime(values: NDArray[Any], calendars: set[str], name: str) -> tuple[NDArray[Any], Reference]:
    is_real = calendars <= set(_REAL_CALENDARS)
    if not is_real and len(calendars) > 1:
        raise InputError(f"{name} mixes the calendars {' and '.join(sorted(calendars))}")
    if "" in calendars:
        raise InputError(f"{name} holds cftime dates that have no calendar")
    calendar = None if is_real else calendars.pop()
    first = _JULIAN_DAY_OF_1970
    if calendar is not None:
        first = sys.modules["cftime"].datetime(1970, 1, 1, calendar=calendar).toordinal()

    def microseconds(date: Any) -> int:
        seconds = (date.toordinal() - first) * _DAY + date.hour * 3600 + date.minute * 60 + date.second
        return int(seconds * 10**6 + date.microsecond)

    ticks = ["NaT" if is_missing(date) else microseconds(date) for date in values.flat]
    try:
        times = np.array(ticks, "M8[us]" if is_real else "m8[us]")
    except OverflowError:
        raise InputError(f"{name} reaches over 290,000 years from 1970; give it as numbers") from None
    return times.reshape(values.shape), Reference(calendar=calendar)


def _astropy_time(t: Any, name: str) -> Any:
    """The `Time` or `TimeDelta` that `t` is or lists, or None."""
    if (time := sys.modules.get("astropy.time")) is None:
        return None
    if isinstance(t, time.Time | time.TimeDelta):
        return t
    is_list = isinstance(t, list | tuple) or getattr(t, "dtype", None) == np.dtype(object)
    first = next(iter(t), None) if is_list and np.iterable(t) else None
    if not isinstance(first, time.Time | time.TimeDelta):
        return None
    try:
        return type(first)(list(t))
    except (ValueError, TypeError):
        raise InputError(f"{name} mixes astropy times with values of another kind") from None


def _from_astropy(stamps: Any, name: str, scale: str | None) -> tuple[NDArray[Any], Reference]:
    """From the two-part Julian date, which loses no digits and spreads a leap second over its day."""
    time = sys.modules["astropy.time"]
    is_date = isinstance(stamps, time.Time)
    if is_date and scale is not None:
        try:
            stamps = getattr(stamps, scale)
        except (time.ScaleValueError, AttributeError):
            raise InputError(
                f"{name} is on the time scale {stamps.scale}, which cannot be converted to {scale}"
            ) from None
    is_masked = np.asarray(stamps.mask)
    whole, part = (np.where(is_masked, 0.0, np.asarray(days)) for days in (stamps.jd1, stamps.jd2))
    whole = np.where(is_masked, 0.0, whole - is_date * (_JULIAN_DAY_OF_1970 - 0.5))
    seconds, reach = np.rint(whole * _DAY), np.abs(whole + part).max(initial=0.0) * _DAY
    if not reach < 9e12:
        raise InputError(f"{name} reaches over 290,000 years; give it as numbers")
    unit, per_second = ("ns", 10**9) if reach < 9e9 else ("us", 10**6)
    rest = np.rint((whole * _DAY - seconds + part * _DAY) * per_second)
    ticks = np.asarray(seconds.astype(np.int64) * per_second + rest.astype(np.int64))
    times = ticks.astype(f"{'M' if is_date else 'm'}8[{unit}]")
    times[is_masked] = "NaT"
    if not is_date:
        return times, Reference()
    return times, Reference("UTC") if stamps.scale == "utc" else Reference(scale=stamps.scale)
