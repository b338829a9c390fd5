"""The words and tables of the report, as HTML in which the caller's text is escaped."""

import datetime as dt
import math
from collections.abc import Callable
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from mewls._inputs.zones import time_zone
from mewls._results.frames import component_names
from mewls._results.lengths import seasons_text
from mewls._support.arrays import Floats
from mewls._views import scene
from mewls._views.excerpt import Totals, row_number
from mewls._views.report_curves import is_simplified

if TYPE_CHECKING:
    from mewls._results.fit import Fit


def default_title(fit: "Fit") -> str:
    """A title from the column names, as plain text."""
    names = component_names(fit)
    subject = ", ".join(names) if len(names) <= 4 else f"{len(names)} components"
    return f"Robust fit of {subject} against {fit._labels.t or 't'}"


def lead(fit: "Fit") -> str:
    """What was fitted, over what range."""
    first, last = Totals.of(fit).ends
    return (
        f"A curve through the data from {_time(fit, first)} to {_time(fit, last)}. "
        "Readings that do not follow it lose their weight, so they do not bend it, and are ranked below."
    )


def seasons(fit: "Fit") -> str:
    """The lengths of the cycles; empty if there are none."""
    return escape(seasons_text(fit))


def notes(fit: "Fit") -> str:
    """The reasons to doubt the fit."""
    doubts = list(fit.notes) or ([] if fit.converged else ["The iteration stopped before the fit settled."])
    return "".join(f'<p class="note">{escape(note[:1].upper() + note[1:])}</p>' for note in doubts)


def figures(fit: "Fit") -> str:
    """The headline numbers."""
    unit = "values" if fit.weights.size > len(fit.t) else "rows"
    totals = Totals.of(fit)
    flagged, used = totals.outliers, totals.used
    tiles = [
        (f"{totals.rows:,}", "rows"),
        (f"{totals.rows * (fit.weights.size // len(fit.t)) - used:,}", f"{unit} missing or left out"),
        (f"{flagged:,}", f"flagged as outliers, {100 * flagged / max(used, 1):.3g}% of the {unit} used"),
    ]
    if fit._model.coef.shape[1] == 1:
        tiles.append((_brief(np.median(fit.noise)), "typical noise (standard deviation)"))
    if fit.seasons:
        *meaning, lengths = seasons(fit).split(" ", 2)
        tiles.append((lengths, " ".join(meaning)))
    return "".join(f"<div><b>{number}</b>{meaning}</div>" for number, meaning in tiles)


def omissions(fit: "Fit", components_shown: int, rows_shown: int) -> str:
    """What the charts leave out to keep the file small."""
    sentences = []
    if rows_shown < (rows := Totals.of(fit).rows):
        sentences.append(
            f"The charts hold {rows_shown:,} of the {rows:,} rows: the first outliers and a random sample."
        )
    if is_simplified(fit._model, components_shown):
        sentences.append("The curve is drawn straight between the rows that they hold and its own peaks.")
    if components_shown < (components := fit._model.coef.shape[1]):
        sentences.append(f"The first {components_shown} of {components} components are shown.")
    return " ".join([*sentences, "The fit used them all."]) if sentences else ""


def settings(fit: "Fit") -> str:
    """The settings that were given or chosen, and what was reached."""
    rows = [
        ("Degree", f"{fit.degree}{', periodic' if fit._model.periodic else ''}"),
        ("Coefficients", f"{fit.n_coef:,}"),
        ("Smoothing (roughness penalty)", f"{fit.smoothing:.4g}"),
        *([("Known beforehand", escape(", ".join(fit._known)))] if fit._known else []),
        ("Weights", "one for each value" if fit.weights.size > len(fit.t) else "one for each row"),
        ("Reduction r of the squared error", f"{fit.reduction:.4g}"),
        ("Weighted mean squared error", f"{fit.mse:.4g}"),
        ("Entropy of the weights", f"{fit.entropy:.6g}"),
        ("Multiplier", f"{fit.multiplier:.4g}"),
        ("Converged", "yes" if fit.converged else "no"),
    ]
    for name, levels in zip(
        component_names(fit)[: scene.MOST_PANELS], fit._model.noise_levels.T, strict=False
    ):
        rows.append((f"Noise of {name}", " to ".join(dict.fromkeys(map(_brief, (min(levels), max(levels)))))))
    return "".join(f'<tr><th scope="row">{escape(name)}</th><td>{value}</td></tr>' for name, value in rows)


