"""The caller's options as JSON values, so that a saved fit says how it was made."""

import hashlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mewls._inputs.units import split

_LONGEST_LISTED = 1000  # values; a longer array is recorded by its checksum
_NO_EFFECT = ("threads", "progress")


def recorded_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Every option that bears on the result."""
    return {name: as_json(value) for name, value in options.items() if name not in _NO_EFFECT}


def as_json(value: Any) -> Any:
    """Numbers, text and lists as they are, times and quantities as text, and masks by their checksums."""
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, list | tuple) and len(value) <= _LONGEST_LISTED:
        return [as_json(item) for item in value]
    if not isinstance(value, list | tuple) and (measured := split(value, "an option")).unit is not None:
        return {"value": as_json(measured.values), "unit": str(measured.unit)}
    if not isinstance(value, list | tuple) and not hasattr(value, "__array__"):
        return str(value)
    try:
        array = np.asarray(value)
    except ValueError:  # values among pairs
        return [as_json(item) for item in value]
    if array.dtype.kind not in "biuf":
        array = array.astype(str)
    if array.size > _LONGEST_LISTED or (array.dtype.kind == "b" and array.ndim):
        digest = hashlib.sha256(np.ascontiguousarray(array).view(np.uint8).data).hexdigest()
        return {"dtype": array.dtype.name, "shape": list(array.shape), "sha256": digest}
    return as_json(array.astype(float).tolist() if array.dtype.kind == "f" else array.tolist())
