"""The Matplotlib artists of a fit: points coloured by weight, circled outliers, the curve and its band."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist, allow_rasterization
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patheffects import withStroke

from mewls._inputs.status import Codes
from mewls._splines.model import Model
from mewls._support.arrays import Floats, Ints
from mewls._views import scene, tracing
from mewls._views.labels import add_labels

MOST_MARKERS = 20_000
_MOST_NUMBERED = 20
_MOST_SCORED = 3
_MOST_AVOIDED = 500  # outliers that labels keep clear of
_MOST_CIRCLED = 60
_BOLD_SPANS = 300  # with more in view, a bold line would hide the points
_SIGMA = "\N{GREEK SMALL LETTER SIGMA}"

_COLOURS = LinearSegmentedColormap.from_list("mewls", scene.WEIGHT_COLOURS)
_SHADES = Normalize(scene.FAINTEST, 0)


def weight_bar(axes: list[Any]) -> None:
    """The colour scale of the published method's weights, beside `axes`."""
    mappable = ScalarMappable(Normalize(scene.FAINTEST, 0), _COLOURS)
    bar = axes[0].figure.colorbar(mappable, ax=axes, pad=0.015, aspect=35, shrink=0.8)
    bar.set_ticks([scene.FAINTEST, -2, -1, 0], labels=["ignored", "1%", "10%", "full"])
    bar.set_label("weight of a reading in the fit", labelpad=-14)
    bar.outline.set_visible(False)


def draw_points(ax: Any, points: Floats, shade: Floats) -> None:
    """`points`, `(m, 2)` or `(m, 3)`, coloured by `shade`, with the faintest weights on top."""
    if len(points) > MOST_MARKERS and points.shape[1] == 2:
        ax.add_artist(Density(points, shade))
        return
    order = np.argsort(-shade, kind="stable")
    style = {"depthshade": False} if points.shape[1] == 3 else {"rasterized": len(points) > 2000}
    size = float(np.clip(350 / np.sqrt(len(points) + 1), 3, 24))
    colours = _COLOURS(_SHADES(shade[order]))
    ax.scatter(*points[order].T, c=colours, s=size, linewidths=0, zorder=2, gid="points", **style)


