"""Generated data with a known answer, for the demo, the examples and the tests."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mewls._support.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Sample:
    """Data `y` at `t`, the curve `truth` behind them, and the rows that were corrupted."""

    t: Floats
    y: Floats
    truth: Floats
    bad: Mask


def sensor(seed: int) -> Sample:
    """Three days of a temperature, in hours, with scattered spikes and one burst of bad readings."""
    rng = np.random.default_rng(seed)
    t = np.linspace(0, 72, 600)
    daily = 2 * np.pi * (t - 9) / 24
    truth = 14 + 0.04 * t + 4 * np.sin(daily) + 0.8 * np.cos(2 * daily) - 3 * np.exp(-(((t - 40) / 5) ** 2))
    error = rng.normal(0, 0.3, len(t))
    spikes = rng.choice(len(t), 24, replace=False)
    error[spikes] = rng.choice([-1, 1], len(spikes)) * rng.uniform(3, 9, len(spikes))
    burst = rng.integers(100, 500) + np.arange(12)
    error[burst] = rng.uniform(4, 9, len(burst))
    return Sample(t, truth + error, truth, _mask(len(t), np.r_[spikes, burst]))


def profile(seed: int, *, isolated: bool = False) -> Sample:
    """44 points in the unit square, 12 of them far off a smooth profile.

    This follows the description of the paper's Example 1, whose data are not published.
    `isolated` is the easier case: two good points between outliers, and three at each end.
    """
    rng = np.random.default_rng(seed)
    t = np.linspace(0, 1, 44)
    truth = 0.4 + 0.2 * t + 0.25 * np.sin(2 * np.pi * t)
    y = truth + rng.normal(0, 0.01, len(t))  # with less, the paper's r = 500 stops before all 12 are flagged
    if isolated:
        bad = _mask(len(t), 3 + np.sort(rng.choice(16, 12, replace=False)) + 2 * np.arange(12))
    else:
        bad = _mask(len(t), rng.choice(len(t), 12, replace=False))
    offset = rng.choice([-1, 1], len(t)) * rng.uniform(0.15, 0.45, len(t))
    offset[np.abs(truth + offset - 0.5) > 0.5] *= -1
    return Sample(t, np.where(bad, truth + offset, y), truth, bad)


def spiral(seed: int) -> Sample:
    """The paper's Example 2: 200 points on an Archimedean spiral, every other one displaced.

    `t` starts at 0, as the paper's samples do, and not at -a/b, as its interval does.
    """
    t = np.linspace(0, 4 * np.pi, 200)
    truth = (1 + 4 * t)[:, None] * np.column_stack([np.cos(t), np.sin(t)])
    bad = np.arange(len(t)) % 2 == 0  # the paper's odd points, counted from 1
    return Sample(t, _displace(np.random.default_rng(seed), truth, bad, variance=30, limit=60), truth, bad)


def helix(seed: int) -> Sample:
    """The paper's Example 3: 400 points on a circular helix, 100 of them displaced.

    `t` covers the paper's interval [-4, 4], although its formula for the samples starts at 0.
    """
    rng = np.random.default_rng(seed)
    t = np.linspace(-4, 4, 400)
    truth = np.column_stack([2 * np.cos(2 * np.pi * t), 2 * np.sin(2 * np.pi * t), t])
    bad = _mask(len(t), rng.choice(len(t), 100, replace=False))
    return Sample(t, _displace(rng, truth, bad, variance=20, limit=4), truth, bad)


SAMPLES: dict[str, Callable[[int], Sample]] = {
    "sensor": sensor,
    "profile": profile,
    "spiral": spiral,
    "helix": helix,
}


def _mask(length: int, rows: np.ndarray) -> Mask:
    return np.isin(np.arange(length), rows)


def _displace(rng: np.random.Generator, truth: Floats, bad: Mask, variance: float, limit: float) -> Floats:
    """Add Gaussian noise to the `bad` rows, drawing again until each lies within +-`limit`."""
    y, pending = truth.copy(), bad.copy()
    while pending.any():
        y[pending] = rng.normal(truth[pending], np.sqrt(variance))
        pending &= (np.abs(y) > limit).any(axis=1)
    return y
