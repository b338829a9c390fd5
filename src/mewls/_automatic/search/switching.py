"""Outliers, bends and jumps: their rates, and the path of them that explains the rows best."""

from math import log, pi
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from mewls._automatic.model.terms import Component, Events, Smoothed
from mewls._automatic.search import contamination, viterbi
from mewls._support.arrays import Floats, Mask
from mewls._support.quick import median

BENDS = 64.0 ** np.arange(-4, 4)  # each regime follows features a third as wide as the one before
NOTICEABLE = 100.0  # a regime is left out unless its bend over one degree of freedom's rows is this large
PRIOR_EVENTS = 0.3  # rough stretches, and jumps, expected in a series before it is seen
WANDERING_EVENTS = 0.01, 0.005  # more of each for every row of a series that wanders: those have heavy tails
STAY, SHIFT, LEAVE = 0.8, 0.05, 0.1  # chances of keeping a rough regime, of each other one, and of the calm
JUMP_SCALES = 16.0  # the logarithmic range of a jump's size, for both signs
FAULT_AGAIN = 0.8  # chance that a gross outlier is followed by another
ABRUPT = 0.01  # on the chance of a regime that sets in like a gross outlier, since real peaks have feet
SURPRISE = 4.0  # deviations; an inlier that is foreseen worse than this counts toward the rate of jumps
BLIND = 9.0  # a prediction's variance, over the usual one
ECHO_WINDOW, LOCAL = 61, 0.9  # over which the share of an echo is taken, and how much that counts against all
CERTAIN = 100.0  # a log density that no inlier can match


class Path(NamedTuple):
    """What happens at each row."""

    inliers: Mask
    bend: Floats  # the regime's roughness; 0 is calm
    jumps: Floats  # (s, m), sizes
    log_likelihood: float = -np.inf

    @classmethod
    def calm(cls, inliers: Mask, components: int) -> "Path":
        return cls(inliers, np.zeros(len(inliers)), np.zeros((components, len(inliers))))

    @property
    def is_jump(self) -> Mask:
        return np.logical_or.reduce(self.jumps != 0)

    def is_like(self, other: "Path") -> bool:
        changes = (self.inliers != other.inliers) | (self.bend != other.bend)
        return not (changes | (self.is_jump != other.is_jump)).any()

    def applied(self, components: list[Component], units: Floats) -> list[Component]:
        """With the events of this path; `units` are the usual standard deviations of their predictions."""
        jump_variance = viterbi.JUMP_VARIANCE * self.is_jump
        return [
            own._replace(events=Events(self.bend * unit, jumps, jump_variance * unit))
            for own, jumps, unit in zip(components, self.jumps, units**2, strict=True)
        ]


class Outliers(NamedTuple):
    """The log of the outliers' density over the inliers' share. The largest of these kinds counts."""

    near: Floats  # by side and half octave of distance from the curve
    offset: Floats  # (s,), of a second curve
    echo: Floats  # (m,), on that curve
    clutter: Floats  # (m,), at each row, for outliers that ignore the curve
    again: float  # log chance that a gross outlier is followed by one of like size
    side: float  # of the curve on which they lie; 0 is both

    @classmethod
    def scattered(cls, clutter: Floats, components: int, side: int) -> "Outliers":
        never = np.full(len(clutter), -np.inf)
        return cls(np.full((2, 1), -np.inf), np.zeros(components), never, clutter, -np.inf, float(side))


def track(
    fits: list[Smoothed], path: Path, codes: Mask, side: int, clutter: Floats | None
) -> tuple[Path, Floats]:
    """The likeliest path under the rates that `path` shows, and the units of its events.

    The rows in `codes` are outliers for certain. Where outliers are thick, `clutter` is their log density.
    """
    m, tables = len(codes), np.empty((len(fits), 4, len(codes)))
    for table, own in zip(tables, fits, strict=True):
        scale = own.component.scale
        unit = np.sqrt(own.noise + max(median((own.innovation_variance - own.noise) / scale), 0.0) * scale)
        table[0], table[1], table[2], table[3] = own.series.values - own.seasonal, own.noise, scale, unit
    units = tables[:, viterbi.UNIT]
    residuals = np.array([own.residuals for own in fits]) / units
    outliers, log_shares = _outliers(residuals, units, path.inliers, side, clutter)
    # Where earlier rows foresee little, as after a gap, the last curve tells how far off an outlier is.
    if outliers.near.shape[1] > 1:
        ratios = np.array([own.innovation_variance for own in fits]) / units**2
        blind = ((ratios.min(axis=0) > BLIND) & (path.bend == 0) & ~path.is_jump).nonzero()[0]
        far, unit = residuals[:, blind], units[:, blind]
        on_echo = outliers.echo[blind] - ((far - outliers.offset[:, None] / unit) ** 2).sum(axis=0) / 2
        near = np.maximum(outliers.near[contamination.places(far)], on_echo)
        outliers.clutter[blind] = near - np.log(unit).sum(axis=0)
    outliers.clutter[codes] = CERTAIN
    reach = m / max(min(own.leverage.sum() for own in fits), 1.0)
    bends = np.concatenate(([0.0], BENDS[BENDS * reach**4 > NOTICEABLE]))
    surprises = np.count_nonzero(
        path.inliers & (sum(own.surprises for own in fits) > len(fits) * SURPRISE**2)
    )
    switches = _switches(path, bends, int(surprises), any(own.terms.wanders for own in fits))
    components, is_thick = [own.component for own in fits], clutter is not None
    found = best_path(components, tables, path.inliers, bends, switches, outliers, is_thick)
    return found._replace(log_likelihood=found.log_likelihood + log_shares), units


