"""Matplotlib pictures of curves over a sample of their cloud."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mewls._inputs.rows import scramble
from mewls._results.curve import Curve, vertex_places
from mewls._support.arrays import Floats
from mewls._support.atomic import atomic_path
from mewls._support.extras import require
from mewls._views.plots import given_axes, projection_for

_MOST_POINTS = 60_000
_MOST_NAMED = 9
_COLOURS = ("C3", "C0", "C2", "C1", "C4", "C9", "C6", "C5", "C8")
_LEGEND: dict[str, Any] = {"ncols": 3, "frameon": False, "fontsize": 9, "markerscale": 2}
_SIZE, _SIZE_WITH_ELEVATION = (8.5, 7.5), (8.5, 9.5)


def plot_curve(curve: Curve, ax: Any = None) -> Any:
    """Draw `curve` on `ax`, or on a new pyplot figure, and return the axes."""
    points, is_inlier = curve._backdrop, curve._backdrop_inliers
    is_3d = points.shape[1] == 3
    if ax is None:
        figure = require("matplotlib.pyplot", "plot").figure(figsize=_SIZE, layout="constrained")
        ax = figure.add_subplot(projection=projection_for(is_3d))
    (ax,) = given_axes(ax, 1, is_3d)
    _draw_points(ax, points[~is_inlier], "0.72", "other points", len(points))
    _draw_points(ax, points[is_inlier], "#6baed6", "inliers", len(points))
    _draw_curves(ax, [curve], [curve(vertex_places(curve))], points)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), **_LEGEND)
    return ax


def save_plot(
    curves: Sequence[Curve], points: Floats, path: str | PathLike[str], is_projected: bool = False
) -> None:
    """Write a picture of `curves` over `points`: the plan, and for points in space the elevation too.

    Points that were projected from degrees are in metres from their middle.
    """
    is_3d, label = points.shape[1] == 3, "points"
    size = _SIZE_WITH_ELEVATION if is_3d else _SIZE
    figure = require("matplotlib.figure", "plot").Figure(figsize=size, layout="constrained")
    plan, *side = figure.subplots(1 + is_3d, squeeze=False, height_ratios=[3, 2][: 1 + is_3d])[:, 0]
    if len(points) > _MOST_POINTS:
        points, label = points[scramble(np.arange(_MOST_POINTS)) % len(points)], "points (a sample)"
    lines = [curve(vertex_places(curve)) for curve in curves]
    _draw_points(plan, points[:, :2], "0.72", label, len(points))
    _draw_curves(plan, curves, [line[:, :2] for line in lines], points[:, :2])
    figure.legend(loc="outside upper center", **_LEGEND)
    if is_projected:
        plan.set(xlabel="metres east", ylabel="metres north")
    if is_3d:
        _draw_elevation(side[0], lines, points)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix.lower().lstrip("."), dpi=150)


def _draw_elevation(ax: Any, lines: list[Floats], points: Floats) -> None:
    """Seen from the side of the curves' main direction, with heights stretched to fill the panel."""
    points = _without_wild(points)
    plan = np.vstack(lines or [points])[:, :2]
    centre = plan.mean(axis=0)
    east, north = np.linalg.eigh((plan - centre).T @ (plan - centre))[1][:, -1]
    bearing = np.arctan2(east, north) % np.pi
    direction = np.array([np.sin(bearing), np.cos(bearing)])

    def seen(places: Floats) -> Floats:
        return np.column_stack([(places[:, :2] - centre) @ direction, places[:, 2]])

    _draw_points(ax, seen(points), "0.72", "points", len(points))
    for k, line in enumerate(lines):
        ax.plot(*seen(line).T, color=_COLOURS[k % len(_COLOURS)], linewidth=1.0)
    ax.set(xlabel=f"distance towards {np.degrees(bearing):.0f}°, clockwise from the y axis", ylabel="z")
    ax.ticklabel_format(useOffset=False)
    ax.spines[["top", "right"]].set_visible(False)


def _without_wild(points: Floats) -> Floats:
    """A few wild points must not shrink the rest to a dot."""
    low, high = np.quantile(points, [0.01, 0.99], axis=0)
    room = (high - low).max() / 2
    return points[((points >= low - room) & (points <= high + room)).all(axis=1)]


def _draw_points(ax: Any, points: Floats, colour: str, label: str, total: int) -> None:
    if len(points):
        size = float(np.clip(150 / np.sqrt(total), 1, 5))
        ax.plot(
            *points.T, "o", color=colour, markersize=size, markeredgewidth=0, label=label, rasterized=True
        )


def _draw_curves(ax: Any, curves: Sequence[Curve], lines: list[Floats], points: Floats) -> None:
    for k, (curve, line) in enumerate(zip(curves, lines, strict=True)):
        name = f"curve{f' {k + 1}' if len(curves) > 1 else ''}, length {curve.length:.4g}"
        ax.plot(
            *line.T, color=_COLOURS[k % len(_COLOURS)], linewidth=1.2, label=name if k < _MOST_NAMED else None
        )

    shown = np.vstack([_without_wild(points), *lines])
    margin = 0.03 * np.ptp(shown, axis=0).max()
    margins = np.maximum(margin, (8 * margin - np.ptp(shown, axis=0)) / 2)
    for axis, start, stop in zip(
        "xyz", shown.min(axis=0) - margins, shown.max(axis=0) + margins, strict=False
    ):
        ax.set(**{f"{axis}lim": (start, stop), f"{axis}label": axis})
    ax.set_aspect("equal")
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    extent = np.ptp(shown, axis=0) + 2 * margins
    for axis, share in zip("xy", extent / extent.max(), strict=False):
        ax.locator_params(axis=axis, nbins=max(round(5 * share), 2))  # map coordinates are long labels
    if ax.name == "3d":
        ax.locator_params(axis="z", nbins=3)
    else:
        ax.spines[["top", "right"]].set_visible(False)
