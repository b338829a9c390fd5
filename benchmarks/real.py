"""`mewls.fit(t, y)` and its peers on real series, with no settings. Prints Markdown tables.

Run: python benchmarks/real.py FOLDER [--methods NAME ...] [--parts NAME ...] [--saqc-python PATH]

FOLDER holds labelled/SET/*.csv.gz, ordinary/*.csv.gz and levels/*.csv.gz, with the columns t and y in order
of t. Labelled series also have `label`: 1 if the data's owners marked the row, 0 if not, empty if not scored.

labelled  Mean F1 of the flags, and average precision of the ranking, over a set's series that have marks.
          Also the total time, over that of hampel-21 in the same run.
planted   Spikes of 5 to 12 times the local roughness go into 4% of the rows of each ordinary series, twice.
          The cost is the cleaned series' distance from the original, over that of straight lines across
          just the spikes. A series is lost if it costs more than 3.
gaps      A tenth of each ordinary series is hidden: the error of the fill over that of straight lines, and
          the share of the hidden values inside the 95% prediction band.
harm      The share of rows flagged in the ordinary and levels series, which have few faults or none.
"""

import argparse
import sys
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from real_methods import FILTERS, NAMES, Absent, Floats, Method, bridged, find
from sklearn.metrics import average_precision_score

LONG = 300  # rows
LOST = 3.0
YARDSTICK = "hampel-21"

Mask = NDArray[np.bool_]
Figures = dict[str, dict[str, str]]  # one method's cells, by table and column


class Record(NamedTuple):
    name: str
    t: Floats
    y: Floats
    label: Floats | None

    @property
    def seed(self) -> int:
        return zlib.crc32(self.name.encode())


def read(*folders: Path) -> list[Record]:
    records = []
    for folder in folders:
        if not (paths := sorted(folder.glob("*.csv.gz"))):
            sys.exit(f"{folder} holds no .csv.gz file; --help gives the layout")
        for path in paths:
            table = pd.read_csv(path, dtype=float)
            t, y, label = (table[key].to_numpy() if key in table else None for key in ("t", "y", "label"))
            records.append(Record(path.name.removesuffix(".csv.gz"), t, y, label))
    return records


def f1(flags: Mask, truth: Mask) -> float:
    hits, errors = np.count_nonzero(flags & truth), np.count_nonzero(flags != truth)
    return hits / (hits + errors / 2)


def mean(values: Iterable[float], form: str = ".2f") -> str:
    return format(np.mean(found), form) if (found := list(values)) else "-"


def labelled(folder: Path, method: Method) -> Figures:
    flagging, ranking, times = {}, {}, []
    if not (sets := sorted(path for path in folder.glob("labelled/*") if path.is_dir())):
        sys.exit(f"{folder / 'labelled'} holds no folder; --help gives the layout")
    for own in sets:
        records = read(own)
        batch = [(record.t, record.y) for record in records]
        found, precisions = [], []
        for record, answer, base in zip(records, method(batch), FILTERS[YARDSTICK](batch), strict=True):
            times.append((len(record.t) > LONG, answer.seconds, base.seconds))
            counts = ~np.isnan(record.label)
            if (marks := record.label[counts] == 1).any():
                found.append(f1(answer.flags[counts], marks))
                if answer.score is not None:
                    precisions.append(average_precision_score(marks, answer.score[counts]))
        flagging[own.name], ranking[own.name] = mean(found), mean(precisions)
    totals = pd.DataFrame(times, columns=["is_long", "own", "base"]).groupby("is_long").sum()
    speed = {
        f"{'over' if is_long else 'up to'} {LONG} rows": f"{row.own / row.base:.1f}"
        for is_long, row in totals.iterrows()
    }
    return {
        "F1 against the owners' marks": flagging,
        "Average precision of the ranking": ranking,
        f"Time on the labelled series, over that of {YARDSTICK}": speed,
    }


