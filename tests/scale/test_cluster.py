"""One series on two worker processes, with more rows than any sample or block holds."""

import os
import pickle
import signal
import threading

import dask
import dask.dataframe as dd
import numpy as np
import pytest
from distributed import Client

import mewls
import mewls.dask
from mewls._dask import api, cutting, graphs, source

ROWS = 160_000
PUBLISHED = {"n_coef": 20, "smoothing": 0, "reduction": 40}
GRID = np.linspace(0, 10, 2001)


@pytest.fixture(autouse=True)
def _in_proportion(monkeypatch):
    """Shrink what a sample, a block and a stretch hold, so that these rows take the route of millions."""
    monkeypatch.setattr(source, "POOL", 64_000)
    monkeypatch.setattr(source, "BLOCK_BYTES", 1_000_000)
    monkeypatch.setattr(api, "MOST_FETCHED", 100_000)
    monkeypatch.setattr(cutting, "STRETCH", 40_000)


@pytest.fixture
def fetched(monkeypatch):
    """The bytes that each round brings to the client."""
    sizes, compute = [], graphs.Parts.compute

    def measured(parts):
        values = compute(parts)
        sizes.append(len(pickle.dumps(values)))
        return values

    monkeypatch.setattr(graphs.Parts, "compute", measured)
    return sizes


@pytest.fixture
def stored(tmp_path):
    """Write a frame as unsorted Parquet files, one of them empty, and open them."""

    def store(frame):
        edges = (np.array([0, 0.2, 0.2, 0.3, 0.6, 0.8, 1]) * len(frame)).astype(int)
        for k in range(6):
            frame[edges[k] : edges[k + 1]].to_parquet(
                tmp_path / f"{k}.parquet", index=False, compression=None
            )
        return dd.read_parquet(tmp_path)

    return store


def test_published_mode_fetches_little_and_equals_the_fit_in_memory(cluster, readings, stored, fetched):
    frame = readings(ROWS)
    fit = mewls.dask.fit("t", "y", data=stored(frame), **PUBLISHED)
    sample, *others = sorted(fetched, reverse=True)  # only sums and a bounded sample reach the client
    assert sample < 1.01 * 16 * source.POOL
    assert len(others) > 5 and max(others) < 10_000
    expected, rows = mewls.fit(frame.t, frame.y, **PUBLISHED), fit.to_frame().compute()
    np.testing.assert_allclose(fit.spline.c, expected.spline.c, rtol=0, atol=1e-8)
    np.testing.assert_allclose(rows.fitted, expected.fitted, rtol=0, atol=1e-8)
    np.testing.assert_allclose(rows.weight * ROWS, expected.weights * ROWS, rtol=0, atol=1e-8)
    assert fit.multiplier == pytest.approx(expected.multiplier, rel=1e-8)
    assert np.array_equal(rows.outlier, expected.outliers)
    ranks = rows["rank"].to_numpy()[expected.outliers]
    assert np.array_equal(np.sort(ranks), np.arange(1, fit.n_outliers + 1))
    # The early path is walked on a sample, and the two samples differ.
    assert np.corrcoef(ranks, expected.rank[expected.outliers])[0, 1] > 0.999


@pytest.mark.parametrize("height", [0, 2], ids=["smooth", "narrow peak"])
def test_automatic_mode_is_as_accurate_as_in_memory(cluster, readings, stored, height):
    def peak(t):
        return height * np.exp(-(((t - 4) / 0.0007) ** 2))

    frame = readings(ROWS)
    frame["y"] += peak(frame.t)
    fit = mewls.dask.fit("t", "y", data=stored(frame))
    assert (fit._decomposed is not None) == bool(height)  # the peak takes stretches
    errors = [np.std(own(GRID) - np.sin(GRID) - peak(GRID)) for own in (fit, mewls.fit(frame.t, frame.y))]
    assert errors[0] < min(1.15 * errors[1], 4.4 / ROWS**0.5)
    assert fit.to_frame().query("outlier != is_wild").shape[0].compute() < 1e-4 * ROWS


@pytest.mark.parametrize("options", [PUBLISHED, {}], ids=["published", "automatic"])
def test_killing_a_worker_changes_nothing(cluster, readings, stored, options, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 1000)
    if not options:  # half of the blocks are read again in every round
        monkeypatch.setattr(source, "room", lambda: 8 * ROWS)
    data, killed = stored(readings(ROWS)), []
    expected = mewls.dask.fit("t", "y", data=data, **options)

    def kill_soon(name):
        """Kill, while the next round is under way, a worker that holds a value called `name`."""
        holder = next(at[0] for key, at in cluster.who_has().items() if name in str(key) and at)
        killed.append(cluster.run(os.getpid, workers=[holder])[holder])
        threading.Timer(0.01, os.kill, [killed[-1], signal.SIGKILL]).start()

    def progress(done):
        if done >= api.SORTED and not killed:
            kill_soon("mewls-block")

    fit = mewls.dask.fit("t", "y", data=data, progress=progress, **options)
    assert killed[0] not in cluster.run(os.getpid).values()
    assert np.array_equal(fit.spline.c, expected.spline.c)
    if options:  # and once more, when the workers hold only the ranks
        cluster.wait_for_workers(2, timeout=120)
        kill_soon("")
    assert fit.to_frame().compute().equals(expected.to_frame().compute())


def test_stretches_stay_on_the_workers_and_outlive_one(cluster, walk, stored, short_stretches, fetched):
    frame, killed = walk(6000).sample(frac=1, random_state=0), []

    def progress(done):
        if done > 0.5 and not killed:
            holder = next(at[0] for key, at in cluster.who_has().items() if "mewls-core" in str(key) and at)
            killed.append(cluster.run(os.getpid, workers=[holder])[holder])
            os.kill(killed[0], signal.SIGKILL)

    fit = mewls.dask.fit("t", "y", data=stored(frame), progress=progress)
    found, rows = fit(frame.t[:100]), fit.to_frame().compute()
    # Only the sample that sets the scale is larger, which for so few rows is all of them.
    assert killed and sorted(fetched)[-2] < 2 * len(frame) + 5000
    with dask.config.set(scheduler="sync"):
        expected = mewls.dask.fit("t", "y", data=dd.from_pandas(frame, 1, sort=False)).to_frame().compute()
    assert np.array_equal(rows, expected) and np.array_equal(found, rows.fitted[:100])


def test_a_curve_on_the_workers_can_be_used_in_a_task(cluster, walk, short_stretches, monkeypatch):
    data = dd.from_pandas(walk(2400), 2)
    fit = mewls.dask.fit("t", "y", data=data)
    expected = fit(np.arange(2400))
    with monkeypatch.context() as patch:
        patch.setattr(Client, "get", lambda *_, **__: pytest.fail("a graph here would wait for ever"))
        lazy = data.map_partitions(lambda part: part.assign(y=fit(part.t)), meta=data._meta)
    np.testing.assert_allclose(lazy.y.compute(), expected)


def test_a_curve_left_on_a_closed_client_says_so(cluster, walk, short_stretches):
    data = dd.from_pandas(walk(2400), 2)
    with Client(cluster.scheduler.address, set_as_default=False) as own, own.as_current():
        kept, left = (mewls.dask.fit("t", "y", data=data) for _ in range(2))
        expected = kept.spline(7.5)
    assert kept(7.5) == expected and "2,400 rows" in repr(left)
    with pytest.raises(RuntimeError, match="client is now closed"):
        left(7.5)
