"""Stretches of `t` in the units that people use."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from mewls._results.fit import Summary

SECONDS = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400, "y": 365.2425 * 86400}
_NEARLY = 0.998  # a cycle found a little short of a day is still told in days


def seasons_text(fit: "Summary") -> str:
    """Such as "season lengths 1 d and 7 d", in units that `--season` takes; empty if there are none."""
    axis, lengths = fit._axis, []
    for period in fit._model.parts.periods if fit._model.parts else ():
        unit = axis.unit.name if axis.unit else ""
        if axis.kind != "number":
            units = [name for name, size in SECONDS.items() if name != "w" and period >= _NEARLY * size]
            unit = units[-1] if units else "ms"
            period /= SECONDS[unit]
        digits = np.format_float_positional(period, 4, fractional=False, trim="-")
        lengths.append(f"{digits} {unit}".strip())
    if len(lengths) < 2:
        return "".join(f"season length {length}" for length in lengths)
    return f"season lengths {', '.join(lengths[:-1])} and {lengths[-1]}"
