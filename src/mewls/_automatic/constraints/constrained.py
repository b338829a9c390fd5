"""The automatic mode under `shape`, `bounds` and `through`.

1. Fit freely, and again without any rows that the constraint rules out (`conflicts`).
2. Change that curve by as little as makes it obey (`correction`).
3. Judge the rows against the changed curve, and repeat step 2 until the weights settle.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

from mewls._automatic.constraints.conflicts import Judged, conflicts
from mewls._automatic.constraints.correction import Correction
from mewls._automatic.spline import stages
from mewls._automatic.spline.parts import POINTS
from mewls._inputs.constraints import Constraint
from mewls._inputs.rows import Rows
from mewls._inputs.settings import Settings
from mewls._splines.basis import Basis
from mewls._splines.conditions import REJECTED, Region, is_plain
from mewls._splines.model import Parts
from mewls._splines.outcome import error_unit
from mewls._splines.refinement import inner_points, inserted_band, insertion, refined
from mewls._splines.solution import Solution
from mewls._splines.sweep import Weighting
from mewls._support.arrays import Floats, Mask
from mewls._support.errors import InputError

REFITS, ROUNDS = 2, 5  # at most: free fits without the rows that are ruled out, and repeats of step 2
FEW, GROSS = (2, 1e-3), 12.0  # rows and a share, and deviations: so few and so near leave a free fit sound
MOST_RULED_OUT = 0.3  # of the inliers; if a constraint costs more, it is wrong and not they
SUSPECT = 0.05  # of the inliers; if it costs more, the caller is warned
SETTLED = 0.1, 1e-4  # the most that a weight may still move, and the share of rows that may do so
FEWEST_SPANS = 48  # on which a smooth curve is changed
SLIGHT = 0.2  # standard errors; so small a change needs no more knots
FAR_POINT = 5.0  # standard errors
RULED_OUT = (
    "{count:,} of the rows that a free curve would follow are flagged because they contradict {cause}. "
    "Look at the plot to see whether they are faults."
)

Solver = Callable[[Sequence[Rows], Settings], Solution]


class Screened(NamedTuple):
    """The free fit to the rows that the constraint allows."""

    solution: Solution
    judged: list[Judged]  # all the rows
    used: list[Mask]  # which of them the free fit saw
    ruled_out: int
    is_rejected: bool


class Settled(NamedTuple):
    """One channel after step 3."""

    rows: Rows
    corrections: list[Correction]
    weighting: Weighting
    squares: Floats
    lost: int  # inliers of the free fit
    rise: Floats  # in chi-square, over the remaining inliers: in all, and from the bounds alone


def solve(
    free: Solver, rows: Sequence[Rows], constraints: list[Constraint], spread: Floats, settings: Settings
) -> Solution:
    """`constraints` are scaled, one for each component, and `free` fits any rows without them."""
    size = len(rows[0].y)
    channels = [slice(k * size, (k + 1) * size) for k in range(len(rows))]
    found = _screened(free, rows, [constraints[own] for own in channels], settings)
    solution, old = found.solution, found.solution.weightings[0].basis
    anchor = _at_stop(free, found, settings) if settings.has_stop else solution
    floors = np.array([_floor(solution, j, own) for j, own in enumerate(constraints)])
    regions = [Region(old, own, True, floor) for own, floor in zip(constraints, floors, strict=True)]
    is_free = not (settings.has_stop or found.ruled_out or any(len(own.x) for own in constraints))
    if is_free and all(map(Region.holds, regions, solution.path[-1].coef)):
        return solution

    basis, lift = old, sparse.eye_array(old.size, format="csr")
    if not settings.fixes_spline:
        basis = _roomy(regions, anchor)
        lift = insertion(old.knots, basis.knots, old.degree)
        regions = [Region(basis, own, False, floor) for own, floor in zip(constraints, floors, strict=True)]
    corrections = [_correction(found, anchor, j, own, lift) for j, own in enumerate(regions)]
    settled = [
        _settled(judged, corrections[own], found.is_rejected)
        for judged, own in zip(found.judged, channels, strict=True)
    ]
    natural, refit = [own.weighting for own in settled], partial(_member, settled, solution.units, settings)
    if settings.has_stop or found.ruled_out:
        squares, unit = np.concatenate([own.squares for own in settled]), error_unit(solution.units * spread)
        walk = stages.walk(rows, natural, refit, squares, unit, settings)
    else:
        walk = _after(solution, lift, natural, refit(natural))
    doubts, cautions = _notes(found, settled, corrections, constraints)
    change = walk.end.coef - np.array([own.coef for own in corrections])
    return replace(
        solution,
        weightings=walk.weightings,
        cuts=walk.cuts,
        total_weight=walk.end.weight,
        path=walk.path,
        noise=np.array([own.noise for own in corrections]),
        covariance=np.array([own.conditioned() for own in corrections]),
        parts=None if anchor.parts is None else _changed_parts(anchor.parts, lift, basis, change),
        lowest=None if solution.lowest is None else floors,
        penalty=None,
        doubts=(*doubts, *solution.doubts),
        cautions=(*cautions, *solution.cautions),
    )


def _correction(
    found: Screened, free: Solution, j: int, region: Region, lift: sparse.csr_array
) -> Correction:
    """For component `j` of the `free` fit, which `lift` carries to the region's basis."""
    k, place = divmod(j, len(found.judged[0].rows.y))
    judged, weighting = found.judged[k], free.weightings[k]
    rows, weights, is_same = judged.rows, judged.weights, region.basis is weighting.basis
    if free is not found.solution or found.ruled_out:
        weights = weighting.weights(judged.original) * found.used[k]
    covariance = free.covariance[j].copy() if is_same else inserted_band(lift, free.covariance[j])
    covariance[:, 0] = np.maximum(covariance[:, 0], (free.noise[j].min() / len(rows)) ** 2)
    return Correction(
        region,
        Rows(rows.x, rows.y[place : place + 1], rows.prior),
        weights,
        lift @ free.path[-1].coef[j],
        covariance,
        free.noise[j, weighting.basis.cells_at(region.basis.centres)],
        free.penalty[j] if is_same and free.penalty is not None else None,
        free.parts is not None,
    )


