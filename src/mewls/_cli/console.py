"""Messages and progress, all on standard error."""

import logging
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mewls._support.errors import MewlsWarning

_log = logging.getLogger("mewls")
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def say(message: str) -> None:
    """Tell the user what was chosen or done."""
    _log.info(message)


def warn(message: str) -> None:
    """Give the user a reason to doubt the result. Each is shown once."""
    _log.warning(message)


def warn_of_fit(message: str) -> None:
    """`warn` of a fit's note. A report has those from its own fits, and not from other groups'."""
    _log.warning(message, extra={"is_note": True})


def show(text: str) -> None:
    """Write `text` to standard error as it is."""
    print(printable(text), file=sys.stderr)


def printable(text: str) -> str:
    """`text` without the control characters by which a file's contents could steer the terminal."""
    return _CONTROL.sub(" ", text)


def warnings_shown() -> list[str]:
    """The warnings of this command so far."""
    return [text for handler in _log.handlers if isinstance(handler, _Printer) for text in handler.warned]


def input_warnings_shown() -> list[str]:
    """`warnings_shown`, without the fits' notes."""
    printers = [handler for handler in _log.handlers if isinstance(handler, _Printer)]
    return [text for printer in printers for text in printer.warned if text not in printer.notes]


def remarks_shown() -> list[str]:
    """What this command has said so far that is no warning."""
    return [text for handler in _log.handlers if isinstance(handler, _Printer) for text in handler.said]


class _Printer(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.seen: set[str] = set()
        self.warned: list[str] = []
        self.said: list[str] = []
        self.notes: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if text in self.seen:
            return
        self.seen.add(text)
        if getattr(record, "is_note", False):
            self.notes.add(text)
        if record.levelno < logging.WARNING:
            self.said.append(text)
            show(text[:1].upper() + text[1:])
        else:
            self.warned.append(text)
            show(f"Warning: {text}")


@contextmanager
def messages() -> Iterator[None]:
    """Show what the readers log, and Python warnings, as plain lines."""

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        warn(str(message))

    printer, level = _Printer(), _log.level
    _log.addHandler(printer)
    _log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", MewlsWarning)
            warnings.showwarning = show_warning
            yield
    finally:
        _log.removeHandler(printer)
        _log.setLevel(level)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal. Yields a function that takes the fraction done; until called, the bar pulses."""
    if not sys.stderr.isatty():
        yield lambda fraction: None
        return
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(printable(label), total=None)
        yield lambda fraction: bar.update(task, completed=fraction, total=1.0)
