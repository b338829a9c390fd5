"""`fit_surface` beside other gridders: their speed, and their error on real surfaces with planted spikes.

    python benchmarks/surfaces.py speed [--points 100000 1000000]
    python benchmarks/surfaces.py accuracy FOLDER

FOLDER holds tables of x, y and z that are free of faults. Verde and GMT take part where they are installed.
Each timed fit runs in a process of its own, so that its peak memory can be read.
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.interpolate import RBFInterpolator, RegularGridInterpolator

import mewls

Floats = NDArray[np.float64]
Gridder = Callable[[Floats, Floats, int], Floats]  # points in the unit square, z, nodes a side -> z[y, x]

RBF_NEIGHBOURS = 50
RBF_TIMED_NODES = 40_000  # it solves a system for each node, so its time on more is scaled up from these
VERDE_MOST_POINTS = 5_000  # its matrix is dense


def nodes_of(count: int) -> Floats:
    axis = np.linspace(0, 1, count)
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def with_mewls(points: Floats, z: Floats, count: int) -> Floats:
    return mewls.fit_surface(*points.T, z)(*nodes_of(count).T).reshape(count, count)


def with_scipy(points: Floats, z: Floats, count: int) -> Floats:
    return RBFInterpolator(points, z, neighbors=RBF_NEIGHBOURS)(nodes_of(count)).reshape(count, count)


def with_verde(points: Floats, z: Floats, count: int) -> Floats:
    """Its damping is chosen by cross-validation."""
    import verde

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        spline = verde.SplineCV(dampings=(1e-10, 1e-7, 1e-5, 1e-3, 1e-1)).fit(tuple(points.T), z)
        return spline.predict(tuple(nodes_of(count).T)).reshape(count, count)


def with_gmt(points: Floats, z: Floats, count: int) -> Floats:
    """`surface` alone, with the tension that its manual suggests for topography, and binary files."""
    with tempfile.TemporaryDirectory() as folder:
        np.column_stack([points, z]).tofile(Path(folder, "in"))
        command = [
            "gmt",
            "surface",
            "in",
            "-bi3d",
            "-R0/1/0/1",
            f"-I{1 / (count - 1)}",
            "-T0.35",
            "-Gout=bf",
            "-Ve",
        ]
        subprocess.run(command, cwd=folder, check=True)
        return (
            np.fromfile(Path(folder, "out"), np.float32)[-(count**2) :]
            .reshape(count, count)[::-1]
            .astype(float)
        )


def gridders() -> dict[str, Gridder]:
    found: dict[str, Gridder] = {"mewls": with_mewls, "SciPy": with_scipy}
    if find_spec("verde"):
        found["Verde"] = with_verde
    if shutil.which("gmt"):
        found["GMT"] = with_gmt
    return found


def terrain(points: Floats) -> Floats:
    """Waves of all lengths, as rough as hills."""
    wavenumbers = 3 * 1.24 ** np.arange(30)
    angles, phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, 30))
    waves = zip(wavenumbers, angles, phases, strict=True)
    x, y = points.T
    return sum(
        np.sin(k * (x * np.cos(angle) + y * np.sin(angle)) + phase) / k**0.9 for k, angle, phase in waves
    )


def cpu_seconds() -> float:
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def time_one(name: str, size: int) -> dict[str, float]:
    """Grid `size` scattered points, 5% of them spikes, to about as many nodes."""
    rng = np.random.default_rng(1)
    points = rng.random((size, 2))
    spikes = (rng.random(size) < 0.05) * rng.choice([-1, 1], size) * rng.uniform(0.2, 1, size)
    z = terrain(points) + rng.normal(0, 0.002, size) + spikes
    count = wanted = 8 * round(size**0.5 / 8) + 1  # GMT is much slower if the cells' number has few factors
    if name == "SciPy":
        count = min(count, round(RBF_TIMED_NODES**0.5))
    if name == "mewls":  # compile, or load the compiled code
        with_mewls(points[:20_000], z[:20_000], 10)
    wall, cpu = time.perf_counter(), cpu_seconds()
    grid = gridders()[name](points, z, count)
    wall, cpu, scale = time.perf_counter() - wall, cpu_seconds() - cpu, (wanted / count) ** 2
    peak = resource.getrusage(resource.RUSAGE_CHILDREN if name == "GMT" else resource.RUSAGE_SELF).ru_maxrss
    error = float(np.std(grid.ravel() - terrain(nodes_of(count))))
    return {"wall": scale * wall, "cpu": scale * cpu, "megabytes": peak / 1000, "error": error}


def speed(sizes: list[int]) -> None:
    print("The ratios are the wall and CPU times of mewls over those of the row.")
    print(f"{'points':>9} {'':6} {'wall, s':>8} {'CPU, s':>8} {'peak MB':>8} {'error':>8}   ratios")
    for size in sizes:
        found = {}
        for name in gridders():
            if name == "Verde" and size > VERDE_MOST_POINTS:
                continue
            run = subprocess.run(
                [sys.executable, __file__, "one", name, str(size)], check=True, capture_output=True
            )
            found[name] = row = json.loads(run.stdout)
            wall, cpu = (found["mewls"][clock] / row[clock] for clock in ("wall", "cpu"))
            figures = f"{row['wall']:8.2f} {row['cpu']:8.2f} {row['megabytes']:8.0f} {row['error']:8.4f}"
            print(f"{size:>9,} {name:6} {figures}   {wall:.2f}, {cpu:.2f}", flush=True)


def accuracy(folder: Path) -> None:
    """Fit 1,500 of the 8,000 points in the middle of each table, and measure the error at 2,000 others."""
    count, errors = 151, {}
    for path in sorted(folder.glob("*.csv*")):
        rng, rows = (
            np.random.default_rng(0),
            pl.read_csv(path, infer_schema_length=None).select("x", "y", "z").to_numpy(),
        )
        rows = rows - np.median(rows, axis=0)
        rows = rng.permutation(rows[np.argsort(abs(rows[:, :2]).max(axis=1), kind="stable")[:8000]])[:3500]
        points = (rows[:, :2] - rows[:, :2].min(axis=0)) / np.ptp(rows[:, :2], axis=0).max()
        (known, hidden), (z, truth) = np.split(points, [1500]), np.split(rows[:, 2], [1500])
        plates = (
            RBFInterpolator(known * 1500**0.5, z, smoothing=s)(hidden * 1500**0.5) for s in (1e-4, 0.05, 0.5)
        )
        usual = min(np.sqrt(np.mean((plate - truth) ** 2)) for plate in plates)
        for share in (0.0, 0.1, 0.4):
            spikes = (rng.random(1500) < share) * rng.choice([-1, 1], 1500) * rng.uniform(6, 30, 1500)
            for name, gridder in gridders().items():
                grid = RegularGridInterpolator(
                    [np.linspace(0, 1, count)] * 2, gridder(known, z + usual * spikes, count).T
                )
                errors.setdefault(name, {}).setdefault(share, []).append(
                    np.sqrt(np.mean((grid(hidden) - truth) ** 2)) / usual
                )
    if not errors:
        sys.exit(f"no .csv or .csv.gz tables in {folder}")
    print("Mean error over that of a thin-plate spline of the clean points, with 0%, 10% and 40% spikes")
    for name, by_share in errors.items():
        print(f"{name:6}", *(f"{np.mean(ratios):6.2f}" for ratios in by_share.values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parts = parser.add_subparsers(dest="part", required=True)
    parts.add_parser("speed").add_argument(
        "--points", type=int, nargs="+", default=[3000, 100_000, 1_000_000]
    )
    parts.add_parser("accuracy").add_argument("folder", type=Path)
    one = parts.add_parser("one", help="time one gridder in this process")
    one.add_argument("name")
    one.add_argument("size", type=int)
    args = parser.parse_args()
    if args.part == "speed":
        speed(args.points)
    elif args.part == "accuracy":
        accuracy(args.folder)
    else:
        print(json.dumps(time_one(args.name, args.size)))


if __name__ == "__main__":
    main()
