"""Datetimes and times of day from text, with offsets and daylight saving."""

import logging
import re

import polars as pl

from mewls._support.errors import InputError
from mewls._tables.cells import blank, tidy
from mewls._tables.daylight import in_zone
from mewls._tables.days import ORDERS, parse_days

_log = logging.getLogger(__name__)

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:([T ])\d\d:\d\d(:\d\d(?:\.\d{1,6})?)?(Z|[-+]\d\d:?\d\d)?)?")
_STAMP = (
    r"^(?P<day>.*?)(?:(?:^|[\st_:,]+)(?P<hour>[0-9]{1,2})(?::(?P<minute>[0-9]{2})"
    r"(?::(?P<second>[0-9]{2})(?:[.,:](?P<fraction>[0-9]+))?)?) ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>[a-z]{1,5})? ?(?P<offset>[-+][0-9]{1,2}(?::?[0-9]{2})?)?(?P<year> [0-9]{4})?)?$"
)
_RESPELLINGS = (
    (r"^([0-9]{8})[t _]?([0-9]{2}):?([0-9]{2}):?([0-9]{2})", "${1} ${2}:${3}:${4}"),
    (r"^([0-9]{8})[t _]?([0-9]{2})([0-9]{2})(z?)$", "${1} ${2}:${3}${4}"),
    (r"^([0-9]{8}|[0-9]{4}-[0-9]{2}-[0-9]{2})[t _]?([0-9]{2})$", "${1} ${2}:00"),
    (r"^(\S{6,10})[ _t]+([0-9]{1,2})[.-]([0-9]{2})[.-]([0-9]{2})$", "${1} ${2}:${3}:${4}"),
    (r"^([0-9]{1,2}:[0-9:]+(?: ?[ap]m)?),? (.*[0-9]{4}.*)$", "${2} ${1}"),
    (r"^([0-9]{4}):([0-9]{2}):([0-9]{2}) ", "${1}-${2}-${3} "),
    (r" at ", " "),
    (r"^(\S{6,10} +[0-9]{1,2})[.h]([0-9]{2})$", "${1}:${2}"),
    (r"( [0-9]{1,2}) ?([ap]m)$", "${1}:00 ${2}"),
    (r" ?[(\[][a-z_/ ]+[)\]]$", ""),
)
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "ut": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2} | {
    **{"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_EPOCHS = {
    "excel": (86400.0, -25569.0),
    "unix": (1.0, 0.0),
}  # seconds in a unit; the origin, in units from 1970
_DURATION = (
    r"^(-?)(?:([0-9]+) days?,? )?([0-9]{1,5}):([0-5][0-9])(?::([0-5][0-9]))?([.,][0-9]+)?"
    r" ?(?:([ap])\.?m\.?)?$"
)


def check_options(date_format: str | None, zone: str | None) -> None:
    if date_format not in (None, "number", *_EPOCHS, *ORDERS) and "%" not in str(date_format):
        raise InputError(
            f"--date-format must be dmy, mdy, ymd, excel, unix, number, or a pattern such as %Y%j; "
            f"got {date_format!r}"
        )
    if zone is not None:
        try:
            pl.Series([0], dtype=pl.Datetime).dt.replace_time_zone(zone)
        except pl.exceptions.PolarsError:
            raise InputError(f"--timezone must be a name such as Europe/Rome or UTC; got {zone!r}") from None


def is_packed_date(cells: pl.Series) -> bool:
    """Whether whole numbers such as 20021231 or 200212312300 all spell dates."""
    digits = cells.drop_nulls().str.strip_chars()
    day = r"(?:18|19|20|21)[0-9]{2}(?:0[1-9]|1[0-2])(?:0[1-9]|[12][0-9]|3[01])"
    pattern = rf"^{day}(?:(?:[01][0-9]|2[0-4])(?:[0-5][0-9]){{0,2}})?$"
    if re.search(r"date|month|period|yyyy", cells.name, re.IGNORECASE):
        pattern += r"|^(?:18|19|20|21)[0-9]{2}(?:0[1-9]|1[0-2])$"
    if not digits.head(100).str.contains(pattern).any():
        return False
    return digits.filter(digits.str.contains(r"^[0-9.]+$")).str.contains(pattern).all()


def counted_dates(values: pl.Series, date_format: str | None, zone: str | None) -> pl.Series | None:
    """Spreadsheet day numbers or Unix seconds as datetimes, if the format or the column's name says so."""
    if date_format is None and values.is_between(20_000, 60_000).all():  # 1954 to 2064
        name = values.name.lower()
        if re.search("date|datum|fecha|stamp", name) and not re.search("jd|jul|update", name):
            _log.info(f"column {values.name!r}: reading spreadsheet day numbers as dates (see --date-format)")
            date_format = "excel"
        elif "time" in name:
            _log.info(f"column {values.name!r} stays numbers; for spreadsheet dates, add --date-format excel")
    if date_format not in _EPOCHS:
        return None
    unit, origin = _EPOCHS[date_format]
    seconds = (values.cast(pl.Float64) + origin) * unit
    if (seconds.abs() > 1e11).any():
        raise InputError(
            f"column {values.name!r} is too large for --date-format {date_format}; leave that out"
        )
    stamps = (
        (seconds.round(3 if date_format == "excel" else 6) * 1e6)
        .round()
        .cast(pl.Int64)
        .cast(pl.Datetime("us"))
    )
    return in_zone(stamps.dt.replace_time_zone("UTC") if date_format == "unix" else stamps, zone)


def parse_dates(
    cells: pl.Series, date_format: str | None, zone: str | None, groups: pl.Series | None = None
) -> pl.Series:
    """Text as datetimes, null where it is missing or is not a date.

    The result is in `zone` if there is one, in UTC if the cells have offsets, and otherwise naive.
    """
    if date_format is not None and "%" in date_format:
        try:
            stamps = tidy(cells).str.to_datetime(date_format, strict=False)
        except pl.exceptions.PolarsError as error:
            raise InputError(f"--date-format {date_format} cannot be used: {error}") from None
        return in_zone(stamps, zone, groups)
    if (iso := _parse_iso(cells)) is not None:
        return in_zone(iso, zone, groups)
    local, offset = _parse_any(cells, date_format if date_format in ORDERS else None)
    if not offset.is_not_null().any():
        return in_zone(local, zone, groups)
    stamps = in_zone((local - offset).dt.replace_time_zone("UTC"), zone, groups)
    is_bare = local.is_not_null() & offset.is_null()
    if not is_bare.any():
        return stamps
    if zone is None:
        raise InputError(
            f"column {cells.name!r} mixes times with an offset ({cells.filter(offset.is_not_null())[0]!r}) "
            f"and without ({cells.filter(is_bare)[0]!r}); name the zone of the latter with --timezone"
        )
    return stamps.fill_null(in_zone(blank(local, ~is_bare), zone, groups))


def parse_durations(cells: pl.Series) -> pl.Series:
    """`h:mm`, `h:mm:ss` or `mm:ss.f` as durations."""
    parts = tidy(cells).str.to_lowercase().str.extract_groups(_DURATION).struct.unnest()
    days, first, second, third = (pl.col(group).cast(pl.Int64) for group in "2345")
    fraction = pl.col("6").str.replace(",", ".").cast(pl.Float64).fill_null(0.0)
    # A stopwatch runs from 59:59 to 1:00:00, and shows tenths after seconds, never after minutes.
    is_short = third.is_null()
    is_stopwatch = first.filter(is_short).max() > first.filter(~is_short).max() + 23
    seconds = (
        pl.when(is_short & (is_stopwatch.fill_null(False) | pl.col("6").filter(is_short).is_not_null().any()))
        .then(60 * first + second)
        .otherwise(3600 * _hour_of_day(first, pl.col("7")) + 60 * second + third.fill_null(0))
    ) + 86400 * days.fill_null(0)
    micros = ((seconds + fraction) * pl.when(pl.col("1") == "-").then(-1e6).otherwise(1e6)).round()
    return parts.select(micros.cast(pl.Int64).cast(pl.Duration("us")).alias(cells.name)).to_series()


def _parse_iso(cells: pl.Series) -> pl.Series | None:
    """The quick way, for a column in one ISO 8601 spelling throughout."""
    match = _ISO.fullmatch(next(iter(cells.drop_nulls().head(1)), ""))
    if not match:
        return None
    gap, seconds, offset = match.groups()
    pattern = "%Y-%m-%d" + (f"{gap}%H:%M" if gap else "") + (":%S%.f" if seconds else "")
    stamps = cells.str.to_datetime(pattern + "%#z" * bool(offset), time_unit="us", strict=False, cache=False)
    others = tidy(cells.filter(stamps.is_null()))
    is_odd = (
        others.str.contains("[0-9]").any()
        or cells.str.contains(r"\.[0-9]{7}|^(?:[0-9]{1,3}|0000|9999)-").any()
    )
    return None if is_odd else stamps


def _parse_any(cells: pl.Series, order: str | None) -> tuple[pl.Series, pl.Series]:
    """What the clock showed, and its offset from UTC where the cell gives one."""
    parts = _fields(cells)
    days = parse_days(parts["day"].drop_nulls().unique().sort().to_list(), order, cells.name)
    day = pl.col("day").replace_strict(days, default=None, return_dtype=pl.Date) if days else pl.lit(None)
    hour, minute, second = (pl.col(name).cast(pl.Int64).fill_null(0) for name in ("hour", "minute", "second"))
    seconds = 3600 * _hour_of_day(hour, pl.col("half")) + 60 * minute + second
    nanos = pl.col("fraction").str.pad_end(9, "0").str.head(9).cast(pl.Int64).fill_null(0)
    is_fine = parts.select((nanos % 1000).max() > 0).item() and all(
        1678 < d.year < 2262 for d in days.values()
    )
    unit: pl.Duration = pl.Duration("ns" if is_fine else "us")
    per_second = 10**9 if is_fine else 10**6
    clock = (seconds * per_second + nanos // (10**9 // per_second)).cast(unit)
    offset = _offset_minutes(parts)
    is_valid = (minute < 60) & (second <= 60) & (seconds <= 86400)
    if parts["zone"].drop_nulls().n_unique() > 1:  # one unknown zone throughout shifts all rows alike
        is_valid &= pl.col("zone").is_null() | offset.is_not_null()
    local, shift = parts.select(
        pl.when(is_valid).then(day.cast(pl.Date).cast(pl.Datetime(unit.time_unit)) + clock).alias("local"),
        (offset * 60 * per_second).cast(unit).alias("offset"),
    )
    return local.alias(cells.name), blank(shift, local.is_null())


def _fields(cells: pl.Series) -> pl.DataFrame:
    """The groups of `_STAMP` for each cell."""
    if cells.str.contains(r"^[0-9./-]{6,10} [0-9]{1,2}:[0-9:]{2,5}(?: [AP]M)?$").all():
        # The usual case is quicker by halves, since a long column has few distinct times of day.
        halves = cells.str.splitn(" ", 2).struct.rename_fields(["day", "clock"]).struct.unnest()
        clocks = halves["clock"].unique()
        fields = clocks.str.to_lowercase().str.extract_groups(_STAMP).struct.unnest()
        if (fields["day"] == "").all():
            return halves.join(
                fields.drop("day").with_columns(clocks), on="clock", how="left", maintain_order="left"
            )
    text = tidy(cells).str.to_lowercase()
    sample = text.drop_nulls().gather_every(max(1, len(text) // 5000))
    for pattern, replacement in _RESPELLINGS:
        if sample.str.contains(pattern).any():
            text = text.str.replace(pattern, replacement)
    parts = text.str.extract_groups(_STAMP).struct.unnest()
    return parts.with_columns(pl.col("day") + pl.col("year").fill_null(""))


def _hour_of_day(hour: pl.Expr, half: pl.Expr) -> pl.Expr:
    return pl.when(half.is_null() | (hour > 12)).then(hour).otherwise(hour % 12 + 12 * (half == "p"))


def _offset_minutes(parts: pl.DataFrame) -> pl.Expr:
    minutes = {}
    for text in parts["offset"].drop_nulls().unique():
        digits = text[1:].replace(":", "")
        hours, rest = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
        minutes[text] = (60 * int(hours) + int(rest)) * (-1 if text[0] == "-" else 1)
    named = 60 * pl.col("zone").replace_strict(_ZONE_HOURS, default=None, return_dtype=pl.Int64)
    if not minutes:
        return named
    return pl.col("offset").replace_strict(minutes, default=None, return_dtype=pl.Int64).fill_null(named)
