"""The lines of a decisions file as `keep` and `reject` for each series of a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mewls._cli.choosing import Choice
from mewls._cli.columns import group_labels
from mewls._cli.console import say, warn
from mewls._inputs.axis import Axis
from mewls._inputs.rules import read_selection
from mewls._inputs.times import read_times
from mewls._support.arrays import Ints, Mask
from mewls._support.errors import InputError
from mewls._tables.decisions import Decision, read_decisions
from mewls._tables.table import Table

_MOST_WARNINGS = 10


@dataclass(frozen=True, eq=False)
class Decided:
    """Each mask has a row for each row of the table, and a column for each fitted column."""

    is_kept: Mask
    is_rejected: Mask
    is_set_by_flag: Mask  # named by --keep or --reject
    lines: list[Decision]  # of the file

    def options(self, rows: Ints, columns: int | slice) -> dict[str, Any]:
        """`keep` and `reject` for some rows."""
        masks = {"keep": self.is_kept[rows, columns], "reject": self.is_rejected[rows, columns]}
        return {name: mask if mask.any() else None for name, mask in masks.items()}


def decide(
    path: Path | None,
    table: Table,
    choice: Choice,
    t: pl.Series,
    y: pl.DataFrame,
    flags: Sequence[dict[str, Any]],
    is_joint: bool = False,
) -> Decided:
    """Apply the file's lines in order, and then `--keep` and `--reject` among the `flags` of each column.

    If `is_joint` the columns share one status, and so have one column in the masks.
    """
    has_value = (y.select(pl.all().is_not_null()).to_numpy() & t.is_not_null().to_numpy()[:, None]).copy()
    if is_joint:
        has_value = has_value.any(axis=1, keepdims=True)
    lines = [] if path is None else read_decisions(path, table, t, choice.by)
    is_kept, is_rejected, is_set_by_flag = np.zeros((3, *has_value.shape), bool)
    decided = Decided(is_kept, is_rejected, is_set_by_flag, lines)
    timeline, unmatched = _Timeline(t), []
    labels = {name: group_labels(table, name) for name in choice.by}
    for decision in lines:
        if decision.column is not None and decision.column not in y.columns:
            say(f"the decisions on {decision.column!r} are not used, since it is not fitted")
            continue
        rows = _in_group(timeline.rows(decision.first, decision.last), decision, labels)
        column = slice(None) if decision.column is None or is_joint else y.columns.index(decision.column)
        decided.is_kept[rows, column] = decision.is_kept
        decided.is_rejected[rows, column] = not decision.is_kept
        if not has_value[rows, column].any():
            unmatched.append(f"{decision.place} matches no reading")
    for column, given in enumerate(flags[: has_value.shape[1]]):
        is_kept, is_rejected = (
            timeline.chosen(name, given.get(name), unmatched) for name in ("keep", "reject")
        )
        if (is_both := is_kept & is_rejected).any():
            raise InputError(f"--keep and --reject both name {table.places(pl.Series(is_both))}; choose one")
        is_named = is_kept | is_rejected
        decided.is_set_by_flag[:, column] = is_named
        decided.is_kept[is_named, column] = is_kept[is_named]
        decided.is_rejected[is_named, column] = is_rejected[is_named]
    for message in unmatched[:_MOST_WARNINGS]:
        warn(message)
    if len(unmatched) > _MOST_WARNINGS:
        warn(f"{len(unmatched) - _MOST_WARNINGS:,} more decisions match no reading")
    return decided


def _in_group(rows: Ints, decision: Decision, labels: dict[str, pl.Series]) -> Ints:
    for name, label in decision.group.items():
        rows = rows[(labels[name].gather(rows) == label).to_numpy()]
    return rows


class _Timeline:
    """Finds the rows of a table between two values of `t`, just as the library does."""

    def __init__(self, t: pl.Series) -> None:
        rows = t.is_not_null().arg_true().to_numpy().astype(np.int64)
        times, reference = read_times(t.drop_nulls())
        self._axis, self._height = Axis.of(times, reference), len(t)
        x = self._axis.to_x(times)
        order = np.argsort(x, kind="stable")
        self._x, self._rows = x[order], rows[order]

    def rows(self, first: Any, last: Any) -> Ints:
        selection = read_selection("a decision", [(first, last)], self._axis)
        assert selection is not None and selection.stretches is not None
        low, high = selection.stretches[0]
        return self._rows[self._x.searchsorted(low, "left") : self._x.searchsorted(high, "right")]

    def chosen(self, name: str, pairs: list[Any] | None, unmatched: list[str]) -> Mask:
        """The rows that the flag `name` lists. Any of its `pairs` that holds none goes into `unmatched`."""
        is_chosen = np.zeros(self._height, bool)
        for first, last in pairs or ():
            rows = self.rows(first, last)
            is_chosen[rows] = True
            if not len(rows):
                stretch = first if first == last else f"{first},{last}"
                unmatched.append(f"--{name} {stretch} matches no reading")
        return is_chosen
