"""`mewls eval`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mewls._cli import flags
from mewls._cli.console import say, warn
from mewls._cli.flags import OUTPUT, option
from mewls._cli.paths import check_outputs
from mewls._support.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from mewls._tables.reading import Table

_WHERE = "Where"
_GRID, _MAX_GRID = 200, 100_000_000


def evaluate(
    saved: Annotated[Path, typer.Argument(metavar="SAVED", help="A .json file from --save.")],
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="A table: evaluate at each row.")
    ] = None,
    t: Annotated[
        list[str] | None, option(_WHERE, "The column of FILE to evaluate at.", "COLUMN", "--t")
    ] = None,
    x: Annotated[
        str | None, option(_WHERE, "For a surface, the column of FILE with x.", "COLUMN", "--x")
    ] = None,
    y: Annotated[str | None, option(_WHERE, "For a surface, the column with y.", "COLUMN", "--y")] = None,
    at: Annotated[
        list[str] | None,
        option(_WHERE, "Values of t, or a surface's X,Y, separated by commas. Repeatable.", "LIST"),
    ] = None,
    grid: Annotated[
        int | None,
        option(_WHERE, f"So many even steps over the fit. Default: {_GRID}.", "N", min=2, max=_MAX_GRID),
    ] = None,
    output: flags.Output = None,
    nu: Annotated[
        int, option(OUTPUT, "The derivative of this order; for times, per second.", "N", min=0)
    ] = 0,
    band: Annotated[
        float | None, option(OUTPUT, "Add a confidence band at this level, such as 0.95.", "LEVEL")
    ] = None,
    prediction: Annotated[
        bool, option(OUTPUT, "Make the band one for a new point.", None, "--prediction")
    ] = False,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    separator: flags.Separator = None,
    header_line: flags.HeaderLine = None,
    decimal: flags.Decimal = None,
    date_format: flags.DateFormat = None,
    timezone: flags.Timezone = None,
    na: flags.Missing = None,
) -> None:
    """Evaluate a saved fit, curve or surface on a grid, at given values, or at the rows of a table."""
    import polars as pl

    import mewls
    from mewls._cli import evaluate_surface, values
    from mewls._tables.reading import Reading, read_table
    from mewls._tables.writing import check_output

    if sum(given is not None for given in (file, at, grid)) > 1:
        raise InputError("give only one of FILE, --at and --grid")
    if t and file is None:
        raise InputError("--t names a column, so it needs a FILE; for values of t, use --at")
    band = 0.95 if prediction and band is None else band
    if band is not None and (nu or not 0 < band < 1):
        raise InputError("--band needs a level between 0 and 1, such as 0.95, and cannot go with --nu")
    check_outputs([saved, file], [output])
    check_output(output, grid or 0)
    model = mewls.load(saved)
    if isinstance(model, mewls.Surface):
        if t or ((x or y) and file is None):
            raise InputError(
                "a surface takes its positions from --x and --y of a FILE, from --at or from --grid"
            )
        if file is not None:
            reading = Reading(sheet, encoding, separator, header_line, decimal, na=na or ())
            rows = read_table(file, reading, [name for name in (x, y) if name])
            positions = evaluate_surface.at_rows(rows, {"x": x, "y": y})
        else:
            rows = None
            positions = (
                evaluate_surface.at_pairs(at) if at else evaluate_surface.on_grid(model, grid or _GRID)
            )
        added = evaluate_surface.surface_values(model, positions, nu, band, prediction)
        _write(
            output,
            added if rows is not None else pl.DataFrame(positions, ["x", "y"], orient="row").hstack(added),
            rows,
            [],
        )
        return
    if x or y:
        raise InputError(f"--x and --y are for a surface, and {saved} holds none; name its column with --t")
    ends, names = _frame_of(model)

    table, columns = None, []
    if file is not None:
        zone = timezone or getattr(ends.dtype, "time_zone", None)
        reading = Reading(sheet, encoding, separator, header_line, decimal, date_format, zone, na or ())
        table = read_table(file, reading, t or ())
        columns = [table.find(name) for name in t] if t else _t_columns(table, ends.name)
        where = table.times(*columns)
    elif at is not None:
        where = values.positions(at, "--at", ends.dtype, date_format).alias(ends.name)
    else:
        where = _grid(ends, grid or _GRID)
    _check_places(model, where, ends)

    added = _values(model, where, names, nu, band, prediction)
    if table is None:
        added = pl.DataFrame([where.alias("t") if where.name in added else where, *added])
    _write(output, added, table, columns)


def _write(output: Path | None, added: "pl.DataFrame", table: "Table | None", dates: list[str]) -> None:
    from mewls._tables.writing import write_table

    write_table(output or Path("-"), added, table, dates)
    if output is not None and str(output) != "-":
        say(f"wrote {output}")


def _frame_of(model: Any) -> tuple["pl.Series", list[str]]:
    """The first and last `t` of a fit or a curve, and its components' names."""
    import numpy as np
    import polars as pl

    from mewls._results.fit import Fit
    from mewls._results.frames import component_names
    from mewls._tables.dates import check_options

    if not isinstance(model, Fit):
        return pl.Series("t", [0.0, 1.0]), list("xyz")[: np.shape(model(0.0))[-1]]
    ends = np.array([model.t.min(), model.t.max()])
    if ends.dtype.kind in "Mm" and np.datetime_data(ends.dtype)[0] != "ns":
        ends = ends.astype(f"{ends.dtype.kind}8[us]")
    series = pl.Series(model._labels.t or "t", ends)
    if zone := model._axis.zone:
        try:
            check_options(None, zone)
        except InputError:  # a fixed offset, which has no name
            zone = "UTC"
        series = series.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    return series, component_names(model)


