"""Lists, arrays, masked arrays and data-frame columns as float arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mewls._inputs.units import Unit, split
from mewls._support.arrays import Floats
from mewls._support.errors import InputError


@dataclass(frozen=True, eq=False)
class Labels:
    """What the caller's columns were called, their pandas index, and the unit of `y`."""

    t: str | None = None
    y: tuple[str, ...] | None = None
    index: Any = None
    y_unit: Unit | None = None

    @classmethod
    def of(cls, t: Any, y: Any) -> "Labels":
        t_name, y_name = getattr(t, "name", None), getattr(y, "name", None)
        if hasattr(y, "columns"):
            names = tuple(map(str, y.columns))
        else:
            names = () if y_name in (None, "") else (str(y_name),)
        indexes = [column.index for column in (y, t) if hasattr(column, "iloc")]
        t_name = None if t_name in (None, "") else str(t_name)
        return cls(t_name, names or None, next(iter(indexes), None), split(y, "y").unit)


def is_missing(value: Any) -> bool:
    """Whether one Python object stands for a missing value."""
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, float | np.generic) and bool(value != value)


def as_numbers(values: Any, name: str, wanted: str = "real numbers") -> Floats:
    """`values` as float64 with NaN where missing, and without their unit. May share their memory."""
    values = split(values, name).values
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be a regular array of {wanted}: {error}") from None
    if array.dtype.kind == "O":
        array = np.array([_number(value, name, wanted) for value in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "fiub":
        example = f", such as {array.flat[0].item()!r}" if array.size else ""
        found = "text" if array.dtype.kind in "US" else f"{array.dtype} values"
        raise InputError(f"{name} must hold {wanted}, not {found}{example}")
    numbers = array.astype(np.float64, copy=False)
    return np.where(values.mask, np.nan, numbers) if np.ma.is_masked(values) else numbers


def _number(value: Any, name: str, wanted: str) -> float:
    if is_missing(value):
        return np.nan
    if isinstance(value, float | int):
        return float(value)
    if isinstance(value, str | bytes | complex) or not hasattr(value, "__float__"):
        raise InputError(f"{name} must hold {wanted}, but it holds {value!r}")
    if split(value, name).unit is not None:
        raise InputError(f"{name} must be one quantity with one unit, but it holds {value!r} among others")
    return float(value)
