"""A fit as the fields of a saved document. docs/formats.md defines the fields."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from mewls._inputs.angles import Wrap
from mewls._inputs.axis import Axis
from mewls._inputs.columns import Labels
from mewls._inputs.status import WORDS
from mewls._inputs.units import Unit
from mewls._results.document import (
    KNOWING,
    WITH_STATUS,
    Section,
    encode_array,
    encode_number,
)
from mewls._results.fit import Fit
from mewls._results.frames import Level, PlainIndex
from mewls._results.migration import first_release_score
from mewls._splines.model import Model, Parts
from mewls._support.arrays import Floats

Encode = Callable[[Any], Any]  # what stands for an array in a document

_STATISTICS = ("reduction", "mse", "entropy", "multiplier", "smoothing")
_T_DTYPES = {"number": "fi", "datetime": "M", "duration": "m"}


def to_document(fit: Fit, encode: Encode = encode_array) -> dict[str, Any]:
    """The fields of a document of kind "fit"."""
    axis, labels, model = fit._axis, fit._labels, fit._model
    rows = {"t": fit.t, "y": fit.y, "fitted": fit.fitted, "weights": fit.weights}
    rows |= {"outliers": fit.outliers, "rank": fit.rank, "score": fit.score}
    if not np.array_equal(fit.residuals, model.residuals(fit.y, fit.fitted), equal_nan=True):
        rows["residuals"] = fit.residuals
    has_status = fit._max_gap is not None or not np.array_equal(fit._codes, fit._plain_codes())
    known = {"known": _encode_known(fit, encode)} if fit._known or has_status else {}
    status = {"status": _encode_status(fit, encode)} if has_status else {}
    statistics = {name: encode_number(getattr(fit, name)) for name in _STATISTICS}
    return {
        "t": {"name": labels.t, "kind": axis.kind, "origin": encode(axis.origin), "zone": axis.zone}
        | _optional(scale=axis.scale, calendar=axis.calendar, unit=axis.unit and asdict(axis.unit)),
        "y": {"names": None if labels.y is None else list(labels.y), "scalar": bool(fit._is_flat)}
        | _optional(unit=labels.y_unit and asdict(labels.y_unit)),
        "result": statistics | {"converged": bool(fit.converged), "notes": list(fit.notes)},
        **encode_model(model, encode),
        "parts": None if model.parts is None else _encode_parts(model.parts, encode),
        "non_negative": list(model.non_negative),
        **known,
        **status,
        **_optional(record=fit._record),
        "path": [
            {
                "reduction": encode_number(r),
                "entropy": encode_number(h),
                "coefficients": None if np.array_equal(coef, model.coef) else encode(coef),
            }
            for r, h, coef in fit._stages
        ],
        "rows": {name: encode(values) for name, values in rows.items()},
        "index": None if labels.index is None else _encode_index(labels.index, encode),
    }


def from_document(document: dict[str, Any]) -> Fit:
    """The fit in a document of kind "fit", of any version."""
    root, is_first = Section(document), document["version"] == 1
    t_field, y_field, result, rows = map(root.section, ("t", "y", "result", "rows"))
    model, axis = decode_model(root), _decode_axis(t_field)
    if not is_first:
        model = replace(model, parts=_decode_parts(root, model), non_negative=_decode_signs(root, model))
    words: tuple[str, ...] = ()
    if document["version"] >= KNOWING:
        model, words = _decode_known(root.section("known"), model)
    components, is_flat = model.coef.shape[1], y_field.get("scalar", bool)
    if is_flat and components != 1:
        y_field.fail("scalar", f"is true, but the spline has {components} components")
    y_names = None if y_field.get("names", list, None) is None else y_field.texts("names")

    t = rows.array("t", (None,), _T_DTYPES[axis.kind])
    y = rows.array("y", (len(t),) if is_flat else (len(t), components))
    fitted = rows.array("fitted", y.shape)
    weights = rows.array("weights", y.shape if rows.dimensions("weights") > 1 else t.shape)
    index = None if root.get("index", list, None) is None else _decode_index(root, len(t))
    stages = tuple(
        (
            stage.number("reduction"),
            stage.number("entropy"),
            model.coef if stage.is_null("coefficients") else stage.array("coefficients", model.coef.shape),
        )
        for stage in root.sections("path")
    )
    if not stages:
        root.fail("path", "has no stage")
    members: dict[str, Any] = dict(
        **{name: result.number(name) for name in _STATISTICS},
        converged=result.get("converged", bool),
        notes=result.texts("notes"),
        t=t,
        y=y,
        fitted=fitted,
        residuals=rows.array("residuals", y.shape)
        if "residuals" in rows.fields
        else model.residuals(y, fitted),
        weights=weights,
        outliers=rows.array("outliers", weights.shape, "b"),
        rank=rows.array("rank", weights.shape, "i"),
        _model=model,
        _axis=axis,
        _is_flat=is_flat,
        _stages=stages,
        _known=words,
        _record=root.get("record", dict) if "record" in document else None,
        _labels=Labels(t_field.get("name", str, None), y_names, index, _decode_unit(y_field)),
    )
    if document["version"] >= WITH_STATUS:
        members |= _decode_status(root.section("status"), weights.shape)
    score = first_release_score(members) if is_first else rows.array("score", weights.shape)
    if (score < 0).any():
        rows.fail("score", "must not be negative")
    return Fit(**members, score=score)


def encode_model(model: Model, encode: Encode | None = None) -> dict[str, Any]:
    """The fields "spline", "covariance" and "noise". With no `encode`, they are as version 1 has them."""
    encode, encode_spline = encode or encode_array, encode or partial(encode_array, plain=True)
    return {
        "spline": {
            "degree": int(model.degree),
            "periodic": bool(model.periodic),
            "knots": encode_spline(model.knots),
            "coefficients": encode_spline(model.coef),
        },
        "covariance": {"scale": encode(model.spread), "diagonals": encode(model.covariance)},
        "noise": {
            "edges": encode(model.noise_edges),
            "levels": encode(model.noise_levels),
            "degrees_of_freedom": encode_number(model.freedom),
        },
    }


def decode_model(root: Section) -> Model:
    """The inverse of `encode_model`."""
    spline, covariance, noise = map(root.section, ("spline", "covariance", "noise"))
    degree, coef = spline.get("degree", int), spline.array("coefficients", (None, None))
    n, components = coef.shape
    if not 0 < degree < n:
        spline.fail("degree", f"is {degree}, which does not suit {n} coefficients")
    knots = spline.array("knots", (n + degree + 1,))
    if not (np.isfinite(knots).all() and (np.diff(knots) >= 0).all() and knots[degree] < knots[n]):
        spline.fail("knots", "must be finite and in increasing order")
    edges = noise.array("edges", (None,))
    return Model(
        knots=knots,
        degree=degree,
        coef=coef,
        periodic=spline.get("periodic", bool),
        spread=covariance.array("scale", (components,)),
        covariance=covariance.array("diagonals", (components, n, degree + 1)),
        noise_edges=edges,
        noise_levels=noise.array("levels", (len(edges) + 1, components)),
        freedom=noise.number("degrees_of_freedom"),
    )


def _encode_status(fit: Fit, encode: Encode) -> dict[str, Any]:
    max_gap = None if fit._max_gap is None else encode_number(fit._max_gap)
    return {"words": WORDS.tolist(), "codes": encode(fit._codes), "max_gap": max_gap}


def _decode_status(status: Section, shape: tuple[int, ...]) -> dict[str, Any]:
    if status.texts("words") != tuple(WORDS):
        status.fail("words", f"must be {', '.join(WORDS)}")
    codes = status.array("codes", shape, "u")
    if codes.max(initial=0) >= len(WORDS):
        status.fail("codes", f"must be below {len(WORDS)}")
    max_gap = None if status.is_null("max_gap") else status.number("max_gap")
    if max_gap is not None and not max_gap >= 0:
        status.fail("max_gap", "must be 0 or more")
    return {"_status": codes.astype(np.uint8), "_max_gap": max_gap}


def _encode_known(fit: Fit, encode: Encode) -> dict[str, Any]:
    bounds, wrap = fit._model.bounds, fit._model.wrap
    return {
        "options": list(fit._known),
        "bounds": None if bounds is None else encode(bounds),
        "wrap": None if wrap is None else {"low": encode(wrap.low), "period": encode(wrap.period)},
    }


def _decode_known(known: Section, model: Model) -> tuple[Model, tuple[str, ...]]:
    components = model.coef.shape[1]
    if not known.is_null("bounds"):
        model = replace(model, bounds=(bounds := known.array("bounds", (2, components))))
        if not np.all(bounds[0] < bounds[1]):
            known.fail("bounds", "must have each low below its high")
    if not known.is_null("wrap"):
        low, period = (known.section("wrap").array(name, (components,)) for name in ("low", "period"))
        if not np.all(np.isnan(period) | (np.isfinite(low + period) & (period > 0))):
            known.fail("wrap", "must have a finite low and a positive period, or NaN")
        model = replace(model, wrap=Wrap(low, period))
    return model, known.texts("options")


def _encode_parts(parts: Parts, encode: Encode) -> dict[str, Any]:
    return {
        "seasons": encode(np.array(parts.periods, float)),
        "seasonal": None if parts.seasonal is None else encode(parts.seasonal),
        "trend": None if parts.trend is None else {"x": encode(parts.trend_x), "values": encode(parts.trend)},
    }


def _decode_parts(root: Section, model: Model) -> Parts | None:
    if root.is_null("parts"):
        return None
    parts = root.section("parts")
    periods = parts.array("seasons", (None,))
    if not _increases(np.append(0.0, periods)):
        parts.fail("seasons", "must be finite, positive and in increasing order")
    seasonal = None if parts.is_null("seasonal") else parts.array("seasonal", model.coef.shape)
    if (seasonal is None) != (len(periods) == 0):
        parts.fail("seasonal", "must be null if there are no seasons, and only then")
    if parts.is_null("trend"):
        return Parts(tuple(periods.tolist()), seasonal, None, None)
    trend = parts.section("trend")
    x = trend.array("x", (None,))
    if len(x) < 2 or not _increases(x):
        trend.fail("x", "must hold 2 or more finite places in increasing order")
    values = trend.array("values", (len(x), model.coef.shape[1]))
    if not np.isfinite(values).all():
        trend.fail("values", "must be finite")
    return Parts(tuple(periods.tolist()), seasonal, x, values)


def _increases(values: Floats) -> bool:
    return bool(np.isfinite(values).all() and (np.diff(values) > 0).all())


def _decode_signs(root: Section, model: Model) -> tuple[bool, ...]:
    signs, components = root.get("non_negative", list), model.coef.shape[1]
    if len(signs) not in (0, components) or not all(isinstance(sign, bool) for sign in signs):
        root.fail("non_negative", f"must be empty, or list true or false for each of {components} components")
    return tuple(signs)


def _decode_axis(field: Section) -> Axis:
    kind = field.get("kind", str)
    if kind not in _T_DTYPES:
        field.fail("kind", f"must be number, datetime or duration, not {kind!r}")
    scale, calendar = (field.get(key, str) if key in field.fields else None for key in ("scale", "calendar"))
    origin, zone = field.array("origin", (), "fi").item(), field.get("zone", str, None)
    return Axis(kind, origin, zone, scale, calendar, _decode_unit(field))


def _optional(**fields: Any) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}


def _decode_unit(field: Section) -> Unit | None:
    if "unit" not in field.fields:
        return None
    unit = field.section("unit")
    seconds = unit.get("seconds", float, int, None)
    if seconds is not None and not 0 < unit.number("seconds") < np.inf:
        unit.fail("seconds", f"must be above 0, not {seconds}")
    return Unit(unit.get("library", str), unit.get("name", str), seconds)


def _encode_index(index: Any, encode: Encode) -> list[dict[str, Any]]:
    return [
        {"name": level.name, "text": level.values.tolist()}
        if level.values.dtype.kind == "O"
        else {"name": level.name, "labels": encode(level.values), "zone": level.zone}
        for level in PlainIndex.of(index).levels
    ]


def _decode_index(root: Section, length: int) -> PlainIndex:
    levels = []
    for level in root.sections("index"):
        name = level.get("name", str, int, None)
        if "text" in level.fields:
            text = level.get("text", list)
            if len(text) != length or not all(isinstance(label, str | None) for label in text):
                level.fail("text", f"must list {length} strings or nulls")
            levels.append(Level(name, np.array(text, dtype=object)))
        else:
            zone = level.get("zone", str, None)
            levels.append(Level(name, level.array("labels", (length,), "M" if zone else "biufMm"), zone))
    if not levels:
        root.fail("index", "has no level")
    return PlainIndex(tuple(levels))
