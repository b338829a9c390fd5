"""Each row's score: its distance from what the others predict, in the deviations usual around it."""

import numpy as np

from mewls._automatic.model.terms import Smoothed
from mewls._support.arrays import Floats
from mewls._support.quick import wide_median

USUAL_ROWS = 1001  # over which the usual error of a prediction is taken


def scores(fits: list[Smoothed]) -> Floats:
    return np.sqrt(np.add.reduce([_usual_squares(fit) for fit in fits]))


def _usual_squares(fit: Smoothed) -> Floats:
    """Squared deletion residuals of y itself, with no allowance for a brief rise in the local scale."""
    series, _, scale, _ = fit.component
    squares, local = fit.squares, scale
    if series.transform.pole is not None:
        predicted, y = fit.component.restored(fit.prediction), fit.component.restored(series.values)
        slope = series.transform.slope(predicted)
        squares, local = ((y - predicted) * slope) ** 2 / fit.residual_variance, scale / slope**2
    return squares if local.min() == local.max() else squares * local / wide_median(local, USUAL_ROWS, False)
