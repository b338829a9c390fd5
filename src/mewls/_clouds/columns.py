"""Which columns of a table hold a cloud's coordinates and attributes."""

import re

from mewls._support.errors import InputError
from mewls._tables.cells import without_unit
from mewls._tables.table import Table, listed

_LONGITUDE, _LATITUDE = ("lon", "lng", "long", "longitude"), ("lat", "latitude")
_NAMES = {
    "x": ("x", "easting", "east", "e", *_LONGITUDE),
    "y": ("y", "northing", "north", "n", *_LATITUDE),
    "z": ("z", "height", "elevation", "altitude", "alt", "ele", "h"),
    "intensity": ("intensity", "scalarintensity", "i"),
    "classification": ("classification", "scalarclassification", "class"),
}
_POSITIONS = ("x", "y", "z", "intensity")  # in a file without names
_WITH_COLOURS = 6  # columns: x y z red green blue


def find_column(table: Table, role: str) -> str | None:
    """By name; or in a file without names by position."""
    for name in _NAMES[role]:
        if len(found := [column for column in table.columns if "".join(_words(column)) == name]) == 1:
            return found[0]
    is_nameless = all(re.fullmatch(r"(column_?)?\d+", column) for column in table.columns)
    is_colour = role == "intensity" and len(table.columns) == _WITH_COLOURS
    if is_nameless and not is_colour:
        return dict(zip(_POSITIONS, table.columns, strict=False)).get(role)
    return None


def column_for(table: Table, role: str) -> str:
    """As `find_column`, but the column must be there."""
    if (column := find_column(table, role)) is None:
        remedy = f"name it with --{role}" if role in _POSITIONS else f"--class needs one named {role}"
        raise InputError(
            f"cannot tell which column of {table.name} holds {role}: {remedy}. "
            f"The columns are {listed(table.columns)}"
        )
    return column


def surface_column(table: Table) -> str:
    """The z of a surface: a height, a depth, or the only column besides x and y."""
    others = [column for column in table.columns if column not in [find_column(table, role) for role in "xy"]]
    depths = [column for column in others if _words(column)[:1] == ["depth"]]
    if find_column(table, "z") is None and 1 in (len(depths), len(others)):
        return (depths or others)[0]
    return column_for(table, "z")


def are_geographic(x: str, y: str) -> bool:
    """Whether these columns are named as longitude and latitude, as `lng` or `GPS Latitude (deg)` are."""

    def named(longitude: str, latitude: str) -> bool:
        return bool(set(_words(longitude)) & set(_LONGITUDE) and set(_words(latitude)) & set(_LATITUDE))

    if named(y, x) and not named(x, y):
        raise InputError(f"x must be the longitude and y the latitude: pass --x {y!r} --y {x!r}")
    return named(x, y)


def _words(column: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_unit(column)).lower())
