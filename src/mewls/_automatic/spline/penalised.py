"""The model without wandering or seasons, as a penalised spline.

It serves knots, a penalty or a period fixed by the caller, and very many rows on a smooth curve. Its
rows enter through sums alone, so they can lie anywhere. An analysis of a sample gives the start.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import add
from typing import NamedTuple

import numpy as np

from mewls._automatic.model.volatility import local_scale
from mewls._automatic.spline import stages
from mewls._automatic.spline.mixture import rule_for
from mewls._automatic.spline.sites import REACH, jump_knots
from mewls._automatic.verdict.analysis import Analysis
from mewls._inputs.rows import Rows, Source
from mewls._inputs.settings import Settings
from mewls._splines.banded import Cholesky
from mewls._splines.basis import Basis
from mewls._splines.outcome import error_unit
from mewls._splines.penalty import Bridge, Penalty
from mewls._splines.solution import Solution
from mewls._splines.sweep import Rule, Sums, Weighting, sum_over_pieces, sweep
from mewls._support.arrays import Floats
from mewls._support.errors import InputError

KNOTS_PER_FREEDOM, BARE_KNOTS = 3.0, 1.2  # with a penalty, and without one
NOISE_CELLS = 64  # at least so many stretches can have a noise of their own
STIFFEST = 1e10  # penalty against data, beyond which the normal equations lose their digits
HELD = 0.02  # the weight, in rows, from which a coefficient counts as held by the data
PROGRESS = 0.6  # of the whole fit, toward which the iteration's goes
ITERATIONS, RESCALED, TOLERANCE = 200, 6, 3e-4  # the last is a mean squared move, in standard errors


class Equations(NamedTuple):
    factor: Cholesky
    pull: Floats
    strength: Floats  # of the penalty's rows
    penalty: Floats  # the band of all that does not come from the rows


@dataclass(frozen=True, eq=False)
class Spline:
    """One channel's curve, with its roughness, its noise and its rule for the weights."""

    basis: Basis
    penalty: Penalty
    smoothing: float | None
    shape: Floats  # how the penalty's strength varies from one of its rows to the next
    guide: Floats  # (s, size): the analysis' curve, to which coefficients that no row holds are drawn
    coef: Floats  # (s, size)
    noise: Floats  # (s, cells), variances
    roughness: Floats  # (s,), prior variances of the penalty's rows
    rule: Rule
    side: int
    freedom: float = 0.0  # that the curve uses
    movement: float = np.inf

    @cached_property
    def weighting(self) -> Weighting:
        return Weighting(self.basis, self.coef, 1 / self.noise, *self.rule, capped=True, side=self.side)

    def unit_roughness(self, j: int) -> float:
        """The roughness at which a difference of coefficients counts as much as a residual of its size."""
        breaks = np.unique(self.basis.breaks)
        span = float(np.median(np.diff(breaks)) / np.ptp(breaks))
        return float(np.exp(np.log(self.noise[j]).mean())) / span ** (2 * self.penalty.order - 1)

    def equations(self, sums: Sums, j: int) -> Equations:
        """The normal equations for a step in component `j`."""
        basis, penalty, coef, width = self.basis, self.penalty, self.coef[j], max(self.basis.degree, 3) + 1
        gram, pull = basis.normal_equations(sums.moments, sums.pulls[:, j], 1 / self.noise[j], width)
        level, bridge = float(gram[:, 0].mean()) + 1e-300, Bridge(basis, width)
        is_loose = gram[:, 0] < HELD / self.noise[j].max()
        ridge = is_loose / ((REACH * np.ptp(self.guide[j])) ** 2 + self.noise[j].max())
        pull += ridge * (self.guide[j] - coef) - level * bridge.gradient(coef)
        wanted = (
            self.shape / self.roughness[j]
            if self.smoothing is None
            else self.smoothing / self.unit_roughness(j)
        )
        strength = np.minimum(wanted, STIFFEST * level / (penalty.stencil**2).sum(axis=1)) * ~penalty.free
        band = level * bridge.band + penalty.band(strength, width)
        band[:, 0] += ridge
        pull -= penalty.gradient(strength, coef)
        return Equations(Cholesky(gram + band, basis.periodic), pull, strength, band)

    def updated(self, sums: Sums) -> "Spline":
        """Refitted to the weights behind `sums`, with the Fellner-Schall update of the roughness."""
        coef, roughness, freedom, movement = self.coef.copy(), self.roughness.copy(), 0.0, 0.0
        for j in range(len(coef)):
            factor, pull, strength, _ = self.equations(sums, j)
            step, inverse, is_tied = factor.solve(pull), factor.inverse(), ~self.penalty.free
            coef[j] += step
            used = np.clip(1 - strength * self.penalty.variances(inverse), 1e-9, 1)[is_tied].sum() + 1e-9
            squares = np.sum((self.shape * self.penalty.differences(coef[j]) ** 2)[is_tied])
            roughness[j] = max(squares / used, 1e-3 * roughness[j], 1e-100)
            freedom = max(freedom, float(np.sum(self.basis.leverage(sums.moments, inverse) / self.noise[j])))
            movement += float(np.einsum("i,i->", step, pull))
        return replace(
            self, coef=coef, roughness=roughness, freedom=freedom, movement=movement / max(freedom, 1)
        )

    def rescaled(self, analysis: Analysis, weights: Floats, sampled: float) -> "Spline":
        """With the noise and the rule that the analysed sample shows, under these weights."""
        channel, rows = analysis.channel, analysis.channel.rows
        fitted, cells = self.basis.evaluate(self.weighting.poly, rows.x)
        squares = (rows.y - fitted) ** 2 * (1.0 if rows.prior is None else rows.prior)
        noise = np.repeat(channel.floors[:, None] ** 2, self.basis.cells, axis=1)
        for j, own in enumerate(squares if channel.noise is None else ()):
            shrunk = max(1 - self.freedom * sampled / weights.sum(), 0.1)
            local = local_scale(own / shrunk + noise[j, 0] / 4, weights * analysis.counts)
            noise[j] = np.maximum(noise[j], np.interp(self.basis.centres, rows.x, local))
        return replace(
            self, noise=noise, rule=rule_for((squares / noise[:, cells]).sum(axis=0), len(noise), sampled)
        )


