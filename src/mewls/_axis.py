"""The caller's `t` (numbers, datetimes or durations) as plain floats, and back."""

import datetime as dt
import sys
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mewls._columns import as_numbers, is_missing
from mewls._core.arrays import Floats
from mewls._errors import InputError

Kind = Literal["number", "datetime", "duration"]
_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class Axis:
    """`x = t - origin`. Datetimes count seconds since 1970 UTC, and durations count seconds.

    The origin is taken off before anything is rounded to a float, so nanosecond stamps stay distinct.
    """

    kind: Kind
    origin: int | float
    zone: str | None = None  # the time zone that the caller's datetimes carried

    @classmethod
    def of(cls, times: NDArray[Any], zone: str | None) -> "Axis":
        """The axis for `times` from `read_times`, none of them missing."""
        kind, low = _kind(times), times.min()
        if kind != "number":
            return cls(kind, int(low.astype(f"{times.dtype.kind}8[s]").astype(np.int64)), zone)
        is_far = abs(float(low)) > 16 * (float(times.max()) - float(low))
        return cls(kind, low.item() if is_far else 0)

    def to_x(self, t: Any, name: str = "t") -> Floats:
        """Floats in the shape of `t`, NaN where it is missing. May share memory with `t`."""
        times, zone = read_times(t, name, parse_text=self.kind == "datetime")
        if not times.size:
            return np.empty(times.shape)
        if _kind(times) != self.kind:
            raise InputError(f"{name} must hold {self.kind}s, as the fitted t does, not {_kind(times)}s")
        if zone is None and self.zone not in (None, "UTC") and not isinstance(t, np.ndarray | np.generic):
            raise InputError(f"{name} has no time zone, but the fitted t is in {self.zone}: give it one")
        if self.kind == "datetime":
            return np.asarray((times - np.datetime64(int(self.origin), "s")) / _SECOND)
        if self.kind == "duration":
            return np.asarray((times - np.timedelta64(int(self.origin), "s")) / _SECOND)
        if times.dtype.kind == "i" and isinstance(self.origin, int):
            return np.asarray(times - self.origin, dtype=np.float64)
        return np.asarray(times - float(self.origin) if self.origin else times, dtype=np.float64)

    def from_x(self, x: Floats) -> NDArray[Any]:
        """The caller's kind of `t`; datetimes are `datetime64` in UTC."""
        if self.kind == "number":
            return x + float(self.origin)
        fits_ns = abs(self.origin) + np.abs(x).max(initial=0.0) < 9e9
        unit, per_second = ("ns", 10**9) if fits_ns else ("us", 10**6)
        ticks = np.rint(x * per_second).astype(np.int64) + int(self.origin) * per_second
        return ticks.astype(f"{'M' if self.kind == 'datetime' else 'm'}8[{unit}]")

    def length(self, span: Any, name: str) -> float:
        """A stretch of `t`, such as a period, in the units of `x`."""
        value, _ = read_times(span, name)
        wanted = "number" if self.kind == "number" else "duration"
        if value.ndim or _kind(value) != wanted:
            raise InputError(f"{name} must be one {wanted}, since t holds {self.kind}s; got {span!r}")
        return float(value if wanted == "number" else value / _SECOND)


def read_times(t: Any, name: str = "t", parse_text: bool = False) -> tuple[NDArray[Any], str | None]:
    """`t` as float64, int64, `datetime64` (UTC) or `timedelta64`, and its time zone if it has one."""
    dtype = getattr(t, "dtype", None)
    zone = getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None)
    if zone is not None and hasattr(dtype, "unit"):  # pandas would hand NumPy one object per row
        times = np.asarray(t.to_numpy(dtype=f"datetime64[{dtype.unit}]"))  # type: ignore[union-attr]
    else:
        try:
            times = np.asarray(t)
        except ValueError as error:
            raise InputError(f"{name} must be a regular array: {error}") from None
    if times.dtype.kind == "O":
        times, zone = _from_objects(times, name)
    elif times.dtype.kind == "U" and parse_text:
        try:
            stamps = np.array([dt.datetime.fromisoformat(text) for text in times.flat]).reshape(times.shape)
        except ValueError as error:
            raise InputError(f"{name} must hold datetimes: {error}") from None
        times, zone = _from_objects(stamps, name)
    if times.dtype.kind in "Mm":
        if np.datetime_data(times.dtype)[0] in ("Y", "M"):
            times = times.astype(f"{times.dtype.kind}8[s]")
        if np.ma.is_masked(t):
            times = np.where(t.mask, np.array("NaT", times.dtype), times)
    elif times.dtype.kind in "iu" and not np.ma.is_masked(t) and times.max(initial=0) < 2**63:
        times = times.astype(np.int64, copy=False)
    else:
        times = as_numbers(t if np.ma.is_masked(t) else times, name, "numbers or datetimes")
    return times, None if zone is None else str(zone)


def _kind(times: NDArray[Any]) -> Kind:
    return "datetime" if times.dtype.kind == "M" else "duration" if times.dtype.kind == "m" else "number"


def _from_objects(values: NDArray[Any], name: str) -> tuple[NDArray[Any], str | None]:
    """Python, NumPy and pandas datetimes or durations as one array; other objects pass through."""
    present = [value for value in values.flat if not is_missing(value)]
    if present and all(isinstance(value, dt.timedelta | np.timedelta64) for value in present):
        dtype = "m8"
    elif present and all(isinstance(value, dt.date | np.datetime64) for value in present):
        dtype = "M8"
    else:
        return values, None
    zones = [getattr(value, "tzinfo", None) for value in present]
    if 0 < zones.count(None) < len(zones):
        raise InputError(f"{name} mixes datetimes with and without a time zone")
    pandas = sys.modules.get("pandas")

    def plain(value: Any) -> Any:
        if is_missing(value):
            return "NaT"
        if pandas and isinstance(value, pandas.Timestamp | pandas.Timedelta):
            return value.to_numpy()
        if getattr(value, "tzinfo", None):
            value = value.astimezone(dt.UTC).replace(tzinfo=None)
        return np.datetime64(value) if dtype == "M8" else np.timedelta64(value)

    times = np.array([plain(value) for value in values.flat], dtype=dtype).reshape(values.shape)
    return times, None if zones[0] is None else str(zones[0])
