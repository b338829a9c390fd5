import datetime as dt
from zoneinfo import ZoneInfo

import pytest

from mewls import InputError

STAMPS = [dt.datetime(2002, 3, 4, 0, 5), dt.datetime(2002, 3, 13, 12, 30), dt.datetime(2002, 4, 1, 23, 59)]
ROME = ZoneInfo("Europe/Rome")


def column(cells, name="t"):
    return f"{name};y\n" + "".join(f"{cell};{i}\n" for i, cell in enumerate(cells))


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M:%S.000", "%Y/%m/%d %H:%M", "%Y.%m.%d %H:%M"),
        *(
            "%d/%m/%Y %H:%M",
            "%m/%d/%Y %I:%M %p",
            "%m/%d/%Y, %I:%M:%S %p",
            "%d.%m.%Y %H:%M",
            "%d-%m-%Y %H.%M.%S",
        ),
        *("%d/%m/%y %H:%M", "%m/%d/%y %H:%M", "%d %b %Y %H:%M", "%d-%b-%y %H:%M", "%B %d, %Y %I:%M%p"),
        *("%a %b %d %H:%M:%S %Y", "%A, %d %B %Y at %H:%M", "%d%b%Y:%H:%M:%S", "%Y年%m月%d日 %H:%M"),
        *("%Y%m%dT%H%M%S", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y-%m-%d_%H-%M-%S", "%Y-%m-%d %H:%M:%S,000"),
        *("%H:%M %d/%m/%Y", "%Y:%m:%d %H:%M:%S"),
    ],
)
def test_spellings(read, caplog, pattern):
    assert read(column(stamp.strftime(pattern) for stamp in STAMPS)).times("t").to_list() == STAMPS
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize(
    "cells",
    [
        ["2002-01", "2002-04"],
        ["Jan 2002", "April 2002"],
        ["01/2002", "04/2002"],
        ["2002Q1", "2002-Q2"],
        ["20020101", "20020401"],
        ["200201", "200204"],
        ["1. Januar 2002", "1er avril 2002"],
        ["01.01.2002", "01.04.2002"],
        ["2002-01-01", "1 Apr 2002 00:00"],
        ["2001-12-31 24:00", "2002-03-31 24:00"],
        ["37257", "37347"],
    ],
    ids="|".join,
)
def test_days_months_and_quarters(read, cells):
    assert read(column(cells, "date")).times("date").to_list() == [dt.datetime(2002, m, 1) for m in (1, 4)]


def test_numbers_are_dates_or_not_on_request(read):
    days = [dt.datetime(2002, 1, 1), dt.datetime(2002, 1, 2)]
    assert read(column([20020101, 20020102]), date_format="number").times("t").to_list() == [
        20020101,
        20020102,
    ]
    assert read(column([37257, 37258], "mjd")).times("mjd").to_list() == [37257, 37258]
    assert read(column([37257, 37258]), date_format="excel").times("t").to_list() == days
    assert read(column([2002001, 2002002]), date_format="%Y%j").times("t").to_list() == days
    unix = read(column([1009843200, 1009929600]), date_format="unix").times("t")
    assert unix.to_list() == [day.replace(tzinfo=dt.UTC) for day in days]


def test_an_ambiguous_order_names_both_readings_and_the_flag(read):
    text = column(["03/04/2002", "04/04/2002", "05/04/2002"])
    with pytest.raises(InputError, match=r"03 April 2002 or 04 March 2002.*--date-format dmy"):
        read(text).times("t")
    assert read(text, date_format="dmy").times("t")[0] == dt.datetime(2002, 4, 3)
    assert read(text, date_format="mdy").times("t")[0] == dt.datetime(2002, 3, 4)


def test_two_digit_years_that_may_come_first_are_ambiguous(read):
    text = column(["24-01-13", "24-01-14", "24-01-15"])
    with pytest.raises(InputError, match="--date-format ymd"):
        read(text).times("t")
    assert read(text, date_format="ymd").times("t")[0] == dt.datetime(2024, 1, 13)


def test_mixed_orders_are_refused(read):
    with pytest.raises(InputError, match="mixes day-first"):
        read(column(["13/04/2002", "14/04/2002", "04/15/2002"])).times("t")


def test_two_digit_years_run_on_across_the_century(read):
    years = range(1958, 2021)
    table = read(column(f"15-Mar-{year % 100:02}" for year in years))
    assert table.times("t").dt.year().to_list() == list(years)


