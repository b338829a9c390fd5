"""`mewls.fit`."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mewls._fitting.solve import solve
from mewls._fitting.unwrapping import Unwrapped, wrap_notes
from mewls._inputs.angles import FULL_TURN, longitudes
from mewls._inputs.axis import Axis
from mewls._inputs.columns import Labels
from mewls._inputs.data import Data
from mewls._inputs.knowledge import knowledge
from mewls._inputs.options import settings_from
from mewls._inputs.record import recorded_options
from mewls._inputs.rules import unmatched_notes
from mewls._inputs.settings import Settings
from mewls._inputs.status import Status
from mewls._results.fit import Fit
from mewls._screening.screen import Screening, screen
from mewls._splines.outcome import Outcome, Verdict
from mewls._support import threads as pool
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.errors import AmbiguousFitWarning, ConvergenceWarning, InputError, MewlsWarning

_BATCH = 1 << 15  # rows judged at a time, so that temporary arrays stay in the cache
_ROUNDING_OF_SUM = 1e-10
_MAX_ANGLE_FITS = 8
_SLIGHT_WEIGHT = 1e-3  # of the total; a change so small is not worth another fit
MANY = 0.1  # of the rows; an automatic fit that flags more says so
MANY_FLAGGED = (
    "{share:.0%} of the rows are flagged. Look at the plot: if many of them are good, give their scatter as "
    "noise=, or say how many are wrong with n_outliers=."
)
DOUBTFUL = "Kept, but in doubt"  # how the note on suspect readings begins
_FOR_WANT_OF_ROWS = ("too few", "n_outliers", "knots")  # how such messages begin
UNSETTLED = (
    "The fit did not converge: its weights were still changing. Look at the plot. Giving noise= may steady "
    "it; so may fewer coefficients, or a gentler stop (a lower reduction or n_outliers, a higher mse)."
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
    keep: Any = None,
    reject: Any = None,
    valid: Any = None,
    tolerance: Any = None,
    stuck: Any = None,
    max_gap: Any = None,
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
    keep, reject : mask or list, optional
        Readings that are real, and readings that are wrong, whatever the fit would say: a mask shaped like
        `Fit.weights`, or a list of values of `t` and of `(from, to)` pairs with both ends included.
    valid : (low, high), optional
        Readings outside this range cannot be true. Each side is as for `bounds`.
    tolerance : float or array_like of shape (s,), optional
        A reading this near the curve is never an outlier.
    stuck : float or timedelta, optional
        A run of one value that lasts this long is a fault.
    max_gap : float or timedelta, optional
        `cleaned` holds NaN in place of the curve between readings that are further apart than this,
        before the first reading and after the last.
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
    return fit_with(t, y, options)


def fit_with(t: Any, y: Any, options: dict[str, Any], frozen: Mask | None = None) -> Fit:
    """`fit`, with every option by name. `frozen` marks rows that other sensors show to be stuck."""
    weights, per_component, wrap, threads = (
        options[name] for name in ("weights", "per_component", "wrap", "threads")
    )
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
        channels = data.columns.shape[1] if per_component else 1
        screening = screen(x, data.columns, data.prior, settings, channels, frozen)
        try:
            angles, outcome, seen = _solved_without(screening, data, x, axis, settings, options, signed)
        except InputError:
            # The caller's knots or season may need rows that were taken out unasked. Let the solver see them.
            asked = screen(x, data.columns, data.prior, settings, channels, unasked=False)
            if screening is None or (asked is not None and np.array_equal(asked.codes, screening.codes)):
                raise
            angles, outcome, seen = _solved_without(asked, data, x, axis, settings, options, signed)
        verdict = judge_rows(outcome, x, seen, screening)
        _normalise(verdict.weights)
        rank = _rank(outcome, x, seen, verdict)
    settings.report(1.0)

    flagged = np.count_nonzero(verdict.status == Status.OUTLIER) / np.count_nonzero(~np.isnan(verdict.score))
    summary, fitted = summarise(outcome, axis, data.y.ndim == 1, flagged, stacklevel=4), verdict.fitted
    summary["notes"] += doubtful_notes(np.count_nonzero(verdict.status == Status.SUSPECT))
    for note in unmatched_notes(settings.rules.unmatched(x)):
        warnings.warn(note, MewlsWarning, stacklevel=3)
        summary["notes"] += (note,)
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
        _status=verdict.status.reshape(per_row),
        _max_gap=settings.rules.max_gap,
        _record={"options": recorded_options(options)},
    )


def _solved_without(
    screening: Screening | None,
    data: Data,
    x: Floats,
    axis: Axis,
    settings: Settings,
    options: dict[str, Any],
    signed: list[int],
) -> tuple[Unwrapped | None, Outcome, Data]:
    """The fit to the rows that `screening` leaves, and all the rows as that fit is to judge them."""
    usable, per_component = data if screening is None else screening.applied(data), options["per_component"]
    with _explained_by(screening):
        if settings.wrap is None:
            outcome = _solved(usable, axis, per_component, settings, is_noting=options["wrap"] is None)
            return None, outcome, replace(data, kept=usable.kept)
        angles, outcome = _solved_angles(Unwrapped.of(usable, x, settings, signed), x, axis, per_component)
        return angles, outcome, _with_removed_angles(angles, data, outcome, x)


@contextmanager
def _explained_by(screening: Screening | None) -> Iterator[None]:
    """Say what was taken out, if too little is left to fit."""
    try:
        yield
    except InputError as error:
        if screening is None or not screening.summary() or not str(error).startswith(_FOR_WANT_OF_ROWS):
            raise
        raise InputError(f"{error}. Readings left out: {screening.summary()}") from None


def _normalise(weights: Floats) -> None:
    """The solver's total leaves out excused rows, and may have seen a row on another turn or side."""
    if abs(weights.sum() - 1) > _ROUNDING_OF_SUM:
        weights /= np.sort(weights, axis=None).sum()  # sorted, so that the order of rows changes no bit


