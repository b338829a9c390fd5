"""The rows that get one verdict each, and what is known of them before any model."""

from dataclasses import dataclass

import numpy as np

from mewls._automatic.model import resolution
from mewls._automatic.model.series import Clock, Series
from mewls._automatic.model.terms import Component, Events, Terms
from mewls._automatic.model.transform import Transform
from mewls._inputs.rows import Rows
from mewls._inputs.scale import Scale
from mewls._screening.fill_codes import find_fill_codes
from mewls._support.arrays import Floats, Mask
from mewls._support.quick import cached, changes

FEWEST_INLIERS = 3  # that a curve can be fitted to


@dataclass(frozen=True, eq=False)
class Channel:
    """Scaled rows whose components share their weights, and what the caller has said of them."""

    rows: Rows
    scale: Scale
    noise: Floats | None  # (s,), scaled
    periods: tuple[float, ...] | None  # None: look for cycles
    side: int = 0  # of the curve on which outliers lie; 0 is both
    tolerance: Floats | None = None  # (s,), scaled: a row this near the curve is no outlier

    @cached
    def y(self) -> Floats:
        """The rows' values, with those made equal that differ only in their last digits."""
        tied = [resolution.tied(y, zero) for y, zero in zip(self.rows.y, self.scale.zero, strict=True)]
        return self.rows.y if np.array_equal(tied, self.rows.y) else np.array(tied)

    @cached
    def kept(self) -> Mask:
        """The rows that are real by the caller's decision."""
        return np.zeros(len(self.rows), bool) if self.rows.kept is None else self.rows.kept

    @cached
    def floors(self) -> Floats:
        """The least noise of each component."""
        return resolution.noise_floor(self.rows.x, self.y, self.scale) if self.noise is None else self.noise

    @cached
    def codes(self) -> Mask:
        """The rows that the verdict passes by: copies, which get that of their original, and fill codes.

        Most codes are gone by now, but not under a stop or in a sample.
        """
        is_tie, is_code = changes(self.rows.x) == 0, np.zeros(len(self.rows), bool)
        if is_tie.mean() > 1 / 3 and not changes(self.y)[:, is_tie].any():  # a file that holds its rows twice
            is_code[1:] = is_tie
        for y, zero, spread in zip(self.y, self.scale.zero, self.scale.spread, strict=True):
            is_code |= find_fill_codes(self.rows.x, (y - zero) * spread, self.side)
        is_code &= ~self.kept
        return is_code & bool(is_code.any() and len(np.unique(self.rows.x[~is_code])) > FEWEST_INLIERS)

    @cached
    def stuck(self) -> list[Mask]:
        return [resolution.stuck(y, floor) for y, floor in zip(self.y, self.floors, strict=True)]

    def component(self, j: int, clock: Clock, transform: Transform, inliers: Mask) -> Component:
        """Component `j` with no model yet."""
        y, is_known = self.y[j], self.noise is not None
        series = Series.of(
            clock, y, self.rows.prior, self.floors[j], transform, inliers, self.stuck[j], is_known
        )
        return Component(series, Terms(np.zeros(4)), np.ones(len(y)), Events.none(len(y)))
