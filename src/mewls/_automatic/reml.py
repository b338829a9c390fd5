"""The strengths of the terms by maximum likelihood, with the curve integrated out."""

from dataclasses import replace

import numpy as np

from mewls._automatic import kalman
from mewls._automatic.terms import NOISE, SWELL, TREND, WANDER, Component, Smoothed, Terms
from mewls._support.arrays import Floats, Mask

WANDER_PRICE = 4.0  # log-likelihood that the wandering's three parameters must earn
SELECTION_PRICE = 1.0  # more for each inlier, times the outliers' share squared: picked rows look correlated
ITERATIONS, TOLERANCE = 30, (0.05, 2e-4)  # in log-likelihood: in all, and for each row
WAKING = 0.7  # a variance whose logarithm asks to grow by this much is on its way up from nothing
DORMANT = 1e-3  # the least variance, against what would take one degree of freedom
ROWS_PER_FREEDOM = 25  # with more, the strengths are estimated on all rows
STAIRS, STIFFER = 0.8, 1 / 30  # mean squared residual over the rounding's variance; the step toward it
COARSE = 100.0  # rounding is coarse if the data span fewer of its deviations than this
WALK = 3.0  # wandering whose level gains this many times what its rate does may be a random walk
POOL = 0.5  # degrees of freedom that a wave's drift borrows from its season's
LONGEST_STRIDE = 3.0  # in the logarithm of a variance
STRETCHES, STRETCH_ROWS = 12, 200  # of a long series, on which its strengths are estimated


