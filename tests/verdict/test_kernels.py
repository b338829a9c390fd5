"""The verdict's compiled loops, against slow and plain twins."""

import numpy as np
import pytest
from lattice_twin import fault_chances
from scipy import stats

from mewls._automatic.model import volatility
from mewls._automatic.verdict.lattice import sum_explanations, sum_one_way
from mewls._automatic.verdict.moves import GOOD, Prior

SHAPES = {
    "spike": [0, 0, 0, 1, 0, 0],
    "run": [0, 0, 1, 1, 0, 0],
    "ragged run": [0, 0, 1, 0.4, 0, 0],
    "corner": [0, 0, 0, 1, 2, 3],
    "step": [0, 0, 0, 1, 1, 1],
    "first row": [1, 0, 0, 0, 0, 0],
}


def problem(shape, seed):
    rng, m = np.random.default_rng([seed, list(SHAPES).index(shape)]), 6
    step = np.append(-1, rng.uniform(0.7, 1.3, m - 1))
    values = rng.normal(size=m) + rng.uniform(10, 30) * np.array(SHAPES[shape])
    strengths = 1.0, 1e-4, rng.uniform(0, 0.5), rng.uniform(0, 0.05), 5.0, 400.0, 1.0, 10.0, 1e9
    prior = Prior(
        bends=np.array([0.0, 64]),
        switches=np.log([[0.97, 0.02, 0.01], [0.3, 0.69, 0.01], [0.7, 0.29, 0.01]]),
        sizes=np.full((2, 30), np.log(0.1)),
        fault=np.full(m, 0.03),
        echo=0.0,
        echo_share=0.0,
        clutter=np.empty(0),
        again=0.15,
        persistence=0.2,
        longest=m,
        tails=20.0,
        width=0.93,
        log_peak=float(stats.t(20).logpdf(0)),
        beam=15.0,
        usual=1.0,
    )
    return step, np.array([values, np.ones(m), np.ones(m), np.full(m, 1.5), np.zeros(m)]), strengths, prior


@pytest.mark.parametrize("shape", SHAPES)
def test_the_lattice_sums_what_brute_force_does(shape):
    step, table, strengths, prior = problem(shape, 0)
    expected, log_likelihood = fault_chances(step, table[0], 1.0, 1.5, strengths, prior)
    sums = sum_one_way(step, table, strengths, prior)
    # The lattice merges and drops explanations, which is all that it may differ by.
    np.testing.assert_allclose(1 - sums.chances[GOOD], expected, atol=0.08)
    assert log_likelihood - 1 < sums.log_likelihood < log_likelihood + 0.1
    np.testing.assert_allclose(sums.chances.sum(axis=0), 1, atol=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_both_ways_together_do_not_depend_on_the_direction_of_time(shape):
    step, table, strengths, prior = problem(shape, 1)
    ahead = sum_explanations(step, table, strengths, prior)
    back = sum_explanations(np.append(-1, step[:0:-1]), table[:, ::-1].copy(), strengths, prior)
    np.testing.assert_allclose(ahead.chances[GOOD], back.chances[GOOD, ::-1], atol=1e-12)


def test_the_running_scale_is_its_weighted_mean():
    rng, m, decay, typical = np.random.default_rng(0), 40, 0.9, 1.3
    squares, counts, scale = rng.chisquare(1, m) * 2, rng.random(m), rng.uniform(0.5, 3, m)
    calm = np.sqrt(typical / scale)
    robust = volatility.UNBIASED * (volatility.TAILS + 1) * squares / (volatility.TAILS + squares / scale)
    apart = abs(np.arange(m)[:, None] - np.arange(m)) - volatility.APART
    kernel = np.where(apart >= 0, decay**apart, 0) * counts * calm
    expected = (kernel @ robust + calm * np.minimum(typical, scale)) / (kernel.sum(axis=1) + calm)
    volatility._smooth(squares, counts, counts / counts.sum(), typical, decay, 1, scale, *np.empty((4, m)))
    np.testing.assert_allclose(scale, expected, rtol=1e-9)
