"""`mewls.dask.fit` and `mewls.dask.fit_many`."""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import and_
from typing import Any

import numpy as np

from mewls._automatic.driver import NeedsRowsError, Route
from mewls._dask.fetched import NEED_STRETCHES, check_long, fit_fetched, is_screened
from mewls._dask.graphs import check_workers
from mewls._dask.groups import fit_groups
from mewls._dask.progress import Gauge, Progress, within
from mewls._dask.result import DaskFit, DaskFits
from mewls._dask.screening import RowScreen, sampled_fill_codes
from mewls._dask.source import sources
from mewls._dask.stretches import fit_in_stretches
from mewls._dask.survey import Survey, survey
from mewls._dask.table import Roles, Table
from mewls._dask.verdicts import Judge, verdicts
from mewls._fitting.many import settings_from, warn_of_trouble, with_defaults
from mewls._fitting.single import doubtful_notes, summarise
from mewls._fitting.solve import solve
from mewls._inputs.angles import geographic
from mewls._inputs.axis import Axis
from mewls._inputs.knowledge import knowledge
from mewls._inputs.record import recorded_options
from mewls._inputs.rules import Rules, unmatched_notes
from mewls._inputs.settings import Settings
from mewls._splines.outcome import Outcome
from mewls._support import threads
from mewls._support.errors import InputError, MewlsWarning

MOST_FETCHED = 1_000_000  # rows of a rough series that the client fits itself; more go in stretches
SURVEYED, SORTED = 1 / 64, 1 / 32  # the progress after the first pass and the second
SOLVED = 0.9  # and before the last


def fit(t: Any, y: Any, *, data: Any = None, weights: Any = None, **options: Any) -> DaskFit:
    """Fit one series that Dask holds, with the solver of `mewls.fit`.

    Partitions may be unsorted, overlap in `t` or be empty, and together may exceed memory. Only sums,
    and at most a million rows, reach the caller. A longer series that is not a plain smooth curve is fitted
    on the workers, in overlapping stretches of `t` whose curves are blended.

    Parameters
    ----------
    t, y : Dask arrays or columns, or with `data` column names
        Of shapes (m,), and (m,) or (m, s). With `data`, a list of names gives several components.
    data : dask.dataframe.DataFrame, optional
        The table that has the columns. `to_frame` keeps its other columns too.
    weights : Dask array or column, or with `data` a column name, optional
        Prior weights, proportional to 1 / variance.
    **options
        As for `mewls.fit`. `threads` applies to the caller's process; Dask sets the workers'.
        `shape`, `through` and `wrap` are for at most a million rows. `keep` and `reject` cannot be masks.

    Returns
    -------
    DaskFit

    Raises
    ------
    InputError
        If the data or options cannot be used, or the stop cannot be reached.

    Examples
    --------
    >>> import dask.array as da, mewls.dask
    >>> t = da.linspace(0, 6, 1000, chunks=300)
    >>> y = da.sin(t) + da.random.default_rng(0).uniform(-0.1, 0.1, 1000, chunks=300) + 3 * (t == 0)
    >>> mewls.dask.fit(t, y).to_frame().query("outlier").compute().index.tolist()
    [0]
    """
    options = with_defaults(options)
    table, per_component = Table.of(t, y, weights, data), options["per_component"]
    roles = table.roles
    table.check(options)
    check_workers()
    progress = None if options["progress"] is None else Gauge(options["progress"])
    found = survey(table, per_component, within(progress, 0, SURVEYED))
    first, last = found.axis.to_x(found.ends).tolist()
    settings = replace(
        settings_from(options | {"progress": within(progress, SORTED, 1)}, found.axis, len(roles.y)),
        span=(first, last),
    )
    longitudes = geographic(roles.labels.y)[0] if options["wrap"] is None else []
    is_short = found.rows.sum() <= MOST_FETCHED
    if settings.needs_all_rows or longitudes or settings.rules.options:
        if is_short:
            return fit_fetched(table, found, options | {"progress": settings.progress})
        check_long(table, settings, longitudes, MOST_FETCHED)
    needs_stretches = bool(settings.constraints or set(settings.rules.options) & set(NEED_STRETCHES))
    sorting, usable = within(progress, SURVEYED, SORTED), int(found.usable.sum())
    with threads.at_most(options["threads"]):
        screen = RowScreen(found.axis, settings.rules, found.usable.shape[1])
        if settings.rules.options:
            found = survey(table := table.screened(screen), per_component)
        blocks = sources(table, found, per_component, settings.period, sorting, progress)
        if not settings.has_stop:
            in_order = blocks if settings.period is None else sources(table, found, per_component, None)
            if is_short and any(is_screened(source, settings) for source in in_order):
                return fit_fetched(table, found, options | {"progress": settings.progress})
            if not is_short and (codes := sampled_fill_codes(in_order, settings.side)):
                found = survey(table := table.screened(replace(screen, fill_codes=codes)), per_component)
                blocks = sources(table, found, per_component, settings.period, None, progress)
            del in_order
        outcome = None
        if not needs_stretches:
            route: Route = "any" if found.usable.sum(axis=0).max() <= MOST_FETCHED else "sums"
            with suppress(NeedsRowsError):
                outcome = solve(blocks, replace(settings, progress=within(progress, SORTED, SOLVED)), route)
        del blocks  # so that the workers let go of them
    if outcome is None:
        result = fit_in_stretches(table, found, per_component, settings)
    else:
        result = _judged(table, found, outcome, settings, per_component, usable, within(progress, SOLVED, 1))
    notes = unmatched_notes(_unmatched(table, found, settings.rules))
    for note in notes:
        warnings.warn(note, MewlsWarning, stacklevel=2)
    record = {"options": recorded_options(options | {"weights": roles.weights})}
    return replace(result, notes=(*result.notes, *notes), _record=record)


