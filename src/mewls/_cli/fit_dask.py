"""`mewls fit` on Dask: Parquet in partitions, on this machine or a cluster."""

import json
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mewls.dask  # first, since it explains how to install the packages below

# isort: split
import numpy as np
import pandas as pd
import polars as pl

from mewls._cli import datasets, summary, values
from mewls._cli.choosing import Choice, choose
from mewls._cli.clusters import cluster
from mewls._cli.console import printable, progress, say, warnings_shown
from mewls._cli.fit_file import report_trouble
from mewls._cli.flags import with_flags
from mewls._cli.per_column import in_column_order
from mewls._cli.provenance import provenance, with_provenance
from mewls._cli.results import Destinations, say_written, view_title, write_views
from mewls._dask.decomposition import Decomposer
from mewls._dask.excerpts import Picker
from mewls._dask.graphs import Parts
from mewls._dask.table import Roles
from mewls._inputs.status import WORDS, qartod_flags
from mewls._support.errors import InputError, MewlsWarning
from mewls._tables.cells import counted
from mewls._tables.grid import Reading
from mewls._tables.parquet_dataset import open_dataset

_SHOWN = 20


def run(
    paths: list[Path],
    reading: Reading,
    asked: Choice,
    flags: dict[str, Any],
    to: Destinations,
    scheduler: str | None,
    workers: int | None,
) -> None:
    """As `fit_file.run`, on the `scheduler`, on so many new `workers`, or else on Dask's threads."""
    _check_flags(reading, to, scheduler, workers)
    if flags["decisions"] is not None:
        raise InputError("--decisions cannot be used on Dask; give the stretches with --keep and --reject")
    datasets.check_destinations(paths, to.output, [to.plot, to.report, to.save])
    data, head = open_dataset(paths)
    choice = choose(head, asked)
    if len(choice.t) != 1:
        raise InputError("on Dask, --t must name one column of numbers, dates or durations")
    like = head.frame[choice.t[0]].dtype
    options = values.fit_options(in_column_order(flags, head, choice.y))
    record = provenance(flags, None, None)
    options = values.in_units_of(pl.Datetime() if like == pl.Date else like, options)

    roles = Roles(choice.t[0], list(choice.y), len(choice.y) == 1, choice.weights, choice.by)
    with cluster(scheduler, workers, options.get("threads")):
        fits, keys, frame = _fit(data, choice, options)
        good = {label: fit for label, fit in fits.items() if not isinstance(fit, Exception)}
        named = to.for_groups(list(good))
        others = [path for own in named.values() for path in (own.plot, own.report, own.save)]
        datasets.check_destinations(paths, to.output, others)
        for label, own in named.items():
            if own.save:
                with_provenance(good[label], record).save(own.save)
        results = _result_columns(frame, roles, options.get("per_component", False))
        each = 0 if to.as_json else options.get("n_outliers") or max(1, _SHOWN // len(fits))
        picker = Picker.of(roles, results, {keys[label]: fit for label, fit in good.items()})
        looks: list[Any] = [
            partial(_worst, choice, results, each),
            *([picker.pick] if to.plot or to.report else []),
        ]
        decomposer = None
        if to.with_trend and None in good and good[None]._decomposed is not None:
            frame = good[None]._decomposed()
        elif to.with_trend:
            decomposer = Decomposer(
                roles,
                {keys[label]: (own._model, own._axis) for label, own in good.items()},
                len(results["status"]),
            )
        recode = partial(_as_qartod, results) if to.as_qartod else None
        parts = _last_pass(frame, to.output, decomposer, recode, *looks)
        for label, own in named.items() if to.plot or to.report else ():  # the curve may be on the workers
            excerpt = picker.excerpt(
                keys[label], good[label], [(length, picked) for length, _, picked in parts]
            )
            write_views(excerpt, replace(own, save=None), view_title(choice, head.name, label))

    if to.as_json:
        print(json.dumps(_document(head.name, choice, fits) | record, indent=2, allow_nan=False))
    else:
        say(_headline(fits))
        if found := [part[1] for part in parts if len(part[1])]:
            worst = pd.concat(found).sort_values([*choice.by, "rank"])[
                : None if "n_outliers" in options else _SHOWN
            ]
            print(printable(worst.to_string(index=False)), flush=True)
    if written := list(filter(None, [to.output, *others])):
        say_written(written)
    elif not to.as_json:
        say("add -o FOLDER or -o cleaned.parquet for the cleaned table")


def _check_flags(reading: Reading, to: Destinations, scheduler: str | None, workers: int | None) -> None:
    if scheduler is not None and workers is not None:
        raise InputError("--scheduler joins a cluster and --workers starts one; give only one of them")
    if reading != Reading():
        raise InputError("on Dask, columns are read as they are stored: the flags for reading do not apply")
    to.check_formats()


def _fit(data: Any, choice: Choice, options: dict[str, Any]) -> tuple[dict[Any, Any], dict[Any, Any], Any]:
    """By each group's label, which is None for the whole table, its outcome and its key; and the rows."""
    t, y = choice.t[0], choice.y if len(choice.y) > 1 else choice.y[0]
    with progress("Fitting") as advance, warnings.catch_warnings(action="ignore", category=MewlsWarning):
        options = options | {"data": data, "weights": choice.weights, "progress": advance}
        try:
            result = (
                mewls.dask.fit_many(t, y, by=choice.by, **options)
                if choice.by
                else mewls.dask.fit(t, y, **options)
            )
        except InputError as error:
            raise InputError(with_flags(str(error))) from None
    fits: dict[Any, Any] = {None: result}
    keys: dict[Any, Any] = {None: ()}
    if isinstance(result, mewls.dask.DaskFits):
        fits = {}
        for key, fit in result.items():
            key = key if len(choice.by) > 1 else (key,)
            label = " / ".join("" if own is None else str(own) for own in key)
            while label in fits:
                label += "_"
            fits[label], keys[label] = fit, key
    report_trouble(fits)
    return fits, keys, result.to_frame()


def _last_pass(
    frame: Any,
    output: Path | None,
    decomposer: Decomposer | None,
    recode: Callable[[Any], Any] | None,
    *looks: Callable[[int, Any], Any],
) -> list[list[Any]]:
    """Write the results, and for each partition fetch its length and what each of `looks` makes of it."""
    parts = Parts.of(frame)
    with progress("Writing"), datasets.writing(output, len(parts)) if output else nullcontext() as writer:

        def visit(number: int, part: Any, own: Decomposer | None) -> list[Any]:
            if writer is not None:
                extended = part if own is None else own.extend(part)
                writer.write(number, extended if recode is None else recode(extended))
            return [len(part), *(look(number, part) for look in looks)]

        return parts.map("deliver", visit, Parts.repeat(decomposer, len(parts)), numbered=True).compute()


def _as_qartod(results: dict[str, list[str]], part: Any) -> Any:
    part, numbers = part.copy(deep=False), dict(zip(WORDS.tolist(), range(len(WORDS)), strict=True))
    for status, outlier in zip(results["status"], results["outlier"], strict=True):
        codes = part[status].map(numbers).to_numpy(float, na_value=np.nan)
        flags = qartod_flags(
            np.nan_to_num(codes).astype(np.uint8), part[outlier].to_numpy(bool, na_value=False)
        )
        part[status] = pd.arrays.IntegerArray(flags, np.isnan(codes))
    return part


def _result_columns(frame: Any, roles: Roles, per_component: bool) -> dict[str, list[str]]:
    """For each kind of result, the names that it was given after the input's columns."""
    kinds = list(roles.results(per_component).values())
    named = list(zip(frame.columns[-len(kinds) :], kinds, strict=True))
    return {kind: [name for name, own in named if own == kind] for kind in kinds}


def _worst(choice: Choice, results: dict[str, list[str]], each: int, _: int, part: Any) -> Any:
    """The outliers of a partition that are among the first `each` of their group."""
    shown = [*choice.by, *choice.t, *choice.y, *results["fitted"], *results["score"]]
    rank = part[results["rank"]].astype(float).where(lambda own: own > 0).min(axis=1)
    found = part.loc[(rank <= each).to_numpy(), shown].rename(columns={"rank": "rank "})
    found.insert(len(choice.by), "rank", rank[rank <= each].to_numpy(int))
    return found


def _headline(fits: dict[Any, Any]) -> str:
    good = [fit for fit in fits.values() if not isinstance(fit, Exception)]
    outliers, rows = sum(fit.n_outliers for fit in good), sum(fit.n_rows for fit in good)
    found = f"{counted(outliers, 'outlier')} in {counted(rows, 'row')}"
    if None in fits:
        return f"{found}; {summary.settings(good[0])}"
    return f"{found}; fitted {len(good):,} of {counted(len(fits), 'group')}{summary.group_seasons(good)}"


def _document(name: str, choice: Choice, fits: dict[Any, Any]) -> dict[str, Any]:
    def describe(fit: Any) -> dict[str, Any]:
        if isinstance(fit, Exception):
            return {"error": str(fit)}
        return {"rows": fit.n_rows, **summary.statistics(fit), "n_outliers": fit.n_outliers}

    head = {"version": mewls.__version__, "file": name, "t": choice.t[0], "y": choice.y}
    if None in fits:
        return head | describe(fits[None]) | {"warnings": warnings_shown()}
    groups = [{"group": label} | describe(fit) for label, fit in fits.items()]
    return head | {"by": choice.by, "groups": groups, "warnings": warnings_shown()}
