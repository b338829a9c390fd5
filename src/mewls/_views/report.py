"""One HTML file that shows a fit and works offline. `report.js` draws its charts with Plotly."""

import datetime as dt
import json
from html import escape
from importlib import resources
from os import PathLike
from string import Template
from typing import TYPE_CHECKING

import numpy as np

from mewls import __version__
from mewls._inputs.axis import Axis
from mewls._inputs.zones import time_zone
from mewls._results.document import encode_array, encode_number
from mewls._support.atomic import atomic_path
from mewls._support.extras import require
from mewls._views import report_text, scene
from mewls._views.report_curves import curves, rounded
from mewls._views.timeline import Timeline

if TYPE_CHECKING:
    from mewls._results.fit import Fit

_MOST_VALUES = 200_000  # keeps the file small enough to send by mail

_SCRIPTS = ("report_data.js", "report_marks.js", "report.js")
_WEEK = 7 * 86400


def write_report(fit: "Fit", path: str | PathLike[str], title: str | None = None) -> None:
    """Write the report on `fit` to `path`, atomically. The default `title` names the columns."""
    plotly_js = require("plotly.offline", "report").get_plotlyjs()
    parts, timeline = scene.panels(fit), Timeline.of(fit)
    x, rows = timeline.x, scene.thinned(scene.joint_rank(parts), _MOST_VALUES // len(parts))
    rows = rows[np.argsort(x[rows], kind="stable")]
    wrap, bounds = fit._model.wrap, fit._model.bounds
    data = curves(fit, timeline, parts, x[rows]) | {
        "colours": {
            "curve": scene.CURVE_COLOUR,
            "trend": scene.TREND_COLOUR,
            "season": scene.SEASON_COLOUR,
            "outlier": scene.OUTLIER_COLOUR,
            "weights": scene.WEIGHT_COLOURS,
            "faintest": scene.FAINTEST,
        },
        "ruler": vars(timeline.ruler) | {"offsets": _clock_offsets(fit._axis, timeline)},
        "map": None if (place := scene.map_of(fit, parts)) is None else place._asdict(),
        "x": encode_array(x[rows]),
        "points": [
            {
                "name": part.name,
                "limits": part.limits,
                "window": part.window,
                "range": part.window and wrap and (wrap.low[part.component], part.window[1]),
                "bounds": None if bounds is None else list(map(encode_number, bounds[:, part.component])),
                "y": encode_array(part.y[rows]),
                "shade": encode_array(rounded(part.shade[rows].round(3), 8)),
                "rank": encode_array(part.rank[rows].astype(float)),
                "score": encode_array(rounded(np.where(part.rank > 0, part.score, 0.0)[rows], 12)),
            }
            for part in parts
        ],
    }
    files = resources.files("mewls._views")
    page = Template(files.joinpath("report.html").read_text("utf-8")).substitute(
        title=escape(title or report_text.default_title(fit)),
        lead=report_text.lead(fit),
        notes=report_text.notes(fit),
        figures=report_text.figures(fit),
        omissions=report_text.omissions(fit, len(parts), len(rows)),
        outliers=report_text.outlier_table(fit, parts, x),
        settings=report_text.settings(fit),
        version=__version__,
        weight_colours=", ".join(scene.WEIGHT_COLOURS),
        curve_colour=scene.CURVE_COLOUR,
        trend_colour=scene.TREND_COLOUR,
        seasons=report_text.seasons(fit),
        outlier_colour=scene.OUTLIER_COLOUR,
        data=json.dumps(data, allow_nan=False).replace("<", "\\u003c"),  # no name can close the script
        plotly=plotly_js,
        script="\n".join(files.joinpath(name).read_text("utf-8") for name in _SCRIPTS),
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, "utf-8", errors="replace")


def _clock_offsets(axis: Axis, timeline: Timeline) -> list[tuple[int, float]]:
    """Each second since 1970 from which the caller's clock has a new offset from UTC, with that offset."""
    if axis.zone is None or not timeline.ruler.is_date:
        return [(0, 0.0)]
    zone = time_zone(axis.zone)

    def offset(second: int) -> float:
        stamp = dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(seconds=second)
        return (stamp.astimezone(zone).utcoffset() or dt.timedelta()).total_seconds()

    first, last = (int(axis.origin + end) for end in timeline.model.domain)
    changes = [(first, offset(first))]
    for start in range(first, last, _WEEK):
        before, after = start, start + _WEEK
        if offset(after) != changes[-1][1]:
            while after - before > 1:
                middle = (before + after) // 2
                before, after = (middle, after) if offset(middle) == changes[-1][1] else (before, middle)
            changes.append((after, offset(after)))
    return changes
