"""From the analysed rows to a solution: the model's curve as a spline, with as few knots as will carry it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mewls._automatic.spline import parts, stages
from mewls._automatic.spline.sites import Interpolator, Posterior, jump_knots, place_sites
from mewls._automatic.verdict.analysis import Analysis
from mewls._inputs.rows import Source
from mewls._inputs.settings import Settings
from mewls._splines.basis import Basis
from mewls._splines.lookup import Distances, Lookup
from mewls._splines.model import Parts
from mewls._splines.outcome import error_unit
from mewls._splines.projection import Projection
from mewls._splines.solution import Solution
from mewls._splines.sweep import PIECE, Weighting
from mewls._support.arrays import Floats, Ints
from mewls._support.quick import changes, distinct, median

KNOTS_PER_FREEDOM = 2.5  # at first; they are doubled until the spline is near enough
NEAR_ENOUGH = 0.2  # to the model's curve, in its standard deviations
SPREAD = 0.25  # of the knots' demand goes evenly, and as much for each e-fold change of those deviations
NOISE_STEP = 0.03  # the noise is kept in steps of this share
END_SLOPE = 0.1  # the variance of an end's second coefficient grows by this share, for the band beyond it
PROGRESS = 0.8, 0.84, 0.85, 0.9  # of the whole fit: with the curve found, and at each stage of the path
FEW_STAGES = 1000  # with more coefficients the path has one stage between its ends, since each keeps them all


class _Curves:
    """The channels' curves on one basis, under any weights."""

    def __init__(self, analyses: list[Analysis], ends: tuple[float, float], settings: Settings) -> None:
        self.analyses, self.models = analyses, [model for own in analyses for model in own.models]
        self.periods = settings.seasons or parts.periods(self.models)
        self.wanders = any(own.terms.wanders for own in self.models)
        if settings.span is not None and (self.wanders or self.periods):
            ends = settings.span  # a tangent would serve missing rows at the ends poorly
        self.sites = sites = place_sites(analyses, ends)
        self._interpolators = [Interpolator(own, sites, bool(self.periods)) for own in analyses]
        self.places = [_places(sites, own.channel.rows.x) for own in analyses]
        size = len(analyses[0].channel.rows.y)
        self.channels = [slice(k * size, (k + 1) * size) for k in range(len(analyses))]
        self.lowest = np.concatenate([own.lowest for own in analyses])
        self.natural = self.posterior([own.weights for own in analyses])
        self.units = np.exp(np.log(self.natural.noise).sum(axis=1) / len(sites))
        self.freedom = max(float(own.leverage.sum()) for own in analyses)
        self.basis, self.projections, self.coef, self.sums = self._carrier(settings.degree)

    def posterior(self, weights: list[Floats], waves: Floats | None = None) -> Posterior:
        fields = self._interpolated(weights, waves, only_curve=False)
        return Posterior(*fields, *[np.empty((len(fields[0]), 0))] * (5 - len(fields)))

    def member(self, weightings: list[Weighting]) -> stages.Member:
        weights = [own.weights(it.squares) for own, it in zip(weightings, self.analyses, strict=True)]
        curves = self._interpolated(weights, self.natural.waves, only_curve=True)[0]
        coef, fitted = _projected(self.projections, curves, self.lowest)
        return stages.Member(coef, *self._sums(fitted, weights))

    def parts(self, posterior: Posterior) -> Parts | None:
        periods, slow, seasonal = self.periods, posterior.curve, None
        if periods:
            seasonal = np.array(
                [f(own)[0] for f, own in zip(self.projections, posterior.seasonal, strict=True)]
            ).T
            slow = slow - posterior.seasonal
        if not self.wanders:
            return Parts(periods, seasonal, None, None) if periods else None
        places, trend = parts.trend(self.sites, slow, self.models)
        return Parts(periods, seasonal, places, trend.T)

    def table(self, k: int, found: Parts | None) -> Distances:
        """The distances and scores of channel `k`."""
        analysis, part, places, natural = self.analyses[k], self.channels[k], self.places[k], self.natural
        rows, scores = analysis.channel.rows, analysis.scores
        if found is not None and found.trend_x is not None and found.trend is not None:
            distances = rows.y - [np.interp(rows.x, found.trend_x, own) for own in found.trend.T[part]]
            distances -= natural.seasonal[part, places] if self.periods else 0.0
            distances *= 1.0 if rows.prior is None else np.sqrt(np.minimum(rows.prior, 1))
            least = np.sqrt(natural.noise[part] ** 2 + natural.deviation[part] ** 2)[:, places]
            np.maximum(scores, parts.excursions(distances, least), out=scores)
        return Distances.of(rows, analysis.squares, scores)

    def _interpolated(self, weights: list[Floats], waves: Floats | None, only_curve: bool) -> Floats:
        found = [
            interpolator(own, None if waves is None else waves[part], only_curve)
            for interpolator, own, part in zip(self._interpolators, weights, self.channels, strict=True)
        ]
        return found[0] if len(found) == 1 else np.concatenate(found, axis=1)

    def _sums(self, fitted: list[Floats], weights: list[Floats]) -> Floats:
        """Those of a `stages.Member`."""
        sums = np.zeros(4)
        for analysis, part, places, own in zip(
            self.analyses, self.channels, self.places, weights, strict=True
        ):
            rows, curves = analysis.channel.rows, [it[places] for it in fitted[part]]
            for piece in (slice(start, start + PIECE) for start in range(0, len(rows), PIECE)):
                residuals = (rows.y[:, piece] - [it[piece] for it in curves]) / self.units[part, None]
                prior = None if rows.prior is None else rows.prior[piece]
                sums[0] += (residuals**2 * (own[piece] if prior is None else own[piece] * prior)).sum()
                sums[1:] += stages.weight_sums(own[piece], prior)
        return sums

    def _carrier(self, degree: int) -> tuple[Basis, list[Projection], Floats, Floats]:
        """Knots that follow the degrees of freedom, or failing that one for each site; and their fit."""
        sites, (curves, deviation, noise, *_) = self.sites, self.natural
        jumps, spans = (
            jump_knots(sites, self.analyses, degree),
            max(KNOTS_PER_FREEDOM * self.freedom - degree, 1.0),
        )
        np.maximum(deviation, 1e-6 * noise, out=deviation)
        while True:
            is_last = spans > len(sites) / 2
            index = np.arange(1, len(sites) - degree % 2) if is_last else self._marks(round(spans), degree)
            knots = sites[index] if degree % 2 else (sites[index - 1] + sites[index]) / 2
            knots = knots if degree % 2 else np.setdiff1d(knots, jumps)
            basis = Basis(
                np.sort(np.concatenate((sites[:1], knots, sites[-1:], jumps)), kind="stable"), degree
            )
            projections = [Projection(basis.knots, degree, sites, own) for own in deviation]
            coef, fitted = _projected(projections, curves, self.lowest)
            if is_last and len(corners := self._corners(coef, fitted)):
                knots = np.concatenate((np.setdiff1d(knots, corners), corners.repeat(degree), jumps))
                basis = Basis(np.sort(np.concatenate((sites[[0, -1]], knots))), degree)
                projections = [Projection(basis.knots, degree, sites, own) for own in deviation]
                coef, fitted = _projected(projections, curves, self.lowest)
            if is_last or (abs(fitted - curves) <= NEAR_ENOUGH * deviation).all():
                return basis, projections, coef, self._sums(fitted, [own.weights for own in self.analyses])
            spans *= 2

    def _corners(self, coef: Floats, fitted: list[Floats]) -> Floats:
        """The sites that a spline with no negative coefficient can reach only by a corner."""
        is_held = (coef <= self.lowest[:, None]).any(axis=1, keepdims=True)
        is_missed = is_held & (abs(fitted - self.natural.curve) > self.natural.noise / 2)
        return self.sites[1:-1][is_missed[:, 1:-1].any(axis=0)]

    def _marks(self, spans: int, degree: int) -> Ints:
        """The sites that part so many spans of equal demand."""
        index, shares = np.arange(len(self.sites)), zip(self.places, self.analyses, strict=True)
        demand = np.maximum.reduce([np.bincount(index[at], own.leverage, len(index)) for at, own in shares])
        demand += SPREAD * self.freedom / len(index)
        demand[1:] += SPREAD * abs(changes(np.log(self.natural.deviation))).max(axis=0)
        so_far = demand.cumsum()
        marks = distinct(so_far.searchsorted(np.arange(1, spans) / spans * (so_far[-1] - demand[-1] / 2)))
        return marks[(marks > 0) & (marks < len(index) - degree % 2)]

    def cells(self) -> tuple[Basis, Floats, Floats]:
        """The basis, cut where the noise changes by a step; in each cell the noise and a row's precision."""
        natural, sites = self.natural, self.sites
        steps = np.rint(np.log(natural.noise / self.units[:, None]) / NOISE_STEP)
        after = 1 + abs(changes(steps)).max(axis=0).nonzero()[0]
        levels = self.units[:, None] * np.exp(NOISE_STEP * steps[:, np.concatenate(([0], after))])
        basis = self.basis.cut(cuts := (sites[after - 1] + sites[after]) / 2)
        noise = levels.repeat(np.diff(basis.edges.searchsorted(cuts), prepend=0, append=basis.cells), axis=1)
        deviations = np.array([np.interp(basis.edges[:-1], sites, own) for own in natural.deviation])
        return basis, noise, 1 / (noise**2 + deviations**2)

    def covariance(self, posterior: Posterior) -> Floats:
        """A band under which the spline's deviation is the spline of the curve's."""
        size, width = self.basis.size, self.basis.degree + 1
        band = np.zeros((len(self.projections), size, width))
        for into, projection, own in zip(band, self.projections, posterior.deviation, strict=True):
            deviations = projection(own, steps=int(size > len(self.sites)))[0]
            for k in range(width):
                np.multiply(deviations[: size - k], deviations[k:], out=into[: size - k, k])
        band[:, [1, -2], 0] *= 1 + END_SLOPE
        return band


