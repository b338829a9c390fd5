"""The methods that real.py compares. Each takes a list of series and gives an answer for each."""

import json
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Series = tuple[Floats, Floats]  # t and y, which is NaN where it is hidden

DAY = 86400
STL_PERIOD = 300  # rows; STL takes minutes with a longer one
YEAR = 365.25 * DAY

# Both scripts read a series from each line and answer on one line. They time themselves, after a warm-up.
SAQC = """
import json, sys, time, numpy as np, pandas as pd, saqc
def run(y):
    data = pd.DataFrame({"y": y}, pd.date_range("2000", periods=len(y), freq="min"), dtype=float)
    start = time.perf_counter()
    try:
        flags, error = saqc.SaQC(data).flagUniLOF("y", **json.loads(sys.argv[1])).flags["y"] > 0, None
    except Exception as raised:
        flags, error = np.zeros(len(y), bool), type(raised).__name__
    seconds = time.perf_counter() - start
    factor = saqc.SaQC(data).assignUniLOF("y", target="factor").data["factor"].abs()
    return {"flags": flags.tolist(), "score": factor.fillna(0).tolist(), "seconds": seconds, "error": error}
run(np.random.default_rng(0).random(100))
for line in sys.stdin:
    print(json.dumps(run(json.loads(line))))
"""
TSCLEAN = """
suppressMessages(library(forecast))
invisible(tsclean(AirPassengers))
for (line in readLines("stdin")) {
  given <- scan(text = line, quiet = TRUE, na.strings = "nan")
  y <- given[-1]
  start <- Sys.time()
  x <- ts(y, frequency = if (given[1] > 0) given[1] else findfrequency(na.interp(y)))
  cleaned <- as.numeric(tsclean(x))
  cat(format(c(as.numeric(Sys.time() - start, units = "secs"), cleaned), digits = 17), fill = FALSE)
  writeLines("")
}
"""


@dataclass(frozen=True)
class Answer:
    flags: NDArray[np.bool_]
    cleaned: Floats  # with flagged and hidden values replaced
    seconds: float
    score: Floats | None = None  # the higher, the more suspect
    band: tuple[Floats, Floats] | None = None  # for a new reading at each hidden row, at 95%


Method = Callable[[list[Series]], list[Answer]]


class Absent(Exception):
    """A peer is not installed."""


def by_mewls(batch: list[Series]) -> list[Answer]:
    import mewls

    def answer(t: Floats, y: Floats) -> Answer:
        start = time.perf_counter()
        fit = mewls.fit(t, y)
        seconds = time.perf_counter() - start
        return Answer(
            fit.outliers, fit.cleaned, seconds, fit.score, fit.band(t[np.isnan(y)], prediction=True)
        )

    with warnings.catch_warnings(action="ignore", category=mewls.MewlsWarning):
        answer(*batch[0])  # compiles
        return [answer(t, y) for t, y in batch]


def by_median(window: int, is_local: bool, batch: list[Series]) -> list[Answer]:
    """Flags beyond 3 local deviations from the running median (Hampel), or 5 of the whole series."""

    def rolled(values: Floats) -> Floats:
        return pd.Series(values).rolling(window, min_periods=1, center=True).median().to_numpy()

    answers = []
    for t, y in batch:
        start = time.perf_counter()
        centre = rolled(y)
        miss = abs(y - centre)
        limit = 4.45 * rolled(miss) if is_local else _global_limit(miss)  # a deviation is 1.483 median misses
        score = miss / (limit + 1e-12 * (np.nanmax(y) - np.nanmin(y)))
        seconds = time.perf_counter() - start
        cleaned = np.where(score <= 1, y, centre)
        answers.append(Answer(score > 1, bridged(t, cleaned, np.isnan(cleaned)), seconds, score))
    return answers


def by_saqc(python: str, options: dict[str, float], batch: list[Series]) -> list[Answer]:
    """`flagUniLOF` on evenly spaced rows. Straight lines replace what it flags."""
    lines = _converse([python, "-c", SAQC, json.dumps(options)], [json.dumps(y.tolist()) for _, y in batch])
    results = list(map(json.loads, lines))
    if errors := [found["error"] for found in results if found["error"]]:
        print(
            f"SaQC with {options or 'defaults'} raised {errors[0]} on {len(errors)} of {len(batch)} series, "
            "where it counts as flagging nothing",
            file=sys.stderr,
        )
    answers = []
    for (t, y), found in zip(batch, results, strict=True):
        flags = np.array(found["flags"])
        cleaned = bridged(t, y, flags | np.isnan(y))
        answers.append(Answer(flags, cleaned, found["seconds"], np.array(found["score"])))
    return answers


def by_smoother(smooth: Callable[[Floats, Floats], Floats], batch: list[Series]) -> list[Answer]:
    """Flags beyond 5 deviations of the whole series from a smoother's curve."""
    answers = []
    for t, y in batch:
        start, centre = time.perf_counter(), smooth(t, y)
        score = abs(y - centre) / (_global_limit(abs(y - centre)) + 1e-12 * (np.nanmax(y) - np.nanmin(y)))
        answers.append(Answer(score > 1, np.where(score <= 1, y, centre), time.perf_counter() - start, score))
    return answers


