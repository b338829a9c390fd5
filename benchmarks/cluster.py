"""Fit Parquet data over twice the size of two workers' memory; report rounds, bytes moved and peak memory.

The peer is one pass in which Dask reads the same files and averages each column.
"""

import argparse
import logging
import pickle
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import mewls.dask
from mewls._dask.graphs import Parts

WORKERS, FILE_ROWS, COMPONENTS = 2, 250_000, ["x", "y", "z"]
MODES: dict[str, dict[str, Any]] = {
    "published": {"n_coef": 40, "smoothing": 0, "reduction": 10},
    "automatic": {},
}


def truth(t: np.ndarray) -> np.ndarray:
    return np.column_stack([np.sin(t), np.cos(t), np.sin(t / 2)])


def write_file(folder: Path, number: int) -> int:
    """Rows from all over the range of t, in no order, with noise of 0.1 and 1% outliers. Returns the size."""
    rng = np.random.default_rng(number)
    t = rng.uniform(0, 10, FILE_ROWS)
    y = truth(t) + rng.normal(0, 0.1, (FILE_ROWS, 3))
    y[: FILE_ROWS // 100] += rng.normal(0, 5, (FILE_ROWS // 100, 3))
    path = folder / f"{number}.parquet"
    pd.DataFrame(y, columns=COMPONENTS).assign(t=t).to_parquet(path, use_dictionary=False)
    return path.stat().st_size


def peak_bytes() -> int:
    """This process's highest resident memory. Linux only."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def traffic(dask_worker: Any) -> tuple[float, ...]:
    """The bytes that a worker has sent to others and has spilled to disk, its tasks, and its CPU time."""
    spilled = dask_worker.data.cumulative_metrics.get(("disk-write", "bytes"), 0)
    sent, tasks = dask_worker.transfer_outgoing_bytes_total, dask_worker.state.executed_count
    return sent, spilled, tasks, time.process_time()


def measure(client: Client, data: Any, options: dict[str, Any], peer: float) -> None:
    fetched, compute = [], Parts.compute

    def counting(parts: Parts) -> list[Any]:
        values = compute(parts)
        fetched.append(len(pickle.dumps(values)))
        return values

    before, start, own = client.run(traffic), time.perf_counter(), time.process_time()
    with patch.object(Parts, "compute", counting):
        fit = mewls.dask.fit("t", COMPONENTS, data=data, **options)
    seconds, after = time.perf_counter() - start, client.run(traffic)
    if set(after) != set(before):
        sys.exit("a worker was restarted, so the memory limit did not hold")
    moved, spilled, tasks, cpu = np.sum(list(after.values()), axis=0) - np.sum(list(before.values()), axis=0)
    grid = np.linspace(0, 10, 1001)
    error = np.std(fit(grid) - truth(grid))
    print(f"  {fit.n_coef} coefficients, {fit.n_outliers:,} outliers, RMS error {error:.1e}")
    print(
        f"  {seconds:.0f} s, {seconds / peer:.1f} times the peer; {len(fetched)} rounds, {tasks:,.0f} tasks"
    )
    own = time.process_time() - own
    print(f"  CPU time: the workers {cpu:.0f} s, the client with the scheduler {own:.0f} s")
    print(
        f"  to the client {sum(fetched) / 1e6:.1f} MB (median round {np.median(fetched) / 1e3:.1f} kB), "
        f"between workers {moved / 1e6:.0f} MB, spilled {spilled / 1e6:.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory", type=int, default=700, help="each worker's limit in MB (%(default)s)")
    parser.add_argument("--files", type=int, help="of 8 MB; by default enough for twice the total limit")
    parser.add_argument("--mode", choices=MODES, default="published", help="(%(default)s)")
    args = parser.parse_args()
    limit = args.memory * 10**6
    files = args.files or 2 * WORKERS * limit // (32 * FILE_ROWS) + 1

    t = np.linspace(0, 10, 100_000)
    y = truth(t) + np.random.default_rng(0).standard_t(2, (len(t), 3)) / 10
    mewls.fit(t, y, **MODES[args.mode])  # compile here, so that the compiler's memory is not the workers'
    cluster = LocalCluster(
        n_workers=WORKERS,
        threads_per_worker=1,
        memory_limit=limit,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.ERROR,
    )
    with TemporaryDirectory() as folder, cluster, Client(cluster) as client:
        size = sum(client.gather(client.map(write_file, [Path(folder)] * files, range(files))))
        print(
            f"{files * FILE_ROWS:,} rows in {files} files, {size / 1e9:.2f} GB: "
            f"{size / WORKERS / limit:.2f} times the limit of {WORKERS} workers of {args.memory} MB"
        )
        data, start = dd.read_parquet(folder), time.perf_counter()
        data.mean().compute()
        peer = time.perf_counter() - start
        print(f"peer, Dask's mean of each column: {peer:.1f} s", flush=True)
        print(f"{args.mode} mode:")
        measure(client, data, MODES[args.mode], peer)
        peak = max(client.run(peak_bytes).values())
        print(f"peak memory: a worker {peak / 1e6:.0f} MB, {peak / limit:.2f} of its limit; ", end="")
        print(f"the client with the scheduler {peak_bytes() / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
