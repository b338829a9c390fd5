"""The Kalman smoother against the same model written as a dense Gaussian process."""

import numpy as np
import pytest
from scipy.linalg import block_diag, expm, solve_continuous_lyapunov
from scipy.stats import multivariate_normal

from mewls._automatic.model.series import Clock, Seasons, Series
from mewls._automatic.model.terms import Component, Events, Terms
from mewls._automatic.model.transform import Transform

ROWS, WAVES = 41, 6  # rows are taken in pairs, and the waves fill more than one strip
STATES = 5 + 2 * WAVES


@pytest.fixture(params=[0, 200], ids=["one piece", "a fresh start"])
def component(request):
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(0, 30, ROWS).round(1)) + request.param * (np.arange(ROWS) >= 25)
    y, everything = np.sin(x) + rng.normal(0, 0.3, ROWS), np.ones(ROWS, bool)
    series = Series.of(
        Clock.even(x), y, rng.uniform(0.5, 2, ROWS), 0.01, Transform(), everything, ~everything, False
    )
    assert np.count_nonzero(series.clock.step < 0) == 1 + bool(request.param)
    seasons = Seasons((6.0, 11.0), np.array([0, 1, 0, 0, 1, 0]), np.array([1, 1, 2, 7, 3, 5]))
    variances = [0.05, 1e-4, 0.02, 0.01, *rng.uniform(1e-3, 2e-3, WAVES), *rng.uniform(0.1, 0.5, WAVES)]
    terms = Terms(np.array(variances), 3.0, seasons)
    events = Events(0.1 * (abs(np.arange(ROWS) - 20) < 3), np.zeros(ROWS), 2.0 * (np.arange(ROWS) == 30))
    return Component(series, terms, rng.uniform(0.5, 2, ROWS), events)


def covariance(component):
    """Of the curve at the rows, from the model's differential equation (Van Loan's method)."""
    _, trend, wander, swell, memory, level, slope, turning, _ = component.strengths()
    terms, scale, events = component.terms, component.scale, component.events
    decay = np.array([[-1 / memory, 1], [0, -1 / memory]])
    drift = block_diag(np.eye(3, k=1), decay, np.zeros((2 * WAVES, 2 * WAVES)))
    state = np.diag([0, 0, 0, 0, 0, *np.repeat(terms.amplitude, 2)])
    clock, (periods, owner, harmonic) = component.series.clock, vars(terms.seasons).values()
    waves = np.exp(2j * np.pi * np.outer(clock.x, harmonic / np.array(periods)[owner])).view(float)
    design = np.hstack([np.tile([1, 0, 0, 1, 0], (ROWS, 1)), waves])
    result, cross = np.zeros((ROWS, ROWS)), np.zeros((STATES, 0))
    for i, step in enumerate(clock.step):
        rates = scale[i] * np.array([0, 0, trend, wander, swell, *np.repeat(terms.drift, 2)])
        rates[1] = events.bend[i]
        both = expm(abs(step) * np.block([[-drift, np.diag(rates)], [0 * drift, drift.T]]))
        move = both[STATES:, STATES:].T
        state = move @ state @ move.T + move @ both[:STATES, STATES:]
        if step < 0:
            settled = solve_continuous_lyapunov(decay, -scale[i] * np.diag([wander, swell]))
            state[:5] = state[:, :5] = cross[:5] = 0
            state[:5, :5] = block_diag(np.diag([level, slope, scale[i] * trend * turning]), settled)
        state[0, 0] += events.jump_variance[i]
        cross = np.column_stack([move @ cross, state @ design[i]])
        result[i, : i + 1] = result[: i + 1, i] = design[i] @ cross
    return result


def test_predictions_and_likelihood_are_those_of_the_dense_model(component):
    is_held = ~np.isin(np.arange(ROWS), [7, 8, 39])
    smoothed, prior = component.smooth(is_held), covariance(component)
    values, is_start = component.series.values, component.series.clock.step < 0
    mean = values[is_start][is_start.cumsum() - 1]
    total, y = prior + np.diag(smoothed.noise), values - mean
    for i in range(ROWS):
        others = np.flatnonzero(is_held & (np.arange(ROWS) != i))
        gains = np.linalg.solve(total[np.ix_(others, others)], prior[others, i])
        assert smoothed.prediction[i] - mean[i] == pytest.approx(gains @ y[others], abs=1e-7)
        assert smoothed.prediction_variance[i] == pytest.approx(
            prior[i, i] - gains @ prior[others, i], rel=1e-6
        )
    expected = multivariate_normal(cov=total[np.ix_(is_held, is_held)]).logpdf(y[is_held])
    assert smoothed.log_likelihood == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("jitter", [0, 1e-3], ids=["on a grid", "off it"])
def test_waves_are_cosines_and_sines(jitter):
    rng = np.random.default_rng(0)
    x = 0.3 + (np.flatnonzero(rng.random(5000) < 0.9)[:4000] + jitter * rng.random(4000)) / 7
    seasons = Seasons((96 / 7, 3.21), np.array([0, 1, 0, 1]), np.array([1, 1, 40, 9]))
    angles = 2 * np.pi * np.outer(x, seasons.harmonic / np.array(seasons.periods)[seasons.owner])
    np.testing.assert_allclose(Clock.even(x).waves(seasons).view(complex), np.exp(1j * angles), atol=1e-9)


@pytest.mark.parametrize("place", [0, 2, 3, 4, 9, 10, 15])  # not the trend, which also sets its own start
def test_the_sums_are_the_likelihoods_gradient(component, place):
    def log_likelihood(change):
        variances = component.terms.variances * np.exp(change * (np.arange(4 + 2 * WAVES) == place))
        terms = component.terms._replace(variances=variances)
        return component.with_terms(terms).smooth(np.ones(ROWS)).log_likelihood

    explained, expected = component.smooth(np.ones(ROWS)).sums[:, place]
    assert (log_likelihood(1e-4) - log_likelihood(-1e-4)) / 2e-4 == pytest.approx(
        (explained - expected) / 2, abs=1e-5
    )
