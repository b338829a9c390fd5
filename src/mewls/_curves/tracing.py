"""Following a ridge from a seed, one window at a time.

The ridge's offset from the tip's osculating circle is a cubic, fitted to the points behind and ahead. The
window grows while the circle fits and shrinks where it does not, down to the least that holds enough
evidence.
"""

from dataclasses import dataclass, replace

import numpy as np

from mewls._curves import ridge
from mewls._curves.cloud import Cloud
from mewls._curves.piece import Piece
from mewls._curves.polyline import Polyline, squares, unit
from mewls._curves.seeds import Seed
from mewls._support.arrays import Floats, Ints, Mask

MARKS = np.linspace(0, 1, 5)[1:]  # vertices left by each step
FAINTEST = 0.7  # the least contrast that is followed
_WIDTH = 10.0  # standard deviations on either side of a window, which take in the ridge's flanks
_SHARPEST_TURN = 0.8  # the sideways shift that the shortest window may make, over its reach
_BALLS = 16  # at most, to cover a window
PRIOR_SPREAD = np.array([1.0, 0.3, 0.25, 0.12])  # prior spread of the cubic's coefficients, in half windows


@dataclass(frozen=True)
class Tip:
    """The front of a trace, and what has been learnt about the ridge there."""

    place: Floats
    tangent: Floats
    bend: Floats  # half the curvature vector
    noise: float
    density: float
    resolution: float
    reach: float  # half the window's length
    contrast: float = 10.0
    least_noise: float = 0.0
    bend_error: float = 0.0  # how far recent predictions were off, as a change of `bend`

    @property
    def curvature(self) -> float:
        return 2 * float(np.sqrt(self.bend @ self.bend))

    @property
    def enough(self) -> float:
        """The number of points that tells the ridge from the background."""
        return 6 + 40 / self.contrast

    @property
    def shortest(self) -> float:
        """The least reach."""
        return max(4 * self.noise, self.enough / self.density)


class _Window:
    """The points around a tip: `x` along its circle in half windows, and `y` across it."""

    def __init__(self, cloud: Cloud, tip: Tip) -> None:
        self.tip, self.codimension = tip, cloud.codimension
        self.normal, self.curvature = unit(tip.bend), min(tip.curvature, 0.25 / tip.noise)
        level = cloud.level_for(tip.density * tip.reach, max(30, 2 * tip.enough))
        self.rate = tip.reach * cloud.size(level) / len(cloud)  # points in half a window, at density 1

        width = _WIDTH * tip.noise + _SHARPEST_TURN * tip.shortest
        near = self._gather(cloud, width, level)
        offsets = cloud.points[near] - tip.place
        k, ahead, aside = self.curvature, offsets @ tip.tangent, offsets @ self.normal
        x = np.arctan2(k * ahead, 1 - k * aside) / (k * tip.reach) if k else ahead / tip.reach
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
        if (count := min(int(tip.reach / width), _BALLS)) < 3:
            return cloud.around(tip.place, 1.1 * np.hypot(tip.reach, ridge.FLANK * tip.noise), level)
        along = tip.reach * (2 * np.arange(count)[:, None] + 1 - count) / count
        ahead, aside = (
            along * np.sinc(k * along / np.pi),
            k * along**2 / 2 * np.sinc(k * along / (2 * np.pi)) ** 2,
        )
        centres = tip.place + ahead * tip.tangent + aside * self.normal
        return cloud.around_each(centres, 1.1 * np.hypot(tip.reach / count, width), level)

    def best_turn(self, widest: float) -> Floats:
        """The sideways shift at the window's front, at most `widest`, that the points ahead favour."""
        tip, x2 = self.tip, self.powers[:, 2]
        near = self.free & (self.x > 0) & (squares(self.y) < (widest * x2 + 4 * tip.noise) ** 2)
        x2, y = x2[near], self.y[near]
        turns = y[x2 > 0.1][:150] / x2[x2 > 0.1][:150, None]
        turns = np.vstack([np.zeros(len(tip.place)), turns[squares(turns) < widest**2]])
        q = squares(y - x2[:, None] * turns[:, None]) / tip.noise**2
        return turns[(np.log1p(ridge.odds(q, tip.contrast)).sum(axis=1) - self.cost(turns)).argmax()]

    def cost(self, turns: Floats) -> Floats:
        """In nats, how unlikely a sideways shift at the window's front is after those so far."""
        usual = max(2 * self.tip.noise, self.tip.bend_error * self.tip.reach**2)
        return 2.5 * np.log1p(squares(turns) / usual**2)

    def settle(self, turn: Floats, rounds: int) -> "_Cubic":
        """The ridge's offset from the circle, by expectation-maximisation from `turn`."""
        tip, noise = self.tip, self.tip.noise
        square = squares(self.y - np.maximum(self.x, 0)[:, None] ** 2 * turn)
        around = ridge.background_dimension(self.y / noise, square / noise**2)
        for _ in range(rounds):
            q = square / noise**2
            contrast = max(np.sqrt(ridge.contrast(q, self.free, around) * tip.contrast), 0.3)
            odds = ridge.odds(q, contrast) * self.free
            weights = odds / (1 + odds)
            weighted = self.powers.T * weights
            stiffness = np.diag((noise / (PRIOR_SPREAD * tip.reach)) ** 2)
            coef = np.linalg.solve(weighted @ self.powers + stiffness, weighted @ self.y)
            residuals = self.y - self.powers @ coef
            square, count = squares(residuals), weights.sum()
            variance = (weights @ square / self.codimension + 20 * tip.noise**2) / (max(count - 3, 0) + 20)
            noise = max(float(np.sqrt(variance)), tip.resolution / tip.density, tip.least_noise)
        legendre = (35 * self.x**4 - 30 * self.x**2 + 3) / 8
        quartic = (weights * legendre) @ residuals / (count / 9 + 1)
        misfit = np.sqrt(max(squares(coef[3]), 9 * squares(quartic))) / tip.noise
        return _Cubic(coef, ridge.odds(square / noise**2, contrast) * self.free, noise, contrast, misfit)

    def advance(self, coef: Floats, x: float) -> tuple[Floats, Tip]:
        """The vertices of the cubic up to `x`, and the tip there."""
        tip, step = self.tip, 0.02
        at = np.append(x * MARKS, [x - step, x + step])
        y, angle = np.vander(at, 4, increasing=True) @ coef, self.curvature * tip.reach * at
        radial = y @ self.normal
        ahead = at * tip.reach * np.sinc(angle / np.pi) - radial * np.sin(angle)
        aside = at * tip.reach * np.sinc(angle / (2 * np.pi)) * np.sin(angle / 2) + radial * (
            np.cos(angle) - 1
        )
        places = ahead[:, None] * tip.tangent + aside[:, None] * self.normal + y
        here, before, after = places[-3:]
        tangent, bend = unit(after - before), 2 * (before - 2 * here + after) / squares(after - before)
        moved = replace(tip, place=tip.place + here, tangent=tangent, bend=bend - (bend @ tangent) * tangent)
        return tip.place + places[:-2], moved


