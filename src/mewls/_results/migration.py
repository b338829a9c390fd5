"""What fits of the first release lack, worked out from what they hold."""

from typing import Any

import numpy as np

from mewls._support.arrays import Floats


def first_release_score(members: dict[str, Any]) -> Floats:
    """`Fit.score` from the other fields of a fit. Prior weights were not kept, so they count as equal."""
    model, rows = members["_model"], len(members["t"])
    residuals, weights, outliers = (
        members[name].reshape(rows, -1) for name in ("residuals", "weights", "outliers")
    )
    x = model.inside(members["_axis"].to_x(members["t"]))
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        squares = model.score(x, residuals, weights / weights.max(axis=0))
        if weights.shape != squares.shape:
            squares = squares.sum(axis=1, keepdims=True)
    return np.where((weights > 0) | outliers, np.sqrt(squares), np.nan).reshape(members["weights"].shape)
