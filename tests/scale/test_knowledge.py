"""`shape`, `bounds`, `through`, `side` and `wrap` on Dask."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import mewls
import mewls.dask
from mewls._cli import main
from mewls._dask import api

RESULTS = ["fitted", "residual", "weight", "outlier", "rank", "cleaned", "score", "status"]
pytestmark = pytest.mark.usefixtures("one_thread")


@pytest.fixture(scope="module")
def track():
    """A drift east across 180 degrees, in random order, with a spike to each side and a missing value."""
    rng = np.random.default_rng(0)
    t = rng.permutation(200) * 1.0
    y = 170 + t / 10 + rng.normal(0, 0.1, 200) + 5 * (t == 50) - 5 * (t == 150)
    y[t == 20] = np.nan
    return pd.DataFrame({"t": t, "y": y, "lon": (y + 180) % 360 - 180, "site": 1})


@pytest.mark.parametrize(
    ("y", "options"),
    [
        ("y", {"shape": "increasing", "bounds": (None, 189.8), "through": [(0, 170.1)]}),
        ("y", {"side": "above"}),
        ("y", {"wrap": 7}),
        ("lon", {}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:1 of 1 series may be fitted wrongly")
def test_a_series_and_a_group_are_fitted_as_in_memory(track, partitioned, y, options):
    expected, data = mewls.fit(track.t, track[y], **options), partitioned(track)
    for fit in (
        mewls.dask.fit("t", y, data=data, **options),
        mewls.dask.fit_many("t", y, data=data, by="site", **options)[1],
    ):
        rows = fit.to_frame().compute()[RESULTS[:-1]].to_numpy(float, na_value=np.nan)
        np.testing.assert_allclose(rows, expected.to_frame()[RESULTS[:-1]].to_numpy(float), atol=1e-8)
        np.testing.assert_allclose(fit.band([-9, 120, 300]), expected.band([-9, 120, 300]))
        assert repr(fit) == f"Dask{expected!r}"


def test_the_command_wraps_its_table_and_draws_it(track, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    track.rename(columns={"lon": "heading"}).to_parquet("all.parquet")
    dd.read_parquet("all.parquet").repartition(npartitions=2).to_parquet("in", write_index=False)
    flags = "--t t --y heading --wrap 360 --side above --trend"
    for line in "all.parquet -o memory.parquet", "in -o dask.parquet --report f.html":
        assert main(f"fit {line} {flags}".split()) == 0
    found, expected = (pd.read_parquet(f"{name}.parquet")[[*RESULTS, "trend"]] for name in ("dask", "memory"))
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ("y", {"shape": "convex"}, "shape=convex cannot be used on Dask for one series of over 100 rows"),
        ("y", {"through": [(0, 170)], "bounds": (0, 200)}, "^through= cannot"),
        ("y", {"wrap": 360}, "^wrap= cannot"),
        ("y", {"bounds": (0, 200), "n_coef": 9}, "^bounds= together with n_coef"),
        ("lon", {}, "'lon' looks like a longitude.*wrap=False"),
    ],
)
def test_what_a_long_series_cannot_do_is_refused(track, partitioned, monkeypatch, y, options, message):
    monkeypatch.setattr(api, "MOST_FETCHED", 100)
    with pytest.raises(mewls.InputError, match=message):
        mewls.dask.fit("t", y, data=partitioned(track), **options)


def test_bounds_and_a_side_hold_in_stretches(walk, short_stretches):
    frame = walk(3600)
    high, truth = float(frame.truth.quantile(0.9)), frame.truth.copy()
    frame["y"] += truth.clip(upper=high) - truth - 60 * (frame.t == 1000)
    fit = mewls.dask.fit("t", "y", data=dd.from_pandas(frame, 2), bounds=(None, high), side="above")
    rows, grid = fit.to_frame().compute(), np.arange(-50, 3650, 0.25)
    assert fit(grid).max() == pytest.approx(high) and fit.band(grid)[1].max() == high >= rows.fitted.max()
    assert "gathered" not in vars(fit._model) and "side=above" in repr(fit)
    assert fit.spline(grid[200:-204]).max() < high + 1e-6 and fit(grid).max() <= high
    assert rows.outlier[::50].sum() >= 70 and rows.residual[rows.outlier].min() > 0
