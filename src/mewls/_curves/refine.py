"""From a rough line to the final spline: project the points onto it, refit, and repeat."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mewls._curves import ridge
from mewls._curves.cloud import Cloud
from mewls._curves.piece import Piece
from mewls._curves.polyline import Polyline, squares, unit
from mewls._curves.smoother import Smoother
from mewls._inputs.rows import Rows
from mewls._splines.basis import Basis
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.errors import InputError

Ends = Literal["free", "outward", "inward"]
ROUNDS = 12
_STILL, _SAME_NOISE = 0.3, 0.05  # settled: moves in deviations and in slacks, and the noise's relative change
_ROUNDING = 1e-9  # of the length, so that the outermost points stay within the ends
_FEWEST_SPACINGS = 30  # the noise of a sparse curve may grow to its spacing, up to a thirtieth of its length
_PER_SPAN = 12  # vertices of the polyline that stands for the spline
_SAMPLE = 20_000  # points that the early rounds use
_FLANK_FROM = 4.0  # standard deviations
_LEAST_NOISE, _MOST_NOISE = 0.03, 2.5  # over the noise of the rough line
_RIBBON_NOISE = 0.7  # of a ribbon's least noise in tracing, since its passes close up in places
_END_CONTRAST = 100.0  # at most, since a free end can bend to meet a stray point


@dataclass(frozen=True, eq=False)
class Refined:
    """A fitted curve in the cloud's units, over arc length, and its verdict on the points near it."""

    smoother: Smoother
    piece: Piece
    near: Ints
    weights: Floats  # between 0 and 1, for the points `near`
    is_inlier: Mask
    squares: Floats  # squared distances
    noise: Floats
    along: Floats  # arc lengths
    doubts: tuple[str, ...] = ()  # each is worth a warning
    notes: tuple[str, ...] = ()

    @property
    def inliers(self) -> Ints:
        return self.near[self.is_inlier]

    def doubting(self, doubt: str) -> "Refined":
        return replace(self, doubts=(*self.doubts, doubt))


@dataclass(frozen=True, eq=False)
class _Feet:
    """Points in the coordinates of a line."""

    near: Ints
    along: Floats
    offsets: Floats
    noise: Floats
    free: Mask

    @classmethod
    def of(cls, cloud: Cloud, piece: Piece, near: Ints) -> "_Feet":
        along, offsets = piece.line.project(cloud.points[near], piece.closed)
        return cls(near, along, offsets, np.interp(along, piece.line.stations, piece.noise), cloud.free[near])

    @property
    def q(self) -> Floats:
        return squares(self.offsets) / self.noise**2

    def contrast(self, start: float, stop: float) -> float:
        within = (self.along >= start) & (self.along <= stop)
        across = self.offsets.shape[1] - 1
        return max(ridge.contrast(self.q[within], self.free[within], across, _FLANK_FROM, 1e6), 0.5)

    def contrasts(self, start: float, stop: float) -> Floats:
        return ridge.contrasts(
            self.along, self.q, self.free, self.offsets.shape[1] - 1, self.contrast(start, stop)
        )


def refine(cloud: Cloud, piece: Piece, degree: int, rounds: int = ROUNDS, *, ends: Ends = "free") -> Refined:
    """Fit the free points along `piece`. Its `ends` may move either way, or only outward or inward."""
    # Unbounded, the noise could shrink onto a few exact points, or swell until clutter counts as curve.
    spacing = piece.line.length / max(piece.count, _FEWEST_SPACINGS)
    least = max(_LEAST_NOISE * piece.typical_noise, _RIBBON_NOISE * piece.least_noise)
    limits = least, max(_MOST_NOISE * float(np.quantile(piece.noise, 0.8)), spacing)
    level = cloud.level_for(piece.count, _SAMPLE / 4)
    near, radius = None, 0.0
    for round_ in range(rounds):
        wanted = (ridge.FLANK + 1) * float(np.quantile(piece.noise, 0.95))
        if near is None or wanted > 1.3 * radius or (not piece.closed and round_ % 3 == 0):
            near, radius = cloud.beside(_reaching(piece), wanted, level), wanted
        feet = _Feet.of(cloud, piece, near)
        span = _span(piece, feet, len(cloud) / cloud.size(level), ends)
        before, (smoother, piece) = piece, _refit(cloud, piece, feet, span, degree, limits)
        if not piece.line.length > 1e-6 * before.line.length:
            raise InputError("the points do not lie along a curve: the fit shrinks to a point")
        marks = piece.line.at(np.linspace(0, piece.line.length, 200))
        moved = np.sqrt(squares(before.line.project(marks, piece.closed)[1])).max() / piece.typical_noise
        change = abs(np.log(piece.typical_noise / before.typical_noise))
        stretch = abs(piece.line.length - before.line.length) / piece.slack
        if (max(moved, stretch) < _STILL and change < _SAME_NOISE) or round_ >= rounds - 2:
            if level == 0:
                break
            level, near = 0, None
    assert near is not None
    return _verdict(smoother, piece, _Feet.of(cloud, piece, near))


