"""`mewls.fit_surface`."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from mewls._fitting.single import DEFAULTS as SERIES_DEFAULTS
from mewls._inputs.status import Status
from mewls._results.surface import Surface, is_flagged
from mewls._support import threads as pool
from mewls._support.arrays import Floats, Ints
from mewls._support.errors import ConvergenceWarning, MewlsWarning
from mewls._surfaces import automatic, published
from mewls._surfaces.model import SurfaceModel
from mewls._surfaces.solution import Solution
from mewls._surfaces.survey import Survey
from mewls._surfaces.task import Prepared, prepare
from mewls._surfaces.verdict.neighbours import tree_of

MANY = 0.15  # of the points; an automatic fit that flags more says so
MANY_FLAGGED = (
    "{share:.0%} of the points are flagged. Look at the plot: if many of them are good, say how far a good "
    "one may be off with tolerance=, or how many are wrong with n_outliers=."
)
UNSETTLED = "The fit did not converge. Try fewer coefficients, more smoothing, or a gentler stop."
STRAYS = (
    "Flagged for lying far from all the other points: {count:,}, such as the one at ({x:.10g}, {y:.10g}). "
    "If the position is right, name the point in keep=, or fit that place on its own."
)


def fit_surface(
    x: Any,
    y: Any,
    z: Any,
    *,
    degree: int = 3,
    n_coef: int | tuple[int, int] | None = None,
    smoothing: float | Literal["auto"] = "auto",
    reduction: float | None = None,
    mse: float | None = None,
    n_outliers: int | None = None,
    noise: Any = None,
    weights: Any = None,
    side: Literal["both", "above", "below"] = "both",
    outlier_tol: float = 1e-4,
    valid: Any = None,
    tolerance: Any = None,
    keep: Any = None,
    reject: Any = None,
    threads: int | None = None,
    progress: Callable[[float], object] | None = None,
) -> Surface:
    """Fit a surface z = f(x, y) to points that hold blunders, and find and rank them.

    With no options, the smoothness, the noise and the flags are chosen from the data. `smoothing=0` with
    one of `reduction`, `mse` and `n_outliers` is Algorithm 1 of Brugnano, Giordano, Iavernaro and Rubino
    (arXiv:2309.08792) on a tensor-product spline.

    Parameters
    ----------
    x, y : array_like
        Positions, which broadcast to the shape of `z`. For an image, pass `x` and `y[:, None]`. They may
        repeat, and need not share a unit.
    z : array_like
        Heights, at most 10,000,000. NaN, None and masked entries are missing.
    degree : int
        The spline's degree along each axis, 1 to 5.
    n_coef : int or pair of int, optional
        The number of coefficients along x and along y, on uniform knots.
    smoothing : float or "auto"
        The weight of the coefficients' squared second differences, a thin plate's energy; 0 is no penalty.
    reduction : float, optional
        Stop where the mean squared error is that of equal weights divided by this.
    mse : float, optional
        Stop at this weighted mean squared error, in the squared units of `z`.
    n_outliers : int, optional
        Stop at this many outliers.
    noise : float, optional
        The good points' standard deviation, if it is known.
    weights : array_like, optional
        Prior weights, proportional to 1 / variance. Zero leaves a point out of the fit.
    side : "both", "above" or "below"
        The side of the surface on which blunders lie. Points on the other side are never flagged.
    outlier_tol : float
        An outlier has a weight below this times the largest. A higher value flags more.
    valid : (low, high), optional
        Heights outside this range cannot be true. Either may be None.
    tolerance : float, optional
        A point this near the surface, in the units of `z`, is never an outlier.
    keep, reject : array_like of bool, optional
        Masks of the points that are real, and of those that are wrong, by your decision.
    threads : int, optional
        The most threads to use. The result does not depend on it.
    progress : callable, optional
        Called with the fraction done, from 0 to 1.

    Returns
    -------
    Surface

    Raises
    ------
    InputError
        If the data or options cannot be used, or the stop cannot be reached.

    Examples
    --------
    >>> import numpy as np, mewls
    >>> x, y = np.arange(30), np.arange(20)[:, None]
    >>> z = np.sin(x / 5) * np.cos(y / 4) + np.random.default_rng(0).normal(0, 0.02, (20, 30))
    >>> z[7, 12] += 1
    >>> np.argwhere(mewls.fit_surface(x, y, z).outliers)
    array([[ 7, 12]])
    """
    options = {name: value for name, value in locals().items() if name in DEFAULTS}
    return fit_on_map(x, y, z, options)


DEFAULTS: dict[str, Any] = dict(fit_surface.__kwdefaults__ or {})


def fit_on_map(
    x: Any, y: Any, z: Any, options: Mapping[str, Any], aspect: float | None = None, turn: float | None = None
) -> Surface:
    """`fit_surface`, where `aspect` units of y are as long as one of x, and x repeats with `turn`."""
    options = {**SERIES_DEFAULTS, **DEFAULTS, **options}
    survey = Survey.read(x, y, z, options)
    settings = survey.settings
    with pool.at_most(None if options["threads"] is None else int(options["threads"])):
        prepared = prepare(survey, aspect)
        solution = (published if settings.is_published else automatic).solve(prepared.task, settings)
        surface = _result(survey, prepared, solution, turn)
    settings.report(1.0)
    return surface


def _result(survey: Survey, prepared: Prepared, solution: Solution, turn: float | None) -> Surface:
    """The solution in the caller's units, at the caller's rows."""
    task, rows, points, judgement = prepared.task, prepared.rows, prepared.points, solution.judgement
    codes = survey.codes.copy()
    codes[rows[judgement.is_suspect[points]]] = Status.SUSPECT
    codes[rows[judgement.is_outlier[points]]] = Status.OUTLIER
    codes[prepared.strays] = Status.OUTLIER

    weights, score, entry = np.zeros(len(codes)), np.full(len(codes), np.nan), np.full(len(codes), -np.inf)
    weights[rows] = judgement.weights[points] * (survey.prior[rows] / survey.prior[rows].max())
    score[rows], entry[rows] = judgement.score[points], judgement.entry[points]
    model = SurfaceModel(
        lattice=solution.lattice,
        coef=prepared.centre + task.unit * solution.coef,
        metric=task.metric,
        total_weight=float(np.sum(judgement.weights * task.prior)),
        freedom=float(solution.freedom),
        penalty=solution.penalty,
        covariance=solution.covariance,
        turn=turn,
    )
    fitted = model.evaluate(survey.positions)
    per_row = {
        "fitted": fitted,
        "weights": weights / np.sort(weights).sum(),
        "rank": _rank(survey, np.flatnonzero(is_flagged(codes)), entry, fitted),
        "score": score,
        "noise": task.unit * _noise_at_rows(survey, prepared, solution.noise),
        "_codes": codes,
    }
    return Surface(
        x=survey.x,
        y=survey.y,
        z=survey.z,
        **{name: values.reshape(survey.z.shape) for name, values in per_row.items()},
        converged=bool(solution.converged),
        notes=_notes(survey, prepared, solution),
        _model=model,
    )


def _rank(survey: Survey, flagged: Ints, entry: Floats, fitted: Floats) -> Ints:
    """Rows flagged before the fit come first, farthest first. Ties go by the data, and not by row order."""
    distance = np.abs(survey.z.ravel()[flagged] - fitted[flagged])
    rank = np.zeros(len(entry), np.int64)
    rank[flagged[np.lexsort([*survey.positions[flagged].T, -distance, entry[flagged]])]] = np.arange(
        1, len(flagged) + 1
    )
    return rank


def _noise_at_rows(survey: Survey, prepared: Prepared, noise: Floats) -> Floats:
    """A row that was left out takes the noise of the nearest point."""
    task, at_rows = prepared.task, np.full(len(survey.positions), np.nan)
    at_rows[prepared.rows] = noise[prepared.points]
    if len(others := np.flatnonzero(np.isnan(at_rows) & ~np.isnan(survey.positions).any(axis=1))):
        places = np.clip(survey.positions[others], task.low, task.high)
        at_rows[others] = noise[
            tree_of((task.positions - task.low) / task.metric).query((places - task.low) / task.metric)[1]
        ]
    return at_rows


def _notes(survey: Survey, prepared: Prepared, solution: Solution) -> tuple[str, ...]:
    """The reasons to doubt the fit. The serious ones are also warnings to the caller of `fit_surface`."""
    serious: list[tuple[str, type[Warning]]] = [] if solution.converged else [(UNSETTLED, ConvergenceWarning)]
    if len(prepared.strays):
        x, y = survey.positions[prepared.strays[0]]
        serious.append((STRAYS.format(count=len(prepared.strays), x=x, y=y), MewlsWarning))
    serious += [(doubt, MewlsWarning) for doubt in solution.doubts]
    for text, category in serious:
        warnings.warn(text, category, stacklevel=5)
    share = float(np.mean(solution.judgement.is_outlier[prepared.points]))
    is_many = share > MANY and not survey.settings.has_stop
    return (
        *(text for text, _ in serious),
        *solution.cautions,
        *([MANY_FLAGGED.format(share=share)] if is_many else []),
    )
