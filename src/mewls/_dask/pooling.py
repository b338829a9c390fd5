"""The numbers and notes of a whole fit, from the tallies of its stretches."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from mewls._automatic.notes import NO_CURVE
from mewls._automatic.spline.parts import SAME_PERIOD
from mewls._dask.stretch import Tally
from mewls._fitting.single import MANY, MANY_FLAGGED, UNSETTLED, doubtful_notes
from mewls._inputs.axis import Axis
from mewls._splines.outcome import error_unit
from mewls._support.arrays import Floats
from mewls._support.errors import AmbiguousFitWarning, ConvergenceWarning

_FIGURES = re.compile(r"\d[\d.,e+-]*")
_CALLER = 4  # the stack level of whoever called `mewls.dask.fit`


def column(tallies: Sequence[Tally], name: str) -> Any:
    return np.array([getattr(own, name) for own in tallies])


def units(tallies: Sequence[Tally]) -> tuple[float, Floats]:
    """The whole fit's unit of error, and the factor that brings each stretch's squared errors to it.

    As in `mewls.fit`, each channel's errors count in units of its own typical noise.
    """
    channels, rows, own = (column(tallies, name) for name in ("channel", "rows", "unit"))
    typical = np.exp(np.bincount(channels, rows * np.log(own)) / np.bincount(channels, rows))
    return error_unit(typical), (own / typical[channels]) ** 2


def least_squares(tallies: Sequence[Tally]) -> float:
    """The mean squared error at the start of the path, in the whole fit's unit."""
    errors = units(tallies)[1] * [own.errors[0] for own in tallies]
    return float(np.average(errors, weights=column(tallies, "rows")))


def statistics(tallies: Sequence[Tally], axis: Axis, flagged: float) -> dict[str, Any]:
    """As `summarise`, less the curve and the coefficients of the path, which has only its two ends."""
    (unit, factors), rows, mass = units(tallies), column(tallies, "rows"), column(tallies, "mass")
    error = float(np.average(factors * [own.errors[-1] for own in tallies], weights=mass))
    entropy = float(np.log(mass.sum()) + column(tallies, "entropy").sum() / mass.sum())
    multipliers = [own.multipliers[-1] for own in tallies] / factors
    stages = [(1.0, float(np.log(rows.sum())), None)]
    if multipliers.any() and least_squares(tallies) > error:
        stages.append((least_squares(tallies) / error, entropy, None))
    converged, doubts = all(own.converged for own in tallies), _notes(tallies, "doubts", axis)
    cautions = _notes(tallies, "cautions", axis) + [MANY_FLAGGED.format(share=flagged)] * (flagged > MANY)
    doubtful = column(tallies, "doubtful").sum()
    if not converged:
        warnings.warn(UNSETTLED, ConvergenceWarning, stacklevel=_CALLER)
    for doubt in doubts:
        warnings.warn(doubt, AmbiguousFitWarning, stacklevel=_CALLER)
    smoothing = np.maximum(column(tallies, "smoothing"), np.finfo(float).tiny)
    return {
        "reduction": stages[-1][0],
        "mse": error * unit * unit,
        "entropy": stages[-1][1],
        "multiplier": float(np.median(multipliers)) / unit / unit,
        "smoothing": float(np.exp(np.average(np.log(smoothing), weights=rows))),
        "converged": converged,
        "notes": (*([] if converged else [UNSETTLED]), *doubts, *cautions, *doubtful_notes(doubtful)),
        "_axis": axis,
        "_stages": tuple(stages),
    }


def periods(tallies: Sequence[Tally], are_given: bool) -> tuple[float, ...]:
    """The cycles of all the stretches. Estimates of one cycle differ a little, and give their median."""
    found = np.sort([period for own in tallies for period in own.periods])
    if are_given or not len(found):
        return tuple(np.unique(found).tolist())
    runs = np.split(found, 1 + np.flatnonzero(found[1:] > SAME_PERIOD * found[:-1]))
    return tuple(float(np.median(own)) for own in runs)


def _notes(tallies: Sequence[Tally], kind: str, axis: Axis) -> list[str]:
    """One for each kind of note. Unless it holds for the whole of a channel, it says where to look."""
    found: dict[str, list[tuple[Tally, str]]] = {}
    for tally in tallies:
        for note in getattr(tally, kind):
            found.setdefault(_FIGURES.sub("", note), []).append((tally, note))
    notes, sizes = [], np.bincount(column(tallies, "channel"))
    for cases in found.values():
        (first, note), holders = cases[0], list(dict.fromkeys(tally for tally, _ in cases))
        texts = " ".join(text for tally, text in cases if tally is first)
        if np.any(np.bincount(column(holders, "channel"), minlength=len(sizes)) == sizes):
            notes.append(texts)
        elif note != NO_CURVE:  # a series may well be level for a while
            start = axis.from_x(np.array([first.first]))[0]
            notes.append(
                f"In {len(holders):,} of {len(tallies):,} stretches, the first from t = {start}: {texts}"
            )
    return notes
