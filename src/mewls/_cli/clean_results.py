"""What `mewls clean` writes and prints."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mewls._cli import summary
from mewls._cli.choosing import Choice
from mewls._cli.console import progress, say, show, warnings_shown
from mewls._cli.flags import with_flags
from mewls._cli.results import Destinations, print_text, say_written, status_column, view_title, write_views
from mewls._cli.reviewing import Review
from mewls._cli.sensors import Sensors
from mewls._inputs.status import WORDS, Status
from mewls._results.fit import Fit
from mewls._results.lengths import SECONDS
from mewls._support.arrays import Ints
from mewls._tables.table import Table
from mewls._tables.writing import write_table


@dataclass(frozen=True, eq=False)
class Cleaned:
    """One sensor in one group. The key is None if the table has no groups."""

    name: str
    key: str | None
    rows: Ints  # positions in the table
    fit: Fit | Exception

    @property
    def title(self) -> str:
        return repr(self.name) if self.key is None else f"{self.name!r} of group {self.key!r}"

    @property
    def notes(self) -> list[str]:
        """The fit's, with remedies that this command has. It takes no stop."""
        notes = () if isinstance(self.fit, Exception) else self.fit.notes
        stop, instead = (
            "say how many are wrong with n_outliers=",
            "the errors that do not matter as tolerance=",
        )
        return [with_flags(note.replace(stop, instead)) for note in notes]


def label(name: str, key: str | None, choice: Choice) -> str | None:
    """What sets a sensor's picture or saved fit apart from the others'; None if there are no others."""
    parts = [*([] if key is None else [key]), *([name] if len(choice.y) > 1 else [])]
    return "-".join(parts) if parts else None


def deliver(
    table: Table,
    sensors: Sensors,
    t: pl.Series,
    cleaned: list[Cleaned],
    record: dict[str, Any],
    to: Destinations,
    review: Review,
) -> None:
    """Write every file that was asked for, and print the summary."""
    choice, written = sensors.choice, []
    if (output := to.table) is not None:
        with progress("Writing") as advance:
            added = _added_columns(cleaned, choice.y, len(t), to.as_qartod)
            write_table(output, added, table, choice.t, advance, _units_rows(table, choice.y))
        written += [] if str(output) == "-" else [output]
    paths = replace(to, report=None).for_groups(
        [label(sensor.name, sensor.key, choice) for sensor in cleaned]
    )
    with progress("Drawing") as advance:
        for done, sensor in enumerate(cleaned, 1):
            if not isinstance(sensor.fit, Exception):
                title = f"{sensor.title} in {table.name}"
                written += write_views(sensor.fit, paths[label(sensor.name, sensor.key, choice)], title)
            advance(done / len(cleaned))
        written += _write_reports(cleaned, to, review)
    if to.as_json:
        head = {"file": table.name, "t": t.name, "y": choice.y, "by": choice.by, "rows": len(t)}
        body = {"left_alone": sensors.left_alone, "sensors": list(map(_describe, cleaned))}
        print(json.dumps(record | head | body | {"warnings": warnings_shown()}, indent=2, allow_nan=False))
    else:
        (show if str(output) == "-" else print_text)(_overview(cleaned, choice, t.dtype.is_temporal()))
    fits = [sensor.fit for sensor in cleaned if not isinstance(sensor.fit, Exception)]
    if any(np.any((fit._codes == Status.STUCK) & ~fit.outliers) for fit in fits):
        say(
            "stuck readings are marked but left in place; --stuck LENGTH takes out the runs that last so long"
        )
    if written:
        say_written(written)
    elif output is None and not to.as_json:
        say("add -o clean.csv for the cleaned table")


def _write_reports(cleaned: list[Cleaned], to: Destinations, review: Review) -> list[Path]:
    """One for each group, with all its sensors."""
    written = []
    for key, destinations in to.for_groups(list(dict.fromkeys(sensor.key for sensor in cleaned))).items():
        members = [sensor for sensor in cleaned if sensor.key == key]
        fits = {
            sensor.name: replace(sensor.fit, notes=tuple(sensor.notes))
            for sensor in members
            if not isinstance(sensor.fit, Exception)
        }
        if destinations.report is not None and fits:
            title = view_title(review.choice, review.table.name, key)
            review.write_sensors(fits, members[0].rows, destinations.report, title)
            written.append(destinations.report)
    return written


