"""From sources of rows and settings to an outcome: the one entry to the solvers."""

from collections.abc import Sequence
from dataclasses import replace
from operator import or_

import numpy as np

from mewls._automatic import driver as automatic
from mewls._automatic.constraints import constrained
from mewls._inputs.constraints import Constraint
from mewls._inputs.rows import Rows, Source
from mewls._inputs.scale import Extent, Scale
from mewls._inputs.settings import Settings
from mewls._published import driver as published
from mewls._splines.basis import Basis
from mewls._splines.knots import requested_basis
from mewls._splines.outcome import Outcome, error_unit
from mewls._splines.solution import Solution
from mewls._support.arrays import Floats
from mewls._support.errors import InputError

_SPACING_ROWS = 1_000_000  # the most that are fetched to check a season against their spacing
_COEF_PER_ROW, _COEF_ALWAYS_ALLOWED = 100, 1000  # with smoothing, which fills in between the rows


def solve(sources: Sequence[Source], settings: Settings, route: automatic.Route = "any") -> Outcome:
    """Fit unscaled rows. There is one source, or with per-component weights one for each component."""
    if settings.needs_all_rows and not all(isinstance(source, Rows) for source in sources):
        raise InputError(
            f"{' and '.join(settings.needs_all_rows)} cannot be used on one series spread over partitions: "
            "its rows are needed together. Use mewls.fit, or fit groups that each fit in memory"
        )
    if (fewest := min(map(len, sources))) < 2:
        raise InputError(
            f"too few points: a fit needs 2 rows with a value and a positive weight; got {fewest}"
        )
    extents = [source.reduce(Extent.of, or_) for source in sources]
    if any(extent.first == extent.last for extent in extents):
        raise InputError(
            "too few points: every usable row has the same t, and a curve needs 2 distinct values"
        )
    first, last = min(extent.first for extent in extents), max(extent.last for extent in extents)
    if settings.period is not None:
        first, last = 0.0, settings.period
    elif settings.periodic and settings.span is not None:
        first, last = settings.span  # a missing value at an end does not shorten the period
    if settings.constraints:
        settings, first, last = _with_points(settings, first, last)
    basis = requested_basis(settings, first, last)
    _check_room(sources, basis, settings)

    prior = sum(extent.prior for extent in extents) / sum(map(len, sources))
    samples = [source.sample(2000) for source in sources]

    _check_seasons(settings.seasons or (), sources, last - first)

    def scaled(robust: bool) -> tuple[list[Scale], list[Source]]:
        scales = [
            Scale.of(sample, extent, prior, robust) for sample, extent in zip(samples, extents, strict=True)
        ]
        return scales, [source.map(scale) for source, scale in zip(sources, scales, strict=True)]

    if not settings.is_published:
        scales, rows = scaled(robust=True)
        if any(isinstance(source, Rows) and source.kept is not None for source in sources):
            route = "rows"  # a sample would miss the kept rows

        def free(rows: Sequence[Source], settings: Settings) -> Solution:
            return automatic.solve(rows, scales, (first, last), basis, settings, route)

        if not settings.constraints:
            return Outcome(free(rows, settings), scales, settings.outlier_tol, settings.tolerance)
        held = [own for own in rows if isinstance(own, Rows)]
        spread = np.concatenate([scale.spread for scale in scales])
        solution = constrained.solve(free, held, _scaled(settings.constraints, scales), spread, settings)
        return Outcome(solution, scales, settings.outlier_tol, settings.tolerance)
    if basis is None:
        scales, rows = scaled(robust=True)
        basis = automatic.unpenalised_basis(rows, scales, (first, last), settings)
    scales, rows = scaled(robust=False)
    spread = np.concatenate([scale.spread for scale in scales])
    rounding = max(float(scale.rounding.max()) for scale in scales)
    settings = replace(settings, constraints=tuple(_scaled(settings.constraints, scales)))
    solution = published.solve(rows, basis, len(spread), rounding, error_unit(spread), settings)
    return Outcome(solution, scales, settings.outlier_tol, settings.tolerance)


def _with_points(settings: Settings, first: float, last: float) -> tuple[Settings, float, float]:
    """The domain widened to hold the fixed points, or for a periodic curve the points brought into it."""
    if settings.periodic:
        folded = [replace(own, x=first + (own.x - first) % (last - first)) for own in settings.constraints]
        return replace(settings, constraints=tuple(folded)), first, last
    x = np.concatenate([[first, last], *(own.x for own in settings.constraints)])
    first, last = float(x.min()), float(x.max())
    if settings.span is not None:
        settings = replace(settings, span=(min(settings.span[0], first), max(settings.span[1], last)))
    return settings, first, last


def _scaled(constraints: Sequence[Constraint], scales: Sequence[Scale]) -> list[Constraint]:
    centres, spreads = np.concatenate([[own.centre, own.spread] for own in scales], axis=1)
    return [own.scaled(centres[j], spreads[j]) for j, own in enumerate(constraints)]


def _check_room(sources: Sequence[Source], basis: Basis | None, settings: Settings) -> None:
    total, fewest = sum(map(len, sources)), min(map(len, sources))
    if settings.n_outliers and settings.n_outliers > total - 2:
        raise InputError(
            f"n_outliers={settings.n_outliers} cannot be reached: only {total} values are usable"
        )
    if settings.smoothing != 0:
        most = max(_COEF_PER_ROW * max(map(len, sources)), _COEF_ALWAYS_ALLOWED)
        if basis is not None and basis.size > most:
            asked = f"n_coef={settings.n_coef}" if settings.knots is None else "the list of knots"
            raise InputError(
                f"{asked} asks for {basis.size:,} coefficients from {fewest:,} usable rows. So many add no "
                f"detail and drown the fit in rounding; use at most {most:,}, or leave it out"
            )
        return
    if basis is not None and fewest < basis.size:
        raise InputError(
            f"too few points: {basis.size} coefficients without smoothing need as many usable rows; "
            f"got {fewest}. Use fewer knots, or leave smoothing on"
        )
    needed = settings.degree + 1
    distinct = min(len(source.reduce(_some_distinct, np.union1d)) for source in sources)
    if distinct < needed:
        raise InputError(
            f"too few points: degree {settings.degree} without smoothing needs {needed} distinct values "
            f"of t; got {distinct}. Lower the degree, or leave smoothing on"
        )


def _check_seasons(periods: tuple[float, ...], sources: Sequence[Source], length: float) -> None:
    if not periods:
        return
    units = "Is it in the units of t? Lengths here are in those, or in seconds for times"
    if periods[-1] > length:
        raise InputError(
            f"a season of {periods[-1]:g} is longer than all of t, which spans {length:g}. {units}"
        )
    steps = np.diff(sources[0].sample(_SPACING_ROWS).x)
    if len(sources[0]) <= _SPACING_ROWS and periods[0] < 1.99 * (least := steps[steps > 0].min()):
        raise InputError(
            f"a season of {periods[0]:g} is shorter than two rows, which are {least:g} apart. {units}"
        )


def _some_distinct(rows: Rows) -> Floats:
    """The six smallest distinct values of x, which is enough for any degree."""
    found = [rows.x[0]]
    while len(found) < 6 and found[-1] < rows.x[-1]:
        found.append(rows.x[np.searchsorted(rows.x, found[-1], side="right")])
    return np.array(found)
