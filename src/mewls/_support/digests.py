"""Hashes of values and of functions, which are the same in every process."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from inspect import unwrap
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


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
