"""`mewls surface`: a grid from points with blunders."""

import json
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mewls._cli import flags, point_flags
from mewls._cli.console import progress, say, warn, warnings_shown
from mewls._cli.flags import COLUMNS, FITTING, OUTPUT, option, with_flags
from mewls._cli.paths import PICTURE_ENDINGS, check_ending, check_outputs
from mewls._support.errors import InputError, MewlsWarning
from mewls._support.extras import require

if TYPE_CHECKING:
    from mewls._cli.surface_points import Heights
    from mewls._results.surface import Surface

_KNOWN = "What you know"
_PLAIN_OPTIONS = ("degree", "reduction", "mse", "n_outliers", "noise", "outlier_tol", "tolerance", "threads")


def surface(
    file: Annotated[
        Path, typer.Argument(help="A table such as XYZ or CSV, LAS or LAZ, or a GeoTIFF.", show_default=False)
    ],
    output: Annotated[
        Path | None,
        option(
            OUTPUT, "Write the grid as .tif, .nc or a table; - is standard output.", "FILE", "--output", "-o"
        ),
    ] = None,
    spacing: Annotated[
        str | None,
        option(OUTPUT, "The grid's step, or DX,DY. For longitude and latitude, 500m or 0.01deg.", "STEP"),
    ] = None,
    max_distance: Annotated[
        str | None, option(OUTPUT, "Leave nodes empty that are further than this from the data.", "LENGTH")
    ] = None,
    labels: Annotated[Path | None, option(OUTPUT, "Write the points with their status.", "FILE")] = None,
    plot: flags.Plot = None,
    save: flags.Save = None,
    as_json: Annotated[bool, option(OUTPUT, "Print the summary as JSON.", None, "--json")] = False,
    x: point_flags.X = None,
    y: point_flags.Y = None,
    z: Annotated[str | None, option(COLUMNS, "A table's z, or a raster's band.", "COLUMN", "--z")] = None,
    intensity: point_flags.Intensity = None,
    weights: Annotated[str | None, option(COLUMNS, "Prior weights, as 1 / variance.", "COLUMN")] = None,
    classes: point_flags.Classes = None,
    min_height: point_flags.MinHeight = None,
    max_height: point_flags.MaxHeight = None,
    bbox: point_flags.Box = None,
    min_intensity: point_flags.MinIntensity = None,
    max_intensity: point_flags.MaxIntensity = None,
    crs: point_flags.System = None,
    degree: Annotated[
        int | None, option(FITTING, "The degree along each axis, 1 to 5. Default: 3.", "N")
    ] = None,
    n_coef: Annotated[str | None, option(FITTING, "Coefficients along each axis, or NX,NY.", "N")] = None,
    smoothing: Annotated[str, option(FITTING, "A thin plate's stiffness, or auto; 0 is none.", "X")] = "auto",
    reduction: Annotated[
        float | None, option(FITTING, "Stop at the mean squared error over this.", "R")
    ] = None,
    mse: Annotated[float | None, option(FITTING, "Stop at this mean squared error.", "X")] = None,
    n_outliers: Annotated[int | None, option(FITTING, "Stop at this many flagged points.", "N")] = None,
    outlier_tol: Annotated[float | None, option(FITTING, "Above 1e-4, more points are flagged.", "X")] = None,
    threads: Annotated[int | None, option(FITTING, "Use at most so many threads.", "N", min=1)] = None,
    noise: Annotated[float | None, option(_KNOWN, "The good points' standard deviation.", "X")] = None,
    side: Annotated[str, option(_KNOWN, "Where blunders lie: above, below or both.", "SIDE")] = "both",
    valid: Annotated[
        str | None, option(_KNOWN, "Other heights cannot be true; none is open.", "LOW,HIGH")
    ] = None,
    tolerance: Annotated[float | None, option(_KNOWN, "Flag no point this near the surface.", "X")] = None,
    keep: Annotated[
        str | None, option(_KNOWN, "A column that is 1 for points that are real.", "COLUMN")
    ] = None,
    reject: Annotated[str | None, option(_KNOWN, "A column that is 1 for wrong points.", "COLUMN")] = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    separator: flags.Separator = None,
    header_line: flags.HeaderLine = None,
    decimal: flags.Decimal = None,
    na: flags.Missing = None,
) -> None:
    """Grid soundings, terrain, scans or other heights, and find the blunders among them."""
    given = dict(locals())
    from mewls._cli import surface_results
    from mewls._cli.surface_grid import Length, make_grid
    from mewls._cli.surface_points import read_heights
    from mewls._clouds.geography import named_system
    from mewls._rasters.reading import Raster
    from mewls._rasters.writing import write_grid
    from mewls._surfaces.coverage import grid_axes
    from mewls._tables.grid import Reading

    _check_files(file, output, labels, plot, save, as_json)
    if output is None and (spacing is not None or max_distance is not None):
        raise InputError("--spacing and --max-distance shape the grid that -o writes; add -o")
    step = None if spacing is None else Length.parse(spacing, "--spacing", may_be_pair=True)
    reach = None if max_distance is None else Length.parse(max_distance, "--max-distance", may_be_pair=False)
    options, selection = _options(given), point_flags.selection(given, is_3d=True, is_surface=True)
    reading = Reading(sheet, encoding, separator, header_line, decimal, na=na or ())
    with progress(f"Reading {file.name}") as advance:
        heights = read_heights(file, selection, reading, advance, None if crs is None else named_system(crs))
    steps = None if step is None else step.in_file_units(heights)
    distance = None if reach is None else float(reach.in_file_units(heights)[0])
    if steps is not None:  # refuse a grid that is too large before the fit
        low, high = heights.bulk()
        grid_axes(low, high, steps)

    fitted = _fit(heights, options, given)
    grid = None if output is None else make_grid(fitted, heights, steps, distance)
    if output is not None and grid is not None:
        nodata = heights.source.nodata if isinstance(heights.source, Raster) else None
        with progress(f"Writing {output.name}"):
            write_grid(output, grid, heights.names, nodata)
    if labels is not None:
        with progress(f"Writing {labels.name}"):
            surface_results.write_labels(labels, fitted, heights)
    if plot is not None:
        from mewls._views.surfaces import save_plot

        save_plot(fitted, plot, heights.names)
    if save is not None:
        fitted.save(save)

    document = surface_results.summary(fitted, heights, grid)
    if as_json:
        print(
            json.dumps(
                {"file": str(file)} | document | {"warnings": warnings_shown()}, indent=2, allow_nan=False
            )
        )
    elif str(output) != "-":
        print(surface_results.as_text(document))
    if written := [
        str(path) for path in (output, labels, plot, save) if path is not None and str(path) != "-"
    ]:
        say(f"wrote {', '.join(written)}")


