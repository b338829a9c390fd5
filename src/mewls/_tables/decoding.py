"""Text in any usual encoding, as UTF-8."""

import codecs
import logging
import re
from collections.abc import Collection

from mewls._support.errors import InputError
from mewls._support.extras import require

_log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 949, 950)] + [
    "gb18030"
]
_STRAY = re.compile("[\udc80-\udcff]")  # how Python's surrogateescape keeps a byte that is not UTF-8


def to_utf8(data: bytes, name: str, encoding: str | None, wanted: Collection[str]) -> tuple[bytes, bool]:
    """`data` as UTF-8 with no byte-order mark, and whether it came in any other form.

    `wanted` are column names that the text should hold, which may settle its code page.
    """
    encoding = encoding or _evident_encoding(data)
    if encoding:
        try:
            return data.decode(encoding).lstrip("\ufeff").encode(), True
        except LookupError:
            raise InputError(f"--encoding {encoding} is unknown; try utf-8, utf-16 or cp1252") from None
        except UnicodeError as error:
            raise InputError(f"{name} is not {encoding} text ({error}); set --encoding") from None
    head = data[:4096]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise InputError(f"{name} is not a table: expected CSV or other text, a workbook, Parquet or GPX")
    has_mark = data.startswith(codecs.BOM_UTF8)
    data = data.removeprefix(codecs.BOM_UTF8)
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            return _from_code_page(data, name, wanted).encode(), True
    return data, has_mark


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:4096:2], data[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _from_code_page(data: bytes, name: str, wanted: Collection[str]) -> str:
    text = data.decode(errors="surrogateescape")
    sound = len(re.findall("[\x80-\ud7ff\ue000-\U0010ffff]", text))
    if sound >= len(_STRAY.findall(text)):
        _log.warning(f"{name} is UTF-8 with some stray bytes, which were read as cp1252")
        return _STRAY.sub(lambda found: _western(bytes([ord(found[0]) - 0xDC00])), text)
    lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(list(lines)[:200])
    page = _likeliest_page(sample, wanted)
    text = _western(data) if page == "cp1252" else data.decode(page, errors="replace")
    example = re.search(r"\w{0,12}[^\x00-\x7f]\w{0,12}", text)
    _log.warning(
        f"{name} is not UTF-8 and was read as {page}; "
        f"if {example[0] if example else ''!r} looks wrong, set --encoding"
    )
    return text


def _likeliest_page(sample: bytes, wanted: Collection[str]) -> str:
    telling = [word.casefold() for word in wanted if not word.isascii()]
    for page in _PAGES if telling else ():
        if all(word in sample.decode(page, errors="replace").casefold() for word in telling):
            return page
    # Accents and unit signs come singly, and so few of them mislead a statistical detector.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    words = b" ".join(dict.fromkeys(re.findall(rb"[^\s,;\"]*[\x80-\xff][^\s,;\"]*", sample)))
    best = require("charset_normalizer", "cli").from_bytes(words, cp_isolation=_PAGES).best()
    return str(best.encoding) if best else "cp1252"


def _western(data: bytes) -> str:
    return data.decode("cp1252", errors="replace")
