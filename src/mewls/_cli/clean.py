"""The flags of `mewls clean`."""

from pathlib import Path
from typing import Annotated

import typer

from mewls._cli import flags
from mewls._cli.flags import COLUMNS, FITTING, OUTPUT, READINGS, option

Each = list[str] | None  # VALUE for every sensor, or NAME=VALUE for one


def clean(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="CSV, TSV, whitespace table, xlsx or Parquet; - is standard input."
        ),
    ],
    t: flags.Time = None,
    y: Annotated[
        list[str] | None,
        option(COLUMNS, "A sensor to clean. Repeatable. Default: every measured column.", "COLUMN", "--y"),
    ] = None,
    weights: flags.Weights = None,
    by: flags.Groups = None,
    output: flags.Output = None,
    qartod: flags.Qartod = False,
    plot: flags.Plot = None,
    report: flags.Report = None,
    save: flags.Save = None,
    as_json: Annotated[bool, option(OUTPUT, "Print the summary as JSON.", None, "--json")] = False,
    decisions: flags.Decisions = None,
    keep: flags.Keep = None,
    reject: flags.Reject = None,
    valid: flags.Valid = None,
    tolerance: flags.Tolerance = None,
    stuck: Annotated[Each, option(READINGS, flags.STUCK_HELP, "LENGTH")] = None,
    max_gap: Annotated[
        Each, option(READINGS, "Fill no longer gap; none fills all. Default: six usual steps.", "LENGTH")
    ] = None,
    noise: Annotated[Each, option(FITTING, "The good readings' standard deviation.", "X")] = None,
    season: Annotated[Each, option(FITTING, "auto, none, or lengths such as 24h,7d.", "LIST")] = None,
    side: Annotated[Each, option(FITTING, "Where faults lie: above, below or both.", "SIDE")] = None,
    wrap: Annotated[Each, option(FITTING, "The period of angles, such as 360, or none.", "X")] = None,
    bounds: Annotated[Each, option(FITTING, "The curve stays within them.", "LOW,HIGH")] = None,
    shape: Annotated[Each, option(FITTING, "increasing, decreasing, convex or concave.", "LIST")] = None,
    through: Annotated[Each, option(FITTING, "A point that the curve must pass through.", "T,Y")] = None,
    degree: Annotated[Each, option(FITTING, "The spline's degree, 1 to 5. Default: 3.", "N")] = None,
    n_coef: Annotated[Each, option(FITTING, "The number of coefficients, on uniform knots.", "N")] = None,
    knots: Annotated[Each, option(FITTING, "Interior knots in the units of t.", "LIST")] = None,
    smoothing: Annotated[Each, option(FITTING, "The roughness penalty, or auto.", "X")] = None,
    period: Annotated[Each, option(FITTING, "The curve repeats with this period.", "LENGTH")] = None,
    outlier_tol: Annotated[Each, option(FITTING, "0.01 flags more, 1e-8 fewer. Default: 1e-4.", "X")] = None,
    threads: Annotated[int | None, option(FITTING, "The most cores to use.", "N", min=1)] = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    separator: flags.Separator = None,
    header_line: flags.HeaderLine = None,
    decimal: flags.Decimal = None,
    date_format: flags.DateFormat = None,
    timezone: flags.Timezone = None,
    na: flags.Missing = None,
) -> None:
    """Clean every sensor in a logger's file, and give each reading a status.

    Adds cleaned_NAME and status_NAME for each. A setting for one sensor is written as in --valid ph=0,14.
    """
    given = dict(locals())
    from mewls._cli import clean_file
    from mewls._cli.choosing import Choice
    from mewls._cli.results import Destinations
    from mewls._tables.grid import Reading

    clean_file.run(
        file,
        Reading(sheet, encoding, separator, header_line, decimal, date_format, timezone, na or ()),
        Choice(t or [], y or [], weights, by or []),
        given,
        Destinations(output, plot, report, save, as_json, as_qartod=qartod),
    )
