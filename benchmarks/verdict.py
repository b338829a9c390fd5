"""What each part of the verdict earns: the automatic mode with that part switched off.

Run: python benchmarks/verdict.py [FOLDER] [--draws N]
FOLDER is that of benchmarks/real.py; without it only simulated series are used.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import signals
from contamination import SIGNALS, relative_error, simulate

import mewls
from mewls._automatic.verdict import clutter, echoes, explanation, lattice, rates, weights
from mewls._automatic.verdict.moves import Prior


def _with_prior(change: Callable[[Prior], Prior]) -> AbstractContextManager[Any]:
    learn = rates.learn

    def changed(*arguments: Any) -> Any:
        prior, regimes = learn(*arguments)
        return change(prior), regimes

    return patch.object(rates, "learn", changed)


def _without_regimes(targets: slice) -> AbstractContextManager[Any]:
    def barred(prior: Prior) -> Prior:
        prior.switches[:, targets] = -100.0
        return prior

    return _with_prior(barred)


PARTS: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    "Nothing": nullcontext,
    "Rough regimes": lambda: _without_regimes(slice(1, -1)),
    "Jumps": lambda: _without_regimes(slice(-1, None)),
    "Runs at one offset": lambda: _with_prior(lambda prior: prior._replace(persistence=0.0)),
    "Recurring pulses": lambda: patch.object(rates, "without_pulses", lambda counts, _: counts),
    "Heavy tails": lambda: patch.object(rates, "_tails", lambda _: 60.0),
    "An echo's offset": lambda: _with_prior(lambda prior: prior._replace(echo_share=0.0)),
    "The second direction": lambda: patch.object(explanation, "sum_explanations", lattice.sum_one_way),
    "The distance": lambda: patch.multiple(weights, DISTANCE=0.0, OFFSET=0.0),
    "The flanks": lambda: patch.object(weights, "FLANKS", 0.0),
    "The start for echoes": lambda: patch.object(echoes, "without_echo", lambda _, plain: plain),
    "The start for clutter": lambda: patch.object(clutter, "thinnest", lambda _, plain, __: plain),
}


def sharp_signals(draws: int) -> str:
    """The share of draws that are cleaned wrongly."""
    is_right = []
    for series in (signals.draw(family, seed) for family in signals.FAMILIES for seed in range(draws)):
        fit = mewls.fit(np.arange(len(series.y)), series.y)
        is_right.append(series.is_cleaned_right(fit.outliers, fit.cleaned))
    return f"{1 - np.mean(is_right):.0%}"


def thick_faults() -> str:
    """The number of curves lost among bursts, an echo and clutter."""
    suite = [simulate(kind, signal, 0) for kind in ("bursts", "echo", "clutter 50%") for signal in SIGNALS]
    return str(sum(relative_error(series, mewls.fit(series.t, series.y).fitted) > 2 for series in suite))


def tide_echoes() -> str:
    """The F1 for an echo that comes in patches."""
    scores, hours = [], np.arange(2000) / 6
    for rng in map(np.random.default_rng, range(4)):
        tide = 1.5 * np.sin(hours / 1.977) + rng.normal(0, 0.002, 2000).cumsum()
        is_echo = (rng.random(2000) < 0.5) & (np.arange(2000) // 100 % 6 == 2)
        flagged = mewls.fit(hours, rng.normal(tide, 0.01) + 0.11 * is_echo).outliers
        scores.append(2 * np.sum(flagged & is_echo) / (flagged.sum() + is_echo.sum()))
    return f"{np.mean(scores):.2f}"


def _series(folder: Path, pattern: str) -> Iterator[pd.DataFrame]:
    return (pd.read_csv(path)[:3000] for path in sorted(folder.glob(pattern)))


def real_series(folder: Path) -> list[str]:
    """The shares flagged in river flows and in ordinary series, and that of flags changed by reversal."""
    flows = [mewls.fit(table.t, table.y).outliers.mean() for table in _series(folder, "sharp/flow*")]
    shares, changed = [], []
    for table in _series(folder, "ordinary/*"):
        ahead, back = (mewls.fit(sign * table.t, table.y).outliers for sign in (1, -1))
        shares.append(ahead.mean())
        changed.append(np.sum(ahead != back) / max(np.sum(ahead | back), 10))
    return [f"{np.mean(flows):.1%}", f"{np.mean(shares):.2%}", f"{np.mean(changed):.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--draws", type=int, default=15, help="of each family of sharp signals")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mewls.MewlsWarning)
    columns = ["Switched off", "Sharp signals wrong", "Of 12 curves, lost", "F1 on echoes"]
    columns += ["Flows flagged", "Ordinary flagged", "Changed by reversal"] if arguments.folder else []
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    for name, switched_off in PARTS.items():
        with switched_off():
            cells = [name, sharp_signals(arguments.draws), thick_faults(), tide_echoes()]
            cells += real_series(arguments.folder) if arguments.folder else []
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
