"""What the plots and the report agree on: colours, ranges, and which points and places to draw."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mewls._inputs.angles import FULL_TURN, Wrap, geographic
from mewls._inputs.status import Status
from mewls._results.frames import component_names
from mewls._splines.model import Model
from mewls._support.arrays import Floats, Ints, Mask
from mewls._views.strictness import is_published

if TYPE_CHECKING:
    from mewls._results.fit import Fit

CURVE_COLOUR = "#0b4f9e"
TREND_COLOUR = "#00a06b"
SEASON_COLOUR = "#7a4fa3"
OUTLIER_COLOUR = "#b3261e"
UNUSED_COLOUR = "#c5ccd3"
WEIGHT_COLOURS = ("#e4501e", "#f0a03c", "#b9b08c", "#7f93a6")  # from the faintest weight to the largest
FAINTEST = -4.0  # log10 of the relative weight at which the colour scale ends
# The statuses that a plot marks, beside the outliers' circles: Matplotlib's marker, and a colour.
STATUS_MARKS = {
    Status.SUSPECT: ("D", "#c77c00"),
    Status.STUCK: ("s", "#8e44ad"),
    Status.INVALID: ("x", "#222222"),
    Status.REJECTED: ("x", "#8c564b"),
    Status.KEPT: ("o", "#1a8f3c"),
}
MOST_PANELS = 8
MOST_LISTED = 1000  # outliers in the report's table

_REACH = 2.0  # how many heights of the signal a value may lie beyond it and still widen the view
_ONE_TURN = 0.75  # a curve that stays within this share of a turn is drawn in one piece
_POLAR = 85.0  # degrees of latitude; a map is stretched no more than it is there
_TRACK_BREAK = 50  # usual steps; a track that pauses for longer is not joined up
_VISIBLE = 0.01  # of the view's height; a trend that is never so far from the curve is not drawn


@dataclass(frozen=True, eq=False)
class Panel:
    """One component of a fit, row by row.

    `shade` is log10 of the weight over the largest. The automatic mode's weights are nearly all full or
    nothing, so there it only tells the outliers from the rest.
    """

    component: int
    name: str
    y: Floats
    shade: Floats
    rank: Ints
    score: Floats
    limits: tuple[float, float]
    has_trend: bool  # that can be told from the curve
    window: (
        tuple[float, float] | None
    )  # for values that wrap: where the turn that is shown starts, and its length


def panels(fit: "Fit") -> list[Panel]:
    """The components that get a picture: the first `MOST_PANELS`."""
    shade = FAINTEST * (fit.outliers & np.isin(fit._codes, (Status.OUTLIER, Status.INVALID)))
    if is_published(fit):
        with np.errstate(divide="ignore"):
            shade = np.maximum(np.log10(fit.weights / fit.weights.max()), FAINTEST)
    model = fit._model
    x = grid(model, *model.domain, 3 if len(model.coef) < 100_000 else 1)
    curve = model.evaluate(x)
    apart = np.abs(curve - (curve if model.parts is None else model.trend(x))).max(axis=0)
    shown, window, result = (fit.y, fit.fitted, curve), _window(model, curve), []
    if window is not None and model.wrap is not None:
        is_code = abs(fit.y - model.wrap.low - model.wrap.period / 2) > model.wrap.period  # such as -999
        is_code &= fit.outliers if fit.outliers.ndim == is_code.ndim else fit.outliers[:, None]
        y = np.where(is_code, fit.y, window(fit.y))
        shown = y.reshape(fit.y.shape), window(fit.fitted), window(curve)
    for j, name in enumerate(component_names(fit)[:MOST_PANELS]):
        y, fitted, line, weights, rank = (column(v, j) for v in (*shown, fit.weights, fit.rank))
        limits, own = _limits(y, fitted, line, (weights > 0) & (rank == 0)), None
        if window is not None and not np.isnan(window.period[j]):
            own = float(window.low[j]), float(window.period[j])
            limits = (
                max(limits[0], own[0] - _VISIBLE * own[1]),
                min(limits[1], own[0] + (1 + _VISIBLE) * own[1]),
            )
        if (unit := fit._labels.y_unit) and unit.name:
            name = f"{name} ({unit})"
        has_trend = bool(apart[j] > _VISIBLE * (limits[1] - limits[0]))
        result.append(Panel(j, name, y, column(shade, j), rank, column(fit.score, j), limits, has_trend, own))
    return result


def _window(model: Model, curve: Floats) -> Wrap | None:
    """The turn that is shown: the one about the curve, or the caller's range if it goes right round."""
    if (wrap := model.wrap) is None:
        return None
    middle = wrap((curve.min(axis=0) + curve.max(axis=0)) / 2)
    is_whole = np.ptp(curve, axis=0) < _ONE_TURN * wrap.period
    return Wrap(np.where(is_whole, middle - wrap.period / 2, wrap.low), wrap.period)


