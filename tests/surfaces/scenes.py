"""Surfaces on the unit square, and layouts of points, drawn from seeds."""

import numpy as np


def hills(x, y):
    return np.sin(5 * x + 1) * np.cos(4 * y) + 0.5 * x


def cliff(x, y):
    return 0.3 * np.sin(3 * x) + (y > 0.4 + 0.2 * np.sin(5 * x))


def summit(x, y):
    return np.exp(-((x - 0.5) ** 2 + (y - 0.5) ** 2) / 0.05**2)


def ridge(x, y):
    return np.exp(-abs(x - 0.3 - 0.4 * y) / 0.08)


def mesa(x, y):
    return 0.2 * x + (np.hypot(x - 0.5, y - 0.5) < 0.2)


def scatter(seed, count=900, shape=hills, noise=0.02, share=0.05):
    """x, y, z, and which points are spikes."""
    rng = np.random.default_rng(seed)
    x, y = rng.random((2, count))
    is_spike = rng.random(count) < share
    spikes = is_spike * rng.choice([-1, 1], count) * rng.uniform(0.5, 2, count)
    return x, y, shape(x, y) + rng.normal(0, noise, count) + spikes, is_spike


def tracks(seed, lines=16, count=200):
    """x and y, with a row for each of some straight tracks that cross."""
    start, end = np.random.default_rng(seed).random((2, lines, 1))
    along, across = np.broadcast_arrays(
        np.linspace(0, 1, count), start + (end - start) * np.linspace(0, 1, count)
    )
    is_northward = np.arange(lines)[:, None] % 2 == 0
    return np.where(is_northward, across, along), np.where(is_northward, along, across)


def error(surface, shape=hills):
    """The root mean square, away from the edges."""
    axis = np.linspace(0.1, 0.9, 40)
    return np.sqrt(np.mean((surface(axis, axis[:, None]) - shape(axis, axis[:, None])) ** 2))
