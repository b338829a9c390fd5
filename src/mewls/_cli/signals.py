"""Ending on a signal by an exception, so that scratch files are removed and workers are stopped."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(BaseException):
    """The process was asked to end, by the signal `args[0]`."""


@contextmanager
def ending_cleanly() -> Iterator[None]:
    """Raise `Terminated` where the process would otherwise die on the spot."""

    def terminate(number: int, _: Any) -> None:
        raise Terminated(number)

    with _handled([own for own in _ENDINGS if signal.getsignal(own) == signal.SIG_DFL], terminate):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and the like until the block is over.

    A terminal sends Ctrl-C to child processes too. Those that the block starts inherit a mask against it.
    """
    received: list[int] = []
    mask = getattr(signal, "pthread_sigmask", None)
    try:
        with (
            _handled([signal.SIGINT, *_ENDINGS], lambda number, _: received.append(number)),
            ExitStack() as stack,
        ):
            if mask:
                stack.callback(mask, signal.SIG_SETMASK, mask(signal.SIG_BLOCK, [signal.SIGINT]))
            yield
    finally:
        if received:  # it also explains any failure of the block, whose children got it too
            signal.raise_signal(received[0])


@contextmanager
def _handled(numbers: Iterable[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()  # no other may set a handler
    before = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, own in before.items():
            signal.signal(number, own)
