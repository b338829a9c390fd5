"""Where a command's Dask tasks run: on threads, on new worker processes, or on a running cluster."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker

import dask
import pyarrow as pa
from distributed import Client, KilledWorker, LocalCluster

from mewls._cli.console import say
from mewls._cli.signals import uninterrupted
from mewls._support.errors import InputError

# By default Dask drops for good a worker that is not back in 15 s, and with none left it waits for ever.
PATIENT_RESTARTS = {"distributed.deploy.lost-worker-timeout": "1h"}


@contextmanager
def cluster(scheduler: str | None, workers: int | None, threads: int | None) -> Iterator[None]:
    """Run the block's tasks on the `scheduler`, on so many new `workers`, or else on Dask's threads."""
    logging.getLogger("asyncio").addFilter(_is_news)
    with ExitStack() as stack:
        if workers is not None:
            stack.enter_context(_local_cluster(workers, threads or 1))
        elif scheduler is not None:
            try:
                client = stack.enter_context(Client(scheduler))
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
            if not client.nthreads():
                say("the cluster has no workers yet; waiting for one")
        else:
            stack.enter_context(dask.config.set(num_workers=threads))
        try:
            yield
        except KilledWorker:
            raise InputError("workers keep dying; give them more memory, or use smaller row groups") from None
        except pa.ArrowException as error:
            raise InputError(f"the Parquet data cannot be read or written: {error}") from None


def _is_news(record: logging.LogRecord) -> bool:
    """After an interruption, asyncio logs a traceback for each request that Dask's client abandoned."""
    return "exception was never retrieved" not in record.getMessage()


@contextmanager
def _local_cluster(workers: int, threads: int) -> Iterator[None]:
    """Dask cannot unwind a start or a stop that is cut short, so neither can be interrupted."""
    if os.name == "posix":
        resource_tracker.ensure_running()  # starting it later would lift the workers' mask against Ctrl-C
    stack = ExitStack()
    try:
        stack.enter_context(dask.config.set(PATIENT_RESTARTS))
        with uninterrupted():
            started = LocalCluster(
                n_workers=workers,
                threads_per_worker=threads,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # or its status pages take port 8787
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(Client(stack.enter_context(started)))
        yield
    finally:
        with uninterrupted():
            stack.close()
