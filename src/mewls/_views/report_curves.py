"""The curve, its band, its parts and its path as the report's data, in no more detail than can be seen."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.interpolate import BSpline

from mewls._results.document import encode_array, encode_number
from mewls._splines.model import Model, spline_values
from mewls._support.arrays import Floats
from mewls._views import scene, tracing
from mewls._views.timeline import Timeline

if TYPE_CHECKING:
    from mewls._results.fit import Fit

MOST_COEFFICIENTS = 200_000  # of all the components; a spline with more is sent as a polyline

_MOST_EXACT = 5000  # coefficients; more are rounded, to a small part of the noise
_MOST_PATH_VALUES = 1_000_000
_MOST_TREND_POINTS = 10_000
_EXTREMES = 10_000  # stretches whose highest and lowest points a polyline keeps


def is_simplified(model: Model, shown: int) -> bool:
    return len(model.coef) * shown > MOST_COEFFICIENTS


def curves(
    fit: "Fit", timeline: Timeline, parts: list[scene.Panel], rows_x: Floats, with_path: bool
) -> dict[str, Any]:
    """What the page needs to draw the curves at any zoom. `rows_x` are the places of its rows.

    Only `with_path` do the stages carry their curves.
    """
    model, shown = timeline.model, len(parts)
    corners = _corners(model, shown, rows_x) if is_simplified(model, shown) else None
    knots, degree = (model.knots, model.degree) if corners is None else (np.pad(corners, 1, "edge"), 1)

    def carried(coef: Floats) -> Floats:
        """Coefficients on `knots`, as (shown, n)."""
        own = coef[:, :shown]
        return (own if corners is None else spline_values(BSpline(model.knots, own, model.degree), corners)).T

    coef = carried(model.coef)
    is_large = coef.shape[1] > _MOST_EXACT
    near = knots[(degree + 1) // 2 :][: coef.shape[1]]  # a knot near the peak of each B-spline
    doubt = model.half_width(near, 0.68, True).T[:shown]

    def encoded(values: Floats, steps: int) -> list[Any]:
        """To a power of two that is at most a reading's deviation over `steps`, if there are many."""
        if is_large:
            step = np.ldexp(1.0, np.frexp(np.maximum(doubt / steps, 1e-200))[1] - 1)
            values = np.where(doubt > 1e-12 * abs(values), np.rint(values / step) * step + 0.0, values)
        return [encode_array(own) for own in values]

    def change(stage_coef: Floats) -> list[Any]:
        return encoded(rounded(carried(stage_coef[timeline.source]) - coef, 7 if is_large else 14), 4)

    band_x = (
        knots[degree:-degree]
        if is_large
        else scene.grid(model, *model.domain, 8 if coef.shape[1] < 2000 else 2)
    )
    band = rounded(model.half_width(band_x, 0.95, False).T[:shown], 5 if is_large else 10)
    count = min(len(fit._stages), max(3, _MOST_PATH_VALUES // coef.size)) if with_path else len(fit._stages)
    stages = [fit._stages[i] for i in np.linspace(0, len(fit._stages) - 1, count).round().astype(int)]
    cycles = scene.seasonal_model(model)
    return {
        "degree": int(degree),
        "knots": encode_array(knots),
        "coefficients": encoded(coef, 64),
        "bandX": None if is_large else encode_array(band_x),
        "band": [encode_array(values) for values in band],
        "stages": [
            {
                "reduction": encode_number(reduction),
                "entropy": encode_number(entropy),
                "change": change(values) if with_path else None,
            }
            for reduction, entropy, values in stages
        ],
        "seasons": list(model.parts.periods) if model.parts else [],
        "seasonal": None if cycles is None else encoded(rounded(carried(cycles.coef), 10), 16),
        "trends": [_trend(model, part.component) if part.has_trend else None for part in parts],
    }


def rounded(values: Floats, bits: int) -> Floats:
    """`values` to `bits` binary digits, which is enough to draw and compresses well."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.rint(mantissa * 2**bits), exponent - bits)


def _trend(model: Model, component: int) -> dict[str, Any]:
    x, y = tracing.trend_line(model, component, *model.domain, _MOST_TREND_POINTS)
    return {"x": encode_array(x), "y": encode_array(y)}


def _corners(model: Model, shown: int, rows_x: Floats) -> Floats:
    """For a polyline that is exact at the page's rows, and reaches the curve's peaks and troughs between."""
    x = np.unique(model.knots[model.degree : -model.degree])
    size = -(-len(x) * shown // _EXTREMES)
    values = np.pad(model.evaluate(x)[:, :shown], ((0, -len(x) % size), (0, 0)), "edge").reshape(
        -1, size, shown
    )
    starts = size * np.arange(len(values))[:, None]
    extremes = np.r_[starts + values.argmin(axis=1), starts + values.argmax(axis=1)]
    return np.unique(np.r_[x[[0, -1]], x[extremes.ravel()], np.clip(rows_x, *model.domain)])
