"""The strengths of the terms by maximum likelihood, with the curve integrated out."""

from collections.abc import Callable
from math import log

import numpy as np

from mewls._automatic.model.terms import NOISE, SWELL, TREND, WANDER, Component, Smoothed, Terms
from mewls._support.arrays import Floats, Mask
from mewls._support.quick import changes, median

WANDER_PRICE = 4.0  # log-likelihood that the wandering's three parameters must earn
SELECTION_PRICE = 1.0  # more for each inlier, times the outliers' share squared: picked rows look correlated
FEWEST_WANDERING = 12  # inliers, from which wandering can be told from noise
SURE_WANDERING = 0.25, 25  # degrees of freedom that chance does not give it: for each row, and at least
WANDERING_START = 1 / 6, 1 / 4, 1 / 50  # noise, wander and swell, as shares of the squared change in a step
MEMORY_START, SHORTEST_MEMORY, LONGEST_MEMORY = 10.0, 0.7, 1 / 4  # in steps; the last as a share of all
SLOWER = 3.0, 1 / 30  # beside it the trend starts as turning in so many memories, or this share of all
HOPELESS = 20.0, 0.25  # log-likelihood, in all and for each row, that a rough start cannot make up
ITERATIONS, TOLERANCE = 30, (0.1, 5e-4)  # in log-likelihood: in all, and for each row
MEMORY_STRIDES = 2.0, 1.15  # the first factor tried on the memory, and the least
MOST_BOOST, LONGEST_STRIDE = 16.0, 3.0  # on an update, and in the logarithm of a variance
WAKING = 0.7  # a variance whose logarithm asks to grow by this much is on its way up from nothing
DORMANT = 1e-3  # the least variance, against what would take one degree of freedom
POOL = 0.5  # degrees of freedom that a wave's drift borrows from its season's
STRETCHES, STRETCH_ROWS = 12, 200  # of a long series, on which its strengths are estimated
ROWS_PER_FREEDOM = 25  # with more, a stretch cannot show how stiff the curve is, and all rows are used
COARSE = 100.0  # rounding is coarse if the data span fewer of its deviations than this
STAIRS, STIFFER = 0.8, 1 / 30  # mean squared residual over the rounding's variance; the step toward it


def estimate(component: Component, inliers: Mask, seasonal: Floats | None = None) -> Smoothed:
    """`component` at its likeliest strengths. On a long series, a `seasonal` part is taken as known."""
    m, weights = len(inliers), inliers.astype(float)
    if m >= 1.5 * STRETCHES * STRETCH_ROWS:
        useful, is_used = (weights * component.series.counts).nonzero()[0], np.zeros(m, bool)
        starts = useful[np.linspace(0, len(useful) - 1, STRETCHES).astype(np.int64)] - STRETCH_ROWS // 2
        is_used[starts.clip(0, m - STRETCH_ROWS)[:, None] + np.arange(STRETCH_ROWS)] = True
        found = _choose(component.excerpt(is_used.nonzero()[0]), weights[is_used])
        component = component.with_terms(found.terms)
        if found.leverage.mean() * ROWS_PER_FREEDOM >= 1:
            return component.smooth(weights, seasonal)
    return _within_rounding(_choose(component, weights))


def evidence(fit: Smoothed) -> float:
    """The log-likelihood less the price of the parameters."""
    if not fit.terms.wanders:
        return fit.log_likelihood
    if not fit.series.is_noise_known and fit.terms.wander_variance < 2 * fit.series.floor.min():
        return -np.inf  # such wandering is only the rounding of a slow curve
    inliers = float(fit.weights.sum())
    return (
        fit.log_likelihood - WANDER_PRICE - SELECTION_PRICE * inliers * (1 - inliers / len(fit.weights)) ** 2
    )


def _choose(component: Component, weights: Floats) -> Smoothed:
    """The better of the model with wandering and the one without."""
    if component.terms.variances.any():
        fit = _climb(component, weights)
        wandering = fit.sums[1, WANDER] + fit.sums[1, SWELL]
        if wandering > SURE_WANDERING[0] * weights.sum() > SURE_WANDERING[1] and evidence(fit) > -np.inf:
            return fit
        change = 2 * median(fit.innovation_variance / component.scale)
        if fit.terms.wanders:
            calm = _without_wandering(fit.component, weights, change / 2, fit.seasonal)
            own, other = (it.smooth(weights, fit.seasonal) for it in (fit.component, calm))
            is_hopeless = evidence(own) - evidence(other) > HOPELESS[0] + HOPELESS[1] * len(weights)
            return fit if is_hopeless else max(fit, _climb(calm, weights), key=evidence)
    else:
        values, scale = component.series.values[weights > 0], component.scale[weights > 0]
        change = max(float((changes(values) ** 2 / scale[1:]).mean()), component.series.floor.min())
        fit = _climb(_without_wandering(component, weights, change / 2), weights)
    if weights.sum() < FEWEST_WANDERING:
        return fit
    length, (noise, wander, swell) = component.series.length, change * np.array(WANDERING_START)
    memory = min(MEMORY_START, LONGEST_MEMORY * length)
    trend = min(fit.terms.variances[TREND], change / max(SLOWER[0] * memory, SLOWER[1] * length) ** 5)
    rough = _climb(_with(fit.component, [noise, trend, wander, swell], memory), weights)
    # The likelihood has a ridge, from a short memory with a supple trend to a long one with a stiff trend.
    noise, _, wander, swell = rough.terms.variances[:4]
    if evidence(rough) > evidence(fit):
        wander += swell
        walk = [noise, wander / length**4, wander, wander / length**2]
        rough = max(
            rough, _climb(_with(rough.component, walk, LONGEST_MEMORY * length), weights), key=evidence
        )
    return max(fit, rough, key=evidence)