def whittaker(t: Floats, y: Floats) -> Floats:
    """The cross-validated smoother of `whittaker-eilers`, of second order."""
    from whittaker_eilers import WhittakerSmoother

    x = (t - t[0]) / np.median(np.diff(t))
    spacing = {"x_input": x.tolist()} if np.diff(x).min() > 1e-6 else {}  # it refuses ties
    smoother = WhittakerSmoother(1.0, 2, len(y), weights=np.isfinite(y).astype(float).tolist(), **spacing)
    return np.array(smoother.smooth_optimal(np.nan_to_num(y).tolist()).get_optimal().get_smoothed())


def stl(t: Floats, y: Floats) -> Floats:
    """Statsmodels' robust STL on evenly spaced rows, with the calendar's cycle or else one of 12 rows."""
    from statsmodels.tsa.seasonal import STL

    period = calendar_frequency(t)
    found = STL(bridged(t, y, np.isnan(y)), period if 2 <= period <= STL_PERIOD else 12, robust=True).fit()
    return found.trend + found.seasonal


def _global_limit(miss: Floats) -> float:
    """Five deviations of the whole series. A normal deviation is 1.254 mean misses."""
    return 6.27 * float(np.nanmean(miss.clip(0, np.nanquantile(miss, 0.95))))


def by_tsclean(batch: list[Series]) -> list[Answer]:
    """`tsclean`, whose changes to present values are the flags of `tsoutliers`. It gives no ranking."""
    given = [" ".join(map(repr, [calendar_frequency(t), *y.tolist()])) for t, y in batch]
    answers = []
    for (_, y), line in zip(batch, _converse(["Rscript", "-e", TSCLEAN], given), strict=True):
        found = np.array(line.split(), float)
        flags = abs(found[1:] - y) > 1e-14 * abs(y)  # R may misread the last bit
        answers.append(Answer(flags, found[1:], found[0]))
    return answers


def calendar_frequency(t: Floats) -> int:
    """The rows in a cycle that a user would declare, if `t` is in years or seconds; else 0."""
    step = float(np.median(np.diff(t)))
    for rows in (4, 12, 52):
        if min(abs(step * rows - 1), abs(step * rows / YEAR - 1)) < 0.02:
            return rows
    if step == DAY:
        return 7
    return int(DAY // step) if step >= 60 and DAY % step == 0 else 0


def bridged(t: Floats, y: Floats, is_gap: NDArray[np.bool_]) -> Floats:
    """`y` with straight lines across the gaps."""
    return np.where(is_gap, np.interp(t, t[~is_gap], y[~is_gap]), y)


FILTERS: dict[str, Method] = {
    "hampel-21": partial(by_median, 21, True),
    "hampel-5": partial(by_median, 5, True),
    "median-7": partial(by_median, 7, False),
    "median-31": partial(by_median, 31, False),
}
SAQC_OPTIONS = {"saqc": {}, "saqc-1.5": {"thresh": 1.5}}  # its own choice of cut, and a fixed one
SMOOTHERS = {"whittaker": (whittaker, "whittaker-eilers"), "stl": (stl, "statsmodels")}
NAMES = ["mewls", *FILTERS, *SMOOTHERS, *SAQC_OPTIONS, "tsclean"]


def find(name: str, saqc_python: str | None) -> tuple[Method, str]:
    """A method and the version of the package behind it. Raises `Absent`."""
    if name in SAQC_OPTIONS:
        python = saqc_python or sys.executable
        command = [python, "-c", "import saqc; print(saqc.__version__)"]
        remedy = "pip install saqc, perhaps in another environment, and give --saqc-python"
        return partial(by_saqc, python, SAQC_OPTIONS[name]), f"SaQC {_version(command, remedy)}"
    if name in SMOOTHERS:
        smooth, package = SMOOTHERS[name]
        try:
            return partial(by_smoother, smooth), f"{package} {metadata.version(package)}"
        except metadata.PackageNotFoundError:
            raise Absent(f"pip install {package}") from None
    if name == "tsclean":
        command = ["Rscript", "-e", "cat(format(packageVersion('forecast')))"]
        return by_tsclean, f"forecast {_version(command, 'install R and its package forecast')}"
    if name == "mewls":
        import mewls

        return by_mewls, f"mewls {mewls.__version__}"
    return FILTERS[name], f"pandas {pd.__version__}"


def _version(command: list[str], remedy: str) -> str:
    if not shutil.which(command[0]) or (done := _run(command, "")).returncode:
        raise Absent(remedy)
    return done.stdout.strip()


def _converse(command: list[str], lines: list[str]) -> list[str]:
    if (done := _run(command, "\n".join(lines) + "\n")).returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stderr[-2000:]}")
    return done.stdout.splitlines()


def _run(command: list[str], text: str) -> Any:
    return subprocess.run(command, input=text, capture_output=True, text=True, check=False)
