"""Speed and memory of `mewls.fit`, as ratios to peers measured in the same run.

Run, with nothing else running: python benchmarks/speed.py [SECTION ...] [--ozone FILE]

The sections are peers, walk, ranking, sweep, growth, startup and huge (10^8 points, 8 GB); by default, all
but the last. Our times include the input checks and building the result.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from contamination import Floats, Series, simulate
from scipy.interpolate import make_lsq_spline
from sklearn.linear_model import HuberRegressor
from sklearn.preprocessing import SplineTransformer
from statsmodels.nonparametric.smoothers_lowess import lowess

import mewls
from mewls._inputs.rows import Rows
from mewls._splines.basis import Basis
from mewls._splines.sweep import Weighting, sweep
from mewls._support import threads

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import dense_twin

Call = Callable[[], Any]


def chirp(rows: int) -> Series:
    return simulate("spikes", "chirp", seed=0, rows=rows)


def published(t: Floats, y: Floats, n_coef: int = 53) -> Floats:
    return mewls.fit(t, y, n_coef=n_coef, smoothing=0, reduction=50).fitted


def automatic(t: Floats, y: Floats) -> Floats:
    return mewls.fit(t, y).fitted


def plain(t: Floats, y: Floats, n_coef: int = 53, method: str = "qr") -> Any:
    order = slice(None) if np.all(np.diff(t[:100]) >= 0) else np.argsort(t)  # SciPy needs sorted rows
    t, y = t[order], y[order]
    return make_lsq_spline(
        t, y, np.interp(dense_twin.uniform_knots(n_coef, 3), [0, 1], t[[0, -1]]), method=method
    )


def huber(t: Floats, y: Floats) -> Floats:
    design = SplineTransformer(n_knots=51, sparse_output=True).fit_transform(t[:, None])
    return HuberRegressor(alpha=0, fit_intercept=False).fit(design, y).predict(design)


def timed(call: Call, budget: float = 1.5) -> tuple[float, Any]:
    """The best time of as many calls as fit in `budget` seconds, and the last answer."""
    times: list[float] = []
    while sum(times) < budget:
        start = time.perf_counter()
        answer = call()
        times.append(time.perf_counter() - start)
    return min(times), answer


def header(*columns: str) -> None:
    print("\n|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")


def row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )


def peers() -> None:
    header("Data", "Ours", "Peer", "Time ratio", "Our ms", "Our RMS error", "Peer's RMS error")
    big, small = chirp(10**6), chirp(1000)
    order = np.random.default_rng(0).permutation(len(big.t))
    three = [simulate("spikes", "chirp", seed, 10**6) for seed in range(3)]
    noise = np.column_stack([np.where(big.bad, big.y - big.truth, (s.y - s.truth) * ~s.bad) for s in three])
    cases = {
        "10⁶ points": (big.t, big.y, big.truth),
        "1,000 points": (small.t, small.y, small.truth),
        "10⁶, shuffled": (big.t[order], big.y[order], big.truth[order]),
        "10⁶, 3 components": (big.t, big.truth[:, None] + noise, big.truth[:, None]),
    }
    ours = {
        "published": published,
        "automatic": automatic,
        "published, 10⁵ coefficients": partial(published, n_coef=10**5),
    }
    others: dict[str, Callable[[Floats, Floats], Any]] = {
        "make_lsq_spline": plain,
        "the same, norm-eq": partial(plain, method="norm-eq"),
        "norm-eq, same knots": partial(plain, n_coef=10**5, method="norm-eq"),
        "lowess(frac=0.01, delta=0.002)": lambda t, y: lowess(y, t, frac=0.01, delta=0.002)[:, 1],
        "lowess(frac=0.1)": lambda t, y: lowess(y, t, frac=0.1)[:, 1],
        "Huber spline": huber,
    }
    both = ("published", "automatic")
    pairs = [("10⁶ points", our, peer) for our in both for peer in ("make_lsq_spline", "the same, norm-eq")]
    pairs += [
        ("10⁶ points", "automatic", peer) for peer in ("lowess(frac=0.01, delta=0.002)", "Huber spline")
    ]
    pairs += [("1,000 points", "automatic", "lowess(frac=0.1)")]
    pairs += [
        (case, our, "make_lsq_spline") for case in ("10⁶, shuffled", "10⁶, 3 components") for our in both
    ]
    pairs += [("10⁶ points", "published, 10⁵ coefficients", "norm-eq, same knots")]
    for case, our, peer in pairs:
        t, y, truth = cases[case]
        (our_time, fitted), (peer_time, answer) = (
            timed(partial(fit, t, y)) for fit in (ours[our], others[peer])
        )
        answer = answer(np.sort(t))[np.argsort(np.argsort(t))] if callable(answer) else answer
        errors = (float(np.sqrt(np.mean((values - truth) ** 2))) for values in (fitted, answer))
        row(case, our, peer, our_time / peer_time, round(1000 * our_time), *errors)


def ranking(ozone: Path | None) -> None:
    """The ten worst of 744 hours on 372 coefficients: real ozone if given, else a simulated month."""
    rng, t = np.random.default_rng(0), np.arange(744.0)
    y = np.round(
        np.exp(np.convolve(rng.normal(0, 0.35, 750), np.ones(7), "valid") + rng.normal(0, 0.2, 744)) * 3
    )
    if ozone is not None:
        y = np.genfromtxt(ozone, delimiter=",", names=True)["o3"]
        t, y = t[~np.isnan(y)], y[~np.isnan(y)]
    our_time, fit = timed(lambda: mewls.fit(t, y, n_coef=372, smoothing=0, n_outliers=10))
    twin_time, order = timed(lambda: dense_twin.ranking(t, y, 372, 10))
    header("Ranking", "Time over the dense twin's", "Our ms", "Ranks that agree")
    agree = int(np.sum(np.argsort(fit.rank)[-10:] == order))
    row("ozone" if ozone else "simulated", our_time / twin_time, round(1000 * our_time), f"{agree} of 10")


def one_sweep() -> None:
    series, basis = chirp(10**7), Basis(np.linspace(0, 1, 51), 3)
    rows = Rows.sort(series.t, series.y[None])
    header("One sweep, 10⁷ points, two threads", "Time over numpy.dot's", "Range in 9 rounds", "ns per point")
    for name, capped in (("published weights", False), ("capped weights", True)):
        weighting = Weighting(basis, np.zeros((1, basis.size)), np.ones((1, basis.cells)), 0.5, 1.0, capped)
        with threads.at_most(2):  # in turns, since the memory bandwidth of a shared machine drifts
            calls = partial(sweep, rows, weighting), partial(np.dot, series.t, series.y)
            ours, floor = np.array([[timed(call, 0.4)[0] for call in calls] for _ in range(9)]).T
        ratios = ours / floor
        row(name, np.median(ratios), f"{ratios.min():.2f} to {ratios.max():.2f}", np.median(ours) * 100)


def extra_memory(call: Call, t: Floats, y: Floats) -> float:
    """The peak of what `call` allocates, less what its result keeps, over the size of the input."""
    tracemalloc.start()
    result = call()
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return (peak - kept) / (t.nbytes + y.nbytes)


def growth() -> None:
    header("Mode", "10⁷ rows over 10⁶", "Extra memory over the input")
    small, large = chirp(10**6), chirp(10**7)
    for name, options in (("published", {"n_coef": 53, "smoothing": 0, "reduction": 50}), ("automatic", {})):
        few, many = (partial(mewls.fit, series.t, series.y, **options) for series in (small, large))
        row(name, timed(many, 4)[0] / timed(few)[0], extra_memory(many, large.t, large.y))
    header("Rows", "10⁵ coefficients over 10⁴")
    for name, series in (("10⁶", small), ("10⁷", large)):
        few, many = (timed(partial(published, series.t, series.y, n_coef))[0] for n_coef in (10**4, 10**5))
        row(name, many / few)


def walk() -> None:
    """A unit random walk in unit noise, with a spike on every 50th row. The least possible error is 0.67."""
    header(
        "A random walk",
        "Time over a Hampel filter's",
        "Our µs a row",
        "RMS error",
        "Extra memory over the input",
    )
    for rows in (10**6, 2 * 10**6, 10**7):
        rng, t = np.random.default_rng(0), np.arange(float(rows))
        truth = np.cumsum(rng.normal(size=rows))
        y = truth + rng.normal(size=rows) + 30 * (t % 50 == 25)
        ours, fitted = min((timed(partial(automatic, t, y), 1e-9) for _ in range(3)), key=lambda own: own[0])
        peer, error = timed(partial(hampel, y))[0], float(np.sqrt(np.mean((fitted - truth) ** 2)))
        row(
            f"{rows:,} rows",
            ours / peer,
            ours / rows * 1e6,
            error,
            extra_memory(partial(mewls.fit, t, y), t, y),
        )


def hampel(y: Floats) -> Any:
    distance = (pd.Series(y) - pd.Series(y).rolling(21, center=True, min_periods=1).median()).abs()
    return distance > 4.45 * distance.rolling(21, center=True, min_periods=1).median()


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:
        series, table = chirp(1000), Path(folder, "in.csv")
        np.savetxt(table, np.column_stack([series.t, series.y]), delimiter=",", header="t,y", comments="")

        def python(*arguments: str) -> Call:
            environment = os.environ | {"NUMBA_CACHE_DIR": folder}
            return partial(
                subprocess.run, [sys.executable, *arguments], env=environment, check=True, capture_output=True
            )

        fit = python("-m", "mewls", "fit", str(table), "-o", str(Path(folder, "out.csv")))
        first, later = timed(fit, 1e-9)[0], timed(fit, 5)[0]
        imports = timed(python("-c", "import numba, scipy.interpolate, polars"), 5)[0]
        heavy = re.findall(
            rb"\| +(numba|scipy|polars)$", python("-X", "importtime", "-m", "mewls", "--help")().stderr, re.M
        )
    header(
        "First fit, compiling (s)", "Later fits over importing Numba, SciPy and Polars", "Of those, in --help"
    )
    row(first, later / imports, len(heavy))


def huge() -> None:
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 10**8)
    y = np.sin(2 * np.pi * (1 + 5 * t) * t) + rng.normal(0, 0.05, len(t))
    y[::10] += rng.uniform(0.4, 2, len(t) // 10)
    header("10⁸ points", "Seconds", "Spikes flagged")
    seconds, fit = timed(partial(mewls.fit, t, y), 1e-9)
    row("automatic", seconds, f"{fit.outliers[::10].mean():.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "sections", nargs="*", default=["peers", "walk", "ranking", "sweep", "growth", "startup"]
    )
    parser.add_argument("--ozone", type=Path, help="a CSV file of December 2002 with a column o3")
    options = parser.parse_args()
    sections = {"peers": peers, "ranking": partial(ranking, options.ozone), "sweep": one_sweep}
    sections |= {"walk": walk, "growth": growth, "startup": startup, "huge": huge}
    warnings.filterwarnings("ignore", module="sklearn")
    for warm_up in (published, automatic):
        for series in (chirp(1000), chirp(10**5)):  # long series use other compiled code
            warm_up(series.t, series.y)
    for name in options.sections:
        sections[name]()


if __name__ == "__main__":
    main()
