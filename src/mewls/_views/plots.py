"""Matplotlib pictures of a fit: against `t`, as a curve in the plane or in space, and along the path."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mewls._inputs.angles import FULL_TURN
from mewls._inputs.status import Status
from mewls._inputs.zones import time_zone
from mewls._results.lengths import seasons_text
from mewls._support.arrays import Floats
from mewls._support.atomic import atomic_path
from mewls._support.errors import InputError
from mewls._support.extras import require
from mewls._views import scene, tracing
from mewls._views.excerpt import Excerpt, Totals
from mewls._views.strictness import is_published
from mewls._views.timeline import Timeline

if TYPE_CHECKING:
    from mewls._results.fit import Fit

_DAY = 86400.0
_IN_LEGEND = ("beyond", "other outliers", "trend", *(status.name.lower() for status in scene.STATUS_MARKS))
_ALIKE = 4  # components whose extents differ by less are likely alike in unit
_MAP_SHAPE = 0.6  # a map's shorter side is at least this share of its longer one


def plot_fit(fit: "Fit", ax: Any = None, view: str = "fit") -> Any:
    """Draw one view of `fit` on `ax`, or on a new pyplot figure, and return the axes.

    The view "fit" of several components takes and returns an array of axes, one for each.
    """
    require("matplotlib", "plot")
    from mewls._views import marks

    components = fit._model.coef.shape[1]
    if view not in ("fit", "curve", "path"):
        raise InputError(f'view must be "fit", "curve" or "path"; got {view!r}')
    parts = [] if view == "path" else scene.panels(fit)
    is_map = scene.map_of(fit, parts) is not None
    if view == "curve" and components not in (2, 3) and not is_map:
        raise InputError(f'view="curve" needs a fit of 2 or 3 components, but this one has {components}')
    count = min(components, scene.MOST_PANELS) if view == "fit" else 1
    is_3d = view == "curve" and components == 3 and (not is_map or getattr(ax, "name", "") == "3d")
    if ax is None:
        size = {"fit": (10, 2.5 + 1.8 * count), "curve": (7.5, 6.5), "path": (6, 4)}[view]
        figure = require("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
        axes = (
            _stack(figure, count) if view == "fit" else [figure.add_subplot(projection=projection_for(is_3d))]
        )
    else:
        axes = given_axes(ax, count, is_3d)

    if view == "path":
        _draw_path(fit, axes[0])
    elif view == "curve":
        _draw_curve(fit, parts, axes[0])
    else:
        _draw_series(fit, parts, axes)
    if ax is None and view != "path" and is_published(fit):
        marks.weight_bar(axes)
    return axes[0] if count == 1 else np.array(axes)


def save_plot(fit: "Fit", path: str | PathLike[str]) -> None:
    """Write every view that suits `fit` as one picture, in the format that the ending of `path` names."""
    figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
    from mewls._views import marks

    ending = Path(path).suffix.lower().lstrip(".")
    if ending not in (known := sorted(set(figure.canvas.get_supported_filetypes()) - {"pgf", "raw", "rgba"})):
        raise InputError(f"cannot tell the picture format of {path}: end its name in .{', .'.join(known)}")
    parts = scene.panels(fit)
    is_map = scene.map_of(fit, parts) is not None
    has_curve = is_map or len(parts) in (2, 3)
    strips = len(parts) if fit.seasons else 0
    figure.set_size_inches(14, (8 if has_curve else 3.6 + 1.6 * len(parts)) + 1.3 * strips)
    left, right = figure.subfigures(1, 2, width_ratios=(3, 2) if has_curve else (4, 1))
    axes = _stack(left, len(parts), strips)
    _draw_series(fit, parts, axes)
    if is_published(fit):
        marks.weight_bar(axes)
    cells = right.add_gridspec(2, height_ratios=(3, 1)) if has_curve else right.add_gridspec(1)
    if has_curve:
        curve_axes = right.add_subplot(cells[0], projection=projection_for(len(parts) == 3 and not is_map))
        _draw_curve(fit, parts, curve_axes)
        curve_axes.get_legend().remove()
    _draw_path(fit, right.add_subplot(cells[-1]))
    if _is_sample(fit):
        totals = Totals.of(fit)
        figure.suptitle(
            f"{totals.outliers:,} outliers in {totals.rows:,} rows. Drawn are {len(fit.t):,} rows: "
            "the first outliers and a random sample.",
            fontsize=10,
        )
    if fit.notes:
        figure.supxlabel(
            "\n".join(fit.notes), fontsize=9, color=scene.OUTLIER_COLOUR, parse_math=False, wrap=True
        )
    with atomic_path(path) as scratch:
        figure.savefig(scratch, format=ending, dpi=130)


def _is_sample(fit: "Fit") -> bool:
    return isinstance(fit, Excerpt) and fit.totals.rows > len(fit.t)


def projection_for(is_3d: bool) -> str:
    return "3d" if is_3d else "rectilinear"


def _stack(figure: Any, count: int, strips: int = 0) -> list[Any]:
    """`count` panels, and below them some lower `strips`."""
    heights = [3] * count + [1] * strips
    return list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])


def given_axes(ax: Any, count: int, is_3d: bool) -> list[Any]:
    axes = list(np.ravel(ax))
    if not all(isinstance(one, require("matplotlib.axes", "plot").Axes) for one in axes):
        raise InputError(f"ax must be Matplotlib axes, not {ax!r}; to choose a view, write view=...")
    if len(axes) != count:
        raise InputError(f"this view needs {count} axes, such as plt.subplots({count})[1]; got {len(axes)}")
    if any((one.name == "3d") != is_3d for one in axes):
        raise InputError(f'this view needs axes made {"with" if is_3d else "without"} projection="3d"')
    return axes


def _draw_series(fit: "Fit", parts: list[scene.Panel], axes: list[Any]) -> None:
    """Each part on one of `axes`. Any further axes get the seasonal part of each."""
    from matplotlib import dates

    from mewls._views import marks

    timeline, place = Timeline.of(fit), scene.map_of(fit, parts)
    ruler = timeline.ruler
    scale, shift = ruler.scale, ruler.shift
    if ruler.is_date:
        scale, shift = scale / _DAY, shift / _DAY + dates.date2num(np.datetime64(0, "s"))
    across = timeline.x * scale + shift
    low, high = np.array(timeline.model.domain) * scale + shift
    drawn = [np.isfinite(part.y) for part in parts]
    on_any = across[np.logical_or.reduce(drawn)]
    low, high = on_any.min(initial=low), on_any.max(initial=high)
    span = (low - 0.02 * (high - low), high + 0.02 * (high - low))
    for ax, part, rows in zip(axes, parts, drawn, strict=False):
        points = np.column_stack([across[rows], part.y[rows]])
        if ruler.is_date:
            _show_dates(ax, fit._axis.zone)
        ax.set(xlim=span, ylim=part.limits)
        marks.draw_points(ax, points, part.shade[rows])
        marks.Trace(ax, timeline.model, part.component, scale, shift, part.has_trend, part.window)
        limits, codes = np.column_stack([span, part.limits]), scene.column(fit._codes, part.component)[rows]
        # What the caller has ruled out is no finding, so it takes none of the circles.
        rank = np.where(np.isin(codes, (Status.REJECTED, Status.STUCK)), 0, part.rank[rows])
        marks.draw_outliers(ax, points, rank, part.score[rows], limits, _is_sample(fit))
        marks.draw_statuses(ax, points, codes, limits, _is_sample(fit))
        _dress(ax, None, part.name)
        if part.window is not None or (place is not None and part.component in place[:2]):
            _plain_ticks(ax.yaxis, fit, part)
        if ax is axes[0]:
            _legend(ax, seasons_text(fit))
        elif any(line.get_gid() in _IN_LEGEND for line in ax.lines):
            _legend(ax)
    if (cycles := scene.seasonal_model(timeline.model)) is not None:
        for ax, part in zip(axes[len(parts) :], parts, strict=False):
            heights = (
                marks.SeasonalTrace(ax, cycles, part.component, scale, shift).area.get_paths()[0].vertices
            )
            ax.update_datalim(heights, updatex=False)
            ax.autoscale_view(scalex=False)
            _dress(ax, None, "seasonal" if len(parts) == 1 else f"seasonal\n{part.name}")
    axes[-1].set_xlabel(ruler.title, parse_math=False)
    if (components := fit._model.coef.shape[1]) > len(parts):
        axes[0].set_title(f"first {len(parts)} of {components} components", loc="right", fontsize=9)


def _show_dates(ax: Any, zone_name: str | None) -> None:
    from matplotlib import dates

    zone = time_zone(zone_name or "UTC")
    ax.xaxis_date(zone)
    locator = dates.AutoDateLocator(zone, minticks=3)
    locator.intervald[dates.DAILY] = [1, 4, 7, 14]  # every second day would put the 31st beside the 1st
    formatter = dates.ConciseDateFormatter(locator, zone)
    # The default names only the last tick's year, which misdates a December that ends at New Year.
    for level, pattern in ((1, "%b\n%Y"), (2, "%d %b\n%Y")):
        formatter.formats[level] = formatter.zero_formats[level] = pattern
        formatter.offset_formats[level] = ""
    ax.xaxis.set(major_locator=locator, major_formatter=formatter)


def _draw_curve(fit: "Fit", parts: list[scene.Panel], ax: Any) -> None:
    from mewls._views import marks

    is_3d, place = ax.name == "3d", scene.map_of(fit, parts)
    rank, score = scene.joint_rank(parts), scene.joint_score(parts)
    shade = np.minimum.reduce([part.shade for part in parts])
    if place is not None:
        others = [part for part in parts if part.component not in place[:2]]
        parts = [parts[place.east], parts[place.north], *others[:is_3d]]
    points, limits = (
        np.column_stack([part.y for part in parts]),
        np.column_stack([part.limits for part in parts]),
    )
    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    points, rank, score, shade = points[rows], rank[rows], score[rows], shade[rows]
    sizes = limits[1] - limits[0]
    is_geometric = sizes.max() < _ALIKE * sizes.min()
    if place is not None and not is_3d:
        ground = sizes * [1, place.aspect]
        limits += np.outer([-0.5, 0.5], np.maximum(_MAP_SHAPE * ground.max() - ground, 0) / [1, place.aspect])
        ax.set_aspect(place.aspect, adjustable="box")
    elif is_geometric and not is_3d:
        ax.set_aspect("equal", adjustable="box")
    ax.set(**dict(zip(("xlim", "ylim", "zlim"), limits.T, strict=False)))
    for axis, part in zip((ax.xaxis, ax.yaxis), parts, strict=False):
        if place is not None or part.window is not None:
            _plain_ticks(axis, fit, part)
    if is_3d:
        ax.computed_zorder = False
        ax.set_box_aspect(sizes if is_geometric else None, zoom=0.88)
        ax.set_zlabel(parts[2].name, parse_math=False)
        shown = scene.thinned(rank, marks.MOST_MARKERS)
        shown = shown[((points[shown] >= limits[0]) & (points[shown] <= limits[1])).all(axis=1)]
        marks.draw_points(ax, points[shown], shade[shown])
    else:
        marks.draw_points(ax, points, shade)
    places = tracing.places(fit._model, *fit._model.domain, 8)
    curve = fit._model.evaluate(places)
    if place is not None and not fit._model.periodic:
        breaks = scene.track_breaks(fit._axis.to_x(fit.t)).ravel()
        curve[np.searchsorted(breaks, places) % 2 == 1] = np.nan
    curve = _in_windows(curve[:, [part.component for part in parts]], parts)
    width = 1.4 if fit.n_coef < 300 else 0.4
    style = {"axlim_clip": True} if is_3d else {}
    ax.plot(*curve.T, color=scene.CURVE_COLOUR, linewidth=width, zorder=4, label="fit", gid="curve", **style)
    marks.draw_outliers(ax, points, rank, score, limits, _is_sample(fit))
    _dress(ax, parts[0].name, parts[1].name)
    _legend(ax)


def _in_windows(curve: Floats, parts: list[scene.Panel]) -> Floats:
    """`curve` with each component that wraps in the turn that is shown, and broken where it leaves that."""
    for j, part in enumerate(parts):
        if part.window is not None:
            turn = np.floor((curve[:, j] - part.window[0]) / part.window[1])
            curve[:, j] -= turn * part.window[1]
            curve = np.insert(curve, np.flatnonzero(abs(np.diff(turn)) > 0) + 1, np.nan, axis=0)
    return curve


def _plain_ticks(axis: Any, fit: "Fit", part: scene.Panel) -> None:
    """Labels in full, with no offset, and in the caller's range where the values wrap."""
    from matplotlib import ticker

    wrap, j = fit._model.wrap, part.component

    def label(value: float, _: int) -> str:
        step = np.diff(axis.get_majorticklocs()).min(initial=1.0)
        if (
            wrap is not None
            and abs(value - wrap.low[j] - wrap.period[j] / 2) > wrap.period[j] / 2 + step / 100
        ):
            value = wrap.low[j] + (value - wrap.low[j]) % wrap.period[j]
        return ticker.Formatter.fix_minus(f"{value:z.{max(0, -int(np.floor(np.log10(step) + 1e-6)))}f}")

    is_turn = part.window is not None and part.window[1] == FULL_TURN and np.ptp(part.limits) > FULL_TURN / 2
    steps = [1, 3, 9, 10] if is_turn else [1, 2, 5, 10]
    axis.set(major_locator=ticker.MaxNLocator(5, steps=steps), major_formatter=label)