def _without_wandering(
    component: Component, weights: Floats, noise: float, seasonal: Floats | None = None
) -> Component:
    """The likeliest of trends that turn within 1, 3, 9, ... rows; the likelihood can have several peaks."""
    series, typical, found = component.series, median(component.series.variance), []
    for power in np.linspace(0, 1, max(round(log(series.length)), 2)).tolist():
        turning = SHORTEST_MEMORY * (series.length / SHORTEST_MEMORY) ** power
        variances = np.array([noise / typical, noise / turning**6, 0, 0])
        count, logs, squares = _with(component, variances, 1.0).smooth(weights, seasonal).totals
        factor = 1.0 if series.is_noise_known else max(squares / max(count, 1), 1e-6)  # the profiled scale
        found.append((logs + count * log(factor) + squares / factor, factor * variances))
    return _with(component, min(found, key=lambda own: own[0])[1], 1.0)


def _with(component: Component, variances: list[float] | Floats, memory: float) -> Component:
    every = component.terms.variances.copy()
    every[:4] = variances
    every[NOISE] *= not component.series.is_noise_known
    return component.with_terms(Terms(every, memory, component.terms.seasons))


def _climb(component: Component, weights: Floats) -> Smoothed:
    """Fellner-Schall updates, lengthened while they keep their direction, and a search for the memory."""
    best, tolerance = component.smooth(weights), TOLERANCE[0] + TOLERANCE[1] * len(weights)
    pooled = _pooling(component) if component.terms.seasons.periods else None
    boost = previous = np.zeros(len(component.terms.variances))
    stride = MEMORY_STRIDES[0] if component.terms.wanders else 0.0
    for _ in range(ITERATIONS):
        (variances, memory, seasons), sums = best.terms, np.maximum(best.sums, 1e-300)
        least = np.minimum(DORMANT / sums[1], 1.0)
        most = np.inf if pooled is None else pooled(variances, sums, least)
        step = np.log(sums[0] / sums[1])  # the squares that each variance explains, over their expectation
        boost = np.minimum(2 * boost * (step * previous > 0), MOST_BOOST) + (step * previous <= 0)
        factors = np.exp(np.minimum(np.maximum(boost * step, -LONGEST_STRIDE), LONGEST_STRIDE))
        trial = component.with_terms(
            Terms(variances * np.minimum(np.maximum(factors, least), most), memory, seasons)
        )
        tried = trial.smooth(weights, best.seasonal if pooled and stride else None)
        if stride:
            tried, stride = _other_memory(tried, stride)
            tried = tried.component.smooth(weights) if pooled else tried
        gain = tried.log_likelihood - best.log_likelihood
        best, previous = (tried, step) if gain > 0 else (best, 0 * step)
        if not gain >= tolerance and (step.max() < WAKING if gain > 0 else boost.max() == 1):
            break
    return best


def _pooling(component: Component) -> Callable[[Floats, Floats, Floats], Floats]:
    """What changes the sums and the least factors of the seasons' variances, and gives their most."""
    series, (periods, owner, harmonic) = component.series, vars(component.terms.seasons).values()
    x, lengths, drifts = series.clock.x, np.array(periods)[owner], slice(4, 4 + len(owner))
    together = (owner[:, None] == owner) / np.bincount(owner)[owner]
    # An excerpt cannot tell a wave much longer than a stretch from the trend.
    spacing = median(changes(x)[changes(x) > 0]) if series.is_excerpt else np.inf
    fixed = 4 + np.tile(lengths / harmonic > 2 * STRETCH_ROWS * spacing, 2).nonzero()[0]

    def pooled(variances: Floats, sums: Floats, least: Floats) -> Floats:
        # A season's shape changes slowly: a wave's drift may take one degree of freedom for each cycle.
        most, drift = np.full(len(variances), np.inf), variances[drifts]
        most[drifts] = np.maximum((x[-1] - x[0]) / lengths / sums[1, drifts], 0.1) ** 2
        least[fixed] = most[fixed] = 1.0
        # The waves of a season learn their drift together, since each alone knows little of it.
        explained, expected = sums[:, drifts] @ together
        sums[0, drifts] += POOL * explained / expected * np.exp(np.log(drift) @ together) / drift
        sums[1, drifts] += POOL
        return most

    return pooled


def _other_memory(fit: Smoothed, stride: float) -> tuple[Smoothed, float]:
    """`fit` with its memory times `stride` or over it, if that gains; and the next stride to try, or 0."""
    variances, memory, seasons = fit.terms
    for factor in (stride, 1 / stride):
        other = min(max(memory * factor, SHORTEST_MEMORY), max(LONGEST_MEMORY * fit.series.length, 1.0))
        if other != memory:
            tried = fit.component.with_terms(Terms(variances, other, seasons)).smooth(fit.weights, fit.held)
            if tried.log_likelihood > fit.log_likelihood:
                return tried, factor
    return fit, stride**0.5 * (max(stride, 1 / stride) ** 0.5 > MEMORY_STRIDES[1])


def _within_rounding(fit: Smoothed) -> Smoothed:
    """The stiffest trend that fits within the rounding (Morozov's principle), where that is coarse."""
    series = fit.series
    if series.is_noise_known or fit.terms.wanders or series.floor.min() < (series.spread / COARSE) ** 2:
        return fit
    for _ in range(3):
        tried = _with(fit.component, fit.terms.variances[:4] * [1, STIFFER, 1, 1], 1.0).smooth(fit.weights)
        if np.average(tried.residuals**2 / series.floor, weights=fit.weights) > STAIRS:
            break
        fit = tried
    return fit
