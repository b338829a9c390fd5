"""The flags of `mewls fit`."""

from pathlib import Path
from typing import Annotated

import typer

from mewls._cli import flags
from mewls._cli.flags import COLUMNS, FITTING, OUTPUT, READINGS, option

_KNOWN = "What you know"
_DASK = "Parquet larger than memory, on Dask"


def fit(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE",
            help="CSV, TSV, whitespace table, xlsx, Parquet or GPX; - is standard input. "
            "Several Parquet files, or a folder of them, are fitted on Dask.",
        ),
    ],
    t: flags.Time = None,
    y: Annotated[
        list[str] | None,
        option(COLUMNS, "The values. Repeat it for a curve of several components.", "COLUMN", "--y"),
    ] = None,
    weights: flags.Weights = None,
    by: flags.Groups = None,
    output: flags.Output = None,
    plot: flags.Plot = None,
    report: flags.Report = None,
    save: flags.Save = None,
    as_json: Annotated[bool, option(OUTPUT, "Print the summary as JSON.", None, "--json")] = False,
    trend: Annotated[
        bool, option(OUTPUT, "Add the columns trend and seasonal to the table.", None, "--trend")
    ] = False,
    qartod: flags.Qartod = False,
    degree: Annotated[int | None, option(FITTING, "The spline's degree, 1 to 5. Default: 3.", "N")] = None,
    n_coef: Annotated[
        int | None, option(FITTING, "The number of coefficients, on uniform knots.", "N")
    ] = None,
    knots: Annotated[
        list[str] | None, option(FITTING, "Interior knots in the units of t, separated by commas.", "LIST")
    ] = None,
    smoothing: Annotated[
        str | None, option(FITTING, "The roughness penalty, or auto; 0 is the published method.", "X")
    ] = None,
    reduction: Annotated[
        float | None, option(FITTING, "Stop at least squares' mean squared error over this.", "R")
    ] = None,
    mse: Annotated[float | None, option(FITTING, "Stop at this weighted mean squared error.", "X")] = None,
    n_outliers: Annotated[int | None, option(FITTING, "Stop at this many outliers.", "N")] = None,
    noise: Annotated[
        list[str] | None,
        option(FITTING, "The inliers' standard deviation; one, or one for each --y.", "LIST"),
    ] = None,
    per_component: Annotated[
        bool, option(FITTING, "Weight and flag each --y on its own.", None, "--per-component")
    ] = False,
    periodic: Annotated[
        bool, option(FITTING, "Join the curve at the first and last t.", None, "--periodic")
    ] = False,
    period: Annotated[
        str | None, option(FITTING, "Repeat with this period: 360, or for times 90min, 24h, 7d.", "LENGTH")
    ] = None,
    season: Annotated[
        list[str] | None,
        option(FITTING, "Cycles on top of the trend: auto, none, or lengths such as 12 or 24h,7d.", "LIST"),
    ] = None,
    outlier_tol: Annotated[
        float | None, option(FITTING, "An outlier weighs less than this times the most. Default: 1e-4.", "X")
    ] = None,
    threads: Annotated[int | None, option(FITTING, "The most threads to use.", "N", min=1)] = None,
    shape: Annotated[
        list[str] | None, option(_KNOWN, "increasing, decreasing, convex, concave, or two of them.", "LIST")
    ] = None,
    bounds: Annotated[
        list[str] | None,
        option(
            _KNOWN, "The curve stays within them; none is an open side. Once, or for each --y.", "LOW,HIGH"
        ),
    ] = None,
    through: Annotated[
        list[str] | None, option(_KNOWN, "A point that the curve must pass through. Repeatable.", "T,Y")
    ] = None,
    side: Annotated[str | None, option(_KNOWN, "Where faults lie: above, below or both.", "SIDE")] = None,
    wrap: Annotated[
        list[str] | None,
        option(_KNOWN, "The period of angles, such as 360; one, or a period or none for each --y.", "LIST"),
    ] = None,
    decisions: flags.Decisions = None,
    keep: flags.Keep = None,
    reject: flags.Reject = None,
    valid: flags.Valid = None,
    tolerance: flags.Tolerance = None,
    stuck: Annotated[str | None, option(READINGS, flags.STUCK_HELP, "LENGTH")] = None,
    max_gap: Annotated[str | None, option(READINGS, "Fill no gap longer than this.", "LENGTH")] = None,
    workers: Annotated[
        int | None, option(_DASK, "Start a cluster of so many processes on this machine.", "N", min=1)
    ] = None,
    scheduler: Annotated[str | None, option(_DASK, "Run on this Dask cluster.", "ADDRESS")] = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    separator: flags.Separator = None,
    header_line: flags.HeaderLine = None,
    decimal: flags.Decimal = None,
    date_format: flags.DateFormat = None,
    timezone: flags.Timezone = None,
    na: flags.Missing = None,
) -> None:
    """Fit a table, rank its outliers, and write it back with the fitted and cleaned values.

    With no options, every setting is chosen from the data.
    """
    given = dict(locals())
    from mewls._cli import fit_file
    from mewls._cli.choosing import Choice
    from mewls._cli.results import Destinations
    from mewls._tables.grid import Reading

    request = (
        Reading(sheet, encoding, separator, header_line, decimal, date_format, timezone, na or ()),
        Choice(t or [], y or [], weights, by or []),
        given,
        Destinations(output, plot, report, save, as_json, trend, qartod),
    )
    if workers is None and scheduler is None and len(files) == 1 and not files[0].is_dir():
        fit_file.run(files[0], *request)
    else:
        from mewls._cli import fit_dask

        fit_dask.run(files, *request, scheduler, workers)
