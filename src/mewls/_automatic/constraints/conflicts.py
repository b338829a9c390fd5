"""The rows that a free curve follows, but that no curve within the shape and the bounds can.

A free curve takes a long dropout of a meter for two real steps. The nearest curve that obeys would be
dragged down by it, so the one that keeps the most rows is sought: for a monotone curve as the longest
rising subsequence, and for a convex one by graduated non-convexity.
"""

from bisect import bisect
from collections.abc import Callable
from dataclasses import fields, replace
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression

from mewls._inputs.constraints import Constraint
from mewls._inputs.rows import Rows
from mewls._splines.basis import Basis
from mewls._splines.conditions import Region
from mewls._splines.lookup import Distances, Lookup
from mewls._splines.sweep import OUTLIER_WEIGHT, Weighting, sweep
from mewls._support.arrays import Floats, Mask
from mewls._support.quick import MAD, running_median

COOLING = 8.0  # the squared scale of the robust weights falls by this factor in each step
FAINTEST = 1e-12  # of those weights, which isotonic regression wants positive
LOOSE = 1e-6  # of an average coefficient's weight: what holds one that no row does
NEIGHBOURS = 21  # rows over which the curve's roughness is taken
CERTAIN = 50.0  # an offset at which a capped weight is 1


def normal_equations(basis: Basis, coef: Floats, rows: Rows, scale: Floats) -> list[tuple[Floats, Floats]]:
    """For each component B'WB and B'We, where W is the rows' prior times `scale` (s, cells)."""
    sums = sweep(rows, Weighting(basis, coef, scale, 0.0, CERTAIN, capped=True))
    width = max(basis.degree, 3) + 1
    return [basis.normal_equations(sums.moments, sums.pulls[:, j], own, width) for j, own in enumerate(scale)]


class Judged:
    """Rows with their distances from a free curve, from which those from any other curve follow."""

    def __init__(self, rows: Rows, weighting: Weighting, at_least: Floats | None = None) -> None:
        self.rows, self.weighting = rows, weighting
        self.curve, self.original = weighting.compare(rows)
        self.at_least = 0.0 if at_least is None else at_least
        self.squares = np.maximum(self.original, self.at_least)
        self.weights = weighting.weights(self.squares)
        self.edge = weighting.cut(0.0, 0.5)  # the squared distance at which a row has half its weight

    @cached_property
    def precision(self) -> Floats:
        """Of each row's distance from what the others predict, (s, m)."""
        rows, basis = self.rows, self.weighting.basis
        counts = np.diff(np.searchsorted(rows.x, basis.edges[1:-1]), prepend=0, append=len(rows))
        precision = np.repeat(self.weighting.precision, counts, axis=1)
        precision = precision if rows.prior is None else precision * rows.prior
        if not isinstance(self.weighting, Lookup) or len(rows) < NEIGHBOURS:
            return precision
        # A rough curve passes near every row, but its neighbours predict a row only as well as a chord does.
        gaps = np.diff(rows.x)
        share = gaps[:-1] / np.maximum(gaps[:-1] + gaps[1:], 1e-300)
        misses = abs(self.curve[:, 1:-1] - (1 - share) * self.curve[:, :-2] - share * self.curve[:, 2:])
        rough = np.array([running_median(np.pad(own, 1, "edge"), NEIGHBOURS) for own in misses])
        return 1 / (1 / precision + (MAD * rough) ** 2)

    def plain(self, curve: Floats) -> Floats:
        """Squared standardised residuals from `curve` (s, m)."""
        residuals = self.weighting.counted(self.rows.y - curve)
        return np.einsum("ji,ji,ji->i", residuals, residuals, self.precision)

    @cached_property
    def before(self) -> Floats:
        return self.plain(self.curve)

    def moved(self, curve: Floats, squares: Floats | None = None) -> Floats:
        """The squared distances, or other `squares`, once the curve has moved to `curve`.

        They keep any allowance that the free fit made for a row, such as one at a corner or an end.
        """
        squares, after = self.squares if squares is None else squares, self.plain(curve)
        allowance = np.minimum((squares + 1) / (self.before + 1), 1.0)
        return np.maximum(squares + allowance * (after - self.before), 0.0)

    def against(self, basis: Basis, coef: Floats, is_kept: bool) -> Weighting:
        """The weighting for another curve, on a basis as fine. With `is_kept` the distances stay."""
        cells = self.weighting.basis.cells_at(basis.centres)
        base = replace(self.weighting, basis=basis, coef=coef, precision=self.weighting.precision[:, cells])
        if not isinstance(self.weighting, Lookup) and not is_kept:
            return base
        old, squares = self.weighting, self.squares
        scores = old.scores(self.rows, squares) if isinstance(old, Lookup) else np.sqrt(squares)
        if not is_kept:
            curve = base.basis.evaluate(base.poly, self.rows.x)[0]
            squares, scores = (
                np.maximum(self.moved(curve), self.at_least),
                self.moved(curve, scores**2) ** 0.5,
            )
        known = {name: getattr(base, name) for name in (field.name for field in fields(Weighting))}
        return Lookup(**known, table=Distances.of(self.rows, squares, scores))


