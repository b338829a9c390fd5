"""The flags by which `mewls curves` and `mewls surface` choose points and columns."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from mewls._cli.flags import COLUMNS, option

if TYPE_CHECKING:
    from mewls._clouds.selection import Selection

POINTS = "Points"

Classes = Annotated[
    list[str] | None, option(POINTS, "Keep these LAS classes, such as 14 or 13,14.", "CODES", "--class")
]
MinHeight = Annotated[float | None, option(POINTS, "Keep points whose z is at least this.", "Z")]
MaxHeight = Annotated[float | None, option(POINTS, "Keep points whose z is at most this.", "Z")]
Box = Annotated[str | None, option(POINTS, "Keep points within XMIN,YMIN,XMAX,YMAX.", "BOX")]
MinIntensity = Annotated[float | None, option(POINTS, "Keep points at least this bright.", "I")]
MaxIntensity = Annotated[float | None, option(POINTS, "Keep points at most this bright.", "I")]
System = Annotated[str | None, option(POINTS, "The coordinate system, such as EPSG:28992.", "CODE", "--crs")]
X = Annotated[str | None, option(COLUMNS, "A table's x, by name or number.", "COLUMN", "--x")]
Y = Annotated[str | None, option(COLUMNS, "A table's y.", "COLUMN", "--y")]
Intensity = Annotated[str | None, option(COLUMNS, "A table's intensity.", "COLUMN")]


def selection(given: Mapping[str, Any], *, is_3d: bool, is_surface: bool = False) -> "Selection":
    """What those flags, and --z, select. `given` holds a command's arguments by name."""
    from mewls._clouds.selection import Selection, parse_box, parse_classes

    return Selection(
        is_3d=is_3d,
        intensity=(given["min_intensity"], given["max_intensity"]),
        height=(given["min_height"], given["max_height"]),
        box=None if given["bbox"] is None else parse_box(given["bbox"]),
        classes=parse_classes(given["classes"] or []),
        columns={role: given[role] for role in ("x", "y", "z", "intensity") if given[role]},
        is_surface=is_surface,
    )
