"""Compilation with Numba: on first use, cached, and without the GIL."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core import event

from mewls._support.digests import digest, enclosed
from mewls._support.jit_switch import dispatcher_for


def _if_known(**options: Any) -> dict[str, Any]:
    """Those of Numba's undocumented `options` that it still has. They only make compilation quicker."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Sums may be reordered, which lets loops vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    **_if_known(no_cfunc_wrapper=True),
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


# Code that makes no arrays needs no reference counts, and compiles faster without them.
_LEAN: dict[str, Any] = _OPTIONS | _if_known(_nrt=False)
_INLINED: dict[str, Any] = _LEAN | _if_known(no_cpython_wrapper=True, forceinline=True)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper of compiled code, which LLVM inlines."""
    return dispatcher_for(function, _INLINED)


def inlined_early(function: Callable[..., Any]) -> Any:
    """A helper that Numba inlines before it infers types, so that it sees the caller's constants."""
    return dispatcher_for(function, {"inline": "always"})


def lean(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jit` for a function that makes no arrays."""
    return jit(function, _LEAN)


def jit(function: Callable[..., Any], options: dict[str, Any] = _OPTIONS) -> Callable[..., Any]:
    """Compile `function` when it is first called, and keep the result on disk where possible."""
    # Machine code is linked by name, and closures compiled in different processes could get the same one.
    if values := enclosed(function):
        function.__qualname__ += f"_{digest(values)}"
    dispatcher = dispatcher_for(function, options)
    with suppress(Exception):  # no folder can be written, or Numba's private classes have changed
        from mewls._support.code_cache import CodeCache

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
