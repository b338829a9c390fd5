"""A robust local regression at the tip of a trace.

The ridge's offset from the tip's osculating circle is a cubic, fitted to the points behind and ahead.
"""

from dataclasses import dataclass, replace

import numpy as np

from mewls._curves import ridge
from mewls._curves.cloud import BALL_MARGIN, Cloud
from mewls._curves.polyline import squares, unit
from mewls._support.arrays import Floats, Ints, Mask

STEP_VERTICES = np.linspace(0, 1, 5)[1:]  # vertices left by each step
_WIDTH = 10.0  # standard deviations on either side of a window, which take in the ridge's flanks
SHARPEST_TURN = 0.8  # the sideways shift that the shortest window may make, over its bandwidth
_MIN_BALLS, _MAX_BALLS = 3, 16  # to cover a window; for fewer, one large ball is as quick
_POINTS_IF_CLEAN, _POINTS_PER_CLUTTER = 6, 40  # needed in half of it; the second is divided by the contrast
_MIN_WIDTHS = 4  # its least bandwidth, in standard deviations; a shorter one has no direction
_THINNED_POINTS, _THINNED_MARGIN = 30, 2  # left in half of it after thinning, and times the number needed
_MAX_CURVATURE = 0.25  # over the noise; on a tighter circle the ridge would overlap its centre

# The fit within it.
_PRIOR_SPREAD = np.array([1.0, 0.3, 0.25, 0.12])  # prior spread of the cubic's coefficients, in half windows
_TURN_CANDIDATES, _TURN_LEVER = 150, 0.1  # points that each propose a turn, and their least squared `x`
_TURN_SCALE, _TURN_TAIL = 2, 2.5  # a Student prior for turns: least scale in standard deviations, and power
_MIN_CONTRAST = 0.3  # so that weights do not vanish while the fit is still off the ridge
_FIRST_CONTRAST = 10.0  # assumed until it is measured
_PRIOR_POINTS = 20  # the weight of the noise so far in that of a new window
_FITTED = 3  # degrees of freedom that the cubic takes under its prior
_DIFFERENCE = 0.02  # the step in `x` that gives the new tangent and curvature


@dataclass(frozen=True)
class Tip:
    """The front of a trace, and what has been learnt about the ridge there."""

    place: Floats
    tangent: Floats
    bend: Floats  # half the curvature vector
    noise: float
    density: float
    resolution: float
    bandwidth: float  # half the window's length
    contrast: float = _FIRST_CONTRAST
    min_noise: float = 0.0
    bend_error: float = 0.0  # how far recent predictions were off, as a change of `bend`

    @property
    def curvature(self) -> float:
        return 2 * float(np.sqrt(self.bend @ self.bend))

    @property
    def points_needed(self) -> float:
        """The number of points that tells the ridge from the background."""
        return _POINTS_IF_CLEAN + _POINTS_PER_CLUTTER / self.contrast

    @property
    def min_bandwidth(self) -> float:
        return max(_MIN_WIDTHS * self.noise, self.points_needed / self.density)


