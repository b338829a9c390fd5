"""From a rough line to the final spline: project the points onto it, refit, and repeat."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mewls._curves import ridge
from mewls._curves.cloud import Cloud
from mewls._curves.knots import graded_breaks, subdivided
from mewls._curves.piece import Piece
from mewls._curves.polyline import Polyline, squares, unit
from mewls._curves.smoother import Smoother
from mewls._inputs.rows import Rows
from mewls._splines.basis import Basis
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.errors import InputError

Ends = Literal["free", "outward", "inward"]
ROUNDS = 12  # of projecting and refitting, at most
_MOVE_TOLERANCE = 0.3  # converged: the move across in standard deviations, and along in bandwidths
_NOISE_TOLERANCE = 0.05  # and the noise's relative change
_ROUNDING = 1e-9  # of the length, so that the outermost points stay within the ends
_MIN_SPACINGS = 30  # the noise of a sparse curve may grow to its spacing, up to a thirtieth of its length
_SAMPLE = 5000  # the fewest points on the curve that the early rounds use
_MIN_NOISE, _MAX_NOISE = 0.03, 2.5  # over the noise of the rough line
_RIBBON_NOISE = 0.7  # of a ribbon's least noise in tracing, since its passes close up in places
_END_CONTRAST = 100.0  # at most, since a free end can bend to meet a stray point
_UPPER_QUANTILE = 0.8  # of the rough line's noise, to which the upper limit applies
_REGATHER_GROWTH, _REGATHER_ROUNDS = 1.3, 3  # nearby points are sought again as the noise or the ends grow
_COLLAPSED = 1e-6  # of its former length: the curve has shrunk to a point
_MOVE_SAMPLES = 200  # places at which the move is measured
_REWEIGHTINGS, _MIN_ROWS = 3, 3  # weighted fits for each projection, and the fewest points for one
_TANGENT_STEP, _END_TANGENT_STEP = 1e-6, 1e-4  # finite differences on the spline and the polyline, in lengths
_SAMPLES_PER_COEF = 8  # so that a line determines a spline on any uniform knots
_MIN_CONTRAST, _MAX_CONTRAST = 0.5, 1e6  # so that a faint curve keeps weight, and a clean one rejects some
_PRESENT_SHARE, _PRESENT_CONTRAST = 0.2, 2  # no inliers where the contrast is under both; a share of its peak

# The ends.
_END_BANDWIDTHS, _END_SHARE = 2, 0.4  # how far an end may move in a round; inward, also this share at most
_END_PARTS = 50  # in a thinned cloud that bandwidth grows, but only to one such part of the length
_RATE_BANDWIDTHS = 4  # the stretch before that, which gives the rate of points
_END_RATE = 0.8  # of that rate is expected, since points often thin out towards an end
_GROWING_CONTRAST = 2  # a fainter curve may not grow, or it would creep through clutter
_OUTWARD_MARGIN = 0.25  # standard deviations added to an end that was extended to a point, to keep that point
_SCATTER, _SCATTER_RATE = 6, 10  # standard deviations that noise spreads an end over, and that give the rate
_DENSE, _LONG = 3, 20  # points in a standard deviation, and those in the length, from which that is corrected


@dataclass(frozen=True, eq=False)
class Refined:
    """A fitted curve in the cloud's units, over arc length, and which of the points near it are inliers."""

    smoother: Smoother
    piece: Piece
    near: Ints
    weights: Floats  # between 0 and 1, for the points `near`
    is_inlier: Mask
    squares: Floats  # squared distances
    noise: Floats
    along: Floats  # arc lengths
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def inliers(self) -> Ints:
        return self.near[self.is_inlier]

    def with_warning(self, message: str) -> "Refined":
        return replace(self, warnings=(*self.warnings, message))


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
        contrast = ridge.contrast(self.q[within], self.free[within], across, ridge.OUTSIDE, _MAX_CONTRAST)
        return max(contrast, _MIN_CONTRAST)

    def contrasts(self, start: float, stop: float) -> Floats:
        return ridge.contrasts(
            self.along, self.q, self.free, self.offsets.shape[1] - 1, self.contrast(start, stop)
        )


