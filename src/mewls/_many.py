"""`mewls.fit_many`: many independent series, on all cores."""

import inspect
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import as_completed
from typing import Any, TypeVar

from mewls._core.threads import cores
from mewls._errors import InputError, MewlsWarning
from mewls._fitting import fit
from mewls._options import whole_number
from mewls._result import Fit

Key = TypeVar("Key", bound=Hashable)
_WORTH_PROCESSES = (
    100_000  # rows, counting each series as 1,000 more; less is done before workers could start
)


def fit_many(
    series: Mapping[Key, Sequence[Any]],
    *,
    workers: int | None = None,
    progress: Callable[[float], object] | None = None,
    **options: Any,
) -> dict[Key, Fit | Exception]:
    """Fit each of many series on its own.

    Parameters
    ----------
    series : mapping
        From any key to `(t, y)` or `(t, y, weights)`.
    workers : int, optional
        The most processes to use; by default one for each core.
    progress : callable, optional
        Called with the fraction of the series done.
    **options
        As for `mewls.fit`, the same for every series.

    Returns
    -------
    dict
        For each key, in order, its `Fit`, or the exception that says why there is none.
    """
    inspect.signature(fit).bind(None, None, **options)
    workers = cores() if workers is None else whole_number("workers", workers, 1)
    keys, items = list(series), list(series.values())
    results: dict[int, Fit | Exception] = {}
    for start, fits in _batches(items, workers, options):
        results.update(enumerate(fits, start))
        if progress is not None:
            progress(len(results) / len(items))
    fitted = {key: results[number] for number, key in enumerate(keys)}
    failed = [key for key, result in fitted.items() if isinstance(result, Exception)]
    if failed:
        message = f"{len(failed)} of {len(keys)} series could not be fitted, such as {failed[0]!r}: {fitted[failed[0]]}"
        warnings.warn(message, MewlsWarning, stacklevel=2)
    return fitted


def _batches(
    items: list[Any], workers: int, options: dict[str, Any]
) -> Iterator[tuple[int, list[Fit | Exception]]]:
    if workers == 1 or len(items) * 1000 < _WORTH_PROCESSES:
        for start, item in enumerate(items):
            yield start, _fit_batch([item], options)
        return
    from loky import ProcessPoolExecutor

    with ProcessPoolExecutor(workers) as pool:
        starts = {
            pool.submit(_fit_batch, items[start : start + 8], options | {"threads": 1}): start
            for start in range(0, len(items), 8)
        }
        for future in as_completed(starts):
            yield starts[future], future.result()


def _fit_batch(items: list[Any], options: dict[str, Any]) -> list[Fit | Exception]:
    results: list[Fit | Exception] = []
    for item in items:
        try:
            if len(item) not in (2, 3):
                raise InputError("a series must be (t, y) or (t, y, weights)")
            with warnings.catch_warnings(action="ignore", category=MewlsWarning):
                results.append(
                    fit(item[0], item[1], **options | ({"weights": item[2]} if len(item) == 3 else {}))
                )
        except Exception as error:
            results.append(error)
    return results
