"""`mewls.fit`."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from mewls._fitting.solve import solve
from mewls._fitting.unwrapping import Unwrapped, wrap_notes
from mewls._inputs.angles import FULL_TURN, longitudes
from mewls._inputs.axis import Axis
from mewls._inputs.columns import Labels
from mewls._inputs.data import Data
from mewls._inputs.knowledge import knowledge
from mewls._inputs.options import settings_from
from mewls._inputs.settings import Settings
from mewls._results.fit import Fit
from mewls._splines.outcome import Outcome, Verdict
from mewls._support import threads as pool
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.errors import AmbiguousFitWarning, ConvergenceWarning, InputError

_BATCH = 1 << 15  # rows judged at a time, so that temporary arrays stay in the cache
MANY = 0.1  # of the rows; an automatic fit that flags more says so
MANY_FLAGGED = (
    "{share:.0%} of the rows are flagged. Look at the plot: if many of them are good, give their scatter as "
    "noise=, or say how many are wrong with n_outliers=."
)
UNSETTLED = (
    "The fit did not converge. Try fewer coefficients, or a gentler stop "
    "(a lower reduction or n_outliers, a higher mse)."
)


def fit(
    t: Any,
    y: Any,
    *,
    degree: int = 3,
    n_coef: int | None = None,
    knots: Any = None,
    smoothing: float | Literal["auto"] = "auto",
    reduction: float | None = None,
    mse: float | None = None,
    n_outliers: int | None = None,
    noise: Any = None,
    weights: Any = None,
    per_component: bool = False,
    periodic: Any = False,
    season: Any = "auto",
    shape: str | tuple[str, str] | None = None,
    bounds: Any = None,
    through: Any = None,
    side: Literal["both", "above", "below"] = "both",
    wrap: Any = None,
    outlier_tol: float = 1e-4,
    threads: int | None = None,
    progress: Callable[[float], object] | None = None,
) -> Fit:
    r"""Fit a spline to data that hold outliers, and find and rank them.

    The weights `w` maximise the entropy :math:`-\sum w_i \log w_i` while the spline's weighted mean
    squared error :math:`\sum w_i \|f(t_i) - y_i\|^2` is held below that of least squares. With no
    options, every setting is chosen from the data. `smoothing=0` with one of `reduction`, `mse` and
    `n_outliers` is the method of Brugnano, Giordano, Iavernaro and Rubino (arXiv:2309.08792).

    Parameters
    ----------
    t : array_like, shape (m,)
        Numbers, datetimes or durations, in any order. Ties are allowed. Also pandas periods,
        astropy times, cftime dates, and astropy or pint quantities.
    y : array_like, shape (m,) or (m, s)
        Values. NaN, None and masked entries are missing. If `t` or `y` has a unit, options that
        have one are converted to it, and the results are plain numbers in it.
    degree : int
        The spline's degree, 1 to 5.
    n_coef : int, optional
        The number of coefficients, on uniform knots.
    knots : array_like, optional
        The interior knots in the units of `t`, or a full clamped knot vector.
    smoothing : float or "auto"
        The weight of the squared third differences of the coefficients; 0 is no penalty.
    reduction : float, optional
        Stop where the mean squared error is that of least squares divided by this.
    mse : float, optional
        Stop at this weighted mean squared error, in the squared units of `y`.
    n_outliers : int, optional
        Stop at this many outliers.
    noise : float or array_like of shape (s,), optional
        The inliers' standard deviation, if it is known.
    weights : array_like, shape (m,), optional
        Prior weights, proportional to 1 / variance. Zero leaves a row out of the fit.
    per_component : bool
        Weight and flag each component of a row on its own.
    periodic : bool, float or timedelta
        True joins the curve at the first and last `t`; a length is the period.
    season : "auto", None, float, timedelta or a list of lengths
        Cycles that repeat with a slowly changing shape, on top of the trend. "auto" finds them,
        lengths fix them, and None turns them off.
    shape : str or pair of str, optional
        "increasing", "decreasing", "convex", "concave", or a pair such as ("increasing", "concave").
    bounds : (low, high), optional
        The curve stays within them. Each is None, a number, or a list with one for each component.
    through : list of (t, y), optional
        Points that the curve must pass through, also outside the range of the data.
    side : "both", "above" or "below"
        The side of the curve on which faults lie. Rows on the other side are never flagged.
    wrap : float or list, optional
        `y` repeats with this period, as angles do with 360. A list has one for each component, with None
        for those that do not. A column named as a longitude wraps at 360 unless this is False.
    outlier_tol : float
        An outlier has a weight below this times the largest.
    threads : int, optional
        The most threads to use. The result does not depend on it.
    progress : callable, optional
        Called with the fraction done, from 0 to 1.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the data or options cannot be used, or the stop cannot be reached.

    Examples
    --------
    >>> import numpy as np, mewls
    >>> t = np.linspace(0, 6, 200)
    >>> y = np.sin(t) + np.random.default_rng(0).normal(0, 0.05, 200)
    >>> y[[20, 150]] += [1, -3]
    >>> mewls.fit(t, y).rank[[20, 150]]
    array([2, 1])
    """
    options = {name: value for name, value in locals().items() if name in DEFAULTS}
    data = Data.read(t, y, weights)
    if not len(data.t):
        raise InputError("too few points: t and y are empty")
    data = replace(
        data, t=data.t.copy(), y=data.y.copy()
    )  # the result must not change with the caller's arrays
    axis = Axis.of(data.t, data.reference)
    labels = Labels.of(t, y)
    settings = settings_from(options, axis, data.columns.shape[1], data.y_unit)
    signed = longitudes(labels.y, data.columns, data.y_unit)
    if wrap is None:
        settings = _with_longitudes(settings, signed, data.columns.shape[1])
    with pool.at_most(None if threads is None else int(threads)):
        x = axis.to_x(data.t)
        settings = replace(settings, span=(float(x.min()), float(x.max())))
        if settings.wrap is None:
            angles, seen = None, data
            outcome = _solved(data, axis, per_component, settings, is_noting=wrap is None)
        else:
            angles, outcome = _solved_angles(Unwrapped.of(data, x, settings, signed), x, axis, per_component)
            seen = angles.data
        verdict = judge_rows(outcome, x, seen)
        rank = _rank(outcome, x, seen, verdict.outliers)
    settings.report(1.0)

    flagged = np.count_nonzero(verdict.outliers) / np.count_nonzero(verdict.score == verdict.score)
    summary, fitted = summarise(outcome, axis, data.y.ndim == 1, flagged), verdict.fitted
    if angles is not None:
        summary["_model"] = replace(outcome.model.shifted(angles.centre), wrap=angles.wrap)
        summary["_stages"] = tuple((r, h, coef + angles.centre) for r, h, coef in summary["_stages"])
        fitted = angles.wrap(fitted + angles.centre)
    if any(own.is_bounded for own in settings.constraints):
        limits = np.array([[own.low, own.high] for own in settings.constraints]).T
        summary["_model"], fitted = replace(summary["_model"], bounds=limits), np.clip(fitted, *limits)
    fitted, per_row = fitted.reshape(data.y.shape), data.y.shape if per_component else data.t.shape
    return Fit(
        **summary,
        t=data.t,
        y=data.y,
        fitted=fitted,
        residuals=summary["_model"].residuals(data.y, fitted),
        weights=verdict.weights.reshape(per_row),
        outliers=verdict.outliers.reshape(per_row),
        rank=rank.reshape(per_row),
        score=verdict.score.reshape(per_row),
        _labels=labels,
        _known=knowledge(settings),
    )


def _with_longitudes(settings: Settings, columns: list[int], components: int) -> Settings:
    """Longitudes wrap with no option, unless the caller has bounded them."""
    columns = [j for j in columns if not (settings.constraints and settings.constraints[j].is_bounded)]
    periods = np.where(np.isin(np.arange(components), columns), FULL_TURN, np.nan)
    return replace(settings, wrap=periods) if columns else settings


def _solved(data: Data, axis: Axis, per_component: bool, settings: Settings, is_noting: bool) -> Outcome:
    """With `is_noting`, values that plainly wrap get a note."""
    channels = data.channels(axis, per_component, settings.period)
    outcome = solve(channels, settings)
    if is_noting and (notes := wrap_notes(channels)):
        solution = replace(outcome.solution, cautions=(*notes, *outcome.solution.cautions))
        return replace(outcome, solution=solution)
    return outcome


def _solved_angles(
    angles: Unwrapped, x: Floats, axis: Axis, per_component: bool
) -> tuple[Unwrapped, Outcome]:
    """The fit is repeated once if the curve shows that good rows were put on the wrong turn."""
    for settings in (angles.settings, replace(angles.settings, progress=None)):
        outcome = _solved(angles.data, axis, per_component, settings, is_noting=False)
        nearer, is_close = angles.about(outcome.model.evaluate(x))
        if not is_close:
            break
        angles = nearer
    return (angles if settings.has_stop and not is_close else nearer), outcome


# The signature of `fit` is the one list of the options and their defaults.
DEFAULTS: dict[str, Any] = dict(fit.__kwdefaults__ or {})


def summarise(outcome: Outcome, axis: Axis, is_flat: bool, flagged: float) -> dict[str, Any]:
    """The fields of a `Summary`. Warns the caller of the entry point about any reason for doubt.

    `flagged` is the share of the usable rows that are outliers.
    """
    solution, unit = outcome.solution, outcome.unit
    is_many = flagged > MANY and solution.weightings[0].capped
    cautions = *solution.cautions, *([MANY_FLAGGED.format(share=flagged)] if is_many else [])
    if not solution.converged:
        warnings.warn(UNSETTLED, ConvergenceWarning, stacklevel=3)
    for doubt in solution.doubts:
        warnings.warn(doubt, AmbiguousFitWarning, stacklevel=3)
    start, end = solution.path[0], solution.path[-1]
    stages = tuple(
        (
            1.0 if stage is start else float(start.mse / stage.mse),
            float(stage.entropy),
            outcome.restore(stage.coef),
        )
        for stage in solution.path
    )
    return {
        "reduction": stages[-1][0],
        "mse": float(end.mse) * unit * unit,
        "entropy": float(end.entropy),
        "multiplier": float(end.multiplier) / unit / unit,
        "smoothing": float(solution.smoothing),
        "converged": bool(solution.converged),
        "notes": (*([] if solution.converged else [UNSETTLED]), *solution.doubts, *cautions),
        "_model": outcome.model,
        "_axis": axis,
        "_is_flat": is_flat,
        "_stages": stages,
    }


def judge_rows(outcome: Outcome, x: Floats, data: Data) -> Verdict:
    """`Outcome.judge` for all rows, in batches on the thread pool."""
    shape = len(x), len(outcome.scales)
    verdict = Verdict(np.empty(data.columns.shape), np.empty(shape), np.empty(shape, bool), np.empty(shape))

    def judge_batch(start: int) -> None:
        rows = slice(start, start + _BATCH)
        found = outcome.judge(x[rows], data.columns[rows], None if data.prior is None else data.prior[rows])
        for whole, part in zip(verdict, found, strict=True):
            whole[rows] = part

    pool.for_each(judge_batch, range(0, len(x), _BATCH))
    return verdict


def _rank(outcome: Outcome, x: Floats, data: Data, outliers: Mask) -> Ints:
    rows, channels = np.divmod(np.flatnonzero(outliers), outliers.shape[1])
    entry = np.empty(len(rows))

    def time_batch(start: int) -> None:
        for channel in range(outliers.shape[1]):
            own = start + np.flatnonzero(channels[start : start + _BATCH] == channel)
            at = rows[own]
            entry[own] = outcome.entry(
                channel, x[at], data.columns[at], None if data.prior is None else data.prior[at]
            )

    pool.for_each(time_batch, range(0, len(rows), _BATCH))
    order = np.argsort(entry)
    if np.any(np.diff(entry[order]) == 0):  # break ties by the data, so that row order does not matter
        order = np.lexsort([channels, *data.columns[rows].T, x[rows], entry])
    rank = np.zeros(outliers.shape, np.int64)
    rank[rows[order], channels[order]] = np.arange(1, len(rows) + 1)
    return rank
