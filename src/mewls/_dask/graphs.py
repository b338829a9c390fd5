"""Task graphs over partitions, run by whichever Dask scheduler is in force."""

import functools
import shutil
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, is_dataclass
from typing import Any, TypeVar, cast

import dask
import dask.dataframe as dd
import dask.threaded
import distributed
import numpy as np
import pandas as pd
import psutil
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.optimization import cull
from dask.sizeof import sizeof
from dask.task_spec import DataNode, Task, TaskRef
from distributed.spill import SpillBuffer
from distributed.system import MEMORY_LIMIT

from mewls._dask.allocator import return_memory
from mewls._dask.aside import run_aside
from mewls._dask.holding import Folder, Held
from mewls._dask.progress import Progress
from mewls._support import threads
from mewls._support.errors import InputError

T = TypeVar("T")

FAN_IN = 16  # answers merged by one task
FEW = 4  # so few frames are searched directly, which takes far fewer tasks than a shuffle
SHARE = 0.5  # of the memory and of the free disk space that a fit may fill


@dataclass(frozen=True, eq=False)
class Parts:
    """A sequence of lazy values: the `keys` of a task graph."""

    graph: dict[Any, Any]
    keys: list[Any]

    @classmethod
    def of(cls, collection: Any) -> "Parts":
        """The partitions of a Dask DataFrame or Series, or the chunks of an array."""
        if hasattr(collection, "chunks"):
            delayed = list(collection.to_delayed().flat)
            return cls(dict(delayed[0].dask), [part.key for part in delayed])
        # The optimiser's stages, less the tuning that merges partitions. Its switch is shared by all threads.
        plan = collection.expr.simplify().lower_completely().simplify().fuse().lower_completely()
        return cls(dict(plan.__dask_graph__()), list(plan.__dask_keys__()))

    @classmethod
    def repeat(cls, value: Any, count: int) -> "Parts":
        """One value `count` times. It travels once to each worker, and not with every task."""
        key = f"mewls-shared-{uuid.uuid4().hex}"
        return cls({key: DataNode(key, value)}, [key] * count)

    @classmethod
    def listing(cls, values: Sequence[Any]) -> "Parts":
        """Values that this process holds."""
        name = f"mewls-value-{uuid.uuid4().hex}"
        keys = [(name, k) for k in range(len(values))]
        return cls({key: DataNode(key, own) for key, own in zip(keys, values, strict=True)}, keys)

    def __len__(self) -> int:
        return len(self.keys)

    def __add__(self, other: "Parts") -> "Parts":
        return Parts(self.graph | other.graph, self.keys + other.keys)

    def __getitem__(self, index: slice) -> "Parts":
        return Parts(cull(self.graph, self.keys[index])[0], self.keys[index])

    def gather(self, name: str, calls: Iterable[tuple[Callable[..., Any], Iterable[int]]]) -> "Parts":
        """A value for each call: its function, applied to the values that have its numbers."""
        name, graph, keys = f"mewls-{name}-{uuid.uuid4().hex}", dict(self.graph), []
        for number, (function, inputs) in enumerate(calls):
            keys.append(key := (name, number))
            graph[key] = Task(
                key, _on_one_thread, DataNode(None, function), *(TaskRef(self.keys[k]) for k in inputs)
            )
        return Parts(graph, keys)

    def map(
        self, name: str, function: Callable[..., Any], *others: "Parts", numbered: bool = False
    ) -> "Parts":
        """`function(value, *values of others)` for each value; if `numbered`, its number comes first."""
        joined, count = sum(others, self), len(self)
        functions = (functools.partial(function, k) if numbered else function for k in range(count))
        return joined.gather(name, ((own, range(k, len(joined), count)) for k, own in enumerate(functions)))

    def reduce(self, merge: Callable[[Any, Any], Any], progress: Progress = None) -> Any:
        """Merge the values on the workers and fetch the result. The tree is fixed, and so is the rounding."""
        parts, fold = self, functools.partial(_fold, merge)
        while (count := len(parts)) > 1:
            parts = parts.gather(
                "merge", ((fold, range(count)[k : k + FAN_IN]) for k in range(0, count, FAN_IN))
            )
            if progress is not None and count == len(self) > FAN_IN:
                parts = parts.persist(progress)
        return parts.compute()[0]

    def compute(self) -> list[Any]:
        """Fetch every value."""
        held = [self.graph.get(key) for key in self.keys]
        if held and all(isinstance(own, distributed.Future) for own in held):
            # Dask may be pickling a fit, under a lock that a scheduler in this process needs for any graph.
            return _aligned(cast(Any, held[0]).client.gather(held))
        return _aligned(list(_scheduler()(self.graph, self.keys)))

    def persist(self, progress: Progress = None) -> "Parts":
        """Compute the values and keep them where they are. A cluster recomputes any that it loses."""
        if not self.keys:
            return self
        if (client := _client()) is None:
            with _LocalProgress(self.keys, progress) if progress else nullcontext():
                held = [DataNode(key, value) for key, value in zip(self.keys, self.compute(), strict=True)]
        else:
            held = client.get(self.graph, self.keys, sync=False)
            if progress is not None:
                for done, _ in enumerate(distributed.as_completed(held, loop=client.loop), 1):
                    progress(done / len(held))
        return Parts(dict(zip(self.keys, held, strict=True)), self.keys)

    def keep(self, progress: Progress, on_disk: bool) -> "Parts":
        """`persist` for large values. A local scheduler cannot spill, so `on_disk` puts them in files."""
        if _client() is not None:
            return self.persist(progress)
        held = self.map("keep", functools.partial(Held, Folder() if on_disk else None)).persist(progress)
        return held.map("kept", Held.value)

    def is_lost(self) -> bool:
        """Whether persisted values were on a cluster that this process has left."""
        futures = (own for own in self.graph.values() if isinstance(own, distributed.Future))
        return any(own.client is None or own.client.status != "running" for own in futures)

    def wait(self, progress: Progress = None) -> "Parts":
        """Return once persisted values are all there, or raise the error of one that failed."""
        self.map("wait", _nothing).reduce(_nothing, progress)
        return self

    def signals(self) -> "Parts":
        """For each value a None, which a task can take so as to wait for the value without fetching it."""
        return self.map("signal", _nothing)

    def each(self) -> list["Parts"]:
        """Persisted values, one by one."""
        return [Parts({key: self.graph[key]}, [key]) for key in self.keys]

    def killed(self) -> list[bool]:
        """Wait for persisted values. For each, whether Dask gave it up because its workers kept dying."""
        if _client() is None or not self.keys:
            return [False] * len(self)
        distributed.wait([self.graph[key] for key in self.keys])
        # A value that was ready early may have been lost since, so ask for them all again.
        probes = self.map("probe", _nothing).persist()
        return [isinstance(probes.graph[key].exception(), distributed.KilledWorker) for key in probes.keys]

    def cancel(self) -> None:
        """Make the cluster forget persisted values, and that they failed."""
        _client().cancel([self.graph[key] for key in self.keys])

    def to_frame(self, meta: Any, divisions: tuple[Any, ...] | None = None) -> Any:
        """The Dask DataFrame with these partitions, which have the columns and types of `meta`."""
        return dd.from_graph(self.graph, meta, divisions or (None,) * (len(self) + 1), self.keys, "mewls")

    def stack(self, meta: Any, places: Sequence[int], count: int) -> "Parts":
        """`count` frames, of which the k-th has the rows of those frames whose place is k."""
        inputs: list[list[int]] = [[] for _ in range(count)]
        for number, k in enumerate(places):
            inputs[k].append(number)
        return self.gather("stack", ((functools.partial(_stacked, meta), own) for own in inputs))

    def route(
        self,
        meta: Any,
        column: str,
        count: int,
        reach: Sequence[Sequence[Sequence[int]]] | None = None,
        on_disk: bool = False,
    ) -> "Parts":
        """`count` frames, of which the k-th has the rows of these frames whose `column` is k.

        `reach` gives, for each of these frames, runs of numbers among which are all those in its `column`.
        """
        if reach is not None and is_direct(reach, count):
            pairs = [(j, k) for j, runs in enumerate(reach) for run in runs for k in run]
            picks = self.gather("pick", ((functools.partial(_rows_where, column, k), [j]) for j, k in pairs))
            return picks.stack(meta.drop(columns=column), [k for _, k in pairs], count)
        if len(self) <= FEW:
            searches = (functools.partial(_rows_where, column, k) for k in range(count))
            return self.gather("route", ((search, range(len(self))) for search in searches))
        frame = self.to_frame(meta).set_index(
            column, divisions=list(range(count + 1)), shuffle_method="disk" if on_disk else "tasks"
        )
        return Parts.of(frame)


