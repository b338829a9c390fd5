"""Running one job on many items in worker processes, so that no item's failure reaches another."""

import multiprocessing
import signal
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple

Job = Callable[[Any], Any]
Results = Generator[tuple[int, Any], None, None]

ONE_BLAS_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM")
}
_NO_LEAK_CHECK = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}  # it takes a large series after a small one for a leak
_CRASHED = "its worker process died twice; the series may need more memory than there is"


class _Batch(NamedTuple):
    numbers: Sequence[int]
    is_retry: bool = False


class _Worker:
    """A pool of one process: a death breaks the whole pool, and here it can be traced to one batch.

    Unlike `multiprocessing`, loky does not import the caller's `__main__` again.
    """

    def __init__(self) -> None:
        from loky import ProcessPoolExecutor

        self.pool = ProcessPoolExecutor(1, env=ONE_BLAS_THREAD | _NO_LEAK_CHECK)
        self.started = self.pool.submit(_leave_interrupts_to_parent)

    def stop(self) -> None:
        self.pool.shutdown(kill_workers=True)


def each_here(job: Job, items: Sequence[Any], numbers: Iterable[int]) -> Results:
    """Yield `number, job(items[number])` from this process."""
    for number in numbers:
        yield number, job(items[number])


def each_in_processes(
    job: Job, items: Sequence[Any], batches: Iterable[Sequence[int]], count: int
) -> Results:
    """Yield `number, job(items[number])` as `count` processes finish them. Closing stops the processes.

    The items of a batch that fails are tried again one by one. One that kills its worker again gives a
    `RuntimeError`; one that cannot travel to a worker or back is done in this process.
    """
    from loky.process_executor import BrokenProcessPool, TerminatedWorkerError

    waiting = deque(map(_Batch, batches))
    workers: list[_Worker] = []
    running: dict[Future[list[Any]], tuple[_Worker, _Batch]] = {}
    may_start = not multiprocessing.current_process().daemon  # a daemon may have no children

    def dismiss(worker: _Worker) -> None:
        nonlocal may_start
        workers.remove(worker)
        worker.stop()
        may_start = may_start and worker.started.exception() is None

    try:
        while running or (waiting and may_start):
            while waiting and may_start and len(running) < count:
                busy = [worker for worker, _ in running.values()]
                if len(workers) == len(busy):
                    workers.append(_Worker())
                worker, batch = next(worker for worker in workers if worker not in busy), waiting[0]
                try:
                    future = worker.pool.submit(_run, job, [items[number] for number in batch.numbers])
                except BrokenProcessPool:  # it died while idle
                    dismiss(worker)
                else:
                    running[future] = worker, waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, batch = running.pop(future)
                if (error := future.exception()) is None:
                    yield from zip(batch.numbers, future.result(), strict=True)
                    continue
                if isinstance(error, BrokenProcessPool):
                    dismiss(worker)
                if not batch.is_retry or worker.started.exception() is not None:
                    waiting.extend(_Batch([number], is_retry=True) for number in batch.numbers)
                elif isinstance(error, TerminatedWorkerError):
                    yield batch.numbers[0], RuntimeError(_CRASHED)
                else:
                    yield from each_here(job, items, batch.numbers)
    finally:
        for worker in workers:
            worker.stop()
    yield from each_here(job, items, (number for batch in waiting for number in batch.numbers))


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run(job: Job, items: list[Any]) -> list[Any]:
    return [job(item) for item in items]
