"""Maximum entropy with capped weights: the iteration that settles a curve, its noise and its roughness.

Capping the weights makes them 1 / (1 + exp(q / 2 - offset)), the posterior of a Gaussian inlier against
a flat background. So one sweep is the E step of a mixture, and `update` is its M step.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import gamma, log, pi, sqrt

import numpy as np
from scipy.special import fdtri

from mewls._core.arrays import Floats, Mask
from mewls._core.automatic import segments
from mewls._core.automatic.ladder import Frame
from mewls._core.banded import Cholesky
from mewls._core.basis import Basis
from mewls._core.penalty import Bridge
from mewls._core.rows import Source
from mewls._core.sweep import Sums, Weighting, sweep
from mewls._errors import InputError

NOISE_CHANGE, ROUGHNESS_CHANGE = 8.0, 4.0  # log-likelihood that a change of level along t must earn
NOISE_RANGE = 100.0  # the most that the noise may vary along t
STIFFEST = 1e10  # penalty against data, beyond which the normal equations lose their digits
TAIL = 5e-4  # the share of Gaussian inliers that may get less than half weight


@dataclass(frozen=True, eq=False)
class Limits:
    """What the iteration may not choose."""

    floor: Floats  # (s,), the least noise
    noise: Floats | None = None  # (s,)
    smoothing: float | None = None
    repeats: int = 1  # how many neighbouring rows share their noise, and so count as one
    is_steady: bool = False  # one noise level throughout, so that the curve cannot blur into a neighbour


@dataclass(frozen=True, eq=False)
class Mixture:
    """A curve with its noise, its roughness and its odds of inliers."""

    frame: Frame
    coef: Floats  # (s, size)
    noise: Floats  # (s, cells), variances
    roughness: Floats  # (s, rows of the penalty), prior variances
    offset: Floats  # (cells,), log odds of an inlier against an outlier for a row on the curve
    # What the update that made it found:
    freedom: float  # inliers less fitted degrees of freedom
    used: Floats | None = None  # (s, rows of the penalty), the degrees of freedom that each takes up
    leverage: Floats | None = None  # (s, cells), of an average inlier
    log_prior: float = 0.0  # of the curve, with the coefficients integrated out
    movement: float = np.inf  # mean squared change of the curve, in standard errors

    @cached_property
    def poly(self) -> Floats:
        return self.frame.basis.polynomials(self.coef)

    @cached_property
    def error(self) -> Floats:
        """The square of what the knots cannot follow, (s, cells)."""
        error = _approximation_error(self.frame.basis, self.poly)
        rounding = 1e-12 * abs(self.poly).sum(axis=2)
        return np.maximum(np.maximum(error, rounding), error.max(axis=1, keepdims=True) / NOISE_RANGE) ** 2

    @cached_property
    def variance(self) -> Floats:
        """The noise, raised where the spline's own error or a noisy neighbour makes it uncertain."""
        variance = np.maximum(self.noise, self.error)
        np.maximum(variance[:, :-1], self.noise[:, 1:] / 3, out=variance[:, :-1])
        np.maximum(variance[:, 1:], self.noise[:, :-1] / 3, out=variance[:, 1:])
        return variance

    @property
    def is_noise_free(self) -> Mask:
        """For each component, whether the spline's own error mostly exceeds the noise."""
        return np.mean(self.error > self.noise, axis=1) > 0.5

    @cached_property
    def weighting(self) -> Weighting:
        top = float(self.offset.max())
        return Weighting(
            self.frame.basis, self.coef, 1 / self.variance, 0.5, top, True, 2 * (top - self.offset)
        )

    @cached_property
    def window(self) -> float:
        """The q within which the outliers' density is taken as flat."""
        return (sqrt(2 * highest_offset(len(self.coef), self.freedom)) + 4.5) ** 2


def highest_offset(components: int, freedom: float) -> float:
    """The offset for data without outliers; wider when the noise is known from few rows."""
    return components * float(fdtri(components, max(freedom, 2.0), 1 - TAIL)) / 2


def ball(components: int, radius: float) -> float:
    """The volume of a ball."""
    return pi ** (components / 2) / gamma(components / 2 + 1) * radius**components


