"""The splines of overlapping stretches as one spline, in pieces.

Both splines at a seam are written on the union of their knots, which changes neither, and their coefficients
are cross-faded. So the whole is as smooth there as anywhere, and keeps any bounds that both keep.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mewls._splines.basis import greville
from mewls._splines.model import Model, Parts
from mewls._splines.refinement import insertion
from mewls._support.arrays import Floats

# A seam gets at least CELLS * (degree + 1) even knot spans, and the fade keeps clear of 2 * (degree + 1) at
# each side. So no B-spline that is mixed, and none that overlaps one, reaches beyond the seam.
CELLS = 16
CLEAR = 2 / CELLS


@dataclass(frozen=True, eq=False)
class Piece:
    """A curve on clamped knots."""

    model: Model
    start: Floats  # the coefficients of least squares
    owns: tuple[float, float] = (-np.inf, np.inf)  # in the whole curve: what begins here, up to the second

    @property
    def size(self) -> int:
        """The number of coefficients that it gives to the whole curve."""
        return len(self.model.coef[self._own(self.model.knots[: len(self.model.coef)])])

    def _own(self, places: Floats) -> slice:
        return slice(*np.searchsorted(places, self.owns))


def cropped(piece: Piece, low: float, high: float) -> Piece:
    """The part of a stretch's curve in the seam from `low` to `high`."""
    model = piece.model
    grid = np.linspace(low, high, CELLS * (model.degree + 1) + 1)
    part = _refined(piece, clamped([_interior(model), grid], low, high, model.degree))
    edges = np.union1d(_between(model.noise_edges, low, high), grid[1:-1])
    places = np.union1d(_between(_trend_places(model), low, high), grid) if _wanders(model) else None
    return replace(part, model=_resampled(part.model, edges, model.noise, places, model.trend))


def blended(own: Piece, before: Piece | None, after: Piece | None, span: tuple[float, float]) -> Piece:
    """The whole curve over a stretch and its two seams, given its neighbours' `cropped` curves there.

    With no neighbour it goes on along its tangent to that end of `span`.
    """
    model, degree = own.model, own.model.degree
    sides = [(other, is_after) for is_after, other in enumerate([before, after]) if other is not None]
    low, high = before.model.domain[0] if before else span[0], after.model.domain[1] if after else span[1]
    lists = [_interior(model), np.repeat(model.domain, degree)]
    lists += [other.model.knots[degree:-degree] for other, _ in sides]
    knots = clamped(lists, low, high, degree)
    whole = _refined(own, knots)
    arrays, places = _arrays(whole, model.spread), greville(knots, degree)
    for other, is_after in sides:
        part = _refined(other, clamped([knots], *other.model.domain, degree))
        count = len(part.start)
        rows = slice(-count, None) if is_after else slice(count)
        share = _share(other, is_after, places[rows])
        for mine, theirs in zip(arrays, _arrays(part, model.spread), strict=True):
            mine[rows] += share.reshape(-1, *[1] * (mine.ndim - 1)) * (theirs - mine[rows])

    def mixed(member: Callable[[Model, Floats], Floats]) -> Callable[[Floats], Floats]:
        def values(x: Floats) -> Floats:
            found = np.array(member(model, x))
            for other, is_after in sides:
                rows = np.flatnonzero(share := _share(other, is_after, x))
                found[rows] += share[rows, None] * (member(other.model, x[rows]) - found[rows])
            return found

        return values

    models = [model, *(other.model for other, _ in sides)]
    whole = _from_arrays(models, knots, model.spread, arrays)
    edges, trend_x = _all_places(models, low, high)
    centres = [np.inf if other is None else _centre(other.model) for other in (before, after)]
    return Piece(
        _resampled(whole.model, edges, mixed(Model.noise), trend_x, mixed(Model.trend)),
        whole.start,
        (centres[0] if before else -np.inf, centres[1]),
    )


def joined(pieces: Sequence[Piece]) -> Piece:
    """One curve from the `blended` pieces of all its stretches."""
    models = [own.model for own in pieces]
    spread, degree, wanders = models[0].spread, models[0].degree, any(map(_wanders, models))
    knots, arrays, edges, levels, places, trends = [], [], [], [], [], []
    for piece, model in zip(pieces, models, strict=True):
        rows = piece._own(model.knots[: len(model.coef)])
        knots.append(model.knots[rows])
        arrays.append([own[rows] for own in _arrays(piece, spread)])
        steps = np.append(-np.inf, model.noise_edges)  # where each level begins
        edges.append(steps[rows := piece._own(steps)])
        levels.append(model.noise_levels[rows])
        if wanders:
            x = _trend_places(model)
            places.append(x[piece._own(x)])
            trends.append(model.trend(places[-1]))
    knots.append(models[-1].knots[-degree - 1 :])
    whole = _from_arrays(
        models, np.concatenate(knots), spread, [*map(np.concatenate, zip(*arrays, strict=True))]
    )
    model = replace(whole.model, noise_edges=np.concatenate(edges)[1:], noise_levels=np.concatenate(levels))
    if wanders:
        model = _with_trend(model, np.concatenate(places), np.concatenate(trends))
    return replace(whole, model=model)


def side_by_side(curves: Sequence[Piece]) -> Piece:
    """Curves over one domain as the components of one, on the union of their knots."""
    if len(curves) == 1:
        return curves[0]
    models = [own.model for own in curves]
    knots = clamped([own.knots for own in models], *models[0].domain, models[0].degree)
    arrays = [_arrays(_refined(own, knots), own.model.spread) for own in curves]
    spread = np.concatenate([own.spread for own in models])
    whole = _from_arrays(models, knots, spread, [*map(np.hstack, zip(*arrays, strict=True))])

    def stacked(member: Callable[[Model, Floats], Floats]) -> Callable[[Floats], Floats]:
        return lambda x: np.hstack([member(own, x) for own in models])

    edges, trend_x = _all_places(models, *models[0].domain)
    whole = replace(whole, model=replace(whole.model, bounds=None))  # they were those of one component
    return replace(
        whole, model=_resampled(whole.model, edges, stacked(Model.noise), trend_x, stacked(Model.trend))
    )


