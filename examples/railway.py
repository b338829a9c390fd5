"""The paper's section 5.2 on a synthetic scan: two rails among vegetation. The real scan is not public."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import laspy
import numpy as np
import pyproj
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.spatial import KDTree

import mewls

Floats = NDArray[np.float64]

DARK_POINTS = 304_911  # what the paper's filter leaves
MAX_INTENSITY = 65
PAPER: dict[str, Any] = {"degree": 2, "n_coef": 15}
REDUCTION = 1e5  # the paper states none; this asks for a mean squared error near the rails' own
TOLERANCE = 0.05


def synthetic_scene(size: int = DARK_POINTS, seed: int = 0) -> tuple[Floats, list[Floats]]:
    """Shuffled x, y, z of a bend with bushes outside its tunnel, and the two true rails in plan view.

    Each rail holds a seventh of the points, with 1.5 cm of noise.
    """
    rng = np.random.default_rng(seed)
    radius, origin = 160.0, np.array([512_000.0, 4_540_000.0])

    def place(chainage: Floats, offset: Floats | float) -> Floats:
        angle = chainage / radius
        return origin + np.column_stack(
            [(radius + offset) * np.sin(angle), (radius + offset) * np.cos(angle) - radius]
        )

    each, rest = size // 7, size - 2 * (size // 7)
    steel = [
        place(rng.uniform(0, 100, each), side) + rng.normal(0, 0.015, (each, 2)) for side in (0.75, -0.75)
    ]
    bushes = place(rng.uniform(0, 75, 60), rng.uniform(2, 8, 60) * rng.choice([-1, 1], 60))
    leaves = bushes[rng.integers(60, size=rest)] + rng.normal(0, 1, (rest, 2))
    heights = np.append(rng.normal(0.17, 0.005, 2 * each), rng.uniform(0, 3, rest))
    points = np.column_stack([np.vstack([*steel, leaves]), heights])
    return rng.permutation(points), [place(np.linspace(0, 100, 20_001), side) for side in (0.75, -0.75)]


def write_scan(path: Path, dark: Floats) -> None:
    """Write `dark` as LAZ, with bright ground for the intensity filter to remove."""
    rng = np.random.default_rng(1)
    ground = rng.uniform(dark.min(axis=0), dark.max(axis=0), (len(dark) // 2, 3)) * [1, 1, 0]
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.scales, header.offsets = np.full(3, 0.001), np.floor(dark.min(axis=0))
    header.system_identifier = "synthetic"
    header.add_crs(pyproj.CRS.from_epsg(32633))
    scan = laspy.LasData(header)
    scan.x, scan.y, scan.z = np.vstack([dark, ground]).T
    scan.intensity = np.append(
        rng.integers(5, MAX_INTENSITY + 1, len(dark)), rng.integers(80, 256, len(ground))
    )
    scan.write(path)


def published(points: Floats) -> list[Floats]:
    """Algorithm 1 against the long axis of the cloud; then again, without the first curve's inliers."""
    lines = []
    for _ in range(2):
        with warnings.catch_warnings(action="ignore", category=mewls.MewlsWarning):  # the truth is the judge
            fit = mewls.fit(points[:, 0], points[:, 1], smoothing=0, reduction=REDUCTION, **PAPER)
        x = np.linspace(points[:, 0].min(), points[:, 0].max(), 20_001)
        lines.append(np.column_stack([x, fit(x)]))
        points = points[fit.outliers]
    return lines


def coverage(rail: Floats, lines: list[Floats]) -> float:
    """The largest share of `rail` that lies within 5 cm of one of `lines`."""
    distances = [KDTree(line).query(rail, distance_upper_bound=TOLERANCE)[0] for line in lines]
    return max((float(np.isfinite(distance).mean()) for distance in distances), default=0.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default="railway.png", help="the picture (%(default)s)")
    parser.add_argument("--scan", type=Path, help="where to write the scan (beside the picture)")
    parser.add_argument(
        "--points", type=int, default=DARK_POINTS, help="points that pass the filter (%(default)s)"
    )
    args = parser.parse_args()
    path = args.scan or args.output.with_name("synthetic_railway.laz")

    dark, rails = synthetic_scene(args.points)
    write_scan(path, dark)
    scan = laspy.read(path)
    points = np.column_stack([scan.x, scan.y])[scan.intensity <= MAX_INTENSITY]
    print(f"Wrote the synthetic scan {path}; {len(points):,} of its {len(scan):,} points pass the filter.")

    u = np.linspace(0, 1, 20_001)
    results = {
        "Published method: degree 2, 15 coefficients": published(points),
        "extract_curves with degree 2, 15 coefficients": [
            c(u) for c in mewls.extract_curves(points, 2, **PAPER)
        ],
        "extract_curves, automatic": [curve(u) for curve in mewls.extract_curves(points, 2)],
    }

    figure = Figure(figsize=(10, 11), layout="constrained")
    figure.suptitle("A synthetic railway scan, in plan view (metres)")
    corner, sample = points.min(axis=0), points[:: 1 + len(points) // 60_000]
    for ax, (title, lines) in zip(figure.subplots(3, sharex=True), results.items(), strict=True):
        shares = " and ".join(f"{coverage(rail, lines):.0%}" for rail in rails)
        print(f"{title}: {shares} of the rails within 5 cm")
        ax.plot(*(sample - corner).T, "o", color="0.75", markersize=1, markeredgewidth=0, rasterized=True)
        ax.set(title=f"{title}\n{shares} of the rails within 5 cm", aspect="equal", ylim=ax.get_ylim())
        for line, colour in zip(lines, ("C3", "C0"), strict=False):
            ax.plot(*(line - corner).T, color=colour, linewidth=1.2)
    figure.savefig(args.output, dpi=130)


if __name__ == "__main__":
    main()
