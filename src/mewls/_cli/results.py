"""Sending fits to files and to standard output."""

import json
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from mewls._cli import summary
from mewls._cli.choosing import Choice
from mewls._cli.console import printable, progress, say, show, warnings_shown
from mewls._cli.flags import with_flags
from mewls._cli.paths import PICTURE_ENDINGS, check_ending, check_outputs
from mewls._cli.reviewing import Review, write_plain_report
from mewls._cli.summary import Group
from mewls._inputs.status import WORDS, Codes, qartod_flags
from mewls._results.frames import result_columns
from mewls._support.arrays import Mask
from mewls._support.errors import InputError
from mewls._support.extras import require
from mewls._tables.cells import counted
from mewls._tables.table import Table
from mewls._tables.writing import check_output, write_table

if TYPE_CHECKING:
    from mewls import Fit

__all__ = ["Destinations", "Group", "deliver"]


@dataclass(frozen=True)
class Destinations:
    output: Path | None = None
    plot: Path | None = None
    report: Path | None = None
    save: Path | None = None
    as_json: bool = False
    with_trend: bool = False  # in the table
    as_qartod: bool = False  # whether its statuses are numbers

    def check(self, file: Path | None, keys: Sequence[str | None] = (None,)) -> None:
        """Refuse what cannot be written, for a fit of `file` in groups named `keys`."""
        if self.as_json and str(self.output) == "-":
            raise InputError("--json and -o - would both write to standard output; give -o a file name")
        check_outputs([file], self.files(keys))
        check_output(self.output)
        self.check_formats()

    def files(self, keys: Sequence[str | None]) -> list[Path | None]:
        """Every file that may be written."""
        named = [path for to in self.for_groups(keys).values() for path in (to.plot, to.report, to.save)]
        return [self.output, *named]

    def check_formats(self) -> None:
        """Refuse a picture, report or saved fit whose format is unknown or needs a missing package."""
        check_ending("--plot", self.plot, PICTURE_ENDINGS)
        check_ending("--report", self.report, (".html", ".htm"))
        check_ending("--save", self.save, (".json",))
        for path, package, extra in ((self.plot, "matplotlib", "plot"), (self.report, "plotly", "report")):
            if path is not None and find_spec(package) is None:
                require(package, extra)

    def for_groups(self, keys: Sequence[str | None]) -> dict[str | None, "Destinations"]:
        """Each group's picture, report and saved fit: `fit.png` becomes `fit-north.png`."""
        paths, taken = {}, set()
        for key in keys:
            tag = "" if key is None else "-" + (re.sub(r"[^\w.-]+", "_", key)[:40].strip("_") or "blank")
            while tag.casefold() in taken:
                tag += "_"
            taken.add(tag.casefold())
            plot, report, save = (
                path.parent / f"{path.stem}{tag}{path.suffix}" if path and tag else path
                for path in (self.plot, self.report, self.save)
            )
            paths[key] = Destinations(plot=plot, report=report, save=save)
        return paths

    @property
    def table(self) -> Path | None:
        """Where the table goes: with no -o, into a pipe or a redirection, but never onto a terminal."""
        if self.output is None and not self.as_json and not sys.stdout.isatty():
            return Path("-")
        return self.output


def deliver(
    table: Table,
    choice: Choice,
    t: pl.Series,
    groups: list[Group],
    to: Destinations,
    show_all: bool,
    record: dict[str, Any],
    review: Review,
) -> None:
    """Write every file that was asked for, and print the summary. `record` is the provenance."""
    written = []
    if (output := to.table) is not None:
        with progress("Writing") as advance:
            write_table(output, _added_columns(groups, len(t), to), table, choice.t, advance)
        written += [] if str(output) == "-" else [output]
    paths = to.for_groups([group.key for group in groups])
    with progress("Drawing") as advance:
        for done, group in enumerate(groups, 1):
            if not isinstance(group.fit, Exception):
                title = view_title(choice, table.name, group.key)
                written += write_views(group.fit, paths[group.key], title, partial(review.write, group.rows))
            advance(done / len(groups))

    if to.as_json:
        document = summary.document(table, choice, t, groups) | record | {"warnings": warnings_shown()}
        print(json.dumps(document, indent=2, allow_nan=False))
    else:
        say(summary.headline(groups))
        if ranking := summary.ranking(choice, t, groups, show_all):
            (show if str(output) == "-" else print_text)(ranking)
    if written:
        say_written(written)
    elif output is None and not to.as_json:
        say("add -o cleaned.csv for the cleaned table, or --plot fit.png for a picture")


def say_written(paths: Sequence[Path]) -> None:
    say(f"wrote {', '.join(map(str, paths)) if len(paths) < 7 else counted(len(paths), 'file')}")


def status_column(codes: Codes, outliers: Mask, as_qartod: bool) -> pl.Series:
    return pl.Series(qartod_flags(codes, outliers)) if as_qartod else pl.Series(WORDS.tolist()).gather(codes)


def view_title(choice: Choice, file: str, group: str | None) -> str:
    return f"{', '.join(choice.y)} in {Path(file).name}" + ("" if group is None else f": {group}")


def write_views(
    fit: "Fit",
    to: Destinations,
    title: str,
    write_report: Callable[["Fit", Path, str], None] = write_plain_report,
) -> list[Path]:
    """Write the saved fit, picture and report that were asked for, and return their names."""
    if to.save is not None:
        fit.save(to.save)
    fit = replace(fit, notes=tuple(map(with_flags, fit.notes)))
    if to.plot is not None:
        from mewls._views.plots import save_plot

        save_plot(fit, to.plot)
    if to.report is not None:
        write_report(fit, to.report, title)
    return [path for path in (to.plot, to.report, to.save) if path is not None]


def print_text(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(text).encode(encoding, errors="replace").decode(encoding), flush=True)


def _added_columns(groups: list[Group], height: int, to: Destinations) -> pl.DataFrame:
    """The results in the table's row order, null in rows that were not fitted."""
    fitted = [group for group in groups if not isinstance(group.fit, Exception)]
    parts = [
        result_columns(
            group.fit,
            to.with_trend,
            qartod_flags(group.fit._codes, group.fit.outliers) if to.as_qartod else group.fit._codes,
        )
        for group in groups
        if not isinstance(group.fit, Exception)
    ]
    frame = pl.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    if not to.as_qartod:  # only now, since NumPy's strings would take 32 bytes a row
        words = pl.Series(WORDS.tolist())
        frame = frame.with_columns(
            words.gather(frame[name]).alias(name) for name in frame.columns if name.startswith("status")
        )
    if len(fitted) == 1 and frame.height == height:
        return frame
    source = np.full(height, -1)
    source[np.concatenate([group.rows for group in fitted])] = np.arange(frame.height)
    return frame.select(pl.all().gather(pl.Series(source).replace(-1, None)))
