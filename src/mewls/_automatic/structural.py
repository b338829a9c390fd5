"""From the analysed rows to a solution: the model's curve as a spline, with as few knots as will carry it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import add

import numpy as np

from mewls._automatic import family, parts
from mewls._automatic.analysis import Analysis
from mewls._automatic.sites import Interpolator, Posterior, jump_knots, place_sites
from mewls._inputs.rows import Rows, Source
from mewls._inputs.settings import Settings
from mewls._splines.basis import Basis
from mewls._splines.lookup import Distances, Lookup
from mewls._splines.model import Parts
from mewls._splines.outcome import error_unit
from mewls._splines.projection import Projection
from mewls._splines.solution import Solution
from mewls._splines.sweep import Weighting
from mewls._support.arrays import Floats

KNOTS_PER_FREEDOM = 2.5  # at first; they are doubled until the spline is near enough
NEAR_ENOUGH = 0.2  # to the model's curve, in its standard deviations
NOISE_STEP = 0.03  # the noise is kept in steps of this share
END_SLOPE = 0.1  # the variance of an end's second coefficient grows by this share, for the band beyond it


class _Curves:
    """The channels' curves on one basis, under any weights."""

    def __init__(self, analyses: list[Analysis], ends: tuple[float, float], settings: Settings) -> None:
        self.analyses, self.rows = analyses, [own.channel.rows for own in analyses]
        self.components = [component for own in analyses for component in own.components]
        self.periods = settings.seasons or parts.periods(self.components)
        self.wanders = any(own.terms.wanders for own in self.components)
        if settings.span is not None and (self.wanders or self.periods):
            ends = settings.span  # a tangent would serve missing rows at the ends poorly
        self.sites = place_sites(np.concatenate([own.x for own in self.rows]), self.components, ends)
        self._interpolators = [Interpolator(own, self.sites) for own in analyses]
        self.places = [np.searchsorted(self.sites, own.x) for own in self.rows]
        size = len(self.rows[0].y)
        self.channels = [slice(k * size, (k + 1) * size) for k in range(len(analyses))]
        self.natural = self.posterior([own.weights for own in analyses])
        self.lowest = np.concatenate([own.lowest for own in analyses])
        shares = zip(self.places, analyses, strict=True)
        self.leverage = np.max([np.bincount(at, own.leverage, len(self.sites)) for at, own in shares], axis=0)
        self.basis, self.projections = _carrier(self, settings.degree)
        self.units = np.exp(np.log(self.natural.noise).mean(axis=1))

    def posterior(self, weights: list[Floats], seasonal: Floats | None = None) -> Posterior:
        found = [
            own(weights[k], None if seasonal is None else seasonal[self.channels[k]])
            for k, own in enumerate(self._interpolators)
        ]
        return Posterior(*map(np.concatenate, zip(*found, strict=True)))

    def coefficients(self, values: Floats) -> Floats:
        return np.array([own(row) for own, row in zip(self.projections, values, strict=True)])

    def member(
        self, sources: Sequence[Source], weightings: list[Weighting], is_natural: bool
    ) -> family.Member:
        weights = [own.weights(it.squares) for own, it in zip(weightings, self.analyses, strict=True)]
        found = self.natural if is_natural else self.posterior(weights, self.natural.waves)
        coef, sums = np.maximum(self.coefficients(found.curve), self.lowest[:, None]), np.zeros(4)
        fitted = np.array([own.evaluate(row) for own, row in zip(self.projections, coef, strict=True)])
        for k, (source, rows, part) in enumerate(zip(sources, self.rows, self.channels, strict=True)):
            if len(source) == len(rows):
                sums += _sums(self.units[part], rows, fitted[part][:, self.places[k]], weights[k])
            else:
                sums += source.reduce(
                    partial(_judged, self.units[part], replace(weightings[k], coef=coef[part])), add
                )
        return family.Member(coef, *sums)

    def parts(self, posterior: Posterior) -> Parts | None:
        periods, slow = self.periods, posterior.curve - posterior.seasonal
        seasonal = self.coefficients(posterior.seasonal).T if periods else None
        if not self.wanders:
            return Parts(periods, seasonal, None, None) if periods else None
        places, trend = parts.trend(self.sites, slow, self.components)
        return Parts(periods, seasonal, places, trend.T)

    def table(self, k: int, found: Parts | None) -> Distances:
        """The distances and scores of channel `k`."""
        rows, scores, part = self.rows[k], self.analyses[k].scores, self.channels[k]
        if found is not None and found.trend_x is not None and found.trend is not None:
            usual = np.array([np.interp(rows.x, found.trend_x, own) for own in found.trend.T[part]])
            distances = rows.y - usual - self.natural.seasonal[part][:, self.places[k]]
            least = np.hypot(self.natural.noise, self.natural.deviation)[part][:, self.places[k]]
            root = 1.0 if rows.prior is None else np.sqrt(np.minimum(rows.prior, 1))
            scores = np.maximum(scores, parts.excursions(distances * root, least))
        return Distances.of(rows, self.analyses[k].squares, scores)


