"""Statuses of a series that is too long to fetch."""

import numpy as np
import pandas as pd
import pytest

import mewls
import mewls.dask
from mewls._dask import api

SETTLED = ["invalid", "rejected", "kept", "stuck", "missing"]
pytestmark = pytest.mark.usefixtures("one_thread")


def assert_settled_alike(rows, fit):
    status = rows.filter(regex="^status").to_numpy(str).reshape(fit.status.shape)
    is_settled = np.isin(status, SETTLED) | np.isin(fit.status, SETTLED)
    np.testing.assert_array_equal(status[is_settled], fit.status[is_settled])
    outliers, ranks, weights = (
        rows.filter(regex=f"^{kind}").to_numpy() for kind in ("outlier", "rank", "weight")
    )
    np.testing.assert_array_equal(outliers.reshape(status.shape)[is_settled], fit.outliers[is_settled])
    assert sorted(ranks[outliers]) == list(range(1, outliers.sum() + 1))
    assert weights.sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("per_component", [False, True])
def test_stretches_settle_what_a_fit_in_memory_does(short_stretches, walk, partitioned, per_component):
    frame = walk(6000).assign(z=walk(6000, seed=1).y)
    frame.loc[2000:3900, "y"] = -9999  # longer than a stretch
    for start in range(60, 1900, 130):  # so that some lie across a seam
        frame.loc[start : start + 25, "y"] = frame.y[start]
    frame.loc[4500:4502, "z"], frame.loc[4600:4630, "z"], frame.loc[4700, "z"] = np.nan, np.nan, 700
    options = {
        "keep": [(5000, 5001)],
        "reject": [(5900, None)],
        "valid": (None, 500),
        "stuck": 20,
        "max_gap": 6,
    }
    options["per_component"] = per_component
    data = partitioned(frame.sample(frac=1, random_state=0, ignore_index=True))
    rows = mewls.dask.fit("t", ["y", "z"], data=data, **options).to_frame().compute().sort_values("t")
    fit = mewls.fit(frame.t, frame[["y", "z"]], **options)
    assert_settled_alike(rows, fit)
    assert set(SETTLED) <= set(fit.status.ravel())
    np.testing.assert_array_equal(rows[["cleaned_y", "cleaned_z"]].isna(), np.isnan(fit.cleaned))


@pytest.mark.parametrize("solver", [{"n_coef": 12}, {"n_coef": 12, "smoothing": 0, "reduction": 5}], ids=str)
def test_sums_leave_out_what_a_row_alone_settles(monkeypatch, partitioned, solver):
    monkeypatch.setattr(api, "MOST_FETCHED", 100)
    t = np.arange(2000.0)
    y = np.sin(t / 400) + np.random.default_rng(0).normal(0, 0.05, 2000) + 2 * (t % 90 == 3)
    y[100], y[700:900] = 40, 999
    data = partitioned(pd.DataFrame({"t": t, "y": y}))
    options = solver | {"valid": (None, 30 if "reduction" in solver else 2000), "reject": [(50, 60), -5]}
    with pytest.warns(mewls.MewlsWarning, match="Entry 2 of reject="):
        found, fit = mewls.dask.fit("t", "y", data=data, **options), mewls.fit(t, y, **options)
    assert len(found.notes) == 1 and (fit.status[700:900] == "invalid").all()
    assert_settled_alike(found.to_frame().compute(), fit)
    np.testing.assert_allclose(found(t), fit.fitted, atol=1e-3)
    with pytest.raises(mewls.InputError, match="max_gap= together with n_coef"):
        mewls.dask.fit("t", "y", data=data, max_gap=5, **solver)
