"""Compiled code on disk, kept so that no race, damage or full disk can cost a fit.

Numba's own cache numbers its files in a shared index, which two processes can fill with the same number.
Here each signature has a file named after it, which is checked when read and replaced in one step.
"""

import hashlib
import pickle
import re
import secrets
from collections.abc import Callable, Iterator
from contextlib import suppress
from inspect import unwrap
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class CodeCache(FunctionCache):
    """A dispatcher's cache. Numba chooses the folder; whatever goes wrong, the code is compiled again."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function)
        self._built_with = self._impl.locator.get_source_stamp(), options

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with suppress(Exception):
            path, stamp = self._entry(sig, target_context.codegen())
            seal, _, code = path.read_bytes().partition(b"\n")
            if seal == _seal(stamp, code):
                return self._impl.rebuild(target_context, pickle.loads(code))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            if not self._impl.check_cachable(data):
                return
            path, stamp = self._entry(sig, data.codegen)
            code = dumps(self._impl.reduce(data))
            path.parent.mkdir(parents=True, exist_ok=True)
            scratch = path.with_suffix(f".{secrets.token_hex(8)}")
            try:
                scratch.write_bytes(_seal(stamp, code) + b"\n" + code)
                scratch.replace(path)
            finally:
                scratch.unlink(missing_ok=True)

    def _entry(self, sig: Any, codegen: Any) -> tuple[Path, str]:
        """The file for a signature with this processor and Numba, and a digest of what its code uses."""
        key = digest(str(sig), codegen.magic_tuple(), numba.__version__)
        fields = [getattr(argument, "fields", None) for argument in sig]  # named tuples are read by position
        stamp = digest(key, fields, self._built_with, self._py_func)
        return Path(self.cache_path, f"{self._impl.filename_base}.{key}.nbc"), stamp


def digest(*values: Any) -> str:
    """A short hash that is the same in every process. That of a function covers whatever it uses."""
    return hashlib.sha256("\0".join(_describe(values, set())).encode()).hexdigest()[:16]


def enclosed(function: Any) -> list[Any]:
    """The values of a closure's variables, as far as they are set."""
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):
            values.append(cell.cell_contents)
    return values


def _seal(stamp: str, code: bytes) -> bytes:
    return hashlib.sha256(stamp.encode() + code).hexdigest().encode()


def _describe(value: Any, seen: set[Any]) -> Iterator[str]:
    """Numba compiles callees and global constants into the caller, but watches only the caller's file."""
    value = unwrap(value) if callable(value) else value
    if isinstance(value, FunctionType):
        yield f"{value.__module__}.{value.__qualname__}"
        if value not in seen:
            seen.add(value)
            yield from _describe((value.__code__, value.__defaults__, enclosed(value), _globals(value)), seen)
    elif isinstance(value, CodeType):
        yield from _describe((value.co_code, value.co_names, value.co_consts), seen)
    elif isinstance(value, tuple | list | dict | set | frozenset):
        items = sorted(value, key=repr) if isinstance(value, set | frozenset) else value
        yield f"{type(value).__name__} {getattr(value, '_fields', len(value))}"
        for item in value.items() if isinstance(value, dict) else items:
            yield from _describe(item, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, type | ModuleType):
        yield f"{value.__name__} {vars(value).get('_fields')}"
    else:
        yield re.sub(r" at 0x\w+", "", repr(value))


def _globals(function: FunctionType) -> list[Any]:
    """The global values that a function names, and those that it takes from modules of its own package."""
    names, package = list(_names(function.__code__)), str(function.__module__).partition(".")[0]
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [own for own in values if isinstance(own, ModuleType) and own.__name__.startswith(package)]
    return values + [vars(module)[name] for module in modules for name in names if name in vars(module)]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
