"""What the first release saved and pickled opens with the same values. first_release/make.py wrote it."""

import json
import pickle
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from ecosystem.first_release.make import curve_values, fit_values
from packaging.version import Version

import mewls

FOLDER = Path(__file__).parent / "first_release"
WANTED = json.loads((FOLDER / "values.json").read_text())
FITS = ["automatic", "published", "dated", "components", "per_component", "periodic"]
STEPS = np.arange(40)


def unpickled(name, *packages):
    for package in ("scipy", *packages):
        if Version(version(package)) < Version(WANTED["versions"][package]):
            pytest.skip(f"the pickle holds objects of a later {package}")
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def opened(name, form):
    return mewls.load(FOLDER / f"{name}.json") if form == "json" else unpickled(name, "pandas")


def assert_values(found, name):
    assert list(found) == list(WANTED[name])
    for member, wanted in WANTED[name].items():
        np.testing.assert_allclose(np.array(found[member], float), wanted, 1e-11, 1e-13, err_msg=member)


@pytest.mark.parametrize("form", ["json", "pickle"])
@pytest.mark.parametrize("name", FITS)
def test_a_fit_keeps_its_values_and_gains_the_new_members(name, form, tmp_path):
    fit = opened(name, form)
    assert_values(fit_values(fit), name)
    np.testing.assert_array_equal(fit.trend, fit.fitted)
    assert fit.seasons == () and fit.seasonal.shape == fit.y.shape and not fit.seasonal.any()
    is_inlier = (fit.weights > 0) & ~fit.outliers
    np.testing.assert_array_equal(np.isfinite(fit.score), is_inlier | fit.outliers, strict=True)
    assert fit.score[fit.outliers].min() > fit.score[is_inlier].max()
    assert 0.4 < np.median(fit.score[is_inlier]) < 1.6
    assert not fit.score.flags.writeable

    fit.save(tmp_path / "again.json")
    for again in mewls.load(tmp_path / "again.json"), pickle.loads(pickle.dumps(fit)):
        assert_values(fit_values(again), name)
        np.testing.assert_array_equal(again.score, fit.score)


def test_the_score_is_that_which_a_fit_gives_today():
    old = opened("published", "json")
    new = mewls.fit(old.t, old.y, degree=2, n_coef=7, smoothing=0, n_outliers=2)
    np.testing.assert_allclose(old.score, new.score, rtol=1e-3)


def test_a_pickle_keeps_its_index_and_zone():
    frame = unpickled("dated", "pandas").to_frame()
    pd.testing.assert_index_equal(frame.index, pd.period_range("2020-01", periods=40, freq="M"))
    assert list(frame)[:2] == ["time", "level"] and str(frame["time"].dt.tz) == "Europe/Rome"


def test_a_stage():
    stage = unpickled("stage")
    assert_values(
        {"reduction": stage.reduction, "entropy": stage.entropy, "value": stage.spline(STEPS)}, "stage"
    )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_regressor_predicts_and_can_be_fitted_again():
    regressor = unpickled("regressor", "scikit-learn")
    assert_values({"value": regressor.predict(STEPS[:, None] + 0.5)}, "regressor")
    assert regressor.get_params()["season"] == "auto"
    assert regressor.fit(STEPS[:, None], regressor.fit_.y).fit_.degree == 2


def test_a_saved_dask_fit():
    fit = mewls.load(FOLDER / "dask.json")
    assert_values(curve_values(fit, STEPS[::7] + 9), "dask")
    assert np.isnan(fit.score).tolist() == [True, True]


def test_a_pickled_dask_fit_still_gives_its_rows():
    if version("dask") != WANTED["versions"]["dask"]:
        pytest.skip("Dask reads only the graphs of its own version")
    fit = unpickled("dask", "pandas")
    assert_values(curve_values(fit, STEPS[::7] + 9), "dask")
    assert_values(fit.to_frame().compute().to_dict("list"), "dask frame")
    assert fit.seasons == ()