def _check_files(
    file: Path, output: Path | None, labels: Path | None, plot: Path | None, save: Path | None, as_json: bool
) -> None:
    """Refuse now what could not be written after the fit."""
    from mewls._cli.surface_results import check_labels
    from mewls._rasters.reading import TIFF_ENDINGS
    from mewls._rasters.writing import GRID_ENDINGS

    check_outputs([file], [output, labels, plot, save])
    check_ending("-o", None if str(output) == "-" else output, GRID_ENDINGS)
    check_ending("--plot", plot, PICTURE_ENDINGS)
    check_ending("--save", save, (".json",))
    if as_json and str(output) == "-":
        raise InputError("--json and -o - would both write to standard output; give -o a file name")
    if labels is not None and (file.exists() or str(file) == "-"):
        check_labels(labels, file)
    if plot is not None:
        require("matplotlib", "plot")
    if output is not None and output.name.lower().endswith(TIFF_ENDINGS):
        require("rasterio", "raster")


def _options(given: dict[str, Any]) -> dict[str, Any]:
    """The options of `fit_surface` that need no data."""
    from mewls._cli import values

    options = {name: given[name] for name in _PLAIN_OPTIONS if given[name] is not None}
    options["side"] = given["side"].lower()
    if given["smoothing"] != "auto":
        options["smoothing"] = values.number(given["smoothing"], "--smoothing")
    if given["valid"] is not None:
        options["valid"] = [side[0] for side in values.lows_and_highs([given["valid"]], "--valid")]
    if given["n_coef"] is not None:
        counts = values.split([given["n_coef"]])
        if len(counts) not in (1, 2) or not all(count.isdecimal() for count in counts):
            raise InputError(f"--n-coef needs a whole number, or NX,NY; got {given['n_coef']!r}")
        options["n_coef"] = int(counts[0]), int(counts[-1])
    return options


def _fit(heights: "Heights", options: dict[str, Any], given: dict[str, Any]) -> "Surface":
    """Errors and notes name the flags, where the library names its options."""
    from mewls._fitting.surface import fit_on_map

    if given["weights"] is not None:
        options["weights"] = heights.column(given["weights"], "--weights")
    for name in ("keep", "reject"):
        if given[name] is not None:
            options[name] = abs(heights.column(given[name], f"--{name}")) > 0
    globe = heights.globe
    aspect, turn = (None, None) if globe is None else (float(globe.metres[0] / globe.metres[1]), globe.turn)
    x, y, z = heights.points.T
    try:
        with (
            progress(f"Fitting {len(z):,} points") as advance,
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always", MewlsWarning)
            fitted = fit_on_map(x, y, z, options | {"progress": advance}, aspect, turn)
    except InputError as error:
        raise InputError(with_flags(str(error))) from None
    serious = [str(warning.message) for warning in caught]
    for text in dict.fromkeys([*serious, *fitted.notes]):
        (warn if text in serious else say)(with_flags(text))
    return fitted
