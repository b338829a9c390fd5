"""Checks on output files, made before any long work."""

import os
import stat
import sys
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import IO, Any

from mewls._support.errors import InputError

PICTURE_ENDINGS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".webp", ".tif", ".tiff", ".eps")


def check_outputs(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    """Refuse outputs that would replace an input or each other, or that cannot be written.

    `None` is skipped, and `-` is standard input or output.
    """
    read = {_identity(path, sys.stdin) for path in inputs if path is not None} - {None}
    if _identity(Path("-"), sys.stdout) in read:
        raise InputError("standard output is redirected to the input file; choose another name")
    written = set()
    for path in outputs:
        if path is None or str(path) == "-":
            continue
        if _identity(path, sys.stdout) in read:
            raise InputError(f"{path} is the input, which is never overwritten; choose another name")
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if path.exists() and not path.is_file():
            continue
        target = path.resolve()
        if target in written:
            raise InputError(f"two outputs would both be written to {path}; give each its own name")
        written.add(target)
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
        if not all(os.access(place, os.W_OK) for place in (target.parent, target) if place.exists()):
            raise InputError(f"cannot write {path}: permission denied")


def check_ending(flag: str, path: Path | None, endings: Collection[str]) -> None:
    """Refuse a file name whose ending names no format that `flag` writes."""
    if path is not None and not path.name.lower().endswith(tuple(endings)):
        raise InputError(f"{flag} needs a file name that ends in one of {', '.join(endings)}; got {path}")


def _identity(path: Path, stream: IO[Any]) -> tuple[int, int] | None:
    """What two names of one regular file share, through links and redirection too."""
    try:
        found = os.fstat(stream.fileno()) if str(path) == "-" else path.stat()
    except (OSError, ValueError):
        return None
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None
