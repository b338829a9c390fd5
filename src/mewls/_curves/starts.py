"""Rough lines that do not come from tracing: a spanning tree's longest path, or the caller's own."""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from mewls._curves.cloud import Cloud
from mewls._curves.piece import Piece
from mewls._curves.polyline import Polyline, squares
from mewls._support.arrays import Floats

_TREE_POINTS = 400


def spanning_starts(cloud: Cloud, closed: bool) -> Iterator[Piece]:
    """Lines through a sample, for a cloud that holds one curve and little else.

    The first is the longest path through the minimum spanning tree. In a thick band that zigzags,
    so the second takes short cuts, or for a loop goes by the angle about the centre.
    """
    points = cloud.points[:_TREE_POINTS]
    if len(points) > 30:
        room = KDTree(points).query(points, [5])[0][:, 0]
        points = points[room < 3 * np.median(room)]
    distances = cdist(points, points)
    distances = distances / np.median(distances) + 1e-6  # SciPy reads a tiny entry as no edge
    tree = minimum_spanning_tree(distances).toarray()
    usual = np.median(tree[tree > 0])
    if len(points) > 30:
        tree[tree > 20 * usual] = 0
    path = _longest_path(tree)
    smoothing = min(3 * (len(points) / len(path) - 1), 4.0)
    yield _smoothed(cloud, points[path], smoothing, closed)
    if closed:
        centred = points - points.mean(axis=0)
        plane = centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
        yield _smoothed(cloud, points[np.argsort(np.arctan2(*plane.T))], len(points) / 50, closed)
    elif smoothing > 0.5:
        yield _smoothed(
            cloud, points[_longest_path(np.where(distances < 3 * usual, distances, tree))], 1.0, closed
        )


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
    if smoothing > 0.5 and len(vertices) > 8:
        vertices = gaussian_filter1d(vertices, smoothing, axis=0, mode="wrap" if closed else "nearest")
    reach = 2.5 * max(smoothing, 1) * Polyline(vertices).length / len(vertices)
    if (
        closed and 3 <= len(vertices) <= 12
    ):  # so few points turn too sharply for a spline to start from their polygon
        loop = np.vstack([vertices, vertices[0]])
        at = np.linspace(0, len(vertices), 100, endpoint=False)
        vertices = CubicSpline(np.arange(len(loop)), loop, bc_type="periodic")(at)
    return from_line(cloud, vertices, closed, reach)


def from_line(cloud: Cloud, vertices: Floats, closed: bool, reach: float) -> Piece:
    """A start along `vertices`, as wide as the bulk of the points is far from it."""
    line = Polyline(np.vstack([vertices, vertices[: int(closed)]]))
    distances = np.sqrt(squares(line.project(cloud.points[:5000], closed)[1]))
    noise = max(2.5 * np.quantile(distances, 0.35), 0.25 * line.length / max(len(cloud), 30))
    return Piece.even(line.vertices, noise, max(reach, 6 * noise), len(cloud), closed)


def along_guide(chains: list[Piece], guide: Polyline, closed: bool) -> Piece | None:
    """The chain that runs beside all of `guide`, in its direction, with no other nearer; if there is one."""
    if not chains:
        return None
    marks = guide.at(np.linspace(0, guide.length, 200))
    feet = [chain.line.project(marks, chain.closed)[0] for chain in chains]
    distances = np.sqrt([squares(chain.line.at(at) - marks) for chain, at in zip(chains, feet, strict=True)])
    best = int(distances.mean(axis=1).argmin())
    chain, steps = chains[best], np.diff(feet[best])
    if chain.closed:
        steps = (steps + chain.line.length / 2) % chain.line.length - chain.line.length / 2
    is_nearest = distances[best].mean() < 2 * distances.min(axis=0).mean() + 2 * chain.typical_noise
    is_steady = abs(steps.sum()) > max(0.9 * np.abs(steps).sum(), 0.7 * guide.length)
    if not (is_nearest and is_steady and np.abs(steps).max() < 0.1 * guide.length) or (
        closed and not chain.closed
    ):
        return None
    return chain if steps.sum() > 0 else chain.reversed()
