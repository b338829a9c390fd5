"""Mixtures to start from: out of a guess at the inliers, or out of a mixture on other knots."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mewls._core.arrays import Floats, Mask
from mewls._core.automatic import runs
from mewls._core.automatic.ladder import Frame, Ladder, Steps
from mewls._core.automatic.mixture import Limits, Mixture, highest_offset
from mewls._core.automatic.settling import STIFFEST, update
from mewls._core.banded import Cholesky
from mewls._core.basis import Basis
from mewls._core.rows import Rows, Source
from mewls._core.sweep import Sums, Weighting, sweep

# Penalties to try, against the data on a coefficient. Each rung tries those for which its knots are
# just ample; the finest also tries all that are rougher.
AMPLE, ROUGHER = (4.0, 0.5), (0.05, 3e-3, 1e-5)


class _Trial(NamedTuple):
    """An ordinary penalised fit to one component."""

    evidence: float
    frame: Frame
    roughness: Floats
    variance: float


def from_inliers(rows: Rows, inliers: Mask, ladder: Ladder, steps: Steps, limits: Limits) -> Mixture:
    """The REML fit to `inliers` alone, on the best rung of the ladder."""
    kept, components = rows[np.flatnonzero(inliers)], len(rows.y)
    trials = _best_trials(kept, ladder, steps, limits)
    frame = max((trial.frame for trial in trials), key=lambda frame: len(frame.layout))
    mixture = Mixture(
        frame,
        coef=np.zeros((components, frame.basis.size)),
        noise=np.repeat([[trial.variance] for trial in trials], frame.basis.cells, axis=1),
        roughness=np.array([trial.roughness[trial.frame.rows_at(frame.penalty.sites)] for trial in trials]),
        offset=np.zeros(frame.basis.cells),
        freedom=0.0,
    )
    mixture = reweighted(rows, mixture, inliers, limits)
    odds = np.log(len(kept) / (len(rows) - len(kept) + 0.5)) + 2 + components
    offset = min(max(odds, components), highest_offset(components, mixture.freedom))
    return replace(mixture, offset=np.full(frame.basis.cells, offset))


def loosened(
    rows: Rows, mixture: Mixture, inliers: Mask, astray: Mask, ladder: Ladder, limits: Limits
) -> Mixture:
    """`mixture` made free to follow the rows it has missed: a narrow peak, or a corner."""
    missed = runs.all_runs(astray)
    lengths = missed[:, 1] - missed[:, 0]
    widened = np.clip(missed + np.outer(lengths // 4 + 4, [-1, 1]), 0, len(rows) - 1)
    density = ladder.density(mixture.frame.layout)
    for (low, high), length in zip(np.searchsorted(ladder.sites, rows.x[widened]), lengths, strict=True):
        density[low:high] = np.maximum(density[low:high], 10 / length)
    frame = ladder.frame(ladder.layout(density), mixture.frame.steps)
    mixture = transfer(rows, mixture, frame, limits)

    nearest = np.minimum(np.searchsorted(rows.x, frame.penalty.sites), len(rows) - 1)
    is_loose = runs.cover(widened, len(rows))[nearest]
    if is_loose.any():
        loose = 100 * mixture.noise.max(axis=1, keepdims=True) * np.median(frame.row_sizes[is_loose])
        mixture = replace(mixture, roughness=np.maximum(mixture.roughness, loose * is_loose))
    return reweighted(rows, mixture, inliers | astray, limits)


def reweighted(rows: Rows, mixture: Mixture, inliers: Mask, limits: Limits) -> Mixture:
    """`mixture` refitted to `inliers` alone."""
    kept = rows[np.flatnonzero(inliers)]
    for redraw in (False, True):
        mixture = update(mixture, _plain_sums(kept, mixture.frame.basis, mixture.coef), limits, redraw)
    return mixture


def transfer(source: Source, mixture: Mixture, frame: Frame, limits: Limits) -> Mixture:
    """The fit on `frame` under the weights of `mixture`."""
    old, new = mixture.frame.basis, frame.basis
    cuts = np.union1d(old.edges, new.edges)
    # On common cells both curves are polynomials, so the old one's sums serve the new one.
    old_fine, new_fine = (Basis(basis.breaks, basis.degree, basis.periodic, cuts) for basis in (old, new))
    parents = old.cells_at(old_fine.centres)
    weighting = replace(
        mixture.weighting,
        basis=old_fine,
        precision=mixture.weighting.precision.take(parents, axis=1),
        handicap=2 * (mixture.offset.max() - mixture.offset[parents]),
    )
    sums = sweep(source, weighting)
    moved = Mixture(
        Frame(new_fine, frame.order, frame.layout, frame.steps),
        coef=old.evaluate(mixture.poly, np.clip(new.sites[: new.size], old.edges[0], old.edges[-1]))[0],
        noise=mixture.noise[:, parents],
        roughness=mixture.roughness.take(mixture.frame.rows_at(frame.penalty.sites), axis=1),
        offset=mixture.offset[parents],
        freedom=mixture.freedom,
    )
    for redraw in (False, False, True):
        moved = update(moved, sums.moved(moved.poly - weighting.poly), limits, redraw)
    middles = new_fine.cells_at(new.centres)
    return replace(moved, frame=frame, noise=moved.noise.take(middles, axis=1), offset=moved.offset[middles])


def _plain_sums(rows: Rows, basis: Basis, coef: Floats) -> Sums:
    return sweep(rows, Weighting(basis, coef, np.ones((len(coef), basis.cells)), 0.0, 40.0, capped=True))


def _best_trials(rows: Rows, ladder: Ladder, steps: Steps, limits: Limits) -> list[_Trial]:
    """For each component, the rung and penalty with the most evidence."""
    # Neighbours' differences show the noise whatever the signal. A fit that gets down to it needs no
    # finer rung, and one that is far above it can skip the next.
    has_noise = len(rows) > 30
    noise = np.maximum(np.mean(np.diff(rows.y, 2) ** 2, axis=1) / 6, limits.floor**2) if has_noise else 1e-100
    best: list[_Trial] = []
    skip = False
    for spans in ladder.rungs:
        is_finest = spans == ladder.rungs[-1]
        if skip and not is_finest:
            skip = False
            continue
        frame = ladder.rung(spans, steps)
        sums = _plain_sums(rows, frame.basis, np.zeros((len(rows.y), frame.basis.size)))
        ratios = AMPLE + ROUGHER if is_finest else AMPLE
        best = [
            max(*best[j : j + 1], *_trials(frame, sums, j, ratios, floor), key=lambda trial: trial.evidence)
            for j, floor in enumerate(limits.floor)
        ]
        excess = np.array([trial.variance for trial in best]) / noise
        if excess.max() < 1.1 + 3 / np.sqrt(len(rows)) and all(trial.frame is not frame for trial in best):
            break
        skip = has_noise and excess.min() > 20
    return best


def _trials(frame: Frame, sums: Sums, j: int, ratios: tuple[float, ...], floor: float) -> Iterator[_Trial]:
    basis, penalty = frame.basis, frame.penalty
    gram, pull = basis.normal_equations(sums.moments, sums.pulls[:, j], np.ones(basis.cells), frame.width)
    gram[:, 0] += frame.damping
    total, level = sums.squares[j].sum(), sums.mass / basis.size
    freedom = max(sums.mass - (1 if basis.periodic else frame.order), 1.0)
    for wanted in (20 * ratio * level * shape for shape in frame.shapes for ratio in ratios):
        strength = np.where(penalty.free, 1e-4, np.minimum(wanted, STIFFEST * level / frame.row_sizes))
        factor = Cholesky(gram + penalty.band(strength, frame.width), basis.periodic)
        deviance = max(total - np.sum(factor.solve(pull) * pull), 1e-13 * total, freedom * floor**2)
        twice = np.log(strength).sum() - factor.log_determinant() - freedom * np.log(deviance)
        twice -= np.log(strength).mean() if basis.periodic else 0.0
        evidence = twice / 2 + penalty.log_volume - np.log(basis.size)  # of equals, the fewer knots
        yield _Trial(evidence, frame, deviance / freedom / wanted, deviance / freedom)