def as_drawn(cloud: Cloud, piece: Piece, degree: int) -> Refined:
    """`piece` itself as the curve, with a knot at every second vertex and every point an inlier."""
    basis = Basis(piece.line.stations[::2], degree, piece.closed)
    along = _subdivided(basis.breaks)
    drawn = Rows.sort(along, piece.line.at(along).T)
    smoother = Smoother(basis, drawn, np.full(basis.cells, piece.typical_noise))
    smoother.least_squares(drawn)
    feet = _Feet.of(cloud, piece, np.arange(len(cloud)))
    every = np.ones(len(cloud), bool)
    return Refined(
        smoother, piece, feet.near, 1.0 * every, every, squares(feet.offsets), feet.noise, feet.along
    )


def with_uniform_knots(cloud: Cloud, fitted: Refined, degree: int, n_coef: int) -> tuple[Refined, float]:
    """The same inliers under a spline of `n_coef` coefficients, and how far it strays, over the noise."""
    piece, length = fitted.piece, fitted.piece.line.length
    basis = Basis(np.linspace(0, length, n_coef - (0 if piece.closed else degree) + 1), degree, piece.closed)
    along = np.linspace(0, length, max(len(piece.vertices), 8 * n_coef))
    guess = Rows.sort(along, piece.line.at(along).T)
    noise = np.interp(basis.centres, piece.line.stations, piece.noise)
    smoother = Smoother(basis, guess, noise)
    points = cloud.points[fitted.inliers]
    feet = np.clip(piece.line.project(points, piece.closed)[0], 0, length)
    smoother.least_squares(Rows.sort(feet, points.T, fitted.weights[fitted.is_inlier]))
    coarse = _as_piece(smoother, piece, 0.0)
    strays = np.sqrt(squares(piece.line.project(coarse.vertices, piece.closed)[1])) / coarse.noise
    return replace(fitted, smoother=smoother, piece=coarse), float(strays.max())


def _reaching(piece: Piece) -> Polyline:
    """The line of `piece`, run straight on at open ends."""
    if piece.closed:
        return piece.line
    tips, inner = piece.vertices[[0, -1]], piece.line.at(piece.line.length * np.array([1e-4, 1 - 1e-4]))
    beyond = tips + 2 * piece.slack * unit(tips - inner)
    return Polyline(np.vstack([beyond[0], piece.vertices, beyond[1]]))


def _span(piece: Piece, feet: _Feet, thinning: float, ends: Ends) -> tuple[float, float]:
    """The arc lengths between which to fit."""
    length = piece.line.length
    if piece.closed:
        return 0.0, length
    slack = min(piece.slack * thinning, max(piece.slack, length / 50))
    start, stop = (
        -_end(replace(feet, along=-feet.along), 0.0, slack, length),
        _end(feet, length, slack, length),
    )
    # An end that no point holds would follow the spline's extrapolation farther out in every round.
    on = feet.along[feet.free & (feet.q < _FLANK_FROM**2) & (feet.along >= start) & (feet.along <= stop)]
    if len(on) and np.ptp(on) > 0:
        start, stop = on.min() - _ROUNDING * length, on.max() + _ROUNDING * length
    if ends == "outward":
        return min(start, -piece.typical_noise / 4), max(stop, length + piece.typical_noise / 4)
    return (max(start, 0.0), min(stop, length)) if ends == "inward" else (start, stop)


def _refit(
    cloud: Cloud,
    piece: Piece,
    feet: _Feet,
    ends: tuple[float, float],
    degree: int,
    limits: tuple[float, float],
) -> tuple[Smoother, Piece]:
    line, (start, stop) = piece.line, ends
    basis = Basis(_breaks(piece, start, stop, degree) - start, degree, piece.closed)
    along = _subdivided(basis.breaks)
    guess = Rows.sort(along, line.extended_at(along + start).T)
    smoother = Smoother(basis, guess, np.interp(basis.centres + start, line.stations, piece.noise))

    used = feet.free & (feet.along >= start) & (feet.along <= stop) & (feet.q < ridge.FLANK**2)
    if np.count_nonzero(used) >= 3:
        along = np.minimum(feet.along[used] - start, basis.breaks[-1])
        # Offsets are laid on the spline itself, so that a rough line's zigzags add no error along the curve.
        base = basis.evaluate(basis.polynomials(smoother.coef), along)[0]
        ahead = basis.evaluate(basis.polynomials(smoother.coef), np.abs(along - 1e-6 * basis.breaks[-1]))[0]
        tangents, points = unit((ahead - base).T), cloud.points[feet.near[used]]
        points = points - np.einsum("ij,ij->i", points - base.T, tangents)[:, None] * tangents
        rows = Rows.sort(along, points.T, feet.contrasts(start, stop)[used])
        for _ in range(3):
            assert rows.prior is not None
            smoother.step(
                replace(rows, prior=smoother.weights(replace(rows, prior=None), rows.prior)), limits
            )
    return smoother, _as_piece(smoother, piece, start)


