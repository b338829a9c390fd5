"""A sensor judged against time, and against a neighbour's reading of the same quantity.

Run: python benchmarks/neighbour.py FOLDER      (FOLDER is as for real.py)

Rows are matched by time, where the neighbour's own status is good. A reading is marked if the station's
technicians deleted or replaced it, long outages included.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import mewls

STATION, NEIGHBOUR = "BlackSmithFork2019", "MainStreet2019"


def main(folder: Path) -> None:
    print("| Quantity | Marked | Against time: found, false | Against the neighbour |\n|---|---|---|---|")
    for quantity in "temp", "stage":
        here, there = (pd.read_csv(folder / f"{name}_{quantity}.csv.gz") for name in (STATION, NEIGHBOUR))
        there = there[mewls.fit(there.t, there.y).status == "good"]
        both = here.merge(there, on="t", suffixes=("", "_there")).dropna(subset="y")
        is_marked = (both.label != 0).to_numpy()
        flags = [mewls.fit(t, both.y).outliers for t in (both.t, both.y_there)]
        cells = [f"{(found & is_marked).sum():,}, {(found & ~is_marked).sum():,}" for found in flags]
        print(f"| {quantity} | {is_marked.sum():,} | {' | '.join(cells)} |")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=mewls.MewlsWarning):
        main(Path(sys.argv[1]) / "labelled" / "river")
