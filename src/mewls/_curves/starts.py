"""Rough lines that do not come from tracing: a spanning tree's longest path, or the caller's own."""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from mewls._curves.cloud import SAMPLE, Cloud
from mewls._curves.piece import MIN_START_BANDWIDTH, Piece
from mewls._curves.polyline import Polyline, squares
from mewls._support.arrays import Floats

_TREE_POINTS = 400  # the tree is built from all their distances, at a quadratic cost
_PRUNED_FROM = 30  # points; among fewer, an isolated point or a long edge may well be the curve's
_ISOLATION_K, _ISOLATION_RATIO = 5, 3  # an outlier's k-th neighbour is so many times farther than usual
_MIN_EDGE = 1e-6  # SciPy reads a tiny entry as no edge
_LONG_EDGE, _SHORT_CUT = 20, 3  # in median edges: one that leaves the curve, and one that stays in its band

# A path is smoothed by a Gaussian kernel, whose width is in vertices.
_SMOOTHING_PER_POINT = 3  # for each point left beside a vertex, which shows how thick the band is
_MIN_SMOOTHING, _MAX_SMOOTHING = 0.5, 4.0  # less would do nothing, and more would cut bends
_LOOP_PARTS = 50  # points sorted by angle are smoothed over one such part of the loop
_MIN_SMOOTHED = 8  # vertices; a path of no more would shrink
_BANDWIDTH = 2.5  # in widths of that kernel
_MAX_CORNERS, _LOOP_VERTICES = 12, 100  # so few points turn too sharply as a polygon, and are interpolated

# A start's noise.
_NOISE_QUANTILE, _NOISE_FACTOR = 0.35, 2.5  # a low quantile of distance resists clutter; 2.2 would be normal
_MIN_NOISE, _MIN_SPACINGS = 0.25, 30  # in point spacings, of which a line is taken to have so many at least

# A chain follows a guide if it is the nearest, and the guide's samples advance steadily along it.
_GUIDE_SAMPLES = 200
_NEAREST_RATIO, _NEAREST_WIDTHS = 2, 2  # its distance, in those of the nearest chains and standard deviations
_ONE_WAY, _COVERED = 0.9, 0.7  # the net advance, over all movement and over the guide's length
_MAX_JUMP = 0.1  # of the guide's length; a longer step has skipped to another part of the chain


def spanning_starts(cloud: Cloud, closed: bool) -> Iterator[Piece]:
    """Lines through a sample, for a cloud that holds one curve and little else.

    The first is the longest path through the minimum spanning tree. In a thick band that zigzags,
    so the second takes short cuts, or for a loop goes by the angle about the centre.
    """
    points = cloud.points[:_TREE_POINTS]
    if len(points) > _PRUNED_FROM:
        spacing = KDTree(points).query(points, [_ISOLATION_K])[0][:, 0]
        points = points[spacing < _ISOLATION_RATIO * np.median(spacing)]
    distances = cdist(points, points)
    distances = distances / np.median(distances) + _MIN_EDGE
    tree = minimum_spanning_tree(distances).toarray()
    usual = np.median(tree[tree > 0])
    if len(points) > _PRUNED_FROM:
        tree[tree > _LONG_EDGE * usual] = 0
    path = _longest_path(tree)
    smoothing = min(_SMOOTHING_PER_POINT * (len(points) / len(path) - 1), _MAX_SMOOTHING)
    yield _smoothed(cloud, points[path], smoothing, closed)
    if closed:
        centred = points - points.mean(axis=0)
        plane = centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
        yield _smoothed(cloud, points[np.argsort(np.arctan2(*plane.T))], len(points) / _LOOP_PARTS, closed)
    elif smoothing > _MIN_SMOOTHING:
        path = _longest_path(np.where(distances < _SHORT_CUT * usual, distances, tree))
        yield _smoothed(cloud, points[path], 1.0, closed)


def _longest_path(graph: Floats) -> list[int]:
    """The shortest way between the two farthest nodes of the graph's largest part."""
    labels = connected_components(graph, directed=False)[1]
    path = [int(np.argmax(labels == np.bincount(labels).argmax()))]
    for _ in range(2):
        lengths, previous = dijkstra(graph, False, path[0], return_predecessors=True)
        path = [int(np.where(np.isfinite(lengths), lengths, -1).argmax())]
    while previous[path[-1]] >= 0:
        path.append(int(previous[path[-1]]))
    return path


def _smoothed(cloud: Cloud, vertices: Floats, smoothing: float, closed: bool) -> Piece:
    if smoothing > _MIN_SMOOTHING and len(vertices) > _MIN_SMOOTHED:
        vertices = gaussian_filter1d(vertices, smoothing, axis=0, mode="wrap" if closed else "nearest")
    bandwidth = _BANDWIDTH * max(smoothing, 1) * Polyline(vertices).length / len(vertices)
    if closed and 3 <= len(vertices) <= _MAX_CORNERS:
        loop = np.vstack([vertices, vertices[0]])
        at = np.linspace(0, len(vertices), _LOOP_VERTICES, endpoint=False)
        vertices = CubicSpline(np.arange(len(loop)), loop, bc_type="periodic")(at)
    return from_line(cloud, vertices, closed, bandwidth)


def from_line(cloud: Cloud, vertices: Floats, closed: bool, bandwidth: float) -> Piece:
    """A start along `vertices`, as wide as the bulk of the points is far from it."""
    line = Polyline(np.vstack([vertices, vertices[: int(closed)]]))
    distances = np.sqrt(squares(line.project(cloud.points[:SAMPLE], closed)[1]))
    noise = max(
        _NOISE_FACTOR * np.quantile(distances, _NOISE_QUANTILE),
        _MIN_NOISE * line.length / max(len(cloud), _MIN_SPACINGS),
    )
    return Piece.even(line.vertices, noise, max(bandwidth, MIN_START_BANDWIDTH * noise), len(cloud), closed)


def along_guide(chains: list[Piece], guide: Polyline, closed: bool) -> Piece | None:
    """The chain that runs beside all of `guide`, in its direction, with no other nearer; if there is one."""
    if not chains:
        return None
    samples = guide.at(np.linspace(0, guide.length, _GUIDE_SAMPLES))
    feet = [chain.line.project(samples, chain.closed)[0] for chain in chains]
    distances = np.sqrt(
        [squares(chain.line.at(at) - samples) for chain, at in zip(chains, feet, strict=True)]
    )
    best = int(distances.mean(axis=1).argmin())
    chain, steps = chains[best], np.diff(feet[best])
    if chain.closed:
        steps = (steps + chain.line.length / 2) % chain.line.length - chain.line.length / 2
    allowed = _NEAREST_RATIO * distances.min(axis=0).mean() + _NEAREST_WIDTHS * chain.typical_noise
    is_steady = abs(steps.sum()) > max(_ONE_WAY * np.abs(steps).sum(), _COVERED * guide.length)
    follows = distances[best].mean() < allowed and np.abs(steps).max() < _MAX_JUMP * guide.length
    if not (follows and is_steady) or (closed and not chain.closed):
        return None
    return chain if steps.sum() > 0 else chain.reversed()
