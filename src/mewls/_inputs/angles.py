"""Values that repeat with a period, as angles do: which do, in what range, and the short way between them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mewls._inputs.constraints import each_component
from mewls._inputs.units import Unit
from mewls._support.arrays import Floats
from mewls._support.errors import InputError

FULL_TURN = 360.0
MOST = 0.8  # of the values; a range that holds so many is the caller's

# A word for it, alone or set off from a prefix or a suffix: lon, GPS_Longitude, "longitude (deg)".
_NAMED = r"(?:.*[\W_])?(?:{})(?:[\W_].*)?"
_LONGITUDE, _LATITUDE = _NAMED.format("lon|lng|longitude"), _NAMED.format("lat|latitude")
_DERIVED = _NAMED.format(r"err\w*|sd|std\w*|sigma|acc\w*|vel\w*|speed|rate|diff|delta|offset|m|km|rad\w*")


@dataclass(frozen=True, eq=False)
class Wrap:
    """Each component's values lie from `low` to `low + period`; both are NaN for one that does not wrap."""

    low: Floats  # (s,)
    period: Floats

    def __call__(self, values: Floats) -> Floats:
        """`values` (..., s) in the caller's range. Those already in it keep every bit."""
        return _folded(values, self.low, self.period)

    def shortest(self, differences: Floats) -> Floats:
        """`differences` (..., s) the short way round."""
        return _folded(differences, -self.period / 2, self.period)


def periods_from(wrap: Any, components: int, unit: Unit | None) -> Floats | None:
    """The option `wrap` as a period for each component, NaN where there is none; None if there is none."""
    if wrap is None or wrap is False:
        return None
    periods = each_component(wrap, "wrap", components, unit, spread=1)
    if wrap is True or np.any((periods <= 0) | np.isinf(periods)):
        raise InputError(f"wrap must be a positive period, such as 360; got {wrap!r}")
    return None if np.isnan(periods).all() else periods


def geographic(names: tuple[str, ...] | None) -> tuple[list[int], list[int]]:
    """The places of the columns that are named as a longitude, and as a latitude."""
    words = [re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=GPS)", "_", name).lower() for name in names or ()]
    words = ["" if re.fullmatch(_DERIVED, word) else word for word in words]
    north = [j for j, word in enumerate(words) if re.fullmatch(_LATITUDE, word)]
    pattern = _NAMED.format("long?|lng|longitude") if north else _LONGITUDE  # long alone may be anything
    return [j for j, word in enumerate(words) if re.fullmatch(pattern, word)], north


def longitudes(names: tuple[str, ...] | None, y: Floats, unit: Unit | None) -> list[int]:
    """The columns of `y` (m, s) that are named as a longitude and hold degrees."""
    if unit is not None and unit.name not in ("deg", "degree"):
        return []
    named = geographic(names)[0] if names and len(names) == y.shape[1] else []
    return [
        j
        for j in named
        if np.count_nonzero((y[:, j] >= -FULL_TURN / 2) & (y[:, j] <= FULL_TURN))
        >= MOST * np.count_nonzero(~np.isnan(y[:, j]))
    ]


def range_start(values: Floats, period: float, is_signed: bool) -> float:
    """Where the caller's range begins: at 0 or half a turn below, unless the values say otherwise.

    `is_signed` settles it for values that suit both.
    """
    starts = [-period / 2, 0.0] if is_signed else [0.0, -period / 2]
    held = [np.mean((values >= low) & (values <= low + period)) for low in starts]
    if max(held) < 1 and np.ptp(values) <= period:  # such as -90 to 270
        round_start = np.floor(4 * values.min() / period) * period / 4
        return float(round_start if values.max() <= round_start + period else values.min())
    return starts[int(np.argmax(held))]


def _folded(values: Floats, low: Floats, period: Floats) -> Floats:
    is_out = (values < low) | (values >= low + period)
    with np.errstate(invalid="ignore"):
        folded = low + (values - low) % period
    return np.where(is_out, np.where(folded < low + period, folded, low), values)
