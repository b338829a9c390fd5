"""Compilation with Numba: on first use, cached, and without the GIL."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import event

from mewls._support.code_cache import CodeCache, digest, enclosed

# Sums may be reordered, which lets loops vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "no_cfunc_wrapper": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


# Code that makes no arrays needs no reference counts, and compiles faster without them.
_LEAN: dict[str, Any] = _OPTIONS | {"_nrt": False}
_INLINED: dict[str, Any] = _LEAN | {"no_cpython_wrapper": True, "forceinline": True}
inlined: Any = numba.njit(**_INLINED)


def lean(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jit` for a function that makes no arrays."""
    return jit(function, _LEAN)


def jit(function: Callable[..., Any], options: dict[str, Any] = _OPTIONS) -> Callable[..., Any]:
    """Compile `function` when it is first called, and keep the result on disk where possible."""
    # Machine code is linked by name, and closures compiled in different processes could get the same one.
    if values := enclosed(function):
        function.__qualname__ += f"_{digest(values)}"
    dispatcher: Any = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # neither the install nor the user's cache folder can be written
        dispatcher._cache = CodeCache(function, options)
    return dispatcher


class _Notice(event.Listener):
    """Explains the wait, once, to a person at a terminal."""

    said = False

    def on_start(self, started: Any) -> None:
        is_ours = str(started.data["dispatcher"].py_func.__module__).startswith("mewls.")
        if is_ours and not self.said and sys.stderr is not None and sys.stderr.isatty():
            self.said = True
            print("mewls: compiling for this machine; later runs skip this.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _Notice())
