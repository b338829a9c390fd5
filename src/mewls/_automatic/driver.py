"""The automatic mode from end to end: analyse the rows or a sample of them, and turn that into a spline."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from mewls._automatic import notes
from mewls._automatic.spline import diagnostics, penalised, structural
from mewls._automatic.verdict.analysis import Analysis, analyse
from mewls._automatic.verdict.channel import Channel
from mewls._automatic.verdict.start import chord_residuals
from mewls._inputs.rows import Rows, Source
from mewls._inputs.scale import Scale
from mewls._inputs.settings import Settings
from mewls._splines.basis import Basis
from mewls._splines.solution import Solution

SAMPLES = 2_000, 16_000, 128_000, 1_000_000  # rows analysed in place of all; the last is the most fetched
THINNING = 8  # a sample must spare at least this factor of rows, to be worth its risk
ROWS_PER_FREEDOM = 10  # in a sample that can be trusted to have found the curve
SAME_SCATTER = 1.3  # a sample's scatter between neighbours, over a denser one's, if both see only noise

Ends = tuple[float, float]
Route = Literal[
    "any", "sums", "rows"
]  # what a fit may rest on: sums over a smooth curve, or all rows in order


class NeedsRowsError(Exception):
    """Sums cannot carry this curve, and the caller has allowed no other route."""


def solve(
    sources: Sequence[Source],
    scales: Sequence[Scale],
    ends: Ends,
    basis: Basis | None,
    settings: Settings,
    route: Route = "any",
) -> Solution:
    """`basis` is the caller's, if there is one."""
    if settings.fixes_spline:
        analyses = _ample(sources, scales, settings, 0 if basis is None else basis.size)
        basis = basis or penalised.choose_basis(analyses, max(map(len, sources)), ends, settings)
        return _with_notes(penalised.solve(sources, analyses, basis, settings), analyses)
    if route != "rows" and (smooth := from_sample(sources, scales, ends, settings)) is not None:
        return smooth
    if route == "sums":
        raise NeedsRowsError
    rows = [source.sample(len(source)) for source in sources]
    analyses = _analyses(rows, scales, settings, settings.seasons, (0.02, 0.7))
    return _with_notes(structural.solve(sources, analyses, ends, settings), analyses)


def unpenalised_basis(
    sources: Sequence[Source], scales: Sequence[Scale], ends: Ends, settings: Settings
) -> Basis:
    """Knots for a spline with no penalty."""
    return penalised.choose_basis(
        _ample(sources, scales, settings, 0), max(map(len, sources)), ends, settings
    )


def from_sample(
    sources: Sequence[Source], scales: Sequence[Scale], ends: Ends, settings: Settings
) -> Solution | None:
    """The fit to very many rows, if a sample shows a smooth curve in plain noise and all rows bear it out."""
    for size in SAMPLES[:-1]:
        if settings.seasons or THINNING * size > min(map(len, sources)):
            break
        if not all(_sees_only_noise(source, size) for source in sources):
            continue
        analyses = _analyses(
            [own.sample(size) for own in sources], scales, settings, settings.seasons, (0, 0)
        )
        for own in (model for analysis in analyses for model in analysis.models):
            if own.terms.seasons.periods or own.is_transformed:
                return None
        if not all(_is_ample(own) and not len(own.steps) for own in analyses):
            continue
        basis = penalised.choose_basis(analyses, max(map(len, sources)), ends, settings)
        solution = penalised.solve(sources, analyses, basis, settings)
        lowest = np.concatenate([own.lowest for own in analyses])
        if np.any(solution.path[-1].coef.min(axis=1) < lowest):
            return None
        if settings.has_stop or not any(map(diagnostics.misses_something, sources, solution.weightings)):
            return _with_notes(replace(solution, lowest=lowest), analyses)
    return None


def _sees_only_noise(source: Source, size: int) -> bool:
    samples = source.sample(size), source.sample(min(THINNING * size, SAMPLES[-1]))
    sparse, dense = (np.array([np.median(abs(chord_residuals(own.x, y))) for y in own.y]) for own in samples)
    return bool(np.all(sparse <= SAME_SCATTER * dense))


def _ample(
    sources: Sequence[Source], scales: Sequence[Scale], settings: Settings, coefficients: int
) -> list[Analysis]:
    """Analyses of the smallest samples that show the curve."""
    rows = max(map(len, sources))
    sizes = [size for size in SAMPLES[:-1] if coefficients <= size < rows / 2]
    for size in [*sizes, min(rows, SAMPLES[-1])]:
        analyses = _analyses([source.sample(size) for source in sources], scales, settings, (), (0.0, 0.0))
        if coefficients or (
            all(map(_is_ample, analyses)) and all(_sees_only_noise(own, size) for own in sources)
        ):
            break
    return analyses


def _is_ample(analysis: Analysis) -> bool:
    return bool(ROWS_PER_FREEDOM * analysis.leverage.sum() < len(analysis.leverage))


def _analyses(
    samples: list[Rows],
    scales: Sequence[Scale],
    settings: Settings,
    periods: tuple[float, ...] | None,
    progress: Ends,
) -> list[Analysis]:
    """`progress` is the part of the whole fit's that these make."""
    analyses: list[Analysis] = []

    def report(done: float) -> None:
        settings.report(np.interp((len(analyses) + done) / len(samples), [0, 1], progress))

    for k, (rows, scale) in enumerate(zip(samples, scales, strict=True)):
        noise = None if settings.noise is None else np.split(settings.noise, len(samples))[k] / scale.spread
        noise = None if noise is None else np.clip(noise, scale.rounding, 1e30)
        tolerance = settings.tolerance
        tolerance = None if tolerance is None else np.split(tolerance, len(samples))[k] / scale.spread
        analyses.append(analyse(Channel(rows, scale, noise, periods, settings.side, tolerance), report))
    return analyses


def _with_notes(solution: Solution, analyses: list[Analysis]) -> Solution:
    doubts = tuple(dict.fromkeys(note for own in analyses for note in notes.doubts(own)))
    cautions = tuple(dict.fromkeys(note for own in analyses for note in notes.cautions(own)))
    return replace(solution, doubts=doubts, cautions=cautions)
