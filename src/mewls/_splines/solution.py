"""What a solver hands back, in scaled units."""

from dataclasses import dataclass

import numpy as np

from mewls._splines.lookup import Lookup
from mewls._splines.model import Parts
from mewls._splines.sweep import Weighting
from mewls._support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Waypoint:
    """One stage of the path from least squares to the fit."""

    mse: float
    entropy: float
    coef: Floats  # (s, size)
    multiplier: float
    least: float = 0.0  # the smallest q


@dataclass(frozen=True, eq=False)
class Solution:
    """A fit to one or more channels: groups of components that share their weights."""

    weightings: list[Weighting]  # one for each channel, all on one basis
    cuts: list[float]  # a row is an outlier if its q is above its channel's cut
    total_weight: float
    path: list[Waypoint]
    units: Floats  # (s,): `mse` is the weighted mean of sum((residual / units)^2)
    noise: Floats  # (s, cells), standard deviations
    covariance: Floats  # (s, size, degree + 1)
    freedom: float
    converged: bool
    smoothing: float = 0.0
    parts: Parts | None = None  # scaled
    lowest: Floats | None = None  # (s,): the scaled 0 where the curve keeps above it, else minus infinity
    penalty: Floats | None = None  # (s, size, width): the band that a penalised spline adds to B'WB
    doubts: tuple[str, ...] = ()  # worth a warning
    cautions: tuple[str, ...] = ()  # worth a note

    @property
    def doubtful(self) -> int:
        """The number of suspect rows, of those that were judged one by one and not by sums."""
        return sum(
            int(
                np.count_nonzero(
                    weighting.doubtful(weighting.table.squares) & (weighting.table.squares <= cut)
                )
            )
            for weighting, cut in zip(self.weightings, self.cuts, strict=True)
            if isinstance(weighting, Lookup)
        )