def solve(
    sources: Sequence[Source], analyses: list[Analysis], ends: tuple[float, float], settings: Settings
) -> Solution:
    curves = _Curves(analyses, ends, settings)
    natural, units = curves.natural, curves.units
    settings.report(PROGRESS[0])
    basis, noise, precision = curves.cells()
    found = curves.parts(natural)
    lookups: list[Weighting] = [
        Lookup(basis, curves.coef[part], precision[part], *own.rule, True, side=settings.side, table=table)
        for k, (own, part) in enumerate(zip(analyses, curves.channels, strict=True))
        for table in [curves.table(k, found)]
    ]
    done = iter(PROGRESS[1:])

    def refit(weightings: list[Weighting]) -> stages.Member:
        settings.report(next(done, PROGRESS[-1]))
        is_natural = weightings[0] is lookups[0]
        return stages.Member(curves.coef, *curves.sums) if is_natural else curves.member(weightings)

    far = np.concatenate([own.squares[own.weights < 0.1] for own in analyses])
    far = np.array([median(far)]) if len(far) and basis.size > FEW_STAGES else far
    unit = error_unit(units * np.concatenate([own.channel.scale.spread for own in analyses]))
    walk, final = stages.walk(sources, lookups, refit, far, unit, settings), natural
    if walk.weightings[0] is not lookups[0]:
        weights = [own.weights(it.squares) for own, it in zip(walk.weightings, analyses, strict=True)]
        found = curves.parts(final := curves.posterior(weights, natural.waves))
    # A penalty of b^6 on rows one apart uses a degree of freedom for about every 3 b of them.
    rows, weightings = len(analyses[0].leverage), zip(walk.weightings, curves.channels, strict=True)
    smoothing = (rows / 3 / max(curves.freedom, 1.0)) ** 6 * ((basis.size - basis.degree) / rows) ** 5
    return Solution(
        weightings=[replace(own, coef=walk.end.coef[part]) for own, part in weightings],
        cuts=walk.cuts,
        total_weight=walk.end.weight,
        path=walk.path,
        units=units,
        noise=noise,
        covariance=curves.covariance(final),
        freedom=min(
            float(max(own.weights.sum() - own.leverage.sum(), own.weights.sum() / 2)) for own in analyses
        ),
        converged=all(stretch.is_settled for analysis in analyses for stretch in analysis.stretches),
        smoothing=min(smoothing, 1e10),
        parts=found,
        lowest=curves.lowest,
    )


def _places(sites: Floats, x: Floats) -> Ints | slice:
    return slice(None) if np.array_equal(sites, x) else sites.searchsorted(x)


def _projected(projections: list[Projection], curves: Floats, lowest: Floats) -> tuple[Floats, list[Floats]]:
    found = [projection(*own) for projection, *own in zip(projections, curves, lowest, strict=True)]
    return np.array([own[0] for own in found]), [own[1] for own in found]
