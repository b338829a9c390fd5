"""The strengths of the terms by maximum likelihood, with the curve integrated out."""

from math import log

import numpy as np

from mewls._automatic.model.terms import NOISE, SWELL, TREND, WANDER, Component, Smoothed, Terms
from mewls._automatic.model.updates import Updates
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
    """Updates of the variances, in turn with a search for the memory."""
    best, tolerance = component.smooth(weights), TOLERANCE[0] + TOLERANCE[1] * len(weights)
    updates, has_seasons = Updates(component, STRETCH_ROWS), bool(component.terms.seasons.periods)
    stride = MEMORY_STRIDES[0] if component.terms.wanders else 0.0
    for _ in range(ITERATIONS):
        variances, is_waking, is_boosted = updates.after(best)
        trial = component.with_terms(Terms(variances, best.terms.memory, best.terms.seasons))
        tried = trial.smooth(weights, best.seasonal if has_seasons and stride else None)
        if stride:
            tried, stride = _other_memory(tried, stride)
            tried = tried.component.smooth(weights) if has_seasons else tried
        gain = tried.log_likelihood - best.log_likelihood
        if gain > 0:
            best = tried
        else:
            updates.forget()
        if not gain >= tolerance and not (is_waking if gain > 0 else is_boosted):
            break
    return best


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
