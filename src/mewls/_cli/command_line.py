"""The command as it was typed, for a report to show and to repeat."""

import os
import shlex
import subprocess
from collections.abc import Collection, Sequence
from contextvars import ContextVar

ARGUMENTS: ContextVar[tuple[str, ...]] = ContextVar("arguments", default=())


def quoted(words: Sequence[str]) -> str:
    """For this system's shell."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def typed(without: Collection[str] = ()) -> str:
    """The running command, less the flags `without` and their values."""
    words, arguments = ["mewls"], iter(ARGUMENTS.get())
    for argument in arguments:
        if argument in without:
            next(arguments, None)
        elif argument.partition("=")[0] not in without:
            words.append(argument)
    return quoted(words)