def union(lists: Sequence[Floats]) -> Floats:
    """Each knot of the sorted `lists`, as often as any one of them has it."""
    knots = lists[0]
    for other in lists[1:]:
        at = np.searchsorted(knots, other)
        is_new = (
            np.arange(len(other)) - np.searchsorted(other, other)
            >= np.searchsorted(knots, other, "right") - at
        )
        knots = np.insert(knots, at[is_new], other[is_new])
    return knots


def clamped(lists: Sequence[Floats], low: float, high: float, degree: int) -> Floats:
    """The knot vector from `low` to `high` with the `union` of the knots between."""
    inner = union([_between(own, low, high) for own in lists])
    return np.concatenate([np.full(degree + 1, low), inner, np.full(degree + 1, high)])


def _refined(piece: Piece, knots: Floats) -> Piece:
    """The same curve and band on `knots`, which include its own over their range."""
    model = piece.model
    change, n = insertion(model.knots, knots, model.degree), len(knots) - model.degree - 1
    orders, size = range(model.degree + 1), len(model.coef)
    covariance = np.zeros((len(model.covariance), n, model.degree + 1))
    for old, new in zip(model.covariance, covariance, strict=True):
        upper = sparse.diags_array([old[: size - k, k] / (1 if k else 2) for k in orders], offsets=orders)
        half = change @ upper.tocsr() @ change.T
        for k in orders:
            new[: n - k, k] = half.diagonal(k) + half.diagonal(-k)
    parts = model.parts
    if parts is not None and parts.seasonal is not None:
        parts = replace(parts, seasonal=change @ parts.seasonal)
    model = replace(model, knots=knots, coef=change @ model.coef, covariance=covariance, parts=parts)
    return Piece(model, change @ piece.start)


def _arrays(piece: Piece, spread: Floats) -> list[Floats]:
    """All that a curve has for each coefficient (first axis) and component (second axis)."""
    model = piece.model
    seasonal = None if model.parts is None else model.parts.seasonal
    covariance = model.covariance.transpose(1, 0, 2) * ((model.spread / spread) ** 2)[:, None]
    return [model.coef, piece.start, np.zeros_like(model.coef) if seasonal is None else seasonal, covariance]


def _from_arrays(models: Sequence[Model], knots: Floats, spread: Floats, arrays: list[Floats]) -> Piece:
    """The inverse of `_arrays`, with the seasons of all `models`, the noise of the first and no trend."""
    coef, start, seasonal, covariance = arrays
    periods = tuple(sorted({period for own in models if own.parts for period in own.parts.periods}))
    model = replace(
        models[0],
        knots=knots,
        coef=coef,
        spread=spread,
        covariance=np.ascontiguousarray(covariance.transpose(1, 0, 2)),
        parts=Parts(periods, seasonal, None, None) if periods else None,
    )
    return Piece(model, start)


def _resampled(
    model: Model,
    edges: Floats,
    noise: Callable[[Floats], Floats],
    places: Floats | None,
    trend: Callable[[Floats], Floats],
) -> Model:
    """`model` with `noise` in steps at `edges`, and with `trend` at `places` if there are any."""
    bounds = np.concatenate([model.domain[:1], edges, model.domain[1:]])
    model = replace(model, noise_edges=edges, noise_levels=np.array(noise((bounds[:-1] + bounds[1:]) / 2)))
    return model if places is None else _with_trend(model, places, trend(places))


def _with_trend(model: Model, places: Floats, values: Floats) -> Model:
    parts = model.parts or Parts((), None, None, None)
    return replace(model, parts=replace(parts, trend_x=places, trend=values))


def _all_places(models: Sequence[Model], low: float, high: float) -> tuple[Floats, Floats | None]:
    """Where the noise of any of `models` changes; and the places of their trends, if one wanders."""

    def merged(lists: list[Floats]) -> Floats:
        return _between(np.unique(np.concatenate(lists)), low, high)

    edges = merged([own.noise_edges for own in models])
    if not any(map(_wanders, models)):
        return edges, None
    return edges, np.concatenate([[low], merged([*map(_trend_places, models)]), [high]])


def _wanders(model: Model) -> bool:
    return model.parts is not None and model.parts.trend_x is not None


def _trend_places(model: Model) -> Floats:
    """Places enough to carry the trend: its own, or else the knots and the middle of each span."""
    if model.parts is not None and model.parts.trend_x is not None:
        return model.parts.trend_x
    return np.union1d(model.knots, (model.knots[1:] + model.knots[:-1]) / 2)


def _share(other: Piece, is_after: int, x: Floats) -> Floats:
    """The neighbour's share in the whole curve at `x`."""
    low, high = other.model.domain
    u = np.clip(((x - low) / (high - low) - CLEAR) / (1 - 2 * CLEAR), 0, 1)
    rising = u * u * (3 - 2 * u)
    return rising if is_after else 1 - rising


def _centre(model: Model) -> float:
    """Of a seam. Its two pieces agree on all around it, so that is where one ends and the other begins."""
    return sum(model.domain) / 2


def _interior(model: Model) -> Floats:
    return model.knots[model.degree + 1 : -model.degree - 1]


def _between(places: Floats, low: float, high: float) -> Floats:
    return places[np.searchsorted(places, low, "right") : np.searchsorted(places, high)]