def _end(feet: _Feet, now: float, slack: float, length: float) -> float:
    """The arc length, near `now`, at which the points end."""
    back = now - min(2 * slack, 0.4 * length)
    inside = max(back - 4 * slack, now - length)
    q, contrast = feet.q, min(feet.contrast(inside, now), _END_CONTRAST)
    odds = ridge.odds(q, contrast) * feet.free
    weights, along = odds / (1 + odds), feet.along
    density = weights[(along > inside) & (along <= now)].sum() / (now - inside)
    reach = ridge.best_end(along - back, np.log1p(odds), 0.8 * density)[0]
    if not reach or (contrast < 2 and back + reach > now):
        return now
    end = back + reach + _ROUNDING * length
    # Noise also scatters points past the end; where they are dense, count how much curve they stand for.
    noise = float(feet.noise[np.abs(along - end).argmin()])
    mark = end - 6 * noise
    density = weights[(along > mark - 10 * noise) & (along <= mark)].sum() / (10 * noise)
    if density * noise > 3 and length > 20 * noise:
        return float(
            np.clip(mark + weights[(along > mark) & (along <= end)].sum() / density, end - 3 * noise, end)
        )
    return end


def _breaks(piece: Piece, start: float, stop: float, degree: int) -> Floats:
    """Knots a fraction of the reach apart, closer in bends, and changing their spacing only gradually."""
    along = np.unique(np.clip(np.concatenate([[start], piece.line.stations, [stop]]), start, stop))
    spacing = np.minimum(np.interp(along, piece.line.stations, piece.reach), (stop - start) / 3)
    # Closer than this, a curve gains by winding to and fro within its own scatter.
    noise = piece.typical_noise
    spacing = np.maximum(spacing, (7.5 if piece.line.length > 150 * noise else 11) * noise)
    spacing /= {1: 12, 2: 4}.get(degree, 3)
    spacing = np.minimum.accumulate(spacing - 0.2 * along) + 0.2 * along
    spacing = np.minimum.accumulate((spacing + 0.2 * along)[::-1])[::-1] - 0.2 * along
    spans = np.append(0.0, np.cumsum(2 * np.diff(along) / (spacing[1:] + spacing[:-1])))
    return np.interp(
        np.linspace(0, spans[-1], int(np.clip(spans[-1], 7, min(3 * piece.count + 50, 50_000))) + 1),
        spans,
        along,
    )


def _subdivided(breaks: Floats) -> Floats:
    spans = len(breaks) - 1
    return np.interp(np.linspace(0, spans, spans * _PER_SPAN + 1), np.arange(spans + 1), breaks)


def _as_piece(smoother: Smoother, former: Piece, start: float) -> Piece:
    basis = smoother.basis
    along = _subdivided(basis.breaks)
    vertices, cells = basis.evaluate(basis.polynomials(smoother.coef), along)
    reach = np.interp(along + start, former.line.stations, former.reach)
    return replace(former, vertices=vertices.T.copy(), noise=smoother.noise[cells], reach=reach)


def _verdict(smoother: Smoother, piece: Piece, feet: _Feet) -> Refined:
    length, across = piece.line.length, feet.offsets.shape[1] - 1
    contrast = feet.contrasts(0, length)
    square = squares(feet.offsets) + (feet.along - np.clip(feet.along, 0, length)) ** 2
    q = square / feet.noise**2
    odds = ridge.odds(q, contrast) * feet.free
    is_present = contrast > min(0.2 * contrast.max(initial=0), 2)
    is_inlier = feet.free & is_present & (q < np.maximum(2 * np.log(contrast), 9 + 3 * (across - 1)))
    piece = replace(piece, count=float(max(is_inlier.sum(), 1)))
    return Refined(smoother, piece, feet.near, odds / (1 + odds), is_inlier, square, feet.noise, feet.along)