def solve(
    sources: Sequence[Source], analyses: list[Analysis], ends: tuple[float, float], settings: Settings
) -> Solution:
    curves = _Curves(analyses, ends, settings)
    sites, natural, units, found = curves.sites, curves.natural, curves.units, curves.parts(curves.natural)
    # The noise changes in steps, each of which begins a cell of the basis.
    steps = np.rint(np.log(natural.noise / units[:, None]) / NOISE_STEP)
    changes = np.flatnonzero(np.diff(steps).any(axis=0))
    basis = Basis(curves.basis.breaks, settings.degree, cuts=(sites[changes] + sites[changes + 1]) / 2)
    nearest = np.rint(np.interp(basis.centres, sites, np.arange(len(sites)))).astype(np.int64)
    noise = units[:, None] * np.exp(NOISE_STEP * steps[:, nearest])
    precision = 1 / (noise**2 + natural.deviation[:, nearest] ** 2)
    coef = np.maximum(curves.coefficients(natural.curve), curves.lowest[:, None])
    lookups: list[Weighting] = [
        Lookup(
            basis, coef[part], precision[part], *analyses[k].rule, capped=True, table=curves.table(k, found)
        )
        for k, part in enumerate(curves.channels)
    ]
    unit = error_unit(units * np.concatenate([own.channel.scale.spread for own in analyses]))
    squares = np.concatenate([own.squares for own in analyses])
    walk = family.walk(
        sources,
        lookups,
        lambda own: curves.member(sources, own, own[0] is lookups[0]),
        squares,
        unit,
        settings,
    )
    final = natural
    if walk.weightings[0] is not lookups[0]:
        weights = [own.weights(it.squares) for own, it in zip(walk.weightings, analyses, strict=True)]
        found = curves.parts(final := curves.posterior(weights, natural.waves))
    is_exact, rows = basis.size > len(sites), len(analyses[0].leverage)
    deviations = [
        own(sd) if is_exact else own.polyline(sd)
        for own, sd in zip(curves.projections, final.deviation, strict=True)
    ]
    return Solution(
        weightings=[
            replace(own, coef=walk.end.coef[part])
            for own, part in zip(walk.weightings, curves.channels, strict=True)
        ],
        cuts=walk.cuts,
        total_weight=walk.end.weight,
        path=walk.path,
        units=units,
        noise=noise,
        covariance=np.array([_covariance(own, basis.degree) for own in deviations]),
        freedom=min(
            float(max(own.weights.sum() - own.leverage.sum(), own.weights.sum() / 2)) for own in analyses
        ),
        converged=True,
        # A penalty of b^6 on rows one apart uses a degree of freedom for about every 3 b of them.
        smoothing=min(
            (rows / 3 / max(curves.leverage.sum(), 1.0)) ** 6 * ((basis.size - basis.degree) / rows) ** 5,
            1e10,
        ),
        parts=found,
        lowest=curves.lowest,
    )


def _sums(units: Floats, rows: Rows, fitted: Floats, weights: Floats) -> Floats:
    """The sums of a `family.Member`."""
    squares = (((rows.y - fitted) / units[:, None]) ** 2).sum(axis=0) * (
        1.0 if rows.prior is None else rows.prior
    )
    return np.append(np.sum(squares * weights), family.weight_sums(weights, rows.prior))


def _judged(units: Floats, weighting: Weighting, rows: Rows) -> Floats:
    fitted, q = weighting.compare(rows)
    return _sums(units, rows, fitted, weighting.weights(q))


def _carrier(curves: _Curves, degree: int) -> tuple[Basis, list[Projection]]:
    """Knots that follow the degrees of freedom, or failing that one for each site."""
    sites, posterior, leverage, lowest = curves.sites, curves.natural, curves.leverage, curves.lowest
    jumps = jump_knots(sites, curves.analyses, degree)
    tolerance = np.maximum(posterior.deviation, 1e-6 * posterior.noise)
    demand = leverage + leverage.mean() / 4 + np.pad(abs(np.diff(np.log(tolerance))).max(axis=0), (1, 0)) / 4
    so_far, spans = np.cumsum(demand) - demand / 2, max(KNOTS_PER_FREEDOM * leverage.sum() - degree, 1.0)
    while True:
        is_last = spans > len(sites) / 2
        marks = np.interp(
            np.arange(1, round(spans)) / round(spans) * so_far[-1], so_far, np.arange(len(sites))
        )
        index = np.arange(len(sites)) if is_last else np.unique(marks.round().astype(np.int64))
        index = index[(index > 0) & (index < len(sites) - degree % 2)]
        knots = sites[index] if degree % 2 else (sites[index - 1] + sites[index]) / 2
        basis = Basis(np.sort(np.concatenate([sites[[0, -1]], np.setdiff1d(knots, jumps), jumps])), degree)
        projections = [Projection(basis, sites, (own.min() / own) ** 2) for own in tolerance]
        if is_last or all(
            np.all(abs(own.evaluate(np.maximum(own(curve), low)) - curve) <= NEAR_ENOUGH * allowed)
            for own, curve, low, allowed in zip(projections, posterior.curve, lowest, tolerance, strict=True)
        ):
            return basis, projections
        spans *= 2


def _covariance(deviations: Floats, degree: int) -> Floats:
    """A band under which the spline's deviation is the spline of these `deviations`."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(deviations, (0, degree)), degree + 1)
    band = deviations[:, None] * windows
    band[[1, -2], 0] *= 1 + END_SLOPE
    return band
