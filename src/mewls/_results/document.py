"""What every saved file shares: the JSON envelope, arrays and checked fields. See docs/formats.md."""

import base64
import json
import math
import re
import zlib
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mewls import __version__
from mewls._support.atomic import atomic_path
from mewls._support.errors import InputError

FORMAT = "mewls"
KNOWING = 3  # the first version with the field "known"
VERSION = WITH_STATUS = 4  # the newest, and the first with the field "status"
# A document has the lowest number that can hold it, so that earlier releases read all that they can.
_VERSION_OF = {"curve": 1, "fit": 2, "stage": 2, "surface": 4}

_LONGEST_PLAIN = 1000
_DTYPE = re.compile(r"float64|u?int64|bool|(datetime|timedelta)64\[\d*(W|D|h|m|s|ms|us|ns|ps|fs|as)\]")
_NON_FINITE = {"NaN": math.nan, "Infinity": math.inf, "-Infinity": -math.inf}
_WIDEST = {"f": "float64", "i": "int64", "u": "uint64"}


def enveloped(kind: str, body: dict[str, Any]) -> dict[str, Any]:
    """The fields of the envelope, and then those of `body`."""
    version = (
        WITH_STATUS
        if kind == "fit" and "status" in body
        else KNOWING
        if "known" in body
        else _VERSION_OF[kind]
    )
    return {"format": FORMAT, "version": version, "kind": kind, "writer": f"mewls {__version__}"} | body


def write_document(kind: str, body: dict[str, Any], path: str | PathLike[str]) -> None:
    """Write the fields of `body` after the envelope's, one to a line."""
    with atomic_path(path) as scratch, scratch.open("w", encoding="ascii", newline="\n") as file:
        for position, (key, value) in enumerate(enveloped(kind, body).items()):
            file.write(f"{',' if position else '{'}\n{json.dumps(key)}: {json.dumps(value, allow_nan=False)}")
        file.write("\n}\n")


def read_document(path: str | PathLike[str]) -> dict[str, Any]:
    """The JSON object in `path`, once its envelope shows that this release can read it."""
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        if f'"{FORMAT}"'.encode() in content[:100]:
            raise InputError(f"{path} is damaged or cut short: {error}") from None
        cause = "it is not JSON" if content else "it is empty"
        raise InputError(f"{path} is not a file saved by mewls: {cause}") from None
    check_envelope(document, path)
    return document


