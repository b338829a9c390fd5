"""One HTML file that shows a fit and works offline. `report.js` draws its charts with Plotly."""

import datetime as dt
import json
from html import escape
from importlib import resources
from os import PathLike
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from mewls import __version__
from mewls._axis import Axis
from mewls._core.arrays import Floats
from mewls._extras import require
from mewls._io.atomic import atomic_path
from mewls._io.document import encode_array, encode_number
from mewls._view import report_text, scene
from mewls._view.timeline import Timeline
from mewls._zones import time_zone

if TYPE_CHECKING:
    from mewls._result import Fit

# These keep the file small enough to send by mail.
_MOST_VALUES = 200_000
_MOST_PATH_VALUES = 1_000_000

_SCRIPTS = ("report_data.js", "report_marks.js", "report.js")
_WEEK = 7 * 86400


def write_report(fit: "Fit", path: str | PathLike[str], title: str | None = None) -> None:
    """Write the report on `fit` to `path`, atomically. The default `title` names the columns."""
    plotly_js = require("plotly.offline", "report").get_plotlyjs()
    parts, timeline = scene.panels(fit), Timeline.of(fit)
    x, rows = timeline.x, scene.thinned(scene.joint_rank(parts), _MOST_VALUES // len(parts))
    rows = rows[np.argsort(x[rows], kind="stable")]
    data = _curves(fit, timeline, len(parts)) | {
        "colours": {
            "curve": scene.CURVE_COLOUR,
            "outlier": scene.OUTLIER_COLOUR,
            "weights": scene.WEIGHT_COLOURS,
            "faintest": scene.FAINTEST,
        },
        "ruler": vars(timeline.ruler) | {"offsets": _clock_offsets(fit._axis, timeline)},
        "x": encode_array(x[rows]),
        "points": [
            {
                "name": part.name,
                "limits": part.limits,
                "y": encode_array(part.y[rows]),
                "shade": encode_array(_rounded(part.shade[rows].round(4), 12)),
                "rank": encode_array(part.rank[rows].astype(float)),
            }
            for part in parts
        ],
    }
    files = resources.files("mewls._view")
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
        outlier_colour=scene.OUTLIER_COLOUR,
        data=json.dumps(data, allow_nan=False).replace("<", "\\u003c"),  # no name can close the script
        plotly=plotly_js,
        script="\n".join(files.joinpath(name).read_text("utf-8") for name in _SCRIPTS),
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, "utf-8", errors="replace")


def _curves(fit: "Fit", timeline: Timeline, shown: int) -> dict[str, Any]:
    """The spline, its band and the stages of its path, for the page to evaluate at any zoom."""
    model = timeline.model
    coef = model.coef[:, :shown].T
    band_x = scene.grid(model, *model.domain, 8 if len(model.coef) < 2000 else 2)
    stages = fit._stages
    count = min(len(stages), max(3, _MOST_PATH_VALUES // coef.size))
    stages = tuple(stages[i] for i in np.linspace(0, len(stages) - 1, count).round().astype(int))
    return {
        "degree": int(model.degree),
        "knots": encode_array(model.knots),
        "coefficients": [encode_array(values) for values in coef],
        "bandX": encode_array(band_x),
        "band": [encode_array(_rounded(v, 10)) for v in model.half_width(band_x, 0.95, False).T[:shown]],
        "stages": [
            {
                "reduction": encode_number(reduction),
                "entropy": encode_number(entropy),
                "change": [
                    encode_array(_rounded(change, 14)) for change in values[timeline.source, :shown].T - coef
                ],
            }
            for reduction, entropy, values in stages
        ],
    }


def _rounded(values: Floats, bits: int) -> Floats:
    """`values` to `bits` binary digits, which is enough to draw and compresses well."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.rint(mantissa * 2**bits), exponent - bits)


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
