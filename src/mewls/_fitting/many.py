"""`mewls.fit_many`: many independent series, on all cores."""

import threading
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

from mewls._fitting.single import DEFAULTS, DOUBTFUL, fit_with
from mewls._inputs.axis import Axis
from mewls._inputs.checks import whole_number
from mewls._inputs.data import Data
from mewls._inputs.options import check_alone, settings_from
from mewls._results.fit import Fit, Summary
from mewls._support.arrays import Mask
from mewls._support.errors import InputError, MewlsWarning
from mewls._support.processes import each_here, each_in_processes
from mewls._support.threads import cores

Key = TypeVar("Key", bound=Hashable)

# Work is counted in rows of a large automatic fit.
_WORK_PER_SERIES = 50_000
_WORTH_A_PROCESS = 4_000_000  # about as long as a worker takes to start
_BATCH = 500_000


class Series(NamedTuple):
    """The arguments of one fit."""

    t: Any
    y: Any
    options: dict[str, Any]
    frozen: Mask | None = None  # rows that other sensors show to be stuck


def fit_many(
    series: Mapping[Key, Sequence[Any]],
    *,
    workers: int | None = None,
    progress: Callable[[float], object] | None = None,
    **options: Any,
) -> dict[Key, Fit | Exception]:
    """Fit each of many series on its own.

    A series that fails, even by crashing its worker process, does not affect the others. One
    `MewlsWarning` sums up the failures and the fits that have `notes`.

    Parameters
    ----------
    series : mapping
        From any key to `(t, y)` or `(t, y, weights)`.
    workers : int, optional
        The most processes to use; by default one for each core. Small jobs stay in the calling process.
    progress : callable, optional
        Called with the fraction of the series done.
    **options
        As for `mewls.fit`, the same for every series.

    Returns
    -------
    dict
        For each key, in order, its `Fit`, or the exception that says why there is none.

    Raises
    ------
    InputError
        If `series` is not a mapping, or the options suit none of the series.

    Examples
    --------
    >>> import numpy as np, mewls
    >>> t = np.arange(50.0)
    >>> fits = mewls.fit_many({"up": (t, 2 * t), "down": (t, 9 - t)})
    >>> print(fits["down"](4).round(3))
    5.0
    """
    if not isinstance(series, Mapping):
        raise InputError(
            f"series must be a mapping from keys to (t, y); got {type(series).__name__}. "
            "For a list, pass dict(enumerate(series))"
        )
    checked = with_defaults(options | {"progress": progress})
    workers = cores() if workers is None else whole_number("workers", workers, 1)
    items = {key: _series(item, checked | {"progress": None}) for key, item in series.items()}
    sound = {key: item for key, item in items.items() if isinstance(item, Series)}
    check_against_any(sound.values())
    results = dict(zip(sound, fit_each(list(sound.values()), workers, progress), strict=True))
    fits = {key: item if isinstance(item, Exception) else results[key] for key, item in items.items()}
    warn_of_trouble(fits)
    return fits


def with_defaults(options: dict[str, Any]) -> dict[str, Any]:
    """Every option of `mewls.fit`, by name. Checks what does not depend on the data."""
    if unknown := [name for name in options if name not in DEFAULTS]:
        raise TypeError(f"there is no option {unknown[0]!r}; the options are {', '.join(DEFAULTS)}")
    check_alone(options := DEFAULTS | options)
    return options


def fit_each(
    items: Sequence[Series],
    workers: int | None,
    progress: Callable[[float], object] | None,
    cost_per_row: int = 1,
) -> list[Fit | Exception]:
    """Fit series that each have their own options. Rough ones have a higher `cost_per_row`."""
    work = [_work(item, cost_per_row) for item in items]
    workers = min(workers or cores(), len(items), sum(work) // _WORTH_A_PROCESS)
    if workers > 1:
        job = partial(fit_or_reason, threads=max(cores() // workers, 1))
        finished = each_in_processes(job, items, _batches(work, workers), workers)
    else:
        finished = each_here(fit_or_reason, items, range(len(items)))
    results: dict[int, Fit | Exception] = {}
    with closing(finished):
        for number, result in finished:
            results[number] = result
            if progress is not None:
                progress(len(results) / len(items))
    return [results[number] for number in range(len(items))]


def fit_or_reason(item: Series, threads: int | None = None) -> Fit | Exception:
    """Fit one series, on so many `threads` unless it says otherwise. Doubts are left in the fit's notes."""
    options = DEFAULTS | item.options
    try:
        with _silence:
            return fit_with(item.t, item.y, options | {"threads": options["threads"] or threads}, item.frozen)
    except InputError as error:
        return error.with_traceback(None)  # its frames would keep the solver's arrays alive
    except Exception as error:
        return error


def warn_of_trouble(fits: Mapping[Any, Summary | Exception]) -> None:
    """One warning, for the caller of the entry point, about all the series that failed or are in doubt."""
    failed = [(key, str(own) or repr(own)) for key, own in fits.items() if isinstance(own, Exception)]
    noted = [
        (key, found.notes[0]) for key, found in fits.items() if isinstance(found, Summary) and found.notes
    ]
    doubted = [(key, note) for key, note in noted if not note.startswith(DOUBTFUL)]  # those are ordinary
    lines = [
        f"{len(found):,} of {len(fits):,} series {what}, such as {found[0][0]!r}: {found[0][1]}"
        for found, what in ((failed, "could not be fitted"), (doubted, "may be fitted wrongly (see .notes)"))
        if found
    ]
    if lines:
        warnings.warn("\n".join(lines), MewlsWarning, stacklevel=3)


def _series(item: Any, options: dict[str, Any]) -> Series | InputError:
    if not isinstance(item, tuple | list) or len(item) not in (2, 3):
        size = f" of length {len(item)}" if isinstance(item, tuple | list) else ""
        return InputError(f"a series must be (t, y) or (t, y, weights); got {type(item).__name__}{size}")
    if len(item) == 2 or item[2] is None:
        return Series(item[0], item[1], options)
    if options["weights"] is not None:
        return InputError("weights are given both with the series and as an option; give one of them")
    return Series(item[0], item[1], options | {"weights": item[2]})


def check_against_any(items: Iterable[Series]) -> None:
    """Raise the options' fault, if they suit no series. Knots, periods and noise may suit only some."""
    fault = None
    for item in items:
        with suppress(Exception):  # a series that cannot be read gets its own error later
            data = Data.read(item.t, item.y, item.options.get("weights"))
            axis = Axis.of(data.t, data.reference)
            try:
                settings_from(DEFAULTS | item.options, axis, data.columns.shape[1], data.y_unit)
                return
            except InputError as error:
                fault = fault or error
    if fault is not None:
        raise fault


def _work(item: Series, cost_per_row: int) -> int:
    try:
        return _WORK_PER_SERIES + cost_per_row * len(item.t)
    except Exception:
        return 0


def _batches(work: list[int], workers: int) -> list[list[int]]:
    """The series' numbers in batches, largest series first, so that the workers finish together."""
    batches: list[list[int]] = []
    limit = filled = min(_BATCH, sum(work) // (8 * workers))
    for number in sorted(range(len(work)), key=lambda number: -work[number]):
        if filled >= limit:
            batches.append([])
            filled = 0
        batches[-1].append(number)
        filled += work[number]
    return batches


class _Silence:
    """Ignores the library's warnings while any thread is inside; `catch_warnings` is not thread-safe."""

    def __init__(self) -> None:
        self._lock, self._inside, self._filters = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._filters.enter_context(warnings.catch_warnings(action="ignore", category=MewlsWarning))
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._filters.close()


_silence = _Silence()
