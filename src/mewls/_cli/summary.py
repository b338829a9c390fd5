"""What `mewls fit` found, for people and for scripts."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

import mewls
from mewls._cli.choosing import Choice
from mewls._cli.flags import with_flags
from mewls._inputs.status import WORDS
from mewls._results.lengths import seasons_text
from mewls._tables.cells import counted
from mewls._tables.table import Table

if TYPE_CHECKING:
    from mewls import Fit
    from mewls._results.fit import Summary
    from mewls._support.arrays import Ints

_SHOWN = 20  # outliers or groups in the printed summary
_SEASONS_SHOWN = 3  # different sets of seasons among groups


@dataclass(frozen=True, eq=False)
class Group:
    """One series of a table. The key is None when the table is a single series."""

    key: str | None
    rows: "Ints"  # positions in the table
    fit: "Fit | Exception"


def headline(groups: list[Group]) -> str:
    fits = [group.fit for group in groups if not isinstance(group.fit, Exception)]
    rows = counted(sum(len(fit.y) for fit in fits), "row")
    if missing := sum(int(np.isnan(fit.y).reshape(len(fit.y), -1).any(axis=1).sum()) for fit in fits):
        rows += f" ({missing:,} with a missing value)"
    rows += _other_statuses(fits)
    found = counted(sum(int(fit.outliers.sum()) for fit in fits), "outlier")
    if groups[0].key is not None:
        return (
            f"{found} in {rows}; fitted {len(fits):,} of {counted(len(groups), 'group')}{group_seasons(fits)}"
        )
    return f"{found} in {rows}; {settings(fits[0])}"


def settings(fit: "Summary") -> str:
    spline = (
        f"degree {fit.degree}, {fit.n_coef:,} coefficients, "
        f"smoothing {fit.smoothing:.3g}, reduction {fit.reduction:.4g}"
    )
    return "; ".join(filter(None, [spline, seasons_text(fit), ", ".join(fit._known)]))


def group_seasons(fits: Sequence["Summary"]) -> str:
    """A clause for each of the commonest seasons among groups, to end a headline."""
    counts = Counter(filter(None, map(seasons_text, fits))).most_common()
    if rest := sum(count for _, count in counts[_SEASONS_SHOWN:]):
        counts[_SEASONS_SHOWN:] = [("other seasons", rest)]
    return "".join(f"; {text} in {counted(count, 'group')}" for text, count in counts)


def statistics(fit: "Summary") -> dict[str, Any]:
    names = ("degree", "n_coef", "smoothing", "reduction", "mse", "entropy", "multiplier", "converged")
    seasons = list(fit._model.parts.periods) if fit._model.parts else []
    found = {name: _plain(getattr(fit, name)) for name in names}
    found["options"] = options(fit)
    return found | {"seasons": seasons, "known": list(fit._known), "notes": list(map(with_flags, fit.notes))}


def status_counts(fit: "Fit") -> dict[str, int]:
    counts = np.bincount(fit._codes.ravel(), minlength=len(WORDS))
    return dict(zip(WORDS.tolist(), counts.tolist(), strict=True))


def options(fit: "Summary") -> dict[str, Any]:
    """Those of `mewls.fit` that made this fit."""
    return dict((fit._record or {}).get("options", {}))


def _other_statuses(fits: Sequence["Fit"]) -> str:
    """A clause that counts the readings that are neither plainly good, missing nor the fit's own outliers."""
    counts = sum((Counter(status_counts(fit)) for fit in fits), Counter[str]())
    words = [word for word in ("invalid", "rejected", "stuck", "suspect", "kept") if counts[word]]
    return "; " + ", ".join(f"{counts[word]:,} {word}" for word in words) if words else ""


