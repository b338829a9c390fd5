"""Which points of a cloud to keep."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from mewls._support.arrays import Floats, Mask
from mewls._support.errors import InputError

_PLURALS = {"intensity": "intensities", "z": "heights", "x": "x values", "y": "y values"}
_FILTERS = {"intensity": "the intensity filter", "z": "the height filter", "x": "--bbox", "y": "--bbox"}
_MOST_CLASSES = 20  # named in a message

Range = tuple[float | None, float | None]


@dataclass(frozen=True)
class Selection:
    """Which points and coordinates to read. Limits are inclusive, and in the file's own units."""

    is_3d: bool = False
    intensity: Range = (None, None)
    height: Range = (None, None)
    box: tuple[float, ...] | None = None  # least x, least y, greatest x, greatest y
    classes: tuple[int, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)  # a table's column for x, y, z or intensity
    is_surface: bool = False  # z may then be any quantity, under any name

    def __post_init__(self) -> None:
        for name, (low, high) in {"intensity": self.intensity, "height": self.height}.items():
            if low is not None and high is not None and low > high:
                raise InputError(f"--min-{name} {low:g} is above --max-{name} {high:g}")

    @property
    def axes(self) -> str:
        return "xyz" if self.is_3d else "xy"

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The limits of each field that has any."""
        ranges = {"intensity": self.intensity, "z": self.height}
        if self.box is not None:
            ranges |= {"x": (self.box[0], self.box[2]), "y": (self.box[1], self.box[3])}
        return {
            name: (-np.inf if low is None else low, np.inf if high is None else high)
            for name, (low, high) in ranges.items()
            if (low, high) != (None, None)
        }

    @property
    def fields(self) -> list[str]:
        """All that must be read, the coordinates first."""
        return list(dict.fromkeys([*self.axes, *self.ranges, *["classification"] * bool(self.classes)]))


class Sieve:
    """Applies a selection chunk by chunk, and remembers enough to say why nothing passed."""

    def __init__(self, selection: Selection) -> None:
        self._selection, self._seen = selection, 0
        self._passed = dict.fromkeys(selection.fields, 0)
        self._extremes: dict[str, list[float]] = {name: [] for name in selection.ranges}
        self._classes: set[float] = set()

    def passes(self, count: int, read: Callable[[str], Floats]) -> Mask:
        """Which of `count` points pass. `read` gives their values of a field."""
        tests = {}
        for name, (low, high) in self._selection.ranges.items():
            values = read(name)
            tests[name] = (values >= low) & (values <= high)
            self._extremes[name] += [np.fmin.reduce(values), np.fmax.reduce(values)]
        if self._selection.classes:
            values = read("classification")
            tests["classification"] = np.isin(values, self._selection.classes)
            self._classes.update(np.unique(values[~np.isnan(values)]).tolist())
        kept = np.ones(count, bool)
        for name, passed in tests.items():
            self._passed[name] += int(passed.sum())
            kept &= passed
        self._seen += count
        return kept

    def nothing_left(self, source: str) -> InputError:
        """The error that names the filter at fault."""
        none = f"none of the {self._seen:,} points of {source}"
        for name, extremes in self._extremes.items():
            if not self._passed[name]:
                low, high = np.fmin.reduce(extremes), np.fmax.reduce(extremes)
                run = f"whose {_PLURALS[name]} run from {low:.10g} to {high:.10g}"
                return InputError(f"{_FILTERS[name]} leaves {none}, {run}")
        if self._selection.classes and not self._passed["classification"]:
            present = ", ".join(f"{code:g}" for code in sorted(self._classes)[:_MOST_CLASSES])
            return InputError(f"--class leaves {none}, whose classes are {present}")
        return InputError(f"{none} is usable and passes all the filters at once")


def parse_box(text: str) -> tuple[float, ...]:
    """The value of --bbox."""
    try:
        west, south, east, north = map(float, text.replace(",", " ").split())
    except ValueError:
        raise InputError(f"--bbox needs four numbers, XMIN,YMIN,XMAX,YMAX; got {text!r}") from None
    if not (west <= east and south <= north):
        raise InputError(f"--bbox is XMIN,YMIN,XMAX,YMAX, each least value before the greatest; got {text!r}")
    return west, south, east, north


def parse_classes(texts: list[str]) -> tuple[int, ...]:
    """The values of --class, each a code or a list of codes."""
    codes = [code for text in texts for code in text.replace(",", " ").split() or [""]]
    if not all(code.isdecimal() for code in codes):
        raise InputError(f"--class needs whole numbers, such as 14 or 13,14; got {' '.join(texts)!r}")
    return tuple(map(int, codes))
