"""The `mewls` command.

Modules that define a command import NumPy, Polars and the library inside it, so that `--help` is quick.
"""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec

from mewls._cli import command_line, console, signals
from mewls._support.errors import InputError
from mewls._support.extras import MissingExtraError, require

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. A mistake ends in a message, not a traceback."""
    if argv is None:  # the process is ours; collecting among Numba's many objects slows its start and end
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    try:
        with signals.ending_cleanly(), console.messages():
            _run(argv)
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            console.show("Interrupted.")
        return int(stop.code or 0)
    except KeyboardInterrupt:
        console.show("Interrupted.")
        return _INTERRUPTED
    except signals.Terminated as stop:
        with suppress(OSError):  # after a hang-up there is no terminal
            console.show("Terminated.")
        return 128 + int(stop.args[0])
    except BrokenPipeError:  # the reader left, as `head` does; Python would complain again on exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, MissingExtraError) as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _fail("out of memory; try fewer rows or fewer coefficients")
    return 0


def _run(argv: Sequence[str] | None) -> None:
    for package in ("typer", "rich", "polars"):
        if find_spec(package) is None:
            require(package, "cli")
    from mewls._cli.app import app

    command_line.ARGUMENTS.set(tuple(sys.argv[1:] if argv is None else argv))
    app(args=argv, prog_name="mewls")


def _fail(message: str) -> int:
    console.show(f"Error: {message}")
    return 1
