"""A grid of heights as GeoTIFF, NetCDF or a table."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.io import netcdf_file

from mewls import __version__
from mewls._rasters.reading import TIFF_ENDINGS
from mewls._support.arrays import Floats
from mewls._support.atomic import atomic_path
from mewls._support.extras import require
from mewls._tables.writing import ENDINGS as TABLE_ENDINGS
from mewls._tables.writing import write_table

NETCDF_ENDINGS = (".nc", ".grd")
GRID_ENDINGS = TIFF_ENDINGS + NETCDF_ENDINGS + TABLE_ENDINGS


@dataclass(frozen=True, eq=False)
class Grid:
    """Heights at the centres of equal pixels."""

    x: Floats  # rising
    y: Floats
    steps: Floats  # (2,)
    z: NDArray[np.floating[Any]]  # a row for each y, and NaN where there is no height
    crs: Any  # a pyproj.CRS, or None


def write_grid(path: Path, grid: Grid, names: Sequence[str], nodata: float | None) -> None:
    """Write `grid` as the ending of `path` says. `names` are for a table, and `nodata` for a GeoTIFF."""
    if path.name.lower().endswith(TIFF_ENDINGS):
        if (
            nodata is None
            or float(grid.z.dtype.type(np.clip(nodata, -3e38, 3e38))) != nodata
            or (grid.z == nodata).any()
        ):
            nodata = np.nan
        west, north = grid.x[0] - grid.steps[0] / 2, grid.y[-1] + grid.steps[1] / 2
        transform = require("rasterio", "raster").Affine(grid.steps[0], 0, west, 0, -grid.steps[1], north)
        pixels = np.where(np.isnan(grid.z), grid.z.dtype.type(nodata), grid.z)[::-1]
        write_tiff(path, pixels, transform, grid.crs, nodata)
    elif path.name.lower().endswith(NETCDF_ENDINGS):
        _write_netcdf(path, grid)
    else:
        columns = np.tile(grid.x, len(grid.y)), np.repeat(grid.y, len(grid.x)), grid.z.ravel()
        write_table(path, pl.DataFrame(dict(zip(names, columns, strict=True))))


def write_tiff(
    path: Path, pixels: NDArray[Any], transform: Any, crs: Any, nodata: float | None, **tags: str
) -> None:
    """One compressed band."""
    rasterio = require("rasterio", "raster")
    profile = {
        "driver": "GTiff",
        "height": pixels.shape[0],
        "width": pixels.shape[1],
        "count": 1,
        "dtype": pixels.dtype.name,
        "transform": transform,
        "crs": None if crs is None else crs.to_wkt(),
        "nodata": nodata,
        "compress": "deflate",
    }
    # GDAL may only log a failed write, as to a full disk, so it writes to memory and Python to the file.
    with warnings.catch_warnings(), rasterio.MemoryFile() as memory, atomic_path(path) as scratch:
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with memory.open(**profile) as target:
            target.write(pixels, 1)
            target.update_tags(**tags)
        scratch.write_bytes(memory.getbuffer())


def _write_netcdf(path: Path, grid: Grid) -> None:
    """In the classic format, by the CF conventions, which GMT, GDAL and xarray read."""
    is_geographic = grid.crs is not None and grid.crs.is_geographic
    names = ("lon", "lat") if is_geographic else ("x", "y")
    described = {} if grid.crs is None else {axis.get("axis"): axis for axis in grid.crs.cs_to_cf()}
    with atomic_path(path) as scratch, netcdf_file(scratch, "w", version=2) as file:
        _describe(file, {"Conventions": "CF-1.8", "source": f"mewls {__version__}"})
        for name, axis, values in zip(names, "XY", (grid.x, grid.y), strict=True):
            file.createDimension(name, len(values))
            variable = file.createVariable(name, "d", (name,))
            variable[:] = values
            plain = {"axis": axis, "standard_name": f"projection_{name}_coordinate"}
            _describe(variable, described.get(axis, plain) | {"actual_range": values[[0, -1]]})
        heights = file.createVariable("z", grid.z.dtype.char, names[::-1])
        heights[:] = grid.z
        _describe(heights, {"long_name": "z", "_FillValue": np.array([np.nan], grid.z.dtype)})
        if not np.isnan(grid.z).all():
            _describe(heights, {"actual_range": np.array([np.nanmin(grid.z), np.nanmax(grid.z)], float)})
        if grid.crs is not None:
            _describe(heights, {"grid_mapping": "crs"})
            mapping = file.createVariable("crs", "i", ())
            mapping.data[...] = 0
            _describe(mapping, grid.crs.to_cf() | {"spatial_ref": grid.crs.to_wkt()})


def _describe(target: Any, attributes: dict[str, Any]) -> None:
    """SciPy would write text as ASCII, and Python's floats in single precision."""
    for name, value in attributes.items():
        setattr(
            target,
            name,
            value.encode()
            if isinstance(value, str)
            else np.atleast_1d(value).astype(getattr(value, "dtype", float)),
        )
