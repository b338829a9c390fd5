"""`mewls.fit_many` against a plain loop over the same series, with the workers' start included."""

import argparse
import os
import time
import warnings

import numpy as np

import mewls


def make_series(count: int, points: int) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """Sines of various frequencies, with noise and 5% outliers."""
    rng, series = np.random.default_rng(0), {}
    for key in range(count):
        t = np.sort(rng.uniform(0, 10, points))
        y = np.sin(rng.uniform(0.5, 3) * t + rng.uniform(0, 6)) + rng.normal(0, 0.1, points)
        series[key] = t, y + (rng.random(points) < 0.05) * rng.normal(0, 3, points)
    return series


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=2000, help="(%(default)s)")
    parser.add_argument("--points", type=int, default=1000, help="in each series (%(default)s)")
    parser.add_argument("--workers", type=int, default=2, help="(%(default)s)")
    args = parser.parse_args()
    warnings.simplefilter("ignore", mewls.MewlsWarning)
    series = make_series(args.series, args.points)
    for t, y in list(series.values())[:20]:  # compile, or load the compiled code
        mewls.fit(t, y)

    start, loop_cpu = time.perf_counter(), time.process_time()
    looped = {key: mewls.fit(t, y) for key, (t, y) in series.items()}
    loop, loop_cpu = time.perf_counter() - start, time.process_time() - loop_cpu

    start, before = time.perf_counter(), sum(os.times()[:4])
    fits = mewls.fit_many(series, workers=args.workers)
    many, many_cpu = time.perf_counter() - start, sum(os.times()[:4]) - before

    same = sum(
        isinstance(fit, mewls.Fit) and np.array_equal(fit.fitted, looped[key].fitted)
        for key, fit in fits.items()
    )
    print(f"{args.series:,} series of {args.points:,} points; {same:,} fits are identical in both")
    print(f"plain loop:          {loop:6.1f} s ({loop_cpu:.1f} s of CPU)")
    print(f"fit_many, {args.workers} workers: {many:6.1f} s ({many_cpu:.1f} s of CPU)")
    print(f"speed-up:            {loop / many:6.2f}   (target on two cores: at least 1.7)")


if __name__ == "__main__":
    main()
