"""Following a ridge from a seed, one window at a time.

The window grows while a circle fits the ridge and shrinks where it does not, down to the least that holds
enough evidence. `x` is the distance ahead of the tip, in bandwidths.
"""

from dataclasses import replace

import numpy as np

from mewls._curves import ridge
from mewls._curves.cloud import Cloud
from mewls._curves.piece import MIN_POINTS, Piece
from mewls._curves.polyline import TINY, Polyline, squares
from mewls._curves.seeds import Seed
from mewls._curves.window import SHARPEST_TURN, STEP_VERTICES, Tip, Window
from mewls._support.arrays import Floats

_FAINTEST = 0.7  # the least contrast that is followed
_EM_ROUNDS, _EM_ROUNDS_IN_HOLE, _EM_ROUNDS_AT_SEED = 3, 2, 4  # few, since each window starts from the last

# A step. Its window is halved until the fit is good.
_NEARLY_SHORTEST = 1.2  # times the least bandwidth; halving would then change little
_END_RATE, _MIN_RATE = 0.7, 0.4  # shares of the usual rate of points: expected ahead, and required there
_GOOD_FRONT = 0.7  # the `x` to which a good fit's ridge must reach
_GROW_MISFIT, _SHRINK_MISFIT, _MAX_MISFIT = 2.5, 3.5, 5  # the next window grows or shrinks; this is halved
_GROWTH, _SHRINKAGE = 1.4, 0.8  # of the bandwidth in one step
_NOISE_GROWTH = 1.3  # a fit whose noise grows more in one step has taken in something else
_EVIDENCE_WEIGHT = 2  # of the points ahead, against the prior cost of the turn to them
_MIN_LEVER = 0.3  # the least `x` from which a shift is scaled up to the window's front
_ADVANCE, _SHORT_ADVANCE = 0.5, 0.35  # in `x`, so that points ahead still anchor the new tip
_MIN_ADVANCE = 0.02  # a ridge that reaches no farther in `x` has ended
_MEMORY = 2  # the weight of the past against the last step, in running means
_MAX_ANGLE, _CHORD_FACTOR = 1.0, 12  # a bandwidth turns a radian at most, and its chords stay on the ridge

# A step over a hole.
_HOLE_BANDWIDTHS = (2, 4)  # the windows tried, over the shortest
_HOLE_WINDOW_ANGLE, _HOLE_ANGLE = 2.5, 0.8  # radians that the window, and the hole itself, may turn
_HOLE_RATE, _RATE_AFTER_HOLE = 0.35, 0.8  # shares of the usual rate: a hole suggests that points thin out
_PAST_TIP, _HOLE_FRONT = 0.1, 0.2  # the `x` from which points are new, and to which they must reach
_HOLE_LOG_RATIO, _HOLE_POINTS = 4, 2.5  # nats and summed weight that must lie beyond it

# The end of a trace.
_MAX_STEPS = 50_000  # a bound on the cost
_NOISE_STEPS, _MAX_WIDENING = 30, 4  # within so many steps, noise that grows so much is clutter
_RESOLVED = 1.5  # unless it is within this factor of the least that can be resolved
_RECENT_STEPS, _CIRCLING = 8, 0.2  # a median curvature times noise above this is a circle inside a clump
_MEETING_BEHIND = 12  # standard deviations of trail that are too recent to be met again
_MEETING_WIDTH, _MEETING_COSINE = 2.5, 0.95  # so near and so parallel, the tip is on the trail, not across it
_LOOP_BANDWIDTHS, _LOOP_VERTICES = 2, 8  # a loop meets its start within so many, taken from its last vertices

# Its start.
_FIRST_NOISE, _MAX_FIRST_NOISE = 1.3, 5  # over the seed's: wide enough to find the ridge, and no longer on it
_CENTRINGS = 4  # moves to the middle of the window's points, since a seed may lie at an end or off the ridge
_MIN_SPREAD = 0.1  # of those points in `x`, which bounds their density