def _member(
    settled: list[Settled], units: Floats, settings: Settings, rules: list[Weighting]
) -> stages.Member:
    """The curve under other rules for the weights. Without a stop these are only for show, and left free."""
    coef, totals = [], np.zeros(4)
    for own, rule, unit in zip(settled, rules, np.split(units, len(rules)), strict=True):
        rows, weights = own.rows, rule.weights(own.squares)
        if rule is own.weighting:
            coef.append(rule.coef)
        else:
            curves = [it(weights) if settings.has_stop else it.released(weights)[0] for it in own.corrections]
            coef.append(np.array(curves))
        residuals = (rows.y - _values(rule.basis, coef[-1], rows.x)) / unit[:, None]
        held = weights if rows.prior is None else weights * rows.prior
        error = np.einsum("ji,ji,i->", residuals, residuals, held)
        totals += np.append(error, stages.weight_sums(weights, rows.prior))
    return stages.Member(np.concatenate(coef), *totals)


def _after(
    free: Solution, lift: sparse.csr_array, natural: list[Weighting], end: stages.Member
) -> stages.Walk:
    """The free fit's path, with another `end`."""
    last = end.waypoint(natural[0].multiplier)
    path = [
        replace(stage, coef=(lift @ stage.coef.T).T)
        for k, stage in enumerate(free.path[:-1])
        if k == 0 or (stage.mse > last.mse and stage.entropy > last.entropy)
    ]
    return stages.Walk(natural, free.cuts, end, [*path, last])


def _screened(
    free: Solver, rows: Sequence[Rows], constraints: list[list[Constraint]], settings: Settings
) -> Screened:
    settings = replace(settings, reduction=None, mse=None, n_outliers=None)
    solution = free(rows, settings)
    judged = [Judged(*own) for own in zip(rows, solution.weightings, strict=True)]
    used, least = [np.ones(len(own), bool) for own in rows], [np.zeros(len(own)) for own in rows]
    found = first = Screened(solution, judged, used, 0, False)
    for refits in range(REFITS + 1):
        is_distorted = False
        for own, demands, squares in zip(found.judged, constraints, least, strict=True):
            is_out, distances = conflicts(own, demands)
            squares[is_out] = distances[is_out]
            is_distorted |= is_out.sum() > FEW[0] + FEW[1] * len(is_out)
            is_distorted |= distances[is_out].max(initial=0) > GROSS**2
        if (count := int(sum(map(np.count_nonzero, least)))) == found.ruled_out:
            break
        kept = [own[np.flatnonzero(squares == 0)] for own, squares in zip(rows, least, strict=True)]
        if count > MOST_RULED_OUT * sum(own.weights.sum() for own in judged) or any(
            len(own) < 2 or own.x[0] == own.x[-1] for own in kept
        ):
            return first._replace(is_rejected=True)
        if is_refitted := is_distorted and refits < REFITS:
            solution, used = free(kept, replace(settings, progress=None)), [own == 0 for own in least]
        again = [Judged(*own) for own in zip(rows, solution.weightings, map(np.copy, least), strict=True)]
        found = Screened(solution, again, used, count, False)
        if not is_refitted:
            break
    return found


def _at_stop(free: Solver, found: Screened, settings: Settings) -> Solution:
    """A free fit with weights near those at the stop, since a stand-in penalty cannot move it that far."""
    if not settings.fixes_spline:
        kept = [own.rows[np.flatnonzero(used)] for own, used in zip(found.judged, found.used, strict=True)]
        gone = sum(np.count_nonzero(~used) for used in found.used)
        count = settings.n_outliers and max(settings.n_outliers - int(gone), 1)
        with suppress(InputError):  # the stop may be out of reach only without the rows ruled out
            near = free(kept, replace(settings, n_outliers=count, progress=None))
            if np.array_equal(near.weightings[0].basis.edges, found.solution.weightings[0].basis.edges):
                return near
    return found.solution


