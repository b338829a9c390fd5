"""Matplotlib pictures of a surface: shaded relief, with the flagged points on it."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mewls._inputs.status import Status
from mewls._results.surface import Surface
from mewls._support.arrays import Floats, Mask
from mewls._support.atomic import atomic_path
from mewls._support.extras import require
from mewls._views.plots import given_axes

PIXELS = 700  # along the longer side
MOST_MARKERS = 20_000  # of each kind
SIZE = 8.5, 7.5
LONGEST_TRUE_SHAPE = 8.0  # a survey that is longer than this, for its width, is stretched to fill the axes
STEEP = 0.9  # the quantile of the slopes that is shaded as a slope of 45 degrees


def plot_surface(surface: Surface, ax: Any = None, names: Sequence[str] = "xyz") -> Any:
    """Draw `surface` on `ax`, or on a new pyplot figure, and return the axes."""
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").figure(figsize=SIZE, layout="constrained").add_subplot()
    (ax,) = given_axes(ax, 1, False)
    model = surface._model
    low, high = model.lattice.low, model.lattice.high
    lengths = (high - low) / model.metric
    counts = np.maximum(PIXELS * lengths / lengths.max(), PIXELS / LONGEST_TRUE_SHAPE).astype(int)
    x, y = (
        low[axis] + (np.arange(counts[axis]) + 0.5) * (high - low)[axis] / counts[axis] for axis in (0, 1)
    )
    z = surface._coverage.grid(x, y, None)

    is_compact = lengths.max() < LONGEST_TRUE_SHAPE * lengths.min()
    aspect = model.metric[0] / model.metric[1] if is_compact else "auto"
    placing = {"origin": "lower", "extent": (low[0], high[0], low[1], high[1]), "aspect": aspect}
    image = ax.imshow(z, cmap="viridis", **placing)
    ax.imshow(_shading(z), **placing)
    ax.figure.colorbar(image, ax=ax, label=names[2], shrink=0.8)
    is_suspect = surface._codes == Status.SUSPECT
    size = float(np.clip(6000 / (1 + np.sum(is_suspect | surface.outliers)), 2, 22))
    _mark(ax, surface, is_suspect, "suspect", "#ffb000", size)
    _mark(ax, surface, surface.outliers, "flagged", "#e6001f", size)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=names[0], ylabel=names[1])
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    ax.locator_params(nbins=6)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=9, markerscale=1.5)
    return ax


def save_plot(surface: Surface, path: str | PathLike[str], names: Sequence[str]) -> None:
    """Write the picture of `surface`, whose axes have these `names`."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=SIZE, layout="constrained")
    plot_surface(surface, figure.add_subplot(), [name.replace("$", r"\$") for name in names])
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=130)


def _shading(z: Floats) -> Floats:
    """A transparent layer that lights the slopes facing north-west, and darkens those facing away."""
    northward, eastward = np.gradient(z)
    slopes = np.hypot(northward, eastward)
    steep = np.nanquantile(slopes, STEEP) if np.isfinite(slopes).any() else 0.0
    steep = max(
        steep, 1e-9 * np.nanmax(np.abs(z), initial=1e-300)
    )  # or a level surface would show its rounding
    light = np.nan_to_num((eastward - northward) / np.sqrt(2) / np.hypot(steep, slopes))
    layer = np.zeros((*z.shape, 4))
    layer[light > 0, :3] = 1.0
    layer[..., 3] = np.abs(light) * np.where(light > 0, 0.35, 0.6)
    return layer


def _mark(ax: Any, surface: Surface, is_chosen: Mask, word: str, colour: str, size: float) -> None:
    positions = surface._positions_of(is_chosen)
    shown = positions[:: 1 + len(positions) // MOST_MARKERS]
    label = f"{len(positions):,} {word}" + (" (a sample is shown)" if len(shown) < len(positions) else "")
    ax.scatter(*shown.T, s=size, color=colour, linewidths=0, label=label, rasterized=len(shown) > 2000)
