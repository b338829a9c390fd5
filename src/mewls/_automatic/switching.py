"""Outliers, bends and jumps: their rates, and the path of them that explains the rows best."""

from dataclasses import dataclass, replace
from math import log, pi
from typing import NamedTuple

import numpy as np

from mewls._automatic import contamination, kalman, viterbi
from mewls._automatic.terms import Component, Events, Smoothed
from mewls._support.arrays import Floats, Mask

BENDS = 64.0 ** np.arange(-4, 4)  # each regime follows features a third as wide as the one before
NOTICEABLE = 100.0  # a regime is left out unless its bend over one degree of freedom's rows is this large
PRIOR_EVENTS = 0.3  # rough stretches, and jumps, expected in a series before it is seen
WANDERING_EVENTS = (
    0.01,
    0.005,
)  # more of each for every row of a series that wanders, since those have heavy tails
STAY, SHIFT, LEAVE = 0.8, 0.05, 0.1  # chances of keeping a rough regime, of each other one, and of the calm
JUMP_SCALES = 16.0  # the logarithmic range of a jump's size, for both signs
FAULT_AGAIN = 0.8  # chance that a gross outlier is followed by another
ABRUPT = 0.01  # on the chance of a regime that sets in like a gross outlier, since real peaks have feet
SURPRISE = 4.0  # deviations; an inlier that is foreseen worse than this counts toward the rate of jumps
BLIND = 9.0  # a prediction's variance, over the usual one
CERTAIN = 100.0  # a log density that no inlier can match


@dataclass(frozen=True, eq=False)
class Path:
    """What happens at each row."""

    inliers: Mask
    bend: Floats  # the regime's roughness; 0 is calm
    jumps: Floats  # (s, m), sizes
    log_likelihood: float = -np.inf

    @classmethod
    def calm(cls, inliers: Mask, components: int) -> "Path":
        return cls(inliers, np.zeros(len(inliers)), np.zeros((components, len(inliers))))

    def is_like(self, other: "Path") -> bool:
        changes = (self.inliers != other.inliers) | (self.bend != other.bend)
        return not np.any(changes | ((self.jumps[0] == 0) != (other.jumps[0] == 0)))

    def events(self, j: int, unit: Floats) -> Events:
        """For component `j`, whose predictions have the usual standard deviation `unit`."""
        variance = viterbi.JUMP_VARIANCE * unit**2 * self.jumps.any(axis=0)
        return Events(self.bend * unit**2, self.jumps[j], variance)


class Outliers(NamedTuple):
    """The log of the outliers' density over the inliers' share. The largest of these kinds counts."""

    near: Floats  # by side and half octave of distance from the curve
    echo: Floats  # a second curve: its offset in each component, then the value on it
    clutter: Floats  # (m,), at each row, for outliers that ignore the curve
    again: float  # log chance that a gross outlier is followed by one of like size

    @classmethod
    def scattered(cls, clutter: Floats, components: int) -> "Outliers":
        return cls(np.full((2, 1), -np.inf), np.append(np.zeros(components), -np.inf), clutter, -np.inf)


def unit_of(component: Component, smoothed: Smoothed) -> Floats:
    """The usual standard deviation of a prediction from earlier rows."""
    doubt = np.median((smoothed.innovation_variance - smoothed.noise) / component.scale)
    return np.sqrt(smoothed.noise + max(doubt, 0.0) * component.scale)


