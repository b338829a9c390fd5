"""Chains of straight segments, and where points lie along and across them."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from mewls._support.arrays import Floats

TINY = 1e-300  # keeps a divisor or a logarithm's argument from 0, and changes no other value
MAX_SAMPLES = 20_000  # places at which a line is examined, which bounds the cost for a very thin one
_SHORT_SEGMENT = 0.2  # the quantile of segment lengths that sets the even step for projecting
_MIN_STEPS, _STEPS_PER_VERTEX = 100, 20  # bounds on the number of such steps


def squares(vectors: Floats) -> Floats:
    """Squared lengths along the last axis."""
    return np.einsum("...i,...i->...", vectors, vectors)


def unit(vectors: Floats) -> Floats:
    """Vectors scaled to length 1 along the last axis; a zero vector stays zero."""
    return vectors / np.maximum(np.sqrt(squares(vectors)), TINY)[..., None]


class Polyline:
    """Vertices joined in order. A closed one repeats its first vertex at the end."""

    def __init__(self, vertices: Floats) -> None:
        self.vertices = vertices
        self.stations = np.append(0.0, np.cumsum(np.sqrt(squares(np.diff(vertices, axis=0)))))
        self.length = float(self.stations[-1])

    def at(self, along: Floats) -> Floats:
        """The places at the arc lengths `along`."""
        return np.column_stack([np.interp(along, self.stations, axis) for axis in self.vertices.T])

    def extended_at(self, along: Floats) -> Floats:
        """As `at`, but running straight on past the ends."""
        samples, beyond = self._even[1], (along - np.clip(along, 0, self.length))[:, None]
        return self.at(along) + beyond * np.where(
            beyond < 0, unit(samples[1] - samples[0]), unit(samples[-1] - samples[-2])
        )

    @cached_property
    def _even(self) -> tuple[Floats, Floats, KDTree]:
        fine = self.length / (np.quantile(np.diff(self.stations), _SHORT_SEGMENT) + TINY)
        most = _MIN_STEPS + _STEPS_PER_VERTEX * len(self.vertices)
        along = np.linspace(0, self.length, int(np.clip(fine, _MIN_STEPS, most)))
        samples = self.at(along)
        return along, samples, KDTree((samples[1:] + samples[:-1]) / 2, compact_nodes=False)

    def project(self, points: Floats, closed: bool = False) -> tuple[Floats, Floats]:
        """Each point's arc length and perpendicular offset. An open line runs straight on at its ends."""
        stations, samples, tree = self._even
        segment = tree.query(points)[1]
        direction = unit(np.diff(samples, axis=0))[segment]
        offset = points - samples[segment]
        ahead = np.einsum("ij,ij->i", offset, direction)
        step, last = stations[1], len(samples) - 2
        low = np.where((segment == 0) & (not closed), -np.inf, -step)
        high = np.where((segment == last) & (not closed), np.inf, 2 * step)
        ahead = np.clip(ahead, low, high)
        along = stations[segment] + ahead
        return along % self.length if closed else along, offset - ahead[:, None] * direction
