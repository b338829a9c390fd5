"""The fits between least squares and the chosen one, as the multiplier grows from 0 with distances held."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import entr

from mewls._inputs.rows import Source
from mewls._inputs.settings import Settings
from mewls._splines.solution import Waypoint
from mewls._splines.stops import cut_for_count, target_error
from mewls._splines.sweep import Weighting
from mewls._support.arrays import Floats
from mewls._support.errors import InputError

STAGES = 3  # on the path, between its ends
DISTINCT = 0.002  # a stage's error must differ from its neighbours' by this share
EXACT = 1e-4  # a mean square, in noise variances, that only an exact fit can have


class Member(NamedTuple):
    """The curve (s, size) under some weights v, and sums over the rows."""

    coef: Floats
    squares: float  # of the residuals in units of the typical noise, times prior v
    mass: float  # v
    weight: float  # prior v
    entropy: float  # -v log v

    @property
    def error(self) -> float:
        return max(self.squares / max(self.mass, 1e-300), 1e-12)  # so that r is finite for exact inliers

    def waypoint(self, multiplier: float) -> Waypoint:
        return Waypoint(
            self.error, float(np.log(self.mass) + self.entropy / self.mass), self.coef, multiplier
        )


class Walk(NamedTuple):
    weightings: list[Weighting]
    cuts: list[float]
    end: Member
    path: list[Waypoint]


def weight_sums(weights: Floats, prior: Floats | None) -> Floats:
    """The last three fields of a `Member`."""
    return np.array(
        [weights.sum(), (weights if prior is None else weights * prior).sum(), entr(weights).sum()]
    )


def walk(
    sources: Sequence[Source],
    natural: list[Weighting],
    refit: Callable[[list[Weighting]], Member],
    squares: Floats,
    unit: float,
    settings: Settings,
) -> Walk:
    """The path up to the `natural` weightings, or to the caller's stop.

    `squares` are the distances of some or all rows, and `unit` is the typical noise in the caller's units.
    """
    if settings.n_outliers:  # one rule, so that the channels' outliers compete on equal terms
        natural = [
            replace(own, multiplier=natural[0].multiplier, offset=natural[0].offset) for own in natural
        ]

    def scaled(factor: float) -> list[Weighting]:
        return [own if factor == 1 else replace(own, multiplier=factor * own.multiplier) for own in natural]

    member, first, factor = cache(lambda factor: refit(scaled(factor))), natural[0], 1.0
    if settings.n_outliers:
        if (cut := cut_for_count(sources, natural, settings.n_outliers)) < EXACT:
            raise InputError(
                f"n_outliers={settings.n_outliers} cannot be reached: "
                "the spline fits all but fewer points exactly"
            )
        factor = first.cut(0.0, settings.outlier_tol) / cut
    elif settings.has_stop:
        target = target_error(settings, member(0.0).error, unit)
        factor = _factor_for(member, target) if max(target, EXACT) < member(0.0).error else 0.0
    cuts = [cut if settings.n_outliers else own.cut(0.0, settings.outlier_tol) for own in scaled(factor)]

    # Each stage puts the cliff in the weights at a nearer group of outliers.
    half, end = first.offset / first.multiplier, member(factor).waypoint(factor * first.multiplier)
    beyond = np.sort(squares[factor * squares > 1.1 * half])[::-1]
    cliffs = beyond[np.linspace(0, len(beyond), min(len(beyond), STAGES), endpoint=False).astype(np.int64)]
    # Where the weights lower the error by nothing, this fit is itself the start of the path, and r is 1.
    has_gained = factor and member(0.0).error > end.mse
    path = [member(0.0).waypoint(0.0)] if has_gained else []
    for own in half / cliffs if has_gained else ():
        stage = member(own).waypoint(own * first.multiplier)
        is_between = (1 + DISTINCT) * end.mse < stage.mse < (1 - DISTINCT) * path[-1].mse
        path += [stage] if is_between and end.entropy < stage.entropy < path[-1].entropy else []
    return Walk(scaled(factor), cuts, member(factor), [*path, end])


def _factor_for(member: Callable[[float], Member], target: float) -> float:
    """The factor on the multiplier, as near to 1 as may be, that gives the error `target`."""

    def excess(factor: float) -> float:
        if factor > 1e150 or member(factor).mass < 2:
            raise InputError(
                "the target cannot be reached: the weights of all points vanish first. Ask for less"
            )
        return member(factor).error / target - 1

    near, stride, is_above = 1.0, 1.02, excess(1.0) > 0
    while (excess(far := near * stride if is_above else near / stride) > 0) == is_above:
        if far < 1e-150:
            return far
        near, stride = far, min(stride**3, 4.0 if is_above else 1e3)
    return float(brentq(excess, near, far, xtol=1e-300, rtol=1e-9))
