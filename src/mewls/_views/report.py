"""One HTML file in which a record is reviewed. It works offline; its code is in `page/`."""

import base64
import json
import re
from collections.abc import Iterator, Sequence
from html import escape
from importlib import resources
from importlib.resources.abc import Traversable
from os import PathLike
from string import Template

from mewls import __version__
from mewls._results.fit import Fit
from mewls._support.atomic import atomic_path
from mewls._support.extras import require
from mewls._views import report_tables, report_text
from mewls._views.report_context import Context, Sensor
from mewls._views.report_data import Layout, page_data

_RELATIVE_IMPORT = re.compile(r'from "(?:\.\.?/)(?:\w+/)?(\w+\.js)"')


def write_report(
    fits: Fit | Sequence[Sensor],
    path: str | PathLike[str],
    title: str | None = None,
    context: Context | None = None,
) -> None:
    """Write the report on one fit, or on sensors that share their rows, atomically."""
    sensors = [Sensor(fits)] if isinstance(fits, Fit) else fits
    layout, context = Layout.of(sensors), context or Context()
    data = page_data(layout, context)
    has_shape = len(sensors) == 1 and (data["map"] is not None or len(data["panels"]) in (2, 3))
    folder = resources.files("mewls._views").joinpath("page")
    page = Template(folder.joinpath("report.html").read_text("utf-8")).substitute(
        title=escape(title or report_text.default_title(sensors[0].fit)),
        lead=report_text.lead(sensors),
        warnings=report_text.warnings(sensors, context),
        remarks=report_text.remarks(context),
        command=report_text.command(context),
        omissions=report_text.omissions(layout),
        outliers=report_tables.outlier_tables(layout, context),
        settings=report_tables.settings_tables(sensors),
        version=__version__,
        style=folder.joinpath("report.css").read_text("utf-8"),
        data=_script_json(data | {"hasShape": has_shape}),
        modules=_script_json({"imports": dict(_modules(folder))}),
        plotly=require("plotly.offline", "report").get_plotlyjs() if has_shape else "",
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, "utf-8", errors="replace")


def _script_json(value: object) -> str:
    return json.dumps(value, allow_nan=False).replace("<", "\\u003c")  # no name can close the script


def _modules(folder: Traversable) -> Iterator[tuple[str, str]]:
    """An import map's entries. A module in a data URL has no folder, so each goes by its bare name."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from _modules(entry)
        elif entry.name.endswith(".js"):
            source = _RELATIVE_IMPORT.sub(r'from "\1"', entry.read_text("utf-8"))
            encoded = base64.b64encode(f"{source}//# sourceURL={entry.name}".encode()).decode("ascii")
            yield entry.name, f"data:text/javascript;charset=utf-8;base64,{encoded}"
