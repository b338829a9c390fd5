"""The horizontal axis of a picture, and where on it the rows and the spline lie."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mewls._inputs.axis import Axis
from mewls._splines.model import Model
from mewls._support.arrays import Floats, Ints

if TYPE_CHECKING:
    from mewls._results.fit import Fit

_MOST_PERIODS = 50
_DAYS_IN_YEAR = {"360_day": 360, "all_leap": 366}
_DURATION_UNITS = (("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0))


@dataclass(frozen=True)
class Ruler:
    """An axis on which `x` lies at `x * scale + shift`. On a date axis that is seconds since 1970 UTC."""

    title: str
    is_date: bool = False
    scale: float = 1.0
    shift: float = 0.0


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each row's `x`, and a model whose domain covers them.

    A periodic fit is repeated across its data, or if they span many periods they are folded onto one.
    """

    x: Floats
    model: Model
    source: Ints  # for each coefficient of `model`, which of the fit's it is
    ruler: Ruler

    @classmethod
    def of(cls, fit: "Fit", may_fold: bool = True) -> "Timeline":
        axis, model, name = fit._axis, fit._model, fit._labels.t or "t"
        if reference := axis.scale or (axis.unit and axis.unit.name):
            name = f"{name} ({reference})"
        x, source = axis.to_x(fit.t), np.arange(len(model.coef))
        low, high = model.domain
        if may_fold and model.periodic and np.ptp(x) > _MOST_PERIODS * (high - low):
            return cls(model.inside(x), model, source, _folded_ruler(axis, name, high - low))
        if model.periodic and (x.min() < low or x.max() > high):
            model, source = _unrolled(model, x.min(), x.max())
        return cls(x, model, source, _ruler(axis, name, *model.domain))


def _unrolled(model: Model, first: float, last: float) -> tuple[Model, Ints]:
    """A periodic model as an ordinary one on the knot spans from `first` to `last`."""
    (low, high), degree = model.domain, model.degree
    free, period = len(model.coef) - degree, high - low
    start, stop = (int((end - low) // period) * free for end in (first, last))
    turn, source = np.divmod(np.arange(start - 1, stop + free + 2 * degree + 2), free)
    knots = model.knots[source] + turn * period
    begin, end = np.searchsorted(knots, first, "right") - 1 - degree, np.searchsorted(knots, last)
    knots, source = knots[begin : end + degree + 1], source[begin:end]
    coef, covariance = model.coef[source], model.covariance[:, source]
    return replace(model, knots=knots, coef=coef, covariance=covariance, periodic=False), source


def _ruler(axis: Axis, name: str, low: float, high: float) -> Ruler:
    if axis.kind == "datetime":
        # Date axes know the years 1 to 9999, and cannot resolve much less than a millisecond.
        if high - low >= 1 and axis.origin + low > -5e10 and axis.origin + high < 2e11:
            return Ruler(f"{name} ({axis.zone})" if axis.zone else name, True, shift=float(axis.origin))
        return Ruler(f"{name} (seconds after {_origin_stamp(axis)})")
    if axis.calendar:
        year = _DAYS_IN_YEAR.get(axis.calendar, 365) * 86400
        return Ruler(
            f"{name} (year, {axis.calendar} calendar)", scale=1 / year, shift=1970 + axis.origin / year
        )
    if axis.kind == "duration":
        unit, seconds = _duration_unit(high - low)
        return Ruler(f"{name} ({unit})", scale=1 / seconds, shift=axis.origin / seconds)
    if abs(axis.origin) > 1e9 * (high - low):  # adding the origin back would round the detail away
        return Ruler(_less_origin(name, axis.origin))
    return Ruler(name, shift=float(axis.origin))


def _folded_ruler(axis: Axis, name: str, period: float) -> Ruler:
    if axis.kind == "number":
        return Ruler(f"{_less_origin(name, axis.origin)}, modulo {period:.6g}")
    unit, seconds = _duration_unit(period)
    start = _origin_stamp(axis) if axis.kind == "datetime" else f"{axis.origin / seconds:g}"
    return Ruler(f"{name} ({unit} after {start}, modulo {period / seconds:.6g})", scale=1 / seconds)


def _duration_unit(span: float) -> tuple[str, float]:
    return next((unit for unit in _DURATION_UNITS if span > 3 * unit[1]), ("seconds", 1.0))


def _origin_stamp(axis: Axis) -> str:
    return f"{np.datetime64(int(axis.origin), 's')}{' UTC' if axis.zone else ''}"


def _less_origin(name: str, origin: float) -> str:
    return f"{name} {'-' if origin > 0 else '+'} {abs(origin)}" if origin else name
