"""Monotone fits beside pyGAM's and scikit-learn's, and what constraints cost in time.

Run: python benchmarks/constraints.py [--seeds 10] [--rows 200] [--share 0.2] [--speed]

pyGAM is included if it is installed, and chooses its own smoothness. Gradient boosting, under absolute
error, gets the best of three leaf sizes for each series, in hindsight.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from importlib.util import find_spec
from io import StringIO
from typing import Any

import numpy as np
from contamination import Floats
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.isotonic import IsotonicRegression

import mewls

NOISE, FAULTS = 0.05, (0.25, 1.0)  # a standard deviation, and the range of an outlier's distance
CURVES: dict[str, Callable[[Floats], Floats]] = {
    "Sigmoid": lambda t: 1 / (1 + np.exp(10 - 20 * t)),
    "Saturation": lambda t: 1 - np.exp(-8 * t),
    "Square root": np.sqrt,
    "Threshold": lambda t: np.maximum(2 * t - 1, 0),
    "Two steps": lambda t: (np.tanh(40 * t - 12) + np.tanh(40 * t - 28)) / 4,
}
GRID = np.linspace(0, 1, 1001)


def spoiled(y: Floats, share: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """With noise and outliers, and which rows are good."""
    is_bad = rng.random(len(y)) < share
    faults = is_bad * rng.choice([-1, 1], len(y)) * rng.uniform(*FAULTS, len(y))
    return y + rng.normal(0, NOISE, len(y)) + faults, ~is_bad


def by_pygam(t: Floats, y: Floats) -> Floats:
    from pygam import LinearGAM, s

    with redirect_stdout(StringIO()):
        model = LinearGAM(s(0, constraints="monotonic_inc")).gridsearch(t[:, None], y, progress=False)
    return model.predict(GRID)


def by_boosting(t: Floats, y: Floats, leaf: int) -> Floats:
    model = HistGradientBoostingRegressor("absolute_error", monotonic_cst=[1], min_samples_leaf=leaf)
    return model.fit(t[:, None], y).predict(GRID[:, None])


def fits(t: Floats, y: Floats, is_good: Floats) -> Iterator[tuple[str, list[Floats]]]:
    """Each method's curves on the grid, of which the best counts."""
    yield "mewls, increasing", [mewls.fit(t, y, shape="increasing")(GRID)]
    yield "mewls, free", [mewls.fit(t, y)(GRID)]
    yield "Isotonic", [IsotonicRegression(out_of_bounds="clip").fit(t, y).predict(GRID)]
    yield "Boosting", [by_boosting(t, y, leaf) for leaf in (5, 10, 20)]
    if find_spec("pygam"):
        yield "pyGAM", [by_pygam(t, y)]
        yield "pyGAM, told the outliers", [by_pygam(t[is_good], y[is_good])]


def accuracy(rows: int, share: float, seeds: int) -> None:
    ratios = []
    for number, (name, curve) in enumerate(CURVES.items()):
        errors: dict[str, list[float]] = {}
        for seed in range(seeds):
            rng = np.random.default_rng([number, seed])
            t = np.r_[0, np.sort(rng.random(rows - 2)), 1]
            for method, found in fits(t, *spoiled(curve(t), share, rng)):
                each = [float(np.sqrt(np.mean((own - curve(GRID)) ** 2))) / NOISE for own in found]
                errors.setdefault(method, []).append(min(each))
        if not number:
            print(f"| Curve | {' | '.join(errors)} |\n{'|---' * (len(errors) + 1)}|")
        print(f"| {name} | {' | '.join(f'{np.mean(own):.2f}' for own in errors.values())} |", flush=True)
        ratios += list(np.divide(errors["mewls, increasing"], errors["mewls, free"]))
    print(f"\nError with the shape over that without: mean {np.mean(ratios):.2f}, most {max(ratios):.3f}")


def long_series(rows: int) -> Iterator[tuple[str, Floats, dict[str, Any], dict[str, Any]]]:
    """A name, the values, the options of both fits, and the constraints."""
    rng, hours, t = np.random.default_rng(0), np.arange(rows), np.linspace(0, 1, rows)
    rising, y = {"shape": "increasing"}, spoiled(CURVES["Sigmoid"](t), 0.2, rng)[0]
    yield "Sigmoid, increasing", y, {}, rising
    yield "The same, bounded and through a point", y, {}, rising | {"bounds": (0, 1), "through": [(0, 0)]}
    yield "Sigmoid, published method", y, {"n_coef": 30, "smoothing": 0, "reduction": 20}, rising
    yield "Threshold, convex", spoiled(CURVES["Threshold"](t), 0.2, rng)[0], {}, {"shape": "convex"}
    meter = np.cumsum(rng.gamma(1, 2, rows) * (hours % 24 < 15)).round(1)
    yield "Meter that rests at night", meter + 100 * (rng.random(rows) < 0.005), {}, rising
    yield "The same, 3,000 too low for 200 rows", meter - 3000 * (hours // 200 == 9), {}, rising
    weather = np.convolve(rng.normal(0, 2, rows), 0.95 ** np.arange(80), "same") + rng.normal(0, 1, rows)
    humidity = np.minimum(80 + 22 * np.sin(hours * np.pi / 12) + weather, 100)
    yield "Humidity, 0 to 100", humidity, {}, {"bounds": (0, 100)}


def speed(rows: int) -> None:
    print("| Series | Free, CPU seconds | Constrained over free |\n|---|---|---|")
    for name, y, options, known in long_series(rows):
        seconds = np.full(2, np.inf)
        for k in (0, 1) * 3:
            start = time.process_time()
            mewls.fit(np.arange(rows), y, threads=1, **options, **(known if k else {}))
            seconds[k] = min(seconds[k], time.process_time() - start)
        print(f"| {name} | {seconds[0]:.2f} | {seconds[1] / seconds[0]:.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--rows", type=int, help="200, or with --speed 100,000")
    parser.add_argument("--share", type=float, default=0.2, help="of the rows that are outliers")
    parser.add_argument("--speed", action="store_true", help="time the fits instead")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.speed:
        speed(args.rows or 100_000)
    else:
        accuracy(args.rows or 200, args.share, args.seeds)


if __name__ == "__main__":
    main()
