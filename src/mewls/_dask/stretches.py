"""A long series that sums cannot carry, fitted on the workers in overlapping stretches of `t`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import add, attrgetter
from typing import Any, cast

import numpy as np

from mewls._dask import pooling, seams
from mewls._dask.allocator import reusing_memory
from mewls._dask.cutting import Core, Cut, cut
from mewls._dask.graphs import Parts
from mewls._dask.pieces import Pieces, count_coefficients
from mewls._dask.result import DaskFit
from mewls._dask.seams import Piece
from mewls._dask.stops import shared_stop
from mewls._dask.stretch import Fitted, Plan, Stretch, Tally
from mewls._dask.stretch_rows import Results, outliers_of
from mewls._dask.survey import Survey
from mewls._dask.table import CHANGED, Table
from mewls._dask.verdicts import rank_order, ranked
from mewls._inputs.settings import Settings
from mewls._splines.model import Model
from mewls._support.errors import InputError

GATHERED = 200_000  # coefficients; a curve with no more comes to the client at once, and outlives the cluster
STAGES = 0.0, 0.1, 0.97  # of the progress: where cutting, fitting and ranking begin


def fit_in_stretches(table: Table, survey: Survey, per_component: bool, settings: Settings) -> DaskFit:
    """The workers keep each stretch's rows, its verdict on them and its piece of the curve."""
    parts = cut(table, survey, per_component, _within(settings, *STAGES[:2]))
    usable, layout = int(survey.usable.sum()), parts.layout
    prior = 1.0 if table.roles.weights is None else parts.cores.map("prior", _prior).reduce(add) / usable
    plan = Plan(replace(settings, progress=None), cast(tuple[float, float], settings.span), prior)
    stops: list[dict[str, Any]] = [{}] * len(layout)
    begun = STAGES[1]
    if settings.has_stop:
        begun = (STAGES[1] + STAGES[2]) / 2
        stops = _stops(parts, plan, _within(settings, STAGES[1], begun))
    pieces, judged, outliers, reports = _fit(parts, plan, stops, _within(settings, begun, STAGES[2]))

    tallies, sizes, starts = zip(*reports.reduce(add), strict=True)
    if pooling.column(tallies, "rows").sum() != usable:
        raise InputError(CHANGED)
    n_outliers, ranks = ranked(outliers, rank_order(len(tallies[0].non_negative)))
    channels = [tallies[own.start : own.stop] for own in layout]
    owned = [np.array(starts[own.start : own.stop]) for own in layout]
    curve = Pieces(
        layout,
        pieces,
        size=sum(sizes) if len(channels) == 1 else count_coefficients(layout, pieces, owned),
        degree=settings.degree,
        periods=pooling.periods(tallies, bool(settings.seasons)),
        freedom=float(min(pooling.column(own, "freedom").sum() for own in channels)),
        non_negative=tuple(
            np.hstack([pooling.column(own, "non_negative").all(axis=0) for own in channels]).tolist()
        ),
    )
    results = Results(
        table, parts, (pieces, judged, ranks), pooling.column(tallies, "weight").sum(), curve.non_negative
    )
    fit = DaskFit(
        **pooling.statistics(tallies, survey.axis, n_outliers / usable),
        n_rows=int(survey.rows.sum()),
        n_outliers=n_outliers,
        _model=cast(Model, curve),
        _is_flat=table.roles.is_flat,
        _ends=survey.ends,
        _labels=table.roles.labels,
        _frame=results.frame,
        _decomposed=partial(results.frame, with_trend=True),
    )
    fit = fit._whole() if curve.size <= GATHERED else fit
    settings.report(1.0)
    return fit


def _on_stretches(parts: Cut, name: str, jobs: list[Callable[[Stretch], Any]]) -> Parts:
    functions = [partial(_on_stretch, *own) for own in zip(jobs, parts.layout.channels, strict=True)]
    return parts.with_neighbours(
        name, functions, parts.cores, parts.cores.map("lend", attrgetter("overlaps"))
    )


@reusing_memory()
def _on_stretch(job: Callable[[Stretch], Any], *fields: Any) -> Any:
    return job(Stretch(*fields))


def _stops(parts: Cut, plan: Plan, progress: Callable[[float], object]) -> list[dict[str, Any]]:
    trials = _on_stretches(parts, "trial", [partial(Stretch.trial, plan=plan)] * len(parts.layout))
    return shared_stop(trials.keep(progress, parts.on_disk), plan.settings)


def _fit(parts: Cut, plan: Plan, stops: list[Any], progress: Callable[[float], object]) -> list[Parts]:
    """For each stretch its piece, verdict, outliers and report. One graph, so each fit is soon let go."""
    fits = _on_stretches(parts, "fit", [partial(Stretch.fit, plan=plan, stop=stop) for stop in stops])
    margins, judged = (fits.map(name, attrgetter(name)) for name in ("margins", "judged"))
    pieces = parts.with_neighbours("piece", [partial(_blended, plan.span)] * len(fits), fits, margins)
    numbered = enumerate(parts.layout.channels)
    outliers = (parts.cores + judged).gather(
        "outliers", ((partial(outliers_of, channel, k), [k, len(fits) + k]) for k, channel in numbered)
    )
    reports = fits.map("tally", attrgetter("tally")).map("report", _report, pieces)
    kept, count = (pieces + judged + outliers + reports).keep(progress, parts.on_disk), len(fits)
    return [kept[start : start + count] for start in range(0, len(kept), count)]


@reusing_memory()
def _blended(span: tuple[float, float], own: Fitted, before: Piece | None, after: Piece | None) -> Piece:
    return seams.blended(own.curve, before, after, span)


def _report(tally: Tally, piece: Piece) -> list[tuple[Tally, int, float]]:
    return [(tally, piece.size, piece.owns[0])]


def _prior(core: Core) -> float:
    return 0.0 if core.prior is None else float(core.prior[core.is_usable].sum())


def _within(settings: Settings, low: float, high: float) -> Callable[[float], object]:
    return lambda done: settings.report(low + (high - low) * done)
