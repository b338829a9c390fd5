"""When the workers keep dying on a batch of groups: find the groups to blame, and fit all the others."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import or_
from typing import Any

import pandas as pd

from mewls._dask.graphs import Parts
from mewls._dask.table import Roles

Key = tuple[Any, ...]

_SPLIT = 16  # a deadly batch is cut into so many


@dataclass(frozen=True, eq=False)
class _Batch:
    """The groups called `keys` among the rows tagged with `number`; None is all of them."""

    number: int
    keys: list[Key] | None
    result: Parts


def rescue(roles: Roles, tagged: Parts, done: Parts, job: Callable[[Any], Any]) -> tuple[Parts, list[Key]]:
    """The results of `job` for every group but those that kill a worker on their own; and those groups.

    `done` holds the first attempt at each batch. Dask also gives up on whatever shared a worker with the
    deadly task, and a batch may be too large to gather. So retries start from the partitions, one at a time.
    """
    deadly: list[Key] = []
    if not any(done.killed()):
        return done, deadly
    batches = [_Batch(number, None, result) for number, result in enumerate(done.each())]
    while any(killed := _results(batches).killed()):  # a retry can cost another batch its result
        failed = [batch for batch, is_killed in zip(batches, killed, strict=True) if is_killed]
        batches = [batch for batch in batches if batch not in failed]
        _results(failed).cancel()
        for batch in failed:
            rows = tagged.map("suspects", partial(_in_batch, batch.number)).persist()
            waiting = _split(batch.keys or list(rows.map("keys", partial(_keys, roles)).reduce(or_)))
            while waiting:
                keys = waiting.pop()
                own = rows.map("retry-rows", partial(_in_groups, roles, set(keys)))
                result = own.gather("retry", [(partial(_joined, job), range(len(own)))]).persist()
                if not any(result.killed()):
                    batches.append(_Batch(batch.number, keys, result))
                    continue
                result.cancel()
                if len(keys) == 1:
                    deadly += keys
                else:
                    waiting += _split(keys)
    if not batches:  # there is always a result, if only an empty one
        return tagged[:1].map("none", partial(_in_batch, -1)).map("groups", job).persist(), deadly
    return _results(batches), deadly


def _results(batches: list[_Batch]) -> Parts:
    return sum((batch.result for batch in batches), Parts({}, []))


def _split(keys: list[Key]) -> list[list[Key]]:
    return [keys[start::_SPLIT] for start in range(min(_SPLIT, len(keys)))]


def _in_batch(number: int, tagged: Any) -> Any:
    return tagged[tagged["group"] == number].reset_index(drop=True)


def _keys(roles: Roles, tagged: Any) -> dict[Key, None]:
    return {key: None for key, _ in roles.groups(roles.untagged(tagged))}


def _in_groups(roles: Roles, keys: set[Key], tagged: Any) -> Any:
    return tagged[roles.is_among(roles.untagged(tagged), keys)]


def _joined(job: Callable[[Any], Any], *frames: Any) -> Any:
    return job(pd.concat([frame for frame in frames if len(frame)]))
