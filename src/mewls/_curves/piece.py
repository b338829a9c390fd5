"""A rough curve: what tracing and linking produce, and the final fit starts from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mewls._curves.polyline import Polyline
from mewls._support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Piece:
    """A polyline with what is known about the points along it."""

    vertices: Floats  # (n, d)
    noise: Floats  # (n,), the points' standard deviation across it
    reach: Floats  # (n,), the length over which it is one simple arc
    slack: float  # the shortest length that holds enough points to follow it
    count: float  # roughly how many points lie on it
    closed: bool = False
    least_noise: float = 0.0  # positive for a ribbon, which must not shrink onto one of its strands

    @classmethod
    def even(
        cls, vertices: Floats, noise: float, reach: float, count: float, closed: bool = False
    ) -> "Piece":
        """A piece with one noise and one reach throughout."""
        return cls(
            vertices, np.full(len(vertices), noise), np.full(len(vertices), reach), reach, count, closed
        )

    @classmethod
    def join(cls, parts: Sequence["Piece"], closed: bool) -> "Piece":
        """The parts in order, end to end."""
        columns = [
            np.concatenate(column)
            for column in zip(*((p.vertices, p.noise, p.reach) for p in parts), strict=True)
        ]
        vertices, noise, reach = (np.concatenate([column, column[: int(closed)]]) for column in columns)
        counts = [part.count for part in parts]
        slack = float(np.average([part.slack for part in parts], weights=counts))
        least_noise = float(np.average([part.least_noise for part in parts], weights=counts))
        return cls(vertices, noise, reach, slack, sum(counts), closed, least_noise)

    @cached_property
    def typical_noise(self) -> float:
        return float(np.median(self.noise))

    @cached_property
    def line(self) -> Polyline:
        return Polyline(self.vertices)

    def reversed(self) -> "Piece":
        return replace(self, vertices=self.vertices[::-1], noise=self.noise[::-1], reach=self.reach[::-1])

    def between(self, start: float, stop: float) -> "Piece":
        """The open part between two arc lengths."""
        stations = self.line.stations
        along = np.concatenate([[start], stations[(stations > start) & (stations < stop)], [stop]])
        noise, reach = np.interp(along, stations, self.noise), np.interp(along, stations, self.reach)
        return replace(self, vertices=self.line.at(along), noise=noise, reach=reach, closed=False)

    def part(self, start: float, stop: float) -> "Piece":
        """As `between`, with its share of the points."""
        return replace(self.between(start, stop), count=self.count * (stop - start) / self.line.length)
