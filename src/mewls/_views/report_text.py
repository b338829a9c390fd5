"""The report's opening words, as HTML in which the caller's text is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

from mewls._results.fit import Fit
from mewls._results.frames import component_names
from mewls._views import strictness
from mewls._views.excerpt import Totals
from mewls._views.report_context import Context, Sensor
from mewls._views.report_curves import is_simplified
from mewls._views.report_data import Layout
from mewls._views.report_tables import time_text


def default_title(fit: Fit) -> str:
    """A title from the column names, as plain text."""
    names = component_names(fit)
    subject = ", ".join(names) if len(names) <= 4 else f"{len(names)} components"
    return f"Robust fit of {subject} against {fit._labels.t or 't'}"


def lead(sensors: Sequence[Sensor]) -> str:
    """What was done, to how many rows, and how many readings it replaced."""
    fit, totals = sensors[0].fit, [Totals.of(sensor.fit) for sensor in sensors]
    first, last = (escape(time_text(fit, end)) for end in totals[0].ends)
    flagged, used = sum(total.outliers for total in totals), sum(total.used for total in totals)
    subject = "A curve was fitted to" if len(sensors) == 1 else f"{len(sensors)} sensors were each fitted, on"
    sentences = [
        f"{subject} <b>{totals[0].rows:,}</b> rows from {first} to {last}.",
        f"This run took out <b>{flagged:,}</b> of the {used:,} readings that it judged "
        f"({100 * flagged / max(used, 1):.3g}%).",
    ]
    given = strictness.options(fit)
    if given.get("n_outliers") is not None:
        sentences.append(
            f"The number of outliers was not found but set, by --n-outliers {given['n_outliers']}."
        )
    elif stop := next((name for name in ("reduction", "mse") if given.get(name) is not None), None):
        sentences.append(f"How much to take out was not found but set, by --{stop} {given[stop]}.")
    if strictness.is_published(fit):
        sentences.append("This is the published method.")
    return " ".join(sentences)


def warnings(sensors: Sequence[Sensor], context: Context) -> str:
    """The reasons to doubt the input, and then the fits."""
    texts = list(context.warnings)
    for sensor in sensors:
        fit = sensor.fit
        notes = fit.notes or (() if fit.converged else ("The iteration stopped before the fit settled.",))
        prefix = f"{component_names(fit)[0]!r}: " if len(sensors) > 1 else ""
        texts += [prefix + note for note in notes]
    if not texts:
        return '<p class="all-clear">No warnings about the input or the fit.</p>'
    heading = "1 warning" if len(texts) == 1 else f"{len(texts)} warnings"
    return f'<div id="warnings"><b>{heading}</b><ul>{_items(texts)}</ul></div>'


def remarks(context: Context) -> str:
    """What the command chose or assumed."""
    return f'<ul id="remarks">{_items(context.remarks)}</ul>' if context.remarks else ""


def command(context: Context) -> str:
    if not context.typed_command:
        return ""
    return f'<p class="command">Made by <code id="command">{escape(context.typed_command)}</code></p>'


def omissions(layout: Layout) -> str:
    """What the charts leave out to keep the file small."""
    fit, shown, sentences = layout.sensors[0].fit, len(layout.panels[0]), []
    if layout.is_sample:
        sentences.append(
            f"The charts, the counts of statuses and the events hold {len(layout.rows):,} of the "
            f"{Totals.of(fit).rows:,} rows: the first outliers and a random sample."
        )
    if any(is_simplified(sensor.fit._model, shown) for sensor in layout.sensors):
        sentences.append("The curve is drawn straight between the page's rows and its own peaks.")
    if shown < (components := fit._model.coef.shape[1]):
        sentences.append(f"The first {shown} of {components} components are shown.")
    return f'<p id="omissions">{" ".join(sentences)} The fit used them all.</p>' if sentences else ""


def _items(texts: Iterable[str]) -> str:
    return "".join(f"<li>{escape(text[:1].upper() + text[1:])}</li>" for text in texts)
