"""What the caller knows of the curve: `shape`, `bounds` and `through`, checked against one another."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mewls._inputs.axis import Axis
from mewls._inputs.columns import as_numbers
from mewls._inputs.units import Unit, convert
from mewls._support.arrays import Floats
from mewls._support.errors import InputError

SLOPES, CURVATURES = {"increasing": 1, "decreasing": -1}, {"convex": 1, "concave": -1}
_ROUNDING = 1e-12  # relative; points on one line may bend by this much either way


@dataclass(frozen=True, eq=False)
class Constraint:
    """The demands on one component's curve."""

    slope: int  # its sign, or 0 for any
    curvature: int
    low: float  # infinite where there is no bound
    high: float
    x: Floats  # the fixed points, in increasing order
    y: Floats

    @property
    def shape(self) -> str:
        """As the caller would write it."""
        signs = (SLOPES, self.slope), (CURVATURES, self.curvature)
        words = [word for table, sign in signs for word in table if table[word] == sign]
        return f"shape={','.join(words)}"

    @property
    def is_bounded(self) -> bool:
        return self.low > -np.inf or self.high < np.inf

    @property
    def options(self) -> list[str]:
        """The options that it stems from, for messages."""
        given = {
            self.shape: self.slope or self.curvature,
            "bounds=": self.is_bounded,
            "through=": len(self.x),
        }
        return [name for name, is_given in given.items() if is_given]

    def scaled(self, centre: float, spread: float = 1.0) -> "Constraint":
        """The same demands on `(y - centre) / spread`."""
        low, high = (self.low - centre) / spread, (self.high - centre) / spread
        return replace(self, low=low, high=high, y=(self.y - centre) / spread)


def read_constraints(
    options: Mapping[str, Any], axis: Axis, components: int, unit: Unit | None, period: float | None
) -> tuple[Constraint, ...]:
    """One for each component, or none if nothing is demanded."""
    if all(options[name] is None for name in ("shape", "bounds", "through")):
        return ()
    slope, curvature = _shape(options["shape"])
    lows, highs = _bounds(options["bounds"], components, unit)
    x, y = _points(options["through"], axis, components, unit)
    x = x if period is None else x % period
    found = []
    for low, high, values in zip(lows.tolist(), highs.tolist(), y.T, strict=True):
        own = np.flatnonzero(~np.isnan(values))
        own = own[np.unique(x[own] + 1j * values[own], return_index=True)[1]]
        found.append(Constraint(slope, curvature, low, high, x[own], values[own]))
        _check_points(found[-1], (own + 1).tolist())
    return tuple(found) if any(own.options for own in found) else ()


def each_component(given: Any, name: str, components: int, unit: Unit | None, spread: int = 0) -> Floats:
    """One number or one for each component, as (s,) in the units of `y`, with NaN for None."""
    items = given if isinstance(given, list | tuple) else [given]
    found = [as_numbers(convert(item, unit, name, "y", spread=spread), name).ravel() for item in items]
    values = np.concatenate([np.empty(0), *found])
    if len(values) not in (1, components):
        wanted = "one number" + f", or one for each of {components} components" * (components > 1)
        raise InputError(f"{name} must be {wanted}; got {given!r}")
    return np.broadcast_to(values, components).copy()


def _shape(shape: Any) -> tuple[int, int]:
    words = [] if shape is None else list(shape) if isinstance(shape, list | tuple) else [shape]
    if not all(isinstance(word, str) and word in SLOPES | CURVATURES for word in words):
        raise InputError(
            f"shape must be increasing, decreasing, convex, concave, or a pair of these; got {shape!r}"
        )
    for table in (SLOPES, CURVATURES):
        if set(table) <= set(words):
            raise InputError(f"shape must not be both {' and '.join(table)}: they contradict each other")
    slope, curvature = (sum(table.get(word, 0) for word in set(words)) for table in (SLOPES, CURVATURES))
    return slope, curvature


def _bounds(bounds: Any, components: int, unit: Unit | None) -> tuple[Floats, Floats]:
    pair = _items((None, None) if bounds is None else bounds)
    if pair is None or len(pair) != 2:
        raise InputError(f"bounds must be a pair (low, high), with None for an open side; got {bounds!r}")
    low, high = (each_component(side, "each side of bounds=", components, unit) for side in pair)
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    if len(wrong := np.flatnonzero(low >= high)):
        raise InputError(f"bounds must have low below high; got {low[wrong[0]]:g} and {high[wrong[0]]:g}")
    return low, high


def _points(through: Any, axis: Axis, components: int, unit: Unit | None) -> tuple[Floats, Floats]:
    """`x` (k,) and `y` (k, s), in the caller's order, with NaN where a component is free."""
    given = _items(() if through is None else through)
    pairs = [_items(point) or [] for point in given or ()]
    if given is None or any(len(pair) < 2 for pair in pairs):
        raise InputError(f"through must be a list of points (t, y), such as [(0, 0)]; got {through!r}")
    x, y = np.empty(len(pairs)), np.empty((len(pairs), components))
    for k, (t, *rest) in enumerate(pairs):
        place = axis.to_x(t, "the t of through=")
        y[k] = each_component(rest[0] if len(rest) == 1 else rest, "the y of through=", components, unit)
        if place.size != 1 or not np.isfinite(place).all() or np.isinf(y[k]).any() or np.isnan(y[k]).all():
            raise InputError(f"through must hold finite points (t, y); point {k + 1} is {given[k]!r}")
        x[k] = place.item()
    return x, y


def _items(given: Any) -> list[Any] | None:
    """The items of a list, tuple or array; None for anything else."""
    if isinstance(given, str | bytes | Mapping | set) or hasattr(given, "columns"):
        return None
    try:
        return list(given)
    except TypeError:
        return None


def _check_points(constraint: Constraint, numbers: list[int]) -> None:
    """Refuse fixed points that no curve can meet; `numbers` are their places in the caller's list."""
    x, y = constraint.x, constraint.y
    if len(at := np.flatnonzero((y < constraint.low) | (y > constraint.high))):
        raise InputError(
            f"through= contradicts bounds=: point {numbers[at[0]]} has y = {y[at[0]]:g}, "
            f"outside {constraint.low:g} to {constraint.high:g}"
        )
    if len(at := np.flatnonzero(np.diff(x) == 0)):
        raise InputError(
            f"through= contradicts itself: points {numbers[at[0]]} and {numbers[at[0] + 1]} "
            f"give one t the values {y[at[0]]:g} and {y[at[0] + 1]:g}"
        )
    if len(at := np.flatnonzero(constraint.slope * np.diff(y) < 0)):
        raise InputError(
            f"through= contradicts {constraint.shape}: from point {numbers[at[0]]} to point "
            f"{numbers[at[0] + 1]}, y goes from {y[at[0]]:g} to {y[at[0] + 1]:g}"
        )
    chord = y[:-2] + (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    if len(
        at := np.flatnonzero(constraint.curvature * (y[1:-1] - chord) > _ROUNDING * abs(y).max(initial=0))
    ):
        raise InputError(
            f"through= contradicts {constraint.shape}: point {numbers[at[0] + 1]} lies "
            f"{'above' if constraint.curvature > 0 else 'below'} the line between its neighbours"
        )
