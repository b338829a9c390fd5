"""Synthetic clouds with known curves, and how well found curves match them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

T = np.linspace(0, 1, 8001)


@dataclass
class Scene:
    points: np.ndarray
    truths: list
    tolerance: float
    periodic: bool = False


def even(*columns):
    """The curve with these coordinates, at equal steps of arc length."""
    curve = np.column_stack(columns)
    length = np.append(0, np.cumsum(np.linalg.norm(np.diff(curve, axis=0), axis=1)))
    return np.column_stack([np.interp(T * length[-1], length, axis) for axis in curve.T])


def track(offsets, turn=0.6, wiggle=0.0, length=100.0):
    heading = np.exp(1j * (0.4 + turn * T + wiggle * np.sin(2 * np.pi * T)))
    centre = np.cumsum(heading) * length / len(T)
    return [even(z.real, z.imag) for z in (centre + 1j * side * heading for side in offsets)]


def polar(radius, angle):
    return even(radius * np.cos(angle), radius * np.sin(angle))


def polygon(*corners):
    return even(*np.array([*corners, corners[0]], float).T)


def at(curve, places):
    return np.column_stack([np.interp(places, T, axis) for axis in curve.T])


def sample(rng, curve, count, noise, keep=None):
    places = rng.random(count)
    if keep is not None:
        places = places[rng.random(count) < keep(places)]
    return at(curve, places) + rng.normal(0, noise, (len(places), curve.shape[1]))


def scatter(rng, curves, count):
    corners = np.vstack(curves)
    margin = 0.1 * np.ptp(corners, axis=0).max()
    return rng.uniform(corners.min(axis=0) - margin, corners.max(axis=0) + margin, (count, corners.shape[1]))


def bushes(rng, count, **shape):
    sides = track([-8, -5, -3, -2, 2, 3, 5, 8], **shape)
    centres = np.array([sides[rng.integers(8)][rng.integers(6000)] for _ in range(60)])
    return rng.choice(centres, count) + rng.normal(0, 1, (count, 2))


def railway(rng, offsets=(-0.75, 0.75), counts=(6000, 6000), keep=None, **shape):
    rails = track(offsets, **shape)
    parts = [sample(rng, rail, count, 0.015, keep) for rail, count in zip(rails, counts, strict=True)]
    return Scene(rng.permutation(np.vstack([*parts, bushes(rng, 10_000, **shape)])), rails, 0.05)


def cluttered(rng, curves, count, noise, clutter, tolerance=None, periodic=False, keep=None):
    """`count` points on each curve; `clutter` is the share of all points that are spread evenly."""
    points = np.vstack([sample(rng, curve, count, noise, keep) for curve in curves])
    points = np.vstack([points, scatter(rng, curves, round(len(points) * clutter / (1 - clutter)))])
    return Scene(rng.permutation(points), curves, tolerance or 3 * noise, periodic)


def raster(rng, outline, clutter):
    """The pixels of an outline and of speckle, row by row."""
    pixels = np.unique(np.rint(outline), axis=0)
    speckle = np.rint(scatter(rng, [outline], round(len(pixels) * clutter / (1 - clutter))))
    return Scene(np.unique(np.vstack([pixels, speckle]), axis=0), [outline], 1.5, True)


def short_rail(rng):
    long, other = track((-0.75, 0.75))
    short = even(*other[1500:5000].T)
    parts = [sample(rng, long, 3000, 0.015), sample(rng, short, 4000, 0.015), bushes(rng, 20_000)]
    return Scene(np.vstack(parts), [long, short], 0.05)


def wires(rng, count=1):
    x = 80 * T
    spans = [even(x, 0.3 * x + 1.2 * k, 12 + 150 * (np.cosh((x - 40) / 150) - 1)) for k in range(count)]
    ground = rng.uniform([0, -10, 0], [80, 35, 0.1], (10_000, 3))
    trees = rng.choice(rng.uniform([0, -10, 4], [80, 35, 12], (15, 3)), 8000) + rng.normal(0, 1.5, (8000, 3))
    return Scene(np.vstack([*(sample(rng, span, 800, 0.02) for span in spans), ground, trees]), spans, 0.06)


def repeated(rng):
    scene = cluttered(rng, [SINE], 300, 0.03, 0.2)
    scene.points = np.repeat(scene.points, rng.integers(1, 8, len(scene.points)), axis=0)
    return scene


def rounded(rng):
    scene = cluttered(rng, [SINE], 20_000, 0.03, 0.3)
    scene.points = np.round(scene.points / 0.05) * 0.05
    return scene


def widening(rng):
    places = rng.random(3000)
    points = at(SINE, places) + rng.normal(size=(3000, 2)) * (0.005 + 0.08 * places[:, None])
    return Scene(np.vstack([points, scatter(rng, [SINE], 1000)]), [SINE], 0.15)


ANGLE = 2 * np.pi * T
CIRCLE = polar(1, ANGLE)
FLOWER = polar(1 + 0.3 * np.cos(5 * ANGLE), ANGLE)
SPIRAL = polar(0.2 + T, 3 * ANGLE)
S_SHAPE = even(np.sin(1.5 * ANGLE - 1.5 * np.pi), np.sign(T - 0.5) * (np.cos(1.5 * ANGLE - 1.5 * np.pi) - 1))
HAIRPIN = even(*np.vstack([[-10, -1], polar(1, np.pi * (T - 0.5)), [-10, 1]]).T)
SINE = even(10 * T, np.sin(2 * ANGLE))
EIGHT = even(np.sin(ANGLE), np.sin(2 * ANGLE) / 2)
HELIX = even(np.cos(3 * ANGLE), np.sin(3 * ANGLE), 3 * T)
SQUARE = polygon((0, 0), (1, 0), (1, 1), (0, 1))
STAR = polygon(*[(r * np.cos(k * np.pi / 5), r * np.sin(k * np.pi / 5)) for k, r in enumerate([1, 0.5] * 5)])

# Scenes for extract_curves.
SEVERAL = {
    "s-bend": lambda rng: railway(rng, turn=0.0, wiggle=0.8),
    "unequal rails": lambda rng: railway(rng, counts=(12_000, 1200)),
    "short rail": short_rail,
    "falling density": lambda rng: railway(rng, counts=(60_000,) * 2, keep=lambda u: 1 / (1 + 9 * u) ** 2),
    "four rails": lambda rng: railway(rng, (-3, -1.5, 1.5, 3), (5000,) * 4),
    "occlusion": lambda rng: railway(rng, turn=3.0, keep=lambda u: np.abs(u - 0.4) > 0.04),
    "dashes": lambda rng: cluttered(
        rng, track((-3.5, 0, 3.5), length=99), 6000, 0.03, 0.5, keep=lambda u: u * 99 % 12 < 3
    ),
    "close pair": lambda rng: cluttered(rng, track((-0.06, 0.06), turn=2), 8000, 0.015, 0.3),
    "sparse pair": lambda rng: cluttered(rng, track((-0.75, 0.75)), 200, 0.02, 0.5, 0.15),
    "crossing": lambda rng: cluttered(rng, [SINE, even(12 * T - 1, 0.5 * T - 0.4)], 2000, 0.01, 0.4),
    "shallow crossing": lambda rng: cluttered(
        rng, [even(T, 0.08 * k * (T - 0.5)) for k in (-1, 1)], 3000, 1e-3, 0.3
    ),
    "rings": lambda rng: cluttered(rng, [CIRCLE, 1.2 * CIRCLE, 0.5 * CIRCLE + 2], 1000, 0.01, 0.3),
    "wire": wires,
    "faint": lambda rng: cluttered(rng, [SINE], 1500, 0.02, 0.9),
}

# Scenes for fit_curve.
SINGLE = {
    "hairpin": lambda rng: cluttered(rng, [HAIRPIN], 1000, 0.05, 0.3),
    "s": lambda rng: cluttered(rng, [S_SHAPE], 600, 0.03, 0.3),
    "spiral": lambda rng: cluttered(rng, [SPIRAL], 2000, 0.015, 0.3),
    "sparse spiral": lambda rng: cluttered(rng, [SPIRAL], 200, 0.01, 0.0, 0.05),
    "sparse sine": lambda rng: cluttered(rng, [SINE], 100, 0.05, 0.2, 0.25),
    "sparse s": lambda rng: cluttered(rng, [S_SHAPE], 100, 0.03, 0.0, 0.15),
    "thick s": lambda rng: cluttered(rng, [S_SHAPE], 3000, 0.2, 0.0, 0.3),
    "thick sine": lambda rng: cluttered(rng, [SINE], 2000, 0.15, 0.2, 0.3),
    "exact": lambda rng: cluttered(rng, [SPIRAL], 3000, 0.0, 0.0, 2e-3),
    "exact in clutter": lambda rng: cluttered(rng, [SINE], 500, 0.0, 0.5, 0.01),
    "few exact": lambda rng: Scene(rng.permutation(at(S_SHAPE, np.linspace(0, 1, 25))), [S_SHAPE], 0.05),
    "helix": lambda rng: cluttered(rng, [HELIX], 1000, 0.03, 0.4),
    "corner": lambda rng: cluttered(rng, [even(T, np.abs(T - 0.5))], 1500, 0.003, 0.3),
    "duplicates": repeated,
    "rounded": rounded,
    "widening": widening,
    "heavy tails": lambda rng: Scene(
        at(S_SHAPE, rng.random(3000)) + 0.02 * rng.standard_t(2, (3000, 2)), [S_SHAPE], 0.08
    ),
    "dashed ring": lambda rng: cluttered(
        rng, [CIRCLE], 3000, 0.005, 0.3, 0.03, True, lambda u: u * 20 % 1 < 0.5
    ),
    "flower": lambda rng: cluttered(rng, [FLOWER], 1500, 0.015, 0.3, periodic=True),
    "sparse circle": lambda rng: cluttered(rng, [CIRCLE], 80, 0.03, 0.3, periodic=True),
    "raster outline": lambda rng: raster(rng, 120 * FLOWER, 0.3),
    "square": lambda rng: cluttered(rng, [SQUARE], 2000, 0.005, 0.3, periodic=True),
    "star": lambda rng: cluttered(rng, [STAR], 2000, 0.007, 0.3, periodic=True),
    "eight": lambda rng: cluttered(rng, [EIGHT], 1500, 0.01, 0.3, periodic=True),
}

CLUTTER = {
    "even": lambda rng: rng.random((5000, 2)),
    "few": lambda rng: rng.random((300, 2)),
    "blob": lambda rng: rng.normal(size=(2000, 2)) * [3, 1],
    "bushes": lambda rng: bushes(rng, 10_000),
    "grid": lambda rng: np.indices((40, 30)).reshape(2, -1).T.astype(float),
    "ground and trees": lambda rng: wires(rng, 0).points,
}


def is_near(points, line, tolerance):
    tree = KDTree(line, balanced_tree=False, compact_nodes=False)
    return tree.query(points, distance_upper_bound=tolerance)[0] < tolerance


def match(truth, curve, tolerance):
    """The share of `truth` within `tolerance` of `curve`, and the share of `curve` that is farther."""
    fine = np.linspace(0, 1, 40_001)
    covered = is_near(truth[::4], curve(fine), tolerance)
    on_truth = is_near(curve(T[::4]), at(truth, fine), tolerance)
    return covered.mean(), 1 - on_truth.mean()


def worst_match(scene, curves):
    """Over the true curves: the least share covered by one found curve, and that curve's most stray."""
    best = [
        max((match(truth, curve, scene.tolerance) for curve in curves), default=(0.0, 1.0))
        for truth in scene.truths
    ]
    return min(covered for covered, _ in best), max(stray for _, stray in best)