class _LocalProgress(Callback):
    """Reports the share of `keys` that a local scheduler has computed."""

    def __init__(self, keys: list[Any], progress: Callable[[float], object]) -> None:
        self.left, self.count, self.progress = set(keys), len(keys), progress

    def _posttask(self, key: Any, *_: Any) -> None:
        if key in self.left:
            self.left.remove(key)
            self.progress(1 - len(self.left) / self.count)


def check_workers() -> None:
    """Refuse a cluster whose workers lack this version of the library."""

    def version() -> str:  # nested, so that it travels by value to a worker that cannot import it
        try:
            return __import__("mewls").__version__
        except ImportError:
            return "none"

    if (client := _client()) is not None:
        for address, found in client.run(version, on_error="ignore").items():
            if found != version():
                raise InputError(
                    f"install mewls {version()} on every worker; the one at {address} has {found}"
                )


def room() -> int:
    """The bytes that can be kept between rounds: in memory, and on the disks to which workers spill."""
    if (client := _client()) is None:
        return int(SHARE * min(psutil.virtual_memory().available, MEMORY_LIMIT))
    found = client.run(_room_on_worker, on_error="ignore").values()
    disks = {disk: free for _, disk, free in found}  # workers on one machine share theirs
    return sum(memory for memory, _, _ in found) + sum(disks.values())


