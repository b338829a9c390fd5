"""Some rows of a fit that is too large to hold, which pictures and reports show in place of all."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mewls._results.fit import Fit
from mewls._support.arrays import Ints


@dataclass(frozen=True, eq=False)
class Totals:
    """What is said of all the rows, whichever are drawn."""

    rows: int
    used: int  # rows, or values if each has its own weight, that are neither missing nor left out
    outliers: int
    ends: NDArray[Any]  # the first and last t

    @classmethod
    def of(cls, fit: Fit) -> "Totals":
        if isinstance(fit, Excerpt):
            return fit.totals
        used, outliers = np.count_nonzero((fit.weights > 0) | fit.outliers), np.count_nonzero(fit.outliers)
        return cls(len(fit.t), int(used), int(outliers), np.array([fit.t.min(), fit.t.max()]))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Excerpt(Fit):
    """The whole curve, with the first outliers and a random sample of the rows."""

    totals: Totals
    positions: Ints  # of these rows in the table


def row_number(fit: Fit, row: int) -> int:
    """How a person would count this row of the fit, from 1."""
    return 1 + (int(fit.positions[row]) if isinstance(fit, Excerpt) else row)
