"""One series on Dask's local scheduler, against the fit in memory."""

import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import mewls
import mewls.dask
from mewls._dask import api, graphs, source
from mewls._dask.survey import survey
from mewls._dask.table import Table

PUBLISHED = {"n_coef": 14, "smoothing": 0, "reduction": 40}
pytestmark = pytest.mark.usefixtures("small_blocks", "one_thread")


def assert_same_rows(frame, expected):
    columns = expected.to_frame()
    for name in columns.columns[list(columns).index(columns.filter(regex="^fitted").columns[0]) :]:
        if name.startswith("status"):
            assert frame[name].tolist() == columns[name].tolist()
        else:
            np.testing.assert_allclose(
                frame[name].astype(float), columns[name].astype(float), atol=1e-8, err_msg=name
            )


@pytest.mark.parametrize(
    "options",
    [
        PUBLISHED,
        {},
        {"n_coef": 14, "smoothing": 0, "n_outliers": 5},
        {"n_outliers": 30},
        {"periodic": 2 * np.pi},
        {"knots": [2, 4, 6, 8], "degree": 5, "smoothing": 0, "mse": 0.02},
    ],
    ids=str,
)
def test_equals_the_fit_in_memory(readings, partitioned, options):
    frame = readings(6000)
    fit = mewls.dask.fit("t", "y", data=partitioned(frame), **options)
    expected = mewls.fit(frame.t, frame.y, **options)
    assert_same_rows(fit.to_frame().compute(), expected)
    assert (fit.n_rows, fit.n_outliers) == (6000, expected.outliers.sum())
    np.testing.assert_allclose(fit.band([1.0, 9.0]), expected.band([1.0, 9.0]), atol=1e-8)
    assert len(fit.path) == len(expected.path)


@pytest.mark.parametrize("per_component", [False, True])
def test_components_weights_gaps_and_zoned_times(readings, partitioned, per_component):
    frame, rng = readings(3000), np.random.default_rng(1)
    frame["z"] = (frame.t + rng.standard_t(2, 3000) / 10).astype("Float64").mask(rng.random(3000) < 0.1)
    frame["w"] = rng.integers(0, 4, 3000)
    frame.loc[:299, "y"] = np.nan  # a whole partition
    frame["t"] = pd.Timestamp("2024-03-30", tz="Europe/Rome") + pd.to_timedelta(frame.t.round(2), "D")
    options = PUBLISHED | {"reduction": 30, "per_component": per_component}
    fit = mewls.dask.fit("t", ["y", "z"], data=partitioned(frame), weights="w", **options)
    expected = mewls.fit(frame.t, frame[["y", "z"]], weights=frame.w, **options)
    assert expected.outliers.any()
    assert_same_rows(fit.to_frame().compute(), expected)
    np.testing.assert_allclose(fit(frame.t[:5]), expected.fitted[:5], atol=1e-8)


def test_arrays_chunked_differently_and_masked(readings):
    frame = readings(3000)
    y = np.ma.masked_array(np.c_[frame.y, frame.y**2], np.arange(6000).reshape(-1, 2) % 97 == 0)
    t = da.from_array(frame.t.to_numpy(), chunks=((0, 1000, 0, 2000),))
    rows = mewls.dask.fit(t, da.from_array(y, chunks=(700, 1)), **PUBLISHED).to_frame().compute()
    assert_same_rows(rows, mewls.fit(frame.t, y, **PUBLISHED))
    assert rows.index.tolist() == list(range(3000))
    assert list(rows)[:3] == ["t", "y0", "y1"]


def test_columns_and_arrays_of_unknown_length(readings, partitioned):
    frame = readings(3000)
    data, expected = partitioned(frame), mewls.fit(frame.t, frame.y)
    for t, y in (data.t, data.y), (data.t.values, data.y.values), (data.t, data[["y"]]):
        assert_same_rows(mewls.dask.fit(t, y).to_frame().compute(), expected)


