"""Groups of a Dask DataFrame, against a loop of fits in memory."""

import os

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import mewls
import mewls.dask
from mewls._dask import groups


@pytest.mark.parametrize("where", ["local", "cluster"])
def test_each_group_is_fitted_as_in_memory(readings, partitioned, where, request):
    if where == "cluster":
        request.getfixturevalue("cluster")
    frame = readings(2000).assign(site=np.random.default_rng(0).choice(["a", "b", "c", "bad", None], 2000))
    frame.loc[frame.site == "bad", "t"] = 1.0
    frame.index, seen = frame.index[::-1] // 2, []
    with pytest.warns(mewls.MewlsWarning, match="1 of 5 series could not be fitted, such as 'bad'"):
        fits = mewls.dask.fit_many("t", "y", data=partitioned(frame), by="site", progress=seen.append)
    assert list(fits) == ["a", "b", "bad", "c", None]
    assert "same t" in str(fits["bad"])
    assert seen == sorted(seen) and seen[0] < seen[-1] == 1

    lazy = fits.to_frame()
    rows = lazy.compute()
    assert lazy.npartitions == 8 and rows.dtypes.equals(lazy.dtypes)
    pd.testing.assert_frame_equal(rows[["t", "y"]], frame[["t", "y"]])
    assert rows[rows.site == "bad"].iloc[:, 4:].isna().all(axis=None)
    for key in "a", "b", "c", None:
        own = rows[rows.site.isna() if key is None else rows.site == key]
        expected = mewls.fit(own.t, own.y)
        np.testing.assert_allclose(own.fitted, expected.fitted, atol=1e-12)
        assert own["rank"].tolist() == expected.rank.tolist()
        assert (fits[key].n_rows, fits[key](5.0)) == (len(own), expected(5.0))
    pd.testing.assert_frame_equal(fits[None].to_frame().compute(), own)


def test_several_keys_and_components_in_many_partitions(readings, one_thread):
    frame = readings(2400).assign(a=np.arange(2400) % 2, b=pd.Categorical(["x", "y", "z"] * 800))
    frame["z"] = frame.y[::-1].to_numpy() - np.sin(frame.t[::-1].to_numpy())
    data = dd.from_pandas(frame, npartitions=34)
    fits = mewls.dask.fit_many("t", ["y", "z"], data=data, by=["a", "b"], per_component=True)
    assert list(fits) == [(a, b) for a in (0, 1) for b in "xyz"]
    own = fits.to_frame().compute().query("a == 1 and b == 'y'")
    expected = mewls.fit(own.t, own[["y", "z"]], per_component=True)
    assert own[["rank_y", "rank_z"]].to_numpy().tolist() == expected.rank.tolist()


def test_a_key_stored_in_different_types_is_one_group(readings, one_thread):
    frame = readings(900).assign(site=np.arange(900) % 3)
    parts = [frame[:400], frame[400:].astype({"site": float})]
    data = dd.from_map(pd.DataFrame.copy, parts, meta=frame[:0], enforce_metadata=False)
    fits = mewls.dask.fit_many("t", "y", data=data, by="site")
    assert [fit.n_rows for fit in fits.values()] == [300] * 3


def test_a_bad_option_or_column_is_one_error(readings, partitioned):
    data = partitioned(readings(100))
    with pytest.raises(mewls.InputError, match="reduction must be"):
        mewls.dask.fit_many("t", "y", data=data, by="is_wild", reduction=0)
    with pytest.raises(mewls.InputError, match="by='site', but data has no such column"):
        mewls.dask.fit_many("t", "y", data=data, by="site")
    with pytest.raises(TypeError, match="no option 'degre'"):
        mewls.dask.fit_many("t", "y", data=data, by="is_wild", degre=2)


def test_a_group_that_kills_its_workers_costs_the_others_nothing(cluster, readings, partitioned, monkeypatch):
    def deadly_for_site_7(roles, meta, options, tagged):
        if (roles.untagged(tagged)["site"] == 7).any():
            os._exit(1)
        return fit_all(roles, meta, options, tagged)

    def allow_failures(count):
        cluster.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", count))

    frame = readings(2400).assign(site=np.arange(2400) % 24)
    options = {
        "data": partitioned(frame, (0, 0, 0.2, 0.5, 0.7, 1)),
        "by": "site",
        "n_coef": 8,
        "smoothing": 0,
        "reduction": 5,
    }
    expected, fit_all = mewls.dask.fit_many("t", "y", **options).to_frame().compute(), groups._fit_all
    monkeypatch.setattr(groups, "_fit_all", deadly_for_site_7)
    monkeypatch.setattr(groups, "TASKS_PER_SLOT", 1)
    allow_failures(0)  # quicker, and Dask then gives up on bystanders too
    try:
        with pytest.warns(
            mewls.MewlsWarning, match="1 of 24 series could not be fitted, such as 7: its worker"
        ):
            fits = mewls.dask.fit_many("t", "y", **options)
    finally:
        allow_failures(3)
    rows = fits.to_frame().compute()
    assert list(fits) == list(range(24)) and isinstance(fits[7], RuntimeError)
    assert len(rows) == 2400 and rows[rows.site == 7].iloc[:, 4:].isna().all(axis=None)
    pd.testing.assert_frame_equal(rows[rows.site != 7], expected[expected.site != 7])
