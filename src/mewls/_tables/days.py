"""Calendar dates in their usual spellings, and which of day and month comes first."""

import datetime as dt
import logging
import re
from collections.abc import Sequence

from mewls._support.errors import InputError
from mewls._tables.cells import month_number

_log = logging.getLogger(__name__)

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|\b(?:of|de)\b")
_Fields = tuple[str, str, str]  # year, month, day

Days = dict[str, dt.date]


def parse_days(texts: Sequence[str], order: str | None, column: str) -> Days:
    """The date of each distinct lower-case text that has one."""
    readings: dict[str, dict[str, _Fields]] = {name: {} for name in ORDERS}
    for text in texts:
        for name, fields in _readings(text, order).items():
            if _as_date(*fields):
                readings[name][text] = fields
    dates = {name: _with_centuries(found) for name, found in readings.items()}
    order = order or _settle(dates, column)
    if short := [text for text, fields in readings[order].items() if len(fields[0]) == 2]:
        years = [dates[order][text].year for text in short]
        ends = sorted({min(years), max(years)})
        _log.info(f"column {column!r}: reading two-digit years as {' to '.join(map(str, ends))}")
    return dates[order]


def _readings(text: str, order: str | None) -> dict[str, _Fields]:
    """Year, month and day under each order that can read the text. Most spellings read alike in all."""
    if week := re.fullmatch(r"(\d{4})-?w(\d\d)(?:-?(\d))?", text):
        try:
            day = dt.date.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 1))
        except ValueError:
            return {}
        text = day.isoformat()
    if quarter := re.fullmatch(r"(\d{4})[- ]?q([1-4])|q([1-4])[- ](\d{4})", text):
        text = f"{quarter[1] or quarter[4]}-{3 * int(quarter[2] or quarter[3]) - 2}"
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)?$", r"\1-\2-\3", text)
    text = re.sub(r"[年月日년월일]|(?<=^\d{4})m", "-", _FILLER.sub(" ", text))
    numbers, words = re.findall(r"[0-9]+", text), re.findall(r"[^\W\d_]+", text)
    if re.search(r"[^\w\s./,'-]", text):
        return {}
    if len(numbers) == 3 and not words:
        a, b, c = numbers
        if len(a) == 4:
            return dict.fromkeys(ORDERS, (a, b, c))
        return {"dmy": (c, b, a), "mdy": (c, a, b)} | ({} if len(c) == 4 else {"ymd": (a, b, c)})
    if len(words) == 1 and (month := month_number(words[0])):
        return _named_month(numbers, str(month), order)
    if len(numbers) == 2 and not words and 4 in map(len, numbers) and re.search("[-/]", text):
        year, month_digits = sorted(numbers, key=len, reverse=True)
        return dict.fromkeys(ORDERS, (year, month_digits, "1"))
    return {}


def _named_month(numbers: list[str], month: str, order: str | None) -> dict[str, _Fields]:
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return dict.fromkeys(ORDERS, (numbers[0], month, "1"))
    if len(numbers) != 2:
        return {}
    is_year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) != 4)
    year, day = numbers if is_year_first else numbers[::-1]
    return dict.fromkeys(ORDERS, (year, month, day))


def _as_date(year: str, month: str, day: str, century: int = 2000) -> dt.date | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2 or year == "9999":
        return None
    try:
        return dt.date(int(year) + (century if len(year) == 2 else 0), int(month), int(day))
    except ValueError:
        return None


def _with_centuries(found: dict[str, _Fields]) -> Days:
    """Two-digit years span as little time as they can, and the last lies in 1969 to 2068."""
    years = sorted({int(year) for year, _, _ in found.values() if len(year) == 2})
    gaps = {year: (after - year - 1) % 100 for year, after in zip(years, years[1:] + years[:1], strict=True)}
    last = max(gaps, key=gaps.__getitem__, default=0)
    century = 2000 if last < 69 else 1900
    dates = {text: _as_date(*f, century - 100 * (int(f[0]) > last)) for text, f in found.items()}
    return {text: date for text, date in dates.items() if date}


def _settle(dates: dict[str, Days], column: str) -> str:
    """The one order that reads the column, or an error that shows two readings."""

    def span(order: str) -> dt.timedelta:
        return max(dates[order].values()) - min(dates[order].values())

    most = max(map(len, dates.values()))
    orders = [order for order in ORDERS if len(dates[order]) == most]
    if all(dates[order] == dates["dmy"] for order in ORDERS):
        return "dmy"
    # Nearly any 31/12/02 can be read year first, but then its days scatter over decades.
    if "ymd" in orders[1:] and span("ymd") > span(orders[0]):
        orders.pop()
    if orders == ["dmy", "mdy"] and all("." in text for text in dates["dmy"]):
        orders.pop()
    best = dates[orders[0]]
    for rival in orders[1:]:
        if differing := [text for text, date in best.items() if dates[rival].get(text, date) != date]:
            text = differing[0]
            raise InputError(
                f"column {column!r}: {text!r} may be {best[text]:%d %B %Y} or "
                f"{dates[rival][text]:%d %B %Y}, and no other date settles it; "
                f"add --date-format {orders[0]} or --date-format {rival}"
            )
    only_day, only_month = (dates[a].keys() - dates[b].keys() for a, b in (("dmy", "mdy"), ("mdy", "dmy")))
    if only_day and only_month and orders[0] != "ymd":
        raise InputError(
            f"column {column!r} mixes day-first dates ({min(only_day)!r}) with month-first ones "
            f"({min(only_month)!r}); correct them, or choose with --date-format dmy or --date-format mdy"
        )
    _log.info(f"column {column!r}: reading dates {ORDERS[orders[0]]}")
    return orders[0]
