"""`mewls.fit_curve` and `mewls.extract_curves`: checking the input, and results in the caller's terms."""

import warnings
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from mewls._curves import finding
from mewls._curves.cloud import Cloud
from mewls._curves.piece import MIN_POINTS
from mewls._curves.polyline import Polyline
from mewls._curves.refine import Refined, with_uniform_knots
from mewls._inputs.axis import read_times
from mewls._inputs.checks import flag, whole_number
from mewls._inputs.columns import as_numbers
from mewls._results.curve import Curve
from mewls._splines.model import Model
from mewls._support.arrays import Floats, Mask
from mewls._support.errors import AmbiguousFitWarning, InputError

_BACKDROP = 10_000  # points kept for pictures
_MAX_DEPARTURE = 3.0  # standard deviations by which fixed knots may move the curve without a warning
_MIN_COEF = 4  # for `n_coef`, whatever the degree: those of one cubic
_BACKDROP_INLIERS = 1000  # kept besides, so that a curve that is a small share of its cloud still shows
_SEARCH_SHARE = 0.6  # of the progress bar; fitting takes the rest
_USUAL_TRACES = 20  # after so many, the search is reported as half done
_GUIDE_SAMPLES = 50  # places on a guide, of which one must be near the cloud
_QUADRATURE_NODES = 8  # for each knot span; the speed is smooth, but no polynomial


def fit_curve(
    points: Any,
    *,
    periodic: bool = False,
    t: Any = None,
    guide: Any = None,
    degree: int = 3,
    n_coef: int | None = None,
    progress: Callable[[float], object] | None = None,
) -> Curve:
    """Fit one robust curve through unordered points.

    Parameters
    ----------
    points : array_like, shape (m, 2) or (m, 3)
        In any order, with one unit on all axes. Rows with a missing coordinate are left out.
    periodic : bool
        Whether the curve is a closed outline.
    t : array_like, shape (m,), optional
        A number or time for each point that increases along the curve. Only its order is used.
    guide : array_like, shape (k, 2) or (k, 3), optional
        The vertices of a rough line along the curve. It chooses among curves and sets the direction.
    degree : int
        The spline's degree, 1 to 5.
    n_coef : int, optional
        The number of coefficients, on uniform knots and without smoothing. By default the data decide.
    progress : callable, optional
        Called now and then with the fraction done.

    Returns
    -------
    Curve

    Warns
    -----
    AmbiguousFitWarning
        If no curve stands out from the scatter, or the points hold more than one.

    Examples
    --------
    >>> angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 500)
    >>> ring = mewls.fit_curve(np.column_stack([np.cos(angle), np.sin(angle)]), periodic=True)
    >>> round(ring.length, 3)
    6.283
    """
    closed = flag("periodic", periodic)
    if t is not None and guide is not None:
        raise InputError("give t or guide, not both")
    job = _Job(points, degree, n_coef, progress)
    if guide is not None:
        fitted = finding.guided(job.cloud, job.guide(guide, closed), closed, job.degree, job.tick)
    elif t is not None:
        fitted = finding.ordered(job.cloud, job.order(t), closed, job.degree)
    else:
        fitted = finding.single(job.cloud, closed, job.degree, job.tick)
    curve = job.result(fitted)
    job.report(1.0)
    return curve


def extract_curves(
    points: Any,
    count: int | None = None,
    *,
    degree: int = 3,
    n_coef: int | None = None,
    progress: Callable[[float], object] | None = None,
) -> list[Curve]:
    """Find the curves in a point cloud: fit one, remove its inliers, and repeat.

    Parameters
    ----------
    points : array_like, shape (m, 2) or (m, 3)
        In any order, with one unit on all axes. Rows with a missing coordinate are left out.
    count : int, optional
        The most curves to return. By default, all that stand out; pure clutter gives none.
    degree, n_coef, progress
        As for `fit_curve`.

    Returns
    -------
    list of Curve
        The best supported first. A curve that runs into itself comes back closed.

    Warns
    -----
    AmbiguousFitWarning
        If fewer than `count` curves stand out.

    Examples
    --------
    >>> x = np.random.default_rng(0).uniform(0, 10, 1000)
    >>> rails = np.column_stack([x, np.sin(x / 5) + np.arange(1000) % 2])
    >>> [int(rail.inliers.sum()) for rail in mewls.extract_curves(rails)]
    [500, 500]
    """
    count = None if count is None else whole_number("count", count, 1)
    job = _Job(points, degree, n_coef, progress)
    curves = []
    for fitted in islice(finding.several(job.cloud, count, job.degree, job.tick), count):
        curves.append(job.result(fitted))
        job.report(_SEARCH_SHARE + (1 - _SEARCH_SHARE) * len(curves) / (count or len(curves) + 1))
    if count is not None and len(curves) < count:
        message = f"found {len(curves)} of the {count} curves asked for; no more stand out from the scatter"
        warnings.warn(message, AmbiguousFitWarning, stacklevel=2)
    job.report(1.0)
    return curves


