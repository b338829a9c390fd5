"""Writing a file so that a reader sees the old one or the whole new one."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mewls._support.errors import InputError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same ending, which replaces `path` if the block succeeds."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder")
    if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
        yield target
        return
    target = target.resolve()
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
    scratch = target.with_name(f".{secrets.token_hex(4)}-{target.name}")
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        if error.errno and error.filename in (None, str(scratch)):
            error.filename = str(path)  # the name that the caller knows
        raise
    finally:
        scratch.unlink(missing_ok=True)


def replace_folder(scratch: Path, target: Path) -> None:
    """Rename the folder `scratch` to `target`, which must be absent or an empty folder."""
    try:
        scratch.replace(target)
    except OSError:
        if not target.is_dir():
            raise
        target.rmdir()  # Windows renames nothing onto a folder. This fails if it holds anything.
        try:
            scratch.replace(target)
        except OSError:
            target.mkdir(exist_ok=True)
            raise
