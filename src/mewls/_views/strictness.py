"""Which readings each value of `outlier_tol` would flag. It moves no curve, so the weights tell."""

from typing import Any, NamedTuple

import numpy as np

from mewls._inputs.status import Status
from mewls._results.fit import Fit
from mewls._support.arrays import Floats

DEFAULT_TOLERANCE = 1e-4
TOLERANCES = (
    1e-60,
    1e-40,
    1e-25,
    1e-16,
    1e-12,
    1e-8,
    1e-6,
    1e-5,
    DEFAULT_TOLERANCE,
    1e-3,
    0.01,
    0.1,
    0.5,
    0.9,
)


class Strictness(NamedTuple):
    """`first_step` is shaped like the weights: the first of the tolerances at which a reading is flagged."""

    first_step: Floats | None
    obstacle: str = ""  # why there is none


def options(fit: Fit) -> dict[str, Any]:
    """Those that the fit was made with; empty for one saved by an early release."""
    return dict((fit._record or {}).get("options", {}))


def tolerance(fit: Fit) -> float:
    return float(options(fit).get("outlier_tol", DEFAULT_TOLERANCE))


def is_published(fit: Fit) -> bool:
    """Whether the fit follows the paper: no smoothing, and a stop."""
    given = options(fit)
    has_stop = any(given.get(stop) is not None for stop in ("reduction", "mse", "n_outliers"))
    return fit.smoothing == 0 and (has_stop or not given)


def spared_status(fit: Fit) -> Status:
    """What an outlier becomes under a looser tolerance. The published method has no suspects."""
    return Status.GOOD if is_published(fit) else Status.SUSPECT


def strictness(fit: Fit, prior_weights: Floats | None, tolerances: list[float]) -> Strictness:
    """A reading is an outlier if its weight, apart from its prior weight, is below that share of the most."""
    if options(fit).get("n_outliers") is not None:
        return Strictness(None, "--n-outliers sets how many readings are flagged; run again with another.")
    weights = fit.weights.reshape(len(fit.t), -1)
    if prior_weights is not None:
        weights = weights / np.where(prior_weights > 0, prior_weights, np.inf)[:, None]
    largest = weights.max() if is_published(fit) else weights.max(axis=0)  # of all channels, or of each
    relative = (weights / largest).reshape(fit.weights.shape)
    first_step = np.searchsorted(tolerances, relative, "right")
    is_judged = np.isin(fit._codes, (Status.GOOD, Status.SUSPECT, Status.OUTLIER))
    is_flagged = first_step <= tolerances.index(tolerance(fit))
    if np.any(is_judged & (is_flagged != fit.outliers)):
        return Strictness(None, "This fit's flags cannot be foreseen; run again with another --outlier-tol.")
    return Strictness(first_step.astype(float))
