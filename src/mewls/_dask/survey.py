"""The first pass over the partitions: check them, count their rows and find the range of `t`."""

from dataclasses import dataclass, replace
from functools import partial
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mewls._dask.progress import Progress
from mewls._dask.table import Roles, Table
from mewls._inputs.axis import Axis
from mewls._support.arrays import Ints
from mewls._support.errors import InputError


@dataclass(frozen=True, eq=False)
class Survey:
    """What the client knows of the data."""

    axis: Axis
    ends: NDArray[Any]  # the first and last t
    rows: Ints  # (partitions,)
    usable: Ints  # (partitions, channels): rows with a value and a positive weight


def survey(table: Table, per_component: bool, progress: Progress = None) -> Survey:
    """Raises the fault of the first partition that has one."""
    each = table.narrow.map("survey", partial(_survey, table.roles, per_component), numbered=True)
    found = each.persist(progress).reduce(add)
    for own in found:
        if isinstance(own, InputError):
            raise own
    if not found:
        raise InputError("too few points: t and y are empty")
    numbers, sizes, counts, ends, references = zip(*found, strict=True)
    stored = set(zip((own.dtype for own in ends), references, strict=True))
    if (
        len({(dtype.kind.replace("i", "f"), not own.zone, replace(own, zone=None)) for dtype, own in stored})
        > 1
    ):
        kinds = sorted(
            " ".join(map(str, [dtype, *filter(None, vars(own).values())])) for dtype, own in stored
        )
        raise InputError(f"t must be of one kind in all partitions; got {', '.join(kinds)}")
    rows, usable = (
        np.zeros(len(table.narrow), np.int64),
        np.zeros((len(table.narrow), len(counts[0])), np.int64),
    )
    rows[list(numbers)], usable[list(numbers)] = sizes, counts
    extremes = np.sort(np.concatenate(ends))[[0, -1]]
    return Survey(Axis.of(extremes, references[0]), extremes, rows, usable)


def _survey(roles: Roles, per_component: bool, number: int, frame: Any) -> list[Any]:
    if not len(frame):
        return []
    try:
        data = roles.read_usable(frame)
    except InputError as error:  # returned, since raising would fill the worker's log with a traceback
        return [InputError(f"{error}, in partition {number}")]
    is_usable = ~np.isnan(data.columns.T)
    if not per_component:
        is_usable = np.atleast_2d(is_usable.all(axis=0))
    if data.prior is not None:
        is_usable &= data.prior > 0
    ends = np.array([data.t.min(), data.t.max()])
    return [(number, len(frame), np.count_nonzero(is_usable, axis=1).tolist(), ends, data.reference)]
