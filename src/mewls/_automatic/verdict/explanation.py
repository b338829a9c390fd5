"""The explanation of one component's rows under its model: their chances of being faults, and the events."""

from typing import NamedTuple

import numpy as np

from mewls._automatic.model.terms import NOISE as NOISE_TERM
from mewls._automatic.model.terms import Component, Events, Smoothed
from mewls._automatic.verdict import rates
from mewls._automatic.verdict.channel import Channel
from mewls._automatic.verdict.lattice import JUMP_VARIANCE, UNIT, VALUE, sum_explanations
from mewls._automatic.verdict.moves import GOOD, SAME_OFFSET, Prior
from mewls._automatic.verdict.rates import Counts
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.quick import changes, sampled_median


class Explanation(NamedTuple):
    fault: Floats  # the probability that the row is one
    events: Events  # of the likeliest explanation
    counts: Counts | None = None  # over the rows that hold no code; a guess has none
    log_likelihood: float = -np.inf

    @classmethod
    def guess(cls, inliers: Mask) -> "Explanation":
        return cls((~inliers).astype(float), Events.none(len(inliers)))


def explain(fit: Smoothed, last: Explanation, channel: Channel, is_trusted: bool) -> Explanation:
    """Under the rates that the `last` explanation shows. If that is a guess, it may or may not be trusted."""
    table, rows = _table(fit), _without_codes(channel)
    deviations = np.sqrt(table[UNIT, rows])
    offsets = fit.residuals[rows] / deviations
    counts = last.counts or rates.first_counts(last.fault[rows], offsets, is_trusted)
    sharpest = float(np.max(abs(changes(table[VALUE, rows])) / deviations[1:], initial=1.0))
    counts = rates.without_pulses(counts, fit.residuals[rows])
    prior, regimes = rates.learn(fit, rows, counts, offsets, sharpest, channel.side)
    return _summed(fit.component, table, channel, prior, regimes, counts.has_pulses)


def explain_in_clutter(fit: Smoothed, last: Explanation, channel: Channel, density: Floats) -> Explanation:
    """With faults that ignore the curve, and have this log `density` at each row."""
    rows = _without_codes(channel)
    prior, regimes = rates.in_clutter(float(last.fault[rows].mean()), density[rows])
    return _summed(fit.component, _table(fit), channel, prior, regimes)


def search_in_clutter(
    component: Component, channel: Channel, share: float, density: Floats, beam: float
) -> Explanation:
    """`explain_in_clutter` for a model that has seen no rows, and a `share` of faults."""
    series = component.series
    noise = component.terms.variances[NOISE_TERM] * series.variance + series.floor
    table = np.array([series.values, noise, component.scale, noise, np.zeros(len(noise))])
    return _summed(
        component, table, channel, *rates.in_clutter(share, density[_without_codes(channel)], beam)
    )


def _without_codes(channel: Channel) -> Ints | slice:
    return (~channel.codes).nonzero()[0] if channel.codes.any() else slice(None)


def _table(fit: Smoothed) -> Floats:
    """What the lattice needs of each row. It takes the seasons as known."""
    scale, values, noise = fit.component.scale, fit.series.values - fit.seasonal, fit.noise
    unit = noise + sampled_median(fit.prediction_variance / scale) * scale
    if fit.held is None and fit.terms.seasons.periods and fit.sure_seasonal is None:
        # With few cycles a row bends its own season, so that is taken back, and the doubt goes to the noise.
        held = fit.component.smooth(fit.weights, fit.seasonal)
        values = values + (held.prediction - fit.prediction)
        noise = noise + np.maximum(fit.prediction_variance - held.prediction_variance, 0)
    return np.array([values, noise, scale, unit, fit.curve - fit.seasonal])


def _summed(
    component: Component,
    table: Floats,
    channel: Channel,
    prior: Prior,
    regimes: Ints,
    has_pulses: bool = False,
) -> Explanation:
    m, rows, strengths = table.shape[1], _without_codes(channel), component.strengths()
    step = (component if isinstance(rows, slice) else component.excerpt(rows)).series.clock.step
    step = np.where(step > strengths[-1], -1.0, step)
    prior.fault[channel.kept[rows]] = 0.0
    sums = sum_explanations(step, np.ascontiguousarray(table[:, rows]), strengths, prior)

    fault, likeliest = np.ones(m), np.zeros(m, np.int64)
    fault[rows], likeliest[rows] = 1 - sums.chances[GOOD], regimes[sums.regimes]
    switches = np.zeros((regimes[-1] + 1, regimes[-1] + 1))
    switches[regimes[:, None], regimes] = sums.switches
    counts = Counts(fault[rows], sums.chances[SAME_OFFSET], switches, has_pulses)
    return Explanation(fault, _events(likeliest, fault < 0.5, table), counts, sums.log_likelihood)


def _events(regimes: Ints, is_good: Mask, table: Floats) -> Events:
    """For the smoother, which passes by the faults. A jump among those falls on the next good row."""
    jump, variance = np.zeros((2, len(regimes)))
    good = is_good.nonzero()[0]
    places = good.searchsorted((regimes == len(rates.BENDS)).nonzero()[0])
    places = places[(places > 0) & (places < len(good))]
    before, after = good[places - 1], good[places]
    jump[after] = table[VALUE, after] - table[VALUE, before] + 1e-300
    variance[after] = JUMP_VARIANCE * table[UNIT, after] + (jump[after] / 10) ** 2
    return Events(np.append(rates.BENDS, 0.0)[regimes] * table[UNIT], jump, variance)