def _added_columns(cleaned: list[Cleaned], names: list[str], height: int, as_qartod: bool) -> pl.DataFrame:
    """Null in rows that were not fitted."""
    columns = []
    for name in names:
        values, is_fitted = np.full(height, np.nan), np.zeros(height, bool)
        codes, outliers = np.zeros(height, np.uint8), np.zeros(height, bool)
        for sensor in cleaned:
            if sensor.name == name and not isinstance(fit := sensor.fit, Exception):
                values[sensor.rows], is_fitted[sensor.rows] = fit.cleaned, True
                codes[sensor.rows], outliers[sensor.rows] = fit._codes, fit.outliers
        status = status_column(codes, outliers, as_qartod).scatter(np.flatnonzero(~is_fitted), None)
        columns += [pl.Series(f"cleaned_{name}", values), status.alias(f"status_{name}")]
    return pl.DataFrame(columns)


def _units_rows(table: Table, names: list[str]) -> list[list[str]]:
    """Those of the input, in which a cleaned column has the unit of its sensor."""
    places = [table.columns.index(name) for name in names]
    return [[*row, *(cell for place in places for cell in (row[place], ""))] for row in table.units_rows]


def _longest_stuck(fit: Fit) -> float:
    """From the first reading of a run to its last, in x; 0 if no reading is stuck."""
    rows = np.flatnonzero(~np.isnan(fit.y))
    x = fit._axis.to_x(fit.t)
    rows = rows[np.argsort(x[rows], kind="stable")]
    is_stuck = fit._codes[rows] == Status.STUCK
    goes_on = is_stuck[1:] & is_stuck[:-1] & (np.diff(fit.y[rows]) == 0)
    edges = np.flatnonzero(np.diff(goes_on, prepend=False, append=False))
    return float(np.max(x[rows[edges[1::2]]] - x[rows[edges[::2]]], initial=0.0))


def _longest_gap(fit: Fit) -> float:
    """Between readings that stand, or from one to an end of the record, in x."""
    x = fit._axis.to_x(fit.t)
    standing = np.sort(x[~fit.outliers & ~np.isnan(fit.y)])
    return float(np.diff(standing, prepend=x.min(), append=x.max()).max())


def _describe(sensor: Cleaned) -> dict[str, Any]:
    head = {"name": sensor.name} | ({} if sensor.key is None else {"group": sensor.key})
    if isinstance(fit := sensor.fit, Exception):
        return head | {"error": str(fit)}
    return head | {
        "status": summary.status_counts(fit),
        "longest_stuck": _longest_stuck(fit),
        "longest_gap": _longest_gap(fit),
        "options": summary.options(fit),
        "notes": sensor.notes,
    }


def _overview(cleaned: list[Cleaned], choice: Choice, is_temporal: bool) -> str:
    """For each sensor, the count of each status, and the longest stuck run and gap."""
    groups = [" / ".join(choice.by)] if choice.by else []
    lines = [[*groups, "sensor", *WORDS.tolist(), "longest stuck", "longest gap"]]
    for sensor in cleaned:
        cells = [*([] if sensor.key is None else [sensor.key]), sensor.name]
        if isinstance(fit := sensor.fit, Exception):
            cells += ["failed", *[""] * (len(WORDS) + 1)]
        else:
            cells += [f"{count:,}" for count in summary.status_counts(fit).values()]
            cells += [
                _length_text(length, is_temporal) for length in (_longest_stuck(fit), _longest_gap(fit))
            ]
        lines.append(cells)
    widths, names = [max(map(len, column)) for column in zip(*lines, strict=True)], len(groups) + 1
    return "\n".join(
        "  ".join(
            [*map(str.ljust, line[:names], widths), *map(str.rjust, line[names:], widths[names:])]
        ).rstrip()
        for line in lines
    )


def _length_text(length: float, is_temporal: bool) -> str:
    if not length:
        return "-"
    if not is_temporal:
        return f"{length:.6g}"
    unit = next((unit for unit in ("d", "h", "min", "s") if length >= 2 * SECONDS[unit]), "ms")
    return f"{round(length / SECONDS[unit], 1):g} {unit}"
