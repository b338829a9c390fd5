"""The time, the weights and the groups of a table, as the commands that fit it need them."""

from typing import Any

import numpy as np
import polars as pl

from mewls._cli.choosing import Choice
from mewls._cli.console import warn
from mewls._support.errors import InputError
from mewls._tables.cells import as_text, blank
from mewls._tables.table import Table


def group_labels(table: Table, name: str) -> pl.Series:
    """A column of `--by`. Spaces around a label and the Unicode form of its accents do not count."""
    return as_text(table.frame[name]).str.normalize("NFKC").str.strip_chars().fill_null("")


def group_keys(table: Table, by: list[str]) -> pl.Series | None:
    """Each row's group."""
    if not by:
        return None
    return pl.select(pl.concat_str([group_labels(table, name) for name in by], separator=" / ")).to_series()


def group_members(t: pl.Series, keys: pl.Series | None) -> dict[Any, Any]:
    """The positions of each group's rows that have a `t`, in order of first appearance."""
    if keys is None:
        return {None: t.is_not_null().arg_true().to_numpy()}
    rows = pl.DataFrame({"key": keys}).with_row_index().filter(t.is_not_null())
    grouped = rows.group_by("key", maintain_order=True).agg("index")
    return {key: np.asarray(members) for key, members in zip(grouped["key"], grouped["index"], strict=True)}


def read_t(table: Table, choice: Choice, keys: pl.Series | None) -> pl.Series:
    if choice.t:
        t = table.times(*choice.t, groups=keys)
    else:
        t = pl.int_range(1, table.frame.height + 1, eager=True).alias("row")
        t = t if table.set_aside is None else blank(t, table.set_aside)
    is_timeless = t.is_null() if table.set_aside is None else t.is_null() & ~table.set_aside
    if is_timeless.any():
        warn(f"rows with no {t.name!r} are kept, but not fitted: {table.places(is_timeless)}")
    return t


def read_weights(table: Table, choice: Choice, y: pl.DataFrame) -> pl.Series | None:
    if choice.weights is None:
        return None
    weights = table.numbers(choice.weights)
    if (is_negative := weights < 0).any():
        raise InputError(f"--weights must not be negative: {table.places(is_negative, weights)}")
    has_value = y.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    if (is_unweighted := weights.is_null() & has_value).any():
        warn(f"rows with no {weights.name!r} get weight 0: {table.places(is_unweighted)}")
    return weights.fill_null(0.0)
