"""A curve and its end tangents as one B-spline, for rows that lie beyond those that it was fitted to."""

import numpy as np

from mewls._splines.model import Model
from mewls._support.arrays import Floats

_NEGLIGIBLE = 1e-9  # of the domain's length; a piece so short is rounding


def extended(model: Model, first: float, last: float) -> tuple[Floats, Floats]:
    """Knots and coefficients (n, s) of a spline that equals `model.evaluate` from `first` to `last`."""
    knots, coef, degree = model.knots, model.coef, model.degree
    low, high = model.domain
    if model.periodic:
        return knots, coef
    if first < low - _NEGLIGIBLE * (high - low):
        more_knots, more_coef, is_smooth = _tangent(model, low, first)
        knots = np.concatenate([more_knots[::-1], knots[degree + 1 :]])
        coef = np.concatenate([more_coef[::-1], coef[1:] if is_smooth else coef])
    if last > high + _NEGLIGIBLE * (high - low):
        more_knots, more_coef, is_smooth = _tangent(model, high, last)
        knots = np.concatenate([knots[: -degree - 1], more_knots])
        coef = np.concatenate([coef[:-1] if is_smooth else coef, more_coef])
    return knots, coef


def _tangent(model: Model, end: float, reach: float) -> tuple[Floats, Floats, bool]:
    """Knots and coefficients from an `end` of the domain out to `reach`, and whether they join smoothly.

    A smooth join has one knot fewer, and the curve's own end coefficient is then redundant.
    """
    degree, corners = model.degree, _corners(model, end, reach)
    is_smooth = not np.any(corners == end)
    joins = np.repeat(end, degree - is_smooth), np.repeat(corners[corners != end], degree)
    knots = np.concatenate([*joins, np.repeat(reach, degree + 1)])
    # On straight pieces, a coefficient is the value at the mean of its knots: its Greville abscissa.
    windows = np.lib.stride_tricks.sliding_window_view(knots[int(not is_smooth) : -1], degree)
    return knots, model.evaluate(windows.mean(axis=1)), is_smooth


def _corners(model: Model, end: float, reach: float) -> Floats:
    """Where the tangent of some component meets a bound and turns flat, from `end` outward."""
    if model.bounds is None:
        return np.empty(0)
    at_end = np.array([end])
    value, rise = model.evaluate(at_end)[0], model.evaluate(at_end, 1)[0] * (reach - end)
    room = np.where(rise > 0, model.bounds[1], model.bounds[0]) - value
    shares = np.divide(room, rise, out=np.full(len(rise), np.inf), where=rise != 0)
    shares = np.where(shares < _NEGLIGIBLE, 0.0, shares)
    return end + np.unique(shares[shares < 1 - _NEGLIGIBLE]) * (reach - end)
