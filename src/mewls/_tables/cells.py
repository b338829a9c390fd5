"""What one cell of a table looks like: missing, a number, a date or text."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal

import polars as pl

from mewls._support.errors import InputError

Kind = Literal["missing", "number", "date", "clock", "text"]

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "n/d", "n.d.", "nd", "nan", "-nan", "nat", "null", "none", "nil"}
    | {"missing", "no data", "nodata", "#n/a", "#na", "#nv", "<na>", "(null)", "\\n", "k.a."}
    | {"-", "--", "---", "____", ".", "..", "...", "?", "\u2013", "\u2014"}
)
CURRENCY = r"[$€£¥₹]"
UNIT = r"[^\W\d_](?:\d?[^\s\d]){0,10}\d?|[%‰°$€£¥₹][^\s\d]{0,4}"
CLOCK = r"[0-9]{1,5}:[0-9]{2}(?::[0-9]{2})?(?:[.,][0-9]+)?(?: ?[ap]\.?m\.?)?"

_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro jänner",
    "february februar février febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_NUMBER = re.compile(
    rf"[-+(\u2212\u2013]?{CURRENCY}? ?-?(?:\d+(?:[.,]\d+|[ '\u2019]\d{{3}})*\.?|[.,]\d+)(?:[ed][-+]?\d+)?"
    rf"[-)]?(?: ?(?:{UNIT}))?|[-+]?inf(?:inity)?"
)
_DATE = re.compile(
    r"(?:\d\d?:\d\d\S*(?: [ap]m)? )?\d{1,4}([-/.年]) ?\d\d?(?:\1|月) ?\d{1,4}(?!\d|,\d|\.\d{3})"
    r"|\d{8}[t _]\d\d|\d{4}:\d\d:\d\d \d"
)
_MONTH_OR_QUARTER = re.compile(
    r"\d{4}(?:[-/m]\d\d?|[- ]?q[1-4]|-w\d\d(?:-\d)?)|(?:\d\d?[-/]|q[1-4][- ])\d{4}"
)


@lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    """The month that a lower-case name or abbreviation stands for."""
    found = [i for i, names in enumerate(_MONTH_NAMES, 1) if any(n.startswith(word) for n in names.split())]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


@lru_cache(maxsize=1 << 14)
def kind_of(cell: str | None) -> Kind:
    """A quick, lenient judgement, for finding a table's layout. It converts nothing."""
    text = unicodedata.normalize("NFKC", cell or "").strip().strip("\0").lower()
    if text in MISSING:
        return "missing"
    if len(text) > 80:
        return "text"
    if re.fullmatch(CLOCK, text):
        return "clock"
    if (_DATE.match(text) and not re.search(r"[;\t|]|,.*,", text)) or _MONTH_OR_QUARTER.fullmatch(text):
        return "date"
    words = re.findall(r"[^\W\d_]{3,}", text.partition("(")[0])
    if len(words) <= 3 and re.search(r"\d\d", text) and any(map(month_number, words)):
        return "date"
    return "number" if _NUMBER.fullmatch(text) else "text"


def as_text(cells: pl.Series) -> pl.Series:
    """A typed column as text, for the types that have a plain spelling."""
    if cells.dtype.is_nested() or cells.dtype in (pl.Duration, pl.Binary):
        raise InputError(
            f"column {cells.name!r} holds {cells.dtype.base_type()} values, which do not serve here"
        )
    return cells.cast(pl.String)


def tidy(cells: pl.Series) -> pl.Series:
    """Text with plain digits, spaces and minus signs, trimmed, and null where it spells a missing value."""
    text = cells.str.normalize("NFKC").str.replace_all("[\u2212\u2010-\u2014]", "-")
    text = text.str.replace_all(r"\x1b\[[0-9;]*m|[\x00\u200b-\u200f\ufeff]", "").str.strip_chars()
    return blank(text, text.str.to_lowercase().is_in(MISSING))


def blank(values: pl.Series, where: pl.Series) -> pl.Series:
    """`values`, null wherever `where` is true."""
    return pl.select(pl.when(where).then(None).otherwise(values).alias(values.name)).to_series()


def name_key(name: str) -> str:
    """A column name without the case, spaces and punctuation that people vary."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold()) or name.strip()


def without_unit(name: str) -> str:
    """`speed` for `speed (m/s)`."""
    return re.sub(r"(?<=.)[(\[].*[)\]]\s*$", "", unicodedata.normalize("NFKC", name))


def counted(count: int, noun: str) -> str:
    """`1 row`, `2,000 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