@dataclass(frozen=True)
class _Cubic:
    """The ridge within one window."""

    coef: Floats  # (4, d)
    odds: Floats  # that each point belongs to it
    noise: float
    contrast: float
    misfit: float  # its departure from a circle, over the noise

    @property
    def weights(self) -> Floats:
        return self.odds / (1 + self.odds)


def _step(cloud: Cloud, tip: Tip) -> tuple[Floats, Tip] | None:
    """New vertices and the next tip, or None where the ridge seems to end."""
    while True:
        is_shortest = tip.reach <= 1.2 * tip.shortest
        window = _Window(cloud, tip)
        cubic = window.settle(
            window.best_turn(_SHARPEST_TURN * tip.reach if is_shortest else 4 * tip.noise), 3
        )
        expected = tip.density * window.rate
        front, evidence = ridge.best_end(window.x, np.log1p(cubic.odds), 0.7 * expected)
        is_sound = front > 0.7 and cubic.misfit < 5 and cubic.noise < 1.3 * tip.noise
        if is_shortest or (is_sound and cubic.weights[window.x > 0].sum() > 0.4 * expected):
            break
        tip = replace(tip, reach=max(tip.reach / 2, tip.shortest))
    if 2 * evidence <= window.cost(front ** np.arange(4) @ cubic.coef / max(front, 0.3) ** 2) or front < 0.02:
        return None
    vertices, moved = window.advance(cubic.coef, min(front, 0.35 if is_shortest else 0.5))
    seen = cubic.weights[window.x < front].sum() / ((1 + front) * window.rate)
    missed = float(np.linalg.norm(cubic.coef.sum(axis=0))) / tip.reach**2
    moved = replace(
        moved,
        noise=cubic.noise,
        density=(2 * tip.density + seen) / 3,
        contrast=cubic.contrast,
        bend_error=(2 * tip.bend_error + missed) / 3,
    )
    growth = 1.4 if is_sound and cubic.misfit < 2.5 else 0.8 if cubic.misfit > 3.5 else 1.0
    # No more than a radian, nor so far that the chords between vertices leave the ridge.
    longest = min(1.0, 12 * np.sqrt(moved.noise * moved.curvature)) / (moved.curvature + 1e-300)
    reach = min(tip.reach * growth, longest) if moved.curvature else tip.reach * growth
    return vertices, replace(moved, reach=max(reach, moved.shortest))