def choose_basis(analyses: list[Analysis], rows: int, ends: tuple[float, float], settings: Settings) -> Basis:
    """Knots for `rows` rows, from the degrees of freedom that the samples' curves use."""
    sites = np.unique(np.concatenate([ends, *(own.channel.rows.x for own in analyses)]))
    used = [np.interp(sites, own.channel.rows.x, np.cumsum(own.leverage)) for own in analyses]
    demand = np.diff(used).max(axis=0) + 1e-9
    # The freedom that a smooth curve uses grows as the seventh root of the rows.
    wanted = demand.sum() * (rows / max(len(own.leverage) for own in analyses)) ** (1 / 7)
    wanted *= BARE_KNOTS if settings.smoothing == 0 else KNOTS_PER_FREEDOM
    spans = max(round(min(wanted, len(sites) / 2)), settings.degree + 1 if settings.periodic else 1)
    # The caller's one penalty for the whole curve means the same everywhere only on even knots.
    so_far = np.append(0, np.cumsum(demand if settings.smoothing in (0, None) else np.ones(len(demand))))
    knots = np.interp(np.arange(1, spans) / spans * so_far[-1], so_far, sites)
    jumps = jump_knots(sites, analyses, settings.degree)
    breaks = np.concatenate([ends, np.setdiff1d(knots, jumps), jumps])
    return Basis(np.sort(breaks), settings.degree, settings.periodic)