class Window:
    """The points around a tip: `x` along its circle in half windows, and `y` across it."""

    def __init__(self, cloud: Cloud, tip: Tip) -> None:
        self.tip, self.codimension = tip, cloud.codimension
        self.normal, self.curvature = unit(tip.bend), min(tip.curvature, _MAX_CURVATURE / tip.noise)
        kept = max(_THINNED_POINTS, _THINNED_MARGIN * tip.points_needed)
        level = cloud.level_for(tip.density * tip.bandwidth, kept)
        self.rate = tip.bandwidth * cloud.size(level) / len(cloud)  # points in half a window, at density 1

        width = _WIDTH * tip.noise + SHARPEST_TURN * tip.min_bandwidth
        near = self._gather(cloud, width, level)
        offsets = cloud.points[near] - tip.place
        k, ahead, aside = self.curvature, offsets @ tip.tangent, offsets @ self.normal
        x = np.arctan2(k * ahead, 1 - k * aside) / (k * tip.bandwidth) if k else ahead / tip.bandwidth
        radial = (2 * aside - k * (ahead**2 + aside**2)) / (1 + np.hypot(k * ahead, 1 - k * aside))
        y = offsets - ahead[:, None] * tip.tangent + (radial - aside)[:, None] * self.normal
        inside = (np.abs(x) < 1) & (squares(y) < width**2)
        self.x: Floats = x[inside]
        self.y: Floats = y[inside]
        self.free: Mask = cloud.free[near[inside]]
        self.powers = np.vander(self.x, 4, increasing=True)

    def _gather(self, cloud: Cloud, width: float, level: int) -> Ints:
        """A long window is covered by a row of balls; one ball around a wire would hold the ground too."""
        tip, k = self.tip, self.curvature
        if (count := min(int(tip.bandwidth / width), _MAX_BALLS)) < _MIN_BALLS:
            radius = BALL_MARGIN * np.hypot(tip.bandwidth, ridge.FLANK * tip.noise)
            return cloud.around(tip.place, radius, level)
        along = tip.bandwidth * (2 * np.arange(count)[:, None] + 1 - count) / count
        ahead = along * np.sinc(k * along / np.pi)
        aside = k * along**2 / 2 * np.sinc(k * along / (2 * np.pi)) ** 2
        centres = tip.place + ahead * tip.tangent + aside * self.normal
        return cloud.around_each(centres, BALL_MARGIN * np.hypot(tip.bandwidth / count, width), level)

    def best_turn(self, widest: float) -> Floats:
        """The sideways shift at the window's front, at most `widest`, that the points ahead favour."""
        tip, x2 = self.tip, self.powers[:, 2]
        near = self.free & (self.x > 0) & (squares(self.y) < (widest * x2 + ridge.OUTSIDE * tip.noise) ** 2)
        x2, y = x2[near], self.y[near]
        turns = y[x2 > _TURN_LEVER][:_TURN_CANDIDATES] / x2[x2 > _TURN_LEVER][:_TURN_CANDIDATES, None]
        turns = np.vstack([np.zeros(len(tip.place)), turns[squares(turns) < widest**2]])
        q = squares(y - x2[:, None] * turns[:, None]) / tip.noise**2
        return turns[(np.log1p(ridge.odds(q, tip.contrast)).sum(axis=1) - self.cost(turns)).argmax()]

    def cost(self, turns: Floats) -> Floats:
        """In nats, how unlikely a sideways shift at the window's front is after those so far."""
        usual = max(_TURN_SCALE * self.tip.noise, self.tip.bend_error * self.tip.bandwidth**2)
        return _TURN_TAIL * np.log1p(squares(turns) / usual**2)

    def fit(self, turn: Floats, rounds: int) -> "Cubic":
        """The ridge's offset from the circle, by expectation-maximisation from `turn`."""
        tip, noise = self.tip, self.tip.noise
        square = squares(self.y - np.maximum(self.x, 0)[:, None] ** 2 * turn)
        around = ridge.background_dimension(self.y / noise, square / noise**2)
        for _ in range(rounds):
            q = square / noise**2
            contrast = max(np.sqrt(ridge.contrast(q, self.free, around) * tip.contrast), _MIN_CONTRAST)
            odds = ridge.odds(q, contrast) * self.free
            weights = odds / (1 + odds)
            weighted = self.powers.T * weights
            stiffness = np.diag((noise / (_PRIOR_SPREAD * tip.bandwidth)) ** 2)
            coef = np.linalg.solve(weighted @ self.powers + stiffness, weighted @ self.y)
            residuals = self.y - self.powers @ coef
            square, count = squares(residuals), weights.sum()
            freedom = max(count - _FITTED, 0) + _PRIOR_POINTS
            variance = (weights @ square / self.codimension + _PRIOR_POINTS * tip.noise**2) / freedom
            noise = max(float(np.sqrt(variance)), tip.resolution / tip.density, tip.min_noise)
        # What the cubic misses, as a multiple of the Legendre polynomial P4, whose mean square is 1/9.
        legendre = (35 * self.x**4 - 30 * self.x**2 + 3) / 8
        quartic = (weights * legendre) @ residuals / (count / 9 + 1)
        misfit = np.sqrt(max(squares(coef[3]), 9 * squares(quartic))) / tip.noise
        return Cubic(coef, ridge.odds(square / noise**2, contrast) * self.free, noise, contrast, misfit)

    def advance(self, coef: Floats, x: float) -> tuple[Floats, Tip]:
        """The vertices of the cubic up to `x`, and the tip there."""
        tip, step = self.tip, _DIFFERENCE
        at = np.append(x * STEP_VERTICES, [x - step, x + step])
        y, angle = np.vander(at, 4, increasing=True) @ coef, self.curvature * tip.bandwidth * at
        radial = y @ self.normal
        ahead = at * tip.bandwidth * np.sinc(angle / np.pi) - radial * np.sin(angle)
        aside = at * tip.bandwidth * np.sinc(angle / (2 * np.pi)) * np.sin(angle / 2)
        aside += radial * (np.cos(angle) - 1)
        places = ahead[:, None] * tip.tangent + aside[:, None] * self.normal + y
        here, before, after = places[-3:]
        tangent, bend = unit(after - before), 2 * (before - 2 * here + after) / squares(after - before)
        moved = replace(tip, place=tip.place + here, tangent=tangent, bend=bend - (bend @ tangent) * tangent)
        return tip.place + places[:-2], moved


@dataclass(frozen=True)
class Cubic:
    """The ridge within one window."""

    coef: Floats  # (4, d)
    odds: Floats  # that each point belongs to it
    noise: float
    contrast: float
    misfit: float  # its departure from a circle, over the noise

    @property
    def weights(self) -> Floats:
        return self.odds / (1 + self.odds)
