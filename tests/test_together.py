"""One pass through the main dependencies: the core of the short check of their lowest versions."""

import json

import numpy as np
import pandas as pd
import pytest

import mewls
from mewls._cli import main
from mewls.sklearn import MewlsRegressor

T = np.linspace(0, 6, 150)
Y = np.sin(T) + np.random.default_rng(0).normal(0, 0.05, 150) + 3 * (np.arange(150) == 50)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_library_and_the_regressor():
    fit = MewlsRegressor().fit(T[:, None], Y).fit_
    low, high = fit.band(3.0, prediction=True)
    assert np.flatnonzero(fit.outliers).tolist() == [50] and low < np.sin(3) < high
    assert not fit(T, nu=5).any()


@pytest.mark.parametrize("source", ["in.csv", "in.xlsx", "folder"])
def test_the_command_from_a_table_to_every_output(source, tmp_path, capsys):
    frame = pd.DataFrame({"t": T, "y": Y})
    frame.to_csv("in.csv", index=False)
    frame.to_excel("in.xlsx", index=False)
    (tmp_path / "folder").mkdir()
    frame[:70].astype({"y": "float32"}).to_parquet("folder/0.parquet")
    frame[70:].to_parquet("folder/1.parquet")
    views = "" if source == "in.xlsx" else "--plot fit.png --report fit.html"
    assert main(f"fit {source} -o out.parquet --save fit.json --json {views}".split()) == 0
    assert json.loads(capsys.readouterr().out)["n_outliers"] == 1
    np.testing.assert_allclose(pd.read_parquet("out.parquet")["fitted"], mewls.load("fit.json")(T))
    assert all((tmp_path / name).stat().st_size > 10_000 for name in views.split()[1::2])


def test_help(capsys):
    assert main(["fit", "--help"]) == 0
    assert "--n-coef N" in capsys.readouterr().out
