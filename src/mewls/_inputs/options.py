"""One validation step for the options of every entry point."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np

from mewls._inputs.axis import Axis
from mewls._inputs.columns import as_numbers
from mewls._inputs.settings import MAX_COEF, Settings
from mewls._inputs.units import Unit, convert
from mewls._support.arrays import Floats
from mewls._support.errors import InputError


def check_options(
    axis: Axis,
    components: int,
    y_unit: Unit | None = None,
    *,
    degree: Any,
    n_coef: Any,
    knots: Any,
    smoothing: Any,
    reduction: Any,
    mse: Any,
    n_outliers: Any,
    noise: Any,
    periodic: Any,
    season: Any,
    outlier_tol: Any,
    progress: Any,
) -> Settings:
    """The options of `mewls.fit` as settings over `axis`, or an `InputError` that names the bad one."""
    _at_most_one(reduction=reduction, mse=mse, n_outliers=n_outliers)
    _at_most_one(n_coef=n_coef, knots=knots)
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of the fraction done; got {progress!r}")
    degree = whole_number("degree", degree, 1, 5)
    period = None if isinstance(periodic, bool | np.bool_) else axis.length(periodic, "periodic")
    if period is not None and not 0 < period < np.inf:
        raise InputError(f"periodic must be True, False or a positive period; got {periodic!r}")
    noise, mse = convert(noise, y_unit, "noise", "y", spread=1), convert(mse, y_unit, "mse", "y", spread=2)
    is_automatic = isinstance(smoothing, str) and smoothing == "auto"
    settings = Settings(
        degree=degree,
        n_coef=None if n_coef is None else whole_number("n_coef", n_coef, degree + 1, MAX_COEF),
        knots=None if knots is None else _knots(axis, knots, period),
        smoothing=None
        if is_automatic
        else _real("smoothing", smoothing, '"auto", or 0 or more', lambda v: v >= 0),
        reduction=None if reduction is None else _real("reduction", reduction, "1 or more", lambda v: v >= 1),
        mse=None if mse is None else _real("mse", mse, "above 0", lambda v: v > 0),
        n_outliers=None if n_outliers is None else whole_number("n_outliers", n_outliers, 0),
        noise=None if noise is None else _noise(noise, components),
        periodic=period is not None or bool(periodic),
        period=period,
        seasons=_seasons(axis, season),
        outlier_tol=_real("outlier_tol", outlier_tol, "between 1e-60 and 1", lambda v: 1e-60 <= v < 1),
        progress=progress,
    )
    if settings.is_published and noise is not None:
        raise InputError(
            "noise has no part in the published method (smoothing=0 with a stop); drop one of them"
        )
    if settings.seasons and settings.fixes_spline:
        raise InputError(
            "season needs the freedom of the automatic curve, so it cannot go with n_coef, knots, smoothing "
            "or periodic; drop one of them"
        )
    return settings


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


def flag(name: str, value: Any) -> bool:
    """`value` as a bool, if it is one."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def _at_most_one(**options: Any) -> None:
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} conflict: give at most one of {', '.join(options)}")


def _real(name: str, value: Any, requirement: str, holds: Callable[[float], bool]) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not (np.isfinite(float(value)) and holds(float(value)))
    ):
        raise InputError(f"{name} must be a finite number, {requirement}; got {value!r}")
    return float(value)


def _knots(axis: Axis, knots: Any, period: float | None) -> Floats:
    x = axis.to_x(knots, "knots")
    if x.ndim != 1:
        raise InputError(
            f"knots must be a list of positions (for a number of them, use n_coef); got {knots!r}"
        )
    if not np.isfinite(x).all():
        raise InputError("knots must be finite, with none missing")
    if len(x) > MAX_COEF:
        raise InputError(f"knots may number at most {MAX_COEF:,}; got {len(x):,}")
    if len(falls := np.flatnonzero(np.diff(x) < 0)):
        raise InputError(f"knots must not decrease, but the one at position {falls[0] + 1} does")
    if period is None:
        return np.array(x)
    phases = np.sort(x % period)
    return phases[phases > 0]  # the start of the period is always a knot


def _seasons(axis: Axis, season: Any) -> tuple[float, ...] | None:
    if isinstance(season, str) and season == "auto":
        return None
    if isinstance(season, str | bool | np.bool_):
        raise InputError(f'season must be "auto", None, a length or a list of lengths; got {season!r}')
    given = (
        () if season is None else season if isinstance(season, list | tuple) or np.ndim(season) else [season]
    )
    lengths = [axis.length(length, "season") for length in given]
    if not all(0 < length < np.inf for length in lengths):
        raise InputError(f"the length of a season must be positive and finite; got {season!r}")
    return tuple(sorted(set(lengths)))


def _noise(noise: Any, components: int) -> Floats:
    levels = as_numbers(noise, "noise")
    if levels.shape not in ((), (1,), (components,)) or not np.all(np.isfinite(levels) & (levels > 0)):
        raise InputError(
            f"noise must be one positive number, or one for each of {components} components; got {noise!r}"
        )
    return np.broadcast_to(levels, components).copy()
