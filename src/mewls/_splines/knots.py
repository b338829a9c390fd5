"""The basis that the caller asked for."""

import numpy as np

from mewls._inputs.settings import Settings
from mewls._splines.basis import Basis
from mewls._support.arrays import Floats
from mewls._support.errors import InputError


def requested_basis(settings: Settings, first: float, last: float) -> Basis | None:
    """The basis that `n_coef` or `knots` gives over [first, last]; None if neither was given."""
    degree = settings.degree
    if settings.knots is not None:
        return Basis(_breaks(settings.knots, degree, first, last), degree, settings.periodic)
    if settings.n_coef is None:
        return None
    breaks = np.linspace(first, last, settings.n_coef + 1 - (0 if settings.periodic else degree))
    if not np.all(np.diff(breaks) > 0):
        raise InputError(f"n_coef={settings.n_coef} needs knots closer than floating point can tell apart")
    return Basis(breaks, degree, settings.periodic)


def _breaks(knots: Floats, degree: int, first: float, last: float) -> Floats:
    slack = 1e-12 * (last - first)
    is_clamped = (
        len(knots) >= 2 * degree + 2 and knots[0] == knots[degree] and knots[-1] == knots[-degree - 1]
    )
    if is_clamped and knots[0] <= first + slack and knots[-1] >= last - slack:
        first, last = min(first, knots[0]), max(last, knots[-1])
        knots = knots[degree + 1 : -degree - 1]
    outside = np.flatnonzero((knots <= first) | (knots >= last))
    if len(outside):
        raise InputError(
            f"knots must lie strictly inside the range of t, but {len(outside)} of {len(knots)} do not, "
            f"the first at position {outside[0]}. "
            f"A full vector must cover t and repeat each end {degree + 1} times"
        )
    repeats = np.unique(knots, return_counts=True)[1].max(initial=0)
    if repeats > degree + 1:
        raise InputError(
            f"a knot may repeat at most degree + 1 = {degree + 1} times; one repeats {repeats} times"
        )
    return np.concatenate([[first], knots, [last]])