def _step(cloud: Cloud, tip: Tip) -> tuple[Floats, Tip] | None:
    """New vertices and the next tip, or None where the ridge seems to end."""
    while True:
        is_shortest = tip.bandwidth <= _NEARLY_SHORTEST * tip.min_bandwidth
        window = Window(cloud, tip)
        widest = SHARPEST_TURN * tip.bandwidth if is_shortest else ridge.OUTSIDE * tip.noise
        cubic = window.fit(window.best_turn(widest), _EM_ROUNDS)
        expected = tip.density * window.rate
        front, log_ratio = ridge.best_end(window.x, np.log1p(cubic.odds), _END_RATE * expected)
        is_thin = cubic.noise < _NOISE_GROWTH * tip.noise
        is_good = is_thin and front > _GOOD_FRONT and cubic.misfit < _MAX_MISFIT
        if is_shortest or (is_good and cubic.weights[window.x > 0].sum() > _MIN_RATE * expected):
            break
        tip = replace(tip, bandwidth=max(tip.bandwidth / 2, tip.min_bandwidth))
    turn = front ** np.arange(4) @ cubic.coef / max(front, _MIN_LEVER) ** 2
    if _EVIDENCE_WEIGHT * log_ratio <= window.cost(turn) or front < _MIN_ADVANCE:
        return None
    vertices, moved = window.advance(cubic.coef, min(front, _SHORT_ADVANCE if is_shortest else _ADVANCE))
    seen = cubic.weights[window.x < front].sum() / ((1 + front) * window.rate)
    missed = float(np.linalg.norm(cubic.coef.sum(axis=0))) / tip.bandwidth**2
    moved = replace(
        moved,
        noise=cubic.noise,
        density=(_MEMORY * tip.density + seen) / (_MEMORY + 1),
        contrast=cubic.contrast,
        bend_error=(_MEMORY * tip.bend_error + missed) / (_MEMORY + 1),
    )
    return vertices, replace(moved, bandwidth=_next_bandwidth(moved, cubic.misfit, is_good))


def _next_bandwidth(tip: Tip, misfit: float, is_good: bool) -> float:
    bandwidth, curvature = tip.bandwidth, tip.curvature
    if is_good and misfit < _GROW_MISFIT:
        bandwidth *= _GROWTH
    elif misfit > _SHRINK_MISFIT:
        bandwidth *= _SHRINKAGE
    if curvature:
        angle = min(_MAX_ANGLE, _CHORD_FACTOR * np.sqrt(tip.noise * curvature))
        bandwidth = min(bandwidth, angle / (curvature + TINY))
    return max(bandwidth, tip.min_bandwidth)


def _step_over_hole(cloud: Cloud, tip: Tip) -> tuple[Floats, Tip] | None:
    """A step over a hole that chance may have left, to points straight ahead."""
    for factor in _HOLE_BANDWIDTHS:
        bandwidth = factor * tip.min_bandwidth
        if tip.curvature * bandwidth > _HOLE_WINDOW_ANGLE:
            break
        window = Window(cloud, replace(tip, bandwidth=bandwidth))
        cubic = window.fit(window.best_turn(ridge.CORE * tip.noise), _EM_ROUNDS_IN_HOLE)
        expected = _HOLE_RATE * tip.density * window.rate
        front, log_ratio = ridge.best_end(window.x, np.log1p(cubic.odds), expected)
        is_new = window.x > _PAST_TIP
        first = window.x[is_new & (cubic.weights > 0.5)].min(initial=front)
        is_found = log_ratio > _HOLE_LOG_RATIO and cubic.weights[is_new].sum() > _HOLE_POINTS
        is_ahead = front > _HOLE_FRONT and tip.curvature * bandwidth * first < _HOLE_ANGLE
        if is_found and is_ahead and cubic.noise < _NOISE_GROWTH * tip.noise:
            vertices, moved = window.advance(cubic.coef, max(first, front / 2))
            density = _RATE_AFTER_HOLE * tip.density
            return vertices, replace(moved, bandwidth=moved.min_bandwidth, density=density)
    return None


