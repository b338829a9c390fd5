"""Simulated series with known faults, and the smoother that is told where they are."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline
from scipy.linalg import eigh

Floats = NDArray[np.float64]

SIGNALS: dict[str, Callable[[Floats], Floats]] = {
    "swell": lambda t: np.cos(5 * t) * (1 - t / 2),
    "logistic": lambda t: np.tanh(20 * (t - 0.4)),
    "beats": lambda t: 0.6 * np.sin(14 * t) + 0.3 * np.cos(45 * t),
    "chirp": lambda t: np.sin(2 * np.pi * (1 + 5 * t) * t),
}
# The share of rows that each kind of fault touches at random.
KINDS = {
    "clean": 0.0,
    "heavy tails": 0.0,
    "growing noise": 0.05,
    "spikes": 0.1,
    "one-sided": 0.3,
    "bursts": 0.0,
    "-9999": 0.05,
    "echo": 0.35,
    "clutter 50%": 0.5,
    "clutter 80%": 0.8,
}


@dataclass(frozen=True)
class Series:
    t: Floats
    y: Floats
    truth: Floats
    bad: NDArray[np.bool_]
    noise: Floats

    @property
    def gross(self) -> NDArray[np.bool_]:
        """The faults that any method should find: those over six standard deviations."""
        return self.bad & (abs(self.y - self.truth) > 6 * self.noise)


def simulate(kind: str, signal: str, seed: int, rows: int = 1000, noise: float = 0.05) -> Series:
    rng = np.random.default_rng([seed, rows, list(KINDS).index(kind), list(SIGNALS).index(signal), 7])
    t = np.sort(rng.uniform(size=rows))
    truth = SIGNALS[signal](t)
    sd = noise * np.interp(t, [0, 1], [0.3, 3] if kind == "growing noise" else [1, 1])
    clean = truth + sd * (rng.standard_t(3, rows) if kind == "heavy tails" else rng.standard_normal(rows))
    bad = rng.uniform(size=rows) < KINDS[kind]
    match kind:
        case "one-sided":
            faulty = clean + sd * rng.uniform(6, 40, rows)
        case "-9999":
            faulty = np.full(rows, -9999.0)
        case "echo":
            faulty = clean + 15 * sd
        case "clutter 50%" | "clutter 80%":
            faulty = rng.uniform(-3, 3, rows)
        case "bursts":  # one in each fifth of the range, a hundredth of it long
            fifth, place = np.divmod(5 * t, 1)
            bad = abs(place - rng.uniform(0.2, 0.8, 5)[fifth.astype(int)]) < 0.025
            faulty = clean + sd * (rng.uniform(15, 40, 5) * rng.choice([-1, 1], 5))[fifth.astype(int)]
        case _:
            faulty = clean + sd * rng.uniform(8, 40, rows) * rng.choice([-1, 1], rows)
    return Series(t, np.where(bad, faulty, clean), truth, bad, sd)


def informed_fit(series: Series) -> Floats:
    """A cubic P-spline through the true inliers, its third-difference penalty chosen by REML."""
    size = min(max(len(series.t) // 12, 40), 300)
    design = BSpline.design_matrix(series.t, np.linspace(-3, size, size + 4) / (size - 3), 3)
    inliers, y = design[~series.bad], series.y[~series.bad]
    gram, third = (inliers.T @ inliers).toarray(), np.diff(np.eye(size), 3, axis=0)
    # In this basis the data and the penalty are both diagonal: `share` and `1 - share`.
    share, modes = eigh(gram, gram + third.T @ third)
    share, right = np.clip(share, 0, 1), modes.T @ (inliers.T @ y)
    penalties = np.geomspace(1e-4, 1e9, 80)
    diagonals = share + penalties[:, None] * (1 - share)
    deviances = y @ y - np.sum(right**2 / diagonals, axis=1)
    scores = (len(y) - 3) * np.log(deviances) + np.log(diagonals).sum(axis=1) - (size - 3) * np.log(penalties)
    return design @ (modes @ (right / diagonals[np.argmin(scores)]))


def relative_error(series: Series, fitted: Floats) -> float:
    """The RMS error of `fitted`, over that of the informed fit."""
    ratio = np.linalg.norm(fitted - series.truth) / np.linalg.norm(informed_fit(series) - series.truth)
    return float(np.nan_to_num(ratio, nan=np.inf))
