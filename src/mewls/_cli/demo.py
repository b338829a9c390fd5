"""`mewls demo`."""

from pathlib import Path
from typing import Annotated

import typer

from mewls._cli import flags
from mewls._cli.console import say
from mewls._support.errors import InputError


def demo(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="sensor (the default), profile, spiral or helix.")
    ] = "sensor",
    output: flags.Output = None,
    plot: flags.Plot = None,
    report: flags.Report = None,
    save: flags.Save = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Which random draw to fit. Default: 0.")] = 0,
) -> None:
    """Fit generated data with a known answer, and draw the result as mewls-demo-NAME.png."""
    import numpy as np
    import polars as pl

    from mewls._cli.fit_file import fit_series
    from mewls._cli.results import Destinations, write_views
    from mewls._fitting.many import Series
    from mewls._results.frames import result_columns
    from mewls._support.samples import SAMPLES
    from mewls._tables.writing import write_table

    if name not in SAMPLES:
        raise InputError(f"there is no demo {name!r}; choose one of {', '.join(SAMPLES)}")
    to = Destinations(output, plot or Path(f"mewls-demo-{name}.png"), report, save)
    to.check(None)
    sample = SAMPLES[name](seed)
    t = pl.Series("t", sample.t)
    y = (
        pl.Series("y", sample.y)
        if sample.y.ndim == 1
        else pl.DataFrame(sample.y, list("xyz")[: sample.y.shape[1]], orient="row")
    )
    fit = fit_series({None: Series(t, y, {})})[None]

    found, false = (np.count_nonzero(fit.outliers & rows) for rows in (sample.bad, ~sample.bad))
    error = np.sqrt(np.mean((fit.fitted - sample.truth) ** 2)) / np.ptp(sample.truth)
    say(f"generated {len(t)} points and corrupted {np.count_nonzero(sample.bad)}")
    say(f"flagged {found} of those and {false} of the others")
    say(f"the RMS distance from the true curve is {error:.2%} of its range")
    written = write_views(fit, to, f"mewls demo: {name}")
    if output is not None:
        write_table(output, pl.DataFrame(t).hstack(pl.DataFrame(y)).hstack(pl.DataFrame(result_columns(fit))))
        written += [] if str(output) == "-" else [output]
    say(f"wrote {', '.join(map(str, written))}")
