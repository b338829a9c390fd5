"""A surface as the fields of a saved document. docs/formats.md defines them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mewls._inputs.status import WORDS
from mewls._results.document import Section, encode_array
from mewls._results.surface import Surface
from mewls._support.arrays import Floats
from mewls._surfaces.model import SurfaceModel
from mewls._surfaces.spline.lattice import Lattice
from mewls._surfaces.spline.penalty import Penalty
from mewls._surfaces.spline.stencils import LEAST_REACH

_FLOAT_ROWS = ("fitted", "weights", "score", "noise")


def to_document(surface: Surface, encode: Callable[[Any], Any] = encode_array) -> dict[str, Any]:
    """The fields of a document of kind "surface". A pickle keeps its arrays as they are, by `encode`."""
    model, lattice, penalty = surface._model, surface._model.lattice, surface._model.penalty
    return {
        "converged": surface.converged,
        "notes": list(surface.notes),
        "spline": {
            "degree": lattice.degree,
            "low": encode(lattice.low),
            "high": encode(lattice.high),
            "coefficients": encode(model.coef),
            "turn": model.turn,
        },
        "band": {
            "spacing": encode(model.metric),
            "total_weight": model.total_weight,
            "freedom": model.freedom,
            "penalty": None if penalty is None else encode([*penalty.strengths, penalty.stretch]),
            "covariance": None if model.covariance is None else encode(model.covariance),
        },
        "rows": {name: encode(getattr(surface, name)) for name in ("x", "y", "z", *_FLOAT_ROWS, "rank")},
        "status": {"words": WORDS.tolist(), "codes": encode(surface._codes)},
    }


def from_document(document: dict[str, Any]) -> Surface:
    """The surface in a document of kind "surface"."""
    root = Section(document)
    rows, status = root.section("rows"), root.section("status")
    x, y, z = (rows.array(name, (None,) * rows.dimensions(name)) for name in "xyz")
    for name, axis in {"x": x, "y": y}.items():
        lengths = zip(axis.shape[::-1], z.shape[::-1], strict=False)
        if axis.ndim > z.ndim or any(length not in (1, wanted) for length, wanted in lengths):
            rows.fail(name, f"has shape {axis.shape}, which does not broadcast to {z.shape}")
    if status.texts("words") != tuple(WORDS):
        status.fail("words", f"must be {', '.join(WORDS)}")
    if np.any((codes := status.array("codes", z.shape, "u")) >= len(WORDS)):
        status.fail("codes", f"must be below {len(WORDS)}")
    return Surface(
        x=x,
        y=y,
        z=z,
        **{name: rows.array(name, z.shape) for name in _FLOAT_ROWS},
        rank=rows.array("rank", z.shape, "i"),
        converged=root.get("converged", bool),
        notes=root.texts("notes"),
        _codes=codes.astype(np.uint8),
        _model=_model(root.section("spline"), root.section("band")),
    )


def _model(spline: Section, band: Section) -> SurfaceModel:
    degree, coef = spline.get("degree", int), spline.array("coefficients", (None, None))
    if not 1 <= degree <= 5:
        spline.fail("degree", f"must be from 1 to 5, not {degree}")
    if min(coef.shape) <= degree or not np.isfinite(coef).all():
        spline.fail("coefficients", f"must be finite, and number more than {degree} along each axis")
    low, high = spline.array("low", (2,)), spline.array("high", (2,))
    _require_positive(spline, "high", high - low, "must lie above low")
    metric = _require_positive(band, "spacing", band.array("spacing", (2,)))
    total_weight, freedom = (
        _require_positive(band, key, band.number(key)) for key in ("total_weight", "freedom")
    )

    penalty = covariance = None
    if band.is_null("penalty"):
        width = 2 * max(degree, LEAST_REACH) + 1
        covariance = band.array("covariance", (*coef.shape, width, width))
    else:
        first, second, third, stretch = band.array("penalty", (4,)).tolist()
        _require_positive(band, "penalty", np.array([first, second, first + third, stretch]))
        penalty = Penalty((first, second, third), stretch)
    turn = None if spline.is_null("turn") else _require_positive(spline, "turn", spline.number("turn"))
    lattice = Lattice(low, high, (coef.shape[0] - degree, coef.shape[1] - degree), degree)
    return SurfaceModel(lattice, coef, metric, total_weight, freedom, penalty, covariance, turn)


def _require_positive(
    section: Section, key: str, values: Floats | float, problem: str = "must be positive"
) -> Any:
    if not np.all(np.isfinite(values) & (np.asarray(values) > 0)):
        section.fail(key, problem)
    return values