def with_spikes(record: Record, draw: int) -> tuple[Floats, Mask, Floats]:
    """The spiked values, where the spikes are, and the local roughness that sets their size."""
    rows, rng = len(record.y), np.random.default_rng([draw, record.seed])
    bends = pd.Series(np.pad(abs(np.diff(record.y, 2)), 1, "edge") / 2)
    roughness = bends.rolling(41, min_periods=1, center=True).mean().clip(bends.mean() / 5).to_numpy()
    is_spike = np.isin(np.arange(rows), rng.choice(rows, max(rows // 25, 3), replace=False))
    sizes = rng.choice([-1, 1], rows) * rng.uniform(5, 12, rows) * roughness
    return np.where(is_spike, record.y + sizes, record.y), is_spike, roughness


def planted(folder: Path, method: Method) -> Figures:
    cases = [(record, *with_spikes(record, draw)) for record in read(folder / "ordinary") for draw in (0, 1)]
    answers = method([(record.t, spiked) for record, spiked, *_ in cases])
    costs, found = [], []
    for ((_, t, y, _), _, is_spike, roughness), answer in zip(cases, answers, strict=True):
        # Straight lines can be exact by luck, so their error has a floor.
        unavoidable = max(abs(bridged(t, y, is_spike) - y).sum(), roughness[is_spike].sum() / 4)
        costs.append(abs(answer.cleaned - y).sum() / unavoidable)
        found.append(f1(answer.flags, is_spike))
    lost = mean((cost > LOST for cost in costs), ".0%")
    return {"Planted spikes": {"median cost": f"{np.median(costs):.2f}", "lost": lost, "F1": mean(found)}}


def gaps(folder: Path, method: Method) -> Figures:
    records, batch = read(folder / "ordinary"), []
    for record in records:
        rows, shown = len(record.y), record.y.copy()
        shown[2:-2][np.random.default_rng(record.seed).choice(rows - 4, rows // 10, replace=False)] = np.nan
        batch.append((record.t, shown))
    errors, inside = [], []
    for (_, t, y, _), (_, shown), answer in zip(records, batch, method(batch), strict=True):
        is_gap = np.isnan(shown)
        errors.append(abs(answer.cleaned - y)[is_gap].sum() / abs(bridged(t, y, is_gap) - y).sum())
        if answer.band is not None:
            inside.append(np.mean((answer.band[0] <= y[is_gap]) & (y[is_gap] <= answer.band[1])))
    return {"Gaps": {"median error": f"{np.median(errors):.2f}", "inside the band": mean(inside, ".1%")}}


def harm(folder: Path, method: Method) -> Figures:
    records = read(folder / "ordinary", folder / "levels")
    shares = [answer.flags.mean() for answer in method([(record.t, record.y) for record in records])]
    return {"Rows flagged in ordinary series": {"mean": mean(shares, ".1%"), "most": f"{max(shares):.1%}"}}


PARTS = {part.__name__: part for part in (labelled, planted, gaps, harm)}


def print_tables(figures: dict[str, Figures]) -> None:
    for title, cells in next(iter(figures.values())).items():
        lines = [["Method", *cells], ["---", *["---:"] * len(cells)]]
        lines += [[name, *own[title].values()] for name, own in figures.items()]
        print(f"\n### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--methods", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--saqc-python", metavar="PATH", help="an interpreter that has saqc; default: this one"
    )
    asked = parser.parse_args(arguments)
    found = {}
    for name in asked.methods:
        try:
            found[name] = find(name, asked.saqc_python)
        except Absent as remedy:
            print(f"Skipped {name}, which is not installed: {remedy}", file=sys.stderr)
    if not found:
        sys.exit("None of the methods is installed")
    print(f"With {', '.join(dict.fromkeys(version for _, version in found.values()))}.")
    for part in asked.parts:
        print_tables({name: PARTS[part](asked.folder, method) for name, (method, _) in found.items()})


if __name__ == "__main__":
    main()
