"""What the caller said of the data, in words that a result can keep and show."""

import numpy as np

from mewls._inputs.options import SIDES
from mewls._inputs.settings import Settings
from mewls._support.arrays import Floats


def knowledge(settings: Settings) -> tuple[str, ...]:
    """Such as ("shape=increasing", "bounds=0..100"); empty if nothing was said."""
    constraints, words = settings.constraints, []
    if constraints and (constraints[0].slope or constraints[0].curvature):
        words.append(constraints[0].shape)
    if any(own.is_bounded for own in constraints):
        ranges = ["..".join(_texts(np.array([own.low, own.high]), "")) for own in constraints]
        words.append(f"bounds={','.join(ranges[:1] if len(set(ranges)) == 1 else ranges)}")
    if count := len({x for own in constraints for x in own.x.tolist()}):
        words.append(f"through={count:,} point{'s' * (count > 1)}")
    words += [f"side={name}" for name, side in SIDES.items() if side and side == settings.side]
    if settings.wrap is not None:
        words.append(f"wrap={','.join(_texts(settings.wrap, 'none'))}")
    if (valid := settings.rules.valid) is not None:
        ranges = ["..".join(_texts(pair, "")) for pair in valid.T]
        words.append(f"valid={','.join(ranges[:1] if len(set(ranges)) == 1 else ranges)}")
    if settings.tolerance is not None:
        words.append(f"tolerance={','.join(_texts(settings.tolerance, 'none'))}")
    return tuple(words)


def _texts(values: Floats, absent: str) -> list[str]:
    return [f"{value:g}" if np.isfinite(value) else absent for value in values]
