"""The caller's points and options, checked; and the statuses that are settled before any fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from mewls._inputs.axis import Axis
from mewls._inputs.checks import whole_number
from mewls._inputs.columns import as_numbers
from mewls._inputs.data import Data
from mewls._inputs.options import settings_from
from mewls._inputs.settings import Settings
from mewls._inputs.status import Codes, Status
from mewls._inputs.units import split
from mewls._screening.fill_codes import find_fill_codes
from mewls._support.arrays import Floats, Mask
from mewls._support.errors import InputError

MOST_POINTS = 10_000_000
GRID_HINT = "For a grid with a row of z for each y, pass x and y[:, None]"


@dataclass(frozen=True, eq=False)
class Survey:
    """`x`, `y` and `z` keep the caller's shapes; the other arrays have a row for each value of `z`."""

    x: Floats
    y: Floats
    z: Floats
    positions: Floats  # (m, 2)
    prior: Floats
    codes: Codes  # GOOD where the fit is to decide
    settings: Settings
    n_coef: tuple[int, int] | None

    @classmethod
    def read(cls, x: Any, y: Any, z: Any, options: Mapping[str, Any]) -> "Survey":
        """`options` holds every option of `mewls.fit` too, at its default."""
        for name, values in {"z": z, "x": x, "y": y}.items():
            check_size(prod(getattr(values, "shape", ())), name)
        measured = split(z, "z")
        x, y, z = (np.array(as_numbers(*given)) for given in ((x, "x"), (y, "y"), (measured, "z")))
        check_size(z.size, "z")
        positions = np.column_stack([_like_z(x, "x", z), _like_z(y, "y", z)])
        has_value = ~np.isnan(z.ravel())
        _refuse(np.isinf(z.ravel()), z.ravel(), z.shape, "z must be finite (use NaN for a missing value)")
        for name, column in zip("xy", positions.T, strict=True):
            is_bad = np.isinf(column) | (np.isnan(column) & has_value)
            _refuse(is_bad, column, z.shape, f"{name} must be finite wherever z has a value")

        prior = np.ones(z.size)
        if options["weights"] is not None:
            prior = _like_z(as_numbers(options["weights"], "weights"), "weights", z)
            prior = np.where(has_value, prior, 0.0)
            _refuse(
                ~np.isfinite(prior) | (prior < 0), prior, z.shape, "weights must be finite and not negative"
            )
        masks = {name: _mask(options[name], name, z) for name in ("keep", "reject")}
        settings = _settings({**options, **masks}, measured.unit)
        codes = _screened(z, prior, masks["keep"], masks["reject"], settings)
        return cls(x, y, z, positions, prior, codes, settings, _n_coef(options["n_coef"], settings.degree))


def check_size(count: int, name: str) -> None:
    """Refuse more points than a fit takes."""
    if count > MOST_POINTS:
        raise InputError(
            f"a surface takes at most {MOST_POINTS:,} points, and {name} has {count:,}. "
            "Fit it in overlapping tiles, or thin it"
        )


def _settings(options: Mapping[str, Any], unit: Any) -> Settings:
    """The options that a surface shares with a series are checked as a series' are."""
    placeholder = Data.read([0.0, 1.0], [0.0, 0.0], None)
    axis = Axis.of(placeholder.t, placeholder.reference)
    return settings_from({**options, "n_coef": None}, axis, 1, unit)


def _n_coef(given: Any, degree: int) -> tuple[int, int] | None:
    if given is None:
        return None
    pair = list(given) if isinstance(given, list | tuple) or np.ndim(given) else [given, given]
    if len(pair) != 2:
        raise InputError(f"n_coef must be one number, or a pair for x and y; got {given!r}")
    return whole_number("n_coef", pair[0], degree + 1), whole_number("n_coef", pair[1], degree + 1)


def _like_z(values: Any, name: str, z: Floats) -> Any:
    """`values` with one entry for each of `z`, flat."""
    try:
        return np.broadcast_to(values, z.shape).ravel()
    except ValueError:
        hint = f". {GRID_HINT}" if z.ndim == 2 and name in ("x", "y") else ""
        raise InputError(
            f"{name} must broadcast to the shape of z, {z.shape}; got {values.shape}{hint}"
        ) from None


def _mask(given: Any, name: str, z: Floats) -> Mask | None:
    if given is None:
        return None
    try:
        mask = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} must be a regular mask, but its rows differ in length") from None
    if mask.dtype != bool or not mask.ndim:
        raise InputError(f"{name} must be a mask of True and False, shaped like z; got {given!r:.60}")
    return _like_z(mask, name, z) & ~np.isnan(z.ravel())


def _refuse(is_bad: Mask, values: Floats, shape: tuple[int, ...], requirement: str) -> None:
    if len(rows := np.flatnonzero(is_bad)):
        place = ", ".join(map(str, np.unravel_index(rows[0], shape or (1,))))
        others = f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else ""
        raise InputError(f"{requirement}; the point at position {place} holds {values[rows[0]]}{others}")


def _screened(z: Floats, prior: Floats, keep: Mask | None, reject: Mask | None, settings: Settings) -> Codes:
    """A decision outranks `invalid`, which outranks a prior weight of 0."""
    heights, codes = z.ravel(), np.zeros(z.size, np.uint8)
    codes[prior == 0] = Status.UNUSED
    codes[np.isnan(heights)] = Status.MISSING
    if settings.rules.valid is not None:
        low, high = settings.rules.valid[:, 0]
        codes[(heights < low) | (heights > high)] = Status.INVALID
    if reject is not None:
        codes[reject] = Status.REJECTED
    if not settings.has_stop:  # with a stop, the caller has said how much is wrong
        rows = np.flatnonzero(codes == Status.GOOD)
        codes[rows[_is_fill_code(heights[rows], settings.side)]] = Status.INVALID
    if keep is not None:
        if reject is not None:
            _refuse(keep & reject, heights, z.shape, "keep and reject must not name the same point")
        codes[keep] = Status.KEPT
    return codes


def _is_fill_code(heights: Floats, side: int) -> Mask:
    """Points have no order, so they are searched in order of height."""
    ordered = np.sort(heights)
    with np.errstate(over="ignore"):  # a code may be the largest float
        is_code = find_fill_codes(np.arange(len(ordered), dtype=float), ordered, side)
    return np.isin(heights, np.unique(ordered[is_code]))
