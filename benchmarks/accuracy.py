"""Accuracy of `mewls.fit(t, y)` and its peers, against a smoother that is told the outliers.

Run: python benchmarks/accuracy.py [--seeds 5] [--rows 1000] [--noise 0.05] [--alone]

LOWESS and the Huber spline are given, for each series, the best of several settings in hindsight.
mgcv chooses its own smoothness, and is included when Rscript is on the path.
"""

import argparse
import itertools
import shutil
import subprocess
import warnings
from collections.abc import Callable, Iterable

import numpy as np
from contamination import KINDS, SIGNALS, Floats, Series, relative_error, simulate
from sklearn.linear_model import HuberRegressor
from sklearn.preprocessing import SplineTransformer
from statsmodels.nonparametric.smoothers_lowess import lowess

import mewls

MGCV = """d <- read.table("stdin", col.names = c("t", "y"))
model <- try(mgcv::bam(y ~ s(t, bs = "ps", k = 60), family = mgcv::scat(), data = d, discrete = TRUE), TRUE)
cat(if (inherits(model, "try-error")) rep(NaN, nrow(d)) else fitted(model))"""


def closest(series: Series, fits: Iterable[Floats]) -> Floats:
    return min(fits, key=lambda fit: np.nan_to_num(np.linalg.norm(fit - series.truth), nan=np.inf))


def by_lowess(series: Series) -> Floats:
    shares = (0.015, 0.03, 0.06, 0.12)
    return closest(
        series, (lowess(series.y, series.t, frac=share, it=6, delta=0.002)[:, 1] for share in shares)
    )


def by_huber(series: Series) -> Floats:
    designs = (SplineTransformer(n_knots=knots).fit_transform(series.t[:, None]) for knots in (6, 12, 24, 48))
    model = HuberRegressor(alpha=0, fit_intercept=False, max_iter=300)
    return closest(series, (model.fit(design, series.y).predict(design) for design in designs))


def by_mgcv(series: Series) -> Floats:
    table = "\n".join(f"{t} {y}" for t, y in zip(series.t, series.y, strict=True))
    answer = subprocess.run(["Rscript", "-e", MGCV], input=table, capture_output=True, text=True, check=True)
    return np.array(answer.stdout.split(), float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--noise", type=float, default=0.05)
    parser.add_argument("--alone", action="store_true", help="leave out the peers")
    options = parser.parse_args()
    peers: dict[str, Callable[[Series], Floats]] = {"LOWESS": by_lowess, "Huber spline": by_huber}
    peers |= {"mgcv scat": by_mgcv} if shutil.which("Rscript") else {}
    peers = {} if options.alone else peers
    warnings.simplefilter("ignore")

    print("Median error, and in brackets the series lost (error above 2)")
    print("| Fault | mewls | Inliers flagged | Outliers found | In band |", *(f"{name} |" for name in peers))
    print("|---" * (5 + len(peers)) + "|")
    lost = np.zeros(1 + len(peers), int)
    for kind in KINDS:
        errors, false, found, covered = [], [], [], []
        for signal, seed in itertools.product(SIGNALS, range(options.seeds)):
            series = simulate(kind, signal, seed, options.rows, options.noise)
            fit = mewls.fit(series.t, series.y)
            fits = [fit.fitted, *(peer(series) for peer in peers.values())]
            errors.append([relative_error(series, fitted) for fitted in fits])
            false.extend(fit.outliers[~series.bad])
            found.extend(fit.outliers[series.gross])
            low, high = fit.band(series.t)
            covered.extend((low <= series.truth) & (series.truth <= high))
        losses = np.sum(np.greater(errors, 2), axis=0)
        lost += losses
        ours, *others = (
            f"{median:.2f} ({n})" for median, n in zip(np.median(errors, axis=0), losses, strict=True)
        )
        flags = f"{np.mean(false):.2%}", f"{np.mean(found):.1%}" if found else "", f"{np.mean(covered):.1%}"
        print("|", " | ".join([kind, ours, *flags, *others]), "|", flush=True)
    ours, *others = (f"{share:.1%}" for share in lost / (len(KINDS) * len(SIGNALS) * options.seeds))
    print("|", " | ".join(["Lost in all", ours, "", "", "", *others]), "|")


if __name__ == "__main__":
    main()
