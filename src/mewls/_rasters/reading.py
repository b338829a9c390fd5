"""The pixels of a GeoTIFF as points, through rasterio."""

import logging
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mewls._clouds.geography import named_system
from mewls._clouds.selection import Selection, Sieve
from mewls._support.arrays import Floats, Mask
from mewls._support.errors import InputError
from mewls._support.extras import require
from mewls._surfaces.survey import MOST_POINTS

_log = logging.getLogger(__name__)

TIFF_ENDINGS = (".tif", ".tiff")
_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # TIFF and BigTIFF, in either byte order


@dataclass(frozen=True, eq=False)
class Raster:
    """One band of a file, or the part of it within --bbox."""

    x: Floats  # (rows, columns): the centre of each pixel
    y: Floats
    z: Floats  # NaN where the file has no data
    kept: Mask  # has a value, and passes the filters
    transform: Any  # an affine map from column and row to x and y
    crs: Any  # a pyproj.CRS, or None
    nodata: float | None

    @property
    def is_upright(self) -> bool:
        """Whether rows run along x and columns along y."""
        return bool(self.transform.b == self.transform.d == 0)


def is_tiff(path: Path) -> bool:
    """By the file's signature, or by its name if that is damaged."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in _SIGNATURES or path.suffix.lower() in TIFF_ENDINGS


def read_raster(path: Path, selection: Selection, crs: Any) -> Raster:
    """Read the band that --z names, or the first. A given `crs` replaces the file's."""
    rasterio = require("rasterio", "raster")
    if set(selection.fields) - set("xyz") or set(selection.columns) - {"z"}:
        raise InputError(f"{path} is a raster, so it has no columns, classes or intensities to choose by")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path.resolve(), driver="GTiff") as source:
                band, window = _band(source, selection, path), _window(source, selection, path)
                values = source.read(band, window=window, masked=True).astype(float).filled(np.nan)
                z = values * source.scales[band - 1] + source.offsets[band - 1]
                transform, nodata = source.window_transform(window), source.nodatavals[band - 1]
                if source.transform.is_identity:
                    _log.info(f"{path} is not placed on a map, so x and y count its pixels")
                if crs is None and source.crs:
                    crs = named_system(source.crs.to_wkt(), str(path))
    except rasterio.errors.RasterioError as error:
        cause = error.__cause__ or error
        raise InputError(f"{path} is cut short or damaged, and cannot be read as GeoTIFF: {cause}") from None

    z[np.isinf(z)] = np.nan
    if np.isnan(z).all():
        raise InputError(f"every pixel read from {path} is marked as having no data")
    row, column = np.indices(z.shape) + 0.5
    x = transform.a * column + transform.b * row + transform.c
    y = transform.d * column + transform.e * row + transform.f
    sieve, fields = Sieve(selection), {"x": x, "y": y, "z": z}
    kept = sieve.passes(z.size, lambda name: fields[name].ravel()).reshape(z.shape) & ~np.isnan(z)
    if not kept.any():
        raise sieve.nothing_left(str(path))
    return Raster(x, y, z, kept, transform, crs, nodata)


def _band(source: Any, selection: Selection, path: Path) -> int:
    given = selection.columns.get("z", "1")
    if not given.isdecimal() or not 1 <= int(given) <= source.count:
        raise InputError(f"--z names a band of {path}, from 1 to {source.count}; got {given!r}")
    if source.count > 1 and "z" not in selection.columns:
        _log.info(f"using band 1 of {source.count}; --z chooses another")
    if source.dtypes[int(given) - 1].startswith("complex"):
        raise InputError(f"band {given} of {path} holds complex numbers, and heights must be real")
    return int(given)


def _window(source: Any, selection: Selection, path: Path) -> tuple[tuple[int, int], tuple[int, int]]:
    """The ranges of rows and of columns whose centres may lie in the box. Too many are refused."""
    first, last = np.zeros(2), np.array([source.width, source.height], float)
    if selection.box is not None:
        west, south, east, north = np.clip(selection.box, -1e100, 1e100)
        corners = [[west, west, east, east], [south, north, south, north], [1, 1, 1, 1]]
        pixels = np.reshape(~source.transform, (3, 3))[:2] @ corners - 0.5
        first = np.maximum(first, np.ceil(pixels.min(axis=1) - 1e-6))
        last = np.minimum(last, np.floor(pixels.max(axis=1) + 1e-6) + 1)
        if (last <= first).any():
            bounds = ",".join(f"{edge:.10g}" for edge in source.bounds)
            raise InputError(f"--bbox leaves none of the pixels of {path}, which covers {bounds}")
    if (count := int(np.prod(last - first))) > MOST_POINTS:
        raise InputError(
            f"a surface takes at most {MOST_POINTS:,} points, and {path} has {count:,} pixels. "
            "Fit it in overlapping tiles with --bbox"
        )
    return (int(first[1]), int(last[1])), (int(first[0]), int(last[0]))
