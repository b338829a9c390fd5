"""Data and options for `mewls.fit`, drawn at random from a seed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

START = np.datetime64("2021-03-20T00:00", "ms")
SECONDS_PER_STEP = 3600
FULL_TURN = 360.0


@dataclass(frozen=True)
class Case:
    steps: np.ndarray  # t as plain numbers
    y: np.ndarray
    options: dict[str, Any]
    is_dated: bool

    @property
    def t(self):
        return self.at(self.steps)

    def at(self, steps):
        return START + self.length(steps) if self.is_dated else steps

    def length(self, steps):
        return _as_duration(steps) if self.is_dated else steps

    def __str__(self):
        shown = {
            name: "..." if name in ("weights", "keep", "reject") else value
            for name, value in self.options.items()
        }
        return f"y of shape {self.y.shape}, {'dated' if self.is_dated else 'numbered'}, {shown}"


def draw_case(seed):
    rng = np.random.default_rng(seed)
    n_rows, n_components = int(rng.choice([30, 90, 250])), int(rng.choice([1, 1, 2]))
    knowledge = {name for name in ("shape", "bounds", "through", "side", "wrap") if rng.random() < 0.25}
    if "wrap" in knowledge:
        knowledge -= {"bounds"}
    is_periodic = "shape" not in knowledge and rng.random() < 0.15

    steps = _draw_steps(rng, n_rows)
    truth = _truth(steps / n_rows, n_components, "shape" in knowledge, is_periodic)
    noise = float(rng.choice([0.5, 3.0]))
    y = _spoiled(rng, truth + rng.normal(0, noise, truth.shape), steps, knowledge)
    case = Case(steps, y[:, 0] if n_components == 1 else y, {}, is_dated=rng.random() < 0.25)

    options = case.options
    options.update(_draw_spline(rng, case, n_rows, is_periodic))
    options.update(_draw_stop(rng, noise))
    is_published = options.get("smoothing") == 0 and bool(options.keys() & {"reduction", "mse", "n_outliers"})
    if n_components > 1 and (rng.random() < 0.4 or "side" in knowledge):
        options["per_component"] = True
    if rng.random() < 0.3:
        options["weights"] = rng.uniform(0.5, 2, n_rows) * (rng.random(n_rows) > 0.05)
    if rng.random() < 0.15:
        options["outlier_tol"] = 1e-2
    if not is_published and rng.random() < 0.2:
        options["noise"] = noise
    if not is_published and "side" in knowledge:
        options["side"] = str(rng.choice(["above", "below"]))
    if "shape" in knowledge:
        options["shape"] = [("increasing",), ("concave",), ("increasing", "concave")][rng.integers(3)]
    highest = float(np.quantile(truth, 0.95)) if "bounds" in knowledge else np.inf
    if "bounds" in knowledge:
        options["bounds"] = (0.0, highest)
    if "through" in knowledge:
        middle = np.argmin(np.abs(steps - n_rows / 3))
        options["through"] = [(case.t[middle], np.minimum(truth[middle], highest).squeeze().tolist())]
    if "wrap" in knowledge:
        options["wrap"] = FULL_TURN
    if rng.random() < 0.3:
        options.update(_draw_rules(rng, case, noise, is_published))
    return case


def _as_duration(steps):
    return np.rint(np.multiply(steps, 1000 * SECONDS_PER_STEP)).astype("m8[ms]")


def _draw_steps(rng, n_rows):
    """Even, uneven or tied, and perhaps out of order. Each is a whole number of milliseconds, if dated."""
    uneven = np.sort(rng.uniform(0, n_rows, n_rows))
    steps = [np.arange(float(n_rows)), np.round(uneven * 64) / 64, np.round(uneven)][rng.integers(3)]
    return rng.permutation(steps) if rng.random() < 0.5 else steps


def _truth(position, n_components, is_rising, is_periodic):
    if is_rising:
        curve = 1 - np.exp(-3 * position)
    else:
        curve = np.sin(np.pi * position * (2 if is_periodic else 1.3)) ** 2
    return np.column_stack([100 * curve, 60 * curve + 10][:n_components])


def _spoiled(rng, y, steps, knowledge):
    """With wandering, a cycle, spikes and gaps, each by chance. The end rows get more than their share."""
    order = np.argsort(steps, kind="stable")
    if rng.random() < 0.25:
        y[order] += np.cumsum(rng.normal(0, 2, y.shape), axis=0)
    if rng.random() < 0.2:
        y += 8 * np.sin(2 * np.pi * steps / 12)[:, None]
    is_spike = rng.random(y.shape) < rng.choice([0, 0.05, 0.15])
    is_spike[order[[0, -1]]] |= rng.random((2, y.shape[1])) < 0.2
    y += is_spike * rng.choice([-1, 1], y.shape) * rng.uniform(30, 200, y.shape)
    if "wrap" in knowledge:
        y = (y + 320) % FULL_TURN
    elif rng.random() < 0.3:
        y = np.maximum(y, 0)
    if rng.random() < 0.4:
        y[rng.random(y.shape) < 0.05] = np.nan
        y[order[[0, -1]][rng.random(2) < 0.4]] = np.nan
    return y


def _draw_spline(rng, case, n_rows, is_periodic):
    options = {"degree": int(rng.integers(1, 6))} if rng.random() < 0.4 else {}
    options |= [
        {},
        {},
        {},
        {"n_coef": 8},
        {"n_coef": 8, "smoothing": 0},
        {"knots": case.at(n_rows * np.array([0.25, 0.5, 0.625])), "smoothing": 0},
        {"smoothing": 0.5},
    ][rng.integers(7)]
    if is_periodic:
        options["periodic"] = True if rng.random() < 0.5 else case.length(n_rows / 2)
    elif not options.keys() - {"degree"}:
        options["season"] = ["auto", "auto", None, case.length(12.0)][rng.integers(4)]
    return options


def _draw_rules(rng, case, noise, is_published):
    """Some of the options by which the caller overrules the fit."""
    position = case.steps / len(case.steps)
    rules = {
        "reject": (position < 0.03) | (np.abs(position - 0.6) < 0.03),
        "valid": (None, float(np.nanquantile(case.y, 0.97))),
        "tolerance": 4 * noise,
        "stuck": case.length(6.0),
        "max_gap": case.length(3.0),
    }
    if not is_published:
        rules["keep"] = np.abs(position - 0.8) < 0.03
    return {name: value for name, value in rules.items() if rng.random() < 0.35}


def _draw_stop(rng, noise):
    stops = [{"reduction": 3.0}, {"n_outliers": 2}, {"mse": 2 * noise**2}]
    return stops[rng.integers(3)] if rng.random() < 0.4 else {}