def settle(source: Source, mixture: Mixture, limits: Limits, tolerance: float, iterations: int) -> Mixture:
    """Alternate sweeps and updates until the curve moves by less than `tolerance`."""
    for iteration in range(iterations):
        previous, sums = mixture, sweep(source, mixture.weighting, mixture.window)
        while sums.mass < 1:  # the curve has left every row behind
            if limits.noise is not None and iteration:
                raise InputError("noise is too small for these data: no curve comes that close to them")
            mixture = previous = replace(mixture, noise=100 * mixture.noise)
            sums = sweep(source, mixture.weighting, mixture.window)
        redraw = iteration < 12  # only at first, since a marginal stretch could come and go for ever
        mixture = update(mixture, sums, limits, redraw)
        mixture = replace(mixture, offset=_offset(sums, previous.window, mixture, limits, redraw))
        drift = (
            np.mean(np.log(mixture.noise / previous.noise) ** 2)
            + np.mean((mixture.offset - previous.offset) ** 2) / 25
        )
        if mixture.movement < tolerance and drift < tolerance:
            break
    return mixture


def update(mixture: Mixture, sums: Sums, limits: Limits, redraw: bool) -> Mixture:
    """Refit the coefficients to the weights behind `sums`, then the roughness and noise by REML."""
    frame, basis, penalty = mixture.frame, mixture.frame.basis, mixture.frame.penalty
    step, roughness = np.empty_like(mixture.coef), mixture.roughness.copy()
    used, counts = np.empty_like(roughness), np.empty_like(mixture.noise)
    log_prior, movement = 0.0, 0.0
    for j, coef in enumerate(mixture.coef):
        factor, pull, strength = equations(mixture, coef, sums, limits, j)
        step[j], inverse = factor.solve(pull), factor.inverse()
        movement += float(np.einsum("i,i->", step[j], pull))
        leverage = basis.leverage(sums.moments, inverse) / mixture.variance[j]
        counts[j] = np.maximum(sums.masses - leverage / limits.repeats, 1e-3 * sums.masses)

        squares = penalty.differences(coef + step[j]) ** 2
        used[j] = np.clip(1 - strength * penalty.variances(inverse), 1e-9, 1)
        if limits.smoothing is None:  # the Fellner-Schall update
            log_prior += (np.log(strength).sum() - strength @ squares - factor.log_determinant()) / 2
            log_prior -= np.log(strength).mean() / 2 if basis.periodic else 0.0
            used[j, penalty.free], squares[penalty.free] = 0.0, 0.0
            roughness[j] = _roughness(roughness[j], used[j], squares, redraw)

    leverage = 1 - counts / np.maximum(sums.masses, 1e-300)
    # Where the spline's own error exceeds the noise, the residuals tell little about the noise.
    squares = (
        sums.moved(basis.polynomials(step)).squares * mixture.noise / np.maximum(mixture.noise, mixture.error)
    )
    noise = np.array([_noise(mixture, j, counts[j], squares[j], limits, redraw) for j in range(len(step))])
    freedom = float(counts.sum()) / len(step)
    movement /= max(sums.mass - freedom, 1.0) * len(step)
    # Rows that may or may not be inliers hold the curve less tightly than their weights say.
    log_prior += len(step) * (
        penalty.log_volume - (sums.mass - freedom) / 2 * log(certainty(sums, len(step)))
    )
    return Mixture(
        frame,
        mixture.coef + step,
        noise,
        roughness,
        mixture.offset,
        freedom,
        used,
        leverage,
        log_prior,
        movement,
    )


