"""Local times, and the hours that daylight saving skips and repeats."""

import logging

import polars as pl

from mewls._tables.cells import counted

_log = logging.getLogger(__name__)


def in_zone(stamps: pl.Series, zone: str | None, groups: pl.Series | None = None) -> pl.Series:
    """Naive `stamps` as local times in `zone`. Times that the clocks skipped become null.

    The hour that is repeated when clocks go back is told apart by row order, within each of `groups`.
    """
    if zone is None:
        return stamps
    if getattr(stamps.dtype, "time_zone", None):
        return stamps.dt.convert_time_zone(zone)
    early = stamps.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
    late = stamps.dt.replace_time_zone(zone, ambiguous="latest", non_existent="null")
    if not (early != late).any():
        return early
    step = pl.col("t").diff().dt.total_microseconds()
    rows = pl.DataFrame({"t": stamps, "group": groups if groups is not None else 0}).with_row_index()
    is_reversed = rows.select(step.sign().sum() < 0).item()
    rows = rows.filter(early != late).sort("index", descending=is_reversed)
    turns = pl.when((step < 0).any()).then(step < 0).otherwise(step == 0).fill_null(False)
    night = ["group", "day"]
    rows = rows.with_columns(day=pl.col("t").dt.date())
    rows = rows.with_columns(after=turns.cum_sum().over(night), turns=turns.sum().over(night))
    if len(unsure := rows.filter(pl.col("turns") != 1)):
        _log.warning(
            f"column {stamps.name!r}: {unsure['t'][0]} happened twice in {zone}, and the row order does not "
            f"show which is meant; taking the first for {counted(len(unsure), 'row')}"
        )
    second = rows.filter(pl.col("turns") == 1, pl.col("after") == 1)["index"].sort()
    return early.scatter(second, late.gather(second))


def repeated_hour(stamps: pl.Series) -> object | None:
    """A time at which a naive, otherwise rising column seems to follow the clocks back."""
    t, step = pl.col("t"), pl.col("t").diff().dt.total_microseconds()
    back = pl.DataFrame({"t": stamps.drop_nulls()}).filter(step <= 0, step >= -3600 * 10**6)
    is_autumn_night = (t.dt.weekday() == 7) & (t.dt.hour() <= 3) & t.dt.month().is_in([3, 4, 9, 10, 11])
    return back["t"][0] if len(back) and back.select(is_autumn_night.all()).item() else None