def solve(sources: Sequence[Source], analyses: list[Analysis], basis: Basis, settings: Settings) -> Solution:
    x = np.unique(np.concatenate([own.channel.rows.x for own in analyses]))
    cuts = x[np.linspace(0, len(x) - 1, min(NOISE_CELLS, len(x) // 8) + 2).astype(np.int64)[1:-1]]
    basis = Basis(basis.breaks, basis.degree, basis.periodic, cuts)
    # Through a handful of points, a line is a safer default than a parabola.
    penalty = Penalty(basis, min(basis.degree + 1, 3 if len(x) >= 7 else 2))
    splines = [_settled(*own, basis, penalty, settings) for own in zip(sources, analyses, strict=True)]
    noise = np.sqrt(np.concatenate([own.noise for own in splines]))
    units = np.exp(np.log(noise).mean(axis=1))

    def refit(weightings: list[Weighting]) -> stages.Member:
        coef, squares, totals = [], [], np.zeros(3)
        for source, analysis, spline, weighting in zip(sources, analyses, splines, weightings, strict=True):
            sums, step = sweep(source, weighting), np.zeros_like(spline.coef)
            for j in range(0 if weighting is spline.weighting else len(step)):
                factor, pull, *_ = spline.equations(sums, j)
                step[j] = factor.solve(pull)
            coef.append(spline.coef + step if step.any() else spline.coef)
            squares.extend(sums.moved(basis.polynomials(step)).squares.sum(axis=1))
            # A stage on the way needs its entropy only roughly.
            counted = source if weighting is spline.weighting or settings.has_stop else analysis.channel.rows
            mass, _, entropy = counted.reduce(partial(_weight_sums, weighting), add)
            totals += sums.mass, sums.moments[:, 0].sum(), entropy * sums.mass / max(mass, 1e-300)
        return stages.Member(np.concatenate(coef), float(np.sum(squares / units**2)), *totals)

    natural = [own.weighting for own in splines]
    squares = np.concatenate(
        [own.distances(it.channel.rows) for own, it in zip(natural, analyses, strict=True)]
    )
    unit = error_unit(units * np.concatenate([own.channel.scale.spread for own in analyses]))
    walk = stages.walk(sources, natural, refit, squares, unit, settings)
    covariance, penalties = [], []
    for source, spline, weighting in zip(sources, splines, walk.weightings, strict=True):
        sums = sweep(source, weighting)
        # Rows that may or may not be inliers tell less than their weights say.
        certainty = max(1 - 2 * weighting.multiplier * sums.slope / len(spline.coef) / sums.mass, 0.25)
        for own in (spline.equations(sums, j) for j in range(len(spline.coef))):
            covariance.append(own.factor.inverse()[:, : basis.degree + 1] / certainty)
            penalties.append(own.penalty)
    weights = [
        min(own.unit_roughness(j) / value, STIFFEST)
        for own in splines
        for j, value in enumerate(own.roughness)
    ]
    return Solution(
        weightings=walk.weightings,
        cuts=walk.cuts,
        total_weight=walk.end.weight,
        path=walk.path,
        units=units,
        noise=noise,
        covariance=np.array(covariance),
        freedom=max(walk.end.mass / len(splines) - max(own.freedom for own in splines), 1.0),
        converged=all(own.movement < 100 * TOLERANCE for own in splines),
        smoothing=float(np.exp(np.log(weights).mean())) if settings.smoothing is None else settings.smoothing,
        penalty=np.array(penalties),
    )


def _settled(
    source: Source, analysis: Analysis, basis: Basis, penalty: Penalty, settings: Settings
) -> Spline:
    """Fit the sample's inliers, and then alternate the weights and the fit on all rows."""
    rows, weights, sampled = analysis.channel.rows, analysis.weights, len(analysis.weights) / len(source)
    kept = rows[np.flatnonzero(weights >= weights.max() / 2)]
    curve = analysis.curve[:, weights >= weights.max() / 2]
    guide = np.array([np.interp(basis.sites[: basis.size], kept.x, own) for own in curve])
    # Knots that follow the degrees of freedom already say where the curve is rough.
    sizes = (penalty.stencil**2).sum(axis=1)
    shape = (
        np.median(sizes) / sizes
        if settings.n_coef is None and settings.knots is None
        else np.ones(len(sizes))
    )
    roughness = np.array([np.mean(shape * penalty.differences(own) ** 2) + 1e-100 for own in guide])
    spline = Spline(
        basis,
        penalty,
        settings.smoothing,
        shape,
        guide,
        guide,
        np.ones((len(guide), basis.cells)),
        roughness,
        analysis.rule,
        settings.side,
    )
    for _ in range(RESCALED):
        spline = spline.rescaled(analysis, weights, 1.0)
        spline = spline.updated(sweep(kept, replace(spline.weighting, multiplier=0.0)))
    for iteration in range(ITERATIONS):
        if iteration < RESCALED:
            spline = spline.rescaled(analysis, weights, sampled)
            weights = spline.weighting.weights(spline.weighting.distances(rows)) + 1e-12
        if (sums := sweep(source, spline.weighting)).mass < 1:
            raise InputError("noise is too small for these data: no curve comes that close to them")
        spline = spline.updated(sums)
        settings.report(PROGRESS * (iteration + 1) / (iteration + RESCALED))
        if spline.movement < TOLERANCE and iteration > 1:
            break
    return spline


def _weight_sums(weighting: Weighting, rows: Rows) -> Floats:
    def sums(part: Rows) -> Floats:
        return stages.weight_sums(weighting.weights(weighting.distances(part)), part.prior)

    return sum_over_pieces(sums, rows)
