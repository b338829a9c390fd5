"""One component's rows as the model sees them: on a clock, transformed, and less a straight line."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mewls._support.arrays import Floats, Ints, Mask

CHASM = 3.0  # a gap this many times longer than all the rest of t cuts the series in two
FINEST = 1e-3  # the least noise, against the usual change between rows: the filter needs its digits
FEWEST_FREE = 12  # rows that are not stuck, which are needed to tell the noise without the others
FARTHEST = 1e30  # values are clipped to this, so that no square overflows


@dataclass(frozen=True, eq=False)
class Seasons:
    """Cycles as sums of sine waves whose coefficients take random walks."""

    periods: tuple[float, ...] = ()
    owner: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # each wave's place in `periods`
    harmonic: Ints = field(default_factory=lambda: np.empty(0, np.int64))


@dataclass(frozen=True, eq=False)
class Clock:
    """The model's time. It runs evenly along x, or along the rows where their spacing keeps changing."""

    x: Floats  # sorted
    step: Floats  # since the row before, about 1 on average; negative where a piece of the series begins
    is_by_rows: bool = False
    _waves: dict[Seasons, Floats] = field(default_factory=dict)  # the last ones asked for

    @classmethod
    def even(cls, x: Floats) -> "Clock":
        step = np.diff(x, prepend=x[0])
        distinct = int(np.count_nonzero(step))
        count = min(4, (distinct - 1) // 4)
        longest = np.argpartition(-step, count)[: max(count, 0)]
        longest = longest[np.argsort(-step[longest])]
        rest = x[-1] - x[0] - np.cumsum(step[longest])
        chasms = longest[: np.flatnonzero(step[longest] > CHASM * rest).max(initial=-1) + 1]
        step[chasms] = 0.0
        step *= (distinct - len(chasms)) / step.sum()
        step[np.append(chasms, 0)] = -1.0
        return cls(x, step)

    def by_rows(self) -> "Clock | None":
        """The clock that slows where rows are far apart, if their spacing changes fourfold."""
        moves = np.flatnonzero(self.step > 0)
        size = max(len(moves) // 12, 7)
        if len(moves) < 3 * size:
            return None
        blocks = moves[: len(moves) // size * size].reshape(-1, size)
        usual = np.log(np.sort(self.step[blocks], axis=1)[:, size // 4 : -(size // 4)].mean(axis=1))
        if np.ptp(usual) < np.log(4):
            return None
        step = self.step.copy()
        step[moves] /= np.exp(np.interp(moves, blocks.mean(axis=1), usual))
        step[moves] /= step[moves].mean()
        return Clock(self.x, step, is_by_rows=True)

    def waves(self, seasons: Seasons) -> Floats:
        """The cosine and the sine of each wave, (m, 2 waves)."""
        if (known := self._waves.get(seasons)) is None:
            turns, waves = np.exp(2j * np.pi * np.outer(1 / np.array(seasons.periods), self.x)), []
            for j, harmonic in zip(seasons.owner, seasons.harmonic, strict=True):
                waves.append(turns[j] ** int(harmonic))
            self._waves.clear()
            self._waves[seasons] = known = (
                np.array(waves, complex).reshape(-1, len(self.x)).T.copy().view(float)
            )
        return known

    @cached_property
    def time(self) -> Floats:
        return np.cumsum(abs(self.step))


@dataclass(frozen=True, eq=False)
class Transform:
    """The logarithm of y - pole from `low` to `high`, and its tangent beyond; with no pole, y itself.

    Noise is then taken to grow with the level only over the levels at which it was seen to.
    """

    pole: float | None = None
    low: float = 0.0
    high: float = 0.0

    def __call__(self, y: Floats) -> Floats:
        if self.pole is None:
            return y
        near = np.clip(y, self.low, self.high)
        return np.log(near - self.pole) + (y - near) / (near - self.pole)

    def slope(self, y: Floats) -> Floats:
        return np.ones_like(y) if self.pole is None else 1 / (np.clip(y, self.low, self.high) - self.pole)

    def inverse(self, z: Floats) -> Floats:
        if self.pole is None:
            return z
        near = np.clip(z, np.log(self.low - self.pole), np.log(self.high - self.pole))
        return self.pole + np.exp(near) * (1 + z - near)


@dataclass(frozen=True, eq=False)
class Series:
    """The rows of one component, ready for the filter."""

    clock: Clock
    transform: Transform
    line: Floats  # taken off the transformed values
    values: Floats
    variance: Floats  # of each row's noise, up to a factor
    floor: Floats  # the variance that rounding adds
    counts: Floats  # 0 for a row that says nothing of the noise, since it is clipped or stuck; else 1
    spread: float  # of the inliers' values
    is_weighted: bool
    is_noise_known: bool  # then `floor` is all of it
    is_excerpt: bool = False

    @classmethod
    def of(
        cls,
        clock: Clock,
        y: Floats,
        prior: Floats | None,
        floor: float,
        transform: Transform,
        kept: Mask,
        is_stuck: Mask,
        is_noise_known: bool,
    ) -> "Series":
        """`floor` is the least noise of `y`, or all of it if known. `kept` is a guess at the inliers."""
        z, slope, time = transform(y), transform.slope(y), clock.time
        line = _resistant_line(time, z, kept)
        values = np.clip(z - line, -FARTHEST, FARTHEST)
        variance = np.ones(len(y)) if prior is None else slope**2 / prior
        floors = floor**2 * (variance if is_noise_known else slope**2)
        changes = abs(np.diff(values[kept]))[np.diff(y[kept]) != 0]
        floors = np.maximum(floors, (FINEST * np.quantile(changes, 0.75)) ** 2 if len(changes) else 0.0)
        counts = np.where(is_stuck & (np.count_nonzero(kept & ~is_stuck) >= FEWEST_FREE), 0.0, 1.0)
        spread = max(float(np.ptp(values[kept])), float(np.sqrt(floors.min())))
        return cls(
            clock,
            transform,
            line,
            values,
            variance,
            floors,
            counts,
            spread,
            prior is not None,
            is_noise_known,
        )

    @property
    def step(self) -> Floats:
        return self.clock.step

    @cached_property
    def longest_step(self) -> float:
        return float(self.step.max())

    @property
    def length(self) -> float:
        return float(self.clock.time[-1])


def _resistant_line(time: Floats, z: Floats, kept: Mask) -> Floats:
    """The median slope between rows half the series apart, through the median."""
    at, values, half = time[kept], z[kept], np.count_nonzero(kept) // 2
    run = at[half:] - at[:-half]
    slope = np.median((values[half:] - values[:-half])[run > 0] / run[run > 0]) if run.any() else 0.0
    return slope * time + np.median(values - slope * at)