def track(
    components: list[Component], smoothed: list[Smoothed], path: Path, codes: Mask, clutter: Floats | None
) -> tuple[Path, Floats]:
    """The likeliest path under the rates that `path` shows, and the units of its events.

    The rows in `codes` are outliers for certain. Where outliers are thick, `clutter` is their log density.
    """
    tables = np.array([own.table for own in smoothed])
    units = np.array([unit_of(*own) for own in zip(components, smoothed, strict=True)])
    residuals = (tables[:, kalman.VALUE] - [own.prediction for own in smoothed]) / units
    outliers = _outliers(residuals, units, path.inliers, clutter)
    # Where earlier rows foresee little, as after a gap, the last curve tells how far off an outlier is.
    blind = np.flatnonzero(np.min([own.innovation_variance for own in smoothed] / units**2, axis=0) > BLIND)
    if outliers.near.shape[1] > 1:
        from_echo = np.sum((residuals[:, blind] - outliers.echo[:-1, None] / units[:, blind]) ** 2, axis=0)
        near = np.maximum(
            outliers.near[contamination.places(residuals[:, blind])], outliers.echo[-1] - from_echo / 2
        )
        outliers.clutter[blind] = near - np.log(units[:, blind]).sum(axis=0)
    outliers.clutter[codes] = CERTAIN
    tables[:, kalman.VALUE] -= [own.seasonal for own in smoothed]
    tables[:, viterbi.UNIT] = units
    reach = len(codes) / max(min(own.leverage.sum() for own in smoothed), 1.0)
    bends = np.append(0.0, BENDS[BENDS * reach**4 > NOTICEABLE])
    squares = np.mean([own.surprises for own in smoothed], axis=0)
    switches = _switches(
        path,
        bends,
        int(np.sum(path.inliers & (squares > SURPRISE**2))),
        any(own.terms.wanders for own in components),
    )
    found = best_path(components, tables, bends, switches, outliers, is_thick=clutter is not None)
    share = (np.count_nonzero(path.inliers) + 1) / (len(codes) + contamination.PRIOR_OUTLIERS + 1)
    found = replace(found, log_likelihood=found.log_likelihood + len(codes) * log(share))
    return found, units


def best_path(
    components: list[Component],
    tables: Floats,
    bends: Floats,
    switches: Floats,
    outliers: Outliers,
    is_thick: bool,
) -> Path:
    tables[:, kalman.STEP] = tables[:, kalman.STEP].min(axis=0)  # a fresh start for one is so for all
    strengths = np.array([own.strengths() for own in components])
    states, sizes, score = viterbi.run(tables, strengths, bends, switches, outliers, is_thick)
    inliers = states >= 0
    last = np.maximum.accumulate(np.where(inliers, np.arange(len(states)), 0))  # outliers keep the regime
    return Path(
        inliers, bends[np.maximum(states[last], 0) % len(bends)], sizes * (states == len(bends)), score
    )


def _outliers(residuals: Floats, units: Floats, inliers: Mask, clutter: Floats | None) -> Outliers:
    s, far, log_count = len(units), residuals[:, ~inliers], log(np.count_nonzero(inliers) + 1)
    offset, on_echo = contamination.echo(far)
    near, echo = contamination.log_density(far[:, ~on_echo]) - log_count, np.append(offset, -np.inf)
    if on_echo.any():
        echo[:s] *= np.median(units[:, ~inliers], axis=1)
        echo[s] = log(on_echo.sum()) - log_count - s * log(2 * pi) / 2
    elif clutter is not None:
        clutter = clutter + log(far.shape[1] + 1) - log_count
        if np.sum(near[contamination.places(far)] - (np.log(units).sum(axis=0) + clutter)[~inliers]) < 0:
            return Outliers.scattered(clutter, s)
    return Outliers(
        near, echo, np.full(len(inliers), -np.inf), log(FAULT_AGAIN) if clutter is None else -np.inf
    )


def _switches(path: Path, bends: Floats, surprises: int, wanders: bool) -> Floats:
    """Log chances of going from each regime to each; the last is a jump, with its size's density."""
    is_rough, m, regimes = path.bend > 0, len(path.bend), len(bends)
    enter = (np.count_nonzero(is_rough[1:] & ~is_rough[:-1]) + PRIOR_EVENTS) / m + WANDERING_EVENTS[
        0
    ] * wanders
    jump = (np.count_nonzero(path.jumps.any(axis=0)) + surprises + PRIOR_EVENTS) / m + WANDERING_EVENTS[
        1
    ] * wanders
    chances = np.full((regimes + 1, regimes + 1), SHIFT)
    np.fill_diagonal(chances, STAY)
    chances[[0, -1]], chances[:, 0], chances[:, -1] = enter / max(regimes - 1, 1), LEAVE, jump / JUMP_SCALES
    chances[[0, -1], 0] = max(1 - enter - jump, 0.5)
    chances[:, :-1] *= np.where(
        bends > viterbi.PATCH**2 * np.maximum(np.append(bends, 0), 1)[:, None], ABRUPT, 1
    )
    return np.log(chances)
