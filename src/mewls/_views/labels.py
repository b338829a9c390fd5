"""Labels on a Matplotlib plot that cover neither each other nor the marked points."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.text import Text

from mewls._support.arrays import Floats

# Lengths are in typographic points.
_DISTANCES = np.array([9, 18, 28, 40, 56, 76])  # from a point to its label's nearest edge
_ANGLES = np.radians([30, 150, -30, -150, 0, 180, 90, -90, 60, 120, -60, -120])
_MARK_RADIUS = 4
_PADDING = 1.0
_CROWD = 13  # a point this near to a labelled one belongs to its cluster, which has one label


def add_labels(ax: Any, points: Floats, texts: list[str], marked: Floats, style: dict[str, Any]) -> None:
    """Label `points`, the most important first. A line joins each label to its point."""
    leader = {"arrowstyle": "-", "color": style["color"], "linewidth": 0.5, "shrinkA": 0, "shrinkB": 3}
    placing = {"textcoords": "offset points", "ha": "center", "va": "center"}
    box = {"boxstyle": "square,pad=0.05", "facecolor": "none", "edgecolor": "none"}  # where the line ends
    labels = [
        ax.annotate(text, point, (0, 0), arrowprops=leader, bbox=box, **placing, **style)
        for text, point in zip(texts, points, strict=True)
    ]
    ax.add_artist(_Placer(labels, marked))


class _Placer(Artist):
    """Moves the labels before each draw, since only then are the size and limits of the axes known."""

    zorder = 0

    def __init__(self, labels: list[Any], marked: Floats) -> None:
        super().__init__()
        self.labels, self.marked = labels, marked
        self.set(in_layout=False)

    def draw(self, renderer: Any) -> None:
        ax: Any = self.axes
        scale = renderer.points_to_pixels(1.0)
        marks, corners = ax.transData.transform(self.marked) / scale, ax.bbox.get_points() / scale
        directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
        anchors, centres, halves = np.empty((3, 0, 2))
        for label in self.labels:
            anchor = ax.transData.transform(label.xy) / scale
            label.set_visible(bool(np.all(np.hypot(*(anchors - anchor).T) > _CROWD)))
            if not label.get_visible():
                continue
            half = Text.get_window_extent(label, renderer).size / scale / 2 + _PADDING
            spots = anchor + (directions * (_DISTANCES[:, None, None] + half - _MARK_RADIUS)).reshape(-1, 2)
            is_free = ((spots - half >= corners[0]) & (spots + half <= corners[1])).all(axis=1)
            is_free &= ~(np.abs(spots[:, None] - centres) < half + halves).all(axis=2).any(axis=1)
            covered = (np.abs(spots[:, None] - marks) < half + _MARK_RADIUS).all(axis=2).sum(axis=1)
            label.set_visible(bool(is_free.any()))
            if is_free.any():
                spot = spots[np.where(is_free, covered, np.inf).argmin()]
                label.xyann = tuple(spot - anchor)
                anchors = np.vstack([anchors, anchor])
                centres, halves = np.vstack([centres, spot]), np.vstack([halves, half])
