"""Numbers, times and lengths typed after a flag."""

import datetime as dt
import math
import re
from collections.abc import Iterable
from typing import Any

import polars as pl

from mewls._fitting.single import DEFAULTS
from mewls._results.lengths import SECONDS
from mewls._support.errors import InputError
from mewls._tables.dates import parse_dates, parse_durations


def split(items: Iterable[str]) -> list[str]:
    """The values of a flag that is repeated or holds a list separated by commas."""
    return [part.strip() for item in items for part in item.split(",") if part.strip()]


def number(text: str, flag: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{flag} needs a finite number; got {text!r}")
    return value


def length(text: str, flag: str, is_temporal: bool) -> float | dt.timedelta:
    """A stretch of `t`."""
    if not is_temporal:
        return number(text, f"t holds numbers, so {flag}")
    match = re.fullmatch(r"([\d.]{1,12}) ?([a-z]+)", text.strip().lower())
    if not match or match[2] not in SECONDS:
        raise InputError(f"{flag} needs a number and one of {', '.join(SECONDS)}, such as 24h; got {text!r}")
    try:
        return dt.timedelta(seconds=number(match[1], flag) * SECONDS[match[2]])
    except OverflowError:
        raise InputError(f"{flag} {text} is too long") from None


def fit_options(flags: dict[str, Any]) -> dict[str, Any]:
    """The options of `mewls.fit` among the flags given. Those in the units of `t` are still text."""
    options = {name: flags[name] for name in DEFAULTS if flags.get(name) not in (None, [], ())}
    options.pop("weights", None)  # a column
    if flags["period"] is not None:
        options["periodic"] = flags["period"]
    if options.get("smoothing", "auto") != "auto":
        options["smoothing"] = number(options["smoothing"], "--smoothing")
    if "noise" in options:
        options["noise"] = [number(text, "--noise") for text in split(options["noise"])]
    if "shape" in options:
        options["shape"] = [word.lower() for word in split(options["shape"])] or ""
    if "side" in options:
        options["side"] = options["side"].lower()
    for name in {"bounds", "valid"} & set(options):
        options[name] = lows_and_highs(options[name], f"--{name}")
    if "tolerance" in options:
        options["tolerance"] = [number(text, "--tolerance") for text in split(options["tolerance"])]
    if "wrap" in options:
        options["wrap"] = _optional_numbers(",".join(options["wrap"]), "--wrap")
    return options


def lows_and_highs(texts: list[str], flag: str) -> list[tuple[float | None, ...]]:
    pairs = [_optional_numbers(text, flag) for text in texts]
    if wrong := [text for text, pair in zip(texts, pairs, strict=True) if len(pair) != 2]:
        raise InputError(f"{flag} needs LOW,HIGH, such as 0,100 or 0,none; got {wrong[0]!r}")
    return list(zip(*pairs, strict=True))


def _optional_numbers(text: str, flag: str) -> list[float | None]:
    """Numbers separated by commas, with None for a blank or the word none."""
    return [None if part.strip().lower() in ("", "none") else number(part, flag) for part in text.split(",")]


def in_units_of(like: pl.DataType, options: dict[str, Any], date_format: str | None = None) -> dict[str, Any]:
    """`options` with the rest of their text read, now that `t` is known to be of the type `like`."""
    options = _with_lengths(options, like.is_temporal())
    if "knots" in options:
        options["knots"] = positions(options["knots"], "--knots", like, date_format)
    if "through" in options:
        options["through"] = [_point(text, like, date_format) for text in options["through"]]
    for name in {"keep", "reject"} & set(options):
        options[name] = [_stretch(text, f"--{name}", like, date_format) for text in options[name]]
    return options


def _stretch(text: str, flag: str, like: pl.DataType, date_format: str | None) -> tuple[Any, Any]:
    """`T` or `FROM,TO` as a pair, with None for an open end."""
    parts = [part.strip() for part in text.split(",")]
    is_open = [part.lower() in ("", "none") for part in parts]
    if len(parts) > 2 or all(is_open):
        raise InputError(f"{flag} needs one value of t or FROM,TO, and may be repeated; got {text!r}")
    ends = [
        None if is_left_open else positions([part], flag, like, date_format)[0]
        for part, is_left_open in zip(parts, is_open, strict=True)
    ]
    if not any(is_open) and ends[0] > ends[-1]:  # type: ignore[operator]
        raise InputError(f"{flag} needs FROM before TO; got {text!r}")
    return ends[0], ends[-1]


def _point(text: str, like: pl.DataType, date_format: str | None) -> tuple[pl.Series, list[float | None]]:
    t, _, y = text.partition(",")
    if not (t.strip() and y.strip()):
        raise InputError(f"--through needs T,Y, such as 0,0; got {text!r}")
    return positions([t], "--through", like, date_format), _optional_numbers(y, "--through")


def _with_lengths(options: dict[str, Any], is_temporal: bool) -> dict[str, Any]:
    options = dict(options)
    if isinstance(options.get("periodic"), str):
        options["periodic"] = length(options["periodic"], "--period", is_temporal)
    for name, flag in ("stuck", "--stuck"), ("max_gap", "--max-gap"):
        if name in options:
            text = options[name].strip().lower()
            is_zero = text == "0"  # needs no unit
            options[name] = (
                None if text == "none" else length(text + "s" * (is_zero and is_temporal), flag, is_temporal)
            )
    if "season" in options:
        options["season"] = _seasons(split(options["season"]), is_temporal)
    return options


def _seasons(texts: list[str], is_temporal: bool) -> Any:
    words = [text.lower() for text in texts]
    if words in (["auto"], ["none"]):
        return "auto" if words == ["auto"] else None
    if not words or {"auto", "none"} & set(words):
        raise InputError(
            f"--season needs auto, none or lengths, and only one of these; got {','.join(texts)!r}"
        )
    lengths = [length(text, "--season", is_temporal) for text in texts]
    for text, found in zip(texts, lengths, strict=True):
        if (found.total_seconds() if isinstance(found, dt.timedelta) else found) <= 0:
            raise InputError(f"--season needs lengths above 0; got {text!r}")
    return lengths


def positions(
    items: Iterable[str], flag: str, like: pl.DataType, date_format: str | None = None
) -> pl.Series:
    """Values of `t`, of the same kind as `like`. A time with no offset is in the zone of `like`."""
    texts = pl.Series(flag, split(items), pl.String)
    if isinstance(like, pl.Datetime):
        is_iso = texts.str.contains(r"^\d{4}-\d\d-\d\d").all()
        values = parse_dates(texts, None if is_iso else date_format, like.time_zone)
        example = "dates such as 2002-12-31T23:00"
        if like.time_zone is None and getattr(values.dtype, "time_zone", None):
            raise InputError(f"{flag} has an offset from UTC, but the fitted times have none")
    elif like == pl.Duration:
        values, example = parse_durations(texts), "times such as 12:30:00"
    else:
        values, example = texts.cast(pl.Int64, strict=False), "numbers"
        if values.has_nulls():
            values = pl.Series(flag, [number(text, flag) for text in texts])
    if values.has_nulls():
        raise InputError(f"{flag} needs {example}, as t holds; got {texts.filter(values.is_null())[0]!r}")
    return values
