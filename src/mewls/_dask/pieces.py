"""A curve whose pieces stay on the workers, and which answers as a `Model` does."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from operator import add, attrgetter
from typing import Any

import numpy as np

from mewls._dask import graphs, seams
from mewls._dask.cutting import Layout
from mewls._dask.seams import Piece
from mewls._splines.model import Model, Parts
from mewls._support.arrays import Floats

_LOST = (
    "the curve of this fit was on a cluster whose client is now closed. To keep it, use its spline or "
    "save it before closing the client"
)


@dataclass(frozen=True, eq=False)
class Pieces:
    """Values and bands are worked out where the pieces are. Any other member gathers the whole curve."""

    layout: Layout
    pieces: graphs.Parts  # one for each stretch
    size: int  # the number of coefficients of the whole
    degree: int
    periods: tuple[float, ...]
    freedom: float
    non_negative: tuple[bool, ...]
    bounds: Floats | None
    periodic: bool = False
    wrap: None = None

    bounded, wrapped = Model.bounded, Model.wrapped

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "gathered":
            raise AttributeError(name)
        return getattr(self.gathered.model, name)

    @property
    def parts(self) -> Parts | None:
        """Only the lengths of the cycles."""
        return Parts(self.periods, None, None, None) if self.periods else None

    def evaluate(self, x: Floats, nu: int = 0) -> Floats:
        return self._at(x, partial(_evaluate, nu))

    def half_width(self, x: Floats, level: float, prediction: bool) -> Floats:
        return self._at(x, partial(_half_width, self.freedom, level, prediction))

    @cached_property
    def gathered(self) -> Piece:
        pieces = self._reachable().compute()
        curve = seams.side_by_side([seams.joined(pieces[own.start : own.stop]) for own in self.layout])
        return replace(curve, model=self._finished(curve.model))

    def outline(self, x: Floats, runs: int) -> Piece:
        """For pictures, a polyline through the curve at `x` and at its extremes in about so many `runs`."""
        length = max(self.size // runs, 1)
        x = np.union1d(x, self._reachable().map("extremes", partial(_extremes, length)).reduce(np.union1d))
        curve, start, seasonal, trend, noise, deviation = self._at(x, _members)
        spread = np.maximum(noise.max(axis=0), np.finfo(float).tiny)
        ratios = (deviation / spread).T
        covariance = np.stack([ratios**2, ratios * np.roll(ratios, -1, axis=1)], axis=2)
        parts = Parts(self.periods, seasonal if self.periods else None, x, trend)
        model = Model(np.pad(x, 1, "edge"), 1, curve, False, spread, covariance, x[1:], noise, 0.0, parts)
        return Piece(self._finished(model), start)

    def _finished(self, model: Model) -> Model:
        """With what only the whole fit knows."""
        parts = model.parts and replace(model.parts, periods=self.periods)
        return replace(
            model, parts=parts, freedom=self.freedom, non_negative=self.non_negative, bounds=self.bounds
        )

    def _at(self, x: Floats, function: Callable[[Floats, Piece], Floats]) -> Floats:
        """`function`, whose last two axes are places and components, from the piece that has each of `x`."""
        if "gathered" in vars(self):
            return function(x, self.gathered)
        pieces, order = self._reachable(), np.argsort(x)
        x, channels = x[order], []
        for channel in range(len(self.layout.edges)):
            numbers, starts = np.unique(self.layout.owners(channel, x if len(x) else np.zeros(1)), True)
            shares = zip(numbers.tolist(), np.split(x, starts[1:]), strict=True)
            found = pieces.gather("evaluate", ((partial(function, own), [k]) for k, own in shares)).compute()
            channels.append(np.concatenate(found, axis=-2))
        return np.concatenate(channels, axis=-1).take(np.argsort(order), axis=-2)

    def _reachable(self) -> graphs.Parts:
        if self.pieces.is_lost():
            raise RuntimeError(_LOST)
        return self.pieces


def count_coefficients(layout: Layout, pieces: graphs.Parts, owned: list[Floats]) -> int:
    """Those of channels side by side, on the union of their knots. `owned` has where each piece begins."""
    bounds = np.append(np.unique(np.concatenate(owned)), np.inf)
    numbers = [
        own.start + np.searchsorted(starts, bounds[:-1], side="right") - 1
        for own, starts in zip(layout, owned, strict=True)
    ]
    calls = zip(
        (partial(_count, *ends) for ends in pairwise(bounds)), np.transpose(numbers).tolist(), strict=True
    )
    return int(pieces.gather("count", calls).reduce(add))


def _count(low: float, high: float, *pieces: Piece) -> int:
    starts = [own.knots[: len(own.coef)] for own in map(attrgetter("model"), pieces)]
    return len(seams.union([own[(own >= low) & (own < high)] for own in starts]))


def _evaluate(nu: int, x: Floats, piece: Piece) -> Floats:
    return piece.model.evaluate(x, nu)


def _half_width(freedom: float, level: float, prediction: bool, x: Floats, piece: Piece) -> Floats:
    return replace(piece.model, freedom=freedom).half_width(x, level, prediction)


def _members(x: Floats, piece: Piece) -> Floats:
    model = piece.model
    deviation = np.sqrt(np.maximum(model._variance(x), 0)) * model.spread
    start = replace(model, coef=piece.start).evaluate(x)
    return np.array([model.evaluate(x), start, model.seasonal(x), model.trend(x), model.noise(x), deviation])


def _extremes(length: int, piece: Piece) -> Floats:
    """The ends, and the knots at which a component is highest or lowest in each run of `length` knots."""
    x = np.unique(piece.model.knots)
    values = np.pad(piece.model.evaluate(x), ((0, -len(x) % length), (0, 0)), "edge")
    runs = values.reshape(-1, length, values.shape[1])
    starts = length * np.arange(len(runs))[:, None]
    return x[np.union1d([0, len(x) - 1], [starts + runs.argmin(axis=1), starts + runs.argmax(axis=1)])]
