"""How the files in this folder were made, with the third release on the path. Never write them again."""

import gzip
import json
import pickle
from importlib.metadata import version
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd

import mewls.dask
from mewls._dask import api, cutting, stretches

HERE = Path(__file__).parent
NUMBERS = ["reduction", "mse", "entropy", "multiplier", "smoothing", "n_coef", "n_outliers", "seasons"]


def values_of(fit):
    t = np.arange(-5, 130, 9.5)
    path = [[stage.reduction, stage.entropy, *stage.spline(t)] for stage in (fit.path[0], fit.path[-1])]
    found = {"value": fit(t), "slope": fit(t, 1), "band": fit.band(t, prediction=True), "path": path}
    rows = fit.to_frame().compute()
    found |= rows[rows.outlier | (rows.t % 7 == 0)].to_dict("list")
    return found | {name: getattr(fit, name) for name in NUMBERS}


def main():
    assert (Path(mewls.__file__).parent / "_automatic").is_dir(), "another release"
    t, rng = np.arange(120), np.random.default_rng(0)
    y = rng.normal(0, 1, 120).cumsum() + rng.normal(0, 0.5, 120) + 30 * (t % 50 == 20)
    data = dd.from_pandas(pd.DataFrame({"t": t, "y": np.where(t == 7, np.nan, y)}), npartitions=2)
    fits = {"fetched": mewls.dask.fit("t", "y", data=data, bounds=(-50, 50), through=[(0, 0)])}
    api.MOST_FETCHED, cutting.STRETCH, cutting.OVERLAP, stretches.GATHERED = 50, 60, 16, 0
    fits["stretches"] = mewls.dask.fit("t", "y", data=data, bounds=(-50, 50))
    assert len(fits["stretches"]._model.layout) == 2, "the series must go in stretches"
    (HERE / "fits.pickle.gz").write_bytes(gzip.compress(pickle.dumps(fits), mtime=0))
    values = {name: values_of(fit) for name, fit in fits.items()}
    values["versions"] = {name: version(name) for name in ("pandas", "dask")}
    (HERE / "values.json").write_text(json.dumps(values, default=lambda array: array.tolist()) + "\n")


if __name__ == "__main__":
    main()
