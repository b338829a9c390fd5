"""Quantities of astropy and pint as plain numbers in the units of the data. Neither is imported here."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from mewls._support.errors import InputError

_REFUSALS = (ValueError, TypeError, AttributeError)  # the bases of both libraries' errors about units


@dataclass(frozen=True)
class Unit:
    """A unit in words, so that a fit can be saved and opened without the library that defined it."""

    library: str  # "astropy" or "pint"
    name: str
    seconds: float | None = None  # its length, if it is a unit of time

    def __str__(self) -> str:
        return self.name or "no dimension"


@dataclass(frozen=True, eq=False)
class Measured:
    """Plain values, and the unit that was taken off them."""

    values: Any
    unit: Unit | None


def split(values: Any, name: str) -> Measured:
    """`values` apart from their unit. Without one they pass through untouched."""
    if isinstance(values, Measured):
        return values
    if (quantity := _quantity(values, name)) is None:
        return Measured(values, None)
    return Measured(_magnitude(quantity), _unit_of(quantity))


def convert(values: Any, unit: Unit | None, name: str, like: str, *, spread: int = 0) -> Any:
    """`values` in `unit`, which is that of the data called `like`. Plain numbers are taken to be in it.

    `spread` is 1 for a difference and 2 for its square. These ignore the zero of a scale such as Celsius
    or dBm.
    """
    if (quantity := _quantity(values, name, spread)) is None:
        return values
    given = _unit_of(quantity)
    if given == unit and spread < 2:
        return _magnitude(quantity)
    if spread == 1 and not _is_pint(quantity) and hasattr(quantity.unit, "function_unit"):
        quantity = _make(quantity, _magnitude(quantity), quantity.unit.function_unit)  # dB, from dB(mW)
    if unit is None:
        try:
            if spread and _is_pint(quantity) and _log_step(quantity, quantity.units ** (1 / spread)):
                raise ValueError("a difference of levels is no plain number")
            return _magnitude(quantity.to("dimensionless" if given.library == "pint" else ""))
        except _REFUSALS:
            raise InputError(
                f"{name} is in {given}, but {like} has no unit: give units to both, or to neither"
            ) from None
    if given.seconds and unit.seconds and spread < 2:
        return _magnitude(quantity) * given.seconds / unit.seconds
    if given.library != unit.library:
        raise InputError(f"{name} has a unit of {given.library}, but {like} has one of {unit.library}")
    try:
        if not spread:
            return _magnitude(quantity.to(unit.name))
        if _is_pint(quantity) and (factor := _between_levels(quantity, unit, spread)) is not None:
            return _magnitude(quantity) * factor
        step = _own_unit(_make(quantity, 1.0, unit.name) - _make(quantity, 0.0, unit.name))
        step = getattr(step, "function_unit", step)  # AB magnitudes differ by plain ones
        if spread == 1:
            quantity = quantity - _make(quantity, 0.0, _own_unit(quantity))
        return _magnitude(quantity.to(step**spread))
    except _REFUSALS:
        wanted = f"the square of {unit}" if spread == 2 else unit
        raise InputError(
            f"{name} is in {given}, which cannot be converted to {wanted}; {like} is in {unit}"
        ) from None


def _between_levels(quantity: Any, unit: Unit, spread: int) -> float | None:
    """The factor from a pint `quantity` to a spread of data in `unit`; None unless either is logarithmic.

    pint would subtract two levels as the powers that they stand for, or read 0.5 dB as the ratio 1.12.
    """
    given = quantity.units ** (1 / spread)
    given_step, wanted_step = _log_step(quantity, given), _log_step(quantity, unit.name)
    if given_step is None and wanted_step is None:
        return None
    if given_step is None or wanted_step is None:
        raise ValueError("a spread on a logarithmic scale has no one size on a linear scale")
    level = _make(quantity, 0.0, given).to_root_units()
    if not (level.dimensionless or level.is_compatible_with(_make(quantity, 0.0, unit.name).to_root_units())):
        raise ValueError("these are levels of different things")
    return float((given_step / wanted_step) ** spread)


def _log_step(like: Any, unit: Any) -> float | None:
    """The natural logarithm of the ratio that one step of a pint unit stands for; None if it is linear."""
    zero, one, two = (_make(like, level, unit).to_root_units().magnitude for level in (0.0, 1.0, 2.0))
    return None if np.isclose(two - one, one - zero, rtol=1e-6, atol=0) else float(np.log(one / zero))


def _quantity(values: Any, name: str, spread: int = 0) -> Any:
    """The quantity that `values` is or holds, or None. `spread` is as for `convert`."""
    astropy, pint = sys.modules.get("astropy.units"), sys.modules.get("pint")
    kinds = tuple(module.Quantity for module in (astropy, pint) if hasattr(module, "Quantity"))  # type: ignore[union-attr]
    if not kinds:
        return None
    if isinstance(values, kinds):
        return values
    if astropy and isinstance(values, np.ndarray) and getattr(values, "unit", None) is not None:
        return _masked_column(values) if np.ma.is_masked(values) else astropy.Quantity(values, dtype=None)
    if hasattr(values, "dims") and isinstance(getattr(values, "data", None), kinds):  # xarray
        return values.data
    if hasattr(getattr(values, "dtype", None), "units"):  # pint-pandas
        return getattr(values, "array", values).quantity
    is_objects = getattr(values, "dtype", None) == np.dtype(object) and np.ndim(values) == 1
    if not (is_objects or isinstance(values, list | tuple)):
        return None
    if not any(issubclass(kind, (*kinds, list, tuple)) for kind in set(map(type, values))):
        return None
    return _joined([_quantity(item, name, spread) for item in values], name, spread)


def _masked_column(column: Any) -> Any:
    return np.ma.filled(np.ma.asarray(column.data, float), np.nan) << column.unit


def _joined(items: list[Any], name: str, spread: int) -> Any:
    """A list of quantities as one, in the unit of the first."""
    if all(item is None for item in items):
        return None
    if any(item is None for item in items):
        raise InputError(f"{name} mixes values with and without a unit")
    first, unit = items[0], _unit_of(items[0])
    own = _own_unit(first)
    values = [
        _magnitude(item)
        if type(item) is type(first) and _own_unit(item) == own
        else convert(item, unit, f"a value of {name}", "the first", spread=spread if spread == 1 else 0)
        for item in items
    ]
    if len(set(map(np.shape, values))) > 1:
        raise InputError(f"{name} must be a regular array, but its rows differ in length")
    return _make(first, np.array(values), own)


def _is_pint(quantity: Any) -> bool:
    return not isinstance(quantity, np.ndarray)


def _own_unit(quantity: Any) -> Any:
    return quantity.units if _is_pint(quantity) else quantity.unit


def _make(like: Any, values: Any, unit: Any) -> Any:
    """A quantity of the same library and registry as `like`."""
    if _is_pint(like):
        return type(like)(values, unit)
    return sys.modules["astropy.units"].Quantity(values, unit, subok=True)


def _magnitude(quantity: Any) -> Any:
    if _is_pint(quantity):
        return quantity.magnitude
    if hasattr(quantity, "unmasked"):
        return np.where(quantity.mask, np.nan, quantity.unmasked.value)
    return quantity.value


def _unit_of(quantity: Any) -> Unit:
    own = _own_unit(quantity)
    try:
        seconds = float(_magnitude(_make(quantity, 1.0, own).to("s")))
    except _REFUSALS:
        seconds = None
    return Unit("pint", f"{own:D}", seconds) if _is_pint(quantity) else Unit("astropy", str(own), seconds)
