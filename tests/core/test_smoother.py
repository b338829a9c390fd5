"""The Kalman smoother against the same model written as a dense Gaussian process."""

import numpy as np
import pytest
from scipy.linalg import block_diag, expm, solve_continuous_lyapunov
from scipy.stats import multivariate_normal

from mewls._automatic.model.series import Clock, Seasons, Series, Transform
from mewls._automatic.model.terms import Component, Events, Terms

ROWS = 40


@pytest.fixture
def component():
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(0, 30, ROWS).round(1))
    y, everything = np.sin(x) + rng.normal(0, 0.3, ROWS), np.ones(ROWS, bool)
    series = Series.of(
        Clock.even(x), y, rng.uniform(0.5, 2, ROWS), 0.01, Transform(), everything, ~everything, False
    )
    seasons = Seasons((6.0,), np.array([0, 0]), np.array([1, 2]))
    terms = Terms(np.array([0.05, 1e-4, 0.02, 0.01, 1e-3, 2e-3, 0.5, 0.2]), 3.0, seasons)
    events = Events(0.1 * (abs(np.arange(ROWS) - 20) < 3), np.zeros(ROWS), 2.0 * (np.arange(ROWS) == 30))
    return Component(series, terms, rng.uniform(0.5, 2, ROWS), events)


def covariance(component):
    """Of the curve at the rows, from the model's differential equation (Van Loan's method)."""
    _, trend, wander, swell, memory, level, slope, turning, _ = component.strengths()
    terms, scale, events = component.terms, component.scale, component.events
    decay = np.array([[-1 / memory, 1], [0, -1 / memory]])
    drift = block_diag(np.eye(3, k=1), decay, np.zeros((4, 4)))
    settled = solve_continuous_lyapunov(decay, -scale[0] * np.diag([wander, swell]))
    waves = np.diag(np.repeat(terms.amplitude + scale[0] * terms.drift, 2))
    state = block_diag(np.diag([level, slope, scale[0] * trend * turning]), settled, waves)
    design = np.hstack(
        [np.tile([1, 0, 0, 1, 0], (ROWS, 1)), component.series.clock.waves(terms.seasons)[:, :4]]
    )
    result, cross = np.zeros((ROWS, ROWS)), np.zeros((9, 0))
    for i, step in enumerate(np.maximum(component.series.clock.step, 0)):
        rates = scale[i] * np.array([0, 0, trend, wander, swell, *np.repeat(terms.drift, 2)])
        rates[1] = events.bend[i]
        both = expm(step * np.block([[-drift, np.diag(rates)], [np.zeros((9, 9)), drift.T]]))
        move = both[9:, 9:].T
        state = move @ state @ move.T + move @ both[:9, 9:]
        state[0, 0] += events.jump_variance[i]
        cross = np.column_stack([move @ cross, state @ design[i]])
        result[i, : i + 1] = result[: i + 1, i] = design[i] @ cross
    return result


def test_predictions_and_likelihood_are_those_of_the_dense_model(component):
    is_held = ~np.isin(np.arange(ROWS), [7, 8, 39])
    smoothed, prior = component.smooth(is_held), covariance(component)
    total, y = prior + np.diag(smoothed.noise), component.series.values - component.series.values[0]
    for i in range(ROWS):
        others = np.flatnonzero(is_held & (np.arange(ROWS) != i))
        gains = np.linalg.solve(total[np.ix_(others, others)], prior[others, i])
        assert smoothed.prediction[i] - component.series.values[0] == pytest.approx(
            gains @ y[others], abs=1e-7
        )
        assert smoothed.prediction_variance[i] == pytest.approx(
            prior[i, i] - gains @ prior[others, i], rel=1e-6
        )
    expected = multivariate_normal(cov=total[np.ix_(is_held, is_held)]).logpdf(y[is_held])
    assert smoothed.log_likelihood == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("place", [0, 2, 3, 4, 5, 6, 7])  # the trend also sets its own start, so is left out
def test_the_sums_are_the_likelihoods_gradient(component, place):
    def log_likelihood(change):
        variances = component.terms.variances * np.exp(change * (np.arange(8) == place))
        terms = component.terms._replace(variances=variances)
        return component.with_terms(terms).smooth(np.ones(ROWS)).log_likelihood

    explained, expected = component.smooth(np.ones(ROWS)).sums[:, place]
    assert (log_likelihood(1e-4) - log_likelihood(-1e-4)) / 2e-4 == pytest.approx(
        (explained - expected) / 2, abs=1e-5
    )