def best_path(
    components: list[Component],
    tables: Floats,
    inliers: Mask,
    bends: Floats,
    switches: Floats,
    outliers: Outliers,
    is_thick: bool,
) -> Path:
    """`inliers` is a guess; after a fresh start the curve begins at the first of them."""
    strengths, step = np.array([own.strengths() for own in components]), components[0].series.clock.step
    step, origins = np.where(step > strengths[:, -1].min(), -1.0, step), np.empty((len(tables), len(step)))
    starts, held = (step < 0).nonzero()[0], inliers.nonzero()[0]
    origins[:, starts] = tables[:, viterbi.VALUE, held.take(held.searchsorted(starts), mode="clip")]
    states, sizes, score = viterbi.run(
        (step, tables, strengths, origins), bends, switches, outliers, is_thick
    )
    inliers = states >= 0
    last = np.maximum.accumulate(inliers * np.arange(len(states)))  # outliers keep the regime
    bend = np.concatenate((bends, [0.0]))[states[last]]
    return Path(inliers, bend, sizes * (states == len(bends)), score)


def _outliers(
    residuals: Floats, units: Floats, inliers: Mask, side: int, clutter: Floats | None
) -> tuple[Outliers, float]:
    """What the last outliers show of them, and the sum over the rows of the log of the inliers' share."""
    (s, m), rows, count = units.shape, (~inliers).nonzero()[0], np.count_nonzero(inliers) + 1
    far, units, echo = residuals[:, rows], units[:, rows], np.full(m, -np.inf)
    offset, on_echo = contamination.echo(far)
    near = contamination.log_density(far[:, ~on_echo]) - log(count)
    log_shares = m * log(count / (m - on_echo.sum() + contamination.PRIOR_OUTLIERS + 1))
    if on_echo.any():  # an echo comes and goes
        is_echo = np.bincount(rows, on_echo, m)
        others = (ECHO_WINDOW * uniform_filter1d(is_echo, ECHO_WINDOW) - is_echo) / ECHO_WINDOW
        share = LOCAL * others + (1 - LOCAL) * is_echo.mean()
        offset, echo = offset * np.median(units, axis=1), np.log(share / (1 - share)) - s * log(2 * pi) / 2
        log_shares += np.log(1 - share).sum()
    elif clutter is not None:
        clutter = clutter + log((len(rows) + 1) / count)
        if (near[contamination.places(far)] - np.log(units).sum(axis=0) - clutter[rows]).sum() < 0:
            return Outliers.scattered(clutter, s, side), log_shares
    again = log(FAULT_AGAIN) if clutter is None else -np.inf
    return Outliers(near, offset, echo, np.full(m, -np.inf), again, float(side)), log_shares


def _switches(path: Path, bends: Floats, surprises: int, wanders: bool) -> Floats:
    """Log chances of going from each regime to each; the last is a jump, with its size's density."""
    is_rough, m, regimes = path.bend > 0, len(path.bend), len(bends)
    enter = (np.count_nonzero(is_rough[1:] > is_rough[:-1]) + PRIOR_EVENTS) / m + WANDERING_EVENTS[
        0
    ] * wanders
    jump = (np.count_nonzero(path.is_jump) + surprises + PRIOR_EVENTS) / m + WANDERING_EVENTS[1] * wanders
    chances = np.full((regimes + 1, regimes + 1), SHIFT)
    chances.flat[:: regimes + 2] = STAY
    chances[::regimes], chances[:, 0], chances[:, -1] = enter / max(regimes - 1, 1), LEAVE, jump / JUMP_SCALES
    chances[::regimes, 0] = max(1 - enter - jump, 0.5)
    is_abrupt = bends > viterbi.PATCH**2 * np.maximum(np.concatenate((bends, [0.0])), 1)[:, None]
    chances[:, :-1][is_abrupt] *= ABRUPT
    return np.log(chances)