def _with_removed_angles(angles: Unwrapped, data: Data, outcome: Outcome, x: Floats) -> Data:
    """The unwrapped data with the screened readings back, each on the turn that is nearest to the curve."""
    y = angles.data.columns.copy()
    rows = np.flatnonzero((np.isnan(y) & ~np.isnan(data.columns)).any(axis=1))
    curve = outcome.model.evaluate(x[rows])
    nearest = curve + angles.wrap.shortest(data.columns[rows] - angles.centre - curve)
    y[rows] = np.where(np.isnan(y[rows]), nearest, y[rows])
    return replace(angles.data, y=y.reshape(data.y.shape))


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
    """The fit is repeated if the curve shows that rows which count were put on the wrong turn."""
    nearer = angles
    for attempt in range(_MAX_ANGLE_FITS):
        angles, settings = nearer, replace(angles.settings, progress=None) if attempt else angles.settings
        outcome = _solved(angles.data, axis, per_component, settings, is_noting=False)
        nearer, is_close = angles.about(outcome.model.evaluate(x))
        if not (is_close and attempt == 0) and not _changes_verdicts(outcome, x, angles.data, nearer.data):
            break
    return (angles if settings.has_stop else nearer), outcome


def _changes_verdicts(outcome: Outcome, x: Floats, before: Data, after: Data) -> bool:
    """Whether rows that have moved by a turn change their flag or weight, as they do by changing `side`."""
    rows = np.flatnonzero((np.abs(after.columns - before.columns) > 0).any(axis=1))
    if not len(rows):
        return False
    prior = None if before.prior is None else before.prior[rows]
    old, new = (outcome.judge(x[rows], data.columns[rows], prior) for data in (before, after))
    return bool(
        np.any(old.outliers != new.outliers) or np.abs(new.weights - old.weights).sum() > _SLIGHT_WEIGHT
    )


# The signature of `fit` is the one list of the options and their defaults.
DEFAULTS: dict[str, Any] = dict(fit.__kwdefaults__ or {})


def summarise(
    outcome: Outcome, axis: Axis, is_flat: bool, flagged: float, stacklevel: int = 3
) -> dict[str, Any]:
    """The fields of a `Summary`. Warns the caller of the entry point about any reason for doubt.

    `flagged` is the share of the usable rows that are outliers.
    """
    solution, unit = outcome.solution, outcome.unit
    is_many = flagged > MANY and solution.weightings[0].capped
    cautions = *solution.cautions, *([MANY_FLAGGED.format(share=flagged)] if is_many else [])
    if not solution.converged:
        warnings.warn(UNSETTLED, ConvergenceWarning, stacklevel=stacklevel)
    for doubt in solution.doubts:
        warnings.warn(doubt, AmbiguousFitWarning, stacklevel=stacklevel)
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


def doubtful_notes(count: int | np.integer) -> tuple[str, ...]:
    """The note that counts the suspect readings, if there are any."""
    readings = "1 reading" if count == 1 else f"{count:,} readings"
    note = f"{DOUBTFUL}: {readings} that could be a fault or a real event. The status of each is suspect."
    return (note,) if count else ()


def judge_rows(outcome: Outcome, x: Floats, data: Data, screening: Screening | None = None) -> Verdict:
    """`Outcome.judge` for all rows, in batches on the thread pool. What the `screening` settled stands."""
    verdict = Verdict.empty(len(x), data.columns.shape[1], len(outcome.scales))

    def judge_batch(start: int) -> None:
        rows = slice(start, start + _BATCH)
        prior = None if data.prior is None else data.prior[rows]
        found = outcome.judge(
            x[rows], data.columns[rows], prior, None if data.kept is None else data.kept[rows]
        )
        arrays: tuple[NDArray[Any], ...] = tuple(verdict)
        for whole, part in zip(arrays, found, strict=True):
            whole[rows] = part

    pool.for_each(judge_batch, range(0, len(x), _BATCH))
    if screening is not None:
        screening.overrule(verdict.status, verdict.outliers, verdict.weights)
    return verdict


def _rank(outcome: Outcome, x: Floats, data: Data, verdict: Verdict) -> Ints:
    outliers = verdict.outliers
    rows, channels = np.divmod(np.flatnonzero(outliers), outliers.shape[1])
    is_judged = verdict.status[rows, channels] == Status.OUTLIER
    entry = np.empty(len(rows))
    entry[~is_judged] = outcome.screened_entry(verdict.score[rows[~is_judged], channels[~is_judged]])

    def time_batch(start: int) -> None:
        for channel in range(outliers.shape[1]):
            own = start + np.flatnonzero(channels[start : start + _BATCH] == channel)
            own = own[is_judged[own]]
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
