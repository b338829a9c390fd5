"""The iteration that settles a mixture: one sweep is its E step, and `update` its M step."""

from dataclasses import replace
from math import log, pi, sqrt

import numpy as np

from mewls._core.arrays import Floats
from mewls._core.automatic import segments
from mewls._core.automatic.mixture import NOISE_RANGE, Limits, Mixture, ball, highest_offset
from mewls._core.banded import Cholesky
from mewls._core.penalty import Bridge
from mewls._core.rows import Source
from mewls._core.sweep import Sums, sweep
from mewls._errors import InputError

NOISE_CHANGE, ROUGHNESS_CHANGE = 8.0, 4.0  # log-likelihood that a change of level along t must earn
STIFFEST = 1e10  # penalty against data, beyond which the normal equations lose their digits


def settle(source: Source, mixture: Mixture, limits: Limits, tolerance: float, iterations: int) -> Mixture:
    """Alternate sweeps and updates until the curve moves by less than `tolerance`."""
    for iteration in range(iterations):
        while (sums := sweep(source, mixture.weighting, mixture.window)).mass < 1:  # no row is left near
            if limits.noise is not None and iteration:
                raise InputError("noise is too small for these data: no curve comes that close to them")
            mixture = replace(mixture, noise=100 * mixture.noise)
        redraw = iteration < 12  # only at first, since a marginal stretch could come and go for ever
        previous, mixture = mixture, update(mixture, sums, limits, redraw)
        mixture = replace(mixture, offset=_offset(sums, previous.window, mixture, limits, redraw))
        drift = np.mean(np.log(mixture.noise / previous.noise) ** 2)
        drift += np.mean((mixture.offset - previous.offset) ** 2) / 25
        if mixture.movement < tolerance and drift < tolerance:
            break
    return mixture


def update(mixture: Mixture, sums: Sums, limits: Limits, redraw: bool) -> Mixture:
    """Refit the coefficients to the weights behind `sums`, then the roughness and noise by REML."""
    basis, penalty, components = mixture.frame.basis, mixture.frame.penalty, len(mixture.coef)
    step, roughness = np.empty_like(mixture.coef), mixture.roughness.copy()
    used, counts = np.empty_like(roughness), np.empty_like(mixture.noise)
    log_prior, movement = components * penalty.log_volume, 0.0
    for j, coef in enumerate(mixture.coef):
        factor, pull, strength = equations(mixture, coef, sums, limits, j)
        step[j], inverse = factor.solve(pull), factor.inverse()
        movement += float(np.einsum("i,i->", step[j], pull))
        fitted = basis.leverage(sums.moments, inverse) / (limits.repeats * mixture.variance[j])
        counts[j] = np.maximum(sums.masses - fitted, 1e-3 * sums.masses)

        squares = penalty.differences(coef + step[j]) ** 2
        used[j] = np.clip(1 - strength * penalty.variances(inverse), 1e-9, 1)
        if limits.smoothing is None:
            log_prior += (np.sum(np.log(strength) - strength * squares) - factor.log_determinant()) / 2
            log_prior -= np.log(strength).mean() / 2 if basis.periodic else 0.0
            used[j, penalty.free], squares[penalty.free] = 0.0, 0.0
            roughness[j] = _roughness(roughness[j], used[j], squares, redraw)

    # Where the spline's own error exceeds the noise, the residuals tell little about the noise.
    squares = sums.moved(basis.polynomials(step)).squares * np.minimum(mixture.noise / mixture.error, 1)
    freedom = float(counts.sum()) / components
    spent = (sums.mass - freedom) * components
    return replace(
        mixture,
        coef=mixture.coef + step,
        noise=np.array(
            [_noise(mixture, j, counts[j], squares[j], limits, redraw) for j in range(components)]
        ),
        roughness=roughness,
        freedom=freedom,
        used=used,
        leverage=1 - counts / np.maximum(sums.masses, 1e-300),
        log_prior=log_prior - spent / 2 * log(certainty(sums, components)),
        movement=movement / max(spent, components),
    )