def estimate(component: Component, weights: Floats | Mask) -> tuple[Component, Smoothed]:
    """`component` with its likeliest strengths."""
    m = len(weights)
    if m < 1.5 * STRETCHES * STRETCH_ROWS:
        return _off_the_stairs(*_choose(component, weights), weights)
    useful = np.flatnonzero(weights * component.series.counts > 0.5)
    starts = useful[np.linspace(0, len(useful) - 1, STRETCHES).astype(np.int64)]
    rows = np.unique(
        np.clip(starts - STRETCH_ROWS // 2, 0, m - STRETCH_ROWS)[:, None] + np.arange(STRETCH_ROWS)
    )
    found, smoothed = _choose(component.excerpt(rows), weights[rows])
    component = replace(component, terms=found.terms)
    if smoothed.leverage.sum() * ROWS_PER_FREEDOM < len(rows):  # too stiff for stretches to show how stiff
        return _off_the_stairs(*_choose(component, weights), weights)
    return component, component.smooth(weights)


def _off_the_stairs(
    component: Component, smoothed: Smoothed, weights: Floats | Mask
) -> tuple[Component, Smoothed]:
    """The stiffest trend that fits within the rounding (Morozov's principle), where that is coarse."""
    series = component.series
    for _ in range(
        0
        if series.is_noise_known
        or component.terms.wanders
        or series.floor.min() < (series.spread / COARSE) ** 2
        else 3
    ):
        variances = component.terms.variances[:4] * [1, STIFFER, 1, 1]
        tried = (trial := _with(component, variances, 1.0)).smooth(weights)
        if np.average((series.values - tried.prediction) ** 2 / series.floor, weights=weights) > STAIRS:
            break
        component, smoothed = trial, tried
    return component, smoothed


def _climb(component: Component, weights: Floats | Mask) -> tuple[Component, Smoothed]:
    """Fellner-Schall updates, lengthened while they keep their direction, and a search for the memory."""
    best = component, component.smooth(weights)
    tolerance = TOLERANCE[0] + TOLERANCE[1] * len(weights)
    boost, previous, stride = np.ones(len(component.terms.variances)), np.zeros(1), 2.0
    for iteration in range(ITERATIONS):
        component, smoothed = best
        step = _update(component.terms, smoothed.sums)
        boost = np.where(step * previous > 0, np.minimum(2 * boost, 16), 1.0)
        terms = _bounded(component, smoothed, np.exp(np.clip(boost * step, -LONGEST_STRIDE, LONGEST_STRIDE)))
        trial = replace(component, terms=terms)
        tried = trial.smooth(weights)
        gain, previous = tried.log_likelihood - smoothed.log_likelihood, step
        if gain > 0:
            best = trial, tried
        else:
            previous = np.zeros(1)
        if terms.wanders and (iteration % 2 or gain < tolerance):
            best, stride, earned = _other_memory(*best, weights, stride)
            gain = max(gain, 0.0) + earned if earned else gain
        if gain < tolerance and ((gain > 0 and step.max() < WAKING) or (gain <= 0 and boost.max() == 1)):
            break
    return best


def _choose(component: Component, weights: Floats | Mask) -> tuple[Component, Smoothed]:
    """The better of the model with wandering and the one without."""
    is_new = not component.terms.variances.any()
    own = None if is_new else _climb(component, weights)
    if own:
        change = 2 * float(np.median(own[1].innovation_variance / component.scale))
    else:
        values, scale = component.series.values[weights > 0.5], component.scale[weights > 0.5]
        change = max(float(np.mean(np.diff(values) ** 2 / scale[1:])), component.series.floor.min())
    if own and own[0].terms.wanders:
        if (
            own[1].sums[1, WANDER] + own[1].sums[1, SWELL] > 0.25 * weights.sum() > 25
            and evidence(*own) > -np.inf
        ):
            return own  # the wandering takes too many degrees of freedom to be chance
        return max(
            own,
            _climb(_without_wandering(own[0], weights, change / 2), weights),
            key=lambda fit: evidence(*fit),
        )
    calm = own or _climb(_without_wandering(component, weights, change / 2), weights)
    if weights.sum() < 12:
        return calm
    length = component.series.length
    memory = min(10.0, length / 4)
    trend = min(calm[0].terms.variances[TREND], change / max(3 * memory, length / 30) ** 5)
    rough = _climb(_with(calm[0], [change / 6, trend, change / 4, change / 50], memory), weights)
    # The likelihood has a ridge, from a short memory with a supple trend to a long one with a stiff trend.
    if (
        evidence(*rough) > evidence(*calm)
        and rough[0].terms.variances[WANDER] > WALK * rough[0].terms.variances[SWELL]
    ):
        noise, _, wander, _ = rough[0].terms.variances[:4]
        walk = [noise, wander / length**4, wander, wander / length**2]
        rough = max(rough, _climb(_with(rough[0], walk, length / 4), weights), key=lambda fit: evidence(*fit))
    return max(calm, rough, key=lambda fit: evidence(*fit))


def evidence(component: Component, smoothed: Smoothed) -> float:
    """The log-likelihood less the price of the parameters."""
    weights = smoothed.table[kalman.WEIGHT]
    price = WANDER_PRICE + SELECTION_PRICE * weights.sum() * (1 - weights.mean()) ** 2
    if (
        component.terms.wanders
        and not component.series.is_noise_known
        and component.terms.wander_variance < component.series.floor.min() * 2
    ):
        return -np.inf  # such wandering is only the rounding of a slow curve
    return smoothed.log_likelihood - price * component.terms.wanders


def _without_wandering(component: Component, weights: Floats | Mask, noise: float) -> Component:
    """The likeliest of trends that turn within 1, 3, 9, ... rows; the likelihood can have several peaks."""
    series, best = component.series, (-np.inf, component)
    counts = weights * series.counts
    noise /= float(np.median(series.variance))
    for turning in np.geomspace(0.7, series.length, max(round(np.log(series.length)), 2)):
        trial = _with(component, [noise, noise * np.median(series.variance) / turning**6, 0, 0], 1.0)
        tried = trial.smooth(weights, backward=False)
        factor = max(np.average(tried.surprises, weights=counts), 1e-6)
        factor = 1.0 if series.is_noise_known else factor
        squares = tried.surprises / factor
        profile = -float(np.sum(counts * (np.log(tried.innovation_variance * factor) + squares)))
        if profile > best[0]:
            best = profile, _with(trial, factor * trial.terms.variances[:4], 1.0)
    return best[1]


def _with(component: Component, variances: list[float] | Floats, memory: float) -> Component:
    terms, every = component.terms, np.append(variances, component.terms.variances[4:])
    every[NOISE] *= not component.series.is_noise_known
    return replace(component, terms=replace(terms, variances=every, memory=memory))


def _update(terms: Terms, sums: Floats) -> Floats:
    """The logarithm of the squares that each variance explains over their expectation."""
    explained, expected = np.maximum(sums, 1e-300)
    owner = terms.seasons.owner
    if len(owner):  # the waves of a season learn their drift together, since each alone knows little of it
        drifts = slice(4, 4 + len(owner))
        share = (np.bincount(owner, explained[drifts]) / np.bincount(owner, expected[drifts]))[owner]
        level = np.exp(np.bincount(owner, np.log(terms.drift)) / np.bincount(owner))[owner]
        explained[drifts] += POOL * share * level / terms.drift
        expected[drifts] += POOL
    return np.log(explained / expected)


def _bounded(component: Component, smoothed: Smoothed, factors: Floats) -> Terms:
    """The variances times `factors`, but none so small that it could not come back."""
    variances, freedom = component.terms.variances, np.maximum(smoothed.sums[1], 1e-300)
    factors = np.maximum(factors, np.minimum(DORMANT / freedom, 1.0))
    # A season's shape changes slowly: its drift may take no more than a degree of freedom for each cycle.
    seasons, drifts = component.terms.seasons, slice(4, 4 + len(component.terms.drift))
    cycles = np.ptp(component.series.clock.x) / np.array(seasons.periods)[seasons.owner]
    factors[drifts] = np.minimum(factors[drifts], np.maximum(cycles / freedom[drifts], 0.1) ** 2)
    if component.series.is_excerpt:  # which cannot tell a wave much longer than a stretch from the trend
        rows = np.array(seasons.periods)[seasons.owner] / np.median(
            np.diff(np.unique(component.series.clock.x))
        )
        factors[4:][np.tile(rows / seasons.harmonic > 2 * STRETCH_ROWS, 2)] = 1.0
    return replace(component.terms, variances=variances * factors)


def _other_memory(
    component: Component, smoothed: Smoothed, weights: Floats | Mask, stride: float
) -> tuple[tuple[Component, Smoothed], float, float]:
    """A step in the memory if one gains, the next factor to try, and the gain."""
    terms = component.terms
    for factor in (stride, 1 / stride):
        memory = float(np.clip(terms.memory * factor, 0.7, max(component.series.length / 4, 1.0)))
        if memory == terms.memory:
            continue
        trial = replace(component, terms=replace(terms, memory=memory))
        if (gain := trial.smooth(weights, backward=False).log_likelihood - smoothed.log_likelihood) > 0:
            return (trial, trial.smooth(weights)), factor, gain
    return (component, smoothed), max(stride, 1 / stride) ** 0.5, 0.0