def conflicts(judged: Judged, constraints: list[Constraint]) -> tuple[Mask, Floats]:
    """The inliers of the free fit that the shape and the bounds rule out, and all rows' squared distances."""
    regressions = [_regression(judged, j, own) for j, own in enumerate(constraints)]
    is_held, trust = judged.weights > 0.5, np.ones(len(judged.rows))
    for j, own in enumerate(constraints):
        trust *= _in_order(judged, j, own) if own.slope else 1.0
    scale = np.inf if any(own.curvature for own in constraints) else COOLING * judged.edge
    while True:
        curve = np.array([own(np.maximum(judged.weights * trust, FAINTEST)) for own in regressions])
        squares = judged.moved(curve)
        is_out = is_held & (squares > judged.edge)
        if scale <= judged.edge or not is_out.any():
            return is_out & (squares > judged.weighting.cut(0.0, OUTLIER_WEIGHT)), squares
        scale = max(min(scale, squares[is_held].max()) / COOLING, judged.edge)
        trust = (scale / (scale + squares)) ** 2  # Geman and McClure's weights


def _in_order(judged: Judged, j: int, constraint: Constraint) -> Mask:
    """The most inliers that a monotone curve within the bounds can pass near."""
    curve, reach = judged.curve[j], np.sqrt(judged.edge / judged.precision[j]) / 2
    is_kept = (judged.weights > 0.5) & (abs(curve - curve.clip(constraint.low, constraint.high)) < 2 * reach)
    rows = np.flatnonzero(is_kept)
    low, high = (constraint.slope * curve[rows] + sign * reach[rows] for sign in (-1, 1))
    is_disputed = (high < np.maximum.accumulate(low)) | (low > np.minimum.accumulate(high[::-1])[::-1])
    is_kept[rows[is_disputed]] = _longest_rise(low[is_disputed].tolist(), high[is_disputed].tolist())
    return is_kept


def _longest_rise(lows: list[float], highs: list[float]) -> list[bool]:
    """The most of these intervals that a rising sequence can meet in turn, by patience sorting."""
    ends: list[float] = []  # the lowest value at which a sequence of each length can end
    lengths, is_met = [], []
    for low, high in zip(lows, highs, strict=True):
        first, last = bisect(ends, low), bisect(ends, high)
        del ends[last : last + 1]
        ends.insert(first, low)
        lengths.append(range(first + 1, last + 2))  # those that this interval now ends
    wanted = len(ends)
    for own in reversed(lengths):
        is_met.append(wanted in own)
        wanted -= is_met[-1]
    return is_met[::-1]


def _regression(judged: Judged, j: int, constraint: Constraint) -> Callable[[Floats], Floats]:
    """From the rows' weights to the values nearest to the free curve's that obey `constraint`."""
    curve, low, high = judged.curve[j], constraint.low, constraint.high
    if not constraint.curvature:
        if not constraint.slope:
            return lambda _: np.clip(curve, low, high)
        # Each row counts once whatever its noise, or a sensor that is stuck would outvote a sound one.
        return lambda own: np.clip(
            isotonic_regression(curve, weights=own, increasing=constraint.slope > 0).x, low, high
        )
    basis, coef = judged.weighting.basis, judged.weighting.coef[[j]]
    region = Region(basis, replace(constraint, x=np.empty(0), y=np.empty(0)), is_fixed=True)
    scale = np.full((1, basis.cells), np.median(judged.precision[j]))

    def convex(weights: Floats) -> Floats:
        [(gram, _)] = normal_equations(basis, coef, Rows(judged.rows.x, curve[None], weights), scale)
        gram[:, 0] += LOOSE * gram[:, 0].mean()
        found = region.nearest(gram, coef[0])
        return basis.evaluate(basis.polynomials(found[None]), judged.rows.x)[0][0]

    return convex
