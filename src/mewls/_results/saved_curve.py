"""A curve as the fields of a saved document. docs/formats.md defines them."""

from typing import Any

from mewls._results.curve import Curve
from mewls._results.document import Section, encode_array, encode_number
from mewls._results.saved_fit import decode_model, encode_model


def to_document(curve: Curve) -> dict[str, Any]:
    """The fields of a document of kind "curve"."""
    return {
        "length": encode_number(curve.length),
        "notes": list(curve.notes),
        **encode_model(curve._model),
        "rows": {"weights": encode_array(curve.weights), "inliers": encode_array(curve.inliers)},
        "sample": {"points": encode_array(curve._backdrop), "inliers": encode_array(curve._backdrop_inliers)},
    }


def from_document(document: dict[str, Any]) -> Curve:
    """The curve in a document of kind "curve"."""
    root = Section(document)
    model, rows, sample = decode_model(root), root.section("rows"), root.section("sample")
    if (size := model.coef.shape[1]) not in (2, 3):
        root.section("spline").fail("coefficients", f"must have 2 or 3 columns, not {size}")
    weights, points = rows.array("weights", (None,)), sample.array("points", (None, size))
    return Curve(
        length=root.number("length"),
        weights=weights,
        inliers=rows.array("inliers", weights.shape, "b"),
        notes=root.texts("notes") if "notes" in document else (),
        _model=model,
        _backdrop=points,
        _backdrop_inliers=sample.array("inliers", (len(points),), "b"),
    )
