"""`mewls fit` on Dask: Parquet in partitions, on this machine or a cluster."""

import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import mewls.dask  # first, since it explains how to install the packages below

# isort: split
import dask
import polars as pl
import pyarrow as pa
from distributed import Client, KilledWorker, LocalCluster

from mewls._cli import datasets, summary, values
from mewls._cli.choosing import Choice, choose
from mewls._cli.console import printable, progress, say, warnings_shown
from mewls._cli.fit_file import report_trouble, with_flags
from mewls._cli.paths import check_ending
from mewls._cli.results import Destinations
from mewls._errors import InputError, MewlsWarning
from mewls._io.cells import counted
from mewls._io.grid import Reading

_SHOWN = 20


def run(
    paths: list[Path],
    reading: Reading,
    asked: Choice,
    options: dict[str, Any],
    to: Destinations,
    scheduler: str | None,
    workers: int | None,
) -> None:
    """As `fit_file.run`, on the `scheduler`, on so many new `workers`, or else on Dask's threads."""
    _check_flags(reading, to, scheduler, workers)
    datasets.check_destinations(paths, to.output, [to.save])
    data, head = datasets.open_dataset(paths)
    choice = choose(head, asked)
    if len(choice.t) != 1:
        raise InputError("on Dask, --t must name one column of numbers, dates or durations")
    like = head.frame[choice.t[0]].dtype
    if "knots" in options:
        options["knots"] = values.positions(
            options["knots"], "--knots", pl.Datetime() if like == pl.Date else like
        )
    if isinstance(options.get("periodic"), str):
        options["periodic"] = values.length(options["periodic"], "--period", like.is_temporal())

    with _cluster(scheduler, workers, options.get("threads")):
        fits, frame = _fit(data, choice, options)
        named = to.for_groups([key for key, fit in fits.items() if not isinstance(fit, Exception)])
        saves = {key: own.save for key, own in named.items() if own.save}
        datasets.check_destinations(paths, to.output, list(saves.values()))
        for key, path in saves.items():
            fits[key].save(path)
        each = options.get("n_outliers") or max(1, _SHOWN // len(fits))
        worst = None if to.as_json else _worst(frame, data.shape[1], choice, each)
        with progress("Writing"), datasets.writing(frame, to.output) if to.output else nullcontext() as write:
            worst = dask.compute(worst, write)[0]

    if to.as_json:
        print(json.dumps(_document(head.name, choice, fits), indent=2, allow_nan=False))
    else:
        say(_headline(fits))
        if len(worst):
            worst = worst.sort_values([*choice.by, "rank"])[: None if "n_outliers" in options else _SHOWN]
            print(printable(worst.to_string(index=False)), flush=True)
    if written := [*filter(None, [to.output]), *saves.values()]:
        say(f"wrote {', '.join(map(str, written)) if len(written) < 7 else counted(len(written), 'file')}")
    elif not to.as_json:
        say("add -o FOLDER or -o cleaned.parquet for the cleaned table")


def _check_flags(reading: Reading, to: Destinations, scheduler: str | None, workers: int | None) -> None:
    if scheduler is not None and workers is not None:
        raise InputError("--scheduler joins a cluster and --workers starts one; give only one of them")
    if to.plot or to.report:
        raise InputError("--plot and --report need all the rows in memory, so they are not for a fit on Dask")
    if reading != Reading():
        raise InputError("on Dask, columns are read as they are stored: the flags for reading do not apply")
    check_ending("--save", to.save, (".json",))


@contextmanager
def _cluster(scheduler: str | None, workers: int | None, threads: int | None) -> Iterator[None]:
    with ExitStack() as stack:
        if workers is not None:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=threads or 1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # or its status pages take port 8787
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(Client(stack.enter_context(cluster)))
        elif scheduler is not None:
            try:
                client = stack.enter_context(Client(scheduler))
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
            if not client.nthreads():
                say("the cluster has no workers yet; waiting for one")
        else:
            stack.enter_context(dask.config.set(num_workers=threads))
        try:
            yield
        except KilledWorker:
            raise InputError("workers keep dying; give them more memory, or use smaller row groups") from None
        except pa.ArrowException as error:
            raise InputError(f"the Parquet data cannot be read or written: {error}") from None


def _fit(data: Any, choice: Choice, options: dict[str, Any]) -> tuple[dict[Any, Any], Any]:
    """A fit or an exception for each group's label, which is None for the whole table; and the results."""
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
    if isinstance(result, mewls.dask.DaskFits):
        fits = {}
        for key, fit in result.items():
            label = " / ".join(
                "" if own is None else str(own) for own in (key if len(choice.by) > 1 else [key])
            )
            while label in fits:
                label += "_"
            fits[label] = fit
    report_trouble(fits)
    return fits, result.to_frame()


def _worst(frame: Any, width: int, choice: Choice, each: int) -> Any:
    """The first `each` outliers of each group, lazily. The results follow the input's `width` columns."""
    results = frame.columns[width:]
    ranks, fitted = (
        [name for name in results if name.replace("mewls_", "").split("_")[0] == kind]
        for kind in ("rank", "fitted")
    )
    shown = [*choice.by, *choice.t, *choice.y, *fitted]

    def first(part: Any) -> Any:
        rank = part[ranks].astype(float).where(lambda own: own > 0).min(axis=1)
        found = part.loc[(rank <= each).to_numpy(), shown].rename(columns={"rank": "rank "})
        found.insert(len(choice.by), "rank", rank[rank <= each].to_numpy(int))
        return found

    return frame.map_partitions(first, meta=first(frame._meta))


def _headline(fits: dict[Any, Any]) -> str:
    good = [fit for fit in fits.values() if not isinstance(fit, Exception)]
    outliers, rows = sum(fit.n_outliers for fit in good), sum(fit.n_rows for fit in good)
    found = f"{counted(outliers, 'outlier')} in {counted(rows, 'row')}"
    if None in fits:
        return f"{found}; {summary.settings(good[0])}"
    return f"{found}; fitted {len(good):,} of {counted(len(fits), 'group')}"


def _document(name: str, choice: Choice, fits: dict[Any, Any]) -> dict[str, Any]:
    def describe(fit: Any) -> dict[str, Any]:
        if isinstance(fit, Exception):
            return {"error": str(fit)}
        return {
            "rows": fit.n_rows,
            **summary.statistics(fit),
            "notes": fit.notes,
            "n_outliers": fit.n_outliers,
        }

    head = {"version": mewls.__version__, "file": name, "t": choice.t[0], "y": choice.y}
    if None in fits:
        return head | describe(fits[None]) | {"warnings": warnings_shown()}
    groups = [{"group": label} | describe(fit) for label, fit in fits.items()]
    return head | {"by": choice.by, "groups": groups, "warnings": warnings_shown()}
