"""Fit Parquet data over twice the size of the workers' memory; report error, time, traffic and peak memory.

The automatic mode gets a random walk, and the published mode a smooth curve of three components.
The peer is one pass in which Dask reads the same files and averages each column.
"""

import argparse
import logging
import multiprocessing
import pickle
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar
from unittest.mock import patch

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import mewls.dask
from mewls._dask.graphs import Parts

FILE_ROWS = 250_000
SPIKE, SPIKE_EVERY = 30, 50
# The libraries fill half of so small a worker. At Dask's usual shares of the limit it would spill too late,
# and then pause for good. The nanny still ends a worker at 95%.
SMALL_WORKERS = {
    f"distributed.worker.memory.{name}": share
    for name, share in (("target", 0.1), ("spill", 0.85), ("pause", False))
}


class Walk:
    """A unit random walk in noise of about 1, with prior weights and spikes, in files that follow in t."""

    y, rows, row_bytes = "y", FILE_ROWS, 24
    weights: str | None = "w"
    options: ClassVar[dict[str, Any]] = {}

    def truth(self, number: int) -> np.ndarray:
        """The walk's ends in every file are drawn first, so each file can be made on its own."""
        ends = np.append(0, np.random.default_rng(0).normal(0, self.rows**0.5, number + 1).cumsum())
        steps = np.random.default_rng([1, number]).normal(size=self.rows)
        return ends[-2] + np.cumsum(steps - steps.mean() + (ends[-1] - ends[-2]) / self.rows)

    def frame(self, number: int) -> pd.DataFrame:
        t = number * self.rows + np.arange(float(self.rows))
        rng = np.random.default_rng([2, number])
        w = rng.uniform(0.5, 1.5, self.rows)
        y = self.truth(number) + rng.normal(size=self.rows) / np.sqrt(w) + SPIKE * (t % SPIKE_EVERY == 0)
        return pd.DataFrame({"t": t, "y": y, "w": w})

    def accuracy(self, fit: mewls.dask.DaskFit) -> str:
        squares, missed, false = Parts.of(fit.to_frame()).map("check", self._sums).reduce(np.add)
        return (
            f"RMS error {(squares / fit.n_rows) ** 0.5:.4f} over all rows (at best about 0.67); "
            f"{missed:,.0f} spikes missed, {false:,.0f} other rows flagged"
        )

    def _sums(self, rows: pd.DataFrame) -> np.ndarray:
        errors = rows["fitted"] - self.truth(int(rows["t"].iloc[0]) // self.rows)
        is_spike, is_flagged = rows["t"] % SPIKE_EVERY == 0, rows["outlier"]
        return np.sum([errors**2, is_spike & ~is_flagged, is_flagged & ~is_spike], axis=1)


class Smooth:
    """Rows from all over the range of t, in no order, with noise of 0.1 and 1% outliers."""

    y, rows, row_bytes = ["x", "y", "z"], FILE_ROWS, 32
    weights: str | None = None
    options: ClassVar[dict[str, Any]] = {"n_coef": 40, "smoothing": 0, "reduction": 10}

    def truth(self, t: np.ndarray) -> np.ndarray:
        return np.column_stack([np.sin(t), np.cos(t), np.sin(t / 2)])

    def frame(self, number: int) -> pd.DataFrame:
        rng = np.random.default_rng(number)
        t = rng.uniform(0, 10, self.rows)
        y = self.truth(t) + rng.normal(0, 0.1, (self.rows, 3))
        y[: self.rows // 100] += rng.normal(0, 5, (self.rows // 100, 3))
        return pd.DataFrame(y, columns=self.y).assign(t=t)

    def accuracy(self, fit: mewls.dask.DaskFit) -> str:
        grid = np.linspace(0, 10, 1001)
        return f"RMS error {np.std(fit(grid) - self.truth(grid)):.1e}"


MODES: dict[str, Walk | Smooth] = {"automatic": Walk(), "published": Smooth()}


def write_file(case: Walk | Smooth, folder: Path, number: int) -> int:
    """Returns the size, which with no compression is that of the rows in memory."""
    path = folder / f"{number}.parquet"
    case.frame(number).to_parquet(path, use_dictionary=False, compression=None)
    return path.stat().st_size


def compile_for(case: Walk | Smooth) -> None:
    rows = case.frame(0)[:50_000]
    mewls.fit(rows["t"], rows[case.y], weights=rows.get(case.weights), **case.options)


def peak_bytes() -> int:
    """This process's highest resident memory. Linux only."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def traffic(dask_worker: Any) -> tuple[float, ...]:
    """The bytes that a worker has sent to others and has spilled to disk, its tasks, and its CPU time."""
    spilled = dask_worker.data.cumulative_metrics.get(("disk-write", "bytes"), 0)
    sent, tasks = dask_worker.transfer_outgoing_bytes_total, dask_worker.state.executed_count
    return sent, spilled, tasks, time.process_time()


def measure(client: Client, data: Any, case: Walk | Smooth, peer: float) -> None:
    fetched, compute, reports = [], Parts.compute, []

    def note_time(_: float) -> None:
        reports.append(time.perf_counter())

    def counting(parts: Parts) -> list[Any]:
        values = compute(parts)
        fetched.append(len(pickle.dumps(values)))
        return values

    before, start, own = client.run(traffic), time.perf_counter(), time.process_time()
    with patch.object(Parts, "compute", counting):
        fit = mewls.dask.fit("t", case.y, data=data, weights=case.weights, progress=note_time, **case.options)
    seconds, own, after = time.perf_counter() - start, time.process_time() - own, client.run(traffic)
    if set(after) != set(before):
        sys.exit("a worker was restarted, so the memory limit did not hold")
    moved, spilled, tasks, cpu = np.sum(list(after.values()), axis=0) - np.sum(list(before.values()), axis=0)
    print(f"  {fit.n_coef:,} coefficients, {fit.n_outliers:,} outliers", *fit.notes, sep="\n  ")
    print(
        f"  {seconds:.0f} s, {seconds / peer:.1f} times the peer; {len(fetched)} rounds, {tasks:,.0f} tasks"
    )
    print(f"  CPU time: the workers {cpu:.0f} s, the client with the scheduler {own:.0f} s")
    print(f"  longest wait for a report of progress {np.diff([start, *reports]).max():.0f} s")
    print(
        f"  to the client {sum(fetched) / 1e6:.1f} MB (median round {np.median(fetched) / 1e3:.1f} kB), "
        f"between workers {moved / 1e6:.0f} MB, spilled {spilled / 1e6:.0f} MB",
        flush=True,
    )
    print(f"  peak memory of a worker so far {max(client.run(peak_bytes).values()) / 1e6:.0f} MB", flush=True)
    start, accuracy = time.perf_counter(), case.accuracy(fit)
    if set(last := client.run(traffic)) != set(before):
        sys.exit("a worker was restarted, so the memory limit did not hold")
    cpu = sum(last[worker][-1] - after[worker][-1] for worker in last)
    spilled = sum(last[worker][1] - after[worker][1] for worker in last)
    print(
        f"  {accuracy}\n  checked in {time.perf_counter() - start:.0f} s, {cpu:.0f} s of the workers' CPU",
        end="",
    )
    print(f", spilled {spilled / 1e6:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory", type=int, default=1000, help="each worker's limit in MB (%(default)s)")
    parser.add_argument("--workers", type=int, default=1, help="(%(default)s)")
    parser.add_argument("--files", type=int, help="by default enough for twice the total limit")
    parser.add_argument("--mode", choices=MODES, default="automatic", help="(%(default)s)")
    args = parser.parse_args()
    case, limit = MODES[args.mode], args.memory * 10**6
    files = args.files or 2 * args.workers * limit // (case.rows * case.row_bytes) + 1

    # The compiler's memory should count neither as the workers' nor as the client's.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(compile_for, case).result()
    dask.config.set(SMALL_WORKERS if args.mode == "automatic" else {})
    cluster = LocalCluster(
        n_workers=args.workers,
        threads_per_worker=1,
        memory_limit=limit,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.ERROR,
    )
    with TemporaryDirectory() as folder, cluster, Client(cluster) as client:
        size = sum(client.gather(client.map(partial(write_file, case, Path(folder)), range(files))))
        print(
            f"{files * case.rows:,} rows in {files} files, {size / 1e9:.2f} GB: "
            f"{size / args.workers / limit:.2f} times the limit of {args.workers} workers of {args.memory} MB"
        )
        data, start = dd.read_parquet(folder), time.perf_counter()
        data.mean().compute()
        peer = time.perf_counter() - start
        print(f"peer, Dask's mean of each column: {peer:.1f} s", flush=True)
        print(f"{args.mode} mode:")
        measure(client, data, case, peer)
        peak = max(client.run(peak_bytes).values())
        print(f"peak memory: a worker {peak / 1e6:.0f} MB, {peak / limit:.2f} of its limit; ", end="")
        print(f"the client with the scheduler {peak_bytes() / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
