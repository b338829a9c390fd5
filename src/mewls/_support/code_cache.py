"""Compiled code on disk, kept so that no race, damage or full disk can cost a fit.

Numba's own cache numbers its files in a shared index, which two processes can fill with the same number.
Here each signature has a file named after it, which is checked when read and replaced in one step.

This rests on Numba's private classes. If a release changes them, `jit` does without the cache.
"""

import hashlib
import pickle
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from mewls._support.digests import digest


class CodeCache(FunctionCache):
    """A dispatcher's cache. Numba chooses the folder; whatever goes wrong, the code is compiled again."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function)
        self._built_with = self._impl.locator.get_source_stamp(), options

    def load_overload(self, *arguments: Any, **_keywords: Any) -> Any:
        with suppress(Exception):
            sig, target_context = arguments
            target_context.refresh()
            path, stamp = self._entry(sig, target_context.codegen())
            seal, _, code = path.read_bytes().partition(b"\n")
            if seal == _seal(stamp, code):
                return self._impl.rebuild(target_context, pickle.loads(code))
        return None

    def save_overload(self, *arguments: Any, **_keywords: Any) -> None:
        with suppress(Exception):
            sig, data = arguments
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


def _seal(stamp: str, code: bytes) -> bytes:
    return hashlib.sha256(stamp.encode() + code).hexdigest().encode()
