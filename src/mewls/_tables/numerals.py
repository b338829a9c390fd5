"""Numbers as people write them: decimal commas, thousands separators, brackets and units."""

import logging
from collections.abc import Callable

import polars as pl

from mewls._support.errors import InputError
from mewls._tables.cells import CURRENCY, UNIT, blank, tidy

_log = logging.getLogger(__name__)

_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_SPELLING = {
    mark: rf"^[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}"
    rf"(?:(?:{gap}[0-9]{{2}})*|(?:{gap}[0-9]{{3}})*){gap}[0-9]{{3}})"
    rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}$"
    for mark, gap in ((".", "[, '\u2019]"), (",", "[. '\u2019]"))
}
_WITH_UNIT = rf"^([-+(]?)({CURRENCY}?) ?([-+]?[0-9.,](?:[0-9.,'\u2019]| [0-9])*{_EXPONENT}[-)]?) ?({UNIT})?$"


def evident_mark(cells: pl.Series) -> str | None:
    """The decimal mark that most cells demand. `1,5` and `1.234,5` demand a comma; `1,234` demands none."""
    text = _signed(tidy(cells).str.extract(_WITH_UNIT, 3))
    point, comma = (text.str.contains(_SPELLING[mark]) for mark in ".,")
    lead = int((point & ~comma).sum()) - int((comma & ~point).sum())
    return "." if lead > 0 else "," if lead < 0 else None


def parse_numbers(
    cells: pl.Series, mark: str | None, elsewhere: Callable[[], str | None], plain: bool
) -> pl.Series:
    """Text as floats, null where it is missing or is not a number.

    `mark` is the decimal mark if the user gave it. Where the column leaves it open, `elsewhere` gives the
    mark that the rest of the file uses; failing that, `1.234` has a decimal point if the file is `plain`.
    """
    sample = cells.gather_every(max(1, len(cells) // 500))
    mark = mark or evident_mark(sample)
    if mark is None and not cells.str.contains(",").any():
        is_whole = not cells.str.contains(".", literal=True).any()
        mark = "." if is_whole or _default_mark(sample, elsewhere, plain) == "." else None
    if mark is not None:
        quick = cells if mark == "." else cells.str.replace_many([".", ","], ["?", "."])
        values = quick.str.strip_chars(" ").cast(pl.Float64, strict=False)
        odd = (values.is_null() & cells.is_not_null()).arg_true()
        if len(odd) <= len(cells) / 10:
            return (
                values.scatter(odd, _convert(_signed(tidy(cells.gather(odd))), mark)) if len(odd) else values
            )
    text = _signed(_without_unit(tidy(cells)))
    return _convert(text, mark or evident_mark(text) or _settle(text, elsewhere, plain))


def _default_mark(text: pl.Series, elsewhere: Callable[[], str | None], plain: bool) -> str | None:
    """The mark for a column of cells such as `1.234`, which do not show it themselves."""
    if mark := elsewhere():
        return mark
    # Who writes 987 for 987.000 would also write 1.23 for 1.230, so this mixture hints at thousands.
    is_mixed = text.str.contains(r"^\s*-?[1-9][0-9]*\s*$").any() and text.str.contains(r"[0-9]\.").sum() >= 5
    return "." if plain and not is_mixed and not text.str.contains("[0-9],").any() else None


def _settle(text: pl.Series, elsewhere: Callable[[], str | None], plain: bool) -> str:
    differing = text.filter(_convert(text, ".") != _convert(text, ",")).head(1)
    if differing.is_empty():
        return "."
    if mark := _default_mark(text, elsewhere, plain):
        return mark
    raise InputError(
        f"column {text.name!r}: {differing[0]!r} may have a decimal mark or a thousands separator, and no "
        f"other number settles it; add --decimal . to read {_convert(differing, '.')[0]:g} "
        f"or --decimal , to read {_convert(differing, ',')[0]:g}"
    )


def _without_unit(text: pl.Series) -> pl.Series:
    """Take off the unit that most cells carry. A cell with another unit, or none, is then no number."""
    sample = text.drop_nulls()
    sample = sample.gather_every(max(1, len(sample) // 500))
    units = sample.str.extract(_WITH_UNIT, 2) + sample.str.extract(_WITH_UNIT, 4).fill_null("")
    unit = units.fill_null("").mode().max()
    if not unit:
        return text
    sign, currency, digits, suffix = text.str.extract_groups(_WITH_UNIT).struct.unnest()
    _log.info(f"column {text.name!r}: reading numbers followed or preceded by {unit!r}")
    return blank((sign + digits).alias(text.name), currency + suffix.fill_null("") != unit)


def _signed(text: pl.Series) -> pl.Series:
    """Accountants' `(5)` and `5-` as `-5`."""
    if not text.str.contains(r"[-)]$").any():
        return text
    return text.str.replace(r"^\((.+)\)$", "-${1}").str.replace(r"^([^-]+)-$", "-${1}")


def _convert(text: pl.Series, mark: str) -> pl.Series:
    gaps = [" ", "'", "\u2019", "," if mark == "." else "."]
    digits = text.str.replace_many([*gaps, mark, "d", "D"], ["", "", "", "", ".", "e", "e"])
    return blank(digits.cast(pl.Float64, strict=False), ~text.str.contains(_SPELLING[mark]))
