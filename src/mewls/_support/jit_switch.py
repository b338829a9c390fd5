"""Compiling our kernels even under `NUMBA_DISABLE_JIT`.

That switch is for debugging one's own code, and it stays in force there. Our kernels cannot run as Python:
they use vector instructions, and rely on the compiler's integers and on division that never raises.
"""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba

_config: Any = numba.config


class _Switch:
    """Turns compilation on while any thread needs it. Numba has one setting for the whole process."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._setting = 0

    @property
    def is_disabled(self) -> bool:
        with self._lock:
            return bool(self._setting if self._users else _config.DISABLE_JIT)

    @contextmanager
    def enabled(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._setting, _config.DISABLE_JIT = _config.DISABLE_JIT, 0
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    _config.DISABLE_JIT = self._setting


_switch = _Switch()


def dispatcher_for(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """`numba.njit` of `function`, whether or not compilation is switched off."""
    if not _switch.is_disabled:
        return numba.njit(**options)(function)
    with _switch.enabled():
        dispatcher: Any = numba.njit(**options)(function)
    compile_signature = dispatcher.compile

    @functools.wraps(compile_signature)
    def compile_enabled(*arguments: Any, **keywords: Any) -> Any:
        with _switch.enabled():  # Numba's versions of NumPy's functions obey the switch too
            return compile_signature(*arguments, **keywords)

    dispatcher.compile = compile_enabled
    return dispatcher
