"""The report's folded tables, which need no JavaScript: the ranked outliers, and the settings."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import numpy as np

from mewls._inputs.zones import time_zone
from mewls._results.fit import Fit
from mewls._results.frames import component_names
from mewls._results.lengths import seasons_text
from mewls._support.arrays import Floats
from mewls._views import scene, strictness
from mewls._views.excerpt import Totals, row_number
from mewls._views.report_context import Context, Sensor
from mewls._views.report_data import Layout


def outlier_tables(layout: Layout, context: Context) -> str:
    most = max(scene.MOST_LISTED // len(layout.sensors), 1)
    return "".join(
        _heading(sensor, layout.sensors) + _outlier_table(sensor.fit, parts, most, context)
        for sensor, parts in zip(layout.sensors, layout.panels, strict=True)
    )


def settings_tables(sensors: Sequence[Sensor]) -> str:
    return "".join(
        f'<div>{_heading(sensor, sensors)}<table class="settings">{_settings(sensor.fit)}</table></div>'
        for sensor in sensors
    )


def _heading(sensor: Sensor, sensors: Sequence[Sensor]) -> str:
    return f"<h3>{escape(component_names(sensor.fit)[0])}</h3>" if len(sensors) > 1 else ""


def _settings(fit: Fit) -> str:
    """The settings that were given or chosen, and what was reached."""
    rows = [
        ("Degree", f"{fit.degree}{', periodic' if fit._model.periodic else ''}"),
        ("Coefficients", f"{fit.n_coef:,}"),
        ("Smoothing (roughness penalty)", f"{fit.smoothing:.4g}"),
        *([("Known beforehand", escape(", ".join(fit._known)))] if fit._known else []),
        *([("Cycles", escape(seasons_text(fit)))] if fit.seasons else []),
        ("Outlier tolerance (--outlier-tol)", f"{strictness.tolerance(fit):g}"),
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


def _outlier_table(fit: Fit, parts: list[scene.Panel], most: int, context: Context) -> str:
    """The first outliers by rank."""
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
    for entry in ranked[:most]:
        row, j = divmod(int(entry), per_row)
        residual = fit.residuals[row].reshape(-1)
        score = fit.score.flat[entry]
        if per_row > 1 or len(parts) == 1:
            cells = [names[j]] * (per_row > 1) + [formats[j](v[j]) for v in (y[row], fitted[row], residual)]
        else:
            cells = [show(v[row, k]) for k, show in enumerate(formats) for v in (y, fitted)]
        number = row_number(fit, row) if context.row_numbers is None else context.row_numbers[row] + 1
        cells = [f"{fit.rank.flat[entry]:,}", f"{number:,}", time_text(fit, fit.t[row]), *cells]
        cells.append(f"{score:,.1f}" if score < 1e6 else "over a million")
        lines.append(f"<tr>{_cells('td', cells)}</tr>")
    heads = ["Rank", "Row", fit._labels.t or "t", *heads, "Score"]
    total = Totals.of(fit).outliers
    listed = f"The first {len(lines):,} of {total:,}. " if total > len(lines) else ""
    return (
        f'<p class="hint">{listed}<span class="narrow-only">Scroll sideways for more columns.</span></p>'
        '<div class="scroll" tabindex="0" role="region" aria-label="Ranked outliers">'
        f'<table class="outliers"><thead><tr>{_cells("th", heads)}</tr></thead>'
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


def time_text(fit: Fit, value: Any) -> str:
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
