"""One validation step for the options of every entry point."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mewls._inputs.angles import periods_from
from mewls._inputs.axis import Axis
from mewls._inputs.checks import flag, real_number, whole_number
from mewls._inputs.columns import as_numbers
from mewls._inputs.constraints import read_constraints
from mewls._inputs.rules import read_rules, read_tolerance
from mewls._inputs.settings import MAX_COEF, Settings
from mewls._inputs.units import Unit, convert
from mewls._support.arrays import Floats
from mewls._support.errors import InputError

SIDES = {"both": 0, "above": 1, "below": -1}


def settings_from(
    options: Mapping[str, Any], axis: Axis, components: int, y_unit: Unit | None = None
) -> Settings:
    """The options of `mewls.fit` as settings over `axis`, or an `InputError` that names the bad one."""
    check_alone(options)
    degree, periodic = whole_number("degree", options["degree"], 1, 5), options["periodic"]
    period = None if isinstance(periodic, bool | np.bool_) else axis.length(periodic, "periodic")
    if period is not None and not 0 < period < np.inf:
        raise InputError(f"periodic must be True, False or a positive period; got {periodic!r}")
    given = dict(options)
    given["noise"] = convert(options["noise"], y_unit, "noise", "y", spread=1)
    given["mse"] = convert(options["mse"], y_unit, "mse", "y", spread=2)

    def optional(name: str, check: Callable[..., Any], *limits: Any) -> Any:
        return None if given[name] is None else check(name, given[name], *limits)

    smoothing = options["smoothing"]
    settings = Settings(
        degree=degree,
        n_coef=optional("n_coef", whole_number, degree + 1, MAX_COEF),
        knots=None if given["knots"] is None else _knots(axis, given["knots"], period),
        smoothing=None
        if isinstance(smoothing, str) and smoothing == "auto"
        else real_number("smoothing", smoothing, '"auto", or 0 or more', lambda v: v >= 0),
        reduction=optional("reduction", real_number, "1 or more", lambda v: v >= 1),
        mse=optional("mse", real_number, "above 0", lambda v: v > 0),
        n_outliers=optional("n_outliers", whole_number, 0),
        noise=None if given["noise"] is None else _noise(given["noise"], components),
        periodic=period is not None or bool(periodic),
        period=period,
        seasons=_seasons(axis, given["season"]),
        side=SIDES[given["side"]],
        constraints=read_constraints(options, axis, components, y_unit, period),
        wrap=periods_from(given["wrap"], components, y_unit),
        tolerance=read_tolerance(given["tolerance"], components, y_unit),
        rules=read_rules(options, axis, components, y_unit),
        outlier_tol=real_number(
            "outlier_tol", given["outlier_tol"], "between 1e-60 and 1", lambda v: 1e-60 <= v < 1
        ),
        progress=None if given["progress"] is None else _Rising(given["progress"]),
    )
    _check_together(settings, components, options["per_component"])
    return settings


def _check_together(settings: Settings, components: int, per_component: bool) -> None:
    if settings.is_published and settings.noise is not None:
        raise InputError(
            "noise has no part in the published method (smoothing=0 with a stop); drop one of them"
        )
    if settings.seasons and settings.fixes_spline:
        raise InputError(
            "season needs the freedom of the automatic curve, so it cannot go with n_coef, knots, smoothing "
            "or periodic; drop one of them"
        )
    if settings.side and settings.is_published:
        raise InputError(
            "side= has no part in the published method (smoothing=0 with a stop), which weights both "
            "sides alike; drop one of them"
        )
    if settings.rules.keep is not None and settings.is_published:
        raise InputError(
            "keep= has no part in the published method (smoothing=0 with a stop), whose weights follow "
            "from the residuals alone; drop one of them"
        )
    if settings.side and components > 1 and not per_component:
        raise InputError(
            f"side= needs per_component=True: a row of {components} components is not above or below a curve"
        )
    for j, own in enumerate(settings.constraints):
        if settings.periodic and (own.slope or own.curvature):
            raise InputError(f"{own.shape} contradicts periodic=: only a constant is both; drop one of them")
        if own.is_bounded and settings.wrap is not None and not np.isnan(settings.wrap[j]):
            raise InputError("bounds= contradicts wrap=: values that wrap have no ends; drop one of them")


def check_alone(options: Mapping[str, Any]) -> None:
    """Refuse what is wrong whatever the data are."""
    _at_most_one(options, "reduction", "mse", "n_outliers")
    _at_most_one(options, "n_coef", "knots")
    flag("per_component", options["per_component"])
    if not isinstance(side := options["side"], str) or side not in SIDES:
        raise InputError(f"side must be both, above or below; got {side!r}")
    if options["threads"] is not None:
        whole_number("threads", options["threads"], 1)
    if (progress := options["progress"]) is not None and not callable(progress):
        raise InputError(f"progress must be a function of the fraction done; got {progress!r}")


class _Rising:
    """The caller's `progress`, which never goes back, even when a solver has to start again."""

    def __init__(self, progress: Callable[[float], object]) -> None:
        self._progress, self._done = progress, 0.0

    def __call__(self, done: float) -> None:
        self._done = max(self._done, done)
        self._progress(self._done)


def _at_most_one(options: Mapping[str, Any], *names: str) -> None:
    given = [name for name in names if options[name] is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} conflict: give at most one of {', '.join(names)}")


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
