"""What the caller says of the readings themselves: `keep`, `reject`, `valid`, `stuck` and `max_gap`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mewls._inputs.axis import Axis
from mewls._inputs.columns import is_missing
from mewls._inputs.constraints import each_component
from mewls._inputs.units import Unit
from mewls._support.arrays import Floats, Mask
from mewls._support.errors import InputError

_ROUNDING = 4 * float(np.finfo(float).eps)  # so that 0.3 names the reading at 0.1 + 0.2
_UNMATCHED = "Entry {place}{others} of {name}= matches no reading. Is it in the units and the time zone of t?"
_FORMS = "a mask of True and False, or a list of values of t and of (from, to) pairs"


@dataclass(frozen=True, eq=False)
class Selection:
    """Some readings, given by a mask or by stretches of `x` with both ends included."""

    name: str  # of the option
    mask: Mask | None = None
    stretches: Floats | None = None  # (k, 2)

    def of_rows(self, x: Floats, channels: int) -> Mask:
        """The chosen readings, (m, channels)."""
        if self.stretches is not None:
            starts, ends = np.sort(self.stretches, axis=0).T
            is_chosen = starts.searchsorted(x, "right") > ends.searchsorted(x, "left")
            return np.broadcast_to(is_chosen[:, None], (len(x), channels))
        assert self.mask is not None
        if self.mask.shape not in ((len(x),), (len(x), channels)):
            wanted = f"({len(x)},)" + f" or ({len(x)}, {channels})" * (channels > 1)
            hint = ". For a mask of single values, give per_component=True" * (self.mask.ndim > channels)
            raise InputError(f"{self.name} must be a mask of shape {wanted}; got {self.mask.shape}{hint}")
        return np.broadcast_to(self.mask.reshape(len(x), -1), (len(x), channels))

    def unmatched(self, x: Floats) -> list[int]:
        """The places in the caller's list, from 1, of the entries that hold none of `x`."""
        if self.stretches is None:
            return []
        ordered, (starts, ends) = np.sort(x), self.stretches.T
        is_empty = ordered.searchsorted(starts, "left") == ordered.searchsorted(ends, "right")
        return [int(place) + 1 for place in np.flatnonzero(is_empty)]


@dataclass(frozen=True, eq=False)
class Rules:
    """None where the caller said nothing."""

    keep: Selection | None = None
    reject: Selection | None = None
    valid: Floats | None = None  # (2, s), infinite on an open side
    stuck: float | None = None  # in x
    max_gap: float | None = None

    @property
    def options(self) -> list[str]:
        """Those in use, for messages."""
        return [f"{name}=" for name, value in vars(self).items() if value is not None]

    def unmatched(self, x: Floats) -> set[tuple[str, int]]:
        """The option and the place of each entry of `keep` and `reject` that holds none of `x`."""
        given = (selection for selection in (self.keep, self.reject) if selection is not None)
        return {(selection.name, place) for selection in given for place in selection.unmatched(x)}


NO_RULES = Rules()


def read_rules(options: Mapping[str, Any], axis: Axis, components: int, unit: Unit | None) -> Rules:
    return Rules(
        keep=read_selection("keep", options["keep"], axis),
        reject=read_selection("reject", options["reject"], axis),
        valid=_valid_range(options["valid"], components, unit),
        stuck=_length("stuck", options["stuck"], axis, may_be_zero=False),
        max_gap=_length("max_gap", options["max_gap"], axis, may_be_zero=True),
    )


def unmatched_notes(entries: set[tuple[str, int]]) -> list[str]:
    """A note for each option among the `entries` of `Rules.unmatched`."""
    notes = []
    for option in "keep", "reject":
        if places := sorted(place for name, place in entries if name == option):
            others = f" (and {len(places) - 1:,} more)" * (len(places) > 1)
            notes.append(_UNMATCHED.format(place=places[0], others=others, name=option))
    return notes


def read_tolerance(tolerance: Any, components: int, unit: Unit | None) -> Floats | None:
    """One for each component, and 0 for a component that has none."""
    if tolerance is None:
        return None
    values = each_component(tolerance, "tolerance", components, unit, spread=1)
    if isinstance(tolerance, bool) or np.any((values < 0) | np.isinf(values)) or np.isnan(values).all():
        raise InputError(f"tolerance must be a finite number, 0 or more; got {tolerance!r}")
    return np.nan_to_num(values)


