"""One component's rows as the model sees them: on a clock, transformed, and less a straight line."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mewls._automatic.model.transform import Transform
from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.quick import cached, changes, median, quantile
from mewls._support.simd import STRIP

LONGEST_GAP, MOST_CUTS = 3.0, 4  # a gap this many times longer than all the rest of t cuts the series
SPACING_BLOCKS = 12, 7  # in which the rows' spacing is measured, and the fewest rows in each
UNEVEN = 4.0  # a ratio of spacings at which the model's time may follow the rows
FINEST = 1e-3  # the least noise, against the usual change between rows: the filter needs its digits
FEWEST_FREE = 12  # rows that are not stuck, which are needed to tell the noise without the others
FARTHEST = 1e30  # values are clipped to this, so that no square overflows
CACHED_POWERS = 1 << 14  # of the waves, that are worked out together
TABLE_USES = 8  # cycles, from which a table of one is small beside the rows
SAME_PHASE = 1e-7  # steps by which a row may be off its grid, and still share the phase of others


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
    known_waves: dict[Seasons, Floats] = field(default_factory=dict)  # the last ones asked for

    @classmethod
    def even(cls, x: Floats) -> "Clock":
        step, cuts = np.concatenate(([0.0], changes(x))), np.zeros(0, np.int64)
        distinct = int(np.count_nonzero(step))
        count = min(MOST_CUTS, (distinct - 1) // 4)
        if count > 0 and step.max() * (count + 1) > x[-1] - x[0]:
            longest = np.argsort(-step, kind="stable")[:count]
            rest = x[-1] - x[0] - np.cumsum(step[longest])
            cuts = longest[: np.flatnonzero(step[longest] > LONGEST_GAP * rest).max(initial=-1) + 1]
        step[cuts] = 0.0
        step *= (distinct - len(cuts)) / step.sum()
        step[cuts] = step[0] = -1.0
        step[:] = step.astype(np.float32)  # equal steps then stay equal, which spares the filter work
        return cls(x, step)

    def by_rows(self) -> "Clock | None":
        """The clock that slows where rows are far apart, if their spacing changes enough."""
        moves = (self.step > 0).nonzero()[0]
        size, steps = max(len(moves) // SPACING_BLOCKS[0], SPACING_BLOCKS[1]), self.step[moves]
        if len(moves) < 3 * size or steps.max() < UNEVEN * steps.min():
            return None
        blocks = moves[: len(moves) // size * size].reshape(-1, size)
        usual = np.log(np.sort(self.step[blocks], axis=1)[:, size // 4 : -(size // 4)].mean(axis=1))
        if np.ptp(usual) < np.log(UNEVEN):
            return None
        step = self.step.copy()
        steps /= np.exp(np.interp(moves, blocks.mean(axis=1), usual))
        step[moves] = steps / steps.mean()
        return Clock(self.x, step, is_by_rows=True)

    def waves(self, seasons: Seasons) -> Floats:
        """The cosine and the sine of each wave, and zeros up to whole strips: (m, k)."""
        if not seasons.periods:
            return np.empty((len(self.x), 0))
        if (known := self.known_waves.get(seasons)) is None:
            self.known_waves.clear()
            known = np.zeros((len(self.x), -(-2 * len(seasons.owner) // STRIP) * STRIP))
            for j, period in enumerate(seasons.periods):
                own = (seasons.owner == j).nonzero()[0]
                _fill(known.view(complex), own, self.x / period, seasons.harmonic[own])
            self.known_waves[seasons] = known
        return known

    @cached
    def time(self) -> Floats:
        return abs(self.step).cumsum()


def _fill(waves: Any, columns: Ints, cycles: Floats, harmonics: Ints) -> None:
    """Set these `columns` to `_harmonics`, from a table of one cycle if the rows' phases keep recurring."""
    size = max(CACHED_POWERS // harmonics.max(), 1)
    pieces = [slice(start, start + size) for start in range(0, len(cycles), size)]
    if len(pieces) > 1 and (grid := _phases(cycles)) is not None:
        count, phases = grid
        table = _harmonics(cycles[0] + np.arange(count) / count, harmonics)
        for rows in pieces:
            waves[rows, columns] = table[phases[rows]]
    else:
        for rows in pieces:
            waves[rows, columns] = _harmonics(cycles[rows], harmonics)


def _phases(cycles: Floats) -> tuple[int, Ints] | None:
    """The steps in a cycle and each row's among them, if the rows lie on such a grid for many cycles."""
    step = median(changes(cycles))
    if step <= TABLE_USES / len(cycles):
        return None
    count = max(round(1 / step), 1)
    places = (cycles - cycles[0]) * count
    nearest = np.rint(places)
    return (count, nearest.astype(np.int64) % count) if abs(places - nearest).max() < SAME_PHASE else None


def _harmonics(cycles: Floats, harmonics: Ints) -> Any:
    """exp(2 pi i harmonics cycles), (m, harmonics), as powers of the first, which spares their sines."""
    angles, powers = 2 * np.pi * (cycles - np.rint(cycles)), np.empty((harmonics.max(), len(cycles)), complex)
    powers[0].real, powers[0].imag, known = np.cos(angles), np.sin(angles), 1
    while more := min(known, len(powers) - known):
        np.multiply(powers[:more], powers[known - 1], out=powers[known : known + more])
        known += more
    return powers[harmonics - 1].T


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
        z, slope = transform(y), transform.slope(y)
        line = _resistant_line(clock.time, z, kept)
        values = (z - line).clip(-FARTHEST, FARTHEST)
        variance = np.ones(len(y)) if prior is None else slope**2 / prior
        floors, held = floor**2 * (variance if is_noise_known else slope**2), values[kept]
        moves = abs(changes(held))[changes(y[kept]) != 0]
        floors = np.maximum(floors, (FINEST * quantile(moves, 0.75)) ** 2 if len(moves) else 0.0)
        counts = np.ones(len(y)) - is_stuck * (np.count_nonzero(kept & ~is_stuck) >= FEWEST_FREE)
        spread = max(float(held.max() - held.min()), float(floors.min()) ** 0.5)
        columns = line, values, variance, floors, counts
        return cls(clock, transform, *columns, spread, prior is not None, is_noise_known)

    def at(self, rows: Ints, x: Floats, step: Floats) -> "Series":
        """The values of these rows, on another clock."""
        names = "line", "values", "variance", "floor", "counts"
        columns = {name: getattr(self, name)[rows] for name in names}
        return replace(self, clock=Clock(x, step, self.clock.is_by_rows), is_excerpt=True, **columns)

    @cached
    def length(self) -> float:
        return float(abs(self.clock.step).sum())


def _resistant_line(time: Floats, z: Floats, kept: Mask) -> Floats:
    """The median slope between rows half the series apart, through the median."""
    at, values, half = time[kept], z[kept], np.count_nonzero(kept) // 2
    run = at[half:] - at[:-half]
    slope = median((values[half:] - values[:-half])[run > 0] / run[run > 0]) if run.any() else 0.0
    return slope * time + median(values - slope * at)