def refine(cloud: Cloud, piece: Piece, degree: int, rounds: int = ROUNDS, *, ends: Ends = "free") -> Refined:
    """Fit the free points along `piece`. Its `ends` may move either way, or only outward or inward."""
    # Unbounded, the noise could shrink onto a few exact points, or swell until clutter counts as curve.
    spacing = piece.line.length / max(piece.count, _MIN_SPACINGS)
    least = max(_MIN_NOISE * piece.typical_noise, _RIBBON_NOISE * piece.min_noise)
    limits = least, max(_MAX_NOISE * float(np.quantile(piece.noise, _UPPER_QUANTILE)), spacing)
    level = cloud.level_for(piece.count, _SAMPLE)
    near, radius = None, 0.0
    for round_ in range(rounds):
        wanted = (ridge.FLANK + 1) * piece.high_noise
        is_due = not piece.closed and round_ % _REGATHER_ROUNDS == 0
        if near is None or wanted > _REGATHER_GROWTH * radius or is_due:
            near, radius = cloud.beside(_extended(piece), wanted, level), wanted
        feet = _Feet.of(cloud, piece, near)
        span = _span(piece, feet, len(cloud) / cloud.size(level), ends)
        before, (smoother, piece) = piece, _refit(cloud, piece, feet, span, degree, limits)
        if not piece.line.length > _COLLAPSED * before.line.length:
            raise InputError("the points do not lie along a curve: the fit shrinks to a point")
        samples = piece.line.at(np.linspace(0, piece.line.length, _MOVE_SAMPLES))
        moved = np.sqrt(squares(before.line.project(samples, piece.closed)[1])).max() / piece.typical_noise
        change = abs(np.log(piece.typical_noise / before.typical_noise))
        stretch = abs(piece.line.length - before.line.length) / piece.min_bandwidth
        if (max(moved, stretch) < _MOVE_TOLERANCE and change < _NOISE_TOLERANCE) or round_ >= rounds - 2:
            if level == 0:
                break
            level, near = 0, None
    assert near is not None
    return _classified(smoother, piece, _Feet.of(cloud, piece, near))


def interpolating(cloud: Cloud, piece: Piece, degree: int) -> Refined:
    """`piece` itself as the curve, with a knot at every second vertex and every point an inlier."""
    basis = Basis(piece.line.stations[::2], degree, piece.closed)
    along = subdivided(basis.breaks)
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
    along = np.linspace(0, length, max(len(piece.vertices), _SAMPLES_PER_COEF * n_coef))
    guess = Rows.sort(along, piece.line.at(along).T)
    noise = np.interp(basis.centres, piece.line.stations, piece.noise)
    smoother = Smoother(basis, guess, noise)
    points = cloud.points[fitted.inliers]
    feet = np.clip(piece.line.project(points, piece.closed)[0], 0, length)
    smoother.least_squares(Rows.sort(feet, points.T, fitted.weights[fitted.is_inlier]))
    coarse = _as_piece(smoother, piece, 0.0)
    departure = np.sqrt(squares(piece.line.project(coarse.vertices, piece.closed)[1])) / coarse.noise
    return replace(fitted, smoother=smoother, piece=coarse), float(departure.max())


def _extended(piece: Piece) -> Polyline:
    """The line of `piece`, run straight on at open ends."""
    if piece.closed:
        return piece.line
    tips = piece.vertices[[0, -1]]
    inner = piece.line.at(piece.line.length * np.array([_END_TANGENT_STEP, 1 - _END_TANGENT_STEP]))
    beyond = tips + _END_BANDWIDTHS * piece.min_bandwidth * unit(tips - inner)
    return Polyline(np.vstack([beyond[0], piece.vertices, beyond[1]]))