def _draw_path(fit: "Fit", ax: Any) -> None:
    from matplotlib import ticker

    reduction, entropy = np.array([stage[:2] for stage in fit._stages]).reshape(-1, 2).T
    finite = np.isfinite(reduction)  # exact inliers reduce the error without limit
    ax.plot(reduction[finite], entropy[finite], ".-", color=scene.WEIGHT_COLOURS[-1], gid="path")
    ax.plot(reduction[:1], entropy[:1], "s", color="0.3", label="least squares")
    if np.isfinite(fit.reduction):
        ax.plot(fit.reduction, fit.entropy, "o", color=scene.CURVE_COLOUR, label="this fit")
    else:
        ax.axhline(fit.entropy, color=scene.CURVE_COLOUR, label="this fit (r is infinite)")
    if finite.any() and reduction[finite].max() > 20 and reduction[finite].min() > 0:
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    for limits, set_limits in ((ax.get_xlim(), ax.set_xlim), (ax.get_ylim(), ax.set_ylim)):
        if np.ptp(limits) < 1e-3:  # with no outliers, the stages differ only by rounding
            set_limits(np.mean(limits) + np.array([-1e-3, 1e-3]))
    ax.ticklabel_format(axis="y", useOffset=False)
    _dress(ax, "reduction r", "entropy of the weights")
    ax.legend(frameon=False, fontsize=9)


def _dress(ax: Any, across: str | None, up: str) -> None:
    ax.set_xlabel(across, parse_math=False)
    ax.set_ylabel(up, parse_math=False)
    if ax.name != "3d":
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="0.93")
        ax.set_axisbelow(True)


def _legend(ax: Any, remark: str = "") -> None:
    from matplotlib.lines import Line2D

    handles = ax.get_legend_handles_labels()[0] + [Line2D([], [], linestyle="none", label=remark)] * bool(
        remark
    )
    style = {"frameon": False, "fontsize": 9, "borderaxespad": 0.2, "ncols": 4 if len(handles) < 5 else 3}
    ax.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), **style)