def _judged(
    table: Table,
    found: Survey,
    outcome: Outcome,
    settings: Settings,
    per_component: bool,
    usable: int,
    progress: Progress,
) -> DaskFit:
    """The last pass of a fit that the client solved. `usable` is the count of rows before any screening."""
    roles = table.roles
    judge = Judge(outcome, found.axis, roles, roles.results(per_component))
    n_outliers, frame = verdicts(table, judge, progress)
    settings.report(1.0)
    screened = usable - int(found.usable.sum())
    summary = summarise(outcome, found.axis, roles.is_flat, (n_outliers - screened) / usable, stacklevel=4)
    summary["notes"] += doubtful_notes(outcome.solution.doubtful)
    return DaskFit(
        **summary,
        n_rows=int(found.rows.sum()),
        n_outliers=n_outliers,
        _known=knowledge(settings),
        _ends=found.ends,
        _labels=roles.labels,
        _frame=frame.copy,
    )


def _unmatched(table: Table, found: Survey, rules: Rules) -> set[tuple[str, int]]:
    """`Rules.unmatched` over all the partitions."""
    if rules.keep is None and rules.reject is None:
        return set()
    return set(table.narrow.map("match", partial(_unmatched_in, table.roles, found.axis, rules)).reduce(and_))


def _unmatched_in(roles: Roles, axis: Axis, rules: Rules, frame: Any) -> set[tuple[str, int]]:
    return rules.unmatched(axis.to_x(roles.read(frame).t) if len(frame) else np.empty(0))


def fit_many(t: Any, y: Any, *, data: Any, by: Any, weights: Any = None, **options: Any) -> DaskFits:
    """Fit each group of a Dask DataFrame on its own, as `mewls.fit` would.

    A group's rows may lie in any partitions, but each group must fit in a worker's memory. One that
    cannot be fitted, or that kills its worker on a cluster, does not affect the others.
    One `MewlsWarning` sums up failures and doubts.

    Parameters
    ----------
    t, y, weights : column names
        As for `mewls.dask.fit`.
    data : dask.dataframe.DataFrame
        The table that has the columns.
    by : column name, or list of them
        The columns whose values make a group. Several give tuples as keys; a missing value is None.
    **options
        As for `mewls.fit`, the same for every group.

    Returns
    -------
    DaskFits
        A mapping in order of key, with `to_frame` for the rows of all the groups.

    Raises
    ------
    InputError
        If a column or an option cannot be used.
    """
    options = with_defaults(options)
    if data is None or by is None or (isinstance(by, list) and not by):
        raise InputError("data must be a Dask DataFrame, and by must name at least one of its columns")
    table = Table.of(t, y, weights, data, by)
    table.check(options)
    check_workers()
    fits = fit_groups(table, options)
    warn_of_trouble(fits)
    return fits
