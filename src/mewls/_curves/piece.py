"""A rough curve: what tracing and linking produce, and the final fit starts from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mewls._curves.polyline import Polyline
from mewls._support.arrays import Floats

MIN_POINTS = 4  # on any curve, as a cubic has coefficients
MIN_START_BANDWIDTH = 6  # standard deviations; a start that is shorter than it is wide has no direction
_HIGH_QUANTILE = 0.95  # of the noise along a piece; its maximum would make every neighbour search wide


@dataclass(frozen=True, eq=False)
class Piece:
    """A polyline with what is known about the points along it."""

    vertices: Floats  # (n, d)
    noise: Floats  # (n,), the points' standard deviation across it
    bandwidth: Floats  # (n,), the length over which it is one simple arc
    min_bandwidth: float  # the shortest length that holds enough points to follow it
    count: float  # roughly how many points lie on it
    closed: bool = False
    min_noise: float = 0.0  # positive for a ribbon, which must not shrink onto one of its strands

    @classmethod
    def even(
        cls, vertices: Floats, noise: float, bandwidth: float, count: float, closed: bool = False
    ) -> "Piece":
        """A piece with one noise and one bandwidth throughout."""
        size = len(vertices)
        return cls(vertices, np.full(size, noise), np.full(size, bandwidth), bandwidth, count, closed)

    @classmethod
    def join(cls, parts: Sequence["Piece"], closed: bool) -> "Piece":
        """The parts in order, end to end."""
        columns = [
            np.concatenate(column)
            for column in zip(*((p.vertices, p.noise, p.bandwidth) for p in parts), strict=True)
        ]
        vertices, noise, bandwidth = (np.concatenate([column, column[: int(closed)]]) for column in columns)
        counts = [part.count for part in parts]
        min_bandwidth = float(np.average([part.min_bandwidth for part in parts], weights=counts))
        min_noise = float(np.average([part.min_noise for part in parts], weights=counts))
        return cls(vertices, noise, bandwidth, min_bandwidth, sum(counts), closed, min_noise)

    @cached_property
    def typical_noise(self) -> float:
        return float(np.median(self.noise))

    @property
    def high_noise(self) -> float:
        return float(np.quantile(self.noise, _HIGH_QUANTILE))

    @cached_property
    def line(self) -> Polyline:
        return Polyline(self.vertices)

    def reversed(self) -> "Piece":
        return replace(
            self, vertices=self.vertices[::-1], noise=self.noise[::-1], bandwidth=self.bandwidth[::-1]
        )

    def between(self, start: float, stop: float) -> "Piece":
        """The open part between two arc lengths."""
        stations = self.line.stations
        along = np.concatenate([[start], stations[(stations > start) & (stations < stop)], [stop]])
        noise, bandwidth = np.interp(along, stations, self.noise), np.interp(along, stations, self.bandwidth)
        return replace(self, vertices=self.line.at(along), noise=noise, bandwidth=bandwidth, closed=False)

    def part(self, start: float, stop: float) -> "Piece":
        """As `between`, with its share of the points."""
        return replace(self.between(start, stop), count=self.count * (stop - start) / self.line.length)
