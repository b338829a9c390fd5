"""The grid that `mewls surface -o` writes: its spacing, its nodes and its heights."""

import re
from typing import NamedTuple

import numpy as np

from mewls._cli import values
from mewls._cli.console import say
from mewls._cli.surface_points import Heights
from mewls._rasters.reading import Raster
from mewls._rasters.writing import Grid
from mewls._results.surface import Surface
from mewls._support.arrays import Floats
from mewls._support.errors import InputError
from mewls._surfaces.coverage import grid_axes

ROUND_STEPS = np.array([1, 2, 2.5, 5, 10])
NODES_PER_POINT, ALWAYS_ALLOWED = 4, 1_000_000  # the most that a default grid has
UNIT_NAMES = {"deg": "degrees", "m": "metres"}
OFF_GRID = 0.01  # steps; points that lie nearer than this to even steps are on a grid


class Length(NamedTuple):
    """The value of --spacing or --max-distance."""

    flag: str
    along: Floats  # x and y
    unit: str  # "m", "deg" or ""

    @classmethod
    def parse(cls, text: str, flag: str, may_be_pair: bool) -> "Length":
        match = re.fullmatch(r"(.*?) ?(m|deg|)", text.strip().lower(), re.S)
        assert match is not None
        numbers = [values.number(part, flag) for part in match[1].split(",")]
        if len(numbers) > 1 + may_be_pair or min(numbers) <= 0:
            raise InputError(f"{flag} needs a number above 0{', or DX,DY' * may_be_pair}; got {text!r}")
        return cls(flag, np.resize(numbers, 2), match[2])

    def in_file_units(self, heights: Heights) -> Floats:
        """On the globe a bare number is in metres, unless it is too small for anything but degrees."""
        if heights.globe is None:
            if self.unit:
                raise InputError(f"{self.flag} is in the units of x and y here; drop the {self.unit!r}")
            return self.along
        degree = heights.globe.turn / 360
        unit = self.unit
        if not unit:
            width = np.ptp(heights.bulk(), axis=0).max() / degree
            unit = "deg" if self.along.max() < width / 2 else "m"
            say(f"taking {self.flag} in {UNIT_NAMES[unit]}; end it with m or deg to choose")
        return self.along * degree if unit == "deg" else self.along / heights.globe.metres


def make_grid(surface: Surface, heights: Heights, steps: Floats | None, max_distance: float | None) -> Grid:
    """Gridded input keeps its nodes. Other grids have theirs at multiples of the spacing."""
    low, high = surface._model.lattice.low, surface._model.lattice.high
    source = heights.source
    native: Floats | None
    if isinstance(source, Raster) and source.is_upright:
        native = np.abs([source.transform.a, source.transform.e])
        low, high = (
            np.array([extreme(source.x[0]), extreme(source.y[:, 0])]) for extreme in (np.min, np.max)
        )
    else:
        native = _grid_steps(heights.points[:, :2])
    if native is not None:
        steps = native if steps is None else steps
    else:
        steps = _round_steps(surface) if steps is None else steps
        low, high = np.rint(low / steps) * steps, np.rint(high / steps) * steps
    x, y = grid_axes(low, high + steps / 2, steps)
    return Grid(x, y, steps, surface._coverage.grid(x, y, max_distance), source.crs)


def _grid_steps(positions: Floats) -> Floats | None:
    """Those of the regular grid that `positions` mostly fill, if there is one."""
    steps, nodes = [], 1.0
    for column in positions.T:
        levels = np.unique(column) - column.min()
        count = np.rint(np.diff(levels) / np.median(np.diff(levels))).sum()
        places = levels / levels[-1] * count
        if np.abs(places - np.rint(places)).max() > OFF_GRID:
            return None
        steps.append(levels[-1] / count)
        nodes *= count + 1
    return np.array(steps) if nodes <= NODES_PER_POINT * len(positions) else None


def _round_steps(surface: Surface) -> Floats:
    """Round numbers just under the usual spacing of the points, or as near to that as the size allows."""
    model = surface._model
    nodes = np.prod((model.lattice.high - model.lattice.low) / model.metric + 1)
    wanted = model.metric * max(
        1.0, 2 * np.sqrt(nodes / max(NODES_PER_POINT * surface.z.size, ALWAYS_ALLOWED))
    )
    wanted = np.minimum(
        wanted, (model.lattice.high - model.lattice.low).max() / 20 * model.metric / model.metric.max()
    )
    power = 10 ** np.floor(np.log10(wanted))
    return power * ROUND_STEPS[np.searchsorted(ROUND_STEPS, wanted / power * (1 + 1e-9)) - 1]