def _step_over_hole(cloud: Cloud, tip: Tip) -> tuple[Floats, Tip] | None:
    """A step over a hole that chance may have left, to points straight ahead."""
    for reach in (2 * tip.shortest, 4 * tip.shortest):
        if tip.curvature * reach > 2.5:
            break
        window = _Window(cloud, replace(tip, reach=reach))
        cubic = window.settle(window.best_turn(3 * tip.noise), 2)
        front, evidence = ridge.best_end(window.x, np.log1p(cubic.odds), 0.35 * tip.density * window.rate)
        first = window.x[(window.x > 0.1) & (cubic.weights > 0.5)].min(initial=front)
        is_found = evidence > 4 and front > 0.2 and cubic.weights[window.x > 0.1].sum() > 2.5
        if is_found and cubic.noise < 1.3 * tip.noise and tip.curvature * reach * first < 0.8:
            vertices, moved = window.advance(cubic.coef, max(first, front / 2))
            return vertices, replace(moved, reach=moved.shortest, density=0.8 * tip.density)
    return None


def _follow(cloud: Cloud, tip: Tip, before: Floats) -> tuple[list[Floats], list[Tip], int | None]:
    """The steps from `tip` to the ridge's end, or until they run onto the trace that began with `before`.

    The last value is the vertex of that trace which they ran onto.
    """
    steps: list[Floats] = []
    tips: list[Tip] = []
    trail, first = before, tip
    for _ in range(min(2 * len(cloud), 50_000)):
        step = _step(cloud, tip) or _step_over_hole(cloud, tip)
        if step is None or step[1].contrast < FAINTEST:
            break
        vertices, tip = step
        thinnest = min(tip.noise for tip in [first, *tips[-30:]])
        if tip.noise > 4 * thinnest and tip.noise > 1.5 * tip.resolution / tip.density:
            break  # it is dissolving into clutter
        if len(tips) > 8 and np.median([tip.curvature * tip.noise for tip in tips[-8:]]) > 0.2:
            break  # it is circling inside a clump
        met = _meeting(trail, vertices[-1], tip)
        steps.append(vertices)
        tips.append(tip)
        if met is not None:
            return steps, tips, met
        trail = np.vstack([trail, vertices])
    return steps, tips, None


def _meeting(trail: Floats, place: Floats, tip: Tip) -> int | None:
    """The vertex after an earlier segment of `trail` along which the tip now runs."""
    sides, offsets = np.diff(trail, axis=0), place - trail[:-1]
    lengths = np.sqrt(squares(sides)) + 1e-300
    share = np.clip(np.einsum("ij,ij->i", offsets, sides) / lengths**2, 0, 1)
    gaps = squares(offsets - share[:, None] * sides)
    is_earlier = np.cumsum(lengths[::-1])[::-1] - lengths > 12 * tip.noise
    met = is_earlier & (gaps < (2.5 * tip.noise) ** 2) & (np.abs(sides @ tip.tangent) > 0.95 * lengths)
    return int(np.where(met, gaps, np.inf).argmin()) + 1 if met.any() else None


def trace(cloud: Cloud, seed: Seed, least_noise: float = 0.0) -> Piece | None:
    """The ridge through `seed`, followed both ways."""
    place = cloud.points[seed.index]
    tip = Tip(place, seed.tangent, seed.bend, 1.3 * seed.noise, seed.density, seed.resolution, seed.reach)
    tip = replace(tip, least_noise=least_noise)
    for _ in range(4):
        window = _Window(cloud, tip)
        cubic = window.settle(np.zeros(len(place)), 4)
        weights = cubic.weights
        if weights.sum() < 4 or cubic.noise > 5 * seed.noise:
            return None
        middle = weights @ window.x / weights.sum()
        spread = np.sqrt(3 * (weights @ (window.x - middle) ** 2) / weights.sum())
        density = weights.sum() / (2 * max(spread, 0.1) * window.rate)
        tip = window.advance(cubic.coef, middle)[1]
        tip = replace(tip, noise=cubic.noise, contrast=cubic.contrast, density=density)
    if tip.contrast < FAINTEST:
        return None
    tip = replace(tip, reach=max(tip.reach, tip.shortest))

    vertices, tips = tip.place[None], [tip]
    closed = False
    for start in (tip, replace(tip, tangent=-tip.tangent)):
        vertices, tips = vertices[::-1], tips[::-1]
        steps, more, met = _follow(cloud, start, vertices)
        vertices, tips = np.vstack([vertices, *steps]), tips + [tip for tip in more for _ in MARKS]
        if met is not None:
            stations = Polyline(vertices).stations
            if closed := bool(stations[met] < 2 * max(tip.reach for tip in [tips[0], *tips[-8:]])):
                vertices, tips = np.vstack([vertices[met:], vertices[met]]), [*tips[met:], tips[met]]
                break
    if len(vertices) < 3:
        return None
    noises, reaches, least, density = np.array([(t.noise, t.reach, t.shortest, t.density) for t in tips]).T
    count = float(np.trapezoid(density, Polyline(vertices).stations))
    return Piece(vertices, noises, reaches, float(np.median(least)), count, closed, least_noise)
