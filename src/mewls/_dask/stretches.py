"""A long series that sums cannot carry, fitted on the workers in overlapping stretches of `t`."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from operator import add, attrgetter
from typing import Any, cast

import numpy as np

from mewls._dask import pooling, seams
from mewls._dask.allocator import reusing_memory
from mewls._dask.cutting import Core, Cut, cut
from mewls._dask.graphs import Parts, Progress, within
from mewls._dask.pieces import Pieces, count_coefficients
from mewls._dask.result import DaskFit
from mewls._dask.seams import Piece
from mewls._dask.stops import shared_stop
from mewls._dask.stretch import Fitted, Plan, Stretch, bounds_of
from mewls._dask.stretch_rows import Results
from mewls._dask.survey import Survey
from mewls._dask.table import CHANGED, Table
from mewls._dask.verdicts import rank_order, ranked
from mewls._inputs.knowledge import knowledge
from mewls._inputs.settings import Settings
from mewls._splines.model import Model
from mewls._support.errors import InputError

GATHERED = 200_000  # coefficients; a curve with no more comes to the client at once, and outlives the cluster
STAGES = 0.0, 0.05, 0.85, 0.97  # of the progress: where cutting, fitting, blending and ranking begin


def fit_in_stretches(table: Table, survey: Survey, per_component: bool, settings: Settings) -> DaskFit:
    """The workers keep each stretch's rows, its verdict on them and its piece of the curve."""
    parts = cut(table, survey, per_component, within(settings.progress, *STAGES[:2]))
    usable, layout = int(survey.usable.sum()), parts.layout
    prior = 1.0 if table.roles.weights is None else parts.cores.map("prior", _prior).reduce(add) / usable
    plan = Plan(replace(settings, progress=None), cast(tuple[float, float], settings.span), prior)
    stops: list[dict[str, Any]] = [{}] * len(layout)
    begun = STAGES[1]
    if settings.has_stop:
        begun = (STAGES[1] + STAGES[2]) / 2
        stops = _stops(parts, plan, within(settings.progress, STAGES[1], begun))
    curves, margins, judged, counts, outliers = _fit(
        parts, plan, stops, within(settings.progress, begun, STAGES[2])
    )
    tallies = counts.map("tally", _listed).reduce(add)
    if pooling.column(tallies, "rows").sum() != usable:
        raise InputError(CHANGED)
    pieces, extents = _pieces(parts, plan, curves, margins, within(settings.progress, *STAGES[2:]))
    del curves, margins
    sizes, starts = zip(*extents, strict=True)
    outliers = outliers.map("number", _numbered, numbered=True)
    n_outliers, ranks = ranked(outliers, rank_order(len(tallies[0].non_negative)))
    channels = [tallies[own.start : own.stop] for own in layout]
    owned = [np.array(starts[own.start : own.stop]) for own in layout]
    curve = Pieces(
        layout,
        pieces,
        size=sum(sizes) if len(channels) == 1 else count_coefficients(layout, pieces, owned),
        degree=settings.degree,
        bounds=bounds_of(settings.constraints),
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
        _known=knowledge(settings),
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
def _on_stretch(job: Callable[[Stretch], Any], *rows: Any) -> Any:
    return job(Stretch(*rows))


def _stops(parts: Cut, plan: Plan, progress: Progress) -> list[dict[str, Any]]:
    trials = _on_stretches(parts, "trial", [partial(Stretch.trial, plan=plan)] * len(parts.layout))
    return shared_stop(trials.keep(progress, parts.on_disk), plan.settings)


def _fit(parts: Cut, plan: Plan, stops: list[Any], progress: Progress) -> list[Parts]:
    """For each stretch its curve, margins, verdict, tally and outliers."""
    fits = _on_stretches(parts, "fit", [partial(Stretch.fit, plan=plan, stop=stop) for stop in stops])
    count, members = len(fits), [field.name for field in fields(Fitted)]
    # Taken apart, so that a later task reads from disk only what it needs.
    first, *others = (fits.map(name, attrgetter(name)) for name in members)
    kept = sum(others, first).keep(progress, parts.on_disk)
    return [kept[start : start + count] for start in range(0, len(kept), count)]


def _pieces(parts: Cut, plan: Plan, curves: Parts, margins: Parts, progress: Progress) -> tuple[Parts, Any]:
    """The blended pieces, and the size of each with where it begins."""
    pieces = parts.with_neighbours("piece", [partial(_blended, plan.span)] * len(curves), curves, margins)
    kept = (pieces + pieces.map("extent", _extent)).keep(progress, parts.on_disk)
    return kept[: len(pieces)], kept[len(pieces) :].reduce(add)


@reusing_memory()
def _blended(span: tuple[float, float], own: Piece, before: Piece | None, after: Piece | None) -> Piece:
    return seams.blended(own, before, after, span)


def _extent(piece: Piece) -> list[tuple[int, float]]:
    return [(piece.size, piece.owns[0])]


def _numbered(number: int, outliers: Any) -> Any:
    return outliers.assign(part=number)


def _listed(value: Any) -> list[Any]:
    return [value]


def _prior(core: Core) -> float:
    return 0.0 if core.prior is None else float(core.prior[core.is_usable].sum())
