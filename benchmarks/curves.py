"""Time and memory of `extract_curves` on a synthetic railway or a real scan, as ratios within one run."""

import argparse
import resource
import runpy
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.spatial import KDTree

import mewls

EXAMPLE = Path(__file__).parents[1] / "examples" / "railway.py"


def best_time(task: Callable[[], object], repeats: int, clock: Callable[[], float]) -> float:
    times = []
    for _ in range(repeats):
        start = clock()
        task()
        times.append(clock() - start)
    return min(times)


def peak_bytes() -> int:
    """Linux keeps a parent's peak in `ru_maxrss`, so there the process's own is read."""
    if sys.platform == "linux":
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(path: Path, repeats: int, clock: Callable[[], float]) -> tuple[float, int, int, list[np.ndarray]]:
    """In a fresh process: the time, the peak memory before and after, and the curves."""
    mewls.extract_curves(np.array(np.load(path, mmap_mode="r")[:5000]), count=2)  # loads the compiled code
    before = peak_bytes()
    points = np.load(path)
    lines: list[np.ndarray] = []

    def extract() -> None:
        lines[:] = [curve(np.linspace(0, 1, 20_001)) for curve in mewls.extract_curves(points, count=2)]

    return best_time(extract, repeats, clock), before, peak_bytes(), lines


def time_scan(path: Path, repeats: int, clock: Callable[[], float]) -> None:
    """A whole LAS or LAZ file with no filter, in plan and in space."""
    import laspy

    xyz = laspy.read(path).xyz
    for view, points in {"plan": xyz[:, :2].copy(), "3-D": xyz}.items():
        count = len(mewls.extract_curves(points))  # loads the compiled code too
        peer = best_time(lambda points=points: KDTree(points).query(points, 16), repeats, clock)
        own = best_time(partial(mewls.extract_curves, points), repeats, clock)
        print(
            f"{view}: {count} curves in {len(points):,} points, {own:.2f} s, "
            f"{own / peer:.2f} times the KDTree's (target: at most 3)"
        )


def main() -> None:
    railway = runpy.run_path(str(EXAMPLE))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=railway["DARK_POINTS"], help="(%(default)s)")
    parser.add_argument("--repeats", type=int, default=3, help="the best of this many counts (%(default)s)")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, which suits a busy machine")
    parser.add_argument("--scan", type=Path, help="time this LAS or LAZ file instead")
    args = parser.parse_args()
    clock = time.process_time if args.cpu else time.perf_counter
    if args.scan:
        time_scan(args.scan, args.repeats, clock)
        return

    small = railway["synthetic_scene"](args.points)[0][:, :2]
    mewls.extract_curves(small[:5000], count=2)  # compiles, which would count as the workers' memory
    peer = best_time(lambda: KDTree(small).query(small, 16), args.repeats, clock)
    print(f"KDTree and 16 neighbours, {args.points:,} points: {peer:.2f} s")
    results = []
    for size in (args.points, 10 * args.points):
        points, rails = railway["synthetic_scene"](size)
        with TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as pool:
            np.save(path := Path(folder) / "points.npy", points[:, :2])
            seconds, before, after, lines = pool.submit(measure, path, args.repeats, clock).result()
        covered = min(railway["coverage"](rail, lines) for rail in rails)
        print(
            f"extract_curves, {size:,} points: {seconds:.2f} s, peak {after / 1e6:.0f} MB "
            f"({before / 1e6:.0f} MB before the points), worse rail {covered:.1%} within 5 cm"
        )
        results.append(np.array([seconds, after, after - before]))
    time_ratio, peak_ratio, growth_ratio = results[1] / results[0]
    print(f"time over the KDTree's:       {results[0][0] / peer:5.2f}  (target: at most 1.5)")
    print(f"ten times the points, time:   {time_ratio:5.2f}  (target: at most 12)")
    print(f"ten times the points, memory: {peak_ratio:5.2f}  (target: at most 12)")
    print(f"the same, above the start-up: {growth_ratio:5.2f}")


if __name__ == "__main__":
    main()
