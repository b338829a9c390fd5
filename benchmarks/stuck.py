"""Stuck runs planted in real series: `mewls.fit` with no settings, beside ioos_qc's flat-line test.

Run: python benchmarks/stuck.py FOLDER [--seeds N ...]      (FOLDER is as for real.py; needs ioos_qc)

Each series in FOLDER with at least 200 rows is cut to 3,000. At three random places its sensor freezes on the
last value, for 6 to 200 rows (log-uniform, and at most a tenth of the series). The figure is the mean F1 over
series, counted in rows. Runs that were there before count as good, unless the data's owners marked them or
left them unscored. mewls has found a row if it calls it stuck or, as where it froze on a spike, invalid.

The flat-line test needs a duration. It gets the best of DURATIONS in hindsight: once for each set of series,
and once for each series. It flags a run only from where the duration is reached, so its flags are
extended back to the start of the run. Its tolerance is below any series' resolution.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from ioos_qc.qartod import QartodFlags, flat_line_test
from real import Mask, Record, read
from real_methods import Floats

import mewls

DURATIONS = 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32, 48  # in rows
FEWEST_ROWS, MOST_ROWS = 200, 3000
RUNS, SHORTEST, LONGEST = 3, 6, 200


def plant(record: Record, seed: int) -> tuple[Floats, Floats, Mask]:
    """`t`, `y` with stuck runs, and which rows are in them."""
    t, y = record.t[:MOST_ROWS], record.y[:MOST_ROWS].copy()
    random, is_stuck = np.random.default_rng([seed, record.seed]), np.zeros(len(y), bool)
    for part in np.array_split(np.arange(len(y)), RUNS):
        length = round(np.exp(random.uniform(np.log(SHORTEST), np.log(min(LONGEST, len(y) / 10)))))
        start = random.choice(part[: len(part) - length])
        y[start : start + length], is_stuck[start : start + length] = y[start], True
    return t, y, is_stuck


def flat_line(y: Floats, duration: int) -> Mask:
    seconds = np.arange(len(y)).astype("datetime64[s]")
    flags = flat_line_test(y, seconds, duration, duration, tolerance=1e-12 * np.ptp(y))
    reached = np.asarray(flags == QartodFlags.FAIL)
    return np.convolve(reached, np.ones(duration + 1))[duration:] > 0


def f1(flagged: Mask, is_stuck: Mask) -> float:
    return 2 * np.count_nonzero(flagged & is_stuck) / (flagged.sum() + is_stuck.sum())


def score_all(records: list[Record], seed: int) -> Floats:
    """For each series that is long enough, the F1 of mewls and then of the flat line at each duration."""
    scores = []
    for record in (record for record in records if len(record.y) >= FEWEST_ROWS):
        t, y, is_stuck = plant(record, seed)
        is_scored = np.ones(len(y), bool) if record.label is None else record.label[:MOST_ROWS] == 0
        with warnings.catch_warnings(action="ignore"):
            flags = [np.isin(mewls.fit(t, y).status, ["stuck", "invalid"])]
            flags += [flat_line(y, duration) for duration in DURATIONS]
        scores.append([f1(flagged & (is_scored | is_stuck), is_stuck) for flagged in flags])
    return np.array(scores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[21, 22, 23])
    arguments = parser.parse_args()
    folder = arguments.folder
    unmarked = read(*(folder / name for name in ("ordinary", "levels", "sharp")))
    marked = read(*sorted((folder / "labelled").iterdir()))
    sets = {"With no known faults": unmarked, "With marks": marked}
    scores = {
        name: np.concatenate([score_all(records, seed) for seed in arguments.seeds])
        for name, records in sets.items()
    }
    scores["All"] = np.concatenate(list(scores.values()))
    print("| Trials | mewls, no settings | Flat line, best duration for the set | For each series |")
    print("|---|---|---|---|")
    for name, table in scores.items():
        ours, peers = table[:, 0], table[:, 1:]
        best = peers.mean(axis=0).argmax()
        for_set = f"{peers[:, best].mean():.3f} ({DURATIONS[best]} rows)"
        print(f"| {name}: {len(table)} | {ours.mean():.3f} | {for_set} | {peers.max(axis=1).mean():.3f} |")


if __name__ == "__main__":
    main()