def outlier_table(fit: "Fit", parts: list[scene.Panel], x: Floats) -> str:
    """The first outliers by rank. Each row carries its `x`, where the page zooms to when it is clicked."""
    ranked = scene.in_rank_order(fit.rank.ravel())
    if not len(ranked):
        return '<p class="hint">No reading was flagged.</p>'
    per_row = fit.rank.size // len(fit.t)
    y, fitted, noise = (values.reshape(len(fit.t), -1) for values in (fit.y, fit.fitted, fit.noise))
    names = component_names(fit)
    formats = [
        _column_format(fitted[:, j], noise[:, j]) for j in range(len(names) if per_row > 1 else len(parts))
    ]
    if per_row > 1:
        heads = ["Component", "Value", "Fitted", "Residual"]
    elif len(parts) == 1:
        heads = [names[0], "Fitted", "Residual"]
    else:
        heads = [head for part in parts for head in (part.name, "Fitted")]

    lines = []
    for entry in ranked[: scene.MOST_LISTED]:
        row, j = divmod(int(entry), per_row)
        residual = fit.residuals[row].reshape(-1)
        score = fit.score.flat[entry]
        if per_row > 1 or len(parts) == 1:
            cells = [names[j]] * (per_row > 1) + [formats[j](v[j]) for v in (y[row], fitted[row], residual)]
        else:
            cells = [show(v[row, k]) for k, show in enumerate(formats) for v in (y, fitted)]
        cells = [f"{fit.rank.flat[entry]:,}", f"{row_number(fit, row):,}", _time(fit, fit.t[row]), *cells]
        cells.append(f"{score:,.1f}" if score < 1e6 else "over a million")
        lines.append(f'<tr tabindex="0" data-x="{float(x[row])!r}">{_cells("td", cells)}</tr>')
    heads = ["Rank", "Row", fit._labels.t or "t", *heads, "Score"]
    total = Totals.of(fit).outliers
    listed = f"The first {len(lines):,} of {total:,}. " if total > len(lines) else ""
    return (
        f'<p class="hint">{listed}Rank 1 was the first to lose its weight. Rows count from 1. The score '
        "is the distance from what the other rows predict, in standard deviations. "
        "Click a row to see it in the chart.</p>"
        f'<div class="scroll"><table id="outliers"><thead><tr>{_cells("th", heads)}</tr></thead>'
        f"<tbody>{''.join(lines)}</tbody></table></div>"
    )


def _cells(tag: str, texts: list[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _brief(value: Any) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


def _column_format(fitted: Floats, noise: Floats) -> Callable[[float], str]:
    """A format with as many decimals as the noise makes meaningful."""
    step = max(float(np.median(noise)) / 10, 1e-6 * float(np.nanmax(fitted) - np.nanmin(fitted)))
    decimals = max(0, -math.floor(math.log10(step))) if 1e-9 < step < 1e9 else None

    def show(value: float) -> str:
        if np.isnan(value):
            return ""
        return f"{value:.10g}" if decimals is None or abs(value) > 1e15 else f"{value:z,.{decimals}f}"

    return show


def _time(fit: "Fit", value: Any) -> str:
    """One value of `t` as the caller would write it."""
    if fit._axis.kind == "number":
        digits = 6 + math.ceil(math.log10(1 + abs(float(value)) / np.ptp(fit._model.domain)))
        if value.dtype.kind == "i" or (abs(value) < 1e15 and value == int(value)):
            return str(int(value))
        return f"{value:.{min(digits, 17)}g}"
    plain = value.astype(f"{value.dtype.kind}8[us]").item()
    if fit._axis.kind == "duration":
        return str(plain) if plain == value else str(value)
    suffix = ""
    if fit._axis.zone is not None and isinstance(plain, dt.datetime):
        local = plain.replace(tzinfo=dt.UTC).astimezone(time_zone(fit._axis.zone))
        value, suffix = value + np.timedelta64(local.utcoffset()), f" {local.tzname()}"
    is_daily = np.datetime_data(value.dtype)[0] == "D"
    unit: Any = "m" if value == value.astype("M8[m]") and not is_daily else "auto"
    return str(np.datetime_as_string(value, unit=unit)).replace("T", " ") + suffix