def _floor(solution: Solution, j: int, constraint: Constraint) -> float:
    """The free curve's floor of 0 stays, unless the constraint may need to go below it."""
    lowest = -np.inf if solution.lowest is None else float(solution.lowest[j])
    is_pushed = constraint.curvature and len(constraint.x) > 1
    return -np.inf if is_pushed or constraint.high <= lowest or np.any(constraint.y < lowest) else lowest


def _roomy(regions: list[Region], free: Solution) -> Basis:
    """More knots where the curve must change. With `degree` pieces to a span it can turn within one."""
    basis = regions[0].basis
    degree, spans = basis.degree, len(basis.breaks) - 1
    is_touched, points = np.zeros(spans + 2 * degree), [np.empty(0)]
    for region, coef, covariance in zip(regions, free.path[-1].coef, free.covariance, strict=True):
        own = region.conditions
        slight = SLIGHT * np.sqrt(abs(covariance[own.first, 0])) * np.einsum("rk->r", abs(own.stencil))
        is_touched[own.columns[own.shortfalls(coef) > slight]] = 1
        if len(x := region.constraint.x):
            points += [x, inner_points(x, degree + 1)]
    is_near = np.convolve(is_touched, np.ones(degree + 1), "valid")[:spans] > 0
    pieces = np.maximum(np.where(is_near, degree, 1), -(-FEWEST_SPANS // spans))
    knots = np.concatenate([inner_points(basis.breaks, pieces), *points])
    return refined(basis, knots)


def _settled(judged: Judged, corrections: list[Correction], is_rejected: bool) -> Settled:
    """Steps 2 and 3 for one channel. Against a constraint that the data reject, the free verdicts stay."""
    basis, weights, was_held = corrections[0].region.basis, judged.weights, judged.weights > 0.5
    coef = first = np.array([own(weights) for own in corrections])
    for number in range(ROUNDS):
        weighting = judged.against(basis, coef, is_rejected)
        curve, squares = weighting.compare(judged.rows)
        previous, weights = weights, weighting.weights(squares)
        if (lost := int(np.count_nonzero(was_held & (weights < 0.5)))) > MOST_RULED_OUT * was_held.sum():
            weighting, weights = judged.against(basis, first, True), judged.weights
            curve, squares = weighting.compare(judged.rows)  # with `side`, a row may have changed sides
            break
        if _have_settled(weights, previous) or number == ROUNDS - 1:
            break
        coef = np.array([own(weights) for own in corrections])
    low, high = np.array([[own.region.constraint.low, own.region.constraint.high] for own in corrections]).T
    curves = curve, np.clip(judged.curve, low[:, None], high[:, None])
    held = np.minimum(weights, judged.weights)
    rise = np.array([np.sum(held * (judged.plain(own) - judged.before)) for own in curves])
    return Settled(judged.rows, corrections, weighting, squares, lost, rise)


def _have_settled(weights: Floats, previous: Floats) -> bool:
    return bool(np.count_nonzero(abs(weights - previous) > SETTLED[0]) <= SETTLED[1] * len(weights))


def _notes(
    found: Screened, settled: list[Settled], corrections: list[Correction], constraints: list[Constraint]
) -> tuple[list[str], list[str]]:
    """Doubts and cautions."""
    options = list(dict.fromkeys(name for own in constraints for name in own.options))
    rise, from_bounds = np.sum([own.rise for own in settled], axis=0)
    is_misfit = is_plain(rise, sum(own.freedom for own in corrections))
    is_far = max(own.surprise for own in corrections) > FAR_POINT
    cause = " and ".join(name for name in options if name != "through=" or is_far or len(options) == 1)
    if (is_misfit or found.is_rejected) and "bounds=" in options and not is_far:
        others = [name for name in options if name != "bounds="]
        cause = "bounds=" if 2 * from_bounds > rise or not others else others[0]
    if is_misfit or found.is_rejected or is_far:
        return [REJECTED.format(cause="through=" if is_far else cause)], []
    count = found.ruled_out + sum(own.lost for own in settled) * bool(found.ruled_out)
    if not count:
        return [], []
    note = RULED_OUT.format(count=count, cause=cause)
    return ([note], []) if count > SUSPECT * sum(len(own.rows) for own in found.judged) else ([], [note])


def _changed_parts(parts: Parts, lift: sparse.csr_array, basis: Basis, change: Floats) -> Parts:
    """The seasons on the new knots, and the trend with the slow part of the curve's `change`."""
    parts = parts if parts.seasonal is None else replace(parts, seasonal=lift @ parts.seasonal)
    if parts.trend_x is None or parts.trend is None:
        return parts
    cell = np.searchsorted((parts.trend_x[1:] + parts.trend_x[:-1]) / 2, basis.sites)
    widths, count = basis.knots[basis.degree + 1 :] - basis.knots[: basis.size], len(parts.trend_x)
    sums = [gaussian_filter1d(np.bincount(cell, widths * own, count), POINTS) for own in (1.0, *change)]
    return replace(parts, trend=parts.trend + (sums[1:] / np.maximum(sums[0], 1e-300)).T)


def _values(basis: Basis, coef: Floats, x: Floats) -> Floats:
    return basis.evaluate(basis.polynomials(coef), x)[0]
