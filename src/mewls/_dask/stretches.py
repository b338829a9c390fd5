"""A long series that sums cannot carry, fitted on the workers in overlapping stretches of `t`."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from functools import partial
from operator import add, attrgetter
from typing import Any, cast

import numpy as np

from mewls._dask import pooling, seams
from mewls._dask.allocator import reusing_memory
from mewls._dask.cutting import Cut, cut
from mewls._dask.graphs import Parts, by_arrays
from mewls._dask.pieces import Pieces, count_coefficients
from mewls._dask.progress import Progress, within
from mewls._dask.result import DaskFit
from mewls._dask.seams import Piece
from mewls._dask.stops import shared_stop
from mewls._dask.stretch import Fitted, Judged, Plan, Stretch, Tally, bounds_of
from mewls._dask.stretch_rows import Results
from mewls._dask.survey import Survey
from mewls._dask.table import CHANGED, Table
from mewls._dask.verdicts import rank_order, ranked
from mewls._inputs.knowledge import knowledge
from mewls._inputs.settings import Settings
from mewls._splines.model import Model
from mewls._support.errors import InputError

GATHERED = 200_000  # coefficients; a curve with no more comes to the client at once, and outlives the cluster
STAGES = 0.0, 0.1, 0.95  # of the progress: where cutting, fitting and ranking begin


@by_arrays
@dataclass(frozen=True, eq=False)
class _Finished:
    """What is kept of a stretch's fit."""

    piece: Piece
    judged: Judged
    outliers: Any  # an `outlier_frame`
    numbers: list[tuple[Tally, int, float]]  # for the client: the tally, and the piece's size and start


def fit_in_stretches(table: Table, survey: Survey, per_component: bool, settings: Settings) -> DaskFit:
    """The workers keep each stretch's rows, its verdict on them and its piece of the curve."""
    parts = cut(table, survey, per_component, within(settings.progress, *STAGES[:2]))
    usable, layout = int(survey.usable.sum()), parts.layout
    prior = parts.total_prior / usable
    plan = Plan(replace(settings, progress=None), cast(tuple[float, float], settings.span), prior)
    stops: list[dict[str, Any]] = [{}] * len(layout)
    begun = STAGES[1]
    if settings.has_stop:
        begun = (STAGES[1] + STAGES[2]) / 2
        stops = _stops(parts, plan, within(settings.progress, STAGES[1], begun))
    pieces, judged, outliers, numbers = _fit(parts, plan, stops, within(settings.progress, begun, STAGES[2]))
    tallies, sizes, starts = zip(*numbers.reduce(add), strict=True)
    if pooling.column(tallies, "rows").sum() != usable:
        raise InputError(CHANGED)
    order = rank_order(len(tallies[0].non_negative))
    n_outliers, ranks = ranked(outliers, order, within(settings.progress, STAGES[2], 1))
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
    total_weight = pooling.column(tallies, "weight").sum()
    results = Results(
        table, parts, (pieces, judged, ranks), total_weight, curve.non_negative, has_status=True
    )
    screened = sum(tally.screened for tally in tallies)
    fit = DaskFit(
        **pooling.statistics(tallies, survey.axis, (n_outliers - screened) / usable),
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
    """For each stretch the members of its `_Finished`.

    They all wait for the blend. Dask then works along the series, and no curve lingers or is spilled.
    """
    fits = _on_stretches(parts, "fit", [partial(Stretch.fit, plan=plan, stop=stop) for stop in stops])
    count, margins = len(fits), fits.map("margins", attrgetter("margins"))
    blends = parts.with_neighbours(
        "blend", [partial(_finish, plan.span, k) for k in range(count)], fits, margins
    )
    # Taken apart, so that a later task reads from disk only what it needs.
    first, *others = (blends.map(field.name, attrgetter(field.name)) for field in fields(_Finished))
    kept = sum(others, first).keep(progress, parts.on_disk)
    return [kept[start : start + count] for start in range(0, len(kept), count)]


@reusing_memory()
def _finish(
    span: tuple[float, float], number: int, own: Fitted, before: Piece | None, after: Piece | None
) -> _Finished:
    piece = seams.blended(own.curve, before, after, span)
    # A copy, since the tally of a fit that came from disk would keep all of that fit's bytes alive.
    numbers = [(deepcopy(own.tally), piece.size, piece.owns[0])]
    return _Finished(piece, own.judged, own.outliers.assign(part=number), numbers)