class Map(NamedTuple):
    """Which panels are the longitude and the latitude, and how much longer a degree of the second is."""

    east: int
    north: int
    aspect: float


def map_of(fit: "Fit", parts: list[Panel]) -> Map | None:
    """For a track in degrees."""
    east, north = geographic(tuple(component_names(fit)[: len(parts)]))
    if len(east) != 1 or len(north) != 1:
        return None
    latitude, longitude = (float(np.median(fit.fitted[:, j])) for j in (north[0], east[0]))
    if abs(latitude) > FULL_TURN / 4 or abs(longitude) > FULL_TURN:
        return None
    return Map(east[0], north[0], float(1 / np.cos(np.radians(min(abs(latitude), _POLAR)))))


def track_breaks(x: Floats, track_ids: Ints | None = None) -> Floats:
    """The stretches of `x`, as (from, to), between separate tracks and in long pauses."""
    order = np.argsort(x, kind="stable")
    steps = np.diff(x[order])
    is_break = steps > _TRACK_BREAK * np.median(steps[steps > 0])
    if track_ids is not None:
        is_break |= np.diff(track_ids[order]) != 0
    return np.column_stack([x[order][:-1], x[order][1:]])[is_break]


def seasonal_model(model: Model) -> Model | None:
    """The cycles' part as a curve of its own, if there is one. Its band means nothing."""
    if model.parts is None or model.parts.seasonal is None:
        return None
    return replace(model, coef=model.parts.seasonal, bounds=None, wrap=None)


def score_text(score: float) -> str:
    """A score in few characters."""
    return f"{score:.1f}" if score < 10 else f"{score:,.0f}" if score < 1e6 else f"{score:.0e}"


def column(values: NDArray[Any], j: int) -> NDArray[Any]:
    """Component `j` of per-row `values`, or all of them if the components share them."""
    return values if values.ndim == 1 else values[:, j]


def joint_rank(parts: list[Panel]) -> Ints:
    """For each row, the earliest rank that any component gives it; 0 if none does."""
    never = np.iinfo(np.int64).max
    earliest = np.minimum.reduce([np.where(part.rank > 0, part.rank, never) for part in parts])
    return np.where(earliest == never, 0, earliest)


def joint_score(parts: list[Panel]) -> Floats:
    """For each row, the highest score that any component gives it."""
    return np.fmax.reduce([part.score for part in parts])


def in_rank_order(rank: Ints) -> Ints:
    """The positions of the outliers, first rank first."""
    flagged = np.flatnonzero(rank)
    return flagged[np.argsort(rank[flagged], kind="stable")]


def thinned(rank: Ints, most: int) -> Ints:
    """At most `most` rows: the first outliers, and a fixed random sample of the rest."""
    if len(rank) <= most:
        return np.arange(len(rank))
    first = in_rank_order(rank)[: min(MOST_LISTED, most // 20)]
    return np.union1d(first, np.random.default_rng(0).choice(len(rank), most - len(first), replace=False))


def breaks(model: Model, low: float, high: float) -> Floats:
    """`low`, the distinct knots between, and `high`."""
    return np.r_[low, np.unique(model.knots[(model.knots > low) & (model.knots < high)]), high]


def grid(model: Model, low: float, high: float, per_span: int) -> Floats:
    """Places that trace the curve: `per_span` in each knot span, an even 1,000, and both sides of steps."""
    edges = breaks(model, low, high)
    inside = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(per_span) / per_span
    repeated = model.knots[1:][np.diff(model.knots) == 0]
    before_steps = np.nextafter(repeated[(repeated > low) & (repeated < high)], -np.inf)
    return np.unique(np.r_[inside.ravel(), np.linspace(low, high, 1000), before_steps])


def _limits(y: Floats, fitted: Floats, curve: Floats, inliers: Mask) -> tuple[float, float]:
    """A range for the curve and the values near it, which a code such as -9999 does not stretch."""
    present = np.isfinite(y) & np.isfinite(fitted)
    core = present & inliers if (present & inliers).any() else present
    if not core.any():
        return 0.0, 1.0
    low = min(fitted[core].min(), np.quantile(y[core], 0.02, method="higher"))
    high = max(fitted[core].max(), np.quantile(y[core], 0.98, method="lower"))
    rounding = 1e-13 * max(abs(low), abs(high))
    reach = _REACH * (high - low) if high - low > rounding else np.inf
    values = np.r_[y[present], curve]
    near = values[(values >= low - reach) & (values <= high + reach)]
    low, high = near.min(initial=low), near.max(initial=high)
    margin = 0.07 * (high - low) if high - low > rounding else 0.05 * abs(high) or 1.0
    return float(low - margin), float(high + margin)
