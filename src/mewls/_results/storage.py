"""Results in files and in pickles. Both hold a versioned document, which names no private class.

The first release pickled the objects' own fields. Such a state has no envelope.
"""

from dataclasses import fields, replace
from os import PathLike
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from mewls._results import saved_curve, saved_fit, saved_surface
from mewls._results.curve import Curve
from mewls._results.document import check_envelope, enveloped, read_document, write_document
from mewls._results.fit import Fit, Stage
from mewls._results.frames import PlainIndex
from mewls._results.migration import first_release_score
from mewls._results.surface import Surface
from mewls._support.errors import InputError

State = dict[str, Any]


def save(result: Fit | Curve | Surface, path: str | PathLike[str]) -> None:
    """Write `result` to `path`, atomically."""
    if isinstance(result, Fit):
        write_document("fit", saved_fit.to_document(result), path)
    elif isinstance(result, Surface):
        write_document("surface", saved_surface.to_document(result), path)
    else:
        write_document("curve", saved_curve.to_document(result), path)


def load(path: str | PathLike[str]) -> Fit | Curve | Surface:
    """Read a file written by `Fit.save`, `Curve.save` or `Surface.save`.

    Parameters
    ----------
    path : str or path
        A JSON file from this release or an earlier one. Nothing in it is executed.

    Returns
    -------
    Fit, Curve or Surface
        What was saved, with the same values, bands and members.

    Raises
    ------
    InputError
        If the file is unreadable, damaged, or in a newer format.
    """
    document = read_document(path)
    kind = document.get("kind")
    if kind not in ("fit", "curve", "surface"):
        raise InputError(
            f"{path} is damaged or from a newer mewls: its kind is {kind!r}, not fit, curve or surface"
        )
    try:
        return {"fit": saved_fit, "curve": saved_curve, "surface": saved_surface}[kind].from_document(
            document
        )
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}") from None


def fit_state(fit: Fit) -> State:
    """Arrays stay arrays, for speed. A pandas index goes as it is, since a file keeps only its labels."""
    index = fit._labels.index
    own = None if isinstance(index, PlainIndex) else index
    bare = fit if own is None else replace(fit, _labels=replace(fit._labels, index=None))
    added = {field.name: getattr(fit, field.name) for field in fields(fit)[len(fields(Fit)) :]}
    return enveloped("fit", saved_fit.to_document(bare, np.asarray)) | {
        "pandas_index": own,
        "subclass": added,
    }


def fit_fields(state: State) -> State:
    if not _is_document(state):
        return state | {"score": first_release_score(state), "_known": ()}
    found = vars(saved_fit.from_document(state)) | state["subclass"]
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


def curve_state(curve: Curve) -> State:
    return enveloped("curve", saved_curve.to_document(curve))


def curve_fields(state: State) -> State:
    return vars(saved_curve.from_document(state)) if _is_document(state) else state


def surface_state(surface: Surface) -> State:
    return enveloped("surface", saved_surface.to_document(surface, np.asarray))


def surface_fields(state: State) -> State:
    check_envelope(state, "this pickle")
    return vars(saved_surface.from_document(state))


def _is_document(state: State) -> bool:
    if "format" in state:
        check_envelope(state, "this pickle")
    return "format" in state