def equations(
    mixture: Mixture, coef: Floats, sums: Sums, limits: Limits, j: int, ridge: Floats | float = 0.0
) -> tuple[Cholesky, Floats, Floats]:
    """The penalised normal equations for a step from `coef` in component `j`, and the penalty's strength in them."""
    frame, penalty = mixture.frame, mixture.frame.penalty
    gram, pull = frame.basis.normal_equations(
        sums.moments, sums.pulls[:, j], 1 / (limits.repeats * mixture.variance[j]), frame.width
    )
    level = float(gram[:, 0].sum()) / len(gram)
    if limits.smoothing is None:
        strength = 1 / mixture.roughness[j]
        if penalty.free.any():  # a jump may have any size
            strength[penalty.free] = 1 / (1 + penalty.differences(coef)[penalty.free] ** 2)
    else:
        strength = np.where(penalty.free, 0.0, limits.smoothing / unit_smoothing(mixture, j))
        bridge = Bridge(frame.basis, frame.width)
        gram, pull = gram + level * bridge.band, pull - level * bridge.gradient(coef)
    gram[:, 0] += ridge + frame.damping
    strength = np.minimum(strength, STIFFEST * level / frame.row_sizes)
    factor = Cholesky(gram + penalty.band(strength, frame.width), frame.basis.periodic)
    return factor, pull - penalty.gradient(strength, coef), strength


def certainty(sums: Sums, components: int, multiplier: float = 0.5) -> float:
    """The information about the curve, as a share of what it would be were the inliers known."""
    return max(1 - 2 * multiplier * sums.slope / components / sums.mass, 0.25)


def typical(variances: Floats) -> Floats:
    """The geometric mean along the last axis."""
    return np.exp(np.log(variances).mean(axis=-1))


def unit_smoothing(mixture: Mixture, j: int) -> float:
    """The roughness at which a squared difference of coefficients counts as much as a squared residual."""
    frame = mixture.frame
    span = float(np.median(np.diff(np.unique(frame.basis.breaks)))) / float(np.ptp(frame.basis.breaks))
    return float(typical(mixture.noise[j])) / span ** (2 * frame.order - 1)


def _roughness(current: Floats, used: Floats, squares: Floats, redraw: bool) -> Floats:
    # A stiff stretch uses no degrees of freedom and so cannot defend itself: stretches are kept
    # for as long as they differ from their neighbours.
    heads = segments.changes(current)
    if redraw:
        heads[1:] &= abs(np.log(current[1:] / current[:-1])) > 1
        heads = segments.split(used, squares, heads, ROUGHNESS_CHANGE, 0.0)
    return np.clip(segments.pooled(used, squares, heads), 1e-3 * current, None) + 1e-100


def _noise(mixture: Mixture, j: int, counts: Floats, squares: Floats, limits: Limits, redraw: bool) -> Floats:
    if limits.noise is not None:
        return np.full(len(counts), limits.noise[j] ** 2)
    floor = max(limits.floor[j] ** 2, mixture.noise[j].max() / NOISE_RANGE**2)
    heads = segments.changes(mixture.noise[j])
    if limits.is_steady:
        heads[1:] = False
    elif redraw:
        shortest = min(
            max(0.02 * counts.sum(), 8.0 * limits.repeats), 200.0
        )  # or it would be a nest of outliers
        heads[1:] = False
        heads = segments.split(
            counts, squares + counts * floor / 4, heads, NOISE_CHANGE * limits.repeats, shortest
        )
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


def _approximation_error(basis: Basis, poly: Floats) -> Floats:
    """A bound on what the knots cannot follow in each cell, from the jumps of the highest derivative."""
    knots, degree = basis.knots, basis.degree
    spans = knots[basis.first + degree + 1] - knots[basis.first + degree]
    top = poly[:, :, -1] * (2 * spans / np.diff(basis.edges)) ** degree  # per span, not per half cell
    ratio = spans[1:] / spans[:-1]
    jumps = np.zeros((len(poly), basis.cells + 1))
    jumps[:, 1:-1] = abs(
        top[:, 1:] / np.maximum(ratio, 1) ** degree - top[:, :-1] * np.minimum(ratio, 1) ** degree
    )
    jumps[:, 1:-1] *= basis.first[1:] - basis.first[:-1] == 1
    is_head = segments.changes(basis.first)
    at_knots = jumps[:, np.append(is_head, True)]
    worst = np.maximum(at_knots[:, 1:], at_knots[:, :-1])
    spilt = worst / 2
    np.maximum(worst[:, 1:], spilt[:, :-1], out=worst[:, 1:])
    np.maximum(worst[:, :-1], spilt[:, 1:], out=worst[:, :-1])
    return 0.07 * worst[:, np.cumsum(is_head) - 1]
