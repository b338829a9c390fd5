"""Optional dependencies, imported when first used."""

from importlib import import_module
from types import ModuleType


class MissingExtraError(ImportError):
    """An optional dependency is not installed; the message gives the install command."""


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra provides it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"this needs the package {error.name or module!r}, which is not installed. "
            f'In a clone of mewls, run: pip install ".[{extra}]"'
        ) from None
