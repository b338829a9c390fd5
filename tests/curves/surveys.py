"""Small generated scenes with the habits of real scans and GPS logs."""

import numpy as np

from curves.scenes import ANGLE, T, at, even, polar

CIRCUIT = polar(100 + 35 * np.cos(3 * ANGLE) + 15 * np.sin(2 * ANGLE), ANGLE)


def length(line):
    return np.linalg.norm(np.diff(line, axis=0), axis=1).sum()


def laps(rng, count, per_lap=900):
    """Each lap is a thin strand that wanders across the track, and the first runs wide at one bend."""
    u = np.arange(count * per_lap) / (per_lap + 0.37)
    waves = np.sin(2 * np.pi * u[:, None] * rng.uniform(2, 9, 8) + rng.uniform(0, 7, 8))
    aside = 0.3 * waves.sum(axis=1) + 4 * np.exp(-(((u - 0.4) / 0.03) ** 2))
    ahead = at(CIRCUIT, (u + 1e-3) % 1) - at(CIRCUIT, u % 1)
    normal = ahead[:, ::-1] * [1, -1] / np.linalg.norm(ahead, axis=1, keepdims=True)
    return at(CIRCUIT, u % 1) + aside[:, None] * normal + rng.normal(0, 0.01, (len(u), 2))


def wire(rng, y, z, spacing, start=0.0, stop=300.0, noise=0.04):
    """Returns from a wire along x that hangs from a pylon at 200."""
    x = np.arange(start, stop, spacing)
    x = x + rng.uniform(0, spacing, len(x))
    return np.column_stack([x, 0 * x + y, z + (x % 200 - 100) ** 2 / 1500]) + rng.normal(
        0, noise, (len(x), 3)
    )


def scan_lines(rng, size, gap, spacing, noise, angle=0.0):
    """Flat ground as a scanner sees it: rows `gap` apart, of points `spacing` apart."""
    reach = np.hypot(*size)
    along, across = np.meshgrid(np.arange(-reach, reach, spacing), np.arange(-reach, reach, gap))
    along = along + rng.uniform(0, spacing, (len(along), 1))
    z = (along + 1j * across).ravel() * np.exp(1j * angle)
    z = z[(z.real > 0) & (z.real < size[0]) & (z.imag > 0) & (z.imag < size[1])]
    return np.column_stack([z.real, z.imag, 0 * z.real]) + rng.normal(0, noise, (len(z), 3))


def slow_hairpin(rng, slowing, stretch):
    """A track logged at a steady rate, `slowing` many times over a `stretch` around its one bend."""
    track = even(*np.vstack([[-150, -4], polar(4, np.pi * (T - 0.5)), [-150, 4]]).T)
    time = np.cumsum(1 + slowing * np.exp(-(((T - 0.5) / stretch) ** 2)))
    places = np.interp(np.linspace(time[0], time[-1], 1500), time, T)
    return at(track, places) + rng.normal(0, 0.15, (1500, 2)), track
