"""The readings, verdicts and curves that the report's page works on, as JSON values."""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mewls._inputs.status import WORDS, Status
from mewls._results.document import encode_array, encode_number
from mewls._results.fit import Fit
from mewls._results.frames import component_names
from mewls._support.arrays import Floats, Ints, Mask
from mewls._views import scene, stamps, strictness
from mewls._views.excerpt import Excerpt, Totals
from mewls._views.report_context import Context, Sensor
from mewls._views.report_curves import curves, rounded
from mewls._views.timeline import Timeline

MOST_ROWS, MOST_VALUES = 250_000, 2_000_000  # a longer record is sampled, to keep the file small

_NOTABLE = (Status.SUSPECT, Status.STUCK, Status.OUTLIER, Status.INVALID, Status.KEPT, Status.REJECTED)


@dataclass(frozen=True, eq=False)
class Layout:
    """What a report draws: for each sensor its panels and timeline, and the rows that they share."""

    sensors: Sequence[Sensor]
    panels: list[list[scene.Panel]]
    timelines: list[Timeline]
    rows: Ints  # in the order of the horizontal axis
    places: Ints  # of `rows` among all the rows, in that order

    @classmethod
    def of(cls, sensors: Sequence[Sensor]) -> "Layout":
        fits = [sensor.fit for sensor in sensors]
        panels = [scene.panels(fit) for fit in fits]
        timelines = [Timeline.of(fit, may_fold=len(fits) == 1) for fit in fits]
        order = np.argsort(timelines[0].x, kind="stable")
        most = min(MOST_ROWS, MOST_VALUES // sum(map(len, panels)))
        places = np.flatnonzero(_sample(sensors, most)[order])
        return cls(sensors, panels, timelines, order[places], places)

    @property
    def is_sample(self) -> bool:
        return len(self.rows) < Totals.of(self.sensors[0].fit).rows


def page_data(layout: Layout, context: Context) -> dict[str, Any]:
    """A channel is what has a status: a sensor, or with `per_component` each of its components."""
    fit, timeline, rows = layout.sensors[0].fit, layout.timelines[0], layout.rows
    times, zone = fit._axis.to_x(fit.t), fit._axis.zone
    tolerances = sorted({*strictness.TOLERANCES, *(strictness.tolerance(s.fit) for s in layout.sensors)})
    fits: list[dict[str, Any]] = []
    channels: list[dict[str, Any]] = []
    panels: list[dict[str, Any]] = []
    for number, (sensor, parts) in enumerate(zip(layout.sensors, layout.panels, strict=True)):
        found = _channels(sensor, parts, layout, tolerances)
        outages = _outages(sensor, parts, layout.timelines[number], context)
        for part in parts:
            channel = len(channels) + (part.component if len(found) > 1 else 0)
            panel = {"fit": number, "channel": channel, "outages": outages[part.component].tolist()}
            panels.append(_panel(sensor, part, rows) | panel)
        channels += [channel | {"fit": number} for channel in found]
        verdict = {
            "name": component_names(sensor.fit)[0],
            "isPublished": strictness.is_published(sensor.fit),
            "sparedStatus": int(strictness.spared_status(sensor.fit)),
            "step": tolerances.index(strictness.tolerance(sensor.fit)),
        }
        with_path = verdict["isPublished"] is True and len(layout.sensors) == 1
        fits.append(
            curves(sensor.fit, layout.timelines[number], parts, timeline.x[rows], with_path) | verdict
        )
    track = scene.map_of(fit, layout.panels[0]) if len(fits) == 1 else None
    return {
        "ruler": vars(timeline.ruler) | {"offsets": _clock_offsets(layout)},
        "hasTimes": fit._axis.kind != "number",
        "x": encode_array(timeline.x[rows]),
        "unfoldedX": None if np.array_equal(times, timeline.x) else encode_array(times[rows]),
        "places": encode_array(_places(layout).astype(float)) if layout.is_sample else None,
        "stamps": _encode_lines(stamps.stamps(fit.t[rows], zone)),
        **(_rounded_times(fit, rows) if stamps.is_finer_than_stamps(fit.t) else {}),
        "statuses": WORDS.tolist(),
        "colours": _colours(),
        "tolerances": tolerances,
        "defaultStep": tolerances.index(strictness.DEFAULT_TOLERANCE),
        "map": None if track is None else track._asdict(),
        "fits": fits,
        "channels": channels,
        "panels": panels,
        "review": _review(context),
    }


def _sample(sensors: Sequence[Sensor], most: int) -> Mask:
    """All the rows if they fit. Else the notable ones, first ranks first, and a fixed random sample."""
    count = len(sensors[0].fit.t)
    if count <= most:
        return np.ones(count, bool)
    priority = np.full(count, np.inf)
    for sensor in sensors:
        rank, codes = (values.reshape(count, -1) for values in (sensor.fit.rank, sensor.fit._codes))
        unranked = np.where(np.isin(codes, _NOTABLE), count, np.inf)
        priority = np.minimum(priority, np.where(rank > 0, rank, unranked).min(axis=1))
    notable = np.argsort(priority, kind="stable")[: min(most // 2, np.isfinite(priority).sum())]
    is_chosen = np.zeros(count, bool)
    is_chosen[notable] = True
    others = np.flatnonzero(~is_chosen)
    is_chosen[np.random.default_rng(0).choice(others, most - len(notable), replace=False)] = True
    return is_chosen


def _rounded_times(fit: Fit, rows: Ints) -> dict[str, Any]:
    """For times finer than their stamps: a decision runs from the stamp before to the stamp after."""
    before, after = (stamps.to_microseconds(fit.t[rows], round_up) for round_up in (False, True))
    return {
        "endStamps": _encode_lines(stamps.stamps(after, fit._axis.zone)),
        "stampX": encode_array(fit._axis.to_x(before)),
        "endStampX": encode_array(fit._axis.to_x(after)),
    }


def _places(layout: Layout) -> Ints:
    """Where each drawn row lies in the whole record, so that rows far apart do not pass for neighbours."""
    fit = layout.sensors[0].fit
    return fit.positions[layout.rows] if isinstance(fit, Excerpt) else layout.places


def _channels(
    sensor: Sensor, parts: list[scene.Panel], layout: Layout, tolerances: list[float]
) -> list[dict[str, Any]]:
    fit, names = sensor.fit, component_names(sensor.fit)
    first_step, obstacle = strictness.strictness(fit, sensor.prior_weights, tolerances)
    if layout.is_sample:
        first_step, obstacle = None, "The page holds only a sample; run again with another --outlier-tol."
    is_joint = fit.weights.size == len(fit.t)

    def encoded(values: Any, component: int) -> dict[str, Any] | None:
        if values is None:
            return None
        return encode_array(scene.column(values, component)[layout.rows].astype(float))

    return [
        {
            "columns": list(names) if is_joint else [names[j]],
            "status": encoded(fit._codes, j),
            "isReplaced": encoded(fit.outliers, j),
            "rank": encoded(fit.rank, j),
            "score": encoded(rounded(np.nan_to_num(fit.score, posinf=1e300), 10), j),
            "firstStep": encoded(first_step, j),
            "obstacle": obstacle,
            "isSetByFlag": encoded(sensor.is_set_by_flag, j),
        }
        for j in range(1 if is_joint else len(parts))
    ]


def _panel(sensor: Sensor, part: scene.Panel, rows: Ints) -> dict[str, Any]:
    wrap, bounds = sensor.fit._model.wrap, sensor.fit._model.bounds
    return {
        "name": part.name,
        "component": part.component,
        "limits": part.limits,
        "window": part.window,
        "range": part.window and wrap and (wrap.low[part.component], part.window[1]),
        "bounds": None if bounds is None else list(map(encode_number, bounds[:, part.component])),
        "y": encode_array(part.y[rows]),
    }


def _outages(sensor: Sensor, parts: list[scene.Panel], timeline: Timeline, context: Context) -> list[Floats]:
    """For each panel, the stretches in which no curve is drawn: between tracks, and in unfilled gaps."""
    fit = sensor.fit
    if scene.map_of(fit, parts) is not None:
        return [scene.track_breaks(timeline.x, context.track_ids)] * len(parts)
    if fit._max_gap is None or isinstance(fit, Excerpt):
        return [np.empty((0, 2))] * len(parts)
    outages = []
    for part in parts:
        stands = ~np.isnan(part.y) & ~scene.column(fit.outliers, part.component)
        x = np.sort(timeline.x[stands])
        outages.append(np.column_stack([x[:-1], x[1:]])[np.diff(x) > fit._max_gap])
    return outages


def _review(context: Context) -> dict[str, Any] | None:
    if context.command is None:
        return None
    return {
        "command": asdict(context.command),
        "recordId": context.record_id,
        "decisions": [asdict(line) for line in context.decisions],
        "columnSpellings": dict(context.column_spellings),
        "group": dict(context.group),
    }


def _colours() -> dict[str, str]:
    return {status.name.lower(): colour for status, (_, colour) in scene.STATUS_MARKS.items()} | {
        "good": scene.WEIGHT_COLOURS[-1],
        "unused": scene.UNUSED_COLOUR,
        "outlier": scene.OUTLIER_COLOUR,
        "curve": scene.CURVE_COLOUR,
        "trend": scene.TREND_COLOUR,
        "season": scene.SEASON_COLOUR,
    }


def _clock_offsets(layout: Layout) -> list[tuple[int, float]]:
    axis, timeline = layout.sensors[0].fit._axis, layout.timelines[0]
    if axis.zone is None or not timeline.ruler.is_date:
        return [(0, 0.0)]
    first, last = (int(axis.origin + end) for end in (timeline.x.min(), timeline.x.max()))
    return stamps.clock_offsets(axis.zone, first, last)


def _encode_lines(lines: list[str]) -> dict[str, str]:
    packed = zlib.compress("\n".join(lines).encode(), 1)
    return {"dtype": "lines", "packed": base64.b64encode(packed).decode("ascii")}