def draw_outliers(
    ax: Any, points: Floats, rank: Ints, score: Floats, limits: Floats, is_sample: bool = False
) -> None:
    """Circle and label the first outliers. Points beyond `limits`, `(2, d)`, become arrows at the edge."""
    size = limits[1] - limits[0]
    beyond = ((points < limits[0]) | (points > limits[1])).any(axis=1)
    shown = np.where(beyond[:, None], np.clip(points, *(limits + [[0.02], [-0.02]] * size)), points)
    ranked = scene.in_rank_order(rank)
    seen = ranked[~beyond[ranked]]  # a run of wild codes must not take all the circles
    count = _MOST_CIRCLED if len(seen) <= _MOST_CIRCLED else _MOST_NUMBERED
    style = {"color": scene.OUTLIER_COLOUR, "linestyle": "none", "zorder": 5}
    if len(circled := seen[:count]):
        label = f"first {count} of {len(seen):,} outliers" if len(seen) > count else "outliers"
        label = f"first {count} outliers" if is_sample and len(seen) > count else label
        label += " in view" if len(ranked) > len(seen) > count else ""
        ax.plot(*shown[circled].T, marker="o", ms=8, mfc="none", mew=0.9, label=label, gid="circles", **style)
    if len(seen) > count:
        dot = style | {"marker": "o", "ms": 4, "mew": 0, "color": scene.WEIGHT_COLOURS[0]}
        ax.plot(*shown[:0].T, label="other outliers", gid="other outliers", **dot)

    label = "off the scale" if is_sample else f"{np.count_nonzero(beyond):,} off the scale"
    overshoot = (points[beyond] - shown[beyond]) / size
    side = 2 * np.abs(overshoot).argmax(axis=1) + (overshoot.max(axis=1) > -overshoot.min(axis=1))
    for direction in np.unique(side):
        marker = "<>v^"[direction] if points.shape[1] == 2 else "D"
        edge = shown[beyond][side == direction]
        ax.plot(*edge[:: 1 + len(edge) // 2000].T, marker=marker, ms=5, label=label, gid="beyond", **style)
        label = "_"
    first = ranked[np.isin(ranked, np.r_[ranked[:_MOST_NUMBERED], seen[:_MOST_NUMBERED]])]
    _number(ax, shown[first], rank[first], score[first], shown[ranked[:_MOST_AVOIDED]])


def draw_statuses(ax: Any, points: Floats, codes: Codes, limits: Floats, is_sample: bool) -> None:
    """Mark and count the readings of each notable status. Those beyond `limits` are counted only."""
    is_in_view = ((points >= limits[0]) & (points <= limits[1])).all(axis=1)
    for status, (marker, colour) in scene.STATUS_MARKS.items():
        if count := np.count_nonzero(codes == status):
            word, shown = status.name.lower(), points[(codes == status) & is_in_view]
            style = {"marker": marker, "color": colour, "linestyle": "none", "mfc": "none", "mew": 0.9}
            label = word if is_sample else f"{count:,} {word}"
            ax.plot(*shown[:: 1 + len(shown) // 2000].T, ms=5, zorder=4.5, label=label, gid=word, **style)


def _number(ax: Any, points: Floats, rank: Ints, score: Floats, marked: Floats) -> None:
    """Write each rank, and the first few scores. Labels keep clear of the `marked` points."""
    style = {"color": scene.OUTLIER_COLOUR, "fontsize": 8, "zorder": 6, "gid": "rank", "in_layout": False}
    style["path_effects"] = [withStroke(linewidth=2, foreground="white")]
    texts = [str(number) for number in rank]
    for i, value in enumerate(score[:_MOST_SCORED]):
        texts[i] += f" ({scene.score_text(value)}{_SIGMA})"
    if points.shape[1] == 3:
        for point, text in zip(points, texts, strict=True):
            ax.text(*point, f"  {text}", **style)
    elif texts:
        add_labels(ax, points, texts, marked, style)


class Density(Artist):
    """Many points as an image, binned at each draw so that it stays sharp when zoomed.

    A cell has the colour of its points' mean shade, and is more opaque the more it holds.
    """

    zorder = 2

    def __init__(self, points: Floats, shade: Floats) -> None:
        super().__init__()
        self.points, self.shade = points, shade
        self.set(rasterized=True, in_layout=False, gid="points")

    @allow_rasterization
    def draw(self, renderer: Any) -> None:
        ax: Any = self.axes
        if not self.get_visible():
            return
        pixels = ax.transData.transform(self.points) - ax.bbox.min
        seen = ((pixels >= 0) & (pixels < ax.bbox.size)).all(axis=1)
        side = max(1, round(renderer.points_to_pixels(1.0 if seen.sum() > MOST_MARKERS else 2.2)))
        width, height = (ax.bbox.size // side).astype(int) + 1
        cell = (pixels[seen] / side).astype(np.int64) @ np.array([1, width])
        count = np.bincount(cell, minlength=width * height)
        image = _COLOURS(_SHADES(np.bincount(cell, self.shade[seen], width * height) / np.maximum(count, 1)))
        crowd = np.log(np.maximum(count, 1))
        least = np.interp(seen.sum(), [MOST_MARKERS, 4 * MOST_MARKERS], [0.8, 0.35])
        image[:, 3] = (count > 0) * (least + (1 - least) * crowd / max(crowd.max(), 1))
        image = (255 * image).astype(np.uint8).reshape(height, width, 4).repeat(side, 0).repeat(side, 1)
        context = renderer.new_gc()
        context.set_clip_rectangle(ax.bbox)
        renderer.draw_image(context, *ax.bbox.min, image)
        context.restore()


class Trace:
    """One component's curve and 95% band, traced again whenever the horizontal limits change.

    Where the curve turns more often than the picture can show, its local mean and range stand for it.
    """

    name, colour, has_band = "fit", scene.CURVE_COLOUR, True

    def __init__(
        self,
        ax: Any,
        model: Model,
        component: int,
        scale: float,
        shift: float,
        has_trend: bool = False,
        window: tuple[float, float] | None = None,
    ) -> None:
        self.window = window
        self.model, self.component, self.scale, self.shift = model, component, scale, shift
        (self.line,) = ax.plot([], [], color=self.colour, linewidth=1.4, zorder=4, gid="curve")
        self.area = PolyCollection([], facecolor=self.colour, alpha=0.22, lw=0, zorder=3, gid="band")
        ax.add_collection(self.area, autolim=False)
        style = {
            "color": scene.TREND_COLOUR,
            "linewidth": 1.8,
            "zorder": 4.5,
            "label": "trend",
            "gid": "trend",
        }
        self.trend = ax.plot([], [], **style)[0] if has_trend else None
        self(ax)
        ax.callbacks.connect("xlim_changed", self)

    def __call__(self, ax: Any) -> None:
        model = self.model
        low, high = np.clip((np.sort(ax.get_xlim()) - self.shift) / self.scale, *model.domain)
        x = tracing.places(model, low, high, 6)
        centre = lower = upper = model.evaluate(x)[:, self.component]
        labels, spans = (self.name, "95% band"), tracing.spans(model, low, high)
        if spans > tracing.MOST_SPANS:
            x, centre, lower, upper = tracing.columns(x, centre, tracing.column_width(model, high - low))
            labels = (f"{self.name}, local mean", "its local range")
        elif self.has_band:
            half = model.half_width(x, 0.95, prediction=False)[:, self.component]
            lower, upper = centre - half, centre + half
            if model.bounds is not None:
                lower, upper = np.clip([lower, upper], *model.bounds[:, self.component])
        across = x * self.scale + self.shift
        self.line.set(
            data=tracing.broken(across, centre, self.window), linewidth=1.4 if spans < _BOLD_SPANS else 0.9
        )
        self.area.set_verts(
            [
                np.column_stack(
                    [np.r_[across[run], across[run][::-1]], np.r_[lower[run], upper[run][::-1]] + lift]
                )
                for run, lift in tracing.turns(centre, self.window)
            ]
        )
        if self.trend is not None:
            x, trend = tracing.trend_line(model, self.component, low, high, tracing.MOST_SPANS)
            self.trend.set_data(*tracing.broken(x * self.scale + self.shift, trend, self.window))
        for artist, label in zip((self.line, self.area), labels, strict=True):
            for text in ax.get_legend().get_texts() if ax.get_legend() else ():
                if text.get_text() == artist.get_label():
                    text.set_text(label)
            artist.set_label(label)


class SeasonalTrace(Trace):
    """The same for `scene.seasonal_model`."""

    name, colour, has_band = "seasonal part", scene.SEASON_COLOUR, False
