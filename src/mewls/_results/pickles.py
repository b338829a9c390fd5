"""The state that a `Fit`, `Stage` or `Curve` pickles: a versioned document, which names no private class.

The first release pickled the objects' own fields. Such a state has no envelope.
"""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.interpolate import BSpline

from mewls._results import saved
from mewls._results.document import check_envelope, enveloped
from mewls._results.fit import Fit, Stage
from mewls._results.frames import PlainIndex
from mewls._results.migration import first_release_score

if TYPE_CHECKING:
    from mewls._results.curve import Curve

State = dict[str, Any]


def fit_state(fit: Fit) -> State:
    """Arrays stay arrays, for speed. A pandas index goes as it is, since a file keeps only its labels."""
    index = fit._labels.index
    own = None if isinstance(index, PlainIndex) else index
    bare = fit if own is None else replace(fit, _labels=replace(fit._labels, index=None))
    added = {field.name: getattr(fit, field.name) for field in fields(fit)[len(fields(Fit)) :]}
    return enveloped("fit", saved.to_document(bare, np.asarray)) | {"pandas_index": own, "subclass": added}


def fit_fields(state: State) -> State:
    if not _is_document(state):
        return state | {"score": first_release_score(state)}
    found = vars(saved.from_document(state)) | state["subclass"]
    if state["pandas_index"] is not None:
        found["_labels"] = replace(found["_labels"], index=state["pandas_index"])
    return found


def stage_state(stage: Stage) -> State:
    """SciPy's own pickle of a spline does not open in all of its versions."""
    knots, coef, degree = stage.spline.tck
    spline = {"degree": int(degree), "knots": knots, "coefficients": coef}
    numbers = {"reduction": stage.reduction, "entropy": stage.entropy}
    return enveloped("stage", numbers | {"spline": spline | {"extrapolate": stage.spline.extrapolate}})


def stage_fields(state: State) -> State:
    if not _is_document(state):
        return state
    own = state["spline"]
    spline = BSpline(own["knots"], own["coefficients"], own["degree"], own["extrapolate"])
    return {"reduction": state["reduction"], "entropy": state["entropy"], "spline": spline}


def curve_state(curve: "Curve") -> State:
    from mewls._results.saved_curve import to_document

    return enveloped("curve", to_document(curve))


def curve_fields(state: State) -> State:
    from mewls._results.saved_curve import from_document

    return vars(from_document(state)) if _is_document(state) else state


def _is_document(state: State) -> bool:
    if "format" in state:
        check_envelope(state, "this pickle")
    return "format" in state
