"""Everyday signals with sharp features, every size drawn at random, and plain faults to put in them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

Floats = NDArray[np.float64]


class Draw(NamedTuple):
    y: Floats
    noise: float
    is_fault: NDArray[np.bool_]

    def is_cleaned_right(self, outliers: NDArray[np.bool_], cleaned: Floats) -> bool:
        """Whether every fault is flagged, at most two other rows are, and none of those has moved far."""
        is_good = ~self.is_fault
        has_moved = abs(cleaned - self.y)[is_good].max() > 8 * self.noise
        return bool(outliers[self.is_fault].all() and outliers[is_good].sum() <= 2 and not has_moved)


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _onsets(rng: Generator, t: Floats) -> Floats:
    slots = np.arange(60, len(t) - 60, 60)
    return rng.choice(slots, rng.integers(1, 6), replace=False) + rng.random()


def chromatogram(rng: Generator, t: Floats) -> Floats:
    width, tailing = log_uniform(rng, 2, 8), np.exp(-1 / log_uniform(rng, 0.5, 8))
    peaks = sum(log_uniform(rng, 0.2, 20) * np.exp(-(((t - at) / width) ** 2) / 2) for at in _onsets(rng, t))
    return lfilter([1 - tailing], [1, -tailing], peaks)


def doses(rng: Generator, t: Floats) -> Floats:
    rise, fall = log_uniform(rng, 0.1, 6), log_uniform(rng, 20, 100)
    ages = np.maximum(t - _onsets(rng, t)[:, None], 0)
    return rng.uniform(0.5, 5, len(ages)) @ (np.exp(-ages / fall) - np.exp(-ages / rise))


def corners(rng: Generator, t: Floats) -> Floats:
    places = np.sort(np.concatenate((t[[0, -1]], _onsets(rng, t))))
    return np.interp(t, places, rng.normal(0, 3, len(places)))


def heater(rng: Generator, t: Floats) -> Floats:
    """On for brief spells of uneven length."""
    lengths = np.column_stack([rng.integers(50, 120, len(t)), rng.integers(8, 20, len(t))]).ravel()
    is_on = lengths.cumsum().searchsorted(t, "right") % 2 == 1
    return 1.0 * is_on * (t < t[-30:][~is_on[-30:]][0])


def tank(rng: Generator, t: Floats) -> Floats:
    """It drains steadily, and is refilled at once."""
    refills = np.append(0, rng.uniform(30, 90, len(t)).cumsum())
    refills = refills[refills < len(t) - 10]
    return (refills[refills.searchsorted(t, "right") - 1] - t) / 60


def bounces(rng: Generator, t: Floats) -> Floats:
    return abs(np.sin(t / log_uniform(rng, 8, 40) * (1 + t / len(t)))) * 3 * np.exp(-t / len(t))


def resonance(rng: Generator, t: Floats) -> Floats:
    detunings = (t - _onsets(rng, t)[:, None]) / log_uniform(rng, 3, 15)
    return ((rng.normal(size=(len(detunings), 1)) + detunings) ** 2 / (1 + detunings**2)).sum(axis=0)


FAMILIES: list[Callable[[Generator, Floats], Floats]] = [
    chromatogram,
    doses,
    corners,
    heater,
    bounces,
    resonance,
    tank,
]


def draw(family: Callable[[Generator, Floats], Floats], seed: int) -> Draw:
    """Faults are spikes and runs, well clear of both the noise and the signal's own bends."""
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    t, noise = np.arange(float(rng.integers(600, 2000))), log_uniform(rng, 0.002, 0.04)
    truth = family(rng, t)
    y, is_fault = rng.normal(truth, noise), np.zeros(len(t), bool)
    clear = 15 * noise + 10 * maximum_filter1d(abs(np.pad(np.diff(truth, 2), 1)), 15)
    for start in rng.choice(np.arange(20, len(t) - 20, 20), rng.integers(0, 8), replace=False):
        rows = slice(start, start + rng.choice([1, 1, 1, 3]))
        y[rows] += rng.choice([-1, 1]) * log_uniform(rng, 1.5, 8) * clear[start]
        is_fault[rows] = True
    return Draw(y, noise, is_fault)
