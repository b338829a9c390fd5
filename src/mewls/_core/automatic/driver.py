"""The automatic mode from end to end: choose freely, then honour whatever the caller has fixed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mewls._core.arrays import Floats
from mewls._core.automatic.choose import ITERATIONS, TOLERANCE, Choice, choose
from mewls._core.automatic.family import Family
from mewls._core.automatic.ladder import Frame, Ladder
from mewls._core.automatic.mixture import Mixture, typical
from mewls._core.automatic.settling import settle
from mewls._core.automatic.starts import transfer
from mewls._core.basis import Basis
from mewls._core.outcome import error_unit
from mewls._core.rows import Source
from mewls._core.scale import Scale
from mewls._core.settings import Settings
from mewls._core.solution import Solution
from mewls._core.stops import cut_for_count, target_error

Domain = tuple[float, float]


def solve(
    sources: Sequence[Source],
    scales: Sequence[Scale],
    domain: Domain,
    basis: Basis | None,
    settings: Settings,
) -> Solution:
    """`basis` is the caller's, if there is one."""
    choices = _choices(sources, scales, domain, settings)
    mixtures = [choice.mixture for choice in choices]
    limits = [replace(choice.limits, smoothing=settings.smoothing) for choice in choices]
    if basis is not None or settings.smoothing is not None or len(choices) > 1:
        frame = _common_frame(choices, domain, basis, settings)
        mixtures = [
            settle(source, transfer(source, mixture, frame, own), own, TOLERANCE, ITERATIONS)
            for source, mixture, own in zip(sources, mixtures, limits, strict=True)
        ]
    family = Family(sources, mixtures, limits, [mixture.weighting for mixture in mixtures])
    family, converged = _stop(family, np.concatenate([scale.spread for scale in scales]), settings)

    family = family.calmed(family.sums())
    sums = family.sums()
    cuts = [
        own.cut(seen.least, settings.outlier_tol) for own, seen in zip(family.weightings, sums, strict=True)
    ]
    if settings.n_outliers:
        cuts = [cut_for_count(sources, family.weightings, settings.n_outliers)] * len(cuts)
    return Solution(
        weightings=family.weightings,
        cuts=cuts,
        total_weight=sum(float(seen.moments[:, 0].sum()) for seen in sums),
        path=family.path(sums),
        units=family.units,
        noise=np.sqrt(
            np.concatenate([np.maximum(own.noise, own.error.min(axis=1, keepdims=True)) for own in mixtures])
        ),
        covariance=family.covariance(sums),
        freedom=min(mixture.freedom for mixture in mixtures),
        converged=converged and all(mixture.movement < 100 * TOLERANCE for mixture in mixtures),
        smoothing=_smoothing(mixtures) if settings.smoothing is None else settings.smoothing,
        doubts=tuple(dict.fromkeys(doubt for choice in choices for doubt in choice.doubts)),
        cautions=tuple(dict.fromkeys(caution for choice in choices for caution in choice.cautions)),
    )


def unpenalised_basis(
    sources: Sequence[Source], scales: Sequence[Scale], domain: Domain, settings: Settings
) -> Basis:
    """Knots for a spline with no penalty."""
    frame = _common_frame(_choices(sources, scales, domain, settings), domain, None, settings)
    return Basis(frame.basis.breaks, settings.degree, settings.periodic)


def _choices(
    sources: Sequence[Source], scales: Sequence[Scale], domain: Domain, settings: Settings
) -> list[Choice]:
    choices: list[Choice] = []

    def report(done: float) -> None:
        settings.report((0.0 if settings.is_published else 0.9) * (len(choices) + done) / len(sources))

    for k, (source, scale) in enumerate(zip(sources, scales, strict=True)):
        noise = (
            None
            if settings.noise is None
            else np.clip(np.split(settings.noise, len(sources))[k] / scale.spread, scale.rounding, 1e30)
        )
        choices.append(choose(source, scale, domain, noise, settings, report))
    return choices


def _common_frame(choices: list[Choice], domain: Domain, basis: Basis | None, settings: Settings) -> Frame:
    ladder = Ladder(
        np.sort(np.concatenate([choice.x for choice in choices])), domain, settings.degree, settings.periodic
    )
    if basis is not None:
        return ladder.exactly(basis.breaks)
    mixtures = [choice.mixture for choice in choices]
    steps = tuple(sorted({step for mixture in mixtures for step in mixture.frame.steps}))
    if settings.smoothing != 0:
        density = np.max([ladder.density(mixture.frame.layout) for mixture in mixtures], axis=0)
        # One fixed penalty for the whole curve means the same everywhere only on even knots.
        layout = ladder.layout(
            density if settings.smoothing is None else np.full_like(density, density.max())
        )
        return ladder.frame(layout, steps)
    return ladder.exactly(_by_freedom(mixtures, domain, steps, settings.degree))


def _by_freedom(mixtures: list[Mixture], domain: Domain, steps: tuple[float, ...], degree: int) -> Floats:
    """Breaks that give the degrees of freedom which the penalised fits used, where they used them."""
    grid = np.unique(np.concatenate([mixture.frame.basis.breaks for mixture in mixtures]))
    so_far = [
        np.interp(grid, own.frame.penalty.sites, np.cumsum(used), 0) for own in mixtures for used in own.used
    ]
    needed = np.append(0, np.cumsum(np.diff(so_far).max(axis=0) + 1e-9))
    spans = max(round(1.2 * needed[-1]), degree + 1 if mixtures[0].frame.basis.periodic else 1)
    knots = np.interp(np.arange(1, spans) / spans * needed[-1], needed, grid)
    return np.sort(np.concatenate([domain, knots, np.repeat(steps, degree + 1)]))


def _stop(family: Family, spread: Floats, settings: Settings) -> tuple[Family, bool]:
    if not settings.has_stop:
        return family, True
    if settings.n_outliers:
        return family.stopped_at_count(settings.n_outliers, settings.outlier_tol)
    start = family.least_squares()
    target = target_error(settings, start, error_unit(family.units * spread))
    is_exact = start < 1e-4  # the residuals are far below the least noise that the data can have
    if target < start and not is_exact:
        return family.stopped_at_error(target)
    family = family.at(0.0)
    return family.refitted(family.sums())[0], True


def _smoothing(mixtures: list[Mixture]) -> float:
    """The geometric mean of the penalty's weight, in the terms of the `smoothing` option."""
    weights = [
        own.unit_roughness(j) / typical(row) for own in mixtures for j, row in enumerate(own.roughness)
    ]
    return float(typical(np.minimum(weights, 1e10)))
