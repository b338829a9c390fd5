"""Flags that hold for every column, as `--valid 0,14`, or for one, as `--valid ph=0,14`."""

from collections.abc import Sequence
from typing import Any

from mewls._cli import values
from mewls._support.errors import InputError
from mewls._tables.table import Table, listed

_ADDING = ("keep", "reject", "through")  # a column's own entries add to the shared ones
_LISTS = ("valid", "tolerance", "noise", "season", "wrap", "bounds", "shape", "knots")
_TEXTS = ("stuck", "max_gap", "side", "smoothing", "period")
_NUMBERS = ("degree", "n_coef", "outlier_tol")


def by_column(
    flag: str, items: Sequence[str], table: Table, columns: list[str]
) -> dict[str | None, list[str]]:
    """The values of a repeated flag for each column that it names, and under None those for all."""
    found: dict[str | None, list[str]] = {}
    for item in items:
        name, is_named, value = item.rpartition("=")
        try:
            column = table.find(name.strip()) if is_named else None
        except InputError as error:
            raise InputError(f"{flag} {item}: {error}") from None
        if column is not None and column not in columns:
            raise InputError(f"{flag} {item}: {column!r} is not among the fitted columns, {listed(columns)}")
        found.setdefault(column, []).append(value)
    return found


def sensor_options(flags: dict[str, Any], table: Table, columns: list[str]) -> dict[str, dict[str, Any]]:
    """For each column, `values.fit_options` of the flags of `mewls clean` that hold for it."""
    each: dict[str, dict[str, Any]] = {column: {"period": None} for column in columns}
    for name in (*_ADDING, *_LISTS, *_TEXTS, *_NUMBERS):
        flag = "--" + name.replace("_", "-")
        found = by_column(flag, flags[name] or (), table, columns)
        for column, chosen in each.items():
            shared, named = found.get(None, []), found.get(column, [])
            if texts := shared + named if name in _ADDING else named or shared:
                chosen[name] = _value(name, flag, texts, column)
    return {column: values.fit_options(chosen) for column, chosen in each.items()}


def in_column_order(flags: dict[str, Any], table: Table, columns: list[str]) -> dict[str, Any]:
    """The flags of `mewls fit`, with any NAME=VALUE of `--valid` and `--tolerance` as one for each column."""
    flags = dict(flags)
    for name, absent in ("valid", "none,none"), ("tolerance", "0"):
        if any("=" in item for item in flags[name] or ()):
            found = by_column(f"--{name}", flags[name], table, columns)
            texts = (found.get(column) or found.get(None) or [absent] for column in columns)
            flags[name] = [_only(f"--{name}", *pair) for pair in zip(texts, columns, strict=True)]
    return flags


def _value(name: str, flag: str, texts: list[str], column: str) -> Any:
    if name in (*_ADDING, "season", "shape", "knots"):
        return texts
    text = _only(flag, texts, column)
    if name in _NUMBERS:
        number = values.number(text, flag)
        return int(number) if number.is_integer() else number
    return [text] if name in _LISTS else text


def _only(flag: str, texts: list[str], column: str) -> str:
    if len(texts) > 1:
        raise InputError(
            f"{flag} is given twice for {column!r}; for one column, write {flag} NAME={texts[1]}"
        )
    return texts[0]