def test_an_impossible_date_is_reported(read, caplog):
    assert read(column(["2002-02-27", "2002-02-30", "2002-03-01"])).times("t").null_count() == 1
    assert "line 3 ('2002-02-30')" in caplog.text


def test_nanoseconds_are_kept(read):
    times = read(column(["2002-01-01 00:00:00.000000001", "2002-01-01 00:00:00.5"])).times("t")
    assert times.dt.nanosecond().to_list() == [1, 500_000_000]


@pytest.mark.parametrize(
    "cells",
    [
        ["2002-10-27T00:30:00Z", "2002-10-27T01:30:00Z"],
        ["2002-10-27 02:30:00+02:00", "2002-10-27 02:30:00+01:00"],
        ["2002-10-27T06:00+0530", "2002-10-26T20:30-05"],
        ["27.10.2002 02:30 CEST", "27.10.2002 02:30 CET"],
        ["27 Oct 2002 00:30 UTC", "Sun Oct 27 2002 02:30:00 GMT+0100 (Central European Time)"],
    ],
)
def test_offsets_give_instants(read, cells):
    expected = [dt.datetime(2002, 10, 27, hour, 30, tzinfo=dt.UTC) for hour in (0, 1)]
    assert read(column(cells)).times("t").to_list() == expected


def test_times_with_and_without_offsets_need_a_zone(read):
    text = column(["2002-01-01 12:00Z", "2002-01-01 14:00"])
    with pytest.raises(InputError, match="--timezone"):
        read(text).times("t")
    assert read(text, timezone="Europe/Rome").times("t").diff()[1] == dt.timedelta(hours=1)


def autumn_night(minutes):
    start = dt.datetime(2002, 10, 26, 22, tzinfo=dt.UTC)
    instants = [start + dt.timedelta(minutes=minutes * i) for i in range(360 // minutes)]
    return instants, [f"{instant.astimezone(ROME):%Y-%m-%d %H:%M}" for instant in instants]


@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize("direction", [1, -1])
def test_row_order_resolves_the_repeated_hour(read, minutes, direction):
    instants, cells = autumn_night(minutes)
    times = read(column(cells[::direction]), timezone="Europe/Rome").times("t")
    assert times.dt.convert_time_zone("UTC").to_list() == instants[::direction]


def test_the_repeated_hour_is_resolved_in_each_group(read):
    instants, cells = autumn_night(60)
    table = read(
        "t,site\n" + "".join(f"{cell},{site}\n" for cell in cells for site in "ab"), timezone="Europe/Rome"
    )
    times = table.times("t", groups=table.frame["site"]).dt.convert_time_zone("UTC")
    assert times.to_list()[::2] == times.to_list()[1::2] == instants


def test_a_repeated_hour_without_a_zone_is_pointed_out(read, caplog):
    read(column(autumn_night(10)[1])).times("t")
    assert "--timezone" in caplog.text


def test_a_skipped_hour_is_reported(read, caplog):
    cells = [f"2002-03-31 0{hour}:30" for hour in range(1, 5)]
    assert read(column(cells), timezone="Europe/Rome").times("t").is_null().to_list() == [
        False,
        True,
        False,
        False,
    ]
    assert "line 3" in caplog.text


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("d;h", "%d/%m/%Y;%H.%M.%S"),
        ("d;h", "%Y%m%d;%H%M"),
        ("a;b;c;d;e", "%Y;%m;%d;%H;%M"),
        ("d;h", "%F;%I:%M %p"),
    ],
)
def test_several_columns_join(read, header, pattern):
    table = read(column((stamp.strftime(pattern) for stamp in STAMPS), header))
    assert table.times(*header.split(";")).to_list() == STAMPS


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["00:00:01.5", "25:00:00"], [1.5, 90000]),
        (["12:30 AM", "1:00 PM"], [1800, 46800]),
        (["59:59", "1:00:00"], [3599, 3600]),
        (["00:01.5", "02:00"], [1.5, 120]),
    ],
)
def test_times_alone_are_durations(read, cells, seconds):
    assert [time.total_seconds() for time in read(column(cells)).times("t")] == seconds


def test_times_that_pass_midnight_are_pointed_out(read, caplog):
    read(column(["23:58", "23:59", "00:00"])).times("t")
    assert "midnight" in caplog.text
