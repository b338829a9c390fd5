"""What `mewls surface` says of a fit, and the copy of its input with each point's status."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mewls._cli.surface_points import Heights
from mewls._clouds import curve_files, las_labels
from mewls._inputs.status import WORDS, Codes, Status
from mewls._rasters.reading import TIFF_ENDINGS, Raster, is_tiff
from mewls._rasters.writing import Grid, write_tiff
from mewls._results.surface import Surface
from mewls._support.errors import InputError
from mewls._tables.writing import ENDINGS as TABLE_ENDINGS
from mewls._tables.writing import write_table

LISTED, LISTED_IN_JSON = 10, 1000  # outliers


def check_labels(path: Path, source: Path) -> None:
    """Refuse a labelled copy in a format that could not hold the input."""
    if not is_tiff(source):
        curve_files.check_labels(path, source)
    elif not path.name.lower().endswith(endings := TIFF_ENDINGS + TABLE_ENDINGS):
        raise InputError(
            f"{source} is a raster, so --labels must end in one of {', '.join(endings)}; got {path}"
        )


def write_labels(path: Path, surface: Surface, heights: Heights) -> None:
    """Copy the whole input, adding each point's status; a table also gets the fit's other columns."""
    source, codes = heights.source, all_codes(surface, heights)
    if isinstance(source, Raster) and path.name.lower().endswith(TIFF_ENDINGS):
        meanings = {f"status_{code}": str(word) for code, word in enumerate(WORDS)}
        write_tiff(path, codes, source.transform, source.crs, int(Status.MISSING), **meanings)
        return
    if not isinstance(source, Raster) and source.table is None:
        las_labels.write_labelled(
            source.path, path, codes.astype(np.int64), "status", "0 good, 1 suspect, 3 outlier"
        )
        return
    kept = source.kept.ravel()
    place = pl.Series(np.where(kept, np.cumsum(kept) - 1, -1)).replace(-1, None)
    columns = {
        "fitted": surface.fitted,
        "residual": surface.residuals,
        "cleaned": surface.cleaned,
        "outlier": surface.outliers,
        "rank": surface.rank,
        "score": surface.score,
    }
    added = pl.DataFrame({name: pl.Series(values).gather(place) for name, values in columns.items()})
    added = added.with_columns(status=pl.Series(WORDS.tolist()).gather(codes.ravel()))
    if isinstance(source, Raster):
        write_table(
            path,
            pl.DataFrame({"x": source.x.ravel(), "y": source.y.ravel(), "z": source.z.ravel()}).hstack(added),
        )
    else:
        write_table(path, added, source.table)


def all_codes(surface: Surface, heights: Heights) -> Codes:
    """The status of every point of the file. Those that a filter left out are unused."""
    source = heights.source
    codes = np.full(source.kept.shape, Status.UNUSED, np.uint8)
    is_missing = np.isnan(source.z) if isinstance(source, Raster) else source.is_incomplete
    if is_missing is not None:
        codes[is_missing] = Status.MISSING
    codes[source.kept] = surface._codes
    return codes


def summary(surface: Surface, heights: Heights, grid: Grid | None) -> dict[str, Any]:
    """The document that --json prints."""
    counts, crs = np.bincount(all_codes(surface, heights).ravel(), minlength=len(WORDS)), heights.source.crs
    flagged = np.flatnonzero(surface.outliers)
    listed = flagged[np.argsort(surface.rank[flagged])][:LISTED_IN_JSON]
    rows = np.flatnonzero(heights.source.kept)[listed] + 1
    return {
        "columns": dict(zip("xyz", heights.names, strict=True)),
        "crs": None if crs is None else crs.to_string(),
        "points": surface.z.size,
        "n_outliers": len(flagged),
        "statuses": {str(word): int(count) for word, count in zip(WORDS, counts, strict=True) if count},
        "noise": float(np.median(surface.noise)),
        "degree": surface.degree,
        "n_coef": list(surface.n_coef),
        "converged": surface.converged,
        "notes": list(surface.notes),
        "grid": None if grid is None else _grid_summary(grid),
        "outliers": [_outlier(surface, point, int(row)) for point, row in zip(listed, rows, strict=True)],
    }


def as_text(document: dict[str, Any]) -> str:
    """The same for people, with only the first outliers."""
    share = document["n_outliers"] / document["points"]
    lines = [
        f"{document['points']:,} points: {document['n_outliers']:,} flagged ({share:.1%}), "
        f"{document['statuses'].get('suspect', 0):,} suspect",
        "noise {:.3g}; degree {}, {} by {} coefficients".format(
            document["noise"], document["degree"], *document["n_coef"]
        ),
    ]
    if grid := document["grid"]:
        lines.append(
            "grid of {} by {} nodes, {:.6g} by {:.6g} apart".format(*grid["nodes"], *grid["spacing"])
        )
    if document["outliers"]:
        lines.append(
            f"\n{'rank':>5} {'row':>9} {'x':>13} {'y':>13} {'z':>11} {'fitted':>11} {'score':>7}  status"
        )
    for point in document["outliers"][:LISTED]:
        score = "" if point["score"] is None else f"{point['score']:.3g}"
        lines.append(
            f"{point['rank']:>5} {point['row']:>9} {point['x']:>13.10g} {point['y']:>13.10g} "
            f"{point['z']:>11.6g} {point['fitted']:>11.6g} {score:>7}  {point['status']}"
        )
    return "\n".join(lines)


def _grid_summary(grid: Grid) -> dict[str, Any]:
    return {
        "nodes": [len(grid.x), len(grid.y)],
        "spacing": grid.steps.tolist(),
        "first": [float(grid.x[0]), float(grid.y[0])],
        "empty": int(np.isnan(grid.z).sum()),
    }


def _outlier(surface: Surface, point: int, row: int) -> dict[str, Any]:
    numbers = {name: float(getattr(surface, name)[point]) for name in ("x", "y", "z", "fitted", "score")}
    return {
        "rank": int(surface.rank[point]),
        "row": row,
        **{name: value if np.isfinite(value) else None for name, value in numbers.items()},
        "status": str(WORDS[surface._codes[point]]),
    }