def _length(name: str, given: Any, axis: Axis, may_be_zero: bool) -> float | None:
    if given is None:
        return None
    length = np.nan if isinstance(given, bool | np.bool_) else axis.length(given, name)
    if not (length > 0 or (may_be_zero and length == 0)):
        least = "0 or more" if may_be_zero else "above 0"
        raise InputError(f"{name} must be a length of t, {least}; got {given!r}")
    return length


def _valid_range(valid: Any, components: int, unit: Unit | None) -> Floats | None:
    if valid is None:
        return None
    if not (isinstance(valid, list | tuple) or np.ndim(valid)) or len(valid) != 2:
        raise InputError(f"valid must be a pair (low, high), with None for an open side; got {valid!r}")
    low, high = (each_component(side, "each side of valid=", components, unit) for side in valid)
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    if len(wrong := np.flatnonzero(low >= high)):
        raise InputError(f"valid must have low below high; got {low[wrong[0]]:g} and {high[wrong[0]]:g}")
    return np.array([low, high])


def read_selection(name: str, given: Any, axis: Axis) -> Selection | None:
    if given is None:
        return None
    if isinstance(given, Mapping | slice | bool | np.bool_):
        raise InputError(f"{name} must be {_FORMS}; got {given!r:.80}")
    if (mask := _as_mask(name, given)) is not None:
        return Selection(name, mask=mask)
    stretches = _stretches(name, given, axis)
    if np.isnan(stretches).any():
        place = np.flatnonzero(np.isnan(stretches).any(axis=1))[0]
        raise InputError(f"{name} must be {_FORMS}, but its entry {place + 1} is missing")
    if len(backward := np.flatnonzero(stretches[:, 0] > stretches[:, 1])):
        raise InputError(
            f"{name} must have each pair in order, but its entry {backward[0] + 1} runs backward"
        )
    if len(stretches) > 2 and axis.kind == "number" and np.isin(stretches + axis.origin, (0, 1)).all():
        raise InputError(f"{name} must be {_FORMS}; a mask of 0 and 1 needs .astype(bool)")
    if axis.kind == "number":
        slack = _ROUNDING * abs(stretches + (axis.origin if isinstance(axis.origin, float) else 0))
        stretches = stretches + slack * [-1, 1]
    return Selection(name, stretches=stretches) if len(stretches) else None


def _as_mask(name: str, given: Any) -> Mask | None:
    """`given` as a mask, or None if it holds anything but True and False."""
    if isinstance(given, list | tuple):
        first = given[0] if given else None
        first = first[0] if isinstance(first, list | tuple | np.ndarray) and len(first) else first
        if not isinstance(first, bool | np.bool_):
            return None
    elif "bool" not in str(getattr(given, "dtype", getattr(given, "dtypes", ""))).lower():
        return None
    try:
        mask = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} must be a regular mask, but its rows differ in length") from None
    if mask.dtype != bool and not all(isinstance(value, bool | np.bool_) for value in mask.flat):
        raise InputError(f"{name} must be a mask of True and False alone, with none missing")
    return mask.astype(bool)


def _stretches(name: str, given: Any, axis: Axis) -> Floats:
    """The first and last `x` of each entry, (k, 2)."""
    if isinstance(given, tuple) and len(given) == 2 and not any(map(_is_pair, given)):
        given = [given]  # one pair, without its list
    if isinstance(given, set | frozenset | range):
        given = list(given)
    if isinstance(given, list | tuple):
        return np.array([_stretch(name, entry, axis) for entry in given]).reshape(-1, 2)
    x = axis.to_x(given, name)
    if x.ndim > 2 or (x.ndim == 2 and x.shape[1] != 2):
        raise InputError(f"{name} must be {_FORMS}; got an array of shape {x.shape}")
    return x.copy() if x.ndim == 2 else np.repeat(x.reshape(-1, 1), 2, axis=1)


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, list | tuple) or np.ndim(entry) > 0


def _stretch(name: str, entry: Any, axis: Axis) -> tuple[float, float]:
    def place(value: Any) -> float:
        x = np.array(np.nan) if is_missing(value) else axis.to_x(value, name)
        if x.size != 1:
            raise InputError(f"{name} must be {_FORMS}; got the entry {entry!r:.80}")
        return float(x.item())

    if not _is_pair(entry):
        return (place(entry),) * 2
    if len(entry) != 2:
        raise InputError(f"{name} must be {_FORMS}; got the entry {entry!r:.80}")
    first, last = entry
    return -np.inf if first is None else place(first), np.inf if last is None else place(last)