def fits_in_memory(size: int) -> bool:
    """Whether so many bytes can be persisted: always on a cluster, whose workers spill."""
    return _client() is not None or size <= room()


def is_direct(reach: Sequence[Sequence[Sequence[int]]], count: int) -> bool:
    """Whether a task for each frame and each place in its `reach` costs less than a shuffle into `count`."""
    return sum(len(run) for runs in reach for run in runs) <= FEW * (len(reach) + count)


def by_arrays(kind: type[T]) -> type[T]:
    """Have Dask weigh a class by its fields. It would take it for tiny, move it freely and never spill it."""
    sizeof.register(kind)(_bytes_of)
    return kind


def slots() -> int:
    """The number of tasks that can run at once."""
    return threads.cores() if (client := _client()) is None else max(sum(client.nthreads().values()), 1)


def _room_on_worker(dask_worker: Any) -> tuple[int, Any, int]:
    """Spare memory, what identifies the spill disk, and spare space on it."""
    manager, folder = dask_worker.memory_manager, dask_worker.local_directory
    memory = int(SHARE * (manager.memory_limit or MEMORY_LIMIT / 4)) - psutil.Process().memory_info().rss
    disk = shutil.disk_usage(folder)
    free = min(disk.free, manager.max_spill or disk.free) if isinstance(manager.data, SpillBuffer) else 0
    return max(memory, 0), (dask_worker.ip, disk.total), int(SHARE * free)


def _scheduler() -> Callable[..., Any]:
    return get_scheduler() or dask.threaded.get


def _client() -> Any:
    owner = getattr(_scheduler(), "__self__", None)
    return owner if isinstance(owner, distributed.Client) else None


def _on_one_thread(function: Callable[..., Any], *values: Any) -> Any:
    return_memory()
    with threads.at_most(1):  # Dask already runs a task on each core
        return run_aside(functools.partial(function, *_aligned(values)))


def _aligned(value: T) -> T:
    """Dask may deliver an array at any address, and SciPy's splines refuse that. So copy such fields."""
    if isinstance(value, tuple | list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            _aligned(item)
    elif is_dataclass(value):
        for name, field in list(vars(value).items()):
            if isinstance(_aligned(field), np.ndarray) and not field.flags.aligned:
                vars(value)[name] = field.copy()
    return value


def _rows_where(column: str, value: int, *frames: Any) -> Any:
    return pd.concat([frame[frame[column] == value] for frame in frames]).drop(columns=column)


def _stacked(empty: Any, *frames: Any) -> Any:
    return pd.concat(frames) if frames else empty


def _bytes_of(value: Any) -> int:
    if isinstance(value, tuple) or is_dataclass(value):
        return sum(map(_bytes_of, value if isinstance(value, tuple) else vars(value).values()))
    return int(getattr(value, "nbytes", 0))


def _fold(merge: Callable[[Any, Any], Any], *values: Any) -> Any:
    return functools.reduce(merge, values)


def _nothing(*_: Any) -> None:
    return None