def test_results_are_lazy_and_keep_the_input(readings, tmp_path):
    frame = readings(4000).assign(Fitted="mine", rank=7, mewls_rank=8, note="text")
    dd.from_pandas(frame, npartitions=8).to_parquet(tmp_path)
    data = dd.read_parquet(tmp_path, calculate_divisions=True)
    fit = mewls.dask.fit("t", "y", data=data)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("to_frame computed something")):
        lazy = fit.to_frame()
    rows = lazy.compute()
    assert lazy.divisions == data.divisions
    assert lazy.map_partitions(len).compute().tolist() == [500] * 8
    pd.testing.assert_frame_equal(rows[list(frame)], data.compute())
    assert list(rows)[7:] == [
        "mewls_fitted",
        "residual",
        "weight",
        "outlier",
        "mewls_mewls_rank",
        "cleaned",
        "score",
        "status",
    ]
    assert rows.dtypes.equals(lazy.dtypes)
    assert rows.weight.sum() == pytest.approx(1)


def test_ranks_follow_rows_that_come_in_another_order_each_time(readings, partitioned):
    frame = readings(4000)
    seeds = iter(range(10**6))
    data = partitioned(frame).map_partitions(lambda part: part.sample(frac=1, random_state=next(seeds)))
    rows = mewls.dask.fit("t", "y", data=data).to_frame().compute().sort_index()
    assert_same_rows(rows, mewls.fit(frame.t, frame.y))


def test_identical_outliers_get_distinct_ranks(readings, partitioned):
    frame = pd.concat([readings(1500)] * 3, ignore_index=True)
    fit = mewls.dask.fit("t", "y", data=partitioned(frame))
    assert fit.n_outliers > 200
    ranks = fit.to_frame().query("outlier")["rank"].compute()
    assert sorted(ranks) == list(range(1, fit.n_outliers + 1))


def test_progress_moves_within_rounds_and_while_ranking(readings, monkeypatch):
    seen, rounds, reduce = [], [], source.Blocks.reduce

    def counted(*given):
        before, value = seen[-1], reduce(*given)
        rounds.append(seen[-1] > before)
        return value

    monkeypatch.setattr(source.Blocks, "reduce", counted)
    monkeypatch.setattr(graphs, "FAN_IN", 2)
    mewls.dask.fit("t", "y", data=dd.from_pandas(readings(600), 3), progress=seen.append, **PUBLISHED)
    assert rounds and all(rounds) and seen == sorted(seen) and seen[-1] == 1
    assert len({done for done in seen if done > api.SOLVED}) > 6


@pytest.mark.parametrize(
    "options", [{}, {"reject": [(10, 20)], "keep": [70], "valid": (None, 50), "stuck": 30, "max_gap": 4}]
)
def test_statuses_and_gaps_are_those_of_the_fit_in_memory(partitioned, options):
    t = np.arange(800.0)
    y = np.sin(t / 50) + np.random.default_rng(0).normal(0, 0.05, 800) + 2 * (t % 100 == 70)
    y[290:330], y[780:] = y[290], 999
    frame = pd.DataFrame({"t": t, "y": y}).sample(frac=1, random_state=0, ignore_index=True)
    rows = mewls.dask.fit("t", "y", data=partitioned(frame), **options).to_frame().compute()
    assert {"good", "stuck", "invalid", "outlier"} <= set(rows.status)
    assert_same_rows(rows, mewls.fit(rows.t, rows.y, **options))
    grouped = mewls.dask.fit_many("t", "y", data=partitioned(frame.assign(site=1)), by="site", **options)
    assert_same_rows(grouped.to_frame().compute(), mewls.fit(rows.t, rows.y, **options))
    with pytest.raises(mewls.InputError, match="reject= cannot be a mask on Dask"):
        mewls.dask.fit("t", "y", data=partitioned(frame), reject=t > 5)


def test_no_outliers_and_one_partition():
    t = da.arange(100, chunks=100)
    fit = mewls.dask.fit(t, 3 * t + 1)
    assert fit.n_outliers == 0
    np.testing.assert_allclose(fit.to_frame().fitted.compute(), 3 * np.arange(100) + 1, atol=1e-6)


