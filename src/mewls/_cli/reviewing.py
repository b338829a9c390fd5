"""What a command tells its report, so that the page can take decisions and say how to apply them."""

import hashlib
import json
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from mewls._cli import command_line
from mewls._cli.choosing import Choice
from mewls._cli.columns import group_labels
from mewls._cli.console import input_warnings_shown, remarks_shown
from mewls._cli.deciding import Decided
from mewls._inputs.axis import Axis
from mewls._inputs.times import read_times
from mewls._results.fit import Fit
from mewls._support.arrays import Ints
from mewls._support.errors import InputError
from mewls._tables import decisions
from mewls._tables.cells import as_text, name_key
from mewls._tables.table import Table
from mewls._views.report_context import Command, Context, DecisionLine, Sensor
from mewls._views.stamps import stamps

_BLANK_GROUP = (
    "this group's label is blank, which a decisions file takes to mean all groups; "
    "give it a label to take decisions here"
)


def write_plain_report(fit: Fit, path: Path, title: str) -> None:
    """For a command that takes no decisions file."""
    from mewls._views.report import write_report

    write_report(fit, path, title, _messages())


@dataclass(frozen=True, eq=False)
class Review:
    """A run of `mewls fit` or `mewls clean` on one table. `record` is its provenance."""

    table: Table
    choice: Choice
    t: pl.Series
    weights: pl.Series | None
    decided: Decided | None
    decisions_path: Path | None
    record: dict[str, Any]

    def write(self, rows: Ints, fit: Fit, path: Path, title: str) -> None:
        """The report of `mewls fit` on these rows of the table."""
        from mewls._views.report import write_report

        sensor = self._sensor(fit, rows, 0 if fit.weights.ndim == 1 else slice(None))
        write_report([sensor], path, title, self._context(rows, fit._axis, sensor_names=[]))

    def write_sensors(self, fits: dict[str, Fit], rows: Ints, path: Path, title: str) -> None:
        """The report of `mewls clean`, with a fit for each column."""
        from mewls._views.report import write_report

        sensors = [self._sensor(fit, rows, self.choice.y.index(name)) for name, fit in fits.items()]
        write_report(sensors, path, title, self._context(rows, sensors[0].fit._axis, list(fits)))

    def _sensor(self, fit: Fit, rows: Ints, columns: int | slice) -> Sensor:
        prior_weights = None if self.weights is None else self.weights[rows].to_numpy()
        is_set_by_flag = None if self.decided is None else self.decided.is_set_by_flag[rows, columns]
        return Sensor(fit, prior_weights, is_set_by_flag)

    def _context(self, rows: Ints, axis: Axis, sensor_names: list[str]) -> Context:
        group = {name: group_labels(self.table, name)[int(rows[0])] for name in self.choice.by}
        context = replace(_messages(), row_numbers=rows, track_ids=self._track_ids(rows))
        if not all(group.values()):
            return replace(context, warnings=[*context.warnings, _BLANK_GROUP])
        checksum = {key: value for key, value in self.record["checksums"]["input"].items() if key != "file"}
        identity = [checksum, self.choice.t, self.choice.by, str(self.t.min()), str(self.t.max())]
        return replace(
            context,
            command=self._command(sensor_names),
            record_id=hashlib.sha256(json.dumps(identity).encode()).hexdigest(),
            decisions=self._lines(axis),
            column_spellings={name: self._spelling(name) for name in self.choice.y},
            group=group,
        )

    def _command(self, sensor_names: list[str]) -> Command:
        path = self.decisions_path or Path("decisions.csv")
        path = path if path.suffix.lower() == ".csv" else path.with_suffix(".csv")
        return Command(
            without_review=command_line.typed(without=("--decisions", "--outlier-tol")),
            decisions_flag=command_line.quoted(["--decisions", str(path)]),
            decisions_file=path.name,
            tolerance_prefixes={name: command_line.quoted([f"{name}="]) for name in sensor_names},
        )

    def _track_ids(self, rows: Ints) -> Ints | None:
        """A GPX file says where each of its tracks and their segments begin."""
        names = [name for name in ("track", "segment") if name in self.table.columns]
        if self.table.line_word != "point" or not names:
            return None
        return self.table.frame.select(pl.struct(names).rle_id()).to_series()[rows].cast(pl.Int64).to_numpy()

    def _spelling(self, name: str) -> str:
        """The column's name, or its number if the decisions file would not find it by that."""
        with suppress(InputError):
            if self.table.find(unicodedata.normalize("NFKC", name).strip()) == name:
                return name
        return str(self.table.columns.index(name) + 1)

    def _lines(self, axis: Axis) -> list[DecisionLine]:
        """Every line of the decisions file, for any column or group, since the download replaces it."""
        if self.decided is None or self.decisions_path is None or not self.decided.lines:
            return []
        lines, reasons = self.decided.lines, _reasons(self.decisions_path)
        ends = pl.Series([end for line in lines for end in (line.first, line.last)], strict=False)
        times = read_times(ends)[0]
        texts, x = stamps(times, axis.zone), axis.to_x(times).tolist()
        return [
            DecisionLine(
                column="" if line.column is None else self._spelling(line.column),
                first=texts[start],
                last="" if line.last == line.first else texts[start + 1],
                decision="keep" if line.is_kept else "reject",
                reason=reasons.get(line.place) or "",
                group=line.group,
                range=(x[start], x[start + 1]),
            )
            for start, line in zip(range(0, len(x), 2), lines, strict=True)
        ]


def _messages() -> Context:
    return Context(command_line.typed(), warnings=input_warnings_shown(), remarks=remarks_shown())


def _reasons(path: Path) -> dict[str, str | None]:
    """The reason on each line of a decisions file, by the line's `Decision.place`."""
    table = decisions._read(path)
    assert table is not None
    column = next((name for name in table.columns if name_key(name) == "reason"), None)
    if column is None:
        return {}
    places = (f"{table.line_word} {line} of {table.name}" for line in table.lines)
    return dict(zip(places, as_text(table.frame[column]), strict=True))
