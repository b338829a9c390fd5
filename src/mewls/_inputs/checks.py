"""Checks of single arguments, shared by every entry point and result."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np

from mewls._support.errors import InputError


def whole_number(name: str, value: Any, low: int, high: int | None = None) -> int:
    """`value` as an int between `low` and `high`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not low <= int(value) <= (high or int(value))
    ):
        bounds = f"{low} or more" if high is None else f"from {low} to {high:,}"
        raise InputError(f"{name} must be a whole number, {bounds}; got {value!r}")
    return int(value)


def real_number(name: str, value: Any, requirement: str, holds: Callable[[float], bool]) -> float:
    """`value` as a finite float for which `holds` is true; `requirement` says that in words."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not (np.isfinite(float(value)) and holds(float(value)))
    ):
        raise InputError(f"{name} must be a finite number, {requirement}; got {value!r}")
    return float(value)


def confidence_level(level: Any) -> float:
    """The `level` of a band, as a float."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}")
    return float(level)


def flag(name: str, value: Any) -> bool:
    """`value` as a bool, if it is one."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}")
    return bool(value)
