"""From the analysed rows to a solution: the model's curve as a spline, with as few knots as will carry it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mewls._core.arrays import Floats
from mewls._core.automatic import family
from mewls._core.automatic.analysis import Analysis
from mewls._core.automatic.sites import Interpolator, Posterior, place_sites
from mewls._core.automatic.terms import NOISE, SWELL, TREND, WANDER, Component
from mewls._core.basis import Basis
from mewls._core.lookup import Distances, Lookup
from mewls._core.model import Parts
from mewls._core.outcome import error_unit
from mewls._core.projection import Projection
from mewls._core.rows import Source
from mewls._core.settings import Settings
from mewls._core.solution import Solution
from mewls._core.sweep import Weighting

KNOTS_PER_FREEDOM = 2.5  # at first; they are doubled until the spline is near enough
NEAR_ENOUGH = 0.2  # to the model's curve, in its standard deviations
NOISE_STEP = 0.03  # the noise is kept in steps of this share
END_SLOPE = 0.1  # the variance of an end's second coefficient grows by this share, for the band beyond it
TREND_MEMORIES = 3.0  # wandering that lasts this many times its memory is trend
TREND_TURNS = 20  # the trend may turn at least so often


def solve(sources: Sequence[Source], analyses: list[Analysis], ends: tuple[float, float], settings: Settings) -> Solution:
    channels = [own.channel for own in analyses]
    components = [component for own in analyses for component in own.components]
    if settings.span is not None and any(own.terms.wanders or own.terms.seasons.periods for own in components):
        ends = settings.span  # a tangent would serve missing rows at the ends poorly
    sites = place_sites(np.concatenate([own.rows.x for own in channels]), components, ends)
    interpolators = [Interpolator(own, sites) for own in analyses]
    places = [np.searchsorted(sites, own.rows.x) for own in channels]
    tables = [Distances.of(own.channel.rows, own.squares, own.scores) for own in analyses]
    squares = [table.squares[table.find(own.rows)[0]] for table, own in zip(tables, channels, strict=True)]

    def posterior(weights: list[Floats]) -> Posterior:
        return Posterior(*map(np.concatenate, zip(*(own(v) for own, v in zip(interpolators, weights, strict=True)), strict=True)))

    natural = posterior([own.rule.weights(q) for own, q in zip(analyses, squares, strict=True)])
    lowest = np.concatenate([own.lowest for own in analyses])
    leverage = np.max([np.bincount(at, own.leverage, len(sites)) for at, own in zip(places, analyses, strict=True)], axis=0)
    basis, projections = _carrier(sites, natural, leverage, analyses, lowest, settings.degree)
    units, size = np.exp(np.log(natural.noise).mean(axis=1)), len(channels[0].rows.y)
    parts = [slice(k * size, (k + 1) * size) for k in range(len(channels))]

    def refit(weightings: list[Weighting]) -> family.Member:
        weights = [own.weights(q) for own, q in zip(weightings, squares, strict=True)]
        found = natural if weightings[0] is lookups[0] else posterior(weights)
        coef = np.array([np.maximum(own(curve), low) for own, curve, low in zip(projections, found.curve, lowest, strict=True)])
        fitted, error = np.array([own.evaluate(c) for own, c in zip(projections, coef, strict=True)]), 0.0
        for own, part, at, v in zip(channels, parts, places, weights, strict=True):
            misses = (((own.rows.y - fitted[part][:, at]) / units[part, None]) ** 2).sum(axis=0)
            error += float(np.sum(misses * (v if own.rows.prior is None else v * own.rows.prior)))
        sums = np.sum([family.weight_sums(v, own.rows.prior) for v, own in zip(weights, channels, strict=True)], axis=0)
        return family.Member(coef, error, *sums * sum(map(len, sources)) / sum(map(len, places)))._replace(
            squares=error * sum(map(len, sources)) / sum(map(len, places))
        )

    # The noise changes in steps, each of which begins a cell of the basis.
    steps = np.rint(np.log(natural.noise / units[:, None]) / NOISE_STEP)
    changes = np.flatnonzero(np.diff(steps).any(axis=0))
    basis = Basis(basis.breaks, basis.degree, cuts=(sites[changes] + sites[changes + 1]) / 2)
    nearest = np.rint(np.interp(basis.centres, sites, np.arange(len(sites)))).astype(np.int64)
    noise = units[:, None] * np.exp(NOISE_STEP * steps[:, nearest])
    precision = 1 / (noise**2 + natural.deviation[:, nearest] ** 2)
    coef = np.array([np.maximum(own(curve), low) for own, curve, low in zip(projections, natural.curve, lowest, strict=True)])
    lookups: list[Weighting] = [
        Lookup(basis, coef[part], precision[part], *own.rule, capped=True, table=table)
        for own, part, table in zip(analyses, parts, tables, strict=True)
    ]
    unit = error_unit(units * np.concatenate([own.scale.spread for own in channels]))
    walk = family.walk(sources, lookups, refit, np.concatenate(squares), unit, settings)
    final = natural if walk.weightings[0] is lookups[0] else posterior([own.weights(q) for own, q in zip(walk.weightings, squares, strict=True)])
    spans = (basis.size - basis.degree) / len(analyses[0].leverage)
    return Solution(
        weightings=[replace(own, coef=walk.end.coef[part]) for own, part in zip(walk.weightings, parts, strict=True)],
        cuts=walk.cuts,
        total_weight=walk.end.weight,
        path=walk.path,
        units=units,
        noise=noise,
        covariance=np.array([_covariance(own.polyline(sd), basis.degree) for own, sd in zip(projections, final.deviation, strict=True)]),
        freedom=min(float(np.sum(own.weights * (1 - own.leverage))) for own in analyses),
        converged=True,
        # A penalty of b^6 on rows one apart uses a degree of freedom for about every 3 b of them.
        smoothing=min((len(analyses[0].leverage) / 3 / max(leverage.sum(), 1.0)) ** 6 * spans**5, 1e10),
        parts=_parts(sites, final, projections, components, len(lowest)),
        lowest=lowest,
    )


def _carrier(
    sites: Floats, posterior: Posterior, leverage: Floats, analyses: list[Analysis], lowest: Floats, degree: int
) -> tuple[Basis, list[Projection]]:
    """Knots that follow the degrees of freedom, or failing that one for each site."""
    after = np.searchsorted(sites, np.unique(np.concatenate([own.steps for own in analyses])))
    jumps = np.repeat((sites[after - 1] + sites[after]) / 2, degree + 1)
    tolerance = np.maximum(posterior.deviation, 1e-6 * posterior.noise)
    demand = leverage + leverage.mean() / 4 + np.pad(abs(np.diff(np.log(tolerance))).max(axis=0), (1, 0)) / 4
    so_far, spans = np.cumsum(demand) - demand / 2, max(KNOTS_PER_FREEDOM * leverage.sum() - degree, 1.0)
    while True:
        is_last = spans > len(sites) / 2
        marks = np.interp(np.arange(1, round(spans)) / round(spans) * so_far[-1], so_far, np.arange(len(sites)))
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


def _parts(sites: Floats, posterior: Posterior, projections: list[Projection], components: list[Component], s: int) -> Parts | None:
    """The seasonal part, and the trend as the rest of the curve less its quick wandering."""
    periods: list[float] = []
    for period in sorted(period for own in components for period in own.terms.seasons.periods):
        periods += [period] if not periods or period > 1.01 * periods[-1] else []
    seasonal = np.array([own(values) for own, values in zip(projections, posterior.seasonal, strict=True)]) if periods else None
    widths = [_trend_width(own) for own in components if own.terms.wanders]
    if not widths:
        return None if seasonal is None else Parts(tuple(periods), seasonal.T, None, None)
    length, slow = sites[-1] - sites[0], posterior.curve - posterior.seasonal
    edges = np.linspace(sites[0], sites[-1], int(np.clip(4 * length / np.median(widths), 4, len(sites))) + 1)
    areas = np.pad(np.cumsum((slow[:, 1:] + slow[:, :-1]) / 2 * np.diff(sites), axis=1), ((0, 0), (1, 0)))
    means = np.diff([np.interp(edges, sites, own) for own in areas]) / np.diff(edges)
    return Parts(tuple(periods), None if seasonal is None else seasonal.T, (edges[1:] + edges[:-1]) / 2, _local_line(means, 4.0).T)


def _trend_width(component: Component) -> float:
    """In x: the time over which the trend changes as much as the wandering does, within limits."""
    terms, clock = component.terms, component.series.clock
    variances, memory = terms.variances, terms.memory
    times = np.geomspace(1.0, max(component.series.length, 2.0), 40)
    response = 1 / (times**-2 + memory**-2)  # of the wandering's spectrum, at the frequency 1 / time
    others = variances[NOISE] + variances[WANDER] * response + variances[SWELL] * response**2
    crossing = times[np.argmax(np.append(variances[TREND] * times[:-1] ** 6 > others[:-1], True))]
    return float(min(crossing, max(TREND_MEMORIES * memory, times[-1] / 200), times[-1] / TREND_TURNS) * np.ptp(clock.x) / times[-1])


def _local_line(values: Floats, width: float) -> Floats:
    """Local linear regression with a Gaussian kernel, along each row."""
    u, ones = np.arange(values.shape[1]) / width, np.ones(values.shape[1])
    n, su, suu, sy, suy = (gaussian_filter1d(own, width, mode="constant") for own in (ones, u, u * u, values, u * values))
    return sy / n + (suy - su * sy / n) / (suu - su * su / n) * (u - su / n)
