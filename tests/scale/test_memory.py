"""What keeps a worker's memory from growing with the length of a series."""

import platform
import threading
import time

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import get_worker

import mewls.dask
from mewls._dask import allocator, graphs, seams, stretch


@pytest.mark.usefixtures("short_stretches", "one_thread")
def test_no_results_are_made_before_their_partition_is_read(walk):
    frame, reads = walk(3600), []
    parts = [frame.iloc[np.r_[:300, 3300:3600]], frame[300:2000], frame[:0], frame[2000:3300]]
    data = dd.from_map(lambda k: reads.append(k) or parts[k], range(4), meta=frame[:0])
    fit = mewls.dask.fit("t", "y", data=data)
    graph = dict(fit.to_frame().dask)
    verdicts = [key for key in graph if "mewls-verdict" in str(key)]
    assert len(verdicts) >= len(fit._model.layout) > 2
    for key in verdicts:
        reads.clear()
        dask.get(graphs.cull(graph, [key])[0], key)
        assert len(reads) == 1
    rows = fit._decomposed().compute()  # the first partition spans a stretch in which it has no row
    assert rows.index.equals(pd.concat(parts).index) and np.array_equal(rows.fitted, fit(rows.t))


@pytest.mark.usefixtures("short_stretches", "one_thread")
def test_curves_are_blended_as_they_come(walk, monkeypatch):
    steps, solve, blended = [], stretch.solve, seams.blended
    monkeypatch.setattr(stretch, "solve", lambda *given: steps.append(1) or solve(*given))
    monkeypatch.setattr(seams, "blended", lambda *given: steps.append(-1) or blended(*given))
    monkeypatch.setattr("mewls._dask.cutting.STRETCH", 250)
    mewls.dask.fit("t", "y", data=dd.from_pandas(walk(3600), 2), season=None)
    assert len(steps) > 24 and np.cumsum(steps).max() <= 5


def test_the_profiler_does_not_record_the_calls_of_a_task(cluster):
    def is_watched():
        watched = get_worker().active_threads
        return threading.get_ident() in watched, graphs._on_one_thread(threading.get_ident) in watched

    assert cluster.submit(is_watched).result() == (True, False)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="concerns glibc's malloc")
def test_the_holes_that_a_fit_leaves_in_the_heap_are_returned_after_later_tasks(cluster):
    def growth():
        def megabytes():
            return [np.ones(125_000) for _ in range(100)]

        kept = graphs._on_one_thread(allocator.reusing_memory()(lambda: megabytes()[::10]))
        before = psutil.Process().memory_info().rss
        graphs._on_one_thread(lambda: len(megabytes()))
        time.sleep(allocator._PAUSE)
        graphs._on_one_thread(len, kept)
        return psutil.Process().memory_info().rss - before

    assert cluster.submit(growth).result() < 30e6
