import numpy as np
import pytest


@pytest.fixture
def spiky():
    """Make (t, y, truth, bad): a wave in noise of 0.05, a tenth of its rows displaced."""

    def make(rows=300, components=None, seed=0):
        rng = np.random.default_rng(seed)
        t = np.sort(rng.random(rows))
        truth = np.sin(6 * t[:, None] + np.arange(components or 1))
        bad = rng.random(rows) < 0.1
        faults = rng.choice([-1, 1], truth.shape) * rng.uniform(0.5, 2, truth.shape)
        y = truth + rng.normal(0, 0.05, truth.shape) + bad[:, None] * faults
        return (t, y, truth, bad) if components else (t, y[:, 0], truth[:, 0], bad)

    return make
