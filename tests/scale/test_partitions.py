"""A frame keeps its partitions, and the user keeps their configuration of Dask."""

import copy

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import mewls
import mewls.dask

N_FILES = 12
SETTINGS = {"n_coef": 9, "smoothing": 0, "n_outliers": 1}


@pytest.fixture
def files(tmp_path):
    """The rows, and a frame of them in Parquet files so wide that Dask would merge them to read a column."""
    t = np.arange(600.0)
    rows = pd.DataFrame({"t": t, "y": np.sin(t / 90) + 0.01 * np.cos(t**2) + 3 * (t == 200)})
    rows["others"] = [f"{value:0200}" for value in np.random.default_rng(0).random(600)]
    dd.from_pandas(rows.assign(a=t, b=-t, c=t**2), npartitions=N_FILES).to_parquet(tmp_path)
    return rows, dd.read_parquet(tmp_path)


def test_columns_of_many_files_stay_side_by_side(files):
    rows, frame = files
    assert frame["t"].optimize().npartitions < N_FILES
    expected = mewls.fit(rows["t"], rows["y"], **SETTINGS)
    for fit in (
        mewls.dask.fit("t", "y", data=frame, **SETTINGS),
        mewls.dask.fit(frame["t"], frame["y"] + 0 * frame["a"] * frame["b"], **SETTINGS),
    ):
        assert fit.to_frame().npartitions == N_FILES
        np.testing.assert_allclose(fit.to_frame().compute()["fitted"], expected.fitted, atol=1e-6)


def test_a_fit_never_writes_to_the_configuration_that_threads_share(files, monkeypatch):
    before, written, assign = copy.deepcopy(dask.config.config), [], dask.config.set.__init__

    def record(self, *settings, **keywords):
        written.append((settings, keywords))
        assign(self, *settings, **keywords)

    monkeypatch.setattr(dask.config.set, "__init__", record)
    mewls.dask.fit("t", "y", data=files[1], **SETTINGS)
    assert written == []
    assert dask.config.config == before