def _t_columns(table: "Table", fitted_name: str) -> list[str]:
    from mewls._cli.choosing import choose_t
    from mewls._tables.table import listed

    if fitted_name in table.columns or len(table.columns) == 1:
        return [fitted_name] if fitted_name in table.columns else table.columns
    if not (columns := choose_t(table, [], has_y=True)):
        raise InputError(f"name the column to evaluate at with --t; {table.name} has {listed(table.columns)}")
    say(f"evaluating at {listed(columns)}; --t chooses another")
    return columns


def _grid(ends: "pl.Series", count: int) -> "pl.Series":
    import numpy as np
    import polars as pl

    low, high = ends.to_physical()
    if ends.dtype.is_float() or (ends.dtype.is_integer() and abs(high) < 2**53):
        return pl.Series(ends.name, np.linspace(low, high, count))
    steps = np.rint(np.linspace(0, float(high - low), count))  # the span itself may not fit in 64 bits
    return pl.Series(ends.name, [min(low + int(step), high) for step in steps]).cast(ends.dtype)


def _check_places(model: Any, where: "pl.Series", ends: "pl.Series") -> None:
    import polars as pl

    from mewls._tables.cells import counted

    def kind(dtype: pl.DataType) -> str:
        if isinstance(dtype, pl.Datetime):
            return "dates with a time zone" if dtype.time_zone else "dates with no time zone"
        return "durations" if dtype == pl.Duration else "numbers"

    if kind(where.dtype) != kind(ends.dtype):
        raise InputError(
            f"column {where.name!r} holds {kind(where.dtype)}, but the fit is over {kind(ends.dtype)}"
        )
    places, (low, high) = where.to_numpy(), ends.to_numpy()
    outside = int(((places < low) | (places > high)).sum())
    if outside and model.spline.extrapolate != "periodic":
        warn(f"extrapolating at {counted(outside, 'value')} outside the fitted range, {ends[0]} to {ends[1]}")


def _values(
    model: Any, where: "pl.Series", names: list[str], nu: int, band: float | None, prediction: bool
) -> "pl.DataFrame":
    import numpy as np
    import polars as pl

    is_known, known = where.is_not_null().to_numpy(), where.drop_nulls()
    found = {"derivative" if nu else "fitted": model(known, nu)}
    if band is not None:
        found["lower"], found["upper"] = model.band(known, band, prediction=prediction)
    columns: dict[str, Any] = {}
    for member, values in found.items():
        full = np.full((len(where), len(names)), np.nan)
        full[is_known] = np.reshape(values, (-1, len(names)))
        columns |= {member if len(names) == 1 else f"{member}_{n}": full[:, j] for j, n in enumerate(names)}
    return pl.DataFrame(columns)
