"""How the files in this folder were made, with the first release on the path. Never write them again."""

import json
import pickle
from importlib.metadata import version
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd

import mewls
import mewls.dask
from mewls.sklearn import MewlsRegressor

HERE = Path(__file__).parent
MEMBERS = ["y", "fitted", "residuals", "weights", "outliers", "rank", "cleaned", "noise"]
NUMBERS = ["reduction", "mse", "entropy", "multiplier", "smoothing", "converged", "degree", "n_coef"]


def curve_values(fit, t):
    """What a fit says of its curve, at the places `t`."""
    path = [[stage.reduction, stage.entropy, *stage.spline.c.ravel()] for stage in fit.path]
    found = {"value": fit(t), "slope": fit(t, 1), "band": fit.band(t, prediction=True), "path": path}
    return found | {name: getattr(fit, name) for name in NUMBERS}


def fit_values(fit):
    beyond = fit.t[::7] + (fit.t[9] - fit.t[0])
    return curve_values(fit, beyond) | {name: getattr(fit, name) for name in MEMBERS}


def main():
    assert not hasattr(mewls.Fit, "trend"), "this is not the first release"
    steps, rng = np.arange(40), np.random.default_rng(0)
    y = np.sin(steps / 6) + rng.normal(0, 0.03, 40) + 2 * (steps == 20) - (steps == 31)
    pair = np.column_stack([np.where(steps == 5, np.nan, y), 100 * y[::-1]])
    hours = pd.date_range("2024-10-26", periods=40, freq="h", tz="Europe/Rome", name="time")
    months = pd.period_range("2020-01", periods=40, freq="M")
    fits = {
        "automatic": mewls.fit(steps / 7, y),
        "published": mewls.fit(steps, y, degree=2, n_coef=7, smoothing=0, n_outliers=2),
        "dated": mewls.fit(hours, pd.Series(y, months, name="level")),
        "components": mewls.fit(steps, pair, weights=steps % 7),
        "per_component": mewls.fit(steps, pair, per_component=True),
        "periodic": mewls.fit(steps, y, periodic=12 * np.pi),
    }
    values = {name: fit_values(fit) for name, fit in fits.items()}
    for name, fit in fits.items():
        fit.save(HERE / f"{name}.json")

    stage, regressor = fits["published"].path[1], MewlsRegressor(degree=2).fit(steps[:, None], y)
    values["stage"] = {"reduction": stage.reduction, "entropy": stage.entropy, "value": stage.spline(steps)}
    values["regressor"] = {"value": regressor.predict(steps[:, None] + 0.5)}
    spread = mewls.dask.fit("t", "y", data=dd.from_pandas(pd.DataFrame({"t": steps, "y": y}), npartitions=2))
    spread.save(HERE / "dask.json")
    values["dask"] = curve_values(spread, steps[::7] + 9)
    values["dask frame"] = spread.to_frame().compute().to_dict("list")
    values["versions"] = {name: version(name) for name in ("pandas", "scipy", "scikit-learn", "dask")}

    for name, kept in (fits | {"stage": stage, "regressor": regressor, "dask": spread}).items():
        (HERE / f"{name}.pickle").write_bytes(pickle.dumps(kept))
    (HERE / "values.json").write_text(json.dumps(values, default=lambda array: array.tolist()) + "\n")


if __name__ == "__main__":
    main()
