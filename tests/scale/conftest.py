import logging
import multiprocessing.forkserver
import os
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from distributed.utils import get_mp_context

from mewls._cli.clusters import PATIENT_RESTARTS
from mewls._dask import api, cutting, graphs, source, stretches, verdicts

# A worker may be sent to a peer that has just died, and then keeps calling it for this long: by default 30 s.
BRIEF_CALLS = {"distributed.comm.timeouts.connect": "3s"}
# The cluster lives through the whole run, and its self-monitoring would burn time in every process.
QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "2s",
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
}


@pytest.fixture(scope="session")
def forking():
    """Dask's settings for workers that start in a moment, where a new interpreter takes seconds."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return {}
    settings = {"distributed.worker.multiprocessing-method": "forkserver"}
    with dask.config.set(settings), pytest.MonkeyPatch.context() as patch:
        get_mp_context().set_forkserver_preload(["warm_worker"])
        patch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        multiprocessing.forkserver.ensure_running()
    return settings


@pytest.fixture(scope="session")
def _two_workers(forking):
    with (
        dask.config.set(PATIENT_RESTARTS | BRIEF_CALLS | QUIET | forking),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            memory_limit="2GiB",
            silence_logs=logging.CRITICAL,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def cluster(_two_workers):
    """A client of two worker processes, in force for this test only."""
    _two_workers.wait_for_workers(2, timeout=120)
    with _two_workers.as_current():
        assert graphs._client() is _two_workers
        yield _two_workers


@pytest.fixture
def one_thread():
    """Dask's local scheduler with no threads, which only contend over such small tasks."""
    with dask.config.set(scheduler="sync"):
        yield


@pytest.fixture
def small_blocks(monkeypatch):
    """Make thousands of rows take the route of billions: many blocks, and outliers in many buckets."""
    monkeypatch.setattr(source, "BLOCK_BYTES", 1000)
    monkeypatch.setattr(verdicts, "BUCKET", 200)


@pytest.fixture
def short_stretches(monkeypatch):
    """Make thousands of rough rows go in stretches, whose curve stays where it was made."""
    monkeypatch.setattr(api, "MOST_FETCHED", 1000)
    monkeypatch.setattr(cutting, "STRETCH", 1200)
    monkeypatch.setattr(cutting, "OVERLAP", 100)
    monkeypatch.setattr(stretches, "GATHERED", 0)


@pytest.fixture(scope="session")
def walk():
    """A unit random walk in unit noise, with a spike of 30 on every 50th row."""

    def make(rows, seed=0):
        rng, t = np.random.default_rng(seed), np.arange(float(rows))
        truth = rng.normal(size=rows).cumsum()
        return pd.DataFrame({"t": t, "y": truth + rng.normal(size=rows) + 30 * (t % 50 == 0), "truth": truth})

    return make


@pytest.fixture
def readings():
    """A sine in random order, with noise of 0.1 and one row in twenty thrown far off."""

    def make(rows, seed=0):
        rng = np.random.default_rng(seed)
        t, is_wild = rng.uniform(0, 10, rows), rng.random(rows) < 0.05
        errors = rng.normal(0, 0.1, rows) + is_wild * rng.choice([-1, 1], rows) * rng.uniform(1, 5, rows)
        return pd.DataFrame({"t": t, "y": np.sin(t) + errors, "is_wild": is_wild})

    return make


@pytest.fixture
def partitioned():
    """A frame cut into uneven partitions, of which the first, a middle one and the last are empty."""

    def cut(frame, shares=(0, 0, 0.1, 0.35, 0.35, 0.6, 0.9, 1, 1)):
        edges = (np.array(shares) * len(frame)).astype(int)
        parts = [frame.iloc[edges[k] : edges[k + 1]] for k in range(len(edges) - 1)]
        return dd.from_map(pd.DataFrame.copy, parts, meta=frame.iloc[:0])

    return cut
