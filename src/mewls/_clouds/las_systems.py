"""The coordinate system and the units that a LAS header states, as WKT or as GeoTIFF keys."""

import logging
from contextlib import suppress
from typing import Any

import numpy as np

from mewls._clouds.geography import are_degrees, height_unit
from mewls._support.extras import require

_log = logging.getLogger(__name__)

_WKT, _GEO_KEYS = 2112, 34735  # record numbers in the LAS specification
_MODEL_TYPE, _PROJECTED_SYSTEM, _LINEAR_UNIT = 1024, 3072, 3076  # GeoTIFF keys
_VERTICAL_SYSTEM, _VERTICAL_UNIT = 4096, 4099
_PROJECTED_MODEL = 1


def coordinate_system(header: Any) -> Any:
    """The file's `pyproj.CRS`, or None."""
    if not _projection_records(header):
        return None
    crs = _from_wkt(header) or _from_geo_keys(header)
    if crs is not None and crs.is_geographic and not are_degrees(np.array([header.mins, header.maxs])):
        crs = None
    if crs is None:
        _log.warning("the file's coordinate system is not understood, so the curves name none; --crs sets it")
    return crs


def stated_height_unit(header: Any) -> float | None:
    """Metres upward in a unit of z, or None if the file does not say.

    The unit's key overrules the vertical system's: files in feet often name a datum by its code in metres.
    """
    if (unit := height_unit(_from_wkt(header))) is not None:
        return unit
    keys = _geo_keys(header)
    of_system = None
    if keys.get(_VERTICAL_SYSTEM):
        pyproj = require("pyproj", "lidar")
        with suppress(pyproj.exceptions.CRSError):
            of_system = height_unit(pyproj.CRS.from_epsg(keys[_VERTICAL_SYSTEM]))
    if (unit := _metres_in(keys.get(_VERTICAL_UNIT))) is None:
        return of_system
    return -unit if of_system is not None and of_system < 0 else unit


def stated_plan_unit(header: Any) -> float | None:
    """Metres in a unit of x and y by the GeoTIFF key, which holds even if the system is not understood."""
    return _metres_in(_geo_keys(header).get(_LINEAR_UNIT))


def _metres_in(unit_code: int | None) -> float | None:
    if not unit_code:
        return None
    units = require("pyproj", "lidar").get_units_map("EPSG", "linear").values()
    return next((float(unit.conv_factor) for unit in units if unit.code == str(unit_code)), None)


def _projection_records(header: Any) -> list[Any]:
    return [record for record in (*header.vlrs, *(header.evlrs or ())) if record.user_id == "LASF_Projection"]


def _parsed_records(header: Any, record_id: int) -> list[Any]:
    records = _projection_records(header)
    return [record for record in records if record.record_id == record_id and hasattr(record, "parse_crs")]


def _geo_keys(header: Any) -> dict[int, int]:
    records = _parsed_records(header, _GEO_KEYS)
    return {key.id: key.value_offset for record in records[:1] for key in record.geo_keys}


def _first_system(header: Any, record_id: int) -> Any:
    for record in _parsed_records(header, record_id):
        with suppress(require("pyproj", "lidar").exceptions.CRSError):
            if (crs := record.parse_crs()) is not None:
                return crs
    return None


def _from_wkt(header: Any) -> Any:
    return _first_system(header, _WKT)


def _from_geo_keys(header: Any) -> Any:
    """The system of GeoTIFF keys, if a code names it in full.

    For a user-defined projection laspy gives the geographic system beneath it, and it ignores the unit's key.
    """
    crs, keys = _first_system(header, _GEO_KEYS), _geo_keys(header)
    if crs is None:
        return None
    if not crs.is_projected:
        return None if keys.get(_PROJECTED_SYSTEM) or keys.get(_MODEL_TYPE) == _PROJECTED_MODEL else crs
    return crs if str(keys.get(_LINEAR_UNIT) or "") in ("", crs.axis_info[0].unit_code) else None