def equations(
    mixture: Mixture, coef: Floats, sums: Sums, limits: Limits, j: int, ridge: Floats | float = 0.0
) -> tuple[Cholesky, Floats, Floats]:
    """The normal equations for a step from `coef` in component `j`, and the penalty's strength in them."""
    frame, penalty = mixture.frame, mixture.frame.penalty
    precision = 1 / (limits.repeats * mixture.variance[j])
    gram, pull = frame.basis.normal_equations(sums.moments, sums.pulls[:, j], precision, frame.width)
    level = float(gram[:, 0].sum()) / len(gram)
    if limits.smoothing is None:
        strength = 1 / mixture.roughness[j]
        if penalty.free.any():  # a jump may have any size
            strength[penalty.free] = 1 / (1 + penalty.differences(coef)[penalty.free] ** 2)
    else:
        strength = np.where(penalty.free, 0.0, limits.smoothing / mixture.unit_roughness(j))
        bridge = Bridge(frame.basis, frame.width)
        gram, pull = gram + level * bridge.band, pull - level * bridge.gradient(coef)
    gram[:, 0] += ridge + frame.damping
    strength = np.minimum(strength, STIFFEST * level / frame.row_sizes)
    factor = Cholesky(gram + penalty.band(strength, frame.width), frame.basis.periodic)
    return factor, pull - penalty.gradient(strength, coef), strength


def certainty(sums: Sums, components: int, multiplier: float = 0.5) -> float:
    """The information about the curve, as a share of what it would be were the inliers known."""
    return max(1 - 2 * multiplier * sums.slope / components / sums.mass, 0.25)


def _roughness(current: Floats, used: Floats, squares: Floats, redraw: bool) -> Floats:
    """The Fellner-Schall update: squared differences over the degrees of freedom that they use."""
    # A stiff stretch uses none and so cannot defend itself: stretches are kept for as long as they
    # differ from their neighbours.
    heads = segments.changes(current)
    if redraw:
        heads[1:] &= abs(np.log(current[1:] / current[:-1])) > 1
        heads = segments.split(used, squares, heads, ROUGHNESS_CHANGE, 0.0)
    return np.maximum(segments.pooled(used, squares, heads), 1e-3 * current) + 1e-100


def _noise(mixture: Mixture, j: int, counts: Floats, squares: Floats, limits: Limits, redraw: bool) -> Floats:
    if limits.noise is not None:
        return np.full(len(counts), limits.noise[j] ** 2)
    heads = segments.changes(mixture.noise[j])
    if redraw or limits.is_steady:
        heads[1:] = False
    if redraw and not limits.is_steady:
        least = counts * max(limits.floor[j] ** 2, mixture.noise[j].max() / NOISE_RANGE**2) / 4
        # A shorter stretch of high noise is a nest of outliers.
        shortest = min(max(0.02 * counts.sum(), 8.0 * limits.repeats), 200.0)
        heads = segments.split(counts, squares + least, heads, NOISE_CHANGE * limits.repeats, shortest)
    variance = segments.pooled(counts, squares, heads)
    return np.maximum(variance, max(limits.floor[j] ** 2, variance.max() / NOISE_RANGE**2))


def _offset(sums: Sums, window: float, mixture: Mixture, limits: Limits, redraw: bool) -> Floats:
    components = len(mixture.coef)
    # A count of outliers among the rows nearby has the likelihood of a variance, so it is segmented alike.
    outliers, rows = 2 * np.maximum(sums.near - sums.masses, 1e-9 * sums.masses), 2 * sums.near + 1e-12
    heads = segments.changes(mixture.offset)
    if redraw:
        heads[1:] = False
        heads = segments.split(outliers, rows, heads, NOISE_CHANGE * limits.repeats, 0.0)
    odds = np.maximum(segments.pooled(outliers, rows, heads) - 1, 1e-9)
    odds *= ball(components, sqrt(window)) / (2 * pi) ** (components / 2)
    return np.clip(np.log(odds), components / 2, highest_offset(components, mixture.freedom))
