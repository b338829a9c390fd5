"""The caller's `t` (numbers, datetimes or durations) as plain floats, and back."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mewls._inputs.times import Reference, read_times
from mewls._inputs.units import Unit, convert
from mewls._support.arrays import Floats
from mewls._support.errors import InputError

Kind = Literal["number", "datetime", "duration"]
_SECOND = np.timedelta64(1, "s")
_LONGEST = 9e12  # seconds that a 64-bit count of microseconds holds
_TICKS_PER_SECOND = {"ms": 10**3, "us": 10**6, "ns": 10**9, "ps": 10**12, "fs": 10**15, "as": 10**18}


@dataclass(frozen=True)
class Axis:
    """`x = t - origin`. Datetimes count seconds since 1970 UTC, and durations count seconds.

    The origin is taken off before anything is rounded to a float, so nanosecond stamps stay distinct.
    """

    kind: Kind
    origin: int | float
    zone: str | None = None  # this field and those below are the caller's `Reference`
    scale: str | None = None
    calendar: str | None = None
    unit: Unit | None = None

    @classmethod
    def of(cls, times: NDArray[Any], reference: Reference) -> "Axis":
        """The axis for `times` from `read_times`, none of them missing."""
        kind, low = _kind(times), times.min()
        if kind != "number":
            return cls(kind, _whole_seconds(low), **vars(reference))
        is_far = abs(float(low)) > 16 * (float(times.max()) - float(low))
        return cls(kind, low.item() if is_far else 0, **vars(reference))

    def to_x(self, t: Any, name: str = "t") -> Floats:
        """Floats in the shape of `t`, NaN where it is missing. May share memory with `t`."""
        times, given = self._read(t, name)
        if not times.size:
            return np.empty(times.shape)
        if _kind(times) != self.kind or given.calendar not in (None, self.calendar):
            found = _describe(_kind(times), given.calendar)
            raise InputError(f"{name} must hold {self._contents}, as the fitted t does, not {found}")
        if self.scale and given.zone:
            raise InputError(
                f"{name} has a time zone, but the fitted t is in {self.scale}: give an astropy Time"
            )
        if not given.zone and self.zone not in (None, "UTC") and not isinstance(t, np.ndarray | np.generic):
            raise InputError(f"{name} has no time zone, but the fitted t is in {self.zone}: give it one")
        if self.kind != "number":
            return _seconds_since(times, int(self.origin))
        if times.dtype.kind == "i" and isinstance(self.origin, int):
            return np.asarray(times - self.origin, dtype=np.float64)
        return np.asarray(times - float(self.origin) if self.origin else times, dtype=np.float64)

    def from_x(self, x: Floats) -> NDArray[Any]:
        """The caller's kind of `t`; datetimes are `datetime64` in UTC."""
        if self.kind == "number":
            return x + float(self.origin)
        return _as_ticks(x, int(self.origin), "M" if self.kind == "datetime" else "m")

    def length(self, span: Any, name: str) -> float:
        """A stretch of `t`, such as a period, in the units of `x`."""
        value, given = self._read(span, name, is_length=True)
        wanted = "number" if self.kind == "number" else "duration"
        if value.ndim or _kind(value) != wanted or given.calendar:
            raise InputError(f"{name} must be one {wanted}, since t holds {self._contents}; got {span!r}")
        return float(value if wanted == "number" else value / _SECOND)

    @property
    def _contents(self) -> str:
        return _describe(self.kind, self.calendar)

    def _read(self, t: Any, name: str, is_length: bool = False) -> tuple[NDArray[Any], Reference]:
        """`read_times` in this axis' unit and scale. Quantities of time and durations are interchangeable."""
        if self.kind == "number":
            t = convert(t, self.unit, name, "t", spread=int(is_length))
        times, reference = read_times(t, name, self.kind == "datetime", self.scale or "utc")
        if self.unit and self.unit.seconds and _kind(times) == "duration" and not reference.calendar:
            return np.asarray(times / _SECOND / self.unit.seconds), reference
        if reference.unit and reference.unit.seconds and self.kind != "number":
            seconds = np.asarray(times * reference.unit.seconds)
            if np.abs(np.nan_to_num(seconds)).max(initial=0.0) > _LONGEST:
                raise InputError(f"{name} is too long for a duration")
            return _as_ticks(seconds, 0, "m"), reference
        return times, reference


def _whole_seconds(time: Any) -> int:
    """Rounded down. NumPy's own cast wraps round in the first second of the range of nanoseconds."""
    unit, multiple = np.datetime_data(time.dtype)
    if unit in _TICKS_PER_SECOND:
        return int(time.astype(np.int64)) * multiple // _TICKS_PER_SECOND[unit]
    return int(time.astype(f"{time.dtype.kind}8[s]").astype(np.int64))


def _seconds_since(times: NDArray[Any], origin: int) -> Floats:
    """Datetimes or durations less `origin`, which is in seconds.

    NumPy subtracts in the finer unit and wraps round in silence: for nanoseconds, beyond 292 years.
    """
    kind, unit = times.dtype.kind, np.datetime_data(times.dtype)[0]
    if (per_second := _TICKS_PER_SECOND.get(unit)) is not None:
        times = times.astype(f"{kind}8[{unit}]", copy=False)  # from a multiple, such as 10 ns
        ticks, is_known, start = times.view(np.int64), ~np.isnat(times), origin * per_second
        low, high = ticks.min(where=is_known, initial=0), ticks.max(where=is_known, initial=0)
        if max(abs(start), abs(int(low) - start), abs(int(high) - start)) >= 2**63:
            seconds, fraction = np.divmod(ticks, per_second)
            return np.where(is_known, (seconds - origin) + fraction / per_second, np.nan)
    return np.asarray((times - np.array(origin, f"{kind}8[s]")) / _SECOND)


def _as_ticks(seconds: Floats, origin: int, kind: str) -> NDArray[Any]:
    """`origin + seconds` as the finest `datetime64` (kind M) or `timedelta64` (m) that holds them."""
    known = np.nan_to_num(seconds)
    unit, per_second = ("ns", 10**9) if abs(origin) + np.abs(known).max(initial=0.0) < 9e9 else ("us", 10**6)
    ticks = np.rint(known * per_second).astype(np.int64) + origin * per_second
    return np.where(np.isnan(seconds), np.iinfo(np.int64).min, ticks).astype(f"{kind}8[{unit}]")


def _describe(kind: Kind, calendar: str | None) -> str:
    return f"dates of the {calendar} calendar" if calendar else f"{kind}s"


def _kind(times: NDArray[Any]) -> Kind:
    return "datetime" if times.dtype.kind == "M" else "duration" if times.dtype.kind == "m" else "number"
