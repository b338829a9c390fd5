"""`mewls eval` on a saved surface."""

from typing import Any

import numpy as np
import polars as pl

from mewls._cli import values
from mewls._cli.console import warn
from mewls._clouds.columns import column_for
from mewls._results.surface import Surface
from mewls._support.arrays import Floats
from mewls._support.errors import InputError
from mewls._surfaces.coverage import MOST_NODES
from mewls._tables.cells import counted
from mewls._tables.table import Table


def at_rows(table: Table, given: dict[str, str | None]) -> Floats:
    """The positions in the columns that --x and --y name, or in those with the usual names."""
    columns = [table.find(name) if name else column_for(table, role) for role, name in given.items()]
    return np.column_stack([table.numbers(column).to_numpy() for column in columns])


def at_pairs(texts: list[str]) -> Floats:
    """The positions that --at lists."""
    numbers = [[values.number(part, "--at") for part in values.split([text])] for text in texts]
    if wrong := [text for text, found in zip(texts, numbers, strict=True) if not found or len(found) % 2]:
        raise InputError(f"for a surface, --at needs X,Y, and may be repeated; got {wrong[0]!r}")
    return np.concatenate(numbers).reshape(-1, 2)


def on_grid(surface: Surface, count: int) -> Floats:
    """`count` even steps along each axis."""
    if count**2 > MOST_NODES:
        raise InputError(
            f"for a surface, --grid counts the steps along each axis: {MOST_NODES**0.5:,.0f} at most"
        )
    x, y = np.linspace(surface._model.lattice.low, surface._model.lattice.high, count).T
    return np.column_stack([np.tile(x, count), np.repeat(y, count)])


def surface_values(
    surface: Surface, positions: Floats, nu: int, band: float | None, prediction: bool
) -> pl.DataFrame:
    """The heights and perhaps their band, or the derivatives of order `nu` along each axis."""
    model, (x, y) = surface._model, positions.T
    unwrapped = model.unwrapped(positions)
    if outside := np.count_nonzero(
        (np.abs(unwrapped - model.inside(unwrapped)) > 1e-6 * model.metric).any(axis=1)
    ):
        warn(f"extrapolating at {counted(int(outside), 'point')} outside the rectangle of the data")
    if nu:
        return pl.DataFrame({"derivative_x": surface(x, y, (nu, 0)), "derivative_y": surface(x, y, (0, nu))})
    found: dict[str, Any] = {"fitted": surface(x, y)}
    if band is not None:
        found["lower"], found["upper"] = surface.band(x, y, band, prediction=prediction)
    return pl.DataFrame(found)
