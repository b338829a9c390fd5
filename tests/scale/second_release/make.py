"""How the files in this folder were made, with the second release on the path. Never write them again."""

import json
import pickle
from importlib.metadata import version
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd

import mewls.dask

HERE = Path(__file__).parent
NUMBERS = ["reduction", "mse", "entropy", "multiplier", "smoothing", "n_coef", "n_outliers", "seasons"]


def values_of(fit):
    t = np.arange(-5, 130, 9.5)
    path = [[stage.reduction, stage.entropy, *stage.spline(t)] for stage in fit.path]
    found = {"value": fit(t), "slope": fit(t, 1), "band": fit.band(t, prediction=True), "path": path}
    return found | {name: getattr(fit, name) for name in NUMBERS} | fit.to_frame().compute().to_dict("list")


def main():
    assert hasattr(mewls.Fit, "trend") and (Path(mewls.__file__).parent / "_core").is_dir(), "another release"
    t, rng = np.arange(120), np.random.default_rng(0)
    y = (
        rng.normal(0, 1, 120).cumsum()
        + 4 * np.sin(np.pi * t / 6)
        + rng.normal(0, 0.5, 120)
        + 30 * (t % 50 == 20)
    )
    data = dd.from_pandas(pd.DataFrame({"t": t, "y": np.where(t == 7, np.nan, y), "site": 1}), npartitions=2)
    fits = {
        "single": mewls.dask.fit("t", "y", data=data, season=12),
        "group": mewls.dask.fit_many("t", "y", data=data, by="site", season=12)[1],
    }
    assert all(fit._model.parts.trend is not None for fit in fits.values()), "the series must wander"
    values = {name: values_of(fit) for name, fit in fits.items()}
    values["versions"] = {name: version(name) for name in ("pandas", "dask")}
    (HERE / "fits.pickle").write_bytes(pickle.dumps(fits))
    (HERE / "values.json").write_text(json.dumps(values, default=lambda array: array.tolist()) + "\n")


if __name__ == "__main__":
    main()