class _Job:
    """One call's checked input."""

    def __init__(
        self, points: Any, degree: Any, n_coef: Any, progress: Callable[[float], object] | None
    ) -> None:
        self.degree = whole_number("degree", degree, 1, 5)
        self.n_coef = (
            None if n_coef is None else whole_number("n_coef", n_coef, max(self.degree + 1, _MIN_COEF))
        )
        if progress is not None and not callable(progress):
            raise InputError(f"progress must be a function of the fraction done; got {progress!r}")
        self._progress, self._ticks = progress, 0
        rows = _coordinates(points, "points")
        self.usable: Mask = np.asarray(~np.isnan(rows).any(axis=1))
        self.rows = rows if self.usable.all() else rows[self.usable]
        cloud = Cloud(self.rows) if len(self.rows) else None
        if cloud is None or len(cloud) < MIN_POINTS:
            distinct = 0 if cloud is None else len(cloud)
            raise InputError(
                f"too few points: a curve needs {MIN_POINTS} distinct, complete ones; got {distinct}"
            )
        self.cloud = cloud

    def report(self, fraction: float) -> None:
        if self._progress is not None:
            self._progress(fraction)

    def tick(self) -> None:
        """Report one more trace; how many there will be is not known."""
        self._ticks += 1
        self.report(_SEARCH_SHARE * self._ticks / (self._ticks + _USUAL_TRACES))

    def guide(self, guide: Any, closed: bool) -> Polyline:
        vertices = _coordinates(guide, "guide")
        if vertices.shape[1] != self.rows.shape[1] or np.isnan(vertices).any():
            raise InputError(
                f"guide must have the {self.rows.shape[1]} coordinates of the points in every row"
            )
        if len(np.unique(vertices, axis=0)) < 2 + closed:
            raise InputError(f"guide needs at least {2 + closed} distinct vertices")
        line = Polyline(
            (np.vstack([vertices, vertices[: int(closed)]]) - self.cloud.origin) / self.cloud.unit
        )
        if (
            apart := self.cloud.tree(0).query(line.at(np.linspace(0, line.length, _GUIDE_SAMPLES)))[0].min()
        ) > line.length:
            raise InputError(
                f"guide lies {apart * self.cloud.unit:.6g} from the nearest point: check its coordinates"
            )
        return line

    def order(self, t: Any) -> Floats:
        """The rank of each usable row in `t`."""
        times = read_times(t)[0]
        if times.shape != self.usable.shape:
            raise InputError(
                f"t must have one value for each of the {len(self.usable)} points; got {times.shape}"
            )
        if np.isnan(times := times[self.usable]).any():
            raise InputError("t has a missing value; drop that point, or leave t out")
        values, rank = np.unique(times, return_inverse=True)
        if len(values) < MIN_POINTS:
            raise InputError(
                f"t needs at least {MIN_POINTS} distinct values to order the points; got {len(values)}"
            )
        return rank.astype(np.float64)

    def result(self, fitted: Refined) -> Curve:
        cloud = self.cloud
        if self.n_coef is not None:
            fitted = self._with_n_coef(fitted, self.n_coef)
        for message in fitted.warnings:
            warnings.warn(message, AmbiguousFitWarning, stacklevel=3)
        weight, is_inlier = np.zeros(len(cloud)), np.zeros(len(cloud), bool)
        weight[fitted.near], is_inlier[fitted.inliers] = fitted.weights, True
        weights, inliers = np.zeros(len(self.usable)), np.zeros(len(self.usable), bool)
        weights[self.usable], inliers[self.usable] = weight[cloud.point_of_row], is_inlier[cloud.point_of_row]
        weights /= weights.sum()
        shown = np.union1d(np.arange(min(len(cloud), _BACKDROP)), fitted.inliers[:_BACKDROP_INLIERS])
        return Curve(
            length=_length(model := _model(cloud, fitted)),
            weights=weights,
            inliers=inliers,
            notes=(*fitted.warnings, *fitted.notes),
            _model=model,
            _backdrop=cloud.points[shown] * cloud.unit + cloud.origin,
            _backdrop_inliers=is_inlier[shown],
        )

    def _with_n_coef(self, fitted: Refined, n_coef: int) -> Refined:
        if n_coef > len(fitted.inliers):
            raise InputError(f"n_coef={n_coef} is more than the curve's {len(fitted.inliers)} points")
        fitted, departure = with_uniform_knots(self.cloud, fitted, self.degree, n_coef)
        message = (
            f"n_coef={n_coef} is too few: the curve leaves its points by {departure:.0f} times their noise"
        )
        return fitted.with_warning(message) if departure > _MAX_DEPARTURE else fitted


def _model(cloud: Cloud, fitted: Refined) -> Model:
    smoother, basis, size = fitted.smoother, fitted.smoother.basis, cloud.points.shape[1]
    covariance = np.tile(smoother.covariance[:, : basis.degree + 1], (size, 1, 1))
    return Model(
        knots=basis.knots / basis.breaks[-1],
        degree=basis.degree,
        coef=np.ascontiguousarray(basis.unrolled(smoother.coef).T) * cloud.unit + cloud.origin,
        periodic=basis.periodic,
        spread=np.full(size, cloud.unit),
        covariance=np.ascontiguousarray(basis.unrolled(covariance)),
        noise_edges=basis.edges[1:-1] / basis.breaks[-1],
        noise_levels=np.tile(smoother.noise[:, None] * cloud.unit, size),
        freedom=max(cloud.codimension * (float(fitted.weights.sum()) - smoother.freedom), 1.0),
    )


def _length(model: Model) -> float:
    """By Gauss-Legendre quadrature on each knot span."""
    breaks = model.knots[model.degree : -model.degree]
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
    half = np.diff(breaks)[:, None] / 2
    velocity = model.evaluate((breaks[:-1, None] + half * (1 + nodes)).ravel(), 1) / model.spread
    return float(np.linalg.norm(velocity, axis=1) @ (half * weights).ravel() * model.spread[0])


def _coordinates(values: Any, name: str) -> Floats:
    array = as_numbers(values, name)
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        hint = "; transpose it" if array.ndim == 2 and len(array) in (2, 3) else ""
        raise InputError(f"{name} must have shape (m, 2) or (m, 3), one point a row; got {array.shape}{hint}")
    if np.isinf(array).any():
        raise InputError(
            f"{name} must be finite, but row {np.isinf(array).any(axis=1).argmax()} holds an infinity"
        )
    return array