def test_reads_once_what_fits_and_again_what_does_not(readings, partitioned, monkeypatch):
    frame, reads, fits = readings(4000), [], []
    data = partitioned(frame).map_partitions(lambda part: reads.append(len(part)) or part, meta=frame[:0])
    passes = []
    for spare in 10**9, 30_000, 0:
        monkeypatch.setattr(source, "room", lambda spare=spare: spare)
        reads.clear()
        fits.append(mewls.dask.fit("t", "y", data=data).spline.c)
        passes.append(sum(reads) / 4000)
    assert passes[0] == 3  # to check, to sort and to rank
    assert passes[0] < passes[1] < passes[2]
    assert np.array_equal(fits[0], fits[1]) and np.array_equal(fits[0], fits[2])


@pytest.mark.parametrize("is_sorted", [False, True])
def test_samples_are_even_fixed_and_reach_the_ends(partitioned, monkeypatch, is_sorted):
    monkeypatch.setattr(source, "POOL", 3000)
    t = np.arange(50_000.0) if is_sorted else np.random.default_rng(0).permutation(50_000) * 1.0
    table = Table.of("t", "y", None, partitioned(pd.DataFrame({"t": t, "y": -t})))
    first, second = (source.sources(table, survey(table, False), False, None)[0] for _ in range(2))
    for size in 500, 3000, 7001, 50_000:
        rows = first.sample(size)
        assert len(np.unique(rows.x)) == len(rows) == size
        assert np.array_equal(rows.y[0], -rows.x)
        assert rows.x[[0, -1]].tolist() == [0, 49_999]
        assert abs(rows.x / 50_000 - np.arange(size) / size).max() < 0.01
    assert np.array_equal(second.sample(7001).x, first.sample(7001).x)


def test_saved_and_pickled_fits_evaluate_alike(readings, partitioned, tmp_path):
    fit = mewls.dask.fit("t", "y", data=partitioned(readings(2000)))
    fit.save(tmp_path / "fit.json")
    for copy in mewls.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert np.array_equal(copy.band([0.5, 11.0]), fit.band([0.5, 11.0]))
    assert np.isnan(mewls.load(tmp_path / "fit.json").y).all()
    assert repr(fit).startswith(f"DaskFit(2,000 rows, {fit.n_outliers} outliers")


def test_data_that_change_are_refused(readings, partitioned):
    frame, cut = readings(2000), []
    data = partitioned(frame).map_partitions(
        lambda part: part[~part.is_wild] if cut else part, meta=frame[:0]
    )
    lazy = mewls.dask.fit("t", "y", data=data).to_frame()
    cut.append(True)
    with pytest.raises(mewls.InputError, match="changed"):
        lazy.compute()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: mewls.dask.fit("t", "nope", data=d), "no such column"),
        (lambda d: mewls.dask.fit("t", [], data=d), "at least one column"),
        (lambda d: mewls.dask.fit(d.t, "y", data=d), "name of a column"),
        (lambda d: mewls.dask.fit("t", "y"), "with data="),
        (lambda d: mewls.dask.fit("t", "y", data=d.compute()), "must be a Dask DataFrame"),
        (lambda d: mewls.dask.fit(np.arange(9), np.arange(9)), "use mewls.fit"),
        (lambda d: mewls.dask.fit(da.arange(9), da.arange(8)), "same length"),
        (lambda d: mewls.dask.fit(da.ones((9, 2)), da.arange(9)), "t must have shape"),
        (lambda d: mewls.dask.fit(d.t, d.y.repartition(npartitions=2)), "partitioned alike"),
        (lambda d: mewls.dask.fit(d.t, d.y.map_partitions(lambda y: y[::-1])), "indexes differ"),
        (lambda d: mewls.dask.fit("t", "y", data=d[d.t < 0]), "empty"),
        (lambda d: mewls.dask.fit(d.t, d.y * np.nan), "too few points"),
        (lambda d: mewls.dask.fit(d.t.where(d.t < 9), d.y), "none missing.*partition 1"),
        (lambda d: mewls.dask.fit(d.t, d.y, weights=-d.t), "not negative"),
        (lambda d: mewls.dask.fit(d.t, d.y.astype(str)), "y must hold real numbers"),
        (lambda d: mewls.dask.fit(d.t, d.y, degree=9), "degree must be"),
    ],
)
def test_bad_input_names_its_cause(readings, partitioned, call, message):
    with pytest.raises(mewls.InputError, match=message):
        call(partitioned(readings(500)))