def _follow(cloud: Cloud, tip: Tip, before: Floats) -> tuple[list[Floats], list[Tip], int | None]:
    """The steps from `tip` to the ridge's end, or until they run onto the trace that began with `before`.

    The last value is the vertex of that trace which they ran onto.
    """
    steps: list[Floats] = []
    tips: list[Tip] = []
    trail, first = before, tip
    for _ in range(min(2 * len(cloud), _MAX_STEPS)):
        step = _step(cloud, tip) or _step_over_hole(cloud, tip)
        if step is None or step[1].contrast < _FAINTEST:
            break
        vertices, tip = step
        thinnest = min(tip.noise for tip in [first, *tips[-_NOISE_STEPS:]])
        if tip.noise > _MAX_WIDENING * thinnest and tip.noise > _RESOLVED * tip.resolution / tip.density:
            break  # it is dissolving into clutter
        bends = [tip.curvature * tip.noise for tip in tips[-_RECENT_STEPS:]]
        if len(tips) > _RECENT_STEPS and np.median(bends) > _CIRCLING:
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
    lengths = np.sqrt(squares(sides)) + TINY
    share = np.clip(np.einsum("ij,ij->i", offsets, sides) / lengths**2, 0, 1)
    gaps = squares(offsets - share[:, None] * sides)
    is_earlier = np.cumsum(lengths[::-1])[::-1] - lengths > _MEETING_BEHIND * tip.noise
    is_parallel = np.abs(sides @ tip.tangent) > _MEETING_COSINE * lengths
    met = is_earlier & is_parallel & (gaps < (_MEETING_WIDTH * tip.noise) ** 2)
    return int(np.where(met, gaps, np.inf).argmin()) + 1 if met.any() else None


def trace(cloud: Cloud, seed: Seed, min_noise: float = 0.0) -> Piece | None:
    """The ridge through `seed`, followed both ways."""
    place, noise = cloud.points[seed.index], _FIRST_NOISE * seed.noise
    tip = Tip(place, seed.tangent, seed.bend, noise, seed.density, seed.resolution, seed.bandwidth)
    tip = replace(tip, min_noise=min_noise)
    for _ in range(_CENTRINGS):
        window = Window(cloud, tip)
        cubic = window.fit(np.zeros(len(place)), _EM_ROUNDS_AT_SEED)
        weights = cubic.weights
        if weights.sum() < MIN_POINTS or cubic.noise > _MAX_FIRST_NOISE * seed.noise:
            return None
        middle = weights @ window.x / weights.sum()
        # Half the length of an even stretch with the same variance.
        spread = np.sqrt(3 * (weights @ (window.x - middle) ** 2) / weights.sum())
        density = weights.sum() / (2 * max(spread, _MIN_SPREAD) * window.rate)
        tip = window.advance(cubic.coef, middle)[1]
        tip = replace(tip, noise=cubic.noise, contrast=cubic.contrast, density=density)
    if tip.contrast < _FAINTEST:
        return None
    tip = replace(tip, bandwidth=max(tip.bandwidth, tip.min_bandwidth))

    vertices, tips = tip.place[None], [tip]
    closed = False
    for start in (tip, replace(tip, tangent=-tip.tangent)):
        vertices, tips = vertices[::-1], tips[::-1]
        steps, more, met = _follow(cloud, start, vertices)
        vertices, tips = np.vstack([vertices, *steps]), tips + [tip for tip in more for _ in STEP_VERTICES]
        if met is not None:
            widest = max(tip.bandwidth for tip in [tips[0], *tips[-_LOOP_VERTICES:]])
            if closed := bool(Polyline(vertices).stations[met] < _LOOP_BANDWIDTHS * widest):
                vertices, tips = np.vstack([vertices[met:], vertices[met]]), [*tips[met:], tips[met]]
                break
    if len(vertices) < 3:
        return None
    columns = np.array([(tip.noise, tip.bandwidth, tip.min_bandwidth, tip.density) for tip in tips]).T
    noises, bandwidths, least, density = columns
    count = float(np.trapezoid(density, Polyline(vertices).stations))
    return Piece(vertices, noises, bandwidths, float(np.median(least)), count, closed, min_noise)
