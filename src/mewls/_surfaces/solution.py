"""What the solvers of surfaces take and hand back. Heights are scaled to a spread of about 1."""

from dataclasses import dataclass
from typing import NamedTuple

from mewls._support.arrays import Floats, Ints, Mask
from mewls._surfaces.spline.lattice import Lattice
from mewls._surfaces.spline.penalty import Penalty


@dataclass(frozen=True, eq=False)
class Task:
    """The usable points, in an order that does not depend on the caller's."""

    positions: Floats  # (m, 2)
    heights: Floats
    prior: Floats  # of mean 1
    copies: Ints  # identical rows of the caller's that each point stands for
    is_kept: Mask
    low: Floats  # (2,): the corners of the rectangle that the spline must cover
    high: Floats
    metric: Floats  # (2,): the usual spacing, in the units of x and of y
    unit: float  # a scaled height of 1, in the caller's units
    rounding: float  # the size of a residual that is only floating-point error
    n_coef: tuple[int, int] | None


class Judgement(NamedTuple):
    """For each point."""

    weights: Floats  # from 0 to 1, apart from the prior weight
    is_outlier: Mask
    is_suspect: Mask
    score: Floats
    entry: Floats  # outliers are ranked in rising order of this
    roughness: Floats  # the scatter around the point, in any unit


class Solution(NamedTuple):
    lattice: Lattice
    coef: Floats
    judgement: Judgement
    noise: Floats  # at each point
    freedom: float  # of the noise's estimate
    converged: bool
    penalty: Penalty | None = None
    covariance: Floats | None = None  # a stencil, over the noise's variance
    doubts: tuple[str, ...] = ()  # worth a warning
    cautions: tuple[str, ...] = ()  # worth a note
