"""`mewls fit`, from the file to the fits."""

import warnings
from pathlib import Path
from typing import Any

import polars as pl

import mewls
from mewls._cli import results, values
from mewls._cli.choosing import Choice, choose
from mewls._cli.columns import group_keys, group_members, read_t, read_weights
from mewls._cli.console import progress, warn, warn_of_fit
from mewls._cli.deciding import decide
from mewls._cli.flags import with_flags
from mewls._cli.paths import check_outputs
from mewls._cli.per_column import in_column_order
from mewls._cli.provenance import provenance, with_provenance
from mewls._cli.results import Destinations, Group
from mewls._cli.reviewing import Review
from mewls._fitting.many import Series, check_against_any, fit_each
from mewls._support.errors import InputError, MewlsWarning
from mewls._tables.reading import Reading, read_table
from mewls._tables.writing import check_output


def run(file: Path, reading: Reading, asked: Choice, flags: dict[str, Any], to: Destinations) -> None:
    """`flags` are all those of the command, by name."""
    values.fit_options(flags | {"valid": None, "tolerance": None})  # so that a slip shows before a long read
    to.check(file)
    with progress("Reading"):
        table = read_table(file, reading, asked.names)
        check_output(to.output, table.frame.height)
        choice = choose(table, asked)
        keys = group_keys(table, choice.by)
        t = read_t(table, choice, keys)
        y = pl.DataFrame([table.numbers(name) for name in choice.y])
        weights = read_weights(table, choice, y)
    options = values.fit_options(in_column_order(flags, table, choice.y))
    options = values.in_units_of(t.dtype, options, reading.date_format)

    members = group_members(t, keys)
    if keys is not None:
        to.check(file, list(members))
    check_outputs([flags["decisions"]], to.files(list(members)))
    decided, is_joint = None, y.width == 1 or not options.get("per_component")
    if flags["decisions"] or flags["keep"] or flags["reject"]:
        decided = decide(flags["decisions"], table, choice, t, y, [options] * y.width, is_joint)
    series = {}
    for key, rows in members.items():
        chosen = options | {"weights": None if weights is None else weights[rows]}
        chosen |= {} if decided is None else decided.options(rows, 0 if is_joint else slice(None))
        series[key] = Series(t[rows], y[rows].to_series() if y.width == 1 else y[rows], chosen)
    is_recorded = to.as_json or to.save or to.report
    fits, record = fit_series(series), provenance(flags, file, table) if is_recorded else {}
    groups = [
        Group(key, members[key], fit if isinstance(fit, Exception) else with_provenance(fit, record))
        for key, fit in fits.items()
    ]
    review = Review(table, choice, t, weights, decided, flags["decisions"], record)
    results.deliver(table, choice, t, groups, to, "n_outliers" in options, record, review)


def fit_series(series: dict[Any, Series]) -> dict[Any, Any]:
    """A fit or an exception for each key. The key None is the whole table, whose failure is raised."""
    fits: dict[Any, Any]
    with progress("Fitting") as advance, warnings.catch_warnings():
        warnings.simplefilter("ignore", MewlsWarning)  # each is also in the fit's notes
        try:
            if None in series:
                t, y, options, _ = series[None]
                fits = {None: mewls.fit(t, y, progress=advance, **options)}
            else:
                jobs = list(series.values())
                check_against_any(jobs)
                fits = dict(zip(series, fit_each(jobs, jobs[0].options.get("threads"), advance), strict=True))
        except InputError as error:
            raise InputError(with_flags(str(error))) from None
    report_trouble(fits)
    return fits


def report_trouble(fits: dict[Any, Any]) -> None:
    """Warn of each failure and doubt, and stop if nothing was fitted."""
    reasons = {str(fit) if isinstance(fit, Exception) else None for fit in fits.values()}
    if len(reasons) == 1 and (reason := next(iter(reasons))) is not None:
        raise InputError(f"no group could be fitted: {with_flags(reason)}")
    for key, fit in fits.items():
        if isinstance(fit, Exception):
            warn(f"group {key!r} was not fitted: {with_flags(str(fit))}")
        else:
            for note in fit.notes:
                warn_of_fit(with_flags(note) if key is None else f"group {key!r}: {with_flags(note)}")
    if None not in reasons:
        raise InputError("no group could be fitted")
