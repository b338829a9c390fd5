"""`mewls fit`, from the file to the fits."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import mewls
from mewls._cli import results, values
from mewls._cli.choosing import Choice, choose
from mewls._cli.console import progress, warn
from mewls._cli.flags import with_flags
from mewls._cli.results import Destinations, Group
from mewls._support.errors import InputError, MewlsWarning
from mewls._tables.cells import as_text, blank
from mewls._tables.reading import Reading, Table, read_table
from mewls._tables.writing import check_output


def run(file: Path, reading: Reading, asked: Choice, options: dict[str, Any], to: Destinations) -> None:
    """`options` are those of `mewls.fit`, with those in the units of `t` still as text."""
    to.check(file)
    with progress("Reading"):
        table = read_table(file, reading, asked.names)
        check_output(to.output, table.frame.height)
        choice = choose(table, asked)
        keys = _keys(table, choice.by)
        t, y, weights = _columns(table, choice, keys)
    options = values.in_units_of(t.dtype, options, reading.date_format)

    members = _members(t, keys)
    if keys is not None:
        to.check(file, list(members))
    series = {
        key: (
            t[rows],
            y[rows].to_series() if y.width == 1 else y[rows],
            None if weights is None else weights[rows],
        )
        for key, rows in members.items()
    }
    fits = fit_series(series, options)
    groups = [Group(key, members[key], fits[key]) for key in members]
    results.deliver(table, choice, t, groups, to, show_all="n_outliers" in options)


def fit_series(series: dict[Any, tuple[Any, Any, Any]], options: dict[str, Any]) -> dict[Any, Any]:
    """A fit or an exception for each key. The key None is the whole table, whose failure is raised."""
    fits: dict[Any, Any]
    with progress("Fitting") as advance, warnings.catch_warnings():
        warnings.simplefilter("ignore", MewlsWarning)  # each is also in the fit's notes
        try:
            if None in series:
                t, y, weights = series[None]
                fits = {None: mewls.fit(t, y, weights=weights, progress=advance, **options)}
            else:
                workers = options.get("threads")
                given = {key: columns[: 2 if columns[2] is None else 3] for key, columns in series.items()}
                fits = mewls.fit_many(given, workers=workers, progress=advance, **options)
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
                warn(with_flags(note) if key is None else f"group {key!r}: {with_flags(note)}")
    if None not in reasons:
        raise InputError("no group could be fitted")


def _keys(table: Table, by: list[str]) -> pl.Series | None:
    """Each row's group. Spaces around a label and the Unicode form of its accents do not count."""
    if not by:
        return None
    labels = [as_text(table.frame[name]).str.normalize("NFKC").str.strip_chars().fill_null("") for name in by]
    return pl.select(pl.concat_str(labels, separator=" / ")).to_series()


def _columns(
    table: Table, choice: Choice, keys: pl.Series | None
) -> tuple[pl.Series, pl.DataFrame, pl.Series | None]:
    if choice.t:
        t = table.times(*choice.t, groups=keys)
    else:
        t = pl.int_range(1, table.frame.height + 1, eager=True).alias("row")
        t = t if table.set_aside is None else blank(t, table.set_aside)
    is_timeless = t.is_null() if table.set_aside is None else t.is_null() & ~table.set_aside
    if is_timeless.any():
        warn(f"rows with no {t.name!r} are kept, but not fitted: {table.places(is_timeless)}")
    y = pl.DataFrame([table.numbers(name) for name in choice.y])
    if choice.weights is None:
        return t, y, None
    weights = table.numbers(choice.weights)
    if (is_negative := weights < 0).any():
        raise InputError(f"--weights must not be negative: {table.places(is_negative, weights)}")
    has_value = y.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    if (is_unweighted := weights.is_null() & has_value).any():
        warn(f"rows with no {weights.name!r} get weight 0: {table.places(is_unweighted)}")
    return t, y, weights.fill_null(0.0)


def _members(t: pl.Series, keys: pl.Series | None) -> dict[Any, Any]:
    """The positions of each group's rows that have a `t`, in order of first appearance."""
    if keys is None:
        return {None: t.is_not_null().arg_true().to_numpy()}
    rows = pl.DataFrame({"key": keys}).with_row_index().filter(t.is_not_null())
    grouped = rows.group_by("key", maintain_order=True).agg("index")
    return {key: np.asarray(members) for key, members in zip(grouped["key"], grouped["index"], strict=True)}