def check_envelope(document: Any, path: str | PathLike[str]) -> None:
    """Refuse what this release cannot read; `path` is for messages."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'{path} is not a file saved by mewls: it lacks "format": "{FORMAT}"')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is damaged: its version must be a whole number from 1, not {version!r}")
    if version > VERSION:
        raise InputError(
            f"{path} has format version {version}, and mewls {__version__} reads up to version {VERSION}: "
            "upgrade mewls to open it"
        )


def encode_number(value: float) -> float | str:
    """A float for strict JSON, which has no literal for NaN or the infinities."""
    return float(value) if math.isfinite(value) else json.dumps(float(value))


def encode_array(values: ArrayLike, *, plain: bool = False) -> dict[str, Any]:
    """An array as a JSON object: a list of numbers if it is short or `plain`, else compressed bytes."""
    array = np.asarray(values)
    dtype = np.dtype(_WIDEST.get(array.dtype.kind, array.dtype.name))
    flat = array.astype(dtype, copy=False).ravel()
    if dtype.kind == "f":
        flat = np.where(np.isnan(flat), np.nan, flat)  # one bit pattern, so the checksum can be recomputed
    flat = flat.astype(_stored(dtype), copy=False)
    field = {"dtype": dtype.name, "shape": list(array.shape), "crc32": zlib.crc32(flat.data)}
    if plain or flat.size <= _LONGEST_PLAIN:
        numbers = flat.tolist()
        return field | {"values": numbers if np.isfinite(flat).all() else list(map(encode_number, numbers))}
    planes = flat.view(np.uint8).reshape(-1, flat.itemsize).T  # like bytes side by side compress better
    return field | {"packed": base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode("ascii")}


def decode_array(field: Any, name: str = "array") -> NDArray[Any]:
    """The inverse of `encode_array`; `name` is for messages."""
    section = Section(field, name)
    if not _DTYPE.fullmatch(dtype_name := section.get("dtype", str)):
        section.fail("dtype", f"is not a known type: {dtype_name!r}")
    shape = section.get("shape", list)
    if not all(type(length) is int and length >= 0 for length in shape):
        section.fail("shape", f"must list lengths, not {shape!r}")
    checksum = section.get("crc32", int)
    content = section.get("packed", str) if "packed" in field else section.get("values", list)
    try:
        dtype = np.dtype(dtype_name)
        stored = _stored(dtype)
        if isinstance(content, str):
            size = math.prod(shape) * stored.itemsize
            planes = zlib.decompressobj().decompress(base64.b64decode(content, validate=True), size + 1)
            flat = np.frombuffer(planes, np.uint8).reshape(stored.itemsize, -1).T.copy().view(stored)
        else:
            flat = np.array([_NON_FINITE.get(value, value) for value in content], dtype=stored)
        array = flat.reshape(shape).astype(dtype, copy=False)
    except (ValueError, TypeError, OverflowError, zlib.error) as error:
        raise InputError(f"{name} cannot be decoded: {error}") from None
    if zlib.crc32(flat.data) != checksum:
        raise InputError(f"{name} does not match its checksum")
    return array


def _stored(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype({"f": "<f8", "u": "<u8", "b": "u1"}.get(dtype.kind, "<i8"))


@dataclass(frozen=True)
class Section:
    """A JSON object whose fields are checked as they are read. Errors give the field's full name."""

    fields: Any
    name: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.fields, dict):
            raise InputError(f"{self.name} must be an object")

    def fail(self, key: str, problem: str) -> NoReturn:
        raise InputError(f"{self._full(key)} {problem}")

    def get(self, key: str, *types: type | None) -> Any:
        """The field `key`, which must have one of `types`; None among them allows null."""
        if key not in self.fields:
            self.fail(key, "is missing")
        value = self.fields[key]
        if (None if value is None else type(value)) not in types:
            self.fail(key, f"has the wrong type: {value!r:.60}")
        return value

    def is_null(self, key: str) -> bool:
        """Whether the field `key` is there, and null."""
        return self.fields.get(key, ...) is None

    def dimensions(self, key: str) -> int:
        """How many the array `key` has."""
        array = self.fields.get(key)
        return array.ndim if isinstance(array, np.ndarray) else len(self.section(key).get("shape", list))

    def section(self, key: str) -> "Section":
        return Section(self.get(key, dict), self._full(key))

    def sections(self, key: str) -> list["Section"]:
        return [Section(item, f"{self._full(key)}[{i}]") for i, item in enumerate(self.get(key, list))]

    def number(self, key: str) -> float:
        value = self.get(key, float, int, str)
        if value not in _NON_FINITE and (isinstance(value, str) or abs(value) >= 2**1024 - 2**970):
            self.fail(key, f"must be a number, not {value!r:.60}")
        return float(value)

    def texts(self, key: str) -> tuple[str, ...]:
        values = self.get(key, list)
        if not all(isinstance(value, str) for value in values):
            self.fail(key, "must be a list of strings")
        return tuple(values)

    def array(self, key: str, shape: tuple[int | None, ...], kinds: str = "f") -> NDArray[Any]:
        """The array `key`, of one of NumPy's dtype `kinds`; None in `shape` allows any length."""
        array = self.fields.get(key)
        if not isinstance(array, np.ndarray):  # as it is in a pickle
            array = decode_array(self.get(key, dict), self._full(key))
        if array.dtype.kind not in kinds:
            self.fail(key, f"cannot hold {array.dtype} values")
        lengths = zip(shape, array.shape, strict=False)
        if array.ndim != len(shape) or any(wanted not in (None, found) for wanted, found in lengths):
            self.fail(key, f"has shape {array.shape}, not {str(shape).replace('None', 'any')}")
        return array

    def _full(self, key: str) -> str:
        return f"{self.name}.{key}" if self.name else key
