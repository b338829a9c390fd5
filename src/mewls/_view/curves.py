"""Matplotlib pictures of curves over a sample of their cloud."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mewls._core.arrays import Floats
from mewls._core.rows import scramble
from mewls._curves.result import Curve, vertex_places
from mewls._extras import require
from mewls._io.atomic import atomic_path
from mewls._view.plots import given_axes, projection_for

_MOST_POINTS = 60_000
_MOST_NAMED = 9
_COLOURS = ("C3", "C0", "C2", "C1", "C4", "C9", "C6", "C5", "C8")
_SIZE = (8.5, 7.5)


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
    _draw_curves(ax, [curve], points)
    return ax


def save_plot(curves: Sequence[Curve], points: Floats, path: str | PathLike[str]) -> None:
    """Write a picture of `curves` over `points`, in the format that the ending of `path` names."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=_SIZE, layout="constrained")
    ax = figure.add_subplot(projection=projection_for(points.shape[1] == 3))
    label = "points"
    if len(points) > _MOST_POINTS:
        points, label = points[scramble(np.arange(_MOST_POINTS)) % len(points)], "points (a sample)"
    _draw_points(ax, points, "0.72", label, len(points))
    _draw_curves(ax, curves, points)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix.lower().lstrip("."), dpi=150)


def _draw_points(ax: Any, points: Floats, colour: str, label: str, total: int) -> None:
    if len(points):
        size = float(np.clip(150 / np.sqrt(total), 1, 5))
        ax.plot(
            *points.T, "o", color=colour, markersize=size, markeredgewidth=0, label=label, rasterized=True
        )


def _draw_curves(ax: Any, curves: Sequence[Curve], points: Floats) -> None:
    lines = [curve(vertex_places(curve)) for curve in curves]
    for k, (curve, line) in enumerate(zip(curves, lines, strict=True)):
        name = f"curve{f' {k + 1}' if len(curves) > 1 else ''}, length {curve.length:.4g}"
        ax.plot(
            *line.T, color=_COLOURS[k % len(_COLOURS)], linewidth=1.2, label=name if k < _MOST_NAMED else None
        )

    # A few wild points must not shrink the rest to a dot.
    low, high = np.quantile(points, [0.01, 0.99], axis=0)
    room = (high - low).max() / 2
    shown = np.vstack([points[((points >= low - room) & (points <= high + room)).all(axis=1)], *lines])
    margin = 0.03 * np.ptp(shown, axis=0).max()
    margins = np.maximum(margin, (8 * margin - np.ptp(shown, axis=0)) / 2)
    for axis, start, stop in zip(
        "xyz", shown.min(axis=0) - margins, shown.max(axis=0) + margins, strict=False
    ):
        ax.set(**{f"{axis}lim": (start, stop), f"{axis}label": axis})
    ax.set_aspect("equal")
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    ax.locator_params(nbins=5)
    if ax.name == "3d":
        ax.locator_params(axis="z", nbins=3)
    else:
        ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=9, markerscale=2)
