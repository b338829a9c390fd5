"""Mixtures to start from: out of a guess at the inliers, or out of a mixture on other knots."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from mewls._core.arrays import Floats, Mask
from mewls._core.automatic import runs
from mewls._core.automatic.ladder import Frame, Ladder
from mewls._core.automatic.mixture import STIFFEST, Limits, Mixture, highest_offset, update
from mewls._core.banded import Cholesky
from mewls._core.basis import Basis
from mewls._core.rows import Rows, Source
from mewls._core.sweep import Sums, Weighting, sweep


def running_median(values: Floats, window: int) -> Floats:
    """Along the last axis; the window is odd, and no longer than the data."""
    window = min(window, values.shape[-1] - 1) | 1
    return np.array([median_filter(row, window, mode="mirror") for row in values])


def near_median(rows: Rows, pieces: Floats, floor: Floats, window: int, scale_window: int) -> Mask:
    """Rows that are no farther from a running median than neighbours are from one another."""
    kept = []
    for y in np.split(rows.y, np.searchsorted(rows.x, pieces), axis=1):
        if y.shape[1] < 3:
            kept.append(np.ones(y.shape[1], bool))
            continue
        scale = np.maximum(running_median(abs(np.diff(y, append=y[:, -2:-1])), scale_window), floor[:, None])
        scale[:, : window // 2] *= 2  # a mirrored median lags behind a trend at the ends
        scale[:, -(window // 2) :] *= 2
        kept.append(np.all(abs(y - running_median(y, window)) <= 3 * scale, axis=0))
    return np.concatenate(kept)


def from_inliers(
    rows: Rows, inliers: Mask, ladder: Ladder, steps: tuple[float, ...], limits: Limits
) -> Mixture:
    """The REML fit to `inliers` alone, on the best rung of the ladder."""
    kept = rows[np.flatnonzero(inliers)]
    components = len(kept.y)
    best = [(-np.inf, ladder.rung(ladder.rungs[0], steps), np.ones(1), 1.0)] * components
    # Neighbours' differences show the noise whatever the signal, so a fit that gets down to it needs no finer rung.
    noise = (
        np.maximum(np.mean(np.diff(kept.y, 2) ** 2, axis=1) / 6, limits.floor**2)
        if len(kept) > 30
        else 1e-100
    )
    skip = 0
    for spans in ladder.rungs:
        if skip and spans < ladder.rungs[-1]:
            skip -= 1
            continue
        frame = ladder.rung(spans, steps)
        sums = _plain_sums(kept, frame.basis, np.zeros((components, frame.basis.size)))
        # Each rung tries the smoothness at which its knots are just ample; the last, all that are rougher.
        ratios = [4.0, 0.5] + ([0.05, 3e-3, 1e-5] if spans == ladder.rungs[-1] else [])
        for j in range(components):
            best[j] = max(best[j], _best_fit(frame, sums, j, ratios, limits), key=lambda found: found[0])
        excess = np.array([found[3] for found in best]) / noise
        if np.all(excess < 1.1 + 3 / np.sqrt(len(kept))) and all(found[1] is not frame for found in best):
            break
        skip = int(len(kept) > 30 and excess.min() > 20)

    frame = max((found[1] for found in best), key=lambda frame: len(frame.layout))
    mixture = Mixture(
        frame,
        coef=np.zeros((components, frame.basis.size)),
        noise=np.repeat([[found[3]] for found in best], frame.basis.cells, axis=1),
        roughness=np.array([_resampled(found[2], found[1], frame) for found in best]),
        offset=np.zeros(frame.basis.cells),
        freedom=0.0,
    )
    for redraw in (False, True):
        mixture = update(mixture, _plain_sums(kept, frame.basis, mixture.coef), limits, redraw)
    odds = np.log(len(kept) / (len(rows) - len(kept) + 0.5)) + 2 + components
    offset = min(max(odds, components), highest_offset(components, mixture.freedom))
    return replace(mixture, offset=np.full(frame.basis.cells, offset))


def loosened(
    rows: Rows, mixture: Mixture, inliers: Mask, astray: Mask, ladder: Ladder, limits: Limits
) -> Mixture:
    """`mixture` made free to follow the rows it has missed: a narrow peak, or a corner."""
    missed = np.flatnonzero(np.diff(astray, prepend=False, append=False)).reshape(-1, 2)
    lengths = missed[:, 1] - missed[:, 0]
    widened = np.clip(missed + np.outer(lengths // 4 + 4, [-1, 1]), 0, len(rows) - 1)
    density = ladder.density(mixture.frame.layout)
    for (low, high), length in zip(np.searchsorted(ladder.sites, rows.x[widened]), lengths, strict=True):
        density[low:high] = np.maximum(density[low:high], 10 / length)
    mixture = transfer(rows, mixture, ladder.frame(ladder.layout(density), mixture.frame.steps), limits)
    frame = mixture.frame
    is_loose = runs.cover(widened, len(rows))[
        np.minimum(np.searchsorted(rows.x, frame.penalty.sites), len(rows) - 1)
    ]
    loose = (
        100
        * mixture.noise.max(axis=1, keepdims=True)
        * np.median(frame.row_sizes[is_loose] if is_loose.any() else 1.0)
    )
    mixture = replace(
        mixture, roughness=np.where(is_loose, np.maximum(loose, mixture.roughness), mixture.roughness)
    )
    kept = rows[np.flatnonzero(inliers | astray)]
    for redraw in (False, False, True):
        mixture = update(mixture, _plain_sums(kept, frame.basis, mixture.coef), limits, redraw)
    return mixture


def transfer(source: Source, mixture: Mixture, frame: Frame, limits: Limits) -> Mixture:
    """The fit on `frame` under the weights of `mixture`."""
    old, new = mixture.frame.basis, frame.basis
    cuts = np.union1d(old.edges, new.edges)
    # On common cells both curves are polynomials, so the old one's sums serve the new one.
    old_fine, new_fine = (Basis(basis.breaks, basis.degree, basis.periodic, cuts) for basis in (old, new))
    parents = _cells_of(old, old_fine.centres)
    weighting = replace(
        mixture.weighting,
        basis=old_fine,
        precision=mixture.weighting.precision.take(parents, axis=1),
        handicap=2 * (mixture.offset.max() - mixture.offset[parents]),
    )
    sums = sweep(source, weighting)
    sites = np.clip(new.sites[: new.size], cuts[0], cuts[-1])
    moved = Mixture(
        Frame(new_fine, frame.order, frame.layout, frame.steps),
        coef=old.evaluate(mixture.poly, sites)[0],
        noise=mixture.noise[:, parents],
        roughness=np.array([_resampled(roughness, mixture.frame, frame) for roughness in mixture.roughness]),
        offset=mixture.offset[parents],
        freedom=mixture.freedom,
    )
    for redraw in (False, False, True):
        moved = update(moved, sums.moved(moved.poly - weighting.poly), limits, redraw)
    middles = _cells_of(new_fine, new.centres)
    return replace(moved, frame=frame, noise=moved.noise[:, middles], offset=moved.offset[middles])


def _cells_of(basis: Basis, x: Floats) -> Floats:
    return np.clip(np.searchsorted(basis.edges, x, side="right") - 1, 0, basis.cells - 1)


def _resampled(roughness: Floats, old: Frame, new: Frame) -> Floats:
    sites = old.penalty.sites
    nearest = np.searchsorted((sites[1:] + sites[:-1]) / 2, new.penalty.sites)
    return roughness[np.minimum(nearest, len(roughness) - 1)]


def _plain_sums(rows: Rows, basis: Basis, coef: Floats) -> Sums:
    return sweep(rows, Weighting(basis, coef, np.ones((len(coef), basis.cells)), 0.0, 40.0, capped=True))


def _best_fit(
    frame: Frame, sums: Sums, j: int, ratios: list[float], limits: Limits
) -> tuple[float, Frame, Floats, float]:
    """The evidence, roughness and noise variance of the best of several penalties on one frame."""
    basis, penalty = frame.basis, frame.penalty
    gram, pull = basis.normal_equations(sums.moments, sums.pulls[:, j], np.ones(basis.cells), frame.width)
    gram[:, 0] += frame.damping
    total, level = sums.squares[j].sum(), sums.mass / basis.size
    freedom = max(sums.mass - (1 if basis.periodic else frame.order), 1.0)
    found = []
    for shape in frame.shapes:
        for ratio in ratios:
            strength = np.minimum(20 * ratio * level * shape, STIFFEST * level / frame.row_sizes)
            loose = np.where(penalty.free, 1e-4, strength)
            factor = Cholesky(gram + penalty.band(loose, frame.width), basis.periodic)
            deviance = max(total - factor.solve(pull) @ pull, 1e-13 * total, freedom * limits.floor[j] ** 2)
            evidence = np.log(loose).sum() - factor.log_determinant() - freedom * np.log(deviance)
            evidence -= np.log(loose).mean() if basis.periodic else 0.0
            variance = deviance / freedom
            found.append(
                (
                    evidence / 2 + penalty.log_volume - np.log(basis.size),
                    frame,
                    variance / (20 * ratio * level * shape),
                    variance,
                )
            )
    return max(found, key=lambda fit: fit[0])