def _span(piece: Piece, feet: _Feet, thinning: float, ends: Ends) -> tuple[float, float]:
    """The arc lengths between which to fit."""
    length = piece.line.length
    if piece.closed:
        return 0.0, length
    min_bandwidth = min(piece.min_bandwidth * thinning, max(piece.min_bandwidth, length / _END_PARTS))
    start, stop = (
        -_end(replace(feet, along=-feet.along), 0.0, min_bandwidth, length),
        _end(feet, length, min_bandwidth, length),
    )
    # An end that no point holds would follow the spline's extrapolation farther out in every round.
    on = feet.along[feet.free & (feet.q < ridge.OUTSIDE**2) & (feet.along >= start) & (feet.along <= stop)]
    if len(on) and np.ptp(on) > 0:
        start, stop = on.min() - _ROUNDING * length, on.max() + _ROUNDING * length
    if ends == "outward":
        margin = _OUTWARD_MARGIN * piece.typical_noise
        return min(start, -margin), max(stop, length + margin)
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
    basis = Basis(graded_breaks(piece, start, stop, degree) - start, degree, piece.closed)
    along = subdivided(basis.breaks)
    guess = Rows.sort(along, line.extended_at(along + start).T)
    smoother = Smoother(basis, guess, np.interp(basis.centres + start, line.stations, piece.noise))

    used = feet.free & (feet.along >= start) & (feet.along <= stop) & (feet.q < ridge.FLANK**2)
    if np.count_nonzero(used) >= _MIN_ROWS:
        along = np.minimum(feet.along[used] - start, basis.breaks[-1])
        # Offsets are laid on the spline itself, so that a rough line's zigzags add no error along the curve.
        polynomials = basis.polynomials(smoother.coef)
        base = basis.evaluate(polynomials, along)[0]
        ahead = basis.evaluate(polynomials, np.abs(along - _TANGENT_STEP * basis.breaks[-1]))[0]
        tangents, points = unit((ahead - base).T), cloud.points[feet.near[used]]
        points = points - np.einsum("ij,ij->i", points - base.T, tangents)[:, None] * tangents
        rows = Rows.sort(along, points.T, feet.contrasts(start, stop)[used])
        for _ in range(_REWEIGHTINGS):
            assert rows.prior is not None
            smoother.step(
                replace(rows, prior=smoother.weights(replace(rows, prior=None), rows.prior)), limits
            )
    return smoother, _as_piece(smoother, piece, start)


def _end(feet: _Feet, now: float, min_bandwidth: float, length: float) -> float:
    """The arc length, near `now`, at which the points end."""
    back = now - min(_END_BANDWIDTHS * min_bandwidth, _END_SHARE * length)
    inside = max(back - _RATE_BANDWIDTHS * min_bandwidth, now - length)
    q, contrast = feet.q, min(feet.contrast(inside, now), _END_CONTRAST)
    odds = ridge.odds(q, contrast) * feet.free
    weights, along = odds / (1 + odds), feet.along
    density = weights[(along > inside) & (along <= now)].sum() / (now - inside)
    ahead = ridge.best_end(along - back, np.log1p(odds), _END_RATE * density)[0]
    if not ahead or (contrast < _GROWING_CONTRAST and back + ahead > now):
        return now
    end = back + ahead + _ROUNDING * length
    # Noise also scatters points past the end; where they are dense, count how much curve they stand for.
    noise = float(feet.noise[np.abs(along - end).argmin()])
    mark, stretch = end - _SCATTER * noise, _SCATTER_RATE * noise
    density = weights[(along > mark - stretch) & (along <= mark)].sum() / stretch
    if density * noise > _DENSE and length > _LONG * noise:
        filled = weights[(along > mark) & (along <= end)].sum() / density
        return float(np.clip(mark + filled, end - ridge.CORE * noise, end))
    return end


def _as_piece(smoother: Smoother, former: Piece, start: float) -> Piece:
    basis = smoother.basis
    along = subdivided(basis.breaks)
    vertices, cells = basis.evaluate(basis.polynomials(smoother.coef), along)
    bandwidth = np.interp(along + start, former.line.stations, former.bandwidth)
    return replace(former, vertices=vertices.T.copy(), noise=smoother.noise[cells], bandwidth=bandwidth)


def _classified(smoother: Smoother, piece: Piece, feet: _Feet) -> Refined:
    length, across = piece.line.length, feet.offsets.shape[1] - 1
    contrast = feet.contrasts(0, length)
    square = squares(feet.offsets) + (feet.along - np.clip(feet.along, 0, length)) ** 2
    q = square / feet.noise**2
    odds = ridge.odds(q, contrast) * feet.free
    is_present = contrast > min(_PRESENT_SHARE * contrast.max(initial=0), _PRESENT_CONTRAST)
    limit = np.maximum(2 * np.log(contrast), ridge.q_limit(ridge.CORE, across))
    is_inlier = feet.free & is_present & (q < limit)
    piece = replace(piece, count=float(max(is_inlier.sum(), 1)))
    return Refined(smoother, piece, feet.near, odds / (1 + odds), is_inlier, square, feet.noise, feet.along)