def ranking(choice: Choice, t: pl.Series, groups: list[Group], show_all: bool) -> str:
    """The worst outliers as aligned text; among groups, the worst few of each."""
    each = None if show_all else max(1, _SHOWN // len(groups))
    lines: list[list[str]] = []
    total, header = 0, []
    for group in groups:
        if isinstance(fit := group.fit, Exception):
            continue
        total += int(fit.outliers.sum())
        names = ["value"] if fit.rank.ndim == 2 else choice.y
        pairs = [title for name in names for title in (name, "fitted")]
        header = ["rank", "row", t.name, *["column"] * (fit.rank.ndim == 2), *pairs, "score"]
        header = header if group.key is None else [" / ".join(choice.by), *header]
        for found in _outliers(fit, group, choice, t, each) if show_all or len(lines) < _SHOWN else ():
            values, fitted = np.atleast_1d(found["y"]), np.atleast_1d(found["fitted"])
            cells = [str(found["rank"]), str(found["row"]), _readable(found["t"])]
            cells += [found["column"]] if "column" in found else []
            cells += [text for pair in zip(values, fitted, strict=True) for text in _beside(*pair)]
            cells.append(f"{found['score']:.1f}" if found["score"] < 1e6 else f"{found['score']:.2g}")
            lines.append(cells if group.key is None else [group.key, *cells])
    if not lines:
        return ""
    widths = [max(map(len, column)) for column in zip(header, *lines, strict=True)]
    text = ["  ".join(map(str.rjust, line, widths)) for line in (header, *lines)]
    if total > len(lines):
        text.append(f"... and {total - len(lines):,} more; -o and --json give them all")
    return "\n".join(text)


def document(table: Table, choice: Choice, t: pl.Series, groups: list[Group]) -> dict[str, Any]:
    """The summary that `--json` prints."""
    head = {"version": mewls.__version__, "file": table.name, "t": t.name, "y": choice.y, "rows": len(t)}
    if groups[0].key is None:
        return head | _describe(groups[0], choice, t)
    described = [{"group": g.key, "rows": len(g.rows)} | _describe(g, choice, t) for g in groups]
    return head | {"by": choice.by, "groups": described}


def _describe(group: Group, choice: Choice, t: pl.Series) -> dict[str, Any]:
    if isinstance(fit := group.fit, Exception):
        return {"error": str(fit)}
    outliers = _outliers(fit, group, choice, t, None)
    return statistics(fit) | {
        "noise": _plain(np.median(fit.noise, axis=0)),
        "status": status_counts(fit),
        "n_outliers": len(outliers),
        "outliers": [{name: _plain(value) for name, value in found.items()} for found in outliers],
    }


def _outliers(
    fit: "Fit", group: Group, choice: Choice, t: pl.Series, most: int | None
) -> list[dict[str, Any]]:
    """In order of rank. With a weight for each component, an outlier is one cell and names its column."""
    places = np.argwhere(fit.outliers)[np.argsort(fit.rank[fit.outliers], kind="stable")[:most]]
    rows = group.rows[places[:, 0]]
    return [
        {"rank": int(fit.rank[at]), "row": int(row) + 1, "t": when}
        | ({"column": choice.y[at[1]]} if len(at) == 2 else {})
        | {
            "y": fit.y[at],
            "fitted": fit.fitted[at],
            "score": fit.score[at],
            "status": str(WORDS[fit._codes[at]]),
        }
        for at, row, when in zip(map(tuple, places), rows, t.gather(rows).to_list(), strict=True)
    ]


def _plain(value: Any) -> Any:
    """As JSON holds it: ISO 8601 for a datetime, seconds for a duration, and null for NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dt.datetime):
        return value.isoformat()
    if isinstance(value, dt.timedelta):
        return value.total_seconds()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _readable(when: Any) -> str:
    return f"{when:.12g}" if isinstance(when, float) else str(when)


def _beside(value: float, fitted: float) -> tuple[str, str]:
    """A value and its fit, with enough digits to show how they differ."""
    gap = abs(value - fitted)
    digits = 6 if not gap > 0 else min(15, max(6, 3 + int(math.log10(max(abs(value), gap) / gap))))
    return "" if math.isnan(value) else f"{value:.{digits}g}", f"{fitted:.{digits}g}"
